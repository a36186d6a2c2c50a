"""The parts into which a budgeted search divides a wide band. Each has its own segments, sky points and follow-up.

A hertz costs more at a higher frequency, so the lower parts can have longer segments. A part's data are also small
enough to be deleted, once it is finished, before they fill a disk. Nothing here depends on the machine.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise

from cwtrack.config import Search
from cwtrack.data.inventory import Inventory
from cwtrack.grid import subband_edges_of
from cwtrack.planning.grids import Extent

#: Seams lie at these frequencies (Hz) times a power of ten, so that the parts of all searches share their data.
_SEAMS = (10, 15, 20, 30, 50, 70)
#: A part is as wide as the most of these (Hz) whose SFTs have so many bins. Whitened, those take some 20 GB.
_WIDTHS = (5, 10, 25, 50, 100, 250, 500, 1000, 5000)
_MOST_BINS = 1.6e9
#: Parts are wider than that if the band would need over so many, since each adds some hundreds of files.
_MOST_PARTS = 25
#: No seam leaves a part at the end of the band narrower than this share of the step between seams there.
_NARROWEST = 0.45
#: A track ends at its last segment's middle, which differs between parts by up to this share of the run.
_LONGEST_SEGMENT = 1 / 9
#: Parts also overlap by these hertz, for tracks that stray, and by this share of the frequency, for glitches.
_STRAY = 2e-3
_GLITCH = 1e-5

Band = tuple[float, float]


def _seams(band: Band, inventory: Inventory, are_fine: bool) -> list[float]:
    """Return the seams (Hz) that bound the size of the parts, and if they `are_fine` also their range of cost."""
    low, high = band
    bins_a_hertz = len(inventory.start) * inventory.t_sft
    width = max((each for each in _WIDTHS if each * bins_a_hertz <= _MOST_BINS), default=_WIDTHS[0])
    width = max(width, min(each for each in _WIDTHS if each * _MOST_PARTS >= high - low))
    places = set(range(0, math.ceil(high) + width, width))
    if are_fine:
        ladder = [seam * 10**power for power in range(4) for seam in _SEAMS]
        places |= {seam for seam, above in pairwise(ladder) if above - seam < width}
    steps = list(pairwise(sorted(places)))
    return [
        float(seam)
        for (below, seam), (_, above) in pairwise(steps)
        if low <= seam - _NARROWEST * (seam - below) and seam + _NARROWEST * (above - seam) <= high
    ]


def _overlap(search: Search, seam: float, span: Band) -> float:
    """Return the hertz below a seam that the part above it also searches, so that no star slips between the two."""
    share = _LONGEST_SEGMENT if search.t_drift == "auto" else 0.0
    return share * search.fastest_fall(seam, span) + _STRAY + _GLITCH * seam


def _highest_start(search: Search, end: float, span: Band) -> float:
    """Return the highest frequency (Hz) from which a star can fall to another."""
    start = end
    for _ in range(8):  # The fall is a small share of the frequency, so this settles at once.
        start = end + search.fastest_fall(start, span)
    return start


def _extents(search: Search, band: Band, seams: list[float], span: Band) -> list[Extent]:
    """Return the parts between some seams, each of which is moved up to the edge of a sub-band."""
    low, high = band
    edges = subband_edges_of(band, search.subband)
    cuts = sorted({low, high, *(edges[bisect_left(edges, seam)] for seam in seams)})
    if len(cuts) == 2:
        return [Extent(band)]
    extents = []
    for bottom, top in pairwise(cuts):
        lowest = round(bottom - _overlap(search, bottom, span), 6)
        highest = round(_highest_start(search, top, span) + _overlap(search, top, span), 6)
        extents.append(Extent((max(lowest, low), min(highest, high)), (bottom, top), len(edges) - 1))
    return extents


def divisions(search: Search, band: Band, inventory: Inventory) -> Iterator[list[Extent]]:
    """Yield three ways to divide a budgeted search's band (Hz), from the finest to none.

    An ROC is for one set of segments, and a star that may also rise would cross a seam from below.
    """
    may_divide = search.knows_fall and search.suits_fdot_tracker and not search.roc
    for are_fine in (True, False):
        seams = _seams(band, inventory, are_fine) if may_divide else []
        yield _extents(search, band, seams, inventory.span)
    yield [Extent(band)]


def search_of_part(search: Search, parts: int) -> Search:
    """Return the config of one of a search's parts. They share its sample sub-bands."""
    if not search.upper_limits or parts == 1:
        return search
    limits = search.upper_limits.model_copy(
        update={"subbands": math.ceil(search.upper_limits.subbands / parts)}
    )
    return search.model_copy(update={"upper_limits": limits})
