"""The derivatives of a run's temperatures and first front by a fit's parameters.

The steps are differentiated in forward mode. Only the arrays that they start from, which NumPy builds once from the
constants, are differenced.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from stefan_eqx.inference.unknowns.parameters import Linearised, Parameters
from stefan_eqx.physics.model import Points
from stefan_eqx.solvers.enthalpy.fronts import around, crossings, position
from stefan_eqx.solvers.enthalpy.medium import State
from stefan_eqx.solvers.enthalpy.mesh import Mesh
from stefan_eqx.solvers.enthalpy.model import Fields
from stefan_eqx.solvers.enthalpy.stepping import advance_tangents
from stefan_eqx.solvers.enthalpy.time_stepping import TimeStepper, Walls

NUDGE = 1e-5  # of a parameter, which is of order 1
BLOCK, DIRECTIONS = (
    64,
    32,
)  # steps, and coefficients of a hidden wall, in one call of the compiled code
IMAGINARY = 1e-30


class Directions(NamedTuple):
    """Some of the parameters, and what they change. Each array has a first axis for them; a medium has None for 0."""

    columns: slice
    medium: Any
    state: State
    x: Float[np.ndarray, "directions nodes"]


class Block(NamedTuple):
    """Some consecutive states, from the one with the index `first`. Along the first axis, values and derivatives."""

    first: int
    u: Float[np.ndarray, "1+directions steps nodes"]
    fraction: Float[np.ndarray, "1+directions steps nodes"]


def walls_of(parameters: Parameters) -> Walls:
    return lambda wall, t: parameters.wall(wall, t).value


def sensitivities(
    stepper: TimeStepper, mesh: Mesh, parameters: Parameters, fields: Fields, probes: Points
) -> tuple[Linearised, Float[np.ndarray, "steps parameters"]]:
    """The temperatures at the probes, and the first front's derivatives after each step: 0 where there is none."""
    grid, times, count = fields.grid, fields.times, len(parameters.vector)
    node, across = grid.locate(probes["x"])
    step = np.clip(
        np.searchsorted(times, np.ravel(probes["t"]), side="right") - 1, 0, len(times) - 2
    )
    later = (probes["t"] - times[step]) / np.diff(times)[step]
    u, slopes, front = (
        fields.field("temperature", probes),
        np.zeros((len(node), count)),
        np.zeros((len(times), count)),
    )
    for directions, blocks in _marched(stepper, mesh, parameters, fields):
        used = len(range(count)[directions.columns])
        for block in blocks:
            own = np.flatnonzero(
                (step >= block.first) & (step < block.first + block.u.shape[1] - 1)
            )
            row, cell, share = step[own] - block.first, node[own], across[own]
            left, right = (
                (1 - later[own]) * block.u[:, row, each] + later[own] * block.u[:, row + 1, each]
                for each in (cell, cell + 1)
            )
            found = left + share * (right - left)
            # Where a thickness is unknown, the nodes slide past a probe.
            slide = (1 - share) * directions.x[:, cell] + share * directions.x[:, cell + 1]
            found[1:] -= slide * (right[0] - left[0]) / np.diff(grid.x)[cell]
            u[own], slopes[own, directions.columns] = found[0], found[1 : used + 1].T
            rows = slice(block.first, block.first + block.u.shape[1])
            front[rows, directions.columns] = _front_slopes(fields, directions, block)[:used].T
    return Linearised(u, slopes), front


def _front_slopes(
    fields: Fields, directions: Directions, block: Block
) -> Float[np.ndarray, "directions steps"]:
    found = crossings(fields.grid, fields.melts, block.fraction[0])
    rows, nodes = np.arange(len(found.edge)), around(found.edge[:, 0], len(fields.grid.x))
    x = [fields.grid.x[node] + IMAGINARY * 1j * directions.x[:, node] for node in nodes]
    fractions = [
        block.fraction[0, rows, node] + IMAGINARY * 1j * block.fraction[1:, rows, node]
        for node in nodes[1:3]
    ]
    return np.where(np.isfinite(found.position[:, 0]), position(x, fractions).imag / IMAGINARY, 0)


def _marched(
    stepper: TimeStepper, mesh: Mesh, parameters: Parameters, fields: Fields
) -> Iterator[tuple[Directions, Iterator[Block]]]:
    """Take the run's own steps again: once for the constants, and once for each group of a wall's coefficients."""
    body, nodes = stepper.body, len(fields.grid.x)
    # Compiling takes longer than a few directions do, so these get a size that a refinement may keep.
    size = max(64 * -(-nodes // 64), 0 if body.unknown_walls else 192)

    def inputs_at(vector: np.ndarray) -> tuple:
        constants = {name: float(value) for name, value in parameters.constants(vector).items()}
        grid = mesh.grid(body, constants)
        return *stepper.inputs(grid, constants, size), grid.x

    layout, medium, start, _ = inputs_at(parameters.vector)
    # These steps have been taken once, and must not fail now by a difference in rounding.
    layout, on_device = jax.device_put((layout._replace(iterations=4 * layout.iterations), medium))

    def blocks(directions: Directions) -> Iterator[Block]:
        state, tangent, changes = start, directions.state, jax.device_put(directions.medium)
        for first in range(0, len(fields.times) - 1, BLOCK):
            drive, lengths = stepper.drive(
                fields.times[first : first + BLOCK + 1], walls_of(parameters), BLOCK
            )
            forcing: dict[str, Any] = dict.fromkeys(drive)
            for wall in (
                body.unknown_walls if directions.columns.start >= parameters.constants.size else ()
            ):
                own = parameters.wall(wall, drive["t"].ravel()).jacobian[:, directions.columns].T
                forcing[f"wall {wall}"] = np.pad(own, ((0, DIRECTIONS - len(own)), (0, 0))).reshape(
                    -1, BLOCK, 2
                )
            before = [
                np.vstack([value, slope])[:, None]
                for value, slope in zip(state[1:], tangent[1:], strict=True)
            ]
            (state, record), (tangent, *slopes), count = advance_tangents(
                body.laws, layout, (on_device, state, drive), (changes, tangent, forcing), lengths
            )
            if (done := int(count)) < np.count_nonzero(lengths):
                raise FloatingPointError("a step that was taken before has failed")
            after = (
                np.vstack([np.asarray(v)[None], s])[:, :done]
                for v, s in zip(record, slopes, strict=False)
            )
            yield Block(
                first, *(np.hstack(pair)[..., :nodes] for pair in zip(before, after, strict=True))
            )

    for directions in _directions(parameters, inputs_at, medium, start, nodes):
        yield directions, blocks(directions)


def _directions(
    parameters: Parameters,
    inputs_at: Callable[[np.ndarray], tuple],
    medium: Any,
    start: State,
    nodes: int,
) -> Iterator[Directions]:
    def slope(nudge: np.ndarray) -> tuple:
        above, below = (inputs_at(parameters.vector + sign * nudge)[1:] for sign in (1, -1))
        return jax.tree.map(lambda high, low: (high - low) / (2 * NUDGE), above, below)

    if constants := parameters.constants.size:
        each = [slope(NUDGE * row) for row in np.eye(constants, len(parameters.vector))]
        changes, state, x = jax.tree.map(lambda *rows: np.array(rows), *each)
        yield Directions(
            slice(0, constants), jax.tree.map(lambda v: v if v.any() else None, changes), state, x
        )
    unchanged, at_rest = (
        jax.tree.map(lambda _: None, medium),
        State(*np.zeros((3, DIRECTIONS, len(start.enthalpy)))),
    )
    for first in range(constants, len(parameters.vector), DIRECTIONS):
        yield Directions(
            slice(first, first + DIRECTIONS), unchanged, at_rest, np.zeros((DIRECTIONS, nodes))
        )
