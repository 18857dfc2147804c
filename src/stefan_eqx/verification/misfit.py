"""This module checks that a solution meets its readings of temperature."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from stefan_eqx.checks import Check, Code
from stefan_eqx.physics import level_of, value_at
from stefan_eqx.problem import Problem
from stefan_eqx.result import Fit
from stefan_eqx.verification.thresholds import THRESHOLDS


def reading_residuals(problem: Problem, fit: Fit) -> Float[np.ndarray, " n"]:
    """Return the solution less each reading, for ideal sensors; NaN after the solution's end."""
    readings, end = problem.readings, fit.model.breaks[-1]
    assert readings is not None
    at = {axis: getattr(readings, axis) for axis in problem.domain}
    at["t"] = np.minimum(readings.t, end)
    u = value_at(problem, problem.front.temperature, {**at, **fit.constants})
    is_high = level_of(fit.model, at).value > 0
    for side in problem.phases or (0, 1):  # Layers have one temperature on both.
        u = np.where(is_high == side, fit.model.temperature(side, at, frozenset()).value, u)
    return np.where(readings.t <= end, np.nan_to_num(u - readings.u, nan=np.inf), np.nan)


def allowed_misfit(noise: float, count: int) -> float:
    """Return the root mean square that `count` residuals may have, allowing for its scatter."""
    return noise * (THRESHOLDS.noise_factor + 3 / count**0.5)


def misfit_checks(
    problem: Problem, residuals: Float[np.ndarray, " n"], temperature_range: float
) -> Iterator[Check]:
    """Check the readings of each stated noise against that noise. NaN residuals do not count."""
    readings, amount, is_counted = problem.readings, problem.units.amount, ~np.isnan(residuals)
    assert readings is not None
    if not is_counted.any():
        yield Check.failure(Code.MISFIT, "The solution ends before the first reading.")
    # A noise that is not stated is marked by -1.
    noises = np.array([-1 if s.noise is None else s.noise for s in readings.sensor_by_probe])
    for noise in np.unique(noises[readings.probe[is_counted]]):
        rows = np.flatnonzero(is_counted & (noises[readings.probe] == noise))
        sizes = np.abs(residuals[rows])
        misfit = np.sqrt(np.average(sizes**2, weights=readings.count[rows]))
        message = f"The readings differ from the solution by {amount('u', misfit, '.3g')} (rms), "
        if noise < 0:
            limit = THRESHOLDS.unstated_noise * temperature_range
            message += "over a tenth of the temperatures' range."
        else:
            limit = allowed_misfit(noise, len(rows)) + THRESHOLDS.tolerance * temperature_range
            message += f"though their noise is stated as {amount('u', noise, '.3g')}."
        if sizes.max() > THRESHOLDS.spike_ratio * np.quantile(sizes, 0.9, method="lower"):
            worst = rows[sizes.argmax()]
            axes = [*problem.space, "t"]
            place = ", ".join(f"{a} = {amount(a, getattr(readings, a)[worst])}" for a in axes)
            message += (
                f" The reading {amount('u', readings.u[worst])} at {place} stands far out. "
                "If it is a fault code, list it under missing."
            )
        yield Check(Code.MISFIT, misfit, limit, message)
