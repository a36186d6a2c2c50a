"""A search in parts: its seams, its one set of results, and the disk that it takes."""

import shutil
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from support import CAS_A, command, saved, searched, small

import cwtrack
from cwtrack.config import parse_config
from cwtrack.jobs.found import whole_outputs
from cwtrack.jobs.machine import Machine
from cwtrack.planning import resolve
from cwtrack.run.work import rules
from cwtrack.run.work.direct import run_here

DAY = 86_400
DAYS = 12
SEAM = 15.0
#: The parts' last segments have their middles 0.4 d apart, in which the fastest star falls by 0.7 mHz.
T_DRIFTS = (1.3125 * DAY, 0.5 * DAY)
#: Where stars are at the end of the data (Hz from the seam), and their fdots. Up to a day earlier they are above it.
ENDINGS = [
    (-0.0020, -1.9e-8),
    (-0.0008, -1.5e-8),
    (-0.0004, -1.2e-8),
    (-0.0002, -0.9e-8),
    (0.0, -0.7e-8),
    (0.0008, -0.55e-8),
    (-0.5, -1e-8),
    (0.5, -1e-8),
]
#: A star so loud that it lifts other tracks, which starts in the upper part and ends in the lower. It crosses none.
LOUD = (-0.0035, -0.6e-8)


def star(ending, h0):
    offset, fdot = ending
    return {"h0": h0, "cosi": 0.6, "frequency": SEAM + offset - fdot * DAYS * DAY, "fdot": fdot}


STARS = [*(star(ending, 1.5e-25) for ending in ENDINGS), star(LOUD, 1.5e-24)]
CONFIG = small(
    STARS,
    duration=f"{DAYS} d",
    band=[12, 18],
    t_drift="auto",
    fdot={"min": -2e-8, "max": 0},
    budget="1 h",
    follow_up=20,
    threshold={"per": "search", "realisations": 100},
    upper_limits={"injections": 10, "subbands": 2},
)


def with_unlike_segments(divisions, budget, goal):
    """Stand in for the budget's choice, which would be dear."""
    changes = [{"tracker": "frequency-fdot", "t_drift": t_drift, "budget": 1800.0} for t_drift in T_DRIFTS]
    pairs = zip(divisions[0], changes, strict=True)
    return [chooser.resolved(chooser.search.model_copy(update=change)) for chooser, change in pairs]


@pytest.fixture(scope="module")
def divided(tmp_path_factory):
    """A finished run with room for only one part's data, and the blocks on disk as each part was tracked."""
    folder = tmp_path_factory.mktemp("divided")
    on_disk = []

    def noting(context, job, *others, track=rules.RULES["track"]):
        on_disk.append({int(path.name.partition("-")[0]) for path in folder.glob("work/whitened/*")})
        track(context, job, *others)

    with (
        mock.patch.object(resolve, "bought", with_unlike_segments),
        mock.patch.dict(rules.RULES, track=noting),
    ):
        run = run_here(parse_config(CONFIG, folder), folder, Machine(scratch_gb=0.13), skip=())
    return run, on_disk


def follows(result):
    """Tell whether each (star, candidate) are one."""
    tracks = result.candidate_tracks
    times = tracks.time.values - result.summary["grid"]["start"]
    truth = np.array([each["frequency"] + each["fdot"] * times for each in STARS])
    return np.nanmedian(np.abs(tracks.frequency.values - truth), axis=2) < 1e-4


def test_each_star_is_one_candidate_though_the_parts_have_more(divided):
    folder = divided[0].folder
    result = cwtrack.open_result(folder)["s"]
    assert follows(result).sum(axis=1).tolist() == [1] * len(STARS) and len(result.candidates) == len(STARS)
    lower, upper = cwtrack.open_result(folder / "s" / "parts").values()
    assert (lower.candidates.f_end < SEAM).all() and (upper.candidates.f_end < SEAM).any()
    assert len(lower.candidates) + len(upper.candidates) > len(STARS)


def test_the_parts_make_one_table_of_each_kind_with_one_false_alarm_probability(divided):
    folder = divided[0].folder
    result = cwtrack.open_result(folder)["s"]
    for table in (result.subbands, result.thresholds, result.upper_limits):
        assert table.f_min.tolist() == list(range(12, 18)) and table.f_max.tolist() == list(range(13, 19))
    assert np.prod(1 - result.thresholds.false_alarm) == pytest.approx(0.99)
    assert result.upper_limits.h0.notna().tolist() == [True, True, False, False, True, True]
    assert result.thresholds["null"].max() == result.null.sizes["null"] - 1

    assert np.isfinite(result.tracks.frequency).sum("segment").values.tolist() == [10] * 3 + [24] * 3
    assert result.tracks.time.count("segment").values.tolist() == [10] * 3 + [24] * 3
    np.testing.assert_allclose(result.candidate_tracks.frequency[:, 0], result.candidates.f_start)
    for stored in (result.candidate_tracks, result.follow_up):
        assert stored.candidate_id.values.tolist() == result.candidates.candidate_id.tolist()
    assert len(list(folder.glob("s/par/*.par"))) == len(STARS)
    assert [part["grid"]["t_drift"] for part in result.summary["parts"]] == list(T_DRIFTS)

    since = result.peaks.attrs["reference_time"] - result.summary["grid"]["start"]
    for each in STARS:
        is_alike = np.abs(result.peaks.fdot - each["fdot"]) < 2e-10
        assert (
            np.abs(result.peaks.frequency[is_alike] - each["frequency"] - each["fdot"] * since).min() < 1e-4
        )


def test_a_finished_part_makes_room_for_the_next_and_is_not_searched_again(divided):
    run, on_disk = divided
    assert on_disk[0] == {12} and on_disk[-1] == {14}  # Each store is named after its first block.
    assert not run.plan.pending(whole_outputs(run.folder)) and not run.plan.warnings


def test_the_report_needs_no_data_and_opens_with_the_survivors(divided):
    folder = divided[0].folder
    page = (folder / "report.html").read_text()
    assert page.index("Survivors") < page.index("Upper limits") < page.index("2 parts")
    assert len(pd.read_csv(folder / "survivors.csv")) == len(STARS)
    (row,) = pd.read_csv(folder / "summary.csv").itertuples()
    assert (row.survivors, row.h0) == (len(STARS), pd.read_csv(folder / "s" / "upper_limits.csv").h0.min())
    assert (folder / "survivors.tex").read_text().count(r"\\") == 1 + len(STARS)


def test_snakemake_keeps_an_earlier_choice_and_remakes_a_part_within_the_scratch_space(divided, tmp_path):
    """This version's budget would choose other segments than those that the folder has."""
    folder = shutil.copytree(divided[0].folder, tmp_path / "results")
    config = saved(CONFIG, tmp_path / "config.yaml")
    before = (folder / "s" / "candidates.csv").read_text()
    (folder / "s" / "parts" / "12-15Hz" / "subbands.csv").unlink()
    (folder / "s" / "parts" / "15-18Hz" / "subbands.csv").unlink()
    for path in [
        *folder.glob("work/whitened/*"),
        *folder.glob("work/cleaned/*"),
        *folder.glob("work/joined/*"),
    ]:
        cwtrack.store.remove(path)
    assert "s has finished 0 of its 2 parts" in command("status", folder).stdout
    done = command("run", config, "--out", folder, "--", "--config", "scratch_gb=0.13")
    assert done.returncode == 0, done.stderr
    assert "drop: done" in done.stderr and "track: done" not in done.stderr
    assert (folder / "s" / "candidates.csv").read_text() == before
    assert "The run is complete" in command("status", folder).stdout


@pytest.mark.parametrize(
    "keys",
    [
        {"follow_up": False},
        {"follow_up": 5, "threshold": {"false_alarm": 0.001, "realisations": 200}, "vetoes": "all"},
        {
            "follow_up": False,
            "threshold": {"false_alarm": 0.5, "realisations": 20},
            "emission": "dual-harmonic",
        },
    ],
    ids=["no threshold", "no candidate", "both harmonics"],
)
def test_parts_with_unlike_trackers_are_joined(keys, tmp_path):
    def with_unlike_trackers(divisions, budget, goal):
        changes = [
            {"tracker": "frequency-fdot", "t_drift": 0.25 * DAY},
            {"tracker": "frequency", "t_drift": 0.5 * DAY},
        ]
        pairs = zip(divisions[0], changes, strict=True)
        return [chooser.resolved(chooser.search.model_copy(update=change)) for chooser, change in pairs]

    target = CAS_A | {"age": "3 kyr"}
    config = small(duration="3 d", target=target, band=[12, 18], t_drift="auto", budget="1 h", **keys)
    with mock.patch.object(resolve, "bought", with_unlike_trackers):
        searched(config, tmp_path)
        part = cwtrack.search_subband(config, 15.5)
    result = cwtrack.open_result(tmp_path)["s"]
    assert np.isfinite(result.tracks.fdot[:, 0]).values.tolist() == [True] * 3 + [False] * 3
    assert part.subbands.f_end[0] == result.subbands.f_end[3]
    if "threshold" in keys:
        assert (len(result.candidates) > 0) == (keys["threshold"]["false_alarm"] == 0.5)
        assert result.candidate_tracks.sizes["candidate"] == len(result.candidates)
