"""Whether a fit solves its problem, judged on points that no optimiser saw and without the exact solution."""

from dataclasses import replace

import numpy as np

from stefan_eqx.physics.conditions import Condition, conditions, front_samples
from stefan_eqx.physics.energy import energy_balance
from stefan_eqx.physics.material import CURVATURE, heat_capacity, is_temperature, stated
from stefan_eqx.physics.model import Local, Points
from stefan_eqx.physics.points import Sampler
from stefan_eqx.physics.scales import scales_of
from stefan_eqx.physics.waiting import Film
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.table import Table
from stefan_eqx.problem.unstated import front_limits, stated_values, unstated_functions
from stefan_eqx.result import Z95, Fit, Verdict
from stefan_eqx.verification.melting import second_fronts
from stefan_eqx.verification.misfit import excess_misfit, misses_of
from stefan_eqx.verification.missed_heat import missed_heat

TOLERANCE = 1e-3
# Where two walls disagree at a corner, the heat equation's residual is some fifty times the front's error.
PLANAR_TOLERANCE = 5e-3
# Noisy readings leave the answer uncertain by their own relative size, so the physics need not be much truer.
NOISY_TOLERANCE = 2e-2
# A front given as a table was measured, and no smooth front passes through every entry.
TABLE_TOLERANCE = 5e-2
POINTS = 2048
WORST = 1e30


def verify(problem: Problem, fit: Fit, seed: int, *, trial: bool = False) -> Verdict:
    """A solver that chooses among fits does so by `trial` verdicts, whose points are not those of the final one."""
    # The scales must be those of the solution, however far off the guesses were.
    problem = (
        replace(problem, unknown={**problem.unknown, **fit.constants}) if fit.constants else problem
    )
    with np.errstate(all="ignore"):
        return _verify(
            Sampler(problem, fit.model, fit.constants),
            fit,
            np.random.default_rng([seed, 2 + trial]),
            trial,
        )


def _verify(sampler: Sampler, fit: Fit, random: np.random.Generator, trial: bool) -> Verdict:
    problem, scales = sampler.problem, scales_of(sampler.problem)
    count = max(POINTS, 16 * len(sampler.breaks))
    shares = {axis: (random.permutation(count) + random.random(count)) / count for axis in "xyt"}
    front, derivatives = (
        sampler.sample("front", None, shares, frozenset("xy"))[0].s.value,
        frozenset({*"xyt", "laplacian"}),
    )
    inside = [sampler.sample("inside", side, shares, derivatives)[0] for side in problem.phases]
    strays = [
        u.value - stated(problem, problem.front.temperature, local.at)
        for local in inside
        for u in local.u.values()
    ]
    heats, turnover = energy_balance(sampler, 9 if trial else 12)
    # Where next to nothing happens, rounding errors must not be set against nothing.
    capacity = max(heat_capacity(problem, side, fit.constants) for side in problem.phases)
    volume = (
        scales.depth
        * problem.domain["x"][1] ** CURVATURE[problem.geometry]
        * np.ptp(problem.domain.get("y", (0, 1)))
    )
    sizes = {
        "temperature": max(np.abs(strays).max(), 1e-6 * scales.temperature),
        "length": max(np.ptp(front), 1e-3 * scales.travel),
        "heat": max(turnover, 1e-8 * capacity * scales.temperature * volume),
    }
    least = PLANAR_TOLERANCE if "y" in problem.domain else TOLERANCE
    tolerance = float(
        np.clip(np.nan_to_num((fit.noise or 0) / sizes["temperature"]), least, NOISY_TOLERANCE)
    )

    residuals, misses = {}, []
    film = Film.of(problem)
    for condition in map(film.allowed_by, conditions(problem)) if film else conditions(problem):
        if condition.place != "readings":
            found = residuals[condition.name] = _finite(
                _relative(sampler, condition, shares, sizes)
            )
            is_measured = condition.unit == "length" and isinstance(problem.front.position, Table)
            if found > (limit := TABLE_TOLERANCE if is_measured else tolerance):
                misses.append(
                    f"The {condition.label} is missed by {found:.1e} on fresh points; {limit:.1g} is allowed."
                )
    reasons = [*fit.objections, *misses]
    heats["imbalance"] = abs(heats.pop("gap")) / sizes["heat"]
    energy = {name: _finite(heat) for name, heat in heats.items()}
    if energy["imbalance"] > tolerance:
        reasons.append(
            f"The heat balance is off by {energy['imbalance']:.1e} of the turnover; {tolerance:.1g} is allowed."
        )
    low, high = front_limits(problem)
    if max(low - front.min(), front.max() - high) > tolerance * sizes["length"]:
        reasons.append(
            f"The front leaves the domain: it spans x = {front.min():.4g} to {front.max():.4g}."
        )
    if problem.readings is not None and not fit.diagnostics:
        reasons += excess_misfit(problem, misses_of(problem, fit), sizes["temperature"])
    error = tolerance * sizes["temperature"] + _uncertainty(problem, fit)
    melting = list(second_fronts(sampler, scales, shares, error))
    if misses:
        reasons += [
            f"{each} But that may only be the error of a model that misses its conditions."
            for each in melting
        ]
    else:
        reasons = melting + reasons
    return Verdict(
        not reasons,
        residuals,
        tolerance,
        energy,
        tuple(reasons),
        fit.notes,
        bool(melting),
        diagnostics=fit.diagnostics,
    )


def _relative(sampler: Sampler, condition: Condition, shares: Points, sizes: dict) -> float:
    """A mean miss against the range of its quantity, or the heat that a miss makes up against the turnover."""
    if condition.name == "front_position" and isinstance(sampler.problem.front.position, Table):
        # A table's rows are readings, and the front need not be straight between them.
        at = front_samples(sampler.problem)
        at = {axis: values[at["t"] <= sampler.model.breaks[-1]] for axis, values in at.items()}
        return (
            np.mean(np.abs(condition.residual(Local(at, {}, sampler.model.front(at)), np)))
            / sizes["length"]
        )
    if condition.unit in sizes:
        local, density = sampler.sample(condition.place, condition.side, shares, condition.needs)
        return (
            np.sum(np.abs(condition.residual(local, np)) * density)
            / np.sum(density)
            / sizes[condition.unit]
        )
    return missed_heat(sampler, condition, shares) / sizes["heat"]


def _uncertainty(problem: Problem, fit: Fit) -> float:
    """How far a fit's temperatures may be off: for its readings' errors, and for the constants that set them."""
    margins = [0.0]
    if problem.readings is not None and (problem.unknown or unstated_functions(problem)):
        margins += [
            Z95 * (fit.noise or 0.0),
            Z95 * max(sensor.offset_sd for sensor in problem.readings.every_sensor),
        ]
    temperatures = [value for key, value in stated_values(problem) if is_temperature(key)]
    for name, found in fit.unknown.items():
        for value in temperatures if found.low is not None else ():
            margins.append(
                (
                    stated(problem, value, {name: found.high})
                    - stated(problem, value, {name: found.low})
                )
                / 2
            )
    return float(np.linalg.norm(np.nan_to_num(margins)))


def _finite(number: float) -> float:
    """NaN must fail a comparison with a tolerance, and JSON cannot hold it."""
    return float(np.nan_to_num(number, nan=WORST, posinf=WORST, neginf=-WORST))
