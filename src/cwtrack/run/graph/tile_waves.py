"""The order of jobs that keeps a run's tiles within the scratch space."""

from cwtrack.errors import InputError
from cwtrack.jobs.found import Found
from cwtrack.jobs.machine import Machine
from cwtrack.jobs.plan import Plan, search_of


def bound_tiles(plan: Plan, machine: Machine, found: Found, taken: float) -> None:
    """Make tiles wait for earlier tracking, so that those on disk keep to `scratch_gb`, less the bytes `taken`.

    Tracking jobs form waves, and a tile waits until only its own wave and, if there is room, the one before
    are unfinished. Snakemake drops a tile once the last job that reads it is done.
    """
    kept = sum(job.disk for job in plan.jobs.values() if job.rule == "fstat")
    most = 1e9 * machine.scratch_gb - (kept if machine.keep_tiles == "auto" else 0.0)
    room = most - taken
    waves: list[tuple[list[str], set[str]]] = []

    def size(tiles: set[str]) -> float:
        return sum(plan.jobs[tile].disk for tile in tiles)

    for job in plan.jobs.values():
        if "tiles" not in job.spec or job.id in found["track"]:
            continue
        tiles = {tile for tile in job.spec["tiles"] if plan.jobs[tile].rule == "fstat_scratch"}
        if tiles and size(tiles) > most:
            raise InputError(
                f"searches.{search_of(str(job.search))}: one tracking job needs {size(tiles) / 1e9:.3g} GB of tiles, "
                f"and scratch_gb leaves {most / 1e9:.3g}. Raise scratch_gb, or lower tile_subbands."
            )
        if tiles and (not waves or size(waves[-1][1] | tiles) > room / 2):
            waves.append(([], set()))
        if tiles:
            waves[-1][0].append(job.output)
            waves[-1][1].update(tiles)
    peak, seen = 0.0, set[str]()
    for n, (_, tiles) in enumerate(waves):
        both = size(tiles | waves[n - 1][1]) if n else size(tiles)
        stop = max(n - 1, 0) if both <= room else n
        peak = max(peak, both if both <= room else size(tiles))
        for tile in tiles - seen:
            plan.jobs[tile].inputs += [job for jobs, _ in waves[max(n - 3, 0) : stop] for job in jobs]
        seen |= tiles
    plan.peak_scratch = kept + peak
