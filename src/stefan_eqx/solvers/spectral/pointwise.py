"""This module gives a condition's residual and its exact derivatives, point by point.

JAX differentiates the physics alone, in front-fixed coordinates. The series are linear, so the rest
of the chain rule is a matrix product, and one compiled function serves every size of model, every
number of points, and every problem of the same structure. A `Template` takes a problem's numbers
out to that end.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.physics import Condition, Local, Points
from stefan_eqx.problem import Formula, Problem, Value, stated_values
from stefan_eqx.solvers.compiler import jit
from stefan_eqx.solvers.lifting import Lifter
from stefan_eqx.solvers.spectral.window import FRONT, ORDERS, front_jet, physical_jet


class Template(Lifter):
    """A template restates a problem with each number and table as a named constant of its own.

    `problem` is that equivalent problem. `Problem.evaluate` takes a name from its points before it
    looks among the constants, so these can be arguments of compiled code. `arguments` holds the x
    of both walls and then the `numbers`. Problems of equal `structure` can share that code.
    """

    def __init__(self, source: Problem) -> None:
        super().__init__(source)
        phases = {side: self._lift_fields(phase) for side, phase in source.phases.items()}
        front = self._lift_fields(source.front)
        boundaries = {wall: self._lift_fields(each) for wall, each in source.boundaries.items()}
        constants: dict[str, Any] = {name: Formula(value) for name, value in self.numbers.items()}
        self.problem = replace(
            source,
            constants=constants | self.tables,
            phases=phases,
            front=front,
            boundaries=boundaries,
        )
        self.arguments = np.array([*source.domain["x"], *self.numbers.values()])
        self.structure: Hashable = (
            (source.geometry, source.front.liquid, "y" in source.domain, *source.unknown),
            *((key, value) for key, value in stated_values(self.problem) if key[0] != "tables"),
        )

    def _lift_fields(self, part: Any) -> Any:
        """Return a phase, front or boundary with each of its formulas and tables lifted."""
        lifted = {
            name: Formula(self.lift(value))
            for name, value in vars(part).items()
            if isinstance(value, Value)
        }
        return replace(part, **lifted)


CHUNK = 256
"""Each call of a compiled function takes this many points, so that its shape never changes."""
SMALL_CHUNK = 32
"""The same for a condition that holds only along a line, and so has few points."""
UNOPTIMISED = {"xla_backend_optimization_level": 0}
"""These functions are so small that optimising them takes longer than all their calls."""
MOST_COMPILED = 500
"""This many compiled functions are kept. The oldest makes way for a new one."""

_compiled: dict[Hashable, Callable[[np.ndarray, np.ndarray], Array]] = {}


class Pointwise:
    """This is the compiled form of a `condition` of the template's problem."""

    def __init__(self, template: Template, condition: Condition) -> None:
        self.template, self.condition = template, condition
        sides = [] if condition.unit == "length" else sorted(template.problem.phases)
        self.keys = [*(sides if condition.side is None else [condition.side]), FRONT]
        """The series that the condition reads."""
        is_balance = condition.place == "front" and condition.unit == "gradient"
        self.determines = FRONT if condition.side is None or is_balance else self.keys[0]
        """The series at whose nodes the condition holds: the front's, or one phase's."""
        problem, place = template.problem, condition.place
        is_fixed = place in ("x_min", "x_max") or (
            place == "front" and "x" not in problem.variables(problem.front.temperature)
        )
        self.is_affine = is_fixed and condition.unit == "temperature"
        """Whether the condition only prescribes a series' values, wherever the front may be."""
        self.chunk = CHUNK if place == "inside" or "y" in problem.domain else SMALL_CHUNK
        key = template.structure, condition.name, condition.side
        if key not in _compiled:
            if len(_compiled) >= MOST_COMPILED:
                del _compiled[next(iter(_compiled))]
            _compiled[key] = jit(partial(_with_slopes, template, condition, self.keys), UNOPTIMISED)
        self._function = _compiled[key]

    def __call__(
        self,
        points: Points,
        derivatives: list[Float[np.ndarray, "orders n"]],
        parameters: Parameters,
    ) -> tuple[np.ndarray, dict[int, Float[np.ndarray, "orders n"]], np.ndarray]:
        """Return the residual at `points`, its slopes by each series, and those by the constants.

        `derivatives` holds the `ORDERS` of each series in `keys`, and the slopes are by these.
        Those by an unknown constant are by its parameter. A result that is not finite is passed on,
        and fails the step.
        """
        count, tables = len(points["t"]), (table(points) for table in self.template.tables.values())
        given = np.concatenate([[points["xi"], points["y"], points["t"], *tables], *derivatives])
        packed = np.empty((len(given) + len(parameters.values), count + -count % self.chunk))
        packed[: len(given), :count], packed[: len(given), count:] = given, given[:, :1]
        packed[len(given) :] = np.fromiter(parameters.values.values(), float)[:, None]
        chunks = [
            self._function(packed[:, i : i + self.chunk], self.template.arguments)
            for i in range(0, count, self.chunk)
        ]
        found = np.concatenate(list(map(np.asarray, chunks)), axis=1)[:, :count]
        *series, by_constants = _split(found[1:], len(self.keys))
        return (
            found[0],
            dict(zip(self.keys, series, strict=True)),
            by_constants.T * parameters.slopes,
        )


def _split(rows: np.ndarray | list[Array], series: int) -> list:
    """Split `rows` into the `ORDERS` of this many series, and the remainder."""
    size = len(ORDERS)
    return [*(rows[i * size : (i + 1) * size] for i in range(series)), rows[series * size :]]


def _with_slopes(
    template: Template,
    condition: Condition,
    keys: list[int],
    packed: Float[Array, "rows chunk"],
    arguments: Array,
) -> Float[Array, "slopes chunk"]:
    """Return the residual in the first row, and below it its derivatives by what varies.

    The rows of `packed` are xi, y, t, the template's tables, and then what varies: the `ORDERS` of
    each series in `keys`, and the unknown constants. `arguments` are the template's.
    """
    xi, y, t, *rest = packed
    walls, tables = arguments[:2], rest[: len(template.tables)]
    given = dict(zip([*template.tables, *template.numbers], [*tables, *arguments[2:]], strict=True))

    def residual(rows: list[list[Array]]) -> Array:
        """Return the condition's residual, from the series' derivatives and the constants."""
        *temperatures, front, constants = rows
        s, wall = front_jet(front), walls[condition.side or 0]
        pairs = zip(keys, temperatures, strict=False)
        u = {side: physical_jet(series, s, xi, s.value - walls[side]) for side, series in pairs}
        # A point on the wall stays there, and a formula such as sqrt(x) has no slope there.
        x = jnp.where(xi == 0, wall, s.value + (1 - xi) * (wall - s.value))
        unknown = dict(zip(template.problem.unknown, constants, strict=True))
        return condition.residual(Local({"x": x, "y": y, "t": t, **given, **unknown}, u, s), jnp)

    found, pull_back = jax.vjp(residual, _split(rest[len(tables) :], len(keys)))
    return jnp.stack([found, *jax.tree.leaves(pull_back(jnp.ones_like(found)))])
