"""One budget, shared among searches and their parts.

Depth grows about as the logarithm of the time. So a goal is best served if each hertz gets time in proportion to what
a per cent of depth is worth there. For the mean depth that is the same everywhere. For the age limit, a hertz is worth
x^2 / (1 + x^2), with x = age limit / (2 h0): little above the age limit, and nearly all once h0 is well under it.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from cwtrack.config.root import Goal
from cwtrack.errors import InputError
from cwtrack.method import Method
from cwtrack.planning.bands import age_limit_of
from cwtrack.planning.budget import Chooser, Option
from cwtrack.planning.table import duration

#: A limit counts as well under the age limit from about this factor on.
_WELL_UNDER = 2.0
#: A part's noise is read at so many frequencies.
_POINTS = 16
#: Parts are used only if their cheapest searches leave this share of the budget, since each has fixed costs.
_LEAST_SPARE = 1 / 2


def _width(chooser: Chooser) -> float:
    return chooser.owned[1] - chooser.owned[0]


def _worth_a_hertz(chooser: Chooser, depth: float) -> float:
    """Return the slope of a hertz's worth against ln(depth), which is 1 at its steepest or without an age limit."""
    age_limit = age_limit_of(chooser.search, effective=False)
    if not age_limit:
        return 1.0
    frequencies = chooser.owned[0] + _width(chooser) * (np.arange(_POINTS) + 0.5) / _POINTS
    x = age_limit * depth / (_WELL_UNDER * chooser.noise.asd(frequencies))
    return float(np.mean((2 / (x + 1 / x)) ** 2))


def _weights(choosers: Sequence[Chooser], budget: float, goal: Goal) -> np.ndarray:
    """Return the ratios in which the parts are to share what their cheapest searches leave of a budget (s)."""
    widths = np.array([_width(chooser) for chooser in choosers])
    if goal == "depth":
        return widths
    worths = []
    for _, group in groupby(choosers, key=lambda chooser: chooser.search):
        parts = list(group)
        middle = parts[len(parts) // 2]
        depth = middle.deepest(
            budget * _width(middle) / widths.sum()
        ).depth  # It stands for all of its search.
        worths += [_worth_a_hertz(part, depth) for part in parts]
    return widths * worths


def _spent(choosers: Sequence[Chooser], floors: np.ndarray, budget: float, goal: Goal) -> list[Option]:
    """Return what each part buys. What one leaves unspent goes to the rest, so those that can use least go first."""
    weights = _weights(choosers, budget, goal)
    order = np.argsort([chooser.most_of_use() for chooser in choosers] / weights, kind="stable")
    options = {}
    left = budget
    for place, n in enumerate(order.tolist()):
        waiting = order[place:]
        spare = left - floors[waiting].sum()
        if spare > 0:
            allowed = floors[n] + spare * weights[n] / weights[waiting].sum()
        else:
            allowed = left * floors[n] / floors[waiting].sum()
        options[n] = choosers[n].deepest(allowed)
        left -= options[n].budget
    return [options[n] for n in range(len(choosers))]


def _with_budget(option: Option) -> Method:
    return replace(option.method, search=option.method.search.model_copy(update={"budget": option.budget}))


def _affordable(divisions: Sequence[Sequence[Chooser]], budget: float) -> Sequence[Chooser]:
    """Return the finest division that leaves enough of a budget (s) to choose with; else the last."""
    *finer, whole = divisions
    for choosers in finer:
        if len(choosers) == len(whole):
            break
        if sum(chooser.least_budget for chooser in choosers) <= (1 - _LEAST_SPARE) * budget:
            return choosers
    return whole


def bought(divisions: Sequence[Sequence[Chooser]], budget: float, goal: Goal) -> list[Method]:
    """Return the parts that a budget (s) buys, given the ways to divide the searches that share it, finest first.

    Where there are several, each one's `budget` is its share. Raises InputError if the budget buys none.
    """
    choosers = _affordable(divisions, budget)
    if len(choosers) == 1:
        options = [choosers[0].deepest(budget)]
    else:
        floors = np.array([chooser.least_budget for chooser in choosers])
        options = _spent(choosers, floors, budget, goal)
    if (seconds := sum(option.seconds for option in options)) > budget:
        raise InputError(
            f"budget: the cheapest search takes {duration(seconds)}, more than {duration(max(budget, 0))}. Raise the "
            "budget, narrow the band, or ask for fewer realisations and injections."
        )
    return [options[0].method] if len(options) == 1 else list(map(_with_budget, options))
