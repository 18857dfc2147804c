"""This module locates the events at which a window of time must end.

Beside the breakpoints of the forcing, they are the start of a front that had to wait, and the
front's arrival at a wall, which ends the solution.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.physics import Film, Jet, Local
from stefan_eqx.problem import Problem
from stefan_eqx.solvers.spectral.collocation import Collocation, nodes
from stefan_eqx.solvers.spectral.window import FRONT, Window, front_jet


@dataclass(frozen=True)
class WindowEventThresholds:
    """These tuning numbers say when an event has happened, and how it is looked for."""

    samples: int = 33
    """The front is sampled at this many times of a window, and as many values of y."""
    arrived: float = 1e-5
    """The front is at a barrier when it would get there within this share of the time so far."""
    overshoot: float = 1e-4
    """The front has crossed a wall once it is this share of its travel beyond. One that rests on a
    wall wavers about it by its own error."""
    at_once: float = 1e-6
    """An arrival within this share of the duration suggests a mistake in the problem."""
    still: float = 1e-3
    """A film is at rest while its thickness varies by less than this share."""


EVENTS = WindowEventThresholds()


def front_grid(window: Window) -> dict[str, np.ndarray]:
    """Return an even grid of y and t over the window's front, with time running fastest."""
    along = np.linspace(-1, 1, EVENTS.samples if "y" in window.domain else 1)
    return window.points(FRONT, np.zeros(1), along, np.linspace(-1, 1, EVENTS.samples))


def is_resting(film: Film | None, window: Window) -> bool:
    """Return whether there is a film, and the front rests at its position throughout `window`."""
    if film is None:
        return False
    front = window.value(FRONT, front_grid(window))
    thickness = np.abs(front - window.domain["x"][film.side])
    return bool(film.is_at(front).all() and np.ptp(thickness) < EVENTS.still * thickness.max())


@dataclass(frozen=True, eq=False)
class FilmRelease:
    """This is the event at which a phase that has waited as a `film` starts to grow.

    It comes when the phases are `margin` past the front's temperature, so that no error can send
    the front back. `constants` holds the values of the unknown constants.
    """

    film: Film
    constants: Mapping[str, float]
    margin: float

    def is_reached(self, window: Window) -> bool:
        """Return whether both phases are at least half the margin past at the window's end."""
        return bool(self._excess(window, np.array([window.end])).min() > self.margin / 2)

    def overrun(self, window: Window) -> float | None:
        """Return the time at which `window` should have ended, if it went well past the release.

        Both phases must be past, since a series overshoots where its initial value disagrees with
        the wall.
        """
        times = front_grid(window)["t"]
        excess = self._excess(window, times)
        if excess[1 - self.film.side, 0] > 2 * self.margin:
            return window.start
        if excess.min(axis=0).max() < 2 * self.margin:
            return None
        # Each pass samples anew the one interval in which the margin is first passed.
        for _ in range(8):
            is_past = self._excess(window, times[1:-1]).min(axis=0) > self.margin
            first = np.append(is_past, True).argmax()
            times = front_grid(replace(window, start=times[first], end=times[first + 1]))["t"]
        return float(times[-1])

    def _excess(self, window: Window, t: np.ndarray) -> np.ndarray:
        """Return how far each phase is past the front's temperature, by side and time."""
        at_front = {"xi": np.ones_like(t), "t": t}
        u = {side: Jet(window.value(side, at_front)) for side in self.film.problem.phases}
        at = {"x": self.film.position, "t": t, **self.constants}
        return self.film.excess(Local(at, u, Jet(self.film.position)))


@dataclass(frozen=True)
class Ending:
    """A solution ends at `time`: as planned, at the x of a `wall`, or because it got `stuck`.

    `limit` names the limit on the run's effort that it was stuck at, if any.
    """

    time: float
    wall: float | None = None
    stuck: bool = False
    limit: str | None = None

    def failures(self, problem: Problem) -> Iterator[Check]:
        """Yield a failed check if the solution got stuck, or ended as soon as it began."""
        start, end = problem.domain["t"]
        if self.stuck:
            spent = f", within the limit {self.limit}" if self.limit else ""
            quick = "the forcing change too often, " if self.limit else ""
            yield Check.failure(
                Code.COMPLETION,
                "The solution could not be continued beyond "
                f"t = {problem.units.amount('t', self.time)}{spent}. The front may run away there, "
                f"{quick}a corner be too sharp to resolve, a property approach 0, or a formula or "
                "its derivative not be finite.",
            )
        if self.wall is not None and self.time - start < EVENTS.at_once * (end - start):
            yield Check.failure(
                Code.COMPLETION,
                "The front runs into a wall at once. Check the phases' order and states, and the "
                "signs at the walls.",
            )


def closing_rates(collocation: Collocation, window: Window) -> dict[int, float]:
    """Return the front's speed towards each barrier over its gap to it, at the window's end.

    The reciprocal is the time in which the front would get there. A receding front's is negative.
    """
    s = front_jet(window.evaluate(FRONT, nodes(window, "end", FRONT)))
    return {
        side: float(np.max(-s.t / (s.value - window.domain["x"][side])))
        for side in collocation.barriers
    }


def arrival(collocation: Collocation, window: Window) -> Ending | None:
    """Return when and where the front reaches a wall, or None if it does not in this window."""

    def least_gaps(side: int, span: Window) -> tuple[np.ndarray, np.ndarray]:
        """Return even times over `span`, and the front's least gap to the wall at each."""
        points = front_grid(span)
        gaps = collocation.gap(side, window.value(FRONT, points))
        return points["t"][: EVENTS.samples], gaps.reshape(-1, EVENTS.samples).min(axis=0)

    for side in collocation.ends:
        times, least = least_gaps(side, window)
        beyond = np.flatnonzero(least < -EVENTS.overshoot * collocation.scales.travel)
        if len(beyond):
            # Each pass samples anew the one interval in which the front crosses the wall.
            for _ in range(6):
                last = np.flatnonzero(least[: beyond[0] if len(beyond) else -1] > 0).max(initial=0)
                crossing = replace(window, start=times[last], end=times[last + 1])
                times, least = least_gaps(side, crossing)
                beyond = np.flatnonzero(least <= 0)
            return Ending(float(times[-1]), window.domain["x"][side])
    rates, (origin, finish) = closing_rates(collocation, window), window.domain["t"]
    side = max(rates, key=rates.__getitem__)
    has_arrived = rates[side] * EVENTS.arrived * (window.end - origin) > 1 and window.end < finish
    return Ending(window.end, window.domain["x"][side]) if has_arrived else None
