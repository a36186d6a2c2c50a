"""The fixed frequency blocks in which data are whitened, weighted and demodulated.

Blocks depend on the SFT length alone. So the value of a cell depends on neither the band, nor the sub-bands,
nor the tiles of the search that asks for it.
"""

import math

#: The largest Doppler shift, as a fraction of the frequency.
DOPPLER = 1.06e-4
#: SFT bins on either side of a block that its F-statistic uses, where the data have them.
WINGS = 64


def block_width(t_sft: float) -> float:
    """Return the width of a block (Hz): one, or the power of two that holds at least 256 bins of short SFTs.

    >>> block_width(1800), block_width(1)
    (1.0, 256.0)
    """
    return 2.0 ** max(0, math.ceil(math.log2(256 / t_sft)))


def bin_at(frequency: float, spacing: float) -> int:
    """Return the first multiple of `spacing` at or above `frequency`, forgiving rounding errors."""
    return math.ceil(frequency / spacing - 1e-5)


def block_bins(block: int, t_sft: float, spacing: float) -> tuple[int, int]:
    """Return the [first, stop) multiples of `spacing` (Hz) that lie in a block."""
    width = block_width(t_sft)
    return bin_at(block * width, spacing), bin_at((block + 1) * width, spacing)


def stored_bins(block: int, t_sft: float, sweep: int) -> tuple[int, int]:
    """Return the SFT bins kept for a block: its own, its wings, and room for Doppler and `sweep` more."""
    first, stop = block_bins(block, t_sft, 1 / t_sft)
    margin = math.ceil(DOPPLER * stop) + WINGS + 16 + sweep
    return first - margin, stop + margin
