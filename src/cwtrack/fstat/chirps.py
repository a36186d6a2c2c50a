"""The short filters that turn a segment's amplitudes at one fdot into those at its neighbours."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cwtrack.grid import Grid
from cwtrack.kernels.neighbours import STEPS
from cwtrack.kernels.rough_neighbours import TAP_UNIT

#: A filter reaches this many bins to either side at the most.
_MOST_BINS = 44
#: With more taps than this, fewer fdots share a transform.
_MOST_TAPS = 24
#: The root-mean-square error of a filter over a segment.
_ERROR = 4e-5
#: A slight ridge keeps the taps, and with them the rounding errors, small.
_RIDGE = 1e-11
#: A rough filter reaches so many fdots. Farther ones would cost more in taps than they save in transforms.
_ROUGH_STEPS = 7
#: It loses at most the square of this error, half a percent, of a signal's power. Its ridge keeps its taps below one.
_ROUGH_ERROR = 0.07
_ROUGH_RIDGE = 0.003
#: Its taps are scaled by up to this share before they are rounded.
_RESCALING = 0.04


class Chirps(NamedTuple):
    """Filters for 1 to `steps` steps of fdot, in the form that `kernels.neighbours` takes."""

    steps: int
    offsets: np.ndarray
    taps: np.ndarray


def data_span(grid: Grid) -> float:
    """Return the time (s) around a segment's middle in which it can have data. Light takes 500 s to the Sun."""
    return grid.t_drift + grid.t_sft + 1000


def half_span(grid: Grid) -> float:
    """Return the time (s) from the middle of a segment's series within which that can have data."""
    return min(data_span(grid), 1 / grid.spacing) / 2


def _waves(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return some times (s) from a segment's middle, and what a tap at each offset does there, as (time, offset)."""
    times = np.linspace(0, half_span(grid), 200)
    return times, 2 * np.cos(2 * np.pi * np.outer(times, np.arange(_MOST_BINS + 1) * grid.spacing))


def _fit(waves: np.ndarray, chirps: np.ndarray, ridge: float = _RIDGE) -> tuple[np.ndarray, float]:
    taps = np.linalg.solve(waves.T @ waves + ridge * len(waves) * np.eye(waves.shape[1]), waves.T @ chirps)
    return taps, float(np.sqrt(np.mean(np.abs(waves @ taps - chirps) ** 2, axis=0)).max())


@lru_cache(maxsize=4)
def chirps_of(grid: Grid) -> Chirps:
    """Return filters with exp(-i pi d t^2) = sum of 2 h cos(2 pi offset spacing t), wherever a segment has data.

    Bins 1 / t_drift apart are enough inside a segment, so few of the others are taken: those that mend its ends.
    """
    times, waves = _waves(grid)
    stride = round(1 / (grid.spacing * grid.t_drift))
    for steps in range(STEPS, 0, -1):
        chirps = np.exp(-1j * np.pi * np.outer(times**2, np.arange(1, steps + 1) * grid.fdot_step))
        sweep = steps * grid.fdot_step * times[-1] / grid.spacing
        offsets = list(range(0, min(int(sweep) + 1, _MOST_BINS), stride))
        while len(offsets) < _MOST_TAPS:
            others = [k for k in range(min(max(offsets) + 2 * stride, _MOST_BINS) + 1) if k not in offsets]
            if not others:
                break
            offsets.append(min(others, key=lambda k: _fit(waves[:, [*offsets, k]], chirps)[1]))
            taps, error = _fit(waves[:, offsets], chirps)
            if error < _ERROR:
                table = np.zeros((len(offsets), STEPS), np.complex64)
                table[:, :steps] = taps
                return Chirps(steps, np.array(offsets), table.view(np.float32).ravel())
    return Chirps(0, np.empty(0, np.int64), np.empty(0, np.float32))


def _rounded(waves: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return taps in whole TAP_UNITs, with which noise keeps its power.

    Rounding alone would change that by a percent or two, and so favour the tracks at some fdots.
    """
    tries = np.round(np.outer(taps, TAP_UNIT * np.linspace(1 - _RESCALING, 1 + _RESCALING, 201)))
    gains = np.mean(np.abs(waves @ tries / TAP_UNIT) ** 2, axis=0)
    return tries[:, np.abs(gains - 1).argmin()]


@lru_cache(maxsize=4)
def rough_chirps_of(grid: Grid) -> list[np.ndarray]:
    """Return rough filters for 1, 2, ... steps of fdot, as their `_rounded` taps at the offsets 0, 1, 2, ..."""
    times, waves = _waves(grid)
    filters = []
    for step in range(1, _ROUGH_STEPS + 1):
        chirp = np.exp(-1j * np.pi * times**2 * step * grid.fdot_step)
        for count in range(1, _MOST_TAPS + 1):
            taps, error = _fit(waves[:, :count], chirp, _ROUGH_RIDGE)
            if error <= _ROUGH_ERROR and np.abs(taps).max() < 1:
                filters.append(_rounded(waves[:, :count], taps))
                break
        else:
            break
    return filters
