"""A search's segments, frequency bins and fdots, once its data are known."""

import bisect
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cwtrack.config import FdotGrid
from cwtrack.data.blocks import bin_at, block_bins, block_width
from cwtrack.formulas.spin import Spin


def subband_edges_of(band: tuple[float, float], width: float) -> list[float]:
    """Return the edges (Hz) of a band's sub-bands: equal ones where the band allows, else multiples of `width`.

    >>> subband_edges_of((20.5, 22.5), 1.0), subband_edges_of((20.5, 22.0), 1.0)
    ([20.5, 21.5, 22.5], [20.5, 21.0, 22.0])
    """
    low, high = band
    count = (high - low) / width
    whole = count < 1 or math.isclose(count, round(count), abs_tol=1e-6)
    origin = low if whole else math.floor(low / width) * width
    inner = (round(origin + k * width, 9) for k in range(1, math.ceil(count) + 2))
    return [low, *(edge for edge in inner if low < edge < high), high]


@dataclass(frozen=True)
class Grid:
    """Bin k is at k * spacing Hz, at the middle of a segment."""

    start: float
    """GPS time (s) at which the first segment starts."""
    t_drift: float
    segments: int
    t_sft: float
    spacing: float
    band: tuple[float, float]
    """The frequencies (Hz) that are read. They bound every track."""
    subband: float
    fdots: tuple[float, ...] = (0.0,)
    """Evenly spaced and rising (Hz/s)."""
    fdot_step: float = 0.0
    taper: float = 0.0
    """The widest of the SFTs' windows, as `data.windows` names it."""
    empty: tuple[int, ...] = ()
    """The segments without any SFT, on which no time need be spent. Only a search with fdots lists them."""
    owned: tuple[float, float] | None = None
    """In a part of a search, the frequencies (Hz) of its sub-bands. The first also takes the `band` below them."""
    search_subbands: int = 0
    """In a part of a search, the number of sub-bands in all of its parts."""

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "Grid":
        """Return the grid whose fields were saved as JSON."""
        values: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in saved.items()
        }
        return cls(**values)

    def __hash__(self) -> int:
        """Leave out the fdots, which may be very many."""
        return hash((self.start, self.t_drift, self.spacing, self.band, len(self.fdots)))

    @property
    def duration(self) -> float:
        """The time (s) that the segments span."""
        return self.segments * self.t_drift

    @cached_property
    def has_data(self) -> np.ndarray:
        """Whether each segment is not listed as `empty`."""
        return ~np.isin(np.arange(self.segments), self.empty)

    @property
    def full_segments(self) -> int:
        """The number of segments that are not listed as `empty`."""
        return self.segments - len(self.empty)

    @property
    def unit_drift(self) -> float:
        """The fdot (Hz/s) of one bin a segment."""
        return self.spacing / self.t_drift

    @property
    def midpoints(self) -> np.ndarray:
        """Each segment's reference time (GPS s, at the barycentre)."""
        return self.start + (np.arange(self.segments) + 0.5) * self.t_drift

    @property
    def own_band(self) -> tuple[float, float]:
        """The frequencies (Hz) that the sub-bands fill."""
        return self.owned or self.band

    @property
    def bins(self) -> tuple[int, int]:
        """The [first, stop) bins of the band."""
        return bin_at(self.band[0], self.spacing), bin_at(self.band[1], self.spacing)

    @cached_property
    def halved(self) -> "Grid":
        """The grid of the lower harmonic, in which each bin and fdot has the same place and half the value."""
        return replace(
            self,
            spacing=self.spacing / 2,
            band=(self.band[0] / 2, self.band[1] / 2),
            owned=self.owned and (self.owned[0] / 2, self.owned[1] / 2),
            subband=self.subband / 2,
            fdots=tuple(fdot / 2 for fdot in self.fdots),
            fdot_step=self.fdot_step / 2,
        )

    def fdot_at(self, cells: ArrayLike) -> np.ndarray:
        """Return the fdots (Hz/s) at some places in `fdots`, which go on evenly beyond both of its ends."""
        return self.fdots[0] + np.multiply(cells, self.fdot_step)

    def nearest_cells(self, fdot: np.ndarray) -> np.ndarray:
        """Return the places, as `fdot_at` counts them, that are nearest to some fdots (Hz/s)."""
        return np.rint((fdot - self.fdots[0]) / (self.fdot_step or math.inf))

    def pinned_fdots(self, wanted: FdotGrid | None) -> FdotGrid:
        """Return the config's `fdot`, changed so that it gives these same fdots in any band."""
        ends = {"min": self.fdots[0], "max": min(self.fdots[-1], 0.0), "step": self.fdot_step}
        return (wanted or FdotGrid()).model_copy(update=ends)

    def track_of(self, spin: Spin) -> np.ndarray:
        """Return a signal's frequency at each segment's midpoint, in bins."""
        return spin.frequency_at(self.midpoints - self.start) / self.spacing

    @cached_property
    def sweep(self) -> int:
        """The SFT bins through which the fastest fdot moves in half a segment."""
        return math.ceil(max(abs(self.fdots[0]), abs(self.fdots[-1])) * self.t_drift / 2 * self.t_sft)

    @cached_property
    def edges(self) -> list[float]:
        """The sub-bands' edges (Hz). None leaves the first or the last sub-band without a bin."""
        low, *inner, high = subband_edges_of(self.own_band, self.subband)
        first = bin_at(low, self.spacing)
        stop = bin_at(high, self.spacing)
        return [low, *(edge for edge in inner if first < bin_at(edge, self.spacing) < stop), high]

    def subband_edges(self, subband: int) -> tuple[float, float]:
        """Return the lowest and the highest frequency (Hz) of a sub-band."""
        return self.edges[subband], self.edges[subband + 1]

    def subband_at(self, frequency: float) -> int:
        """Return the sub-band that holds a frequency (Hz), or else the nearest."""
        return bisect.bisect_right(self.edges, frequency, 1, len(self.edges) - 1) - 1

    def subband_bins(self, subband: int) -> tuple[int, int]:
        """Return the [first, stop) bins of a sub-band."""
        low = self.edges[subband] if subband else self.band[0]
        return bin_at(low, self.spacing), bin_at(self.edges[subband + 1], self.spacing)

    def segment_of(self, sft_start: np.ndarray) -> np.ndarray:
        """Return the segments that hold the midpoints of SFTs."""
        return ((sft_start - self.start + self.t_sft / 2) / self.t_drift).astype(np.int64)

    def block_bins(self, block: int) -> tuple[int, int]:
        """Return the [first, stop) bins of a frequency block."""
        return block_bins(block, self.t_sft, self.spacing)

    def blocks(self, first: int, stop: int) -> range:
        """Return the frequency blocks that hold the bins [first, stop)."""
        width = block_width(self.t_sft)
        low, high = (math.floor((k + 1e-5) * self.spacing / width) for k in (first, stop - 1))
        return range(low, high + 1)

    @property
    def usual_bins(self) -> float:
        """The number of bins in a whole sub-band, or in the band if that is narrower."""
        return max(min(self.subband, self.band[1] - self.band[0]) / self.spacing, 1.0)

    @cached_property
    def widest(self) -> int:
        """The number of bins in the widest sub-band."""
        return int(np.diff([bin_at(edge, self.spacing) for edge in (self.band[0], *self.edges[1:])]).max())
