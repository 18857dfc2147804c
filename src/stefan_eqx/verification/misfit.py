"""Whether a solution meets its readings."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from stefan_eqx.physics.material import stated
from stefan_eqx.problem.definition import Problem
from stefan_eqx.result import Fit

SLACK = 1.5  # times the stated noise
SOLVER_ERROR = 1e-3  # of the temperatures' range
UNSTATED = 0.1  # of the temperatures' range: any fit must do far better than the readings' mean
SPIKE = 10  # times the miss within which nine readings in ten lie


def misses_of(problem: Problem, fit: Fit) -> Float[np.ndarray, " n"]:
    """The solution less each reading, taken at its word; NaN after the solution's end."""
    readings, end = problem.readings, fit.model.breaks[-1]
    assert readings is not None
    at = {axis: getattr(readings, axis) for axis in problem.domain} | {
        "t": np.minimum(readings.t, end)
    }
    found = stated(problem, problem.front.temperature, {**at, **fit.constants})
    is_high = at["x"] > fit.model.front(at).value
    for side in problem.phases:
        found = np.where(is_high == side, fit.model.temperature(side, at, frozenset()).value, found)
    return np.where(readings.t <= end, np.nan_to_num(found - readings.u, nan=np.inf), np.nan)


def allowed_miss(noise: float, count: int) -> float:
    """The root mean square that so many misses may have. The second term is their own scatter."""
    return noise * (SLACK + 3 / count**0.5)


def excess_misfit(
    problem: Problem, misses: Float[np.ndarray, " n"], temperature_range: float
) -> Iterator[str]:
    """Readings must be met as closely as their stated noise says. Those whose miss is NaN do not count."""
    readings, amount, counted = problem.readings, problem.units.amount, ~np.isnan(misses)
    assert readings is not None
    if not counted.any():
        yield "The solution ends before the first reading."
        return
    noises = np.array(
        [np.nan if sensor.noise is None else sensor.noise for sensor in readings.every_sensor]
    )
    noises = np.nan_to_num(noises, nan=-1)[readings.probe]
    for noise in np.unique(noises[counted]):
        rows = np.flatnonzero(counted & (noises == noise))
        sizes = np.abs(misses[rows])
        miss = np.sqrt(np.average(sizes**2, weights=readings.count[rows]))
        limit, cause = UNSTATED * temperature_range, "over a tenth of the temperatures' range"
        if noise >= 0:
            limit = allowed_miss(noise, len(rows)) + SOLVER_ERROR * temperature_range
            cause = f"though their noise is stated as {amount('u', noise, '.3g')}"
        if not miss <= limit:
            yield f"The readings are missed by {amount('u', miss, '.3g')} (rms), {cause}."
            if sizes.max() > SPIKE * np.quantile(sizes, 0.9, method="lower"):
                worst = rows[sizes.argmax()]
                place = ", ".join(
                    f"{a} = {amount(a, getattr(readings, a)[worst])}"
                    for a in "xyt"
                    if a in problem.domain
                )
                value = amount("u", readings.u[worst])
                yield f"The reading {value} at {place} stands far out. If it is a fault code, list it under missing."
