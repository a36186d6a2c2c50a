"""Removing what earlier runs left and this one has no use for. The caller is alone in the folder."""

from collections.abc import Collection, Iterable
from pathlib import Path

from cwtrack import store
from cwtrack.jobs.plan import BATCHES, CREDENTIALS, OUTPUTS, Plan
from cwtrack.run.dispatch.failures import FAILED

_DRAFT = store.DRAFT_PREFIX + "?" * 8


def clear_debris(folder: Path, searches: Iterable[str]) -> None:
    """Remove half-written files, old failures, and Snakemake's notes of a run that did not end.

    Outputs appear whole or not at all, so those that Snakemake holds to be incomplete are sound.
    """
    drafts = [*folder.glob(_DRAFT), *folder.glob(f"work/*/{_DRAFT}"), *(folder / BATCHES).glob(f"*/{_DRAFT}")]
    drafts += (folder / "work").glob(_DRAFT)
    drafts += [draft for name in (*searches, "figures") for draft in (folder / name).rglob(_DRAFT)]
    notes = folder / ".snakemake"
    for path in [*drafts, *notes.glob("incomplete/*"), *notes.glob("tmp.*")]:
        store.remove(path)
    # What an earlier run deleted may be made again, and must then be deleted again.
    for name in (FAILED, CREDENTIALS, Path(OUTPUTS["drop"]).parent):
        store.remove(folder / name)
    (folder / FAILED).mkdir()  # Now, since a full disk has no room for a new folder.


def clear_unused(folder: Path, plan: Plan, pending: Collection[str]) -> None:
    """Remove the tiles that would count against the scratch space for nothing, and other runs' notes."""
    read = {name for output in pending for name in plan.jobs[output].inputs}
    logs = {job.log for job in plan.jobs.values()}
    wanted = {
        OUTPUTS["fstat"].format(id="*"): plan.jobs.keys(),
        OUTPUTS["fstat_scratch"].format(id="*"): read,
        "work/inventory/*.npz": {plan.inventory},
        "logs/dask/cwtrack-*": set(),
        **{f"logs/{rule}/*.log": logs for rule in OUTPUTS},
    }
    for pattern, names in wanted.items():
        for path in folder.glob(pattern):
            if str(path.relative_to(folder)) not in names:
                store.remove(path)
