"""One budget, shared among searches and their parts.

Depth grows about as the logarithm of the time. So a goal is best served if each hertz gets time in proportion to what
a per cent of depth is worth there. For the mean depth that is the same everywhere. For the age limit, a hertz is worth
x^2 / (1 + x^2), with x = age limit / (2 h0): little above the age limit, and nearly all once h0 is well under it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from cwtrack.config.root import Goal
from cwtrack.errors import InputError
from cwtrack.method import Method
from cwtrack.planning.bands import age_limit_of
from cwtrack.planning.budget import RESERVE, Chooser, Option
from cwtrack.planning.table import duration

#: A limit counts as well under the age limit from about this factor on.
_WELL_UNDER = 2.0
#: The top of a tier is at most this many times its bottom. A hertz then costs within a third of the middle one's.
_TIER = 1.3
#: A tier's noise is read at so many frequencies.
_POINTS = 16
#: Each part has noise runs and injections of its own. A division may add this share of the budget to the least cost.
_MOST_FOR_DIVIDING = 1 / 3


def _width(chooser: Chooser) -> float:
    return chooser.owned[1] - chooser.owned[0]


@dataclass(frozen=True)
class _Tier:
    """Neighbouring parts of one search that cost about the same. The middle one chooses for all."""

    parts: list[Chooser]

    @property
    def middle(self) -> Chooser:
        return self.parts[len(self.parts) // 2]

    @property
    def width(self) -> float:
        return sum(map(_width, self.parts))

    @property
    def scale(self) -> float:
        """Its cost over that of its middle part."""
        return self.width / _width(self.middle)

    def methods(self, option: Option) -> list[Method]:
        """Return its parts, given the middle one's option. Each one's `budget` is its share."""
        methods = []
        for part in self.parts:
            share = option.budget * _width(part) / _width(self.middle)
            try:
                method = part.resolved(option.method.search)
            except InputError:  # A higher part may be refused such long segments.
                method = part.deepest(share).method
            methods.append(replace(method, search=method.search.model_copy(update={"budget": share})))
        return methods


def _tiers(choosers: Sequence[Chooser]) -> list[_Tier]:
    tiers: list[_Tier] = []
    for chooser in choosers:
        below = tiers[-1].parts if tiers else []
        is_next = below and below[-1].search == chooser.search and below[-1].owned[1] == chooser.owned[0]
        if is_next and chooser.owned[1] <= _TIER * below[0].owned[0]:
            below.append(chooser)
        else:
            tiers.append(_Tier([chooser]))
    return tiers


def _floors(tiers: Sequence[_Tier]) -> np.ndarray:
    """Return the budgets (s) of the tiers' cheapest searches."""
    return np.array([tier.scale * tier.middle.least_budget for tier in tiers])


def _worth_a_hertz(tier: _Tier, depth: float) -> float:
    """Return the slope of a hertz's worth against ln(depth), which is 1 at its steepest or without an age limit."""
    age_limit = age_limit_of(tier.middle.search, effective=False)
    if not age_limit:
        return 1.0
    frequencies = tier.parts[0].owned[0] + tier.width * (np.arange(_POINTS) + 0.5) / _POINTS
    x = age_limit * depth / (_WELL_UNDER * tier.middle.noise.asd(frequencies))
    return float(np.mean((2 / (x + 1 / x)) ** 2))


def _weights(tiers: Sequence[_Tier], budget: float, goal: Goal) -> np.ndarray:
    """Return the ratios in which the tiers are to share what their cheapest searches leave of a budget (s)."""
    widths = np.array([tier.width for tier in tiers])
    if goal == "depth":
        return widths
    worths = []
    for _, group in groupby(tiers, key=lambda tier: tier.middle.search):
        own = list(group)
        middle = own[len(own) // 2].middle
        depth = middle.deepest(
            budget * _width(middle) / widths.sum()
        ).depth  # It stands for all of its search.
        worths += [_worth_a_hertz(tier, depth) for tier in own]
    return widths * worths


def _spent(tiers: Sequence[_Tier], budget: float, goal: Goal) -> list[Option]:
    """Return what each tier's middle buys. What one leaves goes to the rest, so those that can use least go first."""
    floors = _floors(tiers)
    weights = _weights(tiers, budget, goal)
    order = np.argsort([tier.scale * tier.middle.most_of_use() for tier in tiers] / weights, kind="stable")
    options = {}
    left = budget
    for place, n in enumerate(order.tolist()):
        waiting = order[place:]
        spare = left - floors[waiting].sum()
        if spare > 0:
            allowed = floors[n] + spare * weights[n] / weights[waiting].sum()
        else:
            allowed = left * floors[n] / floors[waiting].sum()
        options[n] = tiers[n].middle.deepest(allowed / tiers[n].scale)
        left -= tiers[n].scale * options[n].budget
    return [options[n] for n in range(len(tiers))]


def _seconds(tiers: Sequence[_Tier], options: Sequence[Option]) -> float:
    return sum(tier.scale * option.seconds for tier, option in zip(tiers, options, strict=True))


def _methods(tiers: Sequence[_Tier], options: Sequence[Option]) -> list[Method]:
    return [method for tier, option in zip(tiers, options, strict=True) for method in tier.methods(option)]


def bought(divisions: Sequence[Sequence[Chooser]], budget: float, goal: Goal) -> list[Method]:
    """Return the parts that a budget (s) buys, given the ways to divide the searches that share it, finest first.

    The last way divides none. Raises InputError if the budget buys not even that.
    """
    *finer, whole = divisions
    undivided = [_Tier([chooser]) for chooser in whole]
    for tiers in (_tiers(choosers) for choosers in finer if len(choosers) > len(whole)):
        if _floors(tiers).sum() - _floors(undivided).sum() <= _MOST_FOR_DIVIDING * budget:
            options = _spent(tiers, budget, goal)
            if _seconds(tiers, options) <= (1 - RESERVE) * budget:
                return _methods(tiers, options)
    options = [whole[0].deepest(budget)] if len(whole) == 1 else _spent(undivided, budget, goal)
    if (seconds := _seconds(undivided, options)) > budget:
        raise InputError(
            f"budget: the cheapest search takes {duration(seconds)}, more than {duration(max(budget, 0))}. Raise the "
            "budget, narrow the band, or ask for fewer realisations and injections."
        )
    return [options[0].method] if len(whole) == 1 else _methods(undivided, options)
