"""The data's quality across the band: what the cleaning took out, what it had to leave, and the SFTs left out."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from cwtrack.data.inventory import Inventory
from cwtrack.report import words
from cwtrack.report.canvas import AMBER, BLUE, CYCLE, GREY, INK, RED, Plot, legend, panels, steps

#: The label, the colour and the outline (points) of each kind of row in cleaning.csv, in the order of drawing.
_KINDS = {
    "loud sfts": ("Loud SFTs", GREY, 0.05),
    "sfts": ("SFTs left out", INK, 0.2),
    "burst": ("Bursts", AMBER, 1.5),
    "notch": ("Notches", CYCLE[4], 1.5),
    "line": ("Lines taken out", BLUE, 1.5),
    "kept line": ("Lines that stay", RED, 1.5),
}
#: The most steps in which the share of the data that is lost is drawn.
_STEPS = 200


def lost_share(rows: pd.DataFrame, starts: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the share of a detector's SFT bins that its `rows` took out, between `edges` (Hz).

    `starts` are its SFTs' times. Where two rows overlap, both count.
    """
    sfts = starts.searchsorted(rows["end"] - 1e-3) - starts.searchsorted(rows["start"] - 1e-3)
    low = rows["f_min"].to_numpy(float)
    span = rows["f_max"].to_numpy(float) - low
    lost = rows["width"].to_numpy(float) * sfts / len(starts)
    below = [lost @ ((edge - low) / np.maximum(span, 1e-12)).clip(0, 1) for edge in edges]
    return np.minimum(np.diff(below) / np.diff(edges), 1)


def _draw_map(axes: Axes, rows: pd.DataFrame, inventory: Inventory, detector: str) -> None:
    """Draw one detector's rows against frequency and time. Each has an outline, so that the thinnest shows."""
    start, end = inventory.span
    unit, length = words.time_unit(end - start)
    for kind, (label, colour, outline) in _KINDS.items():
        chosen = rows[rows["kind"] == kind]
        corners = np.stack(
            [
                chosen[["f_min", "f_max", "f_max", "f_min"]].to_numpy(float),
                (chosen[["start", "start", "end", "end"]].to_numpy(float) - start) / length,
            ],
            axis=2,
        )
        boxes = PolyCollection(list(corners), color=colour, linewidth=outline, label=label, rasterized=True)
        boxes.set_alpha(0.5 if kind == "loud sfts" else 1)
        axes.add_collection(boxes, autolim=False)
    axes.set(ylim=(0, (end - start) / length), ylabel=f"{detector}: time ({unit})")


def quality_figure(
    inventory: Inventory, band: tuple[float, float], cleaning: pd.DataFrame, disturbed: pd.DataFrame
) -> Plot:
    """Plot each detector's rows of cleaning.csv, the share of its data that is lost, and `disturbed` sub-bands."""
    low, high = band
    count = len(inventory.detectors)
    figure, (*maps, shares) = panels(1.9 + 1.3 * count, rows=[1.3] * count + [1])
    # A step holds several SFT bins, or a single line would reach 100%.
    edges = np.linspace(low, high, int(np.clip((high - low) * inventory.t_sft / 32, 1, _STEPS)) + 1)
    for n, (name, _, starts) in enumerate(inventory.by_detector(0, len(inventory.start))):
        rows = cleaning[cleaning["detector"] == name]
        _draw_map(maps[n], rows, inventory, name)
        percent = 100 * lost_share(rows, starts, edges)
        shares.plot(*steps(edges[:-1], edges[1:], percent), color=CYCLE[n % len(CYCLE)], label=name)
    if len(disturbed):
        spans = list(zip(disturbed["f_min"], disturbed["f_max"] - disturbed["f_min"], strict=True))
        whole_height = shares.get_xaxis_transform()
        shares.broken_barh(
            spans, (0, 1), transform=whole_height, color=RED, alpha=0.15, label="Disturbed sub-bands"
        )
    legend(maps[0])
    shares.legend(loc="upper right", ncols=count + 1)
    shares.set(
        xlim=(low, high), ylim=(0, 1.4 * shares.get_ylim()[1]), xlabel="Frequency (Hz)", ylabel="Lost (%)"
    )
    return Plot(
        figure,
        "Above: where and when the cleaning found something in each detector. Loud SFTs are weighted down, and the "
        "lines that stay are left to the vetoes; all else is taken out. Below: the share of the data that is lost, "
        "with any disturbed sub-bands shaded.",
    )
