"""Draw a front that is a level set: its outlines, its surface in three dimensions, and a film."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from PIL import Image

from stefan_eqx.exact import exact_zero_set
from stefan_eqx.report.panels.maps import paint, plane_level, plane_temperature
from stefan_eqx.report.panels.subject import BAND, Subject
from stefan_eqx.report.style import COLOURS, TRUTH, Row, compose, picture
from stefan_eqx.report.words import percent

OUTLINES, SURFACES, FRAMES, PIXELS = 7, 3, 25, 161
"""The times at which outlines and surfaces are drawn, a film's frames, and a map's pixels."""

CLOCK = LinearSegmentedColormap.from_list("clock", ["#ffb347", "#f01e1e", "#c800b4"])
"""The colours of the outlines in time, which no temperature has."""


def shape(subject: Subject) -> Row:
    """Return a row with the front's outlines over time on the last temperature.

    Beside them is the front's band, or else the amount of liquid. In three dimensions the outlines
    are those of the middle plane, below a row of surfaces.
    """

    def draw_plane(strip: SubFigure) -> None:
        left, right = strip.subplots(1, 2, width_ratios=(1.35, 1))
        draw_outlines(strip, left, subject)
        if _draw_band(right, subject, COLOURS[0]):
            _draw_truth(right, subject)
            right.set_title(f"The last front and its {BAND}")
        elif subject.solution.problem.front.liquid is None:
            right.set_visible(False)
        else:
            t, measure = subject.points("t", 41), subject.solution.problem.measure.title()
            right.plot(t, subject.solution.melted(t=t), color=COLOURS[1])
            right.set(title=f"{measure} of the liquid", xlabel=subject.label("t"))

    def draw_both(strip: SubFigure) -> None:
        above, below = strip.subfigures(2, 1, squeeze=False, height_ratios=(2.5, 3))[:, 0]
        _draw_surfaces(above, subject)
        draw_plane(below)

    return Row(5.5, draw_both) if subject.plane else Row(3, draw_plane)


def draw_outlines(strip: SubFigure, axes: Axes, subject: Subject) -> None:
    """Draw the front at several times, each in its colour, on the temperature at the end."""
    times, (x, y) = subject.points("t", OUTLINES), _pixels(subject)
    clock = ScalarMappable(Normalize(times[0], times[-1]), CLOCK)
    _paint_plane(axes, subject, plane_temperature(subject, x, times[-1], y), Normalize())
    for t in times:
        _draw_zeros(axes, subject, plane_level(subject, x, t, y), clock.to_rgba(t))
    title = f"The front over time{subject.in_plane}"
    axes.set_title(subject.scored(title, "error_s").replace(" (", "\n("))
    axes.locator_params(nbins=5)
    # As insets, the bars keep to a map whose shape is fixed.
    upper, lower = axes.inset_axes((1.04, 0.55, 0.04, 0.45)), axes.inset_axes((1.04, 0, 0.04, 0.45))
    strip.colorbar(axes.images[0], cax=upper, label=f"last {subject.label('u')}")
    strip.colorbar(clock, cax=lower, label=subject.label("t"))
    lower.ticklabel_format(scilimits=(-4, 7), axis="y")


def shapes_by_noise(cells: Mapping[tuple[int, float], Subject]) -> Row:
    """Return a row of the last fronts with their bands, by noise level and number of readings."""
    counts, levels = sorted({count for count, _ in cells}), sorted({level for _, level in cells})

    def draw(strip: SubFigure) -> None:
        grid = strip.subplots(len(levels), len(counts), squeeze=False, sharex=True, sharey=True)
        for (row, column), axes in np.ndenumerate(grid):
            if (subject := cells.get((counts[column], levels[row]))) is None:
                axes.set_visible(False)
                continue
            _draw_band(axes, subject, COLOURS[0])
            _draw_truth(axes, subject)
            status = ", unverified" * subject.is_unverified
            axes.set_title(f"M = {counts[column]}, δ = {percent(levels[row])}{status}")
            axes.label_outer()
        legend = [
            Line2D([], [], **next(iter(cells.values())).truth_style),
            Line2D([], [], color=COLOURS[0], label="predicted"),
            Patch(color=COLOURS[0], alpha=0.25, linewidth=0, label=BAND),
        ]
        strip.legend(handles=legend, loc="outside lower center", ncols=3)

    return Row(0.4 + min(2.6, 6.8 / len(counts)) * len(levels), draw)


def film(subject: Subject, warning: str) -> list[Image.Image]:
    """Return the frames of a film of the temperature and the front."""
    times, (x, y) = subject.points("t", FRAMES), _pixels(subject)
    fields = plane_temperature(subject, x, times[:, None, None], y)

    def draw(strip: SubFigure) -> None:
        axes, finite = strip.subplots(), np.append(fields[np.isfinite(fields)], [])
        _paint_plane(axes, subject, fields[0], Normalize(*_ends(finite)))
        axes.set_title(subject.place("t", times[0]))
        strip.colorbar(axes.images[0], ax=axes, pad=0.02).ax.set_title(subject.label("u"))

    figure, frames = compose([Row(3.0, draw)], warning, width=3.7), []
    axes = figure.axes[0]
    for t, field in zip(times, fields, strict=True):
        for outline in list(axes.collections):
            outline.remove()
        axes.images[0].set_data(field)
        _draw_zeros(axes, subject, plane_level(subject, x, t, y), COLOURS[1])
        axes.title.set_text(subject.place("t", t, ".4g") + subject.in_plane)
        figure.canvas.draw()
        frames.append(picture(figure))
    return frames


def _ends(values: np.ndarray) -> tuple[float, float]:
    """Return the least and the largest of the values, if there are any."""
    return (values.min(), values.max()) if values.size else (0, 1)


def _pixels(subject: Subject) -> tuple[np.ndarray, np.ndarray]:
    """Return a row of x and a column of y that span the plane."""
    return subject.points("x", PIXELS), subject.points("y", PIXELS)[:, None]


def _paint_plane(axes: Axes, subject: Subject, values: np.ndarray, scale: Normalize) -> None:
    """Draw a field on the plane's pixels, to scale."""
    paint(axes, values, (*subject.span("x"), *subject.span("y")), scale)
    axes.set(xlabel=subject.label("x"), ylabel=subject.label("y"), aspect=subject.aspect)


def _draw_zeros(
    axes: Axes, subject: Subject, level: np.ndarray, colour: Any, width: float = 1.1, layer: int = 2
) -> None:
    """Draw the zeros of a level set that is given on the plane's pixels."""
    if (level < 0).any() and (level > 0).any():
        x, y = _pixels(subject)
        axes.contour(x, y[:, 0], level, [0], colors=[colour], linewidths=width, zorder=layer)


def _draw_truth(axes: Axes, subject: Subject) -> None:
    """Draw the true front at the end beneath the other lines, if it is known."""
    if subject.truth:
        (x, y), end = _pixels(subject), subject.span("t")[1]
        level = plane_level(subject, x, end, y, exact_zero_set(subject.truth))
        _draw_zeros(axes, subject, level, TRUTH["color"], TRUTH["linewidth"], layer=0)


def _draw_band(axes: Axes, subject: Subject, colour: str) -> bool:
    """Draw the last front in its band, or for want of other fronts, and tell which."""
    (x, y), end, solution = _pixels(subject), subject.span("t")[1], subject.solution
    coarse: dict[str, Any] = {"x": x[::2], "y": y[::2], "t": end, **subject.plane}
    if (band := solution.level_set_band(**coarse)) is not None:
        # The low edge is negative and the high one positive just where this is negative.
        outside = np.clip(np.abs(band[0] + band[1]) - (band[1] - band[0]), -1e300, 1e300)
        axes.contourf(x[::2], y[::2, 0], outside, [-1e300, 0], colors=[colour], alpha=0.25)
    elif not subject.solution.problem.readings:
        return False
    _draw_zeros(axes, subject, plane_level(subject, x, end, y), colour)
    axes.set(xlabel=subject.label("x"), ylabel=subject.label("y"), aspect=subject.aspect)
    axes.set(xlim=subject.span("x"), ylim=subject.span("y"))
    return True


def _draw_surfaces(strip: SubFigure, subject: Subject) -> None:
    """Draw the front as a lit surface, at the start, the middle and the end."""
    panels = strip.subplots(1, SURFACES, subplot_kw={"projection": "3d"})
    for axes, t in zip(panels, subject.points("t", SURFACES), strict=True):
        vertices, triangles = subject.solution._zero_set.surface(t)
        if len(triangles):
            axes.plot_trisurf(
                *vertices.T, triangles=triangles, color=COLOURS[5], antialiased=False, linewidth=0
            ).set_rasterized(True)
        for axis in "xyz":
            axes.set(**{f"{axis}lim": subject.span(axis), f"{axis}label": subject.label(axis)})
            getattr(axes, f"{axis}axis").labelpad = -6
        axes.locator_params(nbins=3)
        axes.tick_params(pad=-2)
        axes.set_box_aspect([np.ptp(subject.span(axis)) for axis in "xyz"], zoom=0.88)
        axes.set_title(subject.place("t", t, ".4g"))
