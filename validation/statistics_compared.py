"""Compare the statistics on the same injections: h0_eff at 95% detection and 1% false alarm in 1 Hz."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from common import CAS_A, PAPER_DATA, o3a, run, sensitivity, show, table
from matplotlib.figure import Figure

from cwtrack.config import parse_config
from cwtrack.data import sources
from cwtrack.lalsuite.fake_data import write_sft_file

STATISTICS = ("score", "log-likelihood", "marginal")
OLD, YOUNG = {"t_drift": "50 h"}, {"t_drift": "1 h"}
WANDER = {"transitions": "spin-down+wander"}
#: The search, the injections, and about where the paper's statistics and the marginal one reach 95% (1e-26).
SCENARIOS = {
    "old star": (OLD, {}, 2.4, 2.3),
    "old star, timing noise": (OLD | WANDER, {"timing_noise": True}, 2.6, 2.5),
    "old star, one glitch": (OLD, {"glitch": 3e-5}, 2.7, 2.6),
    "young star": (YOUNG, {}, 10.2, 4.6),
    "young star, timing noise": (YOUNG | WANDER, {"timing_noise": True}, 9.1, 6.1),
    "young star, one glitch": (YOUNG, {"glitch": 3e-3}, 11.0, 5.4),
    "young star, O3a": (YOUNG, {}, 14.0, 5.6),
}
#: The default search does not allow for timing noise. It is tried on such stars too, at these strains.
UNSUITED, UNSUITED_STRAINS = "young star, timing noise", [4.75e-26, 5.5e-26, 6.25e-26, 7e-26]


def changing_noise(segments: Path, folder: Path) -> None:
    """Write SFTs on O3a's times whose noise changes from day to day, by 30% rms in amplitude."""
    data = parse_config(
        {"data": {"simulate": o3a(segments)}, "searches": {"s": YOUNG | {"target": CAS_A, "band": [1, 2]}}},
        folder,
    ).data
    inventory, bins = sources.survey(data, 3), (150 * 1800 + 1500, 152 * 1800 + 300)
    sfts = np.empty((len(inventory.start), bins[1] - bins[0]), np.complex64)
    sources.read(data, 3, inventory, 0, len(sfts), [bins], [sfts])
    rng = np.random.default_rng(3)
    for name, rows, start in inventory.by_detector(0, len(sfts)):
        day = ((start - start[0]) // 86_400).astype(int)
        gain = rng.lognormal(0, 0.3, day.max() + 1).astype(np.float32)[day]
        write_sft_file(folder / f"{name}.sft", name, start, 1800.0, bins[0], sfts[rows] * gain[:, None])


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "segments", type=Path, nargs="?", help="folder with o3a_H1_times.dat and o3a_L1_times.dat"
    )
    parser.add_argument("--out", type=Path, default=Path("results") / "statistics")
    parser.add_argument("--cores", default="all")
    parser.add_argument(
        "--scenario", action="append", choices=SCENARIOS, help="run only this; may be repeated"
    )
    parser.add_argument("--injections", type=int, help="at each strain; 400 for the old star, else 200")
    parser.add_argument("--realisations", type=int, help="noise runs; 4000 for the old star, else 1000")
    chosen = parser.parse_args()
    chosen.scenario = [name for name in SCENARIOS if name in (chosen.scenario or SCENARIOS)]
    if not chosen.segments and any(name.endswith("O3a") for name in chosen.scenario):
        parser.error("the O3a scenario needs the folder of segment lists")
    return chosen


def searches_of(scenario: str, chosen: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """Return a scenario's searches, by their statistics."""
    search, signals, papers, marginal = SCENARIOS[scenario]
    close = scenario.startswith("old")  # Here the statistics differ by a few per cent.
    roc = signals | {"injections": chosen.injections or (400 if close else 200)}
    shared = {"target": CAS_A, "band": [151, 152]}
    shared["threshold"] = {"realisations": chosen.realisations or (4000 if close else 1000)}
    searches = {}
    for statistic in STATISTICS:
        strains = (
            (marginal if statistic == "marginal" else papers) * np.array([0.76, 0.87, 0.98, 1.12]) * 1e-26
        )
        searches[statistic] = (
            search | shared | {"statistic": statistic, "roc": roc | {"h0_eff": strains.tolist()}}
        )
    if scenario == UNSUITED:
        searches["default"] = YOUNG | shared | {"roc": roc | {"h0_eff": UNSUITED_STRAINS}}
    return searches


def name_of(scenario: str, search: str) -> str:
    return f"{scenario} {search}".replace(",", "")


def plot(found: dict[tuple[str, str], tuple[float, float]], scenarios: list[str], path: Path) -> None:
    """Draw each (scenario, statistic)'s sensitivity and its error."""
    figure = Figure(figsize=(6.5, 3.4), layout="constrained")
    axes = figure.subplots()
    for n, statistic in enumerate(STATISTICS):
        values, errors = np.transpose([found[scenario, statistic] for scenario in scenarios])
        axes.errorbar(
            values,
            np.arange(len(values)) + 0.2 * (n - 1),
            xerr=errors,
            fmt="o",
            markersize=4,
            label=statistic,
        )
    axes.set_yticks(range(len(scenarios)), list(scenarios))
    axes.set(xlabel="h0_eff at 95% detection / 1e-26", xlim=(0, None), ylim=(len(scenarios) - 0.5, -0.5))
    axes.legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    chosen = arguments()
    sfts, found = chosen.out.resolve() / "sfts", {}
    for label, data in {"paper": {"simulate": PAPER_DATA}, "o3a": {"sfts": str(sfts)}}.items():
        own = [scenario for scenario in chosen.scenario if scenario.endswith("O3a") == (label == "o3a")]
        if not own:
            continue
        if label == "o3a" and not sfts.exists():
            sfts.mkdir(parents=True)
            changing_noise(chosen.segments, sfts)
        searches = {name_of(s, k): search for s in own for k, search in searches_of(s, chosen).items()}
        run({"seed": 3, "data": data, "searches": searches}, chosen.out / label, chosen.cores)
        found |= {(s, k): sensitivity(chosen.out / label, name_of(s, k)) for s in own for k in STATISTICS}
    rows = [
        {"Scenario": s} | {k: "{:.2f} ± {:.2f}".format(*found[s, k]) for k in STATISTICS}
        for s in chosen.scenario
    ]
    show("h0_eff at 95% detection (1e-26)", rows)
    plot(found, chosen.scenario, chosen.out / "statistics.png")
    if UNSUITED in chosen.scenario:
        each = table(chosen.out / "paper", name_of(UNSUITED, "default"), "injections").groupby("h0_eff")
        rows = [{"h0_eff": f"{h:.3g}", "Found": f"{own['detected'].sum()} of {len(own)}"} for h, own in each]
        show(f"The default search of the {UNSUITED}", rows)


if __name__ == "__main__":
    main()
