"""The look that all figures share, and their files.

Margins are fixed and no text is parsed as mathematics: a figure is then drawn once for each format, and a
dollar sign in a name stays one.
"""

import base64
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from cwtrack import store
from cwtrack.report.words import number

INK, GREY, BLUE, RED, AMBER, GREEN = "#1c2430", "#8a93a0", "#0b62a4", "#c8372d", "#e09f1f", "#12876f"
CYCLE = (BLUE, RED, GREEN, AMBER, "#8456a8", GREY)
#: The width and the margins, in inches.
_WIDTH, _SIDES, _BOTTOM, _TOP = 9.0, (0.95, 0.3), 0.52, 0.36
_DPI = 150
_STYLE = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
}


class Plot(NamedTuple):
    """A figure, and what it shows."""

    figure: Figure
    caption: str


class Picture(NamedTuple):
    """A figure as the page holds it."""

    png: str
    """In base 64."""
    caption: str
    pdf: str
    """The path of its PDF, from the report's folder."""


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the report's style, whatever the user's matplotlibrc says."""
    defaults: Any = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def panels(
    height: float,
    columns: int = 1,
    rows: Sequence[float] = (1,),
    sides: tuple[float, float] = _SIDES,
    above: float = 0.0,
) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as the page, with panels side by side or in rows that share their x axis.

    So many more inches are left `above` them.
    """
    figure = Figure((_WIDTH, height))
    layout = {
        "left": sides[0] / _WIDTH,
        "right": 1 - sides[1] / _WIDTH,
        "bottom": _BOTTOM / height,
        "top": 1 - (_TOP + above) / height,
        "wspace": 0.33,
        "hspace": 0.14,
        "height_ratios": rows,
    }
    axes = figure.subplots(len(rows), columns, sharex="col", squeeze=False, gridspec_kw=layout)
    return figure, list(axes.flat)


def legend(axes: Axes) -> None:
    """Put the legend in a row above a panel, where it hides nothing."""
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=6,
        borderaxespad=0.2,
        columnspacing=1.2,
        handlelength=1.5,
    )


def number_ticks(axis: Axis) -> None:
    """Label an axis, whose limits are set, with plain text."""
    low, high = axis.get_view_interval()
    decades = math.log10(high / low) if axis.get_scale() == "log" else 0.0
    axis.set_minor_locator(NullLocator())
    axis.set_minor_formatter(NullFormatter())
    if axis.get_scale() == "linear" or 0 < decades < 0.7:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    elif decades:
        axis.set_major_locator(
            LogLocator(subs=(1,) if decades > 2.2 else (1, 3) if decades > 1.4 else (1, 2, 5), numticks=7)
        )
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 4)))


def steps(low: np.ndarray, high: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of a line that holds each value from `low` to `high`, and breaks at NaNs."""
    return np.stack([low, high], axis=1).ravel(), np.repeat(np.asarray(values), 2)


class Album:
    """Saves the figures of one folder within the results' `root`, and keeps the list of its files."""

    def __init__(self, root: Path, name: str) -> None:
        self._name = name
        self.folder = root / name
        self.files: list[Path] = []

    def _write(self, name: str, content: bytes) -> None:
        self.files.append(self.folder / name)
        with store.replacing(self.files[-1]) as draft:
            draft.write_bytes(content)

    def add(self, name: str, plot: Plot, keep_png: bool = False) -> Picture:
        """Save a figure as figures/NAME.pdf, and as NAME.png if asked."""
        png, pdf = io.BytesIO(), io.BytesIO()
        plot.figure.savefig(png, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
        plot.figure.savefig(pdf, format="pdf", dpi=_DPI, metadata={"CreationDate": None})
        self._write(f"figures/{name}.pdf", pdf.getvalue())
        if keep_png:
            self._write(f"{name}.png", png.getvalue())
        encoded = base64.b64encode(png.getvalue()).decode()
        return Picture(encoded, plot.caption, str(PurePosixPath(self._name, "figures", f"{name}.pdf")))

    def remove_others(self, patterns: Sequence[str]) -> None:
        """Remove the PDFs with these names that an earlier run made and this one did not."""
        for pattern in patterns:
            for path in set(self.folder.glob(f"figures/{pattern}.pdf")) - set(self.files):
                path.unlink()
