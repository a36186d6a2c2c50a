"""Whole runs of the reference search, from SFT files to the report, by this cwtrack or by another commit of it."""

import compileall
import json
import shutil
import subprocess
import sys
from bisect import bisect_left
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
import yaml
from timing import REPOSITORY, cwtrack_from, logged_seconds, timed

sys.path.append(str(REPOSITORY / "validation"))
from reference_data import REFERENCE, matched

#: The budgets (s) among which the least for a depth is sought. They differ by under 5%.
BUDGETS = [*range(30, 100), *range(100, 3000, 5)]
#: A narrow search that compiles every kernel of the reference search.
WARM_UP = {"band": [166.5, 166.52], "fdot": {"min": -1e-9, "max": 0}, "t_drift": "4 d", "follow_up": 1000}
#: The seeds of the noise alone, and of the noise that has stars.
NOISE_SEED, STARS_SEED = 1, 2


class Outcome(NamedTuple):
    """What a run took and found."""

    seconds: float
    """The processor time of the command and all its jobs."""
    stages: dict[str, float]
    found: np.ndarray
    """Whether each star survives."""
    others: int
    """The survivors that follow no star."""


@dataclass(frozen=True)
class Reference:
    """Makes its data and its runs in a folder."""

    segments: Path
    folder: Path
    cores: str

    def _data(self, depth: float | None) -> dict[str, Any]:
        """Return a config's `data`: noise, with 200 of LALSuite's stars if they are given a depth."""
        own = self.folder / f"sfts-{depth or 'noise'}"
        if not own.exists():
            stars = REFERENCE.signals_alone(self.segments, self.folder) / np.float32(depth) if depth else 0.0
            REFERENCE.write_data(self.segments, own, STARS_SEED if depth else NOISE_SEED, stars)
        return {"sfts": str(own.resolve() / "*.sft")}

    def _config(self, keys: dict[str, Any], depth: float | None = None) -> Path:
        path = self.folder / "config.yaml"
        search = REFERENCE.search | {"vetoes": "all"} | keys
        path.write_text(yaml.safe_dump({"seed": 1, "data": self._data(depth), "searches": {"s": search}}))
        return path

    def plan(self, source: Path, budget: float) -> dict[str, Any] | None:
        """Return the plan of the search that a budget (s) buys, or None if it buys none."""
        words = [*cwtrack_from(source), "plan", str(self._config({"budget": f"{budget} s"})), "--json"]
        planned = subprocess.run(words, capture_output=True, text=True)
        if "the cheapest search takes" in planned.stderr:
            return None
        planned.check_returncode()
        return json.loads(planned.stdout)["searches"]["s"]

    def least_budget(self, source: Path, depth: float) -> int:
        """Return the least budget (s) whose plan reaches a depth."""

        def reaches(budget: int) -> bool:
            plan = self.plan(source, budget)
            return plan is not None and plan["depth"] >= depth

        return BUDGETS[bisect_left(BUDGETS, True, key=reaches)]

    def warm_up(self, source: Path) -> None:
        """Compile the kernels, and the bytecode as pip does, so that no timed run does either."""
        compileall.compile_dir(source, quiet=1)
        self.run(source, WARM_UP | {"tracker": "frequency-fdot", "threshold": {"realisations": 300}}, 30.0)

    def run(self, source: Path, keys: dict[str, Any], depth: float | None = None) -> Outcome:
        """Run the reference search with some further keys, from nothing."""
        out = self.folder / "results"
        shutil.rmtree(out, ignore_errors=True)
        words = ["run", self._config(keys, depth), "--out", out, "--", "--cores", self.cores]
        seconds = timed([*cwtrack_from(source), *words]).processor
        stages = {own.name: logged_seconds(out, own.name) for own in (out / "logs").iterdir() if own.is_dir()}

        candidates = pd.read_csv(out / "s" / "candidates.csv")
        survivors = candidates[candidates.vetoed_by.isna()].reset_index()
        midpoints = xr.open_zarr(out / "s" / "tracks.zarr").time.values
        t_drift = midpoints[1] - midpoints[0]
        grid = SimpleNamespace(midpoints=midpoints, start=midpoints[0] - t_drift / 2, spacing=0.5 / t_drift)
        found = matched(REFERENCE.stars(), survivors, grid) >= 0 if depth else np.zeros(0, bool)
        return Outcome(seconds, stages, found, len(survivors) - int(found.sum()))
