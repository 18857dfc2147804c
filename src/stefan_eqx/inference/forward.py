"""This module defines the forward model, which is all that a fit asks of a solver.

It takes parameters, and returns temperatures and the front with their derivatives.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from jaxtyping import Float

from stefan_eqx.checks import Check
from stefan_eqx.ensemble import Outcome
from stefan_eqx.inference.unknowns.parameters import Linearised, Parameters
from stefan_eqx.physics import Model, Points, Scales
from stefan_eqx.problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """This is one solution of a direct problem, evaluated at the points that a fit asked for.

    Values are NaN at points after the model's end.
    """

    model: Model
    temperature: Linearised
    """The temperature at the probes' points."""
    gradient: Float[np.ndarray, " n"]
    """The temperature's derivative along x, at the same points."""
    front: Linearised
    """The position of the front at its points."""
    front_coefficients: Callable[[], Linearised]
    """Return the coefficients of the model's front. They are costly, and only for a posterior."""
    share: Linearised | None = None
    """The liquid share at the times of its readings, where one front does not tell it."""
    final: Linearised | None = None
    """The residuals of the final temperatures, where the problem states any."""
    residual: float = 0.0
    """The mean square residual of the solver's own equations, for the history."""
    wall_reached: float | None = None
    """The x of the wall at which the front ended the solution early."""
    failures: Sequence[Check] = ()
    """Why the solver could not finish. A fit never steps from a sound simulation to such a one."""


class Forward(Protocol):
    """This is a solver of direct problems, at a resolution that it keeps while a fit goes on."""

    @property
    def problem(self) -> Problem:
        """The problem that is solved, with the guesses of its unknown constants."""

    @property
    def scales(self) -> Scales:
        """The problem's typical temperature difference and lengths, at those guesses."""

    @property
    def accuracy(self) -> float:
        """The error of a simulation, as a share of the scales. No fit trusts it further."""

    def with_problem(self, problem: Problem) -> "Forward":
        """Return the same solver for another problem, such as this one with better guesses."""

    def simulate(
        self, parameters: Parameters, probes: Points, fronts: Points, near: Simulation | None, /
    ) -> Simulation | None:
        """Solve with these parameters, or return None if there is no solution.

        `probes` holds the x, y and t at which temperatures are wanted, and `fronts` the y and t at
        which the front is. All lie in the domain, in no order, and there may be none. `near` is an
        earlier simulation to start from.
        """

    def run(self, parameters: Parameters, near: Model, /) -> Outcome | None:
        """Solve with no derivatives, or return None if there is no solution to the end.

        `near` is a solution to start from.
        """
