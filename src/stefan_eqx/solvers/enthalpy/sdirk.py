"""This module takes implicit time steps for the enthalpy H, in compiled code.

Each node obeys volume · H_t = the heat that its edges, its wall and its sources bring. A step is
Alexander's two-stage SDIRK method, which is of second order and L-stable. Newton's method solves
each stage, on a tridiagonal system, and the stage is differentiated by the implicit function
theorem.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from stefan_eqx.solvers.compiler import QUICK_COMPILE, jit
from stefan_eqx.solvers.enthalpy.body import FRACTION, PENALTY, TEMPERATURE, HeatLaws
from stefan_eqx.solvers.enthalpy.medium import Medium, NodeLayout, NodeStates
from stefan_eqx.solvers.enthalpy.thresholds import MATERIAL, STEPPING

GAMMA = 1 - 0.5**0.5
"""The first stage lies this far through a step, and the second at its end."""

Nodal = Float[Array, " nodes"]
Forcing = dict[str, Any]
"""This holds the time t, each table's value and each unknown wall's, by step and by stage."""


class StepRecords(NamedTuple):
    """These are the state after each step, and the heat that came in during it."""

    temperature: Float[Any, "steps nodes"]
    fraction: Float[Any, "steps nodes"]
    flow: Float[Any, "steps edges"]
    heat: Float[Any, "steps 3"]
    """The heat through each wall, and from the sources."""


class Stage(NamedTuple):
    """A stage is the equation volume · (H - base) = weight · inflow(H).

    `rise` is that of `_rise_per_cell` at the step's start, and `forcing` is at the stage's time.
    """

    medium: Medium
    base: Nodal
    weight: Float[Array, ""]
    rise: Float[Array, "2 nodes"]
    forcing: Forcing


class NodeTerms(NamedTuple):
    """These are the terms of the equations that follow from a node's own enthalpy."""

    temperature: Nodal
    fraction: Nodal
    left: Float[Array, " edges"]
    """The potential at each edge's first node, or across a contact its temperature."""
    right: Float[Array, " edges"]
    """The same at its second node."""
    source: Nodal
    """The heat per time that the sources release in each control volume."""
    walls: Float[Array, " 2"]
    """The heat per time that enters through each wall."""


@cache
def compiled(function: Callable[..., Any]) -> Any:
    """Return `advance` or `advance_tangents` under `jit`, with the laws static."""
    return jit(function, QUICK_COMPILE, static_argnums=0)


def advance(
    laws: HeatLaws,
    layout: NodeLayout,
    medium: Medium,
    state: NodeStates,
    forcing: Forcing,
    lengths: Float[Array, " steps"],
) -> tuple[tuple[NodeStates, StepRecords], Int[Array, ""]]:
    """Take steps of these lengths, up to the first that is 0 or on which Newton's method fails.

    Return the last state with the records of all steps, and how many steps succeeded.
    """
    nodes = len(state.enthalpy)

    def goes_on(carry: tuple) -> Bool[Array, ""]:
        count, *_, solved = carry
        return solved & (count < len(lengths)) & (lengths[count] > 0)

    def take(carry: tuple) -> tuple:
        """Try the next step and record it. The state stays as it was if the step fails."""
        count, before, record, _ = carry
        after, entry, solved = _step(
            laws, layout, medium, before, jax.tree.map(lambda v: v[count], forcing), lengths[count]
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

    empty = StepRecords(
        *(jnp.zeros((len(lengths), width)) for width in (nodes, nodes, nodes - 1, 3))
    )
    count, state, record, _ = lax.while_loop(goes_on, take, (0, state, empty, True))
    return (state, record), jnp.asarray(count)


def advance_tangents(
    laws: HeatLaws,
    layout: NodeLayout,
    inputs: tuple[Medium, NodeStates, Forcing],
    tangents: Any,
    lengths: Float[Array, " steps"],
) -> tuple[tuple[NodeStates, StepRecords], tuple[NodeStates, Array, Array], Int[Array, ""]]:
    """Do as `advance`, with the derivatives of the state, the temperatures and the fractions.

    `tangents` is like `inputs`, with a first axis for several directions, and with None for what no
    direction changes.
    """
    varied, fixed = eqx.partition(
        inputs, jax.tree.map(lambda _, tangent: tangent is not None, inputs, tangents)
    )

    def advanced(part: Any) -> tuple:
        """Take the steps with these values of the inputs that vary."""
        medium, state, forcing = eqx.combine(part, fixed)
        return advance(laws, layout, medium, state, forcing, lengths)

    def along(tangent: Any) -> tuple:
        """Return the steps' results, their derivatives along one direction, and their count."""
        found, (state, record), count = jax.jvp(advanced, (varied,), (tangent,), has_aux=True)
        return found, (state, record.temperature, record.fraction), count

    return jax.vmap(along, out_axes=(None, 0, None))(tangents)


def _step(
    laws: HeatLaws,
    layout: NodeLayout,
    medium: Medium,
    state: NodeStates,
    forcing: Forcing,
    length: Array,
) -> tuple[NodeStates, StepRecords, Array]:
    """Return the state after one step, the step's record, and whether both stages converged."""
    rise = _rise_per_cell(layout, medium, state.temperature)

    def solve(carry: tuple, stage_forcing: Forcing) -> tuple:
        """Solve one stage, from the enthalpy of the stage before."""
        # The first stage starts from the old state, and so its base is the old state too.
        before, solved = carry
        base = state.enthalpy + (1 - GAMMA) / GAMMA * (before - state.enthalpy)
        guess = state.enthalpy + (before - state.enthalpy) / GAMMA
        stage = Stage(medium, base, GAMMA * length, rise, stage_forcing)
        found, inflows, error = _solve_stage(laws, layout, stage, guess)
        return (found, solved & (error <= 1)), inflows

    inflows: Array
    (enthalpy, solved), inflows = lax.scan(solve, (state.enthalpy, jnp.array(True)), forcing)
    heat = length * ((1 - GAMMA) * inflows[0] + GAMMA * inflows[1])
    solid, liquid = medium.melting.enthalpy
    # A passive phase stays at the melting point, whatever the wall does before the other forms.
    resting = jnp.where(layout.passive == 1, liquid, solid)
    is_alone = (layout.passive >= 0) & jnp.all(
        (enthalpy - resting) * (2 * layout.passive - 1) >= -layout.precision
    )
    kept = jnp.where(is_alone, resting, enthalpy)
    last = Stage(medium, kept, GAMMA * length, rise, jax.tree.map(lambda v: v[-1], forcing))
    terms = _node_terms(laws, layout, last, kept)
    flow = medium.conductance * (terms.left - terms.right)
    record = StepRecords(terms.temperature, terms.fraction, flow, jnp.where(is_alone, 0, heat))
    return NodeStates(kept, terms.temperature, terms.fraction), record, solved


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solve_stage(
    laws: HeatLaws, layout: NodeLayout, stage: Stage, guess: Nodal
) -> tuple[Nodal, Float[Array, " 3"], Array]:
    """Solve a stage by Newton's method, starting from `guess`.

    Return its enthalpy, the inflows through each wall and from the sources, and the last change
    relative to `layout.precision`, which is at most 1 after convergence. The inflows are those of
    the last linear system, so that they balance the enthalpy to rounding.
    """

    def iterate(carry: tuple) -> tuple:
        """Take one step of Newton's method."""
        count, enthalpy = carry[:2]
        terms, slope = _terms_and_slopes(laws, layout, stage, enthalpy)
        change = -_solve_jacobian(layout, stage, slope, _residual(layout, stage, enthalpy, terms))
        inflows = jnp.append(
            terms.walls + slope.walls * change[layout.ends],
            jnp.sum(terms.source + slope.source * change),
        )
        error = jnp.where(
            jnp.isnan(inflows.sum()), jnp.nan, jnp.max(jnp.abs(change) / layout.precision)
        )
        return count + 1, enthalpy + change, inflows, error

    start = (0, guess, jnp.zeros(3), jnp.array(jnp.inf))
    return lax.while_loop(
        lambda carry: (carry[0] < layout.iterations) & (carry[-1] > 1), iterate, start
    )[1:]


@partial(_solve_stage.defjvp, symbolic_zeros=True)
def _solve_stage_jvp(laws: HeatLaws, primals: tuple, tangents: tuple) -> tuple:
    """Differentiate a stage's enthalpy by the implicit function theorem.

    No derivative of the inflows or of the last change is needed, so those are given as 0.
    """
    layout, stage, _ = primals
    enthalpy, inflows, error = found = _solve_stage(laws, *primals)
    is_varied = jax.tree.map(
        lambda tangent: not isinstance(tangent, jax.custom_derivatives.SymbolicZero), tangents[1]
    )
    varied, fixed = eqx.partition(stage, is_varied)

    def residual(part: Stage) -> Nodal:
        whole = eqx.combine(part, fixed)
        return _residual(layout, whole, enthalpy, _node_terms(laws, layout, whole, enthalpy))

    residual_change = jax.jvp(residual, (varied,), (eqx.filter(tangents[1], is_varied),))[1]
    change = -_solve_jacobian(
        layout, stage, _terms_and_slopes(laws, layout, stage, enthalpy)[1], residual_change
    )
    return found, (change, jnp.zeros_like(inflows), jnp.zeros_like(error))


def _terms_and_slopes(
    laws: HeatLaws, layout: NodeLayout, stage: Stage, enthalpy: Nodal
) -> tuple[NodeTerms, NodeTerms]:
    """Return the nodes' terms, and the derivative of each by its own node's enthalpy."""
    return jax.jvp(
        partial(_node_terms, laws, layout, stage), (enthalpy,), (jnp.ones_like(enthalpy),)
    )


def _heat_inputs(layout: NodeLayout, terms: NodeTerms) -> Nodal:
    """Return the heat per time that each node gains from the sources and from its wall."""
    node = jnp.arange(len(terms.source))
    return terms.source + sum(
        jnp.where(node == layout.ends[end], terms.walls[end], 0) for end in (0, 1)
    )


def _residual(layout: NodeLayout, stage: Stage, enthalpy: Nodal, terms: NodeTerms) -> Nodal:
    """Return volume · (H - base) - weight · inflow(H) at each node."""
    flow = jnp.pad(stage.medium.conductance * (terms.left - terms.right), 1)
    inflow = _heat_inputs(layout, terms) - jnp.diff(flow)
    return stage.medium.volume * (enthalpy - stage.base) - stage.weight * inflow


def _solve_jacobian(layout: NodeLayout, stage: Stage, slope: NodeTerms, right_side: Nodal) -> Nodal:
    """Solve the tridiagonal system of the residual's Jacobian, given the terms' derivatives."""
    left, right = (
        stage.weight * stage.medium.conductance * each for each in (slope.left, slope.right)
    )
    diagonal = (
        stage.medium.volume
        - stage.weight * _heat_inputs(layout, slope)
        + jnp.pad(left, (0, 1))
        + jnp.pad(right, (1, 0))
    )
    return lax.linalg.tridiagonal_solve(
        jnp.pad(-left, (1, 0)), diagonal, jnp.pad(-right, (0, 1)), right_side[:, None]
    )[:, 0]


def _node_terms(laws: HeatLaws, layout: NodeLayout, stage: Stage, enthalpy: Nodal) -> NodeTerms:
    """Return the terms that follow from these enthalpies, by the curves and the body's laws."""
    medium, first = stage.medium, layout.row * MATERIAL.knots
    knots = medium.curves.enthalpy.ravel()
    knot = _find_knot(knots, first, lax.stop_gradient(enthalpy))
    place = first + knot
    share = (enthalpy - _take(knots, place)) / (_take(knots, place + 1) - _take(knots, place))

    def read(table: Array, place: Array, share: Array) -> Array:
        """Interpolate a table, a `share` of the way from each flat index to the next."""
        low, high = _take(table.ravel(), place), _take(table.ravel(), place + 1)
        return low + share * (high - low)

    warmer, potential, melted = _front_within_cell(medium, stage.rise, enthalpy)
    u = read(medium.curves.temperature, place, share) + warmer
    fraction = read(medium.curves.fraction, place, jnp.clip(share, 0, 1)) + melted
    # Both ends of an edge are read from its first node's row, whose potential is at the edge's x.
    left = read(medium.curves.potential, place[:-1], share[:-1]) + potential[:-1]
    right = read(medium.curves.potential, first[:-1] + knot[1:], share[1:]) + potential[1:]

    def names(x: Array, u: Array) -> Forcing:
        """Return the values of the names in a law, at this place and temperature."""
        return {"u": u, TEMPERATURE: u, "x": x, **medium.constants, **stage.forcing}

    source = jnp.zeros_like(u)
    for (formula, state), acts in zip(laws.sources, layout.has_source, strict=True):
        part = 1.0 if state is None else fraction if state else 1 - fraction
        source += jnp.where(acts & (part > 0), part * formula(names(medium.centre, u), jnp), 0)
    walls = [
        formula(names(x, u[node]) | {FRACTION: fraction[node], PENALTY: penalty}, jnp)
        for formula, node, x, penalty in zip(
            laws.inflows, layout.ends, medium.wall_x, medium.wall_penalty, strict=True
        )
    ]
    return NodeTerms(
        temperature=u,
        fraction=fraction,
        left=jnp.where(layout.is_contact, u[:-1], left),
        right=jnp.where(layout.is_contact, u[1:], right),
        source=source * medium.volume,
        walls=jnp.array(walls) * medium.wall_area,
    )


def _take(values: Array, places: Array) -> Array:
    """Return `values[places]` without a check of the bounds."""
    return values.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _find_knot(knots: Array, first: Int[Array, " nodes"], enthalpy: Nodal) -> Int[Array, " nodes"]:
    """Return by bisection the last knot of each node's row that is not above its enthalpy.

    `first` is the flat index at which each row begins. The result is never a row's very last knot.
    """

    def halve(level: Array, knot: Array) -> Array:
        further = knot + (MATERIAL.knots >> (level + 1))
        return jnp.where(_take(knots, first + further) <= enthalpy, further, knot)

    return jnp.minimum(
        lax.fori_loop(0, MATERIAL.knots.bit_length() - 1, halve, jnp.zeros_like(first)),
        MATERIAL.knots - 2,
    )


def _rise_per_cell(layout: NodeLayout, medium: Medium, u: Nodal) -> Float[Array, "2 nodes"]:
    """Return the temperature's change over one cell, on both sides of a front at each node.

    The solid's side comes first. A melting range smooths the front by itself, so its width is taken
    off.
    """
    low, high = medium.melting.temperature
    before, after = jnp.roll(u, 1), jnp.roll(u, -1)
    rise = jnp.array(
        [
            jnp.minimum(u, low) - jnp.minimum(before, after),
            jnp.maximum(before, after) - jnp.maximum(u, high),
        ]
    )
    conducts = layout.is_inner & (layout.passive != jnp.arange(2)[:, None])
    rise = jnp.where(conducts & (rise > high - low), rise - (high - low), 0)
    # Where a phase has come to rest at its melting point, a rise is no more than the solver's own
    # error. It cannot fall below 0, but its derivative could, and would then grow with each step.
    is_error = rise * medium.melting.capacity < STEPPING.least_rise * layout.precision
    return jnp.where(is_error, lax.stop_gradient(rise), rise)


def _front_within_cell(
    medium: Medium, rise: Float[Array, "2 nodes"], enthalpy: Nodal
) -> tuple[Nodal, Nodal, Nodal]:
    """Return what a front under a cell away adds to a node's temperature, potential and fraction.

    Left at the melting point while its cell melts, a node would make the temperatures move in
    stairs. So its enthalpy is read as a mean under its hat function. A front d cells away then
    leaves (1 - d)² / 2 of the hat in the other phase, and the node d · rise from the melting point.
    In the quasi-steady limit this makes the nodes exact.
    """
    solid, liquid = medium.melting.enthalpy
    half, offset = (liquid - solid) / 2, enthalpy - (liquid + solid) / 2
    sign = jnp.where(offset > 0, 1.0, -1.0)
    rise, k, capacity = (
        jnp.where(offset > 0, v[1], v[0])
        for v in (rise, medium.melting.conductivity, medium.melting.capacity)
    )
    heat, sensible = sign * offset, capacity * rise
    is_near = (rise > 0) & (heat < half + sensible)
    # The distance d is the root of heat = sensible · d + half · (2 d - d²).
    discriminant = sensible**2 + 4 * half * (half + sensible - heat)
    distance = 2 * heat / (2 * half + sensible + jnp.sqrt(jnp.where(is_near, discriminant, 1)))
    warmer = jnp.where(
        is_near, sign * (rise * distance - jnp.where(heat >= half, heat - half, 0) / capacity), 0
    )
    return warmer, k * warmer, -capacity * warmer / (2 * half)
