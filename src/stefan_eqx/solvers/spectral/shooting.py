"""This module offers the time stepping as a forward solver, for the shared fit of `inference`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stefan_eqx.inference.forward import Simulation
from stefan_eqx.inference.history import History
from stefan_eqx.inference.unknowns.parameters import Linearised, Parameters
from stefan_eqx.physics import Points, Scales, has_grown, with_seed_layer
from stefan_eqx.problem import Problem
from stefan_eqx.solvers.spectral.collocation import (
    Collocation,
    ResidualRows,
    final_rows,
    front_rows,
    temperature_rows,
)
from stefan_eqx.solvers.spectral.model import Spectral
from stefan_eqx.solvers.spectral.newton import SolvedWindow
from stefan_eqx.solvers.spectral.time_stepping import Journal, TimeStepping
from stefan_eqx.solvers.spectral.window import FRONT, Window


@dataclass(frozen=True, eq=False, kw_only=True)
class Shooting:
    """This is a `Forward` whose every simulation steps through time, with its sensitivities."""

    collocation: Collocation
    accuracy: float
    """The relative error that each window aims for, which a fit takes as a simulation's."""
    longest: float
    """The largest share of the duration that a window spans. Forcing that falls between the nodes
    of a long window goes unseen."""
    journal: Journal
    history: History
    is_recorded: bool
    """Whether each window is a row of the history, as it is where nothing is fitted."""

    @property
    def problem(self) -> Problem:
        """The problem that is solved."""
        return self.collocation.problem

    @property
    def scales(self) -> Scales:
        """The problem's scales."""
        return self.collocation.scales

    def with_problem(self, problem: Problem) -> "Shooting":
        """Return the same solver for another problem."""
        return replace(self, collocation=Collocation(problem))

    def simulate(
        self, parameters: Parameters, probes: Points, front_points: Points, near: Simulation | None
    ) -> Simulation | None:
        """Solve with these parameters, as `Forward.simulate` describes; or return None.

        A lone phase that cannot start from nothing is tried again from a thin seed layer.
        """
        guide = near.model.windows if near is not None and isinstance(near.model, Spectral) else ()
        found = self._run(self.collocation, parameters, probes, front_points, guide)
        if found is None and (seeded := with_seed_layer(self.problem)):
            found = self._run(Collocation(seeded), parameters, probes, front_points, guide)
            return found if found and has_grown(seeded, found.model) else None
        return found

    def _run(
        self,
        collocation: Collocation,
        parameters: Parameters,
        probes: Points,
        front_points: Points,
        guide: Sequence[Window],
    ) -> Simulation | None:
        """Step through time, observing each window. Return None if not even the first is solved."""
        start, end = self.problem.domain["t"]
        stepping = TimeStepping(
            collocation, parameters, self.accuracy, self.longest, self.journal, guide
        )
        temperature, front = (
            _unreached(len(points["t"]), parameters) for points in (probes, front_points)
        )
        gradient, windows, front_slopes, residual = np.zeros(len(probes["t"])), [], [], 0.0
        for solved in stepping:
            window, residual = solved.window, max(residual, solved.residual)
            windows.append(window)
            front_slopes.append(solved.sensitivity[window.columns[FRONT]])
            for where, points in _within(window, stepping.ending.time, probes):
                rows, gradient[where] = temperature_rows(collocation, window, points, parameters)
                temperature.value[where], temperature.jacobian[where] = _chain_rule(rows, solved)
            for where, points in _within(window, stepping.ending.time, front_points):
                rows = front_rows(window, points, parameters)
                front.value[where], front.jacobian[where] = _chain_rule(rows, solved)
            stage = f"time stepping, at {(window.end - start) / (end - start):.0%}"
            if self.is_recorded:
                self.history.add(stage, parameters.values, solved.residual)
            else:
                self.history.report_stage(stage)
        if not windows:
            return None
        model, final = Spectral(windows, stepping.ending.time), None
        if collocation.finals:
            final = _chain_rule(final_rows(collocation, windows[-1], parameters), solved)
            final = final if model.end == end else _unreached(len(final.value), parameters)
        return Simulation(
            model=model,
            temperature=temperature,
            gradient=gradient,
            front=front,
            final=final,
            front_coefficients=lambda: Linearised(
                model.front_coefficients, np.vstack(front_slopes)
            ),
            residual=residual,
            wall_reached=stepping.ending.wall,
            failures=tuple(stepping.ending.failures(self.problem)),
        )


def _unreached(count: int, parameters: Parameters) -> Linearised:
    """Return NaN with no derivatives, for `count` points that the solution has not reached."""
    return Linearised(np.full(count, np.nan), np.zeros((count, len(parameters.vector))))


def _within(window: Window, until: float, points: Points) -> Iterator[tuple[np.ndarray, Points]]:
    """Yield the indices and coordinates of the points in `window` up to `until`, if any."""
    where = np.flatnonzero(
        ((points["t"] > window.start) | window.is_first) & (points["t"] <= until)
    )
    if len(where):
        yield where, {axis: values[where] for axis, values in points.items()}


def _chain_rule(rows: ResidualRows, solved: SolvedWindow) -> Linearised:
    """Return the rows' values, with their total derivatives by the parameters."""
    jacobian = rows.jacobian @ solved.sensitivity
    jacobian[:, : rows.parameters.shape[1]] += rows.parameters
    return Linearised(rows.residual, jacobian)
