"""The run that a results folder last had: what its budgets chose, and what a new plan would compute again."""

from collections.abc import Container
from pathlib import Path

from pydantic import ValidationError

from cwtrack.algorithms import version_of
from cwtrack.config import Config
from cwtrack.data.inventory import Inventory
from cwtrack.errors import StoreError
from cwtrack.jobs.plan import Plan, search_of
from cwtrack.method import Method
from cwtrack.planning.table import duration
from cwtrack.run.work.context import Context

_FIRST_STAGE = ("fstat", "fstat_scratch", "peaks", "track")
#: To do fewer seconds' work again is not worth a warning.
_WORTH_TELLING = 60.0


def _covered(plan: Plan, search: str) -> list[tuple[float, float]]:
    return [tuple(own.grid["band"]) for name, own in plan.searches.items() if search_of(name) == search]


def _contents(inventory: Inventory) -> list[object]:
    return [inventory.coverage, *(inventory.fingerprint(*bins) for bins in inventory.coverage)]


class Earlier:
    """It is read before the new plan takes the place of its own."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._config = context.config
        self._contents = _contents(context.inventory)

    @classmethod
    def at(cls, folder: Path) -> "Earlier | None":
        """Return a folder's last run, unless there is none that can be read."""
        try:
            return cls(Context(folder))
        except (StoreError, ValidationError):
            return None

    def _has_same_data(self, config: Config, inventory: Inventory) -> bool:
        is_same_noise = config.data.noise.model_dump() == self._config.data.noise.model_dump()
        return is_same_noise and _contents(inventory) == self._contents

    def _has_same_keys(self, config: Config, name: str) -> bool:
        """Tell whether all that a search's budget is spent on is as it was."""
        keys = {"searches", "budget", "budget_goal"} if name in config.sharers else {"searches": {name}}
        return config.model_dump(include=keys) == self._config.model_dump(include=keys)

    def choices(self, config: Config, inventory: Inventory) -> dict[str, list[Method]]:
        """Return the parts of the budgeted searches whose config and data have not changed.

        Another version of cwtrack might choose otherwise, and so have no use for what is computed. One that
        must track everything again in any case is free to.
        """
        if self._context.plan.algorithms != version_of("follow_up") or not self._has_same_data(
            config, inventory
        ):
            return {}
        budgeted = [name for name, search in config.searches.items() if search.budget]
        return {name: self._context.parts(name) for name in budgeted if self._has_same_keys(config, name)}

    def _lost_seconds(self, search: str, plan: Plan, whole: Container[str]) -> float:
        """Return the time of a search's finished first stage that the new `plan` asks for again."""
        old = self._context.plan
        unfinished, pending = old.pending(whole), plan.pending(whole)
        serving = {  # The keys of the sub-bands whose tracks need not be made.
            own.subband_keys[n]
            for own in plan.searches.values()
            for output in own.tracks
            if output not in pending
            for n in plan.jobs[output].spec["subbands"]
        }
        bands = _covered(plan, search)
        lost = 0.0
        for name, own in old.searches.items():
            low, high = own.grid["band"]
            if search_of(name) != search or not any(low < top and bottom < high for bottom, top in bands):
                continue
            done = [
                job
                for output, job in old.jobs.items()
                if job.search == name and job.rule in _FIRST_STAGE and output not in unfinished
            ]
            unused = [job for job in done if job.output not in plan.jobs or job.output in pending]
            share = sum(key not in serving for key in own.subband_keys) / len(own.subband_keys)
            lost += share * sum(job.seconds for job in unused)
        return lost

    def _reason(self, config: Config, inventory: Inventory, name: str) -> str:
        if not self._has_same_data(config, inventory):
            return "the data have changed"
        if not self._has_same_keys(config, name):
            return "the config has changed"
        return "this version of cwtrack does not find it stored as it needs it"

    def discarded(self, config: Config, inventory: Inventory, plan: Plan, whole: Container[str]) -> list[str]:
        """Return a warning for each search whose first stage is done again, given the `whole` outputs."""
        warnings = []
        for name in config.searches:
            if (
                name in self._config.searches
                and (lost := self._lost_seconds(name, plan, whole)) >= _WORTH_TELLING
            ):
                warnings.append(
                    f"searches.{name}: {duration(lost)} of an earlier run's tracking is done again, since "
                    f"{self._reason(config, inventory, name)}. Its results are replaced as the new ones finish. "
                    "To keep them, stop now and give another --out."
                )
        return warnings
