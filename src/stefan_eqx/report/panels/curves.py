"""Draw the curves of one solution: its front, its walls and its loss."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from stefan_eqx.exact import exact_front, exact_gradient, exact_temperature
from stefan_eqx.physics import conditions_of
from stefan_eqx.problem import conducting_ends, flux_label
from stefan_eqx.report.panels.maps import front_surface, regions
from stefan_eqx.report.panels.subject import BAND, LIMITS, POINTS, Subject
from stefan_eqx.report.style import COLOURS, EXACT, Row, literal, logarithmic

HEIGHT = 2.1
_SHADE: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.2, "linewidth": 0}


def front(subject: Subject) -> Row:
    """Return a row with the front, its band and its error.

    In two dimensions it shows the surface, and a cut through it if it has a band. With layers or
    several fronts it shows the frozen and thawed regions.
    """
    if subject.has_regions:
        return regions(subject)
    t, y = subject.points("t", POINTS), subject.middle
    predicted, band = subject.solution.front(t=t, y=y), subject.solution.front_band(t=t, y=y)

    def draw_curves(strip: SubFigure) -> None:
        axes, *beside = strip.subplots(1, 2 if subject.truth or band else 1, squeeze=False)[0]
        exact = exact_front(subject.truth, t, y) if subject.truth else None
        if exact is not None:
            axes.plot(t, exact, **EXACT)
        axes.plot(t, predicted, label="predicted")
        if band:
            axes.fill_between(t, *band, label=BAND, **_SHADE)
        axes.set(
            title=f"Front{subject.along}", xlabel=subject.label("t"), ylabel=subject.label("s")
        )
        if beside:
            axes.legend()
            error = None if exact is None else np.abs(predicted - exact)
            _front_error(beside[0], subject, t, error, (band[1] - band[0]) / 2 if band else None)

    def draw_both(strip: SubFigure) -> None:
        above, below = strip.subfigures(2, 1, squeeze=False)[:, 0]
        front_surface(above, subject)
        draw_curves(below)

    if not subject.planar:
        return Row(HEIGHT, draw_curves)
    return (
        Row(2.3 + HEIGHT, draw_both)
        if band
        else Row(2.3, lambda strip: front_surface(strip, subject))
    )


def _front_error(
    axes: Axes,
    subject: Subject,
    t: np.ndarray,
    error: np.ndarray | None,
    half_width: np.ndarray | None,
) -> None:
    """Draw the front's absolute error and the half width of its band, whichever exist.

    The axis is logarithmic if the band is over ten times the error.
    """
    axes.set_xlabel(subject.label("t"))
    if half_width is not None:
        axes.fill_between(t, 0, half_width, label=f"half of the {BAND}", **_SHADE)
    if error is None:
        axes.set(
            title=f"Half width of the {BAND}",
            ylabel=subject.label("s", "uncertainty of s"),
            ylim=(0, None),
        )
        return
    axes.plot(t, error, label="absolute error")
    title = f"Error{subject.along}" if subject.planar else subject.scored("Error", "error_s")
    axes.set(title=title, ylabel=subject.label("s", "absolute error of s"), ylim=(0, None))
    if half_width is not None:
        largest, widest = np.nanmax(error), np.nanmax(half_width)
        if 0 < 10 * largest < widest:
            bottom = largest / 100
            axes.set_ylim(bottom, bottom * (widest / bottom) ** 1.25)
            logarithmic(axes, "y")
        else:
            axes.set_ylim(top=1.25 * axes.get_ylim()[1])
        axes.legend(loc="upper center", ncols=2)


def recovered_wall(subject: Subject) -> Row:
    """Return a row with u and ∂u/∂x at the first conducting wall, beside the exact ones."""

    def draw(strip: SubFigure) -> None:
        x = conducting_ends(subject.solution.problem)[0]
        t, y = subject.points("t", POINTS), subject.middle
        quantities = (
            ("u", "error_wall_u", subject.solution.temperature, exact_temperature),
            ("∂u/∂x", "error_wall_gradient", subject.solution.gradient, exact_gradient),
        )
        for axes, (symbol, score, predict, exact) in zip(
            strip.subplots(1, 2), quantities, strict=True
        ):
            if subject.truth:
                axes.plot(t, exact(subject.truth, np.full_like(t, x), t, y), **EXACT)
            axes.plot(t, predict(x=x, t=t, y=y), label="recovered")
            axes.set(
                title=subject.scored(f"{symbol} at {subject.place('x', x)}", score),
                xlabel=subject.label("t"),
                ylabel=subject.label("u") if symbol == "u" else symbol,
            )
            _flatten_if_constant(axes)
            axes.legend()

    return Row(HEIGHT, draw)


def walls(subject: Subject) -> Row:
    """Return a row with the temperature and the heat flux along x at each conducting wall."""

    def draw(strip: SubFigure) -> None:
        # A solution by enthalpy may span a year of daily cycles.
        count = 10 * POINTS if subject.solution.method == "enthalpy" else POINTS
        # The first instant is left out, since the flux is infinite there if a wall disagrees with
        # the initial temperature.
        t, y, solution = subject.points("t", count)[1:], subject.middle, subject.solution
        left, right = strip.subplots(1, 2)
        for x in conducting_ends(solution.problem):
            left.plot(t, solution.temperature(x=x, t=t, y=y), label=subject.place("x", x))
            right.plot(t, solution.heat_flux(x=x, t=t, y=y))
        left.set(title=f"Temperature of the walls{subject.along}", ylabel=subject.label("u"))
        flux = literal(flux_label(solution.problem.units, "flux towards higher x"))
        right.set(
            title=f"Heat flux through the walls{subject.along}", ylabel=flux.replace(" (", "\n(", 1)
        )
        for axes in (left, right):
            axes.set(xlim=subject.span("t"), xlabel=subject.label("t"))
            _flatten_if_constant(axes)
        _cut_first_peak(right)
        left.legend()

    return Row(HEIGHT, draw)


def loss(subject: Subject) -> Row:
    """Return a row with each term of the loss against the step."""

    def draw(strip: SubFigure) -> None:
        axes, history = strip.subplots(), subject.solution.history
        problem = subject.solution.problem
        terms = [] if problem.layers else conditions_of(problem)
        labels = {f"loss_{each.name}": each.label for each in terms}
        labels = {column: label for column, label in labels.items() if column in history}
        labels = labels or {"loss": "all terms"}
        drawn = [column for column in labels if np.any(history[column] > 0)]
        for index, column in enumerate(drawn):
            values = np.where(history[column] > 0, history[column], np.nan)
            axes.plot(
                history["step"],
                values,
                ("-", "--", ":")[index // len(COLOURS) % 3],
                label=labels[column],
            )
        axes.set(title="Loss", xlabel="step", ylabel="mean square")
        if drawn:
            logarithmic(axes, "y")
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), ncols=1 + len(drawn) // 12)

    return Row(HEIGHT, draw)


def _cut_first_peak(axes: Axes) -> None:
    """Let a flux that starts from infinity leave the panel, lest it flatten all that follows."""
    later = np.array([line.get_ydata() for line in axes.lines])
    later = later[:, later.shape[1] // 50 :]
    (bottom, top), low, high = axes.get_ylim(), np.nanmin(later), np.nanmax(later)
    height = high - low
    if 0 < 2 * height < top - bottom and height > LIMITS.constant_share * np.nanmax(np.abs(later)):
        axes.set_ylim(max(bottom, low - 0.1 * height), min(top, high + 0.1 * height))
        axes.set_title(f"{axes.get_title()} (first peak cut)")


def _flatten_if_constant(axes: Axes) -> None:
    """Draw a constant as a level line, instead of magnifying its rounding errors."""
    low, high = axes.get_ylim()
    middle, least = (low + high) / 2, LIMITS.constant_share * max(abs(low), abs(high))
    if high - low < 2 * least:
        axes.set_ylim(middle - least, middle + least)
