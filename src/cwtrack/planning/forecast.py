"""What a search will cover and reach, and what the other tracker would, as plain values in SI units."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cwtrack import formulas
from cwtrack.config import Config
from cwtrack.data.calibration import for_search
from cwtrack.errors import InputError
from cwtrack.first_stage.forms import first_stage_of
from cwtrack.hmm.choice import shallow_choices
from cwtrack.method import Method, as_whole
from cwtrack.planning import stage_costs
from cwtrack.planning.bands import age_limit_of
from cwtrack.planning.budget import Option, whole_seconds
from cwtrack.planning.grids import Extent, age_of, covered_band
from cwtrack.planning.parts import search_of_part
from cwtrack.planning.resolve import Resolver, warnings_of
from cwtrack.planning.sensitivity import CONFIDENCE, Sensitivity, false_alarm

#: The most points of a sensitivity curve.
_POINTS = 400
#: The multiples of a budget whose depths are also given.
_OTHER_BUDGETS = (1 / 64, 1 / 16, 1 / 4, 4, 16)


class _Reach(NamedTuple):
    """What a search's parts reach: each one's depth, and the depth and h0_eff at some frequencies."""

    part_depths: np.ndarray
    mean_depth: float
    depths: np.ndarray
    h0_eff: np.ndarray

    @classmethod
    def of(cls, parts: Sequence[Method], resolver: Resolver, frequencies: np.ndarray) -> "_Reach":
        models = [Sensitivity(part, resolver.inventory, resolver.noise) for part in parts]
        bottoms, tops = np.transpose([part.grid.own_band for part in parts])
        owners = np.searchsorted(tops[:-1], frequencies)
        depths = np.array([model.depth() for model in models])
        h0_eff = np.concatenate([model.h0_eff(frequencies[owners == n]) for n, model in enumerate(models)])
        mean_depth = float((tops - bottoms) / (tops - bottoms).sum() @ depths)
        return cls(depths, mean_depth, depths[owners], h0_eff)


def _frequencies(method: Method, trusted: tuple[float, float]) -> np.ndarray:
    """Return the middles of the sub-bands that lie wholly in the `trusted` band, or of an even sample of them."""
    edges = np.array(method.grid.edges)
    middles = ((edges[:-1] + edges[1:]) / 2)[sorted(method.subbands_within(trusted))]
    return middles[np.linspace(0, len(middles) - 1, min(len(middles), _POINTS)).round().astype(int)]


def _best(strains: np.ndarray) -> float | None:
    return float(strains.min()) if strains.size else None


def _other_tracker(method: Method, resolver: Resolver) -> Method:
    """Return the same search by the other tracker, at its longest t_drift. Raises InputError if it has none."""
    search, grid = method.search, method.grid
    changes: dict[str, Any] = {"band": grid.band, "band_bounds": "track", "t_drift": "auto", "fdot": None}
    if search.emission == "power":
        raise InputError("it needs the F-statistic.")
    if search.tracker == "frequency":
        if not age_of(search):
            raise InputError("it needs the target's age.")
        changes |= {"tracker": "frequency-fdot", "transitions": "spin-down"}
    else:
        changes["tracker"] = "frequency"
        if not age_of(search):
            longest = formulas.t_drift_from_fdot(grid.fdots[0]) if grid.fdots[0] else grid.t_drift
            in_whole_sfts = longest // grid.t_sft * grid.t_sft
            changes["t_drift"] = in_whole_sfts or longest
    return resolver.as_given(method.name, search.model_copy(update=changes))


def _tracker(parts: Sequence[Method], reach: _Reach) -> dict[str, Any]:
    grid = parts[-1].grid
    return {
        "t_drift": grid.t_drift,
        "segments": grid.segments,
        "fdots": len(grid.fdots),
        "h0_eff": _best(reach.h0_eff),
        "depth": reach.mean_depth,
        "processor_time": sum(map(stage_costs.search_seconds, parts)),
        "h0_eff_curve": reach.h0_eff.tolist(),
    }


def _follow_up(method: Method) -> dict[str, Any] | None:
    if not method.search.follow_up:
        return None
    from cwtrack.follow_up.load import planned_ladder
    from cwtrack.follow_up.p_values import coherent_threshold

    ladder = planned_ladder(method, len(method.subbands) // 2)
    return {
        "candidates": method.search.follow_up.per_hertz,
        "coherence_times": [rung.coherence_time for rung in ladder.rungs],
        "coherent_threshold": coherent_threshold(ladder, false_alarm(method)),
    }


def _choice(option: Option) -> dict[str, Any]:
    search = option.method.search
    return {
        "processor_time": option.seconds,
        "depth": option.depth,
        "tracker": search.tracker,
        "t_drift": option.method.grid.t_drift,
        "candidates": search.follow_up.per_hertz if search.follow_up else 0,
    }


def _depth_by_budget(
    options: Sequence[Option], resolver: Resolver, mean_depth: float
) -> list[dict[str, Any]]:
    """Return what some smaller and larger budgets would buy, and then what this one does.

    Of several parts, the middle one's gains and costs are scaled to the whole search.
    """
    middle = options[len(options) // 2]
    method, grid = middle.method, middle.method.grid
    assert method.search.budget
    search = search_of_part(resolver.config.searches[method.search_name], len(options))
    chooser = resolver.chooser(
        method.search_name, search, Extent(grid.band, grid.owned, grid.search_subbands)
    )
    others = [chooser.deepest(factor * method.search.budget) for factor in _OTHER_BUDGETS]
    dearer = sum(option.seconds for option in options) / middle.seconds
    deeper = mean_depth / middle.depth
    return [
        _choice(Option(each.method, each.seconds * dearer, each.depth * deeper)) for each in [*others, middle]
    ]


def _part(option: Option) -> dict[str, Any]:
    method = option.method
    return {
        "owned": method.grid.own_band,
        "band": method.grid.band,
        "budget": method.search.budget,
        "segments": method.grid.segments,
        "sky_points": max(method.states.sky_points, 1),
    } | _choice(option)


def _deep_engine_off(method: Method, config: Config) -> str | None:
    """Say which keys keep a search from being a deep one, if it has the frequency-fdot tracker or might have had it."""
    choices = shallow_choices(method.search)
    if not choices or not method.sky or config.searches[method.name].tracker == "frequency":
        return None
    verb, pronoun = ("turns", "it") if len(choices) == 1 else ("turn", "them")
    return (
        f"{' and '.join(choices)} {verb} the deep engine off. Without {pronoun}, the frequency-fdot tracker follows "
        "smooth tracks in patches, which reach deeper for a star that brakes smoothly."
    )


def _trackers(
    parts: Sequence[Method], reach: _Reach, resolver: Resolver, frequencies: np.ndarray
) -> dict[str, dict[str, Any]]:
    """Return the search by each of the two trackers, or the reason why the other one cannot do it."""
    whole = as_whole(parts)
    try:
        others = [_other_tracker(whole, resolver)]
        other = _tracker(others, _Reach.of(others, resolver, frequencies))
    except InputError as error:
        other = {"unavailable": str(error)}
    own = _tracker(parts, reach)
    return {name: own if name == whole.search.tracker else other for name in ("frequency", "frequency-fdot")}


def _warnings(parts: Sequence[Method], resolver: Resolver, h0_eff: np.ndarray) -> list[str]:
    method = as_whole(parts)
    warnings = warnings_of(parts, resolver.config.data, resolver.inventory)
    limit = age_limit_of(method.search)
    if limit and method.sky and h0_eff.size and h0_eff.min() >= limit:
        warnings.append(
            f"the expected h0_eff, {h0_eff.min():.2g} at best, is above the age limit, {limit:.2g}."
        )
    if age_of(method.search) and not covered_band(method):
        warnings.append("the fastest spin-downs cross the whole band before the data end. Widen it.")
    return [f"searches.{method.name}: {warning}" for warning in warnings]


def forecast(parts: Sequence[Method], resolver: Resolver) -> dict[str, Any]:
    """Return a search's grids, sensitivity and warnings, and the two trackers side by side.

    Of several parts, the segments, fdots and follow-up are the highest's, and the depth is the mean over the band.
    """
    method, top = as_whole(parts), parts[-1]
    search, grid = method.search, method.grid
    config, inventory, noise = resolver.config, resolver.inventory, resolver.noise
    frequencies = _frequencies(method, noise.calibrated)
    reach = _Reach.of(parts, resolver, frequencies)
    h0_eff = reach.h0_eff
    h0 = noise.asd(frequencies) / reach.depths
    options = [
        Option(part, whole_seconds(part, config.data, inventory), depth)
        for part, depth in zip(parts, reach.part_depths.tolist(), strict=True)
        if search.budget
    ]
    limit = age_limit_of(search)
    share_below = float(np.mean(h0_eff < limit)) if limit and method.sky and h0_eff.size else None
    least, most = for_search(noise.calibrated, search)
    low = max(grid.band[0], least)
    high = min(grid.band[1], most)
    fdot = {"min": grid.fdots[0], "max": grid.fdots[-1], "step": grid.fdot_step}
    return {
        "target": search.target and search.target.model_dump(),
        "tracker": search.tracker,
        "statistic": search.statistic,
        "first_stage": first_stage_of(method).form,
        "deep_engine_off": _deep_engine_off(method, config),
        "band": grid.band,
        "covered_band": covered_band(as_whole(parts, like=0)),
        "trusted_band": (low, high) if low < high else None,
        "t_drift": grid.t_drift,
        "segments": grid.segments,
        "live_segments": len(np.unique(grid.segment_of(inventory.start))),
        "subbands": len(method.subbands),
        "bins": sum(part.grid.bins[1] - part.grid.bins[0] for part in parts),
        "frequency_step": grid.spacing,
        "fdots": len(grid.fdots),
        "fdot": fdot if method.has_fdots else None,
        "sky_points": max(top.states.sky_points, 1),
        "stars": search.stars.name,
        "false_alarm": false_alarm(method),
        "confidence": CONFIDENCE,
        "h0_eff": _best(h0_eff),
        "h0": _best(h0),
        "depth": reach.mean_depth,
        "follow_up": _follow_up(top),
        "budget": search.budget if method.name in config.sharers else config.searches[method.name].budget,
        "depth_by_budget": _depth_by_budget(options, resolver, reach.mean_depth) if options else None,
        "band_parts": list(map(_part, options)) if len(parts) > 1 else [],
        "best_frequency": float(frequencies[h0_eff.argmin()]) if h0_eff.size else None,
        "age_limit": age_limit_of(search, effective=False),
        "share_below_age_limit": share_below,
        "curve": {
            "frequency": frequencies.tolist(),
            "h0_eff": h0_eff.tolist(),
            "h0": h0.tolist(),
            "depth": reach.depths.tolist(),
        },
        "trackers": _trackers(parts, reach, resolver, frequencies),
        "warnings": _warnings(parts, resolver, h0_eff),
    }
