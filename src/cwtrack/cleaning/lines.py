"""Finding lines: each excess of power is taken apart into tones, and each tone is judged on its own.

The tones come one at a time, each the one that explains most of what the earlier ones leave. A steady line
takes one or two, and a wandering one about one for each bin that it visits. A tone that could be a signal
stays in the data, and so do those beside it.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from cwtrack.cleaning.evidence import Patch, Witnesses, brief_rows, is_steady, is_unmodulated
from cwtrack.cleaning.excess import BROAD, NOISE, REACH, SIGNIFICANT, Excess, deviance, excesses
from cwtrack.cleaning.removals import Removal, real_product
from cwtrack.cleaning.spectra import Spectra
from cwtrack.data.windows import noise_covariance, tone_response
from cwtrack.inputs.line_lists import KnownLine

#: The bins beyond `REACH` that hold the tones' nearer leakage.
_MARGIN = 12
#: The spacing (bins) of the tones that are tried.
_STEP = 1 / 16
#: A further tone of a line that is already found needs only this deviance.
_FURTHER = 12.0
#: A tone of more than this power leaks enough to raise the running median around it.
_LEAKY = 300.0
#: So many tones with no gap between them become a notch.
_CROWD = 8


class Rules(NamedTuple):
    """What counts as a line, besides power that another detector denies or that is brief."""

    listed: Sequence[KnownLine]
    steady: bool
    """Whether what is steady at the detector, in frequency or in power, cannot be a signal."""


class _Pursuit:
    """The tones of a patch, strongest first."""

    def __init__(self, patch: Patch, centre: float, known: list[float]) -> None:
        """Tones are tried to a little beyond `REACH` of the bin `centre`, with those `known` left out."""
        bins, taper, self._count = patch.bins, patch.spectra.taper, len(patch.values)
        parts = np.concatenate([patch.values.real, patch.values.imag]).astype(float)
        self._data, self._noise = parts.T @ parts / self._count, noise_covariance(len(bins), taper)
        # Seen through a Hann window, a line's power stays in the bins where it is, and its leakage is gone.
        hann = tone_response(bins[:, None] - bins[1:-1], 1.0)
        lit = bins[1:-1][deviance(self._ratios(hann), self._count) > _FURTHER / 2]
        lit, self._bins, self._taper = np.append(lit, known), bins, taper
        grid = centre + np.arange(-REACH - _MARGIN / 2, REACH + _MARGIN / 2 + _STEP, _STEP)
        self.frequencies = grid[(np.abs(grid[:, None] - lit) <= 1).any(axis=1)]
        self._rest = tone_response(bins[:, None] - self.frequencies, taper)
        self._basis = np.empty((len(bins), 0))
        for frequency in known:
            self._take(tone_response(bins - frequency, taper))

    def _ratios(self, filters: np.ndarray) -> np.ndarray:
        """Return the mean power in each filter (bin, filter), over that of noise."""
        data, noise = (np.sum(filters * (each @ filters), axis=0) for each in (self._data, self._noise))
        return np.divide(data, noise, out=np.zeros(len(data)), where=noise > 1e-12)

    def _take(self, spectrum: np.ndarray) -> np.ndarray:
        """Leave a tone's spectrum out from now on. Returns the filter for what is new in it, of unit noise."""
        for _ in range(2):
            spectrum = spectrum - self._basis @ (self._basis.T @ spectrum)
        if (size := np.linalg.norm(spectrum)) > 1e-9:
            self._basis = np.column_stack([self._basis, spectrum / size])
            self._rest -= np.outer(spectrum, spectrum @ self._rest) / size**2
        return spectrum / np.sqrt(max(spectrum @ self._noise @ spectrum, 1e-30))

    def strongest(self) -> tuple[float, float, np.ndarray] | None:
        """Take the next tone, and return its frequency, its deviance and its filter; None if none is left."""
        sizes = deviance(self._ratios(self._rest), self._count)
        if sizes.max(initial=0) < _FURTHER:
            return None
        # A tone that misses a line by d bins leaves (pi d)^2 / 3 of its power, so the best one is refined.
        frequency = self.frequencies[np.argmax(sizes)]
        for step in (_STEP / 8, _STEP / 64):
            near = frequency + step * np.arange(-8, 9)
            rest = tone_response(self._bins[:, None] - near, self._taper)
            rest -= self._basis @ (self._basis.T @ rest)
            frequency = near[best := np.argmax(self._ratios(rest))]
        return float(frequency), float(sizes.max()), self._take(rest[:, best])


def _patch(spectra: Spectra, excess: Excess) -> Patch:
    columns = slice(max(excess.column - REACH - _MARGIN, 0), excess.column + REACH + _MARGIN + 1)
    return Patch(spectra, excess.rows, columns, excess.column)


def _tones(patch: Patch, witnesses: Witnesses, rules: Rules, earlier: Sequence[Removal]) -> list[Removal]:
    """Return the tones of a patch that are lines. `earlier` ones are taken as known."""
    spectra, t_sft = patch.spectra, patch.spectra.frame.t_sft
    assert isinstance(patch.rows, slice)
    inside = (each for each in earlier if patch.bins[0] <= each.high and each.low <= patch.bins[-1])
    known = [each for each in inside if each.start <= patch.start[0] and patch.start[-1] <= each.end]
    centre = spectra.frame.bins[patch.centre]
    pursuit = _Pursuit(patch, centre, [each.low for each in known if each.is_tone])
    proven, spared, found = (
        [each for each in known if each.reason != "residue" and each.power],
        list[float](),
        list[Removal](),
    )
    while tone := pursuit.strongest():
        frequency, size, matched = tone
        if abs(frequency - centre) > REACH:  # It is another excess's, and may be cut off here.
            continue
        samples = real_product(patch.values, matched[:, None])[:, 0]
        power, rows, reason = np.abs(samples).astype(float) ** 2, patch.rows, ""
        if any(line.f_min * t_sft - 1 <= frequency <= line.f_max * t_sft + 1 for line in rules.listed):
            reason = "listed"
        elif any(each.low - 1 <= frequency <= each.high + 1 for each in proven):
            reason = "residue"
        elif size < SIGNIFICANT or any(abs(frequency - other) <= 2 + 2.4e-6 * frequency for other in spared):
            pass
        elif witnesses.deny(power - NOISE, matched[:, None], frequency):
            reason = "one detector"
        elif rules.steady and is_steady(patch, samples, frequency):
            reason = "steady"
        elif rules.steady and is_unmodulated(patch, frequency):
            reason = "unmodulated"
        elif brief := brief_rows(patch, power):
            reason, rows = "brief", brief
        if not reason:
            spared += [frequency] * (size >= SIGNIFICANT)
            continue
        mean = float(power[rows.start - patch.rows.start : rows.stop - patch.rows.start].mean() - NOISE)
        found.append(spectra.removal(rows, frequency, frequency, reason, is_tone=True, power=mean))
        proven += found[-1:] * (reason not in ("residue", "brief"))
    return found


def _with_notches(tones: list[Removal]) -> list[Removal]:
    """Turn each crowd of tones into a notch, keeping those at its ends and its middle to take its leakage."""
    merged = []
    for times in sorted({(each.start, each.end) for each in tones}):
        own = sorted((each for each in tones if (each.start, each.end) == times), key=lambda each: each.low)
        edges = [0, *np.flatnonzero(np.diff([each.low for each in own]) > 2) + 1, len(own)]
        for crowd in (own[first:stop] for first, stop in pairwise(edges)):
            if len(crowd) >= _CROWD:
                low, high = np.floor(crowd[0].low), np.ceil(crowd[-1].low)
                loudest, power = max(crowd, key=lambda each: each.power), sum(each.power for each in crowd)
                merged.append(loudest._replace(low=low, high=high, is_tone=False, power=power))
                places = (low + 0.5, low + 2.5, (low + high) // 2 + 0.5, high - 2.5, high - 0.5)
                crowd = [loudest._replace(low=f, high=f, reason="residue", power=0.0) for f in places]
            merged += crowd
    return merged


def _bump(patch: Patch, witnesses: Witnesses) -> list[Removal]:
    """Return a notch for a low, broad excess, if another detector denies it."""
    assert isinstance(patch.rows, slice)
    centre = patch.spectra.frame.bins[patch.centre]
    filters = np.eye(len(patch.bins))[:, np.abs(patch.bins - centre + 0.5) < BROAD / 2]
    excess = patch.power(filters) - NOISE * BROAD
    if not witnesses.deny(excess, filters, centre):
        return []
    low, high = centre - BROAD // 2, centre + BROAD // 2 - 1
    return [patch.spectra.removal(patch.rows, low, high, "one detector", power=float(excess.mean()))]


def _second_looks(spectra: Spectra, last: Sequence[Removal]) -> Iterator[Excess]:
    """Yield the places of the last pass's loud tones, whose leakage raised the noise that they were judged by."""
    for each in (each for each in last if each.is_tone and each.power > _LEAKY):
        first, last_row = spectra.start.searchsorted([each.start, each.end]).tolist()
        column = int(np.clip(round(each.low) - spectra.frame.bins[0], 0, len(spectra.frame.bins) - 1))
        yield Excess(column, slice(first, last_row + 1), False)


def lines_in(
    spectra: Spectra, everyone: Sequence[Spectra], rules: Rules, last: Sequence[Removal]
) -> list[Removal]:
    """Return the lines that one pass finds in a detector's data, after one that took out `last`."""
    found, bumps = list[Removal](), list[Removal]()
    for excess in chain(_second_looks(spectra, last), excesses(spectra)):
        centre, (start, end) = spectra.frame.bins[excess.column], spectra.start[excess.rows][[0, -1]]
        # What was just found is still in the data, and may be all there is to this excess.
        reach = REACH + _MARGIN if excess.broad else REACH
        nearby = [each for each in found if each.low - reach <= centre <= each.high + reach]
        if any(each.start <= end and start <= each.end for each in nearby):
            continue
        patch = _patch(spectra, excess)
        witnesses = Witnesses(patch, everyone)
        if excess.broad:
            bumps += _bump(patch, witnesses)
        else:
            found += _with_notches(_tones(patch, witnesses, rules, [*spectra.removals, *found]))
    return found + bumps
