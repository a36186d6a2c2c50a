"""How a block's estimated sums differ from the exact ones, measured in simulated noise like its own.

Rounding biases a rough emission by up to a tenth, which adds up over many segments. And the likeliest track
falls short of the sum over all by more where gaps make neighbouring tracks alike.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cwtrack.fstat.emission import Emission
from cwtrack.fstat.sources import Gaussian
from cwtrack.fstat.spectra import Spectrum, Window
from cwtrack.hmm.templates import Patch, Templates
from cwtrack.kernels.boxes import BOX_BINS, BOX_ROWS, LEVELS
from cwtrack.seeds import stream
from cwtrack.tracking.estimates import Estimator

#: These 256 boxes are searched. The highest quarter stands for the peaks, and fixes their bias to about an eighth.
_PATCH = Patch(range(1), range(-8 * BOX_ROWS, 0), range(32 * BOX_BINS))
_HIGH_SHARE = 0.25
#: A process keeps the calibrations of so many blocks.
_KEPT_BLOCKS = 64


class Calibration(NamedTuple):
    """One block's."""

    corrections: list[float]
    """What is added to each segment's rough emissions. They are whole levels, so the rounding stays as it was."""
    error: float
    """The standard deviation of a peak's estimate."""


_KNOWN: dict[object, Calibration] = {}


def _in_whole_levels(corrections: np.ndarray) -> list[float]:
    """Return corrections rounded so that their sum up to each segment is right to half a level."""
    return (np.diff(np.rint(LEVELS * corrections.cumsum()), prepend=0.0) / LEVELS).tolist()


def _cell_biases(estimator: Estimator, noise: list[Spectrum], window: Window) -> np.ndarray:
    """Return the mean error of each segment's uncorrected rough emissions."""
    exact, rough = estimator.tracker.planes, estimator.planes
    exact.fill(noise, window, "weighted")
    rough.fill(noise, window, window.cells, {noise[0].emission: [0.0] * len(noise)})
    firsts = exact.places(window.cells[:, 0], window.bins[:, 0])  # Both lay a window out alike.
    stops = exact.places(window.cells[:, 1] - 1, window.bins[:, 1])
    return np.array(
        [np.mean(rough.values[own] / LEVELS - exact.values[own]) for own in map(slice, firsts, stops)]
    )


def _measured(templates: Templates, emission: Emission) -> Calibration:
    has_data = emission.eigenvalues.any(axis=1)
    if not has_data.any():
        return Calibration([0.0] * templates.grid.segments, 0.0)
    estimator = Estimator(templates)
    window = estimator.tracker.window(_PATCH)
    drawn = Gaussian(emission).at_levels(window, stream(0, "calibration"))
    # This noise fills the window, whether or not the search's band does.
    noise = [own._replace(owned=tuple(bins)) for own, bins in zip(drawn, window.bins.tolist(), strict=True)]
    corrections = -_cell_biases(estimator, noise, window)

    searched = np.broadcast_to([0, len(_PATCH.bins)], (1, len(_PATCH.rows), 2)).copy()
    exact = estimator.tracker.box_maxima(noise, _PATCH, searched).statistic
    estimated = estimator.box_maxima(
        noise, _PATCH, searched, {emission: _in_whole_levels(corrections)}
    ).statistic
    height = exact + estimated  # Choosing by either alone would choose its errors too.
    shortfalls = (exact - estimated)[height >= np.quantile(height, 1 - _HIGH_SHARE)]
    corrections += shortfalls.mean() * has_data / has_data.sum()
    return Calibration(_in_whole_levels(corrections), float(shortfalls.std()))


def calibration_of(templates: Templates, emission: Emission) -> Calibration:
    """Return a block's calibration. It is the same for all sub-bands and sky points."""
    central = replace(templates, circle=0.0)
    key = central, emission.view.sky, emission.eigenvalues.tobytes()
    if (known := _KNOWN.get(key)) is None:
        if len(_KNOWN) >= _KEPT_BLOCKS:
            _KNOWN.clear()
        known = _KNOWN[key] = _measured(central, emission)
    return known
