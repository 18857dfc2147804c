"""A direct problem solved window after window, each as long and as fine as the tolerance asks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stefan_eqx.inference.unknowns.functions import front_guess
from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.problem.unstated import initial_front
from stefan_eqx.solvers.spectral.arrival import Ending, arrival, gap, time_to_barrier
from stefan_eqx.solvers.spectral.breakpoints import breakpoints
from stefan_eqx.solvers.spectral.chebyshev import lobatto, polynomials
from stefan_eqx.solvers.spectral.collocation import Collocation, nodes
from stefan_eqx.solvers.spectral.journal import Journal
from stefan_eqx.solvers.spectral.newton import Solved, System
from stefan_eqx.solvers.spectral.onset import Onset, rests
from stefan_eqx.solvers.spectral.resolution import (
    Terms,
    space_error,
    space_needed,
    stretches,
    time_error,
)
from stefan_eqx.solvers.spectral.window import FRONT, Window, front_jet

SHORTEST = 1e-13  # of the duration
CLOCK_TICKS = (
    2000  # The nodes of a shorter window would run together, where time counts from long ago.
)
AT_ONCE = 1e-8  # of the duration: a phase that would wait for less than this starts from nothing
# The usual control of step size (Hairer, Nørsett and Wanner 1993, section II.4), in the root of time.
SAFETY, SHRINK, GROW, AFTER_REJECTION = 0.85, 0.25, 3.0, 0.7
APPROACH = 0.8  # of the time in which the front would reach a barrier, which no window may span
MOST_WINDOWS = 5000
MOST_WORK = 1.2e12  # for all marches of a run together: about a minute


@dataclass(frozen=True)
class Accuracy:
    """`longest` is a share of the duration: forcing that falls between the nodes of a long window goes unseen."""

    tolerance: float
    longest: float


class TimeStepping:
    """Iterate for the windows; `ending` is known afterwards. The windows of `guide` serve as first guesses."""

    def __init__(
        self,
        collocation: Collocation,
        parameters: Parameters,
        accuracy: Accuracy,
        journal: Journal,
        guide: Sequence[Window] = (),
    ) -> None:
        self.collocation, self.parameters, self.accuracy = collocation, parameters, accuracy
        self.domain = self.collocation.problem.domain
        self.origin, self.finish = self.domain["t"]
        # Two dimensions cannot afford the layers that shorter windows would resolve.
        share = accuracy.tolerance / 10 if "y" in self.domain else SHORTEST
        self.shortest = max(
            share * (self.finish - self.origin), CLOCK_TICKS * np.spacing(abs(self.origin))
        )
        film, scale = self.collocation.film, self.collocation.scales.temperature
        self.onset = film and Onset(film, parameters.values, 3 * accuracy.tolerance * scale)
        """What the march is waiting for, if anything."""
        guide = (
            () if guide and rests(film, guide[0]) else guide
        )  # Its short windows suit its own onset alone.
        self.guide = {window.start: window for window in guide}
        self.stops = np.unique(
            [*breakpoints(self.collocation.problem), *(w.end for w in guide[:-1]), self.finish]
        )
        self.journal = journal
        self.ending = Ending(self.origin, stuck=True)

    def __iter__(self) -> Iterator[Solved]:
        planar = "y" in self.domain
        sizes = Terms(
            dict.fromkeys(self.collocation.sides, 10), 5 if planar else 1, 7 if planar else 9
        )
        before, start, stride = None, self.origin, np.sqrt(self.finish - self.origin) / 4
        for _ in range(MOST_WINDOWS):
            found = self._window(before, start, stride, sizes)
            if found is None and before is None and self.onset:
                self.onset = None
                continue
            if found is None:
                return
            before, stride, sizes = found
            if self.onset and self.onset.is_reached(before.window):
                self.onset = None
            start, ending = before.window.end, arrival(self.collocation, before.window)
            self.ending = ending or Ending(start, stuck=start < self.finish)
            yield before
            if ending or start == self.finish:
                return

    def _window(
        self, before: Solved | None, start: float, stride: float, sizes: Terms
    ) -> tuple[Solved, float, Terms] | None:
        """The next window, and the stride (in the root of time) and the sizes to try after it."""
        root, rejections = np.sqrt(start - self.origin), 0
        guess = None if self.onset else self._guided(start, before)
        while True:
            window = guess or self._first_guess(
                before, start, self._end(before, start, stride), sizes
            )
            taken, is_shortest = (
                np.sqrt(window.end - self.origin) - root,
                window.end - start < 2 * self.shortest,
            )
            now = Terms.of(window)
            tolerance = self.accuracy.tolerance * now.easing
            system = System(
                self.collocation,
                self.parameters,
                window,
                before,
                self.onset.film if self.onset else None,
            )
            settle = not (guess or before or self.onset)
            self.journal.work += window.size**3
            found = self.journal.recall(partial(system.solve, window, tolerance / 30, settle))
            if self.journal.work > MOST_WORK:
                return None
            if not len(found):
                if is_shortest:
                    return None
                stride, guess, rejections = taken * SHRINK, None, rejections + 1
                continue
            window = window.with_vector(found[:-1])
            end = self.onset.overrun(window) if self.onset else None
            if end is not None and end - self.origin < max(
                AT_ONCE * (self.finish - self.origin), 2 * self.shortest
            ):
                return None
            if end is not None and not is_shortest:
                guess = self._first_guess(before, start, max(end, start + self.shortest), sizes)
                continue
            # No axis gains from being far finer than the worst, which a singular corner may hold back for good.
            tolerance = max(tolerance, space_error(self.collocation, window) / 10)
            error = time_error(self.collocation, window) / tolerance
            factor = float(
                np.clip(SAFETY * max(error, 1e-30) ** (-1 / (now.in_t - 1)), SHRINK, GROW)
            )
            if error > 1 and not is_shortest:
                # A second rejection means a singularity, which yields to a shorter window only slowly.
                stride, guess, rejections = (
                    taken * (SHRINK if rejections else min(factor, AFTER_REJECTION)),
                    None,
                    rejections + 1,
                )
                continue
            wanted = space_needed(self.collocation, window, tolerance)
            if wanted.combined(now, max) == now:
                was_cut_short = not rejections and factor > 1 and window.end in self.stops
                return (
                    system.solved(window, found[-1]),
                    max(taken * factor, stride if was_cut_short else 0),
                    wanted,
                )
            sizes = wanted.combined(now, max)
            guess = sizes.fit(window)

    def _guided(self, start: float, before: Solved | None) -> Window | None:
        """The guide's window from `start`, shifted to where the front now is, unless that is too long or too far."""
        window = self.guide.get(start)
        if window is None or window.end - start > 1.3 * self.accuracy.longest * (
            self.finish - self.origin
        ):
            return None
        if before is not None:
            front, points = window.series[FRONT].copy(), nodes(window, "start", FRONT)
            front[0, 0, 0] += np.mean(
                before.window.value(FRONT, points) - window.value(FRONT, points)
            )
            window = replace(window, series={**window.series, FRONT: front})
        s = window.value(FRONT, nodes(window, "front", FRONT))
        return (
            window
            if all(np.all(gap(self.collocation, side, s) > 0) for side in self.collocation.barriers)
            else None
        )

    def _end(self, before: Solved | None, start: float, stride: float) -> float:
        length = (np.sqrt(start - self.origin) + stride) ** 2 - (start - self.origin)
        length = np.clip(length, self.shortest, self.accuracy.longest * (self.finish - self.origin))
        if before is not None:
            length = min(length, APPROACH * time_to_barrier(self.collocation, before.window)[0])
        stop = self.stops[np.searchsorted(self.stops, start, side="right")]
        pieces = np.ceil((stop - start) / length - 0.1)
        return float(stop if pieces <= 1 else start + (stop - start) / pieces)

    def _first_guess(self, before: Solved | None, start: float, end: float, sizes: Terms) -> Window:
        """Temperatures that stay as they are, and a front that keeps its speed or leaves its wall."""
        collocation = self.collocation
        window = Window(
            self.domain,
            start,
            end,
            0.5,
            {},
            {key: np.zeros(shape) for key, shape in sizes.shapes.items()},
        )
        points = window.points(FRONT, np.zeros(1), lobatto(sizes.in_y), lobatto(sizes.in_t))
        if before is not None:
            s = front_jet(
                before.window.evaluate(FRONT, {**points, "t": np.full_like(points["t"], start)})
            )
            front = s.value + s.t * (points["t"] - start)
        elif self.onset:
            front = np.full_like(points["t"], self.onset.film.position)
        else:
            stated = initial_front(
                replace(collocation.problem, unknown=self.parameters.values), points["y"]
            )
            front = (
                np.full_like(points["t"], front_guess(collocation.problem, collocation.scales))
                if stated is None
                else stated
            )
            for side in {
                *collocation.empty,
                *(b for b in collocation.barriers if np.any(gap(self.collocation, b, front) <= 0)),
            }:
                growth = np.sqrt((points["t"] - start) / (self.finish - start))
                front = front + (1 - 2 * side) * collocation.scales.travel / 2 * growth
        stretch = stretches(collocation, self.parameters.values, float(front.mean()), end - start)
        sizes = sizes.for_stretch(stretch)
        window = sizes.fit(replace(window, stretch=stretch))
        series = {}
        for side in collocation.sides:
            values = np.full(sizes.shapes[side][:2], collocation.scales.melting_point)
            if before is not None:
                values = before.window.value(side, nodes(window, "start", side)).reshape(
                    values.shape
                )
            series[side] = _interpolant(values[..., None])
        return sizes.fit(
            replace(
                window, series={**series, FRONT: _interpolant(front.reshape(sizes.shapes[FRONT]))}
            )
        )


def _interpolant(values: np.ndarray) -> np.ndarray:
    """The series that takes `values` on the Lobatto grid."""
    inverses = [np.linalg.inv(polynomials(lobatto(count), count)[0]) for count in values.shape]
    return np.einsum("ia,jb,kc,abc->ijk", *inverses, values, optimize=True)
