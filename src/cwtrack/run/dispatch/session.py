"""The main process of a run: it claims the folder, makes the plan, and has the last word."""

import logging
import os
import shlex
import sys
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from cwtrack import store
from cwtrack.config import load_config
from cwtrack.data.sft_store.files import clear_outdated
from cwtrack.data.surveys import survey
from cwtrack.errors import InputError
from cwtrack.jobs.found import find
from cwtrack.jobs.machine import machine_from
from cwtrack.jobs.plan import BATCHES, OUTPUTS, PLAN, Plan
from cwtrack.planning.probe import slowness_for
from cwtrack.planning.resolve import resolve
from cwtrack.run.dispatch import claims, executor, failures, internals, leftovers, slurm
from cwtrack.run.dispatch.monitor import Monitor
from cwtrack.run.dispatch.profiles import profile_settings
from cwtrack.run.dispatch.startup import find_caches
from cwtrack.run.graph.build import build
from cwtrack.run.work.download import download
from cwtrack.run.work.earlier import Earlier

log = logging.getLogger("cwtrack")

#: Of many failures, so many are told at the end of a run.
_TOLD = 3


def _check_fit_for_jobs(folder: Path) -> None:
    """Refuse a folder whose name a cluster job would read as shell code."""
    name = str(folder)  # Snakemake puts it into each job's script as Python would print it.
    if repr(name)[1:-1] != name or "%" in name or ("'" in name and set(name) & set("$`")):
        raise InputError(
            f"{folder}: SLURM jobs cannot use a folder whose path holds % or a backslash, or an apostrophe "
            'together with ", $ or `. Change --out.'
        )


class Session:
    """One call of Snakemake on a results folder. With `tidy`, a few lines replace Snakemake's messages."""

    def __init__(self, source: Path, folder: Path, profile: Path | None, tidy: bool = False) -> None:
        self.source, self.shown, self.folder = source, folder, folder.resolve()
        self.config = load_config(source)
        find_caches(self.folder)
        self.executing = False
        self.plan: Plan | None = None
        self.done: set[str] = set()
        """The outputs that need not be made again."""
        try:
            self._settings = internals.parse_settings(profile_settings(profile) if profile else [])
        except ValueError as error:
            raise InputError(f"{profile}: config: {error}") from None
        self._monitor, self._stack = Monitor(self.folder, tidy), ExitStack()
        self._refusal: Exception | None = None

    def attach(self, settings: Mapping[str, Any]) -> None:
        """Listen to Snakemake, and lay its `config` over the profile's, which --config would have dropped."""
        self._settings = self._settings | dict(settings)
        logging.raiseExceptions = False  # A full disk is told once, not at each line of Snakemake's log.
        internals.listen(self._monitor, muted=lambda: bool(self._monitor.speaks or self._refusal))
        executor.register()

    def start(self, workflow: Any) -> Plan:
        """Make the plan. Snakemake knows its executor and what is forced only once it builds its graph."""
        try:
            self.plan = self._start(workflow)
        except (InputError, OSError) as error:
            self._refusal = error
            raise
        return self.plan

    def _start(self, workflow: Any) -> Plan:
        folder, wanted = self.folder, internals.request_of(workflow)
        machine = machine_from(self._settings, 1 if wanted.remote else wanted.cores)
        own = self._stack.enter_context(claims.alone(folder))
        if wanted.executes:
            claims.end_orphans(folder, own)
            leftovers.clear_debris(folder, self.config.searches)
        found = {rule: {} for rule in OUTPUTS} if wanted.forces_all else find(folder)
        try:
            inventory_file, inventory = survey(self.config, folder)
            if wanted.executes:
                download(self.config, inventory)
            earlier = None if wanted.forces_all else Earlier.at(folder)
            kept = earlier.choices(self.config, inventory) if earlier else {}
            methods = list(resolve(self.config, inventory, kept=kept).values())
            plan = build(self.config, inventory, inventory_file, methods, machine, found)
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None
        whole = {OUTPUTS[rule].format(id=name) for rule, names in found.items() for name in names}
        self.done = set() if wanted.forces_some else whole
        internals.trust_outputs(workflow)
        pending = plan.pending(whole)
        for warning in plan.warnings * bool(pending) + (
            earlier.discarded(self.config, inventory, plan, whole) if earlier else []
        ):
            log.warning("Warning: %s", warning)
        if not wanted.executes:
            return plan

        if wanted.remote:
            seconds = sum(plan.jobs[output].seconds for output in pending)
            plan.machine["slowness"] = slowness_for(machine, seconds)
        leftovers.clear_unused(folder, plan, pending)
        clear_outdated(self.config.data, inventory)
        if wanted.forces_all:
            store.remove(folder / BATCHES)
        with store.replacing(folder / PLAN) as draft:
            draft.write_text(plan.dumps(), encoding="utf-8")
        if wanted.remote:
            _check_fit_for_jobs(folder)
            internals.withhold_config(workflow)
            executor.Executor.patience_hours = machine.slurm_wait_hours
        os.environ.update({claims.FOLDER_VARIABLE: str(folder), claims.RUN_VARIABLE: own.path.name})
        self._monitor.follow(plan, None if wanted.forces_some else pending, wanted.remote)
        self.executing = True
        return plan

    def _last_words(self, succeeded: bool) -> str | None:
        """Return why the run failed, unless Snakemake has said it."""
        if self._refusal:
            return failures.cause_of(self._refusal)[1] or f"{self.shown}: {failures.CAUSES['full disk']}"
        if self._monitor.verdict:
            return self._monitor.verdict
        if failed := list(self._monitor.failed.values()):
            distinct = list({(each.cause, each.message): each for each in failed}.values())[-_TOLD:]
            status = f"cwtrack status {shlex.quote(str(self.shown))}"
            count = [f"{len(failed)} jobs failed; `{status}` lists them."] * (len(failed) > len(distinct))
            return "\n".join([*count, *(each.describe(self.shown) for each in distinct)])
        if succeeded or not self._monitor.speaks:
            return None
        said = "\n".join(record.getMessage() for record in self._monitor.errors)
        if failures.cause_in(said) == "full disk":
            return f"{self.shown}: {failures.CAUSES['full disk']}"
        return said or "The run was stopped. The same command resumes it."

    def close(self, succeeded: bool = True) -> int:
        """Free the folder, tell why the run failed if it did, and return the exit status."""
        self._monitor.close()
        submitted = self.folder / slurm.SUBMITTED
        with self._stack, suppress(OSError):
            if self.executing and submitted.exists() and (left := slurm.jobs_of(self.folder)) is not None:
                if left:
                    slurm.cancel(left)
                else:
                    submitted.unlink()
        if not (words := self._last_words(succeeded)):
            return 0 if succeeded else 1
        print(f"cwtrack: {words}", file=sys.stderr)
        causes = {failure.cause for failure in self._monitor.failed.values()}
        return 2 if self._refusal or "bad input" in causes else 1
