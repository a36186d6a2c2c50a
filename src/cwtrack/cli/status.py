"""`cwtrack status`: what is done, running, pending and failed in a results folder."""

import textwrap
from argparse import Namespace
from collections import Counter
from pathlib import Path

from cwtrack.jobs.found import whole_outputs
from cwtrack.jobs.plan import PARTS, Plan, search_of
from cwtrack.run.dispatch import claims, failures
from cwtrack.run.dispatch.failures import Failure

STATES = ("done", "running", "pending", "failed")
_LISTED = 20


def _states(
    folder: Path, plan: Plan, pending: set[str], live: set[str]
) -> tuple[dict[str, Counter[str]], list[Failure]]:
    """Return the number of each stage's jobs in each state, and the failures."""
    claimed = {claim.work for claim in claims.claims(folder)}
    noted = {path.name.partition("~")[0] for path in (folder / failures.FAILED).glob("*")}
    counts: dict[str, Counter[str]] = {}
    failed = []
    for job in plan.jobs.values():
        state = "done" if job.output not in pending else "running" if job.name in live else "pending"
        if state == "pending" and (job.name in noted or job.name in claimed):
            lost = Failure(job, "killed" if claims.RUN in live else "interrupted")
            failed.append(failures.recorded(folder, job) or lost)
            state = "failed"
        counts.setdefault(job.title, Counter())[state] += 1
    return counts, failed


def _finished_parts(folder: Path, plan: Plan, pending: set[str], search: str) -> str:
    """Say which parts of a divided search can be read already."""
    parts = {name: own.stages["publish"] for name, own in plan.searches.items() if search_of(name) == search}
    done = [Path(name).name for name, output in parts.items() if output not in pending]
    where = f", in {folder / search / PARTS}: {', '.join(done)}" if done else ""
    return f"{search} has finished {len(done)} of its {len(parts)} parts{where}."


def main(options: Namespace) -> int:
    """Print the state of the latest run. The exit status is 1 if a job has failed."""
    folder: Path = options.folder
    plan, standing = Plan.load(folder), claims.standing(folder)
    pending = plan.pending(whole_outputs(folder))
    counts, failed = _states(folder, plan, pending, {claim.work for claim in standing})
    total = sum(counts.values(), Counter[str]())
    width = max(map(len, counts))
    print(f"{'jobs':{width}}", *(f"{state:>8}" for state in STATES))
    for title, count in (*counts.items(), ("total", total)):
        print(f"{title:{width}}", *(f"{count[state]:8,}" for state in STATES))
    print()
    for failure in failed[:_LISTED]:
        print(textwrap.indent(failure.describe(folder), "  ").lstrip())
    if len(failed) > _LISTED:
        rest = Counter(failure.cause for failure in failed[_LISTED:])
        print("Also failed:", ", ".join(f"{count} ({cause})" for cause, count in rest.items()))
    last_jobs = {
        job.search: output
        for output, job in plan.jobs.items()
        if job.search and job.rule in ("publish", "join") and job.search == search_of(job.search)
    }
    for summary in sorted(folder.glob("*/search.json")):
        name = summary.parent.name
        if name not in last_jobs:
            print(f"{summary.parent} is from an earlier config, and is not part of these results.")
        elif not (folder / last_jobs[name]).exists():
            print(f"{summary.parent} is out of date until the run finishes.")
    for name, output in last_jobs.items():
        if name not in plan.searches and output in pending:
            print(_finished_parts(folder, plan, pending, name))
    if runs := [claim for claim in standing if claim.work == claims.RUN]:
        print(f"A run is in progress: {runs[0]}.")
    elif total["done"] < total.total():
        print("No run is in progress. The same `cwtrack run` command resumes it.")
    else:
        print(f"The run is complete. Start with {folder / 'report.html'}.")
    return int(bool(failed))
