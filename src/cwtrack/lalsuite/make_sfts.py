"""From strain to an SFT, with the filter, the windows and the normalisation of LALSuite's MakeSFTs."""

import math

import lal
import numpy as np

_FILTER_ORDER = 10


class Transform:
    """Turns the strain that the caller puts in `samples` into an SFT. It keeps its arrays between SFTs."""

    def __init__(self, count: int, rate: float, taper: float, high_pass: float) -> None:
        """Prepare for `count` samples at `rate` (Hz), high-passed at `high_pass` (Hz), in a Tukey window."""
        made = lal.CreateTukeyREAL8Window(count, taper)
        weights = made.data.data
        self._tapered = np.flatnonzero(weights != 1)
        self._taper = weights[self._tapered]
        self._scale = 1 / (rate * math.sqrt(made.sumofsquares / count))
        del made, weights
        self._filter = lal.PassBandParamStruc()
        self._filter.nMax = _FILTER_ORDER
        self._filter.f1, self._filter.a1, self._filter.f2, self._filter.a2 = -1, -1, high_pass, 0.5
        self._series = lal.CreateREAL8TimeSeries("", 0, 0, 1 / rate, lal.StrainUnit, count)
        self.samples: np.ndarray = self._series.data.data

    def sft(self) -> np.ndarray:
        """Return the bins (strain/Hz) from zero to the Nyquist frequency. This overwrites `samples`."""
        if not np.isfinite(self.samples).all():
            return np.full(self.samples.size // 2 + 1, np.nan, np.complex64)
        lal.ButterworthREAL8TimeSeries(self._series, self._filter)
        self.samples[self._tapered] *= self._taper
        bins = np.fft.rfft(self.samples)
        bins *= self._scale
        return bins
