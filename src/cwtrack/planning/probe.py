"""How fast this machine is, from a second's work by two of a deep search's kernels. It changes no choice or result."""

import time
from collections.abc import Callable
from functools import cache

import numpy as np

from cwtrack.jobs.machine import Machine

#: A run that is priced at fewer seconds than this is not worth a probe, which may have to compile its kernels.
_WORTH_PROBING = 600.0
#: The probe makes the planes of so many bins and fdots, with so many taps in each filter. They fill 110 MB, since a
#: search's planes also pass through the memory.
_BINS = 49_152
_FDOTS = 9 * 64
_TAPS = 12
#: Its time (s) on the processor whose prices the cost model has.
_REFERENCE_SECONDS = 0.0225
#: The fastest of so many turns is taken, since other work on a shared machine slows some by up to a half.
_TURNS = 41


def _planes() -> Callable[[], None]:
    """Return the probe's work: for each nine fdots, one Fourier transform and their filters."""
    from cwtrack.kernels import fft
    from cwtrack.kernels.neighbours import Rows, neighbours
    from cwtrack.kernels.simd import LANES, aligned

    plan = fft.plan(2 * _BINS // LANES)
    series = aligned(plan.size * fft.ELEMENT)
    amplitudes = aligned(4 * (_BINS + 4 * LANES), 1.0).reshape(4, -1)
    values = aligned(_FDOTS * _BINS)
    offsets = np.arange(_TAPS)
    taps = np.full(8 * _TAPS, 0.01, np.float32)
    mix = np.ones(3, np.float32)

    def work() -> None:
        for origins in _BINS * np.arange(_FDOTS).reshape(-1, 9):
            fft.transform(series, 0, plan.passes, plan.twiddles)
            neighbours(amplitudes, LANES, offsets, taps, mix, Rows(values, origins, _BINS, False, True))

    return work


@cache
def measured_slowness() -> float:
    """Return this machine's processor time over that of the cost model."""
    work = _planes()
    seconds = []
    for _ in range(_TURNS):
        start = time.thread_time()
        work()
        seconds.append(time.thread_time() - start)
    return min(seconds) / _REFERENCE_SECONDS


def slowness_for(machine: Machine, seconds: float) -> float | None:
    """Return the profile's `slowness`, or else this machine's if a run of so many seconds is worth a probe."""
    return machine.slowness or (measured_slowness() if seconds >= _WORTH_PROBING else None)
