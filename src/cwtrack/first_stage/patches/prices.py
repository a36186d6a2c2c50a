"""What a first stage in patches costs, counted in the operations that it does (see `jobs.cost`)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cwtrack.config import Threshold
from cwtrack.data.blocks import block_width
from cwtrack.first_stage.sizes import LAL_SLOWNESS, sfts_in
from cwtrack.hmm.cuts import PATCH_CELLS, cuts_for
from cwtrack.jobs.cost import WORTH_PROCESSES, Cost, Work
from cwtrack.method import Method, cover_of
from cwtrack.significance.batches import PATCH_BATCH, POOL_SIZE, limit_batch
from cwtrack.tracking.leads import wanted_leads
from cwtrack.tracking.peaks import exact_from, floor_of

#: The sieve's time for a template in one piece and in one segment, and that of a cell's rough emission.
_PIECE = 0.029e-9
_SEGMENT = 0.0075e-9
_ROUGH_CELL = 0.90e-9
#: What a piece adds if a partial track may end with it.
_ENDING = 0.012e-9
#: The time of a cell's exact emission, and that of each segment of a patch, however small.
_CELL = 2.3e-9
_CALL = 5e-5
#: The time to demodulate one segment of a block, and what each bin adds.
_DEMODULATION = 4e-4
_DEMODULATED_BIN = 12e-9
#: The time of a lead: of the boxes that are traced for it, and of telling it from its neighbours.
_LEAD = 1.3e-4
#: The patch around one template has a time of its own, and about so many cells in each segment.
_SMALL_PATCH = 1e-3
_SMALL_PATCH_CELLS = 20 * 1536
#: What each further sky point adds to it.
_SKY_POINT = 8e-5
#: Noise has about so many peaks above `floor_of` in a sub-band.
_PEAKS_ABOVE_FLOOR = 40
#: The times of so many small patches: to trace one of them, and to make one noise run.
_TRACING_PATCHES = 2
_NOISE_PATCHES = 0.55
#: What drawing its track and its signal adds to a noise run.
_NOISE_RUN = 2.2e-3
#: The variance of an estimated sum: from taking the likeliest track alone, and from each segment's rough emission.
_TRACK_VARIANCE = 0.7
_CELL_VARIANCE = 0.008
#: Exact sums of all boxes take so many times as long as their estimates.
_EXACT_SLOWNESS = 4
#: The time to turn the noise runs into one sub-band's null.
_NULL = 0.03
#: An injection's own time, and that of its response in each SFT and bin. It has so many bins beyond its resolution.
_SIGNAL = 2e-3
_RESPONSE = 1e-9
_RESPONSE_BINS = 160
#: A signal's patch is tracked so many times: to find its least strain, and to give its whole track at one strain.
_TRIES = 5
_TRACED_PASSES = 3
#: A transform's margins take about so many bins, and going to and from time costs as much as so many fdots.
_MARGIN_BINS = 200
_SET_UP_FDOTS = 10

#: The bytes of a harmonic's amplitudes in a bin, of a cell with its share of the exact ones beside a line, and of
#: a template's places in a segment.
_AMPLITUDES = 16.0
_CELL_BYTES = 2.3
_PLACES = 32.0
#: Margins make a strip and a patch wider than their bins by these factors.
_STRIP_MARGIN = 1.05
_PATCH_MARGIN = 1.2
#: The rest of a sweep's memory, and that of a job that has only small patches.
_SWEEP_MEMORY = 150e6
_SMALL_PATCH_MEMORY = 200e6

#: Sums over a wide band are taken from so many sub-bands, and those over a part from so many.
_TYPICAL = 8
_TYPICAL_OF_PART = 3
#: Short noise runs go on beside the search if they take under this share of its time.
_ASIDE = 0.4


class SweepCost(NamedTuple):
    """What it takes to search all of a sub-band's templates."""

    seconds: float
    memory: float
    members: float
    """The mean number of members, among its templates."""
    shares: np.ndarray
    """The share of the time that lies before each of some evenly spread rows, from 0 to 1."""


def _demodulation(method: Method, bins: float) -> float:
    """Return the time to demodulate all segments at one fdot, over so many bins in a row."""
    grid = method.grid
    block_bins = block_width(grid.t_sft) / grid.spacing
    blocks = 1 + bins / block_bins
    slowness = LAL_SLOWNESS if method.search.engine == "lal" else 1
    segment = slowness * blocks * (_DEMODULATION + _DEMODULATED_BIN * block_bins) + _DEMODULATED_BIN * bins
    return len(method.harmonics) * grid.full_segments * segment


def _small_patch(method: Method) -> float:
    """Return the time to track the patch around one template exactly, once its spectra are known."""
    planes = len(method.harmonics) * method.grid.full_segments
    summing = (method.states.sky_points - 1) * _SKY_POINT
    return _SMALL_PATCH + planes * (_CALL + _SMALL_PATCH_CELLS * _CELL) + summing


def _high_boxes(templates: float, segments: int) -> float:
    """Return how many boxes of noise are summed exactly. Errors lift more of them over the level than below it."""
    error = math.sqrt(_TRACK_VARIANCE + segments * _CELL_VARIANCE)
    e_folds = floor_of(round(templates)) - exact_from(round(templates), error) + error**2 / 2
    return _PEAKS_ABOVE_FLOOR * math.exp(min(e_folds, math.log(templates + 1)))


def _sweep_cost(method: Method, subband: int) -> SweepCost:
    """Return a sub-band's cost. The arrays here have a value for each sampled row."""
    grid = method.grid
    cover = cover_of(method, subband)
    templates = cover.templates
    _, members, bins = cover.sampled
    if not bins.any():
        return SweepCost(0.0, 0.0, 1.0, np.array([0.0, 1.0]))
    cuts = cuts_for(cover)
    height = min(len(cover.rows), cuts.patch_rows)
    with_halo = 1 + templates.joints / height

    # The mean segment is a quarter of the run from its middle. There a patch's templates have parted in bins and fdots.
    quarter = grid.segments / 4
    fanning = height * templates.slope_step * quarter + 4 * templates.reach + _MARGIN_BINS
    width = np.where(bins > 0, bins + fanning, 0.0)
    braked = templates.bending(members) * quarter * grid.unit_drift
    own_fdots = 1 + height * with_halo * templates.row_fdot / grid.fdot_step
    # Members whose fddots matter within a segment come in groups, each with planes of its own.
    groups = np.array([len(templates.groups(range(count))) for count in members])
    fdots = own_fdots + braked / grid.fdot_step / groups

    template = _PIECE * (templates.joints + 1) + _SEGMENT * grid.segments
    template += _ENDING * np.count_nonzero(templates.spans.last[:-1])
    summing = members * with_halo * width * template
    plane = width * (fdots + _SET_UP_FDOTS) * _ROUGH_CELL + np.ceil(bins / cuts.patch_bins) * _CALL
    emitting = groups * len(method.harmonics) * grid.full_segments * plane / height
    strip = _demodulation(method, min(bins.max(), cuts.strip_bins))
    demodulating = np.where(bins > 0, strip / min(len(cover.rows), cuts.strip_rows), 0.0)
    row_seconds = summing + emitting + demodulating

    strip_bins = min(_STRIP_MARGIN * width.max(), cuts.strip_bins)
    patch_bins = min(width.max(), _PATCH_MARGIN * cuts.patch_bins)
    spectra = _AMPLITUDES * len(method.harmonics) * grid.segments * strip_bins
    planes = _CELL_BYTES * min(PATCH_CELLS, grid.segments * fdots.max() * patch_bins)
    places = _PLACES * members.max() * height * with_halo * grid.segments
    sifting = len(cover.rows) * float(row_seconds.mean())
    high_boxes = _high_boxes(len(cover.rows) * float(np.mean(members * bins)), grid.segments)
    exact = min(high_boxes * _small_patch(method), _EXACT_SLOWNESS * sifting)
    return SweepCost(
        seconds=sifting + exact,
        memory=spectra + planes + places + _SWEEP_MEMORY,
        members=float(np.average(members, weights=members * bins)),
        shares=np.append(0.0, row_seconds.cumsum() / row_seconds.sum()),
    )


@lru_cache(maxsize=4)
def sweep_costs(method: Method) -> list[SweepCost]:
    """Return each sub-band's cost."""
    return [_sweep_cost(method, subband) for subband in method.subbands]


@lru_cache(maxsize=16)
def _typical(method: Method) -> list[SweepCost]:
    """Return the costs of a few sub-bands, each of which stands for an equal part of the band."""
    count = min(len(method.subbands), _TYPICAL_OF_PART if method.grid.owned else _TYPICAL)
    places = (np.arange(count) + 0.5) * len(method.subbands) / count
    return [_sweep_cost(method, int(place)) for place in places]


@dataclass(frozen=True)
class PatchPrices:
    """The prices of one search. `interface.Prices` says what its members mean."""

    method: Method

    signal_cells = 500
    leads_per_signal = 1.4
    veto_seconds = 1.2e-5

    def _sweeping(self) -> float:
        """Return the time to search all templates."""
        return len(self.method.subbands) * float(np.mean([cost.seconds for cost in _typical(self.method)]))

    def tracing(self, subband: int) -> float:
        """Return the time to find the whole tracks of a sub-band's leading peaks, and its leads."""
        method = self.method
        first, stop = method.grid.subband_bins(subband)
        mean_fall = method.states.halo[1] / 2
        tracks = _demodulation(
            method, stop - first + mean_fall
        ) + _PEAKS_ABOVE_FLOOR * _TRACING_PATCHES * _small_patch(self.method)
        return tracks + _LEAD * wanted_leads(method, subband)

    def searching(self) -> float:
        count = len(self.method.subbands)
        return self._sweeping() + count * self.tracing(count // 2)

    def least_memory(self) -> float:
        return max(cost.memory for cost in _typical(self.method))

    def reusable_disk(self) -> float:
        return 0.0

    def _gaussian_batches(self, wanted: Threshold) -> int:
        """Return the batches of noise runs, if all sub-bands have like noise weights."""
        sets = len({round(math.log2(cost.members)) for cost in _typical(self.method)})
        return sets * math.ceil(wanted.realisations / PATCH_BATCH)

    def noise_runs(self, wanted: Threshold) -> list[Work]:
        subbands = len(self.method.subbands)
        if wanted.noise == "off-target":
            batches = math.ceil(wanted.realisations / POOL_SIZE)
            runs = Work(
                "noise", batches * POOL_SIZE * self._sweeping(), self.least_memory(), batches * subbands
            )
        else:
            batches = self._gaussian_batches(wanted)
            patches = batches * PATCH_BATCH * (_NOISE_RUN + _NOISE_PATCHES * _small_patch(self.method))
            runs = Work("noise", patches + self._mean_power(), _SMALL_PATCH_MEMORY, batches)
        return [runs, Work("", _NULL * subbands, _SMALL_PATCH_MEMORY, 1)]

    def noise_runs_aside(self) -> float:
        wanted = self.method.search.threshold
        seconds = sum(work.seconds for work in self.noise_runs(wanted)) if wanted else 0.0
        return seconds if seconds < min(WORTH_PROCESSES, _ASIDE * self._sweeping()) else 0.0

    def gaussian_null_files(self, wanted: Threshold) -> int:
        return 2 + self._gaussian_batches(wanted)

    def _mean_power(self) -> float:
        """Return the time to measure the mean power of one block of noise."""
        return _demodulation(self.method, 0)

    def _window(self) -> float:
        """Return the time to demodulate a sub-band's window."""
        return _demodulation(self.method, self.method.widest_window)

    def _injection(self, passes: int) -> float:
        """Return the time of one signal that is tracked so many times."""
        method = self.method
        response = _SIGNAL + _RESPONSE * sfts_in(method.grid) * (2 * method.resolution + _RESPONSE_BINS)
        return len(method.harmonics) * response + (1 + passes) * _small_patch(self.method)

    def roc_set_up(self) -> float:
        return self._mean_power()

    def roc_batch(self, strains: int) -> Cost:
        if self.method.search.follow_up:  # Its noise is drawn as SFTs, which must be demodulated.
            return Cost(POOL_SIZE * self._injection(strains) + self._window(), _SMALL_PATCH_MEMORY)
        return Cost(POOL_SIZE * self._injection(_TRACED_PASSES * strains), _SMALL_PATCH_MEMORY)

    def limit_batch(self) -> Cost:
        return Cost(self._window() + limit_batch(self.method) * self._injection(_TRIES))
