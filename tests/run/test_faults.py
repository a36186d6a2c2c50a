"""Real runs that are killed, starved of disk or given bad data, and then resumed."""

import os
import shutil
import signal

import psutil
from run.driving import THRESHOLD, Driver, has_ended, tables, tiny, wait_for
from support import searched

from cwtrack.config import parse_config
from cwtrack.data.export import write_sfts

EVERY_STAGE = tiny(
    threshold=THRESHOLD,
    roc={"h0_eff": [1e-25], "injections": 20},
    vetoes=["single-detector"],
    upper_limits={"injections": 20, "subbands": 1},
)


def undisturbed(config, folder):
    searched(config, folder)
    return tables(folder)


def test_sigkill_of_the_whole_run_in_each_stage(tmp_path):
    driver = Driver(tmp_path, EVERY_STAGE)
    rules = {job.rule for job in searched(EVERY_STAGE, tmp_path / "reference").plan.jobs.values()}
    driver.arm(*(f"pause.{rule}" for rule in rules))
    for killed in range(len(rules)):
        with driver.started("--cores", "1") as run:
            wait_for(lambda n=killed: len(list(driver.faults.glob("*.struck"))) > n or run.poll() is not None)
            assert run.poll() is None, driver.said()
        assert list(driver.out.rglob(".partial-*"))
    assert "report failed (interrupted)" in driver.status()
    assert driver.run().stdout.startswith(f"Results are in {driver.out}.")
    assert tables(driver.out) == tables(tmp_path / "reference")
    assert driver.jobs() == dict.fromkeys(rules, 1)
    assert not list(driver.out.rglob(".partial-*"))
    assert "The run is complete" in driver.status()


def test_a_chain_of_faults_in_one_folder(tmp_path):
    config = tiny(threshold=THRESHOLD)
    driver, expected = Driver(tmp_path, config), undisturbed(config, tmp_path / "reference")
    searched(config, driver.out, skip=("track", "threshold", "publish", "report"))
    on_workers = ["--cores", "2", "--config", "dask=local"]

    driver.arm("full.track", "kill.threshold")
    said = driver.run("--keep-going", "--cores", "1", status=1).stderr
    for text in (said, driver.status()):
        assert f"s, track failed (full disk). Log: {next(driver.out.glob('logs/track/*.log'))}" in text
        assert "s, threshold failed (killed)" in text

    # Only the run's own process is killed: its job and that job's Dask workers must end by themselves.
    shutil.rmtree(driver.out / "work" / "batches")
    driver.arm("pause.worker")
    with driver.started("--until", "threshold", *on_workers) as run:
        driver.struck("pause.worker", run)
        assert "another run" in driver.run(status=2).stderr
        status = driver.status()
        assert "A run is in progress" in status
        assert ["s,", "threshold", "0", "1", "0", "0"] in [line.split() for line in status.splitlines()]
        family = psutil.Process(run.pid).children(recursive=True)
        os.kill(run.pid, signal.SIGKILL)
        wait_for(lambda: all(map(has_ended, family)), 60)

    shutil.rmtree(driver.out / "work" / "batches")
    shutil.rmtree(next(driver.out.glob("work/fstat/*")))
    os.truncate(next(driver.out.glob("work/whitened/*/whitened/c.*")), 100)
    driver.arm("kill.worker")
    assert "failed" not in driver.run(*on_workers).stderr
    assert driver.struck("kill.worker")
    assert tables(driver.out) == expected
    assert driver.jobs() == dict.fromkeys(
        ["ingest", "clean", "fstat", "track", "threshold", "publish", "sketch", "report"], 1
    )
    assert {line.split()[1] for line in driver.notes("sockets")} <= {"127.0.0.1", "::1"}


def test_a_job_s_own_message_comes_last(tmp_path):
    name = 'it\'s "$HOME" {0}'
    file = write_sfts(parse_config(tiny(), tmp_path).data, 1, (150.5, 153.5), tmp_path / name)[0]
    content = bytearray(file.read_bytes())
    content[len(content) // 2 + 10_000] ^= 1
    file.write_bytes(content)
    driver = Driver(tmp_path, tiny() | {"data": {"sfts": [str(file)]}})
    last = driver.run("--until", "ingest", status=2).stderr.splitlines()[-1]
    assert str(file) in last
    assert "checksum" in last
    status = driver.status()
    assert "ingest failed (bad input)" in status
    assert last in status
