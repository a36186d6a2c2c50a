"""peaks.zarr: the leading tracks of a search in patches, each as the parabola on which it ends."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from cwtrack import store
from cwtrack.method import Method
from cwtrack.results.cleaning import listed
from cwtrack.tracking.peaks import MOST_TRACED, Peaks

#: Above this statistic, a track's shadows reach over tens of fdots.
_DAZZLING = 1000.0
_CHUNK = 1_000_000
_COLUMNS = {
    "statistic": (np.float32, ""),
    "frequency": (np.float64, "Hz"),
    "fdot": (np.float32, "Hz/s"),
    "fddot": (np.float32, "Hz/s^2"),
}


def write_peaks(path: Path, method: Method, parts: Callable[[], Iterable[Peaks]], **attrs: Any) -> None:
    """Write the peaks a chunk at a time, since a wide band may have more than the memory holds."""
    grid, templates, count = method.grid, method.templates, sum(map(len, parts()))
    size = min(max(count, 1), _CHUNK)
    with store.create(path, reference_time=float(grid.midpoints.mean()), **attrs) as writer:
        for name, (kind, units) in _COLUMNS.items():
            writer.declare(name, ["peak"], [count], [size], kind, units)

        def write(index: int, peaks: Peaks) -> None:
            spin = (
                peaks.bin * grid.spacing,
                peaks.row * templates.row_fdot,
                peaks.member * templates.member_fddot,
            )
            for (name, (kind, _)), values in zip(_COLUMNS.items(), (peaks.statistic, *spin), strict=True):
                with writer.chunk(name, [index]) as file:
                    file.write(values.astype(kind).data)

        waiting, index = Peaks.joined([]), 0
        for part in parts():
            waiting = Peaks.joined([waiting, part])
            while len(waiting) >= size:
                write(index, waiting[:size])
                waiting, index = waiting[size:], index + 1
        if len(waiting):
            write(index, waiting)


def peak_warnings(
    method: Method, parts: Iterable[Peaks], traced: np.ndarray, thresholds: np.ndarray
) -> list[str]:
    """Say where peaks above the threshold may be missing from the candidates.

    `parts` are the sub-bands' peaks, of which the first `traced` have whole tracks.
    """
    capped, dazzled = [], []
    for low, peaks, count, threshold in zip(method.grid.edges[:-1], parts, traced, thresholds, strict=True):
        capped += [low] * bool((peaks.statistic[count:] > threshold).any())
        dazzled += [low] * bool((peaks.statistic[:1] > _DAZZLING).any())
    cap = (
        f"over {MOST_TRACED:,} peaks pass the threshold in each of the sub-bands from {listed(capped)} Hz. Only "
        "that many can be candidates; the others are in peaks.zarr. Look for lines there, and list them under "
        "data.lines."
    )
    glare = (
        f"a track has a statistic over {_DAZZLING:,.0f} in the sub-bands from {listed(dazzled)} Hz. A far weaker "
        "signal that crosses it can be taken for its shadow, and is then no candidate."
    )
    return [cap] * bool(capped) + [glare] * bool(dazzled)
