"""When there are data, and how noisy they are."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from cwtrack.cleaning.recipe import NO_DATA
from cwtrack.cleaning.whitened import StoredBlock
from cwtrack.fstat.observation import Observation
from cwtrack.report import words
from cwtrack.report.canvas import CYCLE, INK, Plot, legend, number_ticks, panels, steps

#: The most blocks whose noise level is read, and the most whose SFTs are.
_LEVELS, _SPECTRA = 500, 16
#: A spectrum is the mean of this many runs of SFTs, spread over the data, of so many SFTs each.
_RUNS, _RUN_LENGTH = 16, 64
_TIME_CELLS = 600


class Coverage(NamedTuple):
    """One detector's SFTs."""

    detector: str
    sfts: int
    left_out: int
    duty: float
    """The share of the run that the SFTs in use cover."""


def coverage(observation: Observation) -> list[Coverage]:
    """Return each detector's share of the data."""
    inventory, left_out = observation.inventory, observation.whitened.left_out
    share = inventory.t_sft / (inventory.span[1] - inventory.span[0])
    return [
        Coverage(name, len(rows), int(left_out[rows].sum()), min(1.0, (~left_out[rows]).sum() * share))
        for name, rows, _ in inventory.by_detector(0, len(left_out))
    ]


def _draw_times(axes: Axes, observation: Observation) -> None:
    inventory, left_out = observation.inventory, observation.whitened.left_out
    (start, end), names = inventory.span, []
    unit, length = words.time_unit(end - start)
    edges = np.linspace(start, end, _TIME_CELLS + 1)
    middles = (edges[:-1] + np.diff(edges) / 2 - start) / length
    for n, (name, rows, times) in enumerate(inventory.by_detector(0, len(left_out))):
        used, colour = times[~left_out[rows]], CYCLE[n % len(CYCLE)]
        if len(used):
            so_far = np.arange(len(used))
            covered = np.interp(
                edges, np.c_[used, used + inventory.t_sft].ravel(), np.c_[so_far, so_far + 1].ravel()
            )
            duty = np.minimum(np.diff(covered) * inventory.t_sft / np.diff(edges), 1)
            axes.fill_between(
                middles, -n - 0.3, -n - 0.3 + 0.6 * duty, step="mid", color=colour, lw=0, alpha=0.8
            )
        lost = np.histogram(times[left_out[rows]] + inventory.t_sft / 2, edges)[0] > 0
        axes.plot(middles[lost], np.full(lost.sum(), 0.38 - n), "v", color=INK, ms=3)
        names.append(name)
    axes.set_yticks(-np.arange(len(names)), names)
    axes.set(xlim=(0, (end - start) / length), ylim=(0.5 - len(names), 0.5))
    axes.set_xlabel(f"Time since GPS {start:.0f} ({unit})")


def _mean_powers(block: StoredBlock, columns: np.ndarray, detectors: list[np.ndarray]) -> np.ndarray:
    """Return, as (detector, bin), the noise-weighted mean whitened power of a sample of the SFTs."""
    count = len(block.psd)
    firsts = range(0, count, max(_RUN_LENGTH, -(-count // _RUNS)))
    runs = [range(first, min(first + _RUN_LENGTH, count)) for first in firsts]
    power = np.concatenate([np.abs(block.read(run.start, run.stop)[:, columns]) ** 2 for run in runs])
    weights = (np.array(detectors) * np.nan_to_num(1 / block.psd))[:, np.concatenate(runs)]
    return weights @ power / weights.sum(axis=1, keepdims=True)


def _draw_noise(axes: Axes, observation: Observation) -> bool:
    """Draw the noise, and tell whether the band is narrow enough to show every SFT bin."""
    grid, inventory = observation.method.grid, observation.inventory
    numbers = grid.blocks(*grid.bins)
    numbers = numbers[:: -(-len(numbers) // _LEVELS)]
    names = np.unique(inventory.detector).tolist()
    detectors = [inventory.detector == name for name in names]
    edges = np.array(
        [grid.band[0], *(grid.block_bins(n)[0] * grid.spacing for n in numbers[1:]), grid.band[1]]
    )
    levels, frequencies, spectra = [], [], []
    has_data = any((block.psd != NO_DATA).any() for block in map(observation.whitened.block, numbers))
    with np.errstate(invalid="ignore", divide="ignore"):
        for n, block in enumerate(map(observation.whitened.block, numbers)):
            inverse = np.where((block.psd == NO_DATA) & has_data, np.nan, 1 / block.psd)
            levels.append([np.isfinite(inverse[own]).sum() / np.nansum(inverse[own]) for own in detectors])
            if len(numbers) <= _SPECTRA:
                bins = np.arange(*np.ceil(edges[n : n + 2] * grid.t_sft - 1e-5).astype(int))
                frequencies.append(bins / grid.t_sft)
                spectra.append(_mean_powers(block, bins - block.first_bin, detectors).T * levels[-1])
    for n, name in enumerate(names):
        colour = CYCLE[n % len(CYCLE)]
        if spectra:
            asd = np.sqrt(np.concatenate(spectra)[:, n])
            axes.plot(
                np.concatenate(frequencies), np.where(asd > 0, asd, np.nan), color=colour, lw=0.4, alpha=0.4
            )
        axes.plot(*steps(edges[:-1], edges[1:], np.sqrt(levels)[:, n]), color=colour, label=name, zorder=3)
    low, high = axes.dataLim.intervaly
    axes.set(yscale="log", ylim=(max(low, np.nanmin(levels) ** 0.5 / 3) / 1.15, high * 1.15), xlim=grid.band)
    axes.set(xlabel="Frequency (Hz)", ylabel="Noise (1/√Hz)")
    axes.locator_params("x", nbins=5)
    number_ticks(axes.yaxis)
    legend(axes)
    return bool(spectra)


def data_figure(observation: Observation) -> Plot:
    """Plot the data's coverage and noise spectrum."""
    figure, (times, noise) = panels(2.7, columns=2)
    _draw_times(times, observation)
    fine = _draw_noise(noise, observation)
    caption = "Left: the share of the time that has data"
    caption += "; triangles mark SFTs left out. " if observation.whitened.left_out.any() else ". "
    caption += "Right: the noise level of each frequency block, as a harmonic mean over the SFTs"
    caption += "; faint, that level times the mean whitened power of a sample of SFTs." if fine else "."
    return Plot(figure, caption)
