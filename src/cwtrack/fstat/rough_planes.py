"""The weighted emission over a window, in signed bytes, for `kernels.sieve`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from cwtrack.fstat.chirps import half_span, rough_chirps_of
from cwtrack.fstat.emission import Emission
from cwtrack.fstat.planes import Layout
from cwtrack.fstat.spectra import FADE, Spectrum, Window
from cwtrack.grid import Grid
from cwtrack.kernels.rough_neighbours import AMPLITUDE_UNIT, Filters
from cwtrack.kernels.stripes import rough_rows

#: What is added to the emission of each block, in each segment.
Corrections = Mapping[Emission, Sequence[float]]

#: The lowest rough emission, which stands for a cell outside the band.
_NEVER = -128
#: A series is longer than its segment. The fading of its band spreads it by less than this share.
_SPREAD = 1 / len(FADE)


@lru_cache(maxsize=4)
def _filters(grid: Grid) -> Filters:
    return Filters.of(rough_chirps_of(grid))


class RoughPlanes(Layout):
    """Emissions in steps of 1 / LEVELS, from -32 to 32. An empty segment adds nothing."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid, np.int8)

    def fill(
        self, spectra: Iterable[Spectrum], window: Window, cells: np.ndarray, corrections: Corrections
    ) -> None:
        """Compute some [first, stop) cells of each segment of a window. They have the same bits as in the whole."""
        self._lay_out(window, outside=_NEVER, empty=0)
        for own in self._prepared(spectra, window, cells, "weighted", AMPLITUDE_UNIT):
            constant = own.constant
            if own.is_last:
                constant += corrections[own.spectrum.emission][own.spectrum.segment]
            grid = self._grid_of(own.harmonic)
            blank_share = max(0.5 - half_span(grid) * grid.spacing - _SPREAD, 0.0)
            blank_rows = math.floor(blank_share * own.space.tables.rows.size)
            rough_rows(own.space, own.stripe, _filters(grid), constant, blank_rows, self.values)
