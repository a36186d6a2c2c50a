"""A whole search as users make it: Cas A and Vela Jr over 20-60 Hz, under one budget, killed once and resumed.

The data are SFT files on O3a's times and noise curves. Their noise is untidy, and has O1's listed lines as well as
unlisted ones. They hide 40 stars of any orientation, half of them restless, at 1.15 times the planned limit.
"""

import argparse
import json
import math
import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from common import command, share_found, show, stage_costs

import cwtrack
from cwtrack.data import sources
from cwtrack.data.simulate import spin_of
from cwtrack.inputs.line_lists import read_lines
from cwtrack.inputs.noise_curves import read_noise_curve

TARGETS = {"cas-a": "Cas A", "vela-jr": "Vela Jr"}
BAND = (20, 60)
DETECTORS = ("H1", "L1")
_STARS_A_TARGET = 20
_LOUDER = 1.15
#: The SFTs are written in files between these frequencies (Hz).
_FILE_EDGES = (19.5, 25, 30, 35, 40, 45, 50, 55, 60.5)
_T_SFT = 1800
#: A listed line has between so many times the noise's power in an SFT bin, evenly in the logarithm.
_LINE_POWERS = (0.03, 100.0)
#: A survivor is a star's if it is within so many hertz of it in this share of its segments. Those are the daily
#: sidebands, and some bins more.
_NEAR = 7e-5
_FOLLOWED_SHARE = 0.2
#: The run is killed after this share of its planned time, and its disk is read so often (s).
_KILLED_AT = 0.25
_POLL = 10.0


def _files(shared: Path, pattern: str) -> dict[str, str]:
    return {name: str(next(shared.resolve().glob(pattern.format(name)))) for name in DETECTORS}


def _config(data: dict[str, Any], options: argparse.Namespace) -> dict[str, Any]:
    search = {
        "band": list(BAND),
        "band_bounds": "start",
        "stars": "restless",
        "threshold": {"per": "search"},
        "vetoes": "all",
        "upper_limits": {"injections": 100, "subbands": 3},
    }
    return {
        "seed": options.seed,
        "budget": options.budget,
        "data": data | {"lines": _files(options.shared, "lines/O1*_{}_*")},
        "searches": {name: {"target": target} | search for name, target in TARGETS.items()},
    }


def _planned(config: dict[str, Any], path: Path, profile: Path) -> dict[str, Any]:
    path.write_text(yaml.safe_dump(config, sort_keys=False))
    return json.loads(command("plan", path, "--json", "--profile", profile)[0])


def _listed_lines(shared: Path, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Return a tone somewhere in each of the lists' lines."""
    lines = []
    for detector, path in _files(shared, "lines/O1*_{}_*").items():
        curve = read_noise_curve(_files(shared, "asd/O3-{}-*")[detector], "asd")
        for line in read_lines(path):
            if _FILE_EDGES[0] < line.f_min < _FILE_EDGES[-1]:
                frequency = (line.f_min + line.f_max) / 2 + (line.f_max - line.f_min) * rng.uniform(
                    -0.25, 0.25
                )
                power = math.exp(rng.uniform(*np.log(_LINE_POWERS)))
                asd = np.interp(frequency, curve.frequencies, curve.levels)
                amplitude = float(asd * math.sqrt(2 * power / _T_SFT))
                lines.append({"frequency": frequency, "amplitude": amplitude, "detectors": [detector]})
    return lines


def _stars(plan: dict[str, Any], rng: np.random.Generator) -> list[dict[str, Any]]:
    """Return stars that start anywhere in the band, with any spin-down and braking that the age allows."""
    stars = []
    for name, target in TARGETS.items():
        search = plan["searches"][name]
        age = search["target"]["age"]
        for number in range(_STARS_A_TARGET):
            frequency = rng.uniform(*BAND)
            fdot = -rng.uniform(frequency / (6 * age), frequency / age)
            index = rng.uniform(2, 7)
            limit = float(np.interp(frequency, search["curve"]["frequency"], search["curve"]["h0"]))
            stars.append(
                {
                    "target": target,
                    "h0": _LOUDER * limit,
                    "cosi": rng.uniform(-1, 1),
                    "psi": rng.uniform(0, math.tau),
                    "phi0": rng.uniform(0, math.tau),
                    "frequency": frequency,
                    "fdot": fdot,
                    "fddot": index * fdot**2 / frequency,
                    "fdddot": index * (2 * index - 1) * fdot**3 / frequency**2,
                    "stars": "restless" if number % 2 else "steady",
                }
            )
    return stars


def _write_band(source: Path, folder: Path, band: tuple[float, float]) -> None:
    config = cwtrack.load_config(source)
    cwtrack.write_sfts(config.data, config.seed, band, folder)


def _make_data(options: argparse.Namespace, profile: Path) -> Path:
    """Write the SFT files, unless they are there, and return the config of their simulation."""
    source = options.out / "simulation.yaml"
    if (options.out / "sfts").exists():
        return source
    simulate = {
        "segments": _files(options.shared, "segments/o3a_{}_*"),
        "asd": _files(options.shared, "asd/O3-{}-*"),
    }
    plan = _planned(_config({"simulate": simulate}, options), source, profile)
    rng = np.random.default_rng(options.seed)
    simulate |= {"untidy": True, "lines": _listed_lines(options.shared, rng), "signals": _stars(plan, rng)}
    source.write_text(yaml.safe_dump(_config({"simulate": simulate}, options), sort_keys=False))
    with ProcessPoolExecutor() as pool:
        list(pool.map(partial(_write_band, source, options.out / "unfinished"), pairwise(_FILE_EDGES)))
    (options.out / "unfinished").rename(options.out / "sfts")
    return source


def _disk(folder: Path) -> int:
    """Return the bytes in a folder, while a run is adding to it and deleting from it."""
    total = 0
    with suppress(FileNotFoundError):
        for path in folder.rglob("*"):
            with suppress(FileNotFoundError):
                total += path.stat().st_size
    return total


def _run(words: list[object], results: Path, kill_after: float) -> tuple[float, int]:
    """Run a command, and kill it after so many seconds. Return its time (s) and the most disk that it took."""
    start = time.monotonic()
    process = subprocess.Popen(list(map(str, words)), stdout=sys.stderr)
    peak = 0
    while process.poll() is None:
        peak = max(peak, _disk(results))
        if time.monotonic() - start > kill_after:
            process.kill()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL)
    if process.returncode > 0:
        raise SystemExit("The run failed.")
    return time.monotonic() - start, peak


def _outcome(name: str, source: Path, results: Path) -> tuple[dict[str, Any], pd.DataFrame]:
    """Return a search's row, and its stars with what became of each."""
    config = cwtrack.load_config(source)
    result = cwtrack.open_result(results)[name]
    tracks = result.candidate_tracks
    times = tracks.time.broadcast_like(tracks.frequency).transpose("candidate", "segment").values
    span = sources.survey(config.data, config.seed).span
    survives = (result.candidates.vetoed_by == "").to_numpy()
    limits = result.upper_limits
    has_star = np.zeros(len(limits), bool)
    is_a_stars = np.zeros(len(survives), bool)
    stars = []
    for number, signal in enumerate(config.data.simulate.signals):
        if signal.target.name != TARGETS[name]:
            continue
        spin = spin_of(signal, number, config.seed, span)
        apart = np.abs(tracks.frequency.values - spin.frequency_at(np.nan_to_num(times - span[0])))
        follows = (apart < _NEAR).sum(axis=1) > _FOLLOWED_SHARE * np.isfinite(times).sum(axis=1)
        is_a_stars |= follows
        end = spin.frequency_at(span[1] - span[0])
        has_star |= ((limits.f_min <= end) & (end < limits.f_max)).to_numpy()
        stars.append(
            {
                "Search": name,
                "Start (Hz)": round(signal.frequency, 3),
                "cos iota": round(signal.cosi, 2),
                "Kind": signal.stars.name,
                "Survivors": int((follows & survives).sum()),
                "Vetoed by": "; ".join(result.candidates.vetoed_by[follows & ~survives]),
            }
        )
    table = pd.DataFrame(stars)
    return {
        "Search": name,
        "Parts": len(result.summary.get("parts", [name])),
        "Stars that survive": share_found((table["Survivors"] > 0).to_numpy()),
        "Twice": int((table["Survivors"] > 1).sum()),
        "False survivors": int((survives & ~is_a_stars).sum()),
        "Vetoed": int((~survives).sum()),
        "Limits without a star": f"{limits.h0[~has_star].count()} of {(~has_star).sum()}",
    }, table


def main(options: argparse.Namespace) -> None:
    options.out.mkdir(parents=True, exist_ok=True)
    profile = options.out / "profile.yaml"
    laptop = yaml.safe_load(
        (Path(__file__).parent.parent / "profiles" / "laptop" / "config.yaml").read_text()
    )
    profile.write_text(yaml.safe_dump(laptop | {"config": [f"scratch_gb={options.scratch_gb}"]}))
    source = _make_data(options, profile)

    config, results = options.out / "config.yaml", options.out / "results"
    plan = _planned(_config({"sfts": "sfts/*.sft"}, options), config, profile)
    machine = plan["machine"]
    if not options.resume:
        shutil.rmtree(results, ignore_errors=True)
    words = [sys.executable, "-m", "cwtrack", "run", config, "--out", results, "--profile", profile]
    killed = _run(words, results, _KILLED_AT * machine["wall_time"])
    resumed = _run(words, results, math.inf)

    costs = stage_costs(results, plan)
    show("Processor time, beside the cost model's", costs)
    rows = [
        ("Processor time of the finished jobs (s)", machine["processor_time"], float(costs[-1]["Time (s)"])),
        (
            f"Time on {machine['cores']} cores, with the kill (s)",
            machine["wall_time"],
            killed[0] + resumed[0],
        ),
        ("Disk (MB)", plan["total"]["disk"] / 1e6, max(killed[1], resumed[1]) / 1e6),
    ]
    show(
        f"Planned for this machine, whose slowness is {machine['slowness']:.2f}, and measured",
        [
            {
                "": what,
                "Planned": f"{planned:.0f}",
                "Measured": f"{found:.0f}",
                "Ratio": f"{found / planned:.2f}",
            }
            for what, planned, found in rows
        ],
    )
    outcomes, tables = zip(*(_outcome(name, source, results) for name in TARGETS), strict=True)
    show("The searches", list(outcomes))
    stars = pd.concat(tables)
    show("Stars that do not survive once", stars[stars["Survivors"] != 1].to_dict("records"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="folder with segments/, asd/ and lines/")
    parser.add_argument("--out", type=Path, default=Path("results/rehearsal"))
    parser.add_argument("--budget", default="2 h")
    parser.add_argument("--scratch-gb", type=float, default=20)
    parser.add_argument("--seed", type=int, default=2, help="of the noise, the lines and the stars")
    parser.add_argument("--resume", action="store_true", help="keep what an earlier call computed")
    main(parser.parse_args())
