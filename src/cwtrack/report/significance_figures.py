"""The statistic across the band, and its distribution in noise."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cwtrack.inputs.line_lists import KnownLine
from cwtrack.method import Method
from cwtrack.report import words
from cwtrack.report.canvas import AMBER, BLUE, GREY, INK, RED, Plot, legend, number_ticks, panels, steps
from cwtrack.results.reader import SearchResult
from cwtrack.significance.tail import SAMPLED, NullDistribution
from cwtrack.significance.tail_law import E_FOLDS

#: Known lines are drawn in this many columns, so that a comb of any length costs the same.
_LINE_CELLS = 900


def _draw_lines(axes: Axes, band: tuple[float, float], lines: Sequence[KnownLine]) -> None:
    edges, covered = np.linspace(*band, _LINE_CELLS + 1), np.zeros(_LINE_CELLS + 2, int)
    spans = np.searchsorted(edges[1:-1], [(line.f_min, line.f_max) for line in lines])
    np.add.at(covered, spans[:, 0] + 1, 1)
    np.add.at(covered, spans[:, 1] + 2, -1)
    changes = edges[np.flatnonzero(np.diff(covered.cumsum() > 0))].reshape(-1, 2)
    axes.broken_barh(
        [(low, high - low) for low, high in changes],
        (0, 1),
        transform=axes.get_xaxis_transform(),
        color=AMBER,
        alpha=0.35,
        lw=0.4,
        label="Known line",
    )


def statistic_figure(method: Method, result: SearchResult, lines: Sequence[KnownLine]) -> Plot:
    """Plot each sub-band's best track and every candidate against frequency."""
    figure, (axes,) = panels(3.2)
    tracks, thresholds, candidates = result.subbands, result.thresholds, result.candidates
    size = 5 if len(tracks) < 200 else 2.5
    axes.plot(tracks.f_end, tracks.statistic, "o", color=BLUE, ms=size, mew=0, label="Best of a sub-band")
    if thresholds is not None and candidates is not None:
        level = steps(thresholds.f_min, thresholds.f_max, thresholds.threshold)
        axes.plot(*level, "--", color=INK, lw=1, label="Threshold", zorder=4)
        axes.update_datalim([(method.grid.band[0], thresholds.null_mean.min())])
        kept, size = candidates.vetoed_by == "", 8 if len(candidates) < 200 else 3.5
        for label, own, marker, colour in (("Vetoed", ~kept, "x", GREY), ("Candidate", kept, "o", RED)):
            if own.any():
                x, y = candidates.f_end[own], candidates.statistic[own]
                axes.plot(x, y, marker, color=colour, ms=size, mfc="none", label=label)
    low, high = axes.dataLim.intervaly
    if lines:
        _draw_lines(axes, method.grid.band, lines)
    if low > 0 and high > 10 * low:
        axes.set(yscale="log", ylim=(low / 1.3, high * 1.3))
    elif low <= 0 and high > 100:
        axes.set_yscale("symlog", linthresh=10)
    axes.set(xlim=method.grid.band, xlabel="Frequency at the end of the track (Hz)")
    axes.set_ylabel(words.STATISTIC_LABELS[method.search.statistic])
    number_ticks(axes.yaxis)
    legend(axes)
    return Plot(figure, "The statistic across the band. A track belongs to the sub-band in which it ends.")


def commonest_null(thresholds: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the sub-bands that share the most used null distribution."""
    usable = thresholds.dropna(subset="threshold")
    return usable[usable["null"] == usable["null"].mode().min()]


def _sampled_figure(method: Method, row: pd.Series, law: np.ndarray) -> Plot:
    """Plot the chances that importance sampling gave one sub-band."""
    figure, (tail,) = panels(3.0)
    shown = (E_FOLDS > 0) & (6 - np.log(row.false_alarm) > E_FOLDS)
    tail.plot(law[shown], np.exp(-E_FOLDS[shown]), color=BLUE, label="Noise")
    tail.errorbar(
        row.threshold, row.false_alarm, xerr=row.threshold_error, fmt="s", color=INK, label="Threshold"
    )
    tail.set(
        yscale="log",
        xlabel=words.STATISTIC_LABELS[method.search.statistic],
        ylabel="Chance of a larger value",
    )
    number_ticks(tail.yaxis)
    legend(tail)
    return Plot(
        figure,
        f"The chance that noise passes a statistic in the sub-band from {row.f_min:.8g} Hz, by importance sampling "
        f"of {row.realisations:,} small patches. The threshold, {words.number(row.threshold, 4)} ± "
        f"{words.number(row.threshold_error, 2)}, is for a false-alarm probability of "
        f"{words.number(row.false_alarm)} in a sub-band.",
    )


def null_figure(
    method: Method, result: SearchResult, shared: pd.DataFrame, samples: np.ndarray, law: np.ndarray | None
) -> Plot:
    """Plot the noise runs of the sub-bands `shared`, and the fit to their tail."""
    if law is not None and shared["method"].iloc[0] == SAMPLED:
        return _sampled_figure(method, shared.iloc[0], law)
    figure, (density, tail) = panels(3.0, columns=2)
    null, row, label = (
        NullDistribution(samples, law=law),
        shared.iloc[0],
        words.STATISTIC_LABELS[method.search.statistic],
    )
    counts, edges = np.histogram(samples, int(np.clip(np.sqrt(len(samples)), 5, 60)))
    density.stairs(counts, edges, fill=True, color=BLUE, alpha=0.6, label="Noise runs")
    density.axvline(row.threshold, color=INK, ls="--", lw=1, label="Threshold")
    density.set(xlabel=label, ylabel="Noise runs")
    legend(density)

    ranks = np.unique(np.geomspace(1, len(samples), 400).round().astype(int))
    tail.plot(np.sort(samples)[-ranks], ranks / (len(samples) + 1), ".", color=BLUE, label="Noise runs")
    rarest = min(row.false_alarm, 1 / len(samples)) / 4
    chances = [p for p in np.geomspace(rarest, 1, 100) if null.is_fitted(p)]
    tail.plot([null.threshold(p) for p in chances], chances, color=RED, label="Tail fit")
    tail.errorbar(
        row.threshold, row.false_alarm, xerr=row.threshold_error, fmt="s", color=INK, label="Threshold"
    )
    tail.set(yscale="log", ylim=(rarest, 1.3), xlabel=label, ylabel="Chance of a larger value")
    number_ticks(tail.yaxis)
    legend(tail)
    scope = ""
    if len(shared) < len(result.subbands):
        scope = f", for {len(shared):,} of {len(result.subbands):,} sub-bands, from {row.f_min:.8g} Hz"
    return Plot(
        figure,
        f"The statistic in {len(samples):,} runs of noise{scope}. The threshold, "
        f"{words.number(row.threshold, 4)} ± {words.number(row.threshold_error, 2)}, is from the {row.method}, "
        f"for a false-alarm probability of {words.number(row.false_alarm)} in a sub-band. The tail "
        f"fits with p = {words.number(row.tail_fit_p_value, 2)}; smaller p-values than the runs reach are "
        "extrapolated along it.",
    )
