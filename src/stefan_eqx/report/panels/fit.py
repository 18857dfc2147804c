"""Draw a fit to readings: the readings beside it, its residuals, and its sources of uncertainty."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure

from stefan_eqx.posterior import Z95
from stefan_eqx.problem import Readings
from stefan_eqx.report.panels.subject import LIMITS, Subject
from stefan_eqx.report.style import COLOURS, GREY_BAND, Row, literal


def readings(subject: Subject) -> Row:
    """Return a row with the readings beside the fit, and the residuals.

    The problem must have readings.
    """

    def draw(strip: SubFigure) -> None:
        data, solution = subject.solution.problem.readings, subject.solution
        assert data is not None
        (left, right), label = strip.subplots(1, 2), subject.label
        (_draw_probes if data.probes else _draw_scattered)(strip, left, right, subject, data)
        right.axhline(0, color="black", linewidth=0.6)
        if solution.noise:
            spread = Z95 * solution.noise / np.sqrt(np.median(data.count))
            right.axhspan(-spread, spread, zorder=0, **GREY_BAND)
        shading = " (shaded: 95% of the noise)" if solution.noise else ""
        right.set(title=f"Misfit{shading}", xlabel=label("t"), ylabel=label("u", "reading − fit"))

    return Row(2.4, draw)


def uncertainty(subject: Subject) -> Row:
    """Return a row with each source's share of the variance in the front's band.

    A second panel sets each constant's 95% interval against its prior, if the file states any. The
    verdict's diagnostics must have `band_shares`.
    """
    solution, problem = subject.solution, subject.solution.problem
    shares = solution.verdict.diagnostics["band_shares"]
    shares = {name: share for name, share in shares.items() if share >= LIMITS.least_variance_share}
    priors = {}
    for name, deviation in problem.priors.items():
        found = solution.unknown[name]
        interval = np.array([found.low, found.value, found.high], float)
        priors[name] = (interval - problem.unknown[name]) / deviation

    def draw(strip: SubFigure) -> None:
        left, *others = strip.subplots(1, 1 + bool(priors), squeeze=False)[0]
        names = [textwrap.fill(literal(name, 80), 30) for name in shares]
        left.bar_label(
            left.barh(range(len(names)), list(shares.values()), 0.6), fmt="{:.0%}", padding=2
        )
        left.set_yticks(range(len(names)), names)
        left.set(
            title="Share of the variance in the front's band",
            xlim=(0, 1.12),
            xticks=[],
            ylim=(max(len(names), 1) - 0.5, -0.5),
        )
        for right in others:
            (low, value, high), rows = np.transpose(list(priors.values())), np.arange(len(priors))
            right.axvspan(-Z95, Z95, **GREY_BAND)
            right.errorbar(
                value, rows, xerr=[value - low, high - value], fmt="o", markersize=3, capsize=2
            )
            right.set_yticks(rows, [literal(name, 18) for name in priors])
            right.set(
                title="95% intervals: results, and priors (shaded)",
                xmargin=0.05,
                ylim=(len(rows) - 0.5, -0.5),
                xlabel="standard deviations of the prior, from its mean",
            )

    return Row(0.8 + 0.28 * max(len(shares), len(priors)), draw)


def _draw_probes(
    strip: SubFigure, left: Axes, right: Axes, subject: Subject, data: Readings
) -> None:
    """Draw each probe's readings and fit on the `left`, and its residuals on the `right`.

    Probes are named in a legend while each can have a colour of its own. More are told apart by a
    colour bar of their position.
    """
    named, label = len(data.probes) <= len(COLOURS), subject.label
    fit = _fitted_readings(subject, data)
    positions = ScalarMappable(Normalize(data.x.min(), data.x.max()), colormaps["viridis"])
    for index in np.unique(data.probe):
        own = _thinned(
            np.flatnonzero((data.probe == index) & np.isfinite(fit)),
            LIMITS.most_readings // len(data.probes) + 1,
        )
        colour = COLOURS[index] if named else positions.to_rgba(data.x[own[0]])
        dots: dict[str, Any] = {
            "color": colour,
            "linestyle": "none",
            "marker": ".",
            "markersize": 3,
            "mew": 0,
        }
        left.plot(data.t[own], data.u[own], alpha=0.5, rasterized=True, **dots)
        left.plot(data.t[own], fit[own], color=colour, label=literal(data.probes[index], 18))
        right.plot(data.t[own], data.u[own] - fit[own], rasterized=True, **dots)
    if spikes := subject.solution.verdict.diagnostics.get("spikes", [])[: LIMITS.most_readings]:
        # They are marked on the panel's edge, since a spike's own height would flatten all else.
        left.plot(
            [spike["t"] for spike in spikes],
            np.zeros(len(spikes)),
            "x",
            label="spike",
            transform=left.get_xaxis_transform(),
            clip_on=False,
            color="black",
            markersize=3,
        )
    left.set(title="Readings (dots) and the fit (lines)", xlabel=label("t"), ylabel=label("u"))
    if named:
        strip.legend(*left.get_legend_handles_labels(), loc="outside right center")
    else:
        strip.colorbar(positions, ax=right, label=label("x", "x of the probe"))


def _draw_scattered(
    strip: SubFigure, left: Axes, right: Axes, subject: Subject, data: Readings
) -> None:
    """Draw scattered readings against the fit on the `left`, and residuals on the `right`."""
    shown = _thinned(np.arange(len(data.t)), LIMITS.most_readings)
    fit, label = _fitted_readings(subject, data)[shown], subject.label
    left.scatter(fit, data.u[shown], 8, data.x[shown], linewidths=0, rasterized=True)
    left.axline((data.u[0], data.u[0]), slope=1, color="black", linewidth=0.6, zorder=0)
    left.set(
        title="Readings against the fit",
        xlabel=label("u", "fitted u"),
        ylabel=label("u", "reading"),
        xmargin=0.05,
    )
    dots = right.scatter(
        data.t[shown], data.u[shown] - fit, 8, data.x[shown], linewidths=0, rasterized=True
    )
    right.set_xmargin(0.03)
    strip.colorbar(dots, ax=right, label=label("x"))


def _fitted_readings(subject: Subject, data: Readings) -> np.ndarray:
    """Return what the fit predicts for each reading, or NaN for a spike.

    The prediction includes the probe's offset, position and lag, where the fit has them.
    """
    if (residuals := subject.solution.verdict.diagnostics.get("residuals")) is not None:
        return data.u - np.array(residuals, float)
    return subject.solution.temperature(x=data.x, t=data.t, y=data.y, z=data.z)


def _thinned(indices: np.ndarray, most: int) -> np.ndarray:
    """Return evenly spaced entries of `indices`, at most `most` of them."""
    return indices[:: max(-(-len(indices) // most), 1)]
