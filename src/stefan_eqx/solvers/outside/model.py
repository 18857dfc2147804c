"""This module holds an outside solver's answer as values on the grid, and interpolates them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.ndimage import map_coordinates

from stefan_eqx.physics import Jet, LevelSetModel, Points, SpaceJet
from stefan_eqx.problem import Problem, grid_axes

ON_A_NODE = 1e-7
"""A point within this share of a cell from a node is that node, but for rounding."""


@dataclass(frozen=True, eq=False)
class GridModel:
    """This `Model` has the temperature `u` on the problem's grid, and the front `s` on its face.

    It is linear between the nodes, and so has no residuals that a verdict could judge.
    """

    kind: ClassVar[str] = "grid"

    problem: Problem
    u: np.ndarray
    s: np.ndarray
    parameters: int | None = None
    """The count of numbers that the solver fitted, if it tells."""

    @property
    def breaks(self) -> np.ndarray:
        """The ends of the problem's time."""
        return np.array(self.problem.domain["t"])

    def front(self, points: Points) -> Jet:
        """Return the front's position at these t and y."""
        return Jet(_interpolated(grid_axes(self.problem, without="x"), self.s, points))

    def sampled_temperature(self, points: Points) -> np.ndarray:
        """Return the temperature as it was handed in, on whichever side of the front."""
        return _interpolated(grid_axes(self.problem), self.u, points)

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> Jet:
        """Return the temperature, with its gradient by differences of second order."""
        axes = grid_axes(self.problem)
        slopes = np.gradient(self.u.reshape(len(axes["x"]), -1), axes["x"], axis=0, edge_order=2)
        return Jet(
            self.sampled_temperature(points), x=_interpolated(axes, np.asarray(slopes), points)
        )

    def front_deviation(self, points: Points, factor: np.ndarray) -> np.ndarray:
        """Refuse, since an outside solver hands over no posterior."""
        raise NotImplementedError("an answer on the grid has no band")

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays from which `restore` makes the model again."""
        return {"u": self.u, "s": self.s}

    @staticmethod
    def restore(
        problem: Problem, unknown: Mapping[str, float], stored: Mapping[str, Any]
    ) -> "GridModel":
        """Return the model whose `arrays` are `stored`."""
        if problem.level_set:
            return GridLevelSet(problem, stored["u"], stored["level_set"])
        return GridModel(problem, stored["u"], stored["s"])


@dataclass(frozen=True, eq=False)
class GridLevelSet(LevelSetModel, GridModel):
    """This `Model` has a level set on the problem's grid as its `s`, and a cubic spline between.

    A linear one would misplace a curved front by more than a good solver does.
    """

    def level(self, points: Points, needs: frozenset[str]) -> SpaceJet:
        """Return the level set's values."""
        return SpaceJet(self._spline(np.column_stack([points[a] for a in grid_axes(self.problem)])))

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays from which `restore` makes the model again."""
        return {"u": self.u, "level_set": self.s}

    @cached_property
    def _spline(self) -> NdBSpline:
        axes, knots = grid_axes(self.problem).values(), []
        coefficients = self.s.reshape([len(nodes) for nodes in axes])
        for nodes in axes:
            spline = make_interp_spline(nodes, coefficients, check_finite=False)
            coefficients = np.moveaxis(spline.c, 0, -1)
            knots.append(spline.t)
        return NdBSpline(tuple(knots), coefficients, 3)


def _interpolated(axes: Mapping[str, np.ndarray], values: np.ndarray, at: Points) -> np.ndarray:
    """Return the multilinear interpolant of `values`, which stand on the grid over the `axes`.

    A value that is not finite spoils the cells about it, but no other node.
    """
    table = values.reshape([len(nodes) for nodes in axes.values()])
    place = np.array([np.interp(at[a], nodes, np.arange(len(nodes))) for a, nodes in axes.items()])
    place = np.where(np.abs(place - np.round(place)) < ON_A_NODE, np.round(place), place)
    is_lost = ~np.isfinite(table)
    found, lost = (
        map_coordinates(each, place, order=1, mode="nearest")
        for each in (np.where(is_lost, 0.0, table), is_lost.astype(float))
    )
    return np.where(lost > 0, np.nan, found)
