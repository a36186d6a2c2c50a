"""The mismatch between nearby templates, and the chance that noise reaches a given 2F anywhere among them.

The mismatch is that of the phase metric, as in Prix 2007 (arXiv:gr-qc/0606088), averaged over the coherent stretches.
Peaks are counted by the leading term of the expected Euler characteristic of a chi-squared field (Worsley 1994,
Adv. Appl. Prob. 26, 13).
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from cwtrack.follow_up.timeline import COORDINATES, Timeline
from cwtrack.sums import sums_by

#: A probability below this is taken from its asymptotic form, well before it underflows.
_SMALLEST = 1e-250
#: Peaks are counted as if 2F were at least so many standard deviations above its mean. Lower down they run together.
_SEPARATE_SIGMAS = 2


def centred(values: np.ndarray, weights: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Return values (coordinate, time) less their weighted means in each stretch."""
    totals = np.maximum(sums_by(stretch, weights[None]), 1e-300)
    means = sums_by(stretch, weights * values) / totals
    return values - means.take(stretch, axis=1)


def second_moments(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted means of the products of values (coordinate, time)."""
    return (values * weights) @ values.T / max(weights.sum(), 1e-300)


def phase_metric(cycles: np.ndarray, weights: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Return g, with which an offset d loses the share d g d of the power: the phase's variance within stretches."""
    return math.tau**2 * second_moments(centred(cycles, weights, stretch), weights)


def noise_metric(timeline: Timeline, weights: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Return the metric of a sum of 2F in noise, where every amplitude counts alike, however insensitive."""
    counts = np.square(timeline.shares(weights, stretch)).sum(axis=0)
    # The phase also turns within an SFT, over a time whose variance is t_sft^2 / 12.
    within = (math.tau * timeline.grid.t_sft) ** 2 / 12 * second_moments(timeline.rates, counts)
    return phase_metric(timeline.cycles, counts, stretch) + within


def log_chi2_tail(x: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Return ln P(chi^2 > x), which stays finite where the probability underflows.

    >>> log_chi2_tail(np.array([10.0, 4000.0]), np.array(4)).round(3).tolist()  # ln(1 + x / 2) - x / 2
    [-3.208, -1992.399]
    """
    k = np.maximum(freedom, 1) / 2
    u = np.maximum(x, 1e-30) / 2
    tail = special.gammaincc(k, u)
    # For large u, the tail is u^(k - 1) exp(-u) / Gamma(k) / (1 - (k - 1) / u).
    far = (k - 1) * np.log(u) - u - special.gammaln(k) - np.log1p(-np.minimum((k - 1) / u, 0.999))
    return np.where(tail > _SMALLEST, np.log(np.maximum(tail, _SMALLEST)), far)


class Trials(NamedTuple):
    """The sizes V_j of a box of templates: the summed volumes, in the metric, of its faces of j dimensions."""

    sizes: np.ndarray

    @classmethod
    def of(cls, metric: np.ndarray, widths: np.ndarray) -> "Trials":
        """Return the mean sizes of boxes with `widths` (box, coordinate)."""
        scales = np.sqrt(np.diag(metric))
        lengths = widths * scales
        sizes = np.zeros(COORDINATES + 1)
        sizes[0] = 1.0
        for dimensions in range(1, COORDINATES + 1):
            for face in map(list, combinations(np.flatnonzero(scales).tolist(), dimensions)):
                correlations = metric[np.ix_(face, face)] / np.outer(scales[face], scales[face])
                obliqueness = math.sqrt(max(np.linalg.det(correlations), 0.0))
                sizes[dimensions] += obliqueness * np.prod(lengths[:, face], axis=1).mean()
        return cls(sizes)

    def log_peaks(self, two_f: np.ndarray, freedom: np.ndarray) -> np.ndarray:
        """Return ln of the number of peaks above a sum of 2F that noise is expected to have in the box.

        By Rice's formula and its extension to many dimensions, for x with k degrees of freedom that number is

            P(chi^2 > x) sum over j of V_j c^j,    with c = (x - k + 2) / sqrt(2 pi x).
        """
        x = np.maximum(two_f, freedom + _SEPARATE_SIGMAS * np.sqrt(2 * freedom) + 1)
        crossings = (x - freedom + 2) / np.sqrt(math.tau * x)
        return log_chi2_tail(two_f, freedom) + np.log(np.polynomial.polynomial.polyval(crossings, self.sizes))
