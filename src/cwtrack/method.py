"""One search, with every choice made: its grid, hidden states and statistic, and the window of each sub-band.

A search that is divided has one such method for each of its parts.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

from cwtrack.algorithms import version_of
from cwtrack.config import Search
from cwtrack.data.calibration import for_search
from cwtrack.data.windows import sidebands
from cwtrack.grid import Grid
from cwtrack.hmm.choice import states_of
from cwtrack.hmm.cover import Cover
from cwtrack.hmm.states import States
from cwtrack.hmm.statistics import STATISTICS, Statistic
from cwtrack.hmm.template_states import TemplateStates
from cwtrack.hmm.transitions import Trellis
from cwtrack.hmm.trellis_states import TrellisStates
from cwtrack.jobs.plan import search_of
from cwtrack.region import Region

SIDEREAL_DAY = 86_164.0
#: The antenna patterns give 2F copies of a signal's peak, at up to so many cycles a sidereal day on either side.
SIDEBANDS = 4


class Shape(NamedTuple):
    """A window of bins: those in which tracks end, and the halo below and above them."""

    below: int
    ends: int
    above: int

    @property
    def width(self) -> int:
        """The number of bins in the window."""
        return self.below + self.ends + self.above


@dataclass(frozen=True, eq=False)
class Method:
    """A search's config, and the grid that its data and its `auto` values come to."""

    name: str
    """Its folder among the results: the search's name, or what `jobs.plan.part_name` gives."""
    search: Search
    grid: Grid
    is_lower: bool = False
    """Whether it stands for the lower harmonic of another search."""

    def __getstate__(self) -> dict[str, object]:
        """Send a worker only the fields, and nothing that follows from them."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def search_name(self) -> str:
        """The name that the config gives its search."""
        return search_of(self.name)

    @property
    def search_subbands(self) -> int:
        """The number of sub-bands in the whole search, among which a false-alarm probability is shared."""
        return self.grid.search_subbands or len(self.subbands)

    @property
    def harmonics(self) -> tuple["Method", ...]:
        """The search of each harmonic alone, the upper one first."""
        return self._both if self.search.emission == "dual-harmonic" else (self,)

    @cached_property
    def _both(self) -> tuple["Method", "Method"]:
        upper = replace(self, search=self.search.model_copy(update={"emission": "f-statistic"}))
        return upper, replace(upper, grid=self.grid.halved, is_lower=True)

    @property
    def cell_freedom(self) -> int:
        """The degrees of freedom of an F-statistic's two_f in a full segment, and so its mean in noise."""
        return 4 * len(self.harmonics)

    def data_blocks(self, first: int, stop: int) -> list[int]:
        """Return the frequency blocks of the data behind the bins [first, stop), in rising order."""
        return sorted({block for each in self.harmonics for block in each.grid.blocks(first, stop)})

    @property
    def statistic(self) -> Statistic:
        """What ranks the tracks."""
        return STATISTICS[self.search.statistic]

    @property
    def sky(self) -> tuple[float, float] | None:
        """The right ascension and declination (rad) that the emission depends on."""
        target = self.search.target
        return None if target is None or self.search.emission == "power" else (target.ra, target.dec)

    @property
    def subbands(self) -> range:
        """The numbers of the sub-bands."""
        return range(len(self.grid.edges) - 1)

    def subbands_within(self, band: tuple[float, float]) -> set[int]:
        """Return the sub-bands whose every harmonic lies wholly in a band (Hz)."""
        low, high = for_search(band, self.search)
        edges = self.grid.edges
        return {n for n in self.subbands if low <= edges[n] and edges[n + 1] <= high}

    @property
    def emissions(self) -> list[str]:
        """The sums that a tile holds."""
        return sorted({"two_f", self.statistic.emission})

    @property
    def has_fdots(self) -> bool:
        """Whether the hidden state has an fdot, and the emission is computed at several."""
        return self.search.tracker == "frequency-fdot"

    @cached_property
    def states(self) -> States:
        """The hidden states."""
        return states_of(self.search, self.grid)

    @property
    def region(self) -> Region:
        """The stars that are searched."""
        return self.states.region

    @property
    def peak_width(self) -> int:
        """The bins to each side that hold a signal's main peak, and the antenna patterns' daily sidebands."""
        return 4 + (math.floor(SIDEBANDS / SIDEREAL_DAY / self.harmonics[-1].grid.spacing) if self.sky else 0)

    @cached_property
    def resolution(self) -> int:
        """The bins over which one signal spreads: its peak, and the copies that the SFTs' window makes of it."""
        grid = self.harmonics[-1].grid
        return self.peak_width + round(sidebands(grid.taper) / grid.t_sft / grid.spacing)

    def shape(self, first: int, stop: int) -> Shape:
        """Return the window for tracks that end in the bins [first, stop). The band bounds it."""
        low, high = self.grid.bins
        below, above = self.states.halo
        return Shape(min(below, first - low), stop - first, min(above, high - stop))

    def subband_shape(self, subband: int) -> Shape:
        """Return the window for the tracks that end in a sub-band."""
        return self.shape(*self.grid.subband_bins(subband))

    @property
    def widest_window(self) -> int:
        """A bound on the number of bins in a sub-band's window."""
        return self.window_width(self.grid.widest)

    def window_width(self, ends: int) -> int:
        """Return a bound on the number of bins in the window of the tracks that end in so many."""
        low, high = self.grid.bins
        return min(ends + sum(self.states.halo), high - low)

    def window(self, subband: int) -> tuple[int, int]:
        """Return the [first, stop) bins that a sub-band's tracks can pass through."""
        first, stop = self.grid.subband_bins(subband)
        shape = self.shape(first, stop)
        return first - shape.below, stop + shape.above

    @cached_property
    def emission_key(self) -> tuple[object, ...]:
        """All that a cell's emission depends on, besides its block's data."""
        grid, search = self.grid, self.search
        return (search.emission, search.engine, self.sky, grid.start, grid.t_drift, grid.segments, grid.fdots)

    @property
    def leads_key(self) -> tuple[object, ...]:
        """What a sub-band's stored tracks also depend on if it keeps leads."""
        return (version_of("follow_up"), self.search.follow_up.per_hertz) if self.search.follow_up else ()

    @cached_property
    def follow_up_key(self) -> tuple[object, ...]:
        """All that a lead's follow-up depends on, besides its sub-band's window and data."""
        target = self.search.target
        return (
            astuple(self.region),
            self.grid.band,
            target and target.position_error,
            self.search.stars.name,
        )

    @cached_property
    def tracker_key(self) -> tuple[object, ...]:
        """All that a window's statistic depends on, besides its bins and their data."""
        search = self.search
        tracker = (search.tracker, search.transitions, search.statistic, self.grid.fdot_step)
        return (*self.emission_key, *tracker, *self.states.key)


def by_search(methods: Iterable[Method]) -> dict[str, list[Method]]:
    """Return each search's parts, from the lowest up. One that is not divided is its own only part."""
    parts: dict[str, list[Method]] = {}
    for method in methods:
        parts.setdefault(method.search_name, []).append(method)
    return {name: sorted(own, key=lambda part: part.grid.own_band) for name, own in parts.items()}


def as_whole(parts: Sequence[Method], like: int = -1) -> Method:
    """Return a search over the band of all its parts, with the segments and other choices of one of them."""
    model = parts[like]
    if len(parts) == 1:
        return model
    band = parts[0].grid.own_band[0], parts[-1].grid.own_band[1]
    budget = sum(part.search.budget or 0.0 for part in parts)
    grid = replace(model.grid, band=band, owned=None, search_subbands=0)
    return Method(model.search_name, model.search.model_copy(update={"budget": budget}), grid)


def trellis_of(method: Method) -> Trellis:
    """Return the trellis of a search on tiles. Only the code of that form of first stage may ask for it."""
    assert isinstance(method.states, TrellisStates)
    return method.states.trellis


def cover_of(method: Method, subband: int) -> Cover:
    """Return a sub-band's templates in a search in patches. Only the code of that form may ask for them."""
    assert isinstance(method.states, TemplateStates)
    return method.states.covers[subband]
