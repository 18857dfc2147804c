"""This module chooses a method where none is asked for.

That is `gauss-newton` for one sharp front, `natural-gradient` for a level set, and otherwise
`enthalpy`.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

import numpy as np

from stefan_eqx.checks import Code
from stefan_eqx.errors import InputError, TrainingError
from stefan_eqx.physics import steps_by_formula
from stefan_eqx.problem import Formula, Problem, Table, stated_values, unstated_functions
from stefan_eqx.solution.solution import Solution
from stefan_eqx.solvers.methods import METHODS

SHARP, GENERAL, ANY_SHAPE = "gauss-newton", "enthalpy", "natural-gradient"
MOST_BREAKPOINTS = 1000
"""The sharp method is given no more breakpoints in the forcing, as each takes a window."""
# It is imported by name, like the methods, so that it is in no other method's fingerprint.
COUNT_BREAKPOINTS = "stefan_eqx.solvers.enthalpy.body:count_breakpoints"

SolveBy = Callable[[str, Mapping[str, Any]], Solution]
"""A function that solves the problem by the named method, with these settings."""


def first_choice(problem: Problem, settings: Mapping[str, Any]) -> tuple[str, str]:
    """Return the method that is tried first, and why."""
    if problem.layers:
        return GENERAL, "the problem is stated by layers"
    if problem.level_set:
        return ANY_SHAPE, "the front is a level set"
    if not settings and METHODS[GENERAL].refusal(problem) is None:
        if any(isinstance(each, Formula) and each.lookup for _, each in stated_values(problem)):
            return GENERAL, "a property is a table, whose corners would hold up a smooth series"
        # The count takes as long as a small solve, so it is left out where it must be low.
        rows = sum(len(each.times) for _, each in stated_values(problem) if isinstance(each, Table))
        is_slow = rows < MOST_BREAKPOINTS and not any(n for _, n in steps_by_formula(problem))
        breakpoints = 0 if is_slow else resolve_name(COUNT_BREAKPOINTS)(problem)
        if breakpoints > MOST_BREAKPOINTS:
            return GENERAL, f"the forcing has {breakpoints:,} breakpoints, too many for {SHARP}"
    return SHARP, "the problem has one sharp front"


def solve_by_choice(problem: Problem, settings: Mapping[str, Any], solve_by: SolveBy) -> Solution:
    """Solve by the method that the problem needs, and say why in the solution's `choice`.

    The sharp method is tried first wherever it can apply, and the general one only if that fails.
    The `settings` are those of the sharp method, unless the problem has layers or a level set.
    """

    def general(why: str) -> Solution:
        """Solve by the general method at its defaults."""
        return replace(solve_by(GENERAL, {}), choice=why)

    method, reason = first_choice(problem, settings)
    if method != SHARP:
        return replace(solve_by(method, settings), choice=reason)
    can_change = METHODS[GENERAL].refusal(problem) is None
    is_observed = problem.readings or problem.melt_readings
    is_direct = not (problem.unknown or unstated_functions(problem) or is_observed)
    can_fall_back, has_two_phases = (
        can_change and is_direct and not settings,
        len(problem.phases) == 2,
    )
    try:
        sharp = replace(solve_by(SHARP, settings), choice=reason)
    except (InputError, TrainingError):
        # A phase that starts from nothing may never grow from its own wall, and yet form elsewhere.
        if can_fall_back and has_two_phases:
            fallback = general(f"{SHARP} found no way to start the front")
            if _changes_phase(fallback):
                return fallback
        raise
    if Code.SECOND_FRONT in sharp.verdict.failed:
        # Readings that leave a wall undetermined do not tell whether it passes the melting point.
        if can_change and has_two_phases and Code.DETERMINACY not in sharp.verdict.failed:
            return general("a phase passes its melting point, so that a second front forms")
    elif can_fall_back and not sharp.verdict.verified:
        with suppress(TrainingError):
            fallback = general(f"the solution by {SHARP} was not verified")
            if fallback.verdict.verified or fallback.verdict.needs_second_front:
                return fallback
    return sharp


def _changes_phase(solution: Solution) -> bool:
    """Tell whether any material melts or freezes, by more than rounding."""
    domain = solution.problem.domain
    melted = solution.melted(t=np.linspace(*domain["t"], 1001))
    return bool(np.ptp(melted) > 1e-9 * np.ptp(domain["x"]))
