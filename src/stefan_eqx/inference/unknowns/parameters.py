"""This module gathers a problem's unknowns in one vector, which makes it a direct problem.

Each unknown constant has a parameter z, with a normal prior about 0:

| the file states          | the constant is | standard deviation of z |
| ------------------------ | --------------- | ----------------------- |
| a normal prior           | mean + sd z     | 1                       |
| a guess of a temperature | guess + scale z | `GUESS_DEVIATION`       |
| any other guess          | guess exp(z)    | `GUESS_DEVIATION`       |
| a saved posterior        | as it was there | as it was there         |

A temperature has no natural zero, so its prior must not depend on whether it is in kelvin or in
degrees Celsius.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from stefan_eqx.inference.evidence import EVIDENCE, Prior
from stefan_eqx.inference.unknowns.functions import UnknownFunctions
from stefan_eqx.physics import Points, Scales, is_temperature, scattered_points, value_at
from stefan_eqx.posterior import Parametrisation
from stefan_eqx.problem import TOLERANCES, Problem, stated_values, unknowns_in

GUESS_DEVIATION = 3.0
"""A guess is trusted to a factor of 20, or to three times the range of the temperatures."""


class Linearised(NamedTuple):
    """These are values, with their derivatives by the parameters."""

    value: Float[np.ndarray, " n"]
    jacobian: Float[np.ndarray, "n parameters"]


class Constants(Parametrisation):
    """These are a problem's unknown constants, with the prior standard `deviation` of each z.

    Those that are `signed` are the temperatures that have no stated prior. `whitening` is as for a
    `Prior`.
    """

    def __init__(self, problem: Problem, scales: Scales) -> None:
        names = list(problem.unknown)
        units = [problem.priors.get(n) or _temperature_unit(problem, n, scales) for n in names]
        self.has_prior = np.array([name in problem.priors for name in names], bool)
        signed = np.flatnonzero((np.array(units) != 0) & ~self.has_prior).tolist()
        self.deviation = np.where(self.has_prior, 1.0, GUESS_DEVIATION)
        correlation = np.eye(len(names))
        if (joint := problem.joint_prior) is not None:
            shared = [names.index(name) for name in joint.names]
            correlation[np.ix_(shared, shared)] = joint.correlation
            correlation[shared, shared] += EVIDENCE.rounding
            for i in compress(shared, joint.is_logarithmic):
                self.deviation[i], units[i] = abs(units[i] / problem.unknown[names[i]]), 0.0
        self.whitening = np.linalg.inv(np.linalg.cholesky(correlation))
        super().__init__(names, np.array(list(problem.unknown.values())), np.array(units), signed)

    @property
    def prior(self) -> Prior:
        """The prior of the constants' parameters."""
        return Prior.fixed(self.deviation, self.whitening)


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameters:
    """This is a value for each of a problem's unknowns.

    `vector` holds the parameters of the `constants`, and then the coefficients of the `functions`.
    """

    constants: Constants
    functions: UnknownFunctions
    vector: Float[np.ndarray, " parameters"]

    @staticmethod
    def guessed(problem: Problem, scales: Scales) -> "Parameters":
        """Return the parameters of the problem's first guess, which are all 0."""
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
        """Each constant's derivative by its own parameter."""
        return np.where(self.constants.is_logarithmic, [*self.values.values()], self.constants.unit)

    @property
    def coefficients(self) -> Float[np.ndarray, " terms"]:
        """The coefficients of the unknown functions' series."""
        return self.vector[self.constants.size :]

    def function(self, name: str, side: int | None, points: Points) -> Linearised:
        """Return an unknown function at these xi, y and t. `side` is None for the front's."""
        guess, terms = self.functions.affine(name, side, points)
        return Linearised(
            guess + terms @ self.coefficients, np.pad(terms, ((0, 0), (self.constants.size, 0)))
        )

    def wall(self, name: str, t: Float[np.ndarray, " n"]) -> Linearised:
        """Return the temperature of a wall whose condition is unknown, in one dimension."""
        return self.function(name, int(name == "x_max"), {"xi": 0 * t, "y": 0 * t, "t": t})

    def evaluate(self, problem: Problem, formula: Any, points: Points) -> Linearised:
        """Return a formula or table of the problem at `points`, or 0 if `formula` is None.

        It may depend on the unknown constants, and its derivatives are forward differences.
        """
        if formula is None:
            return Linearised(np.zeros(()), np.zeros(len(self.vector)))
        value = problem.evaluate(formula, {**points, **self.values})
        jacobian = np.zeros((*np.shape(value), len(self.vector)))
        for i, nudge in enumerate(EVIDENCE.nudge * np.eye(self.constants.size, len(self.vector))):
            nudged = problem.evaluate(formula, {**points, **self.constants(self.vector + nudge)})
            jacobian[..., i] = (nudged - value) / EVIDENCE.nudge
        return Linearised(value, jacobian)

    def expressed_in(self, constants: Constants, functions: UnknownFunctions) -> "Parameters":
        """Return the same values among more constants, or in a longer series."""
        vector = np.append(
            constants.parameters_of(self.values), functions.adopt(self.functions, self.coefficients)
        )
        return Parameters(constants=constants, functions=functions, vector=vector)


def _temperature_unit(problem: Problem, name: str, scales: Scales) -> float:
    """Return the change in a constant that moves a stated temperature by the temperature scale.

    It is 0 unless the constant enters only temperatures, and those linearly.
    """
    uses = [(key, v) for key, v in stated_values(problem) if name in unknowns_in(problem, v)]
    if not uses or not all(is_temperature(key) for key, _ in uses):
        return 0.0
    guess, at, steepest = problem.unknown[name], scattered_points(problem), 0.0
    for _, value in uses:
        low, middle, high = (
            np.nan_to_num(value_at(problem, value, at | {name: guess * n})) for n in (1, 2, 3)
        )
        if not np.allclose(
            high - middle,
            middle - low,
            rtol=TOLERANCES.few_digits,
            atol=TOLERANCES.rounding * scales.temperature,
        ):
            return 0.0
        steepest = max(steepest, float(np.abs((middle - low) / guess).max()))
    return scales.temperature / steepest if steepest else 0.0
