"""The emission over a window of (segment, fdot, bin), computed from spectra where it is tracked."""

import math
import threading
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from cwtrack.fstat.chirps import chirps_of
from cwtrack.fstat.spectra import FADE, SQUEEZE, Spectrum, Window, sample_times, turns
from cwtrack.grid import Grid
from cwtrack.kernels.fft import good_size
from cwtrack.kernels.integers import BYTES
from cwtrack.kernels.ratios import to_ratios
from cwtrack.kernels.simd import LANES, aligned
from cwtrack.kernels.spectrum import spectrum as transform_tables
from cwtrack.kernels.stripes import Stripe, Workspace, exact_rows, to_series
from cwtrack.kernels.trellis import NEVER

_SHORTEST = 1024
#: Rows are this much longer than a transform, so that they do not compete for the same places in the cache.
_PADDING = 5 * LANES


@lru_cache(maxsize=16)
def _workspace(size: int, thread: int) -> Workspace:
    """Return one thread's workspace for a length of transform."""
    length = size + _PADDING
    series, amplitudes = aligned(8 * length).reshape(2, 4, length)
    rough_amplitudes = aligned(4 * length, kind=np.uint8).reshape(4, length)
    return Workspace(transform_tables(size), series, amplitudes, rough_amplitudes)


@lru_cache(maxsize=8)
def _braking(grid: Grid, size: int, fddot: float) -> np.ndarray:
    """Return what an fddot (Hz/s^2) turns a series by. Zero needs nothing."""
    return turns(-fddot * sample_times(grid, size if fddot else 0) ** 3 / 6)


class _Transform(NamedTuple):
    """What all of a window's bands of one harmonic share, if they have one length of transform."""

    space: Workspace
    braking: np.ndarray
    chirp_unit: float
    """The chirp, as `kernels.spectrum` has it, for each Hz/s."""

    @classmethod
    def of(cls, grid: Grid, fddot: float, size: int, squeeze: int) -> "_Transform":
        space = _workspace(size, threading.get_ident())
        return cls(space, _braking(grid, size, squeeze**2 * fddot), squeeze / (size * grid.spacing) ** 2 / 2)


class _Prepared(NamedTuple):
    """One harmonic of one spectrum, whose weighted series is in a workspace."""

    spectrum: Spectrum
    space: Workspace
    stripe: Stripe
    harmonic: int
    """0 for the upper one, and 1 for the lower."""
    constant: float
    """What is added to its powers."""
    is_last: bool
    """Whether the emission is then complete."""


class Layout:
    """Holds one window at a time, as rows of bins. An empty segment has one row, which stands for all of its fdots."""

    def __init__(self, grid: Grid, kind: type[np.generic]) -> None:
        self._grid = grid
        self.values = aligned(0, kind=kind)

    def places(self, cells: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """Return where cells lie in `values`. The last axis of `cells` and `bins` is the segment."""
        return self._origins + cells * self._strides + bins

    def _lay_out(self, window: Window, outside: float, empty: float) -> None:
        """Make room for a window, and give values to the cells outside the band and to the empty segments."""
        grid, (low, high) = self._grid, self._grid.bins
        widths = np.diff(window.bins)[:, 0]
        self._strides = widths * grid.has_data
        sizes = np.maximum(self._strides * np.diff(window.cells)[:, 0], widths)
        self._edges = np.append(0, np.cumsum(sizes))
        starts = self._edges[:-1]
        self._origins = starts - window.cells[:, 0] * self._strides - window.bins[:, 0]
        if len(self.values) < sizes.sum() + BYTES:  # A kernel's last vector may reach past the end.
            self.values = aligned(int(1.1 * sizes.sum()) + BYTES, kind=self.values.dtype)
        for n in np.flatnonzero((window.bins[:, 0] < low) | (window.bins[:, 1] > high)).tolist():
            self.values[starts[n] : starts[n] + sizes[n]] = outside
        for n in grid.empty:
            self.values[starts[n] : starts[n] + sizes[n]] = empty

    def _prepared(
        self, spectra: Iterable[Spectrum], window: Window, cells: np.ndarray, name: str, unit: float
    ) -> Iterator[_Prepared]:
        """Yield what spectra give to some cells of a window, for the sum called `name`, with amplitudes in a `unit`."""
        grid = self._grid
        margin_at = cache(partial(window.margin, grid))
        mixes_of = cache(lambda emission: emission.mixes(range(grid.segments), [name])[:, 0].tolist())
        transform_of = cache(partial(_Transform.of, grid, window.fddot))
        bins, wanted_cells = window.bins.tolist(), cells.tolist()
        origins, strides = self._origins.tolist(), self._strides.tolist()
        for spectrum in spectra:
            n = spectrum.segment
            first, stop = max(spectrum.owned[0], bins[n][0]), min(spectrum.owned[1], bins[n][1])
            if first >= stop or not strides[n]:
                continue
            margin = margin_at(spectrum.fdot)
            *factors, constant = mixes_of(spectrum.emission)[n]
            size = good_size(max(stop - first + 2 * margin, _SHORTEST))
            bands = spectrum.amplitudes[:, first - margin - spectrum.first : stop + margin - spectrum.first]
            assert bands.shape[1] == stop - first + 2 * margin
            for m in range(0, len(factors), 2):  # The upper harmonic comes first.
                space, braking, chirp_unit = transform_of(size, int(SQUEEZE[m]))
                gains = unit * math.sqrt(factors[m]), unit * math.sqrt(factors[m + 1])
                to_series(space, (bands[m], bands[m + 1]), gains, FADE, braking)
                stripe = Stripe(
                    first_cell=wanted_cells[n][0],
                    stop_cell=wanted_cells[n][1],
                    margin=margin,
                    bins=stop - first,
                    origin=origins[n] + first,
                    stride=strides[n],
                    chirp=chirp_unit * (spectrum.fdot - grid.fdots[0]),
                    chirp_step=-chirp_unit * grid.fdot_step,
                    adds=m > 0,
                )
                is_last = m + 2 == len(factors)
                yield _Prepared(spectrum, space, stripe, m // 2, 0.0 if m else constant, is_last)

    def _grid_of(self, harmonic: int) -> Grid:
        return self._grid.halved if harmonic else self._grid


class Rescaling(NamedTuple):
    """Turns the emission L of segment n into `scale` L + `shifts[n]`."""

    scale: float
    shifts: np.ndarray


class Planes(Layout):
    """Exact emissions. A cell outside the band has NEVER, or the ratio 0, and an empty segment adds nothing."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid, np.float32)

    def fill(self, spectra: Iterable[Spectrum], window: Window, name: str) -> None:
        """Compute the sum called `name` (see `Emission.mixes`) over a window, at its fddot."""
        self._lay_out(window, outside=NEVER, empty=0.0)
        filters_of = cache(lambda harmonic: tuple(chirps_of(self._grid_of(harmonic))))
        for own in self._prepared(spectra, window, window.cells, name, 1.0):
            exact_rows(own.space, own.stripe, filters_of(own.harmonic), own.constant, self.values)

    def turn_to_ratios(self) -> np.ndarray:
        """Replace the `values` by their likelihood ratios, as `kernels.ratios` has them, and return those."""
        to_ratios(self.values, self._edges, 1.0, np.zeros(self._grid.segments), self.values)
        return self.values

    def rescaled_ratios(self, rescaling: Rescaling) -> np.ndarray:
        """Return the likelihood ratios of rescaled emissions, and leave the `values` as they are."""
        ratios = aligned(len(self.values))
        to_ratios(self.values, self._edges, *rescaling, ratios)
        return ratios
