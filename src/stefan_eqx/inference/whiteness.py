"""Whether residuals look like white noise."""

import numpy as np
from jaxtyping import Float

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
