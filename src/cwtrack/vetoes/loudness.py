"""Loudness: the log-likelihood ratio of a signal on a given track, at the strain that fits best.

An amplitude z of sensitivity l has E|z|^2 = 1 + g l, where g is about h0_eff^2. Since g is fitted anew to
each part of the data, a part is louder than the whole only if the rest lacks the signal.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from cwtrack.fstat.antenna import Basis, antenna_basis
from cwtrack.fstat.emission import View
from cwtrack.fstat.spectra import turns
from cwtrack.kernels.simd import LANES, aligned
from cwtrack.kernels.strips import add_tones
from cwtrack.sums import sums_by
from cwtrack.vetoes.strip import Strip


class Fit(NamedTuple):
    """The best fit of a signal to some amplitudes."""

    loudness: float
    variance: float
    """g, at that fit."""


class Amplitudes(NamedTuple):
    """The power |z|^2 and the sensitivity of each (segment, amplitude); with SFT power, of each (sft, 1)."""

    power: np.ndarray
    sensitivity: np.ndarray

    def fit(self) -> Fit:
        """Maximise the log-likelihood ratio over the strain.

        >>> round(Amplitudes(np.full((10, 2), 3.0), np.ones((10, 2))).fit().loudness, 2)  # 20 (2 - ln 3)
        18.03
        """
        live = self.sensitivity > 0
        power, sensitivity = self.power[live], self.sensitivity[live]
        if not (power > 1).any():
            return Fit(0.0, 0.0)
        unit = sensitivity.mean()

        def loss(log_variance: float) -> float:
            return -float(log_likelihood(power, np.exp(log_variance) / unit * sensitivity).sum())

        best = minimize_scalar(loss, bounds=(-7, np.log(power.max()) + 3), options={"xatol": 0.01})
        return Fit(-float(best.fun), float(np.exp(best.x) / unit)) if best.fun < 0 else Fit(0.0, 0.0)


def log_likelihood(power: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the log-likelihood ratio of amplitudes to which a signal adds the mean power `x`."""
    return x / (1 + x) * power - np.log1p(x)


def basis_of(view: View, weights: np.ndarray) -> Basis:
    """Return each segment's antenna basis."""
    assert view.geometry is not None
    return antenna_basis(view.geometry.a, view.geometry.b, weights, view.segment, view.grid.segments)


def amplitudes(strip: Strip, chosen: np.ndarray | bool, samples: np.ndarray | None = None) -> Amplitudes:
    """Return the amplitudes on a track, from the chosen SFTs alone: of its own samples, or of others."""
    view, weights = strip.view, strip.weights * chosen
    samples = strip.samples if samples is None else samples
    if view.geometry is None:
        return Amplitudes(np.abs(samples[:, None]) ** 2, weights[:, None])
    basis = basis_of(view, weights)
    turned = samples * strip.turned_back
    real, imaginary = (
        sums_by(view.segment, np.multiply(basis.shares.T, part, order="C"), view.grid.segments)
        for part in (turned.real, turned.imag)
    )
    return Amplitudes((real**2 + imaginary**2).T, basis.eigenvalues)


@lru_cache(maxsize=1)
def all_amplitudes(strip: Strip) -> Amplitudes:
    """Return the amplitudes on a track from all SFTs, which every veto asks for in turn."""
    return amplitudes(strip, True)


def spectra(
    terms: np.ndarray, cycles: np.ndarray, per_bin: np.ndarray, slots: np.ndarray, bins: int
) -> np.ndarray:
    """Return the power (slot, bin) of the sums of `terms` (sft, m) that go to `slots` (sft, m).

    Each term is first turned back by `cycles`, and by `per_bin` cycles for each bin from the middle one.
    """
    padded = -(-bins // LANES) * LANES
    sums = aligned((slots.max() + 1) * 2 * padded).reshape(-1, 2, padded)
    in_first_bin = terms.astype(np.complex64) * turns(per_bin * (bins // 2) - cycles)[:, None]
    add_tones(in_first_bin, per_bin, slots, sums)
    return np.square(sums[:, :, :bins]).sum(axis=1)


def signal_samples(
    strip: Strip, cycles: np.ndarray, polarisation: tuple[complex, complex] = (1, -1j)
) -> np.ndarray:
    """Return the samples of a signal whose phase is `cycles`, with powers that sum to one.

    `polarisation` holds the factors of the antenna patterns a and b; the default is circular.
    """
    geometry = strip.view.geometry
    assert geometry is not None
    response = np.sqrt(strip.weights) * (polarisation[0] * geometry.a + polarisation[1] * geometry.b)
    return response / np.linalg.norm(response) * turns(cycles)
