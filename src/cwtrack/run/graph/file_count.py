"""How many files and folders a run keeps, for those with a quota on them."""

import math

from cwtrack.data.ingest import Group
from cwtrack.first_stage.forms import first_stage_of
from cwtrack.fstat.tile_shape import tile_chunk
from cwtrack.jobs.plan import Job, Plan
from cwtrack.method import Method
from cwtrack.significance.batches import POOL_SIZE, STARS_BATCH, limit_batch

#: A job's log, and Snakemake's note of it.
_EACH_JOB = 2
#: A store's folders and metadata, and the chunks of its small arrays.
_EACH_STORE = 24
#: That of a store of tracks, peaks and leads, of which there are the most.
_TRACK_STORE = 11
#: A search's tables, stores and figures.
_EACH_SEARCH = 150


def _batches(job: Job, method: Method) -> int:
    """Return the stored batches of a stage, and their folders."""
    threshold, roc, limits = method.search.threshold, method.search.roc, method.search.upper_limits
    if job.rule == "threshold" and threshold:
        if threshold.noise == "gaussian":
            return first_stage_of(method).prices.gaussian_null_files(threshold)
        return len(method.subbands) * (1 + math.ceil(threshold.realisations / POOL_SIZE))
    if job.rule == "roc" and roc:
        return 2 * len(roc.h0_eff) * math.ceil(roc.injections / POOL_SIZE)
    if job.rule == "upper_limits" and limits:  # Sub-bands with a candidate get injections of their own.
        measured = limits.subbands + len(method.subbands) // 100
        return len(method.subbands) // STARS_BATCH + measured * (2 + limits.injections // limit_batch(method))
    return 2 + job.spec["batches"]


def _files(job: Job, methods: dict[str, Method], sfts: int) -> int:
    """Return the files and folders of a job's output."""
    if job.rule == "sfts":  # Its receipt, and a file and a record for each range of each piece.
        return 1 + 2 * sum(len(piece.ranges) for piece in job.spec["pieces"])
    if job.rule == "ingest":
        group = Group(**job.spec["group"])
        rows = min(group.part_rows, sfts - job.spec["part"] * group.part_rows)
        return _EACH_STORE + 2 * math.ceil(rows / group.chunk_rows(next(iter(methods.values())).grid.t_sft))
    if job.rule == "clean":  # A block that changes adds two arrays, of three files or folders each.
        return _EACH_STORE + 6 * len(job.spec["keys"]) * (job.disk > 0)
    if job.rule in ("fstat", "fstat_scratch"):
        segments, bins = (stop - first for first, stop in (job.spec["segments"], job.spec["bins"]))
        length, width = tile_chunk(methods[str(job.search)], segments, bins)
        return _EACH_STORE + math.ceil(bins / width) * (
            1 + len(job.spec["names"]) * math.ceil(segments / length)
        )
    if job.rule in ("batches", "drop"):
        return 1
    if job.rule in ("peaks", "track"):
        return _TRACK_STORE
    if job.rule in ("threshold", "follow_up", "roc", "veto", "upper_limits"):
        return _EACH_STORE + _batches(job, methods[str(job.search)])
    return _EACH_SEARCH if job.rule in ("publish", "join") else _EACH_STORE


def peak_files(plan: Plan, methods: list[Method], sfts: int) -> int:
    """Return an estimate of the most files and folders that exist at one time."""
    by_name = {method.name: method for method in methods}
    files = {output: _files(job, by_name, sfts) for output, job in plan.jobs.items()}
    dropped = [job for job in plan.jobs.values() if job.rule == "fstat_scratch"]
    room = plan.peak_scratch - sum(job.disk for job in plan.jobs.values() if job.rule == "fstat")
    absent = 0
    for job in sorted(
        dropped, key=lambda job: job.disk / files[job.output]
    ):  # The worst case fills the room.
        absent += files[job.output] * (room <= 0)
        room -= job.disk
    return sum(files.values()) - absent + _EACH_JOB * len(files)
