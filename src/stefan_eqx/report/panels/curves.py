"""Draw curves: the front, the walls and the loss of one solution, and sweeps over several.

A sweep shows the fronts over a grid of data sets, or the constants during each training.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from stefan_eqx.exact import exact_front, exact_gradient, exact_temperature
from stefan_eqx.physics import conditions_of
from stefan_eqx.problem import conducting_ends, flux_label
from stefan_eqx.report.panels.maps import front_surface, regions
from stefan_eqx.report.panels.shapes import shape, shapes_by_noise
from stefan_eqx.report.panels.subject import BAND, LIMITS, POINTS, SHADE, Subject
from stefan_eqx.report.style import COLOURS, TRUTH, Row, literal, logarithmic, tick_decades
from stefan_eqx.report.words import percent, plus_minus

HEIGHT = 2.1  # A row of curves is this many inches high.
MOST_COLUMNS = 4  # A sweep over more numbers of measurements goes on in further rows.


def front(subject: Subject) -> Row:
    """Return a row with the front, its band and its error.

    In two dimensions it shows the surface, and a cut through it if it has a band. With layers or
    several fronts it shows the frozen and thawed regions, and for a level set its outlines.
    """
    if subject.solution.problem.level_set:
        return shape(subject)
    if subject.has_regions:
        return regions(subject)
    t, y = subject.points("t", POINTS), subject.middle
    predicted, band = subject.solution.front(t=t, y=y), subject.solution.front_band(t=t, y=y)

    def draw_curves(strip: SubFigure) -> None:
        axes, *beside = strip.subplots(1, 2 if subject.truth or band else 1, squeeze=False)[0]
        exact = exact_front(subject.truth, t, y) if subject.truth else None
        if exact is not None:
            axes.plot(t, exact, **subject.truth_style)
        axes.plot(t, predicted, label="predicted")
        if band:
            axes.fill_between(t, *band, label=BAND, **SHADE)
        subject.mark_front_readings(axes)
        axes.set(
            title=f"Front{subject.along}", xlabel=subject.label("t"), ylabel=subject.label("s")
        )
        if len(axes.lines) > 1 or band:
            axes.legend()
        if beside:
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
        axes.fill_between(t, 0, half_width, label=f"half of the {BAND}", **SHADE)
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
                axes.plot(t, exact(subject.truth, np.full_like(t, x), t, y), **subject.truth_style)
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
        for x, colour in zip(conducting_ends(solution.problem), COLOURS, strict=False):
            left.plot(t, solution.temperature(x=x, t=t, y=y), label=subject.place("x", x))
            right.plot(t, solution.heat_flux(x=x, t=t, y=y))
            for axes, band_of in (
                (left, solution.temperature_band),
                (right, solution.heat_flux_band),
            ):
                if band := band_of(x=x, t=t, y=y):
                    axes.fill_between(t, *band, **SHADE | {"color": colour})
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


def fronts_by_noise(cells: Mapping[tuple[int, float], Subject]) -> Row:
    """Return a row with the fronts at each noise level, above their errors.

    It has a column for each number of measurements. `cells` is keyed by that number and the noise
    level, and each subject needs its true solution.
    """
    first = next(iter(cells.values()))
    if first.solution.problem.level_set:
        return shapes_by_noise(cells)
    counts, levels = sorted({count for count, _ in cells}), sorted({level for _, level in cells})
    colours = dict(zip(levels, colormaps["plasma"](np.linspace(0, 0.8, len(levels))), strict=True))
    columns = min(len(counts), MOST_COLUMNS)
    blocks = -(-len(counts) // columns)

    def draw(strip: SubFigure) -> None:
        grid = strip.subplots(2 * blocks, columns, sharex=True, squeeze=False)
        places = [
            grid[2 * block : 2 * block + 2, column]
            for block in range(blocks)
            for column in range(columns)
        ]
        for count, (above, below) in zip(counts, places, strict=False):
            # The noisiest comes first, so that its wide band lies beneath the others.
            for level in reversed(levels):
                if (count, level) in cells:
                    _draw_front(above, below, cells[count, level], colours[level])
            is_first = above.get_subplotspec().is_first_col()
            above.set(title=f"M = {count}", ylabel=f"s{first.along}" if is_first else "")
            below.set(xlabel="t", ylabel=f"predicted − {first.truth_name}" if is_first else "")
            above.locator_params(axis="x", nbins=5)
        for unused in np.ravel(places[len(counts) :]):
            unused.set_visible(False)
        legend: list[Artist] = [Line2D([], [], **first.truth_style)]
        legend += [
            Line2D([], [], color=colours[level], label=f"δ = {percent(level)}") for level in levels
        ]
        if any(axes.collections for axes in grid.flat):
            legend.append(Patch(color="black", alpha=0.12, linewidth=0, label=BAND))
        if any(subject.is_unverified for subject in cells.values()):
            legend.append(Line2D([], [], color="black", linestyle="--", label="unverified"))
        strip.legend(
            handles=legend, loc="outside lower center", ncols=min(len(legend), 8), columnspacing=1.2
        )

    return Row(0.3 + 3.4 * blocks, draw)


def _draw_front(above: Axes, below: Axes, subject: Subject, colour: np.ndarray) -> None:
    """Draw one front `above`, and its error with its band `below`, dashed if unverified."""
    assert subject.truth
    t, y, solution = subject.points("t", POINTS), subject.middle, subject.solution
    exact, predicted = exact_front(subject.truth, t, y), solution.front(t=t, y=y)
    if not above.lines:
        above.plot(t, exact, **TRUTH)
    dashes = "--" if subject.is_unverified else "-"
    above.plot(t, predicted, dashes, color=colour, linewidth=1)
    below.plot(t, predicted - exact, dashes, color=colour, linewidth=1)
    if band := solution.front_band(t=t, y=y):
        below.fill_between(
            t, band[0] - exact, band[1] - exact, color=colour, alpha=0.16, linewidth=0
        )


def constants(
    subjects: Sequence[Subject], true_values: Mapping[str, float], colours: Mapping[str, str]
) -> Row:
    """Return a row with each unknown constant against the step, and its final interval.

    A last panel shows the data weight if a method adapted it. `colours` is keyed by method.
    """
    names = list(subjects[0].solution.unknown)
    adaptive = [subject for subject in subjects if "data_weight" in subject.solution.history]
    count = len(names) + bool(adaptive)
    columns = min(count, 3)
    rows = -(-count // columns)

    def draw(strip: SubFigure) -> None:
        panels = [strip.add_subplot(rows, columns, index + 1) for index in range(count)]
        legend: dict[str, Artist] = {}
        for axes, name in zip(panels, names, strict=False):
            if name in true_values:
                axes.axhline(true_values[name], label="true value", **TRUTH)
            estimates = [
                _draw_constant(axes, each, name, colours[each.solution.method]) for each in subjects
            ]
            axes.set(
                title="\n".join(estimates), xlabel="step", ylabel=literal(name, 30), xmargin=0.02
            )
            legend |= {
                label: handle
                for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
            }
        strip.legend(legend.values(), legend, loc="outside lower center", ncols=len(legend))
        for subject in adaptive:
            history, method = subject.solution.history, subject.solution.method
            panels[-1].plot(history["step"], history["data_weight"], color=colours[method])
            panels[-1].set(xlabel="step", ylabel="adaptive data weight λ")
            logarithmic(panels[-1], "y")
        for axes in panels:
            if axes.get_xlim()[1] > 1000:  # Adam makes most of its way in its first steps.
                axes.set_xscale("log")
                tick_decades(axes.xaxis)
            else:
                axes.locator_params(axis="x", nbins=4, integer=True)

    return Row(0.3 + 2.2 * rows, draw)


def _draw_constant(axes: Axes, subject: Subject, name: str, colour: str) -> str:
    """Draw one constant's history and its interval, and return the estimate in words."""
    solution, estimate = subject.solution, subject.solution.unknown[name]
    label = f"{solution.method} (unverified)" if subject.is_unverified else solution.method
    history = solution.history
    # A run that its budget ended has no history of its constants.
    values = history.get(f"unknown_{name}", np.array([estimate.value]))
    marker = "o" if len(values) == 1 else ""
    axes.plot(history["step"][-len(values) :], values, color=colour, label=label, marker=marker)
    if estimate.low is None or estimate.high is None:
        return f"{solution.method}: {estimate.value:#.6g}"
    axes.axhspan(
        estimate.low, estimate.high, color=colour, alpha=0.2, linewidth=0, label="95% interval"
    )
    return f"{solution.method}: {plus_minus(estimate.value, (estimate.high - estimate.low) / 2)}"
