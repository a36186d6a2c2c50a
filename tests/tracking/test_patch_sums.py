"""The forward sum over pieces of templates, against every track written out."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from cwtrack.fstat.planes import Planes, Rescaling
from cwtrack.grid import Grid
from cwtrack.hmm.templates import Patch, Templates
from cwtrack.hmm.transitions import TRANSITIONS
from cwtrack.kernels.pieces import RING
from cwtrack.tracking.patch import PatchTracker

T = 432_000.0


class Table(Planes):
    """Planes of a fixed random emission, in place of the data's."""

    def __init__(self, grid, seed, loudness):
        super().__init__(grid)
        self.table = (np.random.default_rng(seed).exponential(size=(grid.segments, 7, 211)) - 1.3) * loudness
        self.table = self.table.clip(-4)  # An emission has a floor, where the amplitudes are zero.

    def at(self, segment, cells, bins):
        return self.table[segment, cells % 7, bins % 211]

    def fill(self, spectra, window, name):
        super().fill([], window, name)
        for n, (cells, bins) in enumerate(zip(window.cells, window.bins, strict=True)):
            own = np.arange(*cells)[:, None], np.arange(*bins)
            values = self.at(n, *own)
            self.values[self.places(own[0][..., None], own[1][..., None])[..., n]] = values


def tracker_of(segments, pieces, seed, loudness, **more):
    grid = Grid(0.0, T, segments, 1800.0, 1 / (2 * T), (100.0, 101.0), 1.0, (-1e-9,), 2e-11)
    tracker = PatchTracker(Templates(grid, TRANSITIONS["spin-down"].at_joints, most_pieces=pieces, **more))
    tracker.planes = Table(grid, seed, loudness)
    return tracker


def every_track(tracker, member, row, at):
    """Return ln(chance) + emission, and the bins, of each track that ends on a template."""
    templates, grid = tracker.templates, tracker.templates.grid
    moves = {(0, 0): 0.3, (1, 0): 0.2, (-1, 0): 0.2, (0, 1): 0.15, (0, -1): 0.15}
    scores, tracks = [], []
    for chosen in itertools.product(moves, repeat=templates.joints):
        score, j, k, bins = sum(np.log(moves[move]) for move in chosen), row, at, {}
        for piece in reversed(range(templates.joints + 1)):
            for n in range(*templates.edges[piece : piece + 2]):
                t = n - (grid.segments - 1) / 2
                slope, braking = j * templates.slope_step, member * templates.braking_step
                bins[n] = k + int(np.floor(slope * t + braking * t * t / 2 + 0.500001))
                fdot = (slope + braking * t) * grid.spacing / T
                score += tracker.planes.at(n, int(np.floor((fdot + 1e-9) / 2e-11 + 0.500001)), bins[n])
            if piece:  # The earlier template meets this one half a segment before the piece.
                turn, aside = chosen[piece - 1]
                j, k = (
                    j + turn,
                    k
                    + aside
                    - turn * round(templates.slope_step * (templates.edges[piece] - grid.segments / 2)),
                )
        scores.append(score)
        tracks.append([bins[n] for n in range(grid.segments)])
    return np.array(scores), np.array(tracks)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 14), st.integers(1, 4), st.sampled_from([1.0, 12.0, 1000.0]), st.integers(0, 999))
def test_sums_and_best_tracks_equal_those_of_every_track_written_out(segments, pieces, loudness, seed):
    tracker, rng = tracker_of(segments, pieces, seed, loudness), np.random.default_rng(seed)
    patch = Patch(range(1, 4), range(-305, -300), range(86_800_000, 86_800_064))
    sums = tracker.sums([], patch, np.broadcast_to([0, 64], (3, 5, 2)))
    for place in [(0, 0, 0), (2, 4, 63), *rng.integers(sums.shape, size=(3, 3))]:
        end = [axis[n] for axis, n in zip(patch, place, strict=True)]
        scores, tracks = every_track(tracker, *end)
        assert sums[tuple(place)] == pytest.approx(logsumexp(scores), abs=1e-4 * loudness)
        bins = tracker.best_track([], *end)[1]
        assert scores[(tracks == bins).all(axis=1)].max() == pytest.approx(scores.max(), abs=1e-4 * loudness)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(1, 14), st.floats(0.3, 2.0), st.integers(0, 999))
def test_rescaled_sums_are_those_of_every_track_in_rescaled_emissions(segments, scale, seed):
    tracker, shifts = tracker_of(segments, 3, seed, 12.0), np.random.default_rng(seed).normal(size=segments)
    patch = Patch(range(1, 2), range(-305, -303), range(86_800_000, 86_800_064))
    searched = np.broadcast_to([0, 64], (1, 2, 2))
    plain, rescaled = tracker.sums_and_rescaled([], patch, searched, Rescaling(scale, shifts))
    assert np.array_equal(plain, tracker.sums([], patch, searched))
    tracker.planes.table = scale * tracker.planes.table + shifts[:, None, None]
    scores, _ = every_track(tracker, 1, -304, 86_800_063)
    assert rescaled[0, 1, 63] == pytest.approx(logsumexp(scores), abs=1e-4 * 12.0 * scale)


def every_partial_track(tracker, member, row, at):
    """Return ln(chance) + emission of each track that holds for some of the pieces, and its [first, stop) segments."""
    templates = tracker.templates
    scores, spans = [], []
    for first, last in itertools.combinations_with_replacement(range(templates.joints + 1), 2):
        if chance := templates.spans.first[first] * templates.spans.last[last]:
            moves = np.zeros((5 ** (last - first), templates.joints), int)
            moves[:, first:last] = list(itertools.product(range(5), repeat=last - first))
            cells, bins = templates.track(*(np.full(len(moves), each) for each in (member, row, at)), moves)
            held = np.arange(templates.edges[first], templates.edges[last + 1])
            emission = tracker.planes.at(held, cells[:, held], bins[:, held]).sum(axis=1)
            scores += list(
                emission + np.log(chance * templates.moves.probability[moves[:, first:last]].prod(axis=1))
            )
            spans += [[held[0], held[-1] + 1]] * len(moves)
    return np.array(scores), spans


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(5, 14), st.integers(3, 5), st.sampled_from([1.0, 12.0, 1000.0]), st.integers(0, 999))
def test_so_do_those_of_partial_tracks_on_sky_points(segments, pieces, loudness, seed):
    tracker = tracker_of(segments, pieces, seed, loudness, are_partial=True, position=(5.5, 1.0), circle=30.0)
    templates = tracker.templates
    assert len(templates.sky) > 1
    assert np.triu(np.outer(*templates.spans)).sum() == pytest.approx(1)
    patch = Patch(range(2 * len(templates.sky)), range(-320, -304), range(86_800_000, 86_800_000 + 256))
    searched = np.broadcast_to([0, 256], (len(patch.members), 16, 2))
    peaks = tracker.box_maxima([], patch, searched, -np.inf)
    for n in range(len(peaks)):
        scores, spans = every_partial_track(tracker, *peaks.template(n))
        assert peaks.statistic[n] == pytest.approx(logsumexp(scores), abs=1e-4 * loudness)
        assert templates.held(peaks.moves[n]).tolist() == spans[scores.argmax()]


@pytest.mark.parametrize("loudness", [1.0, 30.0])
def test_each_box_keeps_its_best_searched_template(loudness):
    tracker, rng = tracker_of(20, 9, 1, loudness), np.random.default_rng(2)
    patch = Patch(range(3), range(-320, -272), range(86_800_000, 86_800_000 + 1280))
    searched = np.sort(rng.integers(-200, 1400, (3, 48, 2)), axis=2)
    searched[2, :20] = searched[:, 32:] = 0
    peaks = tracker.box_maxima([], patch, searched)
    statistic, members, rows, bins = peaks.statistic, peaks.member, peaks.row, peaks.bin
    sums = tracker.sums([], patch, searched)
    boxes = sums.reshape(3, 3, 16, 20, 64).max(axis=(0, 2, 4))
    assert statistic == pytest.approx(boxes[boxes > -1e20], abs=1e-4 * loudness)
    assert statistic == pytest.approx(sums[members, rows + 320, bins - 86_800_000], abs=1e-4 * loudness)


@pytest.mark.parametrize("loudness", [1.0, 30.0])
@pytest.mark.parametrize(
    ("segments", "partial"), [(9, False), (22, False), (37, False), (60, False), (17, True)]
)
def test_a_tall_patch_has_the_sums_of_its_rows_taken_singly(segments, partial, loudness):
    tracker, bins = tracker_of(segments, 9, 3, loudness, are_partial=partial), range(86_800_000, 86_800_128)
    rows = range(-400, -400 + 2 * RING + 5)

    def sums(some):
        return tracker.sums([], Patch(range(2, 3), some, bins), np.broadcast_to([0, 128], (1, len(some), 2)))

    singly = np.concatenate([sums(range(row, row + 1)) for row in rows], axis=1)
    np.testing.assert_allclose(sums(rows), singly, atol=1e-4 * loudness)
