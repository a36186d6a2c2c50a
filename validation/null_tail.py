"""Check p-values, and their tail, with full searches of many narrow sub-bands of independent noise."""

import argparse
import math
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from common import CAS_A, run, show, table
from noise_sfts import Kind, write_noise
from scipy import stats

SFTS, SUBBAND, LOWEST = 12, 0.02, 100
SEARCHES = {
    "1 segment": {"t_drift": "6 h", "statistic": "log-likelihood"},
    "2 segments": {"t_drift": "3 h", "statistic": "marginal"},
    "3 segments": {"t_drift": "2 h", "statistic": "log-likelihood"},
    "3 segments score": {"t_drift": "2 h", "statistic": "score"},
    "2 segments power": {"t_drift": "3 h", "statistic": "marginal", "emission": "power"},
    "2 segments fdot": {
        "t_drift": "3 h",
        "tracker": "frequency-fdot",
        "transitions": "spin-down+wander",
        "fdot": {"min": -1e-8, "max": 0, "step": 1e-8},
    },
    "12 segments": {"t_drift": "1800 s", "statistic": "log-likelihood"},
    "6 segments": {"t_drift": "1 h", "statistic": "marginal"},
}
#: Each kind of data, and the searches of it.
DATA = {
    "plain": (Kind(), list(SEARCHES)[:6]),
    "tukey": (Kind(taper=0.5), ["6 segments"]),
    "hann": (Kind(taper=1.0), ["1 segment", "12 segments"]),
    "lines": (Kind(lines=5), ["12 segments"]),
    "notches": (Kind(notches=4), ["12 segments"]),
    "hann-lines": (Kind(taper=1.0, lines=5), ["6 segments"]),
}
#: The noise runs. A fitted exponential needs many more than a known law does, to be as exact as this check.
REALISATIONS = 4000


def summary(folder: Path, name: str) -> dict[str, Any]:
    """Compare a search's p-values with uniform ones. The errors count the noise runs' own scatter too."""
    p_values = table(folder, name, "subbands")["p_value"].dropna()
    row = table(folder, name, "thresholds").iloc[len(p_values) // 2]
    size = round(1 / (1 / len(p_values) + 1 / REALISATIONS))
    found = {
        "Sub-bands": len(p_values),
        "Mean p": f"{p_values.mean():.3f}",
        "KS p": f"{stats.kstwo.sf(stats.kstest(p_values, 'uniform').statistic, size):.2f}",
    }
    errors = {0.01: 1 / math.sqrt(0.01 * REALISATIONS), 0.001: row["threshold_error"] / row["tail_scale"]}
    for level, error in errors.items():
        expected = level * len(p_values)
        spread = np.hypot(math.sqrt(expected), expected * error)
        found[f"Under {level:g}"] = f"{(p_values < level).sum()} ({expected:.0f} ± {spread:.0f})"
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results") / "null-tail")
    parser.add_argument("--cores", default="all")
    parser.add_argument("--draws", type=int, default=20_000, help="sub-bands in each search")
    parser.add_argument(
        "--data", nargs="+", choices=DATA, default=list(DATA), help="the kinds of data to run"
    )
    parser.add_argument("--search", action="append", choices=SEARCHES, help="run only this; may be repeated")
    chosen = parser.parse_args()
    band = (LOWEST, LOWEST + math.ceil(chosen.draws * SUBBAND))
    wanted = {"false_alarm": 0.001, "realisations": REALISATIONS}
    shared = {"target": CAS_A, "band": list(band), "subband": SUBBAND, "threshold": wanted}
    rows = []
    for label in chosen.data:
        (kind, names), folder, seed = DATA[label], chosen.out / label, list(DATA).index(label)
        if not (names := [name for name in names if name in (chosen.search or SEARCHES)]):
            continue
        data = write_noise(folder / "sfts", band, SFTS, kind, seed)
        run(
            {"seed": seed, "data": data, "searches": {n: shared | SEARCHES[n] for n in names}},
            folder,
            chosen.cores,
        )
        rows += [{"Data": label, "Search": name} | summary(folder, name) for name in names]
        for large in ("sfts", "work"):
            shutil.rmtree(folder / large)
    show("p-values in independent noise: found (expected)", rows)


if __name__ == "__main__":
    main()
