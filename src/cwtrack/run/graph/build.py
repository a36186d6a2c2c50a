"""From a config to the plan of a run."""

from dataclasses import asdict
from functools import cache, partial

from cwtrack import __version__, bounds
from cwtrack.algorithms import version_of
from cwtrack.cleaning.recipe import clean_key, cosine_class
from cwtrack.config import Config
from cwtrack.data.calibration import trusted_band
from cwtrack.data.ingest import block_key
from cwtrack.data.inventory import Inventory
from cwtrack.errors import InputError
from cwtrack.first_stage.forms import first_stage_of
from cwtrack.first_stage.interface import JobRequest
from cwtrack.jobs.found import Found
from cwtrack.jobs.machine import Machine
from cwtrack.jobs.plan import Job, Plan, SearchPlan
from cwtrack.method import Method, by_search
from cwtrack.run.graph.clean import plan_cleaning
from cwtrack.run.graph.disk import bound_disk, with_room_for_tiles
from cwtrack.run.graph.file_count import peak_files
from cwtrack.run.graph.ingest import plan_ingest
from cwtrack.run.graph.stages import plan_stages
from cwtrack.seeds import fingerprint

#: What searches keep for later ones may take this share of the scratch space.
_REUSABLE_SHARE = 1 / 4
#: The time (s) to join one part's tables to the others, and the memory for that; the time to report on a search.
_JOINING = 0.5
_JOINING_MEMORY = 300e6
_REPORTING = 4.0


def _in_turn(methods: list[Method]) -> list[Method]:
    """Return whole searches, and then the parts from the lowest frequency up.

    A search that stores more emissions goes first, so that one which needs fewer can read its tiles.
    """
    return sorted(methods, key=lambda method: (method.grid.owned or (0.0, 0.0), -len(method.emissions)))


def _plan_ending(plan: Plan, config: Config, methods: list[Method]) -> None:
    """Add the jobs that join each divided search's parts, and the report. They and all tables are the targets."""
    published = {method.name: plan.searches[method.name].stages["publish"] for method in methods}
    plan.targets += published.values()
    tables = []
    for name, parts in by_search(methods).items():
        outputs = [published[part.name] for part in parts]
        if len(parts) > 1:
            key = f"{fingerprint(name)}-{fingerprint(outputs)}"
            outputs = [plan.add(Job("join", key, outputs, {}, name, _JOINING * len(parts), _JOINING_MEMORY))]
            plan.targets += outputs
        tables += outputs
    sketches = [plan.searches[method.name].stages["sketch"] for method in methods]
    key = fingerprint(__version__, tables, config.model_dump(exclude={"data"}))  # Those cover the data.
    seconds = _REPORTING * len(config.searches)
    plan.targets.append(plan.add(Job("report", key, [*tables, *sketches], seconds=seconds, memory=150e6)))


def build(
    config: Config,
    inventory: Inventory,
    inventory_file: str,
    methods: list[Method],
    machine: Machine,
    found: Found,
) -> Plan:
    """Return every job of a run, reusing the outputs `found` wherever they still hold."""
    plan = Plan(
        config.model_dump_json(), machine.model_dump(), inventory_file, algorithms=version_of("follow_up")
    )
    key_of = cache(partial(block_key, inventory, config.data.noise))
    clean_key_of = cache(partial(clean_key, config.data, inventory))
    in_turn = _in_turn(methods)
    whitened = plan_ingest(plan, config, inventory, in_turn, key_of, machine, found)
    reusable = sum(first_stage_of(method).prices.reusable_disk() for method in methods)
    has_room = reusable <= _REUSABLE_SHARE * 1e9 * machine.scratch_gb

    tiling = with_room_for_tiles(machine, plan)

    for method in in_turn:
        geometry = None
        if method.sky:
            key = fingerprint(version_of("geometry"), method.sky, inventory.fingerprint(0, 0))
            geometry = plan.add(Job("geometry", key, search=method.name, seconds=1.5, memory=100e6))
        levels, keys = plan_cleaning(
            plan, config.data, inventory, method, whitened[method.name], clean_key_of, machine, found
        )
        chosen = method.search.model_dump(mode="json")
        plan.searches[method.name] = SearchPlan(asdict(method.grid), levels, geometry, keys, chosen=chosen)

        def data_key(first: int, stop: int, method: Method = method) -> list[str]:
            kind = method.grid.sweep, cosine_class(method.search.target)
            return [clean_key_of(block, *kind) for block in method.data_blocks(first, stop)]

        inputs = plan.searches[method.name].data
        first_stage_of(method).plan_jobs(JobRequest(plan, inputs, data_key, tiling, found, has_room))
        plan_stages(plan, config, method, trusted_band(config.data, inventory), machine)
    bound_disk(plan, machine, found)
    _plan_ending(plan, config, methods)
    if len(plan.jobs) > bounds.JOBS:
        raise InputError(
            f"The run would take {len(plan.jobs):,} jobs, over {bounds.JOBS:,}. Split it, or raise job_minutes."
        )
    plan.peak_files = peak_files(plan, methods, len(inventory.start))
    return plan
