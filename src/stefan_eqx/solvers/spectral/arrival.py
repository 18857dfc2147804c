"""Where and when the front reaches a wall."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.problem.definition import Problem
from stefan_eqx.solvers.spectral.collocation import Collocation, nodes
from stefan_eqx.solvers.spectral.window import FRONT, Window, front_jet

ARRIVED = 1e-5  # The front counts as at a barrier when it would get there within this share of the time so far.
OVERSHOOT = 1e-4  # of its travel: a front that rests on a wall wavers about it by its own error.
AT_ONCE = 1e-6  # of the duration
LOOKS = 33


@dataclass(frozen=True)
class Ending:
    """When a solution ends; at which wall, if the front reached one; and whether it got stuck instead."""

    time: float
    wall: float | None = None
    stuck: bool = False


def ending_failures(problem: Problem, ending: Ending) -> Iterator[Check]:
    """Yield a failed check if the solution got stuck, or ended as soon as it began."""
    start, end = problem.domain["t"]
    if ending.stuck:
        yield Check.failure(
            Code.COMPLETION,
            "The solution could not be continued beyond "
            f"t = {problem.units.amount('t', ending.time)}. The front may run away there, a corner "
            "be too sharp to resolve, or a formula or its derivative not be finite.",
        )
    if ending.wall is not None and ending.time - start < AT_ONCE * (end - start):
        yield Check.failure(
            Code.COMPLETION,
            "The front runs into a wall at once. Check the phases' order and states, and the signs "
            "at the walls.",
        )


def gap(collocation: Collocation, side: int, front: np.ndarray) -> np.ndarray:
    """How far the front is from the wall on `side`: negative beyond it."""
    return (1 - 2 * side) * (front - collocation.problem.domain["x"][side])


def front_grid(window: Window) -> dict[str, np.ndarray]:
    """An even grid over the front, with time running fastest."""
    along = np.linspace(-1, 1, LOOKS if "y" in window.domain else 1)
    return window.points(FRONT, np.zeros(1), along, np.linspace(-1, 1, LOOKS))


def time_to_barrier(collocation: Collocation, window: Window) -> tuple[float, int]:
    """How long the front would take to the first barrier at the speed with which it ends `window`, and to which."""
    s = front_jet(window.evaluate(FRONT, nodes(window, "end", FRONT)))
    rates = {
        side: float(np.max(-s.t / (s.value - window.domain["x"][side])))
        for side in collocation.barriers
    }
    side = max(rates, key=rates.__getitem__)
    return 1 / max(rates[side], 1e-300), side


def arrival(collocation: Collocation, window: Window) -> Ending | None:
    """The moment at which the front reaches a wall, if it does in this window."""

    def gaps(side: int, span: Window) -> tuple[np.ndarray, np.ndarray]:
        points = front_grid(span)
        return points["t"][:LOOKS], gap(collocation, side, window.value(FRONT, points)).reshape(
            -1, LOOKS
        ).min(axis=0)

    for side in collocation.ends:
        times, least = gaps(side, window)
        beyond = np.flatnonzero(least < -OVERSHOOT * collocation.scales.travel)
        if len(beyond):
            for _ in range(6):
                last = np.flatnonzero(least[: beyond[0] if len(beyond) else -1] > 0).max(initial=0)
                times, least = gaps(side, replace(window, start=times[last], end=times[last + 1]))
                beyond = np.flatnonzero(least <= 0)
            return Ending(float(times[-1]), window.domain["x"][side])
    (time, side), (origin, finish) = time_to_barrier(collocation, window), window.domain["t"]
    has_arrived = time < ARRIVED * (window.end - origin) and window.end < finish
    return Ending(window.end, window.domain["x"][side]) if has_arrived else None
