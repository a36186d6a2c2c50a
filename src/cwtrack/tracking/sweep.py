"""Some rows of a sub-band's templates, searched patch by patch for their peaks.

The data are demodulated once for a strip of some thousand rows, and each of its patches takes its emissions from
those spectra. Peaks are the best templates of boxes that are fixed in the lattice, so no cut changes them.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cwtrack import store
from cwtrack.fstat.sources import Recorded
from cwtrack.hmm.cover import Cover
from cwtrack.hmm.cuts import Cuts, cuts_for
from cwtrack.hmm.templates import Patch
from cwtrack.kernels.boxes import BOX_BINS, BOX_ROWS
from cwtrack.tracking.patch import PatchTracker
from cwtrack.tracking.peaks import Peaks, floor_of

#: Boxes that are kept for each distinct track that is wanted, since a peak spills into neighbouring boxes.
_BOXES_A_TRACK = 8


class Swept(NamedTuple):
    """What a sweep leaves."""

    peaks: Peaks
    moments: np.ndarray
    """The sums of 1, x and x^2 over the statistics x of all boxes."""

    def save(self, path: Path, **attrs: object) -> None:
        """Write a store."""
        store.write(path, self.peaks.variables() | {"moments": (["power"], self.moments, "")}, **attrs)

    @classmethod
    def load(cls, path: Path) -> "Swept":
        """Read what `save` wrote."""
        stored = store.Store(path)
        return cls(Peaks.load(stored), stored["moments"])


def merged(cover: Cover, parts: list[Swept], wanted: int) -> Swept:
    """Return what one sweep of all the parts' rows would have left, for `wanted` leading tracks."""
    peaks = Peaks.joined([part.peaks for part in parts]).leading(
        _BOXES_A_TRACK * wanted, floor_of(cover.count)
    )
    return Swept(peaks, sum((part.moments for part in parts), np.zeros(3)))


def _parts(whole: range, most: int, box: int) -> list[range]:
    """Cover a range with parts of whole boxes, each of `most` at the most, and the last of what is left."""
    first, stop, step = whole.start // box * box, -(-whole.stop // box) * box, max(most // box, 1) * box
    return [range(start, min(start + step, stop)) for start in range(first, stop, step)]


def _patches(cover: Cover, rows: range, bins: range | None, height: int, width: int) -> Iterator[Patch]:
    """Cover the searched templates among some rows and bins."""
    for own in _parts(rows, height, BOX_ROWS):
        members = range(cover.members(own).max())
        spans = cover.searched(Patch(members, own, range(0)))
        spans = spans if bins is None else spans.clip(bins.start, bins.stop)
        spans = spans[spans[..., 0] < spans[..., 1]]
        if len(spans):
            yield from (
                Patch(members, own, part) for part in _parts(range(spans.min(), spans.max()), width, BOX_BINS)
            )


def sweep(cover: Cover, source: Recorded, rows: range, wanted: int, cuts: Cuts | None = None) -> Swept:
    """Search the boxes that hold some rows, and keep enough peaks for `wanted` leading tracks."""
    tracker, parts, cuts = PatchTracker(cover.templates), list[Swept](), cuts or cuts_for(cover)
    for strip in _patches(cover, rows, None, cuts.strip_rows, cuts.strip_bins):
        (spectra,) = source.spectra([tracker.window(strip)])
        for patch in _patches(cover, strip.rows, strip.bins, cuts.patch_rows, cuts.patch_bins):
            peaks = Peaks(*tracker.box_maxima(spectra, patch, cover.searched(patch)))
            values = peaks.statistic.astype(float)
            parts.append(Swept(peaks, np.array([len(values), values.sum(), np.square(values).sum()])))
        parts = [merged(cover, parts, wanted)]
        del spectra
    return merged(cover, parts, wanted)
