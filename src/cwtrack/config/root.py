"""The whole config."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidationInfo, field_validator

from cwtrack import bounds
from cwtrack.config.data import Data
from cwtrack.config.fields import Integer, choice
from cwtrack.config.search import Budget, Search
from cwtrack.config.section import Fault, Section, Typed

RESERVED_NAMES = (
    "work",
    "logs",
    "report.html",
    "figures",
    "summary.csv",
    "summary.tex",
    "survivors.csv",
    "survivors.tex",
)
Goal = Literal["age-limit", "depth"]


def _folder_name(name: str) -> str:
    if not re.fullmatch(r"[\w.+\- ]+", name) or name != name.strip() or name.startswith("."):
        raise ValueError(
            "a search's name becomes a folder's. Use letters, digits, . _ + - and inner spaces, "
            "and do not start with a dot"
        )
    if len(name.encode()) > bounds.NAME_LENGTH:
        raise ValueError(f"the name is longer than {bounds.NAME_LENGTH} bytes. Shorten it")
    if name.lower() in RESERVED_NAMES:
        raise ValueError(f"the results use the names {', '.join(RESERVED_NAMES)}. Rename the search")
    return name


def _with_budget(search: Any, budget: float) -> Any:
    """Give a typed search the whole budget (s), which marks it as sharing that, unless it has a `budget` key."""
    if not isinstance(search, Mapping) or "budget" in (str(key).lower() for key in search):
        return search
    return {**search, "budget": f"{budget!r} s"}


class Config(Section):
    """The science of a run. What concerns the machine belongs in the profile."""

    seed: Integer = Field(
        default=0, ge=0, lt=2**63, description="The seed from which every random number derives."
    )
    budget: Budget | None = Field(
        default=None,
        description="Processor time of all searches together, as in `2000 h`. Those without a `budget` key share "
        "what the others leave.",
    )
    budget_goal: Annotated[Goal, choice(Goal)] = Field(
        default="age-limit",
        description="What that is shared for: the most band in which the limit is well under the `age-limit`, or the "
        "greatest mean `depth`.",
    )
    # Validated before the data, whose signals may take their target from here.
    searches: dict[Annotated[str, AfterValidator(_folder_name)], Search] = Field(
        min_length=1, description="The searches, by name."
    )
    data: Data = Field(description="The data that they share.")

    @field_validator("searches", mode="before")
    @classmethod
    def _name_searches(cls, searches: Any, info: ValidationInfo) -> Any:
        if not isinstance(searches, Mapping):
            return searches
        if len(searches) > bounds.SEARCHES:
            raise ValueError(f"holds {len(searches):,} searches; the limit is {bounds.SEARCHES:,}")
        if isinstance(searches.get("band"), list | str):
            raise ValueError("each search needs a name. Indent its keys under one, such as cas-a:")
        seen: dict[str, str] = {}
        for name in map(str, searches):
            if (folded := name.casefold()) in seen:
                raise ValueError(f"{seen[folded]} and {name} would share a folder on some disks. Rename one")
            seen[folded] = name
        if isinstance(info.context, Typed) and (budget := info.data.get("budget")):
            searches = {name: _with_budget(search, budget) for name, search in searches.items()}
        return {str(name): search for name, search in searches.items()}

    @field_validator("searches")
    @classmethod
    def _note_targets(cls, searches: dict[str, Search], info: ValidationInfo) -> dict[str, Search]:
        if isinstance(info.context, Typed):
            info.context.targets = [search.target for search in searches.values() if search.target]
        return searches

    @property
    def sharers(self) -> list[str]:
        """The searches that share the top-level budget."""
        return [
            name for name, search in self.searches.items() if self.budget and search.budget == self.budget
        ]

    def faults(self) -> Iterator[Fault]:
        own = [search.budget or 0.0 for name, search in self.searches.items() if name not in self.sharers]
        if self.budget and sum(own) > self.budget:
            yield "budget", "the searches' own budgets add up to more than this. Raise it, or lower theirs"
