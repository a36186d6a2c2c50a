"""The emission around a track, computed again at a cost that does not grow with the search."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from cwtrack.fstat.emission import Emission
from cwtrack.fstat.emissions import fill
from cwtrack.fstat.observation import Observation
from cwtrack.kernels.slack import emission_array
from cwtrack.report.sketch import Track, TrackMap

#: The most segments that a map shows, and about the most SFTs that it demodulates.
_COLUMNS, _SFTS = 400, 12_000
#: A track that crosses more bins than this is shown relative to a smooth line.
_STRAIGHT = 160
#: The most bins that a map holds.
_ROWS = 400


def _strip(bins: np.ndarray, margin: int) -> tuple[np.ndarray, int, bool]:
    follows, segments = bool(np.ptp(bins) > _STRAIGHT), np.arange(len(bins))
    centre = np.full(len(bins), (bins.min() + bins.max()) // 2)
    if follows:
        curve = np.polynomial.Polynomial.fit(segments, bins, min(2, len(bins) - 1))
        centre = np.rint(curve(segments)).astype(np.int64)
    return centre, min(int(np.abs(bins - centre).max()) + margin, _ROWS // 2), follows


def track_map(observation: Observation, track: Track) -> TrackMap:
    """Return the map of a track, with each segment at the track's own fdot."""
    method, view = observation.method, observation.view()
    grid, counts = method.grid, np.diff(view.first_rows)
    bins = np.rint(track.frequency / grid.spacing).astype(np.int64)
    centre, half, follows = _strip(bins, method.resolution + 12)
    stride = max(-(-grid.segments // _COLUMNS), min(-(-int(counts.sum()) // _SFTS), grid.segments // 8), 1)

    @lru_cache(maxsize=2)  # Each holds tens of megabytes, and a deep track has another fdot in each segment.
    def emission(block: int, fdot: float) -> Emission:
        own = replace(view, grid=replace(grid, fdots=(fdot,)))
        return observation.emission(block, own)

    two_f = np.full((-(-grid.segments // stride), 2 * half + 1), np.nan, np.float32)
    for column, top in zip(two_f, range(0, grid.segments, stride), strict=True):
        segment = top + int(np.argmax(counts[top : top + stride]))
        origin = int(centre[segment]) - half
        first, stop = max(origin, grid.bins[0]), min(origin + len(column), grid.bins[1])
        if counts[segment] and first < stop:
            emissions = [emission(block, float(track.fdot[segment])) for block in grid.blocks(first, stop)]
            out = emission_array(1, 1, 1, stop - first)
            fill(emissions, range(segment, segment + 1), ["two_f"], out, first)
            column[first - origin : stop - origin] = out.ravel() if out.any() else np.nan
    last = emission(grid.blocks(bins[-1], bins[-1] + 1)[0], float(track.fdot[-1]))
    return TrackMap(track, two_f, stride, centre, follows, last.degrees_of_freedom)
