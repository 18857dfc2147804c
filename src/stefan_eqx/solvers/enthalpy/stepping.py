"""Implicit time steps for the enthalpy, compiled.

Each node obeys volume · H_t = the heat that its edges, its wall and its sources bring. A step is Alexander's
two-stage SDIRK method, which is of second order and L-stable. Newton's method solves each stage, on a tridiagonal
system, and the stage is differentiated by the implicit function theorem.
"""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from stefan_eqx.solvers.enthalpy.body import FRACTION, GRIP, TEMPERATURE, Laws
from stefan_eqx.solvers.enthalpy.curves import KNOTS
from stefan_eqx.solvers.enthalpy.medium import Layout, Medium, State

GAMMA = 1 - 0.5**0.5
STAGES = (GAMMA, 1.0)  # as shares of a step

Nodal = Float[Array, " nodes"]
Drive = dict[str, Any]
"""The time t, and the value of each table and of each hidden wall, with axes for the steps and for their stages."""


class Record(NamedTuple):
    """The state after each step, and the heat that came in during it."""

    temperature: Float[Any, "steps nodes"]
    fraction: Float[Any, "steps nodes"]
    flow: Float[Any, "steps edges"]
    heat: Float[Any, "steps 3"]
    """Through each wall, and from the sources."""


class Stage(NamedTuple):
    """The equation volume · (H - base) = weight · inflow(H)."""

    medium: Medium
    base: Nodal
    weight: Float[Array, ""]
    rise: Float[Array, "2 nodes"]
    names: Drive


class Local(NamedTuple):
    """What follows from a node's own enthalpy."""

    temperature: Nodal
    fraction: Nodal
    left: Float[Array, " edges"]
    """The potential at each edge's first node."""
    right: Float[Array, " edges"]
    source: Nodal
    walls: Float[Array, " 2"]


@partial(jax.jit, static_argnums=0)
def advance(
    laws: Laws,
    layout: Layout,
    medium: Medium,
    state: State,
    drive: Drive,
    lengths: Float[Array, " steps"],
) -> tuple[tuple[State, Record], Int[Array, ""]]:
    """Take steps of these lengths, up to the first that is 0 or on which Newton's method fails. Also how many."""
    nodes = len(state.enthalpy)

    def goes_on(carry: tuple) -> Bool[Array, ""]:
        return carry[3] & (carry[0] < len(lengths)) & (lengths[carry[0]] > 0)

    def take(carry: tuple) -> tuple:
        count, before, record, _ = carry
        after, entry, solved = _step(
            laws, layout, medium, before, jax.tree.map(lambda v: v[count], drive), lengths[count]
        )
        record = jax.tree.map(
            lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, count, 0), record, entry
        )
        return (
            count + solved,
            jax.tree.map(partial(jnp.where, solved), after, before),
            record,
            solved,
        )

    empty = Record(*(jnp.zeros((len(lengths), width)) for width in (nodes, nodes, nodes - 1, 3)))
    count, state, record, _ = lax.while_loop(goes_on, take, (0, state, empty, True))
    return (state, record), jnp.asarray(count)


@partial(jax.jit, static_argnums=0)
def advance_tangents(
    laws: Laws,
    layout: Layout,
    inputs: tuple[Medium, State, Drive],
    tangents: Any,
    lengths: Float[Array, " steps"],
) -> tuple[tuple[State, Record], tuple[State, Array, Array], Int[Array, ""]]:
    """`advance`, with the derivatives of the state, the temperatures and the fractions along several directions.

    `tangents` is like `inputs`, with a first axis for the directions, and with None for what none of them changes.
    """
    varied, fixed = eqx.partition(
        inputs, jax.tree.map(lambda _, tangent: tangent is not None, inputs, tangents)
    )

    def along(tangent: Any) -> tuple:
        found, (state, record), count = jax.jvp(
            lambda own: advance(laws, layout, *eqx.combine(own, fixed), lengths),
            (varied,),
            (tangent,),
            has_aux=True,
        )
        return found, (state, record.temperature, record.fraction), count

    return jax.vmap(along, out_axes=(None, 0, None))(tangents)


def _step(
    laws: Laws, layout: Layout, medium: Medium, state: State, drive: Drive, length: Array
) -> tuple[State, Record, Array]:
    rise = _rise(layout, medium, state.temperature)

    def stage_at(names: Drive, base: Nodal) -> Stage:
        return Stage(medium, base, GAMMA * length, rise, names)

    def solve(carry: tuple, names: Drive) -> tuple:
        # The first stage starts from the old state, and so its base is the old state too.
        before, solved = carry
        base = state.enthalpy + (1 - GAMMA) / GAMMA * (before - state.enthalpy)
        guess = state.enthalpy + (before - state.enthalpy) / GAMMA
        found, inflows, error = _solved(laws, layout, stage_at(names, base), guess)
        return (found, solved & (error <= 1)), inflows

    inflows: Array
    (enthalpy, solved), inflows = lax.scan(solve, (state.enthalpy, jnp.array(True)), drive)
    heat = length * ((1 - GAMMA) * inflows[0] + GAMMA * inflows[1])
    solid, liquid = medium.melt.enthalpy
    # A passive phase stays at the melting point, whatever the wall does while the other phase has yet to form.
    resting = jnp.where(layout.passive == 1, liquid, solid)
    is_alone = (layout.passive >= 0) & jnp.all(
        (enthalpy - resting) * (2 * layout.passive - 1) >= -layout.precision
    )
    kept = jnp.where(is_alone, resting, enthalpy)
    last = stage_at(jax.tree.map(lambda values: values[-1], drive), kept)
    local = _local(laws, layout, last, kept)
    flow = medium.conductance * (local.left - local.right)
    record = Record(local.temperature, local.fraction, flow, jnp.where(is_alone, 0, heat))
    return State(kept, local.temperature, local.fraction), record, solved


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solved(
    laws: Laws, layout: Layout, stage: Stage, guess: Nodal
) -> tuple[Nodal, Float[Array, " 3"], Array]:
    """The stage's enthalpy, the inflows through each wall and from the sources, and the last change over `precision`.

    The inflows are those of the last linear system, so that they balance the enthalpy to rounding.
    """

    def iterate(carry: tuple) -> tuple:
        count, enthalpy = carry[:2]
        local, slope = _linearised(laws, layout, stage, enthalpy)
        change = -_solve(layout, stage, slope, _residual(layout, stage, enthalpy, local))
        inflows = jnp.append(
            local.walls + slope.walls * change[layout.ends],
            jnp.sum(local.source + slope.source * change),
        )
        error = jnp.where(
            jnp.isnan(inflows.sum()), jnp.nan, jnp.max(jnp.abs(change) / layout.precision)
        )
        return count + 1, enthalpy + change, inflows, error

    start = (0, guess, jnp.zeros(3), jnp.array(jnp.inf))
    return lax.while_loop(
        lambda carry: (carry[0] < layout.iterations) & (carry[3] > 1), iterate, start
    )[1:]


@partial(_solved.defjvp, symbolic_zeros=True)
def _solved_jvp(laws: Laws, primals: tuple, tangents: tuple) -> tuple:
    layout, stage, _ = primals
    enthalpy, inflows, error = found = _solved(laws, *primals)
    is_varied = jax.tree.map(
        lambda tangent: not isinstance(tangent, jax.custom_derivatives.SymbolicZero), tangents[1]
    )
    varied, fixed = eqx.partition(stage, is_varied)

    def residual(own: Stage) -> Nodal:
        whole = eqx.combine(own, fixed)
        return _residual(layout, whole, enthalpy, _local(laws, layout, whole, enthalpy))

    push = jax.jvp(residual, (varied,), (eqx.filter(tangents[1], is_varied),))[1]
    change = -_solve(layout, stage, _linearised(laws, layout, stage, enthalpy)[1], push)
    return found, (change, jnp.zeros_like(inflows), jnp.zeros_like(error))


def _linearised(laws: Laws, layout: Layout, stage: Stage, enthalpy: Nodal) -> tuple[Local, Local]:
    return jax.jvp(partial(_local, laws, layout, stage), (enthalpy,), (jnp.ones_like(enthalpy),))


def _gains(layout: Layout, local: Local) -> Nodal:
    node = jnp.arange(len(local.source))
    return local.source + sum(
        jnp.where(node == layout.ends[end], local.walls[end], 0) for end in (0, 1)
    )


def _residual(layout: Layout, stage: Stage, enthalpy: Nodal, local: Local) -> Nodal:
    flow = jnp.pad(stage.medium.conductance * (local.left - local.right), 1)
    return stage.medium.volume * (enthalpy - stage.base) - stage.weight * (
        _gains(layout, local) - jnp.diff(flow)
    )


def _solve(layout: Layout, stage: Stage, slope: Local, right_side: Nodal) -> Nodal:
    """Solve with the residual's Jacobian."""
    left, right = (
        stage.weight * stage.medium.conductance * each for each in (slope.left, slope.right)
    )
    diagonal = (
        stage.medium.volume
        - stage.weight * _gains(layout, slope)
        + jnp.pad(left, (0, 1))
        + jnp.pad(right, (1, 0))
    )
    return lax.linalg.tridiagonal_solve(
        jnp.pad(-left, (1, 0)), diagonal, jnp.pad(-right, (0, 1)), right_side[:, None]
    )[:, 0]


def _local(laws: Laws, layout: Layout, stage: Stage, enthalpy: Nodal) -> Local:
    medium, first = stage.medium, layout.row * KNOTS
    knots = medium.curves.enthalpy.ravel()
    knot = _search(knots, first, lax.stop_gradient(enthalpy))
    place = first + knot
    share = (enthalpy - _at(knots, place)) / (_at(knots, place + 1) - _at(knots, place))

    def read(table: Array, place: Array, share: Array) -> Array:
        return _at(table.ravel(), place) + share * (
            _at(table.ravel(), place + 1) - _at(table.ravel(), place)
        )

    warmer, potential, melted = _front_within_cell(medium, stage.rise, enthalpy)
    u = read(medium.curves.temperature, place, share) + warmer
    fraction = read(medium.curves.fraction, place, jnp.clip(share, 0, 1)) + melted
    # Both ends of an edge are read from the row of its first node, which holds the potential at the edge's x.
    left = read(medium.curves.potential, place[:-1], share[:-1]) + potential[:-1]
    right = read(medium.curves.potential, first[:-1] + knot[1:], share[1:]) + potential[1:]

    def names(x: Array, u: Array) -> Drive:
        return {"u": u, TEMPERATURE: u, "x": x, **medium.constants, **stage.names}

    source = jnp.zeros_like(u)
    for (formula, state), acts in zip(laws.sources, layout.has_source, strict=True):
        part = 1.0 if state is None else fraction if state else 1 - fraction
        source += jnp.where(acts & (part > 0), part * formula(names(medium.centre, u), jnp), 0)
    walls = [
        formula(names(x, u[node]) | {FRACTION: fraction[node], GRIP: grip}, jnp)
        for formula, node, x, grip in zip(
            laws.inflows, layout.ends, medium.wall_x, medium.wall_conductance, strict=True
        )
    ]
    left, right = (
        jnp.where(layout.is_contact, u[:-1], left),
        jnp.where(layout.is_contact, u[1:], right),
    )
    return Local(
        u, fraction, left, right, source * medium.volume, jnp.array(walls) * medium.wall_area
    )


def _at(values: Array, places: Array) -> Array:
    return values.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _search(knots: Array, first: Int[Array, " nodes"], enthalpy: Nodal) -> Int[Array, " nodes"]:
    """The last knot of each node's row that is not above its enthalpy, by bisection. Never the row's very last."""

    def halve(level: Array, knot: Array) -> Array:
        further = knot + (KNOTS >> (level + 1))
        return jnp.where(_at(knots, first + further) <= enthalpy, further, knot)

    return jnp.minimum(
        lax.fori_loop(0, KNOTS.bit_length() - 1, halve, jnp.zeros_like(first)), KNOTS - 2
    )


def _rise(layout: Layout, medium: Medium, u: Nodal) -> Float[Array, "2 nodes"]:
    """By how much the temperature changes over one cell, on the solid and on the liquid side of a front at each node.

    A melting range smooths the front by itself, so its width is taken off.
    """
    low, high = medium.melt.temperature
    before, after = jnp.roll(u, 1), jnp.roll(u, -1)
    rise = jnp.array(
        [
            jnp.minimum(u, low) - jnp.minimum(before, after),
            jnp.maximum(before, after) - jnp.maximum(u, high),
        ]
    )
    conducts = layout.is_inner & (layout.passive != jnp.arange(2)[:, None])
    return jnp.where(conducts & (rise > high - low), rise - (high - low), 0)


def _front_within_cell(
    medium: Medium, rise: Float[Array, "2 nodes"], enthalpy: Nodal
) -> tuple[Nodal, Nodal, Nodal]:
    """What a front less than a cell away adds to a node's temperature, potential and liquid fraction.

    Left at the melting point while its cell melts, a node would make the temperatures move in stairs. So its enthalpy
    is read as a mean under its hat function. A front d cells away then leaves (1 - d)² / 2 of the hat in the other
    phase, and the node d · rise from the melting point. In the quasi-steady limit this makes the nodes exact.
    """
    solid, liquid = medium.melt.enthalpy
    half, offset = (liquid - solid) / 2, enthalpy - (liquid + solid) / 2
    sign = jnp.where(offset > 0, 1.0, -1.0)
    rise, k, capacity = (
        jnp.where(offset > 0, v[1], v[0])
        for v in (rise, medium.melt.conductivity, medium.melt.capacity)
    )
    heat, sensible = sign * offset, capacity * rise
    is_near = (rise > 0) & (heat < half + sensible)
    # The root of heat = sensible · d + half · (2 d - d²).
    discriminant = sensible**2 + 4 * half * (half + sensible - heat)
    distance = 2 * heat / (2 * half + sensible + jnp.sqrt(jnp.where(is_near, discriminant, 1)))
    warmer = jnp.where(
        is_near, sign * (rise * distance - jnp.where(heat >= half, heat - half, 0) / capacity), 0
    )
    return warmer, k * warmer, -capacity * warmer / (2 * half)
