"""Lists of instrumental lines and combs, in the layouts that LIGO publishes."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cwtrack import bounds
from cwtrack.errors import InputError
from cwtrack.inputs.tables import Table, read_table

_LAYOUTS = (
    "seven numbers (frequency, type, offset, first and last harmonic, left and right width) "
    "or a frequency alone, and then a comment"
)
_SINGLE, _COMB, _WIDENING_COMB = 0, 1, 2

log = logging.getLogger("cwtrack")


@dataclass(frozen=True, slots=True)
class KnownLine:
    """The band (Hz) of one line, or of one tooth of a comb. An unidentified line has no width."""

    f_min: float
    f_max: float
    comment: str
    identified: bool


def read_lines(path: str | Path) -> list[KnownLine]:
    """The lines of a list in its own order, with each comb expanded to its teeth."""
    table = read_table(path, _LAYOUTS, (1, 7), text=True)
    frequencies = table.numbers[:, 0]
    table.require(frequencies > 0, "the frequency must be above 0 Hz. Correct it")
    comments = [" ".join(filter(None, (row.text, row.comment))) for row in table.rows]
    _warn_of_code_page(table, comments)
    if table.numbers.shape[1] == 1:
        _check_unidentified(table)
        return [
            KnownLine(f, f, comment, False) for f, comment in zip(frequencies.tolist(), comments, strict=True)
        ]
    _check_identified(table)
    return [
        KnownLine(f_min, f_max, comment, True)
        for numbers, comment in zip(table.numbers.tolist(), comments, strict=True)
        for f_min, f_max in _teeth(*numbers)
    ]


def _warn_of_code_page(table: Table, comments: list[str]) -> None:
    for row, comment in zip(table.rows, comments, strict=True):
        if row.line in table.guessed and not comment.isascii():
            log.warning(
                "Warning: %s, line %d: the comments are not UTF-8, and were read as Windows-1252: %r. "
                "If that is wrong, save the file as UTF-8.",
                table.path,
                row.line,
                comment[:80],
            )
            return


def _teeth(
    spacing: float, kind: float, offset: float, first: float, last: float, left: float, right: float
) -> list[tuple[float, float]]:
    teeth = []
    for harmonic in [1] if kind == _SINGLE else range(int(first), int(last) + 1):
        centre = offset + harmonic * spacing
        scale = harmonic if kind == _WIDENING_COMB else 1
        teeth.append((centre - scale * left, centre + scale * right))
    return teeth


def _check_unidentified(table: Table) -> None:
    """Refuse comments that are really the rest of a number or of a longer row."""
    for index, row in enumerate(table.rows):
        words = re.split(r"[\s,;|]+", row.text)
        if sum(bool(re.fullmatch(r"[-+0-9.eE]*[0-9]", word)) for word in words[:6]) > 4:
            table.refuse(index, "the second column should be the type, 0, 1 or 2. Write plain numbers")
        if words[0].lower() in ("khz", "mhz") or (row.delimiter is None and re.match(r"\d{3}\b", row.text)):
            table.refuse(index, "write the frequency in Hz, without a unit or thousands separators")


def _check_identified(table: Table) -> None:
    for title in table.titles:
        if re.search(r"right.*left|last.*first", title, re.IGNORECASE):
            raise InputError(f"{table.path}: the header shows columns out of order. Expected {_LAYOUTS}.")
    _, kind, offset, first, last, left, right = table.numbers.T
    table.require((np.abs(table.numbers) < 1e9).all(axis=1), "a number is too large. Correct it")
    table.require(
        np.isin(kind, (_SINGLE, _COMB, _WIDENING_COMB)),
        "the type must be 0 (a line), 1 (a comb) or 2 (a comb whose width grows)",
    )
    table.require(
        (first == np.rint(first)) & (last == np.rint(last)) & (first >= 0) & (first <= last),
        "the harmonics must be whole numbers, with 0 <= first <= last",
    )
    table.require(
        (kind != _SINGLE) | ((offset == 0) & (last <= 1)),
        "a single line (type 0) has no offset or harmonics. Give a comb type 1 or 2",
    )
    table.require((left >= 0) & (right >= 0), "a width is negative. Give both widths as positive numbers")
    table.require(
        np.cumsum(last - first + 1) <= bounds.KNOWN_LINES,
        f"the list passes the limit of {bounds.KNOWN_LINES:,} lines and teeth. Check the harmonics",
    )
