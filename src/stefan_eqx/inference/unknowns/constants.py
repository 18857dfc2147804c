"""The unknown constants as parameters, each with a normal prior about 0.

| the file states                  | the constant is      | deviation of z |
| -------------------------------- | -------------------- | -------------- |
| a normal prior                   | mean + sd z          | 1              |
| a guess of a temperature         | guess + scale z      | `VAGUE`        |
| any other guess                  | guess exp(z)         | `VAGUE`        |

A temperature has no natural zero, so its prior must not depend on whether it is in kelvin or in degrees Celsius.
"""

from types import ModuleType
from typing import Any

import numpy as np
from jaxtyping import Float

from stefan_eqx.physics.material import is_temperature, stated
from stefan_eqx.physics.scales import Scales, scattered_points
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.unstated import stated_values, unknowns_in

VAGUE = (
    3.0  # A guess is trusted to a factor of 20, or to three times the range of the temperatures.
)


class Constants:
    """Call it with a vector of parameters, of which these are the first, for the constants' values by name."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.names, self.size = list(problem.unknown), len(problem.unknown)
        self.guess = np.array(list(problem.unknown.values()))
        self.has_prior = np.array([name in problem.priors for name in self.names], bool)
        self.unit = np.array(
            [problem.priors.get(n) or _temperature_unit(problem, n, scales) for n in self.names]
        )
        self.is_logarithmic = self.unit == 0
        self.deviation = np.where(self.has_prior, 1.0, VAGUE)

    def __call__(self, vector: Any, xp: ModuleType = np) -> dict[str, Any]:
        return {
            name: guess + unit * vector[i] if unit else guess * xp.exp(vector[i])
            for i, (name, guess, unit) in enumerate(
                zip(self.names, self.guess, self.unit, strict=True)
            )
        }

    def slopes(self, vector: Float[np.ndarray, " parameters"]) -> Float[np.ndarray, " constants"]:
        """Each constant's derivative by its own parameter."""
        return np.where(self.is_logarithmic, list(self(vector).values()), self.unit)

    def parameters_of(self, values: dict[str, float]) -> Float[np.ndarray, " constants"]:
        """The inverse of a call. A constant that `values` lacks stays at its guess."""
        wanted = [
            values.get(name, guess) for name, guess in zip(self.names, self.guess, strict=True)
        ]
        each = zip(wanted, self.guess, self.unit, strict=True)
        return np.array(
            [
                (value - guess) / unit if unit else np.log(value / guess)
                for value, guess, unit in each
            ]
        )

    @property
    def signed(self) -> list[int]:
        """The guessed temperatures, whose sign only a bound can keep."""
        return np.flatnonzero(~self.is_logarithmic & ~self.has_prior).tolist()


def _temperature_unit(problem: Problem, name: str, scales: Scales) -> float:
    """The change that moves a stated temperature by the scale; 0 unless `name` enters those alone, and linearly."""
    uses = [
        (key, value) for key, value in stated_values(problem) if name in unknowns_in(problem, value)
    ]
    if not uses or not all(is_temperature(key) for key, _ in uses):
        return 0.0
    guess, at, steepest = problem.unknown[name], scattered_points(problem), 0.0
    for _, value in uses:
        low, middle, high = (
            np.nan_to_num(stated(problem, value, at | {name: guess * n})) for n in (1, 2, 3)
        )
        if not np.allclose(high - middle, middle - low, rtol=1e-6, atol=1e-9 * scales.temperature):
            return 0.0
        steepest = max(steepest, float(np.abs((middle - low) / guess).max()))
    return scales.temperature / steepest if steepest else 0.0
