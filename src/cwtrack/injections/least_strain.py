"""The least strain at which each injected signal is found and survives the vetoes.

It is given as a signal's *need*: its h0_eff squared, times its exposure. That is what it adds to the tracked
sum on its own track. The noise level, the orientation and the cleaning all act through the exposure, so
needs that were measured in one sub-band hold in others.
"""

import math
from collections.abc import Generator, Sequence

import numpy as np

from cwtrack.config import Roc
from cwtrack.data.blocks import DOPPLER
from cwtrack.first_stage.forms import first_stage_of
from cwtrack.fstat.emission import Injection, polarisations
from cwtrack.injections.draws import draw
from cwtrack.injections.exposure import Exposures
from cwtrack.injections.followed import injected_into
from cwtrack.injections.searched import Injected, Site
from cwtrack.seeds import stream
from cwtrack.significance.batches import SCAN_MEMORY, limit_batch

#: What `needs_batch` gives for each signal. `slope` is d(statistic) / d(ln need) at the threshold, and
#: `surprise` tells that the vetoes dismissed a signal which was judged only as a sample of ordinary ones.
OUTCOME = np.dtype([(name, float) for name in ("pace", "edge_on", "need", "slope", "surprise")])
#: A signal that is not found at this many times the usual strain is lost.
LOUDEST = 20.0
#: The stars that an isotropic limit misses are seen edge-on, to within this |cos iota|. They need a few per cent
#: more than circularly polarised ones, so half of the signals are of each kind.
_EDGE_ON = 0.25
#: The signals that are searched for first, to learn the usual need and slope.
_PILOT = 5
#: One ordinary signal in so many goes through the vetoes.
_SAMPLED = 10
#: The multiples of its least strain at which a signal goes through the vetoes. Louder ones are judged as the last.
_FAINT = 1.1
_LOUD = 2.5
#: Beyond so many times a signal's width and so many SFT bins, a found track neither hides it nor gets it vetoed.
_NEAR_RESOLUTIONS = 4
_NEAR_SFT_BINS = 32
#: The bytes of a cell's amplitudes and those of its noise, which are held throughout.
_CELL_BYTES = 64


def _crossing(guess: float, slope: float, most: float) -> Generator[float, float, tuple[float, float]]:
    """Yield needs to try, being sent the statistic's height above the threshold; return the root and its slope.

    The root is inf if it is above `most`. `slope` is the usual one, or NaN if that is not known yet.
    """
    low, high, need, stride = (0.0, -math.inf), (math.inf, math.inf), guess, 0.2
    while True:
        height = yield need
        if abs(height) < 0.06 * slope:
            return need * math.exp(-height / slope), math.nan
        low, high = (low, (need, height)) if height > 0 else ((need, height), high)
        if low[0] > 0 and high[0] < math.inf:
            share = low[1] / (low[1] - high[1]) if low[1] > -math.inf else 0.5
            root = low[0] + share * (high[0] - low[0])
            if high[0] < 1.25 * low[0]:
                return root, (high[1] - low[1]) / math.log(high[0] / low[0])
            need = low[0] * (high[0] / low[0]) ** min(
                max(math.log(root / low[0], high[0] / low[0]), 0.15), 0.85
            )
        elif need > most:
            return math.inf, math.nan
        elif need < guess / LOUDEST**2:  # The noise alone nearly passes here.
            return need, math.nan
        else:
            step = min(abs(height) / slope, 1.0) if slope > 0 else 0.5
            need, stride = need * math.exp(-math.copysign(max(step, stride / 2), height or -1)), 2 * stride


def _needs(injected: Injected, threshold: float, exposures: np.ndarray, guess: float) -> np.ndarray:
    """Return (signal, [need, slope]) for the threshold alone."""
    result, slope, most = np.full((len(exposures), 2), np.nan), math.nan, guess * LOUDEST**2
    for numbers in np.split(np.arange(len(exposures)), [_PILOT]):
        searches = {n: _crossing(guess, slope, most) for n in numbers.tolist()}
        needs = {n: next(search) for n, search in searches.items()}
        while needs:
            found = injected.statistics({n: math.sqrt(need / exposures[n]) for n, need in needs.items()})
            for n, statistic in found.items():
                try:
                    needs[n] = searches[n].send(statistic - threshold)
                except StopIteration as done:
                    result[n] = done.value
                    del needs[n]
        if (known := np.isfinite(result).all(axis=1)).any():
            guess, slope = np.median(result[known], axis=0)
    return result


def _after_vetoes(
    injected: Injected, needs: np.ndarray, exposures: np.ndarray, judged: np.ndarray
) -> np.ndarray:
    """Return the needs, raised to the strain from which the vetoes leave the `judged` signals alone."""
    raised = needs.copy()
    left = set(np.flatnonzero(judged & np.isfinite(needs)).tolist())
    # A signal that is vetoed when loud is lost. One that is vetoed only when faint needs to be loud.
    for tried, needed_if_vetoed in ((_LOUD, math.inf), (_FAINT, _LOUD)):
        kept = injected.survivors({n: tried * math.sqrt(needs[n] / exposures[n]) for n in sorted(left)})
        raised[list(left - kept)] *= needed_if_vetoed**2
        left = kept
    return raised


def _outcomes(
    site: Site, signals: Sequence[Injection], exposures: np.ndarray, seen: Exposures, every: bool
) -> np.ndarray:
    method = site.observation.method
    injected = injected_into(site, signals)
    outcomes = np.zeros(len(signals), OUTCOME)
    outcomes["pace"] = [method.states.pace(signal.spin) for signal in signals]
    needs, outcomes["slope"] = _needs(injected, site.threshold, exposures, seen.ideal_need).T
    outcomes["need"], outcomes["edge_on"] = needs, [abs(signal.cosi) <= _EDGE_ON for signal in signals]
    if site.judge:
        unusual = (outcomes["pace"] > 1) | (needs > 2 * np.median(needs)) | (exposures < seen.flat / 3)
        unusual |= every or len(site.found) > 0
        judged = unusual | (np.arange(len(signals)) % _SAMPLED == 0)
        outcomes["need"] = _after_vetoes(injected, needs, exposures, judged)
        outcomes["surprise"] = ~unusual & (outcomes["need"] > needs)
    return outcomes


def _comes_near(site: Site, signal: Injection) -> bool:
    """Tell whether a signal ever has about the frequency of a track that the search found."""
    method = site.observation.method
    grid = method.grid
    bins = grid.track_of(signal.spin)
    doppler = 2 * DOPPLER * bins.max()  # Either may be a line, at which the other passes this far off.
    reach = doppler + _NEAR_RESOLUTIONS * method.resolution + _NEAR_SFT_BINS / grid.t_sft / grid.spacing
    found = site.found.bins
    return bool(((found.min(axis=1) - reach < bins.max()) & (bins.min() < found.max(axis=1) + reach)).any())


def needs_batch(site: Site, stars: Roc, batch: int, every: bool, near_only: bool = False) -> np.ndarray:
    """Return a batch's `OUTCOME`s. With `every`, all its signals go through the vetoes.

    With `near_only`, the signals that stay far from all that was found in the site are left out.
    """
    observation, grid = site.observation, site.observation.method.grid
    method, seen = observation.method, Exposures(observation, site.subband)
    signals, exposures = [], []
    for number in range(batch * limit_batch(method), (batch + 1) * limit_batch(method)):
        rng = stream(observation.seed, "limit", grid.subband_bins(site.subband)[0], number)
        if (signal := draw(method, stars, site.subband, rng)) is None:
            break
        if near_only and not _comes_near(site, signal):
            continue
        signal = signal._replace(cosi=signal.cosi * _EDGE_ON if rng.random() < 0.5 else 1.0)
        matrix = seen.matrix(signal.spin)
        factors = polarisations(signal.cosi, signal.psi, signal.wobble, len(matrix))
        exposure = float((factors.conj() @ matrix @ factors).real)
        if exposure > 0:  # One that has no data left is lost at any strain, and says nothing of the others.
            signals.append(signal)
            exposures.append(exposure)
    cells = grid.segments * first_stage_of(method).prices.signal_cells
    size = max(1, int(SCAN_MEMORY / (_CELL_BYTES * cells)))
    parts = [
        _outcomes(site, signals[n : n + size], np.array(exposures[n : n + size]), seen, every)
        for n in range(0, len(signals), size)
    ]
    return np.concatenate([np.zeros(0, OUTCOME), *parts])
