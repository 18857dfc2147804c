"""Draw several solutions in one row: fronts over a grid of data, and constants during training."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from stefan_eqx.exact import exact_front
from stefan_eqx.report.panels.subject import BAND, POINTS, Subject
from stefan_eqx.report.style import EXACT, Row, literal, logarithmic
from stefan_eqx.report.words import percent, plus_minus

MOST_COLUMNS = 4


def fronts_by_noise(cells: Mapping[tuple[int, float], Subject]) -> Row:
    """Return a row with the fronts at each noise level, above their errors.

    It has a column for each number of measurements. `cells` is keyed by that number and the noise
    level, and each subject needs its true solution.
    """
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
            along = next(iter(cells.values())).along
            above.set(title=f"M = {count}", ylabel=f"s{along}" if is_first else "")
            below.set(xlabel="t", ylabel="predicted − exact" if is_first else "")
            above.locator_params(axis="x", nbins=5)
        for unused in np.ravel(places[len(counts) :]):
            unused.set_visible(False)
        legend: list[Artist] = [Line2D([], [], **EXACT)]
        legend += [
            Line2D([], [], color=colours[level], label=f"δ = {percent(level)}") for level in levels
        ]
        if any(axes.collections for axes in grid.flat):
            legend.append(Patch(color="black", alpha=0.12, linewidth=0, label=BAND))
        if not all(subject.solution.verdict.verified for subject in cells.values()):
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
        above.plot(t, exact, **EXACT)
    dashes = "-" if solution.verdict.verified else "--"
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
                axes.axhline(true_values[name], **{**EXACT, "label": "true value"})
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
            else:
                axes.locator_params(axis="x", nbins=4, integer=True)

    return Row(0.3 + 2.2 * rows, draw)


def _draw_constant(axes: Axes, subject: Subject, name: str, colour: str) -> str:
    """Draw one constant's history and its interval, and return the estimate in words."""
    solution, estimate = subject.solution, subject.solution.unknown[name]
    label = solution.method if solution.verdict.verified else f"{solution.method} (unverified)"
    history = solution.history
    axes.plot(history["step"], history[f"unknown_{name}"], color=colour, label=label)
    if estimate.low is None or estimate.high is None:
        return f"{solution.method}: {estimate.value:#.6g}"
    axes.axhspan(
        estimate.low, estimate.high, color=colour, alpha=0.2, linewidth=0, label="95% interval"
    )
    return f"{solution.method}: {plus_minus(estimate.value, (estimate.high - estimate.low) / 2)}"
