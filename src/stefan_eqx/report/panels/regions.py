"""Draw what is frozen and what is thawed, in a body with layers or with several fronts."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import SubFigure

from stefan_eqx.problem.layers import borders
from stefan_eqx.report.panels.subject import BAND, LIMITS, POINTS, TIMES, Subject
from stefan_eqx.report.style import COLOURS, Row, literal

PHASE_COLOURS = LinearSegmentedColormap.from_list("phases", ["#cfe6f5", "#f0a860"]).with_extremes(
    bad="#e2e2e2"
)


def regions(subject: Subject) -> Row:
    """Return a row with the liquid fraction and the fronts, above the melted thickness."""

    def draw(strip: SubFigure) -> None:
        solution, t = subject.solution, subject.points("t", TIMES)
        above, below = strip.subplots(2, 1, sharex=True, height_ratios=(2.2, 1))
        low, high = _active_range(subject)
        x = low + (np.arange(POINTS) + 0.5) / POINTS * (high - low)
        fraction = fraction_map(subject, x, t)
        image = above.imshow(
            fraction,
            PHASE_COLOURS,
            Normalize(0, 1),
            aspect="auto",
            interpolation="none",
            origin="lower",
            extent=(t[0], t[-1], low, high),
        )
        draw_fronts(above, x, t, fraction, "black")
        draw_layers(above, subject, "#444444")
        if (band := solution.front_band(t=t)) is not None:
            above.fill_between(
                t, *band, color="black", alpha=0.25, linewidth=0, label=f"{BAND} of the first front"
            )
            above.legend(loc="upper right")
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


def fraction_map(subject: Subject, x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return the liquid fraction with a row for each x, and NaN in layers that never melt."""
    fraction = subject.solution.liquid_fraction(x=x[:, None], t=t)
    for layer, (start, end) in zip(
        subject.solution.problem.layers, pairwise(_borders(subject)), strict=False
    ):
        fraction[(x >= start) & (x <= end) & (layer.liquid is None)] = np.nan
    return fraction


def draw_fronts(
    axes: Axes, x: np.ndarray, t: np.ndarray, fraction: np.ndarray, colour: str
) -> None:
    """Draw the fronts as the contour of liquid fraction 1/2, which joins two that meet."""
    if (fraction < 0.5).any() and (fraction > 0.5).any():
        axes.contour(t, x, fraction, levels=[0.5], colors=colour, linewidths=0.7)


def draw_layers(axes: Axes, subject: Subject, colour: str) -> None:
    """Draw the borders between layers, and name the layers that have room for it."""
    layers, edges, (low, high) = subject.solution.problem.layers, _borders(subject), axes.get_ylim()
    for border in edges[1:-1]:
        if low < border < high:
            axes.axhline(border, color=colour, linewidth=0.5, linestyle="--")
    named = layers if 1 < len(layers) <= LIMITS.most_named_layers else ()
    for layer, span in zip(named, pairwise(edges), strict=False):
        start, end = np.clip(span, low, high)
        if end - start > 0.05 * (high - low):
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
