"""A body on a grid, as the arrays that a time step needs, and its state at the start.

NumPy builds the arrays, and JAX traces them.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from stefan_eqx.physics.material import CURVATURE
from stefan_eqx.problem.layers import initial_of
from stefan_eqx.solvers.enthalpy.body import Body
from stefan_eqx.solvers.enthalpy.curves import Curves, Tabulation, mixed, properties
from stefan_eqx.solvers.enthalpy.grid import Grid

# Times the conductance of the next cell: what stands for a perfect contact, and for a wall of stated temperature.
CONTACT, WALL = 1e3, 1e6
PRECISION = 1e-6  # of the sensible heat. The error that is left after so small a change is far smaller again.
FINER = 32  # points to a cell at which the initial temperature is looked at
ITERATIONS = 24  # of Newton's method, which moves a front by one cell in each at the least


class Layout(NamedTuple):
    """What no constant can change."""

    row: Int[Any, " nodes"]
    """Each node's row in the curves."""
    is_contact: Bool[Any, " edges"]
    is_inner: Bool[Any, " nodes"]
    """Whether a node has both neighbours in its own layer, and that layer a melting point or range."""
    has_source: Bool[Any, "sources nodes"]
    ends: Int[Any, " 2"]
    """The nodes on the walls."""
    precision: Float[Any, " nodes"]
    """The change in enthalpy at which Newton's method stops."""
    iterations: Int[Any, ""]
    """How often it may iterate."""
    passive: Int[Any, ""]
    """The liquid fraction of a passive phase, or -1."""


class Melt(NamedTuple):
    """Each node's melting range. The first axis is for its solid end and its liquid end."""

    enthalpy: Float[Any, "2 nodes"]
    temperature: Float[Any, "2 nodes"]
    conductivity: Float[Any, "2 nodes"]
    capacity: Float[Any, "2 nodes"]


class Medium(NamedTuple):
    curves: Curves
    melt: Melt
    centre: Float[Any, " nodes"]
    volume: Float[Any, " nodes"]
    conductance: Float[Any, " edges"]
    """Heat flow over the difference in potential, or across a contact, in temperature."""
    wall_x: Float[Any, " 2"]
    wall_area: Float[Any, " 2"]
    wall_conductance: Float[Any, " 2"]
    constants: dict[str, Float[Any, ""]]


class State(NamedTuple):
    enthalpy: Float[Any, " nodes"]
    temperature: Float[Any, " nodes"]
    fraction: Float[Any, " nodes"]


def discretised(
    body: Body, grid: Grid, tabulations: Sequence[Tabulation], constants: Mapping[str, float]
) -> tuple[Medium, State]:
    problem, curvature = body.problem, CURVATURE[body.problem.geometry]
    curves, melts, states, conductivities = [], [], [], []
    for index, tabulation in enumerate(tabulations):
        own = grid.layer == index
        x, x_of_flux = grid.centres[own], grid.faces[1:][own]
        rows = slice(None) if varies_with_x(body) else slice(1)
        found = tabulation.curves({**constants, "x": x[rows, None]}, x_of_flux[rows, None])
        curves.append(
            Curves(*(np.broadcast_to(table, (len(x[rows]), table.shape[1])) for table in found))
        )
        at = {**constants, "x": x}
        melts.append(_melt(tabulation, curves[-1], at))
        states.append(_start(body, tabulation, curves[-1], grid.x[own], at))
        conductivities.append(
            mixed(problem, tabulation.layer, at, states[-1].temperature, states[-1].fraction)[0]
        )
    # Of each node's half of its cells.
    resistance = grid.widths / np.concatenate(conductivities)
    contact = np.array(
        [
            problem.evaluate(r, constants) if (r := each.contact_resistance) else 0
            for each in body.layers
        ]
    )
    contact = np.maximum(
        contact[grid.layer[1:]], np.minimum(resistance[1:], resistance[:-1]) / CONTACT
    )
    area = grid.faces**curvature
    medium = Medium(
        curves=Curves(*map(np.concatenate, zip(*curves, strict=True))),
        melt=Melt(*map(np.hstack, zip(*melts, strict=True))),
        centre=grid.centres,
        volume=grid.volumes(curvature),
        conductance=area[1:-1] / np.where(grid.is_contact, contact, np.diff(grid.x)),
        wall_x=grid.x[[0, -1]],
        wall_area=area[[0, -1]],
        wall_conductance=WALL / resistance[[0, -1]],
        constants=body.numbers(constants),
    )
    return medium, State(*map(np.concatenate, zip(*states, strict=True)))


def layout_of(body: Body, grid: Grid, medium: Medium, spread: float) -> Layout:
    """`spread` is the range of the temperatures."""
    has_range = np.array([bool(layer.melting) for layer in body.layers])[grid.layer]
    return Layout(
        row=np.arange(len(grid.x)) if varies_with_x(body) else grid.layer,
        is_contact=grid.is_contact,
        is_inner=has_range & ~np.append(True, grid.is_contact) & ~np.append(grid.is_contact, True),
        has_source=np.array(
            [np.isin(grid.layer, own) for own in body.sources.values()], bool
        ).reshape(-1, len(grid.x)),
        ends=np.array([0, len(grid.x) - 1]),
        precision=PRECISION * spread * np.min(medium.melt.capacity, axis=0)
        + 1e-13 * np.abs(medium.melt.enthalpy).max(axis=0),
        iterations=np.array(ITERATIONS),
        passive=np.array(-1 if body.passive is None else body.passive),
    )


def varies_with_x(body: Body) -> bool:
    """Whether each node needs curves of its own."""
    phases = [
        phase for layer in body.layers for phase in (layer.solid, layer.liquid) if phase is not None
    ]
    values = [
        value
        for phase in phases
        for value in (phase.conductivity, phase.heat_capacity, phase.diffusivity)
    ]
    return any(
        "x" in body.problem.variables(value)
        for value in (*values, *(each.latent_heat for each in body.layers))
    )


def _melt(tabulation: Tabulation, curves: Curves, at: Mapping[str, Any]) -> Melt:
    layer = tabulation.layer
    knots = np.searchsorted(tabulation.knots, (1, 2)) if layer.melting else [0, -1]
    enthalpy, temperature = curves.enthalpy[:, knots].T, curves.temperature[:, knots].T
    phases = layer.solid, layer.liquid or layer.solid
    found = [
        properties(tabulation.problem, phase, at, u)
        for phase, u in zip(phases, temperature, strict=True)
    ]
    pairs = enthalpy, temperature, *zip(*found, strict=True)
    return Melt(
        *(np.array([np.broadcast_to(end, at["x"].shape) for end in pair]) for pair in pairs)
    )


def _start(
    body: Body, tabulation: Tabulation, curves: Curves, x: np.ndarray, at: Mapping[str, Any]
) -> State:
    problem, layer, latent_heat = body.problem, tabulation.layer, tabulation.latent_heat(at)
    sensible = (
        curves.enthalpy - np.reshape(latent_heat, (-1, 1))[: len(curves.enthalpy)] * curves.fraction
    )
    # A formula may be singular on a wall, and need only hold within its own layer.
    on_nodes = {
        **at,
        "x": np.clip(x, *(x[[0, -1]] + 1e-9 * np.diff(x)[[0, -1]] * (1, -1))),
        "t": problem.domain["t"][0],
    }
    ends = [problem.evaluate(end, at) for end in layer.melting]

    def along(table: np.ndarray, u: np.ndarray) -> np.ndarray:
        rows = (
            np.broadcast_to(each, (len(x), each.shape[1])) for each in (curves.temperature, table)
        )
        return np.array([np.interp(*row) for row in zip(u, *rows, strict=True)])

    if problem.layers:
        start = initial_of(problem, layer)
        assert start.temperature is not None
        u = problem.evaluate(start.temperature, on_nodes) + 0 * x
        fraction = along(curves.fraction, u)
        if ends:
            # The profile may bend where it crosses the melting point, so that is looked for between the nodes.
            points = np.interp(
                np.arange(FINER * (len(x) - 1) + 1) / FINER, np.arange(len(x)), on_nodes["x"]
            )
            finely = {**on_nodes, "x": points}
            above = problem.evaluate(start.temperature, finely) - ends[0] + 0 * points
            if ends[0] < ends[-1]:
                fraction = _hat_means(points, np.clip(above / (ends[-1] - ends[0]), 0, 1))
            else:
                stated = (
                    problem.evaluate(start.liquid_fraction, finely)
                    if start.liquid_fraction
                    else 0.0
                )
                fraction = _hat_means(
                    points, _liquid_share(points, above, np.clip(stated + 0 * points, 0, 1))
                )
        return State(along(sensible, u) + latent_heat * fraction, u, fraction)
    assert problem.front.initial is not None and layer.liquid is not None
    depth = (x - problem.evaluate(problem.front.initial, on_nodes)) * (
        1 if problem.front.liquid else -1
    )
    fraction = _liquid_share(x, depth, 0 * x)
    solid, liquid = (
        np.nan_to_num(
            bound(problem.evaluate(phase.initial or layer.melting[0], on_nodes) + 0 * x, ends[0]),
            posinf=ends[0],
            neginf=ends[0],
        )
        for phase, bound in ((layer.solid, np.fmin), (layer.liquid, np.fmax))
    )
    enthalpy = (
        along(sensible, solid) * (1 - fraction) + (along(sensible, liquid) + latent_heat) * fraction
    )
    return State(enthalpy, np.where(fraction > 0.5, liquid, solid), fraction)


def _hat_means(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Means under the hat function of every FINER-th point, from those under each point's own."""
    weights, hat = (
        np.append(np.diff(x), 0) + np.append(0, np.diff(x)),
        1 - np.abs(np.arange(-FINER, FINER + 1)) / FINER,
    )
    total, weight = (
        np.convolve(each, hat)[FINER:-FINER:FINER] for each in (weights * values, weights)
    )
    return total / weight


def _liquid_share(x: np.ndarray, level: np.ndarray, at_zero: np.ndarray) -> np.ndarray:
    """The share of each node's hat function over which `level`, straight between nodes, is positive.

    A cell in which it is zero throughout counts as `at_zero`.
    """
    left, right = level[:-1], level[1:]
    is_flat = (left == 0) & (right == 0)
    liquid = (np.maximum(left, 0) + np.maximum(right, 0)) / np.where(
        is_flat, 1, np.abs(left) + np.abs(right)
    )
    near, far = liquid * (2 - liquid), liquid**2
    of_left = np.where(is_flat, at_zero[:-1], np.where(left > right, near, far)) * np.diff(x)
    of_right = np.where(is_flat, at_zero[1:], np.where(left > right, far, near)) * np.diff(x)
    return (np.append(of_left, 0) + np.append(0, of_right)) / (
        np.append(np.diff(x), 0) + np.append(0, np.diff(x))
    )
