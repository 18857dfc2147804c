"""A problem as least squares in the networks' weights: its points, residuals and Jacobian.

The collocation points are fixed relative to the front, so that they stay in the material.

JAX differentiates the networks. A condition is a cheap function of a point's few jets, and mostly
linear in each, so it is differentiated by central differences in NumPy. Nothing that belongs to one
problem is then compiled.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from jaxtyping import Float

from stefan_eqx.physics import Condition, Jet, Local, Points, fixed_axes, value_at
from stefan_eqx.problem import Problem
from stefan_eqx.solvers.networks.derivatives import jets, pull_back
from stefan_eqx.solvers.networks.natural_gradient.ansatz import (
    Ansatz,
    Atlas,
    consecutive_slices,
    term_size,
)
from stefan_eqx.solvers.networks.natural_gradient.least_squares import Column, Matrix, Vector
from stefan_eqx.solvers.networks.natural_gradient.method import TUNING

# A row's state holds the front's jet, x, each side's jet, and then the unknown constants' entries.
JET = len(Jet._fields)
FRONT, X = slice(0, JET), JET
SIDES = slice(JET + 1, 2 * JET + 1), slice(2 * JET + 1, 3 * JET + 1)
CONSTANTS = slice(SIDES[1].stop, None)


@dataclass(frozen=True, kw_only=True)
class CollocationRows:
    """The rows of the least-squares problem, each of which is one condition at one point.

    The point lies at x = anchor + share * (front - anchor), and `blocks` holds each condition's
    rows. `weight` makes the residuals relative, and their sum of squares a mean square for each
    condition.
    """

    blocks: dict[Condition, slice]
    t: Column
    y: Column
    anchor: Column
    share: Column
    weight: Column

    @staticmethod
    def draw(atlas: Atlas, inside: int, random: np.random.Generator) -> "CollocationRows":
        """Return rows at new points, of which a phase has `inside` in one dimension."""
        parts = {
            condition: _reading_rows(atlas)
            if condition.place == "readings"
            else _condition_rows(atlas, condition, inside, random)
            for condition in atlas.conditions()
        }
        blocks = consecutive_slices({c: len(part["t"]) for c, part in parts.items()})
        columns = {
            name: np.concatenate([np.broadcast_to(p[name], p["t"].shape) for p in parts.values()])
            for name in ("t", "y", "anchor", "share", "weight")
        }
        return CollocationRows(blocks=blocks, **columns)

    def at(self, place: str) -> np.ndarray:
        """Return the mask of the rows whose condition holds at `place`."""
        return np.concatenate(
            [np.full(b.stop - b.start, c.place == place) for c, b in self.blocks.items()]
        )

    def x(self, front: Column) -> Column:
        """Return each row's x, given the front's position at its t and y."""
        return self.anchor + self.share * (front - self.anchor)


def _reading_rows(atlas: Atlas) -> dict[str, Any]:
    """Return the columns of `CollocationRows` for the readings, which stay where they are."""
    readings = atlas.problem.readings
    assert readings is not None
    weight = np.sqrt(readings.count / readings.count.sum()) / atlas.scales.temperature
    y = 0.0 if readings.y is None else readings.y
    return {"t": readings.t, "y": y, "anchor": readings.x, "share": 0.0, "weight": weight}


def _condition_rows(
    atlas: Atlas, condition: Condition, inside: int, random: np.random.Generator
) -> dict[str, Any]:
    """Return the columns of `CollocationRows` for one condition, at new points."""
    at = collocation_points(atlas, condition, inside, random.random)
    weight = relative_weight(atlas, condition, at["t"]) / len(at["t"]) ** 0.5
    wall = atlas.problem.domain["x"][side_of(atlas.problem, condition)]
    return {
        "t": at["t"],
        "y": at.get("y", 0.0),
        "anchor": wall,
        "share": at["xi"],
        "weight": weight,
    }


def side_of(problem: Problem, condition: Condition) -> int:
    """Return the side from whose wall a condition's points are measured."""
    return min(problem.phases) if condition.side is None else condition.side


def collocation_points(
    atlas: Atlas,
    condition: Condition,
    inside: int,
    uniform: Callable[[tuple[int, int]], Any],
    xp: ModuleType = np,
) -> dict[str, Any]:
    """Return a new lattice over a condition's place, as t, xi and in two dimensions y.

    xi runs from 0 at the wall of `side_of` to 1 at the front. `uniform` returns random numbers in
    [0, 1) of a given shape, and `xp` is the array module.
    """
    problem, place, side = atlas.problem, condition.place, side_of(atlas.problem, condition)
    fixed: dict[str, float] = {
        **fixed_axes(place),
        **({"x": 1} if place.startswith("front") else {}),
    }
    free = [axis for axis in sorted(problem.domain) if axis not in fixed]
    total = inside * (TUNING.planar_points if "y" in problem.domain else 1)
    count = (
        total
        if place == "inside"
        else atlas.density(place)
        * round(min(2, len(free) + 1) * total ** (len(free) / len(problem.domain)))
    )
    shares = {axis: xp.full(count, float(end)) for axis, end in fixed.items()}
    shares |= dict(zip(free, _lattice(count, uniform((len(free), 1)), xp), strict=True))
    xi = xp.zeros(count) if place in ("x_min", "x_max") else shares["x"]
    shares["t"], xi = atlas.crowded(place, side, shares["t"], xi, xp)
    spans = {axis: span for axis, span in problem.domain.items() if axis != "x"}
    return {"xi": xi} | {a: low + (high - low) * shares[a] for a, (low, high) in spans.items()}


def relative_weight(atlas: Atlas, condition: Condition, t: Any) -> Any:
    """Return the factor that makes a condition's residuals at the times `t` relative.

    After a sudden start it also cancels the terms' growth towards the start.
    """
    growth = {"heating": 1, "flux": 0.5, "gradient": 0.5}.get(condition.unit, 0)
    return atlas.age(t) ** growth / term_size(atlas, condition, side_of(atlas.problem, condition))


def _lattice(count: int, shift: Any, xp: ModuleType) -> Float[np.ndarray, "dimensions count"]:
    """Return a Kronecker lattice in the unit cube, moved by a `shift` with a row for each axis.

    It is gathered towards the faces, as Chebyshev points are.
    """
    # The steps are powers of the inverse golden ratio, or of the inverse plastic number.
    golden, plastic = (np.sqrt(5) - 1) / 2, 0.7548776662466927
    irrational = {2: [golden], 3: [plastic, plastic**2]}
    steps = np.array([1 / count, *irrational.get(len(shift), [])])[: len(shift), None]
    return xp.sin(np.pi / 2 * ((steps * np.arange(count) + shift) % 1)) ** 2


@dataclass(frozen=True, eq=False)
class Residuals:
    """The relative residuals at `rows`, as a function of the vector of weights.

    A lone phase is `continued` beyond its front to meet the readings there, or else they are set
    against the front's temperature. The second is true, but only the first draws the front towards
    readings that it has not yet reached.
    """

    ansatz: Ansatz
    rows: CollocationRows
    continued: bool = False
    _latest: list[np.ndarray] = field(default_factory=list)

    def __call__(self, vector: Vector) -> Column:
        """Return the residuals of all conditions, in the order of their rows."""
        state = self._state(vector)
        return np.concatenate(
            [self._residual(c, state[:, block]) for c, block in self.rows.blocks.items()]
        )

    def jacobian(self, vector: Vector) -> Matrix:
        """Return the residuals' derivatives by the vector, by the chain rule through the state."""
        ansatz, rows, state = self.ansatz, self.rows, self._state(vector)
        slopes = np.hstack(
            [self._slopes(condition, state[:, block]) for condition, block in rows.blocks.items()]
        )
        jacobian = np.zeros((len(rows.t), len(vector)))
        for side, own in self._rows_of_side.items():
            by_weights, by_x = pull_back(
                ansatz.network(side, vector), self._at(state, own), slopes[SIDES[side], own]
            )
            jacobian[own, ansatz.columns[side]] = by_weights
            slopes[X, own] += by_x
        if "front" in ansatz.networks:
            # The points move with the front.
            slopes[FRONT.start] += np.where(rows.share > 0, rows.share * slopes[X], 0)
            front = ansatz.network("front", vector)
            jacobian[:, ansatz.columns["front"]] = pull_back(
                front, {"t": rows.t, "y": rows.y}, slopes[FRONT]
            )[0]
        jacobian[:, ansatz.columns["unknown"]] = slopes[CONSTANTS].T
        return jacobian

    def _state(self, vector: Vector) -> Float[np.ndarray, "state rows"]:
        """Return all that each row's residual depends on: the jets there, x and the constants.

        The latest is kept, as the Jacobian is wanted where the residuals just were.
        """
        if self._latest and self._latest[0] is vector:
            return self._latest[1]
        ansatz, rows = self.ansatz, self.rows
        constants = vector[ansatz.columns["unknown"]]
        state = np.zeros((CONSTANTS.start + len(constants), len(rows.t)))
        state[CONSTANTS] = constants[:, None]
        if "front" in ansatz.networks:
            state[FRONT] = jets(ansatz.network("front", vector), 0, {"t": rows.t, "y": rows.y})
        else:
            state[FRONT] = self._given_front
        state[X] = rows.x(state[FRONT.start])
        for side, own in self._rows_of_side.items():
            state[SIDES[side], own] = jets(ansatz.network(side, vector), 0, self._at(state, own))
        self._latest[:] = vector, state
        return state

    def _at(self, state: np.ndarray, own: np.ndarray) -> Points:
        """Return the coordinates of the rows whose indices are `own`."""
        return {"x": state[X, own], "y": self.rows.y[own], "t": self.rows.t[own]}

    def _residual(
        self, condition: Condition, state: Float[np.ndarray, "state *steps rows"]
    ) -> np.ndarray:
        """Return one condition's weighted residuals, from the state of its rows."""
        problem, block = self.ansatz.atlas.problem, self.rows.blocks[condition]
        at = {"x": state[X], "t": self.rows.t[block], **self.ansatz.constants(state[CONSTANTS])}
        at |= {"y": self.rows.y[block]} if "y" in problem.domain else {}
        sides = problem.phases if condition.side is None else [condition.side]
        u, s = {side: Jet(*state[SIDES[side]]) for side in sides}, Jet(*state[FRONT])
        if condition.place == "readings":
            assert problem.readings is not None
            at["u"] = problem.readings.u
            if not self.continued:
                u = dict.fromkeys((0, 1), Jet(value_at(problem, problem.front.temperature, at))) | u
        return condition.residual(Local(at, u, s), np) * self.rows.weight[block]

    def _slopes(
        self, condition: Condition, state: Float[np.ndarray, "state rows"]
    ) -> Float[np.ndarray, "state rows"]:
        """Return one condition's derivatives by the state, by central differences."""
        steps = np.diag(TUNING.difference_step * self._sizes)[:, :, None]
        if condition.place == "readings":
            # The front only picks a reading's phase, and a step across it would see a jump.
            steps[FRONT] = 0
        ahead, behind = np.split(
            self._residual(condition, state[:, None] + np.hstack([steps, -steps])), 2
        )
        return (ahead - behind) / (2 * TUNING.difference_step * self._sizes[:, None])

    @cached_property
    def _sizes(self) -> Float[np.ndarray, " state"]:
        """The typical size of each entry of the state, to which its difference step is relative."""
        atlas = self.ansatz.atlas
        length, duration = atlas.scales.travel, np.ptp(atlas.problem.domain["t"])
        per_unit = np.array(
            Jet(value=1, x=1 / length, y=1 / length, t=1 / duration, laplacian=1 / length**2)
        )
        temperature = atlas.scales.temperature * per_unit
        # A formula in x may end at a wall, which the nearest points are very close to.
        x = [length * 1e-3]
        return np.concatenate(
            [length * per_unit, x, temperature, temperature, np.ones(len(atlas.problem.unknown))]
        )

    @cached_property
    def _rows_of_side(self) -> dict[int, np.ndarray]:
        """The indices of the rows that read each side's temperature."""
        every, blocks = np.arange(len(self.rows.t)), self.rows.blocks
        return {
            side: np.concatenate(
                [
                    every[b]
                    for c, b in blocks.items()
                    if c.side in (side, None) and c.unit != "length"
                ]
            )
            for side in self.ansatz.atlas.problem.phases
        }

    @cached_property
    def _given_front(self) -> np.ndarray:
        """The jet of a front that the problem states, at every row."""
        front = self.ansatz.model(self.ansatz.initial).front({"t": self.rows.t, "y": self.rows.y})
        return np.array(np.broadcast_arrays(*front))
