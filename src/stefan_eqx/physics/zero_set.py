"""This module measures the zero set of any function: its distance, outlines, surface and content.

The function may be a solution's level set or an exact one, so that scores, tables and pictures
treat both alike.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from stefan_eqx.problem import Problem
from stefan_eqx.problem.level_sets import (
    Arrays,
    Level,
    box_grid,
    cells_of,
    crossings,
    lattice,
    nearest,
    stretches,
    zero_set,
)


class _Search(NamedTuple):
    """These numbers steer the search for the nearest point. Lengths are in the domain's width."""

    lines: int = 4096
    """The lines along each axis whose crossings are the first guesses."""
    steps: int = 30
    """The most steps from a guess."""
    longest_step: float = 0.03
    """The longest of them, so that none leaps to another piece."""
    difference_step: float = 1e-7
    """The step of the forward differences that give the normal."""
    settled: float = 1e-7
    """The step after which the search ends. The distance's error is of the order of its square."""


_SEARCH = _Search()


@dataclass(frozen=True, eq=False)
class ZeroSet:
    """This is the front on which `level` vanishes, from the problem's start to the time `end`."""

    problem: Problem
    level: Level
    end: float

    @cached_property
    def points(self) -> dict[str, np.ndarray]:
        """Some thousands of points that cover the front evenly, in space and time."""
        times = self.problem.domain["t"][0], self.end
        return zero_set(self.problem, self.level, _SEARCH.lines, times)

    def distance(self, at: Arrays) -> np.ndarray:
        """Return the distance from the front, with the level set's sign.

        It is infinite at a time at which there is no front.
        """
        return self.feet(at)[1]

    def feet(self, at: Arrays) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Return for each point the nearest one on the front at its time, and the `distance`."""
        problem, targets = self.problem, self._stacked(at)
        value, gradient = self._linearised(targets, at["t"])
        feet, distance = targets.copy(), np.full(len(value), np.inf)
        # A point close to the front is its own guess too, as `points` may miss a small piece.
        is_close = np.abs(value) < _SEARCH.longest_step * self._width * _length(gradient)
        guesses = [(np.flatnonzero(is_close), targets)]
        if len(self.points["t"]):
            speed = self._width / (self.end - problem.domain["t"][0])
            known = self._stacked(self.points)[:, nearest(problem, self.points, at, speed)[1]]
            guesses.append((np.arange(len(value)), known))
        for own, guess in guesses:
            found = self._descend(guess[:, own], targets[:, own], at["t"][own])
            reach = _length(found - targets[:, own])
            is_nearer = reach < distance[own]
            feet[:, own[is_nearer]], distance[own[is_nearer]] = (
                found[:, is_nearer],
                reach[is_nearer],
            )
        return self._named(feet, at["t"]), np.copysign(distance, value) + 0 * value

    def outlines(self, t: float) -> list[Float[np.ndarray, "n 2"]]:
        """Return points along each piece of a plane front. A closed one ends where it begins."""
        from contourpy import contour_generator

        (x, y), values = self._on_grid(t, 2 * cells_of(self.problem))
        lines = contour_generator(x, y, values.T, line_type="Separate").lines(0.0)
        return [self._projected(np.asarray(line), t) for line in lines]

    def surface(self, t: float) -> tuple[Float[np.ndarray, "n 3"], Int[np.ndarray, "m 3"]]:
        """Return the vertices of a front in three dimensions, and their indices by triangle."""
        from skimage.measure import marching_cubes

        axes, values = self._on_grid(t, cells_of(self.problem))
        if not values.min() < 0 < values.max():
            return np.zeros((0, 3)), np.zeros((0, 3), int)
        vertices, triangles, *_ = marching_cubes(values, 0, allow_degenerate=False)
        origin, spacing = np.transpose([(nodes[0], nodes[1] - nodes[0]) for nodes in axes])
        return self._projected(origin + spacing * vertices, t), triangles

    def vertices(self, t: float) -> dict[str, np.ndarray]:
        """Return the `outlines`' points with the number of their "piece", or the `surface`'s."""
        if "z" in self.problem.domain:
            vertices = self.surface(t)[0]
            return self._named(vertices.T, np.full(len(vertices), t))
        pieces = self.outlines(t)
        numbers = np.repeat(np.arange(len(pieces)) + 1, [len(piece) for piece in pieces])
        points = np.vstack([np.zeros((0, 2)), *pieces]).T
        return self._named(points, np.full(len(numbers), t)) | {"piece": numbers}

    def along_x(self, lines: Arrays) -> Float[np.ndarray, "lines fronts"]:
        """Return each x at which the front crosses these lines, rising and padded with NaN."""
        found = crossings(self.problem, self.level, lines, "x")
        place = np.arange(len(found.line)) - np.searchsorted(found.line, found.line)
        table = np.full((len(lines["t"]), place.max(initial=0) + 1), np.nan)
        table[found.line, place] = found.at["x"]
        return table

    def content(self, side: int, at: Arrays) -> np.ndarray:
        """Return the measure of the phase on `side`, over x and any axis that is not in `at`."""
        across = {a: self.problem.domain[a] for a in self.problem.space[1:] if a not in at}
        count, given = 4 * cells_of(self.problem) * len(across) ** 3 or 1, len(at["t"])
        lines = {axis: np.repeat(values, count) for axis, values in at.items()}
        if across:
            first, *others = across
            spread = {first: np.interp((np.arange(count) + 0.5) / count, (0, 1), across[first])}
            spread |= lattice(count, {axis: across[axis] for axis in others}) if others else {}
            lines |= {axis: np.tile(values, given) for axis, values in spread.items()}
        found = crossings(self.problem, self.level, lines, "x")
        line, low, high = stretches(self.problem, found, "x", side)
        section = np.prod([np.ptp(span) for span in across.values()])
        return section * np.bincount(line // count, high - low, given) / count

    @cached_property
    def _width(self) -> float:
        """The domain's largest extent in space."""
        return float(max(np.ptp(self.problem.domain[axis]) for axis in self.problem.space))

    def _descend(self, guesses: np.ndarray, targets: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return the points of the front that are locally nearest to the targets, or else NaN.

        Each step is Newton's along the normal, and Barzilai and Borwein's along the front.
        """
        feet, active, gap = guesses.copy(), np.arange(len(t)), np.zeros(len(t))
        slide, last_pull = np.zeros((2, *feet.shape))
        for _ in range(_SEARCH.steps):
            value, gradient = self._linearised(feet[:, active], t[active])
            offset = targets[:, active] - feet[:, active]
            with np.errstate(all="ignore"):
                normal, gap[active] = gradient / _length(gradient), value / _length(gradient)
                pull = offset - normal * np.sum(offset * normal, axis=0)
                share = np.sum(slide**2, axis=0) / np.sum(slide * (last_pull - pull), axis=0)
                slide = np.where(share > 0, np.minimum(share, 10), 0.5) * pull
                step = slide - gap[active] * normal
                damping = np.minimum(_SEARCH.longest_step * self._width / _length(step), 1)
            feet[:, active] += damping * step
            moves = _length(step) > _SEARCH.settled * self._width
            active, slide, last_pull = active[moves], (damping * slide)[:, moves], pull[:, moves]
            if not len(active):
                break
        # A foot in a corner, where two pieces have joined, never comes to rest.
        return np.where(np.abs(gap) < _SEARCH.longest_step * self._width, feet, np.nan)

    def _projected(self, vertices: np.ndarray, t: float) -> np.ndarray:
        """Return a grid's vertices moved onto the front, by Newton's steps of less than a cell."""
        points, times = vertices.T.copy(), np.full(len(vertices), t)
        low, high = np.transpose([self.problem.domain[axis] for axis in self.problem.space])
        is_free = (vertices > low).T & (vertices < high).T
        for _ in range(3):
            value, gradient = self._linearised(points, times)
            with np.errstate(all="ignore"):
                step = value * is_free * gradient / _length(is_free * gradient) ** 2
            points -= np.where(_length(step) < self._width / cells_of(self.problem), step, 0)
        return np.clip(points.T, low, high)

    def _on_grid(self, t: float, cells: int) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the nodes along each axis, and the level set on their grid."""
        nodes = {axis: each.ravel() for axis, each in box_grid(self.problem, cells).items()}
        values = self.level(nodes | {"t": np.full(len(nodes["x"]), t)})
        return [np.unique(each) for each in nodes.values()], values.reshape(
            [cells + 1] * len(nodes)
        )

    def _linearised(self, points: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the level set and its gradient, at points that have a row for each axis."""
        step = _SEARCH.difference_step * self._width
        value = self.level(self._named(points, t))
        ahead = [
            self.level(self._named(points + h[:, None], t)) for h in step * np.eye(len(points))
        ]
        return value, (np.array(ahead) - value) / step

    def _stacked(self, at: Arrays) -> np.ndarray:
        """Return the points' coordinates in space, with a row for each axis."""
        return np.array([at[axis] for axis in self.problem.space])

    def _named(self, points: np.ndarray, t: np.ndarray) -> dict[str, np.ndarray]:
        """Return such rows by the name of their axis, with the times."""
        return dict(zip(self.problem.space, points, strict=True)) | {"t": t}


def _length(vectors: np.ndarray) -> np.ndarray:
    """Return the length of each column."""
    return np.linalg.norm(vectors, axis=0)
