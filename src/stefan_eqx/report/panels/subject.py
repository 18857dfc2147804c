"""Hold what the panels draw, and the limits on how much of it they show."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from stefan_eqx.exact import ReferenceProblem, front_in_box
from stefan_eqx.problem import Problem, grid
from stefan_eqx.report.style import COLOURS, TRUTH, literal
from stefan_eqx.solution.solution import Solution

BAND = "95% band"
SHADE: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.2, "linewidth": 0}
# A curve is drawn through POINTS points, and a map of frozen and thawed regions at TIMES times.
POINTS, TIMES = 401, 1001


class DisplayLimits(NamedTuple):
    """These limits keep a panel legible. None of them changes a result."""

    most_readings: int = 4000
    """More readings than this are thinned in a panel of the fit."""
    most_probe_lines: int = 30
    """More probes than this would hide the temperature field, and are not drawn as lines on it."""
    most_dots: int = 500
    """More scattered readings than this would hide the field too, and are not marked on it."""
    least_variance_share: float = 0.005
    """A source of uncertainty is shown if it has at least this share of the band's variance."""
    error_decades: int = 3
    """An error's colours span this many decades. It often peaks in one corner, and a linear scale
    would show nothing else."""
    constant_share: float = 0.002
    """A curve that varies by less than this share of its size counts as constant."""
    negligible_change: float = 0.01
    """A far part of the domain is cropped if the field changes by less than this share there."""
    most_slender: float = 4
    """A plane whose sides differ by more than this factor is not drawn to scale."""
    most_panels: int = 8
    """The most probes of a forecast, and the most series of quantities, that get a panel."""
    few_readings: int = 25
    """So few held-out readings get an error bar each, and more get a band."""
    gap_share: float = 0.05
    """That band is broken where readings are this share of their span apart."""


LIMITS = DisplayLimits()


@dataclass(frozen=True)
class Subject:
    """A subject is the solution that a panel draws, with what is known about it.

    `truth` is the whole problem if it has a true solution. `scores` are the run's rows of
    metrics.csv.
    """

    solution: Solution
    truth: Problem | None = None
    scores: Mapping[str, float] = field(default_factory=dict)

    @property
    def planar(self) -> bool:
        """Whether the problem has more than one dimension in space."""
        return "y" in self.solution.problem.domain

    @property
    def plane(self) -> dict[str, float]:
        """This has the z of the plane that is drawn in three dimensions, and is otherwise empty."""
        domain = self.solution.problem.domain
        return {"z": sum(domain["z"]) / 2} if "z" in domain else {}

    @property
    def in_plane(self) -> str:
        """This ending of a title names that plane."""
        return f" at {self.place('z', self.plane['z'])}" if self.plane else ""

    @property
    def aspect(self) -> Literal["equal", "auto"]:
        """A level set's plane is drawn to scale, unless it is too slender for that."""
        ratio = np.ptp(self.span("x")) / np.ptp(self.span("y"))
        is_stout = 1 / LIMITS.most_slender <= ratio <= LIMITS.most_slender
        return "equal" if self.solution.problem.level_set and is_stout else "auto"

    @property
    def is_unverified(self) -> bool:
        """Whether the solution failed a check. One that could not be checked has failed none."""
        return self.solution.verdict.is_checked and not self.solution.verdict.verified

    @property
    def truth_name(self) -> str:
        """This word labels the true solution. A numerical one is never called exact."""
        return "reference" if isinstance(self.truth, ReferenceProblem) else "exact"

    @property
    def truth_style(self) -> dict[str, Any]:
        """This is how a curve of the true solution is drawn and labelled."""
        return TRUTH | {"label": self.truth_name}

    @property
    def middle(self) -> float | None:
        """This is the y at which curves are drawn in two dimensions, and None in one."""
        return sum(self.solution.problem.domain["y"]) / 2 if self.planar else None

    @property
    def along(self) -> str:
        """This ending of a title says at which y a curve is drawn. In one dimension it is empty."""
        return f" at {self.place('y', self.middle)}" if self.middle is not None else ""

    @cached_property
    def has_regions(self) -> bool:
        """Whether one curve cannot show what is frozen, for layers or for several fronts."""
        if self.solution.problem.level_set:
            return False
        return bool(self.solution.problem.layers) or (
            self.solution.fronts(t=self.points("t", TIMES), y=self.middle).shape[-1] > 1
        )

    def label(self, quantity: str, name: str | None = None) -> str:
        """Return an axis label for a quantity, with its unit where the problem states one."""
        return literal(self.solution.problem.units.label(quantity, name))

    def place(self, axis: str, value: float, style: str = "g") -> str:
        """Return a coordinate as a label, such as "x = 0.5 m"."""
        return literal(f"{axis} = {self.solution.problem.units.amount(axis, value, style)}")

    def span(self, axis: str) -> tuple[float, float]:
        """Return the ends of the range that is drawn along an axis."""
        low, high = self.solution.problem.domain[axis]
        return (low, self._end) if axis == "t" else (low, high)

    @cached_property
    def _end(self) -> float:
        """This is the last time that is drawn.

        A solution that meets a wall too soon is drawn as far as the exact one goes, so that the gap
        shows.
        """
        if self.truth is None:
            return self.solution.end_time
        face = grid(self.truth, without="x")
        inside = front_in_box(self.truth, face)
        return float(face["t"][inside].max(initial=self.solution.end_time))

    def points(self, axis: str, count: int) -> np.ndarray:
        """Return `count` evenly spaced points over the drawn range of an axis."""
        return np.linspace(*self.span(axis), count)

    def mark_front_readings(self, axes: Axes) -> None:
        """Draw any readings of a front in one dimension, and those that were held out."""
        problem = self.solution.problem
        held_out = problem.held_out and problem.held_out.front_readings
        for read, label, face in (
            (problem.front_readings, "readings", "black"),
            (held_out, "held out", "white"),
        ):
            if read and not self.planar:
                size = 3.5 if len(read.t) < LIMITS.most_dots else 1.5
                axes.plot(
                    read.t, read.s, "o", color="black", mfc=face, ms=size, mew=0.5, label=label
                )

    def scored(self, title: str, quantity: str) -> str:
        """Return `title`, followed by the run's relative L² error `quantity` if it has one."""
        error = self.scores.get(quantity)
        is_distance = quantity == "error_s" and self.solution.problem.level_set
        measure = "relative distance" if is_distance else "relative L²"
        return title if error is None else f"{title} ({measure} {error:.1e})"
