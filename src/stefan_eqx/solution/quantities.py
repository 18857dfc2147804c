"""This module makes a number of each quantity's time series, and gives it a 95% interval."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from stefan_eqx.physics import WholeBody, gauss_rule
from stefan_eqx.posterior import Z95, QuantityEstimate
from stefan_eqx.problem import TOLERANCES, QuantityOfInterest, front_limits
from stefan_eqx.problem.quantities import series_unit
from stefan_eqx.solution.series import sample_times, series_of
from stefan_eqx.solution.solution import Solution

Series = Callable[[np.ndarray], np.ndarray]
CLOSER_LOOKS, SAMPLES = 2, 33
"""A peak or a crossing is sampled so many times more, ever more closely, between its neighbours."""
GAUSS_NODES = 3
"""An integral takes this many nodes between two sample times."""


def estimate(solution: Solution, quantity: QuantityOfInterest) -> QuantityEstimate:
    """Return a quantity's value, with its interval if the solution has a posterior."""
    value, note = _number(solution, quantity), _note(solution, quantity)
    if solution._ensemble is None or np.isnan(value):
        is_unsure = (
            solution._ensemble and quantity.take == "reaches" and _is_close(solution, quantity)
        )
        return QuantityEstimate(value, note=note + " But within its band it may." * bool(is_unsure))
    half_width = _half_width(solution, quantity, value, _own_error(solution, quantity))
    low, high = np.clip([value - half_width, value + half_width], *_limits(solution, quantity))
    if quantity.take == "reaches" and _is_close(solution, quantity):
        high, note = np.inf, "Within its band, the series may not get there in that time."
    return QuantityEstimate(value, min(float(low), value), max(float(high), value), note)


def _half_width(
    solution: Solution, quantity: QuantityOfInterest, value: float, error: float
) -> float:
    """Return half of a quantity's 95% interval, from the ensemble and a further `error`."""
    deviations = [float(solution._deviation(lambda member: np.array(_number(member, quantity))))]
    if error:
        changes = [abs(_number(solution, quantity, each) - value) for each in (error, -error)]
        # Where the series only just gets to its target, one side has no answer.
        deviations.append(float(np.mean([each for each in changes if np.isfinite(each)] or 0)))
    return Z95 * float(np.linalg.norm(deviations))


def _is_close(solution: Solution, quantity: QuantityOfInterest) -> bool:
    """Tell whether a series' target lies within the interval of its extreme on that side."""
    values = series_of(solution, quantity, sample_times(solution, *quantity.during))
    if not len(values := values[np.isfinite(values)]) or (target := quantity.target) is None:
        return False
    extreme = replace(quantity, take="max" if target > values[0] else "min", target=None)
    farthest, slack = _number(solution, extreme), TOLERANCES.few_digits * np.ptp(values)
    # No mesh keeps a front from the wall at which it stops, or a share from 0 or 1.
    error = _own_error(solution, quantity) * (quantity.series == "temperature")
    half_width = _half_width(solution, extreme, farthest, error)
    return bool(abs(farthest - target) + slack < half_width and abs(values[0] - target) > slack)


def _number(solution: Solution, quantity: QuantityOfInterest, error: float = 0.0) -> float:
    """Return the quantity of a solution whose series is off by `error`, or else NaN."""
    series, (start, end) = partial(series_of, solution, quantity, error=error), quantity.during
    if quantity.take == "at":
        return float(series(np.array([start]))[0])
    t = sample_times(solution, start, end)
    if quantity.take in ("mean", "integral"):
        return _integral(series, t, solution.problem.domain["t"][0], quantity.take == "mean")
    if quantity.target is None:
        sign = 1 if quantity.take == "max" else -1
        return sign * _largest(lambda times: sign * series(times), t)
    is_stepped = isinstance(solution._model, WholeBody)
    return _first_crossing(lambda times: series(times) - quantity.target, t, is_stepped)


def _integral(series: Series, t: np.ndarray, origin: float, is_mean: bool) -> float:
    """Return the integral or the mean of a series, over the times at which it has a value.

    Gauss's rule in the root of the time since the `origin` takes in a flux that starts as 1 / √t.
    """
    ends, (shares, weights) = np.sqrt(t - origin), gauss_rule(1, GAUSS_NODES)
    roots = (ends[:-1, None] + np.outer(np.diff(ends), shares)).ravel()
    values = series(origin + roots**2)
    weights = 2 * roots * np.outer(np.diff(ends), weights).ravel() * np.isfinite(values)
    if not weights.any():
        return np.nan
    return float(weights @ np.nan_to_num(values) / (weights.sum() if is_mean else 1))


def _largest(series: Series, t: np.ndarray) -> float:
    """Return the largest value of a series, or NaN if it never has one."""
    largest = np.nan
    for _ in range(1 + CLOSER_LOOKS):
        if np.isnan(values := series(t)).all():
            break
        best = int(np.nanargmax(values))
        largest = np.fmax(largest, values[best])
        t = np.linspace(t[max(best - 1, 0)], t[min(best + 1, len(t) - 1)], SAMPLES)
    return float(largest)


def _first_crossing(series: Series, t: np.ndarray, is_stepped: bool) -> float:
    """Return the first time at which a series is 0 or has passed 0, or NaN if it never does."""
    values = series(t)
    if not (is_known := np.isfinite(values)).any():
        return np.nan
    t, values = t[is_known], values[is_known]
    sign, slack = np.sign(values[0]), TOLERANCES.rounding * np.ptp(values)
    if not (has_reached := sign * values <= slack).any():
        return np.nan
    if (after := has_reached.argmax()) == 0:
        return float(t[0])
    if (
        is_stepped
        and after > 1
        and abs(values[after]) <= slack
        and values[after - 2] != values[after - 1]
    ):
        # A series that stops at its target, as when the last liquid freezes, gets there within the
        # step. Its pace before tells when.
        ahead = _root(t[after - 2 : after], values[after - 2 : after])
        return float(ahead if t[after - 1] < ahead < t[after] else t[after])
    for _ in range(CLOSER_LOOKS):
        t = np.linspace(t[after - 1], t[after], SAMPLES)
        values = series(t)
        after = 1 + np.argmax(np.append(sign * values[1:-1] <= slack, True))
    return float(np.fmin(_root(t[after - 1 : after + 1], values[after - 1 : after + 1]), t[after]))


def _root(t: np.ndarray, values: np.ndarray) -> float:
    """Return where the straight line through two points is 0."""
    return t[0] - values[0] * (t[1] - t[0]) / (values[1] - values[0])


def _own_error(solution: Solution, quantity: QuantityOfInterest) -> float:
    """Return the standard deviation of the error in a series that no member of the ensemble has."""
    assert solution._posterior is not None and solution._ensemble is not None
    errors, extent = solution._ensemble.mesh_errors, np.ptp(solution.problem.domain["x"])
    return {
        "temperature": solution._posterior.local_temperature_error,
        "isotherm": errors.get("temperature", 0.0),
        "heat_flux": 0.0,
        "liquid_share": errors.get("length", 0.0) / extent,
    }.get(quantity.series, errors.get("length", 0.0))


def _limits(solution: Solution, quantity: QuantityOfInterest) -> tuple[float, float]:
    """Return the least and the greatest value that a quantity could have."""
    problem = solution.problem
    if quantity.take == "reaches":
        return quantity.during[0], np.inf
    if quantity.take == "integral" or quantity.series in ("temperature", "heat_flux"):
        return -np.inf, np.inf
    if quantity.series == "melted":
        return 0, np.inf if problem.level_set else np.ptp(problem.domain["x"])
    return (0, 1) if quantity.series == "liquid_share" else front_limits(problem)


def _note(solution: Solution, quantity: QuantityOfInterest) -> str:
    """Return what a reader must know of a quantity's value, such as why it has none."""
    problem, (start, end) = solution.problem, quantity.during
    amount, t = problem.units.amount, np.unique(sample_times(solution, start, end))
    values, name = series_of(solution, quantity, t), quantity.series.replace("_", " ")
    has_ended = end > solution.end_time and np.isnan(values[-1])
    ending = f"the solution ends at t = {amount('t', solution.end_time)}"
    if np.isnan(values).all():
        if start > solution.end_time:
            return f"There is no value, as {ending}."
        return f"There is no {name} {'at that time' if start == end else 'in that time'}."
    if (target := quantity.target) is not None:
        if np.isfinite(_number(solution, quantity)):
            return ""
        unit = f" {series_unit(quantity, problem)}".rstrip()
        nearest = values[np.nanargmin(np.abs(values - target))]
        until = f", and {ending}" if has_ended else ""
        return f"It never reaches {target:g}{unit}: the nearest is {nearest:.4g}{unit}{until}."
    if has_ended:
        return f"This is for the time until {ending}."
    if quantity.take in ("mean", "integral") and np.isnan(values[1:]).any():
        return f"This is for those times at which there is a {name}.".replace(" a i", " an i")
    if quantity.series == "heat_flux" and quantity.take in ("max", "min"):
        peak = t[np.nanargmax(values if quantity.take == "max" else -values)]
        if peak - problem.domain["t"][0] < TOLERANCES.front_mismatch * (end - start):
            return "This is at the very start, where a flux may be infinite. Limit it by during."
    return ""
