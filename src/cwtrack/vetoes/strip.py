"""The few SFT bins around a candidate's track, and the sample that a matched filter takes from each SFT."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cwtrack.data.blocks import block_width
from cwtrack.follow_up.timeline import FREQUENCY, Timeline
from cwtrack.fstat.emission import View
from cwtrack.fstat.observation import Observation
from cwtrack.fstat.spectra import turns
from cwtrack.kernels.strips import cut_strip, matched_samples
from cwtrack.tracking.tracks import Tracks

#: SFT bins in a strip. Those beyond hold under 1% of a signal's power.
WIDTH = 64
_READ_ROWS = 512
#: Bins beyond a strip count as leaking into it if their whitened power is above this. Noise's never is.
_LOUD = 25.0


class Template(NamedTuple):
    """A track as the detectors see it, at the middle of each SFT."""

    frequency: np.ndarray  # Hz
    cycles: np.ndarray  # from its segment's reference time
    arrival: np.ndarray  # barycentric time from that reference time (s)


def template(view: View, frequency: np.ndarray, fdot: np.ndarray) -> Template:
    """Return the template of a source with a frequency (Hz) and an fdot (Hz/s) in each segment."""
    frequency, fdot = frequency[view.segment], fdot[view.segment]
    if view.geometry is None:
        return Template(frequency, frequency * view.middle, view.middle)
    arrival = view.middle + view.geometry.delay
    return Template(
        (frequency + fdot * arrival) / (1 + view.geometry.doppler),
        (frequency + fdot * arrival / 2) * arrival,
        arrival,
    )


@dataclass(frozen=True, eq=False)
class Strip:
    """One candidate's track, and the whitened data around it."""

    view: View
    frequency: np.ndarray
    """Of each segment (Hz)."""
    fdot: np.ndarray
    first_bin: np.ndarray
    """Of each SFT."""
    values: np.ndarray
    """(sft, bin), with a mean power of one in noise."""
    weights: np.ndarray
    """Each SFT's sensitivity on the track; zero for one that does not count."""
    uncleaned: np.ndarray
    """What that would be if nothing had been taken out of the data."""
    leakage: np.ndarray
    """What loud bins beyond the strip would add to each SFT's sample on the track."""

    @cached_property
    def template(self) -> Template:
        """The track in the detectors' frames."""
        return template(self.view, self.frequency, self.fdot)

    @cached_property
    def samples(self) -> np.ndarray:
        """Each SFT's sample on the track."""
        return self.samples_at(self.template.frequency)

    @cached_property
    def turned_back(self) -> np.ndarray:
        """What takes the track's phase off each SFT's sample."""
        return turns(-self.template.cycles)

    def connected(self, timeline: Timeline, template: np.ndarray, coherence_time: float) -> "Strip":
        """Return the same data on a coherent template, with stretches of `coherence_time` (s) as its segments."""
        stretches, rows = int(timeline.middle[-1] / coherence_time) + 1, timeline.rows(self.view.is_lower)
        view = replace(self.view, grid=replace(self.view.grid, t_drift=coherence_time, segments=stretches))
        strip, cycles = replace(self, view=view), timeline.cycles[:, rows]
        vars(strip)["template"] = Template(
            template @ timeline.rates[:, rows], template @ cycles % 1, cycles[FREQUENCY]
        )
        return strip

    def samples_at(self, frequency: np.ndarray) -> np.ndarray:
        """Return each SFT's amplitude at its own frequency (Hz), with the phase of the SFT's middle."""
        places = frequency * self.view.grid.t_sft - self.first_bin
        return matched_samples(self.values, places) * (1 - 2 * (self.first_bin & 1))


def read_strips(observation: Observation, tracks: Tracks) -> list[Strip]:
    """Cut the strips of some tracks, reading each frequency block that they cross once.

    Segments in which a track is hidden by a louder one get no weight.
    """
    view, grid = observation.view(), observation.method.grid
    strips, blocks = [], []
    for bins, fdot in zip(tracks.bins, tracks.fdots(observation.method), strict=True):
        seen = template(view, bins * grid.spacing, fdot).frequency
        first_bin = np.rint(seen * grid.t_sft).astype(np.int64) - WIDTH // 2
        values, leakage = np.zeros((len(seen), WIDTH), np.complex64), np.zeros(len(seen), complex)
        weights, uncleaned = np.zeros((2, len(seen)))
        strips.append(Strip(view, bins * grid.spacing, fdot, first_bin, values, weights, uncleaned, leakage))
        blocks.append(np.floor((bins + 1e-5) * grid.spacing / block_width(grid.t_sft))[view.segment])
    counted = np.where(np.isnan(tracks.two_f)[:, view.segment], -1, blocks).astype(np.int64)
    for index in np.unique(counted[counted >= 0]).tolist():
        _cut(observation, index, strips, counted == index)
    return strips


def _cut(observation: Observation, index: int, strips: Sequence[Strip], owned: np.ndarray) -> None:
    """Fill the rows of the strips that one block owns, given as (strip, sft)."""
    block, t_sft = observation.whitened.block(index), observation.method.grid.t_sft
    weights = np.nan_to_num(t_sft / (2 * block.psd))
    scale = np.float32(observation.noise_scale)
    owned = owned & (weights > 0)
    uncleaned = weights * strips[0].view.window_gain ** 2
    for strip, own in zip(strips, owned, strict=True):
        if own.any():
            kept = block.kept(strip.template.frequency * t_sft)
            np.copyto(strip.uncleaned, uncleaned, where=own)
            np.copyto(strip.weights, uncleaned * kept**2, where=own)
    for top in range(0, len(weights), _READ_ROWS):
        rows = slice(top, min(top + _READ_ROWS, len(weights)))
        part = owned[:, rows]
        if not part.any():
            continue
        sfts = block.read(rows.start, rows.stop)
        loud_rows, loud_columns = np.divmod(
            np.flatnonzero(sfts.real**2 + sfts.imag**2 > _LOUD), sfts.shape[1]
        )
        loud_bins = block.first_bin + loud_columns
        loud = sfts[loud_rows, loud_columns] * (1 - 2 * (loud_bins % 2))
        for strip, own in zip(strips, part, strict=True):
            cut_strip(sfts, strip.first_bin[rows] - block.first_bin, own, scale, strip.values[rows])
            if not len(loud):
                continue
            distance = strip.template.frequency[top + loud_rows] * t_sft - loud_bins
            far = own[loud_rows] & (np.abs(distance) > WIDTH / 2)
            np.add.at(strip.leakage, top + loud_rows[far], loud[far] * np.sinc(distance[far]))
