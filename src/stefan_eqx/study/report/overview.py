"""The two figures of the whole study: our errors against the published ones, and against the time they took."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D

from stefan_eqx.report import words
from stefan_eqx.report.style import COLOURS, Row, logarithmic
from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.study.manifest import Run
from stefan_eqx.study.method_variants import in_order
from stefan_eqx.study.report.published import ROUNDING, Comparison
from stefan_eqx.study.report.results import Results, by_method

Point = tuple[
    float, float, bool, bool
]  # x, y, whether its data were noisy, whether it is unverified
_MARKERS = {False: "o", True: "^"}
_SPARE_COLOURS = (
    "#882255",
    "#332288",
    "#999933",
    "#44aa99",
    "#aa4499",
    "#117733",
)  # of Paul Tol's muted scheme


def method_colours(methods: Iterable[str]) -> dict[str, str]:
    """A built-in method always has its own colour. A user's take those that are free."""
    own, present = dict(zip(METHODS, cycle(COLOURS), strict=False)), in_order(methods)
    taken = {own[method] for method in present if method in own}
    free = cycle(
        [*(colour for colour in reversed(COLOURS[:-1]) if colour not in taken), *_SPARE_COLOURS]
    )
    return own | {method: next(free) for method in present if method not in own}


def against_published(comparisons: Sequence[Comparison], colours: Mapping[str, str]) -> Row:
    """A panel for the noise-free errors and one for the noisy, which lie decades apart."""
    kinds = [noisy for noisy in (False, True) if any(each.errors(noisy) for each in comparisons)]

    def draw(strip: SubFigure) -> None:
        drawn: dict[str, list[Point]] = {}
        for axes, noisy in zip(strip.subplots(1, len(kinds), squeeze=False)[0], kinds, strict=True):
            points = {
                each.optimiser: [
                    (p.theirs.value, p.ours.value, noisy, p.ours.unverified > 0)
                    for p in each.errors(noisy)
                ]
                for each in comparisons
            }
            _scatter(axes, points, colours)
            axes.set_xmargin(0.08)
            logarithmic(axes, "x")
            span = np.array(axes.get_xlim())
            axes.plot(span, span, color="black", linewidth=0.7, zorder=1)
            for factor in (2, 10):
                axes.fill_between(
                    span,
                    span / factor,
                    span * factor,
                    color="black",
                    alpha=0.07,
                    linewidth=0,
                    zorder=0,
                )
            axes.set(
                title="Noisy data" if noisy else "No noise",
                xlabel="published error",
                ylabel="our error",
            )
            axes.set_xlim(*span)
            logarithmic(axes, "y")
            drawn = {name: drawn.get(name, []) + each for name, each in points.items()}
        _key(strip, drawn, colours, with_noise=False)

    return Row(3.1, draw)


def against_time(runs: Sequence[Run], results: Results, colours: Mapping[str, str]) -> Row:
    quantities = [
        name for name in ("error_u", "error_s") if any(name in results.scores(run) for run in runs)
    ]
    seconds = {run.folder: max(results.seconds(run), 1e-3) for run in runs}

    def draw(strip: SubFigure) -> None:
        if not quantities:
            strip.text(
                0.5, 0.5, "No run has an error, since no direct solution was verified.", ha="center"
            )
            return
        drawn = []
        for axes, quantity in zip(
            strip.subplots(1, len(quantities), squeeze=False)[0], quantities, strict=True
        ):
            having = by_method(run for run in runs if quantity in results.scores(run))
            points = {
                method: [
                    (
                        seconds[r.folder],
                        results.scores(r)[quantity],
                        r.noise > 0,
                        results.unverified([r]) > 0,
                    )
                    for r in same
                ]
                for method, same in having.items()
            }
            _scatter(axes, points, colours)
            axes.set(
                xlabel="CPU time of the training (s)",
                ylabel=f"relative L² {words.QUANTITIES[quantity]}",
                xmargin=0.05,
            )
            logarithmic(axes, "xy")
            drawn.append(points)
        _key(strip, drawn[0], colours, with_noise=True)

    return Row(3.0, draw)


def _scatter(axes: Axes, points: dict[str, list[Point]], colours: Mapping[str, str]) -> None:
    for method, own in points.items():
        colour = colours[method]
        for noisy, unverified in sorted({point[2:] for point in own}):
            x, y = np.array([point[:2] for point in own if point[2:] == (noisy, unverified)]).T
            face = "none" if unverified else colour
            y = np.maximum(y, ROUNDING)
            axes.scatter(
                x,
                y,
                14,
                marker=_MARKERS[noisy],
                facecolors=face,
                edgecolors=colour,
                lw=0.7,
                alpha=0.8,
            )


def _key(
    strip: SubFigure, points: dict[str, list[Point]], colours: Mapping[str, str], with_noise: bool
) -> None:
    def entry(label: str, marker: str, colour: str = "#555555", face: str | None = None) -> Line2D:
        return Line2D(
            [],
            [],
            linestyle="none",
            marker=marker,
            markersize=4.5,
            color=colour,
            mfc=face,
            label=label,
        )

    every = [point for own in points.values() for point in own]
    key = [entry(method, "s", colours[method]) for method in points]
    if with_noise and any(point[2] for point in every):
        key += [entry("no noise", _MARKERS[False]), entry("noisy data", _MARKERS[True])]
    if any(point[3] for point in every):
        key.append(entry("unverified", "o", face="none"))
    strip.legend(handles=key, loc="outside lower center", ncols=min(len(key), 6), handletextpad=0.2)
