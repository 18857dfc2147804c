"""The unknown constants as parameters, each with a normal prior about 0.

| the file states                  | the constant is      | deviation of z |
| -------------------------------- | -------------------- | -------------- |
| a normal prior                   | mean + sd z          | 1              |
| a guess of a temperature         | guess + scale z      | `VAGUE`        |
| any other guess                  | guess exp(z)         | `VAGUE`        |

A temperature has no natural zero, so its prior must not depend on whether it is in kelvin or in degrees Celsius.
"""

import numpy as np
from jaxtyping import Float

from stefan_eqx.physics.material import is_temperature, stated
from stefan_eqx.physics.scales import Scales, scattered_points
from stefan_eqx.posterior import Parametrisation
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.unstated import stated_values, unknowns_in

VAGUE = (
    3.0  # A guess is trusted to a factor of 20, or to three times the range of the temperatures.
)


class Constants(Parametrisation):
    """A problem's unknown constants, with the standard deviation of each one's prior in `deviation`."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        names = list(problem.unknown)
        units = [problem.priors.get(n) or _temperature_unit(problem, n, scales) for n in names]
        super().__init__(names, np.array(list(problem.unknown.values())), np.array(units))
        self.has_prior = np.array([name in problem.priors for name in names], bool)
        self.deviation = np.where(self.has_prior, 1.0, VAGUE)

    def slopes(self, vector: Float[np.ndarray, " parameters"]) -> Float[np.ndarray, " constants"]:
        """Return each constant's derivative by its own parameter."""
        return np.where(self.is_logarithmic, list(self(vector).values()), self.unit)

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
