"""The cost of the young star's default threshold, beside its floor and that of another commit of cwtrack."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from timing import TARGET, fastest, logged_seconds, show, timed

REPOSITORY = Path(__file__).parents[1]
REALISATIONS, TURNS = 1000, 3
YOUNG_STAR = {"target": TARGET, "band": [150, 151], "t_drift": "1 h"}


def threshold_seconds(source: Path, threshold: dict[str, float]) -> tuple[float, float]:
    """Add a threshold to a finished search. Return the processor time of its job, and of that whole run."""
    with tempfile.TemporaryDirectory() as name:
        path, config = Path(name, "config.yaml"), {"data": {"simulate": {"duration": "2000 h", "asd": 4e-24}}}
        out = Path(name, "out")
        command = [sys.executable, "-m", "cwtrack", "run", path, "--out", out, "--", "--cores", 1]
        for search in (YOUNG_STAR, YOUNG_STAR | {"threshold": threshold}):
            path.write_text(yaml.safe_dump(config | {"searches": {"s": search}}))
            seconds = timed(["env", f"PYTHONPATH={source}", *command]).processor
        return logged_seconds(out, "threshold"), seconds


def checked_out(commit: str, folder: Path) -> Path:
    """Unpack a commit, and return the folder from which it is imported."""
    archive = subprocess.run(["git", "archive", commit], cwd=REPOSITORY, check=True, stdout=subprocess.PIPE)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder / "src"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="the commit to take turns with")
    commit = parser.parse_args().against
    with tempfile.TemporaryDirectory() as name:
        sources = [REPOSITORY / "src", *([checked_out(commit, Path(name))] if commit else [])]
        for source in sources:  # This compiles the kernels.
            threshold_seconds(source, {"realisations": 100, "false_alarm": 0.1})
        turns = np.array(
            [
                [threshold_seconds(source, {"realisations": REALISATIONS}) for source in sources]
                for _ in range(TURNS)
            ]
        )
    floor = REALISATIONS * fastest(np.ones((2000, 7200), np.float32).sum)
    rows = [("Its job", np.median(turns[:, 0, 0]), "a NumPy sum of each run's emissions", floor)]
    for n, part in enumerate(("Its job", "The run that adds it") if commit else ()):
        rows += [(part, own, f"commit {commit}", other) for own, other in turns[..., n]]
    columns = "Young-star threshold", "Seconds", "Peer", "Peer's seconds", "Ours / peer"
    show([(*row, row[1] / row[3]) for row in rows], *columns)


if __name__ == "__main__":
    main()
