"""The forward sum over tracks that are made of pieces of templates, and the best templates that it leaves."""

from typing import NamedTuple

import numpy as np

from cwtrack.kernels.boxes import BEGINS, BOX_BINS, BOX_ROWS, ENDS, MOVE_BITS
from cwtrack.kernels.elementary import log_add
from cwtrack.kernels.fours import Four, Three, load_four, times
from cwtrack.kernels.jit import inline, kernel
from cwtrack.kernels.ratios import emission, emission_at, logarithm
from cwtrack.kernels.simd import (
    CACHE_LINE,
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
from cwtrack.kernels.trellis import NEVER

#: Ratios are summed as they are while those of a piece stay below this, and the sums in range. Else logarithms are.
_LARGEST_PIECE, _LARGEST_SUM = 1e20, 1e37
#: Those two ways. Given plain True and False, Numba would compile the sum anew for each.
_AS_RATIOS, _IN_LOGARITHMS = np.False_, np.True_
#: All pieces share a ring of so many rows. A row needs only the three around it in the piece before, so it takes the
#: place of the one below those, which is still in the cache.
RING = 64
#: Several rows of templates share a row of cells, so one in so many is fetched ahead.
_FETCHED_ROWS = 4
#: The moves, in order: to stay, from the rows above and below with one chance, and from either side with another.
STAY, UP, DOWN, ASIDE = range(4)


class Steps(NamedTuple):
    """Move m reaches (row, bin) in piece p from (row + rows[m], bin + bins[p - 1, m]) in the piece before."""

    edges: np.ndarray  # the first segment of each piece, and then the number of segments
    rows: np.ndarray
    bins: np.ndarray
    reach: int  # of all moves together, in bins; a multiple of BOX_BINS / 2
    probability: np.ndarray  # float32, as are the next two
    begins: np.ndarray  # the weight of the tracks that begin with each piece, which is one for the first
    ends: np.ndarray  # and the factor of those that end with it


class Tile(NamedTuple):
    """One member's templates in some bins. (row, bin) has its ratio in segment n at `planes[starts[row, n] + bin]`."""

    planes: np.ndarray
    starts: np.ndarray  # its rows include a halo of one for each joint on either side
    first: int
    bins: int  # a multiple of BOX_BINS


@kernel
def _moves_left(steps: Steps) -> np.ndarray:
    """Return the bins by which a track can still move after each piece."""
    left = np.zeros(len(steps.edges) - 1, np.int64)
    for joint in range(len(left) - 2, -1, -1):
        left[joint] = left[joint + 1] + np.abs(steps.bins[joint]).max()
    return left


@inline
def _moved(own: Three, turned: Vector, chances: Four) -> Vector:
    """Return what moves into a vector, from the three around it in its `own` row and from the next rows' sum.

    The `chances` are those to stay, to turn and to step aside, and the weight of the tracks that begin here.
    """
    aside = before(own[0], own[1]) + after(own[1], own[2])
    return fused(aside, chances[2], fused(turned, chances[1], fused(own[1], chances[0], chances[3])))


class _Row(NamedTuple):
    """One row of one piece."""

    starts: np.ndarray  # in the planes: one for each segment
    sources: np.ndarray  # in `work`: one for each move
    to: int
    first: int
    stop: int


@inline
def _products(
    planes: np.ndarray, work: np.ndarray, row: _Row, chances: Four, count: int, has_joint: bool
) -> Vector:
    """Write one row of a piece of `count` segments, and return the largest of the piece's own ratios."""
    starts, sources, to = row.starts, row.sources, row.to
    stay, up, down, loudest = sources[STAY], sources[UP], sources[DOWN], splat(0.0)
    for i in range(row.first, row.stop, 4 * LANES):
        x = load_four(planes, starts[0] + i)
        for n in range(1, count):
            x = times(x, load_four(planes, starts[np.uint64(n)] + i))
        loudest = maximum(maximum(maximum(x[0], x[1]), maximum(x[2], x[3])), loudest)
        if has_joint:
            p, q, r, s = load_four(work, stay + i)
            u, v = load_four(work, up + i), load_four(work, down + i)
            moved = (
                _moved((load(work, stay + i - LANES), p, q), u[0] + v[0], chances),
                _moved((p, q, r), u[1] + v[1], chances),
                _moved((q, r, s), u[2] + v[2], chances),
                _moved((r, s, load(work, stay + i + 4 * LANES)), u[3] + v[3], chances),
            )
            x = times(x, moved)
        store(work, to + i, x[0])
        store(work, to + i + LANES, x[1])
        store(work, to + i + 2 * LANES, x[2])
        store(work, to + i + 3 * LANES, x[3])
    return loudest


class Boxes(NamedTuple):
    """The best template so far in each lane of each box, as (box row, box column, lane)."""

    statistic: np.ndarray
    place: np.ndarray  # (member BOX_ROWS + row) 4 + vector


@inline
def _note_row(work: np.ndarray, bins: int, row: int, low: int, high: int, best: np.ndarray) -> None:
    """Raise `best`, as (box, sum or place, lane), to the bins [low, high) of a row at the start of `work`."""
    for box in range(0, bins, BOX_BINS):
        to = (row // BOX_ROWS * bins + box) // BOX_BINS * 2 * LANES
        top, place = load(best, to), load(best, to + LANES)
        for vector in range(4):
            at = box + vector * LANES
            value = load(work, at)
            if low > box or high < box + BOX_BINS:
                value = if_less(lanes(), low - at, NEVER, if_less(lanes(), high - at, value, NEVER))
            place, top = if_less(top, value, row % BOX_ROWS * 4 + vector, place), maximum(top, value)
        store(best, to, top)
        store(best, to + LANES, place)


@inline
def _add_ended(
    work: np.ndarray, row: int, ended: int, to: int, bins: int, factor: float, in_logs: bool
) -> None:
    """Write at `to` the sums of a `row` times a factor, plus those of the tracks that have `ended`, if that is >= 0."""
    weight = np.log(factor)
    for i in range(0, bins, LANES):
        if in_logs:
            earlier = load(work, ended + i) if ended >= 0 else splat(NEVER)
            store(work, to + i, log_add(earlier, load(work, row + i) + weight))
        else:
            earlier = load(work, ended + i) if ended >= 0 else splat(0.0)
            store(work, to + i, fused(load(work, row + i), factor, earlier))


@kernel
def _sum(
    steps: Steps, tile: Tile, work: np.ndarray, in_logarithms: bool, searched: np.ndarray, best: np.ndarray
) -> bool:
    """Leave the forward sums (row, bin) at the start of `work`, and tell whether they stayed in range.

    If there are `searched` bins of each row, only the `best` of each box are kept.
    The pieces advance through the rows together, a few at a time, so that all they need stays in the cache.
    """
    edges, move_rows, move_bins, reach, probability, begins, ends = steps
    planes, starts, first, bins = tile
    pieces, width, halos = len(edges) - 1, bins + 4 * reach, -(-_moves_left(steps) // (2 * LANES)) * 2 * LANES
    ring, weights, rows = len(starts) * bins + 2 * reach, np.log(probability), len(starts)
    ended_ring = ring + RING * width  # It holds the sums of the tracks that have ended.
    first_ending = np.flatnonzero(ends)[0]
    stay, turn, aside = splat(probability[STAY]), splat(probability[UP]), splat(probability[ASIDE])
    sources, own = np.zeros(len(probability), np.int64), np.zeros(starts.shape[1], np.int64)
    loudest = unsafe = splat(0.0)
    together = RING - 3 * pieces  # Each piece leaves its last three rows in the ring until its next turn.
    for front, piece in np.ndindex(-(-rows // together), pieces):
        top, halo, count = front * together - piece, halos[piece], edges[piece + 1] - edges[piece]
        moves = len(sources) if piece else 0
        chances = stay, turn, aside, splat(begins[piece])
        begun = np.log(begins[piece]) if begins[piece] else np.float32(NEVER)
        for row in range(max(top, piece), min(top + together, rows - piece)):
            to = ring + (row - 2 * piece & RING - 1) * width
            if piece == pieces - 1:
                to = 0 if len(searched) else (row - piece) * bins
            for m in range(moves):
                place = row + move_rows[m] - 2 * (piece - 1) & RING - 1
                sources[m] = ring + place * width + move_bins[piece - 1, m]
            for n in range(count):
                own[n] = starts[row, edges[piece] + n] + first
            if in_logarithms:
                for i in range(-halo, bins + halo, LANES):
                    total = splat(begun)
                    for m in range(moves):
                        total = log_add(total, load(work, sources[m] + i) + weights[m])
                    for n in range(count):
                        total += emission(load(planes, own[n] + i))
                    store(work, to + i, maximum(total, NEVER))
            else:
                this = _Row(own, sources, to, -halo, bins + halo)
                loudest = maximum(loudest, _products(planes, work, this, chances, count, piece > 0))
            if first_ending < pieces - 1 and ends[piece] and pieces - 1 <= row <= rows - pieces:
                ended = ended_ring + (row & RING - 1) * bins
                earlier = ended if piece > first_ending else -1
                _add_ended(
                    work, to, earlier, to if piece == pieces - 1 else ended, bins, ends[piece], in_logarithms
                )
            if piece == pieces - 1:
                for i in range(to, to + bins, 2 * LANES):
                    unsafe = if_less(load(work, i) + load(work, i + LANES), _LARGEST_SUM, unsafe, 1.0)
                if len(searched):
                    low, high = searched[row - piece]
                    _note_row(work, bins, row - piece, low - first, high - first, best)
    flags = np.empty(LANES, np.float32)
    store(flags, 0, if_less(loudest, _LARGEST_PIECE, unsafe, 1.0))
    return not flags.any()


@kernel
def forward(steps: Steps, tile: Tile, work: np.ndarray) -> np.ndarray:
    """Return ln of the sum over the tracks that end on each template (row, bin), without the rows' halo.

    `work` has room for the tile's rows, and for two times RING rows with four reaches more.
    """
    rows = len(tile.starts) - 2 * (len(steps.edges) - 2)
    every_row = np.empty((0, 2), np.int64), work[:0]
    if _sum(steps, tile, work, _AS_RATIOS, *every_row):
        for i in range(0, rows * tile.bins, LANES):
            store(work, i, logarithm(load(work, i)))
    else:
        _sum(steps, tile, work, _IN_LOGARITHMS, *every_row)
    return work[: rows * tile.bins].reshape(rows, tile.bins)


@kernel
def _raise(
    steps: Steps, tile: Tile, searched: np.ndarray, member: int, work: np.ndarray, boxes: Boxes
) -> None:
    rows, columns = -(-len(searched) // BOX_ROWS), tile.bins // BOX_BINS
    best = np.full(rows * columns * 2 * LANES, NEVER, np.float32)
    are_ratios = _sum(steps, tile, work, _AS_RATIOS, searched, best)
    if not are_ratios:
        best[:] = NEVER
        _sum(steps, tile, work, _IN_LOGARITHMS, searched, best)
    tops, places = boxes.statistic.reshape(-1), boxes.place.reshape(-1)
    for row, column in np.ndindex(rows, columns):
        at = (row * columns + column) * 2 * LANES
        top, place = load(best, at), load(best, at + LANES) + member * BOX_ROWS * 4
        top = if_less(top, 0.0, NEVER, logarithm(top)) if are_ratios else top
        to = (row * boxes.statistic.shape[1] + tile.first // BOX_BINS + column) * LANES
        store(places, to, if_less(load(tops, to), top, place, load(places, to)))
        store(tops, to, maximum(load(tops, to), top))


class Members(NamedTuple):
    """The templates of some members, from the number `first` on."""

    planes: np.ndarray
    starts: np.ndarray  # (member, row, segment), each as in a `Tile`
    searched: np.ndarray  # (member, row, 2): only the bins [first, stop) count
    first: int


@kernel
def searched_rows(searched: np.ndarray, first: int, stop: int) -> tuple[int, int]:
    """Return the [first, stop) rows that are `searched` in some bins, from the start of a box on."""
    top = bottom = 0
    for row in range(len(searched)):
        if max(searched[row, 0], first) < min(searched[row, 1], stop):
            top = top if bottom else row // BOX_ROWS * BOX_ROWS
            bottom = row + 1
    return top, bottom


@kernel
def box_maxima(steps: Steps, members: Members, width: int, work: np.ndarray, boxes: Boxes) -> None:
    """Raise `boxes` to the forward sums of some members, `width` bins at a time."""
    planes, starts, searched, first_member = members
    bins, halo = boxes.statistic.shape[1] * BOX_BINS, 2 * (len(steps.edges) - 2)
    for first in range(0, bins, width):
        stop = min(first + width, bins)
        for member in range(len(starts)):
            top, bottom = searched_rows(searched[member], first, stop)
            if top < bottom:
                tile = Tile(planes, starts[member, top : bottom + halo], first, stop - first)
                own = Boxes(boxes.statistic[top // BOX_ROWS :], boxes.place[top // BOX_ROWS :])
                _raise(steps, tile, searched[member, top:bottom], first_member + member, work, own)


@kernel
def _cone(steps: Steps) -> np.ndarray:
    """Return the lowest and the highest bin (piece, row, 2) from which a track can reach the middle row's bin 0."""
    joints = len(steps.edges) - 2
    cone = np.zeros((joints + 1, 2 * joints + 1, 2), np.int64)
    for piece in range(joints - 1, -1, -1):
        for row in range(piece, 2 * joints + 1 - piece):
            low, high = steps.reach, -steps.reach
            for m in range(len(steps.rows)):
                later = row - steps.rows[m]
                if piece < later < 2 * joints - piece:
                    low = min(low, cone[piece + 1, later, 0] + steps.bins[piece, m])
                    high = max(high, cone[piece + 1, later, 1] + steps.bins[piece, m])
            cone[piece, row, 0], cone[piece, row, 1] = low, high
    return cone


@inline
def _fetch_cone(
    steps: Steps, cone: np.ndarray, planes: np.ndarray, starts: np.ndarray, first_bin: int
) -> None:
    """Start to bring into the cache the cells of a `_cone`, given the `starts` of its rows."""
    edges, line = steps.edges, CACHE_LINE // planes.itemsize
    for piece in range(len(cone)):
        for row in range(piece, cone.shape[1] - piece, _FETCHED_ROWS):
            for n in range(edges[piece], edges[piece + 1]):
                first = starts[row, n] + first_bin
                for at in range(first + cone[piece, row, 0], first + cone[piece, row, 1] + line, line):
                    prefetch(planes, at)


@kernel
def best_moves(
    steps: Steps, planes: np.ndarray, starts: np.ndarray, rows: np.ndarray, bins: np.ndarray
) -> np.ndarray:
    """Return the moves of the likeliest track that ends on each template, packed as MOVE_BITS for each joint.

    `planes` and `starts` are as in a `Tile`, but the planes may be rough. `rows` are counted from the first that is
    not in the halo.
    """
    edges, move_rows, move_bins, reach, probability, begins, ends = steps
    begun, ended = np.maximum(np.log(begins), np.float32(NEVER)), np.log(ends)
    joints, weights, width = len(edges) - 2, np.log(probability), 2 * reach + 2 * LANES
    cone, size = _cone(steps), (2 * joints + 1) * width
    best, packed = np.zeros((joints + 1) * size, np.float32), np.zeros(len(rows), np.int32)
    for peak in range(len(rows)):
        _fetch_cone(steps, cone, planes, starts[rows[peak] :], bins[peak])
        for piece in range(joints + 1):
            for row in range(piece, 2 * joints + 1 - piece):
                own, to = starts[rows[peak] + row], piece * size + row * width + reach
                for i in range(cone[piece, row, 0], cone[piece, row, 1] + 1, LANES):
                    total = splat(begun[piece])
                    for m in range(len(weights) if piece else 0):
                        source = to - size + move_rows[m] * width + move_bins[piece - 1, m] + i
                        total = maximum(total, load(best, source) + weights[m])
                    for n in range(edges[piece], edges[piece + 1]):
                        total += emission_at(planes, own[np.uint64(n)] + bins[peak] + i)
                    store(best, to + i, total)
        on_template = np.arange(joints + 1) * size + joints * width + reach
        last = joints - (best[on_template] + ended)[::-1].argmax()
        if last < joints:
            packed[peak] |= ENDS << MOVE_BITS * last
        here = on_template[last]
        for joint in range(last - 1, -1, -1):
            sources = here - size + move_rows * width + move_bins[joint]
            arrivals = best[sources] + weights
            chosen = arrivals.argmax()
            if begins[joint + 1] and begun[joint + 1] > arrivals[chosen]:
                packed[peak] |= BEGINS << MOVE_BITS * joint
                break
            here = sources[chosen]
            packed[peak] |= chosen << MOVE_BITS * joint
    return packed
