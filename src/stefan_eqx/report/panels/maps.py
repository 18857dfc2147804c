"""Draw colour maps: the temperature, the front as a surface, and frozen and thawed regions."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import SubFigure

from stefan_eqx.exact import exact_front, exact_temperature, exact_zero_set
from stefan_eqx.physics import ZeroSet
from stefan_eqx.problem import borders
from stefan_eqx.report.panels.subject import BAND, LIMITS, POINTS, TIMES, Subject
from stefan_eqx.report.style import (
    COLOURS,
    ERROR_COLOURS,
    FIELD_COLOURS,
    Row,
    literal,
    tick_decades,
)

SNAPSHOTS = (0.2, 0.4, 0.6, 0.8)  # Two dimensions are shown at these shares of the time span.
PHASE_COLOURS = LinearSegmentedColormap.from_list("phases", ["#cfe6f5", "#f0a860"]).with_extremes(
    bad="#e2e2e2"
)


def temperature(subject: Subject) -> Row:
    """Return a row with the temperature over x and t, blank where no phase conducts.

    In two dimensions it shows the temperature over x and y, at four times.
    """
    if subject.planar:
        return Row(4.6 if subject.truth else 1.9, lambda strip: _draw_snapshots(strip, subject))
    if subject.has_regions:
        return Row(2.7, lambda strip: _draw_with_regions(strip, subject))
    return Row(2.3 if subject.truth else 2.7, lambda strip: _draw_over_time(strip, subject))


def front_surface(strip: SubFigure, subject: Subject) -> None:
    """Draw the front s(y, t) with contours, and the exact front and the error if known."""
    t, y = subject.points("t", 101), subject.points("y", 101)[:, None]
    fronts = _fronts(subject, t, y)
    fields = {"Predicted": fronts[-1]}
    if subject.truth:
        error = np.abs(fronts[1] - fronts[0])
        fields = {
            subject.truth_name.title(): fronts[0],
            **fields,
            subject.scored("Error", "error_s"): error,
        }
    panels = _side_by_side(
        strip, subject, fields, (*subject.span("t"), *subject.span("y")), "y", "s"
    )
    for axes, values in zip(panels[:2], fields.values(), strict=False):
        if np.nanmax(values) > np.nanmin(values):
            lowest, highest = axes.images[0].get_clim()
            levels = np.linspace(lowest, highest, 9)[1:-1]
            axes.contour(t, y[:, 0], values, levels=levels, colors="white", linewidths=0.5)


def _draw_over_time(strip: SubFigure, subject: Subject) -> None:
    """Draw the temperature over x and t, for a problem with one front."""
    t = subject.points("t", 301)
    fronts = _fronts(subject, t, None)
    x = np.linspace(*_x_range(subject, fronts), 301)
    fields = _temperatures(subject, x[:, None], t, None)
    panels = _side_by_side(strip, subject, fields, (t[0], t[-1], x[0], x[-1]), "x", "u")
    for axes, position in zip(panels, [*fronts, fronts[0]], strict=False):
        axes.plot(t, position, **_front_style(subject))
    _mark_readings(panels[len(fronts) - 1], subject)


def _draw_with_regions(strip: SubFigure, subject: Subject) -> None:
    """Draw the temperature over x and t, with every front and the layers' borders."""
    t = subject.points("t", TIMES)
    x = np.linspace(*_x_range(subject, [subject.solution.fronts(t=t)]), 301)
    fields = {"Temperature": subject.solution.temperature(x=x[:, None], t=t)}
    (axes,) = _side_by_side(strip, subject, fields, (t[0], t[-1], x[0], x[-1]), "x", "u")
    _draw_fronts(axes, x, t, _fraction_map(subject, x, t), "white")
    _draw_layers(axes, subject, "white")
    _mark_readings(axes, subject)


def _mark_readings(axes: Axes, subject: Subject) -> None:
    """Draw a line for each probe or a dot for each reading, unless they would hide the field."""
    if (readings := subject.solution.problem.readings) is None:
        return
    positions = np.unique(readings.x)
    if len(positions) <= min(LIMITS.most_probe_lines, len(readings.x) / 3):
        axes.hlines(positions, readings.t.min(), readings.t.max(), "#c9c9c9", ":", linewidth=0.9)
    elif len(readings.x) <= LIMITS.most_dots:
        size = 12 if len(readings.x) <= 60 else 5
        axes.scatter(
            readings.t, readings.x, size, "white", edgecolors="black", linewidths=0.4, zorder=3
        )


def _draw_snapshots(strip: SubFigure, subject: Subject) -> None:
    """Draw the temperature over x and y, with a column for each of the `SNAPSHOTS`."""
    start, end = subject.span("t")
    t = start + (end - start) * np.array(SNAPSHOTS)[:, None, None]
    y = subject.points("y", 101)[:, None]
    is_graph = not subject.solution.problem.level_set
    x = np.linspace(
        *_x_range(subject, _fronts(subject, t, y)) if is_graph else subject.span("x"), 161
    )
    fronts = [plane_level(subject, x, t, y)]
    if subject.truth:
        fronts.insert(0, plane_level(subject, x, t, y, exact_zero_set(subject.truth)))
    fields = _temperatures(subject, x, t, y)
    scales = _colour_scales(list(fields.values()))
    grid = strip.subplots(len(fields), len(SNAPSHOTS), squeeze=False)
    for row, (name, values) in enumerate(fields.items()):
        for column, axes in enumerate(grid[row]):
            paint(axes, values[column], (x[0], x[-1], *subject.span("y")), scales[row])
            for line in contour_generator(x, y[:, 0], fronts[row % 2][column]).lines(0.0):
                axes.plot(*np.asarray(line).T, **_front_style(subject))
            axes.set(
                title=subject.place("t", t[column, 0, 0], ".4g") + subject.in_plane
                if row == 0
                else "",
                aspect=subject.aspect,
                xlabel=subject.label("x"),
                ylabel=name.replace(" (", "\n(") + "\n" + subject.label("y"),
            )
            axes.locator_params(axis="x", nbins=3)
            axes.label_outer(remove_inner_ticks=True)
    _colour_bar(strip, grid[:2].ravel(), subject.label("u"), aspect=18 * len(fronts))
    if subject.truth:
        _colour_bar(strip, grid[2], subject.label("u", "absolute error"))


def _front_style(subject: Subject) -> dict[str, Any]:
    """Return the front's line style: dark as the edge of one phase, and light between two."""
    return {
        "color": "black" if len(subject.solution.problem.phases) == 1 else "white",
        "linewidth": 0.9,
    }


def _fronts(subject: Subject, t: np.ndarray, y: np.ndarray | None) -> list[np.ndarray]:
    """Return the exact front, if there is one, and then the predicted front."""
    predicted = subject.solution.front(t=t, y=y)
    return [exact_front(subject.truth, t, y), predicted] if subject.truth else [predicted]


def _x_range(subject: Subject, fronts: list[np.ndarray]) -> tuple[float, float]:
    """Return the range of x, less a far part in which nothing happens.

    Such a part holds no front and no probe, and stays close to the temperature of its wall.
    """
    readings, (low, high) = subject.solution.problem.readings, subject.span("x")
    x, t = subject.points("x", 101), subject.points("t", 21)[:, None]
    y = subject.points("y", 5)[:, None, None] if subject.planar else None
    u = subject.solution.temperature(x=x, t=t, y=y).reshape(-1, len(x))
    kept = np.append(fronts, () if readings is None else readings.x)
    negligible = LIMITS.negligible_change * (np.nanmax(u) - np.nanmin(u))
    unlike_low_wall = (np.abs(u - u[:, :1]) > negligible).any(axis=0)
    unlike_high_wall = (np.abs(u - u[:, -1:]) > negligible).any(axis=0)
    first = x[unlike_low_wall].min(initial=np.nanmin(kept, initial=high))
    last = x[unlike_high_wall].max(initial=np.nanmax(kept, initial=low))
    margin = 0.15 * (last - first)
    left, right = max(first - margin, low), min(last + margin, high)
    return (left, right) if 0 < right - left < 0.75 * (high - low) else (low, high)


def plane_level(
    subject: Subject, x: np.ndarray, t: Any, y: np.ndarray, front: ZeroSet | None = None
) -> np.ndarray:
    """Return the level set of a `front`, or of the solution's, in the plane that is drawn."""
    at = {"x": x, "t": t, "y": y, **subject.plane}
    mesh = np.broadcast_arrays(*at.values())
    level = (front or subject.solution._zero_set).level(
        dict(zip(at, map(np.ravel, mesh), strict=True))
    )
    return level.reshape(mesh[0].shape)


def plane_temperature(subject: Subject, x: np.ndarray, t: Any, y: np.ndarray | None) -> np.ndarray:
    """Return the predicted temperature, with NaN on a side of the front that does not conduct."""
    solution, phases = subject.solution, subject.solution.problem.phases
    if y is not None and solution.problem.level_set:
        level = plane_level(subject, x, t, y)
    else:
        level = x - solution.front(t=t, y=y)
    conducts = ((level <= 0) & (0 in phases)) | ((level >= 0) & (1 in phases))
    return np.where(conducts, solution.temperature(x=x, t=t, y=y, **subject.plane), np.nan)


def _temperatures(
    subject: Subject, x: np.ndarray, t: np.ndarray, y: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Return the fields to draw by their titles: exact, predicted and error, or one alone."""
    shown = plane_temperature(subject, x, t, y)
    if not subject.truth:
        return {"Temperature": shown}
    predicted = subject.solution.temperature(x=x, t=t, y=y, **subject.plane)
    exact = exact_temperature(subject.truth, x, t, y, **subject.plane)
    return {
        subject.truth_name.title(): exact,
        "Predicted": shown,
        subject.scored("Error", "error_u"): np.abs(predicted - exact),
    }


def _side_by_side(
    strip: SubFigure,
    subject: Subject,
    fields: dict[str, np.ndarray],
    extent: Sequence[float],
    vertical: str,
    symbol: str,
) -> np.ndarray:
    """Draw each field over t in a panel of its own, with colour bars, and return the panels.

    `vertical` names the other axis, and `symbol` the quantity that the colours show.
    """
    panels = strip.subplots(1, len(fields), squeeze=False)[0]
    scales = _colour_scales(list(fields.values()))
    for column, (axes, (title, values)) in enumerate(zip(panels, fields.items(), strict=True)):
        paint(axes, values, extent, scales[column])
        axes.set(title=title, xlabel=subject.label("t"), ylabel=subject.label(vertical))
        axes.label_outer()
    _colour_bar(strip, panels[:2], subject.label(symbol))
    if len(panels) == 3:
        _colour_bar(strip, panels[2:], subject.label(symbol, "absolute error"))
    return panels


def _colour_scales(fields: list[np.ndarray]) -> list[Normalize]:
    """Return one scale for the exact and predicted fields, and a logarithmic one for the error."""

    def finite(values: Sequence[np.ndarray]) -> np.ndarray:
        kept = np.concatenate([each[np.isfinite(each)] for each in values])
        return kept if kept.size else np.zeros(1)

    values = finite(fields[:2])
    shared = Normalize(values.min(), values.max())
    largest = (finite([error]).max() or 1e-16 for error in fields[2:])
    return [shared, shared, *(LogNorm(top / 10**LIMITS.error_decades, top) for top in largest)]


def paint(axes: Axes, values: np.ndarray, extent: Sequence[float], scale: Normalize) -> None:
    """Draw `values`, which stand on the points of a grid that fills `extent`, as an image.

    The outer pixels therefore reach half a pixel beyond `extent`.
    """
    left, right, bottom, top = extent
    across = (right - left) / (values.shape[1] - 1) / 2
    up = (top - bottom) / (values.shape[0] - 1) / 2
    pixels = (left - across, right + across, bottom - up, top + up)
    colours = FIELD_COLOURS
    if isinstance(scale, LogNorm):
        # An error of zero has no logarithm, and would be blank like a place without material.
        colours, values = ERROR_COLOURS, np.maximum(values, scale.vmin or 0)
    axes.imshow(
        values, colours, scale, aspect="auto", interpolation="none", origin="lower", extent=pixels
    )
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.locator_params(axis="x", nbins=6)


def _colour_bar(strip: SubFigure, panels: np.ndarray, label: str, aspect: float = 20) -> None:
    """Add one labelled colour bar for `panels`, which share a scale."""
    bar = strip.colorbar(panels[0].images[0], ax=list(panels), aspect=aspect, pad=0.02)
    # A symbol beside the bar would pass for the label of the next panel's axis.
    (bar.ax.set_title if len(label.partition(" (")[0]) == 1 else bar.set_label)(label)
    if isinstance(bar.norm, LogNorm):
        tick_decades(bar.ax.yaxis)
    else:
        bar.ax.yaxis.set_offset_position("left")


def regions(subject: Subject) -> Row:
    """Return a row with the liquid fraction and the fronts, above the melted thickness."""

    def draw(strip: SubFigure) -> None:
        solution, t = subject.solution, subject.points("t", TIMES)
        above, below = strip.subplots(2, 1, sharex=True, height_ratios=(2.2, 1))
        low, high = _active_range(subject)
        x = low + (np.arange(POINTS) + 0.5) / POINTS * (high - low)
        fraction = _fraction_map(subject, x, t)
        image = above.imshow(
            fraction,
            PHASE_COLOURS,
            Normalize(0, 1),
            aspect="auto",
            interpolation="none",
            origin="lower",
            extent=(t[0], t[-1], low, high),
        )
        _draw_fronts(above, x, t, fraction, "black")
        _draw_layers(above, subject, "#444444")
        _draw_bands(above, subject, x, t)
        subject.mark_front_readings(above)
        if above.get_legend_handles_labels()[0]:
            above.legend(loc="lower right" if solution.problem.x_is_depth else "upper right")
        grey = " (grey never melts)" * bool(np.isnan(fraction).any())
        above.set(
            title=f"Liquid fraction and fronts{grey}", ylabel=subject.label("x"), ylim=(low, high)
        )
        bar = strip.colorbar(image, ax=above, pad=0.02, ticks=(0, 0.5, 1))
        bar.set_ticklabels(["solid", "0.5", "liquid"])
        below.plot(t, solution.melted(t=t), color=COLOURS[1])
        below.set(
            title="Melted thickness", xlabel=subject.label("t"), ylabel=subject.label("x", "melted")
        )

    return Row(3.9, draw)


def _draw_bands(axes: Axes, subject: Subject, x: np.ndarray, t: np.ndarray) -> None:
    """Shade the places that lie within the band of any front."""
    if (band := subject.solution.fronts_band(t=t)) is None:
        return
    low, high = (ends.T[:, None, :] for ends in band)
    is_within = ((low <= x[:, None]) & (x[:, None] <= high)).any(axis=0)
    shade: dict[str, Any] = {"alpha": 0.25, "zorder": 1}
    axes.contourf(t, x, is_within, levels=(0.5, 1.5), colors="black", **shade)
    axes.fill([], [], color="black", linewidth=0, label=f"{BAND} of each front", **shade)


def _fraction_map(subject: Subject, x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return the liquid fraction with a row for each x, and NaN in layers that never melt."""
    fraction = subject.solution.liquid_fraction(x=x[:, None], t=t)
    for layer, (start, end) in zip(
        subject.solution.problem.layers, pairwise(_borders(subject)), strict=False
    ):
        fraction[(x >= start) & (x <= end) & (layer.liquid is None)] = np.nan
    return fraction


def _draw_fronts(
    axes: Axes, x: np.ndarray, t: np.ndarray, fraction: np.ndarray, colour: str
) -> None:
    """Draw the fronts as the contour of liquid fraction 1/2, which joins two that meet."""
    if (fraction < 0.5).any() and (fraction > 0.5).any():
        axes.contour(t, x, fraction, levels=[0.5], colors=colour, linewidths=0.7)


def _draw_layers(axes: Axes, subject: Subject, colour: str) -> None:
    """Draw the borders between layers, and name the layers that have room for it."""
    layers, edges, (low, high) = subject.solution.problem.layers, _borders(subject), axes.get_ylim()
    for border in edges[1:-1]:
        if low < border < high:
            axes.axhline(border, color=colour, linewidth=0.5, linestyle="--")
    for layer, span in zip(layers, pairwise(edges), strict=False):
        start, end = np.clip(span, low, high)
        if len(layers) > 1 and end - start > 0.05 * (high - low):
            axes.text(
                0.008,
                (start + end) / 2,
                literal(layer.name, 24),
                color=colour,
                transform=axes.get_yaxis_transform(),
                va="center",
                fontsize=7,
            )


def _borders(subject: Subject) -> list[float]:
    """Return the x of the layers' borders, with any unknown thickness at its fitted value."""
    return borders(
        subject.solution.problem,
        {name: each.value for name, each in subject.solution.unknown.items()},
    )


def _active_range(subject: Subject) -> tuple[float, float]:
    """Return the range of x, less a large part at one end where nothing melts or freezes."""
    (low, high), x, t = subject.span("x"), subject.points("x", POINTS), subject.points("t", 101)
    fronts = subject.solution.fronts(t=t)
    variation = np.ptp(subject.solution.liquid_fraction(x=x[:, None], t=t), axis=1)
    changes = np.append(x[variation > LIMITS.negligible_change], fronts[np.isfinite(fronts)])
    if not changes.size:
        return low, high
    first, last = changes.min(), changes.max()
    margin = max(0.3 * (last - first), 1e-3 * (high - low))
    # The nearer wall stays in view, as that is where the heat comes from.
    if first - low <= high - last:
        return low, last + margin if last + margin - low < (high - low) / 2 else high
    return first - margin if high - first + margin < (high - low) / 2 else low, high
