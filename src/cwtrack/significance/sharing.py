"""How many realisations one pool of noise can give, and still be worth as many independent ones."""

import math
from typing import NamedTuple

from cwtrack.data.blocks import block_width
from cwtrack.method import Method
from cwtrack.significance.batches import POOL_SIZE

#: Windows that lie side by side are this many SFT bins apart, beyond the reach of a taper's correlations.
_GAP = 4
#: A window may wrap round onto this fraction of itself, which saves a second block for a few bins of halo.
_OVERLAP = 0.02


class Sharing(NamedTuple):
    """A pool's rows are turned at random `turns` times, and each turn gives windows that lie `abreast`."""

    turns: int
    abreast: int
    bins: int
    """The fewest bins that a pool must have."""

    @property
    def size(self) -> int:
        """The realisations that a pool gives."""
        return min(POOL_SIZE, self.turns * self.abreast)


def sharing(method: Method, largest_share: float) -> Sharing:
    """Return the sharing for a statistic of which one segment has at most this share.

    With these turns, the number of realisations in the tail varies by about a tenth more than it would
    for independent ones.
    """
    grid = method.grid
    turns = POOL_SIZE if largest_share < 0.105 else 5 if largest_share < 0.21 else 1
    if turns == POOL_SIZE:
        return Sharing(POOL_SIZE, 1, 0)
    width = min(grid.widest + sum(method.halo), grid.bins[1] - grid.bins[0])
    block = math.floor(block_width(grid.t_sft) / grid.spacing)
    abreast = min(POOL_SIZE, max(1, block // (width + math.ceil(_GAP / grid.t_sft / grid.spacing))))
    return Sharing(turns, abreast, math.ceil((1 - _OVERLAP) * width))
