"""Whitened SFTs, heterodyned by many templates and added up in slots of time.

An SFT's sample at the frequency p, in bins, with the phase of the SFT's middle, is

    y = sum over bins k of (-1)^k sinc(p - k) X(k).

A slot gets the sums of a y exp(-2 pi i phase) and of b y exp(-2 pi i phase) over its SFTs, where a and b are the
noise-weighted antenna patterns, and those of a^2, b^2 and a b.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from cwtrack.kernels.elementary import phasor
from cwtrack.kernels.fft import times
from cwtrack.kernels.jit import inline, kernel
from cwtrack.kernels.simd import (
    LANES,
    Vector,
    aligned,
    evens,
    fused,
    halved4,
    halved8,
    halved16,
    load,
    odds,
    store,
)

#: The bins in a sample. Those beyond hold 0.6% of a signal's power.
TAPS = 32
_FRACTIONS = 64
#: What a slot holds: the real and imaginary parts of Fa and of Fb, and the antenna matrix.
FA, FB, AA, BB, AB, SLOT = 0, 2, 4, 5, 6, 8


class Chunk(NamedTuple):
    """Successive SFTs of one frequency block."""

    values: np.ndarray  # (sft, bin), complex64
    first_bin: int
    owned: tuple[float, float]  # the block serves templates between these bins
    cycles: np.ndarray  # (coordinate, sft): a template's phase is its coordinates times these
    bins: np.ndarray  # (coordinate, sft): and so is its frequency
    patterns: np.ndarray  # (a or b, sft), noise-weighted
    slot: np.ndarray


@cache
def taps(scale: float) -> np.ndarray:
    """Return `scale` times the factors (fraction of a bin, bin, real or imaginary) of the bins around a frequency."""
    bins, table = np.arange(TAPS), aligned(_FRACTIONS * TAPS * 2)
    place = TAPS // 2 - 1 + (np.arange(_FRACTIONS)[:, None] + 0.5) / _FRACTIONS
    table[:] = scale * np.repeat(np.sinc(place - bins) * (1 - 2 * (bins % 2)), 2)
    return table


class _Places(NamedTuple):
    """Where one template lies in each SFT of a chunk. Each has room for whole vectors."""

    first: np.ndarray  # of its first bin, among the chunk's real and imaginary parts
    row: np.ndarray  # of its factors in the flat `taps`
    turn: np.ndarray  # the cycles by which its sample is turned
    is_served: np.ndarray  # 1 if the block serves it, and else 0


@inline
def _locate(
    chunk: Chunk, template: np.ndarray, cycles: np.ndarray, place: np.ndarray, places: _Places
) -> None:
    """Fill `places`. `cycles` and `place` are work space."""
    count, width = chunk.values.shape
    low = max(chunk.owned[0] - chunk.first_bin, TAPS / 2)
    high = min(chunk.owned[1] - chunk.first_bin, width - TAPS / 2)
    for n in range(count):
        cycles[n] = 0.0
        place[n] = -chunk.first_bin
    for k in range(len(template)):
        x = template[k]
        if x != 0.0:
            own_cycles, own_bins = chunk.cycles[k], chunk.bins[k]
            for n in range(count):
                cycles[n] += x * own_cycles[n]
                place[n] += x * own_bins[n]
    first, row, turn, is_served = places
    for n in range(count):  # A sample's first bin gives its sign.
        phase = (np.floor(place[n]) + (chunk.first_bin - TAPS // 2 + 1)) * 0.5 - cycles[n]
        turn[n] = phase - np.rint(phase)
    for n in range(count):
        inside = (low <= place[n]) & (place[n] < high)
        own = place[n] if inside else TAPS / 2
        whole = np.floor(own)
        first[n] = np.int32(2 * (whole - (TAPS // 2 - 1)))
        row[n] = np.int32(np.floor((own - whole) * _FRACTIONS) * (2 * TAPS))
        is_served[n] = 1.0 if inside else 0.0


@inline
def _terms(flat: np.ndarray, table: np.ndarray, places: _Places, stride: int, n: int) -> Vector:
    """Return eight complex numbers whose sum is an SFT's sample, before it is turned."""
    at = n * stride + places.first[np.uint64(n)]
    row = places.row[np.uint64(n)]
    total = load(flat, at) * load(table, row)
    for i in range(LANES, 2 * TAPS, LANES):
        total = fused(load(flat, at + i), load(table, row + i), total)
    return total


@inline
def _four(flat: np.ndarray, table: np.ndarray, places: _Places, stride: int, n: int, last: int) -> Vector:
    """Return two complex numbers for each of four SFTs from n on. The `last` stands in for any beyond it."""
    a = _terms(flat, table, places, stride, min(n, last))
    b = _terms(flat, table, places, stride, min(n + 1, last))
    c = _terms(flat, table, places, stride, min(n + 2, last))
    d = _terms(flat, table, places, stride, min(n + 3, last))
    return halved8(halved16(a, b), halved16(c, d))


@inline
def _add_to_slots(
    chunk: Chunk,
    edges: np.ndarray,
    is_served: np.ndarray,
    real: np.ndarray,
    imaginary: np.ndarray,
    own: np.ndarray,
) -> None:
    """Add samples to one template's series. `edges` are the first SFT of each slot, and then their number."""
    for run in range(len(edges) - 1):
        a_re = a_im = b_re = b_im = aa = bb = ab = np.float32(0.0)
        for n in range(np.uint64(edges[run]), np.uint64(edges[run + 1])):
            a = chunk.patterns[0, n] * is_served[n]
            b = chunk.patterns[1, n] * is_served[n]
            a_re += a * real[n]
            a_im += a * imaginary[n]
            b_re += b * real[n]
            b_im += b * imaginary[n]
            aa += a * a
            bb += b * b
            ab += a * b
        slot = np.uint64(chunk.slot[np.uint64(edges[run])])
        own[slot, FA] += a_re
        own[slot, FA + 1] += a_im
        own[slot, FB] += b_re
        own[slot, FB + 1] += b_im
        own[slot, AA] += aa
        own[slot, BB] += bb
        own[slot, AB] += ab


@kernel
def heterodyne(
    chunk: Chunk, table: np.ndarray, templates: np.ndarray, order: np.ndarray, series: np.ndarray
) -> None:
    """Add a chunk to `series` (template, slot, SLOT), for `templates` (template, coordinate). `table` is of `taps`.

    They are taken in some `order`. That of their frequencies in this chunk keeps its bins in the cache.
    """
    count, width = chunk.values.shape
    if width <= TAPS:
        return
    flat = chunk.values.reshape(-1).view(np.float32)
    padded = -(-count // LANES) * LANES
    cycles, place = np.empty(count), np.empty(count)
    indices, floats = np.zeros((2, padded), np.int32), np.zeros((4, padded), np.float32)
    places = _Places(indices[0], indices[1], floats[0], floats[1])
    real, imaginary = floats[2], floats[3]
    edges = np.zeros(count + 1, np.int64)
    runs = 0
    for n in range(count):
        if n == count - 1 or chunk.slot[n] != chunk.slot[n + 1]:
            runs += 1
            edges[runs] = n + 1

    stride, last = 2 * width, count - 1
    for number in order:
        _locate(chunk, templates[number], cycles, place, places)
        for n in range(0, count, LANES):
            a = _four(flat, table, places, stride, n, last)
            b = _four(flat, table, places, stride, n + 4, last)
            earlier = halved4(a, b)
            a = _four(flat, table, places, stride, n + 8, last)
            b = _four(flat, table, places, stride, n + 12, last)
            later = halved4(a, b)
            c, s = phasor(load(places.turn, n))
            re, im = times(evens(earlier, later), odds(earlier, later), c, s)
            store(real, n, re)
            store(imaginary, n, im)
        _add_to_slots(chunk, edges[: runs + 1], places.is_served, real, imaginary, series[number])
