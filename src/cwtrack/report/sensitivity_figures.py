"""What the search would have found: ROC curves, track errors and upper limits."""

import math

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from cwtrack.method import Method
from cwtrack.report import words
from cwtrack.report.canvas import BLUE, GREEN, GREY, INK, RED, Plot, legend, number_ticks, panels, steps


def _strain_unit(strains: pd.Series) -> tuple[float, str]:
    exponent = math.floor(math.log10(strains.min()) + 1e-9)
    return 10.0**exponent, f"Effective strain ({words.power_of_ten(exponent)})"


def roc_figure(roc: pd.DataFrame, false_alarm: float) -> Plot:
    """Plot the detection probability against the false-alarm probability, and against the strain."""
    figure, (curves, efficiency) = panels(3.2, columns=2)
    (unit, label), strains = _strain_unit(roc.h0_eff), roc.groupby("h0_eff")
    for (strain, own), colour in zip(
        strains, colormaps["viridis"](np.linspace(0.8, 0, len(strains))), strict=True
    ):
        curves.plot(
            own.false_alarm, own.detection_probability, ".-", color=colour, label=f"{strain / unit:.3g}"
        )
        low, high = own.detection_probability_low, own.detection_probability_high
        curves.fill_between(own.false_alarm, low, high, color=colour, alpha=0.15, lw=0)
    curves.set(xscale="log", xlabel="False-alarm probability in a sub-band")
    number_ticks(curves.xaxis)
    handles = curves.get_legend_handles_labels()[0]
    for handle in set(handles) - set(handles[:: -(-len(handles) // 5)]):
        handle.set_label("_unlisted")
    legend(curves)

    nearest = roc.false_alarm[(roc.false_alarm - false_alarm).abs().idxmin()]
    own = roc[roc.false_alarm == nearest]
    found = own.detection_probability
    errors = np.abs([found - own.detection_probability_low, own.detection_probability_high - found])
    efficiency.axhline(0.95, color=GREY, ls=":", lw=1)
    efficiency.errorbar(own.h0_eff / unit, found, errors, fmt="o-", color=BLUE)
    efficiency.set(xlabel=label, title=f"At a false-alarm probability of {words.number(nearest)}")
    for axes in (curves, efficiency):
        axes.set(ylim=(-0.03, 1.03), ylabel="Detection probability")
    count = words.counted(int(roc.injections.iloc[0]), "injection")
    return Plot(
        figure,
        f"ROC curves, labelled with the effective strain in units of {words.number(unit)}. "
        f"Each is from {count}, with 95% binomial intervals.",
    )


def _draw_errors(axes: Axes, strain: pd.Series, error: pd.Series, step: float, unit: str) -> None:
    quantiles = error.groupby(strain).quantile(np.array([0.1, 0.5, 0.9])).unstack()
    low, middle, high = quantiles.to_numpy().T
    axes.errorbar(
        quantiles.index, middle, [middle - low, high - middle], fmt="o-", color=BLUE, label="Median"
    )
    axes.axhline(step, color=INK, ls="--", lw=1, label="Grid spacing")
    axes.set(ylabel=unit, ylim=(0, 1.15 * max(np.nanmax(high), step)))
    number_ticks(axes.yaxis)
    legend(axes)


def error_figure(method: Method, detected: pd.DataFrame) -> Plot:
    """Plot how far the tracks of detected injections lie from the truth."""
    has_fdot = bool(detected.fdot_error.notna().any())
    (figure, axes), (unit, label) = panels(2.5, columns=1 + has_fdot), _strain_unit(detected.h0_eff)
    strain = detected.h0_eff / unit
    _draw_errors(axes[0], strain, detected.frequency_error, method.grid.spacing, "Frequency error (Hz)")
    if has_fdot:
        _draw_errors(axes[1], strain, detected.fdot_error, method.grid.fdot_step, "Spin-down error (Hz/s)")
    for each in axes:
        each.set_xlabel(label)
    caption = "The root-mean-square error of the tracks of detected injections; bars span the middle 80%."
    return Plot(figure, caption)


def limit_figure(limits: pd.DataFrame) -> Plot:
    """Plot a search's upper limits on the strain, and which of them had injections."""
    figure, (strain,) = panels(3.2)
    middle = (limits.f_min + limits.f_max) / 2
    for column, label, colour in (("h0", "Any orientation", BLUE), ("h0_circular", "Circular", GREEN)):
        strain.plot(*steps(limits.f_min, limits.f_max, limits[column]), color=colour, label=label)
    own = limits.method == "measured"
    strain.errorbar(middle[own], limits.h0[own], limits.h0_error[own], fmt="o", color=INK, label="Measured")
    if "age_limit" in limits:
        strain.plot(*steps(limits.f_min, limits.f_max, limits.age_limit), "--", color=RED, label="Age limit")
    if (none := limits.h0.isna()).any():
        place = strain.get_xaxis_transform()
        strain.plot(
            middle[none], np.full(none.sum(), 0.04), "x", color=GREY, transform=place, label="No limit"
        )
    strain.set(yscale="log", xlim=(limits.f_min.min(), limits.f_max.max()), xlabel="Frequency (Hz)")
    strain.set_ylabel(f"{100 * limits.confidence.iloc[0]:g}% upper limit on h₀")
    strain.margins(y=0.15)
    number_ticks(strain.yaxis)
    legend(strain)
    caption = "Upper limits, each from its own sub-band's data and threshold. The marked ones had injections."
    return Plot(figure, caption)
