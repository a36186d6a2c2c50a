"""The jobs of a search in patches.

Each sub-band's rows are cut into tasks. A `track` job takes whole sub-bands, as many as fill its workers. A sub-band
that takes longer than one job should is first searched by `peaks` jobs, which its `track` job then joins.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cwtrack.algorithms import version_of
from cwtrack.kernels.boxes import BOX_ROWS
from cwtrack.method import Method
from cwtrack.planning import costs, patch_costs
from cwtrack.run.jobs.found import Found
from cwtrack.run.jobs.ingest import job_count
from cwtrack.run.jobs.machine import Machine
from cwtrack.run.jobs.plan import Job, Plan
from cwtrack.run.jobs.tiles import DataKey, Span, gaps
from cwtrack.seeds import fingerprint
from cwtrack.tracking.leads import wanted_leads

#: A search with more `peaks` jobs of one core than this would be slow to list, and leave too many files. It takes jobs
#: of all the workers instead, and then longer ones, up to so many times `job_minutes`.
_MOST_JOBS, _LONGEST = 300, 4.5


class _Cut(NamedTuple):
    """How a sub-band's rows are shared among `peaks` jobs."""

    jobs: int
    tasks: int  # in each
    spared: float  # the seconds by which the last is shorter


def _spans(method: Method, subband: int, count: int, within: Span, spared: float = 0.0) -> list[Span]:
    """Cut some of a sub-band's rows where `count` tasks of equal time would cut them all.

    The last task is shorter than the others by `spared` seconds, or by about half at the most.
    """
    if count == 1:
        return [within]
    rows, load = method.cover(subband).rows, patch_costs.loads(method)[subband]
    shares = np.arange(1, count) / count * (1 + min(spared / load.seconds, 0.5 / count))
    places = np.interp(shares, load.shares, np.linspace(rows.start, rows.stop, len(load.shares)))
    cuts = {BOX_ROWS * round(row / BOX_ROWS) for row in places.tolist()}
    return list(pairwise([within[0], *sorted(cut for cut in cuts if within[0] < cut < within[1]), within[1]]))


def _peak_jobs(
    plan: Plan, method: Method, subband: int, inputs: list[str], cut: _Cut, done: list[Span]
) -> list[str]:
    """Add the jobs that are `done`, and cut the other rows where the `cut` of them all would."""
    rows, load = method.cover(subband).rows, patch_costs.loads(method)[subband]
    places, key = (
        np.linspace(rows.start, rows.stop, len(load.shares)),
        plan.searches[method.name].subband_keys[subband],
    )
    left = [
        span
        for gap in gaps((rows.start, rows.stop), done)
        for span in _spans(method, subband, cut.jobs, gap, cut.spared)
    ]
    outputs = []
    for span in sorted(done + left):
        seconds = load.seconds * float(np.diff(np.interp(span, places, load.shares))[0])
        name = f"{method.grid.edges[subband]:.0f}Hz-{fingerprint(key, span)}"
        tasks = _spans(method, subband, cut.jobs * cut.tasks, span) if cut.tasks > 1 else [span]
        spec = {"subband": subband, "rows": list(span), "key": key, "spans": tasks}
        outputs.append(
            plan.add(Job("peaks", name, inputs, spec, method.name, seconds, load.memory, 1e5, len(tasks)))
        )
    return outputs


def _job_size(seconds: float, machine: Machine) -> tuple[float, int]:
    """Return the time (s) that each core of a job is to work, and the cores that share the rows of one sub-band."""
    if (count := job_count(seconds, machine)) <= _MOST_JOBS:
        return max(seconds / count, 20.0 * (machine.job_minutes > 1 / 3), 1e-3), 1
    usual = 60 * machine.job_minutes
    return min(max(seconds / _MOST_JOBS / machine.workers, usual), _LONGEST * usual), machine.workers


def plan_patches(
    plan: Plan, method: Method, inputs: list[str], data_key: DataKey, machine: Machine, found: Found
) -> None:
    """Search each sub-band that no stored job holds. Rows that an earlier run finished are not searched again."""
    grid, own, loads = method.grid, plan.searches[method.name], patch_costs.loads(method)
    shared = fingerprint(
        version_of("track"), method.tracker_key, method.search.leading_tracks, *method.leads_key
    )
    own.subband_keys = [
        fingerprint(shared, grid.subband_bins(n), method.window(n), data_key(*method.window(n)))
        for n in method.subbands
    ]
    waiting = {key: n for n, key in enumerate(own.subband_keys)}

    tracing = [patch_costs.tracing(method, n) for n in method.subbands]
    length, cores = _job_size(sum(load.seconds for load in loads), machine)

    def add(name: str, subbands: list[int], swept: list[str]) -> None:
        seconds = sum(tracing[n] + loads[n].seconds * (not swept) for n in subbands)
        leads = max(wanted_leads(method, n) for n in subbands)
        memory = (400e6 if swept else max(loads[n].memory for n in subbands)) + 400.0 * leads
        disk = (40.0 * method.search.leading_tracks * grid.subband + 112.0 * leads) * len(subbands)
        # Tasks of half a job's length keep its cores evenly busy.
        counts = [
            1 if swept or cores == 1 else max(math.ceil(2 * loads[n].seconds / length), 1) for n in subbands
        ]
        rows = (method.cover(n).rows for n in subbands)
        spans = [
            _spans(method, n, k, (each.start, each.stop))
            for n, k, each in zip(subbands, counts, rows, strict=True)
        ]
        spec = {"subbands": subbands, "swept": swept, "spans": spans}
        job = Job(
            "track", name, [*inputs, *swept], spec, method.name, seconds, memory, disk, sum(map(len, spans))
        )
        own.tracks.append(plan.add(job))

    def add_new(subbands: list[int], swept: list[str]) -> None:
        name = f"{grid.edges[subbands[0]]:.0f}Hz-{fingerprint([own.subband_keys[n] for n in subbands])}"
        add(name, subbands, swept)

    for name, attrs in found["track"].items():
        if held := [waiting.pop(key) for key in attrs["keys"] if key in waiting]:
            add(name, held, [])
    done: dict[str, list[tuple[int, int]]] = {}
    for attrs in found["peaks"].values():
        spans, (first, stop) = done.setdefault(attrs["key"], []), attrs["rows"]
        if not any(first < end and start < stop for start, end in spans):
            spans.append((first, stop))
    whole, filled = list[int](), 0.0
    for key, n in waiting.items():
        if (count := math.ceil(loads[n].seconds / (length * cores) - 1e-6)) > 1 or key in done:
            # On one machine, the core that is free first makes the threshold while another finds the last tracks.
            is_last = n == method.subbands[-1] and cores == 1 < machine.cores
            spared = max(costs.threshold_aside(method) - tracing[n], 0.0) if is_last else 0.0
            cut = _Cut(max(count, 1), 2 * cores - 1, spared)
            add_new([n], _peak_jobs(plan, method, n, inputs, cut, done.get(key, [])))
            continue
        if whole and filled + loads[n].seconds + tracing[n] > length * machine.workers:
            add_new(whole, [])
            whole, filled = [], 0.0
        whole, filled = [*whole, n], filled + loads[n].seconds + tracing[n]
    if whole:
        add_new(whole, [])
