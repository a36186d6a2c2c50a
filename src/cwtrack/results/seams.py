"""Candidates that two parts of a search share.

Parts overlap, so a star that ends near a seam can be found in both. And a loud star that falls across a seam lifts
tracks of the upper part, which does not hold the star's own. Both are told as they are within one part, once the
better track is carried over to the other's segments.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cwtrack.hmm.states import Rivals
from cwtrack.method import Method


class Found(NamedTuple):
    """One candidate."""

    part: Method
    p_value: float
    frequency: np.ndarray
    """In each segment of its part (Hz)."""
    two_f: np.ndarray

    @property
    def excess(self) -> np.ndarray:
        """Its 2F less the mean of noise, in each segment."""
        return self.two_f.astype(float) - self.part.cell_freedom

    def carried_to(self, part: Method) -> tuple[np.ndarray, np.ndarray]:
        """Return its frequency and its excess in another part's segments. Its parabola goes on beyond its ends."""
        times = self.part.grid.midpoints
        wanted = part.grid.midpoints
        parabola = np.polynomial.Polynomial.fit(times, self.frequency, min(2, len(times) - 1))
        frequency = parabola(wanted) + np.interp(wanted, times, self.frequency - parabola(times))
        longer = part.grid.t_drift / self.part.grid.t_drift
        return frequency, longer * np.interp(wanted, times, np.nan_to_num(self.excess))


def _explains(better: Found, other: Found) -> bool:
    """Tell whether a candidate repeats a better one of another part, or is its shadow."""
    part = other.part
    low, high = part.grid.band
    margin = part.resolution * part.grid.spacing
    if better.part is part or better.frequency.max() < low - margin or better.frequency.min() > high + margin:
        return False
    frequency, excess = better.carried_to(part)
    bins = np.rint(np.array([frequency, other.frequency]) / part.grid.spacing).astype(np.int64)
    drifts = np.gradient(bins, axis=1) if part.grid.segments > 1 else np.zeros(bins.shape)
    rivals = Rivals(bins, drifts, np.array([excess, other.excess]), part.peak_width)
    return bool(part.states.leaders(rivals, part.resolution)[1] == 0)


def are_distinct(candidates: Sequence[Found]) -> np.ndarray:
    """Tell which of the candidates of all parts are explained by no better one of another part."""
    ranks = sorted(
        range(len(candidates)), key=lambda n: (candidates[n].p_value, -np.nansum(candidates[n].excess))
    )
    kept: list[int] = []
    for n in ranks:
        if not any(_explains(candidates[better], candidates[n]) for better in kept):
            kept.append(n)
    return np.isin(np.arange(len(candidates)), kept)
