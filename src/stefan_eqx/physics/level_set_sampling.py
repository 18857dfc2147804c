"""A model whose front is a level set is sampled along lines, which the front cuts into stretches.

A graph cuts each line along x once, so this is the map of `GraphSampler` for any number of cuts.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stefan_eqx.physics.conditions import fixed_axes
from stefan_eqx.physics.model import Local, Model, Points, SpaceJet, level_of
from stefan_eqx.physics.sampling import GraphSampler, Sampler, crowded_at_ends, gauss_rule
from stefan_eqx.problem import Problem
from stefan_eqx.problem.level_sets import crossings, lattice, stretches


@dataclass(frozen=True)
class _LineCounts:
    """These numbers size the quadratures."""

    in_time: int = 4096
    """A place that lasts in time is crossed by about this many lines."""
    at_one_time: int = 1024
    """The start and the end are crossed by this many."""
    panels: int = 6
    """A line has this many Gauss panels, which one, two or three stretches share evenly."""
    order: int = 6
    """Each panel has this many nodes."""
    overview: int = 256
    """An overview of the front is from this many lines along each axis."""


_LINES = _LineCounts()


def sampler_of(problem: Problem, model: Model, constants: Mapping[str, float]) -> Sampler:
    """Return the sampler for the kind of front that the problem has."""
    return (LevelSetSampler if problem.level_set else GraphSampler)(problem, model, constants)


class LevelSetSampler(Sampler):
    """This samples a model whose front is a level set.

    A sample of the front has a point for each crossing, and so not as many as it has shares. Where
    a line misses a phase, its points are copies of another point, and stand for nothing.
    """

    def integration(
        self, place: str, side: int | None, order: int, needs: frozenset[str]
    ) -> tuple[Local, np.ndarray]:
        """Return nodes and measures: by Gauss in time and along lines, which lie on a lattice."""
        fixed, one_node = fixed_axes(place), (np.zeros(1), np.ones(1))
        t, in_time = one_node if "t" in fixed else gauss_rule(len(self.breaks) - 1, order)
        along = self._line_axis(place)
        across = [axis for axis in self.problem.space if axis not in (along, *fixed)]
        total = _LINES.at_one_time if "t" in fixed else _LINES.in_time
        per_time = -(-total // len(t)) if across else 1
        lines = {"t": np.repeat(t, per_time), **_even_shares(per_time, across, len(t))}
        weights = np.repeat(in_time, per_time) / per_time
        if place == "front":
            local, density, line = self._on_front(place, lines, needs)
            return local, weights[line] * density
        nodes, along_line = gauss_rule(_LINES.panels, _LINES.order)
        shares = {axis: np.repeat(values, len(nodes)) for axis, values in lines.items()}
        shares[along] = np.tile(nodes, len(lines["t"]))
        local, density = self._evaluate(place, side, shares, needs)
        return local, np.outer(weights, along_line).ravel() * density

    def travel(self, shares: Points) -> float:
        """Return the integral over time of the front's mean speed."""
        local, density = self.sample("front", None, shares, frozenset(self.problem.space))
        area = np.sum(local.level.slope * density)
        duration = np.ptp(self.model.breaks)
        return float(duration * np.sum(np.abs(local.level.t) * density) / (area or 1))

    def front_overview(self) -> tuple[Points, float]:
        """Return the crossings of a few lines, and the `travel` that they show."""
        shares = lattice(_LINES.overview, dict.fromkeys(self.problem.domain, (0, 1)))
        travel = self.travel(shares)
        return self.sample("front", None, shares)[0].at, travel

    def has_thickness(self, local: Local, side: int, least: float) -> np.ndarray:
        """Tell which points lie in the phase at all, as none does if it misses a whole wall."""
        return (local.level.value > 0) == side

    def _evaluate(
        self, place: str, side: int | None, shares: Points, needs: frozenset[str]
    ) -> tuple[Local, np.ndarray]:
        """Return what `sample` does: the lines come first, and then the points along them."""
        if place.startswith("front"):
            local, density, _ = self._on_front(place, shares, needs)
            if not len(density):  # A front that is gone still has a mean, of nothing.
                at = self._lines(place, {axis: v[:1] for axis, v in shares.items()}, along="")[0]
                return self._state(at, None, needs, on_front=True), np.zeros(1)
            return local, density * len(density) / len(shares["t"])
        assert side is not None
        along = self._line_axis(place)
        at, jacobian = self._lines(place, shares, along)
        # A quadrature has many points in a row on each line.
        is_new = np.any([np.diff(values, prepend=np.nan) != 0 for values in at.values()], axis=0)
        lines, line = {axis: values[is_new] for axis, values in at.items()}, np.cumsum(is_new) - 1
        found = crossings(self.problem, self._level, lines, along)
        on_line, low, high = stretches(self.problem, found, along, side)
        counts = np.bincount(on_line, minlength=len(found.first_side))
        index, within = np.divmod(shares[along] * counts[line], 1)
        own = (np.cumsum(counts) - counts)[line] + index.astype(int)
        low, high = (np.append(ends, self.problem.domain[along][0])[own] for ends in (low, high))
        share, slope = crowded_at_ends(within)
        at[along] = low + share * (high - low)
        density = jacobian * counts[line] * slope * (high - low)
        stand_in = np.where(counts[line] > 0, np.arange(len(line)), np.argmax(density))
        return self._state({a: v[stand_in] for a, v in at.items()}, side, needs), density

    def _on_front(
        self, place: str, shares: Points, needs: frozenset[str]
    ) -> tuple[Local, np.ndarray, np.ndarray]:
        """Return the state where lines along each axis cross the front, with measures and lines.

        The axes share the front by a smooth partition of unity, in which each takes the part that
        faces it. The lines along every axis have the shares of those along x.
        """
        space, parts = self.problem.space, []
        for axis in space:
            others = [other for other in space if other != axis]
            moved = dict(zip(others, map(shares.get, space[1:]), strict=True))
            lines, jacobian = self._lines(place, {**shares, **moved}, axis)
            found = crossings(self.problem, self._level, lines, axis)
            index = np.full(len(found.line), space.index(axis))
            parts.append(found.at | {"line": found.line, "axis": index, "J": jacobian[found.line]})
        at = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        line, along, jacobian = at.pop("line"), at.pop("axis"), at.pop("J")
        local = self._state(at, None, needs, on_front=True)
        slopes = np.abs([getattr(local.level, name) + 0 * jacobian for name in space])
        facing = slopes[along, np.arange(len(along))]
        return local, jacobian * facing**3 / np.sum(slopes**4, axis=0), line

    def _state(
        self, at: Points, side: int | None, needs: frozenset[str], on_front: bool = False
    ) -> Local:
        """Return the state at these points. Only the front needs the level set's derivatives."""
        problem = self.problem
        wanted = (
            {*problem.domain, *problem.variables(problem.front.temperature)} if on_front else ()
        )
        level: SpaceJet = level_of(self.model, at, frozenset(wanted))
        curvature: dict[str, Any] = {"curvature": level.curvature} if "curvature" in wanted else {}
        sides = problem.phases if side is None else [side]
        u = {own: self.model.temperature(own, at, needs) for own in sides}
        return Local({**at, **curvature, **self.constants}, u, level)

    def _level(self, at: Points) -> np.ndarray:
        """Return the level set's values."""
        return level_of(self.model, at).value

    def _line_axis(self, place: str) -> str:
        """Return the first axis of space along which `place` extends."""
        return next(axis for axis in self.problem.space if axis not in fixed_axes(place))


def _even_shares(count: int, axes: list[str], repeats: int) -> dict[str, np.ndarray]:
    """Return `count` points that fill the unit box evenly, again and again with another shift."""
    if not axes:
        return {}
    index, (first, *others) = np.arange(count * repeats), axes
    shifts = lattice(repeats, {first: (0, 1)})[first]
    evenly = {first: (index % count + shifts[index // count]) / count}
    return evenly | (dict(lattice(len(index), dict.fromkeys(others, (0, 1)))) if others else {})
