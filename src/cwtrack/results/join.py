"""One table of each kind, and one store of each kind, from the published parts of a search."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cwtrack import store
from cwtrack.data.ledger import Account
from cwtrack.jobs.plan import PARTS
from cwtrack.method import Method, as_whole
from cwtrack.results.cleaning import COLUMNS
from cwtrack.results.folder import write_folder
from cwtrack.results.reader import SearchResult
from cwtrack.results.seams import Found, are_distinct
from cwtrack.tracking.peaks import write_peak_rows

#: The keys of search.json that each part has of its own, and those that count SFTs.
_OF_A_PART = ("grid", "tracker", "leads_per_hertz", "live_segments")
_COUNTS = ("sfts_left_out", "sfts_too_quiet", "sfts_not_noise_like", "sfts_loud")
#: The keys that `write_folder` adds.
_STAMPS = ("format_version", "provenance", "tables", "stores")


def _stacked(tables: Sequence[pd.DataFrame | None]) -> pd.DataFrame:
    """Return the rows of all tables. An empty one has no say in the columns' types."""
    given = [table for table in tables if table is not None]
    return pd.concat([table for table in given if len(table)] or given[:1], ignore_index=True)


def _concatenated(datasets: Sequence[xr.Dataset | None], dim: str) -> xr.Dataset:
    """Return the parts' stores one after another. Where one has fewer segments, the rest of its rows is NaN."""
    given = [dataset.drop_vars(dim, errors="ignore") for dataset in datasets if dataset is not None]
    joined = xr.concat(given, dim, data_vars="all", coords="different", compat="equals", join="outer")
    return joined.assign_coords({dim: np.arange(joined.sizes[dim])}) if dim != "null" else joined


def _variables(dataset: xr.Dataset) -> dict[str, store.Variable]:
    return {
        str(name): (list(map(str, each.dims)), each.values, each.attrs.get("units", ""))
        for name, each in dataset.variables.items()
    }


def _thresholds(results: Sequence[SearchResult]) -> pd.DataFrame:
    """Return thresholds.csv, whose column `null` numbers the rows of the joined null.zarr."""
    tables = []
    before = 0
    for result in results:
        assert result.thresholds is not None and result.null is not None
        tables.append(result.thresholds.assign(null=result.thresholds["null"] + before))
        before += result.null.sizes["null"]
    return _stacked(tables)


def _cleaning(results: Sequence[SearchResult]) -> pd.DataFrame:
    """Return cleaning.csv. A line on a seam is listed by both of its parts."""
    table = _stacked([result.cleaning for result in results]).drop_duplicates(list(COLUMNS[:6]))
    return table.sort_values(["f_min", "detector", "start"], ignore_index=True)


def _candidate_rows(
    parts: Sequence[Method], results: Sequence[SearchResult], table: pd.DataFrame
) -> np.ndarray:
    """Return the rows of the stacked `table` of candidates that stay, best first."""
    found = []
    for part, result in zip(parts, results, strict=True):
        assert result.candidates is not None and result.candidate_tracks is not None
        tracks = result.candidate_tracks
        rows = zip(
            result.candidates["nominal_p_value"], tracks.frequency.values, tracks.two_f.values, strict=True
        )
        found += [Found(part, *row) for row in rows]
    distinct = table[are_distinct(found)]
    return distinct.sort_values(["nominal_p_value", "statistic"], ascending=[True, False]).index.to_numpy()


def _peak_rows(results: Sequence[SearchResult], reference_time: float) -> Iterator[np.ndarray]:
    """Yield each part's rows of peaks.zarr, moved to one reference time (GPS s)."""
    for result in results:
        peaks = result.peaks
        assert peaks is not None
        del result.peaks  # All of them together may not fit in the memory.
        later = reference_time - peaks.attrs["reference_time"]
        fdot = peaks.fdot.values.astype(float)
        fddot = peaks.fddot.values.astype(float)
        frequency = peaks.frequency.values + later * (fdot + later * fddot / 2)
        yield np.column_stack([peaks.statistic.values, frequency, fdot + later * fddot, fddot])


def _mean_time(parts: Sequence[Method], summaries: Sequence[dict[str, Any]]) -> dict[str, object]:
    """Return each detector's account of time, as a mean over the sub-bands."""
    accounts: dict[str, object] = {}
    for detector, first in summaries[0]["time"].items():
        lost = defaultdict[str, float](float)
        for part, summary in zip(parts, summaries, strict=True):
            for kind, seconds in summary["time"][detector]["lost"].items():
                lost[kind] += seconds * len(part.subbands) / part.search_subbands
        accounts[detector] = Account(first["offered"], dict(lost)).summary()
    return accounts


def _warnings(parts: Sequence[Method], summaries: Sequence[dict[str, Any]]) -> list[str]:
    """Return each distinct warning once, after the frequencies of the parts that give it unless all do."""
    places = defaultdict[str, list[str]](list)
    for part, summary in zip(parts, summaries, strict=True):
        for warning in summary["warnings"]:
            places[warning].append("{:.8g}-{:.8g}".format(*part.grid.own_band))
    return [
        warning if len(bands) == len(parts) else f"In {', '.join(bands)} Hz: {warning}"
        for warning, bands in places.items()
    ]


def _summary(parts: Sequence[Method], results: Sequence[SearchResult]) -> dict[str, Any]:
    """Return what search.json holds. The segments are the highest part's, and each count is the largest."""
    summaries = [result.summary for result in results]
    whole = as_whole(parts)
    return {key: value for key, value in summaries[-1].items() if key not in _STAMPS} | {
        "search": whole.name,
        "grid": asdict(whole.grid),
        "parts": [
            {"folder": part.name.partition("/")[2]} | {key: summary[key] for key in _OF_A_PART}
            for part, summary in zip(parts, summaries, strict=True)
        ],
        **{key: max(summary[key] for summary in summaries) for key in _COUNTS},
        "time": _mean_time(parts, summaries),
        "warnings": _warnings(parts, summaries),
    }


def _write_peaks(
    root: Path, results: Sequence[SearchResult], whole: Method, summary: dict[str, Any]
) -> list[Path]:
    """Write peaks.zarr if any part has one."""
    having = [result for result in results if "peaks" in result.summary["stores"]]
    if not having:
        return []
    count = sum(store.Store(root / result.name / "peaks.zarr").shape("statistic")[0] for result in having)
    reference_time = float(whole.grid.midpoints.mean())
    path = root / whole.name / "peaks.zarr"
    write_peak_rows(path, count, _peak_rows(having, reference_time), reference_time, summary)
    return [path]


def _with_candidates(
    parts: Sequence[Method], results: Sequence[SearchResult]
) -> tuple[dict[str, pd.DataFrame], dict[str, xr.Dataset]]:
    """Return the tables and the stores that a threshold and a follow-up give."""
    stacked = _stacked([result.candidates for result in results])
    rows = _candidate_rows(parts, results, stacked)

    def of_candidates(datasets: Sequence[xr.Dataset | None]) -> xr.Dataset:
        chosen = _concatenated(datasets, "candidate").isel(candidate=rows)
        return chosen.assign_coords(candidate=np.arange(len(rows)))

    candidates = stacked.loc[rows].reset_index(drop=True)
    tables = {"thresholds": _thresholds(results), "candidates": candidates}
    datasets = {
        "candidates": of_candidates([result.candidate_tracks for result in results]),
        "null": _concatenated([result.null for result in results], "null"),
    }
    if parts[0].search.follow_up:
        glitches = _stacked([result.glitches for result in results])
        tables["glitches"] = glitches[glitches["candidate_id"].isin(candidates["candidate_id"])]
        datasets["follow_up"] = of_candidates([result.follow_up for result in results])
    return tables, datasets


def join(root: Path, parts: Sequence[Method]) -> list[Path]:
    """Write a divided search's folder within the results' `root`, and return the files."""
    whole = as_whole(parts)
    results = [SearchResult(root / part.name) for part in parts]
    tables = {"subbands": _stacked([result.subbands for result in results])}
    datasets = {"tracks": _concatenated([result.tracks for result in results], "subband")}
    if whole.search.threshold:
        more_tables, more_datasets = _with_candidates(parts, results)
        tables |= more_tables
        datasets |= more_datasets
    if whole.search.upper_limits:
        tables["upper_limits"] = _stacked([result.upper_limits for result in results])
    tables["cleaning"] = _cleaning(results)

    for path in set((root / whole.name / PARTS).iterdir()) - {root / part.name for part in parts}:
        store.remove(path)  # It is of another division.
    summary = _summary(parts, results)
    stores = {name: _variables(dataset) for name, dataset in datasets.items()}
    peaks = _write_peaks(root, results, whole, summary)
    return write_folder(root / whole.name, whole, tables, stores, summary, peaks)
