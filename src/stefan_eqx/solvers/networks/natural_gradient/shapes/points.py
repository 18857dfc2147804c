"""Collocation points are drawn about a level set as it stands, for a round of steps.

Those on the front follow it through the round, each along the ray that it got when it was drawn.
All others stay, as the networks continue each phase smoothly beyond the front.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stefan_eqx.physics import Condition, Points, fixed_axes
from stefan_eqx.problem import Problem
from stefan_eqx.problem.level_sets import box_walls, crossings, lattice
from stefan_eqx.solvers.networks.natural_gradient.method import SHAPES
from stefan_eqx.solvers.networks.natural_gradient.shapes.ansatz import ShapeAtlas
from stefan_eqx.solvers.networks.shape_model import ShapeModel

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class PointDrawer:
    """This draws a round's points about a `model`, with `count` of them inside each phase.

    They span the first share `span` of the frame's clock.
    """

    atlas: ShapeAtlas
    model: ShapeModel
    count: int
    span: float
    random: np.random.Generator = field(repr=False)

    def usual_count(self, place: str) -> int:
        """Return the number of points that a place gets if its phase fills it."""
        return usual_count(self.atlas.problem, place, self.count)

    def points(self, condition: Condition) -> Arrays:
        """Return a condition's points. A phase has some of them close to the front."""
        problem, place, side = self.atlas.problem, condition.place, condition.side
        if place == "readings":
            return {name: getattr(problem.readings, name) for name in [*problem.domain, "u"]}
        if place == "front" or side is None:
            return self.front
        count = self.usual_count(place)
        if place not in ("inside", "start", "end"):
            return self._on_side(self.lattice(place, count), side)
        near = round(SHAPES.near_share * count)
        front = self.front if place == "inside" else self._zeros(place, near)
        close = self._on_side(self._beside(front, side, near, place), side)
        return joined_points(close, self.in_phase(place, side, count - len(close["t"])))

    def in_phase(self, place: str, side: int, count: int) -> Arrays:
        """Return `count` points of a lattice over a place, on one side of the front."""
        return self._enough(lambda tried: self._on_side(self.lattice(place, tried), side), count)

    @cached_property
    def front(self) -> Arrays:
        """The points on the front."""
        return self._zeros("front", self.usual_count("front"))

    def _zeros(self, place: str, count: int) -> Arrays:
        """Return about `count` points on the front, at the times of this place.

        Lines along time find it too, so that it has points wherever it sweeps quickly.
        """
        problem, (start, end) = self.atlas.problem, self.atlas.problem.domain["t"]
        shares = dict.fromkeys(problem.space, 1.0) | (
            {"t": SHAPES.time_lines} if place == "front" else {}
        )
        latest = start + (end - start) * self.span ** (1 + self.model.frame.is_sudden)

        def on_lines(tried: int) -> Arrays:
            found, order = [], []
            for axis, share in shares.items():
                lines = max(round(share * tried / len(problem.space)), 1)
                found.append(crossings(problem, self.level, self.lattice(place, lines, axis), axis))
                order.append(found[-1].line / lines)
            at = {a: np.concatenate([each.at[a] for each in found]) for a in problem.domain}
            at = chosen_points(at, np.argsort(np.concatenate(order), kind="stable"))
            return chosen_points(at, at["t"] <= latest) if place == "front" else at

        return self._enough(on_lines, count)

    def _enough(self, draw: Callable[[int], Arrays], count: int) -> Arrays:
        """Return the first `count` points of a `draw` that keeps only some of its tries."""
        found = draw(count)
        if len(found["t"]) < count:
            more = min(1.1 * count / max(len(found["t"]), 1), SHAPES.most_tries)
            found = draw(round(more * count))
        return chosen_points(found, slice(count))

    def _beside(self, front: Arrays, side: int, count: int, place: str) -> Arrays:
        """Return points of the `front`, moved along its normal into the phase on `side`."""
        frame, normals = self.model.frame, self._normals(front)
        chosen = np.resize(np.arange(len(front["t"])), count if len(front["t"]) else 0)
        reach = np.full(len(chosen), SHAPES.near_reach * frame.size)
        if frame.is_sudden and place == "inside":
            layer = SHAPES.layer_depths * self.atlas.depth[side] * frame.clock(front["t"][chosen])
            reach = np.minimum(reach, layer)
        distance = (2 * side - 1) * reach * self.random.random(len(chosen)) ** 2
        moved = {axis: front[axis][chosen] + distance * normals[axis][chosen] for axis in normals}
        domain = self.atlas.problem.domain
        is_inside = np.all([np.clip(moved[a], *domain[a]) == moved[a] for a in moved], axis=0)
        return chosen_points(moved | {"t": front["t"][chosen]}, is_inside)

    def lattice(self, place: str, count: int, along: str = "") -> Arrays:
        """Return a lattice over a place in the box, even in the networks' inputs.

        It is gathered towards the faces, where a fit is worst. The axis `along` is left out.
        """
        problem, frame, fixed = self.atlas.problem, self.model.frame, fixed_axes(place)
        free = [axis for axis in problem.domain if axis not in (along, *fixed)]
        shares = lattice(count, dict.fromkeys(free, (0, 1)), self.random.random(len(free)))
        at = {axis: np.full(count, problem.domain[axis][end]) for axis, end in fixed.items()}
        for axis, share in shares.items():
            gathered = share + SHAPES.gathering * (np.sin(np.pi / 2 * share) ** 2 - share)
            low, high = problem.domain[axis]
            if axis == "t":
                at[axis] = low + (high - low) * (self.span * gathered) ** (1 + frame.is_sudden)
            else:
                nodes = np.linspace(low, high, len(share) + 2)
                inputs = frame.stretched(axis, nodes)
                at[axis] = np.interp(inputs[0] + gathered * np.ptp(inputs), inputs, nodes)
        if place == "inside":
            self._crowd_wall_layers(at)
        return at

    def _crowd_wall_layers(self, at: Arrays) -> None:
        """Move some of a lattice's points into the thermal layers at the walls."""
        problem, frame = self.atlas.problem, self.model.frame
        walls = [
            wall for wall, width in zip(box_walls(problem), frame.wall_layers, strict=True) if width
        ]
        for index, wall in enumerate(walls):
            own, span = slice(3 * index, None, 3 * len(walls)), problem.domain[wall[0]]
            layer = SHAPES.layer_depths * max(self.atlas.depth.values()) * frame.clock(at["t"][own])
            position = span[wall.endswith("max")]
            at[wall[0]][own] = position + (at[wall[0]][own] - position) * np.minimum(
                layer / np.ptp(span), 1
            )

    def _on_side(self, at: Arrays, side: int) -> Arrays:
        """Return those of the points that lie on this side of the front."""
        return chosen_points(at, (self.level(at) > 0) == side)

    def level(self, at: Points) -> np.ndarray:
        """Return the level set's values."""
        return self.model.level(at, frozenset()).value

    def areas(self, front: Points) -> np.ndarray:
        """Return the area in space and time that each point of the front stands for, over the mean.

        Lines cross the front the more often, the more squarely it faces them.
        """
        problem, jet = self.atlas.problem, self.model.level(front, frozenset("xyzt"))
        crossed = sum(
            np.abs(getattr(jet, axis)) * np.ptp(span) * (SHAPES.time_lines if axis == "t" else 1)
            for axis, span in problem.domain.items()
        )
        areas = self.model.frame.steepness(jet, front["t"], SHAPES.fastest) / crossed
        return areas / (areas.mean() if len(areas) else 1)

    def rays(self, at: Points) -> Arrays:
        """Return the front's normals in space and time, of unit length if time counts as a length.

        Where fronts join, a normal in space alone would graze them. No ray leads before the start.
        """
        frame, jet = self.model.frame, self.model.level(at, frozenset("xyzt"))
        slowness = frame.clock(at["t"]) / frame.speed(SHAPES.fastest)
        length = np.hypot(jet.slope, slowness * jet.t)
        rays = {axis: getattr(jet, axis) / length for axis in self.atlas.problem.space}
        return rays | {"t": slowness**2 * jet.t / length}

    def _normals(self, at: Points) -> Arrays:
        """Return the level set's unit normals, by axis."""
        jet = self.model.level(at, frozenset("xyz"))
        return {axis: getattr(jet, axis) / jet.slope for axis in self.atlas.problem.space}


def usual_count(problem: Problem, place: str, inside: int) -> int:
    """Return the number of points that a place gets if its phase fills it, by those `inside`."""
    at_one_time = dict.fromkeys(("start", "end"), SHAPES.start_points)
    shares = {"inside": 1, "front": SHAPES.front_points, **at_one_time}
    return round(inside * shares.get(place, SHAPES.wall_points / len(box_walls(problem))))


def chosen_points(at: Points, index: np.ndarray | slice) -> Arrays:
    """Return some of the points."""
    return {axis: values[index] for axis, values in at.items()}


def joined_points(first: Points, second: Points) -> Arrays:
    """Return two sets of points as one."""
    return {axis: np.append(values, second[axis]) for axis, values in first.items()}
