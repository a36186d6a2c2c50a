"""The demo search with thresholds, on the SLURM that tests/slurm/run starts."""

import re
import subprocess

import pytest
import yaml
from run.driving import Driver, tables, wait_for
from slurm.machines import FABRIC, NODES, ask, driver_on_cluster, needs_slurm, submitted
from support import searched

from cwtrack.cli.shipped import ROOT
from cwtrack.run.dispatch import slurm

pytestmark = needs_slurm

DEMO = yaml.safe_load((ROOT / "config" / "cas-a-tiles.yaml").read_text())
DEMO["searches"] = {
    name: {key: value for key, value in search.items() if key not in ("roc", "upper_limits", "vetoes")}
    for name, search in DEMO["searches"].items()
}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """The tables that every run here must give, on either profile."""
    folder = tmp_path_factory.mktemp("reference")
    searched(DEMO, folder)
    return tables(folder)


def test_each_node_has_its_own_name_and_network():
    here = ask("readlink", "/proc/self/ns/net")
    seen = [
        ask("srun", f"--nodelist={node}", "sh", "-c", "hostname; readlink /proc/self/ns/net").split()
        for node in NODES
    ]
    names, networks = zip(*seen, strict=True)
    assert names == NODES and len({here, *networks}) == 3


def test_dask_in_the_allocation_survives_scancel_and_a_memory_kill(tmp_path, reference):
    driver = Driver(tmp_path, DEMO, 'a "b" $HOME {c}')
    driver.env["HOG_MB"] = "2500"
    driver.arm("pause.ingest", "hog.fstat")
    with driver.started("--config", "dask=local", "dask_workers=2", profile="slurm") as run:
        subprocess.run(["scancel", driver.struck("pause.ingest", run)[1]], check=True)
        assert run.wait(600) == 0, driver.said()
        assert "ingest failed (cancelled)" in driver.said()
        assert "fstat failed (memory kill)" in driver.said()
    assert tables(driver.out) == reference
    first, second = [job for job in submitted(driver.out) if job.rule == "fstat"]
    assert (second.mem_mb, second.minutes) == (2 * first.mem_mb, 2 * first.minutes)
    assert "tls://127.0.0.1:" in next(driver.out.glob("logs/threshold/*.log")).read_text()

    driver.jobs()
    assert "Nothing to do" in driver.run(profile="laptop").stderr
    assert not driver.jobs()


def test_begun_on_a_laptop_and_finished_through_jobqueue_with_a_lost_worker(tmp_path, reference):
    driver = driver_on_cluster(tmp_path, DEMO, "it's here")
    driver.run("--until", "fstat")
    assert driver.jobs()["fstat"]
    driver.arm("pause.worker")
    options = ["--default-resources", "slurm_partition=other", "--config", "dask=jobqueue", "dask_workers=2"]
    with driver.started(*options, "dask_interface=ib0", profile="slurm") as run:
        subprocess.run(["scancel", driver.struck("pause.worker", run)[1]], check=True)
        assert run.wait(600) == 0, driver.said()
        assert "failed" not in driver.said()
    assert tables(driver.out) == reference
    assert set(driver.jobs()) == {"track", "threshold", "publish", "sketch", "report"}
    jobs = submitted(driver.out)
    assert sum(job.rule == "dask" for job in jobs) >= 4
    assert {job.partition for job in jobs} == {"other"}
    scheduler = re.search(r"tls://([\d.]+):", next(driver.out.glob("logs/threshold/*.log")).read_text())[1]
    assert set(driver.notes("workers")) - {FABRIC[scheduler]}
    wait_for(lambda: slurm.jobs_of(driver.out) == {}, 30)
    assert not list(driver.out.glob("work/credentials/*"))


def test_a_killed_run_on_slurm_is_finished_on_a_laptop(tmp_path, reference):
    driver = Driver(tmp_path, DEMO)
    driver.arm("pause.fstat")
    with driver.started("--omit-from", "threshold", profile="slurm") as run:
        orphan = driver.struck("pause.fstat", run)[1]
        assert "another run" in driver.run(status=2).stderr
    assert slurm.jobs_of(driver.out) == {orphan: None}
    assert f"Cancelling the SLURM jobs of an earlier run: {orphan}." in driver.run().stderr
    assert slurm.jobs_of(driver.out) == {}
    assert tables(driver.out) == reference
    assert driver.jobs()["ingest"] == 1


def test_a_partition_that_does_not_exist_is_named(tmp_path):
    driver = Driver(tmp_path, DEMO)
    options = ["--retries", "0", "--default-resources", "slurm_partition=nowhere"]
    assert "invalid partition" in driver.run(*options, profile="slurm", status=1).stderr
    assert "invalid partition" in driver.status()


def test_the_laptop_profile_on_a_disk_that_fills(tmp_path, reference):
    driver = Driver(tmp_path, DEMO)
    driver.out.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", driver.out], check=True)
    try:
        assert "disk or your quota is full" in driver.run(status=1).stderr.splitlines()[-1]
        assert "ingest failed (full disk)" in driver.status()
        subprocess.run(["mount", "-o", "remount,size=2g", driver.out], check=True)
        driver.run()
        assert tables(driver.out) == reference
    finally:
        subprocess.run(["umount", "--lazy", driver.out], check=True)
