"""A condition's residual and its exact derivatives, point by point, in front-fixed coordinates.

JAX differentiates the physics alone. The series are linear, so the rest of the chain rule is a matrix product,
and one compiled shape serves every size of model and every number of points.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from stefan_eqx.physics.conditions import Condition
from stefan_eqx.physics.material import unknown_values
from stefan_eqx.physics.model import Local, Points
from stefan_eqx.problem.definition import Problem
from stefan_eqx.solvers.spectral.window import FRONT, ORDERS, front_jet, physical_jet

CHUNK = 256
# These functions are so small that optimising them takes longer than all their calls.
QUICK_COMPILE = {"xla_backend_optimization_level": 0}


@dataclass(frozen=True)
class Slopes:
    """The residual, and its derivatives by each series' `ORDERS` and by each unknown constant's growth."""

    residual: np.ndarray
    series: dict[int, np.ndarray]
    growth: np.ndarray


class Pointwise:
    def __init__(self, problem: Problem, condition: Condition) -> None:
        self.problem, self.condition = problem, condition
        sides = [] if condition.unit == "length" else sorted(problem.phases)
        self.keys = [*(sides if condition.side is None else [condition.side]), FRONT]
        self._compiled = jax.jit(self._with_slopes, compiler_options=QUICK_COMPILE)

    def __call__(self, points: Points, derivatives: list[np.ndarray], growth: np.ndarray) -> Slopes:
        """`derivatives` holds the `ORDERS` of each series in `keys`."""
        count = len(points["t"])
        packed = np.vstack([points["xi"], points["y"], points["t"], *derivatives, np.outer(growth, np.ones(count))])
        padded = packed[:, np.minimum(np.arange(count + -count % CHUNK), count - 1)]
        found = np.hstack([self._compiled(padded[:, i : i + CHUNK]) for i in range(0, count, CHUNK)])[:, :count]
        # A formula such as sqrt(x) has no slope at the wall, where the point does not move with the front anyway.
        *series, by_growth = self._split(np.where(np.isfinite(found[1:]), found[1:], 0))
        return Slopes(found[0], dict(zip(self.keys, series, strict=True)), by_growth.T)

    def _split(self, rows: np.ndarray | jax.Array) -> list:
        size = len(ORDERS)
        return [*(rows[i * size : (i + 1) * size] for i in range(len(self.keys))), rows[len(self.keys) * size :]]

    def _with_slopes(self, packed: jax.Array) -> jax.Array:
        xi, y, t = packed[:3]

        def residual(rows: list[list[jax.Array]]) -> jax.Array:
            *temperatures, front, growth = rows
            s, walls = front_jet(front), self.problem.domain["x"]
            pairs = zip(self.keys, temperatures, strict=False)
            u = {side: physical_jet(series, s, xi, s.value - walls[side]) for side, series in pairs}
            x = s.value + (1 - xi) * (walls[self.condition.side or 0] - s.value)
            at = {"x": x, "y": y, "t": t, **unknown_values(self.problem, growth, jnp)}
            return self.condition.residual(Local(at, u, s), jnp)

        found, pull_back = jax.vjp(residual, [list(rows) for rows in self._split(packed[3:])])
        return jnp.stack([found, *jax.tree.leaves(pull_back(jnp.ones_like(found)))])
