"""How often noise gives a peak as high as a threshold, from small patches in which such peaks are made common.

A whole search may pass its threshold once in a hundred runs, and a patch of it once in 10^7. But the forward sum
is a likelihood ratio. Put into a patch a signal drawn as the statistic's own model has it, and let L be the mean
of the forward sums over the patch's n templates. Then, for the patch's highest statistic M,

    P(M > x in noise) = mean over such patches of [M > x] / L.

That is importance sampling, and nothing is extrapolated. Some patches are left without a signal, a share a of
them, which bounds the weights: 1 / L becomes 1 / (a + (1 - a) L). Each patch is centred on its template, so that
no peak is cut by an edge and counted twice.

The signals' variances are free, so long as L is taken with the same ones. They are chosen so that the emissions of L
are those of M, rescaled. Then a patch's planes are computed only once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from cwtrack.fstat.emission import Emission
from cwtrack.fstat.planes import Rescaling
from cwtrack.fstat.sources import Gaussian
from cwtrack.fstat.spectra import SQUEEZE, turns
from cwtrack.hmm.cover import Cover
from cwtrack.hmm.templates import Templates
from cwtrack.kernels.trellis import NEVER
from cwtrack.tracking.patch import PatchTracker, around

#: One patch in this many is left without a signal.
_QUIET_EVERY = 10
#: For N templates the signals have a mean log-likelihood ratio of 1.5 ln N - 4, and 8 at the least. Then M falls
#: about the threshold. These change the estimate's variance, but not its mean.
_EVIDENCE_SLOPE = 1.5
_EVIDENCE_OFFSET = 4.0
_LEAST_EVIDENCE = 8.0
#: For the same reason, the variances that give this evidence need be found only to this share.
_PRECISION = 1e-3
#: A sum this far below the highest adds nothing, and its exponential is still a normal single-precision number.
_NEGLIGIBLE = -80


class Sample(NamedTuple):
    """What one patch gives."""

    statistic: float
    """M."""
    weight: float
    """1 / (a + (1 - a) L)."""
    templates: int
    """n."""


def _model(emission: Emission, levels: np.ndarray, evidence: float) -> tuple[np.ndarray, Rescaling]:
    """Return the variances v (segment, m) of signals with some mean evidence, and what gives their likelihood ratios.

    The search's emission is the sum of w |z|^2 and a constant, where the weights w hold the errors of the `levels`.
    That of the signals is the sum of |z|^2 v / (1 + v) - ln(1 + v). So v / (1 + v) must be a multiple of w.
    """
    mixes = emission.mixes(range(len(levels)), ["weighted"])[:, 0].astype(float)
    weights, constants = mixes[:, :-1] * levels, mixes[:, -1]
    if not weights.any():
        return weights, Rescaling(1.0, constants)

    def scale_at(largest_variance: float) -> float:
        return largest_variance / (1 + largest_variance) / float(weights.max())

    def variances_at(largest_variance: float) -> np.ndarray:
        shares = scale_at(largest_variance) * weights
        return shares / (1 - shares)

    def excess(largest_variance: float) -> float:
        variances = variances_at(largest_variance)
        return float(np.sum(variances - np.log1p(variances))) - evidence

    # At the upper bound, the largest variance alone gives more than the evidence.
    largest = optimize.brentq(excess, 0.0, 2 * evidence, rtol=_PRECISION)
    scale, variances = scale_at(largest), variances_at(largest)
    return variances, Rescaling(scale, -np.log1p(variances).sum(axis=1) - scale * constants)


def _signal(
    templates: Templates, member: int, cells: np.ndarray, bins: np.ndarray, amplitudes: np.ndarray
) -> Callable[[np.ndarray, np.ndarray, float], np.ndarray]:
    """Return a signal on a track's cells and bins, with `amplitudes` (segment, m), as `Gaussian.at_levels` takes it."""
    grid = templates.grid
    fddot = templates.fddot_within(member)
    harmonic_paces = SQUEEZE[: amplitudes.shape[1] : 2, None]

    def series(times: np.ndarray, lowest: np.ndarray, base_fdot: float) -> np.ndarray:
        frequency = (bins - lowest)[:, None] * grid.spacing
        fdot = grid.fdot_at(cells)[:, None] - base_fdot
        phases = [turns(times * (frequency + t * (fdot / 2 + t * fddot / 6))) for t in harmonic_paces * times]
        return amplitudes.astype(np.complex64)[..., None] * np.stack(phases, axis=1).repeat(2, axis=1)

    return series


def sample(
    cover: Cover, tracker: PatchTracker, noise: Gaussian, number: int, rng: np.random.Generator
) -> Sample:
    """Draw and track one patch.

    L is taken in noise of known level, and with a prior under which M falls about the threshold. M is taken
    as the search takes it: with its own prior, and the errors of its noise estimate.
    """
    templates = cover.templates
    member, row, at = cover.draw(rng)
    moves = rng.choice(len(templates.moves.rows), templates.joints, p=templates.moves.probability)
    first, last = templates.spans.draw(rng)
    moves[last:] = 0  # A track that has ended stays on its template.
    cells, bins = templates.track(member, row, at, moves)
    is_held = np.zeros(len(bins), bool)
    is_held[templates.edges[first] : templates.edges[last + 1]] = True

    evidence = max(_EVIDENCE_SLOPE * np.log(cover.count) - _EVIDENCE_OFFSET, _LEAST_EVIDENCE)
    levels = noise.levels(rng)
    variances, rescaling = _model(noise.emission, levels, evidence)
    variances = variances * is_held[:, None]
    amplitudes = np.sqrt(variances / 2) * (rng.standard_normal((*variances.shape, 2)) @ np.array([1, 1j]))
    is_quiet = number % _QUIET_EVERY == 0
    signal = None if is_quiet else _signal(templates, member, cells, bins, amplitudes)

    patch = around(cover, member, row, at)
    spectra = noise.at_levels(tracker.window(patch), rng, levels, signal)
    searched = cover.searched(patch)
    as_searched, sums = tracker.sums_and_rescaled(spectra, patch, searched, rescaling)
    count = int(np.count_nonzero(sums > NEVER / 2))
    highest = float(sums.max())

    band_first, band_stop = templates.grid.bins
    is_outside = (bins < band_first) | (bins >= band_stop)
    leaves_band = (is_outside & is_held & templates.grid.has_data).any()
    if not count or (leaves_band and not is_quiet):  # The search does not sum over such a track.
        return Sample(highest, 0.0, 1)

    log_ratio = highest + np.log(np.exp(np.maximum(sums - highest, _NEGLIGIBLE)).sum() / count)
    weight = _QUIET_EVERY * np.exp(-np.logaddexp(0.0, np.log(_QUIET_EVERY - 1) + log_ratio))
    return Sample(float(as_searched.max()), float(weight), count)
