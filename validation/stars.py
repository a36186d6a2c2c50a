"""Limits of the whole chain for stars that glitch or lie off the target, against fresh signals at those limits.

Each case is searched in noise, for the limits of two sub-bands, of which one is measured and the other scaled. Then 200
signals of their mean strain are added to other noise, and searched for in the same way. Their positions are
barycentred by LALSuite; their glitches are drawn from cwtrack's model. The restless search also measures its depth
for steady stars.
"""

import argparse
import math
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import plan_of, run, share_found, show, stage_costs, table
from reference_data import ASD, SIGNAL_SEED, Remnant

from cwtrack.config import parse_config
from cwtrack.data.simulate import spin_of
from cwtrack.follow_up.timeline import moved
from cwtrack.run.work.context import Context
from cwtrack.stars import displaced
from cwtrack.targets import lookup

#: A survivor is a star's if it is within its daily sidebands, and so many bins more, in this share of the segments.
_STRAY_BINS = 10
_FOLLOWED_SHARE = 0.2
_LIMITS = {"injections": 200, "subbands": 1}
#: A search for restless stars, whose injections are steady.
_AT_REST = {"glitches_a_year": 0, "timing_noise": 0}


@dataclass(frozen=True)
class Case(Remnant):
    """A remnant whose stars fill its error circle, and are of some kind."""

    kind: str = "steady"
    budget: str = "2 min"

    @property
    def search(self) -> dict[str, Any]:
        return super().search | {"stars": self.kind, "vetoes": "all", "subband": 0.5, "budget": self.budget}

    def offsets(self) -> np.ndarray:
        """Return each star's offsets (rad) to the east and the north."""
        rng = np.random.default_rng(26)
        distance = lookup(self.target).position_error * np.sqrt(rng.random(self.signals))
        angle = rng.uniform(0, math.tau, self.signals)
        return np.column_stack([distance * np.cos(angle), distance * np.sin(angle)])

    def simulated_signals(self) -> list[dict[str, Any]]:
        target = lookup(self.target)
        signals = super().simulated_signals()
        for signal, offset in zip(signals, self.offsets(), strict=True):
            ra, dec = moved((target.ra, target.dec), *offset)
            signal |= {"ra": f"{ra!r} rad", "dec": f"{dec!r} rad", "stars": self.kind}
        return signals

    def true_tracks(self, context: Context) -> np.ndarray:
        """Return the bins (star, segment) in which the stars seem to be, seen from the target."""
        method = context.method("s")
        grid = method.grid
        data = {"simulate": {"duration": "1 d", "asd": ASD, "signals": self.simulated_signals()}}
        search = self.search | {"budget": None, "t_drift": "1 d", "tracker": "frequency-fdot"}
        config = parse_config({"data": data, "searches": {"s": search}}, Path.cwd())
        tracks = []
        for n, (signal, offset) in enumerate(zip(config.data.simulate.signals, self.offsets(), strict=True)):
            spin = spin_of(signal, n, SIGNAL_SEED, context.inventory.span)
            tracks.append(grid.track_of(displaced(spin, method.sky, *offset, (grid.start, grid.duration))))
        return np.array(tracks)


CASES = {
    "steady": Case("Cas A", 300, (166, 167), 200),
    "restless": Case("Cas A", 300, (166, 167), 200, kind="restless", budget="150 s"),
    "circle": Case("DA 530", 5000, (166, 167), 200, budget="4 min"),
    "sn-1987a": Case("SN 1987A", 32, (166, 167), 200),
}


def _search(
    case: Case, folder: Path, options: argparse.Namespace, seed: int, signals: Any = 0.0, **more: Any
) -> None:
    data = {"sfts": str(folder.resolve() / "sfts" / "*.sft")}
    if not (folder / "sfts").exists():
        case.write_data(options.segments, folder / "sfts", seed, signals)
    search = case.search | more
    run({"seed": 1, "data": data, "searches": {"s": search}}, folder, options.cores)
    show(f"Processor time of {folder.name}", stage_costs(folder, plan_of(folder)))


def _depths(limits: pd.DataFrame) -> str:
    return "; ".join(
        f"{ASD / row.h0:.1f} ± {ASD * row.h0_error / row.h0**2:.1f} ({row.method})"
        for row in limits.itertuples()
    )


def _row(name: str, options: argparse.Namespace) -> dict[str, Any]:
    case = CASES[name]
    noise, added = options.out / f"{name}-noise", options.out / f"{name}-signals"
    # The limit's injections would take from the budget, so the search is chosen without them.
    _search(case, noise, options, 1)
    plan = plan_of(noise)["searches"]["s"]
    same = {"budget": None, "tracker": plan["tracker"], "t_drift": f"{plan['t_drift']} s"}
    same["follow_up"] = plan["follow_up"]["candidates"]
    _search(case, noise, options, 1, upper_limits=_LIMITS, **same)
    limits = table(noise, "s", "upper_limits")
    row = {
        "Case": name,
        "Budget": case.budget,
        "Segments": plan["segments"],
        "Sky points": plan["sky_points"],
    }
    row |= {"Planned depth": f"{plan['depth']:.1f}", "Depths of the limits": _depths(limits)}
    if case.kind == "restless":
        _search(case, noise, options, 1, upper_limits=_LIMITS, stars=_AT_REST, **same)
        row["For steady stars"] = _depths(table(noise, "s", "upper_limits"))
    show("The limits", [row])
    if limits.h0.isna().any():
        return row

    signals = case.signals_alone(options.segments, options.out) * np.float32(limits.h0.mean() / ASD)
    # A limit is for one star among noise's tracks. So many stars would take each other's places in the follow-up. They
    # get places of their own, and each must instead beat the weakest track that was followed in noise.
    places = same["follow_up"] + round(case.signals / case.search["subband"])
    _search(case, added, options, 2, signals, **same | {"follow_up": places})
    context = Context(added)
    method = context.method("s")
    candidates = table(added, "s", "candidates")
    cuts = table(noise, "s", "subbands").set_index("f_min").weakest_followed
    survives = (
        candidates.vetoed_by.isna().to_numpy()
        & (candidates.statistic >= candidates.f_min.map(cuts)).to_numpy()
    )
    bins = xr.open_zarr(added / "s" / "candidates.zarr").frequency.values[survives] / method.grid.spacing
    truth = case.true_tracks(context)
    follows = (np.abs(bins - truth[:, None]) < method.peak_width + _STRAY_BINS).mean(axis=2) > _FOLLOWED_SHARE
    is_upper = truth[:, -1] >= method.grid.subband_bins(1)[0]
    for folder in (noise, added):
        shutil.rmtree(folder / "sfts")
    return row | {
        "Found at the limit": share_found(follows.any(axis=1)),
        "By sub-band": "; ".join(
            f"{follows[own].any(axis=1).sum()} of {own.sum()}" for own in (~is_upper, is_upper)
        ),
        "Twice": int((follows.sum(axis=1) > 1).sum()),
        "With a glitch": int((candidates.glitches[survives] > 0).sum()),
        "Other survivors": int((~follows.any(axis=0)).sum()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("segments", type=Path, help="folder with o3a_H1_times.dat and o3a_L1_times.dat")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--out", type=Path, default=Path("results/stars"))
    parser.add_argument("--cores", default="all")
    asked = parser.parse_args()
    for name in asked.cases:
        show("Fresh signals at the limits", [_row(name, asked)])
