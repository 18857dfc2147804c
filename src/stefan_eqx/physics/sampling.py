"""A solution is sampled at points of its own material, with the measure that each stands for.

A point is given by its shares: its coordinates on [0, 1] for each axis, which are mapped onto the
region that the solution gives the phase. `Sampler` is all that the heat balance and the verdict
know of a front's geometry. `GraphSampler` serves x = s(y, t), and `LevelSetSampler` any shape.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from stefan_eqx.physics.conditions import fixed_axes
from stefan_eqx.physics.material import (
    RADIAL_POWER,
)
from stefan_eqx.physics.model import Local, Model, Points
from stefan_eqx.physics.pulses import pulses_of
from stefan_eqx.problem import Problem, Table


@dataclass(frozen=True)
class _SampleSizes:
    """These numbers size the composite Gauss rules in space, and the samples of a stated front."""

    order: int = 8
    """Each panel has this many nodes."""
    x_panels: int = 6
    """A phase has this many panels in x."""
    fine_x_panels: int = 40
    """It has this many at a fixed time, and in one dimension if a source may be narrow in x."""
    y_panels: int = 3
    """The domain has this many panels in y."""
    table_rows: int = 2000
    """At most this many rows of a table of the front are used; a longer one is thinned."""
    times: int = 129
    """A formula s(t) is sampled at this many Chebyshev points, but for the first."""
    plane_times: int = 33
    """A formula s(y, t) is sampled at this many in t, but for the first."""
    plane_heights: int = 14
    """In two dimensions, each time is sampled at this many Chebyshev points in y."""


_SIZES = _SampleSizes()


@dataclass(frozen=True, eq=False)
class Sampler(ABC):
    """A sampler evaluates a `model` in its own material, with the fitted `constants`."""

    problem: Problem
    model: Model
    constants: Mapping[str, float]
    _samples: dict = field(default_factory=dict)
    """Several checks read the same points, so samples are kept by the id of their shares. Each
    entry holds on to those shares, so that their id stays theirs."""

    @cached_property
    def breaks(self) -> np.ndarray:
        """Return the model's breakpoints in time, and the flanks of each pulse in the forcing.

        A pulse so gets its points even if the model overlooked it.
        """
        flanks = pulses_of(self.problem)[:, ::2]
        return np.union1d(self.model.breaks, flanks[flanks < self.model.breaks[-1]])

    def sample(
        self, place: str, side: int | None, shares: Points, needs: frozenset[str] = frozenset()
    ) -> tuple[Local, np.ndarray]:
        """Return the state at the `shares` of `place`, and the Jacobian J of their map onto it.

        The integral of f over the place is the mean of f · J · `area` over uniform shares. On the
        front, f has the further factor 1 / |∇φ|, for the level set φ of `Local.level`. The map
        gives every smooth piece of the model as many points, and crowds them in thin layers at a
        wall or the front. `side` is the phase to evaluate, or None for all, and `needs` names the
        temperature's derivatives that are wanted.
        """
        key = place, side, id(shares)
        if key not in self._samples or not needs <= self._samples[key][1]:
            self._samples[key] = shares, needs, self._evaluate(place, side, shares, needs)
        return self._samples[key][2]

    def area(self, local: Local) -> np.ndarray:
        """Return the cross-section per unit of angle: 1 in a slab, |x| or x² if it is round."""
        return np.abs(local.at["x"]) ** RADIAL_POWER[self.problem.geometry]

    @abstractmethod
    def integration(
        self, place: str, side: int | None, order: int, needs: frozenset[str]
    ) -> tuple[Local, np.ndarray]:
        """Return the state at the nodes of a quadrature over `place`, and the measure of each.

        In time it has `order` nodes between each two `breaks`. The start and the end have as many
        nodes, of which each pair stands for about the same material.
        """

    @abstractmethod
    def travel(self, shares: Points) -> float:
        """Return how far the front moves, from a sample at these shares."""

    @abstractmethod
    def front_overview(self) -> tuple[Points, float]:
        """Return a few hundred points all over the front, and its `travel` as they show it."""

    @abstractmethod
    def has_thickness(self, local: Local, side: int, least: float) -> np.ndarray:
        """Tell whether the phase on `side` is thicker than `least` at the points of a sample."""

    @abstractmethod
    def _evaluate(
        self, place: str, side: int | None, shares: Points, needs: frozenset[str]
    ) -> tuple[Local, np.ndarray]:
        """Return what `sample` does, computed afresh."""

    def _lines(self, place: str, shares: Points, along: str) -> tuple[dict[str, Any], np.ndarray]:
        """Return every coordinate but that of the axis `along`, and the Jacobian of their map."""
        fixed, count = fixed_axes(place), len(shares["t"])
        if "t" in fixed:
            t, jacobian = np.full(count, self.model.breaks[-fixed["t"]]), np.ones(count)
        else:
            t, jacobian = self._times(shares["t"])
        at = {"t": t}
        for axis in (axis for axis in self.problem.space if axis != along):
            low, high = self.problem.domain[axis]
            share = np.full(count, fixed[axis]) if axis in fixed else shares[axis]
            at[axis] = low + (high - low) * share
            jacobian = jacobian * (1 if axis in fixed else high - low)
        return at, jacobian

    def _times(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the time t at each share, and its derivative by the share.

        Each piece between two `breaks` gets an equal part of [0, 1]. Within it the times are even
        in √(t - t₀), in which the flux of a sudden start at t₀ is regular.
        """
        start, pieces = self.breaks[0], len(self.breaks) - 1
        roots = np.sqrt(self.breaks - start)
        root = np.interp(shares * pieces, np.arange(pieces + 1), roots)
        piece = np.minimum(shares * pieces, pieces - 1).astype(int)
        # Where time counts from long ago, rounding must not put a point on the start, where rates
        # are infinite.
        times = np.maximum(start + root**2, np.nextafter(start, np.inf))
        return times, 2 * root * np.diff(roots)[piece] * pieces


class GraphSampler(Sampler):
    """This samples a model whose front is x = s(y, t), between each phase's wall and the front."""

    def integration(
        self, place: str, side: int | None, order: int, needs: frozenset[str]
    ) -> tuple[Local, np.ndarray]:
        """Return the state at the nodes of a Gauss rule over `place`, and the measure of each."""
        shares, weights = self._quadrature(place, order)
        local, density = self.sample(place, side, shares, needs)
        return local, weights * density * self.area(local)

    def travel(self, shares: Points) -> float:
        """Return the range of the front's position."""
        return float(np.ptp(self.sample("front", None, shares, frozenset("xy"))[0].s.value))

    def front_overview(self) -> tuple[Points, float]:
        """Return a grid of y and t, and the range of the front's position on it."""
        along = np.linspace(*self.problem.domain.get("y", (0, 0)), 5)
        y, t = np.meshgrid(along, np.linspace(self.model.breaks[0], self.model.breaks[-1], 65))
        points = {"y": y.ravel(), "t": t.ravel()}
        return points, float(np.ptp(self.model.front(points).value))

    def has_thickness(self, local: Local, side: int, least: float) -> np.ndarray:
        """Tell whether the front is further than `least` from the wall on `side`."""
        return np.abs(local.s.value - self.problem.domain["x"][side]) > least

    def _evaluate(
        self, place: str, side: int | None, shares: Points, needs: frozenset[str]
    ) -> tuple[Local, np.ndarray]:
        """Return what `sample` does: t and y come first, and then x follows from the front."""
        problem, fixed, count = self.problem, fixed_axes(place), len(shares["t"])
        at, jacobian = self._lines(place, shares, along="x")
        s = self.model.front(at)
        if place.startswith("front"):
            at["x"] = s.value
        elif "x" in fixed:
            at["x"] = np.full(count, problem.domain["x"][fixed["x"]])
        else:
            assert side is not None
            wall, (share, slope) = problem.domain["x"][side], crowded_at_ends(shares["x"])
            at["x"] = wall + share * (s.value - wall)
            jacobian = jacobian * slope * np.abs(s.value - wall)
        sides = problem.phases if side is None else [side]
        u = {own: self.model.temperature(own, at, needs) for own in sides}
        return Local({**at, **self.constants}, u, s), jacobian

    def _quadrature(self, place: str, order: int) -> tuple[Points, np.ndarray]:
        """Return the shares and weights of a Gauss rule over the axes along which `place` lies."""
        fixed, planar = fixed_axes(place), "y" in self.problem.domain
        may_be_narrow = not planar and any(
            phase.source is not None and "x" in phase.source.names
            for phase in self.problem.phases.values()
        )
        panels = _SIZES.fine_x_panels if "t" in fixed or may_be_narrow else _SIZES.x_panels
        one_node = np.zeros(1), np.ones(1)
        rules = {
            "x": one_node if place == "front" else gauss_rule(panels, _SIZES.order),
            "y": gauss_rule(_SIZES.y_panels, _SIZES.order) if planar else one_node,
            "t": gauss_rule(len(self.breaks) - 1, order),
        } | dict.fromkeys(fixed, one_node)
        nodes, weights = zip(*rules.values(), strict=True)
        grids = map(np.ravel, np.meshgrid(*nodes, indexing="ij"))
        return dict(zip(rules, grids, strict=True)), np.einsum("i,j,k->ijk", *weights).ravel()


def front_samples(problem: Problem) -> dict[str, np.ndarray]:
    """Return the y and t at which a stated position of the front is observed.

    The times are a table's rows, or else Chebyshev points. There are none if no position is stated.
    """

    def chebyshev(axis: str, count: int) -> np.ndarray:
        return np.interp(-np.cos(np.linspace(0, np.pi, count)), (-1, 1), problem.domain[axis])

    start, end = problem.domain["t"]
    position, planar = problem.front.position, "y" in problem.domain
    count = _SIZES.plane_times if planar else _SIZES.times
    t = np.zeros(0) if position is None else chebyshev("t", count)[1:]
    if isinstance(position, Table) and np.any(
        within := (position.times > start) & (position.times <= end)
    ):
        t = position.times[within][:: int(np.ceil(within.sum() / _SIZES.table_rows))]
    y, t = np.meshgrid(chebyshev("y", _SIZES.plane_heights) if planar else np.zeros(1), t)
    return {"y": y.ravel(), "t": t.ravel()}


def crowded_at_ends(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return g(g(shares)) and its derivative, where g(a) = sin²(π a / 2) maps [0, 1] to itself."""
    slope = np.ones_like(shares)
    for _ in range(2):
        slope *= np.pi / 2 * np.sin(np.pi * shares)
        shares = np.sin(np.pi / 2 * shares) ** 2
    return shares, slope


@cache
def gauss_rule(panels: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss-Legendre nodes on [0, 1], `order` in each equal panel, and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    in_panels = np.arange(panels)[:, None] + (1 + nodes) / 2
    return in_panels.ravel() / panels, np.tile(weights / 2 / panels, panels)
