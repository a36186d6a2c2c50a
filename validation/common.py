"""What the validation commands share."""

import argparse
import json
import re
import resource
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from cwtrack.injections.efficiency import binomial_interval
from cwtrack.jobs.plan import Plan

ROOT = Path(__file__).resolve().parent.parent
CAS_A = {"ra": "23:23:26.0", "dec": "+58:48:00"}
PAPER_DATA = {"duration": "2000 h", "asd": 4e-24}


def options(description: str | None, name: str, *, gaps: bool = False) -> argparse.Namespace:
    """Parse a command's arguments."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("results") / name)
    parser.add_argument("--cores", default="all")
    if gaps:
        parser.add_argument("segments", type=Path, help="folder with o3a_H1_times.dat and o3a_L1_times.dat")
    return parser.parse_args()


def o3a(segments: Path) -> dict[str, Any]:
    """Return a simulation of O3a's first 2000 h, with its gaps and unequal detectors."""
    lists = {name: str(segments.resolve() / f"o3a_{name}_times.dat") for name in ("H1", "L1")}
    return {"segments": lists, "start": 1238166018, "duration": "2000 h", "asd": {"H1": 5e-24, "L1": 3.5e-24}}


def run(config: dict[str, Any], folder: Path, cores: str, *settings: str) -> None:
    """Run a config through the whole pipeline."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    command = [sys.executable, "-m", "cwtrack", "run", str(folder / "config.yaml"), "--out", str(folder)]
    extra = ["--config", *settings] if settings else []
    subprocess.run([*command, "--", "--cores", cores, *extra], check=True, stdout=sys.stderr)


def command(*words: object) -> tuple[str, float]:
    """Return what a cwtrack command prints, and the time (s) that it takes."""
    start = time.monotonic()
    done = subprocess.run(
        [sys.executable, "-m", "cwtrack", *map(str, words)], check=True, capture_output=True, text=True
    )
    return done.stdout, time.monotonic() - start


def share_found(found: np.ndarray) -> str:
    """Return how many are true, with the 95% interval of their share."""
    low, high = binomial_interval(np.array(found.sum()), len(found))
    return f"{found.sum()} of {len(found)} ({low:.1%} to {high:.1%})"


def plan_of(folder: Path) -> dict[str, Any]:
    """Return the plan of the config that `run` wrote."""
    return json.loads(command("plan", folder / "config.yaml", "--json")[0])


def stage_costs(folder: Path, plan: dict[str, Any]) -> list[dict[str, str]]:
    """Return each stage's processor time and memory from the logs of a run, beside the plan's; and then the sums."""
    seconds, memory = defaultdict[str, float](float), defaultdict[str, float](float)
    for job in Plan.load(folder).jobs.values():
        log = folder / job.log  # A job whose output was found in the folder may have none.
        said = log.read_text() if log.exists() else ""
        if usage := re.search(r"Done: (\S+) s of processor time, at most (\d+) MB", said):
            for stage in (job.stage, "all"):
                seconds[stage], memory[stage] = (
                    seconds[stage] + float(usage[1]),
                    max(memory[stage], float(usage[2])),
                )
    planned = {stage: each["processor_time"] for stage, each in plan["total"]["rules"].items()}
    return [
        {
            "Stage": stage,
            "Time (s)": f"{seconds[stage]:.0f}",
            "Planned": f"{time:.0f}",
            "Memory (MB)": f"{memory[stage]:.0f}",
        }
        for stage, time in (planned | {"all": sum(planned.values())}).items()
    ]


def largest_process() -> str:
    """Return the peak memory of the largest process that any run has had so far."""
    return f"{resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9:.2f} GB"


def table(folder: Path, search: str, name: str) -> pd.DataFrame:
    """Read one of a search's tables."""
    return pd.read_csv(folder / search / f"{name}.csv")


def sensitivity(folder: Path, search: str) -> tuple[float, float]:
    """Return h0_eff at 95% detection and 1% false alarm, and its error, in units of 1e-26."""
    row = table(folder, search, "sensitivity").set_index("false_alarm").loc[0.01]
    return row["h0_eff"] * 1e26, row["h0_eff_error"] * 1e26


def show(title: str, rows: list[dict[str, Any]]) -> None:
    """Print rows as a Markdown table."""
    print(f"\n{title}\n\n{pd.DataFrame(rows).to_markdown(index=False, disable_numparse=True)}", flush=True)
