"""The emissions at nine neighbouring fdots, from the amplitudes at the middle one.

A small change d of fdot multiplies a segment's time series by a slow chirp, so it convolves its amplitudes z with a
short, even filter h. The change -d has the conjugate filter. With s = z(k + offset) + z(k - offset),

    z at +d or -d = u + i v or u - i v,    where u = sum of Re(h) s and v = sum of Im(h) s over the offsets.

That costs a fifth of a Fourier transform.
"""

from typing import NamedTuple

import numpy as np

from cwtrack.kernels.jit import inline, kernel
from cwtrack.kernels.simd import LANES, Vector, fused, load, splat, store

#: The steps of fdot on either side.
STEPS = 4
_Sums = tuple[Vector, Vector, Vector, Vector]


class Rows(NamedTuple):
    """Where the emissions go."""

    values: np.ndarray
    origins: np.ndarray  # of the nine fdots, rising; negative for one that is not wanted
    bins: int
    adds: bool  # to what is there


@inline
def _tap(sums: _Sums, re: Vector, im: Vector, taps: np.ndarray, at: int) -> _Sums:
    real, imaginary = splat(taps[np.uint64(at)]), splat(taps[np.uint64(at + 1)])
    return (
        fused(re, real, sums[0]),
        fused(im, real, sums[1]),
        fused(re, imaginary, sums[2]),
        fused(im, imaginary, sums[3]),
    )


@inline
def _powers(sums: _Sums, up: Vector, down: Vector) -> tuple[Vector, Vector]:
    a, b, c, d = sums[0] - sums[3], sums[1] + sums[2], sums[0] + sums[3], sums[1] - sums[2]
    return fused(a, a, fused(b, b, up)), fused(c, c, fused(d, d, down))


@inline
def _write(
    values: np.ndarray, origin: int, i: int, left: int, adds: bool, x: Vector, spare: np.ndarray
) -> None:
    if origin >= 0:
        x = x + load(values, origin + i) if adds else x
        if left >= LANES:
            store(values, origin + i, x)
        else:
            store(spare, 0, x)
            for lane in range(left):
                values[origin + i + lane] = spare[lane]


@kernel
def neighbours(
    z: np.ndarray, first: int, offsets: np.ndarray, taps: np.ndarray, constant: float, rows: Rows
) -> None:
    """Write |z1|^2 + |z2|^2 + `constant` at nine fdots, from the bin `first` of `z` on.

    `z` is (part, bin), with the real and imaginary parts of both amplitudes. `taps` is (offset, 1 to 4 steps of fdot,
    real or imaginary), flat.
    """
    flat, size, spare = z.reshape(-1), z.shape[1], np.empty(LANES, np.float32)
    values, origins, bins, adds = rows
    for i in range(0, bins, LANES):
        middle = up1 = up2 = up3 = up4 = down1 = down2 = down3 = down4 = splat(constant)
        for m in range(2):
            at, zero = 2 * m * size + first + i, splat(0.0)
            one = two = three = four = (zero, zero, zero, zero)
            for k in range(len(offsets)):
                above, below = at + offsets[k], at - offsets[k]
                re, im = (
                    load(flat, above) + load(flat, below),
                    load(flat, above + size) + load(flat, below + size),
                )
                one, two = _tap(one, re, im, taps, 8 * k), _tap(two, re, im, taps, 8 * k + 2)
                three, four = _tap(three, re, im, taps, 8 * k + 4), _tap(four, re, im, taps, 8 * k + 6)
            re, im = load(flat, at), load(flat, at + size)
            middle = fused(re, re, fused(im, im, middle))
            up1, down1 = _powers(one, up1, down1)
            up2, down2 = _powers(two, up2, down2)
            up3, down3 = _powers(three, up3, down3)
            up4, down4 = _powers(four, up4, down4)
        left = bins - i
        _write(values, origins[0], i, left, adds, down4, spare)
        _write(values, origins[1], i, left, adds, down3, spare)
        _write(values, origins[2], i, left, adds, down2, spare)
        _write(values, origins[3], i, left, adds, down1, spare)
        _write(values, origins[4], i, left, adds, middle, spare)
        _write(values, origins[5], i, left, adds, up1, spare)
        _write(values, origins[6], i, left, adds, up2, spare)
        _write(values, origins[7], i, left, adds, up3, spare)
        _write(values, origins[8], i, left, adds, up4, spare)
