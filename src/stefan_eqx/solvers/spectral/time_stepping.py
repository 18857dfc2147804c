"""This module solves a direct problem window after window, each as long and as fine as needed."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stefan_eqx.inference.unknowns.functions import initial_front_guess
from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.physics import Points, breakpoints
from stefan_eqx.problem import initial_front
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.spectral.collocation import Collocation, nodes
from stefan_eqx.solvers.spectral.events import (
    Ending,
    FilmRelease,
    arrival,
    closing_rates,
    is_resting,
)
from stefan_eqx.solvers.spectral.newton import SolvedWindow, WindowSystem
from stefan_eqx.solvers.spectral.resolution import (
    TermCounts,
    space_error,
    space_needed,
    stretches,
    time_error,
)
from stefan_eqx.solvers.spectral.window import FRONT, Window, front_jet, interpolant, lobatto


class WindowStepThresholds(NamedTuple):
    """These tuning numbers choose the windows' lengths, and say when to give up.

    A stride is a window's length in the square root of time. It follows the usual control of step
    size (Hairer, Nørsett and Wanner 1993, section II.4).
    """

    safety: float = 0.85
    """The next stride is this share of the one that would just meet the tolerance."""
    shrink: float = 0.25
    """A stride is at least this share of the last, and just that after a failure of Newton's."""
    grow: float = 3.0
    """A stride is at most this many times the last."""
    after_rejection: float = 0.7
    """After too large an error, it is at most this share of the last."""
    approach: float = 0.8
    """A window spans at most this share of the time in which the front would reach a barrier."""
    half_periods: int = 5
    """It spans at most this many half-periods of an unknown wall's quickest cosine."""
    shortest: float = 1e-13
    """In one dimension, a window spans at least this share of the duration."""
    clock_ticks: int = 2000
    """It spans at least this many units of the starting time's last digit. The nodes of a shorter
    one would run together, where time counts from long ago."""
    at_once: float = 1e-8
    """A phase that would wait for less than this share of the duration starts from nothing."""
    most_windows: int = 5000
    """The time stepping gives up after this many windows."""
    stalled_windows: int = 10
    """It gives up sooner if Newton's method has had to retry this many windows that hardly advance.
    Such a solution is creeping towards a singularity, as where a conductivity falls to 0."""
    crowded_windows: int = 500
    """It also gives up if this many windows that end at no stop lie within `crowded_span`, however
    well Newton's method does. Closing in on a jump or a pole takes far fewer."""
    crowded_span: float = 1e-3
    """That span is this share of the duration."""
    most_work: float = 1.2e12
    """It gives up once a run's `Journal.work` passes this, which takes about a minute."""


STEPPING = WindowStepThresholds()


class Journal:
    """This keeps every window's solution so far in the checkpoint, and counts the run's work.

    The method is deterministic, so a run resumes by replaying the journal.
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint, self.position = checkpoint, 0
        self.work = 0
        """The sum of the cubed sizes of all windows tried. Unlike the clock, it is reproducible."""
        self.entries: list[np.ndarray] = []
        if (saved := checkpoint.read()) is not None:
            self.entries = np.split(saved["entries"], saved["ends"][:-1])
            logging.getLogger("stefan_eqx").warning(
                "Resuming from the checkpoint, with %d windows solved.", len(self.entries)
            )

    def recall(self, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """Return the next entry: from the checkpoint as far as that goes, then from `compute`."""
        if self.checkpoint.path is None:
            return compute()
        if self.position == len(self.entries):
            self.entries.append(compute())
            self.checkpoint.offer(self._arrays)
        self.position += 1
        return self.entries[self.position - 1].copy()

    def _arrays(self) -> dict[str, np.ndarray]:
        """Return the entries as the checkpoint stores them."""
        return {
            "entries": np.concatenate(self.entries),
            "ends": np.cumsum([len(entry) for entry in self.entries]),
        }


class TimeStepping:
    """This iterable solves a direct problem, and yields its windows in order of time.

    Each window aims for the relative error `tolerance`, and spans at most the share `longest` of
    the duration.

    `ending` says where the windows so far end, and why. The windows of `guide`, which come from a
    solution with other parameters or another tolerance, serve as first guesses. The windows have
    their derivatives by the parameters only `with_slopes`.
    """

    def __init__(
        self,
        collocation: Collocation,
        parameters: Parameters,
        tolerance: float,
        longest: float,
        journal: Journal,
        guide: Sequence[Window] = (),
        with_slopes: bool = True,
    ) -> None:
        self.with_slopes = with_slopes and len(parameters.vector) > 0
        self.collocation, self.parameters, self.journal = collocation, parameters, journal
        self.tolerance, self.domain = tolerance, collocation.problem.domain
        self.origin, self.finish = self.domain["t"]
        self.duration = self.finish - self.origin
        if parameters.functions.varies_in_time:
            longest = min(longest, STEPPING.half_periods / parameters.functions.time_modes)
        self.longest = longest * self.duration
        # Two dimensions cannot afford the layers that shorter windows would resolve.
        shortest = self.tolerance / 10 if "y" in self.domain else STEPPING.shortest
        self.shortest = max(
            shortest * self.duration, STEPPING.clock_ticks * np.spacing(abs(self.origin))
        )
        film, margin = collocation.film, 3 * self.tolerance * collocation.scales.temperature
        self.release = film and FilmRelease(film, parameters.values, margin)
        """The event for which a resting front waits, or None once the front is free."""
        # The short windows of a guide that had to wait suit its own release alone.
        guide = () if guide and is_resting(film, guide[0]) else guide
        self.guide = {window.start: window for window in guide}
        self.stops = np.unique(
            [*breakpoints(collocation.problem), *(each.end for each in guide[:-1]), self.finish]
        )
        """The times that no window may pass."""
        self.has_gradient_front = collocation.problem.front.gradient is not None
        self.retried: set[float] = set()
        """The starts of the windows on which Newton's method has failed."""
        self.ending = Ending(self.origin, stuck=True)

    def __iter__(self) -> Iterator[SolvedWindow]:
        """Yield the solved windows in order of time. Afterwards, `ending` says why they ended."""
        in_y, in_t = (5, 7) if "y" in self.domain else (1, 9)
        sizes = TermCounts(dict.fromkeys(self.collocation.sides, 10), in_y, in_t)
        before, start, stride = None, self.origin, np.sqrt(self.duration) / 4
        free_ends: deque[float] = deque(maxlen=STEPPING.crowded_windows)
        for _ in range(STEPPING.most_windows):
            found = self._next_window(before, start, stride, sizes)
            if found is None and before is None and self.release:
                self.release = None  # The phase need not wait, so it starts from nothing instead.
                continue
            if found is None:
                if self.journal.work > STEPPING.most_work:
                    self.ending = replace(self.ending, limit="on work")
                return
            before, stride, sizes = found
            if self.release and self.release.is_reached(before.window):
                self.release = None
            start, ending = before.window.end, arrival(self.collocation, before.window)
            self.ending = ending or Ending(start, stuck=start < self.finish)
            yield before
            if ending or start == self.finish:
                return
            if start not in self.stops:
                free_ends.append(start)
            is_full = len(free_ends) == free_ends.maxlen
            if is_full and start - free_ends[0] < STEPPING.crowded_span * self.duration:
                self.ending = replace(self.ending, limit="on windows that hardly advance")
                return
        self.ending = replace(self.ending, limit=f"of {STEPPING.most_windows:,} windows")

    def _next_window(
        self, before: SolvedWindow | None, start: float, stride: float, sizes: TermCounts
    ) -> tuple[SolvedWindow, float, TermCounts] | None:
        """Return the window from `start`, and the stride and sizes to try next; or None if stuck.

        The window is shortened until Newton's method converges and the error in time meets the
        tolerance, and is given more terms until the error in space does.
        """
        was_rejected, film = False, self.release.film if self.release else None
        guess = None if film else self._guided(start, before)
        while True:
            window = guess or self._first_guess(
                before, start, self._end(before, start, stride), sizes
            )
            taken = np.sqrt(window.end - self.origin) - np.sqrt(start - self.origin)
            is_shortest, current = window.end - start < 2 * self.shortest, TermCounts.of(window)
            tolerance = self.tolerance * current.easing
            system = WindowSystem(
                self.collocation, self.parameters, window, before, film, self.tolerance
            )
            # A front without latent heat reads the curvature of u, which a first guess lacks.
            settle = not guess and (self.has_gradient_front or not (before or film))
            self.journal.work += window.size**3
            found = self.journal.recall(partial(system.solve, window, tolerance / 30, settle))
            if self.journal.work > STEPPING.most_work:
                return None
            if not len(found):
                self.retried.add(start)
                if is_shortest or (before and self._has_stalled(before.window)):
                    return None
                stride, guess, was_rejected = taken * STEPPING.shrink, None, True
                continue
            window = window.with_vector(found[:-1])
            if self.release and (end := self.release.overrun(window)) is not None:
                if end - self.origin < max(STEPPING.at_once * self.duration, 2 * self.shortest):
                    return None
                if not is_shortest:
                    guess = self._first_guess(before, start, max(end, start + self.shortest), sizes)
                    continue
            # No axis gains from being far finer than the worst, which a singular corner may hold
            # back for good.
            tolerance = max(tolerance, space_error(self.collocation, window) / 10)
            error = time_error(self.collocation, window) / tolerance
            ideal = np.float64(error) ** (-1 / (current.in_t - 1))
            factor = float(np.clip(STEPPING.safety * ideal, STEPPING.shrink, STEPPING.grow))
            if error > 1 and not is_shortest:
                # A second rejection means a singularity, which yields to a shorter window slowly.
                factor = STEPPING.shrink if was_rejected else min(factor, STEPPING.after_rejection)
                stride, guess, was_rejected = taken * factor, None, True
                continue
            wanted = space_needed(self.collocation, window, tolerance)
            sizes = wanted.combined(current, max)
            if sizes == current:
                was_cut_short = not was_rejected and factor > 1 and window.end in self.stops
                stride = max(taken * factor, stride if was_cut_short else 0)
                slopes = (
                    system.sensitivity(window) if self.with_slopes else np.zeros((window.size, 0))
                )
                return SolvedWindow(window, slopes, found[-1] ** 2), stride, wanted
            guess = sizes.resize(window)

    def _has_stalled(self, last: Window) -> bool:
        """Return whether the latest retried windows are so short that no headway is being made.

        At their pace, even `most_windows` would not span the nearest time scale that could explain
        them: the time to or from a stop or the origin, or in which a phase vanishes or doubles.
        """
        recent = sorted(self.retried)[-STEPPING.stalled_windows :]
        span = (last.end - recent[0]) / len(recent) * STEPPING.most_windows
        rates = closing_rates(self.collocation, last).values()
        return (
            len(recent) == STEPPING.stalled_windows
            and span < np.abs(np.append(self.stops, self.origin) - last.end).min()
            and span * max(map(abs, rates)) < 1
        )

    def _guided(self, start: float, before: SolvedWindow | None) -> Window | None:
        """Return the guide's window from `start`, shifted to where the front is.

        Return None if it has none, or one that is too long, or whose front would pass a barrier.
        """
        window = self.guide.get(start)
        if window is None or window.end - start > 1.3 * self.longest:
            return None
        if before is not None:
            front, points = window.series[FRONT].copy(), nodes(window, "start", FRONT)
            shift = before.window.value(FRONT, points) - window.value(FRONT, points)
            front[0, 0, 0] += np.mean(shift)
            window = replace(window, series={**window.series, FRONT: front})
        s = window.value(FRONT, nodes(window, "front", FRONT))
        gaps = [self.collocation.gap(side, s) for side in self.collocation.barriers]
        return window if np.min(gaps) > 0 else None

    def _end(self, before: SolvedWindow | None, start: float, stride: float) -> float:
        """Return the end of a window of about this stride, so that equal ones reach a stop."""
        length = (np.sqrt(start - self.origin) + stride) ** 2 - (start - self.origin)
        length = np.clip(length, self.shortest, self.longest)
        if before and (rate := max(closing_rates(self.collocation, before.window).values())) > 0:
            length = min(length, STEPPING.approach / rate)
        stop = self.stops[np.searchsorted(self.stops, start, side="right")]
        pieces = np.ceil((stop - start) / length - 0.1)
        return float(stop if pieces <= 1 else start + (stop - start) / pieces)

    def _first_guess(
        self, before: SolvedWindow | None, start: float, end: float, sizes: TermCounts
    ) -> Window:
        """Return a window whose temperatures stay as they are, as a guess for Newton's method."""
        collocation = self.collocation
        window = Window(self.domain, start, end, power=0.5, stretch={}, series=sizes.zeros())
        points = window.points(FRONT, np.zeros(1), lobatto(sizes.in_y), lobatto(sizes.in_t))
        front = self._guessed_front(before, start, points)
        stretch = stretches(collocation, self.parameters.values, float(front.mean()), end - start)
        sizes = sizes.for_stretch(stretch)
        window = sizes.resize(replace(window, stretch=stretch))
        series = {FRONT: interpolant(front.reshape(sizes.shapes[FRONT]))}
        for side in collocation.sides:
            values = np.full((sizes.in_xi[side], sizes.in_y, 1), collocation.scales.melting_point)
            if before is not None:
                at_start = nodes(window, "start", side)
                values = before.window.value(side, at_start).reshape(values.shape)
            series[side] = interpolant(values)
        return sizes.resize(replace(window, series=series))

    def _guessed_front(self, before: SolvedWindow | None, start: float, at: Points) -> np.ndarray:
        """Return a front at these y and t that keeps its speed, rests, or leaves its wall as √t."""
        collocation, t = self.collocation, at["t"]
        if before is not None:
            s = front_jet(before.window.evaluate(FRONT, {**at, "t": np.full_like(t, start)}))
            if not self.has_gradient_front:
                return s.value + s.t * (t - start)
            # Newton's method does not bring such a front back from too far, so it slows as √t.
            age = start - self.origin
            return s.value + 2 * s.t * (np.sqrt(age * (t - self.origin)) - age)
        if self.release:
            return np.full_like(t, self.release.film.position)
        front = initial_front(replace(collocation.problem, unknown=self.parameters.values), at["y"])
        if front is None:
            front = np.full_like(t, initial_front_guess(collocation.problem, collocation.scales))
        touched = [
            each for each in collocation.barriers if np.any(collocation.gap(each, front) <= 0)
        ]
        growth = collocation.scales.travel / 2 * np.sqrt((t - start) / (self.finish - start))
        return front + sum(1 - 2 * side for side in {*collocation.empty, *touched}) * growth
