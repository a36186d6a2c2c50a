"""The tutorial's commands, run as they stand. They must give what it says that they give."""

import re
import shlex
from pathlib import Path

import pytest
from support import command

import cwtrack

TUTORIAL = Path(__file__).parents[1] / "docs" / "first-search.md"
DAY = 86_400


def test_the_demo_finds_the_glitching_star_dismisses_the_lines_and_gives_limits(tmp_path):
    block = re.search(r"## Plan and run\s+```sh\n(.*?)```", TUTORIAL.read_text(encoding="utf-8"), re.DOTALL)
    folder = tmp_path
    for program, *words in map(shlex.split, block[1].splitlines()):
        if program == "cd":
            folder /= words[0]
            continue
        assert program == "cwtrack"
        done = command(*words, cwd=folder)
        assert done.returncode == 0, done.stderr
    assert "The run is complete" in done.stdout

    result = cwtrack.open_result(folder / "results")["cas-a"]
    assert result.candidates.query("vetoed_by == ''").f_start.tolist() == pytest.approx([151.4], abs=1e-3)
    (glitch,) = result.glitches.itertuples()
    assert abs(glitch.time - result.summary["grid"]["start"] - 17 * DAY) < 3 * glitch.time_error
    assert abs(glitch.step - 2e-4) < 3 * glitch.step_error
    assert result.cleaning.query("kind == 'line' and f_min < 151.8 < f_max").detector.tolist() == ["H1"]
    assert result.upper_limits.method.tolist() == ["measured", "candidate", "measured"]
