"""Every veto's verdict on every candidate, computed in batches."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from cwtrack.config import Data
from cwtrack.config.vetoes import VetoCriteria
from cwtrack.data.blocks import DOPPLER, block_width
from cwtrack.follow_up.followed import Coherent
from cwtrack.follow_up.timeline import timeline_of
from cwtrack.fstat.emission import View
from cwtrack.fstat.observation import Observation
from cwtrack.significance.batches import VETO_BATCH, Batched, Batches, Task, batch_path, packed, unpacked
from cwtrack.tracking.tracks import Tracks
from cwtrack.vetoes.doppler_off import doppler_off
from cwtrack.vetoes.few_sfts import TRANSIENT, few_sfts, outliers_of
from cwtrack.vetoes.harmonics import deciding
from cwtrack.vetoes.known_lines import Lines, beyond_noise, known_lines, lines_met, on_lines, read_lists
from cwtrack.vetoes.leakage import Leakage, leaked_statistic
from cwtrack.vetoes.loudness import all_amplitudes
from cwtrack.vetoes.off_target import off_target, other_views
from cwtrack.vetoes.parts import MAY_GLITCH, single_detector, single_detector_twice, split_run
from cwtrack.vetoes.strip import WIDTH, Strip, read_strips
from cwtrack.vetoes.verdict import Row, Verdict, abstain

#: The vetoes in the order in which they are applied, and the numbers that each gives.
NUMBERS = {
    "known-lines": ("time", "all", "rest"),
    "single-detector": ("all", "loudest", "apart"),
    "split-run": ("all", "loudest", "apart"),
    "doppler-off": ("found", "expected", "kept", "leaked"),
    "off-target": ("on", "off", "kept"),
    "few-sfts": ("all", "rest", "count"),
}
#: Bytes of strips that are held at once. A batch of half a year's fits, so that the data are read once for it.
_MEMORY = 140e6


def _columns(veto: str) -> list[str]:
    prefix = veto.replace("-", "_")
    return [prefix, *(f"{prefix}_{number}" for number in NUMBERS[veto]), f"{prefix}_note"]


def strips_of(observation: Observation, tracks: Tracks) -> Iterator[tuple[Strip, ...]]:
    """Yield the strips of some tracks, one for each harmonic, cutting as many at a time as fit in memory."""
    harmonics = observation.harmonics
    together = max(1, int(_MEMORY / (8 * (WIDTH + 12) * len(observation.inventory.start) * len(harmonics))))
    for first in range(0, len(tracks), together):
        yield from zip(
            *(read_strips(each, tracks[first : first + together]) for each in harmonics), strict=True
        )


@dataclass(frozen=True)
class Judge:
    """A search's vetoes, with the lines that they know of."""

    observation: Observation
    known: dict[str, Lines]
    unidentified: dict[str, Lines]
    removed: bool
    """Whether the known lines were taken out of the data."""

    @classmethod
    def of(cls, observation: Observation, data: Data) -> "Judge":
        """Return the vetoes of a search, with the data's line lists."""
        return cls(observation, *read_lists(data, observation.inventory.detectors), data.remove_lines)

    def near(self, first: int, stop: int) -> "Judge":
        """Return the same with only the lines that tracks in the bins [first, stop) can meet."""
        method, grid = self.observation.method, self.observation.method.grid
        reach = block_width(grid.t_sft) + (grid.sweep + method.search.veto_criteria.line_padding) / grid.t_sft
        spacings = np.array([each.grid.spacing for each in method.harmonics])
        low, high = first * spacings * (1 - DOPPLER) - reach, stop * spacings * (1 + DOPPLER) + reach
        known, unidentified = (
            {name: lines.within(low, high) for name, lines in each.items()}
            for each in (self.known, self.unidentified)
        )
        return replace(self, known=known, unidentified=unidentified)

    @property
    def key(self) -> object:
        """All that its verdicts depend on, besides the data."""
        search = self.observation.method.search
        bands = {
            name: (lines.f_min.tolist(), lines.f_max.tolist(), lines.times)
            for name, lines in self.known.items()
        }
        return search.vetoes, search.veto_criteria, search.stars, bands, self.removed

    @cached_property
    def _views(self) -> list[View]:
        return other_views(self.observation) if "off-target" in self.observation.method.search.vetoes else []

    def _twice(self, coherent: Coherent, strip: Strip, criteria: VetoCriteria) -> Verdict:
        chain = coherent.chain
        timeline = timeline_of(self.observation).hinged(chain.breaks)
        connected = strip.connected(
            timeline, chain.coordinates(timeline.grid.duration), coherent.coherence_time
        )
        return single_detector_twice(strip, criteria, connected)

    def __call__(self, strips: Sequence[Strip], height: float, coherent: Coherent | None = None) -> Row:
        """Return every veto's verdict on a track whose statistic is `height` above the threshold."""
        method = self.observation.method
        alone = beyond_noise(method, method.grid.subband_at(strips[0].frequency[-1]))
        if len(strips) == 1:
            faint = bool(coherent and coherent.alone)
            return self._row(self.observation, strips[0], height, coherent, faint, alone)
        rows = [
            self._row(harmonic, strip, height, coherent, True, alone)
            for harmonic, strip in zip(self.observation.harmonics, strips, strict=True)
        ]
        loudness = [all_amplitudes(strip).fit().loudness for strip in strips]
        return deciding(rows, loudness, alone)

    def _row(
        self,
        observation: Observation,
        strip: Strip,
        height: float,
        coherent: Coherent | None,
        faint: bool,
        alone: float,
    ) -> Row:
        """Judge one harmonic, in which a candidate may be `faint` in single segments. `alone` is `beyond_noise`."""
        method = observation.method
        views = [view.halved for view in self._views] if method.is_lower else self._views
        wanted, criteria = method.search.vetoes, method.search.veto_criteria
        leaked = leaked_statistic(strip, observation) if "doppler-off" in wanted else 0.0
        # A score is no loudness, and a candidate of the follow-up does not rest on its height.
        outliers = outliers_of(
            strip, criteria, math.inf if coherent or method.statistic.standardised else height, alone
        )
        vetoes: dict[str, Callable[..., Verdict]] = {
            "known-lines": partial(known_lines, lists=self.known, alone=alone, removed=self.removed),
            "single-detector": partial(self._twice, coherent) if coherent else single_detector,
            "split-run": split_run,
            "doppler-off": partial(
                doppler_off, leakage=Leakage(leaked, height), may_glitch=method.search.stars.are_restless
            ),
            "off-target": partial(off_target, views=views, faint=faint),
            "few-sfts": partial(few_sfts, outliers=outliers),
        }
        if outliers.may_be_transient and "few-sfts" in wanted:
            vetoes["split-run"] = lambda *_: abstain(TRANSIENT)
        if method.search.stars.are_restless:
            vetoes["split-run"] = lambda *_: abstain(MAY_GLITCH)
        flags = [lines_met(strip, self.unidentified, criteria.line_padding)]
        row: Row = {"removed_share": 1 - strip.weights.sum() / (strip.uncleaned.sum() or math.inf)}
        if outliers.sfts.any() and not outliers.are_the_evidence:
            # A glitch that the track merely meets must not turn the vetoes against it.
            strip = replace(strip, weights=strip.weights * ~outliers.sfts)
        failed = []
        for name in filter(wanted.__contains__, vetoes):
            has_data = (strip.uncleaned if name == "known-lines" else strip.weights).any()
            said = vetoes[name](strip, criteria) if has_data else abstain("no data on the track")
            numbers = said.numbers or [math.nan] * len(NUMBERS[name])
            row.update(zip(_columns(name), [said.outcome, *numbers, said.note], strict=True))
            flags.append(said.flag)
            if said.outcome == "veto":
                failed.append(name)
            elif name == "known-lines" and said.note and said.outcome == "pass":
                # A line that the track merely crosses must not turn the other vetoes against it.
                covered = on_lines(strip, self.known, criteria.line_padding)
                strip = replace(strip, weights=strip.weights * ~covered)
        return row | {"vetoed_by": ";".join(failed), "flagged_by": "; ".join(filter(None, flags))}


def _batch(judge: Judge, tracks: Tracks, heights: np.ndarray, coherent: list[Coherent | None]) -> np.ndarray:
    return packed(list(map(judge, strips_of(judge.observation, tracks), heights, coherent)))


def plan_vetoes(
    observation: Observation,
    data: Data,
    candidates: Tracks,
    folder: Path,
    thresholds: np.ndarray | None = None,
    coherent: Sequence[Coherent | None] | None = None,
) -> Batched[pd.DataFrame]:
    """Plan a row for each candidate, with its identity and every veto's verdict and numbers.

    The `folder` of the batches must be these candidates' own. `thresholds` are the sub-bands'; without them, leakage
    is compared with a candidate's whole statistic. `coherent` has the candidates' templates, after a follow-up.
    """
    heights = candidates.statistic - (0.0 if thresholds is None else thresholds[candidates.subband])
    judge = Judge.of(observation, data)
    order = np.argsort(candidates.bins[:, -1], kind="stable")  # Neighbours are cut from the same blocks.
    tasks = []
    for number, first in enumerate(range(0, len(order), VETO_BATCH)):
        chosen = order[first : first + VETO_BATCH]
        tracks = candidates[chosen]
        templates = [coherent[n] if coherent else None for n in chosen]
        compute = partial(
            _batch, judge.near(tracks.bins.min(), tracks.bins.max()), tracks, heights[chosen], templates
        )
        tasks.append(Task.single(batch_path(folder, "", number), compute))

    def reduce(batches: Batches) -> pd.DataFrame:
        rows = [row for task in tasks for file in task.variants for row in unpacked(batches[file])]
        table = pd.DataFrame([rows[n] for n in np.argsort(order)], columns=_table_columns(observation))
        return table.assign(candidate_id=candidates.identity)

    return Batched(tasks, reduce)


def _table_columns(observation: Observation) -> list[str]:
    wanted = [
        column for veto in NUMBERS if veto in observation.method.search.vetoes for column in _columns(veto)
    ]
    columns = ["vetoed_by", "flagged_by", *wanted, "removed_share"]
    if len(observation.method.harmonics) > 1:
        columns.append("harmonic")
    return columns
