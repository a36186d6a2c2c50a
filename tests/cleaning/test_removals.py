"""Taking tones and notches out, against spectra made by a plain FFT of windowed samples."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import windows

from cwtrack.cleaning.removals import STEPS, Cut, Removal, signs
from cwtrack.data.windows import noise_covariance, phase_correlation, tone_response, windowed

BINS, SAMPLES = np.arange(1000, 1200), 1 << 15
TAPERS = st.sampled_from([0.0, 0.001, 0.1, 0.5, 1.0])
PLACES = st.floats(1060, 1140)


def spectrum(frequency, taper):
    shape = windows.tukey(2 * SAMPLES + 1, taper)[1::2]
    time = (np.arange(SAMPLES) + 0.5) / SAMPLES
    series = shape / np.sqrt(np.mean(shape**2)) * np.exp(2j * np.pi * frequency * (time - 0.5))
    return np.fft.fft(series)[BINS] / SAMPLES * np.exp(-1j * np.pi * BINS / SAMPLES)


def cut(taper, tones=(), notch=None):
    removals = [Removal("H1", taper, 0, 1, f, f, True, "") for f in tones]
    return Cut(removals + ([Removal("H1", taper, 0, 1, *notch, False, "")] if notch else []), BINS)


def matched(frequency):
    return np.sinc(BINS - frequency) * signs(BINS)


@given(PLACES, TAPERS)
def test_the_response_is_the_transform_of_the_window(frequency, taper):
    expected = tone_response(BINS - frequency, taper) * signs(BINS)
    np.testing.assert_allclose(spectrum(frequency, taper), expected, atol=1e-5)


@pytest.mark.parametrize("taper", [0.2, 1.0])
def test_windowed_noise_has_the_covariance_of_its_window(taper):
    noise = np.random.default_rng(0).standard_normal((400, 512, 2)) @ [1, 1j] / np.sqrt(2)
    noise, error = windowed(noise, np.full(400, taper)), 4 * np.sqrt(2 / noise.size)
    for lag, expected in enumerate(noise_covariance(3, taper)[0]):
        found = np.mean(np.roll(noise, lag, axis=1) * noise.conj()).real
        assert found == pytest.approx((-1) ** lag * expected, abs=error)
    cosine = np.mean(np.cos(np.angle(np.roll(noise, 1, axis=1) * noise.conj())))
    assert cosine == pytest.approx(phase_correlation(taper), abs=error)


@given(st.lists(PLACES, min_size=1, max_size=5), TAPERS)
def test_a_tone_goes_with_all_its_leakage(tones, taper):
    lines = np.array([spectrum(frequency, taper) for frequency in tones], np.complex64)
    assert np.abs(lines - cut(taper, tones).fitted(lines)).max() < 1e-4


@given(st.lists(PLACES, max_size=3), PLACES, TAPERS)
def test_the_table_says_what_a_matched_filter_still_finds(tones, frequency, taper):
    removing, frequency = cut(taper, tones, (1020, 1030)), round(frequency * STEPS) / STEPS
    signal = spectrum(frequency, taper)[None].astype(np.complex64)
    left = ((signal - removing.fitted(signal)) * removing.left)[0] @ matched(frequency)
    expected = np.clip(left.real / tone_response(0, taper), 0, 1)
    # Bins beyond the ends and in the notch hold up to 1% of a tone's power.
    assert removing.kept()[round((frequency - BINS[0]) * STEPS)] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("taper", [0.0, 0.5, 1.0])
def test_noise_keeps_its_power_at_every_frequency(taper):
    """The exact variance of a matched filter after x + P (n - x), and after the notch."""
    removing = cut(taper, [1070.3, 1100, 1100.06], (1125, 1135))
    taken, sign = removing.fitted(np.eye(len(BINS), dtype=np.complex64)).real, signs(BINS)
    covariance = noise_covariance(len(BINS), taper) * np.outer(sign, sign)
    of_data = (np.eye(len(BINS)) - taken) * removing.left
    of_noise = taken * removing.left + np.diag(np.sqrt(1 - removing.left**2))
    after = of_data.T @ covariance @ of_data + of_noise.T @ covariance @ of_noise
    filters = np.array([matched(frequency) for frequency in np.arange(1050, 1150, 0.1)])
    ratio = np.sum(filters @ after * filters, axis=1) / np.sum(filters @ covariance * filters, axis=1)
    assert ratio.max() < 1.025  # About the running median's own bias.
    assert ratio.min() > (0.9 if taper else 0.999)
