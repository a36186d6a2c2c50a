"""A sketch, made from the data."""

from pathlib import Path

import numpy as np

from cwtrack.cleaning.recipe import NO_DATA
from cwtrack.cleaning.whitened import StoredBlock
from cwtrack.data.blocks import bin_at
from cwtrack.fstat.observation import Observation
from cwtrack.report.candidates import PICTURED, in_listed_order
from cwtrack.report.sketch import BEST, Noise, Sketch, Track
from cwtrack.report.track_map import track_map
from cwtrack.results.reader import SearchResult
from cwtrack.store import Store

#: The most blocks whose noise level is read, and the most whose SFTs are.
_LEVELS = 500
_SPECTRA = 16
#: A spectrum is the mean of this many runs of SFTs, spread over the data, of so many SFTs each.
_RUNS = 16
_RUN_LENGTH = 64


def _mean_powers(block: StoredBlock, columns: np.ndarray, detectors: list[np.ndarray]) -> np.ndarray:
    """Return, as (detector, bin), the noise-weighted mean whitened power of a sample of the SFTs."""
    count = len(block.psd)
    firsts = range(0, count, max(_RUN_LENGTH, -(-count // _RUNS)))
    runs = [range(first, min(first + _RUN_LENGTH, count)) for first in firsts]
    power = np.concatenate([np.abs(block.read(run.start, run.stop)[:, columns]) ** 2 for run in runs])
    weights = (np.array(detectors) * np.nan_to_num(1 / block.psd))[:, np.concatenate(runs)]
    return weights @ power / weights.sum(axis=1, keepdims=True)


def _noise(observation: Observation) -> Noise:
    grid, inventory = observation.method.grid, observation.inventory
    low, high = grid.own_band
    numbers = grid.blocks(*(bin_at(edge, grid.spacing) for edge in (low, high)))
    numbers = numbers[:: -(-len(numbers) // _LEVELS)]
    detectors = [inventory.detector == name for name in np.unique(inventory.detector)]
    edges = np.array([low, *(grid.block_bins(n)[0] * grid.spacing for n in numbers[1:]), high])
    is_narrow = len(numbers) <= _SPECTRA and not grid.owned
    has_data = any((block.psd != NO_DATA).any() for block in map(observation.whitened.block, numbers))
    levels = []
    spectra = [np.empty((0, 1 + len(detectors)))]
    with np.errstate(invalid="ignore", divide="ignore"):
        for n, block in enumerate(map(observation.whitened.block, numbers)):
            inverse = np.where((block.psd == NO_DATA) & has_data, np.nan, 1 / block.psd)
            levels.append([np.isfinite(inverse[own]).sum() / np.nansum(inverse[own]) for own in detectors])
            if is_narrow:
                bins = np.arange(*np.ceil(edges[n : n + 2] * grid.t_sft - 1e-5).astype(int))
                psd = _mean_powers(block, bins - block.first_bin, detectors).T * levels[-1]
                spectra.append(np.column_stack([bins / grid.t_sft, np.sqrt(psd)]))
    return Noise(np.column_stack([edges[:-1], edges[1:], np.sqrt(levels)]), np.concatenate(spectra))


def _leading_tracks(folder: Path) -> dict[int, Track]:
    """Return the best track, and the candidates that the report may picture, of a published `folder`."""
    result = SearchResult(folder)
    tracks = {}
    if result.subbands.statistic.notna().any():
        tracks[BEST] = Track.read(Store(folder / "tracks.zarr"), result.subbands.statistic.idxmax())
    if result.candidates is not None:
        for row, identity in in_listed_order(result.candidates)["candidate_id"].head(PICTURED).items():
            tracks[identity] = Track.read(Store(folder / "candidates.zarr"), row)
    return tracks


def sketch_of(observation: Observation, folder: Path) -> Sketch:
    """Return the sketch of a search or part that is published in `folder`."""
    maps = {key: track_map(observation, track) for key, track in _leading_tracks(folder).items()}
    return Sketch(observation.whitened.left_out, _noise(observation), maps)
