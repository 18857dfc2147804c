"""This module solves for the members of a fit's ensemble, which carry its posterior forward.

A derivative on a fixed mesh is not the derivative of the solution, and knows nothing of events
such as a front's arrival at a wall. So the members are whole solves.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.ensemble import Ensemble, Member, Outcome, few_directions, tangent_members
from stefan_eqx.inference.assessment.discrepancy import with_heat_source
from stefan_eqx.inference.forward import Forward
from stefan_eqx.inference.history import History
from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.posterior import Posterior

SHORTENINGS = (1, 1 / 4, 1 / 16)
"""A step that leads to no solution either way is tried at these shares of its length."""


def solved_ensemble(
    posterior: Posterior,
    forward: Forward,
    parameters: Parameters,
    centre: Outcome,
    history: History,
    *,
    least_step: float,
    tangent: Callable[[np.ndarray], Outcome] | None = None,
) -> tuple[Ensemble, list[Check]]:
    """Return the ensemble about the solution at the mean, and a failed check if it lacks a member.

    The posterior's factor must be lower triangular, so that only its first columns move the
    constants. Each of those gets a member either way, as does the heat source of a discrepancy,
    which is the last direction. They lie one standard deviation out, or further if that is less
    than `least_step`, which the solver's error would blur. The other columns move only unknown
    functions, and get one member each. That comes from the `tangent` model, if there is one.
    """
    count, factor = parameters.constants.size, posterior.factor[: len(parameters.vector)]
    others = few_directions(factor[:, count:], posterior.factor[len(factor) :, count:])

    def along(direction: np.ndarray, step: float) -> Outcome | None:
        """Solve with the parameters so many standard deviations along a direction."""
        history.report_stage("carrying the uncertainty forward")
        moved = replace(parameters, vector=parameters.vector + step * direction)
        return forward.run(moved, centre.model)

    def with_source(step: float) -> Outcome | None:
        """Solve with so many standard deviations of the discrepancy's heat source."""
        assert posterior.discrepancy is not None
        problem = with_heat_source(forward.problem, step * posterior.discrepancy.source)
        return forward.with_problem(problem).run(parameters, centre.model)

    groups: list[list[Member]] = []
    for direction in factor[:, :count].T:
        longest = np.abs(direction[:count]).max()
        # A parameter that moves by more than 1 has left all that its slope could tell.
        step = min(max(least_step / longest, 1), 1 / longest)
        groups.append(list(_members(partial(along, direction), len(groups), step)))
    if tangent is not None:
        groups += [[member] for member in tangent_members(tangent, others, len(groups))]
    for direction in others.T if tangent is None else ():
        step = least_step / np.linalg.norm(direction)
        groups.append([*_members(partial(along, direction), len(groups), step, one_sided=True)])
    has_source = bool(posterior.discrepancy and posterior.discrepancy.source)
    if has_source:
        groups.append(list(_members(with_source, len(groups), 1)))
    ensemble = Ensemble(
        members=[Member.of(centre), *(member for group in groups for member in group)],
        front_directions=[len(groups) - 1] * has_source,
    )
    message = (
        "The bands cannot be found, since the problem has no solution a little to either side of "
        "the estimates. State narrower priors, or add readings."
    )
    return ensemble, [] if all(groups) else [Check.failure(Code.DETERMINACY, message)]


def _members(
    solve: Callable[[float], Outcome | None], direction: int, step: float, one_sided: bool = False
) -> Iterator[Member]:
    """Yield the members a `step` either way that have a solution, or else some that are nearer."""
    for share in SHORTENINGS:
        is_found = False
        for signed in share * step, -share * step:
            if not (is_found and one_sided) and (outcome := solve(signed)) is not None:
                is_found = True
                yield Member.of(outcome, direction, signed)
        if is_found:
            return
