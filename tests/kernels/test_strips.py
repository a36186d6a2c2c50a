"""The kernels of a candidate's strip, against direct sums in double precision."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cwtrack.kernels.strips import cut_strip, matched_samples
from cwtrack.vetoes.loudness import spectra


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


@given(st.integers(0, 9999))
def test_a_strip_has_zeros_beyond_the_band_and_in_unwanted_sfts(seed):
    rng = np.random.default_rng(seed)
    sfts, firsts, is_wanted = noise(rng, 30, 100), rng.integers(-80, 120, 30), rng.random(30) < 0.8
    strip = np.zeros((30, 64), np.complex64)
    cut_strip(sfts, firsts, is_wanted, np.float32(0.5), strip)
    padded = np.pad(sfts * is_wanted[:, None], ((0, 0), (100, 100)))
    assert np.array_equal(strip, np.take_along_axis(padded, 100 + firsts[:, None] + np.arange(64), 1) / 2)


@given(st.integers(0, 9999))
def test_samples_between_bins_and_on_them(seed):
    rng, k = np.random.default_rng(seed), np.arange(64)
    strip, places = noise(rng, 20, 64), np.append(rng.uniform(-5, 70, 16), [0, 31, 32, 63])
    expected = np.sum((-1.0) ** k * np.sinc(places[:, None] - k) * strip, axis=1)
    # On a bin the place is moved by 1e-4, and a sample's slope is a few for each bin.
    assert np.abs(matched_samples(strip, places) - expected).max() < 2e-3


@given(st.integers(0, 9999), st.integers(1, 256))
def test_spectra_of_samples(seed, bins):
    rng = np.random.default_rng(seed)
    terms, slots = noise(rng, 50, 2), rng.integers(0, 4, (50, 2))
    cycles, per_bin = rng.uniform(-1e6, 1e6, 50), rng.uniform(-0.5, 0.5, 50)
    phases = cycles[:, None] + per_bin[:, None] * (np.arange(bins) - bins // 2)
    sums = np.zeros((slots.max() + 1, bins), complex)
    np.add.at(sums, slots, terms[..., None] * np.exp(-2j * np.pi * phases)[:, None])
    expected = np.abs(sums) ** 2
    assert np.abs(spectra(terms, cycles, per_bin, slots, bins) - expected).max() < 1e-3 * expected.max()
