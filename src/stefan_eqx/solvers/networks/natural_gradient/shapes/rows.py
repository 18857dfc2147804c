"""The rows of a round's least-squares problem are the conditions, their means, and the anchors."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from stefan_eqx.physics import Condition, Local, Points, SpaceJet, value_at
from stefan_eqx.problem.level_sets import distance_to, nearest
from stefan_eqx.solvers.networks.natural_gradient.ansatz import consecutive_slices, term_size
from stefan_eqx.solvers.networks.natural_gradient.method import SHAPES
from stefan_eqx.solvers.networks.natural_gradient.shapes.ansatz import ShapeAtlas
from stefan_eqx.solvers.networks.natural_gradient.shapes.points import (
    Arrays,
    PointDrawer,
    chosen_points,
    joined_points,
)
from stefan_eqx.solvers.networks.shape_model import ShapeFrame, ShapeModel
from stefan_eqx.solvers.networks.taylor import Orders


@dataclass(frozen=True, kw_only=True)
class ShapeRows:
    """These are the rows of the least-squares problem: each condition's, the means, the anchors'.

    The conditions at the front share their `points`, which move along the `rays`. The `anchors`
    are points away from the front, at which the level set is drawn weakly to its `targets`.
    It is held firmly from coming nearer to 0 than its `margins`, which have its sign.
    `means` has the matrices that take local means of some conditions' weighted residuals.
    """

    points: dict[Condition, Arrays]
    weights: dict[Condition, np.ndarray]
    means: dict[Condition, np.ndarray]
    volumes: dict[Condition, np.ndarray]
    """How much each point stands for, against a usual one."""
    stranded_share: float
    """The share of the front's points that were stranded, and so are anchors."""
    rays: Arrays
    anchors: Arrays
    targets: np.ndarray
    margins: np.ndarray
    anchor_weight: float
    margin_weight: float

    @cached_property
    def blocks(self) -> dict[Condition, slice]:
        """Each condition's rows."""
        return consecutive_slices({c: len(at["t"]) for c, at in self.points.items()})

    @property
    def count(self) -> int:
        """The number of all rows."""
        return sum(map(len, [*self.weights.values(), *self.means.values()])) + len(self.targets)

    def at(self, place: str) -> np.ndarray:
        """Return the mask of the rows whose condition holds at `place`."""
        mask = np.zeros(self.count, bool)
        for condition, block in self.blocks.items():
            mask[block] = condition.place == place
        return mask


@dataclass(frozen=True, eq=False)
class RowBuilder:
    """This weighs the points that a `drawer` draws, and adds the means and the anchors to them."""

    drawer: PointDrawer

    @property
    def atlas(self) -> ShapeAtlas:
        """The problem's sizes."""
        return self.drawer.atlas

    @property
    def model(self) -> ShapeModel:
        """The networks as they stand."""
        return self.drawer.model

    def rows(self, anchor_weight: float, is_early: bool) -> ShapeRows:
        """Return the rows, whose anchors together have this weight.

        While it `is_early`, the front has far to go, and the anchors leave it more room.
        """
        points = {condition: self.drawer.points(condition) for condition in self.atlas.conditions()}
        depths = self._stranded(points) * (not is_early)
        front, is_stranded = chosen_points(self.drawer.front, depths == 0), depths != 0
        points |= {condition: front for condition in points if condition.place == "front"}
        volumes = {condition: np.ones(len(at["t"])) for condition, at in points.items()}
        volumes |= {c: self.drawer.areas(front) for c in points if c.place == "front"}
        for condition in (each for each in points if each.place == "inside"):
            worst = self._worst(condition)
            points[condition] = joined_points(points[condition], worst)
            volumes[condition] = np.append(volumes[condition], 0 * worst["t"] + 1 / SHAPES.probes)
        anchors, targets, margins = self._anchors(depths, is_early)
        unit = 1 / self.model.frame.size / (2 * SHAPES.anchor_points * self.drawer.count) ** 0.5
        return ShapeRows(
            points=points,
            weights={c: self._weights(c, at, volumes[c]) for c, at in points.items()},
            means={
                c: self._means(at, volumes[c])
                for c, at in points.items()
                if c.place in ("inside", "front") and c.unit != "temperature" and len(at["t"])
            },
            volumes=volumes,
            stranded_share=is_stranded.sum() / max(len(depths), 1),
            rays=self.drawer.rays(front),
            anchors=joined_points(anchors, chosen_points(self.drawer.front, is_stranded)),
            targets=np.append(targets, depths[is_stranded]),
            margins=np.append(margins, depths[is_stranded]),
            anchor_weight=anchor_weight * unit,
            margin_weight=SHAPES.margin_weight * unit,
        )

    def _anchors(self, depths: np.ndarray, is_early: bool) -> tuple[Arrays, np.ndarray, np.ndarray]:
        """Return points away from the front, with their targets and margins, given `_stranded`.

        They span the whole time, so that the next round finds no front where none is. Some are put
        where the level set is flattest, since a false piece would appear there first.
        """
        problem, frame, whole = self.atlas.problem, self.model.frame, replace(self.drawer, span=1)
        front = chosen_points(self.drawer.front, depths == 0)
        count = round(SHAPES.anchor_points * self.drawer.count)
        spread = joined_points(*(whole.in_phase("inside", side, count) for side in (0, 1)))
        at = (
            spread
            if is_early
            else joined_points(
                spread, self.drawer.lattice("inside", SHAPES.probes * self.drawer.count)
            )
        )
        level = self.drawer.level(at)
        if not len(front["t"]):
            return at, level, SHAPES.margin * level
        held, speed = at | {"t": np.minimum(at["t"], front["t"].max())}, frame.speed(SHAPES.fastest)
        jet = self.model.level(held, frozenset("xyzt"))
        distance = distance_to(problem, front, held, speed)
        # The front's points are too sparse to tell a small distance, which the slope does.
        close, by_slope = (
            SHAPES.close * frame.size,
            np.abs(jet.value) / np.hypot(jet.slope, jet.t / speed),
        )
        distance = np.where(distance < close, np.fmin(distance, by_slope), distance)
        gap, neighbour = nearest(problem, self.drawer.front, held, speed)
        sign = np.sign(
            np.where((gap < close) & (depths[neighbour] != 0), depths[neighbour], jet.value)
        )
        clock, start = frame.series(at, {}, Orders())[2:]
        ideal = (start + clock * (sign * frame.size * np.arcsinh(distance / frame.size) - start))[0]
        shares, level = level / ideal, sign * np.maximum(sign * level, 0)
        least = SHAPES.early_anchor_distance if is_early else SHAPES.anchor_distance
        far = np.flatnonzero((distance > least * frame.size) & (sign * ideal > 0))
        own, probed = np.split(far, [np.searchsorted(far, len(spread["t"]))])
        flattest = probed[
            np.argsort(shares[probed])[: round(SHAPES.worst_share * self.drawer.count)]
        ]
        kept = np.append(own, flattest)
        margins = sign * np.minimum(np.abs(level), np.abs(ideal)) if is_early else ideal
        targets = level + SHAPES.anchor_pull * (ideal - level)
        return chosen_points(at, kept), targets[kept], SHAPES.margin * margins[kept]

    def _weights(self, condition: Condition, at: Points, volumes: np.ndarray) -> np.ndarray:
        """Return the factors that make a condition's sum of squares a relative mean square.

        Each point stands for its entry in `volumes` times as much as a usual one.
        """
        atlas, readings = self.atlas, self.atlas.problem.readings
        weight = relative_weight(atlas, self.model.frame, condition, at["t"])
        if condition.place == "readings" and readings is not None:
            return weight * np.sqrt(readings.count / readings.count.sum())
        return weight * np.sqrt(
            volumes / max(volumes.sum(), self.drawer.usual_count(condition.place) / 2)
        )

    def _means(self, at: Points, volumes: np.ndarray) -> np.ndarray:
        """Return the matrix that averages a residual about each of some of its points.

        Conduction evens out a residual that alternates in sign, and one that does not is heat from
        nothing. Least squares alone would let a front gain that wherever it has a corner.
        """
        frame = self.model.frame
        elapsed = frame.clock(at["t"]) * SHAPES.fastest * frame.travel
        places = np.column_stack([elapsed, *(at[axis] for axis in self.atlas.problem.space)])
        centres = self.drawer.random.choice(places, SHAPES.means, p=volumes / volumes.sum())
        kernel = np.exp(
            -cdist(centres, places, "sqeuclidean") / 2 / (SHAPES.mean_radius * frame.size) ** 2
        )
        return (
            np.sqrt(volumes * volumes.sum() / len(centres)) * kernel / (kernel @ volumes)[:, None]
        )

    def _stranded(self, points: dict[Condition, Arrays]) -> np.ndarray:
        """Return the level set that each stranded point of the front should have, and 0 for others.

        A sliver that is left between two pieces has no gradient to close it, however cold it gets.
        So it is given to the phase whose temperature it has.
        """
        problem, frame, votes = self.atlas.problem, self.model.frame, 0 * self.drawer.front["t"]
        at = {**self.drawer.front, **self.model.unknown}
        if "curvature" in problem.variables(problem.front.temperature):
            at["curvature"] = self.model.level(at, frozenset({"curvature"})).curvature
        for condition, inside in points.items():
            if condition.place == "inside" and (side := condition.side) is not None:
                usual = np.sum(
                    self.model.temperature(side, inside, frozenset()).value - frame.melting_point
                )
                u = self.model.temperature(side, at, frozenset("xyz"))
                excess = (u.value - value_at(problem, problem.front.temperature, at)) * np.sign(
                    usual
                )
                least = np.maximum(
                    SHAPES.stranded_reach * frame.size * u.slope,
                    SHAPES.stranded_excess * frame.temperature,
                )
                votes += (2 * side - 1) * excess * (np.abs(excess) > least)
        return np.sign(votes) * SHAPES.stranded_reach * frame.size * frame.clock(at["t"])

    def _worst(self, condition: Condition) -> Arrays:
        """Return the points at which a heat equation is worst met, among many that are probed.

        Where two pieces have joined, a network would otherwise hide a sheet of heat between points.
        """
        assert condition.side is not None
        at = self.drawer.in_phase("inside", condition.side, SHAPES.probes * self.drawer.count)
        u = {condition.side: self.model.temperature(condition.side, at, condition.needs)}
        residual = condition.residual(Local({**at, **self.model.unknown}, u, SpaceJet(0.0)), np)
        sizes = np.abs(residual * relative_weight(self.atlas, self.model.frame, condition, at["t"]))
        return chosen_points(
            at, np.argsort(-sizes)[: round(SHAPES.worst_share * self.drawer.count)]
        )


def relative_weight(
    atlas: ShapeAtlas, frame: ShapeFrame, condition: Condition, t: Any, xp: ModuleType = np
) -> Any:
    """Return the factors that set a condition's residuals against the size of its terms.

    After a sudden start, a rate counts by the time that its point stands for, which grows as τ.
    """
    growth = frame.is_sudden and condition.unit != "temperature"
    side = min(atlas.problem.phases) if condition.side is None else condition.side
    is_melting_point = condition.place == "front" and condition.unit == "temperature"
    factor = SHAPES.melting_point_weight if is_melting_point else 1
    return factor * frame.clock(t, xp) ** growth / term_size(atlas, condition, side)
