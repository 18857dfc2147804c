"""This module checks that no phase passes its melting point.

A front would form there, which the model does not have.
"""

from collections.abc import Iterator

import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.physics import Local, Points, Sampler, Scales, level_of, value_at, walls_of
from stefan_eqx.problem import Problem, starts_empty
from stefan_eqx.verification.thresholds import THRESHOLDS


def melting_checks(
    sampler: Sampler, scales: Scales, shares: Points, error: float
) -> Iterator[Check]:
    """Check that no phase passes its melting point by more than the solution's own `error`."""
    problem, amount = sampler.problem, sampler.problem.units.amount
    error += _capillary_shift(sampler, shares)
    for side in problem.phases if problem.front.liquid is not None else ():
        if _starts_metastable(sampler, side, shares, error):
            continue
        places = ("inside", *walls_of(problem, side))
        excess, t, *place = np.hstack([_sampled(sampler, scales, p, side, shares) for p in places])
        worst = excess.argmax()
        where = zip(problem.space if problem.level_set else "x", place, strict=False)
        first = t[excess > error].min(initial=t[worst])
        message = (
            f"{passing_the_melting_point(problem.front.liquid == side)}: from about "
            f"t = {_rounded_time(first, problem)}, and by {amount('u', excess[worst], '.3g')} at "
            + "".join(f"{axis} = {amount(axis, at[worst], '.4g')}, " for axis, at in where)
            + f"t = {_rounded_time(t[worst], problem)}. "
            "A second front must form."
        )
        yield Check(Code.SECOND_FRONT, excess[worst], error, message)


def instability_notes(sampler: Sampler, shares: Points, error: float) -> Iterator[str]:
    """Yield a note if a front that can ripple borders on a metastable phase, and has no tension."""
    problem = sampler.problem
    is_smoothed = "curvature" in problem.variables(problem.front.temperature)
    if "y" not in problem.domain or problem.front.liquid is None or is_smoothed:
        return
    for side in problem.phases:
        if _starts_metastable(sampler, side, shares, error):
            state = "supercooled liquid" if side == problem.front.liquid else "superheated solid"
            yield (
                f"A front that moves into a {state} with no surface tension is unstable: ripples "
                "grow, the faster the finer they are. This is the smooth solution, which a real "
                "front would leave. A melting point that depends on curvature damps them."
            )


def _capillary_shift(sampler: Sampler, shares: Points) -> float:
    """Return the most by which the front's curvature moves its melting point."""
    problem, temperature = sampler.problem, sampler.problem.front.temperature
    if "curvature" not in problem.variables(temperature):
        return 0.0
    at = sampler.sample("front", None, shares)[0].at
    curved, flat = (value_at(problem, temperature, p) for p in (at, {**at, "curvature": 0.0}))
    return float(np.abs(curved - flat).max())


def passing_the_melting_point(is_liquid: bool) -> str:
    """Return the words with which a failed check of the melting point begins."""
    if is_liquid:
        return "The liquid would freeze, as it falls below its melting point"
    return "The solid would melt, as it rises above its melting point"


def _sampled(sampler: Sampler, scales: Scales, place: str, side: int, shares: Points) -> np.ndarray:
    """Return rows for points of a phase: the excess over the melting point, t, and each of space.

    The first row is 0 where the phase has no thickness, and in the first moments.
    """
    problem, local = sampler.problem, sampler.sample(place, side, shares)[0]
    start, end = problem.domain["t"]
    has_thickness = sampler.has_thickness(local, side, THRESHOLDS.negligible * scales.travel)
    has_settled = local.at["t"] - start > THRESHOLDS.negligible * (end - start)
    excess = np.nan_to_num(_past_melting_point(problem, side, local, local.u[side].value))
    coordinates = [local.at[axis] for axis in ("t", *problem.space)]
    return np.array([excess * (has_thickness & has_settled), *coordinates])


def _rounded_time(t: float, problem: Problem) -> str:
    """Write a time to about a thousandth of the duration, wherever the clock starts."""
    decimals = 3 - int(np.floor(np.log10(np.ptp(problem.domain["t"]))))
    return problem.units.amount("t", round(t, decimals), ".12g")


def _starts_metastable(sampler: Sampler, side: int, shares: Points, error: float) -> bool:
    """Tell whether a phase starts supercooled or superheated, and so is meant to be.

    Where the start is not stated and the front is a level set, the phase's readings tell.
    """
    problem, initial = sampler.problem, sampler.problem.phases[side].initial
    if initial is None and problem.level_set and (readings := problem.readings) is not None:
        at = {axis: getattr(readings, axis) for axis in problem.domain}
        level = level_of(sampler.model, at)
        local = Local({**at, **sampler.constants}, {}, level)
        excess = _past_melting_point(problem, side, local, readings.u)[(level.value > 0) == side]
        return bool(len(excess) and np.median(excess) > error)
    if initial is None or starts_empty(problem, side):
        return False
    local = sampler.sample("start", side, shares)[0]
    excess = _past_melting_point(problem, side, local, value_at(problem, initial, local.at))
    return bool(np.any(excess > error))


def _past_melting_point(problem: Problem, side: int, local: Local, u: np.ndarray) -> np.ndarray:
    """Return how far `u` lies above the melting point in a solid, or below it in a liquid."""
    above = u - value_at(problem, problem.front.temperature, local.at)
    return -above if problem.front.liquid == side else above
