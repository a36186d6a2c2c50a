"""The template that fits a candidate best, and its covariance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from cwtrack.follow_up.metric import centred, second_moments
from cwtrack.follow_up.timeline import COORDINATES, EAST, FDDDOT, NORTH, SKY, Timeline
from cwtrack.fstat.spectra import turns
from cwtrack.vetoes.strip import Strip

#: fdddot and the position are fitted if their ranges move the phase by this many times its error.
_MATTERS = 0.5
#: The root-mean-square error of a frequency that is rounded to a bin, in bins.
_ROUNDING = 12**-0.5
#: An eigenvalue of a matrix with a unit diagonal is rounding below this.
_LEAST_EIGENVALUE = 1e-14


class Fit(NamedTuple):
    """A template and its covariance, whose rows are zero for coordinates that were held."""

    template: np.ndarray
    covariance: np.ndarray


class Prior(NamedTuple):
    """A Gaussian for each coordinate. One without width is held."""

    centre: np.ndarray
    width: np.ndarray


class Stretches:
    """A candidate's samples, added coherently within stretches of the run. It has a strip for each harmonic."""

    def __init__(
        self, strips: Sequence[Strip], timeline: Timeline, coherence_time: float, breaks: Sequence[float] = ()
    ) -> None:
        """The phase also starts anew at the `breaks`, which are times (s) from the start of the run."""
        self.strips = strips
        self.timeline = timeline
        self.coherence_time = coherence_time
        self.breaks = breaks
        side = np.searchsorted(breaks, timeline.middle, side="right")
        labels = timeline.stretches(coherence_time) * (len(breaks) + 1) + side
        self.stretch = np.unique(labels, return_inverse=True)[1]
        self.weights = np.concatenate([strip.weights for strip in strips])
        self._firsts = np.flatnonzero(np.diff(self.stretch, prepend=-1))
        self._counts = np.bincount(self.stretch)
        #: Whether each stretch is of the lower harmonic.
        self.lower = timeline.lower[self._firsts]
        self.shares = np.ascontiguousarray(timeline.shares(self.weights, self.stretch))
        self.freedom = 2 * int(np.count_nonzero(self.sums(self.shares**2)))

    def broken_at(self, breaks: Sequence[float]) -> "Stretches":
        """Return the same with other breaks."""
        return Stretches(self.strips, self.timeline, self.coherence_time, breaks)

    @property
    def longest(self) -> float:
        """The longest time (s) over which the phase is connected."""
        if not self.breaks:
            return self.coherence_time
        ends = np.maximum.reduceat(self.timeline.middle, self._firsts)
        return float(np.max(ends - self.timeline.middle[self._firsts]) + self.timeline.grid.t_sft)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return the sums over each stretch of values (..., sft)."""
        return np.add.reduceat(values, self._firsts, axis=-1)

    def samples(self, template: np.ndarray) -> np.ndarray:
        """Return each SFT's sample on a template, with the template's phase taken off."""
        turned = turns(-template @ self.timeline.cycles)
        frequencies = np.split(template @ self.timeline.rates, len(self.strips))
        return np.concatenate(list(map(Strip.samples_at, self.strips, frequencies))) * turned

    def on_track(self) -> np.ndarray:
        """Return the same on the candidate's track, whose phase starts anew in each segment."""
        return np.concatenate([strip.samples * strip.turned_back for strip in self.strips])

    def two_f(self, samples: np.ndarray) -> float:
        """Return the sum over the stretches of 2F."""
        return 2 * float(np.sum(np.abs(self.sums(self.shares * samples)) ** 2))

    def signal(self, samples: np.ndarray) -> np.ndarray:
        """Return the signal, of any amplitude and polarisation in each stretch, that fits samples best."""
        amplitudes = np.repeat(self.sums(self.shares * samples), self._counts, axis=1)
        return self.shares[0] * amplitudes[0] + self.shares[1] * amplitudes[1]

    def information(self, samples: np.ndarray) -> np.ndarray:
        """Return the Fisher matrix of the coordinates, with each stretch's amplitudes left free.

        With s the fitted signal and u the phase (rad) of a coordinate, it is 2 Re sum of conj(s u) (s u)', where s u
        has lost what a change of amplitudes can give. Noise has added to s and scatters the peak, for which the
        matrix is multiplied by (1 - freedom / 2F)^2.
        """
        signal, two_f = self.signal(samples), self.two_f(samples)
        slopes = math.tau * signal * centred(self.timeline.cycles, np.abs(signal) ** 2, self.stretch)
        slopes -= [self.signal(slope) for slope in slopes]
        real = max(1 - self.freedom / max(two_f, 1e-30), math.sqrt(2 / max(self.freedom, 2)) / 10)
        return 2 * (slopes.conj() @ slopes.T).real * real**2


def _principal_axes(matrix: np.ndarray) -> np.ndarray:
    """Return columns X with X X^T the inverse of a positive matrix, whose rows may have very different scales."""
    scales = np.sqrt(np.diag(matrix))
    values, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
    return vectors / np.sqrt(values.clip(_LEAST_EIGENVALUE)) / scales[:, None]


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Return the inverse of such a matrix."""
    axes = _principal_axes(matrix)
    return axes @ axes.T


def fitted_coordinates(information: np.ndarray, prior: Prior) -> list[int]:
    """Return f, fdot, fddot and any hinges, and those of the others whose range matters once these have adjusted."""
    lower = [*range(FDDDOT), *range(COORDINATES, len(information))]
    spin = inverse(information[np.ix_(lower, lower)] + np.diag(prior.width[lower] ** -2.0))
    left = np.diag(information - information[:, lower] @ spin @ information[lower])
    matters = prior.width**2 * left > _MATTERS**2
    fdddot = [FDDDOT] if matters[FDDDOT] else []
    sky = [EAST, NORTH] if matters[SKY].any() else []
    return sorted(lower + fdddot + sky)


def with_held_ranges(fit: Fit, metric: np.ndarray, prior: Prior) -> Fit:
    """Return a fit whose errors allow for the held coordinates being anywhere in their ranges.

    In a `metric` g, an offset d of the held coordinates h moves the free ones f by -g_ff^-1 g_fh d. That may be many
    of their errors even though it hardly changes the fit's 2F.
    """
    is_free = np.diag(fit.covariance) > 0
    free = np.ix_(is_free, is_free)
    precision = metric[free] + np.diag(prior.width[is_free] ** -2.0)
    shifts = inverse(precision) @ metric[np.ix_(is_free, ~is_free)] * prior.width[~is_free]
    covariance = fit.covariance.copy()
    covariance[free] += shifts @ shifts.T
    return Fit(fit.template, covariance)


def best_fit(stretches: Stretches, start: np.ndarray, prior: Prior, free: list[int]) -> Fit:
    """Return the peak of F times the prior that is nearest to `start`, over the `free` coordinates."""
    own, precision, template = np.ix_(free, free), prior.width[free] ** -2.0, start.copy()

    def known_by(samples: np.ndarray) -> np.ndarray:
        return stretches.information(samples)[own] + np.diag(precision)

    def cost(
        z: np.ndarray, samples: np.ndarray, axes: np.ndarray, phases: np.ndarray
    ) -> tuple[float, np.ndarray]:
        turned, off = samples * np.exp(-1j * (z @ phases)), template[free] + axes @ z - prior.centre[free]
        pull = 2 * phases @ (stretches.signal(turned).conj() * turned).imag
        return (precision @ off**2 - stretches.two_f(turned)) / 2, axes.T @ (precision * off) - pull

    for _ in range(2):  # The second time, each SFT is sampled at the right frequency.
        samples = stretches.samples(template)
        axes = _principal_axes(known_by(samples))
        cycles = centred(stretches.timeline.cycles[free], stretches.weights, stretches.stretch)
        known = samples, axes, math.tau * axes.T @ cycles
        template[free] += axes @ optimize.minimize(cost, np.zeros(len(free)), known, "BFGS", True, tol=1e-3).x
    whole = np.zeros((len(template), len(template)))
    whole[own] = inverse(known_by(stretches.samples(template)))
    return Fit(template, whole)


def track_fit(strip: Strip, timeline: Timeline, parabola: np.ndarray, prior: Prior) -> Fit:
    """Return a track's parabola, with the errors that a shift as large as the track's own wander would make."""
    wander = strip.template.frequency - parabola @ (rates := timeline.rates[:, timeline.rows(0)])
    variance = max(
        np.average(wander**2, weights=strip.weights + 1e-300), (_ROUNDING * timeline.grid.spacing) ** 2
    )
    covariance = np.zeros((COORDINATES, COORDINATES))
    every_moment = second_moments(rates, strip.weights + 1e-300)
    moments = every_moment[:FDDDOT, :FDDDOT]
    covariance[:FDDDOT, :FDDDOT] = variance * inverse(moments + np.diag(np.diag(moments) == 0))
    return with_held_ranges(Fit(parabola, covariance), every_moment / variance, prior)


def braking_index(fit: Fit) -> tuple[float, float]:
    """Return n = f fddot / fdot^2, and its error to first order."""
    f, fdot, fddot = fit.template[:FDDDOT]
    if not fdot:
        return math.nan, math.nan
    slopes = np.array([fddot, -2 * f * fddot / fdot, f]) / fdot**2
    return f * fddot / fdot**2, math.sqrt(max(slopes @ fit.covariance[:FDDDOT, :FDDDOT] @ slopes, 0.0))
