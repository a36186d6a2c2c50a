"""What the first release stored still opens, and its tables' columns are all still written.

format-1 is the folder of one search that commit 9919f46 wrote, without its figures and its config's path.
"""

from pathlib import Path

import pytest
from support import searched

import cwtrack

FOLDER = Path(__file__).with_name("format-1")


@pytest.fixture(scope="module")
def released():
    return cwtrack.open_result(FOLDER)["s"]


def test_every_table_and_store_opens(released):
    assert {name: len(getattr(released, name)) for name in released.summary["tables"]} == released.summary[
        "tables"
    ]
    assert released.candidates["f_start"].tolist() == [151.05]
    assert released.candidate_tracks["frequency"].values.tolist() == [[151.05] * 24]
    assert released.tracks.sizes == {"subband": 2, "segment": 24}
    assert released.null["statistic"].shape == (2, 60)
    assert released.cleaning is None


def test_the_same_search_today_has_its_columns_in_place_and_its_tracks(released, tmp_path):
    simulate = {"duration": "1 d", "asd": 4e-24, "signals": [{"h0": 1e-24, "frequency": 151.05}]}
    search = {"target": "Cas A", "band": [151, 151.2], "subband": 0.1, "t_drift": "1 h", "vetoes": "all"}
    search["threshold"] = {"realisations": 60}
    search["roc"] = {"h0_eff": [1e-25, 3e-25], "injections": 4}
    search["upper_limits"] = {"injections": 50, "subbands": 1}
    searched({"seed": 1, "data": {"simulate": simulate}, "searches": {"s": search}}, tmp_path)
    today = cwtrack.open_result(tmp_path)["s"]
    for name in released.summary["tables"]:
        columns = list(getattr(released, name))
        assert list(getattr(today, name))[: len(columns)] == columns
    assert released.summary.keys() <= today.summary.keys()
    assert today.subbands["statistic"].tolist() == pytest.approx(
        released.subbands["statistic"].tolist(), rel=1e-3
    )
