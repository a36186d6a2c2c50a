"""The forward sums of a patch of templates, from the spectra around it."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cwtrack.fstat.planes import Planes
from cwtrack.fstat.spectra import Spectrum, Window
from cwtrack.hmm.cover import Cover
from cwtrack.hmm.templates import Patch, Templates
from cwtrack.kernels import pieces
from cwtrack.kernels.boxes import BOX_BINS, BOX_ROWS
from cwtrack.kernels.simd import LANES, aligned
from cwtrack.kernels.trellis import NEVER

#: A patch is summed this many bins at a time, so that the sums stay in the processor's cache.
_TILE = 1024
#: The members and the rows on either side of a template that lie within its peak.
_NEAR_MEMBERS, _NEAR_ROWS = 2, 16


def around(cover: Cover, member: int, row: int, at: int) -> Patch:
    """Return the searched templates that lie within the peak of one."""
    row = min(max(row, cover.rows.start), cover.rows.stop - 1)
    rows = range(max(row - _NEAR_ROWS, cover.rows.start), min(row + _NEAR_ROWS + 1, cover.rows.stop))
    most = int(cover.members([rows[0], rows[-1]]).max())
    members = range(max(min(member, most - 1) - _NEAR_MEMBERS, 0), min(member + _NEAR_MEMBERS + 1, most))
    return Patch(members, rows, range(at - 2 * BOX_BINS, at + 2 * BOX_BINS))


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

    def _members(self, spectra: list[Spectrum], patch: Patch, bins: int) -> Iterator[tuple[int, np.ndarray]]:
        """Compute the planes, and yield each member's place in the patch and its `starts` for the kernels."""
        templates, joints = self.templates, self.templates.joints
        rows = np.arange(patch.rows.start - joints, patch.rows.stop + joints)[:, None]
        size = 2 * (len(rows) + 1) * (bins + 2 * self._steps.reach)
        if len(self._work) < size:
            self._work = aligned(size)
        for group in templates.groups(patch.members):
            self.planes.fill(spectra, self.window(patch._replace(members=group)), "weighted")
            members = np.array(group)[:, None, None]
            starts = self.planes.places(
                templates.cells(members, rows), templates.offsets(members, rows) + patch.bins.start
            )
            yield from enumerate(starts, group.start - patch.members.start)

    def sums(self, spectra: list[Spectrum], patch: Patch, searched: np.ndarray) -> np.ndarray:
        """Return the statistic (member, row, bin) of a small patch; NEVER outside `Cover.searched`."""
        bins = np.arange(len(patch.bins))
        sums = np.empty((len(patch.members), len(patch.rows), len(bins)), np.float32)
        for n, starts in self._members(spectra, patch, len(bins)):
            sums[n] = pieces.forward(self._steps, self.planes.values, starts, 0, len(bins), self._work)
        sums[(bins < searched[..., :1]) | (bins >= searched[..., 1:])] = NEVER
        return sums

    def box_maxima(
        self, spectra: list[Spectrum], patch: Patch, searched: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return the statistic, member, row and bin of the best searched template in each box that has one."""
        shape = len(patch.rows) // BOX_ROWS, len(patch.bins) // BOX_BINS, LANES
        best, which = np.full(shape, NEVER, np.float32), np.zeros(shape, np.float32)
        for n, starts in self._members(spectra, patch, _TILE):
            rows = np.flatnonzero(searched[n, :, 0] < searched[n, :, 1])
            if len(rows):
                top, bottom = rows[0] // BOX_ROWS, rows[-1] + 1
                own = (
                    starts[top * BOX_ROWS : bottom + 2 * self.templates.joints],
                    searched[n, top * BOX_ROWS : bottom],
                )
                pieces.box_maxima(
                    self._steps, self.planes.values, *own, n, _TILE, self._work, best[top:], which[top:]
                )
        lanes = best.argmax(axis=2)
        box_rows, columns = np.nonzero(np.take_along_axis(best, lanes[..., None], axis=2)[..., 0] > NEVER / 2)
        chosen = box_rows, columns, lanes[box_rows, columns]
        members, rows, vectors = np.unravel_index(
            which[chosen].astype(np.int64), (len(patch.members), BOX_ROWS, 4)
        )
        return (
            best[chosen],
            patch.members.start + members,
            patch.rows.start + BOX_ROWS * box_rows + rows,
            patch.bins.start + BOX_BINS * columns + LANES * vectors + chosen[2],
        )

    def best_track(self, spectra: list[Spectrum], member: int, row: int, at: int) -> tuple[np.ndarray, ...]:
        """Return the fdot cell, the bin and two_f in each segment of the likeliest track that ends on a template."""
        templates, moves, window = (
            self.templates,
            self.templates.moves,
            self.window(Patch.of(member, row, at)),
        )
        joints, reach, choices = templates.joints, templates.reach, []
        self.planes.fill(spectra, window, "weighted")
        rows = np.arange(row - joints, row + joints + 1)[:, None]
        starts = self.planes.places(templates.cells(member, rows), templates.offsets(member, rows))
        best = np.zeros((len(rows), 2 * reach + 1))
        for piece, (first, stop) in enumerate(pairwise(templates.edges)):
            if piece:  # What rolls round an edge is out of the last template's reach.
                shifts = zip(-moves.rows, -moves.bins[piece - 1], strict=True)
                ways = (
                    np.array([np.roll(best, shift, (0, 1)) for shift in shifts])
                    + np.log(moves.probability)[:, None, None]
                )
                best = ways.max(axis=0)
                choices.append(ways.argmax(axis=0))
            live = slice(piece, len(rows) - piece)
            best[live] += self.planes.values[
                starts[live, first:stop, None] + np.arange(at - reach, at + reach + 1)
            ].sum(axis=1)
        chosen, here = np.empty(joints, np.int64), (joints, reach)
        for joint in reversed(range(joints)):
            chosen[joint] = choices[joint][here]
            here = here[0] + moves.rows[chosen[joint]], here[1] + moves.bins[joint, chosen[joint]]
        cells, bins = templates.track(member, row, at, chosen)
        self.planes.fill(spectra, window, "two_f")
        return cells, bins, self.planes.values[self.planes.places(cells, bins)]
