"""The tiles of a search."""

import math
from itertools import pairwise

from cwtrack import bounds
from cwtrack.algorithms import version_of
from cwtrack.errors import InputError
from cwtrack.first_stage.interface import JobRequest
from cwtrack.first_stage.tiles.prices import TilePrices
from cwtrack.jobs.machine import Machine
from cwtrack.jobs.plan import Job
from cwtrack.jobs.spans import Span, gaps, overlaps
from cwtrack.method import Method
from cwtrack.seeds import fingerprint


def keeps_tiles(method: Method, request: JobRequest) -> bool:
    """Tell whether tiles are kept after tracking: by default those that are worth it, if there is room."""
    if request.machine.keep_tiles == "auto":
        return request.has_room and TilePrices(method).reusable_disk() > 0
    return request.machine.keep_tiles


def tile_size(method: Method, machine: Machine, keep: bool) -> tuple[int, int]:
    """Return the sub-bands and segments of a tile."""
    grid = method.grid
    count = len(method.subbands)
    subband = TilePrices(method).tile(grid.widest, grid.segments)
    wanted_jobs = machine.job_count(subband.seconds * count)
    subbands = math.ceil(count / wanted_jobs)
    if not keep:  # Two waves of tiles must fit in the scratch space, each with a tile of halo on either side.
        fitting = int(1e9 * machine.scratch_gb / (2 * (machine.workers + 2) * subband.disk))
        subbands = min(subbands, max(1, fitting))
    subbands = machine.tile_subbands or subbands
    pieces = math.ceil(wanted_jobs / count) if subbands == 1 else 1
    segments = machine.tile_segments or math.ceil(grid.segments / pieces)
    if (jobs := math.ceil(count / subbands) * math.ceil(grid.segments / segments)) > bounds.JOBS:
        raise InputError(
            f"searches.{method.search_name}: it would take {jobs:,} tiles, over {bounds.JOBS:,}. "
            "Raise tile_subbands, tile_segments, job_minutes or scratch_gb, or narrow the band."
        )
    return subbands, segments


def _tile(
    method: Method, request: JobRequest, rule: str, bins: Span, segments: Span, names: list[str]
) -> Job:
    """Return the job of a tile that holds some named emissions."""
    grid = method.grid
    # Tiles that are dropped belong to one search, so that each one's life is short.
    owner = (method.tracker_key, grid.bins, grid.subband) if rule == "fstat_scratch" else method.emission_key
    key = fingerprint(version_of("fstat"), owner, names, bins, segments, request.data_key(*bins))
    spec = {"bins": list(bins), "segments": list(segments), "names": names, "key": key}
    cost = TilePrices(method).tile(bins[1] - bins[0], segments[1] - segments[0])
    label = f"{bins[0] * grid.spacing:.0f}Hz-{segments[0]}-{key}"
    return Job(rule, label, list(request.inputs), spec, method.name, **cost._asdict())


def _usable_tiles(method: Method, request: JobRequest) -> dict[Span, dict[Span, Job]]:
    """Return tiles that exist or that another search keeps, by their bins and their segments. None overlap."""
    known = [(rule, attrs) for rule in ("fstat", "fstat_scratch") for attrs in request.found[rule].values()]
    known += [(job.rule, job.spec) for job in request.plan.jobs.values() if job.rule == "fstat"]
    columns: dict[Span, dict[Span, Job]] = {}
    for rule, spec in known:
        bins = tuple(spec["bins"])
        segments = tuple(spec["segments"])
        if not overlaps(bins, [method.grid.bins]) or not set(method.emissions) <= set(spec["names"]):
            continue
        is_taken = (
            overlaps(segments, list(columns[bins])) if bins in columns else overlaps(bins, list(columns))
        )
        if is_taken:
            continue
        job = _tile(method, request, rule, bins, segments, spec["names"])
        if job.spec["key"] == spec["key"]:
            columns.setdefault(bins, {})[segments] = job
    return columns


def plan_tiles(method: Method, request: JobRequest, keep: bool) -> list[Job]:
    """Cover the band with tiles: first those that can be used again, then new ones."""
    grid = method.grid
    subbands, length = tile_size(method, request.machine, keep)
    columns = _usable_tiles(method, request)
    edges = [grid.subband_bins(subband)[0] for subband in method.subbands]
    for first, stop in list(gaps(grid.bins, list(columns))):
        inner_edges = [edge for edge in edges if first < edge < stop]
        cuts = [first, *inner_edges[subbands - 1 :: subbands], stop]
        columns.update({bins: {} for bins in pairwise(cuts)})

    rule = "fstat" if keep else "fstat_scratch"
    tiles = []
    for bins, column in sorted(columns.items()):
        in_band = max(bins[0], grid.bins[0]), min(bins[1], grid.bins[1])
        for first, stop in list(gaps((0, grid.segments), list(column))):
            for segments in pairwise([*range(first, stop, length), stop]):
                column[segments] = _tile(method, request, rule, in_band, segments, method.emissions)
        tiles += [request.plan.jobs[request.plan.add(job)] for job in column.values()]
    return tiles
