"""Numbers and outcomes, as the report says them."""

import math
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from cwtrack.first_stage.forms import first_stage_of
from cwtrack.formulas.harmonics import UPRIGHT
from cwtrack.method import Method
from cwtrack.results.reader import SearchResult

MISSING = "\N{EN DASH}"
STATISTIC_LABELS = {
    "log-likelihood": "Log-likelihood of the track",
    "score": "Viterbi score",
    "marginal": "Marginal log-likelihood",
}
LEAST_CHANCE = 1e-10
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_TIME_UNITS = (("days", 86400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0))


def power_of_ten(exponent: int) -> str:
    """Return a power of ten, without markup."""
    return "10" + str(exponent).translate(_RAISED)


def number(value: float, digits: int = 3) -> str:
    """Return a number to so many significant digits.

    >>> number(0.0123456), number(1956.7), number(1e-25)
    ('0.0123', '1957', '10⁻²⁵')
    """
    if not math.isfinite(value):
        return MISSING
    if value == 0 or 1e-3 <= abs(value) < 1e6:
        text = np.format_float_positional(value, max(digits, len(f"{abs(value):.0f}")), False, False, "-")
    else:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        text = f"{float(mantissa):g}\N{MULTIPLICATION SIGN}" * (float(mantissa) != 1)
        text += power_of_ten(int(exponent))
    return text.replace("-", "\N{MINUS SIGN}")


def with_error(value: float, error: float) -> str:
    """Return a value to the second digit of its error.

    >>> with_error(166.123456789, 2.34e-7), with_error(5.14e-26, 4.2e-27).replace("\N{MULTIPLICATION SIGN}", "x")
    ('166.12345679 ± 0.00000023', '(5.14 ± 0.42)x10⁻²⁶')
    """
    size = max(abs(value), error, 1e-300)
    exponent = 0 if 1e-3 <= size < 1e6 else math.floor(math.log10(size))
    value, error = value / 10.0**exponent, error / 10.0**exponent
    decimals = min(max(1 - math.floor(math.log10(error or 1.0)), 0), 14)
    text = f"{value:.{decimals}f} ± {error:.{decimals}f}".replace("-", "\N{MINUS SIGN}")
    return f"({text})\N{MULTIPLICATION SIGN}{power_of_ten(exponent)}" if exponent else text


def chance(p_value: float) -> str:
    """Return a p-value. Far beyond the noise runs, its digits say nothing."""
    if math.isnan(p_value):
        return "withheld"
    return f"< {number(LEAST_CHANCE)}" if p_value < LEAST_CHANCE else number(p_value, 2)


def hertz(frequency: float, spacing: float) -> str:
    """Return a frequency with the decimals that tell one bin from the next."""
    return f"{frequency:.{max(0, math.ceil(-math.log10(spacing)))}f}"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def time_unit(seconds: float) -> tuple[str, float]:
    """Return the largest unit of which a duration holds at least three, and its length (s)."""
    return next((unit for unit in _TIME_UNITS if seconds >= 3 * unit[1]), _TIME_UNITS[-1])


def duration(seconds: float) -> str:
    """Return a duration in the unit that suits it."""
    name, length = time_unit(seconds)
    return f"{number(seconds / length, 4)} {name}"


def date(gps: float) -> str:
    """Return the day of a GPS time, leap seconds aside."""
    return f"{datetime(1980, 1, 6) + timedelta(seconds=gps):%Y-%m-%d}"


def band(method: Method) -> str:
    """Return a search's band."""
    return "{:.8g}\N{EN DASH}{:.8g} Hz".format(*method.grid.band)


def _track(method: Method, row: pd.Series) -> str:
    return (
        f"starts at {hertz(row.f_start, method.grid.spacing)} Hz, with statistic {number(row.statistic, 4)}"
    )


def outcome(method: Method, result: SearchResult) -> str:
    """Say what a search found."""
    tracks, candidates = result.subbands.dropna(subset="statistic"), result.candidates
    if tracks.empty:
        return f"No track fits inside {band(method)}."
    if candidates is None:
        best = tracks.loc[tracks.statistic.idxmax()]
        return (
            f"The best track in {band(method)} {_track(method, best)}. "
            "Without a threshold, its significance is not known."
        )
    if candidates.empty:
        either = ", before or after the follow-up" * bool(method.search.follow_up)
        return f"No track in {band(method)} is above the threshold{either}."
    found, survivors = counted(len(candidates), "candidate"), candidates[candidates.vetoed_by == ""]
    if survivors.empty:
        return f"{found} in {band(method)}; none survives the vetoes."
    best = survivors.iloc[0]
    vetoes = "no vetoes were applied"
    if method.search.vetoes:
        vetoes = f"{len(survivors):,} survive{'s' * (len(survivors) == 1)} the vetoes"
    p_value = chance(best.p_value_search)
    significance = f" and p {'= ' * p_value[0].isdigit()}{p_value} over the whole search."
    if math.isnan(best.p_value_search):
        significance = f". It lies on a disturbance at {best.disturbance:.3f} Hz, so its p-value is withheld."
    flags = f" It is flagged by {best.flagged_by}." if best.get("flagged_by") else ""
    phase = ""
    if best.get("connected"):
        phase = f" Its 2F is {number(best.coherent_2f, 4)}, coherent over {duration(best.coherence_time)}."
    return (
        f"{found} in {band(method)}; {vetoes}. {'It' if len(survivors) == 1 else 'The strongest'} "
        f"{_track(method, best)}{significance}{phase}{flags}"
    )


def reach(result: SearchResult) -> list[str]:
    """Say how weak a signal the search would have found, as far as that was measured."""
    sentences, limits = [], result.upper_limits
    if limits is not None and limits.h0.notna().any():
        best = limits.loc[limits.h0.idxmin()]
        sentences.append(
            f"The best {100 * best.confidence:g}% upper limit is h₀ = {number(best.h0)}, "
            f"at {best.f_min:.8g}\N{EN DASH}{best.f_max:.8g} Hz."
        )
    if result.sensitivity is not None and result.sensitivity.h0_eff.notna().any():
        row = result.sensitivity.dropna(subset="h0_eff").iloc[0]
        sentences.append(
            f"{row.detection_probability:.0%} of injections are found at an effective strain of "
            f"{number(row.h0_eff)}{' (extrapolated)' * bool(row.extrapolated)}, for a false-alarm "
            f"probability of {number(row.false_alarm, 2)} in a sub-band."
        )
    return sentences


def stars_covered(limits: pd.DataFrame) -> str:
    """Say which stars the upper limits are for."""
    row = limits.iloc[0]
    extras = ["timing noise"] * bool(row.timing_noise)
    if row.glitch:
        extras.append(f"a glitch of {number(row.glitch)} Hz")
    if row.stars != "steady":
        extras.append(f"the timing noise and glitches of stars that are {row.stars}")
    if row.wobble < UPRIGHT - 1e-6:
        extras.append(f"a wobble angle of {math.degrees(row.wobble):.3g}°")
    place = ""
    if row.position_error:
        place = f" They lie anywhere within {number(math.degrees(row.position_error) * 3600)} arcsec of the target."
    return (
        f"The limits are for stars that stay in the band, with spin-downs from {number(limits.fdot_min.min())} to "
        f"{number(limits.fdot_max.max())} Hz/s (upper_limits.csv has each sub-band's range), braking indices of "
        f"{row.braking_index_min:g} to {row.braking_index_max:g}, and "
        f"{' and '.join(extras) or 'no timing noise or glitch'}.{place}"
    )


def facts(method: Method, is_divided: bool) -> dict[str, str]:
    """Return a search's settings, once its `auto` values are known, less those that each part has of its own."""
    search, grid, listed = method.search, method.grid, {}
    if target := search.target:
        known = [f"RA {math.degrees(target.ra):.4f}°", f"Dec {math.degrees(target.dec):+.4f}°"]
        known += [f"{number(target.age / 3.15576e10)} kyr"] if target.age else []
        known += [f"{number(target.distance / 3.0856776e19)} kpc"] if target.distance else []
        listed["Target"] = ", ".join(filter(None, [target.name, *known]))
    listed["Band"] = f"{band(method)} in {counted(len(method.subbands), 'sub-band')}"
    if len(method.harmonics) > 1:
        listed["Lower harmonic"] = f"{band(method.harmonics[1])}; every frequency below is the upper one's"
    listed["Segments"] = f"{grid.segments:,} of {duration(grid.t_drift)}; bins of {number(grid.spacing)} Hz"
    listed["Tracker"] = (
        f"{search.tracker} on {search.emission}, {search.transitions}; {search.statistic} statistic"
    )
    if method.has_fdots:
        span = f"{number(grid.fdots[0])} to {number(grid.fdots[-1])} Hz/s"
        listed["Spin-downs"] = f"{len(grid.fdots):,}, from {span}"
    first_stage = first_stage_of(method)
    listed |= first_stage.facts
    if wanted := search.threshold:
        runs = first_stage.gaussian_realisations if wanted.noise == "gaussian" else "runs"
        listed["Threshold"] = (
            f"false-alarm probability {number(wanted.false_alarm)} per {wanted.per}, "
            f"from {wanted.realisations:,} {runs} of {wanted.noise} noise"
        )
    if search.follow_up:
        listed["Follow-up"] = f"up to {search.follow_up.per_hertz:,} tracks a hertz"
    if search.budget:
        listed["Budget"] = f"{duration(search.budget)} of processor time"
    if search.vetoes:
        listed["Vetoes"] = ", ".join(search.vetoes)
    own = ("Segments", "Spin-downs", "Follow-up") if is_divided else ()
    return {name: text for name, text in listed.items() if name not in own}


def part_facts(part: Method) -> dict[str, str]:
    """Return the settings that one part has of its own."""
    grid, search = part.grid, part.search
    return {
        "Part (Hz)": "{:.8g}\N{EN DASH}{:.8g}".format(*grid.own_band),
        "Tracker": search.tracker,
        "Segments": f"{grid.segments:,} of {duration(grid.t_drift)}",
        "Sky points": f"{max(part.states.sky_points, 1):,}",
        "Tracks followed in a hertz": f"{search.follow_up.per_hertz if search.follow_up else 0:,}",
        "Budget": duration(search.budget or 0.0),
    }
