"""How much of a signal the cleaned data of a sub-band hold."""

import numpy as np

from cwtrack.formulas.spin import Spin
from cwtrack.fstat.observation import Observation
from cwtrack.injections.draws import track_of

#: A signal with less than this share of a clean exposure lies on data that were taken out, and is lost.
_LEAST = 0.02


class Exposures:
    """A signal's exposure is what it adds to the tracked sum on its own track, for h0_eff = 1."""

    def __init__(self, observation: Observation, subband: int) -> None:
        self._method = method = observation.method
        self._emissions = observation.emissions(*method.window(subband))
        own = self._owners(np.array(sum(method.grid.subband_bins(subband)) // 2))
        emission, segments = self._emissions[int(own)], range(method.grid.segments)
        factors = emission.mixes(segments, [method.statistic.emission])[:, 0, :-1]
        #: The exposure of a circularly polarised signal in flat noise, from which nothing was taken out.
        self.flat = float(np.sum(factors * emission.eigenvalues) * np.mean(emission.view.window_gain**2))
        #: The total degrees of freedom of the sub-band's segments.
        self.freedom = int(emission.degrees_of_freedom.sum())

    def _owners(self, bins: np.ndarray) -> np.ndarray:
        return np.searchsorted([emission.bins[1] for emission in self._emissions[:-1]], bins, side="right")

    def matrix(self, spin: Spin) -> np.ndarray:
        """Return the matrix E with which a signal's exposure is A* E A, for A its `polarisation`."""
        owners, name = self._owners(track_of(self._method, spin)), self._method.statistic.emission
        parts = [self._emissions[n].exposure(spin, name)[owners == n] for n in np.unique(owners)]
        total = np.concatenate(parts).sum(axis=0)
        return total * (np.trace(total) > _LEAST * self.flat)
