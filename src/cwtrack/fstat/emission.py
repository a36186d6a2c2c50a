"""What all emissions share: independent complex amplitudes in each segment, and the sums made of them.

In noise each amplitude z has E|z|^2 = 1. A signal adds its eigenvalue times about h0_eff^2 to that.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from cwtrack.formulas.spin import Spin
from cwtrack.grid import Grid
from cwtrack.lalsuite.geometry import Geometry

#: The log-likelihood ratio that the weakest detectable signal is expected to give on its own track.
#: It sets the amplitude prior: about ln(tracks searched / false-alarm probability), and a margin for noise.
DETECTABLE = 30.0


class Block(Protocol):
    """The whitened SFTs of one frequency block."""

    @property
    def index(self) -> int: ...

    @property
    def first_bin(self) -> int: ...

    @property
    def psd(self) -> np.ndarray:
        """Each SFT's noise level (1/Hz); NaN for one that is left out."""

    def read(self, first_row: int, stop_row: int) -> np.ndarray:
        """Return some of the SFTs as (sft, bin), to be used before the next call."""

    def gain(self, bins: np.ndarray, t_sft: float) -> np.ndarray:
        """Return the factor by which whitening multiplies each SFT, near its own one of `bins`."""


@dataclass(frozen=True, eq=False)
class View:
    """The SFTs as one search sees them."""

    grid: Grid
    detector: np.ndarray
    start: np.ndarray
    sky: tuple[float, float] | None
    geometry: Geometry | None
    taper: np.ndarray

    @cached_property
    def segment(self) -> np.ndarray:
        """Each SFT's segment."""
        return self.grid.segment_of(self.start)

    @cached_property
    def first_rows(self) -> np.ndarray:
        """Each segment's first SFT, and then the number of SFTs."""
        return np.searchsorted(self.segment, np.arange(self.grid.segments + 1))

    @cached_property
    def middle(self) -> np.ndarray:
        """The time (s) from each SFT's segment's reference time to its own middle."""
        return self.start - self.grid.start + self.grid.t_sft / 2 - (self.segment + 0.5) * self.grid.t_drift


class Injection(NamedTuple):
    """A signal with h0_eff = 1, whose reference time is the start of the first segment."""

    spin: Spin
    cosi: float
    psi: float
    phi0: float


class Emission(ABC):
    """One frequency block's emission, for any run of segments."""

    def __init__(self, view: View, block: Block) -> None:
        self.view, self.block = view, block
        self.bins = view.grid.block_bins(block.index)
        self.weights = np.nan_to_num(view.grid.t_sft / (2 * block.psd))

    @property
    @abstractmethod
    def eigenvalues(self) -> np.ndarray:
        """The sensitivity of each (segment, amplitude); zero where a segment lacks that amplitude."""

    @abstractmethod
    def compute(
        self,
        segments: range,
        names: Sequence[str],
        out: np.ndarray,
        origin: int,
        probes: np.ndarray | None = None,
    ) -> np.ndarray:
        """Fill the part of `out` (name, segment, fdot, bin), whose bins start at `origin`, that is in the block.

        Returns the amplitudes (segment, fdot, m, probe) at the bins `probes` (segment, probe) that are in it.
        """

    @abstractmethod
    def response(self, injection: Injection, lowest: np.ndarray, count: int) -> np.ndarray:
        """Return a signal's amplitudes (segment, fdot, m, bin), at `count` bins from `lowest[segment]`."""

    @property
    def degrees_of_freedom(self) -> np.ndarray:
        """Each segment's degrees of freedom: the mean of its two_f in noise."""
        return 2 * np.count_nonzero(self.eigenvalues, axis=1)

    @cached_property
    def prior_variance(self) -> float:
        """The square of the weakest detectable h0_eff, where sum(x - ln(1 + x)) with x = g l is `DETECTABLE`."""
        live = self.eigenvalues[self.eigenvalues > 0]
        if not live.size:
            return 0.0
        variance = math.sqrt(2 * DETECTABLE / np.sum(live**2))
        for _ in range(12):
            x = variance * live
            variance *= 1 - (np.sum(x - np.log1p(x)) - DETECTABLE) / np.sum(x * x / (1 + x))
        return variance

    def mixes(self, segments: range, names: Sequence[str]) -> np.ndarray:
        """Return, as (segment, name, m + 1), the factor of each |z_m|^2 in a named sum, then its constant."""
        eigenvalues = self.eigenvalues[segments.start : segments.stop]
        mixes = np.zeros((len(segments), len(names), eigenvalues.shape[1] + 1), np.float32)
        for n, name in enumerate(names):
            if name == "two_f":
                mixes[:, n, :-1] = 2.0
            else:
                x = self.prior_variance * eigenvalues
                mixes[:, n, :-1], mixes[:, n, -1] = x / (1 + x), -np.log1p(x).sum(axis=1)
        return mixes

    def tone(self, frequency: np.ndarray) -> np.ndarray:
        """Return the whitened amplitude that a tone of unit strain has in each SFT, at its own frequency (Hz)."""
        t_sft = self.view.grid.t_sft
        return t_sft / 2 * self.block.gain(frequency * t_sft, t_sft)

    def overlap(self, origin: int, width: int) -> tuple[int, int]:
        """Return the bins of this block among `width` from `origin`."""
        return max(self.bins[0], origin), min(self.bins[1], origin + width)

    def local(self, probes: np.ndarray | None, segments: int) -> np.ndarray:
        """Return probes counted from the block's first bin, and -1 for those outside it."""
        if probes is None:
            return np.empty((segments, 0), np.int64)
        return np.where((self.bins[0] <= probes) & (probes < self.bins[1]), probes - self.bins[0], -1)


def mixed(mixes: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Return the sums (name, segment, fdot, bin) of amplitudes (segment, fdot, m, bin)."""
    power = amplitudes.real**2 + amplitudes.imag**2
    return np.einsum("snm,sjmk->nsjk", mixes[:, :, :-1], power) + mixes[:, :, -1].T[:, :, None, None]
