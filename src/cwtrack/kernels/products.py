"""The forward algorithm of `trellis` on likelihood ratios themselves, which needs no exponential or logarithm.

Single precision holds the ratios of noise, but not those of a loud signal. The moves are those of a bank
(see `Trellis.is_bank`).
"""

import math
from typing import NamedTuple

import numpy as np

from cwtrack.kernels.fours import Four, Three, load_four, times
from cwtrack.kernels.jit import inline, kernel
from cwtrack.kernels.ratios import logarithm
from cwtrack.kernels.simd import (
    LANES,
    Vector,
    after,
    before,
    fused,
    if_less,
    lanes,
    load,
    maximum,
    prefetch,
    splat,
    store,
)
from cwtrack.kernels.trellis import NEVER, PIECE, Moves, Window, quad_sums, row_start

#: Rows are written in whole blocks of so many bins.
BLOCK = 8 * LANES
#: So many steps go through the bins together, each a piece behind the last, so that the states stay in the cache.
_TOGETHER = 4
#: A state below the first is dropped. That is safe while the best state stays between the other two.
_FAINT, _LEAST, _MOST = 1e-30, 1e-10, 1e15


class _Step(NamedTuple):
    """One step in one piece of bins."""

    number: int
    first: int  # bin
    missing: int  # segments, which only step 0 can lack
    behind: int  # the first of the steps that go together, in pieces


@inline
def _mixed(own: Three, other: Vector, chances: Four) -> Vector:
    pair = fused(own[1], chances[0], after(own[1], own[2]) * chances[1])
    return fused(before(own[0], own[1]), chances[2], fused(other, chances[3], pair))


@inline
def _moved(values: np.ndarray, own: int, other: int, chances: Four) -> Four:
    """Return what moves into four vectors: from `own`, from a bin above and a bin below it, and from `other`."""
    (p, q, r, s), others = load_four(values, own), load_four(values, other)
    return (
        _mixed((load(values, own - LANES), p, q), others[0], chances),
        _mixed((p, q, r), others[1], chances),
        _mixed((q, r, s), others[2], chances),
        _mixed((r, s, load(values, own + 4 * LANES)), others[3], chances),
    )


@inline
def _kept(values: np.ndarray, to: int, x: Four, room: int, top: Vector) -> Vector:
    """Store four vectors, of which `room` bins keep their line inside the window. Return `top`, raised to them."""
    if room < 4 * LANES:
        x = (
            if_less(lanes(), room, x[0], 0.0),
            if_less(lanes(), room - LANES, x[1], 0.0),
            if_less(lanes(), room - 2 * LANES, x[2], 0.0),
            if_less(lanes(), room - 3 * LANES, x[3], 0.0),
        )
    for vector, each in enumerate(x):
        store(values, to + vector * LANES, if_less(each, _FAINT, 0.0, each))
    # In this order, a NaN does not hide an overflow.
    return maximum(x[0], maximum(x[1], maximum(x[2], maximum(x[3], top))))


@kernel
def _take(moves: Moves, window: Window, quads: np.ndarray, chances: np.ndarray, step: _Step) -> Vector:
    """Multiply what moves into each state of a piece by the `quads` of its line, and return the best states."""
    values, (now, first, missing, behind) = window.values, step
    sources, shifts, _, _, lines, places, needed = moves
    length, top, one = min(PIECE, window.bins - first), splat(0.0), splat(1.0)
    # Each of the steps that go together fetches one vector in four of the states that the first will need next.
    ahead = (behind + 1) * PIECE + (behind + 2) * LANES
    for row in range(np.uint64(len(lines))):
        to, room = row_start(window, row, now) + first, window.bins - first - lines[row, missing]
        if first >= needed[row, 0] - now * needed[row, 1]:
            if first < needed[row, 0] - (now - 2) * needed[row, 1]:
                values[to : to + length] = 0.0  # What is left there is on an old scale.
            continue
        own = row_start(window, sources[row, 0], now - 1) + shifts[row, 0] + first
        other = row_start(window, sources[row, 3], now - 1) + shifts[row, 3] + first
        each = splat(chances[row, 0]), splat(chances[row, 1]), splat(chances[row, 2]), splat(chances[row, 3])
        for i in range(0, length, BLOCK):
            j = i + 4 * LANES
            prefetch(values, to + ahead + i)
            prefetch(values, to + ahead + j)
            x = y = one, one, one, one
            if now:
                x, y = _moved(values, own + i, other + i, each), _moved(values, own + j, other + j, each)
            for quad in range(places.shape[1]):
                at = places[row, np.uint64(quad)]
                x, y = times(x, load_four(quads, at + i)), times(y, load_four(quads, at + j))
            top = _kept(values, to + j, y, room - j, _kept(values, to + i, x, room - i, top))
    return top


@kernel
def advance(
    moves: Moves, window: Window, ratios: np.ndarray, starts: np.ndarray, steps: tuple[int, int], best: float
) -> tuple[float, float]:
    """Take the `steps` [first, stop), as `trellis.advance` does. Every few, divide the states by the `best` so far.

    Returns the logarithm of all that they were divided by, NaN if they left their range; and the new best.
    """
    span, bins, divided = moves.lines.shape[1], window.bins, 0.0
    quads = np.ones(max(span // 4 * 8, 1) * (PIECE + span + LANES), np.float32)
    chances = np.exp(moves.log_weight).astype(np.float32)
    for leader in range(steps[0], steps[1], _TOGETHER):
        count = min(_TOGETHER, steps[1] - leader)
        tops, dividing = np.zeros(count * LANES, np.float32), chances / np.float32(best)
        for front, behind in np.ndindex(-(-bins // PIECE) + count - 1, count):
            now, first = leader + behind, (front - behind) * PIECE
            if 0 <= first < bins:
                stop, last = len(starts) - (steps[1] - 1 - now) * span, min(first + PIECE, bins)
                here = starts[max(stop - span, 0) : stop]
                quad_sums(ratios, here, first, last, span, True, quads)
                for i in range(first, last if span == 1 else first, LANES):
                    store(quads, i - first, load(ratios, here[0] + i))
                step = _Step(now, first, span - len(here), behind)
                top = _take(moves, window, quads, chances if behind else dividing, step)
                store(tops, behind * LANES, maximum(top, load(tops, behind * LANES)))
        divided += math.log(best)
        for behind in range(count):
            best = tops[behind * LANES : (behind + 1) * LANES].max()
            if not _LEAST < best < _MOST:
                return math.nan, 1.0
    return divided, best


@kernel
def take_logarithms(window: Window) -> None:
    """Replace the states by their logarithms, and those that no path reaches by NEVER."""
    for i in range(0, window.flip + window.doubled * window.stride, LANES):
        x = load(window.values, i)
        store(window.values, i, if_less(0.0, x, logarithm(x), NEVER))
