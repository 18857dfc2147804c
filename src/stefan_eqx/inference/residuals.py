"""Whether residuals look like their noise."""

import numpy as np
from jaxtyping import Float

from stefan_eqx.inference.gauss_newton import Optimum

SIGNIFICANT = 3.3  # standard deviations by which a statistic must be off before chance is ruled out
FEWEST_SPARE = 5  # degrees of freedom, below which residuals tell nothing


def variance_inflation(residual: Float[np.ndarray, " n"], spare: float) -> float:
    """By what factor residuals, in their noise and in order, are worse than white: larger, or alike."""
    if spare < FEWEST_SPARE or not residual.any():
        return 1.0
    excess, likeness = residual @ residual / spare, residual[1:] @ residual[:-1] / (residual @ residual)
    is_large = excess ** (1 / 3) > 1 + SIGNIFICANT * np.sqrt(2 / 9 / spare)  # Wilson and Hilferty's approximation
    is_alike = likeness > SIGNIFICANT / np.sqrt(len(residual)) and excess > 0.25
    return float((excess if is_large else 1) * (_correlation_time(residual) if is_alike else 1))


def _correlation_time(series: np.ndarray) -> float:
    """How many neighbours count as one: the autocorrelation summed up to its first zero."""
    correlation = np.correlate(series, series, "full")[len(series) - 1 :] / (series @ series)
    return float(2 * correlation[: np.argmax(np.append(correlation, 0) <= 0)].sum() - 1)


def is_patterned(optimum: Optimum) -> bool:
    """Whether the readings' misses, with the drift left in, follow one another or exceed the stated noise."""
    misfit = optimum.iterate.misfit
    rows = optimum.used & (misfit.source >= 0)
    noise = np.where(
        misfit.stated_noise > 0, np.maximum(misfit.stated_noise, optimum.iterate.noise.accuracy), optimum.noise
    )
    spare = rows.sum() - optimum.posterior.degrees_of_freedom
    return variance_inflation((misfit.residual / noise)[rows], spare) > 1


def systematic_miss(optimum: Optimum) -> float:
    """The root mean square of the drift, in scale."""
    iterate, readings = optimum.iterate, optimum.iterate.noise.problem.readings
    if readings is None:
        return 0.0
    drift = iterate.noise.drift(len(readings.t)) @ iterate.drift
    return float(np.sqrt(np.sum(drift**2) / readings.count.sum()))
