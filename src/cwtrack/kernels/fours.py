"""Four vectors that lie side by side, for loops that keep several products under way at once."""

import numpy as np

from cwtrack.kernels.jit import inline
from cwtrack.kernels.simd import LANES, Vector, load

Three = tuple[Vector, Vector, Vector]
Four = tuple[Vector, Vector, Vector, Vector]


@inline
def load_four(array: np.ndarray, at: int) -> Four:
    """Return array[at : at + 64]."""
    return load(array, at), load(array, at + LANES), load(array, at + 2 * LANES), load(array, at + 3 * LANES)


@inline
def times(x: Four, y: Four) -> Four:
    """Return the products of each pair."""
    return x[0] * y[0], x[1] * y[1], x[2] * y[2], x[3] * y[3]
