"""The threshold stage: every sub-band's realisations of noise."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cwtrack import store
from cwtrack.algorithms import version_of
from cwtrack.config import Threshold
from cwtrack.fstat.observation import Observation
from cwtrack.method import Method, Shape
from cwtrack.seeds import fingerprint
from cwtrack.significance.batches import POOL_SIZE, Mapper, batch_path, stored_or_computed
from cwtrack.significance.classes import block_noise, block_terms, classes
from cwtrack.significance.noise_runs import gaussian_batch
from cwtrack.significance.off_target import off_target_batch
from cwtrack.significance.patch_null import simulate_patch_null
from cwtrack.significance.sharing import batch_groups, sharing
from cwtrack.significance.tail_law import E_FOLDS, tail_law


def _gaussian(observation: Observation, block: int, cases: list[tuple[Shape, int]]) -> np.ndarray:
    """Return the realisations of each (shape, batch) in one block's noise."""
    shapes, batches = list(dict.fromkeys(shape for shape, _ in cases)), sorted({batch for _, batch in cases})
    noise = block_noise(observation, block)
    best = gaussian_batch(observation.method, observation.view(), noise, shapes, observation.seed, *batches)
    best = best.reshape(len(shapes), len(batches), POOL_SIZE)
    return np.array([best[shapes.index(shape), batches.index(batch)] for shape, batch in cases])


class _Nulls(NamedTuple):
    """What is to be simulated, and how well it stands for each sub-band."""

    keys: list[str]  # of each sub-band's null
    laws: dict[str, np.ndarray]  # each null's `tail_law`
    tasks: list[tuple[Callable[[list[Any]], np.ndarray], dict[Path, Any]]]
    apart: np.ndarray
    uneven: np.ndarray


def _shapes(method: Method) -> list[Shape]:
    return [method.shape(*method.grid.subband_bins(subband)) for subband in method.subbands]


def _batches(wanted: Threshold) -> range:
    return range(-(-wanted.realisations // POOL_SIZE))


def _key(observation: Observation, wanted: Threshold, *own: object) -> str:
    shared = (version_of("threshold"), observation.method.tracker_key, observation.seed, wanted.noise)
    return fingerprint(shared, *own)


def _gaussian_nulls(observation: Observation, wanted: Threshold, folder: Path) -> _Nulls:
    """Sub-bands of one shape share a null if their noise is of one class."""
    method, (leaders, apart, uneven) = observation.method, classes(observation)
    terms = {leader: block_terms(observation, leader) for leader in set(leaders)}
    keys, laws = [], {}
    shapes_in: dict[int, dict[str, Shape]] = {}
    for leader, shape in zip(leaders, _shapes(method), strict=True):
        at = method.grid.block_bins(leader)[0]
        pool = (method.grid.widest, sharing(method, terms[leader].largest_share))
        keys.append(_key(observation, wanted, observation.data_key(at, at + 1), pool, shape))
        if keys[-1] not in laws:
            laws[keys[-1]] = tail_law(method, terms[leader], shape)
        shapes_in.setdefault(leader, {})[keys[-1]] = shape
    tasks: list[Any] = [
        (
            partial(_gaussian, observation, leader),
            {batch_path(folder, key, n): (shape, n) for key, shape in own.items() for n in some},
        )
        for leader, own in shapes_in.items()
        for some in batch_groups(method, wanted.realisations)
    ]
    return _Nulls(keys, laws, tasks, apart, uneven)


def _off_target_nulls(observation: Observation, wanted: Threshold, folder: Path) -> _Nulls:
    """Each sub-band has a null from its own data, with no law for its tail."""
    method, keys = observation.method, []
    for subband, shape in enumerate(_shapes(method)):
        window = method.window(subband)
        keys.append(_key(observation, wanted, observation.data_key(*window), window, shape))
    tasks: list[Any] = [
        (partial(off_target_batch, observation, n), {batch_path(folder, key, n): subband})
        for subband, key in enumerate(keys)
        for n in _batches(wanted)
    ]
    laws = dict.fromkeys(keys, np.full(len(E_FOLDS), np.nan))
    return _Nulls(keys, laws, tasks, np.zeros(len(keys)), np.zeros(len(keys)))


def simulate_null(
    observation: Observation, wanted: Threshold, folder: Path, mapper: Mapper, path: Path
) -> None:
    """Store `statistic` (null, realisation), and the null that each sub-band uses. Batches go in `folder`."""
    is_gaussian, batches = wanted.noise == "gaussian", _batches(wanted)
    if observation.method.in_patches and is_gaussian:
        simulate_patch_null(observation, wanted, folder, mapper, path)
        return
    nulls_of = _gaussian_nulls if is_gaussian else _off_target_nulls
    keys, laws, tasks, apart, uneven = nulls_of(observation, wanted, folder)
    done = stored_or_computed(tasks, mapper, work="noise")
    nulls = {key: n for n, key in enumerate(dict.fromkeys(keys))}
    samples = np.array([np.concatenate([done[batch_path(folder, key, n)] for n in batches]) for key in nulls])
    store.write(
        path,
        {
            "statistic": (("null", "realisation"), samples[:, : wanted.realisations], ""),
            "null_of": (("subband",), np.array([nulls[key] for key in keys]), ""),
            "null_mismatch": (("subband",), apart + uneven, ""),
            "apart": (("subband",), apart, ""),
            "uneven": (("subband",), uneven, ""),
            "tail_law": (("null", "e_fold"), np.array([laws[key] for key in nulls]), ""),
        },
        group=POOL_SIZE if is_gaussian else 1,
    )
