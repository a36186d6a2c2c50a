"""The clean jobs of a run."""

import math
from collections.abc import Callable
from dataclasses import asdict

from cwtrack.cleaning.recipe import Recipe, cosine_class
from cwtrack.config import Data
from cwtrack.data.inventory import Inventory
from cwtrack.jobs.cost import Cost
from cwtrack.jobs.found import Found
from cwtrack.jobs.machine import Machine
from cwtrack.jobs.plan import Job, Plan
from cwtrack.method import Method
from cwtrack.planning import costs
from cwtrack.seeds import fingerprint


def plan_cleaning(
    plan: Plan,
    data: Data,
    inventory: Inventory,
    method: Method,
    parts: dict[int, list[str]],
    key_of: Callable[[int, int, float], str],
    machine: Machine,
    found: Found,
) -> tuple[list[str], list[str]]:
    """Add the jobs that clean a search's blocks, and return their outputs and each block's fingerprint.

    `parts` holds each block's ingested stores. A job that is done, or that another search has, is used first.
    """
    grid = method.grid
    cosine = cosine_class(method.search.target)
    keys = {block: key_of(block, grid.sweep, cosine) for block in method.data_blocks(*grid.bins)}
    waiting, outputs = {key: block for block, key in keys.items()}, []

    def cost(blocks: list[int], wary: bool) -> Cost:
        """Jobs must still fit if SFT files without a list have lines."""
        return costs.clean(data, inventory, blocks, grid.sweep, wary)

    def job(recipe: Recipe, own_keys: list[str]) -> Job:
        inputs = parts[next(block for block in recipe.blocks if block in parts)]
        name = f"{recipe.blocks[0]}-{fingerprint(own_keys, inputs)}"
        spec = {"recipe": asdict(recipe), "keys": own_keys}
        usual, most = cost(recipe.blocks, wary=False), cost(recipe.blocks, wary=True)
        own = usual._replace(memory=most.memory)
        return Job("clean", name, list(inputs), spec, **own._asdict(), disk_if_lines=most.disk - usual.disk)

    planned = {each.id: each.spec for each in plan.jobs.values() if each.rule == "clean"}
    for name, spec in (found["clean"] | planned).items():
        if (held := waiting.keys() & spec["keys"]) and (
            known := job(Recipe(**spec["recipe"]), spec["keys"])
        ).id == name:
            outputs.append(plan.add(known))
            waiting = {key: block for key, block in waiting.items() if key not in held}
    by_group: dict[str, list[int]] = {}
    for block in waiting.values():
        by_group.setdefault(parts[block][0], []).append(block)
    for blocks in by_group.values():
        usual = machine.job_count(cost(blocks, wary=False).seconds)
        longest = cost(blocks, wary=True).seconds
        size = math.ceil(len(blocks) / max(usual, math.ceil(longest / (60 * machine.job_minutes))))
        for some in (blocks[first : first + size] for first in range(0, len(blocks), size)):
            outputs.append(plan.add(job(Recipe(some, grid.sweep, cosine), [keys[block] for block in some])))
    return sorted(outputs), list(keys.values())
