"""What each rule does. Each function imports its own stage, so that a job loads only what it uses."""

import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from cwtrack import store
from cwtrack.first_stage.forms import first_stage_of
from cwtrack.jobs.found import receipt, write_record
from cwtrack.jobs.plan import OUTPUTS, Job
from cwtrack.run.work import batched
from cwtrack.run.work.context import Context
from cwtrack.seeds import fingerprint
from cwtrack.significance.batches import Mapper

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("cwtrack")


def _sfts(context: Context, job: Job, output: Path, _: Mapper) -> None:
    from cwtrack.data.sft_store.records import Piece
    from cwtrack.data.strain import store_pieces

    pieces = [Piece(*piece) for piece in job.spec["pieces"]]
    files = store_pieces(context.config.data, context.inventory, pieces)
    write_record(output, files=receipt(context.folder, files))


def _ingest(context: Context, job: Job, output: Path, _: Mapper) -> None:
    from cwtrack.data.ingest import Group, ingest

    data, group = context.config.data, Group(**job.spec["group"])
    ingest(data, context.config.seed, context.inventory, group, job.spec["part"], output, **job.spec)


def _clean(context: Context, job: Job, output: Path, _: Mapper) -> None:
    from cwtrack.cleaning.recipe import Recipe
    from cwtrack.cleaning.stage import clean

    parts = [context.folder / part for part in job.inputs]
    clean(context.config.data, context.inventory, parts, Recipe(**job.spec["recipe"]), output, **job.spec)


def _geometry(context: Context, job: Job, output: Path, _: Mapper) -> None:
    from cwtrack.lalsuite.geometry import Detectors

    inventory, sky = context.inventory, context.method(str(job.search)).sky
    assert sky is not None
    geometry = Detectors(inventory.detector, inventory.start, inventory.t_sft).towards(*sky)
    store.write(output, {name: (["sft"], column, "") for name, column in geometry._asdict().items()}, sky=sky)


def _prepare(context: Context, job: Job, output: Path, mapper: Mapper) -> None:
    observation = context.observation(str(job.search))
    first_stage_of(observation.method).prepare(observation, job, output, mapper)


def _track(context: Context, job: Job, output: Path, mapper: Mapper) -> None:
    name = str(job.search)
    observation = context.observation(name)
    tracked = first_stage_of(observation.method).track(observation, job, context.folder, mapper)
    subbands = job.spec["subbands"]
    keys = [context.plan.searches[name].subband_keys[subband] for subband in subbands]
    tracked.save(output, subbands, keys, with_leads=bool(observation.method.search.follow_up))


def _threshold(context: Context, job: Job, output: Path, mapper: Mapper) -> None:
    batched.noise(context, str(job.search), mapper).run(mapper).save(output)


def _follow_up(context: Context, job: Job, output: Path, mapper: Mapper) -> None:
    from cwtrack.follow_up.candidates import select

    name = str(job.search)
    records = batched.leads(context, name, mapper).run(mapper)
    background = batched.background(context, name, mapper).run(mapper)
    thresholds = context.thresholds(name)
    first_stage = thresholds.candidates(context.tracks(name))
    select(context.observation(name), thresholds, first_stage, records, background, mapper).save(output)


def _roc(context: Context, job: Job, output: Path, mapper: Mapper) -> None:
    store.write(output, batched.roc_injections(context, str(job.search), mapper).run(mapper))


def _write_table(path: Path, table: "pd.DataFrame") -> None:
    write_record(path, table=table.to_dict("list"))


def _veto(context: Context, job: Job, output: Path, mapper: Mapper) -> None:
    _write_table(output, batched.candidates(context, str(job.search), mapper).run(mapper))


def _timing(context: Context, job: Job, output: Path, mapper: Mapper) -> None:
    from cwtrack.results.tables import verdicts_of
    from cwtrack.timing.stage import time_survivors

    name = str(job.search)
    followed = context.followed(name)
    assert followed
    survives = verdicts_of(followed.tracks, context.table(name, "veto"))["vetoed_by"] == ""
    time_survivors(context.observation(name), followed, survives.to_numpy(), mapper, output)


def _upper_limits(context: Context, job: Job, output: Path, mapper: Mapper) -> None:
    _write_table(output, batched.limits(context, str(job.search)).table(mapper))


def _batches(context: Context, job: Job, output: Path, mapper: Mapper) -> None:
    work = batched.WORKS[job.stage, job.spec["work"]](context, str(job.search), mapper)
    work.store_share(job.spec["number"], job.spec["count"], mapper)
    write_record(output)


def _supersede(context: Context, rule: str, pattern: str) -> None:
    """Remove the receipts of published files that are about to be replaced."""
    for earlier in context.folder.glob(OUTPUTS[rule].format(id=pattern)):
        earlier.unlink(missing_ok=True)  # Another job may have been first.


def _publish(context: Context, job: Job, output: Path, _: Mapper) -> None:
    from cwtrack.planning.resolve import warnings_of
    from cwtrack.results.followed import FollowUpOutcome
    from cwtrack.results.publish import Outcome, publish

    name = str(job.search)
    _supersede(context, "publish", job.id.partition("-")[0] + "-*")
    method = context.method(name)
    _supersede(context, "join", f"{fingerprint(method.search_name)}-*")
    _supersede(context, "report", "*")
    followed, timing, leads = context.followed(name), context.stage(name, "timing"), context.leads(name)
    outcome = Outcome(
        observation=context.observation(name),
        data=context.config.data,
        stores=context.track_stores(name),
        thresholds=context.thresholds(name) if context.stage(name, "threshold") else None,
        injections=context.stage(name, "roc"),
        verdicts=context.table(name, "veto"),
        limits=context.table(name, "upper_limits"),
        config=json.loads(context.plan.config),
        warnings=warnings_of(context.parts(method.search_name), context.config.data, context.inventory),
        follow_up=FollowUpOutcome(followed, timing, (leads(n)() for n in method.subbands))
        if followed and timing
        else None,
    )
    write_record(output, files=receipt(context.folder, publish(outcome, context.folder / name)))


def _sketch(context: Context, job: Job, output: Path, _: Mapper) -> None:
    from cwtrack.report.sketching import sketch_of

    name = str(job.search)
    sketch_of(context.observation(name), context.folder / name).save(output)


def _drop(context: Context, job: Job, output: Path, _: Mapper) -> None:
    for name in job.spec["stores"]:
        store.remove(context.folder / name)
    write_record(output)


def _join(context: Context, job: Job, output: Path, _: Mapper) -> None:
    from cwtrack.results.join import join

    name = str(job.search)
    for rule in (
        "join",
        "publish",
    ):  # The second is the receipt of an earlier config's search that was not divided.
        _supersede(context, rule, f"{fingerprint(name)}-*")
    _supersede(context, "report", "*")
    write_record(output, files=receipt(context.folder, join(context.folder, context.parts(name))))


def _report(context: Context, job: Job, output: Path, _: Mapper) -> None:
    from cwtrack.report.page import write_report
    from cwtrack.report.sketch import Sketch

    _supersede(context, "report", "*")
    sketches = {
        part: Sketch.load(context.folder / context.plan.searches[part.name].stages["sketch"])
        for name in context.config.searches
        for part in context.parts(name)
    }
    files = write_report(context.folder, context.config, context.inventory, sketches)
    for rule in (
        "sfts",
        "ingest",
        "clean",
        "fstat",
        "fstat_scratch",
        "peaks",
        "batches",
        "sketch",
    ):  # Large stores and receipts that this run has no use for.
        for path in context.folder.glob(OUTPUTS[rule].format(id="*")):
            if str(path.relative_to(context.folder)) not in context.plan.jobs:
                store.remove(path)
    write_record(output, files=receipt(context.folder, files))


RULES: dict[str, Callable[[Context, Job, Path, Mapper], None]] = {
    "sfts": _sfts,
    "ingest": _ingest,
    "clean": _clean,
    "geometry": _geometry,
    "fstat": _prepare,
    "fstat_scratch": _prepare,
    "peaks": _prepare,
    "track": _track,
    "threshold": _threshold,
    "follow_up": _follow_up,
    "roc": _roc,
    "veto": _veto,
    "timing": _timing,
    "batches": _batches,
    "upper_limits": _upper_limits,
    "publish": _publish,
    "sketch": _sketch,
    "drop": _drop,
    "join": _join,
    "report": _report,
}
