"""This module defines the grid in x and the mesh in x and t, and chooses the first mesh."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from stefan_eqx.errors import InputError
from stefan_eqx.problem import Problem, initial_of
from stefan_eqx.solvers.enthalpy.body import (
    WALLS,
    Body,
    diffusion_length,
    douglas_peucker,
    forcing_breakpoints,
    jittered_points,
    solid_and_liquid,
    stated_range,
    table_times,
)
from stefan_eqx.solvers.enthalpy.method import Enthalpy
from stefan_eqx.solvers.enthalpy.thresholds import MESH, NEGLIGIBLE


@dataclass(frozen=True, eq=False)
class SpatialGrid:
    """A spatial grid holds the x and the layer of each node, and gives their control volumes.

    Each layer has a node on both of its ends, so a border has two. An edge joins a node to the
    next: across a cell within a layer, or across the contact between two layers.
    """

    x: Float[np.ndarray, " nodes"]
    layer: Int[np.ndarray, " nodes"]

    @cached_property
    def is_contact(self) -> Bool[np.ndarray, " edges"]:
        """Whether each edge joins two layers."""
        return np.diff(self.layer) > 0

    @cached_property
    def faces(self) -> Float[np.ndarray, " nodes+1"]:
        """The ends of the control volumes, which are the walls and the middle of each edge."""
        return np.concatenate([self.x[:1], (self.x[1:] + self.x[:-1]) / 2, self.x[-1:]])

    @cached_property
    def widths(self) -> Float[np.ndarray, " nodes"]:
        """The width of each control volume."""
        return np.diff(self.faces)

    @cached_property
    def centres(self) -> Float[np.ndarray, " nodes"]:
        """The middle of each control volume."""
        return (self.faces[1:] + self.faces[:-1]) / 2

    def volumes(self, power: int) -> Float[np.ndarray, " nodes"]:
        """Return ∫ x^power dx over each control volume."""
        low, high = self.faces[:-1], self.faces[1:]
        products = sum(low**i * high ** (power - i) for i in range(power + 1))
        return self.widths * products / (power + 1)


@dataclass(frozen=True, eq=False)
class SpaceTimeMesh:
    """A space-time mesh holds each layer's nodes, and the times between steps.

    The nodes are `shares` of their layer's thickness, so they follow a thickness that a fit moves.
    """

    shares: tuple[np.ndarray, ...]
    times: Float[np.ndarray, " steps+1"]

    @property
    def cells(self) -> int:
        """The number of cells in all layers."""
        return sum(len(shares) - 1 for shares in self.shares)

    @property
    def steps(self) -> int:
        """The number of time steps."""
        return len(self.times) - 1

    @property
    def work(self) -> int:
        """The cells times the steps of a run on this mesh's halving."""
        return 4 * self.cells * self.steps

    @property
    def takes_too_long(self) -> bool:
        """Whether a run on this mesh's halving would pass the limit on steps, or that on work."""
        return 2 * self.steps > MESH.most_steps or self.work > MESH.most_work

    def grid(self, body: Body, constants: Mapping[str, float]) -> SpatialGrid:
        """Return the nodes in x, for the layers' thicknesses that these constants give."""
        layers = zip(self.shares, pairwise(body.borders(constants)), strict=True)
        x = [np.interp(shares, (0, 1), ends) for shares, ends in layers]
        return SpatialGrid(np.concatenate(x), np.repeat(np.arange(len(x)), list(map(len, x))))

    def halved(self, body: Body) -> "SpaceTimeMesh":
        """Return the mesh with each cell and each step cut in two."""
        shares = tuple(_subdivide(shares, 2) for shares in self.shares)
        return SpaceTimeMesh(shares, cut_steps(body, self.times, 2))

    def with_cells_cut(
        self, body: Body, constants: Mapping[str, float], parts: Float[np.ndarray, " edges"]
    ) -> "SpaceTimeMesh":
        """Return a smoothly graded mesh with about `parts` cells in place of each present one."""
        nodes, borders = self.grid(body, constants).x, body.borders(constants)
        x = np.union1d(_subdivide(np.unique(nodes), 16), borders)
        width = (np.diff(nodes) / parts)[locate(nodes, x)[0]]
        return replace(self, shares=_graded_nodes(borders, x, width))


def locate(knots: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the interval between rising knots that holds each point, and how far along it that is.

    A point on a knot is in the later interval, so one on a border is in the later layer.
    """
    index = np.clip(np.searchsorted(knots, points, side="right") - 1, 0, len(knots) - 2)
    return index, (points - knots[index]) / (knots[index + 1] - knots[index])


def cut_steps(body: Body, times: np.ndarray, parts: np.ndarray | int) -> np.ndarray:
    """Return the times with each step between them cut into so many parts.

    A new time that falls near an entry of a table moves there, since that is a breakpoint of the
    forcing. It moves less than halfway to its neighbours, so the times keep their order.
    """
    finer, entries = _subdivide(times, parts), table_times(body)
    if entries.size:
        nearest = entries[np.searchsorted((entries[1:] + entries[:-1]) / 2, finer)]
        room = np.minimum(np.diff(finer, prepend=finer[0]), np.diff(finer, append=finer[-1]))
        moves = (np.abs(nearest - finer) < 0.4 * room) & ~np.isin(finer, times)
        finer = np.where(moves, nearest, finer)
    return np.unique(finer)


def shortest_step(wanted: float, time: float) -> float:
    """Return the `wanted` length of a step, or more if rounding at this time would blur it."""
    return max(wanted, NEGLIGIBLE.time_spacings * np.spacing(abs(time)))


def first_mesh(
    body: Body,
    constants: Mapping[str, float],
    temperature: float,
    cells: int | None,
    steps: int | None,
) -> SpaceTimeMesh:
    """Return the mesh whose halving is the first to be tried, or raise if it takes too long.

    `cells` and `steps`, if given, ask for about so many even ones in that halving. Whatever depends
    on u is evaluated at `temperature`.
    """
    if cells is None:
        shares = _first_nodes(body, constants, temperature)
    else:
        borders = body.borders(constants)
        counts = np.round(cells / 2 * np.diff(borders) / np.ptp(borders))
        shares = tuple(np.linspace(0, 1, max(int(count), 2) + 1) for count in counts)
    if steps is not None:
        return SpaceTimeMesh(shares, np.linspace(*body.problem.domain["t"], steps // 2 + 1))
    mesh = SpaceTimeMesh(shares, _first_times(body))
    if mesh.takes_too_long:
        most = min(MESH.most_steps, int(MESH.most_work / (2 * mesh.cells)))
        raise InputError(
            "domain.t: the walls and sources change so often that following them takes "
            f"{2 * mesh.steps:,} time steps, over the limit of {most:,} for {2 * mesh.cells:,} "
            "cells. Check the unit of time, solve a shorter time, or average the tables"
        )
    return mesh


def require_affordable(problem: Problem, settings: Enthalpy) -> None:
    """Raise an InputError if even the first mesh would take too long."""
    body, guesses = Body(problem), problem.unknown
    with np.errstate(all="ignore"):
        temperature = stated_range(body, guesses).middle
        first_mesh(body, guesses, temperature, settings.cells, settings.time_steps)


def _first_nodes(
    body: Body, constants: Mapping[str, float], temperature: float
) -> tuple[np.ndarray, ...]:
    """Return each layer's first nodes, as shares of its thickness.

    They are close where things start to happen: at the walls, at a stated front, and less so at the
    borders between layers. They also follow whatever is stated as a function of x.
    """
    problem, borders = body.problem, body.borders(constants)
    depth = diffusion_length(body, constants, temperature)
    onsets = [
        x
        for wall, x in zip(WALLS, borders[[0, -1]], strict=True)
        if wall in (*problem.boundaries, *body.unknown_walls)
    ]
    if problem.front.initial is not None:
        at_start = {**constants, "t": problem.domain["t"][0]}
        onsets.append(problem.evaluate(problem.front.initial, at_start))
    # The wanted width is sampled evenly, and geometrically on both sides of each of these marks.
    marks = np.array([*onsets, *borders[1:-1]])
    offsets = np.outer([-1, 1], depth * np.geomspace(MESH.wall_width / 8, 1e4, 200)).ravel()
    x = np.union1d(
        _subdivide(borders, MESH.space_samples // len(body.layers) + 1),
        np.clip(marks[:, None] + offsets, borders[0], borders[-1]),
    )
    width = np.minimum(
        MESH.inner_width * depth + MESH.growth / 3 * _distance(x, marks),
        MESH.wall_width * depth + MESH.growth * _distance(x, np.array(onsets)),
    )
    for index, (low, high) in enumerate(pairwise(borders)):
        inside = (x >= low) & (x <= high)
        profiles = _stated_profiles(body, index, {**constants, "x": x[inside]}, temperature)
        kept = douglas_peucker(x[inside], profiles)
        gaps = np.diff(kept)[np.clip(np.searchsorted(kept, x[inside]) - 1, 0, len(kept) - 2)]
        gaps = np.clip(gaps, np.ptp(kept) / MESH.space_samples, np.ptp(kept) / 3)
        width[inside] = np.minimum(width[inside], gaps)
    return _graded_nodes(borders, x, width)


def _distance(x: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Return the distance from each x to the nearest mark, which is infinite if there is none."""
    marks = np.array([-np.inf, *np.sort(marks), np.inf])
    after = np.searchsorted(marks, x)
    return np.minimum(marks[after] - x, x - marks[after - 1])


def _stated_profiles(
    body: Body, index: int, at: Mapping[str, Any], temperature: float
) -> Iterator[np.ndarray]:
    """Yield all that layer `index` states as a function of x, at the x in `at` and a few times."""
    problem, layer = body.problem, body.layers[index]
    parts = initial_of(problem, layer), *solid_and_liquid(layer)
    values = [value for part in parts for value in vars(part).values()]
    for value in (layer.source, layer.latent_heat, *values):
        if value is not None and "x" in (variables := problem.variables(value)):
            for t in jittered_points(*problem.domain["t"], 64 if "t" in variables else 1):
                yield problem.evaluate(value, problem.with_temperature({**at, "t": t}, temperature))


def _first_times(body: Body) -> np.ndarray:
    """Return the first mesh's times, which follow the forcing and grow gradually after a jump."""
    (start, end), readings = body.problem.domain["t"], body.problem.readings
    times, fewest = forcing_breakpoints(body.problem), MESH.fewest_steps
    if body.unknown_walls and readings is not None:
        # Such a wall may do all that the readings can tell.
        fewest = int(np.clip(len(np.unique(readings.t)) // 2, fewest, MESH.unknown_wall_steps))
    times = cut_steps(body, times, np.ceil(np.diff(times) * fewest / (end - start)).astype(int))
    # The first step is very short, since a wall may disagree with the initial temperature.
    times = np.union1d(times, start + shortest_step(NEGLIGIBLE.difference * (end - start), start))
    ramps = [
        jump + np.geomspace(short, long, int(np.log(long / short)) + 2)[:-1]
        for jump, (short, long) in zip(times[1:-1], pairwise(np.diff(times)), strict=True)
        if long > MESH.jump_ratio * short
    ]
    return np.unique(np.concatenate([times, *ramps]))


def _subdivide(points: np.ndarray, parts: np.ndarray | int) -> np.ndarray:
    """Return the points with each interval between them cut into so many equal parts."""
    ends = np.append(0, np.cumsum(np.broadcast_to(parts, len(points) - 1)))
    return np.interp(np.arange(ends[-1] + 1), ends, points)


def _graded_nodes(borders: np.ndarray, x: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each layer's nodes as shares, for cells that are at most `width` wide at `x`.

    The width is first lowered until its slope is nowhere more than `MESH.growth`.
    """
    slope = MESH.growth * (x - x[0])
    width = np.minimum(
        np.minimum.accumulate(width - slope) + slope,
        np.minimum.accumulate((width + slope)[::-1])[::-1] - slope,
    )
    cells = np.append(0, np.cumsum(2 * np.diff(x) / (width[1:] + width[:-1])))
    nodes = [
        np.interp(np.linspace(low, high, max(int(np.ceil(high - low)), 2) + 1), cells, x)
        for low, high in pairwise(np.interp(borders, x, cells))
    ]
    return tuple((layer - layer[0]) / np.ptp(layer) for layer in nodes)
