"""The strain that a search is expected to detect, from its SFTs' times, their noise and the antenna patterns."""

import math
from functools import lru_cache

import numpy as np

from cwtrack import formulas
from cwtrack.config import Threshold
from cwtrack.data.inventory import Inventory
from cwtrack.data.windows import tone_response
from cwtrack.formulas.harmonics import UPRIGHT, lower_prior, wave_amplitudes
from cwtrack.fstat.antenna import antenna_basis
from cwtrack.lalsuite.patterns import antenna_patterns
from cwtrack.method import Method
from cwtrack.planning.detection import Signals, weakest_strain
from cwtrack.planning.noise import NoiseLevels
from cwtrack.planning.stars import counted_shares
from cwtrack.significance.support import subband_false_alarm

#: The share of signals that is found at the quoted strain, as the field has it.
CONFIDENCE = 0.95
#: The values that stand for the stars' spin-downs, polarisation angles and inclinations. h0 depends strongly on the
#: inclination, and h0_eff hardly.
_DRIFTS = 12
_ANGLES = 3
_INCLINATIONS = 20
_FEW_INCLINATIONS = 4


def false_alarm(method: Method) -> float:
    """Return the false-alarm probability in one sub-band; the default one for a search without a threshold."""
    wanted = method.search.threshold or Threshold()
    count = 1 if wanted.per == "sub-band" else method.search_subbands
    return subband_false_alarm(wanted.false_alarm, wanted.per, count)


@lru_cache(maxsize=1)
def _patterns(inventory: Inventory, sky: tuple[float, float]) -> np.ndarray:
    return antenna_patterns(inventory.detector, inventory.start + inventory.t_sft / 2, *sky)


def _midpoints(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def _drifts(method: Method) -> np.ndarray:
    """Return the falls (bins a segment) of the signals that `roc` injects, among those that can be followed."""
    search, grid = method.search, method.grid
    fastest, slowest = 1.0, 0.0
    if search.roc and search.roc.fdot is not None:
        fastest = slowest = -search.roc.fdot / grid.unit_drift
    elif method.sky and search.target and search.target.age:
        fdots = formulas.fdot_range(sum(grid.band) / 2, search.target.age, search.braking_index)
        fastest, slowest = np.negative(fdots) / grid.unit_drift
    if slowest >= 1:  # None can be followed, so any that can stands in.
        slowest = 0.0
    fastest, slowest = np.clip([fastest, slowest], 0, 1)
    return slowest + (fastest - slowest) * _midpoints(_DRIFTS)


class Sensitivity:
    """A search's 95% strain against frequency.

    It is modelled once, with the detectors' relative noise in the middle of the band, and scaled by the noise.
    """

    def __init__(self, method: Method, inventory: Inventory, noise: NoiseLevels) -> None:
        self._method = method
        self._noise = noise
        grid = method.grid
        middle = np.array([sum(grid.band) / 2])
        level = noise.asd(middle)[0] ** 2
        weights = np.empty(
            len(inventory.start)
        )  # The power that a tone as large as the ASD adds to each SFT.
        for name in noise.counts:
            weights[inventory.detector == name] = grid.t_sft / 2 * level / noise.psd(name, middle)[0]
        weights *= tone_response(0, inventory.taper) ** 2
        segment = grid.segment_of(inventory.start)
        if method.sky:
            plus, cross = _patterns(inventory, method.sky)
            self._eigenvalues = antenna_basis(plus, cross, weights, segment, grid.segments).eigenvalues
            # How far the whole run favours one linear polarisation over the other.
            self._contrast = abs(weights @ (plus + 1j * cross) ** 2) / (weights @ (plus**2 + cross**2))
        else:  # Each SFT's power is an amplitude of its own.
            in_segment = np.arange(len(segment)) - np.searchsorted(segment, segment)
            self._eigenvalues = np.zeros((grid.segments, in_segment.max() + 1))
            self._eigenvalues[segment, in_segment] = weights
            self._contrast = 0.0

    def _by_harmonic(self, cosi: np.ndarray, effective: bool) -> np.ndarray:
        """Return a star's worth against one that radiates only at twice its spin, in a search of that alone.

        If the lower harmonic has the weight w, and the shares of the power are p and q, that is
        (p + w q) / sqrt(1 + w^2).
        """
        method, search = self._method, self._method.search
        stage = search.roc if effective else search.upper_limits
        wobble = stage.wobble if stage else UPRIGHT
        upright_power = 2 * formulas.h0_eff(1.0, cosi) ** 2
        upper = np.square(wave_amplitudes(cosi, wobble, False)).sum(axis=0) / upright_power
        lower = np.square(wave_amplitudes(cosi, wobble, True)).sum(axis=0) / upright_power
        if len(method.harmonics) == 1:
            return upper if method.sky else np.ones(len(cosi))
        levels = self._noise.asd(np.array([0.5, 0.25]) * sum(method.grid.band))
        quieter = (levels[0] / levels[1]) ** 2
        weight = lower_prior(1.0, quieter) * quieter if method.statistic.all_paths else 1.0
        return (upper + weight * quieter * lower) / math.hypot(1, weight)

    def _weakest(self, cosines: np.ndarray, effective: bool) -> float:
        """Return the strain over the noise level."""
        method = self._method
        angles = np.pi / 4 * _midpoints(_ANGLES)
        # The frequency tracker's drifts and the stars' counted shares are paired off, and not crossed.
        drifts, shares = _drifts(method), counted_shares(method)
        stars = np.arange(max(len(drifts), len(shares)))
        cosi, psi, star = map(np.ravel, np.meshgrid(cosines, angles, stars))
        drift = drifts[star * len(drifts) // len(stars)]
        # The squared amplitudes of the two polarisations, for h0 = 1. Their mean is h0_eff^2.
        plus = ((1 + cosi**2) / 2) ** 2
        cross = cosi**2
        power = 1 + self._contrast * np.cos(4 * psi) * (plus - cross) / (plus + cross)
        power *= self._by_harmonic(cosi, effective) * shares[star % len(shares)]
        signals = Signals(power if effective else power * (plus + cross) / 2, drift)
        return weakest_strain(method, self._eigenvalues, signals, false_alarm(method), CONFIDENCE)

    def depth(self) -> float:
        """Return the noise level over `h0`, in Hz^(-1/2)."""
        return 1 / self._weakest(_midpoints(_INCLINATIONS), effective=self._method.sky is None)

    def h0_eff(self, frequencies: np.ndarray) -> np.ndarray:
        """Return h0_eff at frequencies (Hz). With `emission: power` it is a tone's amplitude in a detector."""
        roc = self._method.search.roc
        cosines = np.array([roc.cosi]) if roc and roc.cosi is not None else _midpoints(_FEW_INCLINATIONS)
        return self._weakest(cosines, effective=True) * self._noise.asd(frequencies)
