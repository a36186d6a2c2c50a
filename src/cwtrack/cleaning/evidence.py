"""Proofs that some power in one detector is not a continuous wave. Without one it is left in the data."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cwtrack.cleaning.excess import NOISE
from cwtrack.cleaning.recipe import LEAST_COSINE
from cwtrack.cleaning.removals import real_product, signs
from cwtrack.cleaning.spectra import EPOCH, Spectra
from cwtrack.data.whitening import relative_noise
from cwtrack.data.windows import noise_covariance, tone_response

_SIDEREAL_DAY = 86_164.0905
#: Over so many hours of the sidereal day, a signal's power in one of H1, L1, V1 and K1 is at least this share
#: of its power in another, wherever it lies and however it is polarised. A test holds that.
HOURS, LEAST_SHARE = (2, 4, 8, 12, 16), (0.0003, 0.002, 0.04, 0.15, 0.35)
#: The least share of an excess during which a witness must have had data.
_WITNESSED = 0.15
#: The most by which two sites' Doppler shifts differ, as a share of the frequency: LIGO's two, and any two.
_LIGO_DOPPLER, _SITES_DOPPLER = 0.7e-6, 2.4e-6
#: The light time (s) from the Earth's axis to a site, at the least.
_AXIS_TIME = 0.013
#: Over eighths of the sidereal day, the antenna patterns change such a target's power by at least this, as a
#: relative standard deviation, however it is polarised. A test holds that.
LEAST_MODULATION = 0.27
#: An excess is brief if the SFTs around it, within this time (s), are all far quieter.
_BRIEF = 7200.0


class Patch:
    """Some bins of a run of one detector's SFTs, each in units of its SFT's noise at the column `centre`."""

    def __init__(self, spectra: Spectra, rows: slice | np.ndarray, columns: slice, centre: int) -> None:
        self.spectra, self.rows, self.columns, self.centre = spectra, rows, columns, centre
        self.bins, self.start = spectra.frame.bins[columns], spectra.start[rows]
        noise = relative_noise(spectra.codes[rows, centre])
        noise = np.where(noise > 0, noise, np.float32(1))
        self.values = spectra.values(rows, columns) * signs(self.bins) / noise[:, None]
        #: The power that a tone of unit strain has in each SFT, up to a constant.
        self.gain = tone_response(0, spectra.taper) ** 2 / (spectra.psd[rows] * noise.astype(float) ** 2)

    def power(self, filters: np.ndarray) -> np.ndarray:
        """Return each SFT's summed power in real filters (bin, filter)."""
        return np.sum(np.abs(real_product(self.values, filters)) ** 2, axis=1, dtype=float)

    @cached_property
    def noise(self) -> np.ndarray:
        """The least power of each SFT's noise. It is below one where leakage may have raised the running median."""
        codes = self.spectra.codes[self.rows]
        floor = relative_noise(np.min(codes, axis=1, where=codes > 0, initial=65535))
        return NOISE * np.minimum(
            3 * floor**2 / np.maximum(relative_noise(codes[:, self.centre]), floor) ** 2, 1
        )

    @cached_property
    def total(self) -> np.ndarray:
        """Each SFT's power in all bins."""
        return np.sum(np.abs(self.values) ** 2, axis=1, dtype=float)


class Witnesses:
    """The other detectors' data at the times and frequencies of a patch."""

    def __init__(self, patch: Patch, everyone: Sequence[Spectra]) -> None:
        self._patch = patch
        self._others = [each for each in everyone if each.detector != patch.spectra.detector]

    @cached_property
    def _seen(self) -> list[tuple[np.ndarray, Patch]]:
        """For each witness, the patch's SFTs that it overlaps by half or more, and its own patch at those."""
        patch, seen = self._patch, []
        for other in self._others:
            half = other.frame.t_sft / 2
            nearest = other.start.searchsorted(patch.start - half).clip(max=len(other.start) - 1)
            if len(shared := np.flatnonzero(np.abs(other.start[nearest] - patch.start) <= half)):
                seen.append((shared, Patch(other, nearest[shared], patch.columns, patch.centre)))
        return seen

    def deny(self, excess: np.ndarray, filters: np.ndarray, frequency: float) -> bool:
        """Tell whether another detector would have seen a signal with this `excess` power, and did not.

        The excess is each SFT's, through `filters` near a frequency (bins). Noise has unit power in each filter.
        """
        for shared, seen in self._seen:
            ligo = {seen.spectra.detector[0], self._patch.spectra.detector[0]} == {"H", "L"}
            apart = round(frequency * (_LIGO_DOPPLER if ligo else _SITES_DOPPLER))
            looks = [filters]
            if apart and filters.shape[1] == 1:
                looks.append(np.eye(len(seen.bins))[:, np.abs(seen.bins - frequency) <= apart + 0.5])
            relative = seen.gain / self._patch.gain[shared] * _intact(seen, frequency)
            # A witness that was away whenever the excess was loud has seen only its leakage.
            present = excess[shared][relative > 0].sum() > _WITNESSED * excess.sum()
            if present and all(_lacks(seen, look, excess[shared], relative) for look in looks):
                return True
        return False


def _intact(seen: Patch, frequency: float) -> np.ndarray:
    """Tell in which SFTs nothing has been taken out at a frequency (bins)."""
    intact = np.ones(len(seen.start), bool)
    for each in seen.spectra.removals:
        if each.low - 1 < frequency < each.high + 1:
            intact &= (seen.start < each.start) | (seen.start > each.end)
    return intact


def _lacks(seen: Patch, filters: np.ndarray, excess: np.ndarray, relative: np.ndarray) -> bool:
    """Tell whether a witness has less power than the least that a signal would give it.

    That is by two standard deviations over the whole time, or by four on days that hold much of the excess.
    The second finds lines that wander through the same bins in two detectors.
    """
    # Weighing by the witness's relative sensitivity, and by where a loud excess is, gives the sharpest test.
    weights = relative * np.where(excess > 15, excess, 1.0) ** 0.5
    noise = filters.T @ noise_covariance(len(filters), seen.spectra.taper) @ filters
    day, hour = np.divmod(((seen.start - seen.start[0]) * 24 // _SIDEREAL_DAY).astype(int), 24)
    terms = [
        relative * excess,
        seen.power(filters) - seen.noise * np.trace(noise),
        weights * np.sum(noise**2),
    ]
    cells = np.array([np.bincount(24 * day + hour, weights * each, 24 * (day[-1] + 1)) for each in terms])
    daily = cells.reshape(3, -1, 24)

    def short(sums: np.ndarray, deviations: float) -> np.ndarray:
        """Compare stretches of time, given as (expected, found or variance; stretch; hour of the day)."""
        expected, found, variance = sums.sum(axis=2)
        hours = expected.clip(0) ** 2 / np.maximum(np.sum(sums[0] ** 2, axis=1), 1e-300)
        least = np.exp(np.interp(hours, HOURS, np.log(LEAST_SHARE))) * expected
        return (hours >= HOURS[0]) & (found.clip(0) < least - deviations * np.sqrt(variance))

    on_days = daily[0][short(daily, 4.0)].sum() > 0.3 * abs(daily[0].sum())
    return bool(on_days or short(daily.sum(axis=1, keepdims=True), 2.0)[0])


def is_steady(patch: Patch, samples: np.ndarray, frequency: float) -> bool:
    """Tell whether `samples`, of a filter at a frequency (bins), are a tone that is steadier than any signal.

    The Earth's rotation turns a signal's phase by b cos(hour angle), with b = 2 pi f (light time to the axis)
    cos(declination), so over a day only a part of its power stays at one frequency.
    """
    t_sft, time = patch.spectra.frame.t_sft, patch.start - patch.start[0]
    day = np.unique(time // _SIDEREAL_DAY, return_index=True)[1]
    counts = np.diff(day, append=len(time))
    excess = np.abs(samples) ** 2 - NOISE
    daily = np.add.reduceat(excess, day).clip(0)
    if daily.sum() ** 2 < 1.8 * np.sum(daily**2) or excess.sum() <= 0 or t_sft < 300:
        return False

    def in_one_tone(series: np.ndarray, centre: float, reach: float) -> np.ndarray:
        """Return the power that the days' sums of each series (sft, series) have at its best frequency."""
        offsets = centre / t_sft + np.arange(-reach, reach, 0.2) / _SIDEREAL_DAY
        turns = np.exp(-2j * np.pi * (np.outer(offsets, time) % 1)).astype(np.complex64)
        sums = [
            turns[:, first : first + n] @ series[first : first + n]
            for first, n in zip(day, counts, strict=True)
        ]
        return np.einsum("dfs,d->fs", np.abs(sums) ** 2, 1 / counts).max(axis=0)

    kept = in_one_tone(samples[:, None], frequency, _SIDEREAL_DAY / t_sft / 2)[0] - NOISE * len(day)
    if kept < 0.5 * excess.sum():
        return False
    swings = 2 * np.pi * frequency / t_sft * _AXIS_TIME * np.geomspace(LEAST_COSINE, 1.4, 6)
    angles = 2 * np.pi * (time[:, None] / _SIDEREAL_DAY + np.arange(6) / 12)
    signals = np.exp(1j * (np.cos(angles)[:, :, None] * swings).reshape(len(time), -1)).astype(np.complex64)
    blind = in_one_tone(signals, 0.0, min(swings[-1] + 2, _SIDEREAL_DAY / t_sft / 2)).max() / len(time)
    # The antenna patterns can double the share that a signal keeps.
    return bool(kept > 2 * blind * excess.sum())


def is_unmodulated(patch: Patch, frequency: float) -> bool:
    """Tell whether a patch is filled by something as loud at all hours of the day, which visits a frequency (bins).

    That holds for a line however it wanders, whereas a signal rises and sets.
    """
    excess, near = patch.total - NOISE * len(patch.bins), np.abs(patch.bins - frequency) <= 2
    if np.median(excess / patch.total) < 0.6 or patch.spectra.frame.t_sft < 300:
        return False
    if not np.any(
        np.sum(np.abs(patch.values[:, near]) ** 2, axis=1) > 0.6 * np.maximum(excess, np.median(excess))
    ):
        return False
    # The first and the last epoch may hold the moments at which a transient line comes and goes.
    inner = slice(EPOCH + 1, -EPOCH - 1)
    eighths, slot = np.unique(patch.start[inner] * 8 // _SIDEREAL_DAY, return_inverse=True)
    phase = eighths.astype(np.int64) % 8
    if len(np.unique(phase)) < 8:
        return False
    strain = np.bincount(slot, (patch.total / patch.gain)[inner]) / np.bincount(slot)
    weights = 1 / np.bincount(phase)[phase]
    spread = np.average((strain / np.average(strain, weights=weights) - 1) ** 2, weights=weights) ** 0.5
    return bool(spread < 0.37 * LEAST_MODULATION)  # The noise's own power dilutes a signal's changes, to 0.6.


def is_broad(patch: Patch, frequency: float, excess: float) -> bool:
    """Tell whether a tone with this mean `excess` power, at a frequency (bins), is part of a bump of noise.

    In any one SFT a signal fills a few bins. A bump is still there when the two loudest places in each SFT are
    set aside. The bins are seen through a Hann window, so that leakage is not taken for one.
    """
    near = patch.bins[2:-2][np.abs(patch.bins[2:-2] - frequency) <= 10.5]
    if len(patch.start) < 2 * EPOCH or len(near) < 20:
        return False
    hann = tone_response(patch.bins[:, None] - near, 1.0)
    noise = np.sum(hann * (noise_covariance(len(hann), patch.spectra.taper) @ hann), axis=0)
    power = np.abs(real_product(patch.values, hann / np.sqrt(noise))) ** 2
    whole = power.mean() - NOISE
    for _ in range(2):
        loudest = np.nanargmax(power, axis=1)
        power[np.abs(np.arange(len(near)) - loudest[:, None]) <= 2] = np.nan
    rest = np.nanmean(power, axis=1) - NOISE
    return bool(np.median(rest) > 0.3 and rest.mean() > max(whole / 5, excess / 8))


def brief_rows(patch: Patch, power: np.ndarray) -> slice | None:
    """Return the SFTs of an excess that comes and goes within two hours, where a signal would have stayed.

    `power` is each of the patch's SFTs'. The SFTs on both sides are searched at every bin of the block.
    """
    spectra, top = patch.spectra, int(np.argmax(power))
    assert isinstance(patch.rows, slice)
    loud = np.flatnonzero((power > power[top] / 10) & (np.abs(patch.start - patch.start[top]) < _BRIEF / 2))
    first, stop = patch.rows.start + loud[0], patch.rows.start + loud[-1] + 1
    near = np.arange(max(first - 3, 0), min(stop + 3, len(spectra.start)))
    near = near[
        ((near < first) | (near >= stop)) & (np.abs(spectra.start[near] - patch.start[top]) <= _BRIEF)
    ]
    if spectra.frame.t_sft < 300 or len(near) < 3:
        return None
    around = np.max(np.abs(spectra.values(near, slice(None))) ** 2, axis=1) * spectra.psd[near]
    strength = power[top] * tone_response(0, spectra.taper) ** 2 / patch.gain[top]
    return slice(first, stop) if strength > 10 * np.sort(around)[-1] else None
