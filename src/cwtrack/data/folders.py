"""Walking folders and matching globs, through links, without passing over anything that might hold data.

`os.walk` and `glob` do not serve: they are silent about broken links and unreadable folders, and either skip
linked folders or go round their loops.
"""

import os
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from cwtrack.errors import InputError

_WILDCARD = re.compile(r"[*?[]")
_EXTENSION = re.compile(r"\.[a-z]{1,5}$")


def files_below(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Return the files at any depth that end in one of `suffixes`, except hidden ones."""
    return [
        Path(entry)
        for _, entries in _walk(folder, suffixes)
        for entry in entries
        if entry.name.lower().endswith(suffixes) and not _is_folder(entry, suffixes)
    ]


def matches(pattern: str, folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Return what a glob matches from `folder`. `**` stands for any number of folders."""
    parts, found = Path(pattern).parts, [folder]
    for place, part in enumerate(parts, 1):
        last = place == len(parts) and not pattern.endswith("/")
        found = [match for parent in found for match in _step(parent, part, last, suffixes)]
    return found if parts else []


def _step(parent: Path, part: str, last: bool, suffixes: tuple[str, ...]) -> Iterator[Path]:
    """Yield what one part of a glob matches in `parent`: only folders, unless it is the `last` part."""
    if part == "**":
        for below, entries in _walk(parent, suffixes):
            yield below
            yield from (Path(entry) for entry in entries if last and entry.is_file())
    elif _WILDCARD.search(part):
        for entry in _entries(parent, hidden=part.startswith(".")):
            if fnmatchcase(entry.name, part) and (last or _is_folder(entry, suffixes)):
                yield Path(entry)
    else:
        try:
            (parent / part).lstat()
        except PermissionError as error:
            raise _unreadable(parent, error) from None
        except FileNotFoundError:
            return
        if last or _is_folder(parent / part, suffixes):
            yield parent / part


def _walk(top: Path, suffixes: tuple[str, ...]) -> Iterator[tuple[Path, list[os.DirEntry[str]]]]:
    """Yield each folder from `top` down, once however many routes lead to it, with its entries."""
    seen, waiting = set[Path](), [(top, [top.resolve()])]
    while waiting:
        folder, route = waiting.pop()
        if route[-1] in seen:
            continue
        seen.add(route[-1])
        entries = _entries(folder, hidden=False)
        yield folder, entries
        for entry in reversed(entries):
            if _is_folder(entry, suffixes):
                real = Path(entry).resolve()
                # A link back up is a loop, and would bring in whatever lies beside the data.
                if not any(passed.is_relative_to(real) for passed in route):
                    waiting.append((Path(entry), [*route, real]))


def _entries(folder: Path, hidden: bool) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            # Only the administrator may read the lost+found at the top of each disk.
            kept = [e for e in entries if (hidden or not e.name.startswith(".")) and e.name != "lost+found"]
    except OSError as error:
        raise _unreadable(folder, error) from None
    return sorted(kept, key=lambda entry: entry.name)


def _unreadable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot read the folder {folder}: {error.strerror}. Change its permissions, or name the data without it."
    )


def _is_folder(entry: Path | os.DirEntry[str], suffixes: tuple[str, ...]) -> bool:
    """Tell whether `entry` leads to a folder. A broken link is refused unless its name shows another kind of file."""
    if entry.is_symlink():
        try:
            entry.stat()
        except OSError as error:
            name = entry.name.lower()
            if _EXTENSION.search(name) and not any(suffix in name for suffix in suffixes):
                return False
            raise InputError(
                f"{Path(entry)} is a link to {Path(entry).readlink()}, which cannot be reached: {error.strerror}. "
                "Restore what it points to, or remove the link."
            ) from None
    return entry.is_dir()
