"""A phase's properties and the geometry's, whichever way the problem file states them."""

from types import ModuleType
from typing import Any

import numpy as np

from stefan_eqx.physics.model import Points
from stefan_eqx.problem.definition import Problem, Value

CURVATURE = {"slab": 0, "cylinder": 1, "sphere": 2}
"""The power of x to which a cross-section's area is proportional."""


def stated(problem: Problem, value: Value | None, at: Points, xp: ModuleType = np) -> Any:
    """An optional value, 0 where the file leaves it out."""
    return 0.0 if value is None else problem.evaluate(value, at, xp)


def unknown_values(problem: Problem, growth: Any, xp: ModuleType = np) -> dict[str, Any]:
    """Each unknown constant as its guess times exp(growth): it keeps its sign, and its units do not matter."""
    return {name: guess * xp.exp(growth[i]) for i, (name, guess) in enumerate(problem.unknown.items())}


def conductivity(problem: Problem, side: int, at: Points, xp: ModuleType = np) -> Any:
    return problem.evaluate(problem.phases[side].conductivity, at, xp)


def heat_capacity(problem: Problem, side: int, at: Points, xp: ModuleType = np) -> Any:
    phase = problem.phases[side]
    if phase.heat_capacity is not None:
        return problem.evaluate(phase.heat_capacity, at, xp)
    return conductivity(problem, side, at, xp) / diffusivity(problem, side, at, xp)


def diffusivity(problem: Problem, side: int, at: Points, xp: ModuleType = np) -> Any:
    phase = problem.phases[side]
    if phase.diffusivity is not None:
        return problem.evaluate(phase.diffusivity, at, xp)
    return conductivity(problem, side, at, xp) / heat_capacity(problem, side, at, xp)


def melting_sign(problem: Problem) -> float:
    """The direction in which melting moves the front."""
    return 1.0 if problem.front.liquid == 0 else -1.0
