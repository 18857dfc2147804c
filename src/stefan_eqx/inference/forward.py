"""The seam between the fit and a solver: parameters in; temperatures, the front and their derivatives out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from jaxtyping import Float

from stefan_eqx.checks import Check
from stefan_eqx.inference.unknowns.parameters import Linearised, Parameters
from stefan_eqx.physics.model import Model, Points
from stefan_eqx.physics.scales import Scales
from stefan_eqx.problem.definition import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """One direct solution, with what was asked of it. Values are NaN at points after the model's end."""

    model: Model
    temperature: Linearised
    """At the probes' points."""
    gradient: Float[np.ndarray, " n"]
    """The temperature's derivative along x, at the same points."""
    front: Linearised
    """At the front's points."""
    front_coefficients: Callable[[], Linearised]
    """Return the numbers that define the model's front. They are costly, and only a posterior needs them."""
    final: Linearised | None = None
    """By how much the stated final temperatures are missed, where the problem states any."""
    residual: float = 0.0
    """The mean square that the solver left of its own equations, for the history."""
    wall_reached: float | None = None
    """The x of the wall at which the front ended the solution early."""
    failures: Sequence[Check] = ()
    """The failed checks that say why the solver could not finish. A fit never steps into such a simulation."""


class Forward(Protocol):
    """A solver of direct problems, at a resolution that it keeps while a fit goes on."""

    @property
    def problem(self) -> Problem: ...

    @property
    def scales(self) -> Scales: ...

    @property
    def accuracy(self) -> float:
        """The error of a simulation, as a share of the scales. No fit trusts it further."""

    def restated(self, problem: Problem) -> "Forward":
        """The same solver for another problem, such as this one with better guesses."""

    def simulate(
        self, parameters: Parameters, probes: Points, ruler: Points, near: Simulation | None
    ) -> Simulation | None:
        """Solve with these parameters, or give None if there is no solution.

        `probes` holds the x, y and t at which temperatures are wanted, and `ruler` the y and t of the front's. All
        lie in the domain, in no order, and there may be none. `near` is an earlier simulation to start from.
        """
