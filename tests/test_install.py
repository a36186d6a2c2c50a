"""The package, installed outside the checkout. Its dependencies are those of this environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from support import table

ROOT = Path(__file__).resolve().parent.parent
PIP = [sys.executable, "-m", "pip"]
OFFLINE = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
CONFIG = """
data:
  simulate: {duration: 60 s, t_sft: 1 s, asd: 4e-24, lines: [{frequency: 300, amplitude: 3e-23}]}
  noise: {asd: 4e-24}
searches:
  s: {emission: power, band: [280, 320], subband: 40}
"""


def call(*words, **options):
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def contents(package):
    files = (file for file in package.rglob("*") if file.is_file() and file.suffix != ".pyc")
    return {file.relative_to(package): file.read_bytes() for file in files}


def test_a_wheel_and_a_git_address_install_the_same_copy_and_it_runs_a_search(tmp_path):
    clone, site, home = tmp_path / "clone", tmp_path / "site", tmp_path / "home"
    for name in ("src", "workflow", "profiles", "config"):
        shutil.copytree(ROOT / name, clone / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, clone)
    git = ["git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        call(*git, *words)
    call(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, clone)
    call(*PIP, "install", *OFFLINE, "--target", site, next(tmp_path.glob("*.whl")))
    call(*PIP, "install", *OFFLINE, "--target", tmp_path / "from-git", f"git+{clone.as_uri()}")
    assert contents(tmp_path / "from-git" / "cwtrack") == contents(site / "cwtrack")
    assert (tmp_path / "from-git" / "bin" / "cwtrack").is_file()

    shutil.rmtree(clone)
    home.mkdir()
    there = {
        "cwd": home,
        "env": os.environ | {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(tmp_path / "cache")},
    }
    assert str(site) in call(
        sys.executable, "-c", "from cwtrack.cli.shipped import ROOT; print(ROOT)", **there
    )

    call(site / "bin" / "cwtrack", "init", **there)
    assert (home / "profiles" / "slurm" / "config.yaml").is_file() and "Cas A" in (
        home / "config.yaml"
    ).read_text()
    (home / "config.yaml").write_text(CONFIG)
    assert "report.html" in call(site / "bin" / "cwtrack", "run", "config.yaml", **there)
    assert table(home / "results", "subbands")["f_end"].tolist() == [300]
