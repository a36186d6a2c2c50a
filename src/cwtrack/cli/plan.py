"""`cwtrack plan`: each search's grids, sensitivity and cost, without running it."""

import json
import os
import sys
from argparse import Namespace
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import yaml

from cwtrack.cli.shipped import find_profile, profile_settings
from cwtrack.config import Config, load_config
from cwtrack.data import ledger, sources
from cwtrack.errors import InputError
from cwtrack.inputs.text import read_text
from cwtrack.jobs.cost import JOB_DISK, START_MEMORY, snakemake_seconds, start_up
from cwtrack.jobs.machine import Machine, machine_from
from cwtrack.jobs.plan import Job, Plan, search_of
from cwtrack.method import Method, by_search
from cwtrack.planning import costs, sft_costs, stage_costs
from cwtrack.planning.forecast import forecast
from cwtrack.planning.noise import NoiseLevels
from cwtrack.planning.probe import slowness_for
from cwtrack.planning.resolve import Resolver, resolve, warnings_of
from cwtrack.planning.table import as_text
from cwtrack.run.graph import resources
from cwtrack.run.graph.build import build


def _machine(profile: Path) -> tuple[Machine, bool]:
    """Return the settings that a run with this profile would have, and whether its jobs run on this machine."""
    try:
        words = (str(word).partition("=") for word in profile_settings(profile))
        settings = {key: yaml.safe_load(value) for key, _, value in words}
    except yaml.YAMLError:
        raise InputError(f"{profile}: config must list settings, as in scratch_gb=50.") from None
    options = yaml.safe_load(read_text(profile))
    if options.get("executor", "local") != "local":
        return machine_from(settings, 1), False
    here = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return machine_from(
        settings, int(cores) if (cores := str(options.get("cores"))).isdigit() else here
    ), True


def _cost(jobs: list[Job], methods: list[Method], machine: Machine, plan: Plan) -> dict[str, Any]:
    """Add up some of a plan's jobs. They take no more disk than all of its jobs do at one time."""
    seconds = defaultdict[str, float](float)
    for job in jobs:
        seconds[job.stage] += job.seconds + start_up(job.stage, resources.workers(job, machine), job.seconds)
    outputs = min(sum(job.disk for job in jobs), plan.peak_disk)
    return {
        "jobs": len(jobs),
        "processor_time": sum(seconds.values()),
        "memory": START_MEMORY + max((job.memory for job in jobs), default=0.0),
        "disk": outputs + JOB_DISK * len(jobs) + sum(map(stage_costs.results_disk, methods)),
        "rules": {
            rule: {"jobs": count, "processor_time": seconds[rule]}
            for rule, count in Counter(job.stage for job in jobs).items()
        },
    }


def _on_this_machine(seconds: float, machine: Machine, is_local: bool) -> dict[str, Any]:
    """Return what a run that is priced at so many seconds takes here. A cluster's wait for cores is not known."""
    slowness = slowness_for(machine, seconds)
    here = seconds * (slowness or 1.0)
    cores = machine.cores if is_local else None
    return {"slowness": slowness, "processor_time": here, "cores": cores, "wall_time": cores and here / cores}


def make_plan(config: Config, machine: Machine, is_local: bool = True) -> dict[str, Any]:
    """Return what `cwtrack plan --json` prints. No file is written."""
    inventory = sources.as_stored(config, sources.survey(config.data, config.seed))
    download = sft_costs.download(config.data, inventory)
    noise = NoiseLevels(config, inventory)
    methods = list(resolve(config, inventory, noise).values())
    plan = build(config, inventory, "", methods, machine, defaultdict(dict))
    jobs, searches = list(plan.jobs.values()), {}
    for name, parts in by_search(methods).items():
        cost = _cost(
            [job for job in jobs if job.search and search_of(job.search) == name], parts, machine, plan
        )
        searches[name] = forecast(parts, Resolver(config, inventory, noise)) | cost
        # Those that `resolve` has printed come first.
        for warning in searches[name]["warnings"][len(warnings_of(parts, config.data, inventory)) :]:
            print(f"Warning: {warning}", file=sys.stderr)
    shared = _cost([job for job in jobs if job.search is None], [], machine, plan)
    total = _cost(jobs, methods, machine, plan)
    signals = len(config.data.simulate.signals) if config.data.simulate else 0
    for cost in (shared, total):
        cost["processor_time"] += snakemake_seconds(len(jobs))
        cost["processor_time"] += costs.simulated_signals(signals, len(inventory.start))
    total["files"] = plan.peak_files
    start, end = inventory.span
    accounts = ledger.accounts_of(inventory)
    warnings = [f"data: {warning}" for warning in ledger.loss_warnings(accounts)] + plan.warnings
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    return {
        "data": {
            "start": start,
            "end": end,
            "t_sft": inventory.t_sft,
            "sfts": noise.counts,
            "noise": noise.source,
            "time": {name: account.summary() for name, account in accounts.items()},
        },
        "download": download,
        "searches": searches,
        "shared": shared,
        "total": total,
        "machine": _on_this_machine(total["processor_time"], machine, is_local),
        "warnings": warnings + [warning for search in searches.values() for warning in search["warnings"]],
    }


def main(options: Namespace) -> int:
    """Print the plan of a config, and save its plots if asked to."""
    config = load_config(options.config)
    machine, is_local = _machine(find_profile(options.profile))
    if options.plots and options.plots.exists() and not options.plots.is_dir():
        raise InputError(f"--plots {options.plots}: this is a file. Give a folder.")
    try:
        plan = make_plan(config, machine, is_local)
    except InputError as error:
        raise InputError(f"{options.config}: {error}") from None
    if options.plots:
        from cwtrack.planning.plots import save_plots

        save_plots(plan, options.plots)
    print(json.dumps(plan, indent=2, allow_nan=False) if options.json else as_text(plan))
    return 0
