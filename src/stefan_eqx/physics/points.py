"""Points in the material as a model predicts it, with the model's state there and the measure that each stands for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from stefan_eqx.physics.conditions import face
from stefan_eqx.physics.material import CURVATURE
from stefan_eqx.physics.model import Local, Model, Points
from stefan_eqx.physics.pulses import pulses
from stefan_eqx.problem.definition import Problem

Rule = tuple[np.ndarray, np.ndarray]
"""Nodes on [0, 1] and their weights."""


@dataclass(frozen=True, eq=False)
class Sampler:
    """Evaluates a model at points of its own material."""

    problem: Problem
    model: Model
    constants: Mapping[str, float]
    _samples: dict = field(default_factory=dict)
    """Several checks read the same points. Each entry holds on to its shares, so that their id stays theirs."""

    @cached_property
    def breaks(self) -> np.ndarray:
        """The model's, and the flanks of each pulse, which so gets its points even if the model overlooked it."""
        flanks = pulses(self.problem)[:, ::2]
        return np.union1d(self.model.breaks, flanks[flanks < self.model.breaks[-1]])

    def sample(
        self, place: str, side: int | None, shares: Points, needs: frozenset[str] = frozenset()
    ) -> tuple[Local, np.ndarray]:
        """The state at `place`, and the density by which a mean over uniform `shares` becomes an integral over it.

        `shares` gives each axis on [0, 1]. They are spread so that every smooth piece of the model gets as many
        points, and so that thin layers at a wall or the front get their due. Areas are per unit of angle.
        """
        key = place, side, id(shares)
        if key not in self._samples or not needs <= self._samples[key][1]:
            self._samples[key] = shares, needs, self._sample(place, side, shares, needs)
        return self._samples[key][2]

    def _sample(
        self, place: str, side: int | None, shares: Points, needs: frozenset[str]
    ) -> tuple[Local, np.ndarray]:
        problem, fixed = self.problem, face(place)
        count = len(shares["t"])
        at: dict[str, np.ndarray] = {}
        density = np.ones(count)
        if "t" in fixed:
            at["t"] = np.full(count, self.model.breaks[-fixed["t"]])
        else:
            at["t"], density = self._times(shares["t"])
        if "y" in problem.domain:
            low, high = problem.domain["y"]
            at["y"] = low + (high - low) * (
                np.full(count, fixed["y"]) if "y" in fixed else shares["y"]
            )
            density = density * (1 if "y" in fixed else high - low)
        s = self.model.front(at)
        if place.startswith("front"):
            at["x"] = s.value
        elif "x" in fixed:
            at["x"] = np.full(count, problem.domain["x"][fixed["x"]])
        else:
            assert side is not None
            wall, (xi, slope) = problem.domain["x"][side], _gathered(shares["x"])
            at["x"] = wall + xi * (s.value - wall)
            density = density * slope * np.abs(s.value - wall)
        sides = problem.phases if side is None else [side]
        u = {own: self.model.temperature(own, at, needs) for own in sides}
        return Local({**at, **self.constants}, u, s), density

    def area(self, local: Local) -> np.ndarray:
        return np.abs(local.at["x"]) ** CURVATURE[self.problem.geometry]

    def quadrature(self, place: str, order: int) -> tuple[Points, np.ndarray]:
        """Shares and weights of a Gauss rule over the axes along which `place` extends."""
        pieces = len(self.breaks) - 1
        fixed = {
            *face(place),
            *({"y"} - set(self.problem.domain)),
            *("x" if place == "front" else ""),
        }
        sources = (
            phase.source for phase in self.problem.phases.values() if phase.source is not None
        )
        may_be_narrow = "y" not in self.problem.domain and any(
            "x" in source.names for source in sources
        )
        across = gauss_rule(40 if "t" in fixed or may_be_narrow else 6, 8)
        rules = {"x": across, "y": gauss_rule(3, 8), "t": gauss_rule(pieces, order)}
        rules |= dict.fromkeys(fixed, (np.zeros(1), np.ones(1)))
        nodes = np.meshgrid(*(rule[0] for rule in rules.values()), indexing="ij")
        weights = np.einsum("i,j,k->ijk", *(rule[1] for rule in rules.values()))
        return {
            axis: grid.ravel() for axis, grid in zip(rules, nodes, strict=True)
        }, weights.ravel()

    def _times(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Even in the square root of time within a piece, where the flux of a sudden start is regular."""
        breaks = self.breaks
        roots, pieces = np.sqrt(breaks - breaks[0]), len(breaks) - 1
        root = np.interp(shares * pieces, np.arange(pieces + 1), roots)
        piece = np.minimum(shares * pieces, pieces - 1).astype(int)
        # Where time counts from long ago, rounding must not put a point on the start, where rates are infinite.
        return np.maximum(breaks[0] + root**2, np.nextafter(breaks[0], np.inf)), 2 * root * np.diff(
            roots
        )[piece] * pieces


def _gathered(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    slope = np.ones_like(shares)
    for _ in range(2):
        slope *= np.pi / 2 * np.sin(np.pi * shares)
        shares = np.sin(np.pi / 2 * shares) ** 2
    return shares, slope


@cache
def gauss_rule(panels: int, order: int) -> Rule:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (np.arange(panels)[:, None] + (1 + nodes) / 2).ravel() / panels, np.tile(
        weights / 2 / panels, panels
    )
