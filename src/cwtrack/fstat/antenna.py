"""Each segment's antenna matrix, in the basis where its two amplitudes are independent in noise.

SFT s has the antenna patterns p_s = (a_s, b_s), the weight w_s = t_sft / (2 S_s) for a one-sided noise PSD S_s (1/Hz),
and a matched filter G_s with E|G_s|^2 = 1 in noise. All three are dimensionless. Summed over a segment's SFTs,

    (Fa, Fb) = sum sqrt(w_s) p_s G_s,        M = sum w_s p_s^T p_s.

With M's eigenvalues l_m and eigenvectors v_m, the amplitudes are z_m = v_m . (Fa, Fb) / sqrt(l_m). Equation 10 of
Sun et al. 2018 (arXiv:1710.00460) then reads F = |z_1|^2 + |z_2|^2.
"""

from typing import NamedTuple

import numpy as np

from cwtrack.sums import sums_by

#: A direction whose eigenvalue is below this fraction of the largest is dropped.
SMALLEST_EIGENVALUE = 1e-4


class Basis(NamedTuple):
    """Amplitude m of a segment is the sum over its SFTs of shares[sft, m] times the SFT's matched filter."""

    eigenvalues: np.ndarray  # (segment, m), largest first; zero where dropped
    vectors: np.ndarray  # (segment, a or b, m)
    shares: np.ndarray  # (sft, m); their squares sum to one in each segment


def antenna_basis(
    a: np.ndarray, b: np.ndarray, weights: np.ndarray, segment: np.ndarray, count: int
) -> Basis:
    """Diagonalise M in each of `count` segments. The other arguments have a value for each SFT.

    The eigenvectors are turned from (a, b) by the angle atan2(2 M_ab, M_aa - M_bb) / 2, and an SFT's coefficient
    in z_m is sqrt(w_s) v_m . p_s / sqrt(l_m).
    """
    aa, bb, ab = sums_by(segment, weights * np.array([a * a, b * b, a * b]), count)
    angle = np.arctan2(2 * ab, aa - bb) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    vectors = np.stack([cos, -sin, sin, cos], axis=1).reshape(count, 2, 2)
    own_cos, own_sin = cos[segment], sin[segment]
    turned = np.sqrt(weights) * np.array([a * own_cos + b * own_sin, b * own_cos - a * own_sin])
    eigenvalues = sums_by(segment, turned**2, count)
    eigenvalues[eigenvalues <= SMALLEST_EIGENVALUE * eigenvalues[0]] = 0.0
    lengths = np.sqrt(np.where(eigenvalues > 0, eigenvalues, np.inf))
    shares = turned / lengths.take(segment, axis=1)
    return Basis(np.ascontiguousarray(eigenvalues.T), vectors, np.column_stack(shares))


def fa_fb(basis: Basis, amplitudes: np.ndarray) -> np.ndarray:
    """Turn amplitudes (segment, ..., m, bin) into (Fa, Fb) = sum over m of sqrt(l_m) v_m z_m, on the same axes."""
    return np.einsum("sam,sm,s...mk->s...ak", basis.vectors, np.sqrt(basis.eigenvalues), amplitudes)
