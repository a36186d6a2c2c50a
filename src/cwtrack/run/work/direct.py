"""A small run inside this process, one job after another, for notebooks and checks."""

from collections.abc import Collection
from graphlib import TopologicalSorter
from pathlib import Path

from cwtrack import store
from cwtrack.config import Config
from cwtrack.data.surveys import survey
from cwtrack.jobs.found import find
from cwtrack.jobs.machine import Machine
from cwtrack.jobs.plan import PLAN, Job, Plan
from cwtrack.planning.resolve import resolve
from cwtrack.run.graph.build import build
from cwtrack.run.work.context import Context
from cwtrack.run.work.download import download
from cwtrack.run.work.rules import RULES


def _in_order(plan: Plan) -> list[Job]:
    awaited = {output: job.awaited for output, job in plan.jobs.items()}
    return [plan.jobs[output] for output in TopologicalSorter(awaited).static_order()]


def run_here(
    config: Config, folder: Path, machine: Machine | None = None, skip: Collection[str] = ("report",)
) -> Context:
    """Do a config's jobs in `folder`, except those of the rules in `skip`, which nothing else may need."""
    inventory_file, inventory = survey(config, folder)
    download(config, inventory)
    methods = list(resolve(config, inventory).values())
    plan = build(
        config, inventory, inventory_file, methods, machine or Machine(keep_tiles=True), find(folder)
    )
    with store.replacing(folder / PLAN) as draft:
        draft.write_text(plan.dumps(), encoding="utf-8")
    run = Context(folder)
    if "report" in skip:
        skip = {*skip, "sketch", "drop"}  # Only the report reads sketches, and a deletion waits for them.
    for job in _in_order(plan):
        if job.rule not in skip and not (run.folder / job.output).exists():
            RULES[job.rule](run, job, run.folder / job.output, map)
    return run
