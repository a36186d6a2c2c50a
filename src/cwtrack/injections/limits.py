"""Upper limits: which sub-bands get injections, and each sub-band's row."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwtrack.algorithms import version_of
from cwtrack.config import Roc, UpperLimits
from cwtrack.formulas import age_limit, ellipticity, r_mode_amplitude
from cwtrack.formulas.harmonics import UPRIGHT
from cwtrack.fstat.observation import Observation
from cwtrack.injections.draws import fdots_drawn
from cwtrack.injections.least_strain import needs_batch
from cwtrack.injections.population import Limit, Population, plan_populations
from cwtrack.injections.searched import Site
from cwtrack.method import Method
from cwtrack.seeds import fingerprint
from cwtrack.significance.batches import Batched, Batches, Mapper, Task, batch_path, limit_batch

_STRAINS = ("h0", "h0_error", "h0_circular", "h0_circular_error")


def _kind(method: Method, subband: int, population: Population) -> object:
    """Return what sub-bands must share for a signal's statistic to mean the same in them.

    The best path's sum moves with the degrees of freedom, and the score with the window as well.
    """
    if method.statistic.all_paths:
        return None
    shape = method.statistic.standardised and method.subband_shape(subband)
    return round(10 * math.sqrt(population.freedom)), shape


def _samples(subbands: list[int], count: int) -> list[int]:
    """Return sub-bands spread evenly from the first to the last; the middle one if only one is wanted."""
    places = np.linspace(0, len(subbands) - 1, count) if count > 1 else np.array([len(subbands) // 2])
    return [subbands[n] for n in np.unique(np.rint(places).astype(int))]


def _moved(threshold: float, measured: Sequence[tuple[float, np.ndarray]]) -> np.ndarray:
    """Return the outcomes of injections that were made for other thresholds, with their needs moved to this one.

    With r = (threshold - their own) / the median of d(statistic) / d(ln need), a need is multiplied by 1 + r.
    For r < 0 the factor is exp(r), which stays positive.
    """
    moved = []
    for own_threshold, outcomes in measured:
        slopes = outcomes["slope"][np.isfinite(outcomes["slope"])]
        rise = (threshold - own_threshold) / np.median(slopes) if len(slopes) else 0.0
        moved.append(outcomes.copy())
        moved[-1]["need"] *= 1 + rise if rise > 0 else math.exp(rise)
    return np.concatenate(moved)


def _row(task: tuple[Population, np.ndarray, UpperLimits, bool]) -> dict[str, Any]:
    """Return a sub-band's strains, and the reason if it has no limit."""
    population, outcomes, wanted, has_tracks = task
    confidence = wanted.confidence

    def limit(stars: Population, circular: bool) -> Limit:
        # For stars that outrun the tracker, the orientation matters far less than the pace.
        alike = (outcomes["edge_on"] != circular) | (outcomes["pace"] > 1)
        own = outcomes[alike] if alike.any() else outcomes
        return stars.limit(own["pace"], own["need"], confidence, circular, wanted.wobble)

    limits = [limit(population, circular) for circular in (False, True)]
    row: dict[str, Any] = dict(zip(_STRAINS, [*limits[0], *limits[1]], strict=True)) | {
        "h0_followed": limits[0].h0
    }
    if len((followed := population.followed()).pace) < len(population.pace):
        row["h0_followed"] = limit(followed, False).h0 if len(followed.pace) else np.nan
    if np.isnan(row["h0"]):
        if np.mean(~population.matrix.any(axis=(1, 2))) > (1 - confidence) / 2:
            row["method"] = "removed data"
        elif np.isfinite(row["h0_followed"]) or np.mean(population.pace > 1) > 1 - confidence:
            row["method"] = "spin-down too fast"
        else:
            row["method"] = "vetoed line" if has_tracks else "signals vetoed"
    return row


def _has_listed_lines(observation: Observation, subband: int) -> bool:
    grid = observation.method.grid
    low, high = (edge * grid.t_sft for edge in grid.edges[subband : subband + 2])
    blocks = map(observation.whitened.block, grid.blocks(*grid.subband_bins(subband)))
    return any(
        each.reason == "listed" and each.low < high and each.high > low for b in blocks for each in b.removals
    )


class _Sharing(NamedTuple):
    """Which sub-bands share injections."""

    kinds: list[list[int]]
    """Groups that share all of theirs. A sub-band with a loud track or a candidate is one by itself."""
    lenders: dict[int, list[int]]
    """For such a sub-band, the clean ones whose injections stand for its stars that are far from those tracks."""

    @classmethod
    def of(cls, sites: dict[int, Site], populations: dict[int, Population]) -> "_Sharing":
        clean = defaultdict[object, list[int]](list)
        alone = {}
        for n, population in populations.items():
            if not population.matrix.any():  # It has no stars, or no data are left for them.
                continue
            kind = _kind(sites[n].observation.method, n, population)
            if len(sites[n].found):
                alone[n] = kind
            else:
                clean[kind].append(n)
        # A star that outruns the tracker needs injections of its own pace, which the lenders may lack.
        lenders = {
            n: clean[kind] for n, kind in alone.items() if kind in clean and populations[n].pace.max() <= 1
        }
        return cls([*clean.values(), *([n] for n in alone)], lenders)

    def scaled(
        self, sites: dict[int, Site], outcomes: dict[int, np.ndarray], drawn: int
    ) -> dict[int, np.ndarray]:
        """Return, for every sub-band, the outcomes that speak for it, at its own threshold.

        So many signals were `drawn` for each sub-band that has outcomes.
        """

        def of(alike: list[int], subband: int) -> np.ndarray:
            return _moved(
                sites[subband].threshold, [(sites[n].threshold, outcomes[n]) for n in alike if n in outcomes]
            )

        scaled = {n: of(alike, n) for alike in self.kinds for n in alike}
        for n, lenders in self.lenders.items():
            scaled[n] = np.concatenate([scaled[n], np.resize(of(lenders, n), drawn - len(scaled[n]))])
        return scaled


def _conversions(method: Method, h0: np.ndarray, wobble: float) -> dict[str, Any]:
    """Return the columns that need a distance: each h0 converted at its sub-band's middle, and the age limit."""
    target = method.search.target
    if not (target and target.distance):
        return {}
    edges = np.array(method.grid.edges)
    middle = (edges[:-1] + edges[1:]) / 2
    # An r-mode has one wave, like the upper harmonic's. A limit that the lower one helped to set is not for it.
    is_helped = len(method.harmonics) > 1 and wobble != UPRIGHT
    upper_strain = h0 * (math.nan if is_helped else math.sin(wobble) ** 2)
    columns: dict[str, Any] = {
        "ellipticity": ellipticity(h0, middle, target.distance),
        "r_mode_amplitude": r_mode_amplitude(upper_strain, middle, target.distance),
    }
    if target.age:
        columns["age_limit"] = age_limit(target.age, target.distance, wobble=wobble)
    return columns


def _stars_covered(method: Method, wanted: UpperLimits) -> dict[str, Any]:
    """Return the columns that say which stars each row is for. Spin-downs are in Hz/s, and the glitch in Hz."""
    fastest, slowest = np.transpose([fdots_drawn(method, n) for n in method.subbands])
    return {
        "fdot_min": fastest,
        "fdot_max": slowest,
        "braking_index_min": method.search.braking_index[0],
        "braking_index_max": method.search.braking_index[1],
        "timing_noise": wanted.timing_noise,
        "glitch": wanted.glitch or 0.0,
        "fdot_followed": np.maximum(fastest, method.states.fastest_fdot),
    }


@dataclass(frozen=True)
class Limits:
    """A search's upper limits: first each sub-band's stars, then injections into some sub-bands, then the table."""

    observation: Observation
    sites: Sequence[Site | str]
    """Each sub-band, or its reason to have no limit."""
    folder: Path
    """Holds the batches."""

    @property
    def _wanted(self) -> UpperLimits:
        assert self.observation.method.search.upper_limits
        return self.observation.method.search.upper_limits

    @property
    def _stars(self) -> Roc:
        """How signals are drawn. The strain is a placeholder."""
        wanted = self._wanted
        return Roc(h0_eff=[0.5], wobble=wanted.wobble, timing_noise=wanted.timing_noise, glitch=wanted.glitch)

    @cached_property
    def _usable(self) -> dict[int, Site]:
        return {n: site for n, site in enumerate(self.sites) if isinstance(site, Site)}

    def plan_stars(self) -> Batched[dict[int, Population]]:
        """Plan the stars of every sub-band that may have a limit."""
        return plan_populations(self.observation, self._stars, list(self._usable), self.folder)

    def _key(self, site: Site, every: bool, near_only: bool) -> str:
        observation, method = self.observation, self.observation.method
        search = method.search
        window = method.window(site.subband)
        chain = [
            version_of("follow_up"),
            method.follow_up_key,
            site.cut,
            site.foremost,
            site.false_alarm,
            site.crowd_cuts,
        ]
        return fingerprint(
            version_of("upper_limits"),
            (method.tracker_key, observation.seed, search.star_key, self._stars),
            (method.grid.subband_bins(site.subband), window, observation.data_key(*window)),
            (site.threshold, site.found.identity.tolist(), site.judge and site.judge.key, every, near_only),
            *(chain if search.follow_up else []),
        )

    @property
    def _batches(self) -> int:
        return math.ceil(self._wanted.injections / limit_batch(self.observation.method))

    def _plan_injections(
        self, subbands: list[int], sharing: _Sharing, every: bool = False
    ) -> Batched[dict[int, np.ndarray]]:
        """Plan the outcomes of some sub-bands' injections. With `every`, all of them go through the vetoes."""
        tasks = []
        files = {}
        for subband in subbands:
            site = self._usable[subband]
            near_only = subband in sharing.lenders
            key = self._key(site, every, near_only)
            files[subband] = [batch_path(self.folder, key, batch) for batch in range(self._batches)]
            for batch, file in enumerate(files[subband]):
                tasks.append(
                    Task.single(file, partial(needs_batch, site, self._stars, batch, every, near_only))
                )

        def reduce(batches: Batches) -> dict[int, np.ndarray]:
            return {n: np.concatenate([batches[file] for file in files[n]]) for n in subbands}

        return Batched(tasks, reduce)

    def _sampled(self, kinds: list[list[int]]) -> list[int]:
        return [subband for alike in kinds for subband in _samples(alike, self._wanted.subbands)]

    def plan_samples(self, drawn: dict[int, Population]) -> Batched[dict[int, np.ndarray]]:
        """Plan the injections that are sure to be needed, given the stars: those into the samples of each kind."""
        sharing = _Sharing.of(self._usable, drawn)
        return self._plan_injections(self._sampled(sharing.kinds), sharing)

    def _measured(
        self, drawn: dict[int, Population], sharing: _Sharing, mapper: Mapper
    ) -> dict[int, np.ndarray]:
        """Inject into the samples, and then into more until every sub-band's spin-downs have been tried."""
        outcomes: dict[int, np.ndarray] = {}
        pending = self._sampled(sharing.kinds)
        while pending:
            outcomes |= self._plan_injections(pending, sharing).run(mapper)
            # Where the vetoes dismiss one of their sample of ordinary signals, they judge every signal.
            surprising = [n for n in pending if outcomes[n]["surprise"].any()]
            outcomes |= self._plan_injections(surprising, sharing, every=True).run(mapper)
            pending = []
            for alike in sharing.kinds:
                paces = np.concatenate([outcomes[n]["pace"] for n in alike if n in outcomes])
                untried = [n for n in alike if n not in outcomes and not drawn[n].is_covered_by(paces)]
                pending += untried[-1:]
        return outcomes

    def _rows(self, mapper: Mapper) -> dict[int, dict[str, Any]]:
        """Return the rows of the sub-bands that may have a limit."""
        sites = self._usable
        drawn = self.plan_stars().run(mapper)
        sharing = _Sharing.of(sites, drawn)
        outcomes = self._measured(drawn, sharing, mapper)
        scaled = sharing.scaled(sites, outcomes, self._batches * limit_batch(self.observation.method))
        tasks = [(drawn[n], scaled[n], self._wanted, len(sites[n].found) > 0) for n in scaled]
        rows = {
            n: {"method": "removed data" if len(stars.pace) else "no track fits"}
            for n, stars in drawn.items()
        }
        for n, row in zip(scaled, mapper(_row, tasks), strict=True):
            rows[n] = {"method": "measured" if n in outcomes else "scaled"} | row
        for n, row in rows.items():
            if row["method"] == "removed data" and _has_listed_lines(self.observation, n):
                row["method"] = "known lines"
        return rows

    def table(self, mapper: Mapper) -> pd.DataFrame:
        """Compute the batches that are not stored, and return the rows of upper_limits.csv."""
        method = self.observation.method
        rows = self._rows(mapper)
        found = pd.DataFrame([rows.get(n, {"method": site}) for n, site in enumerate(self.sites)])
        edges = pd.DataFrame({"f_min": method.grid.edges[:-1], "f_max": method.grid.edges[1:]})
        table = edges.join(found.reindex(columns=[*_STRAINS, "method"]))
        return table.assign(
            confidence=self._wanted.confidence,
            **_conversions(method, table["h0"].to_numpy(), self._wanted.wobble),
            **_stars_covered(method, self._wanted),
            h0_followed=found.get("h0_followed", np.nan),
            wobble=self._wanted.wobble,
            stars=method.search.stars.name,
            position_error=method.search.target.position_error
            if method.sky and method.search.target
            else 0.0,
        )
