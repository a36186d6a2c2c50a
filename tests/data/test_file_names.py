import errno
import glob
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cwtrack.data import folders
from cwtrack.data.file_names import find_files
from cwtrack.data.selection import intersection, union, without
from cwtrack.errors import InputError

A, B = "H-1_H1_1800SFT_O3RUN+R1+CSTRAIN+WTKEY5-1-1800.sft", "b [1].sft"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("names") / "my [run] *"
    (folder / "sfts/deep").mkdir(parents=True)
    for name in (f"sfts/{A}", f"sfts/deep/{B}", "sfts/README", "sfts/.hidden.sft"):
        (folder / name).touch()
    (folder / "sfts/list").write_text(f"# made by hand\r\n{A}\r\n\r\nsfts/deep/{B}\r\n", encoding="utf-16")
    urls = f"file://localhost{folder}/sfts/{A}", (folder / "sfts/deep" / B).as_uri()
    (folder / "all.cache").write_text("".join(f"H H1_1800SFT 1 1800 {url}\n" for url in urls))
    (folder / "stale").write_text(f"sfts/{A}\ngone.sft\n")
    (folder / "remote.lcf").write_text("H H1_1800SFT 1 1800 osdf:///igwn/a.sft\n")
    (folder / "empty").mkdir()
    os.mkfifo(folder / "pipe")
    return folder


@pytest.mark.parametrize(
    "patterns",
    [
        ["sfts"],
        ["sfts/**/*.sft"],
        ["sfts/*.sft", "./sfts/H-*", "sfts/deep/"],
        [f"sfts/{A}; sfts/deep/{B};"],
        ["list:sfts/list"],
        ["all.cache"],
        ["list:all.cache"],
    ],
)
def test_each_way_of_naming_finds_the_same_files(folder, patterns):
    assert [Path(file.path).name for file in find_files(patterns, folder, (".sft",))] == [A, B]


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("sfts;*.stf", r"No file matches '\*.stf'"),
        ("list:stale", "stale, line 2: there is no file 'gone.sft'"),
        ("list:absent", "absent"),
        ("remote.lcf", "line 1.*not a local file"),
        ("empty", "holds no file ending in .sft"),
        ("pipe", "not a regular file"),
        (";", "names no file"),
    ],
)
def test_names_of_nothing_are_refused(folder, pattern, message):
    with pytest.raises(InputError, match=message):
        find_files([pattern], folder, (".sft",))


@pytest.fixture
def linked(tmp_path):
    """L1 lies on another disk. There are loops, second routes, and files beside the data that are not data."""
    for name in ("sfts/H1/h.sft", "disk/L1/l.sft", "disk/old.sft", "beside.sft"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    links = {
        "sfts/L1": "../disk/L1",
        "sfts/latest": "H1",
        "sfts/H1/same.sft": "h.sft",
        "sfts/notes.txt": "gone",
    }
    loops = {
        "sfts/H1/x/a": "..",
        "sfts/H1/x/b": "../../..",
        "disk/L1/x/c": "../..",
        "disk/L1/x/d": "../../../sfts",
    }
    for name, target in (links | loops).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).symlink_to(target)
    return tmp_path


THROUGH_FOLDERS = ["sfts", "sfts/**/*.sft", "sfts/**/**/*.sft", "sfts/*/*.sft", "sfts/*/", "sfts/**/[hl].sft"]


@pytest.mark.parametrize("pattern", [*THROUGH_FOLDERS, "sfts;sfts/latest/h.sft;sfts/L1/../L1"])
def test_links_are_followed_and_each_file_is_found_once(linked, pattern):
    found = [Path(file.path) for file in find_files([pattern], linked, (".sft",))]
    assert [path.resolve() for path in found] == [linked / "sfts/H1/h.sft", linked / "disk/L1/l.sft"]


@pytest.mark.parametrize("pattern", THROUGH_FOLDERS)
@pytest.mark.parametrize(("name", "target"), [("V1", "../unmounted"), ("V1", "V1"), ("L1/h.sft", "gone")])
def test_a_broken_link_is_named(linked, pattern, name, target):
    (linked / "sfts" / name).symlink_to(target)
    with pytest.raises(InputError, match=f"sfts/{name}.*Restore"):
        find_files([pattern], linked, (".sft",))


@pytest.mark.parametrize("pattern", [*THROUGH_FOLDERS, "sfts/*/h.sft"])
def test_an_unreadable_folder_is_named(linked, monkeypatch, pattern):
    def refusing(function, closed):
        def call(path):
            if closed(Path(path)) == linked / "sfts/L1":
                raise PermissionError(errno.EACCES, "Permission denied")
            return function(path)

        return call

    # Permissions do not bind the root user, who may be running the tests.
    monkeypatch.setattr(os, "scandir", refusing(os.scandir, lambda path: path))
    monkeypatch.setattr(Path, "lstat", refusing(Path.lstat, lambda path: path.parent))
    with pytest.raises(InputError, match=r"Cannot read the folder .*sfts/L1: Permission denied"):
        find_files([pattern], linked, (".sft",))


@given(
    st.lists(
        st.sampled_from(["*", "**", "sfts", "deep", "*.sft", ".h*", "[d-s]*", "READM?"]),
        min_size=1,
        max_size=4,
    )
)
def test_globs_match_what_python_matches(folder, parts):
    pattern = "/".join(parts)
    expected = {folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True)}  # noqa: PTH207
    found = set(folders.matches(pattern, folder, (".sft",)))
    assert set(filter(Path.is_file, found)) == set(filter(Path.is_file, expected))


def test_a_listed_name_in_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "é.sft").touch()
    (tmp_path / "list").write_bytes("# é\né.sft\n".encode("cp1252"))
    with pytest.raises(InputError, match="line 2: this name is not UTF-8"):
        find_files(["list:list"], tmp_path, (".sft",))


# No piece can begin a path outside the test's folder.
PIECES = ["sfts", "sfts/", "*", "**", "*/", "?", "[", "]", "[!", ";", "list:", "a.sft", "\0", " ", "%", "\n"]
NAMES = st.lists(st.sampled_from([*PIECES, "x" * 300, "é", "H a 1 2 ", "pipe", "all.cache"]), max_size=6)


@settings(max_examples=200, deadline=2000)
@given(NAMES.map("".join), st.booleans())
def test_any_name_gives_files_or_a_message(folder, name, listed):
    (folder / "drawn").write_text(name)
    try:
        files = find_files(["list:drawn" if listed else name], folder, (".sft",))
    except InputError as error:
        assert 0 < len(str(error)) < 5000
    else:
        assert files and all(Path(file.path).is_file() for file in files)


INTERVALS = st.lists(st.tuples(st.integers(0, 20), st.integers(1, 6)), max_size=5)


@settings(max_examples=200)
@given(INTERVALS, INTERVALS)
def test_intervals_behave_as_sets(first, second):
    def seconds(intervals):
        assert np.all(np.diff(intervals.ravel()) > 0)
        return {t for start, end in intervals for t in range(int(start), int(end))}

    a, b = (union([np.array([[s, s + n]]) for s, n in rows]) for rows in (first, second))
    assert seconds(a) == {t for start, length in first for t in range(start, start + length)}
    assert seconds(intersection(a, b)) == seconds(a) & seconds(b)
    assert seconds(without(a, b)) == seconds(a) - seconds(b)
