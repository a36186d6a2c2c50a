"""Batches of the statistic in noise."""

from collections.abc import Sequence

import numpy as np

from cwtrack.fstat.emission import View
from cwtrack.method import Method, Shape
from cwtrack.significance.batches import POOL_SIZE, SCAN_MEMORY
from cwtrack.significance.pool import NoiseModel, Pool, pools
from cwtrack.tracking.scan import Scan


def best_statistic(method: Method, scan: Scan) -> float:
    """Return the statistic that a search would report for a window; -inf if no track fits in the band.

    A sum over paths reaches across the sub-band's edge, so there a weak peak may have the largest one.
    """
    return float(scan.peaks(leading=not method.statistic.all_paths).statistic.max(initial=-np.inf))


def gaussian_batch(
    method: Method, view: View, noise: NoiseModel, shapes: Sequence[Shape], seed: int, batch: int
) -> np.ndarray:
    """Return the best statistic in each (shape, realisation) of one batch."""
    widest = max(shapes, key=lambda shape: shape.width)
    at_once = max(1, int(SCAN_MEMORY / Scan(method, widest).nbytes))
    best = np.empty((len(shapes), POOL_SIZE))
    for make, numbers in pools(Pool, method, view, noise, seed, "noise", batch):
        wanted = [(n, number) for n in range(len(shapes)) for number in numbers]
        for first in range(0, len(wanted), at_once):
            pool, cases = make(), wanted[first : first + at_once]
            scans = [(Scan(method, shapes[n]), pool.shifts(number)) for n, number in cases]
            freedom = pool.emissions[0].degrees_of_freedom
            for segments, rows, _ in pool.rows(widest.width):
                for scan, shifts in scans:
                    scan.advance(rows, freedom[segments], shifts[segments])
            for (n, number), (scan, _) in zip(cases, scans, strict=True):
                best[n, number % POOL_SIZE] = best_statistic(method, scan)
    return best
