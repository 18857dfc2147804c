"""Draw the figure that an item of the catalogue names, and write its two files.

A figure of solutions is made of `report.panels`. Those that set methods against each other are in
`rival_figures`. Two are drawn here: our errors against the published ones, and against their time.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from stefan_eqx.checks import Verdict
from stefan_eqx.report import panels, words
from stefan_eqx.report.style import COLOURS, Row, compose, logarithmic, save
from stefan_eqx.study.manifest import Run, grouped
from stefan_eqx.study.report import rival_figures
from stefan_eqx.study.report.catalogue import Item
from stefan_eqx.study.report.convergence import is_scored
from stefan_eqx.study.report.paper import ALIKE, FAR, ROUNDING, PaperComparison, compare
from stefan_eqx.study.report.results import Results, by_method

_OF_ONE_RUN = {
    "temperature": panels.temperature,
    "front": panels.front,
    "recovered_wall": panels.recovered_wall,
    "walls": panels.walls,
    "quantities": panels.quantities,
    "readings": panels.readings,
    "loss": panels.loss,
}
_NOISE_MARKERS = {False: "o", True: "^"}
# After our usual colours come those of Paul Tol's muted scheme, and then Matplotlib's own.
_PALETTE = (
    *COLOURS[:-1],
    *("#882255", "#999933", "#332288", "#44aa99", "#aa4499", "#117733", "#cc6677"),
    *map(to_hex, colormaps["tab20b"](range(20))),
)
_UNCHECKED_FACE = "#d0d0d0"


class ErrorPoint(NamedTuple):
    """This is one error in a figure of the whole study, at a published error or a time `x`."""

    x: float
    error: float
    noisy: bool
    unverified: bool
    unchecked: bool


def write_figure(item: Item, results: Results, out: Path) -> None:
    """Draw an item's figure, and write it as PNG and PDF under `out`."""
    png, pdf = (out / path for path in item.paths)
    save(draw_figure(item, results), png, pdf)


def draw_figure(item: Item, results: Results) -> Figure:
    """Return an item's figure, with a warning above it if a run failed or is unverified."""
    colours = {method: _PALETTE[place % len(_PALETTE)] for method, place in item.colours.items()}
    if item.views[0] in ("convergence", "profile", "sweep"):
        return _rivals(item, results, colours)
    runs, failed = results.finished(item.runs), results.failed(item.runs)
    if not runs:
        remarks = ["There is nothing to draw.", *results.failure_remarks(failed)]
        return compose([Row(0.3, lambda _: None)], " ".join(remarks))
    left_out = (
        f"Left out: {words.counted(len(failed), 'run')} whose training failed." if failed else ""
    )
    if item.views == ("against_published",):
        return compose([_against_published(compare(results), colours)], left_out)
    if item.views == ("against_time",):
        return compose([_against_time(runs, results, colours)], left_out)
    problem = results.manifest.experiments[runs[0].experiment].problem
    truth = results.truth(runs[0])
    subjects = [panels.Subject(results.solution(run), truth, results.scores(run)) for run in runs]

    def row(view: str) -> Row:
        """Return the row of panels that `view` names."""
        if view == "fronts_by_noise":
            return panels.fronts_by_noise(
                {(r.measurements, r.noise): s for r, s in zip(runs, subjects, strict=True)}
            )
        if view == "constants":
            stated = subjects[0].solution.unknown.keys() & problem.constants.keys()
            true_values = {name: problem.evaluate(problem.constants[name], {}) for name in stated}
            return panels.constants(subjects, true_values, colours)
        return _OF_ONE_RUN[view](subjects[0])

    warning = _unverified_warning([each.solution.verdict for each in subjects])
    return compose([row(view) for view in item.views], f"{left_out} {warning}".strip())


def _rivals(item: Item, results: Results, colours: Mapping[str, str]) -> Figure:
    """Return a figure that sets runs against each other, in which a failed one has its place."""
    if not (runs := [run for run in item.runs if is_scored(results, run)]):
        return compose([Row(0.3, lambda _: None)], "There is nothing to draw: no run has an error.")
    if item.views == ("sweep",):
        options = dict.fromkeys(name for run in runs for name in run.swept)
        return compose([rival_figures.sweep(option, runs, results) for option in options])
    row = rival_figures.profile if item.views == ("profile",) else rival_figures.convergence
    return compose([row(runs, results, colours)])


def _unverified_warning(verdicts: Sequence[Verdict]) -> str:
    """Count the unverified among several runs, or give a single run's first reason."""
    unverified = [verdict for verdict in verdicts if verdict.is_checked and not verdict.verified]
    if unverified and len(verdicts) > 1:
        return f"Unverified: {words.out_of(len(unverified), len(verdicts), 'run')}"
    return " ".join(["Unverified.", *unverified[0].reasons[:1]]) if unverified else ""


def _against_published(comparisons: Sequence[PaperComparison], colours: Mapping[str, str]) -> Row:
    """Return a row that plots our errors against the published ones.

    Errors with and without noise lie decades apart, so each kind has its own panel.
    """
    kinds = [noisy for noisy in (False, True) if any(each.errors(noisy) for each in comparisons)]

    points = {
        each.optimiser: [
            ErrorPoint(
                p.theirs.value,
                p.ours.value,
                p.theirs.noise > 0,
                p.ours.unverified > 0,
                p.ours.unchecked > 0,
            )
            for p in each.errors()
            if not p.ours.is_missing
        ]
        for each in comparisons
    }

    def draw(strip: SubFigure) -> None:
        for axes, noisy in zip(strip.subplots(1, len(kinds), squeeze=False)[0], kinds, strict=True):
            shown = {name: [p for p in own if p.noisy == noisy] for name, own in points.items()}
            _scatter(axes, shown, colours)
            axes.set_xmargin(0.08)
            logarithmic(axes, "x")
            span = np.array(axes.get_xlim())
            axes.plot(span, span, color="black", linewidth=0.7, zorder=1)
            for factor in (ALIKE, FAR):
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
                xlim=span,
            )
            logarithmic(axes, "y")
        _add_legend(strip, points, colours, with_noise=False)

    return Row(3.1, draw)


def _against_time(runs: Sequence[Run], results: Results, colours: Mapping[str, str]) -> Row:
    """Return a row that plots each run's errors of u and s against its CPU time."""
    quantities = [
        name for name in ("error_u", "error_s") if any(name in results.scores(run) for run in runs)
    ]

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
                    ErrorPoint(
                        results.seconds(r),
                        results.scores(r)[quantity],
                        r.noise > 0,
                        results.unverified([r]) > 0,
                        results.unchecked([r]) > 0,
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
        _add_legend(strip, drawn[0], colours, with_noise=True)

    return Row(3.0, draw)


def _scatter(axes: Axes, points: dict[str, list[ErrorPoint]], colours: Mapping[str, str]) -> None:
    """Draw each method's points in its colour: triangles if noisy, and hollow if unverified."""
    for method, own in points.items():
        kinds = grouped(own, lambda point: (point.noisy, point.unverified, point.unchecked))
        for (noisy, unverified, unchecked), same in sorted(kinds.items()):
            face = _UNCHECKED_FACE if unchecked else colours[method]
            axes.scatter(
                [point.x for point in same],
                [max(point.error, ROUNDING) for point in same],
                14,
                marker=_NOISE_MARKERS[noisy],
                facecolors="none" if unverified else face,
                edgecolors=colours[method],
                lw=0.7,
                alpha=0.8,
            )


def _add_legend(
    strip: SubFigure,
    points: dict[str, list[ErrorPoint]],
    colours: Mapping[str, str],
    with_noise: bool,
) -> None:
    """Add a legend of the methods, and of the kinds of marker that occur among `points`."""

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
    if with_noise and any(point.noisy for point in every):
        key += [entry("no noise", _NOISE_MARKERS[False]), entry("noisy data", _NOISE_MARKERS[True])]
    if any(point.unverified for point in every):
        key.append(entry("unverified", "o", face="none"))
    if any(point.unchecked for point in every):
        key.append(entry("not checked", "o", face=_UNCHECKED_FACE))
    strip.legend(handles=key, loc="outside lower center", ncols=min(len(key), 6), handletextpad=0.2)
