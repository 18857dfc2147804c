"""The networks of `natural-gradient`: their scales, their first weights, and their model.

An `Atlas` says where a problem's fields live and how large they are, so that small networks see
numbers of order one. An `Ansatz` holds networks in its charts, and their weights as one vector.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise, starmap
from types import ModuleType
from typing import Any, Protocol

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from stefan_eqx.physics import Condition, Scales, conductivity, diffusivity, scales_of, walls_of
from stefan_eqx.problem import Problem, front_limits, initial_front, is_open, starts_empty
from stefan_eqx.solvers.networks.model import NetworkPair, imposed_conditions, log_parametrisation
from stefan_eqx.solvers.networks.natural_gradient.least_squares import Vector
from stefan_eqx.solvers.networks.natural_gradient.method import TUNING, NaturalGradient
from stefan_eqx.solvers.networks.network import (
    Chart,
    Core,
    Network,
    Perceptron,
    SuddenStart,
    own_core,
)


@dataclass(frozen=True, kw_only=True)
class Atlas:
    """The sizes of a problem, from which each network's chart follows.

    `start` is about where the front starts, and `empty_side` the side whose phase starts from
    nothing, if any. By side, `extent` is about how thick a phase gets, and `depth` how far heat
    spreads in it.
    """

    problem: Problem
    scales: Scales
    start: float
    empty_side: int | None
    extent: dict[int, float]
    depth: dict[int, float]

    @staticmethod
    def of(problem: Problem, idle: float = 1.0) -> "Atlas":
        """Return the problem's atlas. `idle` is the temperatures' scale if nothing implies one."""
        duration, walls = float(np.ptp(problem.domain["t"])), problem.domain["x"]
        depth = {
            side: float(np.sqrt(abs(diffusivity(problem, side, {})) * duration))
            for side in problem.phases
        }
        start = _mean_start(problem)
        # Where an open end lies says nothing of the body, so no scale may depend on it.
        reach = 2 * max(depth.values())
        ends = [
            start + (2 * side - 1) * reach
            if is_open(problem, side) and side not in problem.phases
            else walls[side]
            for side in (0, 1)
        ]
        boxed = replace(problem, domain={**problem.domain, "x": (ends[0], ends[1])})
        scales = scales_of(boxed, idle)
        empty_side = next((side for side in problem.phases if starts_empty(problem, side)), None)
        if empty_side is not None and len(problem.phases) == 2:
            scales = replace(scales, travel=min(scales.travel, _travel_alone(boxed, empty_side)))
        room = float(np.ptp(front_limits(problem)))
        return Atlas(
            problem=problem,
            scales=scales,
            start=start,
            empty_side=empty_side,
            extent={
                side: min(abs(start - walls[side]) + scales.travel / 2, room)
                for side in problem.phases
            },
            depth=depth,
        )

    def temperature_chart(self, side: int) -> Chart:
        """Return the chart of the phase on `side`, which spans its extent from its wall."""
        wall, inwards = self.problem.domain["x"][side], 1 - 2 * side
        width = self.scales.travel + (0 if side == self.empty_side else self.depth[side])
        return self._chart(
            {**self.problem.domain, "x": (wall, wall + inwards * self.extent[side])},
            offset=self.scales.melting_point,
            scale=self.scales.temperature,
            width=2 * width,
        )

    def front_chart(self) -> Chart:
        """Return the front's chart, whose output is the distance moved over the scale of travel."""
        spans = {axis: span for axis, span in self.problem.domain.items() if axis != "x"}
        return self._chart(
            spans, offset=self.start, scale=self.scales.travel * self._direction, width=1.0
        )

    def conditions(self) -> list[Condition]:
        """Return the conditions that training imposes on networks in these charts."""
        return imposed_conditions(self.problem)

    def density(self, place: str) -> int:
        """Return the factor on the usual number of points on a face of a phase."""
        return 1

    def crowded(self, place: str, side: int, t: Any, xi: Any, xp: ModuleType) -> tuple[Any, Any]:
        """Return a lattice's shares of the duration and its xi, moved to where the fields vary.

        After a sudden start the lattice is in the root of time. Two in three points of the other
        phase then lie in the thermal layer ahead of the front.
        """
        if self.empty_side is None:
            return t, xi
        if place == "inside" and side != self.empty_side:
            layer = xp.minimum(1, TUNING.layer_depths * self.depth[side] * t / self.extent[side])
            xi = xp.where(np.arange(len(xi)) % 3 > 0, 1 - (1 - xi) * layer, xi)
        return t**2, xi

    def age(self, t: Any) -> Any:
        """Return the share of the time since a singular start, or 1 if the start is smooth."""
        start, end = self.problem.domain["t"]
        return ((t - start) / (end - start)) ** (self.empty_side is not None)

    @property
    def _direction(self) -> int:
        """The sign of a new front's first motion along x, and 1 if no phase starts from nothing."""
        return -1 if self.empty_side == 1 else 1

    def _chart(
        self, spans: dict[str, tuple[float, float]], offset: float, scale: float, width: float
    ) -> Chart:
        """Return the chart that maps each of the `spans` to [-1, 1].

        `width` is that of the thermal layer by the end, and counts only after a sudden start.
        """
        axes, (first, last), onset = tuple(sorted(spans)), spans["t"], None
        if self.empty_side is not None:
            onset = SuddenStart(
                float(first), float(last - first), self.start, float(width * self._direction)
            )
        centre = tuple(float(np.mean(spans[axis])) for axis in axes)
        spread = tuple(float(np.ptp(spans[axis])) / 2 for axis in axes)
        return Chart(axes, centre, spread, float(offset), float(scale), onset)


def _travel_alone(problem: Problem, side: int) -> float:
    """Return how far the new phase on `side` would grow alone, or infinity if no wall drives it.

    The other phase mostly holds it back.
    """
    wall = walls_of(problem, side)[0]
    if wall not in problem.boundaries:
        return np.inf
    alone = replace(
        problem, phases={side: problem.phases[side]}, boundaries={wall: problem.boundaries[wall]}
    )
    return scales_of(alone, idle=np.inf).travel


def _mean_start(problem: Problem) -> float:
    """Return the front's mean initial position.

    Where that is not stated, it is the reading farthest from a lone phase's wall, or else the
    middle of the domain.
    """
    stated = initial_front(problem, np.linspace(*problem.domain.get("y", (0, 0)), 33))
    if stated is not None:
        return float(stated[0] if np.ptp(stated) == 0 else stated.mean())
    if problem.readings is not None and len(problem.phases) == 1:
        (side,) = problem.phases
        farthest = float(problem.readings.x.min() if side else problem.readings.x.max())
        if farthest != problem.domain["x"][side]:
            return farthest
    return float(np.mean(problem.domain["x"]))


class Sizes(Protocol):
    """An atlas for either kind of front has these of the members of `Atlas`."""

    @property
    def problem(self) -> Problem: ...  # noqa: D102
    @property
    def scales(self) -> Scales: ...  # noqa: D102
    @property
    def extent(self) -> dict[int, float]: ...  # noqa: D102
    @property
    def depth(self) -> dict[int, float]: ...  # noqa: D102


def term_size(atlas: Sizes, condition: Condition, side: int) -> float:
    """Return the typical size of the terms in a condition's residual, in the problem's units."""
    problem, scales = atlas.problem, atlas.scales
    sides = list(problem.phases) if condition.side is None else [side]
    length = {own: min(atlas.extent[own], 2 * atlas.depth[own]) for own in sides}
    rate = (1 + (atlas.depth[side] / length[side]) ** 2) / np.ptp(problem.domain["t"])
    return {
        "temperature": scales.temperature,
        "length": scales.travel,
        "heating": scales.temperature * rate,
        "gradient": scales.temperature / length[side],
        "flux": scales.temperature
        * max(abs(conductivity(problem, own, {})) / length[own] for own in sides),
    }[condition.unit]


def consecutive_slices(sizes: dict[Any, int]) -> dict[Any, slice]:
    """Return, under the same keys, slices of these sizes that follow one another from 0."""
    ends = pairwise(accumulate(sizes.values(), initial=0))
    return dict(zip(sizes, starmap(slice, ends), strict=True))


@dataclass(frozen=True, eq=False)
class Ansatz:
    """The networks at their start, and the map from a vector of weights to a model.

    `networks` has one for each phase by its side, and one for the "front" unless that is given. A
    vector holds their weights in turn, and then an entry for each "unknown" constant, which is 0 at
    its guess.
    """

    atlas: Atlas
    networks: dict[int | str, Network]

    @staticmethod
    def draw(
        atlas: Atlas,
        settings: NaturalGradient,
        growth: float,
        pace: float,
        random: np.random.Generator,
    ) -> "Ansatz":
        """Return new networks, `growth` times as wide as the settings say.

        Their units turn `pace` times as fast in time as along the other axes.
        """
        problem = atlas.problem

        def network(chart: Chart, share: float) -> Network:
            """Return a new network, with this share of a temperature's width."""
            gain = TUNING.first_gain if chart.frame is None else TUNING.window_gain
            planar = TUNING.planar_width if "y" in problem.domain else 1
            factor = growth * share * planar
            return Network(new_core(settings, chart.inputs, factor, pace, gain, random), chart)

        networks: dict[int | str, Network] = {
            side: network(atlas.temperature_chart(side), 1) for side in sorted(problem.phases)
        }
        if problem.front.position is None:
            networks["front"] = network(atlas.front_chart(), TUNING.front_width)
        return Ansatz(atlas, networks)

    @cached_property
    def initial(self) -> Vector:
        """The vector of the first weights, with each unknown constant at its guess."""
        leaves = [leaf for name in self.networks for leaf in self._parts[name][0]]
        return np.concatenate(
            [*map(np.ravel, leaves), np.zeros(len(self.atlas.problem.unknown))], dtype=float
        )

    @cached_property
    def columns(self) -> dict[int | str, slice]:
        """The slice of a vector that holds each network's weights, and that of the "unknown"."""
        sizes = {name: sum(leaf.size for leaf in self._parts[name][0]) for name in self.networks}
        sizes["unknown"] = len(self.atlas.problem.unknown)
        return consecutive_slices(sizes)

    def network(self, name: int | str, vector: Vector) -> Network:
        """Return the network of a side or of the "front", with its weights from the vector."""
        leaves, structure, rest = self._parts[name]
        own, ends = vector[self.columns[name]], accumulate(leaf.size for leaf in leaves)
        pieces = [
            own[end - leaf.size : end].reshape(leaf.shape)
            for leaf, end in zip(leaves, ends, strict=True)
        ]
        weights = jax.tree.unflatten(structure, pieces)
        core = weights if rest is None else eqx.combine(weights, rest)
        return replace(self.networks[name], core=core)

    def constants(self, trained: Float[np.ndarray, "unknown ..."]) -> dict[str, Any]:
        """Return by name the unknown constants that these entries of a vector stand for."""
        return log_parametrisation(self.atlas.problem)(TUNING.log_scale * trained)

    def constant_values(self, vector: Vector) -> dict[str, float]:
        """Return by name the unknown constants of a vector."""
        constants = self.constants(vector[self.columns["unknown"]])
        return {name: float(value) for name, value in constants.items()}

    def model(self, vector: Vector) -> NetworkPair:
        """Return the model that has the vector's weights and constants."""
        problem = self.atlas.problem
        return NetworkPair(
            problem=problem,
            unknown=self.constant_values(vector),
            temperatures=tuple(self.network(side, vector) for side in sorted(problem.phases)),
            fronts=self.network("front", vector) if "front" in self.networks else None,
        )

    @cached_property
    def _parts(self) -> dict[int | str, tuple[list[Any], Any, Any]]:
        """Each core's weights, their tree structure, and whatever else it holds or None."""
        halves = {
            name: eqx.partition(network.core, eqx.is_inexact_array)
            for name, network in self.networks.items()
        }
        return {
            name: (*jax.tree.flatten(weights), rest if jax.tree.leaves(rest) else None)
            for name, (weights, rest) in halves.items()
        }


def new_core(
    settings: NaturalGradient,
    inputs: int,
    factor: float,
    pace: float,
    gain: float,
    random: np.random.Generator,
) -> Core:
    """Return the user's core, or else a `_flat_start` that is `factor` times the set width."""
    if settings.network is not None:
        return own_core(settings.factory(settings.network), inputs, 1, int(random.integers(2**31)))
    hidden = [int(np.ceil(settings.width * factor))] * settings.depth
    return _flat_start(random, [inputs, *hidden], pace, gain)


def _flat_start(
    random: np.random.Generator, sizes: list[int], pace: float, gain: float
) -> Perceptron:
    """Return a perceptron with layers of these `sizes`, inputs first, and one output that is 0.

    `gain` scales the first layer, and `pace` its weights on time.
    A random output can send the front astray, and would bias the prior.
    """
    weights = [random.normal(0, shape[0] ** -0.5, shape) for shape in pairwise(sizes)]
    weights[0] *= gain
    biases = [random.normal(0, TUNING.bias_sd, size) for size in sizes[1:]]
    # The first input is time. Each unit still turns within the span, at a time of its own.
    weights[0][0] *= pace
    biases[0] += (1 - 1 / pace) * weights[0][0] * np.linspace(-1, 1, sizes[1])
    return Perceptron((*weights, np.zeros((sizes[-1], 1))), (*biases, np.zeros(1)))
