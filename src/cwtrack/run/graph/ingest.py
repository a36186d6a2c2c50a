"""The ingest jobs of a run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict

from cwtrack.config import Config
from cwtrack.data.ingest import Group
from cwtrack.data.inventory import Inventory
from cwtrack.jobs.cost import Cost
from cwtrack.jobs.found import Found
from cwtrack.jobs.machine import Machine
from cwtrack.jobs.plan import Job, Plan
from cwtrack.method import Method
from cwtrack.planning import costs
from cwtrack.run.graph.sfts import Makers, makers_of, plan_sfts
from cwtrack.seeds import fingerprint

#: Where the whitened data would take over this share of the scratch space, they are ingested in shelves of at most
#: that share, or of one part. Each shelf reads the SFT files again.
_SHELF_SHARE = 1 / 4


def _sweeps(methods: Sequence[Method]) -> dict[int, int]:
    """Return the blocks that some searches read, each with the largest of their sweeps."""
    sweeps: dict[int, int] = {}
    for method in methods:
        for block in method.data_blocks(*method.grid.bins):
            sweeps[block] = max(sweeps.get(block, 0), method.grid.sweep)
    return sweeps


def _shelves(methods: Sequence[Method], inventory: Inventory, machine: Machine) -> list[list[Method]]:
    """Cut the searches, which are in their turn, into runs whose data are ingested and deleted together."""

    def size(sweeps: dict[int, int]) -> float:
        group = Group(sorted(sweeps), max(sweeps.values()), len(inventory.start))
        return costs.ingest(len(inventory.start), len(sweeps) * group.width(inventory.t_sft)).disk

    shelves: list[list[Method]] = []
    held: dict[int, int] = {}
    for method in methods:
        own = _sweeps([method])
        is_mostly_held = len(own.keys() & held.keys()) > len(own) / 2
        if not shelves or not (is_mostly_held or size(held | own) <= _SHELF_SHARE * 1e9 * machine.scratch_gb):
            shelves.append([])
            held = {}
        shelves[-1].append(method)
        held |= own
    return shelves


def plan_ingest(
    plan: Plan,
    config: Config,
    inventory: Inventory,
    methods: Sequence[Method],
    block_key: Callable[[int, int], str],
    machine: Machine,
    found: Found,
) -> dict[str, dict[int, list[str]]]:
    """Add the jobs that whiten the data. Return, for each of the searches in their turn, each block's stores."""
    makers = plan_sfts(plan, config.data, inventory, machine)
    begun = {attrs["name"]: Group(**attrs["group"]) for attrs in found["ingest"].values()}
    shelves = _shelves(methods, inventory, machine)
    stores: dict[str, dict[int, list[str]]] = {}
    for shelf in shelves:
        sweeps = _sweeps(shelf)
        # A neighbour's group would stay on disk for the sake of the few blocks by which shelves overlap.
        usable = {
            name: group
            for name, group in begun.items()
            if len(shelves) == 1 or len(sweeps.keys() & group.blocks) > len(group.blocks) / 2
        }
        own = _plan_shelf(plan, config, inventory, sweeps, block_key, machine, makers, usable)
        stores |= {method.name: own for method in shelf}
    return stores


def _plan_shelf(
    plan: Plan,
    config: Config,
    inventory: Inventory,
    sweeps: dict[int, int],
    block_key: Callable[[int, int], str],
    machine: Machine,
    makers: Makers,
    begun: dict[str, Group],
) -> dict[int, list[str]]:
    """Add jobs for the blocks in `sweeps`, and return each block's stores.

    A group that an earlier run has `begun` is kept as it was cut, if its data have not changed.
    """
    simulated = bool(config.data.simulate)
    rows, stores = len(inventory.start), dict[int, list[str]]()

    def identity(group: Group) -> str:
        keys = fingerprint(asdict(group), [block_key(block, group.sweep) for block in group.blocks])
        return f"{group.blocks[0]}-{keys}"

    def cost(group: Group, count: int) -> Cost:
        return costs.ingest(count, len(group.blocks) * group.width(inventory.t_sft), simulated)

    def add(group: Group) -> None:
        name, parts = identity(group), []
        spec = {"group": asdict(group), "name": name}
        for part, first in enumerate(range(0, rows, group.part_rows)):
            own = cost(group, min(group.part_rows, rows - first))._asdict()
            inputs = makers_of(makers, first, first + group.part_rows)
            parts.append(plan.add(Job("ingest", f"{name}-{part}", inputs, spec | {"part": part}, **own)))
        stores.update({block: parts for block in group.blocks if sweeps.get(block, math.inf) <= group.sweep})

    for name, group in begun.items():
        wanted = any(
            sweeps.get(block, math.inf) <= group.sweep and block not in stores for block in group.blocks
        )
        if wanted and identity(group) == name:
            add(group)
    if missing := sorted(set(sweeps) - set(stores)):
        whole = Group(missing, max(sweeps[block] for block in missing), rows)
        seconds = cost(whole, rows).seconds
        count = min(machine.job_count(seconds), rows)
        add(Group(missing, whole.sweep, math.ceil(rows / count)))
    return stores
