"""A results folder, opened through its plan."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

from cwtrack.config import Config, Search, restore
from cwtrack.data.inventory import Inventory
from cwtrack.grid import Grid
from cwtrack.jobs.found import read_record
from cwtrack.jobs.plan import Plan, search_of
from cwtrack.method import Method, by_search
from cwtrack.tracking.leads import Leads
from cwtrack.tracking.stores import TrackStores, load_leads
from cwtrack.tracking.tracks import Tracks

if TYPE_CHECKING:
    import pandas as pd

    from cwtrack.follow_up.followed import Followed
    from cwtrack.fstat.observation import Observation
    from cwtrack.significance.thresholds import Thresholds
    from cwtrack.tracking.leads import Cuts


class Context:
    """Gives a job the objects that its rule works on."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.plan = folder.resolve(), Plan.load(folder)

    @cached_property
    def config(self) -> Config:
        """The run's config."""
        return restore(self.plan.config)

    @cached_property
    def inventory(self) -> Inventory:
        """The run's SFTs."""
        return Inventory.load(self.folder / self.plan.inventory)

    def method(self, name: str) -> Method:
        """Return a search, or a part of one, with its grid."""
        own = self.plan.searches[name]
        search = Search.model_validate(own.chosen) if own.chosen else self.config.searches[name]
        return Method(name, search, Grid.restored(own.grid))

    def parts(self, search: str) -> list[Method]:
        """Return a search's parts, from the lowest up. One that is not divided is its own only part."""
        return by_search(self.method(name) for name in self.plan.searches if search_of(name) == search)[
            search
        ]

    def observation(self, name: str) -> "Observation":
        """Return a search's ingested data."""
        from cwtrack.fstat.observation import Observation

        own, folder = self.plan.searches[name], self.folder
        geometry = folder / own.geometry if own.geometry else None
        levels = tuple(folder / path for path in own.levels)
        return Observation(
            self.method(name),
            self.config.data.noise,
            self.config.seed,
            folder / self.plan.inventory,
            geometry,
            levels,
            tuple(own.block_keys),
        )

    def stage(self, name: str, rule: str) -> Path | None:
        """Return the output of one of a search's later rules, if the search asks for it."""
        output = self.plan.searches[name].stages.get(rule)
        return self.folder / output if output else None

    def table(self, name: str, rule: str) -> "pd.DataFrame | None":
        """Return the table that one of a search's later rules made, if the search asks for it."""
        import pandas as pd

        path = self.stage(name, rule)
        return pd.DataFrame(read_record(path)["table"]) if path else None

    def thresholds(self, name: str) -> "Thresholds":
        """Return the thresholds of a search that has them."""
        from cwtrack.significance.thresholds import Thresholds

        return Thresholds(self.method(name), self.folder / self.plan.searches[name].stages["threshold"])

    def track_stores(self, name: str) -> TrackStores:
        """Return the stores of a search's first stage."""
        search = self.plan.searches[name]
        return TrackStores([self.folder / path for path in search.tracks], search.subband_keys)

    def tracks(self, name: str) -> Iterator[Tracks]:
        """Yield a search's tracks, one job's at a time."""
        return self.track_stores(name).tracks()

    def leads(self, name: str) -> Callable[[int], Callable[[], Leads]]:
        """Return what gives a sub-band's loader of its leads, which can be sent to a worker."""
        own = self.plan.searches[name]
        holder = {n: path for path in own.tracks for n in self.plan.jobs[path].spec["subbands"]}
        return lambda subband: partial(load_leads, self.folder / holder[subband], own.subband_keys[subband])

    def cut(self, name: str, subband: int) -> "Cuts":
        """Return the statistics that a sub-band's leads need."""
        return self.leads(name)(subband)().cuts

    def followed(self, name: str) -> "Followed | None":
        """Return a search's candidates after the follow-up, if it has one."""
        if not (path := self.stage(name, "follow_up")):
            return None
        from cwtrack.follow_up.followed import Followed

        return Followed.load(path)
