"""Turn what a user typed into files: globs, folders, `a;b`, `list:FILE` and LAL cache files."""

import os
import re
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from cwtrack.data import folders
from cwtrack.errors import InputError
from cwtrack.inputs.text import UNDECODED, read_text

MAX_FILES = 2_000_000
_CACHE_SUFFIXES = (".cache", ".lcf")
_CACHE_LINE = re.compile(r"\S+\s+\S+\s+(?:[\d.]+|-)\s+(?:[\d.]+|-)\s+(\S.*)")
_URL = re.compile(r"([A-Za-z][\w+.-]*)://([^/]*)(.*)")


class File(NamedTuple):
    """An absolute path, with the size (bytes) and the modification time (ns) that it was found with."""

    path: str
    size: int
    modified: int


def find_files(patterns: Iterable[str], folder: Path, suffixes: tuple[str, ...]) -> list[File]:
    """Return the files that `patterns` name, sorted and once each. Every pattern must name at least one.

    Patterns are relative to `folder`. A folder stands for the files below it that end in one of `suffixes`.
    """
    paths: set[str] = set()
    for pattern in (part.strip() for text in patterns for part in text.split(";")):
        if not pattern:
            continue
        try:
            paths.update(_expand(pattern, folder, suffixes))
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot look for {pattern!r} in {folder}: {error}. Check the name.") from None
        if len(paths) > MAX_FILES:
            raise InputError(
                f"{pattern!r} brings the files to over {MAX_FILES:,}. Merge them, or name fewer."
            )
    if not paths:
        raise InputError("The data names no file. Give a file, a folder or a pattern such as sfts/*.sft.")
    # Of several routes to one file, the first in this order is kept.
    files: dict[object, File] = {}
    for path in sorted(paths):
        status = _status(path)
        identity = (status.st_dev, status.st_ino) if status.st_ino else Path(path).resolve()
        files.setdefault(identity, File(path, status.st_size, status.st_mtime_ns))
    return list(files.values())


def describe(path: str) -> File:
    """Return a regular file's size and modification time."""
    status = _status(path)
    return File(path, status.st_size, status.st_mtime_ns)


def _status(path: str) -> os.stat_result:
    try:
        status = Path(path).stat()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: {reason}. Restore the file, or leave it out of the data.") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is not a regular file. Leave it out of the data.")
    return status


def check_unchanged(file: File) -> None:
    """Refuse a file that is no longer the one that was surveyed."""
    if describe(file.path) != file:
        raise InputError(f"{file.path} changed while the search was running. Run the search again.")


def _expand(pattern: str, folder: Path, suffixes: tuple[str, ...]) -> Iterator[str]:
    if pattern.lower().startswith("list:"):
        yield from _listed(folder / os.path.expanduser(pattern[5:].strip()), folder, suffixes)  # noqa: PTH111
        return
    matches = _matches(_local(pattern, "The data"), folder, suffixes)
    if not matches:
        raise InputError(f"No file matches {pattern!r}. Names are relative to {folder}; check the spelling.")
    for match in matches:
        if match.name.lower().endswith(_CACHE_SUFFIXES):
            yield from _listed(match, folder, suffixes)
        elif match.is_dir():
            yield from _below(match, suffixes)
        else:
            yield str(match)


def _matches(pattern: str, folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Return the file of exactly that name if there is one, and otherwise what it matches as a glob."""
    pattern = os.path.expanduser(pattern)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    if os.path.lexists(folder / pattern):
        return [folder / pattern]
    return folders.matches(pattern, folder, suffixes)


def _below(folder: Path, suffixes: tuple[str, ...]) -> list[str]:
    found = [str(path) for path in folders.files_below(folder, suffixes)]
    if not found:
        raise InputError(
            f"The folder {folder} holds no file ending in {' or '.join(suffixes)}. "
            "Name the files with a pattern, or give another folder."
        )
    return found


def _listed(listing: Path, folder: Path, suffixes: tuple[str, ...]) -> list[str]:
    """Return the files of a list or a LAL cache. Names are relative to the list, or failing that `folder`."""
    found: list[str] = []
    for number, line in enumerate(read_text(listing).splitlines(), 1):
        name = line.strip()
        if not name or name.startswith(("#", "%")):
            continue
        where = f"{listing}, line {number}"
        if UNDECODED in name:
            raise InputError(f"{where}: this name is not UTF-8. Save the list as UTF-8.")
        if cached := _CACHE_LINE.fullmatch(name):
            name = cached[1]
        name = _local(name, where)
        matches = _matches(name, listing.parent, suffixes) or _matches(name, folder, suffixes)
        if not matches:
            raise InputError(f"{where}: there is no file {name[:300]!r}. Mend or remove that line.")
        found += map(str, matches)
    if not found:
        raise InputError(f"{listing} names no file. Put one name on each line.")
    return found


def _local(name: str, where: str) -> str:
    """Return the path of a file:// URL, or `name` itself if it is no URL."""
    url = _URL.fullmatch(name)
    if url is None:
        return name
    if url[1].lower() != "file":
        raise InputError(f"{where}: {name[:300]!r} is not a local file. Download it, and name the copy.")
    return url[3] if os.path.lexists(url[3]) else unquote(url[3])
