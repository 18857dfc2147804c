"""Laplace's approximation of the posterior of trained networks and constants."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack

from stefan_eqx.physics.model import Jet, Points
from stefan_eqx.posterior import Parametrisation, Posterior
from stefan_eqx.solvers.networks.ansatz import UNKNOWN_SPREAD
from stefan_eqx.solvers.networks.compiled import pull_back
from stefan_eqx.solvers.networks.least_squares import Normal
from stefan_eqx.solvers.networks.model import band_grid
from stefan_eqx.solvers.networks.rounds import Trainer, Training

CORRELATION_ERROR = 1e-6
"""The error in a correlation at which a factor is cut off, which keeps a saved posterior small."""


def laplace_posterior(trainer: Trainer, training: Training) -> tuple[Posterior, float]:
    """Return the posterior, and the rms standard deviation of the temperature over the material.

    The posterior's variables are the logarithms of the constants over their guesses, and then the
    front's values on `band_grid`, unless the front is given. The weights are integrated out.
    """
    ansatz, vector, rows = trainer.ansatz, training.vector, trainer.rows(training)
    problem, model = ansatz.layout.problem, ansatz.model(vector)
    # The physics is known no better than it was met.
    training = replace(training, slack=max(training.slack, training.miss))
    objective = trainer.objective(training, rows)
    normal = Normal(objective.jacobian(vector))
    normal.factorise(objective.decay)
    # Where rounding forced a larger shift, the slack grows with it, and so the prior stays as wide.
    variance = training.slack**2 * normal.shift / objective.decay

    def gradients(name: int | str, points: Points) -> Float[np.ndarray, "points weights"]:
        """Return the derivatives of one network's values by the whole vector."""
        value = np.array(Jet(1.0))[:, None] * np.ones_like(points["t"])
        padded = np.zeros((len(points["t"]), len(vector)))
        padded[:, ansatz.columns[name]] = pull_back(ansatz.network(name, vector), points, value)[0]
        return padded

    at = {"t": rows.t, "y": rows.y}
    at["x"] = rows.anchor + rows.share * (model.front(at).value - rows.anchor)
    inside = [
        gradients(condition.side, {axis: values[block] for axis, values in at.items()})
        for condition, block in rows.blocks.items()
        if condition.place == "inside" and condition.side is not None
    ]
    temperature_variance = variance * normal.variances(np.vstack(inside)).mean()

    count = len(problem.unknown)
    mean = UNKNOWN_SPREAD * vector[ansatz.columns["unknown"]]
    slopes = UNKNOWN_SPREAD * np.eye(count, len(vector), ansatz.columns["unknown"].start)
    if "front" in ansatz.networks:
        grid = band_grid(problem)
        mesh = np.meshgrid(*grid.values(), indexing="ij")
        points = dict(zip(grid, map(np.ravel, mesh), strict=True))
        mean = np.append(mean, model.front(points).value)
        slopes = np.vstack([slopes, gradients("front", points)])
    guesses = np.array(list(problem.unknown.values()))
    posterior = Posterior(
        mean=mean,
        factor=low_rank_factor(variance * normal.covariance(slopes)),
        constants=Parametrisation(list(problem.unknown), guesses, np.zeros(count)),
        front_size=len(mean) - count,
    )
    return posterior, float(np.sqrt(temperature_variance))


def low_rank_factor(covariance: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n rank"]:
    """Return F with few columns and F F' near the covariance, by Cholesky's method with pivoting.

    The variances are kept exactly. Rounding may have left the covariance slightly indefinite.
    """
    deviation = np.sqrt(np.maximum(covariance.diagonal(), 0))
    if not deviation.any():
        return deviation[:, None]
    divisor = np.where(deviation > 0, deviation, np.inf)
    correlation = covariance / np.outer(divisor, divisor)
    triangle, pivots, rank, _ = lapack.dpstrf(correlation, tol=CORRELATION_ERROR, lower=True)
    factor = np.tril(triangle)[np.argsort(pivots), :rank]
    lengths = np.linalg.norm(factor, axis=1)
    return factor * (deviation / np.where(lengths > 0, lengths, 1))[:, None]
