"""`budget`: the tracker, the segments and the number of leads that go deepest in a given processor time."""

import math
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cwtrack import bounds
from cwtrack.config import Data, FollowUp, Search
from cwtrack.data.blocks import stored_bins
from cwtrack.data.inventory import Inventory
from cwtrack.errors import InputError
from cwtrack.first_stage.forms import first_stage_of
from cwtrack.method import Method
from cwtrack.planning import costs, stage_costs
from cwtrack.planning.grids import age_of, lost_signals
from cwtrack.planning.noise import NoiseLevels
from cwtrack.planning.position import outruns_circle
from cwtrack.planning.sensitivity import Sensitivity

#: The numbers of segments that the frequency-fdot tracker may get. Its thresholds are unchecked with fewer.
_FEWEST_SEGMENTS = 9
_MOST_SEGMENTS = 1000
#: A segment holds at least so many SFTs' time.
_FEWEST_SFTS = 2
#: The cheapest number of segments is looked for among so many, each a like factor from the last.
_TRIED_COUNTS = 12
#: Longer segments are tried that take these shares of what the cheapest search leaves. The rest buys more leads.
_SHARES = (0.6, 0.8, 0.92, 1.0)
#: No search is chosen whose workers need more bytes than this.
_MEMORY = 6e9
#: The numbers of leads in a hertz that are tried. Being round, they seldom change with a small change of the config.
_ROUND_STEPS = (1, 1.5, 2, 3, 5, 7)
_LEADS = [*(round(step * 10**power) for power in range(1, 6) for step in _ROUND_STEPS), bounds.LEADING_TRACKS]
#: A dearer search is chosen only if it goes deeper by this factor.
_WORTH = 1.002
#: A run's own time (s) and that of its small jobs.
_FIXED_SECONDS = 22.0
#: The share that starting its long jobs adds.
_STARTING = 0.02
#: This share of a budget is kept back for a slower processor, and for more candidates than are planned for.
RESERVE = 1 / 6


class Option(NamedTuple):
    """A search that the budget might buy."""

    method: Method
    seconds: float
    depth: float

    @property
    def budget(self) -> float:
        """The seconds of a budget that it takes up, with their reserve."""
        return self.seconds / (1 - RESERVE)


class _Priced(NamedTuple):
    """A search of some number of segments, and its time without a follow-up."""

    method: Method | None
    seconds: float


#: Stands for a search that is refused, needs too much memory, or loses signals.
_UNFIT = _Priced(None, math.inf)


def _with_follow_up(method: Method, follow_up: FollowUp | None) -> Method:
    return replace(method, search=method.search.model_copy(update={"follow_up": follow_up}))


def whole_seconds(method: Method, data: Data, inventory: Inventory) -> float:
    """Return the processor time of a search from SFTs to its report, on any machine."""
    grid = method.grid
    sfts = len(inventory.start)
    blocks = method.data_blocks(*grid.bins)
    first, stop = stored_bins(blocks[-1], grid.t_sft, grid.sweep)
    ingesting = costs.ingest(sfts, stop - first).seconds
    cleaning = costs.clean(data, inventory, blocks, grid.sweep).seconds
    arithmetic = len(blocks) * ingesting + cleaning + stage_costs.search_seconds(method)
    return _FIXED_SECONDS + (1 + _STARTING) * arithmetic


@dataclass(frozen=True)
class Chooser:
    """Weighs the options of one search, or of one of its parts."""

    search: Search
    owned: tuple[float, float]
    """The frequencies (Hz) of its sub-bands."""
    data: Data
    inventory: Inventory
    noise: NoiseLevels
    resolved: Callable[[Search], Method]
    """Gives a search its grid, or raises InputError."""
    _prices: dict[int, _Priced] = field(default_factory=dict)

    def _trackers(self) -> list[str]:
        """Return the trackers that are open, the simplest first."""
        search = self.search
        if search.tracker != "auto":
            return [search.tracker]
        if search.fdot:
            return ["frequency-fdot"]
        if age_of(search) and search.suits_fdot_tracker:
            return ["frequency", "frequency-fdot"]
        return ["frequency"]

    def _with(self, tracker: str, t_drift: float | None = None) -> Method:
        changes = {"tracker": tracker, "t_drift": t_drift or self.search.t_drift}
        return self.resolved(self.search.model_copy(update=changes))

    def _seconds(self, method: Method) -> float:
        return whole_seconds(method, self.data, self.inventory)

    def _with_fewest_leads(self, method: Method) -> float:
        """Return the time of a search, with the fewest leads if their number is open."""
        wanted = self.search.follow_up
        if wanted and not wanted.candidates:
            method = _with_follow_up(method, FollowUp(candidates=_LEADS[0]))
        return self._seconds(method)

    def _price(self, segments: int) -> _Priced:
        start, end = self.inventory.span
        t_sft = self.inventory.t_sft
        try:
            method = self._with("frequency-fdot", t_sft * math.ceil((end - start) / segments / t_sft))
        except InputError:
            return _UNFIT
        alone = _with_follow_up(method, None)
        if (
            first_stage_of(alone).prices.least_memory() > _MEMORY
            or lost_signals(method)
            or outruns_circle(method)
        ):
            return _UNFIT
        return _Priced(method, self._seconds(alone))

    def _priced(self, segments: int) -> _Priced:
        """Return the frequency-fdot search with so many segments. Each is priced only once."""
        if segments not in self._prices:
            self._prices[segments] = self._price(segments)
        return self._prices[segments]

    def _lengthened(self, seconds: float) -> list[Method]:
        """Return the frequency-fdot searches with the longest segments that fit in shares of so many seconds.

        Where none fits, the cheapest stands in.
        """
        start, end = self.inventory.span
        most = min(max(int((end - start) / self.inventory.t_sft / _FEWEST_SFTS), 1), _MOST_SEGMENTS)
        fewest = min(_FEWEST_SEGMENTS, most)
        # Noise runs and injections cost more with more segments, so the cheapest search lies in between.
        tried = np.geomspace(fewest, most, _TRIED_COUNTS).round().astype(int).tolist()
        cheapest = min(tried, key=lambda count: self._priced(count).seconds)

        cheapest_method, least = self._priced(cheapest)
        spare = seconds - self._with_fewest_leads(cheapest_method) if cheapest_method else 0.0

        def fewest_within(allowed: float) -> int:
            counts = range(fewest, cheapest)  # Their prices fall.
            return fewest + bisect_left(
                counts, True, key=lambda count: self._priced(count).seconds <= allowed
            )

        chosen = sorted({fewest_within(least + share * spare) for share in _SHARES})
        return [method for count in chosen if (method := self._priced(count).method)]

    def option(self, method: Method, leads: int | None = None) -> Option:
        """Return the cost and the depth of a search, or of the same with another number of leads in a hertz."""
        if leads:
            method = _with_follow_up(method, FollowUp(candidates=leads))
        depth = Sensitivity(method, self.inventory, self.noise).depth()
        return Option(method, self._seconds(method), depth)

    def _best_leads(self, method: Method, seconds: float) -> Option:
        """Return a grid with the most leads that so many seconds buy, or with the fewest if they buy none."""
        wanted = self.search.follow_up
        if not wanted or wanted.candidates:
            return self.option(method)
        from cwtrack.follow_up.load import seconds_by_leads  # It loads SciPy.

        least = self._with_fewest_leads(method)
        following = seconds_by_leads(method, _LEADS)
        for n in reversed(range(1, len(_LEADS))):
            adds_leads = following[n] > following[n - 1]  # Beyond the number of distinct tracks, it does not.
            may_fit = least + following[n] - following[0] <= seconds
            if adds_leads and may_fit:
                option = self.option(method, _LEADS[n])
                if option.seconds <= seconds:
                    return option
        return self.option(method, _LEADS[0])

    def _grids(self, seconds: float) -> list[Method]:
        """Return the grids that are worth weighing."""
        trackers = self._trackers()
        grids = []
        for tracker in trackers:
            if tracker == "frequency-fdot" and self.search.t_drift == "auto":
                grids += self._lengthened(seconds)
                continue
            with suppress(InputError):
                method = self._with(tracker)
                is_last_resort = tracker == trackers[-1]
                if is_last_resort or not lost_signals(method):
                    grids.append(method)
        return grids

    def _simplest(self) -> Method:
        """Return the simplest tracker's search, with segments of one SFT if they are open. Raises InputError."""
        t_drift = self.inventory.t_sft if self.search.t_drift == "auto" else None
        return self._with(self._trackers()[0], t_drift)

    def deepest(self, seconds: float) -> Option:
        """Return the deepest option within so many seconds, or the cheapest if there is none.

        If no search that fits follows all spin-downs, the frequency tracker follows those that one SFT allows.
        """
        planned = seconds * (1 - RESERVE)
        options = [self._best_leads(method, planned) for method in self._grids(planned)]
        all_is_open = self.search.tracker == "auto" and self.search.t_drift == "auto"
        if not options:
            options.append(self._best_leads(self._simplest(), planned))
        elif all_is_open and all(option.seconds > seconds for option in options):
            with suppress(InputError):
                simplest = self._simplest()
                if lost_signals(simplest):  # Otherwise the frequency tracker is among the options already.
                    options.append(self._best_leads(simplest, planned))
        return _best(options, planned)

    def require_an_option(self) -> None:
        """Raise InputError if the data allow no search at all."""
        if not self._grids(0.0):
            self._simplest()

    @cached_property
    def least_budget(self) -> float:
        """The budget (s) of the cheapest option that follows every spin-down, if any does."""
        methods = self._grids(0.0) or [self._simplest()]
        cheapest = min(methods, key=lambda method: self._seconds(_with_follow_up(method, None)))
        return self._with_fewest_leads(cheapest) / (1 - RESERVE)

    def most_of_use(self) -> float:
        """Return about the most seconds that its first stage can spend: those of the longest segments."""
        return self._priced(_FEWEST_SEGMENTS).seconds if self.search.t_drift == "auto" else 0.0


def _best(options: list[Option], seconds: float) -> Option:
    """Return the deepest of the options that take so many seconds at most, or else the cheapest."""
    best, *dearer = sorted(options, key=lambda option: option.seconds)
    for option in dearer:
        if option.seconds <= seconds and option.depth > _WORTH * best.depth:
            best = option
    return best
