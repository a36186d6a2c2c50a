"""Strips of a few bins from each SFT, the sample that a matched filter takes from each, and spectra of those."""

import numpy as np

from cwtrack.kernels.elementary import phasor
from cwtrack.kernels.fft import times
from cwtrack.kernels.jit import kernel
from cwtrack.kernels.simd import LANES, evens, fused, lanes, load, odds, splat, store

#: A place that is a whole bin is moved by so many bins, since the sum below has a pole there.
_OFF_THE_POLE = 1e-4


@kernel
def cut_strip(
    sfts: np.ndarray, first_columns: np.ndarray, is_wanted: np.ndarray, scale: np.float32, strip: np.ndarray
) -> None:
    """Copy `scale` times some bins of each wanted SFT to its row of `strip`. Bins that `sfts` lacks are passed over."""
    for row in np.flatnonzero(is_wanted):
        first = first_columns[row]
        for k in range(max(-first, 0), min(sfts.shape[1] - first, strip.shape[1])):
            strip[row, np.uint64(k)] = sfts[row, np.uint64(first + k)] * scale


@kernel
def matched_samples(strip: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the sum over k of (-1)^k sinc(p - k) X(k) for each row X of a strip, at its own p among `places`.

    That is sin(pi p) / pi times the sum of X(k) / (p - k). A row's length is a multiple of 16.
    """
    width = strip.shape[1]
    flat = strip.reshape(-1).view(np.float32)
    samples = np.empty(len(places), np.complex128)
    sums = np.empty(2 * LANES, np.float32)
    for row in range(len(places)):
        place = np.float32(places[row])
        if place == np.rint(place):
            place += np.float32(_OFF_THE_POLE)
        re = im = splat(0.0)
        for k in range(0, width, LANES):
            at = 2 * (row * width + k)
            low, high = load(flat, at), load(flat, at + LANES)
            factors = 1.0 / (place - (lanes() + k))
            re = fused(evens(low, high), factors, re)
            im = fused(odds(low, high), factors, im)
        store(sums, 0, re)
        store(sums, LANES, im)
        total = 0j
        for lane in range(LANES):
            total += complex(sums[lane], sums[LANES + lane])
        samples[row] = total * (np.sin(np.pi * place) / np.pi)
    return samples


@kernel
def add_tones(terms: np.ndarray, per_bin: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
    """Add `terms[sft, m]`, turned back by k `per_bin[sft]` cycles, to `out[slots[sft, m], real or imaginary, k]`.

    The number of bins k is a multiple of 16. Each sixteen are turned from those before, so they must be few.
    """
    bins, flat = out.shape[2], out.reshape(-1)
    for n in range(len(terms)):
        first_cos, first_sin = phasor(lanes() * -per_bin[n])
        step_cos, step_sin = phasor(splat(-LANES * per_bin[n]))
        for m in range(terms.shape[1]):
            re, im = times(first_cos, first_sin, terms[n, m].real, terms[n, m].imag)
            start = 2 * slots[n, m] * bins
            for at in range(start, start + bins, LANES):
                store(flat, at, load(flat, at) + re)
                store(flat, at + bins, load(flat, at + bins) + im)
                re, im = times(re, im, step_cos, step_sin)
