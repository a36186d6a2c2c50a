"""What each stage costs: processor time (s), memory and disk (bytes).

Each stage is counted in the operations that it does. Their prices were measured on one x86-64 core, and
validation/planning.py checks the sums against whole runs.
"""

import math
from typing import NamedTuple

from cwtrack.config import Threshold
from cwtrack.data.blocks import WINGS, block_width
from cwtrack.data.strain import Load
from cwtrack.method import Method
from cwtrack.planning import patch_costs
from cwtrack.significance.batches import (
    PATCH_BATCH,
    POOL_SIZE,
    SCAN_MEMORY,
    STARS_BATCH,
    VETO_BATCH,
    limit_batch,
)
from cwtrack.significance.sharing import batch_groups, sharing

#: Start-up of a job: the interpreter, its imports and the cached kernels.
START_SECONDS = 1.6
START_MEMORY = 300e6
#: A job's log, metadata and small outputs.
JOB_DISK = 20e3

#: These rules load no kernels, or have their imports counted in their own seconds.
_LIGHT_RULES = ("geometry", "publish", "report")
#: A job shorter than this (s) runs its tasks in threads of its own process, which start at once.
WORTH_PROCESSES = 20.0
#: Short noise runs go on beside the tracking if they take under this share of its time.
_ASIDE = 0.2
#: So does a follow-up with no more workers than this, since its kernels leave the interpreter free.
_FEW_THREADS = 4
#: The detectors that are assumed to fill a segment. The costs of a search do not depend on its gaps.
_DETECTORS = 2


class Cost(NamedTuple):
    """The cost of some work, without the start-up of the job that does it. Memory is that of one worker."""

    seconds: float
    memory: float = 0.0
    disk: float = 0.0


class Work(NamedTuple):
    """Some work of a stage, in tasks of like time. If it has a name, its results are stored and jobs can share it."""

    name: str
    seconds: float
    memory: float
    tasks: int


def in_threads(stage: str, workers: int, seconds: float) -> bool:
    """Tell whether threads do a job's tasks sooner than processes would."""
    return workers == 1 or seconds < WORTH_PROCESSES or (stage == "follow_up" and workers <= _FEW_THREADS)


def start_up(stage: str, workers: int, seconds: float) -> float:
    """Return the time to start a job of so many `seconds`, and its Dask workers."""
    if stage in _LIGHT_RULES:
        return 0.4 * START_SECONDS
    return START_SECONDS * (1 + (1 + workers) * (not in_threads(stage, workers, seconds)))


def snakemake_seconds(jobs: int) -> float:
    """Return the time of the main process."""
    return 2.5 + 0.05 * jobs


def simulated_signals(signals: int, sfts: int) -> float:
    """Return the time to add signals to simulated SFTs."""
    return 3e-4 * signals * sfts


def _strain(load: Load, sfts: int, chunks: int) -> Cost:
    """Return the cost of making SFTs from strain. Each of the `chunks` of them opens its files anew."""
    samples, frame, piece = load.samples, load.frame, load.piece
    each = 3e-4 + 100e-9 * samples
    if load.gated:  # The predictor's equations and periodograms, and the whitening.
        order = min(2 * load.rate, 8192, samples / 16)
        each += 2e-3 + 2e-9 * order**2 + 100e-9 * min(samples, 128 * order) + 40e-9 * samples
    expanded = min(sfts * samples + chunks * load.detectors * frame, chunks * load.total)
    reading = 2 * piece + frame * (piece > frame) + samples  # The frame library holds what it reads twice.
    transforming = piece + 4.5 * samples
    return Cost(
        4.0 + sfts * each + expanded * (130e-9 if frame else 70e-9), 100e6 + 8 * max(reading, transforming)
    )


def ingest(sfts: int, bins: int, simulated: bool = False, strain: Load | None = None) -> Cost:
    """Return the cost of ingesting `bins` bins of so many SFTs: from files, `simulated`, or made from `strain`."""
    chunk = min(sfts, 16 * max(1, int(32e6 / (8 * 16 * bins))))
    chunks = math.ceil(sfts / chunk)  # The last is stored whole.
    making = _strain(strain, sfts, chunks) if strain else Cost(0.0)
    return Cost(
        sfts * bins * (70e-9 if simulated else 22e-9) + making.seconds,
        4.5 * 8 * chunk * bins + making.memory,
        10.0 * bins * chunk * chunks,
    )


def clean(cells: int, held: int, lines: bool) -> Cost:
    """Return the cost of cleaning so many SFT bins, `held` at a time. Those with `lines` are stored again."""
    return Cost(cells * (100e-9 if lines else 10e-9), (40.0 if lines else 22.0) * held, 10.0 * cells * lines)


def _sfts(method: Method, segments: int) -> float:
    return _DETECTORS * segments * method.grid.t_drift / method.grid.t_sft


def _blocks(method: Method, bins: int) -> int:
    return max(1, math.ceil(bins * method.grid.spacing / block_width(method.grid.t_sft) - 1e-3))


def _block_bins(method: Method) -> int:
    return math.ceil(block_width(method.grid.t_sft) / method.grid.spacing)


def _emission(method: Method, bins: int, segments: int, per_sft_bin: float) -> float:
    """Return the time to compute an emission, in whole blocks, from SFT bins that cost `per_sft_bin` to get."""
    grid = method.grid
    sft_bins = _sfts(method, segments) * (block_width(grid.t_sft) * grid.t_sft + 2 * (WINGS + grid.sweep))
    cells = _block_bins(method) * segments * len(grid.fdots)
    return (
        len(method.harmonics)
        * _blocks(method, bins)
        * (1e-3 + sft_bins * (per_sft_bin + 6e-9) + cells * 6e-9)
    )


def fstat(method: Method, bins: int, segments: int) -> Cost:
    """Return the cost of a tile."""
    row = 4.0 * bins * len(method.grid.fdots) * len(method.emissions)
    slowness = 15 if method.search.engine == "lal" and method.sky else 1
    seconds = slowness * _emission(method, bins, segments, 4e-9) + 1.5e-9 * row * segments
    chunk = 4.0 * len(method.emissions) * max(8e6, _block_bins(method) * len(method.grid.fdots))
    return Cost(seconds, chunk + 40e6 + 40.0 * _block_bins(method), row * segments)


def _pass(method: Method, width: int, paths: bool = False) -> Cost:
    """Return the cost of a scan of emissions that are in memory. With `paths`, disk is its back-pointers."""
    model, segments, summed = method.trellis, method.grid.segments, method.statistic.all_paths
    states = model.rows * width
    steps = states * model.steps(segments)
    best, every = (1.8e-9, 4.5e-9) if model.has_fdots else (0.6e-9, 1.5e-9)
    trackers = [every] * summed + [best] * (paths or not summed)
    lines = 0.04e-9 * states * segments * (model.span > 1)
    return Cost(
        sum(price * steps + lines + 4e-9 * states for price in trackers) + 5e-4,
        4.0 * (states + width * (not model.has_fdots)) * len(trackers),
        steps * model.bits / 8 * paths,
    )


def _noise_pass(method: Method, width: int) -> float:
    """Return the time of one noise run's scan. A bank of drifts sums its paths as ratios, which is faster."""
    model, segments = method.trellis, method.grid.segments
    if not (model.is_bank and method.statistic.all_paths):
        return _pass(method, width).seconds
    return model.rows * width * (0.3e-9 * model.steps(segments) + 0.01e-9 * segments + 4e-9) + 1e-3


def scan(method: Method, width: int) -> Cost:
    """Return the cost of tracking a window from its tiles. The disk is scratch for back-pointers."""
    seconds, memory, pointers = _pass(method, width, paths=True)
    row = width * len(method.grid.fdots)
    reading = 5e-3 + 2.5e-9 * row * method.grid.segments
    held = 1.5 * memory + min(pointers, 128e6) + 4.0 * max(2e6, row * method.trellis.span)
    return Cost(seconds + reading, held + 30e6, pointers)


def _window(method: Method, ends: int) -> int:
    return min(ends + sum(method.halo), method.grid.bins[1] - method.grid.bins[0])


def _rows(method: Method, width: int) -> float:
    """Return the bytes of the rows of emissions that a batch streams."""
    return 4.0 * max(2e6, width * len(method.grid.fdots) * method.trellis.span) + 40e6


def _pool(method: Method) -> float:
    return _emission(method, method.grid.widest, method.grid.segments, 8e-9)


def _pools(method: Method) -> int:
    """Return the pools that a batch draws, if its segments are equal."""
    return math.ceil(POOL_SIZE / sharing(method, 1 / method.grid.segments).size)


def _patch_threshold(method: Method, wanted: Threshold) -> Work:
    loads, count = patch_costs.typical(method), len(method.subbands)
    if wanted.noise == "off-target":
        batches = math.ceil(wanted.realisations / POOL_SIZE)
        seconds = batches * POOL_SIZE * patch_costs.sweeping(method)
        return Work("noise", seconds, max(load.memory for load in loads), batches * count)
    batches = patch_costs.kinds(method) * math.ceil(wanted.realisations / PATCH_BATCH)
    seconds = batches * PATCH_BATCH * 1.3 * patch_costs.small_patch(method)
    return Work("noise", seconds + patch_costs.demodulation(method, 0), 200e6, batches)


def threshold_aside(method: Method) -> float:
    """Return the time of a threshold so short that it gets one core, beside a search in patches; or else 0."""
    if not (method.in_patches and method.search.threshold):
        return 0.0
    seconds = sum(work.seconds for work in threshold(method))
    return seconds if seconds < min(WORTH_PROCESSES, _ASIDE * patch_costs.sweeping(method)) else 0.0


def threshold(method: Method) -> list[Work]:
    """Return the work of the noise runs."""
    wanted, grid = method.search.threshold, method.grid
    assert wanted
    if method.in_patches:
        return [_patch_threshold(method, wanted), Work("", 0.03 * len(method.subbands), 200e6, 1)]
    batches, width = math.ceil(wanted.realisations / POOL_SIZE), _window(method, grid.widest)
    widest = _pass(method, width)
    if wanted.noise == "off-target":
        one = (
            widest.seconds
            + _emission(method, width, grid.segments, 4e-9)
            + 1e-5 * _sfts(method, grid.segments)
        )
        tasks = batches * len(method.subbands)
        return [Work("noise", tasks * POOL_SIZE * one, widest.memory + _rows(method, width), tasks)]
    # Sub-bands share their runs, unless the band's edges cut their halos differently.
    shapes = {method.shape(*grid.subband_bins(subband)) for subband in method.subbands}
    groups = batch_groups(method, wanted.realisations)
    scans = POOL_SIZE * len(groups[0]) * len(shapes)
    together = min(scans, max(1, int(SCAN_MEMORY / widest.memory)))
    seconds = len(groups) * max(_pools(method), math.ceil(scans / together)) * _pool(method)
    seconds += batches * POOL_SIZE * sum(_noise_pass(method, shape.width) for shape in shapes)
    memory = min(scans, 2 * together) * widest.memory + _rows(method, grid.widest + width)
    return [Work("noise", seconds, memory, len(groups))]


def _injections(method: Method, signals: int, strains: int, background: float, paths: bool) -> Cost:
    """Return the cost of one batch of signals, in emissions that take `background` seconds to compute."""
    grid, fdots = method.grid, len(method.grid.fdots)
    patch = 16 * math.ceil((method.peak_width + 8) / 8)
    near = 2 * patch + 8 * math.isqrt(grid.segments)
    width = _window(method, grid.widest if method.statistic.standardised else min(near, grid.widest))
    one, cells = _pass(method, width, paths), grid.segments * fdots
    response = 2e-3 + 12e-9 * _sfts(method, grid.segments) * patch * fdots + 1e-9 * cells * width
    seconds = len(method.harmonics) * response + strains * (one.seconds + 60e-9 * cells * patch)
    held = strains * (one.memory + min(one.disk, 128e6)) + 32.0 * cells * patch
    together = min(signals, math.ceil(SCAN_MEMORY / held))
    return Cost(
        math.ceil(signals / together) * background + signals * seconds,
        1.5 * together * held + 2 * _rows(method, grid.widest + width),
    )


def _patch_injection(method: Method, passes: int) -> float:
    """Return the time of one signal that is tracked so many times."""
    response = 2e-3 + 1e-9 * _sfts(method, method.grid.segments) * (2 * method.resolution + 100)
    return len(method.harmonics) * response + (1 + passes) * patch_costs.small_patch(method)


def _followed_injections(method: Method, signals: int, passes: int) -> float:
    """Return the time that a follow-up adds to a batch of signals, each of which is tracked so many times."""
    if not method.search.follow_up:
        return 0.0
    from cwtrack.follow_up.load import lead_seconds

    sfts, leads = _sfts(method, method.grid.segments), 1.4 if method.in_patches else 4.0
    each = leads * (1.5 * lead_seconds(method, len(method.subbands) // 2) + 1e-7 * sfts)
    reading = 2e-9 * sfts * block_width(method.grid.t_sft) * method.grid.t_sft
    return 0.3 + passes * (4 * reading + signals * each)


def roc(method: Method) -> list[Work]:
    """Return the work of the ROC's injections."""
    wanted, grid = method.search.roc, method.grid
    assert wanted
    batches, strains = math.ceil(wanted.injections / POOL_SIZE), len(set(wanted.h0_eff))
    if method.in_patches:
        one = Cost(
            POOL_SIZE * _patch_injection(method, (1 if method.search.follow_up else 3) * strains), 200e6
        )
    else:
        one = _injections(method, POOL_SIZE, strains, _pools(method) * _pool(method), paths=True)
    if method.search.follow_up:  # Its noise is whole blocks of SFTs, held in memory.
        width, sfts = _window(method, grid.widest), _sfts(method, grid.segments)
        bins = (
            sfts * _blocks(method, width) * (block_width(grid.t_sft) * grid.t_sft + 2 * (WINGS + grid.sweep))
        )
        data = 15e-9 * bins + method.in_patches * patch_costs.demodulation(method, width)
        one = Cost(
            one.seconds + data + _followed_injections(method, POOL_SIZE, strains), one.memory + 12 * bins
        )
    once = method.in_patches * patch_costs.demodulation(method, 0)
    return [Work("injections", batches * one.seconds + once, one.memory, batches)]


def _candidates(method: Method) -> int:
    """Return the candidates that are planned for: one in ten sub-bands."""
    return math.ceil(len(method.subbands) / 10)


def follow_up(method: Method, batches: int = 1) -> list[Work]:
    """Return the work of following up the leads, in so many `batches`, and then the candidates."""
    from cwtrack.follow_up.load import subband_seconds

    seconds = subband_seconds(method)
    return [
        Work("leads", float(seconds.sum()), 250e6, batches),
        Work(
            "",
            1.5 + 1e-4 * _sfts(method, method.grid.segments) * _candidates(method),
            250e6,
            _candidates(method),
        ),
    ]


def veto(method: Method) -> list[Work]:
    """Return the work of the vetoes."""
    seconds = _candidates(method) * 1.5e-4 * _sfts(method, method.grid.segments)
    return [Work("candidates", seconds, 300e6, math.ceil(_candidates(method) / VETO_BATCH))]


def timing(method: Method) -> list[Work]:
    """Return the work of measuring the survivors, if a tenth of the candidates survive."""
    survivors = math.ceil(_candidates(method) / 10)
    return [Work("", 1.5 + survivors * 1e-4 * _sfts(method, method.grid.segments), 300e6, survivors)]


def upper_limits(method: Method) -> list[Work]:
    """Return the work of drawing each sub-band's stars, of the injections, and of each sub-band's limit."""
    wanted, grid, count = method.search.upper_limits, method.grid, len(method.subbands)
    assert wanted
    samples = min(wanted.subbands, count)
    batches, sfts = samples * math.ceil(wanted.injections / limit_batch(method)), _sfts(method, grid.segments)
    if method.in_patches:
        data = patch_costs.demodulation(method, _window(method, grid.widest))
        one = Cost(data + limit_batch(method) * _patch_injection(method, 5))
    else:  # A signal's least strain takes three tries.
        data = _emission(method, _window(method, grid.widest), grid.segments, 4e-9)
        one = _injections(method, limit_batch(method), 3, data, paths=bool(method.search.follow_up))
    vetoes = (
        limit_batch(method)
        / 5
        * (1.2e-5 if method.in_patches else 1.5e-4)
        * sfts
        * bool(method.search.vetoes)
    )
    seconds, memory = (
        one.seconds + vetoes + _followed_injections(method, limit_batch(method), 5),
        one.memory + SCAN_MEMORY,
    )
    return [
        Work("stars", count * 8e-5 * sfts, memory, math.ceil(count / STARS_BATCH)),
        Work("injections", batches * seconds, memory, batches),
        Work("", 0.3 * count, memory, count),
    ]


def results_disk(method: Method) -> float:
    """Return the bytes of a search's geometry, tracks, tables and share of the report."""
    segments = method.grid.segments
    return 250.0 * len(method.subbands) * (segments + 4) + 64 * _sfts(method, segments) + 600e3


def search_seconds(method: Method) -> float:
    """Return the time of all of a search's arithmetic, without the ingest and the start-ups."""
    search, grid = method.search, method.grid
    if method.in_patches:
        seconds = patch_costs.sweeping(method)
        seconds += len(method.subbands) * patch_costs.tracing(method, len(method.subbands) // 2)
    else:
        seconds = fstat(method, grid.bins[1] - grid.bins[0], grid.segments).seconds
        seconds += len(method.subbands) * scan(method, _window(method, grid.widest)).seconds
    stages = {
        threshold: search.threshold,
        follow_up: search.follow_up,
        timing: search.follow_up,
        roc: search.roc,
        veto: search.vetoes,
        upper_limits: search.upper_limits,
    }
    return seconds + sum(work.seconds for stage, wanted in stages.items() if wanted for work in stage(method))
