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
from stefan_eqx.problem import Problem
from stefan_eqx.problem.level_sets import initial_radii

DEGREE = 5
"""The degree of the Bernstein polynomials that cut a phase into overlapping slices."""
BLUR, MOST_BINS = 0.3, 1e6
"""Beside a level set, a residual is blurred over this share of the front's first radius, and of a
third of the duration. For that it is gathered in at most so many bins."""


def residual_heat(sampler: Sampler, condition: Condition, shares: Points) -> float:
    """Return the heat that a condition's residual creates or destroys over the whole solution.

    Gains and losses both count, except in the ripples from a singular corner.
    """
    problem, side = sampler.problem, condition.side
    if problem.level_set:
        return _blurred_heat(sampler, condition)
    meets_a_corner = "y" in problem.domain and condition.place in ("inside", "y_min", "y_max")
    if meets_a_corner and side is not None:
        wall = problem.boundaries.get(walls_of(problem, side)[0])
        if wall is not None and wall.kind == "temperature":
            return _net_heat_by_slice(sampler, condition, side, shares)
    return float(np.mean(np.abs(_signed_heat(sampler, condition, shares)[1])))


def _blurred_heat(sampler: Sampler, condition: Condition) -> float:
    """Return the residual's heat, with gains and losses set off against their neighbours.

    The temperature has a corner where two pieces of a front join, and a smooth model ripples about
    that. Conduction evens out what cancels within a part of the front's radius.
    """
    from scipy.ndimage import gaussian_filter  # It is slow to import.

    problem = sampler.problem
    local, measure = sampler.integration(condition.place, condition.side, 9, condition.needs)
    radius, spans = min(initial_radii(problem).values()), problem.domain.values()
    blurs = [
        BLUR * (np.ptp(span) / 3 if axis == "t" else radius)
        for axis, span in problem.domain.items()
    ]
    widths = np.ptp(list(spans), axis=1) / blurs
    bins = np.minimum(np.ceil(2 * widths), MOST_BINS ** (1 / len(blurs))).astype(int)
    points = [np.clip(local.at[axis], *span) for axis, span in problem.domain.items()]
    heat = _heat(problem, condition, local) * measure
    binned = np.histogramdd(points, bins, list(spans), weights=heat)[0]
    return float(np.abs(gaussian_filter(binned, bins / widths)).sum())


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
    local, density = sampler.sample(condition.place, condition.side, shares, condition.needs)
    return local, _heat(sampler.problem, condition, local) * density * sampler.area(local)


def _heat(problem: Problem, condition: Condition, local: Local) -> np.ndarray:
    """Return a condition's residual as heat, for each unit of time and of its place."""
    residual, side = condition.residual(local, np), condition.side
    if condition.unit != "flux":
        assert side is not None
        coefficient = heat_capacity if condition.unit == "heating" else conductivity
        residual = residual * coefficient(problem, side, state(problem, local, side))
    return residual
