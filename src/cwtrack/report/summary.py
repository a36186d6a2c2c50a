"""The tables with which the report opens, one row for each search and one for each survivor; as CSV and as LaTeX."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwtrack import store
from cwtrack.report import words
from cwtrack.results.reader import SearchResult
from cwtrack.results.tables import write_table


class Column(NamedTuple):
    """A column's heading on the page and in LaTeX, and the significant digits of its numbers."""

    heading: str
    latex: str
    digits: int = 2


SEARCHES = {
    "search": Column("Search", "Search"),
    "f_min": Column("From (Hz)", "From (Hz)", 8),
    "f_max": Column("To (Hz)", "To (Hz)", 8),
    "candidates": Column("Candidates", "Candidates"),
    "survivors": Column("Survivors", "Survivors"),
    "h0": Column("Best h₀", "Best $h_0$"),
    "h0_frequency": Column("At (Hz)", "At (Hz)", 5),
    "age_limit": Column("Age limit", r"$h_0^\mathrm{age}$"),
    "hertz_below_age_limit": Column("Band below it (Hz)", "Band below it (Hz)", 4),
    "ellipticity": Column("Best ellipticity", r"Best $\epsilon$"),
    "r_mode_amplitude": Column("Best r-mode amplitude", r"Best $\alpha$"),
}
SURVIVORS = {
    "search": Column("Search", "Search"),
    "candidate": Column("No.", "No."),
    "f_start": Column("Start (Hz)", "Start (Hz)", 9),
    "fdot": Column("Spin-down (Hz/s)", r"$\dot f$ (Hz/s)", 4),
    "coherent_2f": Column("Coherent 2F", r"$2\mathcal{F}$", 4),
    "h0": Column("h₀", "$h_0$"),
    "glitches": Column("Glitches", "Glitches"),
    "p_value_search": Column("p, whole search", "$p$"),
    "flagged_by": Column("Flagged by", "Flagged by"),
}
_LATEX_SPECIALS = str.maketrans(
    {mark: "\\" + mark for mark in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\n": " "}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}"}
)


def _limits(limits: pd.DataFrame | None) -> dict[str, float]:
    if limits is None or limits.h0.isna().all():
        return {}
    best = limits.loc[limits.h0.idxmin()]
    row = {"h0": best.h0, "h0_frequency": (best.f_min + best.f_max) / 2}
    row |= {
        name: limits[name].min()
        for name in ("age_limit", "ellipticity", "r_mode_amplitude")
        if name in limits
    }
    if "age_limit" in limits:
        row["hertz_below_age_limit"] = (limits.f_max - limits.f_min)[limits.h0 < limits.age_limit].sum()
    return row


def searches_table(results: Sequence[SearchResult]) -> pd.DataFrame:
    """Return the rows of summary.csv."""
    rows = []
    for result in results:
        row = {
            "search": result.name,
            "f_min": result.subbands.f_min.min(),
            "f_max": result.subbands.f_max.max(),
        }
        if result.candidates is not None:
            row |= {
                "candidates": len(result.candidates),
                "survivors": (result.candidates.vetoed_by == "").sum(),
            }
        rows.append(row | _limits(result.upper_limits))
    return pd.DataFrame(rows, columns=list(SEARCHES))


def survivors_table(results: Sequence[SearchResult]) -> pd.DataFrame:
    """Return the rows of survivors.csv, the most significant first."""
    rows = [
        record | {"search": result.name, "candidate": number}
        for result in results
        if result.candidates is not None
        for number, record in result.candidates[result.candidates.vetoed_by == ""].to_dict("index").items()
    ]
    table = pd.DataFrame(rows, columns=list(SURVIVORS))
    return table.sort_values("p_value_search", kind="stable", ignore_index=True)


def shown_columns(table: pd.DataFrame) -> list[str]:
    """Return the columns that hold anything; all of them if there are no rows."""
    return [name for name in table if table.empty or (table[name].notna() & (table[name] != "")).any()]


def as_text(name: str, value: Any, column: Column) -> str:
    """Return a cell as the page has it."""
    if isinstance(value, str):
        return value
    return words.chance(value) if name == "p_value_search" else words.number(float(value), column.digits)


def _as_latex(name: str, value: Any, column: Column) -> str:
    if isinstance(value, str):
        return value.translate(_LATEX_SPECIALS)
    if not math.isfinite(value):
        return "--"
    if name == "p_value_search" and value < words.LEAST_CHANCE:
        return f"$<10^{{{math.log10(words.LEAST_CHANCE):.0f}}}$"
    if value == 0 or 1e-3 <= abs(value) < 1e6:
        digits = max(column.digits, len(f"{abs(value):.0f}"))
        return (
            f"${np.format_float_positional(float(value), digits, unique=False, fractional=False, trim='-')}$"
        )
    mantissa, exponent = f"{value:.{column.digits - 1}e}".split("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$"


def _latex(table: pd.DataFrame, columns: dict[str, Column]) -> str:
    """Return a `tabular` that needs no package."""
    names = shown_columns(table)
    rows = [[_as_latex(name, row[name], columns[name]) for name in names] for row in table.to_dict("records")]
    lines = [
        rf"\begin{{tabular}}{{l{'r' * (len(names) - 1)}}}",
        r"\hline",
        " & ".join(columns[name].latex for name in names) + r" \\",
        r"\hline",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def write_summary(path: Path, table: pd.DataFrame, columns: dict[str, Column]) -> list[Path]:
    """Write a table to a path with the suffixes .csv and .tex, and return the two files."""
    files = [path.with_suffix(".csv"), path.with_suffix(".tex")]
    write_table(files[0], table)
    with store.replacing(files[1]) as draft:
        draft.write_text(_latex(table, columns), encoding="utf-8")
    return files
