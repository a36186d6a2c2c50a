"""All stars of Cas A that start within one hertz at 900 Hz, on O3a's times: time and depth, against the plan."""

import argparse
import shutil
from pathlib import Path

from common import plan_of, run, show, stage_costs, table
from reference_data import ASD, Remnant

from cwtrack.planning.probe import measured_slowness

#: Its SFTs reach as far down as the fastest star falls from 900 Hz.
DATA = Remnant("Cas A", 330, (898, 901), signals=0)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("segments", type=Path, help="folder with o3a_H1_times.dat and o3a_L1_times.dat")
    parser.add_argument("--out", type=Path, default=Path("results/high-band"))
    parser.add_argument("--cores", default="all")
    parser.add_argument("--budget", default="7 min")
    options = parser.parse_args()
    search = {
        "target": "Cas A",
        "band": [900, 901],
        "band_bounds": "start",
        "budget": options.budget,
        "vetoes": "all",
        "upper_limits": {"injections": 100, "subbands": 1},
    }
    data = DATA.write_data(options.segments, options.out / "sfts", seed=1)
    run({"seed": 1, "data": data, "searches": {"s": search}}, options.out, options.cores)
    plan = plan_of(options.out)
    slowness = measured_slowness()  # The plan of so short a run has no probe.
    shutil.rmtree(options.out / "sfts")
    costs = stage_costs(options.out, plan)
    show("Processor time, beside the cost model's", costs)
    limits = table(options.out, "s", "upper_limits")
    row = {
        "Band (Hz)": "{:g}-{:g}".format(*plan["searches"]["s"]["band"]),
        "Segments": plan["searches"]["s"]["segments"],
        "Planned here (s)": f"{plan['total']['processor_time'] * slowness:.0f}",
        "Measured (s)": costs[-1]["Time (s)"],
        "Planned depth": f"{plan['searches']['s']['depth']:.1f}",
        "Depths of the limits": ", ".join(f"{ASD / h0:.1f}" for h0 in limits.h0),
    }
    show("The search", [row])
