"""Leads' heterodyned data: Fa, Fb and the antenna matrix in each slot of the run."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from cwtrack.data.blocks import block_width
from cwtrack.follow_up.load import KEPT_BYTES
from cwtrack.follow_up.timeline import Timeline
from cwtrack.formulas.harmonics import lower_prior
from cwtrack.fstat.antenna import SMALLEST_EIGENVALUE
from cwtrack.fstat.observation import Observation
from cwtrack.kernels.heterodyne import AA, AB, BB, FA, SLOT, TAPS, Chunk, heterodyne, taps

#: SFTs are read so many at a time, which is some megabytes.
_READ_ROWS = 256
#: Between two SFTs a template's frequency can pass both of theirs by this share, through the Doppler shift.
_DOPPLER_SLACK = 3e-4
#: The places in a slot of the real and imaginary parts of Fa and Fb.
_AMPLITUDES = slice(FA, FA + 4)

#: Given a template's number, a harmonic and its frequency (Hz) in each SFT, it gives a signal's whitened amplitudes.
Added = Callable[[int, int, np.ndarray], np.ndarray]

#: SFTs that were read, by their harmonic, block and first row.
_Kept = dict[tuple[int, int, int], np.ndarray]
_KEPT: WeakKeyDictionary[object, tuple[object, _Kept]] = WeakKeyDictionary()


def _kept_for(observation: Observation, blocks: object) -> _Kept:
    """Return the SFTs that were read of some blocks. A process keeps the last, which each task and rung needs again."""
    whitened = observation.whitened
    last_blocks, kept = _KEPT.get(whitened, (None, {}))
    if last_blocks != blocks:
        kept = {}
        _KEPT.clear()
        _KEPT[whitened] = blocks, kept
    return kept


class _Band:
    """The frequency blocks of one harmonic. Each SFT is taken from the block that the template is in."""

    def __init__(
        self, observation: Observation, timeline: Timeline, harmonic: int, blocks: Sequence[int], kept: _Kept
    ) -> None:
        grid = observation.method.harmonics[harmonic].grid
        rows = timeline.rows(harmonic)
        self._blocks = [observation.whitened.block(n) for n in blocks]
        self._t_sft = grid.t_sft
        self._taps = taps(observation.noise_scale)
        self._cycles = timeline.cycles[:, rows]
        self._bins = timeline.rates[:, rows] * grid.t_sft
        self._patterns = timeline.patterns[:, rows]
        inner = [block.index * block_width(grid.t_sft) * grid.t_sft for block in self._blocks[1:]]
        #: The SFT bins between which each block is used.
        self._edges = np.array([-np.inf, *inner, np.inf])
        #: (block, sft)
        self.weights = np.nan_to_num(1 / np.array([block.psd for block in self._blocks]))

        self._held: list[tuple[slice, Chunk]] | None = None
        self._harmonic = harmonic
        self._kept = kept

    def _sfts(self, block: int, rows: slice) -> np.ndarray:
        key = self._harmonic, block, rows.start
        if (values := self._kept.get(key)) is None:
            values = self._blocks[block].read(rows.start, rows.stop)
            if sum(each.nbytes for each in [values, *self._kept.values()]) <= KEPT_BYTES:
                self._kept[key] = values
        return values

    def _read(self, templates: np.ndarray) -> Iterator[tuple[slice, Chunk]]:
        """Yield the rows and the data that some templates need. The chunks' slots are left open."""
        count = self._cycles.shape[1]
        for first in range(0, count, _READ_ROWS):
            rows = slice(first, min(first + _READ_ROWS, count))
            cycles = np.ascontiguousarray(self._cycles[:, rows])
            bins = np.ascontiguousarray(self._bins[:, rows])
            at_ends = templates @ bins[:, [0, -1]]
            slack = _DOPPLER_SLACK * at_ends.max()
            for n, block in enumerate(self._blocks):
                low, high = self._edges[n : n + 2]
                if at_ends.max() + slack < low or at_ends.min() - slack >= high:
                    continue
                patterns = (self._patterns[:, rows] * np.sqrt(self.weights[n, rows])).astype(np.float32)
                values = self._sfts(n, rows)
                yield rows, Chunk(values, block.first_bin, (low, high), cycles, bins, patterns, np.empty(0))

    def held_near(self, templates: np.ndarray, reaches: np.ndarray) -> list["_Band"]:
        """Return, for each template, a band that has in memory the bins within its reach (Hz) of it."""
        held: list[list[tuple[slice, Chunk]]] = [[] for _ in templates]
        spare = reaches * self._t_sft + TAPS
        for rows, chunk in self._read(templates):
            places = templates @ chunk.bins - chunk.first_bin
            ends = np.column_stack([places.min(axis=1) - spare, places.max(axis=1) + spare])
            for own, (first, stop) in zip(held, ends.clip(0, chunk.values.shape[1]).astype(int), strict=True):
                if first < stop:
                    values = chunk.values[:, first:stop].copy()
                    own.append((rows, chunk._replace(values=values, first_bin=chunk.first_bin + int(first))))
        bands = [copy(self) for _ in templates]
        for band, own in zip(bands, held, strict=True):
            band._held = own
        return bands

    def add_data(self, templates: np.ndarray, slots: np.ndarray, series: np.ndarray) -> None:
        """Add the data, heterodyned by each template, to its series. `slots` are those of the SFTs."""
        if not len(templates):
            return
        for rows, chunk in self._read(templates) if self._held is None else self._held:
            order = np.argsort(templates @ chunk.bins[:, 0])
            heterodyne(chunk._replace(slot=slots[rows]), self._taps, templates, order, series)

    def signal(self, template: np.ndarray, amplitudes: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return what a signal adds to Fa and Fb in each SFT."""
        bins = template @ self._bins
        blocks = np.searchsorted(self._edges, bins, side="right") - 1
        weights = self.weights[blocks, np.arange(len(bins))]
        turned = np.exp(-2j * np.pi * (template @ self._cycles % 1))
        return self._patterns * (amplitudes(bins / self._t_sft) * turned * np.sqrt(weights))


class Heterodyne:
    """Heterodynes a search's cleaned data."""

    def __init__(self, observation: Observation, timeline: Timeline, window: tuple[int, int]) -> None:
        """The templates keep to the bins `window` of the search's grid, or next to them."""
        self._scale = observation.noise_scale
        self._timeline = timeline
        harmonics = observation.method.harmonics[: timeline.harmonics]
        blocks = [list(each.grid.blocks(*window)) for each in harmonics]
        kept = _kept_for(observation, blocks)
        self._bands = [_Band(observation, timeline, n, own, kept) for n, own in enumerate(blocks)]
        for lower in self._bands[1:]:
            lower.weights *= lower_prior(self._bands[0].weights.mean(), lower.weights.mean())
        largest = max(band.weights.max() for band in self._bands) or 1.0
        for band in self._bands:
            band.weights /= largest
        #: Each SFT's usual noise weight.
        self.weights = np.concatenate([band.weights.mean(axis=0) for band in self._bands])

    def slotted(self, timeline: Timeline) -> "Heterodyne":
        """Return the same with the slots of another timeline of the same SFTs."""
        other = copy(self)
        other._timeline = timeline
        return other

    def held_near(self, templates: np.ndarray, reaches: np.ndarray) -> list["Heterodyne"]:
        """Return one for each template, which reads no files and serves only those within its reach (Hz)."""
        others = [copy(self) for _ in templates]
        by_harmonic = [band.held_near(templates, reaches) for band in self._bands]
        for other, bands in zip(others, zip(*by_harmonic, strict=True), strict=True):
            other._bands = list(bands)
        return others

    def _signal(self, template: np.ndarray, number: int, added: Added) -> np.ndarray:
        """Return what a numbered template's signal adds to Fa and Fb, as (slot, 4) real numbers."""
        parts = [band.signal(template, partial(added, number, n)) for n, band in enumerate(self._bands)]
        by_slot = self._timeline.by_slot(np.hstack(parts))
        return np.ascontiguousarray(by_slot.T, np.complex64).view(np.float32)

    def __call__(self, templates: np.ndarray, added: Added | None = None) -> np.ndarray:
        """Return the series (template, slot, SLOT) of templates (template, coordinate), with signals `added`."""
        series = np.zeros((len(templates), self._timeline.slot[-1] + 1, SLOT), np.float32)
        for n, band in enumerate(self._bands):
            band.add_data(templates, self._timeline.slot[self._timeline.rows(n)], series)
        if added:
            for number, template in enumerate(templates):
                series[number, :, _AMPLITUDES] += self._scale * self._signal(template, number, added)
        return series


def among(added: Added | None, numbers: Sequence[int] | np.ndarray) -> Added | None:
    """Return the signals of some leads, numbered from zero."""
    return (lambda n, harmonic, frequency: added(numbers[n], harmonic, frequency)) if added else None


def amplitudes_of(series: np.ndarray) -> np.ndarray:
    """Return Fa and Fb of series, on a last axis. They are a view."""
    return series[..., _AMPLITUDES].view(np.complex64)


def stretch_powers(timeline: Timeline, series: np.ndarray, length: float) -> tuple[np.ndarray, ...]:
    """Return 2F and its degrees of freedom (template, stretch), and the first SFT of each stretch of a length (s).

    2F is 2 F* M^-1 F, in the directions that the antenna matrix M has.
    """
    first_sfts = np.flatnonzero(np.diff(timeline.stretches(length), prepend=-1))
    sums = np.add.reduceat(series, timeline.slot[first_sfts], axis=1, dtype=float)
    matrices = sums[..., [AA, AB, AB, BB]].reshape(*sums.shape[:2], 2, 2)
    eigenvalues, directions = np.linalg.eigh(matrices)
    eigenvalues[eigenvalues <= SMALLEST_EIGENVALUE * eigenvalues[..., 1:]] = np.inf
    # The axes are template, stretch, a or b, direction, and real or imaginary.
    along = np.einsum("tsam,tsar->tsmr", directions, sums[..., _AMPLITUDES].reshape(directions.shape))
    two_f = 2 * (np.square(along).sum(axis=3) / eigenvalues).sum(axis=2)
    return two_f, 2 * np.isfinite(eigenvalues).sum(axis=2), first_sfts


def segment_powers(timeline: Timeline, series: np.ndarray) -> np.ndarray:
    """Return 2F (template, segment) of series."""
    by_stretch, _, first_sfts = stretch_powers(timeline, series, timeline.grid.t_drift)
    two_f = np.zeros((len(series), timeline.grid.segments))
    np.add.at(two_f.T, timeline.segment[first_sfts], by_stretch.T)  # Both harmonics add to a segment.
    return two_f
