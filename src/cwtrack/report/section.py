"""One search's part of the report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from cwtrack.data.inventory import Inventory
from cwtrack.inputs.line_lists import KnownLine
from cwtrack.method import Method, as_whole
from cwtrack.report import candidates, words
from cwtrack.report.canvas import Album, Picture, Plot, panels
from cwtrack.report.data_figure import Coverage, coverage, data_figure
from cwtrack.report.follow_up_figure import ephemeris, follow_up_figure
from cwtrack.report.quality_figure import quality_figure
from cwtrack.report.sensitivity_figures import error_figure, limit_figure, roc_figure
from cwtrack.report.significance_figures import commonest_null, null_figure, statistic_figure
from cwtrack.report.sketch import BEST, Noise, Sketch, TrackMap
from cwtrack.report.track_figure import track_figure
from cwtrack.results.reader import SearchResult
from cwtrack.store import Store

#: The figures that only some searches have.
_OPTIONAL = (
    "quality",
    "statistic",
    "null",
    "roc",
    "track_errors",
    "upper_limits",
    "candidate_[0-9]*",
    "follow_up_[0-9]*",
)


@dataclass
class Section:
    """All that the page says of one search."""

    sketches: Mapping[Method, Sketch]
    """Of each part, from the lowest up."""
    result: SearchResult
    inventory: Inventory
    lines: list[tuple[str, KnownLine]]
    """The known lines in the band, each with its detector."""
    pictures: dict[str, Picture] = field(default_factory=dict)
    rows: list[candidates.Row] = field(default_factory=list)
    leading: list[tuple[candidates.Row, Picture]] = field(default_factory=list)
    followed: dict[int, tuple[dict[str, str], Picture | None]] = field(default_factory=dict)
    """The ephemeris and the follow-up's figure of each of those, by its number."""

    @cached_property
    def method(self) -> Method:
        """The whole search."""
        return as_whole(list(self.sketches))

    @cached_property
    def left_out(self) -> np.ndarray:
        """Whether each SFT is left out of some of the band."""
        return np.any([sketch.left_out for sketch in self.sketches.values()], axis=0)

    @property
    def coverage(self) -> list[Coverage]:
        """Each detector's share of the data."""
        return coverage(self.inventory, self.left_out)

    def map_of(self, row: pd.Series, key: int) -> tuple[Method, TrackMap] | None:
        """Return the part that owns a table's row, and that part's map with a key, if it has one."""
        middle = (row["f_min"] + row["f_max"]) / 2
        part = next(part for part in self.sketches if middle < part.grid.own_band[1])
        return (part, maps[key]) if key in (maps := self.sketches[part].maps) else None

    @property
    def disturbed(self) -> pd.DataFrame:
        """The rows of the disturbed sub-bands, each with the `disturbances` (Hz) that its candidates lie on."""
        subbands, candidates = self.result.subbands, self.result.candidates
        if candidates is None:
            return subbands[:0]
        rows = subbands[subbands["disturbed"]]
        places = [
            candidates["disturbance"][candidates["f_min"] == low].dropna().tolist() for low in rows["f_min"]
        ]
        return rows.assign(disturbances=places)


def _add_tracks(section: Section, pictured: int, album: Album) -> None:
    name, subbands, table = section.method.name, section.result.subbands, section.result.candidates
    best = None
    if subbands.statistic.notna().any():
        best = section.map_of(subbands.loc[subbands.statistic.idxmax()], BEST)
    if best:
        plot = track_figure(*best, f"{name}: the best track")
    else:
        plot = Plot(panels(0.9)[0], "No track fits inside the band.")
        plot.figure.clear()
        plot.figure.text(0.5, 0.5, f"{name}: no track fits inside the band.", ha="center", va="center")
    picture = section.pictures["best_track"] = album.add("best_track", plot, keep_png=True)
    for row in section.rows[:pictured]:
        assert table is not None
        record = table.loc[row.number]
        if not (mapped := section.map_of(record, record["candidate_id"])):
            break  # Repeats of other parts' candidates took its part's figures.
        if best and np.array_equal(mapped[1].track.frequency, best[1].track.frequency):
            section.leading.append((row, picture))
            section.pictures.pop("best_track", None)
        else:
            plot = track_figure(*mapped, f"{name}: candidate {row.number}")
            section.leading.append((row, album.add(f"candidate_{row.number}", plot)))


def _add_follow_ups(section: Section, album: Album) -> None:
    table = section.result.candidates
    glitches = section.result.glitches
    for row, _ in section.leading if table is not None and section.method.search.follow_up else ():
        assert table is not None and glitches is not None
        plot = follow_up_figure(Store(album.folder / "follow_up.zarr"), row.number)
        picture = album.add(f"follow_up_{row.number}", plot) if plot else None
        section.followed[row.number] = ephemeris(table.loc[row.number], glitches), picture


def _plots(section: Section, album: Album) -> dict[str, Plot]:
    method, result = section.method, section.result
    by_part = [sketch.noise for sketch in section.sketches.values()]
    noise = Noise(*map(np.concatenate, zip(*by_part, strict=True)))
    plots = {"data": data_figure(section.inventory, section.left_out, noise)}
    thresholds, roc, injections, limits = (
        result.thresholds,
        result.roc,
        result.injections,
        result.upper_limits,
    )
    if result.cleaning is not None and (len(result.cleaning) or len(section.disturbed)):
        plots["quality"] = quality_figure(
            section.inventory, method.grid.band, result.cleaning, section.disturbed
        )
    tracks = result.subbands.statistic.count()
    if tracks > 1 or (tracks and (section.lines or thresholds is not None)):
        plots["statistic"] = statistic_figure(method, result, [line for _, line in section.lines])
    if thresholds is not None and len(shared := commonest_null(thresholds)):
        stored = Store(album.folder / "null.zarr")
        samples = stored["statistic"][shared["null"].iloc[0]]
        law = stored["tail_law"][shared["null"].iloc[0]] if "tail_law" in stored else None
        plots["null"] = null_figure(method, result, shared, samples, law)
    if thresholds is not None and roc is not None:
        plots["roc"] = roc_figure(roc, thresholds.false_alarm.iloc[0])
    if injections is not None and len(
        found := injections[injections.detected].dropna(subset="frequency_error")
    ):
        plots["track_errors"] = error_figure(method, found)
    if limits is not None and limits.h0.notna().any():
        plots["upper_limits"] = limit_figure(limits)
    return plots


def fill(section: Section, rows: int, pictured: int, album: Album) -> None:
    """Draw a search's figures into `album`. List up to `rows` of its candidates, and picture so many of those."""
    if (table := section.result.candidates) is not None:
        section.rows = candidates.listed(table, section.method.grid.spacing, max(rows, pictured))
    _add_tracks(section, pictured, album)
    _add_follow_ups(section, album)
    for name, plot in _plots(section, album).items():
        section.pictures[name] = album.add(name, plot)
    album.remove_others(_OPTIONAL)


def missing_limits(result: SearchResult) -> str:
    """Say how many sub-bands have no upper limit, and why."""
    limits = result.upper_limits
    if limits is None or limits.h0.notna().all():
        return ""
    reasons = limits.method[limits.h0.isna()].value_counts()
    why = ", ".join(f"{reason} ({count:,})" for reason, count in reasons.items())
    return f"No limit is given in {reasons.sum():,} of {words.counted(len(limits), 'sub-band')}: {why}."
