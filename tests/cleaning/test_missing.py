"""Data that are not noise: filled gaps and notches. Each is searched beside the same data unspoilt."""

import json

import numpy as np
import pytest
from fake_sfts import START, T_SFT, made, searching, written
from hypothesis import given
from hypothesis import strategies as st
from support import ingested, searched, small, table

from cwtrack.cleaning.missing import too_quiet

BAND = (150, 150.8)
SIGNAL = {"h0": 4e-25, "frequency": 150.25, "fdot": -1e-10}
THRESHOLD = {"realisations": 100, "false_alarm": 0.001}


def run(folder, spoil=None, data=None, **search):
    sfts = written(made(BAND, 2, [SIGNAL]), folder / "sfts", spoil=spoil)
    searched(searching(sfts, data, threshold=THRESHOLD, **search), folder)
    return table(folder, "candidates"), json.loads((folder / "s/search.json").read_text())


@pytest.fixture(scope="module")
def unspoilt(tmp_path_factory):
    return run(tmp_path_factory.mktemp("unspoilt"))


def test_clean_data_get_no_warning_and_lose_nothing(unspoilt):
    candidates, summary = unspoilt
    assert candidates["f_start"].tolist() == pytest.approx([150.25], abs=2e-5)
    assert (summary["warnings"], summary["tables"]["cleaning"]) == ([], 0)


def test_a_filled_gap_is_searched_as_a_gap(tmp_path, caplog):
    def fill(detector, values):
        if detector == "H1":
            values[30:39] *= 1e-3 * (2 + np.sin(np.arange(values.shape[1]) / 5)).astype(np.float32)

    (tmp_path / "gap.txt").write_text(f"{START + 30 * T_SFT} {START + 39 * T_SFT}\n")
    candidates, summary = run(tmp_path / "filled", fill)
    expected, _ = run(tmp_path / "gap", data={"exclude": {"H1": str(tmp_path / "gap.txt")}})
    assert candidates["statistic"].tolist() == pytest.approx(expected["statistic"].tolist(), rel=1e-4)
    assert (summary["sfts_left_out"], summary["sfts_too_quiet"]) == (9, 9)
    assert "9 of 192 SFTs are far too quiet" in caplog.text
    (row,) = table(tmp_path / "filled", "cleaning").itertuples()
    assert (row.detector, row.start - START, row.end - row.start) == ("H1", 30 * T_SFT, 9 * T_SFT)


@pytest.mark.parametrize(
    ("rows", "bins", "factor", "reason"),
    [
        (slice(None), slice(700, 830), 0, "zeros"),
        (slice(20, 50), slice(700, 740), 0, "zeros"),
        (slice(None), slice(700, 830), 1e-3, "filtered"),
    ],
)
def test_a_notch_makes_no_candidate_and_costs_a_signal_elsewhere_nothing(
    unspoilt, tmp_path, rows, bins, factor, reason
):
    def notch(detector, values):
        values[rows, bins] *= factor

    candidates, summary = run(tmp_path, notch)
    # Only the SFTs' weights change, which are means over fewer bins.
    assert candidates["statistic"].tolist() == pytest.approx(unspoilt[0]["statistic"].tolist(), rel=0.01)
    removed = table(tmp_path, "cleaning")
    assert removed[["detector", "kind", "reason"]].values.tolist() == [
        [d, "notch", reason] for d in ("H1", "L1")
    ]
    assert removed["f_min"].tolist() == pytest.approx([150 + bins.start / T_SFT] * 2, abs=3 / T_SFT)
    assert "taken as missing" in summary["warnings"][0]


def test_a_notch_wider_than_a_block_leaves_the_rest_of_the_band_its_results(tmp_path):
    def notch(detector, values):
        values[:, 1300:4200] = 0

    sfts = written(made((150, 152.6), 2, [SIGNAL]), tmp_path / "sfts", spoil=notch)
    limits = {"injections": 50, "subbands": 1}
    wanted = {"band": [150.1, 152.5], "subband": 0.6, "threshold": THRESHOLD, "upper_limits": limits}
    searched(searching(sfts, **wanted), tmp_path, skip=())
    assert table(tmp_path, "candidates")["f_start"].tolist() == pytest.approx([150.25], abs=2e-5)
    assert table(tmp_path, "upper_limits")["method"].tolist() == ["candidate", *["removed data"] * 3]


@pytest.mark.parametrize("scale", [1e-10, 2.5e23, 1e35])
def test_the_overall_scale_changes_nothing(unspoilt, tmp_path, scale):
    def rescale(detector, values):
        values[:] = values.astype(complex) * scale

    candidates, _ = run(tmp_path, rescale)
    for column in ("statistic", "threshold"):
        assert candidates[column].tolist() == pytest.approx(unspoilt[0][column].tolist(), rel=1e-4)


@given(st.integers(0, 2**32), st.integers(0, 599), st.integers(1, 290), st.sampled_from([1e-3, 1e-12]))
def test_a_fill_of_any_length_is_found_among_uneven_noise(seed, first, length, depth):
    psd = np.random.default_rng(seed).lognormal(0, 0.3, 600) * np.where(np.arange(600) % 50 == 0, 1e4, 1)
    filled = (first <= np.arange(600)) & (np.arange(600) < first + length)
    psd[filled] = depth * psd.min()
    assert np.array_equal(too_quiet(psd, np.full(600, "H1")), filled)


def test_sfts_in_which_a_very_loud_line_is_off_are_not_too_quiet(tmp_path):
    line = {"frequency": 151.50028, "amplitude": 2.5e-22, "detectors": "H1", "end": START + 80 * T_SFT}
    observation = ingested(small(duration="2 d", simulate={"lines": [line]}), tmp_path)
    assert not observation.whitened.left_out.any()


def test_a_detector_that_is_better_for_weeks_keeps_its_data():
    psd = np.repeat([1.0, 0.05, 1.0], [2000, 700, 2000])
    assert not too_quiet(psd, np.full(len(psd), "L1")).any()
