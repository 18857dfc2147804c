"""This module reads the time series of a quantity off a solution."""

from typing import Any

import numpy as np

from stefan_eqx.physics import WholeBody
from stefan_eqx.problem import TOLERANCES, QuantityOfInterest
from stefan_eqx.solution.solution import Solution

BISECTIONS = 36
"""These halvings place an isotherm within its interval, as closely as the ensemble's steps need."""
LARGEST_BATCH = 2**20
"""No more temperatures than this are evaluated at once."""


def series_of(
    solution: Solution, quantity: QuantityOfInterest, t: np.ndarray, error: float = 0.0
) -> np.ndarray:
    """Return the series at these times, and NaN where it has no value.

    The `error` is added to it, or to the temperatures from which an isotherm is found.
    """
    at: dict[str, Any] = {"t": t, **quantity.place}
    if quantity.series == "isotherm":
        assert quantity.level is not None
        return _isotherm(solution, quantity.level - error, t, dict(quantity.place))
    if quantity.series == "last_front" and solution.fronts(**at).shape[-1] > 1:
        return np.fmax.reduce(solution.fronts(**at), axis=-1) + error
    return getattr(solution, quantity.series.removeprefix("last_"))(**at) + error


def sample_times(solution: Solution, start: float, end: float) -> np.ndarray:
    """Return rising times from `start` to `end`, between which a solution is nearly straight."""
    model, origin = solution._model, solution.problem.domain["t"][0]
    if isinstance(model, WholeBody):
        times = model.times
    else:
        parts, shares = 8, np.linspace(0, 1, 25 if "y" in solution.problem.domain else 500)
        places = np.arange(parts * (len(model.breaks) - 1) + 1) / parts
        times = np.concatenate(
            [
                np.interp(places, np.arange(len(model.breaks)), model.breaks),
                start + shares * (end - start),
                # After a sudden start, all goes by the root of the time.
                origin + shares**2 * (end - origin),
            ]
        )
    return np.unique(np.concatenate([[start, end], times[(times > start) & (times < end)]]))


def _isotherm(
    solution: Solution, level: float, t: np.ndarray, across: dict[str, Any]
) -> np.ndarray:
    """Return the last x at which the temperature leaves or crosses the level, or else NaN."""
    low, high = solution.problem.domain["x"]
    x = np.linspace(low, high, TOLERANCES.line_intervals + 1)
    if isinstance(model := solution._model, WholeBody):
        x = np.unique(np.clip(model.nodes, low, high))
    found = []
    for times in np.array_split(t, len(t) * len(x) // LARGEST_BATCH + 1):
        places = np.tile(x, (len(times), 1))
        fronts = np.nan_to_num(solution.fronts(t=times, **across), nan=-np.inf)
        if not isinstance(model, WholeBody):
            # A thin phase would fall between even places, but lies between its wall and a front.
            places = np.sort(np.hstack([places, np.clip(fronts, low, high)]))
        excess = solution.temperature(x=places, t=times[:, None], **across) - level
        slack = TOLERANCES.rounding * np.nan_to_num(np.abs(excess)).max(initial=0)
        sides = np.nan_to_num(_side(excess, slack))
        changes = np.diff(sides) != 0
        rows, last = np.arange(len(times)), changes.shape[1] - 1 - changes[:, ::-1].argmax(axis=1)
        before, after = places[rows, last], places[rows, last + 1]
        # Beside a phase that rests at this level, the edge is a front, which lies between nodes.
        front = fronts[rows, np.abs(fronts - before[:, None]).argmin(axis=1)]
        is_edge = sides[rows, last] * sides[rows, last + 1] == 0
        is_edge &= np.abs(front - before) <= 2 * (after - before)
        before, after = np.where(is_edge, front, [before, after])
        for _ in range(BISECTIONS):
            middle = (before + after) / 2
            excess = solution.temperature(x=middle, t=times, **across) - level
            is_after = _side(excess, slack) == sides[:, -1]
            before, after = np.where(is_after, before, middle), np.where(is_after, middle, after)
        found.append(np.where(changes.any(axis=1), (before + after) / 2, np.nan))
    return np.concatenate(found)


def _side(excess: np.ndarray, slack: float) -> np.ndarray:
    """Return the sign of a temperature's excess over a level, which is 0 within rounding."""
    return np.sign(excess) * (np.abs(excess) > slack)
