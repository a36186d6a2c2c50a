"""What is taken out of one detector's SFTs, and the linear algebra of taking it out.

A line is removed as one or more tones. With the tones' spectra as the columns of A, and C the covariance of
noise between bins, the best fit of those tones to an SFT x is P x, where

    P = A (A' C^-1 A)^-1 A' C^-1.

The SFT becomes x + P (n - x), with n a draw of noise. That takes out a line's leakage with its peak, at the
price of one degree of freedom for each tone, and leaves the distribution of Gaussian noise as it was. So the
thresholds need not know of it. A notch is a range of bins that is replaced by noise as a whole.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cwtrack.data.windows import NEGLIGIBLE_TAPER, tone_response, window_shape

#: Added to C before it is inverted, since a window leaves no noise at the ends of an SFT.
_FLOOR = 0.01
#: In windowed SFTs, whose bins are correlated, a notch fades out over so many bins.
_FADE = 4
#: The frequencies in each bin at which a cut's effect on a signal is tabulated.
STEPS = 4


class Removal(NamedTuple):
    """A tone at the frequency `low`, which equals `high`; or a notch of the bins `low` to `high`, inclusive.

    Frequencies are in SFT bins. It applies to the SFTs of one detector and window that start at the GPS
    times `start` to `end`, inclusive.
    """

    detector: str
    taper: float
    start: float
    end: float
    low: float
    high: float
    is_tone: bool
    reason: str
    power: float = 0.0
    """Its mean power in an SFT, in units of the noise's."""
    comment: str = ""


class Leftover(NamedTuple):
    """Power in the SFT bins `low` to `high` of one detector, inclusive, between two GPS times."""

    detector: str
    start: float
    end: float
    low: int
    high: int
    loudest_bin: int
    power: float
    """The mean excess of the loudest bin, over the noise's power."""
    total: float
    """The excess, summed over all of its bins and SFTs."""


def signs(bins: np.ndarray) -> np.ndarray:
    """Return (-1)^k, which refers bin k's phase to the middle of the SFT, where a tone's spectrum is real."""
    return (1 - 2 * (bins % 2)).astype(np.float32)


def real_product(sfts: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return complex `sfts` times a real matrix, in single precision."""
    return sfts @ matrix.astype(np.complex64)


class Cut:
    """Removals that apply together, to SFTs of the given bins."""

    def __init__(self, removals: Sequence[Removal], bins: np.ndarray) -> None:
        self._bins, self._taper = bins, removals[0].taper
        self._tones = np.array([each.low for each in removals if each.is_tone])
        self._windowed = self._taper > NEGLIGIBLE_TAPER
        distance = np.full(len(bins), np.inf)
        for each in removals:
            if not each.is_tone:
                distance = np.minimum(distance, np.maximum(each.low - bins, bins - each.high).clip(0))
        #: The share of each bin's amplitude that the notches leave.
        self.left = np.sin(np.pi / 2 * np.minimum(distance / (_FADE if self._windowed else 1), 1))

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Real matrices (bin, tone) with P = A B', for bins whose phases refer to the SFT's middle."""
        spectra = tone_response(self._bins[:, None] - self._tones, self._taper) * (self.left > 0)[:, None]
        if self._windowed:  # Here a tone in a notch leaks next to nothing.
            spectra = spectra[:, np.interp(self._tones, self._bins, self.left) > 0.5]
        basis, sizes, _ = np.linalg.svd(spectra, full_matrices=False)
        basis = basis[:, sizes > 1e-7]
        if not self._windowed:
            return basis, basis
        variance = np.fft.fftshift(window_shape(2 * len(basis), self._taper)) ** 2 + _FLOOR
        dual = np.fft.irfft(np.fft.rfft(basis, len(variance), 0) / variance[: len(basis) + 1, None], axis=0)
        dual = dual[: len(basis)]
        return basis, dual @ np.linalg.inv(basis.T @ dual)

    @cached_property
    def touched(self) -> np.ndarray:
        """Whether each bin loses so much of its noise that the running median must pass over it."""
        basis, dual = self._factors
        return (self.left == 0) | (np.abs(np.sum(basis * dual, axis=1)) > 0.03)

    def fitted(self, sfts: np.ndarray) -> np.ndarray:
        """Return P x for the rows x of `sfts`."""
        basis, dual = (each * signs(self._bins)[:, None] for each in self._factors)
        return real_product(real_product(sfts, dual), basis.T)

    def kept(self) -> np.ndarray:
        """Return the share of a tone's amplitude that a matched filter still finds, at `STEPS` points a bin."""
        basis, dual = self._factors
        place = np.arange(len(self._bins) * STEPS) / STEPS
        left = np.interp(place, np.arange(len(self._bins)), self.left)
        plain = _between_bins(basis, 0.0)
        windowed = plain if dual is basis and not self._taper else _between_bins(dual, self._taper)
        lost = np.sum(plain * windowed, axis=1)
        return (left * (1 - lost / tone_response(0, self._taper))).clip(0, 1).astype(np.float32)


def _between_bins(columns: np.ndarray, taper: float) -> np.ndarray:
    """Return the product of each column with the spectrum of a tone, at `STEPS` frequencies a bin."""
    size = len(columns) * STEPS
    spread = np.zeros((2 * size, columns.shape[1]))
    spread[:size:STEPS] = columns
    kernel = tone_response(np.fft.fftfreq(2 * size) * 2 * size / STEPS, taper)
    return np.fft.irfft(np.fft.rfft(spread, axis=0) * np.fft.rfft(kernel)[:, None], axis=0)[:size]


def cuts(removals: Sequence[Removal], start: np.ndarray, bins: np.ndarray) -> Iterator[tuple[slice, Cut]]:
    """Yield the runs of one detector's SFTs, at the GPS times `start`, in which the same removals apply."""
    firsts = start.searchsorted([each.start for each in removals])
    stops = start.searchsorted([each.end for each in removals], side="right")
    edges = np.union1d(firsts, stops).astype(int).tolist()
    for first, stop in pairwise(edges):
        if active := [removals[n] for n in np.flatnonzero((firsts <= first) & (stop <= stops)).tolist()]:
            yield slice(first, stop), Cut(active, bins)
