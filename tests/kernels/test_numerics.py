import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

from cwtrack.data.whitening import whiten
from cwtrack.kernels import fft
from cwtrack.kernels.elementary import exp, log_add, phasor
from cwtrack.kernels.gaussian import complex_noise
from cwtrack.kernels.simd import aligned, load, store
from cwtrack.kernels.whiten import median_bias


@pytest.mark.parametrize("size", [16, 32, 48, 64, 96, 256, 384, 512, 3072])
def test_lane_transform_equals_numpy(size):
    assert fft.good_size(size) == size
    parts = np.random.default_rng(size).standard_normal((size, 2, 16))
    buffer, plan = aligned(parts.size), fft.plan(size)
    buffer[:] = parts.ravel()
    fft.transform(buffer, 0, plan.passes, plan.twiddles)
    found = buffer.reshape(size, 2, 16)[plan.place]
    expected = np.fft.fft(parts[:, 0] + 1j * parts[:, 1], axis=0)
    assert np.abs(found[:, 0] + 1j * found[:, 1] - expected).max() < 1e-5 * np.sqrt(size)


def test_elementary_functions_equal_numpy():
    @numba.njit
    def evaluate(x, out):
        for i in range(0, len(x), 16):
            cosine, sine = phasor(load(x, i))
            for row, value in enumerate((cosine, sine, exp(load(x, i)), log_add(load(x, i), load(x, 0)))):
                store(out[row], i, value)

    x = np.linspace(-20, 0, 16_000, dtype=np.float32)[::-1].copy()
    out = np.empty((4, len(x)), np.float32)
    evaluate(x, out)
    exact = x.astype(float)
    np.testing.assert_allclose(out[0] + 1j * out[1], np.exp(2j * np.pi * exact), atol=1e-6)
    np.testing.assert_allclose(out[2], np.exp(exact), rtol=1e-5)
    np.testing.assert_allclose(out[3], np.logaddexp(exact, np.resize(exact[:16], len(x))), atol=3e-6)


def test_gaussian_values_are_normal_and_independent():
    noise = complex_noise(np.random.default_rng(0), (1999, 1001))
    assert noise.shape == (1999, 1001)
    values = noise.ravel().view(np.float32).astype(float) * np.sqrt(2)
    sigma = 1 / np.sqrt(len(values))
    assert stats.kstest(values, "norm").pvalue > 1e-3
    assert abs(values.var() - 1) < 4 * np.sqrt(2) * sigma
    for lag in (1, 16):
        assert abs(np.corrcoef(values[lag:] ** 2, values[:-lag] ** 2)[0, 1]) < 4 * sigma


@given(
    st.integers(1, 40),
    st.integers(1, 60) | st.just(50),
    st.integers(0, 90),
    st.booleans(),
    st.integers(0, 99),
)
def test_whitening_equals_scipy_median_filter(rows, half, extra, ties, seed):
    window, bins = 2 * half + 1, 2 * half + 1 + extra
    parts = np.random.default_rng(seed).standard_normal((rows, bins, 2))
    sfts = ((np.ceil(np.abs(parts)) if ties else parts) @ [1, 1j] * 1e-22).astype(np.complex64)
    median = ndimage.median_filter(np.abs(sfts.astype(complex)) ** 2, (1, window))[:, half : bins - half]
    noise = np.pad(median, ((0, 0), (half, half)), "edge") / median_bias(window)
    expected = sfts / np.sqrt(noise)
    levels = whiten(sfts, window, (1, bins))
    np.testing.assert_allclose(sfts, expected, rtol=1e-5)
    np.testing.assert_allclose(levels, noise[:, 1:].mean(axis=1), rtol=1e-5)


def test_a_bad_sft_spoils_only_its_own_lane():
    sfts = (np.random.default_rng(0).standard_normal((20, 300, 2)) @ [1, 1j] * 1e-22).astype(np.complex64)
    clean = sfts.copy()
    sfts[2], sfts[5, 7], sfts[17, 299] = 0, np.nan, np.inf
    levels, good = whiten(sfts, 101, (100, 200)), np.delete(np.arange(20), [2, 5, 17])
    assert np.flatnonzero(np.isnan(levels)).tolist() == [2, 5, 17]
    assert np.array_equal(levels[good], whiten(clean, 101, (100, 200))[good])
    assert np.array_equal(sfts[good], clean[good])
