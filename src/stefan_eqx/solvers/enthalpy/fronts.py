"""Where the liquid fraction crosses 1/2, from its values at the nodes."""

from collections.abc import Sequence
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


def crossings(
    grid: Grid, melts: Bool[np.ndarray, " nodes"], fraction: Float[np.ndarray, "times nodes"]
) -> Crossings:
    """The border with a layer that never melts is no front. There is always one column at least."""
    is_liquid = fraction > 0.5
    row, edge = np.nonzero((is_liquid[:, 1:] != is_liquid[:, :-1]) & melts[1:] & melts[:-1])
    column = np.arange(len(row)) - np.searchsorted(row, row)
    shape = len(fraction), column.max(initial=0) + 1
    found = Crossings(np.full(shape, np.nan), np.zeros(shape, int), np.zeros(shape, bool))
    found.position[row, column] = position(
        [grid.x[node] for node in around(edge, len(grid.x))],
        (fraction[row, edge], fraction[row, edge + 1]),
    )
    found.edge[row, column], found.rises[row, column] = edge, is_liquid[row, edge + 1]
    return found


def position(x: Sequence[np.ndarray], fraction: Sequence[np.ndarray]) -> np.ndarray:
    """The front between two nodes, from their liquid fractions and the x of the four nodes `around` their edge.

    A gentle slope is interpolated. A sharp front is put where it leaves as much liquid as the two nodes hold.
    Complex steps pass through this function.
    """
    (left, right), cell = fraction, x[2] - x[1]
    sign = np.sign(np.real(left - right))
    sharpness = np.where(np.abs(np.real(left - right)) < 0.5, 2 * sign * (left - right), 1)
    first, second = (
        cell + sharpness**2 * (width / 2 - cell) for width in (x[2] - x[0], x[3] - x[1])
    )
    surplus = first * (left - (sign > 0)) + second * (right - (sign < 0))
    return (x[1] + x[2]) / 2 + sign * surplus / sharpness


def around(edge: np.ndarray, nodes: int) -> list[np.ndarray]:
    return [np.clip(edge + offset, 0, nodes - 1) for offset in range(-1, 3)]
