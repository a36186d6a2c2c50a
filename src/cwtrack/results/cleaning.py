"""What was taken out of a search's data, and what had to stay, as a table, as counts and as warnings."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cwtrack.cleaning.recipe import LOUD, PASSES
from cwtrack.cleaning.removals import Removal
from cwtrack.cleaning.whitened import StoredBlock
from cwtrack.data.blocks import DOPPLER, block_width
from cwtrack.data.windows import phase_correlation, window_name
from cwtrack.fstat.observation import Observation
from cwtrack.phrases import listed

COLUMNS = ("detector", "f_min", "f_max", "start", "end", "kind", "reason", "power", "width", "comment")
_MISSING = ("zeros", "filtered")
#: The `kind` and the `reason` of each of the cleaning's findings about whole SFTs.
_SFT_FINDINGS = {
    "unusable": ("sfts", "zero or not finite"),
    "quiet": ("sfts", "too quiet"),
    "odd": ("sfts", "not noise-like"),
    "loud": ("loud sfts", "weighted down"),
}
#: A correlation of neighbouring bins this far from the window's would change a limit by about 3%.
_WRONG_WINDOW = 0.08


def _blocks(observation: Observation) -> Iterator[StoredBlock]:
    method = observation.method
    return map(observation.whitened.block, method.data_blocks(*method.grid.bins))


def _features(removals: Sequence[Removal]) -> Iterator[list[Removal]]:
    """Yield the removals that make up one line or notch: those that touch, in one detector at the same times."""
    by_time = defaultdict(list)
    for each in sorted(removals, key=lambda each: each.low):
        by_time[each.detector, each.start, each.end, each.reason in _MISSING].append(each)
    for own in by_time.values():
        tops = np.maximum.accumulate([each.high for each in own])
        cuts = np.flatnonzero(np.array([each.low for each in own[1:]]) > tops[:-1] + 2) + 1
        yield from ([own[n] for n in part] for part in np.split(np.arange(len(own)), cuts))


def _row(feature: list[Removal], t_sft: float, kind: str) -> tuple[Any, ...]:
    first, reasons = feature[0], dict.fromkeys(each.reason for each in feature if each.reason != "residue")
    notched = {k for each in feature if not each.is_tone for k in range(int(each.low), int(each.high) + 1)}
    width = len(notched) + sum(each.is_tone and round(each.low) not in notched for each in feature)
    return (
        first.detector,
        (first.low - 0.5) / t_sft,
        (max(each.high for each in feature) + 0.5) / t_sft,
        first.start,
        first.end + t_sft,
        "notch" if first.reason in _MISSING else kind,
        ";".join(reasons) or "residue",
        sum(each.power for each in feature) or math.nan,
        0.0 if kind == "kept line" else width / t_sft,
        "; ".join(dict.fromkeys(each.comment for each in feature if each.comment)),
    )


def cleaning_table(observation: Observation) -> pd.DataFrame:
    """Return the rows of cleaning.csv: all that was found within a Doppler shift of the band."""
    grid = observation.method.grid
    inventory, (low, high) = observation.inventory, grid.own_band
    t_sft, width = inventory.t_sft, block_width(inventory.t_sft)
    starts = {name: start for name, _, start in inventory.by_detector(0, len(inventory.start))}
    rows = []
    sft_spans = defaultdict[tuple[str, int, int, str], list[list[float]]](list)
    for block in _blocks(observation):
        bottom, top = block.index * width, (block.index + 1) * width
        # Blocks overlap, so each lists only what reaches its own frequencies, or its side of the band.
        least = bottom if bottom > low else low * (1 - DOPPLER)
        most = top if top < high else high * (1 + DOPPLER)
        kinds = {"line": block.removals, "burst": block.bursts, "kept line": block.kept_lines}
        found = (_row(each, t_sft, kind) for kind, removals in kinds.items() for each in _features(removals))
        rows += [row for row in found if row[2] >= least and row[1] < most]
        for name in _SFT_FINDINGS:
            for detector, first, stop in block.findings[name]:
                spans = sft_spans[detector, first, stop, name]
                spans.append([spans.pop()[0] if spans and spans[-1][1] == bottom else bottom, top])
    for (detector, first, stop, name), spans in sft_spans.items():
        times = starts[detector][first], starts[detector][stop - 1] + t_sft
        for bottom, top in np.clip(spans, low, high).tolist():
            if grid.owned and bottom == top:  # These blocks are another part's.
                continue
            lost = 0.0 if name == "loud" else top - bottom
            rows.append((detector, bottom, top, *times, *_SFT_FINDINGS[name], math.nan, lost, ""))
    table = pd.DataFrame(rows, columns=COLUMNS).drop_duplicates(list(COLUMNS[:6]))
    return table.sort_values(["f_min", "detector", "start"], ignore_index=True)


def cleaning_counts(observation: Observation) -> dict[str, Any]:
    """Return the counts that search.json holds."""
    inventory, whitened = observation.inventory, observation.whitened
    rows = {name: own for name, own, _ in inventory.by_detector(0, len(inventory.start))}
    return {
        "sfts_left_out": int(whitened.left_out.sum()),
        "sfts_too_quiet": int(whitened.flagged("quiet").sum()),
        "sfts_not_noise_like": int(whitened.flagged("odd").sum()),
        "sfts_loud": int(whitened.flagged("loud").sum()),
        "gated_seconds": {name: float(whitened.gated[own].sum()) for name, own in rows.items()},
        "padding_seconds": {name: float(np.sum(inventory.index.get(f"padding_{name}", 0))) for name in rows},
        "windows": {name: [*map(window_name, np.unique(inventory.taper[own]))] for name, own in rows.items()},
    }


def _window_warnings(observation: Observation) -> Iterator[str]:
    """Compare the correlation of neighbouring bins with that of the window which the SFTs are said to have."""
    sums = defaultdict[str, np.ndarray](lambda: np.zeros(2))
    for block in _blocks(observation):
        for label, own in block.findings["correlations"].items():
            sums[label] += own
    for label, (total, count) in sums.items():
        detector, taper = label.split()
        expected, found = phase_correlation(float(taper)), total / max(count, 1)
        # The leakage of a loud line or signal makes the correlation positive, whatever the window.
        if count and abs(min(found, 0) - expected) > _WRONG_WINDOW + 4 / math.sqrt(count):
            tapers = np.linspace(0, 1, 21)
            likely = min(tapers, key=lambda each: abs(phase_correlation(each) - found))
            yield (
                f"the SFTs of {detector} are taken to have a {window_name(float(taper))} window, but their noise "
                f"looks like that of a {window_name(likely)} one. Thresholds and limits are wrong until "
                "data.window, and for tukey data.window_parameter, name the true one."
            )


def cleaning_warnings(observation: Observation, table: pd.DataFrame, counts: dict[str, Any]) -> list[str]:
    """Say what was dropped from the data, and where the cleaning fell short."""
    inventory, warnings = observation.inventory, []
    for count, what in (
        (observation.whitened.flagged("unusable").sum(), "are all zero or hold NaNs, and are left out"),
        (counts["sfts_too_quiet"], "are far too quiet to be noise, and are left out"),
        (counts["sfts_not_noise_like"], "are not like noise in some of the band, and are left out there"),
        (counts["sfts_loud"], f"have over {LOUD:g} times the usual noise power, and are weighted down"),
    ):
        if count:
            warnings.append(f"{count} of {len(inventory.start)} SFTs {what}.")
    for key, what in (
        ("padding_seconds", "is constant, and is taken as missing"),
        ("gated_seconds", "is gated"),
    ):
        if seconds := [f"{time:,.1f} s of {name}" for name, time in counts[key].items() if time]:
            warnings.append(f"{' and '.join(seconds)} strain {what}.")
    if unread := [
        name for name in inventory.detectors if np.sum(inventory.index.get(f"unscanned_{name}", 0))
    ]:
        warnings.append(
            f"only the first hours of {' and '.join(unread)} were read for padding that their flags call good. "
            "Later SFTs with padding are left out, and counted as holding NaNs."
        )
    if len(notches := table[table["kind"] == "notch"]):
        warnings.append(
            f"bins between {notches['f_min'].min():.7g} and {notches['f_max'].max():.7g} Hz are zero or filtered "
            f"away, and are taken as missing; cleaning.csv lists the {len(notches)} notches."
        )
    if lines := int((table["kind"] == "line").sum()):
        warnings.append(
            f"{lines:,} line{'s are' if lines > 1 else ' is'} taken out of the data; see cleaning.csv."
        )
    if bursts := int((table["kind"] == "burst").sum()):
        warnings.append(
            f"{bursts:,} brief burst{'s are' if bursts > 1 else ' is'} replaced by noise; see cleaning.csv."
        )
    if len(kept := table[table["kind"] == "kept line"]):
        middles = np.unique(((kept["f_min"] + kept["f_max"]) / 2).round(3)).tolist()
        warnings.append(
            f"lines stay in the data at {listed(middles)} Hz, for want of proof that they are no signal; "
            "see cleaning.csv. List them under data.lines to have them taken out."
        )
    width = block_width(inventory.t_sft)
    if unsettled := [block.index * width for block in _blocks(observation) if not block.findings["settled"]]:
        warnings.append(
            f"the search for lines reached its limit of {PASSES} passes in {len(unsettled)} blocks of {width:g} Hz, "
            f"from {listed(unsettled)} Hz, so lines may be left there. List them under data.lines."
        )
    return [*warnings, *_window_warnings(observation)]
