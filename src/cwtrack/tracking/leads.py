"""Leads: the leading tracks that are followed up, each as a few parabolas that fit it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from cwtrack import store
from cwtrack.formulas.orbit import sky_delays
from cwtrack.fstat.observation import Observation
from cwtrack.method import Method
from cwtrack.tracking.tracks import Tracks

#: A weak signal's track often follows it for only half of the run. So these parts of a track are also fitted alone.
_PARTS = ((0.0, 0.5), (0.25, 0.75), (0.5, 1.0))
STARTS = 1 + len(_PARTS)
#: A parabola's f, fdot and fddot. A part is fitted alone only if it has more segments than that.
_TERMS = 3
#: A bend of so many bins, as a root mean square, is as likely a weak signal's track's error as a sign of its position.
TRACK_ERROR = 0.5
#: This share of a sub-band's leads is worth more of the follow-up's time. A star's track is among them far more often.
_FOREMOST = 0.01
#: A search in patches traces so many boxes for each lead. Leads are mostly weak, and spill little into other boxes.
BOXES_A_LEAD = 2


def wanted_leads(method: Method, subband: int) -> int:
    """Return the number of tracks that a sub-band follows up, at the most."""
    wanted = method.search.follow_up
    low, high = method.grid.subband_edges(subband)
    return max(1, round(wanted.per_hertz * (high - low))) if wanted else 0


def _sft_counts(observation: Observation) -> np.ndarray:
    grid = observation.method.grid
    return np.bincount(grid.segment_of(observation.inventory.start), minlength=grid.segments)


def _fit(observation: Observation, bins: np.ndarray, weights: np.ndarray, on_sky: bool) -> np.ndarray:
    """Return the parabolas that fit tracks best. `on_sky`, they are followed by offsets (Hz rad) east and north."""
    method = observation.method
    grid = method.grid
    terms = min(max(int(np.count_nonzero(weights)), 1), _TERMS)
    half_run = grid.duration / 2
    t = (grid.midpoints - grid.midpoints.mean()) / half_run
    design = np.stack([np.ones_like(t), t, t * t / 2], axis=1) * (np.arange(_TERMS) < terms)
    units = grid.spacing / half_run ** np.arange(_TERMS)
    roots = np.sqrt(weights)
    priors = np.zeros((0, _TERMS))
    if on_sky:
        assert method.sky and method.search.target
        scatter = grid.band[1] * method.search.target.position_error / 2  # As over a disc.
        design = np.hstack([design, sky_delays(grid.midpoints, method.sky, 1).T * scatter / grid.spacing])
        units = np.append(units, [scatter, scatter])
        priors = np.eye(_TERMS + 2)[_TERMS:] * TRACK_ERROR * math.sqrt(weights.sum())
    least_squares = np.linalg.pinv(np.vstack([design * roots[:, None], priors]))[:, : len(t)] * roots
    fits = (bins - bins[:, :1]) @ least_squares.T  # Differences keep all of their digits.
    fits[:, 0] += bins[:, 0]
    return fits * units


def fitted(observation: Observation, bins: np.ndarray) -> np.ndarray:
    """Return the f (Hz), fdot and fddot at the middle of the run that fit tracks' bins (track, segment) best.

    Segments count by their numbers of SFTs. What too few segments leave open is zero.
    """
    return _fit(observation, bins, _sft_counts(observation), on_sky=False)


def start_of(observation: Observation, bins: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return one start for each track, from weighted segments. It has a position if sky points are searched."""
    return _fit(observation, bins, weights, on_sky=observation.method.states.sky_points > 1)


def _starts_within(observation: Observation, bins: np.ndarray, span: np.ndarray) -> np.ndarray:
    every_count = _sft_counts(observation)
    segments = np.arange(len(every_count))
    counts = every_count * ((span[0] <= segments) & (segments < span[1]))
    if np.count_nonzero(counts) <= _TERMS:
        counts = every_count
    share_before = (counts.cumsum() - counts / 2) / counts.sum()
    parts = [counts * ((low <= share_before) & (share_before <= high)) for low, high in _PARTS]
    usable = [part if np.count_nonzero(part) > _TERMS else counts for part in parts]
    return np.stack([start_of(observation, bins, weights) for weights in (counts, *usable)], axis=1)


def starts(observation: Observation, bins: np.ndarray, spans: np.ndarray | None = None) -> np.ndarray:
    """Return the fits (track, STARTS, term) from which tracks are followed up: to all of each, and then to parts.

    Partial tracks have `spans` of [first, stop) segments.
    """
    whole = _starts_within(observation, bins, np.array([0, bins.shape[1]]))
    if spans is not None:
        for span in np.unique(spans[np.diff(spans)[:, 0] < bins.shape[1]], axis=0):
            members = (spans == span).all(axis=1)
            whole[members] = _starts_within(observation, bins[members], span)
    return whole


class Cuts(NamedTuple):
    """The statistic of a sub-band's weakest lead, and that of the weakest of its foremost ones."""

    weakest: float = math.inf
    foremost: float = math.inf


@dataclass(frozen=True)
class Leads:
    """One sub-band's leads, best first."""

    statistic: np.ndarray
    score: np.ndarray
    spans: np.ndarray
    """The [first, stop) segments for which each one holds."""
    starts: np.ndarray
    """(lead, start, term), as `starts` gives them."""

    def __len__(self) -> int:
        return len(self.statistic)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Leads":
        return Leads(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def parabolas(self) -> np.ndarray:
        """Each one's f (Hz), fdot and fddot at the middle of the run."""
        return self.starts[:, 0, :_TERMS]

    @property
    def cuts(self) -> Cuts:
        """The statistics that a track needs to be among them."""
        return Cuts(*np.quantile(self.statistic, [0, 1 - _FOREMOST]).tolist()) if len(self) else Cuts()

    def by_frequency(self) -> "Leads":
        """Return them in order of their frequency at the middle of the run."""
        return self[np.argsort(self.parabolas[:, 0], kind="stable")]

    @classmethod
    def of(cls, observation: Observation, tracks: Tracks) -> "Leads":
        """Return the leads of some tracks. Each holds from its first segment that is not hidden to its last."""
        is_shown = ~np.isnan(tracks.two_f)
        spans = np.column_stack(
            [is_shown.argmax(axis=1), is_shown.shape[1] - is_shown[:, ::-1].argmax(axis=1)]
        )
        if not observation.method.states.are_partial:
            spans[:] = 0, is_shown.shape[1]
        return cls(tracks.statistic, tracks.score, spans, starts(observation, tracks.bins, spans))

    @classmethod
    def joined(cls, parts: Sequence["Leads"]) -> "Leads":
        """Return the leads of any number of sets, in order."""
        if not (filled := [part for part in parts if len(part)]):
            return cls(np.empty(0), np.empty(0), np.empty((0, 2), np.int64), np.empty((0, STARTS, _TERMS)))
        return cls(*(np.concatenate([getattr(part, field.name) for part in filled]) for field in fields(cls)))

    def variables(self) -> dict[str, store.Variable]:
        """Return the array to store."""
        fits = self.starts.reshape(len(self), STARTS * self.starts.shape[2])
        rows = np.column_stack([self.statistic, self.score, self.spans, fits])
        return {"leads": (["lead", "lead_column"], rows, "")}

    @classmethod
    def load(cls, stored: store.Store, first: int, count: int) -> "Leads":
        """Read some of the leads whose array `variables` gave."""
        rows = stored.read("leads", [first, 0], np.empty((count, stored.shape("leads")[1])))
        statistic, score, spans, fits = np.split(rows, [1, 2, 4], axis=1)
        fits = fits.reshape(count, STARTS, fits.shape[1] // STARTS)
        return cls(statistic[:, 0], score[:, 0], spans.astype(np.int64), fits)
