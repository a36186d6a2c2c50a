"""Signals put through the whole chain: the first stage, the cut on its leads, and the follow-up."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cwtrack.data.windows import tone_response
from cwtrack.first_stage.signals import OUTCOME
from cwtrack.follow_up.followed import Coherent, is_long_coherent
from cwtrack.follow_up.pursuit import Pursuit
from cwtrack.fstat.emission import Injection
from cwtrack.injections.searched import Injected, Site
from cwtrack.tracking.leads import Leads
from cwtrack.tracking.tracks import Tracks

#: The last is ln of the follow-up's p-value; infinite for a signal that does not pass the cut.
FOLLOWED_OUTCOME = (*OUTCOME, "log_p")
#: The search for an injection's chain stops once its p-value is so many e-folds below the false-alarm probability.
_CLEARLY_FOUND = 10.0
#: An ROC has no one false-alarm probability, and none is below this.
_RAREST = 1e-9


class Chained(NamedTuple):
    """What became of one signal."""

    best: Tracks
    """The first stage's best track around it, if there is one."""
    lead: Tracks
    """The lead that the follow-up made the most of, or the best track if none passes the cut."""
    outcome: np.ndarray
    """That lead's record of `outcome_type`, as an array of one or none."""


class InjectedAndFollowed(Injected):
    """A signal's statistic is the threshold plus its height: how far it is from being found, by either stage."""

    def __init__(self, site: Site, signals: Sequence[Injection]) -> None:
        super().__init__(site, signals)
        self._pursuit = Pursuit(site.observation, site.subband)
        self._in_sfts: dict[int, np.ndarray] = {}
        self._coherent: dict[int, Coherent | None] = {}

    def _added(
        self, signals: list[tuple[int, float]], lead: int, harmonic: int, frequency: np.ndarray
    ) -> np.ndarray:
        (number, strain), view = signals[lead], self.emissions[0].view
        if (
            number not in self._in_sfts
        ):  # A cached method would be a cycle, and keep the SFTs in memory after use.
            self._in_sfts[number] = self.in_sfts(number)
        amplitude, own = self._in_sfts[number][harmonic]
        response = tone_response((own.real - frequency) * view.grid.t_sft, view.taper) / view.window_gain
        return strain * amplitude * response

    def _heights(self, leads: Tracks, outcomes: np.ndarray) -> np.ndarray:
        """Return by how much leads pass both the cut and the follow-up."""
        return np.minimum(
            leads.statistic - self.site.cuts(leads), math.log(self.site.false_alarm) - outcomes["log_p"]
        )

    def chained(self, strains: dict[int, float]) -> dict[int, Chained]:
        """Take numbered signals, at their h0_eff, through both stages."""
        found = self.tracked.leading(strains)
        owners = np.repeat(list(found), [len(tracks) for tracks in found.values()])
        added = partial(self._added, [(n, strains[n]) for n in owners.tolist()])
        leads = Leads.of(self.site.observation, Tracks.joined(list(found.values())))
        enough = math.log(self.site.false_alarm or _RAREST) - _CLEARLY_FOUND
        outcomes = self._pursuit(leads, self.site.foremost, added, owners, enough)
        chained = {}
        for n, tracks in found.items():
            own = outcomes[owners == n]
            nearest = np.argsort(
                np.where(tracks.statistic >= self.site.cuts(tracks), own["log_p"], np.inf), kind="stable"
            )[:1]
            chained[n] = Chained(tracks[:1], tracks[nearest], own[nearest])
        return chained

    def outcomes(self, strain: float) -> np.ndarray:
        """Return (signal, FOLLOWED_OUTCOME) at one h0_eff. The errors are the template's, if it is significant."""
        grid, timeline, rows = self.method.grid, self._pursuit.timeline, []
        for n, (best, lead, outcome) in self.chained(dict.fromkeys(range(len(self.signals)), strain)).items():
            if not len(best):
                rows.append([-np.inf, np.nan, np.nan, np.inf])
                continue
            log_p = outcome["log_p"][0] if lead.statistic[0] >= self.site.cut else np.inf
            frequency, fdot = best.bins[0] * grid.spacing, best.fdots(self.method)[0]
            if log_p < 0:
                frequency, fdot = self._pursuit.chains(outcome)[0].in_segments(timeline)
            spin, times = self.signals[n].spin, grid.midpoints - grid.start
            offsets = frequency - spin.frequency_at(times), fdot - spin.fdot_at(times)
            errors = np.sqrt(np.mean(np.square(offsets), axis=1))
            rows.append([best.statistic[0], errors[0], errors[1] if self.method.has_fdots else np.nan, log_p])
        return np.array(rows)

    def _tracks(self, strains: dict[int, float], chained: dict[int, Chained]) -> dict[int, Tracks | None]:
        """Return the tracks of the signals' coherent templates, where those are their own."""
        numbers = [n for n, each in chained.items() if len(each.lead)]
        tracks = self._pursuit.tracks(
            np.concatenate([each.outcome for each in chained.values()]),
            np.array([chained[n].lead.statistic[0] for n in numbers]),
            partial(self._added, [(n, strains[n]) for n in numbers]),
        )
        times = np.array([rung.coherence_time for rung in self._pursuit.follower.ladder.rungs])
        own: dict[int, Tracks | None] = dict.fromkeys(chained)
        for k, n in enumerate(numbers):
            truth = self.method.grid.track_of(self.signals[n].spin)
            track = self.site.backdrop.signals_track(tracks[k : k + 1], truth)
            own[n] = self.site.unless_repeat(track, is_long_coherent(chained[n].outcome["rung"], times)[0])
        return own

    def statistics(self, strains: dict[int, float]) -> dict[int, float]:
        chained = self.chained(strains)
        first = {n: each.best.statistic.max(initial=-np.inf) for n, each in chained.items()}
        heights = {
            n: self._heights(each.lead, each.outcome).max(initial=-np.inf) for n, each in chained.items()
        }
        if len(self.site.found):  # Then a track must be the signal's own.
            first = super().statistics(strains)
            heights |= {n: -np.inf for n, track in self._tracks(strains, chained).items() if not track}
        return {n: float(max(first[n], self.site.threshold + heights[n])) for n in strains}

    def own_tracks(self, strains: dict[int, float]) -> dict[int, Tracks | None]:
        if not strains:
            return {}
        chained, tracks = self.chained(strains), super().own_tracks(strains)
        for n, coherent in self._tracks(strains, chained).items():
            (_, lead, outcome), own, self._coherent[n] = chained[n], tracks[n], None
            if coherent and self._heights(lead, outcome)[0] > 0:
                alone = not (own and own.statistic[0] > self.site.threshold)
                time = self._pursuit.follower.ladder.rungs[outcome["rung"][0]].coherence_time
                self._coherent[n] = Coherent(self._pursuit.chains(outcome)[0], time, alone)
                tracks[n] = coherent if alone else own
        return tracks

    def coherent(self, number: int) -> Coherent | None:
        return self._coherent[number]


def injected_into(site: Site, signals: Sequence[Injection]) -> Injected:
    """Return signals in a site's data that go through all of the search."""
    is_followed = site.observation.method.search.follow_up
    return InjectedAndFollowed(site, signals) if is_followed else Injected(site, signals)
