"""Likelihood ratios e^L in single precision, so that a track's emissions multiply and need no exponential of their own.

e^L overflows for a loud signal. So from L = 60 on the value is 1e30 L, which is larger than any true ratio that is
kept, and from which L can be read back. A cell that no track may pass has the ratio 0.
"""

import math

import numpy as np

from cwtrack.kernels.boxes import LEVELS
from cwtrack.kernels.elementary import exp, log
from cwtrack.kernels.jit import inline, kernel
from cwtrack.kernels.simd import LANES, Vector, exponent, fused, if_less, lanes, load, maximum, scale2, store
from cwtrack.kernels.trellis import NEVER

LARGEST, LOUD = 60.0, 1e30
_LN2 = math.log(2.0)


@inline
def ratio(x: Vector) -> Vector:
    """Return what stands for e to the `x`."""
    return if_less(x, LARGEST, exp(x), x * LOUD)


@kernel
def to_ratios(
    planes: np.ndarray, edges: np.ndarray, scale: float, shifts: np.ndarray, out: np.ndarray
) -> None:
    """Write the `ratio` of `scale` L + `shifts[n]` for each L between `edges` n and n + 1. `out` may be `planes`."""
    for n in range(len(shifts)):
        for i in range(edges[n], edges[n + 1], LANES):
            x = load(planes, i)
            turned = if_less(NEVER / 2, x, ratio(fused(x, scale, shifts[n])), 0.0)
            store(out, i, if_less(lanes(), edges[n + 1] - i, turned, x))


@inline
def logarithm(x: Vector) -> Vector:
    """Return ln x, and about -80 at the least."""
    x = maximum(x, 1e-35)
    power = exponent(x * 0.7)
    return fused(power, _LN2, log(scale2(x, 0.0 - power)))


@inline
def emission(x: Vector) -> Vector:
    """Return the inverse of `ratio`."""
    return if_less(x, LOUD, if_less(0.0, x, logarithm(x), NEVER), x * (1 / LOUD))


@inline
def emission_at(planes: np.ndarray, at: int) -> Vector:
    """Return the emissions of planes that hold ratios, or else rough emissions in bytes."""
    x = load(planes, at)
    return x * (1 / LEVELS) if planes.itemsize == 1 else emission(x)
