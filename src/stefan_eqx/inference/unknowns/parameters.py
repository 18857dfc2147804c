"""What a problem leaves unstated, as one vector of parameters that turns it into a direct problem."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from stefan_eqx.inference.unknowns.constants import Constants
from stefan_eqx.inference.unknowns.functions import UnknownFunctions
from stefan_eqx.physics.model import Points
from stefan_eqx.physics.scales import Scales
from stefan_eqx.problem.definition import Problem


class Linearised(NamedTuple):
    """Values, and their derivatives by the parameters."""

    value: Float[np.ndarray, " n"]
    jacobian: Float[np.ndarray, "n parameters"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameters:
    """The unknown constants' parameters, and then the hidden functions' coefficients. All are 0 at the first guess."""

    constants: Constants
    functions: UnknownFunctions
    vector: Float[np.ndarray, " parameters"]

    @staticmethod
    def guessed(problem: Problem, scales: Scales) -> "Parameters":
        constants, functions = Constants(problem, scales), UnknownFunctions(problem, scales)
        return Parameters(
            constants=constants,
            functions=functions,
            vector=np.zeros(constants.size + functions.size),
        )

    @cached_property
    def values(self) -> dict[str, float]:
        """The unknown constants, by name."""
        return {name: float(value) for name, value in self.constants(self.vector).items()}

    @cached_property
    def slopes(self) -> Float[np.ndarray, " constants"]:
        return self.constants.slopes(self.vector)

    @property
    def coefficients(self) -> Float[np.ndarray, " hidden"]:
        return self.vector[self.constants.size :]

    def function(self, name: str, side: int | None, points: Points) -> Linearised:
        """A hidden function at these xi, y and t of the phase on `side`, or of the front."""
        guess, terms = self.functions.affine(name, side, points)
        return Linearised(
            guess + terms @ self.coefficients, np.pad(terms, ((0, 0), (self.constants.size, 0)))
        )

    def wall(self, name: str, t: Float[np.ndarray, " n"]) -> Linearised:
        """The temperature of a hidden wall, in one dimension."""
        return self.function(name, int(name == "x_max"), {"xi": 0 * t, "y": 0 * t, "t": t})

    def expressed_in(self, constants: Constants, functions: UnknownFunctions) -> "Parameters":
        """The same values, among more constants or in a finer series."""
        vector = np.append(
            constants.parameters_of(self.values), functions.adopt(self.functions, self.coefficients)
        )
        return Parameters(constants=constants, functions=functions, vector=vector)
