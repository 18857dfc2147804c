"""The march as a forward solver for the shared fit. Each simulation is a march with its sensitivities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stefan_eqx.inference.forward import Simulation
from stefan_eqx.inference.history import History
from stefan_eqx.inference.unknowns.parameters import Linearised, Parameters
from stefan_eqx.physics.model import Points
from stefan_eqx.physics.scales import Scales
from stefan_eqx.physics.waiting import has_grown, with_seed_layer
from stefan_eqx.problem.definition import Problem
from stefan_eqx.solvers.spectral.arrival import ending_failures
from stefan_eqx.solvers.spectral.collocation import Collocation, Rows
from stefan_eqx.solvers.spectral.journal import Journal
from stefan_eqx.solvers.spectral.model import Spectral
from stefan_eqx.solvers.spectral.newton import Solved
from stefan_eqx.solvers.spectral.observations import final_residuals, fronts, temperatures
from stefan_eqx.solvers.spectral.time_stepping import Accuracy, TimeStepping
from stefan_eqx.solvers.spectral.window import FRONT, Window

MODES_A_WINDOW = 5  # half-periods of a hidden wall's quickest cosine that a window may span


@dataclass(frozen=True, eq=False, kw_only=True)
class Shooting:
    """`is_recorded` says whether each window is a row of the history, as it is where nothing is fitted."""

    collocation: Collocation
    resolution: Accuracy
    journal: Journal
    history: History
    is_recorded: bool

    @property
    def problem(self) -> Problem:
        return self.collocation.problem

    @property
    def scales(self) -> Scales:
        return self.collocation.scales

    @property
    def accuracy(self) -> float:
        return self.resolution.tolerance

    def restated(self, problem: Problem) -> "Shooting":
        return replace(self, collocation=Collocation(problem))

    def simulate(
        self, parameters: Parameters, probes: Points, ruler: Points, near: Simulation | None
    ) -> Simulation | None:
        guide = near.model.windows if near is not None and isinstance(near.model, Spectral) else ()
        found = self._march(self.collocation, parameters, probes, ruler, guide)
        if found is None and (seeded := with_seed_layer(self.problem)):
            found = self._march(Collocation(seeded), parameters, probes, ruler, guide)
            return found if found and has_grown(seeded, found.model) else None
        return found

    def _march(
        self,
        collocation: Collocation,
        parameters: Parameters,
        probes: Points,
        ruler: Points,
        guide: Sequence[Window],
    ) -> Simulation | None:
        accuracy, functions, (start, end) = (
            self.resolution,
            parameters.functions,
            self.problem.domain["t"],
        )
        if functions.varies_in_time:
            accuracy = replace(
                accuracy, longest=min(accuracy.longest, MODES_A_WINDOW / functions.time_modes)
            )
        march = TimeStepping(collocation, parameters, accuracy, self.journal, guide)
        temperature, front = (
            _unreached(len(points["t"]), parameters) for points in (probes, ruler)
        )
        gradient, windows, front_slopes, residual = np.zeros(len(probes["t"])), [], [], 0.0
        for solved in march:
            window, residual = solved.window, max(residual, solved.residual)
            windows.append(window)
            front_slopes.append(solved.sensitivity[window.columns[FRONT]])
            for rows, points in _within(window, march.ending.time, probes):
                found, gradient[rows] = temperatures(collocation, window, points, parameters)
                temperature.value[rows], temperature.jacobian[rows] = _chained(found, solved)
            for rows, points in _within(window, march.ending.time, ruler):
                front.value[rows], front.jacobian[rows] = _chained(
                    fronts(window, points, parameters), solved
                )
            stage = f"marching, at {(window.end - start) / (end - start):.0%}"
            if self.is_recorded:
                self.history.add(stage, parameters.values, solved.residual)
            else:
                self.history.tell(stage)
        if not windows:
            return None
        model, final = Spectral(windows, march.ending.time), None
        if collocation.finals:
            final = _chained(final_residuals(collocation, windows[-1], parameters), solved)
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
            wall_reached=march.ending.wall,
            failures=tuple(ending_failures(self.problem, march.ending)),
        )


def _unreached(count: int, parameters: Parameters) -> Linearised:
    return Linearised(np.full(count, np.nan), np.zeros((count, len(parameters.vector))))


def _within(window: Window, until: float, points: Points) -> Iterator[tuple[np.ndarray, Points]]:
    """The points that belong to `window`, if there are any."""
    t = points["t"]
    if len(
        rows := np.flatnonzero(
            ((t > window.start) | (window.start == window.domain["t"][0])) & (t <= until)
        )
    ):
        yield rows, {axis: values[rows] for axis, values in points.items()}


def _chained(rows: Rows, solved: Solved) -> Linearised:
    jacobian = rows.jacobian @ solved.sensitivity
    jacobian[:, : rows.parameters.shape[1]] += rows.parameters
    return Linearised(rows.residual, jacobian)
