"""What worked with the first release still works: its folders, its documented calls, its configs and profiles.

The release is taken from this clone's history, and run with this environment's dependencies.
"""

import compileall
import io
import json
import os
import re
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
import yaml
from support import command, searched, table

import cwtrack
from cwtrack.cli import main
from cwtrack.cli.shipped import ROOT
from cwtrack.config import parse_config

RELEASE = "9919f46"
#: All but the demo, which is run whole.
CONFIGS = [
    "cas-a-fdot",
    "post-merger",
    "paper/frequency-fdot",
    "paper/old-star",
    "paper/timing-noise",
    "paper/young-star",
]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The release's checkout."""
    try:
        archive = subprocess.run(
            ["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=True
        ).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs git, and a clone whose history holds commit {RELEASE}")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    compileall.compile_dir(folder / "src", quiet=1)  # Python may be told to keep no bytecode by itself.
    return folder


def blocks(release, language, pages="*"):
    """Return the examples in the release's manual."""
    text = "".join(page.read_text() for page in sorted(release.glob(f"docs/{pages}.md")))
    found = re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert found
    return found


def run_python(release, pages):
    names = {}
    for block in blocks(release, "python", pages):
        exec(block, names)
    return names


def test_its_results_open_and_are_run_again_with_its_config_and_profile(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    old = {"env": os.environ | {"PYTHONPATH": str(release / "src")}}
    where = subprocess.check_output(
        [sys.executable, "-c", "import cwtrack; print(cwtrack.__file__)"], text=True, **old
    )
    assert Path(where.strip()).is_relative_to(release)
    run = ["run", "config.yaml", "--out", "results", "--profile", "profiles/laptop"]
    on_one_core = [*run, "--", "--cores", "1"]  # Jobs side by side would each compile the kernels.
    for words in (["init"], on_one_core):
        ended = command(*words, **old)
        assert ended.returncode == 0, ended.stderr

    before = cwtrack.open_result("results")["cas-a"]
    columns = {name: list(getattr(before, name)) for name in before.summary["tables"]}
    assert (before.tracks.sizes["subband"], before.null["statistic"].shape[1]) == (3, 400)
    assert "The run is complete" in command("status", "results").stdout
    names = run_python(release, "python")
    assert names["survivors"]["f_start"].tolist() == pytest.approx([151.4], abs=1e-3)
    assert names["found"].subbands["f_start"].tolist() == pytest.approx([151.4], abs=1e-3)

    ended = command(*run)
    assert ended.returncode == 0, ended.stderr
    after = cwtrack.open_result("results")["cas-a"]
    assert after.cleaning is not None  # That release wrote no such table.
    assert {name: list(getattr(after, name))[: len(own)] for name, own in columns.items()} == columns
    assert after.candidates.query("vetoed_by == ''")["f_start"].tolist() == pytest.approx([151.4], abs=1e-3)
    assert "Nothing to do" in command(*run).stderr


@pytest.mark.parametrize("name", CONFIGS)
def test_its_configs_are_planned_whole_and_searched_in_part(release, name, tmp_path, capsys):
    path = release / "config" / f"{name}.yaml"
    config = yaml.safe_load(path.read_text())
    ((title, search),) = config["searches"].items()
    assert main(["plan", str(path), "--json", "--profile", str(release / "profiles" / "slurm")]) == 0
    assert json.loads(capsys.readouterr().out)["searches"][title]["t_drift"] > 0

    simulate = config["data"]["simulate"]
    (signal,) = simulate["signals"]
    if (
        simulate["duration"] == "2000 h"
    ):  # A tenth of the time and less of the band, so the signal must be louder.
        simulate["duration"], signal["h0"] = "200 h", 10 * float(signal["h0"])
        search["band"] = [signal["frequency"] - 0.04, signal["frequency"] + 0.01]
    if "roc" in search:
        search["threshold"]["realisations"], search["roc"]["injections"] = 200, 2
    searched(config, tmp_path)
    # Within a bin, or in the paper's configs within half a segment's fall. The merger's wave arrives 470 s early.
    start, margin = (900 - 0.15 * 470, 1.0) if name == "post-merger" else (signal["frequency"], 3e-3)
    assert table(tmp_path, "subbands", title)["f_start"].tolist() == pytest.approx([start], abs=margin)


def test_the_configs_in_its_manual_are_accepted(release, tmp_path):
    defaults = {"data": {"sfts": "sfts"}, "searches": {"s": {"target": "Cas A", "band": [151, 152]}}}
    for block in blocks(release, "yaml"):
        for name in re.findall(r"[\w-]+\.(?:txt|csv)", block):
            (tmp_path / name).write_text("100 4e-24\n200 4e-24\n")
        config = defaults | yaml.safe_load(block)
        assert parse_config(config, tmp_path).searches.keys() == config["searches"].keys()


def test_its_formulas_and_targets_give_the_numbers_in_its_manual(release):
    names = run_python(release, "formulas")
    assert (names["fastest"], names["slowest"]) == pytest.approx((-1.4e-8, -2.4e-9), rel=0.04, abs=0)
    listed = re.findall(r"^\| `(\w+)\(", (release / "docs" / "formulas.md").read_text(), re.MULTILINE)
    assert listed and all(callable(getattr(names["formulas"], name)) for name in listed)
    assert names["cas_a"] in names["targets"].catalogue()


def test_its_call_of_write_sfts_makes_files_that_can_be_searched(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (call,) = re.findall(
        r"`(cwtrack\.data\.export\.write_sfts\(.*\))`", (release / "docs" / "data.md").read_text()
    )
    config = cwtrack.load_config(release / "config" / "config.yaml")
    program = f"import cwtrack.data.export\nfrom pathlib import Path\nfiles = {call}"
    exec(program, names := {"config": config})
    assert [file.name[0] for file in names["files"]] == ["H", "L"]
    again = cwtrack.write_sfts(config.data, config.seed, (151, 152), "again")
    assert [file.read_bytes() for file in again] == [file.read_bytes() for file in names["files"]]
    search = {"target": "Cas A", "band": [151.3, 151.5]}
    found = cwtrack.search_subband({"data": {"sfts": "sfts"}, "searches": {"s": search}})
    assert found.subbands["f_start"].tolist() == pytest.approx([151.4], abs=1e-3)
