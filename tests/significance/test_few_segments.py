"""Noise runs where one to three segments decide the statistic."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import ingested, searched, small, table

from cwtrack.significance.classes import noise_model
from cwtrack.significance.noise_runs import gaussian_batch
from cwtrack.significance.pool import NoiseModel
from cwtrack.significance.tail import NullDistribution
from cwtrack.significance.tail_law import E_FOLDS


def within_error(threshold, exact, row):
    """The position of a tail that is fitted to n realisations errs by 1 / sqrt(n) in ln p."""
    return abs(threshold - exact) < 4 * row.tail_scale / np.sqrt(row.realisations / 10)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_one_segment_has_the_threshold_of_chi_squared(seed, tmp_path):
    wanted = {"false_alarm": 1e-5, "realisations": 400}
    config = small(duration="6 h", statistic="log-likelihood", subband=0.04, threshold=wanted) | {
        "seed": seed
    }
    run = searched(config, tmp_path)
    row, bins = table(tmp_path, "thresholds").iloc[0], run.observation("s").method.grid.widest
    assert len(np.unique(run.thresholds("s").samples[0])) == 400
    # So far out, bins pass one at a time. The running median of 24 SFTs raises the level by about 2%.
    assert within_error(row.threshold, 1.02 * stats.chi2.isf(1e-5 / bins, 4) / 2, row)
    assert row.threshold_error < 0.5


def test_one_sft_has_the_tail_of_a_power_over_its_running_median(tmp_path):
    search = {"emission": "power", "t_drift": "1800 s", "statistic": "log-likelihood", "subband": 0.04}
    wanted = {"false_alarm": 1e-6, "realisations": 1000}
    searched(small(duration="1800 s", simulate={"detectors": ["H1"]}, threshold=wanted, **search), tmp_path)

    def rarity(x):
        """A loud bin is over the 51st of its 100 neighbours, which is a sum of exponential spacings."""
        return np.log1p(x / 0.69807 / np.arange(50, 101)).sum() - np.log(72 / 1e-6)

    row = table(tmp_path, "thresholds").iloc[0]
    assert within_error(row.threshold, optimize.brentq(rarity, 1, 100), row)


def weighted(live, others):
    """Return the factors on the noise levels that leave the segments `live` as they are."""
    return lambda view: np.where(np.isin(view.segment, live), 1.0, others)


@pytest.mark.parametrize(
    ("search", "factors"),
    [
        ({"duration": "2 h", "statistic": "score"}, weighted([0, 1], 1)),
        ({"duration": "12 h", "statistic": "log-likelihood"}, weighted([2, 9], np.nan)),
        ({"duration": "12 h"}, weighted([5], 1e3)),
        ({"duration": "2 h", "emission": "power"}, weighted([0, 1], 1)),
        (
            {"duration": "2 h", "tracker": "frequency-fdot", "transitions": "spin-down+wander"}
            | {"fdot": {"min": -1e-7, "max": 0, "step": 1e-7}},
            weighted([0, 1], 1),
        ),
    ],
)
def test_the_realisations_of_a_batch_are_independent(search, factors, tmp_path):
    observation = ingested(small(t_drift="1 h", subband=0.25, **search), tmp_path)
    method, view, noise = observation.method, observation.view(), noise_model(observation, 0)
    noise = NoiseModel(noise.block, noise.psd * factors(view), noise.window)
    shapes = [method.shape(*method.grid.subband_bins(0))]
    batches = np.array([gaussian_batch(method, view, noise, shapes, 1, n)[0] for n in range(20)])
    assert len(np.unique(batches)) > 395  # Single precision allows a few ties.
    assert stats.kruskal(*batches).pvalue > 1e-3 / 5


def test_a_law_is_followed_unless_the_realisations_contradict_it():
    samples = np.random.default_rng(0).exponential(2.0, 1000)
    right, wrong = (NullDistribution(samples, law=scale * E_FOLDS) for scale in (2.0, 1.0))
    assert right.threshold(1e-20) == pytest.approx(2 * np.log(1e20), abs=4 * 2 / np.sqrt(100))
    assert right.p_value(np.array(right.threshold(1e-20))) == pytest.approx(1e-20, rel=1e-6, abs=0)
    assert wrong.threshold(1e-5) == NullDistribution(samples).threshold(1e-5)
