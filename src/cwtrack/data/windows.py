"""The window with which an SFT was made, and what it does to signals and to noise.

Every window in use is a Tukey window, so one number names it: its taper, the share of the SFT's length over
which it rises and falls as a half cosine. A rectangular window has a taper of 0, and a Hann window of 1.
SFTs are normalised for their window, so that it leaves the power of noise in a bin as it is.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from cwtrack.config import Data

#: The taper of the observatories' own SFTs.
USUAL_TAPER = 0.001
#: Of a short SFT that is a few samples, and noise from below 20 Hz would leak into every bin.
_LEAST_TAPER = 0.5  # s, both ends together
#: A taper below this is taken as none where it acts on noise: it correlates neighbouring bins by under 1%.
NEGLIGIBLE_TAPER = 0.015
#: A sideband with less of a signal's power than this does not count towards the signal's width.
_FAINT_SIDEBAND = 1e-3


def given_taper(data: Data) -> float | None:
    """Return the taper that a config names or, for strain, comes to. None leaves it to the SFTs' headers."""
    if data.window in ("hann", "rectangular"):
        return float(data.window == "hann")
    if data.window_parameter is not None:
        return data.window_parameter
    if data.t_sft:
        return min(1.0, max(USUAL_TAPER, _LEAST_TAPER / data.t_sft))
    return USUAL_TAPER if data.window else None


def window_name(taper: float) -> str:
    """Return a window's name, for people.

    >>> window_name(0), window_name(0.001), window_name(1)
    ('rectangular', 'Tukey 0.001', 'Hann')
    """
    return {0.0: "rectangular", 1.0: "Hann"}.get(taper, f"Tukey {taper:.3g}")


def tone_response(offset: ArrayLike, taper: ArrayLike) -> np.ndarray:
    """Return a tone's amplitude `offset` bins from its frequency, over its peak amplitude without a window.

    With x the offset and b the taper, it is the window's Fourier transform over its root mean square:

        W(x) = (1 - b/2) sinc(x (1 - b/2)) cos(pi b x / 2) / (1 - b^2 x^2) / sqrt(1 - 5 b / 8)

    >>> tone_response([0, 1, 2], 1.0).round(4).tolist()  # Hann keeps 2/3 of the power in the peak.
    [0.8165, 0.4082, 0.0]
    """
    x, b = np.asarray(offset, float), np.asarray(taper, float)
    if not b.any():
        return np.sinc(x + b)  # The sum has the shape of both.
    # The cosine term, without poles.
    ends = np.pi / 4 * (np.sinc((b * x + 1) / 2) + np.sinc((b * x - 1) / 2))
    return (1 - b / 2) * np.sinc(x * (1 - b / 2)) * ends / np.sqrt(1 - 5 * b / 8)


def sidebands(taper: float) -> int:
    """Return the SFT bins on each side of a signal at which a run of windowed SFTs gives it sidebands.

    >>> sidebands(0.001), sidebands(1.0)
    (0, 1)
    """
    power = (tone_response(np.arange(65), taper) / tone_response(0, taper)) ** 2
    return int(np.flatnonzero(power > _FAINT_SIDEBAND)[-1])


def window_shape(samples: int, taper: float) -> np.ndarray:
    """Return the window at so many evenly spaced times, with a root mean square of one."""
    from_end = np.minimum(np.arange(samples), samples - np.arange(samples)) / samples
    shape = (
        np.sin(np.pi * np.minimum(from_end / taper, 0.5)) ** 2
        if taper > NEGLIGIBLE_TAPER
        else np.ones(samples)
    )
    return (shape / np.sqrt(np.mean(shape**2))).astype(np.float32)


def noise_covariance(bins: int, taper: float) -> np.ndarray:
    """Return the covariance of noise in successive bins whose phases refer to the SFT's middle.

    >>> noise_covariance(3, 1.0)[0].round(3).tolist()
    [1.0, 0.667, 0.167]
    """
    lags = np.fft.ifft(np.fft.fftshift(window_shape(4096, taper)).astype(float) ** 2).real
    return lags[np.abs(np.arange(bins)[:, None] - np.arange(bins))]


def phase_correlation(taper: float) -> float:
    """Return the mean cosine of the phase between neighbouring bins of noise, which no loud bin can sway.

    For a correlation r it is (pi / 4) r 2F1(1/2, 1/2; 2; r^2), and an SFT's own bins alternate in sign.
    """
    r = -noise_covariance(2, taper)[0, 1]
    return float(np.pi / 4 * r * (1 + r**2 / 8 + 3 * r**4 / 64))


def windowed(noise: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """Give white noise (sft, bin), in place, the correlations of each SFT's own taper. Its ends wrap round."""
    for each in np.unique(taper[taper > NEGLIGIBLE_TAPER]).tolist():
        from scipy import fft

        own = taper == each
        noise[own] = fft.fft(fft.ifft(noise[own]) * window_shape(noise.shape[1], each), overwrite_x=True)
    return noise
