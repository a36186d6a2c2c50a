"""What the Snakefile calls: the plan of the run, and each rule's inputs and resources."""

import argparse
import atexit
import os
import sys
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from cwtrack.errors import InputError
from cwtrack.jobs.machine import Machine
from cwtrack.jobs.plan import Job, Plan
from cwtrack.run.dispatch import internals
from cwtrack.run.dispatch.claims import FOLDER_VARIABLE
from cwtrack.run.graph import resources

if TYPE_CHECKING:
    from cwtrack.run.dispatch.session import Session


def _plain_session(call: internals.Call, settings: Mapping[str, Any]) -> "Session":
    """Return the session of a call of `snakemake` itself."""
    from cwtrack.run.dispatch.profiles import profile_file
    from cwtrack.run.dispatch.session import Session

    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--profile", default=os.environ.get("SNAKEMAKE_PROFILE"))
    profile = parser.parse_known_args()[0].profile
    folder = Path() if call.has_directory else Path(str(settings.get("out") or "results"))
    try:
        if not call.config_files:
            raise InputError("Give the search's config with --configfile.")
        session = Session(Path(call.config_files[-1]), folder, profile and profile_file(Path(profile)))
    except (InputError, OSError) as error:
        print(f"cwtrack: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    atexit.register(session.close)
    return session


class Run:
    """A run, as the Snakefile sees it. Only the main process plans; a cluster job reads that plan."""

    wrapper: ClassVar["Session | None"] = None
    """Set by `cwtrack run`, which calls Snakemake in its own process."""

    def __init__(self, workflow: Any, settings: Mapping[str, Any]) -> None:
        self._workflow, self._session = workflow, None
        if (call := internals.call_of(workflow)).is_main:
            self._session = self.wrapper or _plain_session(call, settings)
            self._session.attach(settings)
        self.folder = self._session.folder if self._session else Path(os.environ.get(FOLDER_VARIABLE, "."))

    @cached_property
    def plan(self) -> Plan:
        """The jobs."""
        return self._session.start(self._workflow) if self._session else Plan.load(self.folder)

    @cached_property
    def machine(self) -> Machine:
        """The machine settings."""
        return Machine(**self.plan.machine)

    def inputs(self, job: Job) -> list[str]:
        """Return what must exist before a job starts.

        A finished job has none. Otherwise Snakemake would redo it whenever a dropped tile that it once read
        is made again for its neighbour. Joined tables and the report do follow any that are published again.
        """
        finished = self._session and job.output in self._session.done
        return [] if finished and not job.follows_tables else job.awaited

    def rule(self, name: str) -> "Rule":
        """Return the functions that a rule gives Snakemake."""
        return Rule(self, name)


class Rule:
    """One rule's jobs, looked up by Snakemake's wildcards."""

    def __init__(self, run: Run, name: str) -> None:
        self._run, self._name = run, name

    def _job(self, wildcards: Any) -> Job:
        return self._run.plan.job(self._name, wildcards.id)

    def inputs(self, wildcards: Any) -> list[str]:
        """Return what must exist before the job starts."""
        return self._run.inputs(self._job(wildcards))

    def priority(self, wildcards: Any) -> int:
        """Return what makes the lowest parts finish first. In a turn, short jobs fill the gaps that `peaks` leave."""
        job = self._job(wildcards)
        return 2 * (len(self._run.plan.searches) - job.turn) + (job.rule == "peaks")

    def threads(self, wildcards: Any) -> int:
        """Return the job's cores."""
        return resources.threads(self._job(wildcards), self._run.machine)

    def mem_mb(self, wildcards: Any, attempt: int) -> int:
        """Return the memory to ask for."""
        return resources.mem_mb(self._job(wildcards), self._run.machine, attempt)

    def runtime(self, wildcards: Any, attempt: int) -> int:
        """Return the minutes to ask for."""
        return resources.minutes(self._job(wildcards), self._run.machine, attempt)
