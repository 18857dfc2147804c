"""A phase's properties and the geometry's, whichever way the problem file states them."""

from types import ModuleType
from typing import Any

import numpy as np

from stefan_eqx.errors import Key
from stefan_eqx.physics.model import Local, Points
from stefan_eqx.problem.definition import Problem, Value

CURVATURE = {"slab": 0, "cylinder": 1, "sphere": 2}
"""The power of x to which a cross-section's area is proportional."""


def stated(problem: Problem, value: Value | None, at: Points, xp: ModuleType = np) -> Any:
    """An optional value, 0 where the file leaves it out.

    What `at` lacks is taken as typical: the middle of the domain, and the front's temperature.
    """
    if value is None:
        return 0.0
    if lacking := problem.variables(value) - at.keys():
        middle = {axis: (low + high) / 2 for axis, (low, high) in problem.domain.items()}
        at = {
            **middle,
            **at,
            **({"u": stated(problem, problem.front.temperature, at, xp)} if "u" in lacking else {}),
        }
    return problem.evaluate(value, at, xp)


def state(problem: Problem, local: Local, side: int) -> Points:
    """The coordinates and constants of `local`, with the temperature of the phase on `side`."""
    return problem.with_temperature(local.at, local.u[side].value)


def unknown_values(problem: Problem, log_factor: Any, xp: ModuleType = np) -> dict[str, Any]:
    """Each unknown constant as its guess times exp(log_factor): it keeps its sign, and its units do not matter."""
    return {
        name: guess * xp.exp(log_factor[i])
        for i, (name, guess) in enumerate(problem.unknown.items())
    }


def conductivity(problem: Problem, side: int, at: Points, xp: ModuleType = np) -> Any:
    return stated(problem, problem.phases[side].conductivity, at, xp)


def heat_capacity(problem: Problem, side: int, at: Points, xp: ModuleType = np) -> Any:
    phase = problem.phases[side]
    if phase.heat_capacity is not None:
        return stated(problem, phase.heat_capacity, at, xp)
    return conductivity(problem, side, at, xp) / diffusivity(problem, side, at, xp)


def diffusivity(problem: Problem, side: int, at: Points, xp: ModuleType = np) -> Any:
    phase = problem.phases[side]
    if phase.diffusivity is not None:
        return stated(problem, phase.diffusivity, at, xp)
    return conductivity(problem, side, at, xp) / heat_capacity(problem, side, at, xp)


def sensible_heat(
    problem: Problem, side: int, at: Points, datum: float, u: np.ndarray
) -> np.ndarray:
    """The integral of the heat capacity from `datum` to `u`, per volume."""
    phase = problem.phases[side]
    varies = "u" in problem.variables(phase.heat_capacity or phase.diffusivity) | problem.variables(
        phase.conductivity
    )
    nodes, weights = np.polynomial.legendre.leggauss(24 if varies else 1)
    between = (problem.with_temperature(at, datum + (u - datum) * (1 + node) / 2) for node in nodes)
    return (
        (u - datum)
        / 2
        * sum(
            w * heat_capacity(problem, side, each) for w, each in zip(weights, between, strict=True)
        )
    )


def is_temperature(key: Key) -> bool:
    """Whether the value under this key of a problem is a temperature."""
    if key == ("front", "initial") or key[-1] == "liquid_fraction":
        return False
    return key[-1] in ("temperature", "ambient", "initial", "final") or "melting" in key[:3]


def melting_sign(problem: Problem) -> float:
    """The direction in which melting moves the front."""
    return 1.0 if problem.front.liquid == 0 else -1.0
