"""This module finds the heat that a residual of an equation, flux or gradient stands for."""

from math import comb

import numpy as np

from stefan_eqx.physics import (
    Condition,
    Local,
    Points,
    Sampler,
    conductivity,
    diffusivity,
    gauss_rule,
    heat_capacity,
    state,
    walls_of,
)

DEGREE = 5
"""The degree of the Bernstein polynomials that cut a phase into overlapping slices."""


def residual_heat(sampler: Sampler, condition: Condition, shares: Points) -> float:
    """Return the heat that a condition's residual creates or destroys over the whole solution.

    Gains and losses both count, except in the ripples from a singular corner in two dimensions.
    """
    problem, side = sampler.problem, condition.side
    meets_a_corner = "y" in problem.domain and condition.place in ("inside", "y_min", "y_max")
    if meets_a_corner and side is not None:
        wall = problem.boundaries.get(walls_of(problem, side)[0])
        if wall is not None and wall.kind == "temperature":
            return _net_heat_by_slice(sampler, condition, side, shares)
    return float(np.mean(np.abs(_signed_heat(sampler, condition, shares)[1])))


def _net_heat_by_slice(sampler: Sampler, condition: Condition, side: int, shares: Points) -> float:
    """Return the residual's heat, with gains and losses set off within overlapping slices of x.

    A fixed temperature that slopes towards a side wall makes their corner singular. A series then
    ripples across the whole phase, with residuals hundreds of times its error, whose heat cancels
    over a short distance. The share of the heat that the wall drains is left out too.
    """
    problem, (nodes, weights) = sampler.problem, gauss_rule(DEGREE + 1, 8)
    lines = len(shares["t"]) // 8
    grid = {axis: np.repeat(shares[axis][:lines], len(nodes)) for axis in "yt"}
    local, heat = _signed_heat(sampler, condition, grid | {"x": np.tile(nodes, lines)})
    depth, width = (np.abs(x - problem.domain["x"][side]) for x in (local.at["x"], local.s.value))
    elapsed = local.at["t"] - problem.domain["t"][0]
    diffusion_length = np.sqrt(diffusivity(problem, side, local.at) * elapsed)
    kept = heat * np.fmin(1, depth / np.minimum(width, diffusion_length))
    xi = depth / width
    slices = [comb(DEGREE, i) * xi**i * (1 - xi) ** (DEGREE - i) for i in range(DEGREE + 1)]
    net = (slices * kept).reshape(DEGREE + 1, lines, -1) @ weights
    return float(np.abs(net).sum(axis=0).mean())


def _signed_heat(
    sampler: Sampler, condition: Condition, shares: Points
) -> tuple[Local, np.ndarray]:
    """Return the state at `shares`, and signed values whose mean is the residual's heat."""
    problem, side = sampler.problem, condition.side
    local, density = sampler.sample(condition.place, side, shares, condition.needs)
    residual = condition.residual(local, np)
    if condition.unit != "flux":
        assert side is not None
        coefficient = heat_capacity if condition.unit == "heating" else conductivity
        residual = residual * coefficient(problem, side, state(problem, local, side))
    return local, residual * density * sampler.area(local)
