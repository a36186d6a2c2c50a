"""The signals that injection runs draw."""

from dataclasses import replace

import numpy as np

from cwtrack import stars
from cwtrack.config import Roc
from cwtrack.errors import InputError
from cwtrack.formulas.spin import Spin
from cwtrack.fstat.emission import Injection
from cwtrack.hmm.transitions import TRANSITIONS
from cwtrack.method import Method

_TRIES = 1000


def _fdot_limits(method: Method, frequency: float) -> tuple[float, float]:
    """Return the spin-downs that a search is meant to find."""
    grid, search = method.grid, method.search
    if not TRANSITIONS[search.transitions].spins_down:
        return 0.0, 0.0
    if method.has_fdots or (method.region.age and search.emission != "power"):
        fastest, slowest = method.region.fdots(frequency)
        return min(fastest, slowest), slowest
    return -grid.unit_drift, 0.0


def fdots_drawn(method: Method, subband: int) -> tuple[float, float]:
    """Return the range of fdot (Hz/s) of the signals that end in a sub-band without having left the band."""
    grid, low = method.grid, method.grid.edges[subband]
    fastest, slowest = _fdot_limits(method, low)
    room = -(grid.band[1] - low) / max(grid.t_drift * (grid.segments - 1), 1e-300)
    return min(max(fastest, room), slowest), slowest


def _spin(method: Method, wanted: Roc, frequency: float, rng: np.random.Generator) -> Spin:
    grid = method.grid
    fdot = rng.uniform(*_fdot_limits(method, frequency)) if wanted.fdot is None else wanted.fdot
    index = rng.uniform(*method.search.braking_index)
    fddot = float(method.region.fddot(frequency, fdot, index)) if wanted.fddot is None else wanted.fddot
    spin = Spin(frequency, fdot, fddot, wanted.fdddot)
    if wanted.fddot is None and not wanted.fdddot:
        spin = stars.braking(spin, grid.duration)
    if wanted.timing_noise:
        steps = rng.uniform(-grid.spacing, grid.spacing, grid.segments - 1)
        spin = spin.with_jumps(np.arange(1, grid.segments) * grid.t_drift, steps)
    if wanted.glitch is not None:
        spin = spin.with_glitch(rng.uniform(0, grid.duration), wanted.glitch)
    if method.search.stars.are_restless:
        spin = stars.restless(spin, method.search.stars, (0.0, grid.duration), rng)
    target = method.search.target
    if method.sky and target and target.position_error:
        east, north = stars.place_in_circle(target.position_error, rng)
        spin = stars.displaced(spin, method.sky, east, north, (grid.start, grid.duration))
    return spin


def draw(method: Method, wanted: Roc, subband: int, rng: np.random.Generator) -> Injection | None:
    """Draw a signal that stays inside the band and, unless its frequency is given, ends in a sub-band.

    Returns None if none fits.
    """
    (low, high), (first, stop) = method.grid.bins, method.grid.subband_bins(subband)
    cosi, psi, phi0 = rng.uniform([-1, 0, 0], [1, 2 * np.pi, 2 * np.pi]).tolist()
    cosi, psi = cosi if wanted.cosi is None else wanted.cosi, psi if wanted.psi is None else wanted.psi
    for _ in range(_TRIES):
        spin = _spin(method, wanted, wanted.frequency or method.grid.edges[subband], rng)
        track = method.grid.track_of(spin)
        if wanted.frequency is None:
            lowest = max(first - track[-1], low - track.min())
            highest = min(stop - 1 - track[-1], high - 1 - track.max())
            if lowest <= highest:
                start = spin.frequency + rng.uniform(lowest, highest) * method.grid.spacing
                return Injection(replace(spin, frequency=start), cosi, psi, phi0, wanted.wobble)
        elif low - 0.5 <= track.min() and track.max() < high - 0.5:
            return Injection(spin, cosi, psi, phi0, wanted.wobble)
    return None


def usable_subbands(method: Method, wanted: Roc) -> list[int]:
    """Return the sub-bands in which the wanted signals can end."""
    rng = np.random.default_rng(0)
    usable = [n for n in method.subbands if method.states.has_tracks(n)]
    while usable and (signal := draw(method, wanted, usable[-1], rng)) is None:
        usable = [] if wanted.frequency else usable[:-1]
    if not usable:
        raise InputError(
            f"searches.{method.search_name}: the signals to inject fall out of the band {list(method.grid.band)} Hz "
            "before the data end. Widen the band, or give roc a slower fdot or a higher frequency."
        )
    if wanted.frequency and signal:
        end = np.rint(method.grid.track_of(signal.spin)[-1])
        return [next(n for n in method.subbands if end < method.grid.subband_bins(n)[1])]
    return usable
