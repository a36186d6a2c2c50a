"""Published tables: plain CSV with one header row, in SI units."""

import io
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from cwtrack import store
from cwtrack.config.search import Veto
from cwtrack.errors import StoreError
from cwtrack.method import Method
from cwtrack.tracking.tracks import Tracks

#: The column of each veto's verdict, which is also the prefix of its numbers and its note.
VERDICTS = tuple(veto.replace("-", "_") for veto in get_args(Veto))
_TEXT = (
    "method",
    "detector",
    "harmonic",
    "stars",
    "kind",
    "reason",
    "comment",
    "vetoed_by",
    "flagged_by",
    *VERDICTS,
    *(f"{veto}_note" for veto in VERDICTS),
)
_NOT_FLOAT = (
    "realisations",
    "null",
    "injection",
    "injections",
    "detected",
    "extrapolated",
    "candidate_id",
    "timing_noise",
    "followed",
    "connected",
    "disturbed",
    "glitches",
)
_EXACT = ("reference_time", "coherent_frequency", "coherent_fdot", "coherent_ra", "coherent_dec")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _inert(value: object) -> object:
    """Keep a spreadsheet from running a user's text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def _as_written(text: str) -> str:
    return text[1:] if text.startswith("'") and _inert(text[1:]) == text else text


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a table, to twelve significant digits. An ephemeris has all of its digits."""
    text = {name: table[name].map(_inert) for name in table if not pd.api.types.is_numeric_dtype(table[name])}
    text |= {name: table[name].map(repr) for name in _EXACT if name in table}
    with store.replacing(path) as draft:
        table.assign(**text).to_csv(draft, index=False, float_format="%.12g", lineterminator="\n")


def read_table(path: Path, rows: int) -> pd.DataFrame:
    """Read a table that was written with so many rows. Missing text is "", and a missing number NaN."""
    try:
        content = path.read_bytes()
        table = pd.read_csv(
            io.BytesIO(content),
            dtype=dict.fromkeys(_TEXT + _EXACT, str),
            keep_default_na=False,
            na_values=[""],
        )
        if len(table) != rows or not content.endswith(b"\n"):
            raise ValueError(f"expected {rows} whole rows")
    except (OSError, ValueError) as error:
        raise StoreError(f"{path}: cannot be read ({error}). Run the search again to remake it.") from None
    # Whole frequencies are written without a point, and would otherwise come back as integers.
    numbers = (table.select_dtypes("integer") if rows else table).columns.difference([*_TEXT, *_NOT_FLOAT])
    text = {name: table[name].fillna("").map(_as_written).astype(str) for name in _TEXT if name in table}
    # Pandas' own reader of numbers may get the last digit wrong.
    exact = {name: table[name].map(float).astype(float) for name in _EXACT if name in table}
    return table.astype(dict.fromkeys(numbers, float)).assign(**text, **exact)


def search_p_value(p_value: np.ndarray, subbands: int) -> np.ndarray:
    """Return the chance that noise gives a p-value this small in any of so many sub-bands."""
    with np.errstate(divide="ignore"):
        return -np.expm1(subbands * np.log1p(-p_value))


def track_table(method: Method, tracks: Tracks) -> pd.DataFrame:
    """Return a row for each track."""
    edges, spacing = np.array(method.grid.edges), method.grid.spacing
    return pd.DataFrame(
        {
            "f_min": edges[tracks.subband],
            "f_max": edges[tracks.subband + 1],
            "f_start": tracks.bins[:, 0] * spacing,
            "f_end": tracks.bins[:, -1] * spacing,
            "fdot": tracks.mean_fdot(method),
            "sum_2f": tracks.sum_2f,
            "statistic": tracks.statistic,
            "score": tracks.score,
        }
    )


def verdicts_of(candidates: Tracks, verdicts: pd.DataFrame | None) -> pd.DataFrame:
    """Return each candidate's row of `verdicts`, found by its identity. Without vetoes, all survive."""
    wanted = pd.DataFrame({"candidate_id": candidates.identity})
    if verdicts is None:
        return wanted.assign(vetoed_by="", flagged_by="")[["vetoed_by", "flagged_by", "candidate_id"]]
    joined = wanted.merge(verdicts.astype({"candidate_id": np.int64}), on="candidate_id", validate="1:1")
    if len(joined) < len(wanted):
        raise StoreError("The stored verdicts are of other candidates. Delete work/vetoes, and run again.")
    return joined[verdicts.columns]


def with_new_columns_last(candidates: pd.DataFrame) -> pd.DataFrame:
    """Return the candidates with the newer columns at the end, so that the others keep their places."""
    return candidates[
        sorted(
            candidates.columns,
            key=lambda column: column.startswith(("few_sfts", "open_gaps", "glitches", "valid_")),
        )
    ]


def track_variables(
    method: Method, tracks: Tracks, dim: str, places: np.ndarray, count: int
) -> dict[str, store.Variable]:
    """Return the arrays of a store of `count` tracks along `dim`. Those not among `places` are NaN."""
    columns = {"frequency": (tracks.bins * method.grid.spacing, "Hz"), "two_f": (tracks.two_f, "")}
    if method.has_fdots:
        columns["fdot"] = tracks.fdots(method), "Hz/s"
    variables: dict[str, store.Variable] = {
        dim: ([dim], np.arange(count), ""),
        "segment": (["segment"], np.arange(method.grid.segments), ""),
        "time": (["segment"], method.grid.midpoints, "s"),
    }
    for name, (values, units) in columns.items():
        spread = np.full((count, method.grid.segments), np.nan, values.dtype)
        spread[places] = values
        variables[name] = [dim, "segment"], spread, units
    return variables
