"""A phase's properties are evaluated here, whichever way the problem file states them.

They are the conductivity k, the heat capacity c per volume, and the diffusivity α = k / c. `at`
holds the coordinates, the temperature and the constants at which to evaluate them.
"""

from types import ModuleType
from typing import Any

import numpy as np

from stefan_eqx.errors import Key
from stefan_eqx.physics.model import Local, Points
from stefan_eqx.problem import Problem, Value

RADIAL_POWER = {"slab": 0, "cylinder": 1, "sphere": 2}
"""In each geometry, a cross-section's area is proportional to this power of x."""
FULL_ANGLE = {"slab": 1.0, "cylinder": 2 * np.pi, "sphere": 4 * np.pi}
"""In each geometry, a whole cross-section's area is this factor times that power of x."""


def value_at(problem: Problem, value: Value | None, at: Points, xp: ModuleType = np) -> Any:
    """Return an optional `value` at the points `at`, or 0 if the file leaves it out.

    What `at` lacks is taken as typical: the middle of the domain, and the front's temperature. A
    front is taken as flat.
    """
    if value is None:
        return 0.0
    if lacking := problem.variables(value) - at.keys():
        typical = {axis: (low + high) / 2 for axis, (low, high) in problem.domain.items()}
        if "curvature" in lacking:
            typical["curvature"] = 0.0
        if "u" in lacking:
            typical["u"] = value_at(problem, problem.front.temperature, at, xp)
        at = {**typical, **at}
    return problem.evaluate(value, at, xp)


def state(problem: Problem, local: Local, side: int) -> Points:
    """Return the coordinates and constants of `local`, with the temperature on `side`."""
    return problem.with_temperature(local.at, local.u[side].value)


def conductivity(problem: Problem, side: int, at: Points, xp: ModuleType = np) -> Any:
    """Return the conductivity k of the phase on `side`."""
    return value_at(problem, problem.phases[side].conductivity, at, xp)


def heat_capacity(problem: Problem, side: int, at: Points, xp: ModuleType = np) -> Any:
    """Return the heat capacity per volume of the phase on `side`: as stated, or else k / α."""
    phase = problem.phases[side]
    if phase.heat_capacity is not None:
        return value_at(problem, phase.heat_capacity, at, xp)
    return conductivity(problem, side, at, xp) / diffusivity(problem, side, at, xp)


def diffusivity(problem: Problem, side: int, at: Points, xp: ModuleType = np) -> Any:
    """Return the diffusivity of the phase on `side`: as stated, or else k / c."""
    phase = problem.phases[side]
    if phase.diffusivity is not None:
        return value_at(problem, phase.diffusivity, at, xp)
    return conductivity(problem, side, at, xp) / heat_capacity(problem, side, at, xp)


def sensible_heat(
    problem: Problem, side: int, at: Points, datum: float, u: np.ndarray
) -> np.ndarray:
    """Return the sensible heat per volume: the integral of c(v) dv from `datum` to `u`.

    Where c depends on the temperature, the integral takes a Gauss rule of 24 nodes.
    """
    phase = problem.phases[side]
    properties = phase.heat_capacity or phase.diffusivity, phase.conductivity
    varies = any("u" in problem.variables(value) for value in properties)
    nodes, weights = np.polynomial.legendre.leggauss(24 if varies else 1)
    between = (problem.with_temperature(at, datum + (u - datum) * (1 + node) / 2) for node in nodes)
    capacities = (heat_capacity(problem, side, each) for each in between)
    return (u - datum) / 2 * sum(w * c for w, c in zip(weights, capacities, strict=True))


def is_temperature(key: Key) -> bool:
    """Return whether the value under this key of a problem is a temperature."""
    if key == ("front", "initial") or key[-1] == "liquid_fraction":
        return False
    return key[-1] in ("temperature", "ambient", "initial", "final") or "melting" in key[:3]


def melting_sign(problem: Problem) -> float:
    """Return 1 if melting moves the front towards side 1, and -1 if towards side 0."""
    return 1.0 if problem.front.liquid == 0 else -1.0


def share_behind(problem: Problem, front: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the liquid's share of the volume for a front at these x, and its derivative."""
    (low, high), power = problem.domain["x"], RADIAL_POWER[problem.geometry] + 1
    within, whole = np.clip(front, low, high), high**power - low**power
    below, slope = (within**power - low**power) / whole, power * within ** (power - 1) / whole
    slope = slope * (within == front)
    return (1 - below, -slope) if problem.front.liquid else (below, slope)
