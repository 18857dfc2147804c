"""This module finds when a front reaches a wall, and when a phase that has waited starts to grow.

Networks go on smoothly past either event, so it is found in a trained model, which then ends there.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stefan_eqx.physics import Film, Jet, Local, Model, value_at, walls_of
from stefan_eqx.problem import TOLERANCES, front_limits, starts_empty
from stefan_eqx.solvers.networks.natural_gradient.ansatz import Atlas
from stefan_eqx.solvers.networks.natural_gradient.method import TUNING


def wall_arrival(atlas: Atlas, model: Model) -> tuple[float | None, float | None]:
    """Return the first wall that the front passes and the time, or None twice if there is none.

    The time is the start if the front was never clear of both walls. Only one dimension is looked
    at.
    """
    if "y" in atlas.problem.domain:
        return None, None
    low, high = front_limits(atlas.problem)

    def beyond(t: np.ndarray) -> np.ndarray:
        positions = model.front({"t": t}).value
        return np.maximum(low - positions, positions - high)

    time = _crossing(beyond, atlas.problem.domain["t"], TUNING.overshoot * atlas.scales.travel)
    if time is None:
        return None, None
    position = model.front({"t": np.array([time])}).value[0]
    return low if position - low < high - position else high, time


def without_first_wall(whole: Atlas, atlas: Atlas, farthest: float) -> Atlas:
    """Return a window's atlas with that wall open which a front has started on and not yet left.

    Such a front wavers about the wall by its own error, which is no arrival. That does not hold
    for the wall of an empty phase. `farthest` is how far the front has been from its start so far.
    """
    sides = [side for side in (0, 1) if starts_empty(whole.problem, side)]
    if not sides or whole.empty_side is not None or farthest > TUNING.left * whole.scales.travel:
        return atlas
    open_ends = (*atlas.problem.open_ends, walls_of(atlas.problem, sides[0])[0])
    return replace(atlas, problem=replace(atlas.problem, open_ends=open_ends))


def closing_in(atlas: Atlas, model: Model) -> tuple[float, float, float]:
    """Return the wall ahead of the front at the end, the time left, and the longest next window.

    The gap is taken to close as a power p of the time left, so that gap over speed falls at the
    rate 1 / p. A steady front has p = 1, and the next window may follow it through the wall. At the
    centre of a sphere p is about 1/2, and windows must stop short. No p is taken as below 1/3.
    """
    start, end = atlas.problem.domain["t"]
    t = np.array([start, end - (end - start) / 8, end])
    s = model.front({"t": t})
    wall = front_limits(atlas.problem)[int(s.t[-1] > 0)]
    is_there = np.abs(wall - s.value) < TUNING.overshoot * atlas.scales.travel
    _, earlier, latest = (wall - s.value) / s.t
    if is_there[-1] and not is_there[0]:
        return wall, 0.0, 0.0
    # A front that rests on a wall wavers about it by its own error.
    if is_there[-1] or not 0 < latest < np.inf:
        return wall, np.inf, np.inf
    power = 1 / np.clip((earlier - latest) / (t[2] - t[1]), 1, 3)
    left = float(power * latest)
    return wall, left, left * (TUNING.approach if power < TUNING.approach else 1 / TUNING.approach)


def first_excess(atlas: Atlas) -> float:
    """Return how far a new phase's wall starts past the front's temperature, relative to the scale.

    The phase must wait if that is negative, and may if it is 0. It is infinite if none can wait.
    """
    problem, film = atlas.problem, Film.of(atlas.problem)
    if film is None or not film.conducts:
        return np.inf
    at = {"x": atlas.start, "t": problem.domain["t"][0]}
    wall = problem.boundaries[walls_of(problem, film.side)[0]]
    stated = wall.value if wall.kind == "temperature" else problem.phases[1 - film.side].initial
    u = dict.fromkeys(problem.phases, Jet(value_at(problem, stated, at)))
    return float(film.excess(Local(at, u, Jet(atlas.start))).max() / atlas.scales.temperature)


def release(film: Film, atlas: Atlas, model: Model) -> float | None:
    """Return when the film passes the front's temperature, or None if it goes on waiting."""

    def excess(t: np.ndarray) -> np.ndarray:
        at = {"x": np.full_like(t, atlas.start), "t": t}
        u = {side: model.temperature(side, at, frozenset()) for side in film.problem.phases}
        return film.excess(Local(at, u, Jet(at["x"]))).min(axis=0)

    return _crossing(excess, atlas.problem.domain["t"], TUNING.overshoot * atlas.scales.temperature)


def _crossing(
    function: Callable[[np.ndarray], np.ndarray], span: tuple[float, float], margin: float
) -> float | None:
    """Return when the function first rises through 0 to beyond the `margin`, or None if never.

    If it was not as far below 0 before, that is the start of the `span`.
    """
    times = np.linspace(*span, TOLERANCES.line_intervals + 1)
    values = function(times)
    if not len(past := np.flatnonzero(values[1:] > margin) + 1):
        return None
    if not len(clear := np.flatnonzero(values[: past[0]] < -margin)):
        return span[0]
    from scipy.optimize import brentq  # Slow to import, and most problems have no event.

    return brentq(
        lambda t: function(np.array([t]))[0],
        times[clear[-1]],
        times[past[0]],
        xtol=TOLERANCES.rounding * np.ptp(times),
    )
