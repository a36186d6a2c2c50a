"""peaks.zarr: the leading tracks of a search in patches, each as the parabola on which it ends."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from cwtrack import store
from cwtrack.method import Method, cover_of
from cwtrack.phrases import listed
from cwtrack.tracking.peaks import MOST_TRACED, Peaks, write_peak_rows
from cwtrack.tracking.stores import TrackStores

#: Above this statistic, a track's shadows reach over tens of fdots.
_DAZZLING = 1000.0


def peak_arrays(
    by_subband: Sequence[Peaks], turned_away: Sequence[float]
) -> tuple[dict[str, store.Variable], dict[str, list[int]]]:
    """Return the arrays and the attributes with which a `track` job stores its sub-bands' `Leading` peaks."""
    arrays = Peaks.joined(by_subband).variables()
    arrays["turned_away"] = ["subband"], np.array(turned_away), ""
    return arrays, {"peaks": [len(peaks) for peaks in by_subband]}


def _stored_peaks(stores: TrackStores) -> Iterator[Peaks]:
    """Yield each sub-band's leading peaks."""
    load = lru_cache(maxsize=1)(Peaks.load)
    for stored, place in stores.places():
        counts = stored.attrs["peaks"]
        first = sum(counts[:place])
        yield load(stored)[first : first + counts[place]]


def write_peaks(path: Path, method: Method, stores: TrackStores, attrs: Mapping[str, Any]) -> None:
    """Write peaks.zarr."""
    count = sum(stored.attrs["peaks"][place] for stored, place in stores.places())
    by_subband = (
        np.column_stack([peaks.statistic, peaks.parabolas(cover_of(method, subband).templates)])
        for subband, peaks in enumerate(_stored_peaks(stores))
    )
    write_peak_rows(path, count, by_subband, float(method.grid.midpoints.mean()), attrs)


def peak_warnings(method: Method, stores: TrackStores, thresholds: np.ndarray) -> list[str]:
    """Say where peaks above the threshold may be missing from the candidates."""
    # A sub-band's first peaks are those that have whole tracks.
    tracked_subbands = np.concatenate([tracks.subband for tracks in stores.tracks()])
    traced = np.bincount(tracked_subbands, minlength=len(method.subbands))
    capped, dazzled = [], []
    for subband, peaks in enumerate(_stored_peaks(stores)):
        if (peaks.statistic[traced[subband] :] > thresholds[subband]).any():
            capped.append(method.grid.edges[subband])
        if (peaks.statistic[:1] > _DAZZLING).any():
            dazzled.append(method.grid.edges[subband])
    warnings = []
    if capped:
        warnings.append(
            f"over {MOST_TRACED:,} peaks pass the threshold in each of the sub-bands from {listed(capped)} Hz. Only "
            "that many can be candidates; the others are in peaks.zarr. Look for lines there, and list them under "
            "data.lines."
        )
    turned_away = np.array([stored["turned_away"][place] for stored, place in stores.places()])
    if crowded := np.array(method.grid.edges[:-1])[turned_away > thresholds].tolist():
        warnings.append(
            f"in the sub-bands from {listed(crowded)} Hz, a disturbance lifts more tracks over the threshold than it "
            "has places for. A weaker signal that lies on it may be no candidate."
        )
    if dazzled:
        warnings.append(
            f"a track has a statistic over {_DAZZLING:,.0f} in the sub-bands from {listed(dazzled)} Hz. A far weaker "
            "signal that crosses it can be taken for its shadow, and is then no candidate."
        )
    return warnings
