"""When there are data, and how noisy they are."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from cwtrack.data.inventory import Inventory
from cwtrack.report import words
from cwtrack.report.canvas import CYCLE, INK, Plot, legend, number_ticks, panels, steps
from cwtrack.report.sketch import Noise

_TIME_CELLS = 600


class Coverage(NamedTuple):
    """One detector's SFTs."""

    detector: str
    sfts: int
    left_out: int
    duty: float
    """The share of the run that the SFTs in use cover."""


def coverage(inventory: Inventory, left_out: np.ndarray) -> list[Coverage]:
    """Return each detector's share of the data."""
    share = inventory.t_sft / (inventory.span[1] - inventory.span[0])
    return [
        Coverage(name, len(rows), int(left_out[rows].sum()), min(1.0, (~left_out[rows]).sum() * share))
        for name, rows, _ in inventory.by_detector(0, len(left_out))
    ]


def _draw_times(axes: Axes, inventory: Inventory, left_out: np.ndarray) -> None:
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


def _draw_noise(axes: Axes, detectors: list[str], noise: Noise) -> None:
    lows, highs, *levels = noise.levels.T
    frequencies, *spectra = noise.spectrum.T
    for n, (name, level, spectrum) in enumerate(zip(detectors, levels, spectra, strict=True)):
        colour = CYCLE[n % len(CYCLE)]
        axes.plot(frequencies, np.where(spectrum > 0, spectrum, np.nan), color=colour, lw=0.4, alpha=0.4)
        axes.plot(*steps(lows, highs, level), color=colour, label=name, zorder=3)
    low, high = axes.dataLim.intervaly
    axes.set(
        yscale="log", ylim=(max(low, np.nanmin(levels) / 3) / 1.15, high * 1.15), xlim=(lows[0], highs[-1])
    )
    axes.set(xlabel="Frequency (Hz)", ylabel="Noise (1/√Hz)")
    axes.locator_params("x", nbins=5)
    number_ticks(axes.yaxis)
    legend(axes)


def data_figure(inventory: Inventory, left_out: np.ndarray, noise: Noise) -> Plot:
    """Plot the data's coverage and noise spectrum."""
    figure, (times, spectrum) = panels(2.7, columns=2)
    _draw_times(times, inventory, left_out)
    _draw_noise(spectrum, np.unique(inventory.detector).tolist(), noise)
    caption = "Left: the share of the time that has data"
    caption += "; triangles mark SFTs left out. " if left_out.any() else ". "
    caption += "Right: the noise level of each frequency block, as a harmonic mean over the SFTs"
    is_fine = len(noise.spectrum) > 0
    caption += "; faint, that level times the mean whitened power of a sample of SFTs." if is_fine else "."
    return Plot(figure, caption)
