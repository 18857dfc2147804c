"""What a panel shows: a solution, and what is known about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stefan_eqx.exact import exact_front, grid
from stefan_eqx.problem.definition import Problem
from stefan_eqx.report.style import literal
from stefan_eqx.solution.solution import EDGE, Solution

BAND = "95% band"


@dataclass(frozen=True)
class Subject:
    """`truth` is the whole problem where it has an exact solution; `scores` are the run's rows of metrics.csv."""

    solution: Solution
    truth: Problem | None = None
    scores: Mapping[str, float] = field(default_factory=dict)

    @property
    def planar(self) -> bool:
        return "y" in self.solution.problem.domain

    @property
    def middle(self) -> float | None:
        """The y along which curves are drawn in two dimensions."""
        return sum(self.solution.problem.domain["y"]) / 2 if self.planar else None

    @property
    def along(self) -> str:
        return f" at {self.place('y', self.middle)}" if self.middle is not None else ""

    @cached_property
    def has_regions(self) -> bool:
        """Whether one curve would not show what is frozen: there are layers, or at some time two fronts."""
        solution = self.solution
        return (
            bool(solution.problem.layers)
            or solution.fronts(t=self.points("t", 1001), y=self.middle).shape[-1] > 1
        )

    def label(self, quantity: str, name: str | None = None) -> str:
        """For an axis, with its unit where the problem states one."""
        return literal(self.solution.problem.units.label(quantity, name))

    def place(self, axis: str, value: float, style: str = "g") -> str:
        return literal(f"{axis} = {self.solution.problem.units.amount(axis, value, style)}")

    def span(self, axis: str) -> tuple[float, float]:
        low, high = self.solution.problem.domain[axis]
        return (low, self._end) if axis == "t" else (low, high)

    @cached_property
    def _end(self) -> float:
        """A solution that meets a wall too soon is drawn as far as the exact one goes, so that the gap shows."""
        if self.truth is None:
            return self.solution.end_time
        face, (low, high) = grid(self.truth, without="x"), self.truth.domain["x"]
        inside = np.abs(exact_front(self.truth, **face) - (low + high) / 2) <= (high - low) * (
            0.5 + EDGE
        )
        return float(face["t"][inside].max(initial=self.solution.end_time))

    def points(self, axis: str, count: int) -> np.ndarray:
        return np.linspace(*self.span(axis), count)

    def marked(self, label: str) -> str:
        return label if self.solution.verdict.verified else f"{label} (unverified)"

    def scored(self, title: str, quantity: str) -> str:
        return (
            f"{title} (relative L² {self.scores[quantity]:.1e})"
            if quantity in self.scores
            else title
        )
