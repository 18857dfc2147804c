"""An inverse problem fitted all at once, in one window, under a prior that the whole solution is smooth.

Where that holds, a handful of scattered readings fix the solution to many digits, which no prior on the walls alone
can do. Each step meets the linearised conditions exactly, and spends the freedom that they leave on the observations
and the prior: sequential quadratic programming, in the null space.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.special import gammaln

from stefan_eqx.inference.assessment.conclusions import convergence_check, inferred_note
from stefan_eqx.inference.assessment.consistency import pattern_check
from stefan_eqx.inference.evidence import (
    LinearFit,
    NoiseGroup,
    Prior,
    nearest_within,
    variance_inflation,
)
from stefan_eqx.inference.history import History
from stefan_eqx.inference.unknowns.functions import front_guess
from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.physics.conditions import front_samples
from stefan_eqx.posterior import Posterior
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.formula import Formula
from stefan_eqx.problem.unstated import initial_front, starts_empty, unknowns_in, unstated_functions
from stefan_eqx.result import Fit
from stefan_eqx.solvers.spectral.arrival import Ending, arrival, ending_failures, front_grid, gap
from stefan_eqx.solvers.spectral.collocation import Collocation, Rows, samples, stack
from stefan_eqx.solvers.spectral.constrained import Constrained
from stefan_eqx.solvers.spectral.model import Spectral
from stefan_eqx.solvers.spectral.observations import final_residuals, fronts, temperatures
from stefan_eqx.solvers.spectral.resolution import Terms, needed, spectra
from stefan_eqx.solvers.spectral.window import FRONT, Window

MOST_TERMS, MOST_UNKNOWNS = 26, 1500
ROUGH_NOISE = 0.03  # in scale: the first fit trusts no observation further
INSISTENT = 3.0  # standard deviations by which the observations must put the front beyond a wall
NEGLIGIBLE = (
    1e-7  # in scale: residuals below this are the model's own error, whatever their pattern
)
STRANDED = 0.15  # of the temperature scale, or five times a stated noise: a reading this far off is not at the front's


def is_suited(problem: Problem) -> bool:
    """Logs, tables and stated doubts need the shared fit's model of them, and a sudden start needs short windows."""
    readings, position = problem.readings, problem.front.position
    return (
        bool(unstated_functions(problem) or problem.unknown)
        and not (
            problem.priors
            or problem.front_readings
            or any(starts_empty(problem, side) for side in problem.phases)
        )
        and (readings is None or not (readings.probes or readings.sensors))
        and (
            position is None
            or (isinstance(position, Formula) and not unknowns_in(problem, position))
        )
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    fit: Fit
    deviance: float
    is_settled: bool
    """Whether the steps converged, and left residuals that look like noise."""


@dataclass(frozen=True, eq=False)
class State:
    window: Window
    parameters: Parameters
    hyper: np.ndarray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Linear:
    """A state's neighbourhood: a step is `units * (repair + free @ choice)`, and `model` picks the choice."""

    units: np.ndarray
    repair: np.ndarray
    free: np.ndarray
    model: Constrained
    physics: float
    residuals: list[np.ndarray]


class SmoothFit:
    def __init__(self, collocation: Collocation, iterations: int, history: History) -> None:
        self.collocation, self.iterations, self.history = collocation, iterations, history
        self.problem, self.scales = collocation.problem, collocation.scales
        guessed = Parameters.guessed(self.problem, self.scales)
        self.guessed = replace(guessed, vector=guessed.vector[: guessed.constants.size])
        self.stated_noise = self.problem.readings.noise if self.problem.readings else None

    def candidates(self, tolerance: float) -> Iterator[Candidate]:
        """Fits that are resolved ever more finely, until the series may grow no further."""
        state, *_ = self._converge(self._first_guess(), ROUGH_NOISE, tune=False)
        floor = ROUGH_NOISE
        while True:
            floor = max(floor / 100, tolerance)
            state, linear, posterior, converged = self._converge(state, floor, tune=True)
            noise = float(posterior.noise.min())
            is_clean = not self.stated_noise and noise < 3 * floor
            sizes = self._grown(
                state.window, tolerance if is_clean else max(tolerance, 1e-3 * noise)
            )
            if sizes == Terms.of(state.window) and (floor == tolerance or noise > 3 * floor):
                yield self._candidate(state, linear, posterior, converged)
                if (sizes := self._grown(state.window, 0.0)) == Terms.of(state.window):
                    return
            state = replace(state, window=sizes.fit(state.window))

    def _first_guess(self) -> State:
        problem = self.collocation.problem
        sizes = Terms(
            dict.fromkeys(self.collocation.sides, 5), 4 if "y" in problem.domain else 1, 4
        )
        series = {key: np.zeros(shape) for key, shape in sizes.shapes.items()}
        stated = initial_front(problem, np.linspace(*problem.domain.get("y", (0, 0)), 9))
        for key, terms in series.items():
            terms[0, 0, 0] = self.collocation.scales.melting_point
            if key == FRONT:
                terms[0, 0, 0] = (
                    front_guess(problem, self.scales) if stated is None else stated.mean()
                )
        return State(Window(problem.domain, *problem.domain["t"], 1.0, {}, series), self.guessed)

    def _grown(self, window: Window, tolerance: float) -> Terms:
        in_xi, in_y, in_t = spectra(self.collocation, window, at_end=False)

        def terms(spectrum: np.ndarray) -> int:
            return needed(spectrum, tolerance, len(spectrum), MOST_TERMS)

        sizes = Terms(
            {side: terms(spectrum) for side, spectrum in in_xi.items()}, terms(in_y), terms(in_t)
        )
        return sizes if sizes.total <= MOST_UNKNOWNS else Terms.of(window)

    def _converge(
        self, state: State, floor: float, tune: bool
    ) -> tuple[State, Linear, LinearFit, bool]:
        last, pace, first_tuning = np.inf, 1.0, min(1, self.iterations - 1)
        for iteration in range(self.iterations):
            linear = self._linearise(state, floor)
            hyper = linear.model.start() if state.hyper is None else state.hyper
            # Twice: for the state that came in, and for the one that this leads to.
            is_tuned = tune and iteration in (first_tuning, 3)
            posterior = linear.model.tuned(hyper) if is_tuned else linear.model.posterior(hyper)
            chosen = linear.free @ self._short_of_walls(state.window, linear, posterior)
            size = float(np.abs(linear.repair + chosen).max())
            if not np.isfinite(size):
                raise FloatingPointError("the smooth fit diverged")
            # A reading that changes phase from one step to the next makes full steps go round in circles.
            pace = pace / 2 if size > 0.8 * last and iteration > 4 else pace
            step, count = linear.units * (linear.repair + pace * chosen), state.window.size
            step *= min(
                self.collocation.room(state.window, step, 0.5),
                1 / np.abs(step[count:]).max(initial=1),
            )
            parameters = replace(state.parameters, vector=state.parameters.vector + step[count:])
            state = State(
                state.window.with_vector(state.window.vector + step[:count]),
                parameters,
                posterior.hyper,
            )
            misfit, last = float(np.mean(np.concatenate(linear.residuals) ** 2)), size
            self.history.add(
                f"one smooth window of {count} terms", parameters.values, linear.physics, misfit
            )
            if pace * size < max(0.003 * posterior.noise.min(), floor) and (
                iteration >= first_tuning or not tune
            ):
                break
        return state, linear, posterior, size < max(posterior.noise.min(), 1e-6)

    def _short_of_walls(self, window: Window, linear: Linear, posterior: LinearFit) -> np.ndarray:
        """The most probable step that keeps the front from passing a wall, unless the observations insist."""
        front, step = window.columns[FRONT], posterior.step
        terms = window.basis(FRONT, front_grid(window), 0).matrix()
        s = terms @ (window.vector[front] + (linear.units * linear.repair)[front])
        slopes = terms @ (linear.units[front, None] * linear.free[front])
        for side in self.collocation.ends:
            room = gap(self.collocation, side, s + slopes @ step)
            correction = nearest_within(posterior.factor, (2 * side - 1) * slopes, room)
            step = step + posterior.factor @ correction * (np.linalg.norm(correction) < INSISTENT)
        return step

    def _observed(self, state: State) -> Iterator[tuple[Rows, np.ndarray | float, float | None]]:
        """Each kind of observation's misses, the weight that puts them in scale, and their stated noise."""
        problem, window, parameters = self.problem, state.window, state.parameters
        if (readings := problem.readings) is not None:
            points = {
                "x": readings.x,
                "y": 0 * readings.x if readings.y is None else readings.y,
                "t": readings.t,
            }
            rows = temperatures(self.collocation, window, points, parameters)[0]
            rows = self._drawing(rows._replace(residual=rows.residual - readings.u), window, points)
            yield rows, np.sqrt(readings.count) / self.scales.temperature, readings.noise
        if problem.front.position is not None:
            rows = fronts(window, points := front_samples(problem), parameters)
            stated = problem.evaluate(problem.front.position, points)
            yield rows._replace(residual=rows.residual - stated), 1 / self.scales.travel, None
        if self.collocation.finals:
            yield (
                final_residuals(self.collocation, window, parameters),
                1 / self.scales.temperature,
                None,
            )

    def _drawing(self, rows: Rows, window: Window, points: dict[str, np.ndarray]) -> Rows:
        """A reading far from the melting point that a lone phase has not reached would have no say in the front.

        It is made to count for more the further off it lies, which changes nothing once the front has passed it.
        """
        if len(self.collocation.sides) == 2:
            return rows
        basis, outward = window.basis(FRONT, points), 1 - 2 * self.collocation.sides[0]
        beyond = outward * (points["x"] - window.value(FRONT, points)) / self.scales.travel
        significant = (
            STRANDED * self.scales.temperature
            if self.stated_noise is None
            else 5 * self.stated_noise
        )
        stranded = (beyond > 0) & (np.abs(rows.residual) > significant)
        rows.jacobian[:, window.columns[FRONT]] -= basis.matrix(
            stranded * rows.residual * outward / self.scales.travel
        )
        return rows._replace(residual=rows.residual * (1 + stranded * beyond))

    def _linearise(self, state: State, floor: float) -> Linear:
        window, constants = state.window, state.parameters.vector
        units = np.concatenate([self.collocation.units(window), np.ones(len(constants))])

        def scaled(rows: Rows) -> np.ndarray:
            return np.hstack([rows.jacobian, rows.parameters]) * units

        each = [
            sample.rows(window, state.parameters)
            for sample in samples(self.collocation, self.collocation.equations, window)
        ]
        equations = stack(each, len(constants))
        jacobian = scaled(equations)
        sizes, count = np.linalg.norm(jacobian, axis=1), len(jacobian)
        directions, triangle = qr((jacobian / sizes[:, None]).T, check_finite=False)
        misses = equations.residual / sizes
        repair = -directions[:, :count] @ solve_triangular(
            triangle[:count], misses, trans="T", check_finite=False
        )
        free, blocks, residuals = directions[:, count:], [], []
        for rows, weight, stated in self._observed(state):
            residual, slopes = rows.residual * weight, scaled(rows) * np.reshape(weight, (-1, 1))
            # No model is truer than `floor`, however clean the observations.
            least = max((stated or 0) / self.scales.temperature, floor)
            noise = least, least if stated else max(least, 1.0)
            blocks.append(
                NoiseGroup(residual=residual + slopes @ repair, jacobian=slopes @ free, noise=noise)
            )
            residuals.append(residual)
        centre = self._first_guess().window
        values = (
            np.concatenate([window.vector - Terms.of(window).fit(centre).vector, constants]) / units
        )
        model = Constrained(self._prior(window), values + repair, free, blocks)
        physics = float(np.mean(misses**2))
        return Linear(
            units=units, repair=repair, free=free, model=model, physics=physics, residuals=residuals
        )

    def _prior(self, window: Window) -> Prior:
        """Terms fall off by a ratio for each of xi, y and t, and the front's by one of its own beyond its slopes.

        Across a phase they fall off faster still, as a solution of the heat equation does in space.
        """
        offsets, features = [], []
        for key, series in window.series.items():
            in_xi, in_y, in_t = (grid.ravel() for grid in np.indices(series.shape))
            zero = 0 * in_xi
            if key == FRONT:
                offsets.append(np.where(in_y + in_t == 1, np.log(0.5), 0))
                features.append([zero, zero, zero, np.maximum(in_y + in_t - 1, 0)])
            else:
                offsets.append(-gammaln(in_xi + 1))
                features.append([in_xi, in_y, in_t, zero])
        offset, feature = np.concatenate(offsets), np.hstack(features)
        if not unstated_functions(self.collocation.problem):
            # The conditions fix the fields, and no taste for smooth ones may sway the constants.
            offset, feature = np.full_like(offset, 10), 0 * feature
        constants = np.log(self.guessed.constants.deviation)
        return Prior(
            lambda hyper: np.concatenate([offset + hyper @ feature, constants]),
            centre=np.log([0.5, 0.25, 0.25, 0.15]),
            width=np.full(4, 1.5),
            highest=np.log([4, 0.6, 0.6, 0.6]),
        )

    def _candidate(
        self, state: State, linear: Linear, posterior: LinearFit, converged: bool
    ) -> Candidate:
        problem, window, constants = self.problem, state.window, state.parameters.constants
        ending, inflation, noise = (
            arrival(self.collocation, window) or Ending(window.end),
            1.0,
            self.stated_noise,
        )
        if (readings := problem.readings) is not None:
            noise = float(posterior.noise[0] * self.scales.temperature) if noise is None else noise
            if posterior.noise[0] > NEGLIGIBLE:
                residual = (
                    linear.residuals[0][np.argsort(readings.t, kind="stable")] / posterior.noise[0]
                )
                inflation = variance_inflation(
                    residual, len(residual) - posterior.degrees_of_freedom
                )
        factor = np.sqrt(inflation) * linear.units[:, None] * linear.free @ posterior.factor
        model = Spectral([window], ending.time)
        joint = np.vstack([factor[window.size :], factor[window.columns[FRONT]]])
        fit = Fit(
            model,
            noise=noise,
            wall_reached=ending.wall,
            checks=[
                *ending_failures(problem, ending),
                convergence_check(converged),
                pattern_check(
                    problem, posterior.noise[0] * (inflation > 4), self.scales.temperature
                ),
            ],
            notes=tuple(inferred_note(problem)),
            posterior=Posterior(
                mean=np.append(state.parameters.vector, model.front_coefficients),
                factor=np.linalg.qr(joint.T).R.T,
                constants=constants,
                front_size=window.series[FRONT].size,
            ),
        )
        keeps_signs = all(
            fit.constants[name] * guess > 0 for name, guess in problem.unknown.items()
        )
        return Candidate(
            fit=fit,
            deviance=posterior.deviance,
            is_settled=converged and inflation == 1 and keeps_signs,
        )
