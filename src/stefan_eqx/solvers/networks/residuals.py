"""A problem as least squares in the networks' weights: the residuals at some rows, and their Jacobian.

JAX differentiates the networks. A condition is a cheap function of a point's few jets, and mostly linear in each, so it
is differentiated by central differences in NumPy. Nothing that belongs to one problem is then compiled.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from jaxtyping import Float

from stefan_eqx.physics.conditions import Condition
from stefan_eqx.physics.material import stated
from stefan_eqx.physics.model import Jet, Local, Points
from stefan_eqx.solvers.networks.ansatz import Ansatz, Vector
from stefan_eqx.solvers.networks.collocation import Column, Rows
from stefan_eqx.solvers.networks.compiled import jets, pull_back

Matrix = Float[np.ndarray, "rows weights"]

NUDGE = 1e-5  # of a quantity's size: the step at which a central difference is most accurate
JET = len(Jet._fields)
# A row's state holds the front's jet, x, each side's jet, and then the unknown constants' trained numbers.
FRONT, X, CONSTANTS = slice(0, JET), JET, 3 * JET + 1
SIDES = slice(JET + 1, 2 * JET + 1), slice(2 * JET + 1, CONSTANTS)


@dataclass(frozen=True, eq=False)
class Residuals:
    """The relative residuals at `rows`.

    A lone phase is `continued` beyond its front to meet the readings there, or else they are set against the front's
    temperature. The second is true, but only the first draws the front towards readings that it has not yet reached.
    """

    ansatz: Ansatz
    rows: Rows
    continued: bool = False
    _latest: list[np.ndarray] = field(default_factory=list)

    def __call__(self, vector: Vector) -> Column:
        state = self._state(vector)
        return np.concatenate(
            [self._residual(c, state[:, block]) for c, block in self.rows.blocks.items()]
        )

    def jacobian(self, vector: Vector) -> Matrix:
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
        jacobian[:, ansatz.columns["unknown"]] = slopes[CONSTANTS:].T
        return jacobian

    def _state(self, vector: Vector) -> Float[np.ndarray, "state rows"]:
        """The latest is kept, as the Jacobian is wanted where the residuals just were."""
        if self._latest and self._latest[0] is vector:
            return self._latest[1]
        ansatz, rows = self.ansatz, self.rows
        constants = vector[ansatz.columns["unknown"]]
        state = np.zeros((CONSTANTS + len(constants), len(rows.t)))
        state[CONSTANTS:] = constants[:, None]
        if "front" in ansatz.networks:
            state[FRONT] = jets(ansatz.network("front", vector), 0, {"t": rows.t, "y": rows.y})
        else:
            state[FRONT] = self._given_front
        state[X] = rows.anchor + rows.share * (state[FRONT.start] - rows.anchor)
        for side, own in self._rows_of_side.items():
            state[SIDES[side], own] = jets(ansatz.network(side, vector), 0, self._at(state, own))
        self._latest[:] = vector, state
        return state

    def _at(self, state: np.ndarray, own: np.ndarray) -> Points:
        return {"x": state[X, own], "y": self.rows.y[own], "t": self.rows.t[own]}

    def _residual(
        self, condition: Condition, state: Float[np.ndarray, "state *nudges rows"]
    ) -> np.ndarray:
        problem, block = self.ansatz.layout.problem, self.rows.blocks[condition]
        at = {"x": state[X], "t": self.rows.t[block], **self.ansatz.constants(state[CONSTANTS:])}
        at |= {"y": self.rows.y[block]} if "y" in problem.domain else {}
        sides = problem.phases if condition.side is None else [condition.side]
        u, s = {side: Jet(*state[SIDES[side]]) for side in sides}, Jet(*state[FRONT])
        if condition.place == "readings":
            assert problem.readings is not None
            at["u"] = problem.readings.u
            if not self.continued:
                u = dict.fromkeys((0, 1), Jet(stated(problem, problem.front.temperature, at))) | u
        return condition.residual(Local(at, u, s), np) * self.rows.weight[block]

    def _slopes(
        self, condition: Condition, state: Float[np.ndarray, "state rows"]
    ) -> Float[np.ndarray, "state rows"]:
        nudges = np.diag(NUDGE * self._sizes)[:, :, None]
        if condition.place == "readings":
            nudges[FRONT] = (
                0  # The front only picks a reading's phase, and a nudge across it would see a jump.
            )
        ahead, behind = np.split(
            self._residual(condition, state[:, None] + np.hstack([nudges, -nudges])), 2
        )
        return (ahead - behind) / (2 * NUDGE * self._sizes[:, None])

    @cached_property
    def _sizes(self) -> Float[np.ndarray, " state"]:
        layout = self.ansatz.layout
        length, duration = layout.scales.travel, np.ptp(layout.problem.domain["t"])
        per_unit = np.array(
            Jet(value=1, x=1 / length, y=1 / length, t=1 / duration, laplacian=1 / length**2)
        )
        temperature = layout.scales.temperature * per_unit
        # A formula in x may end at a wall, which the nearest points are very close to.
        x = [length * 1e-3]
        return np.concatenate(
            [length * per_unit, x, temperature, temperature, np.ones(len(layout.problem.unknown))]
        )

    @cached_property
    def _rows_of_side(self) -> dict[int, np.ndarray]:
        every, blocks = np.arange(len(self.rows.t)), self.rows.blocks
        return {
            side: np.concatenate(
                [
                    every[b]
                    for c, b in blocks.items()
                    if c.side in (side, None) and c.unit != "length"
                ]
            )
            for side in self.ansatz.layout.problem.phases
        }

    @cached_property
    def _given_front(self) -> np.ndarray:
        front = self.ansatz.model(self.ansatz.initial).front({"t": self.rows.t, "y": self.rows.y})
        return np.array(np.broadcast_arrays(*front))
