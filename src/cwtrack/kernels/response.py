"""The matched filter's response to a known signal, summed directly over SFTs."""

from typing import NamedTuple

import numpy as np

from cwtrack.kernels.elementary import phasor
from cwtrack.kernels.jit import inline, kernel
from cwtrack.kernels.simd import LANES, Vector, absolute, if_less, lanes, load, store


@inline
def _sinc(x: Vector) -> Vector:
    return if_less(absolute(x), 1e-3, 1.0, phasor(x * 0.5)[1] / (x * np.pi))


class Phases(NamedTuple):
    """Each SFT's response at bin k is exp(2 pi i (cycles - k cycles_per_bin)) W(detuning - k detuning_per_bin) / W(0).

    W is `data.windows.tone_response` for the SFT's taper, and a detuning is in SFT bins.
    """

    cycles: np.ndarray
    cycles_per_bin: np.ndarray
    detuning: np.ndarray
    detuning_per_bin: float
    taper: np.ndarray


@kernel
def add_response(phases: Phases, shares: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
    """Add each SFT's response at successive bins k to `out`, which is (slot, real or imaginary, k).

    It goes to the slots `slots[sft]`, times the complex `shares[sft]`. The number of bins is a multiple of 16.
    """
    cycles, cycles_per_bin, detuning, detuning_per_bin, taper = phases
    bins, flat = out.shape[2], out.reshape(-1)
    for n in range(len(cycles)):
        phase, half = cycles[n] - np.rint(cycles[n]), taper[n] / 2
        for first in range(0, bins, LANES):
            k = lanes() + first
            c, s = phasor(phase - k * cycles_per_bin[n])
            x = detuning[n] - k * detuning_per_bin
            sinc = _sinc(x * (1 - half))
            if half > 0.001:
                sinc *= (_sinc(x * half + 0.5) + _sinc(x * half - 0.5)) * (np.pi / 4)
            c, s = c * sinc, s * sinc
            for m in range(slots.shape[1]):
                at, share = 2 * slots[n, m] * bins + first, shares[n, m]
                store(flat, at, load(flat, at) + (c * share.real - s * share.imag))
                store(flat, at + bins, load(flat, at + bins) + (c * share.imag + s * share.real))
