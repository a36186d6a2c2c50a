"""Thresholds, p-values and candidates, from the stored realisations of noise."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from cwtrack.method import Method
from cwtrack.significance.classes import ALIKE, MOST_CLASSES
from cwtrack.significance.null import Nulls
from cwtrack.significance.support import subband_false_alarm
from cwtrack.significance.tail import POOR_FIT, SAMPLED, NullDistribution, SampledNull
from cwtrack.tracking.tracks import Tracks

#: A sub-band's own blocks may differ by this much, in ln(p), without a warning.
_UNEVEN = 0.5
#: A warning names so many ranges of frequency at the most.
_MOST_NAMED = 5


class Thresholds:
    """A search's null distributions, at its false-alarm probability. One in which no track fits is None."""

    def __init__(self, method: Method, null: Path) -> None:
        wanted = method.search.threshold
        assert wanted is not None
        self.method = method
        self.false_alarm = subband_false_alarm(wanted.false_alarm, wanted.per, method.search_subbands)
        self._stored = Nulls.load(null)
        self.null_of = self._stored.null_of
        self.samples = self._stored.statistic
        self.laws = self._stored.tail_law
        self.nulls = [self._null(n) for n in range(len(self.samples))]

    def _null(self, n: int) -> NullDistribution | None:
        if not np.isfinite(self.samples[n]).all():
            return None
        if self._stored.law_error is None:
            return NullDistribution(self.samples[n], self._stored.group, law=self.laws[n])
        return SampledNull(self.samples[n], self.laws[n], self._stored.law_error[n])

    def _origin(self, null: NullDistribution) -> str:
        if isinstance(null, SampledNull):
            return SAMPLED
        return "tail fit" if null.is_fitted(self.false_alarm) else "quantile"

    def at(self, false_alarm: float) -> np.ndarray:
        """Return each sub-band's threshold for a false-alarm probability in one sub-band."""
        by_null = np.array([null.threshold(false_alarm) if null else np.nan for null in self.nulls])
        return by_null[self.null_of]

    @cached_property
    def values(self) -> np.ndarray:
        """Each sub-band's threshold."""
        return self.at(self.false_alarm)

    def p_values(self, tracks: Tracks) -> np.ndarray:
        """Return the chance that noise gives each track's sub-band a statistic as large as the track's."""
        p_values = np.full(len(tracks), np.nan)
        for n, null in enumerate(self.nulls):
            if null:
                users = self.null_of[tracks.subband] == n
                p_values[users] = null.p_value(tracks.statistic[users])
        return p_values

    def candidates(self, parts: Iterable[Tracks]) -> Tracks:
        """Return the distinct tracks above threshold, best first. Of tracks that share a path the best is kept."""
        above = Tracks.joined([part[part.statistic > self.values[part.subband]] for part in parts])
        # A score is relative to its own sub-band, so it cannot choose between tracks that end in two.
        strength = above.sum_2f if self.method.statistic.standardised else above.statistic
        above = above[np.lexsort((above.bins[:, -1], -strength))]
        return above[above.are_distinct(self.method)]

    def warnings(self) -> list[str]:
        """Return what may make thresholds and p-values less exact than their errors say."""
        poor = [
            bool(null and null.is_fitted(self.false_alarm) and null.fit_p_value < POOR_FIT)
            for null in self.nulls
        ]
        apart = self._stored.apart
        uneven = self._stored.uneven
        found = []
        if any(poor):
            found.append(
                f"The noise's tail fits poorly in {self._places(np.array(poor)[self.null_of])}; see "
                "tail_fit_p_value in thresholds.csv. Add realisations."
            )
        if (apart > ALIKE).any():
            found.append(
                f"The noise differs too much across the band for {MOST_CLASSES} sets of noise runs. Thresholds "
                f"and p-values are approximate in {self._places(apart > ALIKE)}; see null_mismatch in "
                f"thresholds.csv, which reaches {apart.max():.2g}. Cut the band into several searches."
            )
        if (uneven > _UNEVEN).any():
            found.append(
                f"The usable data or their weights change within the reach of the tracks of "
                f"{self._places(uneven > _UNEVEN)}. Thresholds and p-values are approximate there; see "
                "null_mismatch in thresholds.csv. Search each side of the change as a band of its own."
            )
        return found

    def _places(self, chosen: np.ndarray) -> str:
        """Name some sub-bands by their number and the first few ranges of frequency that they fill."""
        edges = np.array(self.method.grid.edges)[np.flatnonzero(np.diff(chosen, prepend=False, append=False))]
        ranges = [f"{low:.8g}-{high:.8g}" for low, high in edges.reshape(-1, 2)]
        named = f"{', '.join(ranges[:_MOST_NAMED])} Hz"
        if len(ranges) > _MOST_NAMED:
            named += " and elsewhere"
        noun = "sub-band" if chosen.sum() == 1 else "sub-bands"
        return f"{chosen.sum():,} {noun} ({named})"

    def _row(self, null: NullDistribution) -> dict[str, object]:
        return {
            "threshold": null.threshold(self.false_alarm),
            "threshold_error": null.resampled_thresholds(self.false_alarm).std(),
            "null_mean": null.samples.mean(),
            "null_std": null.samples.std(ddof=1),
            "method": self._origin(null),
            "tail_scale": null.scale,
            "tail_fit_p_value": null.fit_p_value,
        }

    def table(self) -> pd.DataFrame:
        """Return the rows of thresholds.csv."""
        rows = [self._row(null) if null else {} for null in self.nulls]
        table = pd.DataFrame(rows, columns=_COLUMNS).iloc[self.null_of].reset_index(drop=True)
        edges = self.method.grid.edges
        table.insert(4, "realisations", self.samples.shape[1])
        table.insert(5, "false_alarm", self.false_alarm)
        table = table.assign(null=self.null_of, null_mismatch=self._stored.apart + self._stored.uneven)
        return pd.concat([pd.DataFrame({"f_min": edges[:-1], "f_max": edges[1:]}), table], axis=1)


_COLUMNS = [
    "threshold",
    "threshold_error",
    "null_mean",
    "null_std",
    "method",
    "tail_scale",
    "tail_fit_p_value",
]
