"""The networks of a front of any shape: one for each phase's temperature, and one for a level set.

The level set is ψ + τ · travel · net, so it starts as stated. τ is the share of the time, or its
root after a sudden start. ψ is the stated level set, made a length that grows by its logarithm.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from itertools import combinations_with_replacement
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from stefan_eqx.physics import LevelSetModel, Points, SpaceJet
from stefan_eqx.problem import Problem
from stefan_eqx.problem.level_sets import box_walls
from stefan_eqx.solvers.networks import taylor
from stefan_eqx.solvers.networks.model import core_arrays, stored_core
from stefan_eqx.solvers.networks.network import EARLIEST, Core, Factory
from stefan_eqx.solvers.networks.stacks import push_forward, weight_rows
from stefan_eqx.solvers.networks.taylor import Orders, Stack, TaylorSeries

CHUNK = 4096
"""The points that NumPy takes at once, which keeps the hidden layers in the cache."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ShapeFrame:
    """A frame holds the fixed maps from a problem's coordinates to its networks' inputs, and back.

    Each coordinate enters as it is within `radius` of the `centre`, and beyond by its logarithm.
    """

    problem: Problem
    centre: np.ndarray
    radius: np.ndarray
    pieces: np.ndarray
    """The centres of the initial front's pieces. The distance from each is an input, as ψ may be
    flat far out or deep inside."""
    core: float
    """The distance from such a centre within which that input levels off."""
    slope: float
    """The typical length of the stated level set's gradient, on the front."""
    size: float
    """The typical radius of a piece of the front."""
    travel: float
    """The scale of the level set's output, which is about how far the front moves."""
    melting_point: float
    temperature: float
    """The scale of a temperature's output."""
    is_sudden: bool
    """Whether time enters by its root, as the initial temperature disagrees with a condition."""
    front_layers: np.ndarray
    """The widths, by the end, of the thermal layers that such a start sets off at the front."""
    wall_layers: np.ndarray
    """The same for each wall in turn, or 0 where there is none."""
    guides_temperature: bool
    """Whether a temperature has ψ as an input. A kink in ψ would be a source that no point sees."""

    def clock(self, t: Any, xp: ModuleType = np) -> Any:
        """Return τ, which rises from 0 to 1."""
        start, end = self.problem.domain["t"]
        share = (t - start) / (end - start)
        return xp.sqrt(share + EARLIEST) if self.is_sudden else share

    def speed(self, travels: float) -> float:
        """Return the speed of a front that covers so many times `travel` in the problem's time."""
        return travels * self.travel / float(np.ptp(self.problem.domain["t"]))

    def steepness(self, level: SpaceJet, t: Any, travels: float) -> Any:
        """Return the length of a level set's gradient in space and time, at that `speed`.

        Its gradient in space alone vanishes where fronts join.
        """
        return np.hypot(
            level.slope, level.t * self.clock(t) ** self.is_sudden / self.speed(travels)
        )

    def stretched(self, axis: str, position: Any, xp: ModuleType = np) -> Any:
        """Return a coordinate's input, which is 0 at the centre and ±1 at the farther wall."""
        index = self.problem.space.index(axis)
        centre, radius = float(self.centre[index]), float(self.radius[index])
        farthest = np.abs(np.subtract(self.problem.domain[axis], centre)).max()
        return xp.arcsinh((position - centre) / radius) / float(np.arcsinh(farthest / radius))

    def maps(self, point: Points, xp: ModuleType) -> "Maps":
        """Return the networks' inputs at a point, with τ and ψ."""
        problem, clock = self.problem, self.clock(point["t"], xp)
        assert problem.level_set is not None
        stated = problem.evaluate(problem.level_set, point, xp)
        shape = xp.arcsinh(stated / (self.slope * self.size))
        plain = [2 * clock - 1, *(self.stretched(axis, point[axis], xp) for axis in problem.space)]
        for centre in self.pieces.tolist():
            offsets = (point[axis] - each for axis, each in zip(problem.space, centre, strict=True))
            plain.append(
                xp.log((self.core**2 + sum(d**2 for d in offsets)) / self.size**2) / 2 - 0.5
            )
        layers = [xp.tanh(shape * (self.size / w) / clock) for w in self.front_layers.tolist()]
        for wall, width in zip(box_walls(problem), self.wall_layers.tolist(), strict=True):
            if width:
                position = problem.domain[wall[0]][wall.endswith("max")]
                layers.append(xp.tanh((point[wall[0]] - position) / width / clock))
        return Maps(
            level_inputs=[*plain, shape],
            temperature_inputs=[*plain, *[shape] * self.guides_temperature, *layers],
            clock=clock,
            start=self.size * shape,
        )

    def input_counts(self) -> dict[bool, int]:
        """Return the number of a network's inputs, by whether it is the level set's."""
        maps = self.maps({axis: np.array(span) for axis, span in self.problem.domain.items()}, np)
        return {True: len(maps.level_inputs), False: len(maps.temperature_inputs)}

    def series(self, points: Points, seeds: Mapping[str, list[Any]], orders: Orders) -> "Maps":
        """Return the `maps` as stacks. `seeds` has each axis's slopes along the directions."""
        if not orders.first:
            with np.errstate(all="ignore"):
                plain = self.maps({axis: points[axis] for axis in self.problem.domain}, np)
            return Maps(*(np.array(part)[None] for part in plain))
        at = {axis: taylor.variable(points[axis], seeds[axis], orders) for axis in seeds}
        with np.errstate(all="ignore"):
            level, temperature, clock, start = self.maps(at, taylor)
        inputs = [np.stack([each.stack for each in part], axis=1) for part in (level, temperature)]
        return Maps(inputs[0], inputs[1], clock.stack, start.stack)


class Maps(NamedTuple):
    """These are a frame's maps at some points."""

    level_inputs: Any
    temperature_inputs: Any
    clock: Any
    start: Any
    """This is ψ."""


@cache
def orders_for(dimensions: int, needs: frozenset[str]) -> Orders:
    """Return the derivatives that a jet with these `needs` takes. Time is the last direction.

    For the curvature they are all the second ones in space.
    """
    space = range(1, dimensions + 1)
    if "curvature" in needs:
        pairs = combinations_with_replacement(space, 2)
        return Orders(dimensions + 1, tuple((pair,) for pair in pairs))
    if "laplacian" in needs:
        return Orders(dimensions + 1, (tuple((place, place) for place in space),))
    return Orders(dimensions + 1 if needs else 0)


def axis_seeds(problem: Problem) -> dict[str, list[Any]]:
    """Return the seeds whose directions are the axes of space, and then time."""
    axes = [*problem.space, "t"]
    return {axis: [float(axis == other) for other in axes] for axis in axes}


def as_jet(problem: Problem, stack: Stack, orders: Orders) -> SpaceJet:
    """Return the jet that a stack along the `axis_seeds` holds."""
    first = dict(zip([*problem.space, "t"], stack[1 : 1 + orders.first], strict=False))
    jet = SpaceJet(stack[0], **first)
    laplacian = sum(stack[place] for place in {p for p, a, b in orders.pairs if a == b})
    if len(orders.second) < 2:
        return jet._replace(laplacian=laplacian)
    along = sum((2 - (a == b)) * stack[p] * stack[a] * stack[b] for p, a, b in orders.pairs)
    curvature = (laplacian - along / jet.slope**2) / jet.slope
    return jet._replace(laplacian=laplacian, curvature=curvature)


class ShapeNetwork(eqx.Module):
    """A core in a frame, as a phase's temperature or as the level set."""

    core: Core
    frame: ShapeFrame = eqx.field(static=True)
    is_level: bool = eqx.field(static=True)

    def __call__(self, point: Points) -> Float[Array, " 1"]:
        """Return the output in the problem's units, at a point given by coordinate names."""
        frame, maps = self.frame, self.frame.maps(point, jnp)
        output = self.core(jnp.stack(self._inputs(maps)))
        if self.is_level:
            return maps.start + frame.travel * maps.clock * output
        return frame.melting_point + frame.temperature * output

    def stack(self, maps: Maps, orders: Orders) -> Stack:
        """Return the output's stack, from the frame's `series` with the same `orders`."""
        frame, output = self.frame, push_forward(self.core, self._inputs(maps), orders)
        if self.is_level:
            moved = TaylorSeries(maps.clock, orders) * TaylorSeries(output, orders)
            return maps.start + frame.travel * moved.stack
        return (frame.melting_point + frame.temperature * TaylorSeries(output, orders)).stack

    def rows(self, maps: Maps, orders: Orders, cotangent: Stack) -> Float[np.ndarray, "n weights"]:
        """Return at each point the derivatives of cotangent . `stack` by the weights."""
        if self.is_level:
            # τ has no second derivatives in space, nor first ones that pair with the core's.
            back = maps.clock[0] * cotangent
            back[0] = (maps.clock * cotangent).sum(axis=0)
            back *= self.frame.travel
        else:
            back = self.frame.temperature * cotangent
        return weight_rows(self.core, self._inputs(maps), orders, back)

    def jet(self, points: Points, needs: frozenset[str]) -> SpaceJet:
        """Return the output's jet, with at least the entries in `needs`."""
        problem = self.frame.problem
        orders, seeds = orders_for(len(problem.space), needs), axis_seeds(problem)
        stacks = []
        for first in range(0, max(len(points["t"]), 1), CHUNK):
            chunk = {axis: points[axis][first : first + CHUNK] for axis in problem.domain}
            stacks.append(self.stack(self.frame.series(chunk, seeds, orders), orders))
        return as_jet(problem, np.concatenate(stacks, axis=1), orders)

    def _inputs(self, maps: Maps) -> Any:
        return maps.level_inputs if self.is_level else maps.temperature_inputs


class ShapeNetworks(eqx.Module):
    """A solution's networks, as functions of one point in the problem's units.

    Use `jax.vmap` for many points. `temperatures` has a network for each conducting phase, in the
    order of the problem's file.
    """

    temperatures: tuple[ShapeNetwork, ...]
    levels: ShapeNetwork

    def level_set(self, x: Any, t: Any, y: Any, z: Any = None) -> Float[Array, ""]:
        """Return the level set, which is negative in the first phase. It is no distance."""
        return self.levels(_point(x, t, y, z))[0]

    def phases(self, x: Any, t: Any, y: Any, z: Any = None) -> Float[Array, " phases"]:
        """Return each phase's temperature, continued smoothly beyond the front."""
        return jnp.concatenate([network(_point(x, t, y, z)) for network in self.temperatures])

    def temperature(self, x: Any, t: Any, y: Any, z: Any = None) -> Float[Array, ""]:
        """Return the temperature of the phase at the point. A lone phase is continued."""
        phases = self.phases(x, t, y, z)
        return jnp.where(self.level_set(x, t, y, z) <= 0, phases[0], phases[-1])


def _point(x: Any, t: Any, y: Any, z: Any) -> Points:
    """Return a point by its coordinates' names. In two dimensions, z may be a constant's."""
    return {"x": x, "t": t, "y": y} | ({} if z is None else {"z": z})


@dataclass(frozen=True, eq=False)
class ShapeModel(LevelSetModel):
    """This is the `Model` of the networks `by_name`: one for each side, and the "front"."""

    kind: ClassVar[str] = "networks"

    unknown: Mapping[str, float]
    by_name: Mapping[int | str, ShapeNetwork]

    @property
    def frame(self) -> ShapeFrame:
        """The frame that the networks share."""
        return self.by_name["front"].frame

    @property
    def breaks(self) -> np.ndarray:
        """The ends of equal intervals that span the problem's time, as networks are smooth."""
        return np.linspace(*self.frame.problem.domain["t"], 5)

    @property
    def networks(self) -> ShapeNetworks:
        """The modules that users get, with JAX arrays: in float64 if JAX has that switched on."""
        phases = tuple(self.by_name[side] for side in sorted(self.frame.problem.phases))
        return jax.tree.map(
            lambda leaf: jnp.asarray(leaf) if eqx.is_array(leaf) else leaf,
            ShapeNetworks(phases, self.by_name["front"]),
        )

    def level(self, points: Points, needs: frozenset[str]) -> SpaceJet:
        """Return the level set's jet, with at least the entries in `needs`."""
        return self.by_name["front"].jet(points, needs)

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> SpaceJet:
        """Return the jet of the phase on `side`, with at least the derivatives in `needs`."""
        return self.by_name[side].jet(points, needs)

    def front_deviation(self, points: Points, factor: np.ndarray) -> np.ndarray:
        """Return the standard deviation of the front along its normal, at points that lie on it.

        The front's coefficients are the weights of the level set's network.
        """
        deviations = [np.zeros(0)]
        for first in range(0, len(points["t"]), CHUNK):
            chunk = {a: points[a][first : first + CHUNK] for a in self.frame.problem.domain}
            slopes = value_rows(self.by_name["front"], chunk)
            deviations.append(np.linalg.norm(slopes @ factor, axis=1))
        return np.concatenate(deviations) / self.level(points, frozenset("xyz")).slope

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays from which `restore` makes the model again."""
        stored = {f"frame.{name}": np.asarray(getattr(self.frame, name)) for name in _SAVED}
        counts = self.frame.input_counts()
        for name, network in self.by_name.items():
            stored |= core_arrays(network.core, str(name), counts[network.is_level])
        return stored

    @staticmethod
    def restore(
        problem: Problem,
        unknown: Mapping[str, float],
        stored: Mapping[str, Any],
        network: Factory | str | None = None,
    ) -> "ShapeModel":
        """Return the model whose `arrays` are `stored`. `network` makes a core of the user's."""
        saved = {name: stored[f"frame.{name}"] for name in _SAVED}
        frame = ShapeFrame(
            problem=problem, **{name: a if a.ndim else a.item() for name, a in saved.items()}
        )
        networks: dict[int | str, ShapeNetwork] = {}
        names: list[int | str] = [*sorted(problem.phases), "front"]
        for name in names:
            inputs = frame.input_counts()[name == "front"]
            core = stored_core(stored, str(name), inputs, network)
            networks[name] = ShapeNetwork(core, frame, name == "front")
        return ShapeModel(unknown, networks)


_SAVED = [field.name for field in fields(ShapeFrame) if field.name != "problem"]


def value_rows(network: ShapeNetwork, points: Points) -> Float[np.ndarray, "points weights"]:
    """Return the derivatives of a network's values by its weights."""
    maps = network.frame.series(points, {}, Orders())
    return network.rows(maps, Orders(), np.ones((1, len(points["t"]))))
