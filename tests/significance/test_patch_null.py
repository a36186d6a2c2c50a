"""Thresholds from small patches, against whole searches of noise."""

import numpy as np
import pytest
from scipy import stats
from support import CAS_A, searched, small, table

from cwtrack.fstat.sources import Gaussian
from cwtrack.fstat.spectra import Window
from cwtrack.method import cover_of
from cwtrack.significance.rare import _model
from cwtrack.tracking.leading import recorded, sweep_rows

SEARCH = {"target": CAS_A | {"age": "100 yr"}, "tracker": "frequency-fdot", "t_drift": "12 h"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("null")
    # Gaps of unequal lengths, and a segment without data.
    day, start = 86_400, 1_238_166_018
    for name, spans in {
        "H1": [(0, 1.3), (2.6, 4.1), (4.3, 6)],
        "L1": [(0.2, 0.9), (1.1, 1.9), (2.8, 5.2)],
    }.items():
        (folder / name).write_text(
            "".join(f"{start + round(a * day)} {start + round(b * day)}\n" for a, b in spans)
        )
    simulate = {"segments": {"H1": "H1", "L1": "L1"}}
    keys = SEARCH | {
        "band": [150, 160],
        "subband": 0.05,
        "fdot": {"max": 0},
        "threshold": {"realisations": 600},
    }
    return searched(
        small(duration=None, simulate=simulate, **keys), folder, skip=("track", "publish", "report")
    )


def test_p_values_of_whole_searches_are_uniform(run):
    observation, nulls = run.observation("s"), run.thresholds("s").nulls
    method = observation.method
    best = [
        sweep_rows(observation, n, cover_of(method, n).rows).peaks.statistic.max() for n in method.subbands
    ]
    p_values = [float(null.p_value(value)) for null, value in zip(nulls, best, strict=True)]
    assert len(p_values) == 200 and stats.kstest(p_values, "uniform").pvalue > 1e-3


def test_simulated_noise_has_the_correlations_of_the_data(run):
    observation = run.observation("s")
    grid = observation.method.grid
    first = grid.block_bins(151)[0]
    window = Window(
        np.tile([0, 1], (grid.segments, 1)), np.tile([first, first + 40_000], (grid.segments, 1)), 0.0
    )
    real = recorded(observation).spectra([window])[0]
    drawn = Gaussian(real[0].emission).draw(window, np.random.default_rng(0))
    drawn = [drawn[spectrum.segment] for spectrum in real]  # An empty segment has no spectrum.

    def correlations(spectra):
        z = np.array([spectrum.amplitudes[:, :40_000] for spectrum in spectra])
        return (
            np.array([z[..., lag:] @ z[..., : 40_000 - lag].conj().swapaxes(1, 2) for lag in range(5)])
            / 40_000
        )

    # Each has an error of up to 0.01 where data fill a quarter of the transform, and the running median adds 1%.
    assert np.abs(correlations(real) - correlations(drawn)).max() < 0.06
    assert np.abs(correlations(real)[1]).max() > 0.5


@pytest.mark.parametrize("evidence", [8.0, 45.0])
def test_the_rescaled_emission_is_the_likelihood_ratio_of_the_signals_that_are_drawn(run, evidence):
    emission, rng = run.observation("s").emission(151), np.random.default_rng(0)
    levels = Gaussian(emission, 1.02, 0.01).levels(rng)
    variances, (scale, shifts) = _model(emission, levels, evidence)
    assert np.sum(variances - np.log1p(variances)) == pytest.approx(evidence, rel=0.01)

    powers = rng.exponential(size=levels.shape)
    mixes = emission.mixes(range(len(levels)), ["weighted"])[:, 0]
    searched_emission = np.sum(mixes[:, :-1] * levels * powers, axis=1) + mixes[:, -1]
    log_ratio = stats.expon.logpdf(powers, scale=1 + variances) - stats.expon.logpdf(powers)
    assert scale * searched_emission + shifts == pytest.approx(log_ratio.sum(axis=1), abs=1e-5)


def test_the_sky_elsewhere_gives_a_like_null(tmp_path):
    keys = SEARCH | {"band": [151, 151.2], "fdot": {"min": -2e-8, "max": 0}}
    config = small(**keys, threshold={"realisations": 200, "false_alarm": 0.3})
    config["searches"]["off"] = config["searches"]["s"] | {
        "threshold": {"realisations": 40, "false_alarm": 0.3, "noise": "off-target"}
    }
    searched(config, tmp_path)
    one, two = (table(tmp_path, "thresholds", name).iloc[0] for name in ("s", "off"))
    assert one["method"] == "importance sampling" and two["method"] == "quantile"
    assert abs(one.null_mean - two.null_mean) < 4 * np.hypot(two.null_std / np.sqrt(40), one.threshold_error)
