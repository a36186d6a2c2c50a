"""The figure of a paper: every search's limits against frequency."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib import colormaps

from cwtrack.report.canvas import CYCLE, Plot, number_ticks, panels, steps

_LABELS = {"h0": "h₀", "ellipticity": "Ellipticity", "r_mode_amplitude": "r-mode amplitude"}
#: The frequency has a logarithmic axis if the top of the band is over so many times its bottom.
_WIDE = 5
#: The legend has so many columns, and each of its rows takes so many inches.
_LEGEND_COLUMNS = 5
_LEGEND_ROW = 0.19


def _age_limit(limits: pd.DataFrame, column: str) -> pd.Series:
    """Return a quantity at the strain of the age limit, to which it is proportional. NaN without an upper limit."""
    if column == "h0":
        return limits.age_limit
    return limits[column] * limits.age_limit / limits.h0


def limits_figure(by_search: Mapping[str, pd.DataFrame]) -> Plot:
    """Plot the upper limits of some searches, each with its age limit."""
    columns = [name for name in _LABELS if any(name in limits for limits in by_search.values())]
    legend_height = _LEGEND_ROW * (-(-len(by_search) // _LEGEND_COLUMNS) - 1)
    rows = [3, 2, 2][: len(columns)]
    figure, axes = panels(1.0 + 0.8 * sum(rows) + legend_height, rows=rows, above=legend_height)
    colours = CYCLE if len(by_search) <= len(CYCLE) else [colormaps["tab20"](n) for n in range(20)]
    low = min(limits.f_min.min() for limits in by_search.values())
    high = max(limits.f_max.max() for limits in by_search.values())
    for panel, column in zip(axes, columns, strict=True):
        for n, (name, limits) in enumerate(by_search.items()):
            style: dict[str, Any] = {"color": colours[n % len(colours)], "lw": 1.0}
            if column in limits:
                panel.plot(*steps(limits.f_min, limits.f_max, limits[column]), label=name, **style)
            if "age_limit" in limits:
                middles = (limits.f_min + limits.f_max) / 2
                age = _age_limit(limits, column).dropna()
                if len(age) > 1:
                    panel.plot(middles[age.index], age, "--", alpha=0.7, **style)
                else:
                    panel.hlines(
                        age, limits.f_min[age.index], limits.f_max[age.index], style["color"], "--", lw=1
                    )
        panel.set(yscale="log", xscale="log" if high > _WIDE * low else "linear", xlim=(low, high))
        panel.set_ylabel(_LABELS[column])
        panel.margins(y=0.1)
        number_ticks(panel.yaxis)
    if high > _WIDE * low:
        number_ticks(axes[-1].xaxis)
    axes[-1].set_xlabel("Frequency (Hz)")
    curves = [line for line in axes[0].lines if line.get_linestyle() == "-"]
    # The names are given outright, since a legend would skip one that starts with an underscore.
    axes[0].legend(
        curves,
        list(by_search),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=_LEGEND_COLUMNS,
        borderaxespad=0.2,
    )
    confidences = sorted({100 * limits.confidence.iloc[0] for limits in by_search.values()})
    caption = f"Upper limits at {' or '.join(f'{each:g}%' for each in confidences)} confidence, for any orientation."
    if any("age_limit" in limits for limits in by_search.values()):
        caption += " Dashed: the age limit on h₀, and what a star of that strain would have."
    return Plot(figure, caption + " A gap is a sub-band without a limit.")
