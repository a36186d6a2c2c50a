"""The jobs that follow a search's tracking.

A stage that would take longer than a job should is cut into `batches` jobs, each of which stores a share of the
stage's batches. The stage's own job then finds them stored, and only joins them.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from cwtrack import __version__
from cwtrack.algorithms import version_of
from cwtrack.config import Config
from cwtrack.data.identity import portable
from cwtrack.first_stage.forms import first_stage_of
from cwtrack.jobs.cost import Work
from cwtrack.jobs.machine import Machine
from cwtrack.jobs.plan import Job, Plan
from cwtrack.method import Method
from cwtrack.planning import stage_costs
from cwtrack.seeds import fingerprint
from cwtrack.significance.batches import share_of

#: The time (s) that a stage's own job takes to read and join each batch.
_JOINING = 0.02

#: Bytes, for the ephemeris and the strips with which candidates are compared with hardware injections.
_FLAGGING_MEMORY = 300e6
#: The time (s) and the memory to take from the data what the report shows of them.
_SKETCHING = 1.0
_SKETCHING_MEMORY = 400e6


@dataclass(frozen=True)
class _Stages:
    """Adds one search's stages to a plan."""

    plan: Plan
    method: Method
    machine: Machine
    base: str

    def _shares(self, job: Job, work: Work, inputs_of: Callable[[slice], list[str]] | None) -> list[str]:
        """Add the jobs that share some work of a stage, if it needs more than one, and return their outputs."""
        length = 60 * self.machine.job_minutes * min(self.machine.workers, work.tasks)
        count = min(math.ceil(work.seconds / max(length, 1e-9)), work.tasks)
        outputs = []
        for number in range(count if count > 1 else 0):
            share = share_of(work.tasks, number, count)
            tasks = share.stop - share.start
            batches = Job(
                "batches",
                f"{job.rule}-{fingerprint(job.id, work.name, number, count)}",
                inputs_of(share) if inputs_of else list(job.inputs),
                spec={"stage": job.rule, "work": work.name, "number": number, "count": count},
                search=job.search,
                seconds=work.seconds * tasks / work.tasks,
                memory=work.memory,
                tasks=tasks,
            )
            outputs.append(self.plan.add(batches))
        return outputs

    def add(
        self,
        rule: str,
        depends: object,
        inputs: list[str],
        works: list[Work],
        inputs_of: Mapping[str, Callable[[slice], list[str]]] = {},
    ) -> str:
        """Add a stage, whose `works` follow each other. `inputs_of` has what a named work's batches need, if less."""
        job = Job(rule, fingerprint(version_of(rule), self.base, depends), list(inputs), {}, self.method.name)
        job.spec["batches"] = sum(work.tasks for work in works if work.name)
        for work in works:
            shares = self._shares(job, work, inputs_of.get(work.name)) if work.name else []
            job.inputs += shares
            job.seconds += _JOINING * work.tasks if shares else work.seconds
            job.memory = max(job.memory, work.memory)
            job.tasks = max(job.tasks, 1 if shares else work.tasks)
        if rule == "threshold" and first_stage_of(self.method).prices.noise_runs_aside():
            job.tasks = 1
        self.plan.searches[self.method.name].stages[rule] = self.plan.add(job)
        return job.output

    def add_follow_up(self, inputs: list[str], data: list[str]) -> str:
        """Add the follow-up. A share of it waits only for the tracks of its own sub-bands."""
        from cwtrack.follow_up.load import batches_of

        method, own = self.method, self.plan.searches[self.method.name]
        holder = {n: output for output in own.tracks for n in self.plan.jobs[output].spec["subbands"]}
        batches = batches_of(method)

        def inputs_of(some: slice) -> list[str]:
            return [*data, *sorted({holder[span.subband] for batch in batches[some] for span in batch})]

        depends = (method.follow_up_key, method.search.threshold)
        works = stage_costs.follow_up(method, len(batches))
        return self.add(
            "follow_up", depends, inputs, works, {"leads": inputs_of, "background": lambda _: data}
        )


def plan_stages(
    plan: Plan, config: Config, method: Method, trusted: tuple[float, float], machine: Machine
) -> None:
    """Add the stages that a search asks for, and the jobs that publish its tables and sketch its data.

    Injections need a sub-band in the `trusted` band (Hz), where the strain is calibrated.
    """
    search, own = method.search, plan.searches[method.name]
    data = own.data
    stages = _Stages(plan, method, machine, fingerprint(own.subband_keys, method.grid.edges, config.seed))
    source = portable(config.data)
    line_lists = [source["lines"], source["unidentified_lines"], source["lines_run"]]
    if search.threshold:
        depends = search.threshold.noise, search.threshold.realisations
        judged = [*data, *own.tracks, stages.add("threshold", depends, data, stage_costs.threshold(method))]
        followed = [stages.add_follow_up(judged, data)] if search.follow_up else []
        if search.roc and method.subbands_within(trusted):
            star = search.star_key, *[version_of("follow_up")] * len(followed)
            stages.add("roc", (star, search.roc), data + own.tracks * len(followed), stage_costs.roc(method))
        judged += followed
        chosen = (
            search.model_dump(exclude={"roc", "upper_limits", "budget", "band_bounds"}),
            line_lists,
            followed,
        )
        if search.vetoes:
            judged.append(stages.add("veto", chosen, judged, stage_costs.veto(method)))
        if search.follow_up:
            stages.add("timing", (chosen, judged[-1]), judged, stage_costs.timing(method))
        if search.upper_limits:
            stages.add(
                "upper_limits", (chosen, search.upper_limits), judged, stage_costs.upper_limits(method)
            )
    key = fingerprint(
        stages.base, __version__, version_of("publish"), search.model_dump(), own.stages, source
    )
    inputs = [*data, *own.tracks, *own.stages.values()]
    memory = 200e6 + 64.0 * len(method.subbands) * method.grid.segments
    if search.threshold and not config.data.simulate:
        memory += _FLAGGING_MEMORY
    name = f"{fingerprint(method.name)}-{key}"
    own.stages["publish"] = plan.add(
        Job("publish", name, inputs, {}, method.name, math.sqrt(len(inputs)), memory)
    )
    sketch = Job(
        "sketch", name, [*data, own.stages["publish"]], {}, method.name, _SKETCHING, _SKETCHING_MEMORY
    )
    own.stages["sketch"] = plan.add(sketch)
