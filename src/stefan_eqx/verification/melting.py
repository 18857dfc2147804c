"""Whether a phase passes its melting point. A second front would form there, which a model of one cannot follow."""

from collections.abc import Iterator

import numpy as np

from stefan_eqx.physics.conditions import walls_of
from stefan_eqx.physics.material import stated
from stefan_eqx.physics.model import Local, Points
from stefan_eqx.physics.points import Sampler
from stefan_eqx.physics.scales import Scales
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.unstated import starts_empty

NO_THICKNESS = 1e-5  # of the front's travel
SETTLING = 1e-5  # of the duration: so early, a model may overshoot where a wall disagrees with the initial value


def second_fronts(sampler: Sampler, scales: Scales, shares: Points, error: float) -> Iterator[str]:
    """A reason for each phase that passes its melting point by more than the solution's own `error`."""
    problem, amount = sampler.problem, sampler.problem.units.amount
    start, end = problem.domain["t"]
    for side in problem.phases if problem.front.liquid is not None else ():
        if _starts_beyond(sampler, side, shares, error):
            continue
        found = []
        for place in ("inside", *walls_of(problem, side)):
            local = sampler.sample(place, side, shares)[0]
            has_thickness = (
                np.abs(local.s.value - problem.domain["x"][side]) > NO_THICKNESS * scales.travel
            )
            counts = has_thickness & (local.at["t"] - start > SETTLING * (end - start))
            excess = np.where(counts, _excess(problem, side, local, local.u[side].value), 0)
            found.append(np.array([excess, local.at["x"], local.at["t"]]))
        excess, x, t = np.hstack(found)
        if (is_past := excess > error).any():
            worst, is_liquid = np.nanargmax(excess), problem.front.liquid == side
            what = (
                "liquid would freeze, as it falls below"
                if is_liquid
                else "solid would melt, as it rises above"
            )
            yield (
                f"The {what} its melting point: from about t = {_when(t[is_past].min(), problem)}, and by "
                f"{amount('u', excess[worst], '.3g')} at x = {amount('x', x[worst], '.4g')}, "
                f"t = {_when(t[worst], problem)}. A second front must form: state both phases, or layers, and "
                "solve by enthalpy."
            )


def _when(t: float, problem: Problem) -> str:
    """To about a thousandth of the duration, from whenever time counts."""
    return problem.units.amount(
        "t", round(t, 3 - int(np.floor(np.log10(np.ptp(problem.domain["t"]))))), ".12g"
    )


def _starts_beyond(sampler: Sampler, side: int, shares: Points, error: float) -> bool:
    """A phase that is stated to start supercooled or superheated is meant to stay as it is."""
    problem, initial = sampler.problem, sampler.problem.phases[side].initial
    if initial is None or starts_empty(problem, side):
        return False
    local = sampler.sample("start", side, shares)[0]
    return bool(np.any(_excess(problem, side, local, stated(problem, initial, local.at)) > error))


def _excess(problem: Problem, side: int, local: Local, u: np.ndarray) -> np.ndarray:
    return (-1 if problem.front.liquid == side else 1) * (
        u - stated(problem, problem.front.temperature, local.at)
    )
