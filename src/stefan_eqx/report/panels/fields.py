"""Colour maps: the temperature, and the front as a surface."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import SubFigure
from matplotlib.image import AxesImage

from stefan_eqx.exact import exact_front, exact_temperature
from stefan_eqx.problem.measurements import Readings
from stefan_eqx.report.panels.regions import draw_fronts, draw_layers, fraction_map
from stefan_eqx.report.panels.subject import Subject
from stefan_eqx.report.style import ERROR_COLOURS, FIELD_COLOURS, Row, tick_decades

SNAPSHOTS = (0.2, 0.4, 0.6, 0.8)  # shares of the time span
ERROR_DECADES = 3  # an error often peaks in one corner, and a linear scale would show nothing else
MOST_LINES, MOST_DOTS = 30, 500


def temperature(subject: Subject) -> Row:
    """Over x and t, or in two dimensions over x and y at four times; blank where no phase conducts."""
    if subject.planar:
        return Row(4.6 if subject.truth else 1.9, lambda strip: _snapshots(strip, subject))
    if subject.has_regions:
        return Row(2.7, lambda strip: _with_regions(strip, subject))
    return Row(2.3 if subject.truth else 2.7, lambda strip: _over_time(strip, subject))


def front_surface(strip: SubFigure, subject: Subject) -> None:
    t, y = subject.points("t", 101), subject.points("y", 101)[:, None]
    predicted = subject.solution.front(t=t, y=y)
    fields = {"Predicted": predicted}
    if subject.truth:
        exact = np.broadcast_to(exact_front(subject.truth, t, y), predicted.shape)
        fields = {
            "Exact": exact,
            **fields,
            subject.scored("Error", "error_s"): np.abs(predicted - exact),
        }
    panels = _side_by_side(
        strip, subject, fields, (*subject.span("t"), *subject.span("y")), "y", "s"
    )
    for axes, values in zip(panels[:2], fields.values(), strict=False):
        if np.nanmax(values) > np.nanmin(values):
            axes.contour(
                t, y[:, 0], values, levels=_levels(axes.images[0]), colors="white", linewidths=0.5
            )


def _levels(image: AxesImage) -> np.ndarray:
    return np.linspace(*image.get_clim(), 9)[1:-1]


def _over_time(strip: SubFigure, subject: Subject) -> None:
    t = subject.points("t", 301)
    fronts = _fronts(subject, t, None)
    x = np.linspace(*_x_range(subject, fronts), 301)
    fields = _temperatures(subject, x[:, None], t, None, fronts[-1])
    panels = _side_by_side(strip, subject, fields, (t[0], t[-1], x[0], x[-1]), "x", "u")
    for axes, position in zip(panels, [*fronts, fronts[0]], strict=False):
        axes.plot(t, position, **_front_line(subject))
    if (readings := subject.solution.problem.readings) is not None:
        _mark(panels[len(fronts) - 1], readings)


def _with_regions(strip: SubFigure, subject: Subject) -> None:
    t = subject.points("t", 1001)
    x = np.linspace(*_x_range(subject, [subject.solution.fronts(t=t)]), 301)
    fields = {"Temperature": subject.solution.temperature(x=x[:, None], t=t)}
    (axes,) = _side_by_side(strip, subject, fields, (t[0], t[-1], x[0], x[-1]), "x", "u")
    draw_fronts(axes, x, t, fraction_map(subject, x, t), "white")
    draw_layers(axes, subject, "white")
    if (readings := subject.solution.problem.readings) is not None:
        _mark(axes, readings)


def _mark(axes: Axes, readings: Readings) -> None:
    """A dotted line for each probe, or a dot for each scattered reading, unless they would hide the field."""
    positions = np.unique(readings.x)
    if len(positions) <= min(MOST_LINES, len(readings.x) / 3):
        axes.hlines(positions, readings.t.min(), readings.t.max(), "#c9c9c9", ":", linewidth=0.9)
    elif len(readings.x) <= MOST_DOTS:
        size = 12 if len(readings.x) <= 60 else 5
        axes.scatter(
            readings.t, readings.x, size, "white", edgecolors="black", linewidths=0.4, zorder=3
        )


def _snapshots(strip: SubFigure, subject: Subject) -> None:
    start, end = subject.span("t")
    t, y = (
        start + (end - start) * np.array(SNAPSHOTS)[:, None, None],
        subject.points("y", 101)[:, None],
    )
    fronts = _fronts(subject, t, y)
    x = np.linspace(*_x_range(subject, fronts), 161)
    fields = _temperatures(subject, x, t, y, fronts[-1])
    scales = _scales(list(fields.values()))
    grid = strip.subplots(len(fields), len(SNAPSHOTS), squeeze=False)
    for row, (name, values) in enumerate(fields.items()):
        for column, axes in enumerate(grid[row]):
            _paint(axes, values[column], (x[0], x[-1], *subject.span("y")), scales[row])
            axes.plot(fronts[row % 2][column, :, 0], y[:, 0], **_front_line(subject))
            axes.set_title(subject.place("t", t[column, 0, 0], ".4g") if row == 0 else "")
            axes.set(
                xlabel=subject.label("x"),
                ylabel=name.replace(" (", "\n(") + "\n" + subject.label("y"),
            )
            axes.label_outer(remove_inner_ticks=True)
    _colour_bar(strip, grid[:2].ravel(), subject.label("u"), aspect=18 * len(fronts))
    if subject.truth:
        _colour_bar(strip, grid[2], subject.label("u", "absolute error"))


def _front_line(subject: Subject) -> dict[str, Any]:
    """Dark as the edge of a single phase, light across two."""
    return {
        "color": "black" if len(subject.solution.problem.phases) == 1 else "white",
        "linewidth": 0.9,
    }


def _fronts(subject: Subject, t: np.ndarray, y: np.ndarray | None) -> list[np.ndarray]:
    """The exact front, where there is one, and then the predicted."""
    predicted = subject.solution.front(t=t, y=y)
    if subject.truth:
        return [np.broadcast_to(exact_front(subject.truth, t, y), predicted.shape), predicted]
    return [predicted]


def _x_range(subject: Subject, fronts: list[np.ndarray]) -> tuple[float, float]:
    """The box, less a far part where nothing happens: no front or probe, and within 1% of the wall's temperature."""
    problem, (low, high) = subject.solution.problem, subject.span("x")
    x, y = (
        subject.points("x", 101),
        subject.points("y", 5)[:, None, None] if subject.planar else None,
    )
    u = subject.solution.temperature(x=x, t=subject.points("t", 21)[:, None], y=y).reshape(
        -1, len(x)
    )
    always = np.append(fronts, () if problem.readings is None else problem.readings.x)
    least = 0.01 * (np.nanmax(u) - np.nanmin(u))
    first = x[(np.abs(u - u[:, :1]) > least).any(axis=0)].min(
        initial=np.nanmin(always, initial=high)
    )
    last = x[(np.abs(u - u[:, -1:]) > least).any(axis=0)].max(
        initial=np.nanmax(always, initial=low)
    )
    left, right = first - 0.15 * (last - first), last + 0.15 * (last - first)
    if not 0 < min(right, high) - max(left, low) < 0.75 * (high - low):
        return low, high
    return max(left, low), min(right, high)


def _temperatures(
    subject: Subject, x: np.ndarray, t: np.ndarray, y: np.ndarray | None, front: np.ndarray
) -> dict[str, np.ndarray]:
    phases = subject.solution.problem.phases
    predicted = subject.solution.temperature(x=x, t=t, y=y)
    shown = np.where(
        ((x <= front) & (0 in phases)) | ((x >= front) & (1 in phases)), predicted, np.nan
    )
    if not subject.truth:
        return {"Temperature": shown}
    exact = exact_temperature(subject.truth, x, t, y)
    return {
        "Exact": exact,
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
    panels = strip.subplots(1, len(fields), squeeze=False)[0]
    scales = _scales(list(fields.values()))
    for column, (axes, (title, values)) in enumerate(zip(panels, fields.items(), strict=True)):
        _paint(axes, values, extent, scales[column])
        axes.set(title=title, xlabel=subject.label("t"), ylabel=subject.label(vertical))
        axes.label_outer()
    _colour_bar(strip, panels[:2], subject.label(symbol))
    if len(panels) == 3:
        _colour_bar(strip, panels[2:], subject.label(symbol, "absolute error"))
    return panels


def _scales(fields: list[np.ndarray]) -> list[Normalize]:
    """One scale for the exact and the predicted field, and a logarithmic one for their difference."""

    def finite(values: Sequence[np.ndarray]) -> np.ndarray:
        kept = np.concatenate([each[np.isfinite(each)] for each in values])
        return kept if kept.size else np.zeros(1)

    values = finite(fields[:2])
    shared = Normalize(values.min(), values.max())
    largest = (finite([error]).max() or 1e-16 for error in fields[2:])
    return [shared, shared, *(LogNorm(top / 10**ERROR_DECADES, top) for top in largest)]


def _paint(axes: Axes, values: np.ndarray, extent: Sequence[float], scale: Normalize) -> None:
    """`values` stand on the points of a grid that fills `extent`, so the outer pixels reach half beyond it."""
    left, right, bottom, top = extent
    across, up = (
        (right - left) / (values.shape[1] - 1) / 2,
        (top - bottom) / (values.shape[0] - 1) / 2,
    )
    pixels = (left - across, right + across, bottom - up, top + up)
    colours = FIELD_COLOURS
    if isinstance(scale, LogNorm):
        # An error of zero has no logarithm, and would be left blank like a place without material.
        colours, values = ERROR_COLOURS, np.maximum(values, scale.vmin or 0)
    axes.imshow(
        values, colours, scale, aspect="auto", interpolation="none", origin="lower", extent=pixels
    )
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.locator_params(axis="x", nbins=6)


def _colour_bar(strip: SubFigure, panels: np.ndarray, label: str, aspect: float = 20) -> None:
    bar = strip.colorbar(panels[0].images[0], ax=list(panels), aspect=aspect, pad=0.02)
    # A symbol beside the bar would pass for the label of the next panel's axis.
    (bar.ax.set_title if len(label.partition(" (")[0]) == 1 else bar.set_label)(label)
    if isinstance(bar.norm, LogNorm):
        tick_decades(bar.ax.yaxis)
    else:
        bar.ax.yaxis.set_offset_position("left")
