"""Faint stars that fall across the seam between two parts, beside the same stars in the middle of each part.

The stars have one signal-to-noise ratio, at which some are lost, so that a loss at the seam would show. Each of several
data sets holds a few of them, since many would cross each other.
"""

import argparse
import logging
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from common import CAS_A, share_found, show

import cwtrack
from cwtrack.config import parse_config
from cwtrack.planning import resolve
from cwtrack.run.work.direct import run_here

DAY = 86_400
DURATION = 12 * DAY
FASTEST = -2e-8
#: The segments of the lower and the upper part. Their last ones have their middles 0.4 d apart.
T_DRIFTS = (0.875 * DAY, 0.5 * DAY)
#: The frequencies (Hz) that stars cross: the seam, and an ordinary edge between sub-bands in each part.
PLACES = {"The seam": 15.0, "Within the lower part": 14.0, "Within the upper part": 16.0}
#: Half of the stars cross at any time, and half so near the end (s) that the two parts may both hold them, or neither.
_LAST = 1.0 * DAY
#: A candidate is a star's if it is within so many hertz of it, as a median over its segments.
_NEAR = 1e-4


def _with_given_segments(divisions: Any, budget: float, goal: str) -> list[Any]:
    """Stand in for the budget's choice, which would give such cheap parts the same segments."""
    changes = [{"tracker": "frequency-fdot", "t_drift": t_drift} for t_drift in T_DRIFTS]
    pairs = zip(divisions[0], changes, strict=True)
    return [chooser.resolved(chooser.search.model_copy(update=change)) for chooser, change in pairs]


def _candidates_of_each(seed: int, options: argparse.Namespace) -> np.ndarray:
    """Return the number of candidates (place, star) that follow the stars of one data set."""
    rng = np.random.default_rng(seed)
    fdots = rng.uniform(FASTEST, 0.1 * FASTEST, options.stars)
    crossings = DURATION - rng.uniform(0, np.resize([DURATION, _LAST], options.stars))
    signals = [
        {"h0": options.h0, "cosi": 1.0, "frequency": float(place - fdot * crossing), "fdot": float(fdot)}
        for place in PLACES.values()
        for fdot, crossing in zip(fdots, crossings, strict=True)
    ]
    search = {"target": CAS_A, "band": [12, 18], "fdot": {"min": FASTEST, "max": 0}, "budget": "1 h"}
    config = {
        "seed": seed,
        "data": {"simulate": {"duration": DURATION, "asd": 4e-24, "signals": signals}},
        "searches": {"s": search | {"follow_up": 300, "threshold": {"realisations": 200}}},
    }
    with tempfile.TemporaryDirectory() as name, mock.patch.object(resolve, "bought", _with_given_segments):
        run_here(parse_config(config, name), Path(name))
        result = cwtrack.open_result(name)["s"]
        tracks = result.candidate_tracks
    times = tracks.time.values - result.summary["grid"]["start"]
    truth = np.array([each["frequency"] + each["fdot"] * times for each in signals])
    follows = np.nanmedian(np.abs(tracks.frequency.values - truth), axis=2) < _NEAR
    return follows.sum(axis=1).reshape(len(PLACES), -1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=6)
    parser.add_argument("--stars", type=int, default=20, help="at each place, in each set")
    parser.add_argument("--h0", type=float, default=4.2e-26)
    asked = parser.parse_args()
    logging.getLogger("cwtrack").setLevel(logging.ERROR)
    counts = np.hstack([_candidates_of_each(seed, asked) for seed in range(asked.sets)])
    rows = [
        {"Stars cross": place, "Found": share_found(found > 0), "Twice": int((found > 1).sum())}
        for place, found in zip(PLACES, counts, strict=True)
    ]
    show("Stars that cross a seam, and others", rows)
