"""This module defines the uniform grid on which answers are handed in and errors are measured."""

import numpy as np

from stefan_eqx.problem.definition import Problem

GRID_POINTS = {2: 201, 3: 51, 4: 21}
"""The grid has this many points along each axis. The key is the number of axes, with time."""


def grid_axes(problem: Problem, without: str = "") -> dict[str, np.ndarray]:
    """Return the grid's coordinates along x, y, z and t, but for the axis that `without` names."""
    count = GRID_POINTS[len(problem.domain)]
    axes = [axis for axis in "xyzt" if axis in problem.domain and axis != without]
    return {axis: np.linspace(*problem.domain[axis], count) for axis in axes}


def grid(problem: Problem, without: str = "") -> dict[str, np.ndarray]:
    """Return every point of the grid over `grid_axes`, as flat arrays in which t runs fastest."""
    axes = grid_axes(problem, without)
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    return {axis: values.ravel() for axis, values in zip(axes, mesh, strict=True)}
