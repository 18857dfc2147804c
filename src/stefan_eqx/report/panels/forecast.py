"""Draw what a user came for: the quantities on their time series, and the test of a forecast."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from stefan_eqx.problem import QuantityOfInterest
from stefan_eqx.problem.quantities import series_in_words, series_unit
from stefan_eqx.report.panels.subject import BAND, LIMITS, SHADE, TIMES, Subject
from stefan_eqx.report.style import COLOURS, Row, literal
from stefan_eqx.solution.forecast import Comparison, comparisons
from stefan_eqx.solution.series import series_of

COLUMNS, HEIGHT = 2, 1.9
"""The panels stand in rows of so many, which are so many inches high."""


def quantities(subject: Subject) -> Row:
    """Return a row with a panel for each time series, on which its quantities are marked."""
    problem = subject.solution.problem
    groups: dict[str, list[QuantityOfInterest]] = {}
    for each in problem.quantities:
        groups.setdefault(series_in_words(each, problem), []).append(each)
    titles = list(groups)[: LIMITS.most_panels]

    def draw(strip: SubFigure) -> None:
        t = subject.points("t", 51 if subject.planar else TIMES)[1:]
        for axes, title in zip(_panels(strip, len(titles)), titles, strict=True):
            first = groups[title][0]
            values = series_of(subject.solution, first, t)
            axes.plot(t, values, color=COLOURS[0], linewidth=0.9)
            for index, each in enumerate(groups[title]):
                _mark(axes, subject, each, t, values, COLOURS[1 + index % (len(COLOURS) - 1)])
            label = literal(series_unit(first, problem))
            axes.set(
                title=literal(title[0].upper() + title[1:], 70),
                xlim=subject.span("t"),
                xlabel=subject.label("t"),
                ylabel=subject.label("x")
                if first.series.endswith(("front", "isotherm"))
                else label,
            )
            if axes.get_legend_handles_labels()[0]:
                axes.legend(frameon=True, edgecolor="none")

    return Row(_height(len(titles)), draw)


def _mark(
    axes: Axes,
    subject: Subject,
    quantity: QuantityOfInterest,
    t: np.ndarray,
    values: np.ndarray,
    colour: str,
) -> None:
    """Mark a quantity on its series' `values` at the times t, with its interval."""
    found, (start, end) = subject.solution.quantities[quantity.name], quantity.during
    if np.isnan(found.value):
        return
    style: dict[str, Any] = {"color": colour, "label": literal(quantity.name, 24), "clip_on": False}
    ends = np.array([found.low, found.high], float)
    bar = np.nan_to_num(np.abs(ends - found.value), posinf=end - found.value)[:, None]
    if quantity.take == "integral":
        axes.axvspan(start, end, alpha=0.12, linewidth=0, **style)
    elif quantity.target is not None:
        axes.errorbar(found.value, quantity.target, xerr=bar, fmt="o", ms=3, capsize=2, **style)
    else:
        apart = np.where((t >= start) & (t <= end), np.abs(values - found.value), np.nan)
        is_extreme = quantity.take in ("max", "min") and np.isfinite(apart).any()
        time = t[np.nanargmin(apart)] if is_extreme else (start + end) / 2
        axes.errorbar(time, found.value, yerr=bar, fmt="o", ms=3, capsize=2, **style)
        if quantity.take == "mean":
            axes.hlines(found.value, start, end, colour, "--", linewidth=0.8)


def forecast(subject: Subject) -> Row:
    """Return a row with the held-out readings against the forecast, in a panel for each probe."""
    held_out, shown = subject.solution.problem.held_out, []
    assert held_out is not None
    for whole in comparisons(subject.solution):
        if whole.kind != "temperature" or not (held_out.readings and held_out.readings.probes):
            shown.append((whole.kind.capitalize(), whole))
            continue
        probe, names = held_out.readings.probe, held_out.readings.probes
        some = np.unique(probe)
        some = some[
            np.unique(np.linspace(0, len(some) - 1, LIMITS.most_panels).round().astype(int))
        ]
        shown += [(literal(names[i], 30), _part(whole, probe == i)) for i in some]

    def draw(strip: SubFigure) -> None:
        for axes, (name, own) in zip(_panels(strip, len(shown)), shown, strict=True):
            _draw_comparison(axes, own, is_curve=not (subject.planar or name == "Temperature"))
            labels = {"temperature": subject.label("u"), "front": subject.label("s")}
            axes.set(
                title=f"{name}: {own.held:.0%} held",
                xlabel=subject.label("t"),
                ylabel=labels.get(own.kind, own.kind),
            )
        strip.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)

    return Row(0.3 + _height(len(shown)), draw)


def _part(whole: Comparison, rows: np.ndarray) -> Comparison:
    """Return the comparison of some readings alone."""
    arrays = {name: values[rows] for name, values in vars(whole).items() if name != "kind"}
    return replace(whole, **arrays)


def _draw_comparison(axes: Axes, own: Comparison, is_curve: bool) -> None:
    """Draw readings as dots, and the forecast as a curve in its band, or else as error bars."""
    if is_curve and len(own.t) > LIMITS.few_readings:
        # The readings that were fitted leave a gap, which no line may bridge.
        gaps = 1 + np.flatnonzero(np.diff(own.t) > LIMITS.gap_share * np.ptp(own.t))
        t, centre, half = (
            np.insert(each, gaps, np.nan) for each in (own.t, own.predicted, own.half_width)
        )
        axes.plot(t, centre, color=COLOURS[0], linewidth=0.7, label="forecast")
        axes.fill_between(t, centre - half, centre + half, label=BAND, **SHADE)
    else:
        label = f"forecast, with its {BAND}"
        axes.errorbar(own.t, own.predicted, own.half_width, fmt="_", color=COLOURS[0], label=label)
    size = np.clip(30 / np.sqrt(len(own.t)), 2, 6)
    for rows, colour, label in (
        (own.errors <= 1, "black", "held"),
        (own.errors > 1, COLOURS[1], "missed"),
    ):
        axes.plot(own.t[rows], own.observed[rows], ".", color=colour, ms=size, mew=0, label=label)


def liquid_share(subject: Subject) -> Row:
    """Return a row with the readings of the liquid share beside the fit, and the residuals."""
    solution, read = subject.solution, subject.solution.problem.share_readings
    assert read is not None

    def draw(strip: SubFigure) -> None:
        (left, right), t = strip.subplots(1, 2), subject.points("t", TIMES)
        left.plot(t, solution.liquid_share(t=t), label="fit")
        left.plot(read.t, read.s, ".", color="black", markersize=4, label="readings")
        left.set(title="Liquid share", xlabel=subject.label("t"), ylabel="share of the volume")
        left.legend()
        right.plot(
            read.t, read.s - solution.liquid_share(t=read.t), ".", color="black", markersize=4
        )
        right.axhline(0, color="black", linewidth=0.6)
        right.set(title="Misfit", xlabel=subject.label("t"), ylabel="reading − fit")

    return Row(2.1, draw)


def _panels(strip: SubFigure, count: int) -> list[Axes]:
    """Return so many panels, in rows."""
    columns = min(count, COLUMNS)
    return [strip.add_subplot(-(-count // columns), columns, i + 1) for i in range(count)]


def _height(count: int) -> float:
    """Return the inches that so many panels take."""
    return 0.3 + HEIGHT * -(-count // COLUMNS)
