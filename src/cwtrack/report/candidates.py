"""Candidates and their vetoes, as the page lists them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwtrack.report import words
from cwtrack.results.tables import VERDICTS


class Verdict(NamedTuple):
    """What one veto made of one candidate."""

    veto: str
    verdict: str
    numbers: str
    note: str


class Row(NamedTuple):
    """One candidate."""

    number: int
    """Its row in candidates.csv and candidates.zarr, from 0."""
    cells: list[tuple[str, float]]
    """The text of each of `HEADINGS`, and the value that it sorts by."""
    status: str
    flags: str
    verdicts: list[Verdict]


#: The most candidates of a search that get a figure of their own.
PICTURED = 5
HEADINGS = ("Start (Hz)", "End (Hz)", "Spin-down (Hz/s)", "Statistic", "Threshold", "p, whole search")


def _shown(value: Any) -> str:
    return words.number(value, 4) if isinstance(value, float) else str(value)


def _verdict(veto: str, record: Mapping[str, Any]) -> Verdict:
    numbers = [
        f"{column.removeprefix(veto + '_').replace('_', ' ')} {_shown(value)}"
        for column, value in record.items()
        if column.startswith(f"{veto}_")
        and column != f"{veto}_note"
        and not (isinstance(value, float) and math.isnan(value))
    ]
    numbers += [f"in the {record['harmonic']} harmonic"] if "harmonic" in record else []
    return Verdict(veto.replace("_", " "), record[veto], ", ".join(numbers), record.get(f"{veto}_note", ""))


def in_listed_order(candidates: pd.DataFrame) -> pd.DataFrame:
    """Return the survivors and then the vetoed, each best first."""
    return candidates.sort_values("vetoed_by", key=lambda column: column != "", kind="stable")


def listed(candidates: pd.DataFrame, spacing: float, most: int) -> list[Row]:
    """Return up to `most` candidates, `in_listed_order`."""
    chosen = in_listed_order(candidates).head(most)
    vetoes, rows = [veto for veto in VERDICTS if veto in candidates], []
    for number, record in chosen.to_dict("index").items():
        cells = [
            *((words.hertz(record[name], spacing), record[name]) for name in ("f_start", "f_end")),
            (words.number(record["fdot"]), record["fdot"]),
            *((f"{record[name]:.2f}", record[name]) for name in ("statistic", "threshold")),
            (words.chance(record["p_value_search"]), np.fmin(record["p_value_search"], 1.0)),
        ]
        flags = record.get("flagged_by", "")
        status = "vetoed" if record["vetoed_by"] else "flagged" if flags else "survives"
        rows.append(Row(number, cells, status, flags, [_verdict(veto, record) for veto in vetoes]))
    return rows


def tally(candidates: pd.DataFrame) -> dict[str, list[int]]:
    """Return how many candidates each veto passed, vetoed and abstained on."""
    return {
        veto.replace("_", " "): [
            int((candidates[veto] == kind).sum()) for kind in ("pass", "veto", "abstain")
        ]
        for veto in VERDICTS
        if veto in candidates
    }
