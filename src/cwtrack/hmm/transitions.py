"""How the hidden state may move, as tables that the trackers follow.

A state is a frequency bin in one of some rows. The frequency tracker has one row, the frequency-fdot tracker
has one for each fdot, and the drift bank has one for each rate of drift. Numbered equations are those of
Sun et al. 2018 (arXiv:1710.00460).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

#: The chance of each change of bin from one segment to the next (equations 22, 28 and 32).
TRANSITIONS: dict[str, dict[int, float]] = {
    "spin-down": {0: 1 / 2, -1: 1 / 2},
    "wander": {0: 1 / 3, -1: 1 / 3, 1: 1 / 3},
    "spin-down+wander": {0: 1 / 3, -1: 1 / 3, 1: 1 / 6, -2: 1 / 6},
}

#: The chance, at each step of the drift bank, that the spin-down slows to the next drift.
_BRAKING = 0.02
_LONGEST_LINE = 32

#: The row and the shift that a move comes from, and its probability.
Move = tuple[int, int, float]


@dataclass(frozen=True, eq=False)
class Trellis:
    """Move k reaches (row, bin) from (source[row, k], bin + shift[row, k] + one of 0 to width - 1).

    One step covers `span` segments, in which the track passes `lines[row]` bins above where the step ends.
    """

    source: np.ndarray
    shift: np.ndarray
    probability: np.ndarray
    lines: np.ndarray
    width: int = 1
    has_fdots: bool = False
    """Whether each row has its own emission."""

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.source)

    @property
    def span(self) -> int:
        """The number of segments in a step. The first step takes what is left over."""
        return self.lines.shape[1]

    @property
    def is_bank(self) -> bool:
        """Whether the rows are drifts. Moves 1 and 2 of each then start a bin above and below move 0."""
        return self.rows > 1 and not self.has_fdots

    @property
    def bits(self) -> int:
        """The size of a back-pointer."""
        return (self.source.shape[1] * self.width - 1).bit_length()

    def steps(self, segments: int) -> int:
        """Return the number of steps that cover so many segments."""
        return -(-segments // self.span)

    def reach(self, segments: int) -> tuple[int, int]:
        """Return how many bins below and above its end a track can have been."""
        shifts, moves = self.shift[self.probability > 0], self.steps(segments) - 1
        below, above = -int(shifts.min(initial=0)), int(shifts.max(initial=0)) + self.width - 1
        return below * moves, above * moves + int(self.lines.max())

    @cached_property
    def falls(self) -> np.ndarray:
        """For each row, the most bins that a track which is in it can fall in any later step."""
        falls = np.zeros(self.rows, np.int64)
        reached = np.maximum(self.shift + self.width - 1, 0)
        while (reached > falls[self.source]).any():
            np.maximum.at(falls, self.source, reached)
            reached = np.maximum(reached, falls[:, None])
        return falls

    def portions(self, segments: int, longest: int) -> list[range]:
        """Cut the segments into portions of whole steps, of about `longest` segments at the most."""
        length = max(1, longest // self.span) * self.span
        stops = list(range(segments, 0, -length))[::-1]
        return [range(max(stop - length, 0), stop) for stop in stops]


def _trellis(rows: Sequence[Sequence[Move]], lines: np.ndarray | None = None) -> Trellis:
    count = 2 if max(map(len, rows)) <= 2 else 4
    table = np.array([[*moves, *[(*moves[0][:2], 0.0)] * (count - len(moves))] for moves in rows])
    source, shift = (np.ascontiguousarray(table[..., k], np.int64) for k in range(2))
    return Trellis(
        source, shift, table[..., 2], np.zeros((len(rows), 1), np.int64) if lines is None else lines
    )


def frequency_trellis(changes: Mapping[int, float]) -> Trellis:
    """Return the frequency tracker's trellis, for up to four changes of bin and their chances."""
    return _trellis([[(0, -change, chance) for change, chance in changes.items()]])


def fdot_trellis(drifts: ArrayLike, step: float) -> Trellis:
    """Return the frequency-fdot tracker's trellis. `drifts` and their `step` are fdots in bins a segment.

    The fdot stays or rises by one step, with equal chances. From one midpoint to the next the frequency
    changes by the mean of the two fdots, give or take half a step, and every bin in that range is as likely.
    So each move has the chance 1 / (2 width), for a range of `width` bins. That is equation 36, with the range
    of equations 37 and 38 moved to reference times in mid-segment.
    """
    width = math.ceil(step - 1e-9) + 1
    width += width == 1

    each = np.asarray(drifts, float)
    rows = np.arange(len(each))
    source = np.stack([rows, np.maximum(rows - 1, 0)], axis=1)
    shift = np.rint(-(each[source] + each[:, None]) / 2 - (width - 1) / 2).astype(np.int64)
    probability = np.full(source.shape, 1 / (2 * width))
    probability[0, 1] = 0.0  # Nothing lies below the first row.
    return Trellis(source, shift, probability, np.zeros((len(rows), 1), np.int64), width, has_fdots=True)


def drift_bank(count: int, span: int, variance: float = 0.5) -> Trellis:
    """Return a trellis of straight lines, `span` segments long, at `count` drifts from 0 to 1 bin a segment.

    Between lines a track strays from its drift with a `variance` of 1/4 to 3/4 bins squared. That takes up
    weak timing noise, and the drifts that lie between two of the bank's. It may also brake to the next row.

    With drift * span = shift + r, for a whole shift, the track falls by shift + k bins. The chances are 1 - s for
    k = 0 and (s + k r) / 2 for k = 1 or -1, where s = variance + r^2. So k has the mean r and that variance.
    """
    drifts, rows = np.linspace(0, 1, count), []
    for row, drift in enumerate(drifts):
        shift = round(drift * span)
        rest = drift * span - shift
        square, stays = variance + rest**2, 1 - _BRAKING * (row > 0)
        chances = {0: 1 - square, 1: (square + rest) / 2, -1: (square - rest) / 2}
        moves = [(row, shift + k, stays * chance) for k, chance in chances.items()]
        rows.append([*moves, (row + 1, shift, _BRAKING)] if row + 1 < count else moves)
    return _trellis(rows, np.floor(np.outer(drifts, np.arange(span)[::-1]) + 0.5).astype(np.int64))


def _rounding_below(x: float) -> float:
    """Return the chance that two frequencies' errors of rounding to a bin differ by less than `x` bins.

    Each error is uniform, so their difference is triangular: the chance is 1/2 + x - x |x| / 2 for |x| <= 1.
    """
    x = min(max(x, -1.0), 1.0)
    return 0.5 + x - x * abs(x) / 2


def wandering_bank(count: int) -> Trellis:
    """Return a trellis of `count` drifts, with timing noise that is uniform within a bin in each segment.

    At a drift of d bins a segment, a track falls by k bins with the chance (R(k - d + 1) - R(k - d - 1)) / 2,
    where R is `_rounding_below`.
    """

    def chance(fall: float) -> float:
        return (_rounding_below(fall + 1) - _rounding_below(fall - 1)) / 2

    drifts = (np.arange(count) + 0.5) / count
    return _trellis(
        [[(row, k, chance(k - drift)) for k in (0, 1, -1, 2)] for row, drift in enumerate(drifts)]
    )


def marginal_trellis(name: str, segments: int) -> Trellis:
    """Return the bank over which the marginal statistic sums, for the transitions of this name.

    Drifts lie so close that, over the whole run, the nearest one is missed by under four standard deviations
    of the straying that the moves allow.
    """
    if name == "wander":
        return frequency_trellis(TRANSITIONS[name])
    if name == "spin-down+wander":
        return wandering_bank(math.ceil(math.sqrt(segments) / 4))
    span = min(_LONGEST_LINE, 4 * math.ceil(math.sqrt(segments) / 7))
    gaps = max(8, math.ceil(math.sqrt(segments * span) / 5))
    # A short run has drifts to spare, and its tracks need stray less to reach those in between.
    variance = (segments / (2 * gaps) / 3.5) ** 2 / math.ceil(segments / span)
    return drift_bank(gaps + 1, span, min(max(variance, 0.3), 0.5))
