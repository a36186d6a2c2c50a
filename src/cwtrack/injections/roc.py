"""The roc stage: signals in simulated noise."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from cwtrack import store
from cwtrack.algorithms import version_of
from cwtrack.config import Roc
from cwtrack.errors import InputError
from cwtrack.first_stage.forms import first_stage_of
from cwtrack.first_stage.interface import RocBatch
from cwtrack.fstat.observation import Observation
from cwtrack.injections.draws import draw, usable_subbands
from cwtrack.injections.followed import FOLLOWED_OUTCOME, InjectedAndFollowed
from cwtrack.injections.searched import Site
from cwtrack.seeds import fingerprint, stream
from cwtrack.significance.batches import POOL_SIZE, Batched, Batches, Task, batch_path
from cwtrack.significance.classes import middle_bin, noise_model
from cwtrack.significance.noise_data import NoiseObservation
from cwtrack.tracking.leads import Cuts
from cwtrack.tracking.tracks import Tracks


def _followed(observation: Observation, batch: RocBatch, cut: Cuts) -> np.ndarray:
    """Return (strain, injection, FOLLOWED_OUTCOME). The follow-up reads SFTs, so the noise is drawn as those."""
    noise = NoiseObservation.like(
        observation, noise_model(observation, batch.subband), "roc", min(batch.signals)
    )
    site = Site(
        noise,
        batch.subband,
        np.inf,
        Tracks.none(observation.method.grid.segments),
        None,
        cut.weakest,
        foremost=cut.foremost,
    )
    injected = InjectedAndFollowed(site, list(batch.signals.values()))
    return np.array([injected.outcomes(strain) for strain in batch.strains])


def _batch(
    observation: Observation,
    wanted: Roc,
    subband: int,
    cut: Cuts,
    batch: int,
    scratch: Path,
    strains: list[float],
) -> np.ndarray:
    """Return (strain, injection, OUTCOME). An injection is the same signal in the same noise at every strain."""
    method = observation.method
    signals = {}
    for number in range(batch * POOL_SIZE, (batch + 1) * POOL_SIZE):
        if (signal := draw(method, wanted, subband, stream(observation.seed, "injection", number))) is None:
            raise InputError(
                f"searches.{method.search_name}.roc: hardly any signal stays in the band. Widen the band."
            )
        signals[number] = signal
    drawn = RocBatch(subband, batch, signals, strains)
    if method.search.follow_up:
        return _followed(observation, drawn, cut)
    return first_stage_of(method).roc_outcomes(observation, drawn, scratch)


def _keys(observation: Observation, wanted: Roc, subband: int, cut: Cuts, strains: list[float]) -> list[str]:
    """Return the fingerprint of a sub-band's injections at each strain."""
    method = observation.method
    search = method.search
    recipe = wanted.model_dump(exclude={"h0_eff", "injections"}), search.star_key
    at = middle_bin(observation, subband)
    data = observation.data_key(at, at + 1)
    place = method.grid.subband_bins(subband), method.window(subband), method.grid.widest, data
    chain = [(version_of("follow_up"), method.follow_up_key, cut)] if search.follow_up else []
    shared = version_of("roc"), method.tracker_key, observation.seed, recipe, place
    return [fingerprint(*shared, strain, *chain) for strain in strains]


def plan_injections(
    observation: Observation, trusted: set[int], cuts: Callable[[int], Cuts], folder: Path
) -> Batched[dict[str, store.Variable]]:
    """Plan the arrays of each injection's outcome at each h0_eff. Each batch in `folder` has one `trusted` sub-band.

    With a follow-up, `cuts` gives the statistics that a sub-band's leads need.
    """
    method = observation.method
    wanted = method.search.roc
    assert wanted
    usable = [subband for subband in usable_subbands(method, wanted) if subband in trusted]
    if not usable:
        raise InputError(
            f"searches.{method.search_name}.roc: the signals end where the strain is not calibrated. Move them."
        )
    strains = sorted(set(wanted.h0_eff))
    count = wanted.injections
    folder.mkdir(parents=True, exist_ok=True)
    tasks, subbands = [], []
    for batch in range(math.ceil(count / POOL_SIZE)):
        subband = int(stream(observation.seed, "sub-band", batch).choice(usable))
        cut = cuts(subband) if method.search.follow_up else Cuts()
        keys = _keys(observation, wanted, subband, cut, strains)
        variants = {batch_path(folder, key, batch): strain for key, strain in zip(keys, strains, strict=True)}
        tasks.append(Task(partial(_batch, observation, wanted, subband, cut, batch, folder), variants))
        subbands += [subband] * POOL_SIZE

    def reduce(batches: Batches) -> dict[str, store.Variable]:
        outcomes = np.concatenate([[batches[file] for file in task.variants] for task in tasks], axis=1)
        variables: dict[str, store.Variable] = {
            name: (("h0_eff", "injection"), outcomes[:, :count, n], "")
            for n, name in enumerate(FOLLOWED_OUTCOME[: outcomes.shape[2]])
        }
        variables["h0_eff"] = ("h0_eff",), np.array(strains), ""
        variables["subband"] = ("injection",), np.array(subbands[:count]), ""
        return variables

    return Batched(tasks, reduce)
