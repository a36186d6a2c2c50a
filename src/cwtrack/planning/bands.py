"""The frequencies that the data allow, and `band: auto`."""

import bisect
import math

import numpy as np

from cwtrack import formulas
from cwtrack.config import Search
from cwtrack.data.blocks import DOPPLER
from cwtrack.data.calibration import for_search
from cwtrack.data.inventory import Inventory
from cwtrack.errors import InputError
from cwtrack.formulas.harmonics import UPRIGHT
from cwtrack.method import Method
from cwtrack.planning.grids import Extent, highest_frequency, method_for
from cwtrack.planning.noise import NoiseLevels
from cwtrack.planning.sensitivity import Sensitivity

#: LALSuite's limit on t_sft (s) at 1 Hz, where the Doppler shift's change within an SFT costs 5% of a signal.
LONGEST_SFT = 91_874.6
#: SFT bins that the data must have beyond the Doppler-widened band.
_LEAST_WINGS = 8


def searchable(inventory: Inventory, method: Method | None = None) -> list[tuple[float, float]]:
    """Return the bands (Hz) that the data cover with room for a search's wings, or else for the narrowest."""
    if method and not method.sky:  # SFT power is not demodulated, and needs no room.
        doppler = wings = 0.0
    else:
        doppler = DOPPLER
        wings = _LEAST_WINGS + (method.grid.sweep if method else 0)
    spans = [((lo + wings) / (1 - doppler), (hi - wings) / (1 + doppler)) for lo, hi in inventory.coverage]
    return [(lo / inventory.t_sft, hi / inventory.t_sft) for lo, hi in spans if lo < hi]


def untrusted(method: Method, trusted: tuple[float, float]) -> str | None:
    """Return a warning if a search's band leaves the `trusted` one (Hz)."""
    least, most = trusted
    causes = []
    if method.harmonics[-1].grid.band[0] < least:
        harmonic = " in its lower harmonic" if len(method.harmonics) > 1 else ""
        causes.append(
            f"below {least:.6g} Hz{harmonic}, into the high-pass filter or below the calibration (raise the "
            "band, or for the filter lower data.high_pass)"
        )
    if method.grid.band[1] > most:
        causes.append(
            f"above {most:.6g} Hz, into the anti-alias roll-off or beyond the calibration (lower the band, or "
            "for the roll-off use strain of a higher sample rate)"
        )
    if not causes:
        return None
    return (
        f"the band reaches {' and '.join(causes)}. "
        "The strain is not calibrated there, so no sensitivity or limit is quoted."
    )


def age_limit_of(search: Search, effective: bool = True) -> float | None:
    """Return the largest h0 that the target's age and distance allow, if both are known.

    It is for the wobble of `roc`, which h0_eff has; or if not `effective` for that of `upper_limits`, which h0 has.
    """
    stage = search.roc if effective else search.upper_limits or search.roc
    target = search.target
    if not (target and target.age and target.distance):
        return None
    return float(formulas.age_limit(target.age, target.distance, wobble=stage.wobble if stage else UPRIGHT))


def _ratios(method: Method, inventory: Inventory, noise: NoiseLevels, low: int, stop: int) -> np.ndarray:
    """Return the expected h0_eff over the age limit, in each hertz from `low` to `stop`."""
    limit = age_limit_of(method.search)
    assert limit
    return Sensitivity(method, inventory, noise).h0_eff(np.arange(low, stop) + 0.5) / limit


def _band_within(
    name: str, search: Search, inventory: Inventory, noise: NoiseLevels, low: int, high: int
) -> tuple[int, int] | None:
    """Return the widest band whose first and last hertz beat the age limit, with the grid of that band."""

    def falls_short(top: int) -> bool:
        """Tell whether nothing from the last hertz up beats the limit. A higher top has shorter segments."""
        method = method_for(name, search, Extent((low, top)), inventory)
        return bool(_ratios(method, inventory, noise, top - 1, high).min() >= 1)

    top = high
    if falls_short(high):
        top = low + bisect.bisect_left(range(low + 1, high), True, key=falls_short)
    if top == low:
        return None
    method = method_for(name, search, Extent((low, top)), inventory)
    beaten = low + np.flatnonzero(_ratios(method, inventory, noise, low, top) < 1)
    for lo, hi in searchable(inventory, method):
        if len(inside := beaten[(lo <= beaten) & (beaten + 1 <= hi)]):
            return int(inside[0]), int(inside[-1]) + 1
    return None


def auto_band(name: str, search: Search, inventory: Inventory, noise: NoiseLevels) -> tuple[float, float]:
    """Return the whole-hertz band in which the expected h0_eff is below the target's age limit."""
    if search.emission == "power":
        raise InputError("band: auto needs the F-statistic. Give [low, high] with emission: power.")
    t_sft = inventory.t_sft
    ceiling = (LONGEST_SFT / t_sft) ** 2
    if search.t_drift == "auto":
        ceiling = min(ceiling, highest_frequency(search, t_sft))
    least, most = for_search(noise.calibrated, search)
    rooms = [(math.ceil(max(lo, least)), math.floor(min(hi, most))) for lo, hi in searchable(inventory)]
    if not (rooms := [(lo, hi) for lo, hi in rooms if lo < hi]):
        raise InputError("band: auto needs data that cover a whole hertz and its wings. Give [low, high].")
    allowed = [(lo, min(hi, math.floor(ceiling))) for lo, hi in rooms if lo + 1 <= ceiling]
    capped = f"SFTs of {t_sft:g} s serve this search only up to {math.floor(ceiling)} Hz"
    if not allowed:
        raise InputError(f"band: {capped}, and the data start at {rooms[0][0]} Hz. Use shorter SFTs.")
    bands = [band for room in allowed if (band := _band_within(name, search, inventory, noise, *room))]
    if bands:
        low, high = max(bands, key=lambda band: band[1] - band[0])
        return float(low), float(high)
    closest = []
    for room in allowed:
        ratios = _ratios(method_for(name, search, Extent(room), inventory), inventory, noise, *room)
        closest.append((float(ratios.min()), room[0] + int(ratios.argmin())))
    ratio, at = min(closest)
    mends = "Give [low, high], or use more data"
    if search.tracker == "frequency":
        mends += ", or tracker: frequency-fdot"
    raise InputError(
        f"band: auto finds no hertz in which the search beats the age limit, {age_limit_of(search):.2g}. "
        f"It comes closest at {at} Hz, with {ratio:.2g} times that. {mends}."
        + (f" {capped}." if ceiling < rooms[-1][1] else "")
    )
