"""The method that a problem needs, where none is asked for: `gauss-newton` for one sharp front, else `enthalpy`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

from stefan_eqx.errors import InputError, TrainingError
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.unstated import unstated_functions
from stefan_eqx.result import UNDETERMINED
from stefan_eqx.solution.solution import Solution
from stefan_eqx.solvers.methods import METHODS

SHARP, GENERAL = "gauss-newton", "enthalpy"
MOST_BENDS = (
    1000  # in the forcing. Each needs a window of the spectral solver, which has no more to give.
)
# By name, like the methods themselves, so that it is no part of every method's fingerprint.
BENDS = "stefan_eqx.solvers.enthalpy.sizes:bends_of"


def by_choice(
    problem: Problem, settings: Mapping[str, Any], by: Callable[[str, Mapping[str, Any]], Solution]
) -> Solution:
    """`by` solves with a method and its settings. Those given are `gauss-newton`'s, but with layers."""
    if problem.layers:
        return replace(by(GENERAL, settings), choice="the problem is stated by layers")
    can_change = METHODS[GENERAL].refusal(problem) is None
    if can_change and not settings and (bends := resolve_name(BENDS)(problem)) > MOST_BENDS:
        return replace(
            by(GENERAL, {}), choice=f"the forcing bends {bends:,} times, too often for {SHARP}"
        )
    has_both = can_change and len(problem.phases) == 2
    is_direct = not (
        problem.unknown or unstated_functions(problem) or problem.readings or problem.front_readings
    )
    if can_change and is_direct and _may_reach_nonsense(problem):
        # A rough run finds a property that is no longer positive at once. The sharp solver would labour up to it.
        with suppress(TrainingError):
            by(GENERAL, {"refinements": 0})
    try:
        sharp = replace(by(SHARP, settings), choice="the problem has one sharp front")
    except (InputError, TrainingError):
        # A phase that starts from nothing may never grow from its own wall, and yet form elsewhere.
        if has_both and is_direct and not settings and _melts(general := by(GENERAL, {})):
            return replace(general, choice=f"{SHARP} found no way to start the front")
        raise
    verdict = sharp.verdict
    # Readings that leave a wall open do not tell whether it passes the melting point.
    is_determined = not any(reason.startswith(UNDETERMINED) for reason in verdict.reasons)
    if verdict.needs_second_front and has_both and is_determined:
        return replace(
            by(GENERAL, {}), choice="a phase passes its melting point, so that a second front forms"
        )
    if verdict.verified or verdict.needs_second_front or not (can_change and is_direct) or settings:
        return sharp
    with suppress(TrainingError):
        general = by(GENERAL, {})
        if general.verdict.verified or general.verdict.needs_second_front:
            return replace(general, choice=f"the solution by {SHARP} was not verified")
    return sharp


def _may_reach_nonsense(problem: Problem) -> bool:
    """Whether a property varies with u, and u may leave the stated temperatures, at which the reader has checked it."""
    phases = problem.phases.values()
    properties = [
        value
        for each in phases
        for value in (each.conductivity, each.heat_capacity, each.diffusivity)
    ]
    is_held = all(each.kind == "temperature" for each in problem.boundaries.values()) and not any(
        each.source for each in phases
    )
    return not is_held and any("u" in problem.variables(value) for value in properties)


def _melts(solution: Solution) -> bool:
    """Whether any material changes its phase."""
    start, end = solution.problem.domain["t"]
    melted = solution.melted(t=[start + (end - start) * step / 1000 for step in range(1001)])
    return bool(
        melted.max() - melted.min()
        > 1e-9 * (solution.problem.domain["x"][1] - solution.problem.domain["x"][0])
    )
