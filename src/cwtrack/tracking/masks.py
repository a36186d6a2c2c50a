"""Masks over loud tracks, so that they do not draw in the weaker ones within their reach."""

import math
from dataclasses import replace

import numpy as np

from cwtrack.data.blocks import DOPPLER
from cwtrack.method import Method
from cwtrack.tracking.tracks import Tracks

#: Noise makes a track that counts as loud with less than this chance.
_LOUD = 1e-4


def is_loud(method: Method, tracks: Tracks, freedom: float, width: int) -> np.ndarray:
    """Tell which tracks in a window of `width` bins noise cannot have made.

    Chernoff's bound on a chi-squared sum is compared with the number of tracks. A sum over paths has a
    sharper bound: in noise it has a mean of one for each state.
    """
    model = method.trellis
    moves = np.count_nonzero(model.probability, axis=1).max() * model.width
    count = math.log(model.rows * width) + (model.steps(method.grid.segments) - 1) * math.log(moves)
    excess = np.maximum(tracks.sum_2f / (1.02 * freedom), 1.0)  # The running median adds up to 2%.
    loud = freedom / 2 * (excess - 1 - np.log(excess)) > count - math.log(_LOUD)
    return loud | (method.statistic.all_paths & (tracks.statistic > 1.5 * math.log(width / _LOUD)))


class Masks:
    """The cells of a sub-band's window that are hidden: a Doppler band around each of some channels."""

    def __init__(self, method: Method, subband: int, freedom: np.ndarray) -> None:
        """`freedom` is each segment's degrees of freedom."""
        stop, self._freedom = method.grid.subband_bins(subband)[1], freedom
        self.radius = method.resolution + (math.ceil(2 * DOPPLER * stop) if method.sky else 0)
        #: The middle bin of each (channel, segment); NaN where it hides nothing.
        self.channels = np.empty((0, len(freedom)))

    def _loudest_bin(self, bins: np.ndarray, two_f: np.ndarray) -> int:
        excess = np.maximum(np.nan_to_num(two_f) - 2 * self._freedom, 0) + 1e-9
        return int(np.quantile(bins, 0.5, weights=excess, method="inverted_cdf"))

    def add(self, tracks: Tracks) -> None:
        """Hide some tracks, and the steady frequency at which each is loudest."""
        for bins, two_f in zip(tracks.bins, tracks.two_f, strict=True):
            steady = np.full(len(bins), self._loudest_bin(bins, two_f))
            self.channels = np.vstack([self.channels, np.where(np.isnan(two_f), np.nan, bins), steady])

    def apply(self, emission: np.ndarray, segments: slice, origin: int) -> None:
        """Zero the hidden cells of some segments (segment, fdot, bin), whose bins start at `origin`."""
        for channel in self.channels[:, segments] - origin:
            near = np.flatnonzero((channel >= -self.radius) & (channel < emission.shape[2] + self.radius))
            for row, centre in zip(near.tolist(), channel[near].astype(int).tolist(), strict=True):
                emission[row, :, max(centre - self.radius, 0) : centre + self.radius + 1] = 0.0

    def hidden(self, bins: np.ndarray) -> np.ndarray:
        """Tell which cells of tracks (track, segment) are hidden."""
        hidden = np.zeros(bins.shape, bool)
        for channel in self.channels:
            hidden |= np.abs(bins - channel) <= self.radius
        return hidden

    def trimmed(self, tracks: Tracks) -> Tracks:
        """Cut each loud track down to one steady frequency's band, if it is far louder there than elsewhere.

        Such a track follows a line for a while and, before or after, whatever else is in reach. If that is a
        signal, it must neither be masked with the line nor count as the same candidate.
        """
        two_f = tracks.two_f.copy()
        for n in np.flatnonzero(tracks.loud):
            inside = np.abs(tracks.bins[n] - self._loudest_bin(tracks.bins[n], two_f[n])) <= self.radius
            live = (self._freedom > 0) & ~np.isnan(two_f[n])
            on, off = ((two_f[n] - self._freedom)[live & part] for part in (inside, ~inside))
            if len(on) and len(off) and on.mean() > 0:
                variance = (2 * self._freedom.max() + 4 * on.mean()) * (1 / len(on) / 4 + 1 / len(off))
                if off.mean() < min(on.mean() / 4, on.mean() / 2 - 4 * math.sqrt(variance)):
                    two_f[n, ~inside] = np.nan
        return replace(tracks, two_f=two_f)
