"""This module defines the Gaussian posterior, from which all intervals and bands follow.

Every method with error bars hands over this same record.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from types import ModuleType
from typing import Any

import numpy as np
from jaxtyping import Float

from stefan_eqx.ensemble import Ensemble
from stefan_eqx.physics import Model, Points
from stefan_eqx.problem import Discrepancy

Z95 = 1.959963984540054
"""The half-width of a normal distribution's central 95%, in standard deviations."""
LARGEST_EXPONENT = 50
"""The widest half-width of a parameter's interval. A wider one could overflow an exponential."""


def student_factor(degrees_of_freedom: float) -> float:
    """Return how much wider a 95% interval is if its noise is estimated, by Student's t."""
    from scipy.special import stdtrit  # Planning a study loads this module, and must be quick.

    return float(stdtrit(max(degrees_of_freedom, 1), 0.975) / Z95)


@dataclass(frozen=True)
class Estimate:
    """An estimate is an unknown constant's value, with its 95% interval if there is one."""

    value: float
    low: float | None = None
    high: float | None = None


def point_estimates(constants: Mapping[str, float]) -> dict[str, Estimate]:
    """Return the constants as estimates that have no error bars."""
    return {name: Estimate(value) for name, value in constants.items()}


@dataclass(frozen=True)
class QuantityEstimate(Estimate):
    """This is a quantity's value, which is NaN if it has none, with its interval if it has one.

    The `high` end of a time is infinite if the series may not get to its target at all.
    """

    note: str = ""
    """Why there is no value, or what else a reader must know of it."""

    def plain(self) -> dict[str, Any]:
        """Return the estimate as JSON data, with null for no value or no upper end."""
        value, high = (
            None if each is None or not np.isfinite(each) else each
            for each in (self.value, self.high)
        )
        return asdict(self) | {"value": value, "high": high}

    @staticmethod
    def from_plain(plain: Mapping[str, Any]) -> "QuantityEstimate":
        """Return the estimate that `plain` described."""
        value, low, high = plain["value"], plain["low"], plain["high"]
        is_open = low is not None and high is None
        return QuantityEstimate(
            np.nan if value is None else value, low, np.inf if is_open else high, plain["note"]
        )


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """A parametrisation says how each unknown constant follows from its parameter z.

    It is `guess + unit * z`. Where the unit is 0 it is `guess * exp(z)`, and so keeps its sign.
    """

    names: Sequence[str]
    guess: Float[np.ndarray, " constants"]
    unit: Float[np.ndarray, " constants"]
    signed: Sequence[int] = ()
    """The indices of the constants that have a unit, yet are bound to their guess's sign."""

    @property
    def size(self) -> int:
        """The number of constants."""
        return len(self.names)

    @property
    def is_logarithmic(self) -> np.ndarray:
        """Whether each constant's parameter is the logarithm of its ratio to the guess."""
        return self.unit == 0

    def __call__(self, vector: Any, xp: ModuleType = np) -> dict[str, Any]:
        """Return the constants by name, from a vector that begins with their parameters."""
        constants = enumerate(zip(self.names, self.guess, self.unit, strict=True))
        return {
            name: guess + unit * vector[i] if unit else guess * xp.exp(vector[i])
            for i, (name, guess, unit) in constants
        }

    def parameters_of(self, values: Mapping[str, float]) -> Float[np.ndarray, " constants"]:
        """Return the parameters that give these values. A constant not among them gets 0."""
        parameters = []
        for name, guess, unit in zip(self.names, self.guess, self.unit, strict=True):
            value = values.get(name, guess)
            parameters.append((value - guess) / unit if unit else np.log(value / guess))
        return np.array(parameters)


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """A posterior is normal, with this `mean` and the covariance F F' for the `factor` F.

    Its variables are, in order: the parameters of the unknown `constants`, any other parameters of
    the fit, and the last `front_size`, which are the coefficients of the model's front. The
    standard deviation of anything that is linear in them is the norm of its derivatives times the
    factor. The `ensemble` gives that of anything else, which includes the effect of a model's
    `discrepancy`. A provisional fit has neither.
    """

    mean: Float[np.ndarray, " variables"]
    factor: Float[np.ndarray, "variables rank"]
    constants: Parametrisation
    front_size: int
    discrepancy: Discrepancy | None = None
    ensemble: Ensemble | None = None

    @property
    def has_front(self) -> bool:
        """Whether the front has a band."""
        ensemble = self.ensemble
        return bool(
            self.front_size or (ensemble and (ensemble.front_directions or ensemble.mesh_errors))
        )

    @property
    def local_temperature_error(self) -> float:
        """The standard deviation that a discrepancy and a mesh add to any one temperature."""
        mesh = self.ensemble.mesh_errors.get("temperature", 0) if self.ensemble else 0
        return float(np.hypot(mesh, self.discrepancy.temperature if self.discrepancy else 0))

    @property
    def constants_deviation(self) -> Float[np.ndarray, " constants"]:
        """The standard deviation of each constant's parameter."""
        return np.linalg.norm(self.factor[: self.constants.size], axis=1)

    def intervals(self) -> dict[str, Estimate]:
        """Return each unknown constant with its 95% interval."""
        centre = self.mean[: self.constants.size]
        half_width = np.fmin(Z95 * self.constants_deviation, LARGEST_EXPONENT)
        ends = self.constants(centre[:, None] + np.outer(half_width, [-1, 1]))
        for i in self.constants.signed:
            name = self.constants.names[i]
            ends[name] = np.where(ends[name] * self.constants.guess[i] > 0, ends[name], 0.0)
        return {
            name: Estimate(float(value), *sorted(ends[name].tolist()))
            for name, value in self.constants(centre).items()
        }

    def front_half_width(self, model: Model, points: Points) -> np.ndarray:
        """Return the half-width of the front's 95% band, at points as for `front_deviation`."""
        own = np.zeros(len(points["t"]))
        if self.front_size:
            own = model.front_deviation(points, self.factor[-self.front_size :])
        others = self.ensemble.front_deviation(model, points) if self.ensemble else 0
        return Z95 * np.hypot(own, others)
