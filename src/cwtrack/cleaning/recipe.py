"""What a block's cleaning depends on."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cwtrack.algorithms import version_of
from cwtrack.config import Data, Target
from cwtrack.data.blocks import stored_bins
from cwtrack.data.file_names import File, describe
from cwtrack.data.ingest import block_key
from cwtrack.data.inventory import Inventory
from cwtrack.data.selection import entry_for
from cwtrack.inputs.line_lists import KnownLine, read_lines
from cwtrack.seeds import fingerprint

#: Steady tones are told from signals only for targets whose declination has a cosine of at least this.
LEAST_COSINE = 0.25
#: The larger that cosine, the lower the frequency at which they are told. Targets of one class share a cleaning.
COSINES = (0.0, LEAST_COSINE, 0.5, 0.67)
#: The most passes over a block. Each uncovers what the last one's lines hid.
PASSES = 10
#: An SFT is reported as loud if its noise has this many times the power of its detector's median SFT.
LOUD = 4.0
#: The noise level (1/Hz) of a block in which no detector has any data. Its noise is then all made up.
NO_DATA = 1.0
#: A block is cleaned in stretches of time that hold at most about this many SFT bins.
STRETCH_CELLS = 2e7


@dataclass(frozen=True)
class Recipe:
    """Blocks that are cleaned in one job, for the searches that have this `sweep` and this kind of target."""

    blocks: list[int]
    sweep: int
    cosine: float
    """The target's `cosine_class`."""


def cosine_class(target: Target | None) -> float:
    """Return a lower bound on the cosine of a target's declination; zero if its signal may be steady at a detector."""
    cosine = math.cos(target.dec) if target else 0.0
    return max((each for each in COSINES if each <= cosine), default=0.0)


def stretch_rows(sfts: int, bins: int) -> int:
    """Return the number of SFTs that are cleaned together."""
    return math.ceil(sfts / math.ceil(sfts * bins / STRETCH_CELLS))


@lru_cache(maxsize=16)
def _identified(files: tuple[File, ...], run: str | None) -> tuple[list[KnownLine], np.ndarray]:
    lines = [line for file in files for line in read_lines(file.path, run) if line.identified]
    return lines, np.array([(line.f_min, line.f_max) for line in lines]).reshape(-1, 2)


def _lists(data: Data, detector: str) -> tuple[list[KnownLine], np.ndarray]:
    """Return the lines that are to be taken out of a detector, and the band (Hz) of each."""
    files = entry_for(detector, data.lines) if data.remove_lines else None
    return _identified(tuple(map(describe, files or ())), data.lines_run)


def listed_middles(data: Data, inventory: Inventory) -> np.ndarray:
    """Return the frequencies (Hz) of all detectors' identified lines."""
    return np.concatenate([_lists(data, name)[1].mean(axis=1) for name in inventory.detectors])


def listed_near(data: Data, inventory: Inventory, block: int, sweep: int) -> dict[str, list[KnownLine]]:
    """Return each detector's identified lines among the bins that are kept for a block."""
    low, high = (edge / inventory.t_sft for edge in stored_bins(block, inventory.t_sft, sweep))
    near = {}
    for name in inventory.detectors:
        lines, bands = _lists(data, name)
        near[name] = [lines[n] for n in np.flatnonzero((bands[:, 0] <= high) & (bands[:, 1] >= low))]
    return near


def clean_key(data: Data, inventory: Inventory, block: int, sweep: int, cosine: float) -> str:
    """Return a fingerprint of all that a block's cleaned values depend on."""
    lines = data.remove_lines and (cosine, listed_near(data, inventory, block, sweep))
    return fingerprint(version_of("clean"), block_key(inventory, data.noise, block, sweep), lines)
