"""Laplace's approximation gives the trained networks' posterior and its checks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack

from stefan_eqx.checks import Check, Code
from stefan_eqx.ensemble import Outcome, tangent_ensemble
from stefan_eqx.physics import Model, sampler_of
from stefan_eqx.posterior import Z95, Posterior, student_factor
from stefan_eqx.problem import Problem, states_final, unstated_functions
from stefan_eqx.solvers.networks.model import log_parametrisation
from stefan_eqx.solvers.networks.natural_gradient.ansatz import Sizes
from stefan_eqx.solvers.networks.natural_gradient.least_squares import Matrix, Normal, Objective
from stefan_eqx.solvers.networks.natural_gradient.method import TUNING
from stefan_eqx.solvers.networks.natural_gradient.training import Trainer, Training
from stefan_eqx.verification.thresholds import THRESHOLDS


def laplace_posterior(trainer: Trainer, training: Training) -> tuple[Posterior, float]:
    """Return the posterior, and the rms standard deviation of the temperature over the material.

    The posterior's variables are the logarithms of the constants over their guesses, and then the
    trainer's `front_coefficients`, unless the front is given. All else is integrated out.
    """
    ansatz, vector, rows = trainer.ansatz, training.vector, trainer.rows(training)
    problem = ansatz.atlas.problem
    # The physics is known no better than it was met.
    training = replace(training, physics_sd=max(training.physics_sd, training.physics_residual))
    objective = trainer.objective(training, rows)
    jacobian, constants = objective.jacobian(vector)[:], ansatz.columns["unknown"]
    moves = np.zeros((len(vector), 0))
    if problem.unknown and training.readings_weight < 1 and _is_direct_but_for_constants(problem):
        moves = _moves_of_constants(jacobian, objective, training, rows.at("readings"), constants)
        jacobian[:, constants] = 0
    normal = Normal(jacobian)
    normal.factorise(objective.decay)
    # Where rounding forced a larger shift, the variance grows with it, so the prior stays as wide.
    variance = training.physics_sd**2 * normal.shift / objective.decay
    if moves.size and problem.readings and problem.readings.noise is None:
        moves *= student_factor(len(problem.readings.t) - len(problem.unknown))

    def padded(name: int | str, slopes: np.ndarray) -> Float[np.ndarray, "points weights"]:
        """Return derivatives by one network's weights as those by the whole vector."""
        own = ansatz.columns[name]
        return np.pad(slopes, ((0, 0), (own.start, len(vector) - own.stop)))

    inside = [
        padded(side, trainer.value_rows(side, vector, points))
        for side, points in trainer.inside_points(rows, vector).items()
    ]
    temperature_variance = variance * normal.variances(np.vstack(inside)).mean()

    count = len(problem.unknown)
    mean = TUNING.log_scale * vector[ansatz.columns["unknown"]]
    slopes = TUNING.log_scale * np.eye(count, len(vector), ansatz.columns["unknown"].start)
    if "front" in ansatz.networks:
        coefficients, by_weights = trainer.front_coefficients(vector)
        mean = np.append(mean, coefficients)
        slopes = np.vstack([slopes, padded("front", by_weights)])
    along = slopes @ moves
    # Where the constants are moved apart, only the weights are left to the normal equations.
    slopes[:, constants] *= not moves.size
    covariance = variance * normal.covariance(slopes) + along @ along.T
    factor = np.sqrt(variance) * normal.inverse_factor()
    factor[constants] *= not moves.size
    factor = np.hstack([factor, moves])

    def moved(step: np.ndarray) -> Outcome:
        """Return the solution after a step in the weights."""
        return Outcome(ansatz.model(vector + step), ansatz.constant_values(vector + step))

    # A level set's weights are far less certain than the front that they make together.
    tolerance = TUNING.factor_tolerance ** (2 if problem.level_set else 1)
    posterior = Posterior(
        mean=mean,
        factor=low_rank_factor(covariance, tolerance),
        constants=log_parametrisation(problem),
        front_size=len(mean) - count,
        ensemble=tangent_ensemble(moved, factor, slopes[count:] @ factor),
    )
    return posterior, float(np.sqrt(temperature_variance))


def _is_direct_but_for_constants(problem: Problem) -> bool:
    """Tell whether the problem's conditions fix a solution for any values of its constants."""
    return not (unstated_functions(problem) or problem.front.position or states_final(problem))


def _moves_of_constants(
    jacobian: Matrix,
    objective: Objective,
    training: Training,
    is_reading: np.ndarray,
    constants: slice,
) -> Float[np.ndarray, "weights moves"]:
    """Return a factor of the covariance that the readings alone leave in the constants.

    The weights follow the constants as the physics asks. That the networks meet the physics better
    for some constants than for others is no evidence: small networks favour smooth solutions. A
    last column is the step by which that preference has kept the constants from the readings' best.
    """
    physics = jacobian[~is_reading]
    forcing = physics[:, constants].copy()
    physics[:, constants] = 0
    normal = Normal(physics)
    normal.factorise(objective.decay)
    follow = np.column_stack([normal.step(column, 0 * training.vector) for column in forcing.T])
    follow[constants] = np.eye(forcing.shape[1])
    slopes = jacobian[is_reading] @ follow / training.physics_sd
    residual = objective.residuals(training.vector)[is_reading] / training.physics_sd
    covariance = np.linalg.inv(slopes.T @ slopes + np.eye(forcing.shape[1]) / TUNING.weight_sd**2)
    step = -covariance @ slopes.T @ residual
    return follow @ np.column_stack([np.linalg.cholesky(covariance), step])


def low_rank_factor(
    covariance: Float[np.ndarray, "n n"], tolerance: float = TUNING.factor_tolerance
) -> Float[np.ndarray, "n rank"]:
    """Return F with few columns and F F' near the covariance, by Cholesky's method with pivoting.

    The variances are kept exactly. Rounding may have left the covariance slightly indefinite.
    """
    deviation = np.sqrt(np.maximum(covariance.diagonal(), 0))
    if not deviation.any():
        return deviation[:, None]
    divisor = np.where(deviation > 0, deviation, np.inf)
    correlation = covariance / np.outer(divisor, divisor)
    triangle, pivots, rank, _ = lapack.dpstrf(correlation, tol=tolerance, lower=True)
    factor = np.tril(triangle)[np.argsort(pivots), :rank]
    lengths = np.linalg.norm(factor, axis=1)
    return factor * (deviation / np.where(lengths > 0, lengths, 1))[:, None]


def determinacy_checks(
    atlas: Sizes, model: Model, posterior: Posterior, temperature_deviation: float, is_noisy: bool
) -> Iterator[Check]:
    """Check those relative standard deviations that the verdict does not see in the posterior.

    Under noise that is the temperature's, which gets the verdict's limit for an unknown
    temperature. Exact data must fix the temperature, the front and the constants almost exactly.
    """
    deviations = {"temperature": temperature_deviation / atlas.scales.temperature}
    if not is_noisy:
        front_deviation = 0.0
        if posterior.front_size:
            points = sampler_of(atlas.problem, model, {}).front_overview()[0]
            front_deviation = np.sqrt(np.mean(posterior.front_half_width(model, points) ** 2)) / Z95
        deviations = {"front": front_deviation / atlas.scales.travel, **deviations}
        for name, deviation in zip(
            atlas.problem.unknown, posterior.constants_deviation, strict=True
        ):
            deviations[f"constant {name}"] = deviation / TUNING.log_scale
    for name, deviation in deviations.items():
        message = (
            f"The {name} is not determined by what is given: its standard deviation is "
            f"{deviation:.2g} of its scale."
        )
        limit = THRESHOLDS.vague_temperature if is_noisy else THRESHOLDS.negligible_error
        yield Check(Code.DETERMINACY, deviation, limit, message, name)


def misfit_checks(trainer: Trainer, training: Training) -> Iterator[Check]:
    """Check that a probe's successive residuals are nearly uncorrelated.

    The bands take the readings' errors to be independent, and a misfit that persists shows that
    they are not.
    """
    readings, rows = trainer.ansatz.atlas.problem.readings, trainer.rows(training)
    if readings is None or not readings.probes:
        return
    order = np.lexsort((readings.t, readings.probe))
    misfit = trainer.residuals(rows)(training.vector)[rows.at("readings")][order]
    size = np.linalg.norm(misfit)
    correlation = (misfit[1:] * misfit[:-1])[np.diff(readings.probe[order]) == 0].sum() / size**2
    if size > THRESHOLDS.negligible_error:
        message = (
            "The misfit to the readings is not noise: a probe's successive residuals have a "
            f"correlation of {correlation:.2f}, so the bands are too narrow. Use gauss-newton, "
            "which allows for a model discrepancy."
        )
        limit = max(TUNING.misfit_correlation, TUNING.correlation_sds / np.sqrt(len(misfit)))
        yield Check(Code.MISFIT_PATTERN, correlation, limit, message)
