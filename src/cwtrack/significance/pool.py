"""Simulated noise, taken through the search's own noise estimate and emission.

Segments are independent, and in noise a segment's emission is the same process at every frequency. So one
simulated band of frequency, a pool, gives many realisations: each turns every segment's row round by its
own random number of bins. Each is a true draw of the noise, with the correlations of neighbouring bins and
the bias of the running median. They share only the pool's values, never the same sums along a track.

That fails where a few segments decide the statistic: one large value then lifts every realisation that holds
it. There a pool's realisations take windows that do not overlap, and a batch draws as many pools as it needs.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from cwtrack.data.blocks import stored_bins
from cwtrack.data.whitening import whiten
from cwtrack.data.windows import windowed
from cwtrack.fstat.emission import Emission, View
from cwtrack.fstat.emissions import emission_of
from cwtrack.kernels.gaussian import complex_noise
from cwtrack.kernels.simd import LANES
from cwtrack.method import Method
from cwtrack.seeds import stream
from cwtrack.significance.batches import POOL_SIZE
from cwtrack.significance.sharing import Sharing, sharing
from cwtrack.significance.terms import terms_of
from cwtrack.tracking.stream import computed


@dataclass(frozen=True)
class NoiseModel:
    """The noise of one frequency block: each SFT's level, and the running median's window, if one is used."""

    block: int
    psd: np.ndarray
    window: int | None
    lower_psd: np.ndarray | None = None
    """Each SFT's level at half the frequency, in a search of both harmonics."""

    @property
    def lower(self) -> "NoiseModel":
        """The noise at half the frequency."""
        assert self.lower_psd is not None
        return NoiseModel(self.block // 2, self.lower_psd, self.window)


class GaussianBlock:
    """One frequency block of simulated noise, whitened as the search whitens."""

    def __init__(
        self, view: View, noise: NoiseModel, index: int, seed: int, labels: tuple[str | int, ...]
    ) -> None:
        self.index = index
        self.psd = noise.psd
        self._window = noise.window
        self._taper = view.taper
        first, stop = stored_bins(index, view.grid.t_sft, view.grid.sweep)
        wing = (noise.window or 0) // 2  # The running median needs these bins on either side.
        self.first_bin = first - wing
        self._bins = math.ceil((stop - first + 2 * wing) / LANES) * LANES
        self._stream = stream(seed, *labels, index - noise.block)

    def read(self, first_row: int, stop_row: int) -> np.ndarray:
        """Draw the next SFTs. Rows are read once each and in order, so how they are cut changes nothing."""
        white = complex_noise(self._stream, (stop_row - first_row, self._bins))
        sfts = windowed(white, self._taper[first_row:stop_row])
        if self._window:
            whiten(sfts, self._window, (0, self._bins), scale=1.0)
        sfts[np.isnan(self.psd[first_row:stop_row])] = 0.0
        return sfts

    def gain(self, bins: np.ndarray, t_sft: float) -> np.ndarray:
        return np.nan_to_num(1 / np.sqrt(self.psd * t_sft / 2))


def noise_emission(
    method: Method, view: View, noise: NoiseModel, index: int, seed: int, labels: tuple[str | int, ...]
) -> Emission:
    """Return the emission of a block of simulated noise. `labels` name its random stream."""
    blocks = [GaussianBlock(view, noise, index, seed, labels)]
    if noise.lower_psd is not None:
        blocks.append(GaussianBlock(view.halved, noise.lower, index // 2, seed, (*labels, "lower", index)))
    return emission_of(method.search.emission, view, blocks)


def sharing_in(method: Method, view: View, noise: NoiseModel) -> Sharing:
    """Return how the realisations of this noise may share a pool."""
    emission = noise_emission(method, view, noise, noise.block, 0, ())
    return sharing(method, terms_of(method, emission, noise.window).largest_share)


class Pool:
    """Noise emissions that repeat every `period` bins, at least `ends`. `labels` name its random stream."""

    def __init__(
        self, method: Method, view: View, noise: NoiseModel, ends: int, seed: int, *labels: str | int
    ) -> None:
        self._method = method
        self._seed = seed
        self._labels = labels
        self.origin = method.grid.block_bins(noise.block)[0]
        self._sharing = sharing_in(method, view, noise)
        ends = max(ends, self._sharing.bins)
        self.emissions = [
            noise_emission(method, view, noise, index, seed, labels)
            for index in method.grid.blocks(self.origin, self.origin + max(ends - 1, 1))
        ]
        self.period = self.emissions[-1].bins[1] - self.origin

    def shifts(self, realisation: int) -> np.ndarray:
        """Return the bin of each segment's row at which a realisation's window starts."""
        turn, place = divmod(realisation, self._sharing.abreast)
        random = stream(self._seed, *self._labels, "shifts", turn)
        shifts = random.integers(self.period, size=self._method.grid.segments)
        return (shifts + place * (self.period // self._sharing.abreast)) % self.period

    def rows(
        self, width: int, probes: np.ndarray | None = None
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield portions of segments, their rows with `width` more bins wrapped round, and the probes' amplitudes."""
        period = self.period
        wanted = None if probes is None else self.origin + probes % period
        for segments, rows, amplitudes in computed(
            self._method, self.emissions, self.origin, period + width, wanted
        ):
            for first in range(period, period + width, period):
                rows[..., first : first + period] = rows[..., : min(period, period + width - first)]
            yield segments, rows, amplitudes


_Kind = TypeVar("_Kind", bound=Pool)


def pools(
    kind: type[_Kind], method: Method, view: View, noise: NoiseModel, seed: int, label: str, batch: int
) -> Iterator[tuple[Callable[[], _Kind], range]]:
    """Yield a maker of each pool of a batch, and the numbers of the realisations that it gives."""
    numbers = range(batch * POOL_SIZE, (batch + 1) * POOL_SIZE)
    size = sharing_in(method, view, noise).size
    for first in range(0, POOL_SIZE, size):
        labels = (label, batch, first) if first else (label, batch)
        make = partial(kind, method, view, noise, method.grid.widest, seed, *labels)
        yield make, numbers[first : first + size]
