"""From a band of one segment's amplitudes to its emissions at a range of fdots.

The band is transformed to a time series once. For each group of neighbouring fdots the series is then chirped and
transformed back, and filters give the group's other fdots. The groups are fixed in the grid, whatever the range.
"""

from typing import NamedTuple

import numpy as np

from cwtrack.kernels.jit import inline, kernel
from cwtrack.kernels.neighbours import STEPS, Rows, neighbours
from cwtrack.kernels.rough_neighbours import Filters, RoughRows, rough_neighbours
from cwtrack.kernels.spectrum import Spectrum, transform


class Workspace(NamedTuple):
    """The tables of one length of transform, and room for (part, sample or bin) of two amplitudes."""

    tables: Spectrum
    series: np.ndarray
    amplitudes: np.ndarray
    rough_amplitudes: np.ndarray


class Stripe(NamedTuple):
    """Which emissions are wanted of a band, and where they go. A cell is a place among the grid's fdots."""

    first_cell: int
    stop_cell: int
    margin: int  # the bins of the band before the first that is wanted
    bins: int
    origin: int  # the place of cell 0's first bin
    stride: int
    chirp: float  # what takes the band to cell 0, as `kernels.spectrum` has it
    chirp_step: float
    adds: bool  # to what is there


@inline
def _reverse(band: np.ndarray, fade: np.ndarray, gain: float, size: int, parts: np.ndarray) -> None:
    """Put bin k of a band at -k of its real and imaginary `parts`, with faded ends. Bin 0 is left out."""
    re, im, count = parts[0], parts[1], len(band)
    for k in range(size - count + 1):
        re[k] = im[k] = 0.0
    for k in range(1, count):
        from_end = min(k, count - 1 - k)
        factor = np.float32(gain) * (fade[np.uint64(from_end)] if from_end < len(fade) else np.float32(1))
        re[np.uint64(size - k)] = factor * band[np.uint64(k)].real
        im[np.uint64(size - k)] = factor * band[np.uint64(k)].imag


@kernel
def to_series(
    space: Workspace,
    bands: tuple[np.ndarray, np.ndarray],
    gains: tuple[float, float],
    fade: np.ndarray,
    turns: np.ndarray,
) -> None:
    """Fill `space.series` with the series of two bands, each times its gain, and both times any `turns`."""
    size, series = space.tables.rows.size * space.tables.columns.size, space.series
    for m in range(2):
        _reverse(bands[m], fade, gains[m] / size, size, space.amplitudes[2 * m : 2 * m + 2])
    transform(space.tables, space.amplitudes, np.int64(0), 0.0, series, size // 2)
    for m in range(2):
        re, im = series[2 * m], series[2 * m + 1]
        for n in range(len(turns)):
            c, s = turns[n].real, turns[n].imag
            re[n], im[n] = re[n] * c - im[n] * s, re[n] * s + im[n] * c


@inline
def _middles(stripe: Stripe, steps: int) -> range:
    """Return the middle cells of the groups, which reach so many steps to either side."""
    apart = 2 * steps + 1
    return range((stripe.first_cell + steps) // apart * apart, stripe.stop_cell + steps, apart)


@inline
def _origins(stripe: Stripe, middle: int, steps: int, room: int) -> np.ndarray:
    """Return the places of the rows of so many cells on either side of a middle one; -1 for those it does not give."""
    origins = np.empty(2 * room + 1, np.int64)
    for n in range(len(origins)):
        cell = middle - room + n
        is_wanted = stripe.first_cell <= cell < stripe.stop_cell and abs(cell - middle) <= steps
        origins[n] = stripe.origin + cell * stripe.stride if is_wanted else -1
    return origins


@kernel
def exact_rows(
    space: Workspace,
    stripe: Stripe,
    chirps: tuple[int, np.ndarray, np.ndarray],
    constant: float,
    values: np.ndarray,
) -> None:
    """Write the powers of `space.series` plus a constant. `chirps` are the steps, offsets and taps of the filters."""
    steps, offsets, taps = chirps
    zero = np.int64(0)  # Numba would compile `transform` once more for a literal.
    for middle in _middles(stripe, steps):
        chirp = stripe.chirp + middle * stripe.chirp_step
        transform(space.tables, space.series, zero, chirp, space.amplitudes, zero)
        rows = Rows(values, _origins(stripe, middle, steps, STEPS), stripe.bins, stripe.adds)
        neighbours(space.amplitudes, stripe.margin, offsets, taps, constant, rows)


@kernel
def rough_rows(
    space: Workspace, stripe: Stripe, filters: Filters, constant: float, blank_rows: int, values: np.ndarray
) -> None:
    """Write the same in bytes. The series is in `AMPLITUDE_UNIT`s, and has so many `blank_rows` at each end."""
    steps = len(filters.starts) - 1
    for middle in _middles(stripe, steps):
        chirp = stripe.chirp + middle * stripe.chirp_step
        transform(space.tables, space.series, blank_rows, chirp, space.rough_amplitudes, np.int64(0))
        rows = RoughRows(values, _origins(stripe, middle, steps, steps), stripe.bins, stripe.adds)
        rough_neighbours(space.rough_amplitudes, stripe.margin, filters, constant, rows)
