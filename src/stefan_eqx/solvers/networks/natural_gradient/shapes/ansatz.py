"""The frame of a level set's networks follows from the problem alone, as do their first weights."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stefan_eqx.physics import (
    Condition,
    Local,
    Points,
    Scales,
    SpaceJet,
    conditions_of,
    diffusivity,
    scales_of,
)
from stefan_eqx.problem import Problem, Table, Value
from stefan_eqx.problem.level_sets import (
    box_walls,
    cells_of,
    initial_centres,
    initial_level,
    initial_radii,
    initial_zeros,
    wall_points,
)
from stefan_eqx.solvers.networks import taylor
from stefan_eqx.solvers.networks.natural_gradient.ansatz import Ansatz, new_core, term_size
from stefan_eqx.solvers.networks.natural_gradient.least_squares import Vector
from stefan_eqx.solvers.networks.natural_gradient.method import SHAPES, NaturalGradient
from stefan_eqx.solvers.networks.shape_model import (
    ShapeFrame,
    ShapeModel,
    ShapeNetwork,
    as_jet,
    axis_seeds,
    orders_for,
)


@dataclass(frozen=True, kw_only=True)
class ShapeAtlas:
    """These are the sizes of a problem whose front is a level set.

    By side, `extent` is about how thick a phase gets, and `depth` how far heat spreads in it.
    `zeros` are points all over the front at the start, where the stated level set has the `jet`.
    """

    problem: Problem
    scales: Scales
    size: float
    extent: dict[int, float]
    depth: dict[int, float]
    zeros: Points
    jet: SpaceJet

    @staticmethod
    def of(problem: Problem) -> "ShapeAtlas":
        """Return the problem's atlas."""
        assert problem.level_set is not None
        zeros, scales = initial_zeros(problem), scales_of(problem)
        jet = formula_jet(problem, problem.level_set, zeros, frozenset({"curvature"}))
        size, duration = min(initial_radii(problem).values()), np.ptp(problem.domain["t"])
        return ShapeAtlas(
            problem=problem,
            scales=scales,
            size=size,
            extent=dict.fromkeys(problem.phases, size),
            depth={
                side: float(np.sqrt(abs(diffusivity(problem, side, {})) * duration))
                for side in problem.phases
            },
            zeros=zeros,
            jet=jet,
        )

    def conditions(self) -> list[Condition]:
        """Return the conditions that training imposes. The level set starts as stated anyway."""
        return [each for each in conditions_of(self.problem) if each.unit != "length"]

    @cached_property
    def frame(self) -> ShapeFrame:
        """The networks' usual frame."""
        return self.new_frame(has_layers=False)

    def new_frame(self, has_layers: bool) -> ShapeFrame:
        """Return a frame for the networks. With `has_layers`, any start is taken to be sudden."""
        problem, scales = self.problem, self.scales
        assert problem.level_set is not None
        ends = np.array(
            [(self.zeros[axis].min(), self.zeros[axis].max()) for axis in problem.space]
        )
        jumps = [c for c in self.conditions() if self._jump(c) > SHAPES.sudden]
        widths = {side: SHAPES.layer_width * depth for side, depth in self.depth.items()}
        at_front = {c.side for c in jumps if c.place == "front"}
        at_walls = {c.place: widths[c.side] for c in jumps if c.side is not None}
        has_kinks = problem.level_set.operations & {"min", "max", "abs"}
        return ShapeFrame(
            problem=problem,
            centre=ends.mean(axis=1),
            radius=np.ptp(ends, axis=1) / 2 + self.size,
            pieces=initial_centres(problem)[: SHAPES.most_pieces],
            core=SHAPES.core * self.size,
            slope=float(np.median(self.jet.slope)),
            size=self.size,
            travel=min(scales.travel, self.size),
            melting_point=scales.melting_point,
            temperature=scales.temperature,
            is_sudden=bool(jumps) or has_layers,
            front_layers=np.unique([w for s, w in widths.items() if has_layers or s in at_front]),
            wall_layers=np.array([at_walls.get(wall, 0.0) for wall in box_walls(problem)]),
            guides_temperature=not has_kinks,
        )

    def _jump(self, condition: Condition) -> float:
        """Return the relative residual of a phase's initial temperature, on that phase's edge."""
        problem, side = self.problem, condition.side
        if side is None or (initial := problem.phases[side].initial) is None:
            return 0.0
        if condition.place == "front":
            at: dict[str, Any] = dict(self.zeros)
            if "curvature" in problem.variables(problem.front.temperature):
                at["curvature"] = self.jet.curvature
        elif condition.place in box_walls(problem):
            at = wall_points(problem, condition.place, cells_of(problem))  # type: ignore[arg-type]
            is_own = (initial_level(problem, at) > 0) == side
            at = {axis: values[is_own] for axis, values in at.items()}
            at["t"][:] = problem.domain["t"][0]
        else:
            return 0.0
        u = formula_jet(problem, initial, at, condition.needs)
        residual = condition.residual(Local(at, {side: u}, SpaceJet(0.0)), np) + 0 * at["t"]
        sizes = np.nan_to_num(np.abs(residual), nan=np.inf)
        return float(sizes.max(initial=0) / term_size(self, condition, side))


def formula_jet(problem: Problem, value: Value, points: Points, needs: frozenset[str]) -> SpaceJet:
    """Return the jet in space of one of the problem's formulas."""
    orders, seeds = orders_for(len(problem.space), needs | {"x"}), axis_seeds(problem)
    at: dict[str, Any] = {a: taylor.variable(points[a], seeds[a], orders) for a in seeds}
    at |= {
        name: each(points) for name, each in problem.constants.items() if isinstance(each, Table)
    }
    at |= {name: at["t"].lifted(each) for name, each in at.items()}
    with np.errstate(all="ignore"):
        series = at["t"].lifted(problem.evaluate(value, at, taylor))
        return as_jet(problem, series.stack, orders)


class ShapeAnsatz(Ansatz):
    """These are a level set's networks at their start, where the front is at rest."""

    atlas: Any
    networks: Any

    @staticmethod
    def in_frame(
        atlas: ShapeAtlas,
        frame: ShapeFrame,
        settings: NaturalGradient,
        growth: float,
        random: np.random.Generator,
    ) -> "ShapeAnsatz":
        """Return new networks, `growth` times as wide as the settings say."""
        counts, networks = frame.input_counts(), {}
        for name in *sorted(atlas.problem.phases), "front":
            is_level = name == "front"
            share = growth * (SHAPES.level_width if is_level else SHAPES.width)
            core = new_core(settings, counts[is_level], share, 1, SHAPES.first_gain, random)
            networks[name] = ShapeNetwork(core, frame, is_level)
        return ShapeAnsatz(atlas, networks)  # type: ignore[arg-type]

    @property
    def frame(self) -> ShapeFrame:
        """The frame that the networks share."""
        return self.networks["front"].frame

    def model(self, vector: Vector) -> Any:
        """Return the model that has the vector's weights and constants."""
        networks: Any = {name: self.network(name, vector) for name in self.networks}
        return ShapeModel(self.constant_values(vector), networks)
