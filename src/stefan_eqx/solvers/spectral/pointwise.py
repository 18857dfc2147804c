"""A condition's residual and its exact derivatives, point by point, in front-fixed coordinates.

JAX differentiates the physics alone. The series are linear, so the rest of the chain rule is a matrix product, and
one compiled function serves every size of model, every number of points, and every problem of the same structure.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.physics.conditions import Condition
from stefan_eqx.physics.model import Local, Points
from stefan_eqx.solvers.compiler import jit
from stefan_eqx.solvers.spectral.template import Template
from stefan_eqx.solvers.spectral.window import FRONT, ORDERS, front_jet, physical_jet

CHUNK = 256
# These functions are so small that optimising them takes longer than all their calls.
QUICK_COMPILE = {"xla_backend_optimization_level": 0}
MOST_COMPILED = 500  # functions that are kept

_compiled: dict[Hashable, Callable[[np.ndarray, np.ndarray], Array]] = {}


@dataclass(frozen=True)
class Slopes:
    """The residual, and its derivatives by each series' `ORDERS` and by each unknown constant's parameter."""

    residual: Float[np.ndarray, " n"]
    series: dict[int, Float[np.ndarray, "orders n"]]
    constants: Float[np.ndarray, "n constants"]


class Pointwise:
    """`condition` is one of the template's. `keys` names the series that it reads."""

    def __init__(self, template: Template, condition: Condition) -> None:
        self.template, self.condition = template, condition
        sides = [] if condition.unit == "length" else sorted(template.problem.phases)
        self.keys = [*(sides if condition.side is None else [condition.side]), FRONT]
        key = template.structure, condition.name, condition.side
        if key not in _compiled:
            if len(_compiled) >= MOST_COMPILED:
                del _compiled[next(iter(_compiled))]
            _compiled[key] = jit(
                partial(_with_slopes, template, condition, self.keys), QUICK_COMPILE
            )
        self._function = _compiled[key]

    def __call__(
        self,
        points: Points,
        derivatives: list[Float[np.ndarray, "orders n"]],
        parameters: Parameters,
    ) -> Slopes:
        """`derivatives` holds the `ORDERS` of each series in `keys`. What is not finite fails the step."""
        count, tables = len(points["t"]), (table(points) for table in self.template.tables.values())
        rows = [
            points["xi"],
            points["y"],
            points["t"],
            *tables,
            *(row for series in derivatives for row in series),
        ]
        packed = np.empty((len(rows) + len(parameters.values), count + -count % CHUNK))
        packed[: len(rows), :count] = rows
        packed[len(rows) :] = np.reshape(list(parameters.values.values()), (-1, 1))
        packed[:, count:] = packed[:, :1]
        chunks = [
            self._function(packed[:, i : i + CHUNK], self.template.arguments)
            for i in range(0, count, CHUNK)
        ]
        found = np.concatenate(chunks, axis=1)[:, :count]
        *series, by_constants = _split(found[1:], len(self.keys))
        return Slopes(
            found[0], dict(zip(self.keys, series, strict=True)), by_constants.T * parameters.slopes
        )


def _split(rows: np.ndarray | Array, series: int) -> list:
    size = len(ORDERS)
    return [*(rows[i * size : (i + 1) * size] for i in range(series)), rows[series * size :]]


def _with_slopes(
    template: Template,
    condition: Condition,
    keys: list[int],
    packed: Float[Array, "rows chunk"],
    arguments: Array,
) -> Float[Array, "slopes chunk"]:
    first, walls = 3 + len(template.tables), arguments[:2]
    xi, y, t, *tables = packed[:first]
    given = dict(zip([*template.tables, *template.numbers], [*tables, *arguments[2:]], strict=True))

    def residual(rows: list[list[Array]]) -> Array:
        *temperatures, front, constants = rows
        s, wall = front_jet(front), walls[condition.side or 0]
        pairs = zip(keys, temperatures, strict=False)
        u = {side: physical_jet(series, s, xi, s.value - walls[side]) for side, series in pairs}
        # A point on the wall does not move with the front, and a formula such as sqrt(x) has no slope there.
        x = jnp.where(xi == 0, wall, s.value + (1 - xi) * (wall - s.value))
        at = {
            "x": x,
            "y": y,
            "t": t,
            **given,
            **dict(zip(template.problem.unknown, constants, strict=True)),
        }
        return condition.residual(Local(at, u, s), jnp)

    found, pull_back = jax.vjp(residual, [list(rows) for rows in _split(packed[first:], len(keys))])
    return jnp.stack([found, *jax.tree.leaves(pull_back(jnp.ones_like(found)))])
