"""From a candidate to a fit: its bands and intervals."""

import numpy as np

from stefan_eqx.physics.material import unknown_values
from stefan_eqx.result import Z95, Estimate, Fit
from stefan_eqx.solvers.spectral import doubts
from stefan_eqx.solvers.spectral.candidate import Candidate
from stefan_eqx.solvers.spectral.collocation import Setting
from stefan_eqx.solvers.spectral.model import Spectral
from stefan_eqx.solvers.spectral.remarks import remarks
from stefan_eqx.solvers.spectral.window import FRONT

# Standard deviations by which a statistic of the residuals must be off before chance is ruled out.
SIGNIFICANT = 3.3
# Residuals below this share of the temperatures are the model's own error, whatever their pattern.
NEGLIGIBLE = 1e-7


def unexplained(setting: Setting, candidate: Candidate) -> float:
    """By what factor the readings' residuals are worse than their noise: larger, or alike from one to the next.

    The posterior's variance is multiplied by it. Residuals that follow one another say less than independent ones.
    """
    readings = setting.problem.readings
    if readings is None or not candidate.residuals:
        return 1.0
    reached = np.isfinite(candidate.residuals[0])
    order = np.lexsort((readings.t[reached], readings.probe[reached]))
    residual = candidate.residuals[0][reached][order] / candidate.noise[0]
    spare = len(residual) - candidate.freedom
    if spare < 5 or not residual.any() or candidate.noise[0] < NEGLIGIBLE:
        return 1.0
    excess, likeness = residual @ residual / spare, residual[1:] @ residual[:-1] / (residual @ residual)
    is_large = excess ** (1 / 3) > 1 + SIGNIFICANT * np.sqrt(2 / 9 / spare)
    is_alike = likeness > SIGNIFICANT / np.sqrt(len(residual)) and excess > 0.25
    return float((excess if is_large else 1) * (_correlation_time(residual) if is_alike else 1))


def _correlation_time(series: np.ndarray) -> float:
    """How many neighbours count as one: the autocorrelation summed up to its first zero."""
    correlation = np.correlate(series, series, "full")[len(series) - 1 :] / (series @ series)
    return float(2 * correlation[: np.argmax(np.append(correlation, 0) <= 0)].sum() - 1)


def fit_of(setting: Setting, candidate: Candidate) -> Fit:
    problem, ending = setting.problem, candidate.ending
    widening = np.sqrt(unexplained(setting, candidate))
    spreads, unknown = None, {}
    if candidate.front_factors is not None and candidate.growth_factor is not None:
        spreads = [widening * np.linalg.qr(factor.T).R.T for factor in candidate.front_factors]
        half = np.fmin(Z95 * widening * np.linalg.norm(candidate.growth_factor, axis=1), 50)
        low, value, high = (unknown_values(problem, candidate.growth + sign * half) for sign in (-1, 0, 1))
        unknown = {name: Estimate(float(value[name]), *sorted([float(low[name]), float(high[name])])) for name in value}
    noise, notes = None, []
    if (readings := problem.readings) is not None:
        is_estimated = readings.noise is None and candidate.noise
        noise = candidate.noise[0] * setting.scales.temperature if is_estimated else readings.noise
        if spreads is None:
            spreads = [np.zeros((window.series[FRONT].size, 0)) for window in candidate.windows]
            notes.append("The problem leaves nothing to infer, so the readings only check the solution.")
        if late := int(readings.count[readings.t > ending.time].sum()):
            notes.append(f"{late} readings come after the solution's end, and were not used.")
    if widening > 1.2 and problem.readings is not None and problem.readings.noise != 0:
        notes.append(
            f"The readings miss the fit by more than plain noise would, so bands are widened {widening:.1f}-fold."
        )
    model = Spectral(candidate.windows, ending.time, spreads)
    notes += remarks(setting, model, ending)
    reasons = (
        *doubts.of_search(setting, candidate, widening),
        *doubts.of_posterior(setting, model, unknown),
        *doubts.of_counting(problem, ending.time),
    )
    return Fit(model, unknown, noise=noise, wall_reached=ending.wall, objections=reasons, notes=tuple(notes))
