"""How fast this machine is, from a second's work by two of a deep search's kernels. It changes no choice or result."""

import time
from collections.abc import Callable
from functools import cache

import numpy as np

from cwtrack.jobs.machine import Machine

#: A run that is priced at fewer seconds than this is not worth a probe, which may have to compile its kernels.
_WORTH_PROBING = 600.0
#: The probe makes the rough planes of so many bins and fdots, with filters of so many taps. They fill 75 MB, since a
#: search's planes also pass through the memory.
_BINS = 65_536
_FDOTS = 15 * 76
_TAPS = (5, 8, 11, 14, 18, 21, 24)
#: Its time (s) on the processor whose prices the cost model has.
_REFERENCE_SECONDS = 0.029
#: The fastest of so many turns is taken, since other work on a shared machine slows some by up to a half.
_TURNS = 31


def _planes() -> Callable[[], None]:
    """Return the probe's work: for each group of fdots, one Fourier transform and their filters."""
    from cwtrack.kernels import fft
    from cwtrack.kernels.rough_neighbours import Filters, RoughRows, rough_neighbours
    from cwtrack.kernels.simd import LANES, aligned

    plan = fft.plan(2 * _BINS // LANES)
    series = aligned(plan.size * fft.ELEMENT)
    margin = 5 * LANES
    amplitudes = aligned(4 * (_BINS + 2 * margin), 128, np.uint8).reshape(4, -1)
    values = aligned(_FDOTS * _BINS, kind=np.int8)
    filters = Filters.of([np.full(count, 1 + 0j) for count in _TAPS])

    def work() -> None:
        for origins in _BINS * np.arange(_FDOTS).reshape(-1, 2 * len(_TAPS) + 1):
            fft.transform(series, 0, plan.passes, plan.twiddles)
            rough_neighbours(amplitudes, margin, filters, 0.0, RoughRows(values, origins, _BINS, False))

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
