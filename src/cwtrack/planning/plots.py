"""A plan as plots."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from cwtrack import store
from cwtrack.planning.table import duration

_COLOURS = {"frequency": "#0072b2", "frequency-fdot": "#d55e00"}
#: A curve of fewer points shows each of them.
_FEW_POINTS = 20


def _sensitivity(axes: Axes, search: dict[str, Any]) -> None:
    curve = search["curve"]
    low, high = search["band"]
    marker = "o" if len(curve["frequency"]) < _FEW_POINTS else ""
    for name, tracker in search["trackers"].items():
        if "unavailable" not in tracker:
            is_divided = search["band_parts"] and name == search["tracker"]
            label = f"h0_eff, {name}, " + (
                "in parts" if is_divided else f"t_drift {duration(tracker['t_drift'])}"
            )
            axes.plot(
                curve["frequency"], tracker["h0_eff_curve"], marker=marker, c=_COLOURS[name], label=label
            )
    colour = _COLOURS[search["tracker"]]
    label = f"h0 at any orientation, {search['tracker']}"
    axes.plot(curve["frequency"], curve["h0"], ":", marker=marker, mfc="none", c=colour, label=label)
    if search["age_limit"]:
        axes.axhline(search["age_limit"], c="black", ls="--", label="Age limit")
    covered = (search["covered_band"] or [high])[0]
    axes.axvspan(low, covered, color="0.9", label="Fast spin-downs leave the band")
    least, most = search["trusted_band"] or (high, high)
    for n, span in enumerate(span for span in [(low, least), (most, high)] if span[0] < span[1]):
        axes.axvspan(*span, fill=False, hatch="//", ec="0.6", label=None if n else "Not calibrated")
    axes.set(xlabel="Frequency (Hz)", ylabel=f"Strain found {search['confidence']:.0%} of the time")
    axes.set(yscale="log", xscale="log" if high > 10 * low else "linear", xlim=(low, high))
    if not curve["frequency"]:
        axes.tick_params(which="both", left=False, labelleft=False)
    if axes.get_xscale() == "log":
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_formatter("{x:.8g}")


def _depths(axes: Axes, search: dict[str, Any]) -> None:
    edges = [search["band"][0], *(part["owned"][1] for part in search["band_parts"])]
    axes.stairs([part["depth"] for part in search["band_parts"]], edges, baseline=None, color="black")
    axes.set(ylabel="Depth (1/\N{SQUARE ROOT}Hz)")


def _trade(axes: Axes, search: dict[str, Any]) -> None:
    if search["depth_by_budget"]:
        options = sorted(search["depth_by_budget"], key=lambda each: each["processor_time"])
        hours, depths = np.transpose([(each["processor_time"] / 3600, each["depth"]) for each in options])
        axes.plot(hours, depths, c="0.6", zorder=1)
        axes.scatter(hours, depths, s=15, c=[_COLOURS[each["tracker"]] for each in options])
        labelled = {"this budget": search["depth_by_budget"][-1]}
    else:
        trackers = search["trackers"].items()
        labelled = {
            name: option | {"tracker": name} for name, option in trackers if "unavailable" not in option
        }
    for label, option in labelled.items():
        point = option["processor_time"] / 3600, option["depth"]
        axes.plot(*point, "o", c=_COLOURS[option["tracker"]], ms=8)
        axes.annotate(label, point, xytext=(0, -18), textcoords="offset points", ha="center")
    axes.set(
        xscale="log", xlabel="Processor time (h)", ylabel="Depth: noise level over h0 (1/\N{SQUARE ROOT}Hz)"
    )
    axes.xaxis.set_minor_formatter(NullFormatter())
    left, right = axes.get_xlim()
    top = axes.get_ylim()[1]
    axes.set(xlim=(left / 5, right * 5), ylim=(0, 1.2 * top))


def save_plots(plan: dict[str, Any], folder: Path) -> None:
    """Write NAME.png for each search: its sensitivity against frequency, and its depth against cost."""
    for name, search in plan["searches"].items():
        figure = Figure(figsize=(10, 4.8), layout="constrained")
        layout = "sr;sr;dr" if search["band_parts"] else "sr"
        panels = figure.subplot_mosaic(layout, width_ratios=[2, 1])
        left, right = panels["s"], panels["r"]
        _sensitivity(left, search)
        if search["band_parts"]:
            panels["d"].sharex(left)
            _depths(panels["d"], search)
        if search["h0_eff"] is None:
            right.set_axis_off()
        else:
            _trade(right, search)
        star = (search["target"] or {}).get("name")
        figure.suptitle(f"{name}: {star}" if star else name, parse_math=False)
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
        with store.replacing(folder / f"{name}.png") as draft:
            figure.savefig(draft, format="png", dpi=110)
