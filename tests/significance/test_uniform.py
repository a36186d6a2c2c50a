"""Small versions of validation/null_tail.py: p-values of full searches of independent noise."""

import numpy as np
import pytest
from noise_sfts import Kind, write_noise
from scipy import stats
from support import CAS_A, searched, table

REALISATIONS = 400


def assert_uniform(kind, searches, folder):
    shared = {
        "target": CAS_A,
        "band": [100, 108],
        "subband": 0.02,
        "threshold": {"realisations": REALISATIONS},
    }
    data = write_noise(folder / "sfts", (100, 108), 12, kind, seed=0)
    searched({"seed": 1, "data": data, "searches": {k: shared | v for k, v in searches.items()}}, folder)
    for name in searches:
        p_values = table(folder, "subbands", name)["p_value"]
        # The noise runs are a sample too.
        size = round(1 / (1 / len(p_values) + 1 / REALISATIONS))
        assert stats.kstwo.sf(stats.kstest(p_values, "uniform").statistic, size) > 1e-4, name
        assert abs(p_values.mean() - 0.5) < 4 / np.sqrt(12 * size), name
        assert p_values.min() > 1e-4 / len(p_values), name


def test_one_two_and_three_segments(tmp_path):
    searches = {
        "one": {"t_drift": "6 h"},
        "two": {"t_drift": "3 h", "statistic": "score"},
        "three": {"t_drift": "2 h", "statistic": "log-likelihood"},
    }
    assert_uniform(Kind(), searches, tmp_path)


@pytest.mark.parametrize("taper", [0.5, 1.0])
def test_windows(taper, tmp_path):
    """Power, tracked from SFT to SFT, depends most on how alike neighbouring bins are."""
    search = {
        "t_drift": "1800 s",
        "emission": "power",
        "statistic": "log-likelihood",
        "transitions": "wander",
    }
    assert_uniform(Kind(taper), {"s": search}, tmp_path)


@pytest.mark.parametrize("kind", [Kind(lines=5), Kind(notches=4), Kind(1.0, lines=5)])
def test_cleaned_data(kind, tmp_path):
    assert_uniform(kind, {"s": {"t_drift": "1800 s", "statistic": "log-likelihood"}}, tmp_path)
