"""A search's `auto` values, and the refusal of searches that its data cannot support."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from cwtrack import bounds
from cwtrack.config import Config, Data, Search
from cwtrack.data.calibration import trusted_band
from cwtrack.data.ingest import median_window
from cwtrack.data.inventory import Inventory
from cwtrack.errors import InputError
from cwtrack.hmm.transitions import least_fall
from cwtrack.jobs.plan import part_name
from cwtrack.lalsuite.ephemeris import ephemeris_span
from cwtrack.method import Method, as_whole, by_search
from cwtrack.planning.bands import LONGEST_SFT, auto_band, searchable, untrusted
from cwtrack.planning.budget import RESERVE, Chooser, whole_seconds
from cwtrack.planning.grids import Extent, lost_signals, method_for
from cwtrack.planning.hardware import injection_warning
from cwtrack.planning.line_runs import check_line_runs
from cwtrack.planning.noise import NoiseLevels
from cwtrack.planning.parts import divisions, search_of_part
from cwtrack.planning.position import position_warning
from cwtrack.planning.shares import bought
from cwtrack.significance.support import realisations_needed, subband_false_alarm, supports

__all__ = ["Resolver", "lost_signals", "resolve", "warnings_of"]

log = logging.getLogger("cwtrack")

#: An error names so many ranges of frequency at the most.
_MOST_NAMED = 8


def _uncovered(method: Method, inventory: Inventory, room: list[tuple[float, float]]) -> InputError:
    """Return the error for a band that is not within the `room` that the data leave."""
    low, high = method.grid.band
    t_sft = inventory.t_sft
    held = ", ".join(f"{lo / t_sft:.8g}-{hi / t_sft:.8g} Hz" for lo, hi in inventory.coverage[:_MOST_NAMED])
    # Rounded inwards, so that the band which is offered is accepted.
    allowed = ", ".join(
        f"[{math.ceil(lo * 1e4) / 1e4:.8g}, {math.floor(hi * 1e4) / 1e4:.8g}]"
        for lo, hi in room[:_MOST_NAMED]
    )
    where = ", where the lower harmonic lies," if method.is_lower else ""
    band = "half of the band" if method.is_lower else "the band"
    mend = f"Keep {band} within {allowed}." if room else "Use wider SFTs."
    return InputError(
        f"band: the data do not cover {low:.8g}-{high:.8g} Hz{where} and its Doppler wings. They cover "
        f"{held or 'no frequency in common'}. {mend}"
    )


def _check_data(method: Method, config: Config, inventory: Inventory) -> None:
    low, high = method.grid.band
    t_sft = inventory.t_sft
    room = searchable(inventory, method)
    if not any(lo <= low and high <= hi for lo, hi in room):
        raise _uncovered(method, inventory, room)
    window = median_window(config.data.noise)
    bins = next(hi - lo for lo, hi in inventory.coverage if lo <= (low + high) / 2 * t_sft <= hi)
    if window and bins < window:
        raise InputError(
            f"band: the SFTs have {bins} bins there, fewer than the running median's {window}. "
            "Lower data.noise.window, or give the level as data.noise.asd."
        )
    if method.sky and t_sft > LONGEST_SFT / math.sqrt(high):
        raise InputError(
            f"band: SFTs of {t_sft:g} s are too long for {high:g} Hz. Use SFTs of at most "
            f"{math.floor(LONGEST_SFT / math.sqrt(high))} s, or stay below {math.floor((LONGEST_SFT / t_sft) ** 2)} Hz."
        )


def _check_grid(method: Method) -> None:
    grid = method.grid
    first, stop = grid.bins
    if stop <= first or grid.subband < grid.spacing:
        key = "band" if stop <= first else "subband"
        raise InputError(
            f"{key}: it is narrower than a bin, {grid.spacing:g} Hz. Widen it, or lengthen t_drift."
        )
    if (grid.band[1] - grid.band[0]) / grid.subband > bounds.SUBBANDS:
        raise InputError(f"subband: {grid.subband:g} Hz gives over {bounds.SUBBANDS:,} sub-bands. Widen it.")
    roc = method.search.roc
    low, high = grid.band
    if roc and roc.frequency is not None and not low <= roc.frequency <= high:
        raise InputError(
            f"roc.frequency: {roc.frequency:g} Hz is outside the band. Use {low:g} to {high:g} Hz."
        )
    slowest_drift = grid.fdots[-1] / grid.unit_drift
    fall = int(least_fall(slowest_drift, grid.fdot_step / grid.unit_drift)) * (grid.segments - 1)
    if method.has_fdots and fall >= stop - first:
        raise InputError(
            f"band: even the slowest fdot falls by {fall * grid.spacing:.3g} Hz during the data, so no track "
            "stays inside the band. Widen it."
        )
    if wanted := method.search.threshold:
        chance = subband_false_alarm(wanted.false_alarm, wanted.per, method.search_subbands)
        if not supports(wanted.realisations, chance):
            raise InputError(
                f"threshold.realisations: {wanted.realisations} cannot support a false-alarm probability of "
                f"{chance:.3g} in a sub-band. Use at least {realisations_needed(chance)}, or raise "
                "false_alarm."
            )


class _SearchError(InputError):
    """A fault of one search, whose message names it."""


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Put a search's name before a fault that starts with one of its keys. For any other, the data are at fault."""
    keys = tuple(f"{key}{mark}" for key in Search.model_fields for mark in ":.")
    try:
        yield
    except InputError as error:
        if str(error).startswith(keys):
            raise _SearchError(f"searches.{name}.{error}") from None
        raise


@dataclass(frozen=True)
class Resolver:
    """Gives searches their grids in some data. Its faults start with the search's key that is at fault."""

    config: Config
    inventory: Inventory
    noise: NoiseLevels

    def _dated(self, search: Search) -> Search:
        """Return a search whose target has the age that it has at the start of the data."""
        return search.model_copy(
            update={"target": search.target and search.target.at(self.inventory.span[0])}
        )

    def _band(self, name: str, search: Search) -> tuple[float, float]:
        band = search.band
        if band == "auto":
            tracker = search.tracker
            if tracker == "auto":
                tracker = "frequency-fdot" if search.fdot else "frequency"
            band = auto_band(name, search.model_copy(update={"tracker": tracker}), self.inventory, self.noise)
        return search.track_band(band, self.inventory.span)

    def _method(self, name: str, extent: Extent, search: Search) -> Method:
        method = method_for(name, search, extent, self.inventory)
        for harmonic in method.harmonics:
            _check_data(harmonic, self.config, self.inventory)
        _check_grid(method)
        return method

    def as_given(self, name: str, search: Search) -> Method:
        """Return a search of which no budget has anything to choose."""
        search = self._dated(search)
        return self._method(name, Extent(self._band(name, search)), search)

    def chooser(self, name: str, search: Search, extent: Extent) -> Chooser:
        """Return what weighs the options of a search, or of a part of it."""
        if extent.owned:
            name = part_name(name, extent.owned)
        resolved = partial(self._method, name, extent)
        return Chooser(
            self._dated(search),
            extent.owned or extent.band,
            self.config.data,
            self.inventory,
            self.noise,
            resolved,
        )

    def _divisions(self, name: str) -> list[list[Chooser]]:
        """Return the ways to divide one of the config's searches, finest first."""
        search = self._dated(self.config.searches[name])
        ways = [
            [self.chooser(name, search_of_part(search, len(extents)), extent) for extent in extents]
            for extents in divisions(search, self._band(name, search), self.inventory)
        ]
        ways[-1][0].require_an_option()  # What the data refuse is told of the whole band, and not of a part.
        return ways

    def alone(self, name: str) -> list[Method]:
        """Return the parts of a search that shares no budget with others."""
        search = self.config.searches[name]
        with _naming(name):
            if not search.budget:
                return [self.as_given(name, search)]
            return bought(self._divisions(name), search.budget, "depth")

    def sharing(self, others: Sequence[Method]) -> list[Method]:
        """Return the parts of the searches that share what some `others` leave of the top-level budget."""
        assert self.config.budget
        taken = sum(
            each.search.budget or whole_seconds(each, self.config.data, self.inventory) / (1 - RESERVE)
            for each in others
        )
        by_name = []
        for name in self.config.sharers:
            with _naming(name):
                by_name.append(self._divisions(name))
        together = [[part for parts in way for part in parts] for way in zip(*by_name, strict=True)]
        return bought(together, self.config.budget - taken, self.config.budget_goal)


def warnings_of(parts: Sequence[Method], data: Data, inventory: Inventory) -> list[str]:
    """Return the warnings that `resolve` logs about a search. Where several parts have one, it is the highest's."""
    whole = as_whole(parts)
    warnings = [
        next(filter(None, map(lost_signals, reversed(parts))), None),
        untrusted(whole, trusted_band(data, inventory)),
        next(filter(None, map(position_warning, reversed(parts))), None),
        injection_warning(whole, data, inventory),
    ]
    return list(filter(None, warnings))


def resolve(
    config: Config,
    inventory: Inventory,
    noise: NoiseLevels | None = None,
    kept: Mapping[str, list[Method]] = {},
) -> dict[str, Method]:
    """Return each search with its grid, or each of its parts. The parts of some may be `kept` from an earlier run.

    Raises InputError with the fault of each search that cannot be run.
    """
    start, end = inventory.span
    earliest, latest = ephemeris_span()
    needs_sky = config.data.simulate or any(search.emission != "power" for search in config.searches.values())
    if needs_sky and not earliest <= start <= end <= latest:
        raise InputError(
            f"data: GPS {start:.0f} to {end:.0f} is outside the ephemeris, {earliest} to {latest}. "
            "Select times inside it with data.start and data.end."
        )
    levels = config.data.noise.asd
    if levels and "*" not in levels and (missing := set(inventory.detector.tolist()) - set(levels)):
        raise InputError(f"data.noise.asd: there is no level for {', '.join(sorted(missing))}. Add one.")
    check_line_runs(config.data, inventory)
    resolver = Resolver(config, inventory, noise or NoiseLevels(config, inventory))
    parts = dict(kept)
    faults = []
    for name in config.searches:
        try:
            if name not in parts and name not in config.sharers:
                parts[name] = resolver.alone(name)
        except _SearchError as error:
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))
    if parts.keys() != config.searches.keys():
        parts |= by_search(resolver.sharing([method for own in parts.values() for method in own]))
    for name in config.searches:
        for warning in warnings_of(parts[name], config.data, inventory):
            log.warning("Warning: searches.%s: %s", name, warning)
    return {method.name: method for name in config.searches for method in parts[name]}
