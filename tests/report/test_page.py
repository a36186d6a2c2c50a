"""The report of a search with every stage, read as text and in a browser."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from support import CAS_A, searched, small

from cwtrack import store
from cwtrack.report.page import write_report
from cwtrack.report.sketch import Sketch
from cwtrack.results.tables import write_table

TARGET = '<img src=x onerror="document.title=1"> $\\nosuch$ </pre>'
COMMENT = "=1+1 </td><script>document.title=2</script> {{ 7*7 }}"
SUMMARIES = ("summary.csv", "summary.tex", "survivors.csv", "survivors.tex")
SIGNAL = {"h0": 5e-25, "cosi": 1, "frequency": 151.3, "fdot": -5e-10}
LINE = {"frequency": 152.6, "amplitude": 1e-24, "detectors": ["H1"]}
#: It is faint and wanders in both detectors, so it stays in the data and is left to the vetoes.
HUM = {"frequency": 153.4, "amplitude": 2.7e-25, "wander": 1e-4}

PROBE = """
<script>
const table = document.querySelector(".sortable");
const column = (n) => Array.from(table.tBodies[0].rows, (row) => row.cells[n].textContent);
const click = (n) => { table.tHead.rows[0].cells[n].querySelector("button").click(); return column(n); };
addEventListener("load", () => {
  const seen = {
    title: document.title,
    scripts: document.scripts.length,
    images: Array.from(document.images, (image) => image.naturalWidth),
    requests: performance.getEntriesByType("resource").length,
    target: document.querySelector("dd").textContent,
    comment: document.querySelector("#search-1 .lines td:last-child").textContent,
    overflows: document.documentElement.scrollWidth > innerWidth,
    first: column(5), rising: click(5), falling: click(5), spin_downs: click(4), status: click(1),
  };
  document.body.textContent = JSON.stringify(seen);
});
</script>
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "lines.txt").write_text(f"152.6 0 0 1 1 0.001 0.001 {COMMENT}\n")
    config = small(
        [SIGNAL],
        data={"lines": "lines.txt"},
        simulate={"lines": [LINE, HUM]},
        target=CAS_A | {"name": TARGET, "age": "4.4 kyr", "distance": "3.3 kpc"},
        band=[151, 154],
        statistic="log-likelihood",
        threshold={"realisations": 100},
        vetoes="all",
        roc={"h0_eff": [1e-25, 3e-25], "injections": 8},
        upper_limits={"injections": 50, "subbands": 1},
    )
    return searched(config, folder, skip=())


@pytest.fixture(scope="module")
def crowded(run, tmp_path_factory):
    """The report of the same search with 5,000 candidates."""
    folder, count, rng = tmp_path_factory.mktemp("crowded"), 5000, np.random.default_rng(0)
    own = shutil.copytree(run.folder / "s", folder / "s")
    found = pd.read_csv(own / "candidates.csv")
    rows = np.r_[0, rng.integers(len(found), size=count - 1)]
    frequency = rng.uniform(151, 154, count)
    many = found.iloc[rows].assign(
        f_start=frequency,
        f_end=frequency,
        fdot=-(10 ** rng.uniform(-12, -9, count)),
        statistic=np.sort(found.threshold[0] + rng.exponential(20, count))[::-1],
    )
    write_table(own / "candidates.csv", many)
    tracks = store.Store(own / "candidates.zarr")
    store.write(
        own / "candidates.zarr",
        {name: (["candidate", "segment"], tracks[name][rows], "") for name in ("frequency", "two_f")},
    )
    summary = json.loads((own / "search.json").read_text())
    summary["tables"]["candidates"] = count
    (own / "search.json").write_text(json.dumps(summary))
    sketches = {run.method("s"): Sketch.load(run.stage("s", "sketch"))}
    return write_report(folder, run.config, run.inventory, sketches)[0]


@pytest.fixture(scope="module")
def seen(crowded, tmp_path_factory):
    """What a browser makes of that report, away from its folder."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not browser:
        pytest.skip("no Chromium on PATH")
    folder = tmp_path_factory.mktemp("browser")
    page = folder / "report.html"
    page.write_text(crowded.read_text("utf-8").replace("</body>", PROBE + "</body>"), "utf-8")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
    flags += ["disable-component-update", "disable-sync", f"user-data-dir={folder / 'profile'}", "dump-dom"]
    flags += ["no-sandbox"] * (os.geteuid() == 0)
    words = [browser, *(f"--{flag}" for flag in flags), page.as_uri()]
    dom = subprocess.run(words, capture_output=True, encoding="utf-8", timeout=300, check=True).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


def test_every_stage_has_its_section_and_its_pdf(run):
    page = (run.folder / "report.html").read_text("utf-8")
    assert re.findall("<h3>(.*)</h3>", page)[:4] == [
        "Survivors",
        "Upper limits",
        "Across the band",
        "Candidates",
    ]
    assert re.search(r"candidates in 151.154 Hz; 1 survives the vetoes. It starts at 151\.(30|29)", page)
    assert "t_drift is too long" in page
    assert "No limit is given in 1 of 3 sub-bands" in page
    linked = {run.folder / path for path in re.findall(r'href="\./(.*?)"', page)}
    summaries = {run.folder / name for name in SUMMARIES}
    assert summaries < linked
    linked -= summaries
    assert linked == {*(run.folder / "s/figures").iterdir(), run.folder / "figures/limits.pdf"}
    assert {path.stem for path in linked} > {
        "data",
        "statistic",
        "null",
        "roc",
        "track_errors",
        "upper_limits",
    }
    assert all(path.read_bytes().startswith(b"%PDF") for path in linked)


def test_the_receipt_lists_every_file(run):
    (receipt,) = (run.folder / "work/report").iterdir()
    made = [
        run.folder / "report.html",
        run.folder / "s/best_track.png",
        run.folder / "figures/limits.pdf",
        *(run.folder / name for name in SUMMARIES),
        *(run.folder / "s/figures").iterdir(),
    ]
    assert {run.folder / name for name in json.loads(receipt.read_text())["files"]} == set(made)


def test_five_thousand_candidates_fit_in_an_email(crowded):
    assert crowded.stat().st_size < 20e6
    assert crowded.read_text("utf-8").count("<tr><td data-value") == 5000


def test_the_page_needs_no_other_file(seen):
    assert len(seen["images"]) > 6 and all(seen["images"])
    assert seen["requests"] == 0
    assert not seen["overflows"]


def test_the_table_sorts_by_value(seen):
    statistics = sorted(map(float, seen["first"]))
    assert statistics[0] < 100 < statistics[-1], "text and numbers should sort differently"
    assert list(map(float, seen["rising"])) == statistics
    assert list(map(float, seen["falling"])) == statistics[::-1]
    assert seen["spin_downs"][100].endswith("⁻¹⁰") and seen["spin_downs"][-100].endswith("⁻¹²")
    assert seen["status"] == sorted(seen["status"]) and set(seen["status"]) == {"survives", "vetoed"}


def test_text_stays_text(seen):
    assert seen["title"] == "s · cwtrack"
    assert seen["scripts"] == 2
    assert seen["target"].startswith(TARGET)
    assert seen["comment"] == COMMENT
