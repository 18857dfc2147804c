"""This module turns a body on a grid into the arrays that a time step needs, and its first state.

NumPy builds the arrays, and JAX traces them.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from stefan_eqx.physics.material import CURVATURE
from stefan_eqx.problem.layers import initial_of
from stefan_eqx.solvers.enthalpy.body import Body, solid_and_liquid
from stefan_eqx.solvers.enthalpy.curves import (
    Curves,
    Tabulation,
    mixed_properties,
    phase_properties,
)
from stefan_eqx.solvers.enthalpy.mesh import SpatialGrid
from stefan_eqx.solvers.enthalpy.thresholds import MATERIAL, NEGLIGIBLE, STEPPING


class NodeLayout(NamedTuple):
    """These are the inputs of a time step that are never differentiated by a constant."""

    row: Int[Any, " nodes"]
    """Each node's row in the curves."""
    is_contact: Bool[Any, " edges"]
    is_inner: Bool[Any, " nodes"]
    """Whether a node has both neighbours in its own layer, which has a melting point or range."""
    has_source: Bool[Any, "sources nodes"]
    ends: Int[Any, " 2"]
    """The nodes on the walls."""
    precision: Float[Any, " nodes"]
    """The change in enthalpy at which Newton's method stops."""
    iterations: Int[Any, ""]
    """The most iterations of Newton's method."""
    passive: Int[Any, ""]
    """The liquid fraction of a passive phase, or -1."""


class MeltingRange(NamedTuple):
    """These are the values at the solid and at the liquid end of each node's melting range."""

    enthalpy: Float[Any, "2 nodes"]
    temperature: Float[Any, "2 nodes"]
    conductivity: Float[Any, "2 nodes"]
    capacity: Float[Any, "2 nodes"]


class Medium(NamedTuple):
    """These are the material and the geometry of a body on a grid, which a fit may change."""

    curves: Curves
    melting: MeltingRange
    centre: Float[Any, " nodes"]
    volume: Float[Any, " nodes"]
    conductance: Float[Any, " edges"]
    """The heat flow per difference in potential or, across a contact, in temperature."""
    wall_x: Float[Any, " 2"]
    wall_area: Float[Any, " 2"]
    wall_penalty: Float[Any, " 2"]
    """The penalty conductance through which each wall's stated temperature acts."""
    constants: dict[str, Float[Any, ""]]
    """The numbers that the body's laws name."""


class NodeStates(NamedTuple):
    """These are the enthalpy per volume, the temperature and the liquid fraction of each node."""

    enthalpy: Float[Any, " nodes"]
    temperature: Float[Any, " nodes"]
    fraction: Float[Any, " nodes"]


def discretise(
    body: Body,
    grid: SpatialGrid,
    tabulations: Sequence[Tabulation],
    constants: Mapping[str, float],
    u_scale: float,
) -> tuple[NodeLayout, Medium, NodeStates]:
    """Return a body's arrays on a grid, and its initial state.

    `tabulations` has one entry for each layer, and `u_scale` is the range of the temperatures.
    """
    problem, curvature = body.problem, CURVATURE[body.problem.geometry]
    rows = slice(None) if body.varies_with_x else slice(1)
    curves, ranges, states, conductivities = [], [], [], []
    for index, tabulation in enumerate(tabulations):
        inside = grid.layer == index
        x, x_of_flux = grid.centres[inside], grid.faces[1:][inside]
        tables = tabulation.curves({**constants, "x": x[rows, None]}, x_of_flux[rows, None])
        shape = len(x[rows]), MATERIAL.knots
        curves.append(Curves(*(np.broadcast_to(table, shape) for table in tables)))
        at = {**constants, "x": x}
        ranges.append(_melting_range(tabulation, curves[-1], at))
        states.append(start := _initial_state(tabulation, curves[-1], grid.x[inside], at))
        conductivities.append(
            mixed_properties(problem, tabulation.layer, at, start.temperature, start.fraction)[0]
        )
    # This is the thermal resistance of each control volume.
    resistance = grid.widths / np.concatenate(conductivities)
    stated = [
        problem.evaluate(layer.contact_resistance, constants) if layer.contact_resistance else 0
        for layer in body.layers
    ]
    contact_resistance = np.maximum(
        np.array(stated)[grid.layer[1:]],
        np.minimum(resistance[1:], resistance[:-1]) / MATERIAL.contact_penalty,
    )
    area = grid.faces**curvature
    medium = Medium(
        curves=Curves(*map(np.concatenate, zip(*curves, strict=True))),
        melting=MeltingRange(*map(np.hstack, zip(*ranges, strict=True))),
        centre=grid.centres,
        volume=grid.volumes(curvature),
        conductance=area[1:-1] / np.where(grid.is_contact, contact_resistance, np.diff(grid.x)),
        wall_x=grid.x[[0, -1]],
        wall_area=area[[0, -1]],
        wall_penalty=MATERIAL.wall_penalty / resistance[[0, -1]],
        constants=body.law_constants(constants),
    )
    state = NodeStates(*map(np.concatenate, zip(*states, strict=True)))
    return _layout(body, grid, medium.melting, u_scale), medium, state


def _layout(body: Body, grid: SpatialGrid, melting: MeltingRange, u_scale: float) -> NodeLayout:
    """Return the layout of a grid's nodes, for temperatures whose range is `u_scale`."""
    has_range = np.array([bool(layer.melting) for layer in body.layers])[grid.layer]
    has_source = [np.isin(grid.layer, layers) for layers in body.source_layers.values()]
    return NodeLayout(
        row=np.arange(len(grid.x)) if body.varies_with_x else grid.layer,
        is_contact=grid.is_contact,
        is_inner=has_range & ~np.append(True, grid.is_contact) & ~np.append(grid.is_contact, True),
        has_source=np.array(has_source, bool).reshape(-1, len(grid.x)),
        ends=np.array([0, len(grid.x) - 1]),
        precision=STEPPING.newton_tolerance * u_scale * np.min(melting.capacity, axis=0)
        + NEGLIGIBLE.rounding * np.abs(melting.enthalpy).max(axis=0),
        iterations=np.array(STEPPING.newton_iterations),
        passive=np.array(-1 if body.passive is None else body.passive),
    )


def _melting_range(tabulation: Tabulation, curves: Curves, at: Mapping[str, Any]) -> MeltingRange:
    """Return the melting range at the x in `at`. A layer without one uses its curves' ends."""
    layer = tabulation.layer
    knots = np.searchsorted(tabulation.knots, (1, 2)) if layer.melting else [0, -1]
    enthalpy, temperature = curves.enthalpy[:, knots].T, curves.temperature[:, knots].T
    properties = [
        phase_properties(tabulation.problem, phase, at, u)
        for phase, u in zip(solid_and_liquid(layer), temperature, strict=True)
    ]
    pairs = enthalpy, temperature, *zip(*properties, strict=True)
    return MeltingRange(
        *(np.array([np.broadcast_to(end, at["x"].shape) for end in pair]) for pair in pairs)
    )


def _initial_state(
    tabulation: Tabulation, curves: Curves, x: np.ndarray, at: Mapping[str, Any]
) -> NodeStates:
    """Return the initial state of a layer's nodes at x, whose properties are evaluated at `at`.

    Where a layer has a melting point or range, a node's liquid fraction is a mean under its hat
    function.
    """
    problem, layer, latent_heat = tabulation.problem, tabulation.layer, tabulation.latent_heat(at)
    latent = np.reshape(latent_heat, (-1, 1))[: len(curves.enthalpy)] * curves.fraction
    sensible = curves.enthalpy - latent
    # A formula may be singular on a wall, and need only hold within its own layer.
    within = x[[0, -1]] + NEGLIGIBLE.difference * np.diff(x)[[0, -1]] * (1, -1)
    on_nodes = {**at, "x": np.clip(x, *within), "t": problem.domain["t"][0]}

    def look_up(table: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return each node's value in a table, at that node's temperature."""
        shape = len(x), MATERIAL.knots
        rows = (np.broadcast_to(each, shape) for each in (curves.temperature, table))
        return np.array([np.interp(*row) for row in zip(u, *rows, strict=True)])

    if problem.layers:
        initial = initial_of(problem, layer).temperature
        assert initial is not None
        u = problem.evaluate(initial, on_nodes) + 0 * x
        fraction = (
            _initial_fraction(tabulation, on_nodes)
            if layer.melting
            else look_up(curves.fraction, u)
        )
        return NodeStates(look_up(sensible, u) + latent_heat * fraction, u, fraction)
    assert problem.front.initial is not None and layer.liquid is not None
    past_front = x - problem.evaluate(problem.front.initial, on_nodes)
    fraction = _positive_share(x, past_front if problem.front.liquid else -past_front, 0 * x)
    # Each phase's formula is evaluated beyond its front too, where it must not pass melting.
    melting_point = problem.evaluate(layer.melting[0], at)
    solid, liquid = (
        np.nan_to_num(
            bound(
                problem.evaluate(phase.initial or layer.melting[0], on_nodes) + 0 * x, melting_point
            ),
            posinf=melting_point,
            neginf=melting_point,
        )
        for phase, bound in ((layer.solid, np.fmin), (layer.liquid, np.fmax))
    )
    enthalpy = (
        look_up(sensible, solid) * (1 - fraction)
        + (look_up(sensible, liquid) + latent_heat) * fraction
    )
    return NodeStates(enthalpy, np.where(fraction > 0.5, liquid, solid), fraction)


def _initial_fraction(tabulation: Tabulation, on_nodes: Mapping[str, Any]) -> np.ndarray:
    """Return the mean initial liquid fraction under each node's hat function, in a stated layer.

    The profile may have a kink where it crosses the melting point, so it is sampled between nodes.
    """
    problem, layer, finer = tabulation.problem, tabulation.layer, MATERIAL.initial_samples
    initial, nodes = initial_of(problem, layer), len(on_nodes["x"])
    assert initial.temperature is not None
    x = np.interp(np.arange(finer * (nodes - 1) + 1) / finer, np.arange(nodes), on_nodes["x"])
    at = {**on_nodes, "x": x}
    solidus, liquidus = (problem.evaluate(layer.melting[end], at) for end in (0, -1))
    above = problem.evaluate(initial.temperature, at) - solidus + 0 * x
    if solidus < liquidus:
        fraction = np.clip(above / (liquidus - solidus), 0, 1)
    else:
        stated = problem.evaluate(initial.liquid_fraction, at) if initial.liquid_fraction else 0.0
        fraction = _positive_share(x, above, np.clip(stated + 0 * x, 0, 1))
    weights = np.convolve(np.diff(x), (1, 1))
    hat = 1 - np.abs(np.arange(-finer, finer + 1)) / finer
    total, weight = (
        np.convolve(each, hat)[finer:-finer:finer] for each in (weights * fraction, weights)
    )
    return total / weight


def _positive_share(x: np.ndarray, level: np.ndarray, at_zero: np.ndarray) -> np.ndarray:
    """Return the share of each node's hat function over which `level` is positive.

    `level` is linear between nodes. A cell in which it is zero throughout counts as `at_zero`.
    """
    left, right = level[:-1], level[1:]
    is_flat = (left == 0) & (right == 0)
    positive = np.maximum(left, 0) + np.maximum(right, 0)
    share = positive / np.where(is_flat, 1, np.abs(left) + np.abs(right))
    near, far = share * (2 - share), share**2
    of_left = np.where(is_flat, at_zero[:-1], np.where(left > right, near, far)) * np.diff(x)
    of_right = np.where(is_flat, at_zero[1:], np.where(left > right, far, near)) * np.diff(x)
    return (np.append(of_left, 0) + np.append(0, of_right)) / np.convolve(np.diff(x), (1, 1))
