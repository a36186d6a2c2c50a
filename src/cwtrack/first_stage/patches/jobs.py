"""The jobs of a search in patches.

Each sub-band's rows are cut into tasks. A `track` job takes whole sub-bands, as many as fill its workers. A sub-band
that takes longer than one job should is first searched by `peaks` jobs, which its `track` job then joins.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cwtrack.algorithms import version_of
from cwtrack.first_stage.interface import JobRequest
from cwtrack.first_stage.patches.prices import PatchPrices, sweep_costs
from cwtrack.jobs.cost import WORTH_PROCESSES
from cwtrack.jobs.found import Found
from cwtrack.jobs.machine import Machine
from cwtrack.jobs.plan import Job
from cwtrack.jobs.spans import Span, gaps, overlaps
from cwtrack.kernels.boxes import BOX_ROWS
from cwtrack.method import Method, cover_of
from cwtrack.seeds import fingerprint
from cwtrack.tracking.leads import BOXES_A_LEAD, wanted_leads

#: A search with more `peaks` jobs of one core than this would be slow to list, and leave too many files. It takes jobs
#: of all the workers instead, and then longer ones, up to so many times `job_minutes`.
_MOST_JOBS = 300
_LONGEST = 4.5
#: The bytes of a `peaks` job's store without leads, and the memory of a `track` job that only joins such stores.
_PEAKS_DISK = 1e5
_JOINING_MEMORY = 400e6
#: The bytes of a stored peak, of a stored lead, and of a lead while it is being traced.
_PEAK_DISK = 40.0
_LEAD_DISK = 128.0
_LEAD_MEMORY = 400.0


def _job_size(seconds: float, machine: Machine) -> tuple[float, int]:
    """Return the time (s) that each core of a job is to work, and the cores that share the rows of one sub-band."""
    usual = 60 * machine.job_minutes
    count = machine.job_count(seconds)
    if count <= _MOST_JOBS:
        shortest = WORTH_PROCESSES if usual > WORTH_PROCESSES else 1e-3
        return max(seconds / count, shortest), 1
    return min(max(seconds / _MOST_JOBS / machine.workers, usual), _LONGEST * usual), machine.workers


def _swept_rows(found: Found) -> dict[str, list[Span]]:
    """Return the disjoint spans of rows that earlier runs finished, by their sub-band's key."""
    swept: dict[str, list[Span]] = {}
    for attrs in found["peaks"].values():
        spans = swept.setdefault(attrs["key"], [])
        first, stop = attrs["rows"]
        if not overlaps((first, stop), spans):
            spans.append((first, stop))
    return swept


class _Rows(NamedTuple):
    """One sub-band's rows, and how its time is spread over them."""

    span: Span
    seconds: float
    shares: np.ndarray

    @property
    def _places(self) -> np.ndarray:
        return np.linspace(*self.span, len(self.shares))

    def seconds_of(self, span: Span) -> float:
        """Return the time of some of them."""
        before, through = np.interp(span, self._places, self.shares)
        return self.seconds * float(through - before)

    def cut(self, count: int, within: Span, spared: float = 0.0) -> list[Span]:
        """Cut some of them where `count` tasks of equal time would cut them all.

        The last task is shorter than the others by `spared` seconds, or by about half at the most.
        """
        if count == 1:
            return [within]
        shares = np.arange(1, count) / count * (1 + min(spared / self.seconds, 0.5 / count))
        places = np.interp(shares, self.shares, self._places)
        cuts = {BOX_ROWS * round(row / BOX_ROWS) for row in places.tolist()}
        first, stop = within
        return list(pairwise([first, *sorted(cut for cut in cuts if first < cut < stop), stop]))


class PatchJobs:
    """Adds one search's jobs to a plan."""

    def __init__(self, method: Method, request: JobRequest) -> None:
        self._method = method
        self._request = request
        self._search = request.plan.searches[method.name]
        self._prices = PatchPrices(method)
        self._costs = sweep_costs(method)
        self._tracing = [self._prices.tracing(subband) for subband in method.subbands]
        # A part's jobs are as long as if all of its search cost as much a hertz.
        seconds = sum(cost.seconds for cost in self._costs) * method.search_subbands / len(method.subbands)
        self._length, self._cores = _job_size(seconds, request.machine)

    def _rows(self, subband: int) -> _Rows:
        rows = cover_of(self._method, subband).rows
        cost = self._costs[subband]
        return _Rows((rows.start, rows.stop), cost.seconds, cost.shares)

    def _name(self, subband: int, *contents: object) -> str:
        return f"{self._method.grid.edges[subband]:.0f}Hz-{fingerprint(*contents)}"

    def _keys(self) -> list[str]:
        method = self._method
        shared = fingerprint(
            version_of("track"), method.tracker_key, method.search.leading_tracks, *method.leads_key
        )
        keys = []
        for subband in method.subbands:
            window = method.window(subband)
            keys.append(
                fingerprint(
                    shared, method.grid.subband_bins(subband), window, self._request.data_key(*window)
                )
            )
        return keys

    def _spared(self, subband: int) -> float:
        """Return the seconds by which a sub-band's last `peaks` job is to be shorter.

        On one machine, the core that is free first makes the threshold while another finds the last tracks.
        """
        shares_a_machine = self._cores == 1 and self._request.machine.cores > 1
        if subband != self._method.subbands[-1] or not shares_a_machine:
            return 0.0
        return max(self._prices.noise_runs_aside() - self._tracing[subband], 0.0)

    def _add_peak_jobs(self, subband: int, count: int, done: list[Span]) -> list[str]:
        """Add the jobs that are `done`, and cut the other rows where `count` jobs would cut them all."""
        rows = self._rows(subband)
        key = self._search.subband_keys[subband]
        left = [span for gap in gaps(rows.span, done) for span in rows.cut(count, gap, self._spared(subband))]
        tasks_a_job = 2 * self._cores - 1
        outputs = []
        for span in sorted(done + left):
            tasks = rows.cut(count * tasks_a_job, span) if tasks_a_job > 1 else [span]
            job = Job(
                "peaks",
                self._name(subband, key, span),
                self._request.inputs,
                spec={"subband": subband, "rows": list(span), "key": key, "spans": tasks},
                search=self._method.name,
                seconds=rows.seconds_of(span),
                memory=self._costs[subband].memory,
                disk=_PEAKS_DISK + _PEAK_DISK * BOXES_A_LEAD * wanted_leads(self._method, subband),
                tasks=len(tasks),
            )
            outputs.append(self._request.plan.add(job))
        return outputs

    def _tasks(self, subband: int, is_swept: bool) -> list[Span]:
        """Cut a sub-band's rows for its `track` job. Tasks of half a job's length keep its cores evenly busy."""
        rows = self._rows(subband)
        if is_swept or self._cores == 1:
            return [rows.span]
        return rows.cut(max(math.ceil(2 * rows.seconds / self._length), 1), rows.span)

    def _add_track_job(self, subbands: list[int], swept: list[str], name: str | None = None) -> None:
        """Add a job that joins the outputs `swept`, or else searches its sub-bands. A stored one has its `name`."""
        method = self._method
        seconds = sum(self._tracing[n] + (0.0 if swept else self._costs[n].seconds) for n in subbands)
        memory = _JOINING_MEMORY if swept else max(self._costs[n].memory for n in subbands)
        leads = max(wanted_leads(method, n) for n in subbands)
        subband_disk = _PEAK_DISK * method.search.leading_tracks * method.grid.subband + _LEAD_DISK * leads
        spans = [self._tasks(n, bool(swept)) for n in subbands]
        job = Job(
            "track",
            name or self._name(subbands[0], [self._search.subband_keys[n] for n in subbands]),
            [*self._request.inputs, *swept],
            spec={"subbands": subbands, "swept": swept, "spans": spans},
            search=method.name,
            seconds=seconds,
            memory=memory + _LEAD_MEMORY * leads,
            disk=subband_disk * len(subbands),
            tasks=sum(map(len, spans)),
        )
        self._search.tracks.append(self._request.plan.add(job))

    def add(self) -> None:
        """Search each sub-band that no stored job holds. Rows that an earlier run finished are not searched again."""
        self._search.subband_keys = self._keys()
        waiting = {key: subband for subband, key in enumerate(self._search.subband_keys)}
        for name, attrs in self._request.found["track"].items():
            if held := [waiting.pop(key) for key in attrs["keys"] if key in waiting]:
                self._add_track_job(held, [], name)

        swept_rows = _swept_rows(self._request.found)
        group: list[int] = []  # The sub-bands that the next job is to search whole.
        group_seconds = 0.0
        for key, subband in waiting.items():
            sweeping = self._costs[subband].seconds
            count = math.ceil(sweeping / (self._length * self._cores) - 1e-6)
            if count > 1 or key in swept_rows:
                swept = self._add_peak_jobs(subband, max(count, 1), swept_rows.get(key, []))
                self._add_track_job([subband], swept)
                continue
            seconds = sweeping + self._tracing[subband]
            if group and group_seconds + seconds > self._length * self._request.machine.workers:
                self._add_track_job(group, [])
                group = []
                group_seconds = 0.0
            group.append(subband)
            group_seconds += seconds
        if group:
            self._add_track_job(group, [])
