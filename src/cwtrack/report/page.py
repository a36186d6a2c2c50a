"""report.html: one file that needs no other, and no network."""

import json
import platform
from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2

from cwtrack import store
from cwtrack.config import Config, Data
from cwtrack.data.inventory import Inventory
from cwtrack.data.ledger import LOSSES
from cwtrack.inputs.line_lists import KnownLine, read_lines
from cwtrack.method import Method, as_whole, by_search
from cwtrack.report import candidates, summary, words
from cwtrack.report.canvas import Album, Picture, styled
from cwtrack.report.limits_figure import limits_figure
from cwtrack.report.section import Section, fill, missing_limits
from cwtrack.report.sketch import Sketch
from cwtrack.results.reader import SearchResult

#: The most candidates that the page lists, over all its searches.
_ROWS = 10_000
#: About the most that get figures of their own.
_PICTURED = 15
#: Longer lists in the config, such as its SFT files, are cut to this length.
_ITEMS = 50


def _known_lines(data: Data, detectors: set[str]) -> list[tuple[str, KnownLine]]:
    lines = [
        ("all" if detector == "*" else detector, line)
        for lists in (data.lines, data.unidentified_lines)
        for detector, files in lists.items()
        if detector in {"*", *detectors}
        for file in files
        for line in read_lines(file, data.lines_run)
    ]
    return sorted(lines, key=lambda each: each[1].f_min)


def _abridged(value: object) -> object:
    """Return part of a config without its empty keys, and with long lists cut short."""
    if isinstance(value, dict):
        return {key: _abridged(each) for key, each in value.items() if each not in (None, [], {})}
    if isinstance(value, list):
        rest = [f"and {len(value) - _ITEMS:,} more, listed in search.json"] * (len(value) > _ITEMS)
        return [*map(_abridged, value[:_ITEMS]), *rest]
    return value


def _sections(
    folder: Path, data: Data, inventory: Inventory, sketches: Mapping[Method, Sketch]
) -> list[Section]:
    """Return each search's section, still without its figures."""
    lines = _known_lines(data, set(inventory.detector.tolist()))
    sections = []
    for name, parts in by_search(sketches).items():
        low, high = as_whole(parts).grid.band
        inside = [(detector, line) for detector, line in lines if line.f_max >= low and line.f_min <= high]
        own = {part: sketches[part] for part in parts}
        sections.append(Section(own, SearchResult(folder / name), inventory, inside))
    return sections


def _draw(folder: Path, sections: Sequence[Section]) -> tuple[Picture | None, list[Path]]:
    """Draw the sections' figures and that of all their limits. Return the last, and the files."""
    counts = [section.result.summary["tables"].get("candidates", 0) for section in sections]
    pictured = min(max(_PICTURED // len(sections), 1), candidates.PICTURED)
    files = []
    for section, count in zip(sections, counts, strict=True):
        album = Album(folder, section.method.name)
        fill(section, max(100, count * _ROWS // max(sum(counts), 1)), pictured, album)
        files += album.files
    tables = {section.method.name: section.result.upper_limits for section in sections}
    limits = {name: table for name, table in tables.items() if table is not None and table.h0.notna().any()}
    album = Album(folder, ".")
    picture = album.add("limits", limits_figure(limits)) if limits else None
    album.remove_others(["limits"])
    return picture, files + album.files


def write_report(
    folder: Path, config: Config, inventory: Inventory, sketches: Mapping[Method, Sketch]
) -> list[Path]:
    """Write the report, its figures and its tables, for searches that are published in `folder`; return the files."""
    sections = _sections(folder, config.data, inventory, sketches)
    with styled():
        limits, figures = _draw(folder, sections)
    results = [section.result for section in sections]
    searches = summary.searches_table(results)
    survivors = summary.survivors_table(results)
    files = [
        folder / "report.html",
        *figures,
        *summary.write_summary(folder / "summary", searches, summary.SEARCHES),
        *summary.write_summary(folder / "survivors", survivors, summary.SURVIVORS),
    ]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("cwtrack.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("report.html").render(
        sections=sections,
        limits=limits,
        searches=searches,
        survivors=survivors,
        summary=summary,
        inventory=inventory,
        simulate=config.data.simulate,
        config=json.dumps(_abridged(config.model_dump(mode="json")), indent=2, ensure_ascii=False),
        versions=store.provenance() | {"Python": platform.python_version()},
        words=words,
        losses=LOSSES,
        candidates=candidates,
        missing_limits=missing_limits,
    )
    with store.replacing(files[0]) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
    return files
