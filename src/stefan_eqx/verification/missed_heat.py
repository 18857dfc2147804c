"""The heat that a miss in the equation, a flux or a gradient stands for."""

from math import comb

import numpy as np

from stefan_eqx.physics.conditions import Condition, walls_of
from stefan_eqx.physics.material import conductivity, diffusivity, heat_capacity, state
from stefan_eqx.physics.model import Local, Points
from stefan_eqx.physics.points import Sampler, gauss_rule

SLICES = 6


def missed_heat(sampler: Sampler, condition: Condition, shares: Points) -> float:
    """Gains and losses both count, but for ripples from a singular corner."""
    problem, side = sampler.problem, condition.side
    if (
        "y" in problem.domain
        and side is not None
        and condition.place in ("inside", "y_min", "y_max")
    ):
        wall = problem.boundaries.get(walls_of(problem, side)[0])
        if wall is not None and wall.kind == "temperature":
            return _net_by_slice(sampler, condition, side, shares)
    return float(np.mean(np.abs(_heat(sampler, condition, shares)[1])))


def _net_by_slice(sampler: Sampler, condition: Condition, side: int, shares: Points) -> float:
    """A fixed temperature that slopes towards a side wall makes their corner singular.

    A series then ripples across the whole phase, with residuals hundreds of times its error. Their heat cancels over
    a short distance, so it is summed in overlapping slices of x first; and the share that the wall drains is left out.
    """
    nodes, weights = gauss_rule(6, 8)
    lines = len(shares["t"]) // 8
    grid = {axis: np.repeat(shares[axis][:lines], len(nodes)) for axis in "yt"} | {
        "x": np.tile(nodes, lines)
    }
    local, heat = _heat(sampler, condition, grid)
    problem = sampler.problem
    depth, width = (np.abs(x - problem.domain["x"][side]) for x in (local.at["x"], local.s.value))
    reach = np.sqrt(diffusivity(problem, side, local.at) * (local.at["t"] - problem.domain["t"][0]))
    xi, heat = depth / width, heat * np.fmin(1, depth / np.minimum(width, reach))
    slices = np.array(
        [comb(SLICES - 1, i) * xi**i * (1 - xi) ** (SLICES - 1 - i) for i in range(SLICES)]
    )
    return float(np.abs((slices * heat).reshape(SLICES, lines, -1) @ weights).sum(axis=0).mean())


def _heat(sampler: Sampler, condition: Condition, shares: Points) -> tuple[Local, np.ndarray]:
    """The state at `shares`, and signed values whose mean is the heat."""
    local, density = sampler.sample(condition.place, condition.side, shares, condition.needs)
    miss = condition.residual(local, np)
    if condition.unit != "flux":
        assert condition.side is not None
        factor = heat_capacity if condition.unit == "heating" else conductivity
        miss = miss * factor(
            sampler.problem, condition.side, state(sampler.problem, local, condition.side)
        )
    return local, miss * density * sampler.area(local)
