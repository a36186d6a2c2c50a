"""The processor time (s) and memory (bytes) of a search in patches, counted as in `costs`."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cwtrack.data.blocks import block_width
from cwtrack.hmm.cuts import PATCH_CELLS, cuts_for
from cwtrack.method import Method
from cwtrack.tracking.leads import wanted_leads

#: The price of a template in one piece and in one segment, and of an emission.
_PIECE, _SEGMENT, _CELL = 0.28e-9, 0.02e-9, 2.3e-9
#: The price of each transform of one segment, however short.
_CALL = 1.2e-4
#: The price of a lead: of the boxes that are traced for it, and of telling it from its neighbours.
_LEAD = 1.3e-4
#: Sums over a wide band are taken from so many sub-bands.
_TYPICAL = 8


class Load(NamedTuple):
    """What a sub-band asks for."""

    templates: float
    members: float
    """The mean number, among its templates."""
    seconds: float
    memory: float
    shares: np.ndarray
    """The share of the time that lies before each of some evenly spread rows, from 0 to 1."""


def demodulation(method: Method, bins: float) -> float:
    """Return the time to demodulate all segments at one fdot, over so many bins in a row."""
    grid = method.grid
    block = block_width(grid.t_sft) / grid.spacing
    slowness = 15 if method.search.engine == "lal" else 1
    return (
        len(method.harmonics)
        * grid.segments
        * (slowness * (1 + bins / block) * (4e-4 + 12e-9 * block) + 12e-9 * bins)
    )


@lru_cache(maxsize=4)
def loads(method: Method) -> list[Load]:
    """Return each sub-band's load."""
    return [_load(method, subband) for subband in method.subbands]


@lru_cache(maxsize=16)
def typical(method: Method) -> list[Load]:
    """Return the loads of a few sub-bands, each of which stands for an equal part of the band."""
    count = len(method.subbands)
    places = (np.arange(min(count, _TYPICAL)) + 0.5) * count / min(count, _TYPICAL)
    return [_load(method, int(place)) for place in places]


def sweeping(method: Method) -> float:
    """Return the time to search all templates."""
    return len(method.subbands) * float(np.mean([load.seconds for load in typical(method)]))


def _load(method: Method, subband: int) -> Load:
    grid, templates, cover = method.grid, method.templates, method.cover(subband)
    (_, members, bins), rows, cuts = cover.sampled, len(cover.rows), cuts_for(cover)
    if not bins.any():
        return Load(0.0, 1.0, 0.0, 0.0, np.array([0.0, 1.0]))
    height, half = min(rows, cuts.patch_rows), grid.segments / 2
    halo = 1 + templates.joints / height
    fanned = (bins > 0) * (bins + height * templates.slope_step * half / 2 + 4 * templates.reach + 200)
    # In the mean segment, the members' fdots differ by their fddots over a quarter of the run.
    braked = members * templates.member_fddot * half / 2 * grid.t_drift
    cells = 1 + (height * halo * templates.row_fdot + braked) / grid.fdot_step
    each = members * halo * fanned * (_PIECE * (templates.joints + 1) + _SEGMENT * grid.segments)
    each += (
        len(method.harmonics)
        * grid.segments
        * (fanned * (cells + 4) * _CELL + np.ceil(bins / cuts.patch_bins) * _CALL)
        / height
    )
    each += (bins > 0) * demodulation(method, min(bins.max(), cuts.strip_bins)) / min(rows, cuts.strip_rows)
    spectra = 16.0 * len(method.harmonics) * grid.segments * min(fanned.max() * 1.05, cuts.strip_bins)
    planes = 4.0 * min(PATCH_CELLS, grid.segments * cells.max() * min(fanned.max(), 1.2 * cuts.patch_bins))
    return Load(
        rows * float(np.mean(members * bins)),
        float(np.average(members, weights=members * bins)),
        rows * float(each.mean()),
        spectra + planes + 32.0 * members.max() * height * halo * grid.segments + 150e6,
        np.append(0.0, each.cumsum() / each.sum()),
    )


def small_patch(method: Method) -> float:
    """Return the time to track the patch around one template, once its spectra are known."""
    return 1e-3 + len(method.harmonics) * method.grid.segments * (_CALL + 20 * 1536 * _CELL)


def tracing(method: Method, subband: int) -> float:
    """Return the time to find the whole tracks of a sub-band's leading peaks, and its leads."""
    first, stop = method.grid.subband_bins(subband)
    whole = demodulation(method, stop - first + method.halo[1] / 2) + 25 * 3 * small_patch(method)
    return whole + _LEAD * wanted_leads(method, subband)


def kinds(method: Method) -> int:
    """Return the number of sets of noise runs, if all sub-bands have like noise weights."""
    return len({round(math.log2(load.members)) for load in typical(method)})
