"""The forward sums of a patch of templates, from the spectra around it."""

from collections.abc import Iterator

import numpy as np

from cwtrack.fstat.planes import RATIO, Planes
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
#: The members and the rows on either side of a template that lie within its peak.
_NEAR_MEMBERS, _NEAR_ROWS = 2, 16


def around(cover: Cover, member: int, row: int, at: int) -> Patch:
    """Return the searched templates that lie within the peak of one."""
    row = min(max(row, cover.rows.start), cover.rows.stop - 1)
    rows = range(max(row - _NEAR_ROWS, cover.rows.start), min(row + _NEAR_ROWS + 1, cover.rows.stop))
    most = int(cover.members([rows[0], rows[-1]]).max())
    members = range(max(min(member, most - 1) - _NEAR_MEMBERS, 0), min(member + _NEAR_MEMBERS + 1, most))
    return Patch(members, rows, range(at - 2 * BOX_BINS, at + 2 * BOX_BINS))


def boxed(patch: Patch) -> Patch:
    """Return a patch widened to whole boxes."""
    rows, bins = (
        range(own.start // size * size, -(-own.stop // size) * size)
        for own, size in ((patch.rows, BOX_ROWS), (patch.bins, BOX_BINS))
    )
    return Patch(patch.members, rows, bins)


class PatchTracker:
    """Tracks one patch after another. A patch's bins are a multiple of BOX_BINS. Not for two threads at once."""

    def __init__(self, templates: Templates) -> None:
        self.templates, self.planes, self._work = templates, Planes(templates.grid), aligned(0)
        rows, bins, probability = templates.moves
        reach = -(-2 * templates.reach // BOX_BINS) * BOX_BINS // 2
        self._steps = pieces.Steps(templates.edges, rows, bins, probability.astype(np.float32), reach)

    def window(self, patch: Patch) -> Window:
        """Return all that the tracks which end in a patch can pass."""
        templates, reach = self.templates, self._steps.reach
        halo = np.repeat(np.arange(templates.joints, -1, -1), np.diff(templates.edges))
        members = np.array([patch.members[0], patch.members[-1]])[:, None, None]
        rows = np.array([patch.rows[0] - halo, patch.rows[-1] + halo])
        cells, offsets = templates.cells(members, rows), templates.offsets(members, rows)
        first, stop = patch.bins.start - reach, patch.bins.stop + reach
        return Window(
            np.stack([cells.min(axis=(0, 1)), cells.max(axis=(0, 1)) + 1], axis=1),
            np.stack([offsets.min(axis=(0, 1)) + first, offsets.max(axis=(0, 1)) + stop], axis=1),
            templates.fddot_within(patch.members[-1]),
        )

    def _groups(self, spectra: list[Spectrum], patch: Patch, bins: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Compute the planes of each group of members. Yield its places in the patch, and its `Tile.starts`."""
        templates, joints = self.templates, self.templates.joints
        rows = np.arange(patch.rows.start - joints, patch.rows.stop + joints)[:, None]
        size = (len(rows) + pieces.RING + 1) * (bins + 4 * self._steps.reach)
        if len(self._work) < size:
            self._work = aligned(size)
        for group in templates.groups(patch.members):
            self.planes.fill(spectra, self.window(patch._replace(members=group)), RATIO)
            members = np.array(group)[:, None, None]
            starts = self.planes.places(
                templates.cells(members, rows), templates.offsets(members, rows) + patch.bins.start
            )
            yield slice(group.start - patch.members.start, group.stop - patch.members.start), starts

    def sums(self, spectra: list[Spectrum], patch: Patch, searched: np.ndarray) -> np.ndarray:
        """Return the statistic (member, row, bin) of a small patch; NEVER outside `Cover.searched`."""
        bins = np.arange(len(patch.bins))
        sums = np.empty((len(patch.members), len(patch.rows), len(bins)), np.float32)
        for group, starts in self._groups(spectra, patch, len(bins)):
            for n, own in enumerate(starts, group.start):
                sums[n] = pieces.forward(
                    self._steps, pieces.Tile(self.planes.values, own, 0, len(bins)), self._work
                )
        sums[(bins < searched[..., :1]) | (bins >= searched[..., 1:])] = NEVER
        return sums

    def box_maxima(
        self, spectra: list[Spectrum], patch: Patch, searched: np.ndarray, traced_from: float = np.inf
    ) -> Peaks:
        """Return the best searched template in each box that has one, with its moves if it reaches `traced_from`."""
        shape = len(patch.rows) // BOX_ROWS, len(patch.bins) // BOX_BINS, LANES
        best, which = np.full(shape, NEVER, np.float32), np.zeros(shape, np.float32)
        box_rows, columns = np.indices(shape[:2]).reshape(2, -1)
        moves = np.full(len(columns), UNTRACED, np.int32)
        for group, starts in self._groups(spectra, patch, _TILE):
            planes, boxes = self.planes.values, pieces.Boxes(best, which)
            own = pieces.Members(planes, starts, searched[group], group.start)
            pieces.box_maxima(self._steps, own, _TILE, self._work, boxes)
            chosen = box_rows, columns, best.argmax(axis=2).ravel()
            statistic, sizes = best[chosen], (len(patch.members), BOX_ROWS, 4)
            members, rows, vectors = np.unravel_index(which[chosen].astype(np.int64), sizes)
            rows, bins = rows + BOX_ROWS * box_rows, BOX_BINS * columns + LANES * vectors + chosen[2]
            # While this group's planes are at hand.
            wanted = np.flatnonzero(statistic >= max(traced_from, NEVER / 2))
            for n, each in enumerate(starts, group.start):
                if len(at := wanted[members[wanted] == n]):
                    moves[at] = pieces.best_moves(self._steps, planes, each, rows[at], bins[at])
        corner = patch.members.start + members, patch.rows.start + rows, patch.bins.start + bins
        return Peaks(statistic, *corner, moves)[statistic > NEVER / 2]

    def best_track(self, spectra: list[Spectrum], member: int, row: int, at: int) -> tuple[np.ndarray, ...]:
        """Return the fdot cell, the bin and two_f in each segment of the likeliest track that ends on a template."""
        patch, corner = Patch.of(member, row, at), np.zeros(1, np.int64)
        ((_, starts),) = self._groups(spectra, patch, 0)
        (moves,) = pieces.best_moves(self._steps, self.planes.values, starts[0], corner, corner)
        cells, bins = self.templates.track(member, row, at, self.templates.unpacked(moves))
        self.planes.fill(spectra, self.window(patch), "two_f")
        return cells, bins, self.planes.values[self.planes.places(cells, bins)]
