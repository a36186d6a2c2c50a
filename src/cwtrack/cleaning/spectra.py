"""One detector's SFTs in one frequency block, while they are being cleaned."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cwtrack.cleaning.odd import count_jumps
from cwtrack.cleaning.removals import Cut, Removal, cuts
from cwtrack.config import Noise
from cwtrack.data.whitening import UNIT_LEVEL, level_codes, relative_noise, whiten
from cwtrack.data.windows import windowed
from cwtrack.kernels.gaussian import complex_noise
from cwtrack.kernels.levels import add_power
from cwtrack.seeds import stream

#: Power is first summed over epochs of this many SFT lengths.
EPOCH = 8
#: SFTs that are cleaned together.
_ROWS_AT_ONCE = 512
#: The SFTs whose power is summed while they are in the processor's cache.
CACHED_ROWS = 64
#: The SFTs in which filtered bins are looked for, and the correlation of neighbouring bins is measured.
_SAMPLE = 32


class Frame(NamedTuple):
    """What all detectors' SFTs of a block share."""

    t_sft: float
    bins: np.ndarray
    core: tuple[int, int]
    """The columns of the block's own bins, without its margins."""
    covered: np.ndarray
    """Whether the data reach each bin."""
    noise: Noise


class Spectra:
    """Usable SFTs of one detector and window. They are held in memory only once something is found in them.

    `read` gives the ingested `whitened` values or `level` codes of some of them, by their numbers.
    """

    def __init__(
        self,
        frame: Frame,
        detector: str,
        taper: float,
        start: np.ndarray,
        psd: np.ndarray,
        read: Callable[[str, np.ndarray], np.ndarray],
    ) -> None:
        self.frame, self.detector, self.taper, self.start = frame, detector, taper, start
        self.psd, self._read = psd, read
        self.removals: list[Removal] = []
        #: Notches of a few SFTs each. There may be hundreds, so they do not cut the run as `removals` do.
        self.bursts: list[Removal] = []
        #: The clear lines that could not be proved to be no signal, and are still in the data.
        self.kept_lines: list[Removal] = []
        epochs = (start - start[0]) // (EPOCH * frame.t_sft)
        #: The first SFT of each epoch that has any, and then the number of SFTs.
        self.epoch_rows = np.append(np.flatnonzero(np.diff(epochs, prepend=-1)), len(start))
        self._epoch = np.repeat(np.arange(len(self.epoch_rows) - 1), np.diff(self.epoch_rows))
        #: The whitened power of each (epoch, bin), and each SFT's number of bins that are zero. `add` fills them.
        self.power = np.zeros((len(self.epoch_rows) - 1, len(frame.bins)), np.float32)
        self.zeros = np.zeros(len(start), np.int64)
        #: Each SFT's number of jumps, by which an odd one is told.
        self.jumps = np.zeros(len(start), np.int64)

    def add(self, whitened: np.ndarray, numbers: np.ndarray) -> None:
        """Take in the power of those `whitened` SFTs that have `numbers` here; the others have -1."""
        is_here = numbers >= 0
        rows = numbers[is_here]
        parts = whitened.view(np.float32)
        zeros = add_power(parts, np.where(is_here, self._epoch[numbers], -1), self.power)
        self.zeros[rows] = zeros[is_here]
        power = np.zeros((len(rows), whitened.shape[1]), np.float32)
        add_power(parts, np.where(is_here, np.cumsum(is_here) - 1, -1), power)
        self.jumps[rows] = count_jumps(power)

    def _sum_power(self) -> None:
        self.power = np.zeros_like(self.power)
        numbers = np.arange(len(self.start))
        for first in range(0, len(numbers), CACHED_ROWS):
            self.add(self.whitened[first : first + CACHED_ROWS], numbers[first : first + CACHED_ROWS])

    @cached_property
    def _sampled_rows(self) -> np.ndarray:
        return np.unique(np.linspace(0, len(self.start) - 1, _SAMPLE).astype(int))

    @cached_property
    def sample(self) -> np.ndarray:
        """The ingested whitened values of a few SFTs, spread over the time."""
        return self._read("whitened", self._sampled_rows)

    def raw_sample(self) -> np.ndarray:
        """Return the `sample` before whitening, in units of each SFT's level."""
        return self.sample * relative_noise(self._read("level", self._sampled_rows))

    @cached_property
    def whitened(self) -> np.ndarray:
        """The values (sft, bin)."""
        return self._read("whitened", np.arange(len(self.start)))

    @cached_property
    def codes(self) -> np.ndarray:
        """The code of each bin's noise level, relative to `psd`."""
        return self._read("level", np.arange(len(self.start)))

    @cached_property
    def _raw(self) -> tuple[np.ndarray, np.ndarray]:
        """The SFTs as they were ingested, in units of their levels; and those levels."""
        return self.values(slice(None), slice(None)), self.psd.copy()

    def values(self, rows: slice | np.ndarray, columns: slice) -> np.ndarray:
        """Return some of the bins before whitening, in units of their SFT's level."""
        return self.whitened[rows, columns] * relative_noise(self.codes[rows, columns])

    def removal(self, rows: slice, low: float, high: float, reason: str, **rest: object) -> Removal:
        """Return a removal from some of these SFTs: a notch, unless `rest` says otherwise."""
        start, end = self.start[rows][[0, -1]].tolist()
        notch = Removal(self.detector, self.taper, start, end, float(low), float(high), False, reason)
        return notch._replace(**rest)  # type: ignore[arg-type]

    def remove(self, removals: list[Removal], given_level: bool = False) -> None:
        """Take out more, and whiten the SFTs again: by the running median, or else by their given level."""
        self.removals += removals
        raw, psd = self._raw
        for rows, cut in cuts(self.removals, self.start, self.frame.bins):
            if given_level or any(_applies(each, self.start[rows.start]) for each in removals):
                for first in range(rows.start, rows.stop, _ROWS_AT_ONCE):
                    some = slice(first, min(first + _ROWS_AT_ONCE, rows.stop))
                    self._replace(some, raw[some] - cut.fitted(raw[some]), psd[some], cut, given_level)
        self._fill(self.bursts)
        self._sum_power()

    def remove_bursts(self, bursts: list[Removal]) -> None:
        """Replace the bins of some bursts by noise, now and after every later whitening."""
        _ = self._raw  # It is worked out from the whitened values, so that must be done before they change.
        self.bursts += bursts
        self._fill(bursts)
        self._sum_power()

    def _fill(self, bursts: list[Removal]) -> None:
        for burst in bursts:
            rows = slice(self.start.searchsorted(burst.start), self.start.searchsorted(burst.end, "right"))
            columns = (burst.low <= self.frame.bins) & (self.frame.bins <= burst.high) & self.frame.covered
            self.whitened[rows, columns] = self._noise(rows, given_level=True)[:, columns]

    def _replace(self, rows: slice, rest: np.ndarray, psd: np.ndarray, cut: Cut, given_level: bool) -> None:
        """Whiten what a cut leaves of some SFTs, and put noise in the place of what it took."""
        frame, noise = self.frame, self._noise(rows, given_level)
        codes, level = np.full(rest.shape, UNIT_LEVEL, np.uint16), np.ones(len(rest))
        if not given_level:
            codes, level = running_levels(rest, frame.covered & ~cut.touched, frame)
        amplitude = relative_noise(codes) * np.sqrt(level, dtype=np.float32)[:, None]
        whitened = np.divide(rest, amplitude, out=np.zeros_like(rest), where=amplitude > 0)
        whitened += cut.fitted(noise)
        left = cut.left.astype(np.float32)
        self.whitened[rows] = (whitened * left + noise * np.sqrt(1 - left**2)) * frame.covered
        self.codes[rows], self.psd[rows] = codes, psd * level

    def _noise(self, rows: slice, given_level: bool) -> np.ndarray:
        """Return whitened Gaussian noise, which depends on the detector, the block and the first SFT's time."""
        frame, count = self.frame, rows.stop - rows.start
        random = stream(
            0, "fill", self.detector, int(frame.bins[frame.core[0]]), repr(self.start[rows.start])
        )
        half = frame.noise.window // 2
        white = complex_noise(random, (count, (len(frame.bins) + 2 * half + 79) // 64 * 64))
        noise = windowed(white, np.full(count, self.taper))
        if not given_level:
            whiten(noise, frame.noise.window, (0, 1), scale=1.0)
        return noise[:, half : half + len(frame.bins)]

    def estimate_levels(self) -> None:
        """Whiten by the running median SFTs that came with a given level, so that lines can be looked for."""
        raw, psd = self._raw
        self.codes[:], level = running_levels(raw, self.frame.covered, self.frame)
        amplitude = relative_noise(self.codes) * np.sqrt(level, dtype=np.float32)[:, None]
        self.whitened = np.divide(raw, amplitude, out=np.zeros_like(raw), where=amplitude > 0)
        self.psd = psd * level
        self._sum_power()

    def restore_level(self) -> None:
        """Undo `estimate_levels`, keeping all removals."""
        self.whitened, self.psd = (each.copy() for each in self._raw)
        self.codes[:] = UNIT_LEVEL
        self.remove([], given_level=True)


def _applies(removal: Removal, start: float) -> bool:
    return removal.start <= start <= removal.end


def running_levels(sfts: np.ndarray, usable: np.ndarray, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """Return the codes of the running median over the `usable` bins alone, and each SFT's mean level.

    The other bins take the level of the next usable one. With too few to go by, the level stays as it was.
    """
    columns = np.flatnonzero(usable)
    if len(columns) < 3:
        return np.full(sfts.shape, UNIT_LEVEL, np.uint16), np.ones(len(sfts))
    before = np.ascontiguousarray(sfts[:, columns])
    after, (first, stop) = before.copy(), columns.searchsorted(frame.core).tolist()
    core = (first, stop) if first < stop else (0, len(columns))
    level = np.nan_to_num(whiten(after, min(frame.noise.window, (len(columns) - 1) | 1), core, 1.0), nan=1.0)
    nearest = columns.searchsorted(np.arange(len(usable))).clip(max=len(columns) - 1)
    return np.take(level_codes(before, after, level), nearest, axis=1), level
