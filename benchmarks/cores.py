"""The reference search of noise within a budget, on one core and on two."""

import argparse
import sys
from pathlib import Path

import yaml
from timing import show, timed
from weave import SEARCH, config_of


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("segments", type=Path, help="folder with o3a_H1_times.dat and o3a_L1_times.dat")
    parser.add_argument("--budget", default="4 min")
    parser.add_argument("--out", type=Path, default=Path("results/cores"), help="a new folder")
    options = parser.parse_args()
    options.out.mkdir(parents=True)
    source, times = options.out / "config.yaml", {}
    source.write_text(yaml.safe_dump(config_of(options.segments, SEARCH | {"budget": options.budget})))
    for cores in (1, 2):
        words = ["run", source, "--out", options.out / str(cores), "--", "--cores", cores]
        times[cores] = timed([sys.executable, "-m", "cwtrack", *words])
    rows = [(cores, *own, times[1].wall / own.wall, own.processor / own.wall) for cores, own in times.items()]
    show(rows, "Cores", "Processor time (s)", "Clock (s)", "Gain", "Cores kept busy")


if __name__ == "__main__":
    main()
