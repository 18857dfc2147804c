"""A problem whose front is a level set, as least squares in the networks' weights.

As for a graph, a condition is differentiated by central differences in its few jets, and those by
the weights through the networks. A point on the front also moves with the level set's weights: by
-δφ / (∂φ/∂n) along its ray n, which adds to the cotangent of φ.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stefan_eqx.physics import Condition, Local, Points, SpaceJet, conductivity, value_at
from stefan_eqx.physics.material import melting_sign
from stefan_eqx.solvers.networks.natural_gradient.block_matrix import Block, BlockMatrix
from stefan_eqx.solvers.networks.natural_gradient.least_squares import Column, Vector
from stefan_eqx.solvers.networks.natural_gradient.method import SHAPES, TUNING
from stefan_eqx.solvers.networks.natural_gradient.shapes.ansatz import ShapeAnsatz
from stefan_eqx.solvers.networks.natural_gradient.shapes.rows import ShapeRows
from stefan_eqx.solvers.networks.shape_model import (
    Maps,
    ShapeNetwork,
    as_jet,
    axis_seeds,
    orders_for,
)
from stefan_eqx.solvers.networks.taylor import Orders, Stack

Name = int | str
ALONG_A_RAY = Orders(first=1)


class PointState(NamedTuple):
    """This is all that a condition reads at its points: the stack of each network that it needs."""

    at: Points
    maps: Maps
    orders: Orders
    stacks: Mapping[Name, Stack]


class Followed(NamedTuple):
    """This is how far the front's points have `moved` along their rays, to stay on it."""

    moved: np.ndarray
    slope: np.ndarray
    """The level set's derivative along each ray."""
    is_found: np.ndarray
    """Whether the front is still within reach. A point that has lost it rests for the round."""


class Evaluation(NamedTuple):
    """This is the state of every condition for one `vector` of weights."""

    vector: Vector
    networks: Mapping[Name, ShapeNetwork]
    followed: Followed
    states: Mapping[Condition, PointState]


class Base(NamedTuple):
    """This is where the latest Jacobian was taken, and so where the step that is tried begins."""

    followed: Followed
    residuals: Mapping[Condition, np.ndarray]
    """A point that loses the front keeps these, lest the objective jump."""


@dataclass(eq=False)
class ShapeResiduals:
    """These are the relative residuals at `rows`, as a function of the vector of weights.

    A lone phase is `continued` beyond the front to meet the readings there, as in `Residuals`.
    """

    ansatz: ShapeAnsatz
    rows: ShapeRows
    continued: bool = False
    kinetics: float = 0.0
    """The conductance of `_kinetic_flux`, over k / size."""
    _latest: Evaluation | None = None
    _base: Base | None = None

    def __call__(self, vector: Vector) -> Column:
        """Return the residuals of all the rows, in their order."""
        found = self._evaluation(vector)
        anchors = self._anchors(found.networks["front"])[0]
        own = self._by_condition(found)
        means = [matrix @ own[condition] for condition, matrix in self.rows.means.items()]
        return np.concatenate([*own.values(), *means, anchors])

    def jacobian(self, vector: Vector) -> BlockMatrix:
        """Return the residuals' derivatives by the vector."""
        found, rows, columns = self._evaluation(vector), self.rows, self.ansatz.columns
        self._base = Base(found.followed, self._by_condition(found))
        step = TUNING.difference_step * self.ansatz.frame.size
        beside = [self._at_front(found.networks, found.followed.moved + h) for h in (step, -step)]
        parts = {
            condition: list(self._parts(condition, found, beside, step))
            for condition, state in found.states.items()
            if len(state.at["t"])
        }
        blocks = [Block(rows.blocks[condition], own) for condition, own in parts.items()]
        first = sum(map(len, rows.weights.values()))
        for condition, matrix in rows.means.items():
            averaged = [(own, matrix @ entries) for own, entries in parts[condition]]
            blocks.append(Block(slice(first, first := first + len(matrix)), averaged))
        if count := len(rows.targets):
            weights = self._anchors(found.networks["front"])[1][None]
            slopes = found.networks["front"].rows(self._anchor_maps, Orders(), weights)
            blocks.append(Block(slice(rows.count - count, None), [(columns["front"], slopes)]))
        return BlockMatrix((rows.count, len(vector)), blocks)

    def _by_condition(self, found: Evaluation) -> dict[Condition, np.ndarray]:
        """Return each condition's residuals."""
        entries = found.vector[self.ansatz.columns["unknown"]]
        return {
            condition: np.where(
                self._kept(condition, found),
                self._residual(condition, state, entries),
                self._base.residuals[condition] if self._base else 0,
            )
            for condition, state in found.states.items()
        }

    def _anchors(self, network: ShapeNetwork) -> tuple[np.ndarray, np.ndarray]:
        """Return the anchors' residuals, and their derivatives by the level set."""
        rows, level = self.rows, network.stack(self._anchor_maps, Orders())[0]
        held = rows.margin_weight * ((level - rows.margins) * rows.margins < 0)
        residuals = rows.anchor_weight * (level - rows.targets) + held * (level - rows.margins)
        return residuals, rows.anchor_weight + held

    def _parts(
        self, condition: Condition, found: Evaluation, beside: list[PointState], step: float
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield a condition's derivatives by each network's weights, and by the constants.

        `beside` has the front's state a `step` ahead along its rays, and a step behind.
        """
        columns, state = self.ansatz.columns, found.states[condition]
        entries, kept = found.vector[columns["unknown"]], self._kept(condition, found)
        for name in self._names(condition):
            # The level set only picks a reading's phase, and a step across it would see a jump.
            if name == "front" and condition.place == "readings":
                continue
            cotangent = self._cotangent(condition, state, entries, name)
            if name == "front":
                ahead, behind = (self._residual(condition, each, entries) for each in beside)
                cotangent[0] -= (ahead - behind) / (2 * step) / found.followed.slope
            cotangent = np.where(kept, cotangent, 0)
            yield columns[name], found.networks[name].rows(state.maps, state.orders, cotangent)
        if len(entries):
            steps = TUNING.difference_step * np.eye(len(entries))
            ahead, behind = (
                np.array([self._residual(condition, state, entries + sign * h) for h in steps])
                for sign in (1, -1)
            )
            yield columns["unknown"], (kept * (ahead - behind) / (2 * TUNING.difference_step)).T

    def _cotangent(
        self, condition: Condition, state: PointState, entries: np.ndarray, name: Name
    ) -> Stack:
        """Return a condition's derivatives by one network's stack, by central differences."""
        frame, orders = self.ansatz.frame, state.orders
        duration = np.ptp(frame.problem.domain["t"])
        first = [*[frame.size] * len(frame.problem.space), duration][: orders.first]
        unit = frame.size if name == "front" else frame.temperature
        sizes = (
            TUNING.difference_step
            * unit
            / np.array([1, *first, *[frame.size**2] * len(orders.second)])
        )
        steps = np.hstack([np.diag(sizes), -np.diag(sizes)])[:, :, None]
        stacks = {**state.stacks, name: state.stacks[name][:, None] + steps}
        values = self._residual(condition, state._replace(stacks=stacks), entries)
        ahead, behind = np.split(np.broadcast_to(values, stacks[name].shape[1:]), 2)
        return (ahead - behind) / (2 * sizes[:, None])

    def _residual(self, condition: Condition, state: PointState, entries: np.ndarray) -> np.ndarray:
        """Return a condition's weighted residuals. `entries` stand for the unknown constants."""
        frame, problem = self.ansatz.frame, self.ansatz.frame.problem
        at = {**state.at, **self.ansatz.constants(entries)}
        u: dict[Any, SpaceJet] = {
            name: as_jet(problem, state.stacks[name], state.orders)
            for name in self._names(condition)
        }
        level = u.pop("front", SpaceJet(0.0))
        if condition.place == "front":
            if "curvature" in self._front_needs:
                at["curvature"] = level.curvature
            # The level set's own scale must not count.
            norm = frame.steepness(level, at["t"], SHAPES.fastest)
            level = SpaceJet(*(entry / norm for entry in level[:5]))
        elif condition.place == "readings" and not self.continued:
            u = (
                dict.fromkeys((0, 1), SpaceJet(value_at(problem, problem.front.temperature, at)))
                | u
            )
        local = Local(at, u, level)
        residual = condition.residual(local, np)
        if condition.name == "heat_balance":
            residual = residual - melting_sign(problem) * self._kinetic_flux(local)
        return residual * self.rows.weights[condition]

    def _kinetic_flux(self, local: Local) -> np.ndarray:
        """Return a heat flux that melts a front which is too warm, and freezes one that is cold.

        It is 0 for the solution. Without it, two fronts that meet close in ever more slowly: the
        temperature rounds off its corner between them, and leaves a slit to which no heat flows.
        """
        frame, problem = self.ansatz.frame, self.ansatz.frame.problem
        melting_point = value_at(problem, problem.front.temperature, local.at)
        excess = sum(
            conductivity(problem, side, {}) * (u.value - melting_point)
            for side, u in local.u.items()
        )
        return self.kinetics * excess / frame.size * local.level.slope

    def _names(self, condition: Condition) -> list[Name]:
        """Return the networks that a condition reads, in the order of their columns."""
        sides = (
            sorted(self.ansatz.frame.problem.phases) if condition.side is None else [condition.side]
        )
        return [*sides, *["front"] * (condition.place in ("front", "readings"))]

    def _kept(self, condition: Condition, found: Evaluation) -> Any:
        """Tell which of a condition's rows follow the weights."""
        return found.followed.is_found if condition.place == "front" else True

    def _evaluation(self, vector: Vector) -> Evaluation:
        """Return every condition's state. The latest is kept, as the Jacobian is wanted there."""
        if self._latest and self._latest.vector is vector:
            return self._latest
        networks: Any = {name: self.ansatz.network(name, vector) for name in self.ansatz.networks}
        followed = self._follow(networks["front"])
        at_front, states = self._at_front(networks, followed.moved), {}
        for condition in self.rows.points:
            if condition.place == "front":
                states[condition] = at_front
                continue
            state = self._fixed[condition]
            stacks = {
                n: networks[n].stack(state.maps, state.orders) for n in self._names(condition)
            }
            states[condition] = state._replace(stacks=stacks)
        self._latest = Evaluation(vector, networks, followed, states)
        return self._latest

    def _follow(self, level: ShapeNetwork) -> Followed:
        """Return where the front crosses each point's ray, by Newton's method."""
        frame, rays = self.ansatz.frame, self.rows.rays
        reach, seeds = SHAPES.reach * frame.size, {axis: [ray] for axis, ray in rays.items()}
        moved, is_alive = np.zeros(len(rays["x"])), np.ones(len(rays["x"]), bool)
        if self._base:
            moved, is_alive = self._base.followed.moved, self._base.followed.is_found
        for _ in range(SHAPES.newton_steps):
            maps = frame.series(self._front_points(moved), seeds, ALONG_A_RAY)
            value, slope = level.stack(maps, ALONG_A_RAY)
            is_steep, slope = slope > SHAPES.least_slope, np.maximum(slope, SHAPES.least_slope)
            step = np.clip(value / slope, -reach / 2, reach / 2) * is_alive
            moved = np.clip(moved - step, -reach, reach)
            # The error after a step is about that step's square.
            if (is_settled := np.abs(step) < SHAPES.settled * frame.size).all():
                break
        return Followed(moved, slope, is_alive & is_steep & is_settled)

    def _front_points(self, moved: np.ndarray) -> Points:
        """Return the front's points, after they have moved along their rays."""
        drawn = next(at for c, at in self.rows.points.items() if c.place == "front")
        return {axis: drawn[axis] + moved * ray for axis, ray in self.rows.rays.items()}

    def _at_front(self, networks: Mapping[Name, ShapeNetwork], moved: np.ndarray) -> PointState:
        """Return the state that the conditions at the front share."""
        state = self._without_stacks(self._front_points(moved), self._front_needs)
        return state._replace(
            stacks={name: each.stack(state.maps, state.orders) for name, each in networks.items()}
        )

    def _without_stacks(self, at: Points, needs: frozenset[str]) -> PointState:
        """Return the part of a state that does not depend on the weights."""
        frame = self.ansatz.frame
        orders = orders_for(len(frame.problem.space), needs)
        return PointState(at, frame.series(at, axis_seeds(frame.problem), orders), orders, {})

    @cached_property
    def _front_needs(self) -> frozenset[str]:
        """The entries of the jets that are needed at the front."""
        problem = self.ansatz.frame.problem
        return frozenset(problem.domain) | problem.variables(problem.front.temperature)

    @cached_property
    def _fixed(self) -> dict[Condition, PointState]:
        """The part of each state that is known in advance, where the points do not move."""
        points = self.rows.points.items()
        return {c: self._without_stacks(at, c.needs) for c, at in points if c.place != "front"}

    @cached_property
    def _anchor_maps(self) -> Maps:
        return self.ansatz.frame.series(self.rows.anchors, {}, Orders())
