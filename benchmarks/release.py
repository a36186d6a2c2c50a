"""This cwtrack beside another commit of it, in one run.

`deep` plans the reference search with each of that commit's budgets. This cwtrack gets the least budget that plans as
deep. Both then search the same 200 of LALSuite's stars at that depth, and with --noise also noise alone. A time is
the mean of the --turns, in which the two commits alternate, since a shared machine's speed changes by the minute.

`ordinary` times a further hertz of the paper's old star, and the thresholds of its old and its young star.
"""

import argparse
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from reference import Outcome, Reference
from timing import OLD_STAR, SOURCE, checked_out, cwtrack_from, logged_seconds, paper_sfts, show, timed

LOW, NARROW, WIDE = 150, 2, 12
TURNS = 3
REALISATIONS = 400


def _mean(turns: list[Outcome]) -> Outcome:
    """Return the outcome of some runs of one search, with their mean times."""
    stages = {name: float(np.mean([turn.stages[name] for turn in turns])) for name in turns[0].stages}
    return turns[0]._replace(seconds=float(np.mean([turn.seconds for turn in turns])), stages=stages)


def deep(options: argparse.Namespace, peer: Path, folder: Path) -> None:
    """Print the time and the stars of each depth, and where the time goes."""
    reference = Reference(options.segments, options.keep or folder, options.cores)
    reference.folder.mkdir(parents=True, exist_ok=True)
    names = {peer: options.against, SOURCE: "this"}
    for source in names:
        reference.warm_up(source)
    for minutes in options.budgets:
        depth = reference.plan(peer, 60 * minutes)["depth"]
        budgets = {peer: 60 * minutes, SOURCE: reference.least_budget(SOURCE, depth)}
        for stars in [round(depth), *[None] * (minutes in options.noise)]:
            rows, stages = [], []
            turns = [
                {source: reference.run(source, {"budget": f"{budgets[source]} s"}, stars) for source in names}
                for _ in range(options.turns)
            ]
            outcomes = {source: _mean([turn[source] for turn in turns]) for source in names}
            for source, own in outcomes.items():
                plan = reference.plan(source, budgets[source])
                choice = budgets[source], plan["segments"], plan["follow_up"]["candidates"], plan["depth"]
                only = np.count_nonzero(own.found & ~outcomes[peer if source == SOURCE else SOURCE].found)
                ratio = own.seconds / outcomes[peer].seconds
                rows.append(
                    (names[source], *choice, own.found.sum(), only, own.others, round(own.seconds), ratio)
                )
                stages.append(
                    (names[source], ", ".join(f"{k} {t:.0f}" for k, t in sorted(own.stages.items())))
                )
            title = f"Stars at depth {stars}" if stars else "Noise alone"
            planned = "Budget (s)", "Segments", "Leads", "Planned depth"
            show(rows, title, *planned, "Found", "By it alone", "Other survivors", "Time (s)", "Ratio")
            show(stages, title, "Stages (s)")
            times = [(names[source], *(round(turn[source].seconds) for turn in turns)) for source in names]
            show(times, title, *(f"Turn {n + 1} (s)" for n in range(options.turns)))


def _run(source: Path, folder: Path, sfts: str, search: dict[str, Any]) -> float:
    """Return the processor time of a run in a folder, on one core."""
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump({"data": {"sfts": sfts}, "searches": {"s": search}}))
    words = ["run", folder / "config.yaml", "--out", folder, "--", "--cores", 1]
    return timed([*cwtrack_from(source), *words]).processor


def _ordinary_times(source: Path, out: Path, sfts: dict[int, str]) -> list[float]:
    """Return the times of the narrow and the wide search, and of the two thresholds' jobs."""
    times = []
    for hertz, files in sfts.items():
        times.append(_run(source, out, files, OLD_STAR | {"band": [LOW, LOW + hertz]}))
        shutil.rmtree(out)
    for star in ({}, {"t_drift": "1 h", "statistic": "marginal"}):
        _run(source, out, sfts[NARROW], OLD_STAR | star | {"threshold": {"realisations": REALISATIONS}})
        times.append(logged_seconds(out, "threshold"))
        shutil.rmtree(out)
    return times


def ordinary(options: argparse.Namespace, peer: Path, folder: Path) -> None:
    """Print the least times of some turns, which leaves out the one that compiles."""
    sfts = {hertz: paper_sfts(folder / f"sfts{hertz}", LOW, LOW + hertz) for hertz in (NARROW, WIDE)}
    turns = [
        [_ordinary_times(source, folder / "out", sfts) for source in (SOURCE, peer)] for _ in range(TURNS)
    ]
    narrow, wide, old_star, young_star = np.min(turns, axis=0).T
    parts = {
        "A further hertz": (wide - narrow) / (WIDE - NARROW),
        "The old star's threshold": old_star,
        "The young star's threshold": young_star,
    }
    rows = [(name, own, other, own / other) for name, (own, other) in parts.items()]
    show(rows, "Processor time (s)", "This", options.against, "Ratio")


def main() -> None:
    parts = {part.__name__: part for part in (deep, ordinary)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("against", metavar="COMMIT")
    parser.add_argument("segments", type=Path, nargs="?", help="folder with O3a's segment lists, for `deep`")
    parser.add_argument("--budgets", type=int, nargs="+", default=[4, 25], metavar="MINUTES")
    parser.add_argument("--noise", type=int, nargs="*", default=[4], metavar="MINUTES", help="some of those")
    parser.add_argument("--turns", type=int, default=1, help="of each search, for `deep`")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="where the SFTs are kept between calls")
    parser.add_argument("--cores", default="all")
    options = parser.parse_args()
    if options.part == "deep" and not options.segments:
        parser.error("`deep` needs the folder with o3a_H1_times.dat and o3a_L1_times.dat")
    with tempfile.TemporaryDirectory() as name:
        parts[options.part](options, checked_out(options.against, Path(name, "peer")), Path(name))


if __name__ == "__main__":
    main()
