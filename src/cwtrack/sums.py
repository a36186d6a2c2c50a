"""Sums of values by their labels, such as of SFTs by their segments."""

import numpy as np


def sums_by(labels: np.ndarray, values: np.ndarray, count: int = 0) -> np.ndarray:
    """Return the sums (row, label) of values (row, item), for at least `count` labels.

    Neighbours of one label are added first, which is several times faster than `np.bincount` alone.

    >>> sums_by(np.array([0, 0, 2, 0]), np.array([[1.0, 2.0, 4.0, 8.0]]), 4).tolist()
    [[11.0, 0.0, 4.0, 0.0]]
    """
    is_first = np.ones(len(labels), bool)
    is_first[1:] = labels[1:] != labels[:-1]
    firsts = np.flatnonzero(is_first)
    runs = np.add.reduceat(values, firsts, axis=1, dtype=float)
    return np.array([np.bincount(labels[firsts], row, count) for row in runs])
