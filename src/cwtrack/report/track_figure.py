"""A track over its map, and how its evidence builds up."""

import numpy as np

from cwtrack.method import Method
from cwtrack.report import words
from cwtrack.report.canvas import BLUE, GREY, RED, Plot, number_ticks, panels, steps
from cwtrack.report.sketch import TrackMap

#: The most segments of a track that are drawn.
_POINTS = 2000


def track_figure(method: Method, found: TrackMap, title: str) -> Plot:
    """Plot a track over the emission around it."""
    track = found.track
    grid, name = method.grid, "2F" if method.sky else "2 \N{MULTIPLICATION SIGN} power"
    unit, length = words.time_unit(grid.segments * grid.t_drift)
    edges = np.arange(grid.segments + 1) * grid.t_drift / length
    figure, (above, below) = panels(4.2, rows=(3, 1), sides=(1.2, 0.9))

    half = found.two_f.shape[1] / 2 * grid.spacing
    middle = 0.0 if found.follows else found.centre[0] * grid.spacing
    shown = track.frequency - found.centre * grid.spacing + middle
    typical, values = max(found.freedom.max(), 1), found.two_f[np.isfinite(found.two_f)]
    image = above.imshow(
        found.two_f.T,
        cmap="Blues",
        vmin=0,
        vmax=max(typical + 5 * np.sqrt(2 * typical), np.quantile(values, 0.997) if values.size else 0),
        origin="lower",
        aspect="auto",
        interpolation="none",
        interpolation_stage="data",
        extent=(0, len(found.two_f) * found.stride * edges[1], middle - half, middle + half),
    )
    some = slice(None, None, -(-grid.segments // _POINTS))
    above.plot(*steps(edges[:-1][some], edges[1:][some], shown[some]), color=RED, lw=0.7)
    above.set(xlim=(0, edges[-1]), ylim=(middle - half, middle + half), title=title, facecolor="0.85")
    above.set_ylabel("Offset from a smooth line (Hz)" if found.follows else "Frequency (Hz)")
    if found.follows:
        number_ticks(above.yaxis)
    else:
        above.locator_params("y", nbins=5)
    box = above.get_position()
    figure.colorbar(image, figure.add_axes((box.x1 + 0.012, box.y0, 0.013, box.height)), label=name)

    excess = np.nancumsum(np.r_[0, track.two_f - found.freedom])
    below.axhline(0, color=GREY, lw=0.6)
    below.plot(edges[some], excess[some], color=BLUE)
    below.set(xlabel=f"Time since GPS {grid.start:.0f} ({unit})", ylabel="Excess")
    number_ticks(below.yaxis)

    caption = f"The track (red) over {name}"
    caption += " at the track's own spin-down" if method.has_fdots else ""
    caption += f", in one of every {found.stride} segments" if found.stride > 1 else ""
    if found.follows:
        ends = (words.hertz(frequency, grid.spacing) for frequency in track.frequency[[0, -1]])
        caption += ", as offsets from a parabola fitted to its path from {} to {} Hz".format(*ends)
    caption += "; grey is outside the data or the band" if values.size < found.two_f.size else ""
    caption += (
        f". Below: the running sum of {name} less its mean in noise. A steady source gives a steady rise, "
        "and so does the best track in noise; a transient gives a step."
    )
    return Plot(figure, caption)
