"""The readings beside the fit: probe by probe, or as scattered points."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure

from stefan_eqx.problem.measurements import Readings
from stefan_eqx.report.panels.curves import POINTS
from stefan_eqx.report.panels.subject import Subject
from stefan_eqx.report.style import COLOURS, Row, literal

MOST_NAMED = 8  # probes in a legend; more are told apart by a colour bar of their position
MOST_DRAWN = 4000  # readings in a panel


def readings(subject: Subject) -> Row:
    """The readings beside the fit, and what the fit leaves of them. The problem must have readings."""

    def draw(strip: SubFigure) -> None:
        data, solution = subject.solution.problem.readings, subject.solution
        assert data is not None
        left, right = strip.subplots(1, 2)
        (_by_probe if data.probes else _scattered)(strip, left, right, subject, data)
        right.axhline(0, color="black", linewidth=0.6)
        if solution.noise:
            spread = 1.96 * solution.noise / np.sqrt(np.median(data.count))
            right.axhspan(-spread, spread, color="black", alpha=0.08, linewidth=0, zorder=0)
        shading = " (shaded: 95% of the noise)" if solution.noise else ""
        right.set(title=f"Misfit{shading}", xlabel="t", ylabel="reading − fit")

    return Row(2.4, draw)


def _by_probe(strip: SubFigure, left: Axes, right: Axes, subject: Subject, data: Readings) -> None:
    named, t = len(data.probes) <= MOST_NAMED, subject.points("t", POINTS)
    positions = ScalarMappable(Normalize(data.x.min(), data.x.max()), colormaps["viridis"])
    for index in np.unique(data.probe):
        own = _thinned(np.flatnonzero(data.probe == index), MOST_DRAWN // len(data.probes) + 1)
        x, y = data.x[own[0]], None if data.y is None else data.y[own[0]]
        colour = COLOURS[index] if named else positions.to_rgba(x)
        dots: dict[str, Any] = {"color": colour, "linestyle": "none", "marker": ".", "markersize": 3, "mew": 0}
        left.plot(data.t[own], data.u[own], alpha=0.5, rasterized=True, **dots)
        left.plot(t, subject.solution.temperature(x=x, t=t, y=y), color=colour, label=literal(data.probes[index], 18))
        right.plot(data.t[own], data.u[own] - _fit(subject, data, own), rasterized=True, **dots)
    left.set(title="Readings (dots) and the fit (lines)", xlabel="t", ylabel="u")
    if named:
        strip.legend(*left.get_legend_handles_labels(), loc="outside right center")
    else:
        strip.colorbar(positions, ax=right, label="x of the probe")


def _scattered(strip: SubFigure, left: Axes, right: Axes, subject: Subject, data: Readings) -> None:
    shown = _thinned(np.arange(len(data.t)), MOST_DRAWN)
    fit = _fit(subject, data, shown)
    left.scatter(fit, data.u[shown], 8, data.x[shown], linewidths=0, rasterized=True)
    left.axline((data.u[0], data.u[0]), slope=1, color="black", linewidth=0.6, zorder=0)
    left.set(title="Readings against the fit", xlabel="fitted u", ylabel="reading", xmargin=0.05)
    dots = right.scatter(data.t[shown], data.u[shown] - fit, 8, data.x[shown], linewidths=0, rasterized=True)
    right.set_xmargin(0.03)
    strip.colorbar(dots, ax=right, label="x")


def _fit(subject: Subject, data: Readings, chosen: np.ndarray) -> np.ndarray:
    y = None if data.y is None else data.y[chosen]
    return subject.solution.temperature(x=data.x[chosen], t=data.t[chosen], y=y)


def _thinned(indices: np.ndarray, most: int) -> np.ndarray:
    return indices[:: -(-len(indices) // most)]
