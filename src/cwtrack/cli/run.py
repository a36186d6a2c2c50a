"""`cwtrack run`: Snakemake, on the shipped workflow."""

import io
import sys
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stderr
from pathlib import Path

from cwtrack.cli.shipped import ROOT, find_profile
from cwtrack.errors import InputError


def _parse(words: list[str], profile: Path) -> tuple[ArgumentParser, Namespace]:
    """Return Snakemake's parser and arguments, with what a profile of the user's own may lack."""
    from snakemake_interface_executor_plugins.settings import SharedFSUsage

    from cwtrack.run.dispatch.internals import parse_command

    said = io.StringIO()
    try:
        with redirect_stderr(said):
            parser, arguments = parse_command(words)
    except SystemExit as ending:
        if not ending.code:
            raise
        fault = said.getvalue().rpartition("error: ")[2].strip()
        raise InputError(f"{profile} or the arguments after --: {fault}. See `snakemake --help`.") from None
    if arguments.executor in (None, "local") and arguments.cores is None and arguments.jobs is None:
        return _parse(["--cores=all", *words], profile)
    # Snakemake's cache of sources would lie in the home folder, which may be missing or read-only on any node.
    arguments.shared_fs_usage = frozenset(arguments.shared_fs_usage) - {SharedFSUsage.SOURCE_CACHE}
    return parser, arguments


def main(options: Namespace) -> int:
    """Run the workflow in the results folder."""
    from cwtrack.run.dispatch.internals import run_command
    from cwtrack.run.dispatch.profiles import profile_settings
    from cwtrack.run.dispatch.session import Session
    from cwtrack.run.dispatch.snakefile import Run

    profile, succeeded = find_profile(options.profile), False
    profile_settings(profile)  # Its faults are told better here than by Snakemake.
    own = ["--snakefile", str(ROOT / "workflow" / "Snakefile"), "--profile", str(profile)]
    own += ["--workflow-profile", "none", "--scheduler", "greedy"]
    parser, arguments = _parse([*own, *options.snakemake], profile)
    tidy = not (arguments.dryrun or arguments.verbose or arguments.printshellcmds)
    Run.wrapper = session = Session(options.config, options.out, profile, tidy)
    if options.out.exists() and not options.out.is_dir():
        raise InputError(f"--out {options.out}: this is a file. Give a folder.")
    options.out.mkdir(parents=True, exist_ok=True)
    arguments.directory = session.folder
    try:
        succeeded = run_command(parser, arguments)
    finally:
        Run.wrapper, status = None, session.close(succeeded)
    if not status and session.executing and session.plan:
        if all((session.folder / target).exists() for target in session.plan.targets):
            print(f"Results are in {options.out}. Start with {options.out / 'report.html'}.")
        else:
            print(
                "Part of the search is done. The same command, without targets, finishes it.", file=sys.stderr
            )
    return status
