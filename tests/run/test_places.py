"""A run depends neither on where its project lies nor on the user's home folder."""

import os
import shutil
import subprocess
import sys

import pytest
from run.driving import THRESHOLD, Driver, tiny
from run.test_reruns import counts
from support import searched

from cwtrack.cli.shipped import ROOT
from cwtrack.config import parse_config
from cwtrack.data.export import write_sfts

START = 1_238_166_018
SEARCHES = tiny(band=[151, 152], threshold=THRESHOLD, vetoes=["known-lines"])["searches"]
SOURCES = {
    "sfts": {"sfts": "sfts"},
    "simulate": {"simulate": {"start": START, "asd": "curve.txt", "segments": {"H1": "times.txt"}}},
}


@pytest.mark.parametrize("source", SOURCES)
def test_a_copied_project_recomputes_nothing_and_still_notices_a_change(tmp_path, source):
    first, copy = tmp_path / "first", tmp_path / "copy"
    simulated = parse_config(tiny(), tmp_path).data
    write_sfts(simulated, 1, (150.5, 152.5), first / "sfts")
    (first / "lines.txt").write_text("300.25 0 0 1 1 0.01 0.01 far away\n")
    (first / "curve.txt").write_text("100 4e-24\n200 4e-24\n")
    (first / "times.txt").write_text(f"{START} {START + 172_800}\n")
    config = {"data": SOURCES[source] | {"lines": "lines.txt", "include": "times.txt"}, "searches": SEARCHES}
    searched(config, first, skip=())
    shutil.copytree(first, copy, copy_function=shutil.copyfile)  # As `cp -r` does, this gives new times.
    shutil.rmtree(first)
    assert counts(config, copy) == {}

    (copy / "lines.txt").write_text("300.75 0 0 1 1 0.01 0.01 far away\n")
    assert counts(config, copy) == {"veto": 1, "publish": 1, "sketch": 1, "report": 1}
    (copy / "curve.txt").write_text("100 5e-24\n200 4e-24\n")
    write_sfts(simulated, 2, (150.5, 152.5), copy / "sfts")
    assert {"ingest", "track", "threshold"} <= counts(config, copy).keys()


def test_a_home_that_cannot_be_written_stops_neither_the_wrapper_nor_snakemake(tmp_path):
    driver = Driver(tmp_path, tiny(band=[151, 152]))
    searched(tiny(band=[151, 152]), driver.out, skip=("track", "publish", "report"))
    (tmp_path / "file").touch()  # Not even root can make a folder below it.
    kept = {
        key: value for key, value in driver.env.items() if not key.startswith(("XDG_", "NUMBA_CACHE", "MPL"))
    }
    driver.env = kept | {"HOME": os.fspath(tmp_path / "file" / "home")}
    (tmp_path / "mine.yaml").write_text("cores: 1\n")
    assert "atplotlib" not in driver.run(profile=tmp_path / "mine.yaml").stderr
    assert driver.jobs() == {"track": 1, "publish": 1, "sketch": 1, "report": 1}
    assert list(driver.out.glob("work/cache/kernels/**/*.nbc"))

    words = ["--configfile", driver.config, "--profile", "profiles/laptop", "--config", f"out={driver.out}"]
    plain = subprocess.run(
        [sys.executable, "-m", "snakemake", *words], cwd=ROOT, env=driver.env, capture_output=True, text=True
    )
    assert plain.returncode == 0, plain.stderr
