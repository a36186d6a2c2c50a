"""The ways to call the workflow, through Snakemake itself."""

import subprocess
import sys

from run.driving import ONE_SIDED, Driver, tables, tiny
from support import command, saved, searched, small

from cwtrack.cli.shipped import ROOT
from cwtrack.jobs.plan import Plan

BEFORE_TILES = ("fstat", "track", "publish", "report")


def test_plain_snakemake_and_the_wrapper_share_a_folder(tmp_path):
    odd = tmp_path / 'it\'s "$HOME" {0}'
    odd.mkdir()
    driver = Driver(odd, tiny())
    searched(tiny(), driver.out, skip=("publish", "report"))
    words = ["--configfile", driver.config, "--profile", "profiles/laptop", "--config", f"out={driver.out}"]
    plain = subprocess.run(
        [sys.executable, "-m", "snakemake", *words], cwd=ROOT, env=driver.env, capture_output=True, text=True
    )
    assert plain.returncode == 0, plain.stderr
    assert driver.jobs() == {"publish": 1, "sketch": 1, "report": 1}

    (odd / "mine.yaml").write_text("latency-wait: 3\n")
    assert "Nothing to do" in driver.run("--config", "tile_segments=1", profile=odd / "mine.yaml").stderr
    assert not driver.jobs()

    (driver.out / "s" / "subbands.csv").write_text("cut short")
    assert driver.run().stdout.startswith("Results are in")
    assert driver.jobs() == {"publish": 1, "report": 1}

    saved(tiny() | {"searches": {"t": tiny()["searches"]["s"]}}, driver.config)
    before, plan = tables(driver.out), Plan.load(driver.out)
    assert "publish" in driver.run("-n").stdout
    assert (driver.jobs(), Plan.load(driver.out)) == ({}, plan)
    driver.run("--until", "publish")
    assert driver.jobs() == {"publish": 1}
    assert before.items() < tables(driver.out).items()
    assert f"{driver.out / 's'} is from an earlier config" in driver.status()


def test_one_job_for_each_segment_and_sub_band_when_forced(tmp_path):
    config = small(duration="12 h", band=[151, 153])
    driver = Driver(tmp_path, config)
    searched(config, driver.out)
    expected = tables(driver.out)
    driver.run("--forceall", "--until", "publish", "--config", "tile_subbands=1", "tile_segments=1")
    jobs = driver.jobs()
    assert (jobs["ingest"], jobs["geometry"], jobs["fstat"], jobs["publish"]) == (1, 1, 4, 1)
    assert tables(driver.out) == expected


def test_tiles_stay_within_the_scratch_space_and_a_resumed_run_redoes_no_track(tmp_path):
    config = tiny(band=[151, 155], **ONE_SIDED)
    driver = Driver(tmp_path, config)
    searched(config, driver.out, skip=BEFORE_TILES)
    tile = 4 * 8 * 43_200
    (tmp_path / "small.yaml").write_text(f"config: {{scratch_gb: {3.5 * tile / 1e9}}}\n")
    options = ["--cores", "2", "--until", "publish", "--config", "dask_workers=1"]
    driver.run(*options, profile=tmp_path / "small.yaml")
    assert driver.jobs() == {"fstat_scratch": 4, "track": 4, "publish": 1}
    assert tile < max(map(int, driver.notes("scratch"))) <= 3.5 * tile
    assert not list(driver.out.glob("work/scratch/*"))
    searched(config, tmp_path / "reference")
    assert tables(driver.out) == tables(tmp_path / "reference")

    next(driver.out.glob("work/tracks/153Hz-*/zarr.json")).unlink()
    (driver.out / "s" / "subbands.csv").unlink()
    driver.run(*options, profile=tmp_path / "small.yaml")
    assert driver.jobs() == {"fstat_scratch": 2, "track": 1, "publish": 1}
    assert tables(driver.out) == tables(tmp_path / "reference")


def test_mistakes_on_the_command_line(tmp_path):
    driver = Driver(tmp_path, tiny())
    assert "Did you mean tile_subbands" in driver.run("--config", "tile_subband=1", status=2).stderr
    assert "--no-such-option" in driver.run("--no-such-option", status=2).stderr
    assert "no run has been started" in command("status", tmp_path).stderr
