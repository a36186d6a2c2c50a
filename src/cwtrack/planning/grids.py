"""A search's grid for a given band: its t_drift and fdots, and the spin-downs that they can follow."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cwtrack import bounds, formulas
from cwtrack.config import FdotGrid, Search
from cwtrack.data.inventory import Inventory
from cwtrack.errors import InputError
from cwtrack.grid import Grid
from cwtrack.method import Method
from cwtrack.planning.roots import rising_root
from cwtrack.region import Region

#: Times that differ by less than this share are the same but for rounding.
_ROUNDING = 1e-9
#: `highest_frequency` is sought from here (Hz) up, and to this relative precision.
_LOWEST = 1e-6
_PRECISION = 1e-13


def age_of(search: Search) -> float | None:
    """Return the age (s) that bounds a search's spin-downs, if one does."""
    return search.target.age if search.target and search.emission != "power" else None


def longest_t_drift(search: Search, frequency: float) -> float:
    """Return the longest t_drift (s) that follows every spin-down that the age allows at a frequency (Hz)."""
    age = age_of(search)
    assert age
    if search.tracker == "frequency":
        return formulas.t_drift_from_fdot(formulas.fdot_range(frequency, age, search.braking_index)[0])
    wanted = search.fdot or FdotGrid()
    fddot = formulas.fddot_range(frequency, age, search.braking_index)[1]
    longest = formulas.t_drift_from_fddot(fddot, wanted.mismatch)
    return min(longest, wanted.step / fddot) if wanted.step else longest


def highest_frequency(search: Search, t_drift: float) -> float:
    """Return the highest frequency (Hz) at which `longest_t_drift` is at least `t_drift` (s)."""

    def too_long_by(frequency: float) -> float:
        return math.log(t_drift / longest_t_drift(search, frequency))

    return rising_root(too_long_by, _LOWEST, bounds.FREQUENCY, _PRECISION)


def _mends_for_long_sfts(search: Search, top: float, t_sft: float) -> str:
    mends = [f"SFTs of at most {math.floor(longest_t_drift(search, top))} s"]
    if (highest := math.floor(highest_frequency(search, t_sft))) > 1:
        mends.append(f"a band below {highest} Hz")
    if search.tracker == "frequency":
        mends.append("tracker: frequency-fdot")
    return f"Use {', or '.join(mends)}."


def _t_drift(search: Search, top: float, inventory: Inventory) -> float:
    """Return the config's t_drift (s), or for `auto` the longest whole number of SFTs that suits the band's `top`."""
    t_sft = inventory.t_sft
    if search.t_drift != "auto":
        if search.t_drift < t_sft * (1 - _ROUNDING):
            raise InputError(
                f"t_drift: {search.t_drift:g} s is shorter than an SFT. Use at least {t_sft:g} s."
            )
        if search.t_drift > bounds.T_DRIFT:
            raise InputError(
                f"t_drift: {search.t_drift:g} s is over the limit, {bounds.T_DRIFT:g} s. Shorten it."
            )
        return search.t_drift
    if not age_of(search):
        return t_sft
    longest = longest_t_drift(search, top)
    if longest < t_sft * (1 - _ROUNDING):
        raise InputError(
            f"t_drift: the spin-down at {top:g} Hz needs {math.floor(longest)} s at the most, less than an "
            f"SFT ({t_sft:g} s). {_mends_for_long_sfts(search, top, t_sft)}"
        )
    longest = min(longest, inventory.span[1] - inventory.span[0], bounds.T_DRIFT)
    return t_sft * max(1, math.floor(longest / t_sft + _ROUNDING))


def _fdots(search: Search, band: tuple[float, float], t_drift: float) -> tuple[tuple[float, ...], float]:
    """Return the grid's fdots and their step (Hz/s). Unless the config fixes the first, they are whole steps."""
    if search.tracker == "frequency":
        return (0.0,), 0.0
    wanted = search.fdot or FdotGrid()
    region = Region.of(search)
    step = wanted.step or float(formulas.fdot_step(t_drift, wanted.mismatch))
    low = region.fdots(band[1])[0]
    high = region.fdots(band[0])[1]
    if wanted.min is None:
        low = math.floor(low / step + 0.5) * step
    if high <= low - step / 2:
        raise InputError(f"fdot: the range {low:g} to {high:g} Hz/s is empty. Give both min and max.")
    count = math.ceil((high - low) / step + 0.5)
    if count > bounds.FDOTS:
        raise InputError(
            f"fdot: the grid has {count:,} values, over {bounds.FDOTS:,}. Shorten t_drift or widen the step."
        )
    jump_bins = step * 2 * t_drift**2
    if jump_bins > bounds.JUMP_BINS:
        raise InputError(
            f"fdot.step: {step:g} Hz/s leaves a jump open by over {bounds.JUMP_BINS:,} bins. Make it finer."
        )
    return tuple((low + np.arange(count) * step).tolist()), step


class Extent(NamedTuple):
    """Where a search lies, or a part of one. `Grid` says what the fields mean."""

    band: tuple[float, float]
    owned: tuple[float, float] | None = None
    search_subbands: int = 0


def method_for(name: str, search: Search, extent: Extent, inventory: Inventory) -> Method:
    """Return a search with its grid. Raises InputError, naming the search's key at fault."""
    band = extent.band
    start, end = inventory.span
    t_sft = inventory.t_sft
    t_drift = _t_drift(search, band[1], inventory)
    segments = int((end - start - t_sft / 2) / t_drift) + 1
    spacing = 1 / t_sft if search.emission == "power" else 1 / (2 * t_drift)
    fdots = _fdots(search, band, t_drift)
    taper = float(inventory.taper.max())
    grid = Grid(start, t_drift, segments, t_sft, spacing, band, search.subband, *fdots, taper)
    grid = replace(grid, owned=extent.owned, search_subbands=extent.search_subbands)
    if search.tracker == "frequency-fdot":
        counts = np.bincount(grid.segment_of(inventory.start), minlength=segments)
        grid = replace(grid, empty=tuple(np.flatnonzero(counts == 0).tolist()))
    method = Method(name, search, grid)
    if method.states.sky_points > bounds.SKY_POINTS:
        raise InputError(
            f"t_drift: the error circle would need over {bounds.SKY_POINTS:,} sky points. Shorten t_drift, or let "
            "a budget choose it."
        )
    return method


def lost_signals(method: Method) -> str | None:
    """Say which of the target's possible signals spin down too fast to be followed, if any do."""
    search, grid = method.search, method.grid
    age = age_of(search)
    if not age or search.t_drift == "auto":
        return None
    star = (grid.band[1], age, search.braking_index)
    if method.has_fdots:
        what, unit = "fddot", "Hz/s^2"
        limit = method.region.hardest
        slowest, fastest = formulas.fddot_range(*star)
    else:
        what, unit = "|fdot|", "Hz/s"
        limit = grid.unit_drift
        fastest, slowest = np.negative(formulas.fdot_range(*star))
    if fastest <= limit:
        return None
    longest = grid.t_sft * math.floor(longest_t_drift(search, grid.band[1]) / grid.t_sft)
    mend = (
        f"A t_drift of {longest:g} s, or auto, follows them all."
        if longest
        else f"Even one SFT is too long. {_mends_for_long_sfts(search, grid.band[1], grid.t_sft)}"
    )
    return (
        f"t_drift is too long for the target's spin-down: signals with {what} above {limit:.2g} {unit} are "
        f"lost, and at {grid.band[1]:g} Hz its age gives {slowest:.2g} to {fastest:.2g} {unit}. {mend}"
    )


def covered_band(method: Method) -> tuple[float, float] | None:
    """Return the starting frequencies (Hz) from which no spin-down that is searched leaves the band."""
    grid = method.grid
    low, high = grid.band
    duration = grid.t_drift * (grid.segments - 1)
    fastest = -grid.fdots[0] if method.has_fdots else grid.unit_drift
    lowest = low + fastest * duration
    if age := age_of(method.search):
        # The fastest star that the age allows loses this share of its frequency.
        lost_share = -formulas.fdot_range(1.0, age, method.search.braking_index)[0] * duration
        if lost_share < 1:
            lowest = min(lowest, low / (1 - lost_share))
    return (lowest, high) if lowest < high else None
