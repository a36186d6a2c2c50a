"""The forward sums of a patch of templates, from the spectra around it."""

import math
from collections.abc import Iterator

import numpy as np

from cwtrack.fstat.planes import Layout, Planes, Rescaling
from cwtrack.fstat.spectra import Spectrum, Window
from cwtrack.hmm.cover import Cover
from cwtrack.hmm.templates import Patch, Templates
from cwtrack.kernels import pieces
from cwtrack.kernels.boxes import BOX_BINS, BOX_ROWS
from cwtrack.kernels.simd import LANES, aligned
from cwtrack.kernels.trellis import NEVER
from cwtrack.tracking.peaks import UNTRACED, Peaks

#: A patch is summed this many bins at a time, so that the sums stay in the processor's cache.
_TILE = 768
#: The brakings and the rows on either side of a template that lie within its peak. All sky points are taken with them.
_NEAR_BRAKINGS = 2
_NEAR_ROWS = 16
#: A box's bins are summed as so many vectors.
_VECTORS = BOX_BINS // LANES


def around(cover: Cover, member: int, row: int, at: int) -> Patch:
    """Return the searched templates that lie within the peak of one."""
    row = min(max(row, cover.rows.start), cover.rows.stop - 1)
    rows = range(max(row - _NEAR_ROWS, cover.rows.start), min(row + _NEAR_ROWS + 1, cover.rows.stop))
    points = len(cover.templates.sky)
    most = int(cover.members([rows[0], rows[-1]]).max()) // points
    braking = min(member // points, most - 1)
    members = range(
        max(braking - _NEAR_BRAKINGS, 0) * points, min(braking + _NEAR_BRAKINGS + 1, most) * points
    )
    return Patch(members, rows, range(at - 2 * BOX_BINS, at + 2 * BOX_BINS))


def widened(span: range, box: int) -> range:
    """Return rows or bins, widened to whole boxes of a size.

    >>> widened(range(-3, 17), 16)
    range(-16, 32)
    """
    return range(span.start // box * box, -(-span.stop // box) * box)


def boxed(patch: Patch) -> Patch:
    """Return a patch widened to whole boxes."""
    return Patch(patch.members, widened(patch.rows, BOX_ROWS), widened(patch.bins, BOX_BINS))


class PatchTracker:
    """Tracks one patch after another. A patch's bins are a multiple of BOX_BINS. Not for two threads at once."""

    def __init__(self, templates: Templates) -> None:
        self.templates = templates
        self.planes = Planes(templates.grid)
        self._work = aligned(0)
        rows, bins, probability = templates.moves
        # The reach on both sides together is rounded up to whole boxes.
        reach = math.ceil(2 * templates.reach / BOX_BINS) * BOX_BINS // 2
        chances = (each.astype(np.float32) for each in (probability, *templates.spans))
        self.steps = pieces.Steps(templates.edges, rows, bins, reach, *chances)

    def window(self, patch: Patch) -> Window:
        """Return all that the tracks which end in a patch can pass."""
        templates = self.templates
        # In each segment a track can be as many rows from its last as there are joints still to come.
        joints_left = np.repeat(np.arange(templates.joints, -1, -1), np.diff(templates.edges))
        points = len(templates.sky)
        outer_members = np.union1d(patch.members[:points], patch.members[-points:])[:, None, None]
        outer_rows = np.array([patch.rows[0] - joints_left, patch.rows[-1] + joints_left])
        cells = templates.cells(outer_members, outer_rows)
        offsets = templates.offsets(outer_members, outer_rows)
        first_bins = offsets.min(axis=(0, 1)) + patch.bins.start - self.steps.reach
        stop_bins = offsets.max(axis=(0, 1)) + patch.bins.stop + self.steps.reach
        return Window(
            cells=np.stack([cells.min(axis=(0, 1)), cells.max(axis=(0, 1)) + 1], axis=1),
            bins=np.stack([first_bins, stop_bins], axis=1),
            fddot=templates.fddot_within(patch.members[-1]),
        )

    def starts(self, planes: Layout, patch: Patch) -> np.ndarray:
        """Return the `Tile.starts` of each of a patch's members, in planes that hold its window."""
        templates = self.templates
        rows = np.arange(patch.rows.start - templates.joints, patch.rows.stop + templates.joints)[:, None]
        members = np.array(patch.members)[:, None, None]
        return planes.places(
            templates.cells(members, rows), templates.offsets(members, rows) + patch.bins.start
        )

    def _groups(self, spectra: list[Spectrum], patch: Patch, bins: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Compute the planes of each group of members. Yield its places in the patch, and its `starts`."""
        rows = len(patch.rows) + 2 * self.templates.joints
        size = (rows + 2 * pieces.RING + 1) * (bins + 4 * self.steps.reach)
        if len(self._work) < size:
            self._work = aligned(size)
        for group in self.templates.groups(patch.members):
            own = patch._replace(members=group)
            self.planes.fill(spectra, self.window(own), "weighted")
            places = slice(group.start - patch.members.start, group.stop - patch.members.start)
            yield places, self.starts(self.planes, own)

    def _forward(self, ratios: np.ndarray, starts: np.ndarray, searched: np.ndarray, bins: int) -> np.ndarray:
        """Return the `sums` of one group of members."""
        sums = np.empty((*searched.shape[:2], bins), np.float32)
        for member, member_starts in enumerate(starts):
            sums[member] = pieces.forward(self.steps, pieces.Tile(ratios, member_starts, 0, bins), self._work)
        places = np.arange(bins)
        sums[(places < searched[..., :1]) | (places >= searched[..., 1:])] = NEVER
        return sums

    def sums(self, spectra: list[Spectrum], patch: Patch, searched: np.ndarray) -> np.ndarray:
        """Return the statistic (member, row, bin) of a small patch; NEVER outside `Cover.searched`."""
        bins = len(patch.bins)
        return np.concatenate(
            [
                self._forward(self.planes.turn_to_ratios(), starts, searched[group], bins)
                for group, starts in self._groups(spectra, patch, bins)
            ]
        )

    def sums_and_rescaled(
        self, spectra: list[Spectrum], patch: Patch, searched: np.ndarray, rescaling: Rescaling
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `sums`, and those of rescaled emissions, for which the planes are not computed again."""
        bins = len(patch.bins)
        plain, rescaled = [], []
        for group, starts in self._groups(spectra, patch, bins):
            rescaled.append(
                self._forward(self.planes.rescaled_ratios(rescaling), starts, searched[group], bins)
            )
            plain.append(self._forward(self.planes.turn_to_ratios(), starts, searched[group], bins))
        return np.concatenate(plain), np.concatenate(rescaled)

    def box_maxima(
        self, spectra: list[Spectrum], patch: Patch, searched: np.ndarray, traced_from: float = np.inf
    ) -> Peaks:
        """Return the best searched template in each box that has one, with its moves if it reaches `traced_from`."""
        # For each lane of each box, the kernel keeps the best sum, and which (member, row, vector) has it.
        shape = len(patch.rows) // BOX_ROWS, len(patch.bins) // BOX_BINS, LANES
        best = np.full(shape, NEVER, np.float32)
        which = np.zeros(shape, np.float32)
        box_rows, box_columns = np.indices(shape[:2]).reshape(2, -1)
        moves = np.full(len(box_rows), UNTRACED, np.int32)
        for group, starts in self._groups(spectra, patch, _TILE):
            planes = self.planes.turn_to_ratios()
            group_members = pieces.Members(planes, starts, searched[group], group.start)
            pieces.box_maxima(self.steps, group_members, _TILE, self._work, pieces.Boxes(best, which))

            lanes = best.argmax(axis=2).ravel()
            statistic = best[box_rows, box_columns, lanes]
            places = which[box_rows, box_columns, lanes].astype(np.int64)
            members, rows, vectors = np.unravel_index(places, (len(patch.members), BOX_ROWS, _VECTORS))
            rows = rows + BOX_ROWS * box_rows
            bins = BOX_BINS * box_columns + LANES * vectors + lanes

            # Moves are traced now, while this group's planes are at hand.
            high = np.flatnonzero(statistic >= max(traced_from, NEVER / 2))
            high = high[members[high] >= group.start]
            moves[high] = self.best_moves(planes, starts, members[high] - group.start, rows[high], bins[high])
        peaks = Peaks(
            statistic, patch.members.start + members, patch.rows.start + rows, patch.bins.start + bins, moves
        )
        return peaks[statistic > NEVER / 2]

    def best_moves(
        self, planes: np.ndarray, starts: np.ndarray, members: np.ndarray, rows: np.ndarray, bins: np.ndarray
    ) -> np.ndarray:
        """Return the moves of the likeliest tracks that end on templates, which are counted from those of `starts`."""
        moves = np.empty(len(members), np.int32)
        for member in np.unique(members):
            own = members == member
            moves[own] = pieces.best_moves(self.steps, planes, starts[member], rows[own], bins[own])
        return moves

    def best_track(self, spectra: list[Spectrum], member: int, row: int, at: int) -> tuple[np.ndarray, ...]:
        """Return the fdot cell, the bin and two_f in each segment of the likeliest track that ends on a template."""
        patch = Patch.of(member, row, at)
        corner = np.zeros(1, np.int64)
        ((_, starts),) = self._groups(spectra, patch, 0)
        (moves,) = self.best_moves(self.planes.turn_to_ratios(), starts, corner, corner, corner)
        cells, bins = self.templates.track(member, row, at, self.templates.unpacked(moves))
        self.planes.fill(spectra, self.window(patch), "two_f")
        return cells, bins, self.planes.values[self.planes.places(cells, bins)]
