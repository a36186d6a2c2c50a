"""The jobs of a run, as Snakemake and the jobs themselves read them.

An output is named after a fingerprint of all that it depends on. So a file that exists is up to date, and a
change of config or data asks for new names exactly where results change.
"""

import json
from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cwtrack.errors import StoreError

FORMAT_VERSION = 1
PLAN = Path("work/plan.json")
BATCHES = Path("work/batches")
#: Holds the temporary TLS keys of Dask workers that are jobs of their own.
CREDENTIALS = Path("work/credentials")

#: Each rule's output, relative to the results folder.
OUTPUTS = {
    "sfts": "work/made/{id}.json",
    "ingest": "work/whitened/{id}.zarr",
    "clean": "work/cleaned/{id}.zarr",
    "geometry": "work/geometry/{id}.zarr",
    "fstat": "work/fstat/{id}.zarr",
    "fstat_scratch": "work/scratch/{id}.zarr",
    "peaks": "work/peaks/{id}.zarr",
    "track": "work/tracks/{id}.zarr",
    "threshold": "work/null/{id}.zarr",
    "follow_up": "work/followed/{id}.zarr",
    "timing": "work/timing/{id}.zarr",
    "batches": "work/shares/{id}.json",
    "roc": "work/injections/{id}.zarr",
    "veto": "work/vetoes/{id}.json",
    "upper_limits": "work/limits/{id}.json",
    "publish": "work/published/{id}.json",
    "sketch": "work/sketches/{id}.zarr",
    "drop": "work/dropped/{id}.json",
    "join": "work/joined/{id}.json",
    "report": "work/report/{id}.json",
}
#: The folder, within a divided search's, that holds the results of each part.
PARTS = "parts"


def part_name(search: str, owned: tuple[float, float]) -> str:
    """Return the name of the part of a search that owns some frequencies (Hz). It is also the part's folder.

    >>> part_name("cas-a", (20.0, 30.0))
    'cas-a/parts/20-30Hz'
    """
    return f"{search}/{PARTS}/{owned[0]:.10g}-{owned[1]:.10g}Hz"


def search_of(name: str) -> str:
    """Return the name of a part's search. That of a search stays as it is."""
    return name.partition("/")[0]


@dataclass
class Job:
    """One run of one rule."""

    rule: str
    id: str
    inputs: list[str] = field(default_factory=list)
    spec: dict[str, Any] = field(default_factory=dict)
    search: str | None = None
    """The search or the part that it works for, unless it serves them all."""
    seconds: float = 0.0
    """Processor time, without start-up."""
    memory: float = 0.0
    """Bytes in each worker, without start-up."""
    disk: float = 0.0
    tasks: int = 1
    """The most Dask workers that it can keep busy."""
    disk_if_lines: float = 0.0
    """The bytes that it adds to `disk` if the data hold lines of which the config gives no sign."""
    after: list[str] = field(default_factory=list)
    """Outputs that it waits for without reading them."""
    turn: int = 0
    """Of the jobs that are ready, those of the earliest turn start first."""

    @property
    def awaited(self) -> list[str]:
        """All that must exist before it starts."""
        return [*self.inputs, *self.after]

    @property
    def follows_tables(self) -> bool:
        """Whether it is done again whenever the tables that it reads are published again."""
        return self.rule in ("join", "report")

    @property
    def output(self) -> str:
        """The file or store that it makes."""
        return OUTPUTS[self.rule].format(id=self.id)

    @property
    def name(self) -> str:
        """What tells it from every other job, in the names of files."""
        return f"{self.rule}.{self.id}"

    @property
    def stage(self) -> str:
        """Its rule; for a job of batches, the rule that they are for."""
        return self.id.partition("-")[0] if self.rule == "batches" else self.rule

    @property
    def title(self) -> str:
        """Its search and stage, for people."""
        stage = self.stage.removesuffix("_scratch")
        return f"{search_of(self.search)}, {stage}" if self.search else stage

    @property
    def log(self) -> str:
        """The file of its messages."""
        return f"logs/{self.rule}/{self.id}.log"


@dataclass
class SearchPlan:
    """Where the outputs of one search are, or those of one of its parts."""

    grid: dict[str, Any]
    levels: list[str]
    """Its stores of cleaned data."""
    geometry: str | None
    block_keys: list[str] = field(default_factory=list)
    subband_keys: list[str] = field(default_factory=list)
    tracks: list[str] = field(default_factory=list)
    stages: dict[str, str] = field(default_factory=dict)
    """The output of each later rule that the search asks for."""
    chosen: dict[str, Any] | None = None
    """Its config, with what its budget chose and its target's age in these data."""

    @property
    def data(self) -> list[str]:
        """The outputs that hold its cleaned data and its geometry."""
        return [*self.levels, self.geometry] if self.geometry else list(self.levels)


@dataclass
class Plan:
    """Everything that a job needs to know, so that none reads the config or surveys the data again."""

    config: str
    machine: dict[str, Any]
    inventory: str
    searches: dict[str, SearchPlan] = field(default_factory=dict)
    """Each part of a divided search has an entry of its own."""
    jobs: dict[str, Job] = field(default_factory=dict)
    """By output."""
    targets: list[str] = field(default_factory=list)
    peak_scratch: float = 0.0
    """The most bytes of tiles on disk at one time."""
    peak_disk: float = 0.0
    """The most bytes of all jobs' outputs at one time."""
    algorithms: dict[str, int] = field(default_factory=dict)
    """The versions of the stages on which stored tracks depend."""
    warnings: list[str] = field(default_factory=list)
    """What the user should know of the disk."""
    peak_files: int = 0
    """An estimate of the most files and folders at one time."""

    def add(self, job: Job) -> str:
        """Add a job, unless another search already has, and return its output."""
        self.jobs.setdefault(job.output, job)
        return job.output

    def job(self, rule: str, id: str) -> Job:
        """Return a job by its rule and id."""
        return self.jobs[OUTPUTS[rule].format(id=id)]

    def pending(self, done: Container[str]) -> set[str]:
        """Return the outputs that the targets still need, given those that are `done`."""
        needed, asked = set[str](), list(self.targets)
        while asked:
            if (output := asked.pop()) not in done and output not in needed:
                needed.add(output)
                asked += self.jobs[output].awaited
        for output in self.targets:  # They are in the order in which they follow from each other.
            job = self.jobs[output]
            if job.follows_tables and not needed.isdisjoint(job.inputs):
                needed.add(output)
        return needed

    def dumps(self) -> str:
        """Return the plan as JSON."""
        return json.dumps({"format_version": FORMAT_VERSION, **vars(self)}, default=vars)

    @classmethod
    def load(cls, folder: Path) -> "Plan":
        """Read the plan of the latest run in a results folder."""
        try:
            saved = json.loads((folder / PLAN).read_bytes())
        except (OSError, ValueError):
            raise StoreError(
                f"{folder}: no run has been started here. Give the folder of `cwtrack run --out`."
            ) from None
        if (found := saved.pop("format_version")) != FORMAT_VERSION:
            raise StoreError(
                f"{folder / PLAN}: format version {found}, expected {FORMAT_VERSION}. Upgrade cwtrack."
            )
        searches = {name: SearchPlan(**search) for name, search in saved.pop("searches").items()}
        # An earlier release's plan may have rules that are gone.
        jobs = {output: Job(**job) for output, job in saved.pop("jobs").items() if job["rule"] in OUTPUTS}
        for job in jobs.values():
            job.inputs = [name for name in job.inputs if name in jobs]
        return cls(**saved, searches=searches, jobs=jobs)
