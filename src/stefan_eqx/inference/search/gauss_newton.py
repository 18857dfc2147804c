"""This module finds the most probable parameters by Gauss-Newton steps within linear bounds.

Each step also retunes the priors and the noise by the evidence of its linear model.
"""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import solve_triangular

from stefan_eqx.inference.evidence import (
    LinearFit,
    Prior,
    Regression,
    nearest_within,
    variance_inflation,
)
from stefan_eqx.inference.forward import Forward, Simulation
from stefan_eqx.inference.history import History
from stefan_eqx.inference.observation.misfit import (
    Misfit,
    Observations,
    SensorError,
    stated_sensor_errors,
)
from stefan_eqx.inference.observation.noise import NoiseModel
from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.verification.thresholds import THRESHOLDS


@dataclass(frozen=True)
class DescentThresholds:
    """These are the tuning numbers of the Gauss-Newton iteration."""

    converged: float = 0.01
    """The squared length of a step, in standard deviations for each degree of freedom, below
    which it is not worth a simulation."""
    nearby: float = 9.0
    """The same within which the optimum is near: three standard deviations."""
    reversal: float = 0.5
    """The share of the last step that a step near the optimum must undo to be an oscillation."""
    longest_step: float = 1.5
    """The longest step in a guessed constant's parameter. The linearisation says little of a
    factor beyond e^1.5."""
    trust_radius: float = 1.0
    """The longest step in the unknown functions' coefficients, which changes a temperature by about
    the whole of its scale."""
    shortening: int = 3
    """The factor by which a step is shortened if it oscillates or does not lower the cost."""
    line_search_trials: int = 5
    """The number of ever shorter steps that the line search tries."""
    lost_observation: float = 4.0
    """The cost of an observation that a step leaves beyond the solution's end."""
    evaluations: int = 25
    """The evaluations of the evidence that tuning may take in one step."""


DESCENT = DescentThresholds()


@dataclass(frozen=True, eq=False, kw_only=True)
class Iterate:
    """This is a point of the search, with its simulation's misfit and its model of the noise."""

    observations: Observations
    noise: NoiseModel
    parameters: Parameters
    sensor_parameters: Float[np.ndarray, " errors"]
    """The size of each of the observations' sensor errors, over its prior standard deviation."""
    drift: Float[np.ndarray, " terms"]
    """The coefficients of the probes' drift."""
    misfit: Misfit

    @staticmethod
    def at(
        forward: Forward,
        parameters: Parameters,
        near: "Iterate | None" = None,
        added_errors: tuple[SensorError, ...] = (),
    ) -> "Iterate | None":
        """Return the iterate at these parameters under white noise, or None if it has no solution.

        The simulation starts from that of `near`, and its sensor errors keep their sizes. Without
        it they are those that the problem states. Those, and the `added_errors`, start at 0.
        """
        errors = near.observations.sensor_errors if near else stated_sensor_errors(forward.problem)
        observations = Observations(forward, [*errors, *added_errors])
        sensor_parameters = np.pad(
            near.sensor_parameters if near else np.zeros(len(errors)), (0, len(added_errors))
        )
        start = near.misfit.simulation if near else None
        if (misfit := observations.misfit(parameters, sensor_parameters, start)) is None:
            return None
        return Iterate(
            observations=observations,
            noise=NoiseModel(
                problem=forward.problem, accuracy=forward.accuracy, scale=forward.scales.temperature
            ),
            parameters=parameters,
            sensor_parameters=sensor_parameters,
            drift=np.zeros(0),
            misfit=misfit,
        )

    @property
    def vector(self) -> Float[np.ndarray, " size"]:
        """All that is fitted: the solver's parameters, the sensor parameters, and the drift."""
        return np.concatenate([self.parameters.vector, self.sensor_parameters, self.drift])

    @property
    def residual(self) -> Float[np.ndarray, " n"]:
        """The residuals that the drift does not explain."""
        return (
            self.misfit.residual + self.noise.drift_matrix(len(self.misfit.residual)) @ self.drift
        )

    def with_drift(self, white_level: float | None) -> "Iterate":
        """Return this iterate under the model of the noise that has a drift, which starts at 0."""
        noise = replace(self.noise, white_level=white_level)
        return replace(self, noise=noise, drift=np.zeros(noise.size))

    def shortened(self, step: Float[np.ndarray, " size"], longest: float) -> np.ndarray:
        """Return the step, scaled so that no guessed constant's parameter moves over `longest`."""
        constants = self.parameters.constants
        largest = np.abs(step[: constants.size][~constants.has_prior]).max(initial=0)
        return step / max(1, largest / longest)

    def moved(self, step: Float[np.ndarray, " size"]) -> "Iterate | None":
        """Return the iterate at `vector + step`, or None if it has no solution."""
        ends = np.cumsum([len(self.parameters.vector), len(self.sensor_parameters)])
        vector, sensors, drift = np.split(self.vector + step, ends)
        parameters = replace(self.parameters, vector=vector)
        if not (misfit := self.observations.misfit(parameters, sensors, self.misfit.simulation)):
            return None
        return replace(
            self, parameters=parameters, sensor_parameters=sensors, drift=drift, misfit=misfit
        )

    def regression(self, used: Bool[np.ndarray, " n"]) -> Regression:
        """Return the linear model of a step from here, for the observations that are `used`."""
        functions = self.parameters.functions
        prior = Prior.joint(
            self.parameters.constants.prior,
            *map(functions.prior, functions.names),
            Prior.fixed(np.ones(len(self.sensor_parameters))),
            self.noise.drift_prior(),
        )
        jacobian = np.hstack([self.misfit.jacobian, self.noise.drift_matrix(len(used))])
        return Regression(
            prior, self.vector, self.noise.groups(self.misfit, self.residual, jacobian, used)
        )

    def bounds(self) -> tuple[Float[np.ndarray, "m size"], Float[np.ndarray, " m"]]:
        """Return G and h of the bounds G step <= h.

        A guessed temperature keeps its sign, and so stops just short of 0. An unknown boundary or
        initial temperature keeps to its side of the melting point.
        """
        parameters, size = self.parameters, len(self.vector)
        constants, signed = parameters.constants, parameters.constants.signed
        slopes = [-np.sign(constants.guess[signed])[:, None] * np.eye(constants.size, size)[signed]]
        room = [0.999 * np.abs(list(parameters.values.values()))[signed] / constants.unit[signed]]
        for terms, limit in parameters.functions.bounds(parameters.values):
            slopes.append(np.pad(terms, ((0, 0), (constants.size, size - len(parameters.vector)))))
            room.append(limit - terms @ parameters.coefficients)
        return np.vstack(slopes), np.concatenate(room)


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimum:
    """This is where a search ended, with the Laplace approximation of the posterior there."""

    forward: Forward
    """The solver. Its problem has the guesses from which the search last started."""
    sensor_errors: list[SensorError]
    iterate: Iterate
    linear_fit: LinearFit
    used: Bool[np.ndarray, " n"]
    """The observations that the solution reaches, but for spikes."""
    hyper: np.ndarray
    """The hyperparameters as they were tuned, before any tempering."""
    remainder: Float[np.ndarray, " nonlinear"]
    """The last step of the parameters and the sensor parameters, which was not taken."""
    converged: bool
    is_exhausted: bool
    """Whether it took every step that it was allowed, and still did not converge."""
    bound_distance: float
    """By how many standard deviations the bounds hold the parameters back."""

    @property
    def parameters(self) -> Parameters:
        """The most probable parameters."""
        return self.iterate.parameters

    @property
    def simulation(self) -> Simulation:
        """The solution at the most probable parameters."""
        return self.iterate.misfit.simulation

    @property
    def reading_residuals(self) -> Float[np.ndarray, " readings"]:
        """The fit less each reading of temperature, in its own unit, or NaN if it is not used."""
        readings = self.forward.problem.readings
        assert readings is not None
        weighted = np.where(self.used, self.iterate.misfit.residual, np.nan)[: len(readings.t)]
        return weighted * self.forward.scales.temperature / np.sqrt(readings.count)

    @property
    def white_noise(self) -> Float[np.ndarray, " n"]:
        """The scaled standard deviation of each observation's white noise."""
        return self.linear_fit.noise[self.iterate.noise.labels(self.iterate.misfit)]

    @property
    def is_patterned(self) -> bool:
        """Whether the probes' residuals, drift included, are correlated or exceed their noise."""
        misfit, stated = self.iterate.misfit, self.iterate.misfit.stated_noise
        rows = self.used & (misfit.source >= 0)
        noise = np.where(stated > 0, np.maximum(stated, self.forward.accuracy), self.white_noise)
        spare = rows.sum() - self.linear_fit.degrees_of_freedom
        residual = misfit.residual + misfit.jacobian @ self.remainder
        return variance_inflation((residual / noise)[rows], spare) > 1


def descend(
    iterate: Iterate, history: History, steps: int, hyper: np.ndarray | None = None, aim: float = 1
) -> Optimum:
    """Take at most `steps` Gauss-Newton steps from the iterate, and return where they end.

    The tuning of the priors and the noise starts from `hyper`, if that has the right length. The
    steps have converged when the next is small against the posterior or the solver's accuracy.
    While any are left they go on until it is `aim` times that small.
    """
    last_step, damping = np.zeros(len(iterate.vector)), 1.0
    # The drift is linear and needs no simulation, so only the rest of a step counts.
    nonlinear = len(iterate.vector) - len(iterate.drift)
    for count in range(steps + 1):
        misfit = iterate.misfit
        used = np.isfinite(misfit.residual) & ~iterate.noise.spikes(misfit)
        loss = float(np.sum(misfit.residual[used] ** 2) / max(used.sum(), 1))
        simulation, constants = misfit.simulation, iterate.parameters.values
        history.add(f"fit, step {count}", simulation.model, constants, simulation.residual, loss)

        regression = iterate.regression(used)
        if hyper is None or len(hyper) != len(regression.start()):
            hyper = regression.start()
        tuned = regression.tuned(hyper, DESCENT.evaluations)
        linear_fit = _tempered(regression, tuned) if iterate.noise.white_level is None else tuned
        slopes, room = iterate.bounds()
        correction = nearest_within(linear_fit.factor, slopes, room - slopes @ linear_fit.step)
        step = linear_fit.step + linear_fit.factor @ correction

        triangle = linear_fit.conditional.triangle
        squared_length = _squared_length(triangle, step[:nonlinear])
        largest = np.abs(step[:nonlinear]).max(initial=0)
        freedom = max(1, min(linear_fit.degrees_of_freedom, nonlinear))
        # Where the front passes a probe the cost has a kink, about which full steps oscillate.
        whitened, whitened_last = triangle @ step, triangle @ last_step
        reverses = whitened @ whitened_last < -DESCENT.reversal * np.sum(whitened_last**2)
        if reverses and squared_length < DESCENT.nearby * freedom:
            damping /= DESCENT.shortening
        left = damping * np.sqrt(squared_length / (DESCENT.converged * freedom))
        left *= largest >= 3 * iterate.noise.accuracy
        converged = left < 1
        if left < aim or count == steps:
            break

        deviation = regression.deviation(linear_fit.prior_hyper)
        trusted = _trusted_step(iterate, linear_fit, step, (slopes, room))
        better = _line_search(iterate, damping * trusted, deviation, linear_fit.noise, used)
        if better is None:
            # The simulation's own error hides the gain of so small a step.
            converged = squared_length < max(DESCENT.nearby, freedom) or largest < 1e-3
            break
        iterate, last_step, hyper = better, step, tuned.hyper
    return Optimum(
        forward=iterate.observations.forward,
        sensor_errors=iterate.observations.sensor_errors,
        iterate=replace(iterate, drift=iterate.drift + step[nonlinear:]),
        linear_fit=linear_fit,
        used=used,
        hyper=tuned.hyper,
        remainder=step[:nonlinear],
        converged=bool(converged),
        is_exhausted=not converged and count == steps > 0,
        bound_distance=float(np.linalg.norm(correction)),
    )


def _tempered(regression: Regression, tuned: LinearFit) -> LinearFit:
    """Return the fit with each group's noise raised by the variance inflation of its residuals.

    Correlated residuals say less than white ones, and must not drag parameters from their priors.
    No noise is raised beyond the residual that the verdict passes where none is stated. With more,
    even a vague guess would hold the search back.
    """
    noise = []
    for group, level in zip(regression.groups, tuned.noise, strict=True):
        residual = group.residual_after(tuned.step) / level
        inflated = level * np.sqrt(variance_inflation(residual, len(residual)))
        noise.append(max(level, min(inflated, THRESHOLDS.unstated_noise)))
    return regression.fit_at(np.append(tuned.prior_hyper, np.log(noise)))


def _squared_length(triangle: np.ndarray, step: np.ndarray) -> float:
    """Return a step's squared Mahalanobis length under the leading parameters' marginal posterior.

    `triangle` is R, for which R'R is the precision of all the parameters.
    """
    leading, rest = triangle[:, : len(step)] @ step, triangle[:, len(step) :]
    return float(np.sum((leading - rest @ np.linalg.lstsq(rest, leading)[0]) ** 2))


def _trusted_step(
    iterate: Iterate, linear_fit: LinearFit, step: np.ndarray, bounds: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """Return the step, with Levenberg's damping if it takes the unknown functions too far.

    A linear model may explain the readings by a wild wall. Any fraction of such a step is as wild,
    and a line search along it only crawls. Damping takes out first what the readings barely ask
    for. `bounds` are those of `Iterate.bounds`.
    """
    (slopes, room), parameters = bounds, iterate.parameters
    is_coefficient = np.zeros(len(step))
    is_coefficient[parameters.constants.size : len(parameters.vector)] = 1
    triangle, identity = linear_fit.conditional.triangle, np.eye(len(step))
    # The dampings run from that of the widest prior to one that rounding alone bounds.
    for root_damping in 2.0 ** np.arange(30):
        if np.linalg.norm(is_coefficient * step) <= DESCENT.trust_radius:
            break
        damped = np.linalg.qr(np.vstack([triangle, root_damping * np.diag(is_coefficient)])).R
        factor = solve_triangular(damped, identity)
        step = factor @ (factor.T @ (triangle.T @ (triangle @ linear_fit.step)))
        step = step + factor @ nearest_within(factor, slopes, room - slopes @ step)
    return step


def _line_search(
    iterate: Iterate, step: np.ndarray, deviation: np.ndarray, noise: np.ndarray, used: np.ndarray
) -> Iterate | None:
    """Return the first of ever shorter steps that lowers the cost, or None if none does.

    The cost is the sum of the squares of the `used` residuals over their group's `noise`, and of
    the parameters over their prior `deviation`. No step may make a sound simulation fail.
    """
    variance, squares = noise[iterate.noise.labels(iterate.misfit)] ** 2, iterate.residual**2
    step, prior = iterate.shortened(step, DESCENT.longest_step), iterate.parameters.constants.prior
    for _ in range(DESCENT.line_search_trials):
        trial = iterate.moved(step)
        if trial and (iterate.misfit.simulation.failures or not trial.misfit.simulation.failures):
            gains = ((squares - trial.residual**2) / variance)[used]
            before, after = (prior.whitened(each.vector, deviation) for each in (iterate, trial))
            prior_gain = np.sum(before**2 - after**2)
            if np.nan_to_num(gains, nan=-DESCENT.lost_observation).sum() + prior_gain > 0:
                return trial
        step = step / DESCENT.shortening
    return None
