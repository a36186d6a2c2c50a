"""Which jobs each kind of change reruns, counted from the plan."""

import copy
import shutil
from collections import Counter

import pytest
from run.driving import ONE_SIDED, THRESHOLD, tables, tiny
from support import CAS_A, searched, small

from cwtrack.algorithms import ALGORITHMS
from cwtrack.config import parse_config
from cwtrack.data.export import write_sfts
from cwtrack.data.surveys import survey
from cwtrack.errors import InputError
from cwtrack.jobs.found import find, whole_outputs
from cwtrack.jobs.machine import Machine
from cwtrack.planning.resolve import resolve
from cwtrack.run.graph.build import build

BASE = tiny(threshold=THRESHOLD, roc={"h0_eff": [1e-25], "injections": 20})
LAST = {"publish": 1, "sketch": 1, "report": 1}
#: What follows where a lost result is made again as it was.
AGAIN = {"publish": 1, "report": 1}
SEARCH = {"fstat": 1, "track": 1, "threshold": 1, "roc": 1} | LAST


def planned(config, folder, **machine):
    parsed = parse_config(config, folder)
    name, inventory = survey(parsed, folder)
    return build(
        parsed, inventory, name, list(resolve(parsed, inventory).values()), Machine(**machine), find(folder)
    )


def pending(config, folder, **machine):
    plan = planned(config, folder, **machine)
    return [plan.jobs[output] for output in plan.pending(whole_outputs(folder))]


def counts(config, folder, **machine):
    return dict(Counter(job.rule for job in pending(config, folder, **machine)))


def changed(**search):
    config = copy.deepcopy(BASE)
    config["searches"]["s"] |= search
    return config


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    searched(BASE, folder, skip=())
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    """The finished run, which is put back as it was afterwards."""
    copied = shutil.copytree(finished, tmp_path / "copy")
    yield finished
    shutil.rmtree(finished)
    shutil.move(copied, finished)


@pytest.mark.parametrize(
    "machine",
    [
        {},
        {"cores": 64, "job_minutes": 0.001},
        {"tile_subbands": 1, "tile_segments": 1},
        {"keep_tiles": False, "scratch_gb": 0.01},
        {"keep_tiles": True, "dask": "jobqueue", "dask_workers": 100},
    ],
)
def test_another_profile_reruns_nothing(finished, machine):
    assert counts(BASE, finished, **machine) == {}


@pytest.mark.parametrize(
    ("search", "expected"),
    [
        ({"threshold": THRESHOLD | {"false_alarm": 0.2}}, LAST),
        ({"threshold": THRESHOLD | {"realisations": 80}}, {"threshold": 1} | LAST),
        ({"roc": {"h0_eff": [1e-25, 2e-25], "injections": 20}}, {"roc": 1} | LAST),
        ({"vetoes": ["single-detector"]}, {"veto": 1} | LAST),
        ({"upper_limits": {}}, {"upper_limits": 1} | LAST),
        ({"transitions": "wander"}, {"track": 1, "threshold": 1, "roc": 1} | LAST),
        ({"t_drift": "3 h"}, SEARCH),
        ({"target": {"ra": "1 rad", "dec": "-1 rad"}}, {"geometry": 1} | SEARCH),
        # Nearer the equator than Cas A, more lines can be proved to be no signal.
        ({"target": {"ra": "1 rad", "dec": "0.5 rad"}}, {"clean": 1, "geometry": 1} | SEARCH),
    ],
)
def test_a_changed_search(finished, search, expected):
    assert counts(changed(**search), finished) == expected


@pytest.mark.parametrize(
    ("stage", "expected"),
    [
        ("ingest", {"ingest": 1, "clean": 1} | SEARCH),
        ("clean", {"clean": 1} | SEARCH),
        ("geometry", {"geometry": 1} | SEARCH),
        ("fstat", SEARCH),
        ("track", {"track": 1, "threshold": 1, "roc": 1} | LAST),
        ("roc", {"roc": 1} | LAST),
        ("publish", LAST),
    ],
)
def test_a_new_algorithm_reruns_its_stage_and_the_later_ones(finished, monkeypatch, stage, expected):
    monkeypatch.setitem(ALGORITHMS, stage, ALGORITHMS[stage] + 1)
    assert counts(BASE, finished) == expected


def test_a_new_seed_reruns_everything(finished):
    assert counts(BASE | {"seed": 2}, finished) == {"ingest": 1, "clean": 1, "geometry": 1} | SEARCH


def test_removed_stages_leave_only_the_tables_to_write(finished):
    assert counts(tiny(), finished) == LAST


def test_an_added_search_shares_the_data(finished):
    other = {"target": {"ra": "1 rad", "dec": "-1 rad"}, "band": [151, 152], "t_drift": "6 h"}
    jobs = pending(BASE | {"searches": BASE["searches"] | {"t": other}}, finished)
    assert sorted(job.title for job in jobs) == [
        "report",
        "t, fstat",
        "t, geometry",
        "t, publish",
        "t, sketch",
        "t, track",
    ]


def test_a_renamed_search_is_only_published(finished):
    assert counts(BASE | {"searches": {"t": BASE["searches"]["s"]}}, finished) == LAST


def test_a_wider_band_computes_only_what_is_new(folder, tmp_path):
    wider = changed(band=[151, 154])
    jobs = {job.rule: job for job in pending(wider, folder)}
    assert counts(wider, folder) == {"ingest": 1, "clean": 1} | SEARCH
    assert jobs["clean"].spec["recipe"]["blocks"] == [153]
    assert jobs["fstat"].spec["bins"] == [153 * 43_200, 154 * 43_200]
    assert jobs["track"].spec["subbands"] == [1, 2]  # Tracks may now enter the second from above.
    searched(wider, folder)
    searched(wider, tmp_path / "fresh")
    assert tables(folder) == tables(tmp_path / "fresh")


def test_a_changed_sft_file_reruns_all_that_reads_it(tmp_path):
    def write(seed):
        write_sfts(parse_config(BASE, tmp_path).data, seed, (150.5, 153.5), tmp_path / "sfts")

    config = tiny() | {"data": {"sfts": ["sfts/*.sft"]}}
    write(1)
    searched(config, tmp_path)
    assert counts(config, tmp_path) == {"sketch": 1, "report": 1}
    write(2)
    assert counts(config, tmp_path) == {"ingest": 1, "clean": 1, "fstat": 1, "track": 1} | LAST


@pytest.mark.parametrize("damage", ["delete", "truncate"])
@pytest.mark.parametrize(
    ("chunk", "remade"),
    [
        ("work/whitened/*/whitened/c.*", {"ingest": 1, "clean": 1}),
        ("work/fstat/*/two_f/c.*", {"fstat": 1}),
        ("s/tracks.zarr/frequency/c.*", {}),
    ],
)
def test_a_damaged_chunk_is_remade(folder, damage, chunk, remade):
    expected = tables(folder)
    for path in folder.glob("work/tracks/*"):
        shutil.rmtree(path)
    (folder / "s" / "subbands.csv").unlink()
    file = next(folder.glob(chunk))
    file.unlink() if damage == "delete" else file.write_bytes(file.read_bytes()[:-1])
    assert counts(BASE, folder) == remade | {"track": 1} | AGAIN
    searched(BASE, folder)
    assert tables(folder) == expected


def test_a_lost_result_is_published_again(folder):
    next(folder.glob("s/tracks.zarr/frequency/c.*")).unlink()
    assert counts(BASE, folder) == AGAIN


def test_a_deleted_tile_is_remade_only_if_it_is_to_be_kept(folder):
    shutil.rmtree(next(folder.glob("work/fstat/*")))
    assert counts(BASE, folder) == {}
    assert counts(BASE, folder, keep_tiles=True) == {"fstat": 1}


@pytest.mark.parametrize("scratch_gb", [0.005, 0.012, 0.03])
@pytest.mark.parametrize("cores", [1, 4])
def test_no_order_of_jobs_passes_the_scratch_space(tmp_path, scratch_gb, cores):
    plan = planned(tiny(band=[100, 140], **ONE_SIDED), tmp_path, scratch_gb=scratch_gb * cores, cores=cores)
    tiles = [job for job in plan.jobs.values() if job.rule == "fstat_scratch"]
    waiting = [job for job in plan.jobs.values() if job.rule == "track"]
    done = {output for output, job in plan.jobs.items() if job not in tiles + waiting}
    peak = 0.0
    while waiting:  # The worst order: every tile that may start does, and the latest track goes first.
        done |= {tile.output for tile in tiles if done >= set(tile.inputs)}
        read = {name for job in waiting for name in job.inputs}
        peak = max(peak, sum(tile.disk for tile in tiles if tile.output in done & read))
        waiting.remove(job := [job for job in waiting if done >= set(job.inputs)][-1])
        done.add(job.output)
    assert 0 < peak <= plan.peak_scratch <= 1e9 * scratch_gb * cores


def test_too_little_scratch_space_is_refused(tmp_path):
    with pytest.raises(InputError, match="Raise scratch_gb"):
        planned(tiny(), tmp_path, scratch_gb=1e-4)


def test_the_estimate_of_files_is_an_upper_bound_within_a_small_factor(finished):
    files = sum(1 for _ in finished.rglob("*"))
    assert files <= planned(BASE, finished).peak_files <= 3 * files


def test_on_one_machine_a_short_threshold_ends_with_the_tracks(tmp_path):
    search = {"band": [166, 167], "tracker": "frequency-fdot", "t_drift": "4 d", "fdot": {"max": 0}}
    search["threshold"] = {"realisations": 1500}
    config = small(duration="180 d", target=CAS_A | {"age": "300 yr"}, **search)
    jobs = planned(config, tmp_path, cores=2).jobs.values()
    (first, last), (track,), (threshold,) = (
        [job for job in jobs if job.rule == rule] for rule in ("peaks", "track", "threshold")
    )
    assert first.spec["rows"][1] == last.spec["rows"][0] and threshold.tasks == 1
    gap = threshold.seconds - track.seconds
    assert gap > 5 and first.seconds - last.seconds == pytest.approx(gap, abs=1)
