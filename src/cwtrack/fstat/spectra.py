"""Segments' complex amplitudes at one fdot, from which those at nearby fdots and fddots follow.

A segment's amplitudes z(f) are the Fourier transform of a time series x(t), with t counted from its middle. At an
fdot and an fddot that are larger by d1 and d2, they are the transform of

    x(t) exp(-2 pi i (d1 t^2 / 2 + d2 t^3 / 6)).

That moves power by only d1 t_drift / 2 in frequency. So a narrow band of z, with a margin, is enough, and
its short transforms stay in the processor's cache.

The lower harmonic has the same bins, half as far apart. On the upper one's times, its series is then squeezed to half,
and it turns by 2 d1 and 4 d2.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from cwtrack.fstat.chirps import chirps_of, data_span
from cwtrack.fstat.emission import Emission
from cwtrack.grid import Grid
from cwtrack.kernels.fft import good_size

#: A band fades in and out over these bins, so that its time series stays within the segment.
FADE = np.sin(np.pi / 2 * (np.arange(32, dtype=np.float32) + 0.5) / 32) ** 2
#: How many times faster than the upper harmonic's each amplitude's series passes.
SQUEEZE = np.array([1, 1, 2, 2])


class Window(NamedTuple):
    """The emissions that some templates pass: [first, stop) of the grid's fdots and of its bins, by segment."""

    cells: np.ndarray
    bins: np.ndarray
    fddot: float
    """The largest that is wanted within a segment (Hz/s^2)."""

    def middle_fdot(self, grid: Grid) -> float:
        """Return the one of the grid's fdots (Hz/s) that is nearest to all of the window's."""
        return float(grid.fdot_at((self.cells.min() + self.cells.max() - 1) // 2))

    def margin(self, grid: Grid, fdot: float) -> int:
        """Return the bins on either side that amplitudes at `fdot` need, to give all of the window."""
        farthest = np.abs(grid.fdot_at([self.cells.min(), self.cells.max() - 1]) - fdot).max()
        # A transform may lie some steps beyond the window, and a filter then reaches about as far again.
        farthest += 2 * chirps_of(grid).steps * grid.fdot_step
        return margin(grid, farthest + self.fddot * grid.t_drift / 2)


class Spectrum(NamedTuple):
    """A band of one segment's amplitudes, with one frequency block's noise weights."""

    segment: int
    fdot: float
    first: int
    amplitudes: np.ndarray
    """(m, bin), complex64, from the bin `first`."""
    owned: tuple[int, int]
    """The [first, stop) bins whose emission it gives. The others are its margins."""
    emission: Emission

    def series(self, first: int, stop: int, size: int) -> np.ndarray:
        """Return `size` samples (m, `sample_times`) of the bins [first, stop), with `first` moved to zero."""
        band = np.zeros((len(self.amplitudes), size), np.complex64)
        band[:, : stop - first] = self.amplitudes[:, first - self.first : stop - self.first]
        band[:, : len(FADE)] *= FADE
        band[:, stop - first - len(FADE) : stop - first] *= FADE[::-1]
        band[:, 1::2] *= -1
        return fft.ifft(band)

    def moved(self, fdot: float, owned: tuple[int, int], spare: int) -> "Spectrum":
        """Return the amplitudes at another fdot (Hz/s), in some of the bins and `spare` more on either side."""
        grid, first, stop = self.emission.view.grid, owned[0] - spare, owned[1] + spare
        if fdot == self.fdot:
            amplitudes = self.amplitudes[:, first - self.first : stop - self.first]
        else:
            extra = margin(grid, fdot - self.fdot)
            size = good_size(stop - first + 2 * extra)
            series = self.series(first - extra, stop + extra, size)
            chirp = (self.fdot - fdot) * sample_times(grid, size) ** 2 / 2
            for m in range(0, len(series), 2):  # A harmonic's two amplitudes turn alike.
                series[m : m + 2] *= turns(SQUEEZE[m] * chirp)
            amplitudes = transformed(series)[:, extra : extra + stop - first].copy()
        return self._replace(fdot=fdot, first=first, amplitudes=amplitudes, owned=owned)


def margin(grid: Grid, fdot: float) -> int:
    """Return the bins from which a change of fdot (Hz/s) can bring power, with room to fade."""
    sweep = abs(fdot) * data_span(grid) / 2 / grid.spacing
    return math.ceil(sweep + 4 * math.sqrt(sweep)) + 2 * len(FADE)


def sample_times(grid: Grid, size: int) -> np.ndarray:
    """Return the times (s) of a series of `size` samples, from its segment's middle."""
    return (np.arange(size) / size - 0.5) / grid.spacing


def transformed(series: np.ndarray) -> np.ndarray:
    """Return the amplitudes of series that are sampled at `sample_times`."""
    amplitudes = fft.fft(series)
    amplitudes[..., 1::2] *= -1
    return amplitudes


def turns(cycles: np.ndarray) -> np.ndarray:
    """Return exp(2 pi i cycles) in single precision."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    values = np.empty(angle.shape, np.complex64)
    values.real, values.imag = np.cos(angle), np.sin(angle)
    return values
