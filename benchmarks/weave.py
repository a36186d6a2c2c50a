"""Compare the processor time of the reference search with that of lalpulsar_Weave over the same region.

python benchmarks/weave.py SEGMENTS

The region is Cas A at 300 yr on O3a's segment lists: fdot from -f / age to 0, fddot from 0 to 5 fdot^2 / f,
and only the tracks that stay within 166-167 Hz. Weave has its published set-up: segments of 5 d, mismatches
of 0.1 (coherent) and 0.2 (semicoherent), and Resamp, here with measured FFT plans. It would take hours, so
its time is the sum of two products, each of a count and a cost.

Counts. A row is all the frequencies of one (fdot, fddot). `--simulate-search` counts the semicoherent rows,
and the coherent rows of all segments, in a wide and a narrow strip of fdot, with the whole range of fddot
there and no padding. The difference leaves out the strips' edges. Three such pairs, at Gauss-Legendre nodes,
are integrated over fdot, each with the part of the band that its tracks' fall leaves.

Costs. Patches of several bandwidths are searched with `--time-search`. The time of the coherent results is
divided among the coherent rows, less the resampling to the barycentre, which a job does only once for each
segment. That of the iteration, cache queries, sums and toplist is divided among the semicoherent rows.

Weave gets the benefit of each doubt. Its cheapest bandwidth is the one compared, and it pays nothing for its
metrics, loading SFTs, planning FFTs, resampling, the edges of its jobs, a threshold or a follow-up. cwtrack pays
for its whole command on one core, from SFT files of noise to the report, with the least budget that plans Weave's
published depth. A second run confirms that depth with 200 of LALSuite's stars.
"""

import argparse
import math
import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from reference import Reference
from timing import SOURCE, show

from cwtrack.config import parse_config
from cwtrack.config.quantities import DAY, YEAR
from cwtrack.data import sources
from cwtrack.errors import InputError
from cwtrack.lalsuite.ephemeris import ephemeris_files
from cwtrack.targets import lookup

DETECTORS, ASD = ("H1", "L1"), 4e-24
LOW, HIGH, AGE, BRAKING_INDEX = 166.0, 167.0, 300 * YEAR, 5
SEARCH = {
    "target": {"name": "Cas A", "age": f"{AGE / YEAR:g} yr"},
    "band": [LOW, HIGH],
    "fdot": {"max": 0},
    "braking_index": [2, BRAKING_INDEX],
}
#: The depth of the LVK's search of O3a with Weave (Phys. Rev. D 105, 082005), as the table cw-vista has it.
DEPTH = 72.4
MIDDLE = (LOW + HIGH) / 2
FASTEST = -MIDDLE / AGE
SEGMENT = 5 * DAY
#: The widths in fdot (Hz/s) of the strips that are counted. A coherent row is about 8e-12 Hz/s wide.
NARROW_STRIP, WIDE_STRIP = 3e-11, 3e-10
#: The bandwidths (Hz) that are timed. Narrow ones keep the sums in cache, and wide ones waste less of each FFT.
BANDWIDTHS = (0.025, 0.05, 0.1, 0.2)
#: Each patch's bandwidth times its width in fdot (Hz^2/s), which sets how long it takes.
PATCH_AREA = 8e-12
SEMICOHERENT_SECTIONS = ("ITER", "QUERY", "SEMISEG", "SEMI", "OUTPUT")


class Parts(NamedTuple):
    """A count or a time, for each of Weave's two stages."""

    coherent: float
    semicoherent: float


def config_of(segments: Path, search: dict[str, Any]) -> dict[str, Any]:
    """Return a config with Gaussian noise on O3a's segment lists."""
    lists = {name: str(segments.resolve() / f"o3a_{name}_times.dat") for name in DETECTORS}
    return {"seed": 1, "data": {"simulate": {"segments": lists, "asd": ASD}}, "searches": {"s": search}}


def largest_fddot(fdot: float) -> float:
    """Return the top of the region's range of fddot (Hz/s^2) at an fdot (Hz/s)."""
    return BRAKING_INDEX * fdot**2 / MIDDLE


class Weave:
    """Weave, set up in a scratch folder for the SFTs that cwtrack simulates."""

    def __init__(self, segments: Path, folder: Path) -> None:
        config = parse_config(config_of(segments, {"target": "Cas A", "band": [LOW, HIGH]}), folder)
        inventory = sources.survey(config.data, config.seed)
        start, end = inventory.start[0], inventory.start[-1] + inventory.t_sft
        edges = np.append(np.arange(start, end, SEGMENT), end)
        self.folder, self.t_sft, self.duration = folder, inventory.t_sft, end - start
        self.segments, self.sfts = len(edges) - 1, len(inventory.start)
        np.savetxt(folder / "segments.txt", np.column_stack([edges[:-1], edges[1:]]), fmt="%d")
        for name in DETECTORS:
            np.savetxt(folder / f"{name}.txt", inventory.start[inventory.detector == name], fmt="%d 0")
        earth, sun = ephemeris_files()
        self._call(
            "lalpulsar_WeaveSetup",
            "--output-file=setup.fits",
            "--segment-list=segments.txt",
            f"--detectors={','.join(DETECTORS)}",
            "--metric-type=directed",
            "--spindowns=2",
            f"--ephem-earth={earth}",
            f"--ephem-sun={sun}",
        )

    def _call(self, program: str, *options: str) -> None:
        words = [str(Path(sysconfig.get_path("scripts")) / program), *options]
        variables = os.environ | {"LAL_FSTAT_FFT_PLAN_MODE": "MEASURE", "OMP_NUM_THREADS": "1"}
        ended = subprocess.run(words, cwd=self.folder, env=variables, capture_output=True, text=True)
        if ended.returncode:
            sys.exit(f"{program} failed:\n{ended.stderr}")

    def _search(self, bandwidth: float, fdot: float, width: float, *options: str) -> fits.Header:
        """Run on a box around `fdot`, with the region's range of fddot, and return the output's header."""
        star, output = lookup("Cas A"), self.folder / "output.fits"
        output.unlink(missing_ok=True)
        self._call(
            "lalpulsar_Weave",
            "--setup-file=setup.fits",
            f"--output-file={output.name}",
            f"--alpha={star.ra}",
            f"--delta={star.dec}",
            f"--freq={MIDDLE}~{bandwidth / 2}",
            f"--f1dot={fdot}~{width / 2}",
            f"--f2dot=0,{largest_fddot(fdot)}",
            "--strict-spindown-bounds",
            "--coh-max-mismatch=0.1",
            "--semi-max-mismatch=0.2",
            *options,
        )
        return fits.getheader(output)

    def rows(self, fdot: float, width: float) -> Parts:
        """Count the rows in a strip of fdot (Hz/s)."""
        # A coherent row has a margin of some mHz at any bandwidth, so the rows are what more bandwidth adds.
        step = 2e-4
        first, second = (self._search(k * step, fdot, width, "--simulate-search") for k in (1, 2))
        coherent = (second["NCOHRES"] - first["NCOHRES"]) * first["DFREQ"] / step
        return Parts(coherent, first["NSEMITMPL NU2DOT"])

    def region(self) -> Parts:
        """Count the region's rows, in units of a row that is 1 Hz long."""
        total = np.zeros(2)
        for node, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
            fdot = FASTEST * (1 + node) / 2
            added = np.subtract(self.rows(fdot, WIDE_STRIP), self.rows(fdot, NARROW_STRIP))
            mean_fall = -fdot * self.duration - largest_fddot(fdot) * self.duration**2 / 4
            strips = -FASTEST * weight / 2 / (WIDE_STRIP - NARROW_STRIP)
            total += added * strips * (HIGH - LOW - mean_fall)
        return Parts(*total)

    def costs(self, bandwidth: float) -> tuple[Parts, fits.Header]:
        """Search a patch, and return the processor time (s) of a row that is 1 Hz long, and the header."""
        header = self._search(
            bandwidth,
            FASTEST / math.sqrt(3),  # Here the range of fddot is the region's mean.
            PATCH_AREA / bandwidth,
            "--time-search",
            "--Fstat-method=ResampBest",
            f"--sft-timebase={self.t_sft}",
            f"--sft-timestamps-files={','.join(f'{name}.txt' for name in DETECTORS)}",
            f"--sft-noise-sqrtSX={','.join(str(ASD) for _ in DETECTORS)}",
        )
        # B is the share of the coherent rows that had to resample, which is the first of each segment.
        coherent_rows = self.segments / header["FSTAT B"]
        coherent = header["CPU COH"] * header["FSTAT TAUF_CORE"] / header["FSTAT TAUF_EFF"]
        semicoherent = sum(header[f"CPU {section}"] for section in SEMICOHERENT_SECTIONS)
        each = coherent / coherent_rows, semicoherent / header["NSEMITMPL NU2DOT"]
        return Parts(*np.divide(each, bandwidth)), header


def weave_time(segments: Path) -> float:
    """Print Weave's counts and costs, and return its least processor time (s) for the region."""
    with tempfile.TemporaryDirectory() as folder:
        weave = Weave(segments, Path(folder))
        counts = weave.region()
        timed = {bandwidth: weave.costs(bandwidth) for bandwidth in BANDWIDTHS}
    header = timed[BANDWIDTHS[0]][1]
    coherent, semicoherent = np.divide(counts, header["DFREQ"])
    print(
        f"Weave of LALPulsar {header['LALPULSAR VERSION']}, on {header['NSFTS']:,} of {weave.sfts:,} SFTs in "
        f"{weave.segments} segments. The region has {coherent:.3g} coherent results and {semicoherent:.3g} "
        "semicoherent templates.\n"
    )
    hours = {bandwidth: np.multiply(counts, costs) / 3600 for bandwidth, (costs, _) in timed.items()}
    show(
        [(width, timed[width][1]["CPU TOTAL"], *parts, parts.sum()) for width, parts in hours.items()],
        "Bandwidth (Hz)",
        "Patch (s)",
        "Region, coherent (h)",
        "Semicoherent (h)",
        "Both (h)",
    )
    return 3600 * min(parts.sum() for parts in hours.values())


def main() -> None:
    """Print Weave's time, and its ratio to cwtrack's."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("segments", type=Path, help="folder with o3a_H1_times.dat and o3a_L1_times.dat")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="where the SFTs are kept between calls")
    options = parser.parse_args()
    try:
        theirs = weave_time(options.segments)
    except InputError as error:
        sys.exit(str(error))
    with tempfile.TemporaryDirectory() as name:
        reference = Reference(options.segments, options.keep or Path(name), cores="1")
        reference.folder.mkdir(parents=True, exist_ok=True)
        reference.warm_up(SOURCE)
        budget = reference.least_budget(SOURCE, DEPTH)
        plan = reference.plan(SOURCE, budget)
        noise, stars = (reference.run(SOURCE, {"budget": f"{budget} s"}, depth) for depth in (None, DEPTH))
    choice = budget, plan["segments"], plan["depth"], f"{stars.found.sum()} of {len(stars.found)}"
    row = *choice, noise.seconds, theirs / 3600, round(theirs / noise.seconds)
    planned = "Budget (s)", "Segments", "Planned depth", f"Found at {DEPTH}"
    show([row], *planned, "cwtrack (s)", "Weave (h)", "Ratio")


if __name__ == "__main__":
    main()
