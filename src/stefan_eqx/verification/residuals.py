"""This module measures a model's residuals, on points that no optimiser saw."""

from collections.abc import Iterator, Mapping

import numpy as np

from stefan_eqx.checks import Check, Code, finite
from stefan_eqx.physics import (
    RADIAL_POWER,
    Condition,
    Film,
    Local,
    Points,
    Sampler,
    Scales,
    conditions_of,
    conductivity,
    dot,
    energy_balance,
    front_samples,
    heat_capacity,
    is_temperature,
    sampler_of,
    scales_of,
    state,
    value_at,
)
from stefan_eqx.posterior import Z95
from stefan_eqx.problem import Problem, Table, stated_values, unstated_functions
from stefan_eqx.result import Accuracy, Fit
from stefan_eqx.verification.melting import instability_notes, melting_checks
from stefan_eqx.verification.residual_heat import residual_heat
from stefan_eqx.verification.shapes import displacing_heat, shape_checks
from stefan_eqx.verification.thresholds import THRESHOLDS


def sampled_accuracy(problem: Problem, fit: Fit, seed: int, *, trial: bool) -> Accuracy:
    """Evaluate every condition on a fresh Latin hypercube of points, and the heat balance.

    The problem holds the fitted constants as its guesses. A `trial` draws other points, and
    integrates the heat balance by a cheaper rule.
    """
    sampler, scales = sampler_of(problem, fit.model, fit.constants), scales_of(problem)
    random = np.random.default_rng([seed, 2 + trial])
    count = max(THRESHOLDS.points, 16 * len(sampler.breaks))
    shares = {axis: (random.permutation(count) + random.random(count)) / count for axis in "xytz"}
    heats, turnover = energy_balance(sampler, 9 if trial else 12)
    ranges = _ranges(sampler, scales, shares, turnover)
    heats["imbalance"] = abs(heats.pop("gap")) / ranges["heat"]
    if problem.front.latent_heat is not None:
        at_front = _heat_at_front(sampler, scales, shares)
        ranges["heat"] = min(ranges["heat"], THRESHOLDS.heat_per_front_heat * at_front)

    least = THRESHOLDS.planar_tolerance if "y" in problem.domain else THRESHOLDS.tolerance
    if problem.level_set:
        least = THRESHOLDS.shape_tolerance
        ranges["heat"] = min(ranges["heat"], displacing_heat(sampler, shares))
    relative_noise = np.nan_to_num((fit.noise or 0) / ranges["temperature"])
    tolerance = float(np.clip(relative_noise, least, THRESHOLDS.noisy_tolerance))
    rippled = max(tolerance, THRESHOLDS.shape_ripples * least if problem.level_set else 0)
    checks = list(_residual_checks(sampler, shares, ranges, tolerance, rippled))
    error = rippled * ranges["temperature"] + _temperature_uncertainty(problem, fit)
    return Accuracy(
        residuals={check.subject: check.value for check in checks},
        tolerance=tolerance,
        checks=[*checks, *shape_checks(sampler, shares, tolerance)],
        melting=list(melting_checks(sampler, scales, shares, error)),
        notes=tuple(instability_notes(sampler, shares, error)),
        energy={name: finite(heat) for name, heat in heats.items()},
        temperature_range=ranges["temperature"],
        front_range=ranges["length"],
    )


def _ranges(sampler: Sampler, scales: Scales, shares: Points, turnover: float) -> dict[str, float]:
    """Return the solution's ranges of temperature, length and heat, which scale residuals.

    Each has a floor, so that rounding errors are not set against nothing where little happens.
    """
    problem = sampler.problem
    # The sampler keeps these states, so they are asked for with all that the conditions will need.
    derivatives = frozenset({*"xyzt", "laplacian"})
    inside = [sampler.sample("inside", side, shares, derivatives)[0] for side in problem.phases]
    above_melting_point = [
        u.value - value_at(problem, problem.front.temperature, local.at)
        for local in inside
        for u in local.u.values()
    ]
    capacity = max(heat_capacity(problem, side, sampler.constants) for side in problem.phases)
    area = problem.domain["x"][1] ** RADIAL_POWER[problem.geometry]
    volume = scales.depth * area * np.prod([np.ptp(problem.domain[a]) for a in problem.space[1:]])
    return {
        "temperature": max(np.abs(above_melting_point).max(), 1e-6 * scales.temperature),
        "length": max(sampler.travel(shares), 1e-3 * scales.travel),
        "heat": max(turnover, 1e-8 * capacity * scales.temperature * volume),
    }


def _heat_at_front(sampler: Sampler, scales: Scales, shares: Points) -> float:
    """Return the heat that decides where the front is: all that is conducted to it and from it.

    Under a tiny latent heat that is little of the heat that moves, and a residual that is small
    against the whole displaces the front. One at rest counts the latent heat of a short travel.
    """
    problem = sampler.problem
    local, density = sampler.sample("front", None, shares, frozenset(problem.space))
    flux = sum(
        conductivity(problem, side, state(problem, local, side))
        * np.abs(dot(problem.space, u, local.level))
        for side, u in local.u.items()
    )
    speed = THRESHOLDS.least_travel * min(scales.travel, scales.depth) / np.ptp(problem.domain["t"])
    least = value_at(problem, problem.front.latent_heat, sampler.constants) * speed
    return float(np.mean((flux + least * local.level.slope) * density * sampler.area(local)))


def _residual_checks(
    sampler: Sampler, shares: Points, ranges: Mapping[str, float], tolerance: float, rippled: float
) -> Iterator[Check]:
    """Check the relative residual of each condition but the readings, which are checked apart.

    One that stands for heat may be as large as `rippled`.
    """
    problem, film = sampler.problem, Film.of(sampler.problem)
    for condition in map(film.relaxed, conditions_of(problem)) if film else conditions_of(problem):
        if condition.place == "readings":
            continue
        value = finite(_relative_residual(sampler, condition, shares, ranges))
        is_measured = condition.unit == "length" and isinstance(problem.front.position, Table)
        limit = tolerance if condition.unit in ranges else rippled
        limit = THRESHOLDS.measured_front_tolerance if is_measured else limit
        message = (
            f"The {condition.label} has a residual of {value:.1e} on fresh points; "
            f"{limit:.1g} is allowed."
        )
        yield Check(Code.RESIDUAL, value, limit, message, condition.name)


def _relative_residual(
    sampler: Sampler, condition: Condition, shares: Points, ranges: Mapping[str, float]
) -> float:
    """Return a condition's mean absolute residual, over the range of its quantity.

    The residual of an equation, a flux or a gradient is first turned into the heat that it stands
    for.
    """
    if condition.name == "front_position" and isinstance(sampler.problem.front.position, Table):
        # A table's rows are readings, and the front need not be straight between them.
        rows = front_samples(sampler.problem)
        at = {axis: values[rows["t"] <= sampler.model.breaks[-1]] for axis, values in rows.items()}
        residual = condition.residual(Local(at, {}, sampler.model.front(at)), np)
        return np.mean(np.abs(residual)) / ranges["length"]
    if condition.unit in ranges:
        local, density = sampler.sample(condition.place, condition.side, shares, condition.needs)
        if condition.place.startswith("front"):
            density = density * local.level.slope
        integral = np.sum(np.abs(condition.residual(local, np)) * density)
        # A phase need not touch a wall for which a condition is stated.
        return integral / (np.sum(density) or 1) / ranges[condition.unit]
    return residual_heat(sampler, condition, shares) / ranges["heat"]


def _temperature_uncertainty(problem: Problem, fit: Fit) -> float:
    """Return how far a fit's temperatures may be off, at 95%, beyond its residuals.

    Those are the readings' noise and offsets, and the intervals of constants that set a
    temperature.
    """
    margins = [0.0]
    if problem.readings is not None and (problem.unknown or unstated_functions(problem)):
        largest_offset = max(sensor.offset_sd for sensor in problem.readings.sensor_by_probe)
        margins += [Z95 * (fit.noise or 0.0), Z95 * largest_offset]
    temperatures = [value for key, value in stated_values(problem) if is_temperature(key)]
    for name, estimate in fit.estimates.items() if fit.posterior else ():
        for value in temperatures:
            low, high = (value_at(problem, value, {name: e}) for e in (estimate.low, estimate.high))
            margins.append((high - low) / 2)
    return float(np.linalg.norm(np.nan_to_num(margins)))
