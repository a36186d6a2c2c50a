"""Steps of a hidden Markov model whose states are (row, frequency bin).

One step gives each state the best (Viterbi) or the sum (forward algorithm) of its few moves, plus its
emission. Everything is in logarithms, so no loudness or length can overflow. Back-pointers of successive
steps share a word, which keeps the stores vectorised.
"""

from typing import NamedTuple

import numpy as np

from cwtrack.kernels.elementary import exp, log
from cwtrack.kernels.fours import load_four
from cwtrack.kernels.jit import inline, kernel
from cwtrack.kernels.simd import (
    LANES,
    Vector,
    fused,
    if_less,
    lanes,
    load,
    maximum,
    minimum,
    prefetch,
    splat,
    store,
    store_bits,
)

#: The log-probability of a state that no path reaches.
NEVER = -1e30
#: Lines are summed for this many bins at a time, so that their parts stay in the cache.
PIECE = 256


class Moves(NamedTuple):
    """Move k reaches (row, bin) from (source[row, k], bin + shift[row, k] + one of 0 to width - 1)."""

    source: np.ndarray
    shift: np.ndarray
    log_weight: np.ndarray
    width: int
    lines: np.ndarray  # (row, segment of the step): the bin passed, above the bin at the step's end
    places: np.ndarray  # from `quad_places`
    needed: np.ndarray  # (row, 2): the bins that matter at step 0, and by how many fewer at each step after


class Window(NamedTuple):
    """The states of one tracker: `bins` of them in each row, from index `pad` of rows `stride` long."""

    values: np.ndarray
    pad: int
    bins: int
    stride: int
    flip: int  # from the even steps' values to the odd ones'
    doubled: int  # only so many of the first rows have both; the others take their steps in place


class Pointers(NamedTuple):
    """Back-pointers as (word, row, bin), `bits` for each step. No words: none are kept."""

    words: np.ndarray
    bits: int
    per_word: int
    first_word: int


@inline
def row_start(window: Window, row: int, step: int) -> int:
    """Return where a row's first bin lies after a step."""
    return window.pad + row * window.stride + (step % 2 * window.flip if row < window.doubled else 0)


@inline
def bounded(value: Vector, first: int, bins: int) -> Vector:
    """Bar the lanes that lie past the last bin."""
    return value if first + LANES <= bins else if_less(lanes(), bins - first, value, NEVER)


@inline
def _joined(a: Vector, b: Vector, as_ratios: bool) -> Vector:
    return a * b if as_ratios else a + b


@inline
def quad_sums(
    emission: np.ndarray,
    starts: np.ndarray,
    first: int,
    stop: int,
    span: int,
    as_ratios: bool,
    quads: np.ndarray,
) -> None:
    """Sum each four segments along the eight ways in which a line can fall through them; or multiply them `as_ratios`.

    Bit k of a way says whether it falls between segments k and k + 1 from the end. Only the first step can
    lack segments, which then count for nothing.
    """
    length, missing, nothing = PIECE + span + LANES, span - len(starts), splat(1.0 if as_ratios else 0.0)
    for quad in range(span // 4):
        n, to = 4 * quad - missing, 8 * quad * length - first
        p, q, r, s = starts[max(n + 3, 0)], starts[max(n + 2, 0)], starts[max(n + 1, 0)], starts[max(n, 0)]
        for i in range(first, stop + span - 4 * quad - 4, LANES):
            for start in (p, q, r, s):
                prefetch(emission, start + i + PIECE)
            last = load(emission, p + i) if n + 3 >= 0 else nothing
            for one in range(2):
                two = _joined(last, load(emission, q + i + one), as_ratios) if n + 2 >= 0 else last
                for other in range(2):
                    at = i + one + other
                    three = _joined(two, load(emission, r + at), as_ratios) if n + 1 >= 0 else two
                    low = _joined(three, load(emission, s + at), as_ratios) if n >= 0 else three
                    high = _joined(three, load(emission, s + at + 1), as_ratios) if n >= 0 else three
                    store(quads, to + (one + 2 * other) * length + i, low)
                    store(quads, to + (one + 2 * other + 4) * length + i, high)


@inline
def _line_sums(quads: np.ndarray, places: np.ndarray, row: int, room: int, out: np.ndarray) -> None:
    """Add one row's quads for a piece of bins, of which `room` keep the line inside the window."""
    for i in range(0, PIECE, 8 * LANES):
        a = b = c = d = e = f = g = h = splat(0.0)
        for quad in range(places.shape[1]):
            at = places[np.uint64(row), np.uint64(quad)] + i
            x, y = load_four(quads, at), load_four(quads, at + 4 * LANES)
            a, b, c, d = a + x[0], b + x[1], c + x[2], d + x[3]
            e, f, g, h = e + y[0], f + y[1], g + y[2], h + y[3]
        for n, total in enumerate((a, b, c, d, e, f, g, h)):
            store(out, i + n * LANES, total)
    for i in range(max(room, 0), PIECE):
        out[i] = NEVER


def quad_places(lines: np.ndarray) -> np.ndarray:
    """Return where the quads (row, quad) of lines lie. A line is a multiple of four segments long, or one."""
    rows, span = lines.shape
    if span == 1:
        return np.zeros((rows, 1), np.int64)
    ways = -np.diff(lines[:, : span // 4 * 4].reshape(rows, span // 4, 4)) @ np.array([4, 2, 1])
    return np.ascontiguousarray((8 * np.arange(span // 4) + ways) * (PIECE + span + LANES) + lines[:, 3::4])


class Emissions(NamedTuple):
    """Segment n, or row n of one segment, has its bins from `starts[n]` of `values`. They count `scale` times."""

    values: np.ndarray
    starts: np.ndarray
    scale: float
    rises: np.ndarray  # taken off at each step, to keep the states small


@kernel
def advance(
    moves: Moves, window: Window, pointers: Pointers, emissions: Emissions, forward: bool, step: int
) -> None:
    """Take steps from number `step` on. Only step 0 may have fewer segments than a line has."""
    emission, starts, scale, rises = emissions
    values, bins = window.values, window.bins
    sources, shifts, weights, _, lines, places, needed = moves
    rows, span = lines.shape
    words, padded = pointers.words.reshape(-1), pointers.words.shape[2]
    keep, pair, gain = len(words) > 0, sources.shape[1] == 2, splat(scale)
    piece = PIECE if span > 1 else bins if rows == 1 else 16 * PIECE
    sums, quads = np.empty(PIECE, np.float32), np.zeros(span // 4 * 8 * (PIECE + span + LANES), np.float32)
    shares = np.empty(piece + LANES if forward else 0, np.float32)
    source = sums if span > 1 else emission
    for n in range(len(rises)):
        now, stop = step + n, len(starts) - (len(rises) - 1 - n) * span
        here, rise = starts[max(stop - span, 0) : stop], rises[n]
        bit = now % pointers.per_word * pointers.bits
        plane = (now // pointers.per_word - pointers.first_word) * rows * padded
        for first in range(0, bins, piece):
            last, origin = min(first + piece, bins), here[0]
            if span > 1:
                quad_sums(emission, here, first, last, span, False, quads)
                origin = -first
            for row in range(rows):
                if first >= needed[row, 0] - now * needed[row, 1]:
                    continue
                if span > 1:
                    _line_sums(quads, places, row, bins - first - lines[row, span - len(here)], sums)
                to, word = row_start(window, row, now), plane + row * padded
                if now == 0:
                    for i in range(first, last, LANES):
                        store(values, to + i, bounded(load(source, origin + i) * gain - rise, i, bins))
                    continue
                p, wp = row_start(window, sources[row, 0], now - 1) + shifts[row, 0], weights[row, 0] - rise
                q, wq = row_start(window, sources[row, 1], now - 1) + shifts[row, 1], weights[row, 1] - rise
                if pair and not forward:
                    for i in range(first, last, LANES):
                        prefetch(source, origin + i + 6 * PIECE)
                        a, b = load(values, p + i) + wp, load(values, q + i) + wq
                        store(values, to + i, maximum(a, b) + load(source, origin + i) * gain)
                        if keep:
                            store_bits(words, word + i, if_less(a, b, 1.0, 0.0), bit)
                    end = (last - 1) // LANES * LANES
                    store(values, to + end, bounded(load(values, to + end), end, bins))
                    continue
                r, wr, s, ws = p, NEVER, p, NEVER
                if not pair:
                    r = row_start(window, sources[row, 2], now - 1) + shifts[row, 2]
                    s = row_start(window, sources[row, 3], now - 1) + shifts[row, 3]
                    wr, ws = weights[row, 2] - rise, weights[row, 3] - rise
                for i in range(first, last, LANES):
                    a, b = load(values, p + i) + wp, load(values, q + i) + wq
                    c, d = load(values, r + i) + wr, load(values, s + i) + ws
                    ab, cd = maximum(a, b), maximum(c, d)
                    best = maximum(ab, cd)
                    if rows > 1:
                        prefetch(values, p + i + 2 * PIECE)
                        prefetch(values, to + i + 2 * PIECE)
                    if forward:
                        others = exp(minimum(a, b) - best) + exp(minimum(c, d) - best)
                        store(shares, i - first, 1.0 + others + exp(minimum(ab, cd) - best))
                    elif keep:
                        choice = if_less(ab, cd, if_less(c, d, 3.0, 2.0), if_less(a, b, 1.0, 0.0))
                        store_bits(words, word + i, choice, bit)
                    store(values, to + i, bounded(fused(load(source, origin + i), gain, best), i, bins))
                if forward:  # In a loop of its own: the processor overlaps more rounds of two short ones.
                    for i in range(first, last, LANES):
                        store(values, to + i, load(values, to + i) + log(load(shares, i - first)))


@kernel
def backtrack(moves: Moves, pointers: Pointers, rows: np.ndarray, bins: np.ndarray) -> None:
    """Fill `rows` and `bins`, both (track, step), back through the steps that `pointers` holds."""
    count, first = moves.source.shape[1], pointers.first_word * pointers.per_word
    stop = min(first + len(pointers.words) * pointers.per_word, rows.shape[1])
    for step in range(stop - 1, max(first, 1) - 1, -1):
        plane = pointers.words[step // pointers.per_word - pointers.first_word]
        bit = step % pointers.per_word * pointers.bits
        for track in range(len(rows)):
            row, at = rows[track, step], bins[track, step]
            code = (np.int64(plane[row, at]) >> bit) & ((1 << pointers.bits) - 1)
            rows[track, step - 1] = moves.source[row, code % count]
            bins[track, step - 1] = at + moves.shift[row, code % count] + code // count


@kernel
def distinct(bins: np.ndarray, drifts: np.ndarray, radius: float) -> np.ndarray:
    """Return, for tracks listed best first, the kept track that each one joins; a kept one joins itself.

    Two tracks join if in some segment they lie within `radius` bins, plus the difference of their `drifts`
    (bins a segment), so that tracks which cross between two midpoints meet as well. A bin of NaN meets nothing.
    """
    count, segments = bins.shape
    joined, kept, n_kept = np.arange(count), np.empty(count, np.int64), 0
    low, high = np.empty(count), np.empty(count)
    for track in range(count):
        slack = radius / 2 + np.abs(drifts[track]).max()
        low[track], high[track] = np.nanmin(bins[track]) - slack, np.nanmax(bins[track]) + slack
        for other in kept[:n_kept]:
            if low[track] <= high[other] and low[other] <= high[track]:
                for n in range(segments):
                    if abs(bins[track, n] - bins[other, n]) <= radius + abs(
                        drifts[track, n] - drifts[other, n]
                    ):
                        joined[track] = other
                        break
            if joined[track] != track:
                break
        if joined[track] == track:
            kept[n_kept] = track
            n_kept += 1
    return joined
