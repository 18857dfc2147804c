"""Where the liquid fraction crosses 1/2, from its values at the nodes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from stefan_eqx.solvers.enthalpy.grid import Grid


class Crossings(NamedTuple):
    """By rising x along the last axis, which is padded with NaN in `position`."""

    position: Float[np.ndarray, "times fronts"]
    edge: Int[np.ndarray, "times fronts"]
    rises: Bool[np.ndarray, "times fronts"]
    """Whether the liquid lies on the high side."""


def crossings(grid: Grid, melts: Bool[np.ndarray, " nodes"], fraction: Float[np.ndarray, "times nodes"]) -> Crossings:
    """The border with a layer that never melts is no front. There is always one column at least."""
    is_liquid = fraction > 0.5
    row, edge = np.nonzero((is_liquid[:, 1:] != is_liquid[:, :-1]) & melts[1:] & melts[:-1])
    column = np.arange(len(row)) - np.searchsorted(row, row)
    shape = len(fraction), column.max(initial=0) + 1
    found = Crossings(np.full(shape, np.nan), np.zeros(shape, int), np.zeros(shape, bool))
    found.position[row, column] = position(grid.x[edge], grid.x[edge + 1], fraction[row, edge], fraction[row, edge + 1])
    found.edge[row, column], found.rises[row, column] = edge, is_liquid[row, edge + 1]
    return found


def position(low: np.ndarray, high: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The front between two nodes, from their x and their liquid fractions. Complex steps pass through it.

    A gentle slope is interpolated. A sharp front is put where it leaves as much liquid as the two nodes hold.
    """
    sign = np.sign(np.real(left - right))
    jump = sign * (left - right)
    return (low + high) / 2 + (high - low) * sign * (left + right - 1) / np.where(jump.real < 0.5, 2 * jump, 1)
