"""This module turns a body on a grid into the arrays that a time step needs, and its first state.

NumPy builds the arrays, and JAX traces them. Among them are each layer's curves: tables of its
temperature, liquid fraction and Kirchhoff potential against its enthalpy.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from stefan_eqx.physics import RADIAL_POWER, value_at
from stefan_eqx.problem import Layer, Problem, initial_of, liquid_fraction_at
from stefan_eqx.solvers.enthalpy.body import (
    Body,
    mixed_properties,
    phase_properties,
    solid_and_liquid,
)
from stefan_eqx.solvers.enthalpy.mesh import SpatialGrid, locate
from stefan_eqx.solvers.enthalpy.thresholds import MATERIAL, NEGLIGIBLE, STEPPING

GAUSS_POINTS = (1 + np.array([-1, 1]) * 3**-0.5) / 2


class Curves(NamedTuple):
    """These tables have a row for each x that was asked for, or one row for all.

    The potential is Kirchhoff's, ∫ conductivity du.
    """

    enthalpy: Float[Any, "rows knots"]
    temperature: Float[Any, "rows knots"]
    fraction: Float[Any, "rows knots"]
    potential: Float[Any, "rows knots"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Tabulation:
    """A tabulation says where the knots of a layer's curves lie, and computes the curves there.

    The knots lie along a parameter p: from 0 to 1 through the solid, to 2 through the melting
    range, and to 3 through the liquid. So they follow a melting point that a fit moves. A freezing
    curve has no such range, and uses 0 to 1. The path reaches `below` and `above` the melting range
    by these differences in temperature.
    """

    problem: Problem
    layer: Layer
    knots: Float[np.ndarray, " knots"]
    pivot: float
    """The temperature that stands for the melting range of a layer that has none."""
    below: float
    above: float

    @staticmethod
    def of(
        problem: Problem, layer: Layer, at: Mapping[str, Any], u_range: tuple[float, float]
    ) -> "Tabulation":
        """Return knots that are close where the curves, at the x in `at`, turn within `u_range`."""
        low, high = u_range
        pivot = 2 * high - low
        ends = [problem.evaluate(end, at) for end in layer.melting] or [pivot]
        below, above = max(ends[0] - low, 0) + high - low, max(high - ends[-1], 0) + high - low
        path = Tabulation(
            problem=problem, layer=layer, knots=np.zeros(0), pivot=pivot, below=below, above=above
        )
        return replace(path, knots=path._place_knots(at, u_range))

    def curves(self, at: Mapping[str, Any], x_of_flux: Any) -> Curves:
        """Return the tables at the x in `at`, which is a column, with the potential at `x_of_flux`.

        The properties are integrated between knots by Gauss's rule of two points.
        """
        u, fraction = self._state(at, self.knots)
        inner = [self._state(at, self.knots[:-1] + s * np.diff(self.knots)) for s in GAUSS_POINTS]
        properties = partial(mixed_properties, self.problem, self.layer)
        capacity = sum(properties(at, *state)[1] for state in inner) / 2
        k = sum(properties({**at, "x": x_of_flux}, *state)[0] for state in inner) / 2
        enthalpy = _cumulative_sum(capacity * np.diff(u)) + self.latent_heat(at) * fraction
        potential = _cumulative_sum(k * np.diff(u))
        return Curves(*np.broadcast_arrays(*np.atleast_2d(enthalpy, u, fraction, potential)))

    def latent_heat(self, at: Mapping[str, Any]) -> Any:
        """Return the latent heat per volume at the points `at`, or 0 if the layer never melts."""
        return value_at(self.problem, self.layer.latent_heat, at)

    def _anchors(self, at: Mapping[str, Any]) -> list[float]:
        """Return the temperatures at p = 0, 1, 2 and 3."""
        ends = [self.problem.evaluate(end, at) for end in self.layer.melting] or [self.pivot]
        return [ends[0] - self.below, ends[0], max(ends), max(ends) + self.above]

    def _state(self, at: Mapping[str, Any], p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the temperature and the liquid fraction at these values of p."""
        u = np.interp(p, range(4), self._anchors(at))
        if self.layer.melting:
            return u, np.clip(p - 1, 0, 1)
        # A curve is checked where the solution reaches, and need only be usable beyond that.
        return u, np.maximum.accumulate(
            np.nan_to_num(liquid_fraction_at(self.problem, self.layer, at, u))
        )

    def _place_knots(self, at: Mapping[str, Any], u_range: tuple[float, float]) -> np.ndarray:
        """Return the p of the knots, spread by the length and the curvature of the layer's curve.

        That curve is (u, potential, sensible heat, liquid fraction), each scaled to its range.
        """
        (low, high), last = u_range, 3 if self.layer.melting else 1
        padding = MATERIAL.padding * (high - low)
        samples = np.linspace(low - padding, high + padding, MATERIAL.knot_candidates)
        p = np.interp(samples, self._anchors(at), range(4))
        p = np.union1d(p, np.linspace(0, last, MATERIAL.knots // 2 * last + 1))
        # Soils freeze within thousandths of a degree, so steep intervals are quartered repeatedly.
        for _ in range(12 if self.layer.freezing_curve else 0):
            steep = np.flatnonzero(np.diff(self._state(at, p)[1]) > 1 / (4 * MATERIAL.knots))
            p = np.union1d(p, p[steep, None] + np.diff(p)[steep, None] * np.arange(4) / 4)
        u, fraction = self._state(at, p)
        core, near = ((u[1:] >= low - pad) & (u[:-1] <= high + pad) for pad in (0, padding))
        slopes = mixed_properties(
            self.problem, self.layer, at, (u[1:] + u[:-1]) / 2, (fraction[1:] + fraction[:-1]) / 2
        )
        chords = np.array(
            [np.diff(u), *(np.minimum(each, 4 * each[core].max()) * np.diff(u) for each in slopes)]
        )
        chords = np.vstack([chords / chords[:, core].sum(axis=1, keepdims=True), np.diff(fraction)])
        length = np.linalg.norm(chords, axis=0)
        tangents = chords / np.maximum(length, np.finfo(float).tiny)
        turn = np.convolve(np.linalg.norm(np.diff(tangents, axis=1), axis=0), (1, 1))
        weight = near * (np.sqrt(turn * length) + length / 4)
        # A small even part leaves some knots far outside the range too.
        share = np.append(0, np.cumsum(weight / weight.sum() + np.diff(p) / last / 8))
        # The ends of the melting range are knots, and each part has its share of the rest.
        ends = np.interp(np.arange(last + 1), p, share)
        places = np.round(ends / ends[-1] * (MATERIAL.knots - 1))
        knots = np.interp(np.interp(np.arange(MATERIAL.knots), places, ends), share, p)
        knots[places.astype(int)] = np.arange(last + 1)
        return knots


def _cumulative_sum(parts: np.ndarray) -> np.ndarray:
    """Return the running sums of the parts between knots, along the last axis.

    They are counted from the middle knot, so that a huge part at an end costs no digits.
    """
    middle = MATERIAL.knots // 2
    below = -np.cumsum(parts[..., middle - 1 :: -1], axis=-1)[..., ::-1]
    return np.concatenate(
        [below, np.zeros_like(parts[..., :1]), np.cumsum(parts[..., middle:], axis=-1)], axis=-1
    )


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
    problem, power = body.problem, RADIAL_POWER[body.problem.geometry]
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
    stated = [value_at(problem, layer.contact_resistance, constants) for layer in body.layers]
    contact_resistance = np.maximum(
        np.array(stated)[grid.layer[1:]],
        np.minimum(resistance[1:], resistance[:-1]) / MATERIAL.contact_penalty,
    )
    area = grid.faces**power
    medium = Medium(
        curves=Curves(*map(np.concatenate, zip(*curves, strict=True))),
        melting=MeltingRange(*map(np.hstack, zip(*ranges, strict=True))),
        centre=grid.centres,
        volume=grid.volumes(power),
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
            _hat_means(on_nodes["x"], partial(_stated_fraction, problem, layer, on_nodes))
            if layer.melting
            else look_up(curves.fraction, u)
        )
        return NodeStates(look_up(sensible, u) + latent_heat * fraction, u, fraction)
    assert layer.liquid is not None
    fraction = _hat_means(on_nodes["x"], partial(_stated_fraction, problem, layer, on_nodes))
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


def _stated_fraction(
    problem: Problem, layer: Layer, at: Mapping[str, Any], x: np.ndarray
) -> np.ndarray:
    """Return the initial liquid fraction at x, in a layer that has a melting point or range."""
    at, initial = {**at, "x": x}, initial_of(problem, layer)
    if not problem.layers:
        past_front = x - value_at(problem, problem.front.initial, at)
        return 1.0 * (past_front > 0 if problem.front.liquid else past_front < 0)
    assert initial.temperature is not None
    solidus, liquidus = (problem.evaluate(layer.melting[end], at) for end in (0, -1))
    above = problem.evaluate(initial.temperature, at) - solidus + 0 * x
    if solidus < liquidus:
        return np.clip(above / (liquidus - solidus), 0, 1)
    return np.where(
        above == 0, np.clip(value_at(problem, initial.liquid_fraction, at), 0, 1), above > 0
    )


def _hat_means(x: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return the mean under each node's hat function of a `function` that lies between 0 and 1.

    It is integrated by the midpoint rule, between samples and the places where it jumps. Those are
    found by bisection, so that the means follow a moving jump smoothly and can be differenced.
    """
    finer = MATERIAL.initial_samples
    samples = np.interp(np.arange(finer * (len(x) - 1) + 1) / finer, np.arange(len(x)), x)
    values = function(samples)
    jumps = np.flatnonzero(np.abs(np.diff(values)) > 1 / finer)
    low, high, level = samples[jumps], samples[jumps + 1], (values[jumps] + values[jumps + 1]) / 2
    for _ in range(MATERIAL.bisections if len(jumps) else 0):
        middle = (low + high) / 2
        is_before = (function(middle) > level) == (values[jumps] > level)
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    samples = np.union1d(samples, (low + high) / 2)
    middles, widths = (samples[1:] + samples[:-1]) / 2, np.diff(samples)
    cell, share = locate(x, middles)
    total, weight = (
        np.bincount(np.append(cell, cell + 1), np.append(each * (1 - share), each * share))
        for each in (function(middles) * widths, widths)
    )
    return total / weight
