"""Writing a search's folder of results."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cwtrack import store
from cwtrack.method import Method
from cwtrack.results.followed import write_pars
from cwtrack.results.reader import SUMMARY
from cwtrack.results.tables import write_table

TABLES = (
    "subbands",
    "thresholds",
    "candidates",
    "glitches",
    "roc",
    "sensitivity",
    "injections",
    "upper_limits",
)
STORES = ("tracks", "candidates", "null", "peaks", "follow_up")
#: The arrays that xarray is to open as coordinates, besides those named after a dimension.
_COORDINATES = ("time", "f_min", "f_max", "candidate_id")


def write_folder(
    folder: Path,
    method: Method,
    tables: Mapping[str, pd.DataFrame],
    stores: Mapping[str, Mapping[str, store.Variable]],
    summary: Mapping[str, Any],
    written: list[Path],
) -> list[Path]:
    """Write tables and stores beside those already `written`, remove any others, and return the files."""
    files = []
    for name, table in tables.items():
        files.append(folder / f"{name}.csv")
        write_table(files[-1], table)
    for name, variables in stores.items():
        files.append(folder / f"{name}.zarr")
        labels = " ".join(label for label in _COORDINATES if label in variables)
        store.write(files[-1], variables, coordinates=labels, **summary)
    files += written
    files += write_pars(folder, method, tables)
    files.append(folder / SUMMARY)
    with store.replacing(files[-1]) as draft:
        stamp = {"format_version": store.FORMAT_VERSION, "provenance": store.provenance()}
        contents = {
            "tables": {name: len(table) for name, table in tables.items()},
            "stores": [file.stem for file in files if file.suffix == ".zarr"],
        }
        draft.write_text(json.dumps({**stamp, **contents, **summary}, indent=1), encoding="utf-8")
    possible = {*(folder / f"{name}.csv" for name in TABLES), *(folder / f"{name}.zarr" for name in STORES)}
    for path in possible - set(files):
        store.remove(path)
    return files
