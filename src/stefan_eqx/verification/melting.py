"""This module checks that no phase passes its melting point.

A front would form there, which the model does not have.
"""

from collections.abc import Iterator

import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.physics import Local, Points, Sampler, Scales, value_at, walls_of
from stefan_eqx.problem import Problem, starts_empty
from stefan_eqx.verification.thresholds import THRESHOLDS


def melting_checks(
    sampler: Sampler, scales: Scales, shares: Points, error: float
) -> Iterator[Check]:
    """Check that no phase passes its melting point by more than the solution's own `error`."""
    problem, amount = sampler.problem, sampler.problem.units.amount
    for side in problem.phases if problem.front.liquid is not None else ():
        if _starts_metastable(sampler, side, shares, error):
            continue
        places = ("inside", *walls_of(problem, side))
        excess, x, t = np.hstack([_sampled(sampler, scales, p, side, shares) for p in places])
        worst = excess.argmax()
        first = t[excess > error].min(initial=t[worst])
        message = (
            f"{passing_the_melting_point(problem.front.liquid == side)}: from about "
            f"t = {_rounded_time(first, problem)}, and by {amount('u', excess[worst], '.3g')} at "
            f"x = {amount('x', x[worst], '.4g')}, t = {_rounded_time(t[worst], problem)}. "
            "A second front must form."
        )
        yield Check(Code.SECOND_FRONT, excess[worst], error, message)


def passing_the_melting_point(is_liquid: bool) -> str:
    """Return the words with which a failed check of the melting point begins."""
    if is_liquid:
        return "The liquid would freeze, as it falls below its melting point"
    return "The solid would melt, as it rises above its melting point"


def _sampled(sampler: Sampler, scales: Scales, place: str, side: int, shares: Points) -> np.ndarray:
    """Return three rows for points of a phase: the excess over the melting point, x and t.

    The first row is 0 where the phase has no thickness, and in the first moments.
    """
    problem, local = sampler.problem, sampler.sample(place, side, shares)[0]
    start, end = problem.domain["t"]
    thickness = np.abs(local.s.value - problem.domain["x"][side])
    has_thickness = thickness > THRESHOLDS.negligible * scales.travel
    has_settled = local.at["t"] - start > THRESHOLDS.negligible * (end - start)
    excess = np.nan_to_num(_past_melting_point(problem, side, local, local.u[side].value))
    return np.array([excess * (has_thickness & has_settled), local.at["x"], local.at["t"]])


def _rounded_time(t: float, problem: Problem) -> str:
    """Write a time to about a thousandth of the duration, wherever the clock starts."""
    decimals = 3 - int(np.floor(np.log10(np.ptp(problem.domain["t"]))))
    return problem.units.amount("t", round(t, decimals), ".12g")


def _starts_metastable(sampler: Sampler, side: int, shares: Points, error: float) -> bool:
    """Tell whether a phase is stated to start supercooled or superheated, and so is meant to be."""
    problem, initial = sampler.problem, sampler.problem.phases[side].initial
    if initial is None or starts_empty(problem, side):
        return False
    local = sampler.sample("start", side, shares)[0]
    excess = _past_melting_point(problem, side, local, value_at(problem, initial, local.at))
    return bool(np.any(excess > error))


def _past_melting_point(problem: Problem, side: int, local: Local, u: np.ndarray) -> np.ndarray:
    """Return how far `u` lies above the melting point in a solid, or below it in a liquid."""
    above = u - value_at(problem, problem.front.temperature, local.at)
    return -above if problem.front.liquid == side else above
