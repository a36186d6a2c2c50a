"""Time the dry run of a whole observing run: 15 targets, 20-2000 Hz, one year, two detectors.

python benchmarks/dry_run.py [--profile slurm] [--core-hours 10000]
"""

import argparse
import csv
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from importlib.resources import files
from pathlib import Path

import yaml

LIMITS = {
    "wall time (s)": 60,
    "peak memory (MB)": 1000,
    "peak files": 200_000,
    "longest job (job_minutes)": 5,
}
#: At 2000 Hz these would need segments shorter than an SFT, so they get the shortest that there are.
YOUNGEST = ("Cas A", "G1.9+0.3", "SN 1987A")


def observing_run(core_hours: float) -> dict[str, object]:
    """Return the config: every target that is known by name, with thresholds, vetoes and upper limits.

    The targets share `core_hours` evenly. With none, they get the frequency tracker and no follow-up.
    """
    names = [
        row["name"] for row in csv.DictReader((files("cwtrack") / "targets.csv").read_text().splitlines())
    ]
    search = {
        "band": [20, 2000],
        "threshold": {"false_alarm": 0.01, "realisations": 1000},
        "vetoes": ["single-detector", "split-run"],
        "upper_limits": {"confidence": 0.95},
    }
    budget = core_hours and {"budget": f"{core_hours / 15} h"}
    return {
        "seed": 1,
        "data": {"simulate": {"detectors": ["H1", "L1"], "duration": "365 d", "asd": 4e-24}},
        "searches": {
            name: {"target": name}
            | search
            | (budget or {"t_drift": "1800 s" if name in YOUNGEST else "auto"})
            for name in names[:15]
        },
    }


def main() -> int:
    """Print the figures, and return 1 if one is over its limit."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profile", default="slurm")
    parser.add_argument(
        "--core-hours", type=float, default=10_000.0, help="the budget of all targets; 0 for none"
    )
    options = parser.parse_args()
    profile = options.profile
    with tempfile.TemporaryDirectory() as name:
        source, out = Path(name) / "config.yaml", Path(name) / "results"
        source.write_text(yaml.safe_dump(observing_run(options.core_hours)))
        words = ["run", str(source), "--out", str(out), "--profile", profile, "--", "--dry-run"]
        start = time.monotonic()
        ended = subprocess.run([sys.executable, "-m", "cwtrack", *words], capture_output=True, text=True)
        wall, usage = time.monotonic() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
        if ended.returncode:
            sys.exit(ended.stderr)

        # Only now: a child's peak memory starts from that of its parent.
        from cwtrack.cli.shipped import find_profile, profile_settings
        from cwtrack.config import load_config
        from cwtrack.data.surveys import survey
        from cwtrack.jobs.found import find
        from cwtrack.jobs.machine import machine_from
        from cwtrack.planning.resolve import resolve
        from cwtrack.run.dispatch.internals import parse_settings
        from cwtrack.run.graph.build import build
        from cwtrack.run.graph.resources import workers

        config, machine = (
            load_config(source),
            machine_from(parse_settings(profile_settings(find_profile(profile))), 1),
        )
        inventory_file, inventory = survey(config, out)
        methods = list(resolve(config, inventory).values())
        plan = build(config, inventory, inventory_file, methods, machine, find(out))
    jobs = plan.jobs.values()
    figures = {
        "wall time (s)": wall,
        "processor time (s)": usage.ru_utime + usage.ru_stime,
        "peak memory (MB)": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6,
        "jobs": len(jobs),
        "peak files": plan.peak_files,
        "longest job (job_minutes)": max(job.seconds / workers(job, machine) for job in jobs)
        / 60
        / machine.job_minutes,
        "peak disk (GB)": plan.peak_disk / 1e9,
        "scratch_gb": machine.scratch_gb,
        "whitened in all (GB)": sum(job.disk for job in jobs if job.rule == "ingest") / 1e9,
        "estimated core-hours": sum(job.seconds for job in jobs) / 3600,
        "size of the plan (MB)": len(plan.dumps()) / 1e6,
    }
    for label, value in figures.items():
        print(f"{label:26}{value:12,.1f}" + (f"   limit {LIMITS[label]:,}" if label in LIMITS else ""))
    print(", ".join(f"{count:,} {rule}" for rule, count in Counter(job.rule for job in jobs).items()))
    return int(any(figures[label] > limit for label, limit in LIMITS.items()))


if __name__ == "__main__":
    sys.exit(main())
