"""The `cwtrack` command. A subcommand's imports wait until the arguments are parsed."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from cwtrack import __version__
from cwtrack.errors import InputError
from cwtrack.run.dispatch.startup import prepare_process


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cwtrack", description="Search for continuous gravitational waves.")
    parser.add_argument("--version", action="version", version=f"cwtrack {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    run = commands.add_parser(
        "run", help="run a search, or resume it", epilog="Arguments after -- go to Snakemake."
    )
    run.add_argument("config", type=Path)
    run.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="default: results")
    run.add_argument("--profile", default="laptop", metavar="laptop|slurm|PATH", help="default: laptop")

    plan = commands.add_parser("plan", help="show a search's grids, sensitivity and cost, without running it")
    plan.add_argument("config", type=Path)
    plan.add_argument("--json", action="store_true", help="print JSON in place of a table")
    plan.add_argument("--plots", type=Path, metavar="DIR", help="also save plots here")
    plan.add_argument("--profile", default="laptop", metavar="laptop|slurm|PATH", help="default: laptop")

    fetch = commands.add_parser(
        "fetch", help="only download data.gwosc and make its SFT files, or resume that"
    )
    fetch.add_argument("config", type=Path)

    init = commands.add_parser("init", help="write a config and profiles to start from")
    init.add_argument("folder", type=Path, nargs="?", default=Path(), metavar="DIR")

    status = commands.add_parser("status", help="show what is done, pending and failed")
    status.add_argument("folder", type=Path, nargs="?", default=Path("results"), metavar="DIR")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return the exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    cut = words.index("--") if "--" in words and words[0] == "run" else len(words)
    options = _parser().parse_args(words[:cut])
    options.snakemake = words[cut + 1 :]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    prepare_process()
    try:
        return import_module(f"cwtrack.cli.{options.command}").main(options)
    except (InputError, OSError) as error:
        print(f"cwtrack: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
