"""What it costs to prepare the data, counted in the operations that each stage does (see `jobs.cost`)."""

import math
from collections.abc import Sequence

import numpy as np

from cwtrack.cleaning.recipe import listed_middles, stretch_rows
from cwtrack.config import Data
from cwtrack.data.blocks import block_width, stored_bins
from cwtrack.data.inventory import Inventory
from cwtrack.jobs.cost import Cost

#: The time to add one signal to one simulated SFT.
_SIGNAL = 3e-4
#: The time to whiten and store an SFT bin: one that is read, and one that is simulated.
_READ_BIN = 22e-9
_SIMULATED_BIN = 70e-9
#: An SFT bin's bytes in memory, and on disk with its noise level.
_BIN_MEMORY = 8
_BIN_DISK = 10.0
#: SFTs are ingested in chunks of about so many bytes and a multiple of so many SFTs, of which so many copies are held.
_CHUNK_BYTES = 32e6
_CHUNK_SFTS = 16
_CHUNK_COPIES = 4.5
#: The time and the memory to clean an SFT bin, in a block without lines and in one with them.
_CLEAN_BIN = Cost(10e-9, 22.0)
_BIN_WITH_LINES = Cost(100e-9, 40.0, _BIN_DISK)
#: Listed lines take more passes over a block: so many add as much time again, up to the most.
_LINES_THAT_DOUBLE = 4.0
_MOST_LINES = 20.0


def simulated_signals(signals: int, sfts: int) -> float:
    """Return the time to add signals to simulated SFTs."""
    return _SIGNAL * signals * sfts


def ingest(sfts: int, bins: int, simulated: bool = False) -> Cost:
    """Return the cost of ingesting `bins` bins of so many SFTs: from files, or `simulated`."""
    chunk = min(sfts, _CHUNK_SFTS * max(1, int(_CHUNK_BYTES / (_BIN_MEMORY * _CHUNK_SFTS * bins))))
    chunks = math.ceil(sfts / chunk)  # The last is stored whole.
    return Cost(
        sfts * bins * (_SIMULATED_BIN if simulated else _READ_BIN),
        _CHUNK_COPIES * _BIN_MEMORY * chunk * bins,
        _BIN_DISK * bins * chunk * chunks,
    )


def _lines_a_block(data: Data, inventory: Inventory, blocks: Sequence[int]) -> float | None:
    """Return the listed lines in the mean one of some blocks; None if the config gives no sign of any lines."""
    simulate = data.simulate
    is_expected = data.lines or data.from_strain or (simulate and (simulate.lines or simulate.untidy))
    if not (data.remove_lines and is_expected):
        return None
    width = block_width(inventory.t_sft)
    middles = listed_middles(data, inventory)
    return np.count_nonzero(np.isin(middles // width, blocks)) / len(blocks)


def clean(data: Data, inventory: Inventory, blocks: Sequence[int], sweep: int, wary: bool = False) -> Cost:
    """Return the cost of cleaning some blocks. Those with lines are stored again.

    SFT files without a list are expected to have no lines, unless the caller is `wary`.
    """
    lines = _lines_a_block(data, inventory, blocks)
    if lines is None and wary and data.remove_lines and not data.simulate:
        lines = 0.0
    price = _CLEAN_BIN
    if lines is not None:
        more_passes = min(lines, _MOST_LINES) / _LINES_THAT_DOUBLE
        price = _BIN_WITH_LINES._replace(seconds=_BIN_WITH_LINES.seconds * (1 + more_passes))
    sfts = len(inventory.start)
    first, stop = stored_bins(blocks[-1], inventory.t_sft, sweep)
    cells = len(blocks) * sfts * (stop - first)
    held = stretch_rows(sfts, stop - first) * (stop - first)
    return Cost(price.seconds * cells, price.memory * held, price.disk * cells)
