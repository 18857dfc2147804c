"""A linear model with a normal prior, whose shape and noise are those of the greatest evidence.

The evidence is the marginal likelihood of the observations (MacKay 1992, "Bayesian interpolation"). The
hyperparameters, `hyper`, are the prior's own, followed by the log noise of each block of observations.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from jaxtyping import Float
from scipy.linalg import cho_solve, cholesky, lapack
from scipy.optimize import minimize, nnls

Vector = Float[np.ndarray, " size"]
Matrix = Float[np.ndarray, "size size"]

SMALLEST_DEVIATION = 1e-12  # Rounding blurs the conditions at about this level, so no term can be asked to be smaller.
FIRST_NOISE = 0.03  # in scale
NUDGE = 1e-6  # of a hyperparameter, for differences


@dataclass(frozen=True)
class Prior:
    """Independent normals about 0, with log deviations `log_deviation(hyper)`. `hyper` is normal too, and bounded."""

    log_deviation: Callable[[np.ndarray], Vector]
    centre: np.ndarray = field(default_factory=lambda: np.zeros(0))
    width: np.ndarray = field(default_factory=lambda: np.zeros(0))
    highest: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @staticmethod
    def fixed(deviation: Vector) -> "Prior":
        return Prior(lambda hyper: np.log(deviation))

    @staticmethod
    def joint(priors: Sequence["Prior"]) -> "Prior":
        ends = np.cumsum([len(prior.centre) for prior in priors])

        def log_deviation(hyper: np.ndarray) -> Vector:
            return np.concatenate(
                [
                    p.log_deviation(own)
                    for p, own in zip(priors, np.split(hyper, ends), strict=False)
                ]
            )

        parts = {
            name: np.concatenate([getattr(p, name) for p in priors])
            for name in ("centre", "width", "highest")
        }
        return Prior(log_deviation, **parts)


@dataclass(frozen=True, kw_only=True)
class NoiseGroup:
    """Observations that share a noise, which lies between the bounds `noise`. All is in scale."""

    residual: Float[np.ndarray, " n"]
    jacobian: Float[np.ndarray, "n size"]
    noise: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Conditional:
    """The posterior for given hyperparameters, and what the evidence needs to know of it."""

    step: Vector
    """To the posterior's mean."""
    triangle: Matrix
    """R, with R'R the posterior's precision."""
    log_volume: float
    """Half the log determinant of the posterior's precision, over the prior's."""
    prior_squares: Vector
    """Each value's square, over its prior variance."""
    prior_leverage: Vector
    """The share of each value's prior variance that the observations took away."""
    squares: Float[np.ndarray, " blocks"]
    leverage: Float[np.ndarray, " blocks"]


@dataclass(frozen=True, kw_only=True)
class LinearFit:
    conditional: Conditional
    shape: np.ndarray
    """The prior's hyperparameters."""
    noise: Float[np.ndarray, " blocks"]
    deviance: float
    """-2 log evidence, with the hyperparameters' own prior."""
    gradient: np.ndarray
    """Of the deviance, by `hyper`."""

    @property
    def hyper(self) -> np.ndarray:
        return np.append(self.shape, np.log(self.noise))

    @property
    def step(self) -> Vector:
        return self.conditional.step

    @property
    def degrees_of_freedom(self) -> float:
        """The effective number of parameters that the observations determine."""
        return float(self.conditional.leverage.sum())

    @cached_property
    def factor(self) -> Matrix:
        """F, with F F' the posterior's covariance."""
        return inverted(self.conditional.triangle)


class LinearModel(ABC):
    """Each block's misfit is `residual + jacobian @ step`."""

    def __init__(self, prior: Prior, blocks: Sequence[NoiseGroup]) -> None:
        self.prior, self.blocks = prior, blocks

    @abstractmethod
    def conditional(
        self, deviation: Vector, noise: Float[np.ndarray, " blocks"]
    ) -> Conditional: ...

    def start(self) -> np.ndarray:
        return np.append(
            self.prior.centre, [np.log(np.clip(FIRST_NOISE, *block.noise)) for block in self.blocks]
        )

    def deviation(self, shape: np.ndarray) -> Vector:
        return np.exp(self.prior.log_deviation(shape)) + SMALLEST_DEVIATION

    def posterior(self, hyper: np.ndarray) -> LinearFit:
        shape, log_noise = np.split(hyper, [len(self.prior.centre)])
        deviation, counts = (
            self.deviation(shape),
            np.array([len(block.residual) for block in self.blocks]),
        )
        found, offset = (
            self.conditional(deviation, np.exp(log_noise)),
            (shape - self.prior.centre) / self.prior.width,
        )
        squares = found.prior_squares.sum() + found.squares.sum() + offset @ offset
        by_deviation = 2 * (found.prior_leverage - found.prior_squares)
        by_shape = [
            by_deviation @ np.log(self.deviation(shape + n) / deviation) / NUDGE
            for n in NUDGE * np.eye(len(shape))
        ]
        return LinearFit(
            conditional=found,
            shape=shape,
            noise=np.exp(log_noise),
            deviance=float(squares + 2 * found.log_volume + 2 * counts @ log_noise),
            gradient=np.append(
                by_shape + 2 * offset / self.prior.width,
                2 * (counts - found.squares - found.leverage),
            ),
        )

    def tuned(self, hyper: np.ndarray, evaluations: int = 40) -> LinearFit:
        """The posterior at the most probable hyperparameters near `hyper`."""
        lowest = np.append(
            self.prior.centre - 12 * self.prior.width, [np.log(b.noise[0]) for b in self.blocks]
        )
        highest = np.append(self.prior.highest, [np.log(block.noise[1]) for block in self.blocks])
        hyper = np.clip(hyper, lowest, highest)
        first = best = self.posterior(hyper)

        def objective(trial: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best
            latest = first if np.array_equal(trial, hyper) else self.posterior(trial.copy())
            best = latest if latest.deviance < best.deviance else best
            # The deviance spans many orders of magnitude when the noise is tiny, and a line search cannot.
            offset = (latest.deviance - first.deviance) / 100
            return np.arcsinh(offset) * 100, latest.gradient / np.hypot(1, offset)

        if len(hyper):
            options = {"maxfun": evaluations, "gtol": 0.03, "ftol": 1e-4}
            minimize(
                objective,
                hyper,
                jac=True,
                method="L-BFGS-B",
                bounds=np.c_[lowest, highest],
                options=options,
            )
        return best


class Regression(LinearModel):
    """`base + step` has the prior. By the normal equations, whose cost does not grow with the observations."""

    def __init__(self, prior: Prior, base: Vector, blocks: Sequence[NoiseGroup]) -> None:
        super().__init__(prior, blocks)
        self.base = base
        self.grams = np.reshape(
            [b.jacobian.T @ b.jacobian for b in blocks], (len(blocks), len(base), len(base))
        )
        self.slopes = np.reshape(
            [b.jacobian.T @ b.residual for b in blocks], (len(blocks), len(base))
        )

    def conditional(self, deviation: Vector, noise: Float[np.ndarray, " blocks"]) -> Conditional:
        weights, precision = noise**-2.0, np.tensordot(noise**-2.0, self.grams, 1)
        # The last factor outweighs rounding, which could else make a singular Gram matrix indefinite.
        np.fill_diagonal(precision, (precision.diagonal() + deviation**-2.0) * (1 + 1e-13))
        triangle = cholesky(precision, check_finite=False)
        step = -cho_solve(
            (triangle, False), weights @ self.slopes + self.base / deviation**2, check_finite=False
        )
        factor = inverted(triangle)
        covariance = factor @ factor.T
        return Conditional(
            step=step,
            triangle=triangle,
            log_volume=float(np.log(triangle.diagonal() * deviation).sum()),
            prior_squares=((self.base + step) / deviation) ** 2,
            prior_leverage=1 - covariance.diagonal() / deviation**2,
            squares=weights
            * [np.sum((block.residual + block.jacobian @ step) ** 2) for block in self.blocks],
            leverage=weights * np.tensordot(self.grams, covariance, 2),
        )


def inverted(triangle: Matrix) -> Matrix:
    return lapack.dtrtri(triangle)[0] if len(triangle) else triangle


def nearest_within(
    factor: Float[np.ndarray, "size size"],
    slopes: Float[np.ndarray, "n size"],
    room: Float[np.ndarray, " n"],
) -> Float[np.ndarray, " size"]:
    """The shortest w with `slopes @ factor @ w <= room`, or 0 if there is none.

    With F F' a covariance, F w is the correction, and |w| its length in standard deviations. This is least distance
    programming (Lawson and Hanson 1974, chapter 23).
    """
    if not len(room) or room.min() >= 0:
        return np.zeros(len(factor))
    rows = slopes @ factor
    lengths = np.linalg.norm(rows, axis=1) + 1e-300
    distances = room / lengths
    scale = -distances.min()
    system = -np.vstack([(rows / lengths[:, None]).T, distances / scale])
    target = np.append(np.zeros(len(factor)), 1)
    miss = system @ nnls(system, target, maxiter=30 * len(room))[0] - target
    return -scale * miss[:-1] / miss[-1] if abs(miss[-1]) > 1e-12 else np.zeros(len(factor))


SIGNIFICANT = 3.3  # standard deviations by which a statistic must be off before chance is ruled out
FEWEST_SPARE = 5  # degrees of freedom, below which residuals tell nothing


def variance_inflation(residual: Float[np.ndarray, " n"], spare: float) -> float:
    """By what factor residuals, in their noise and in order, are worse than white: larger, or alike."""
    if spare < FEWEST_SPARE or not residual.any():
        return 1.0
    excess, likeness = (
        residual @ residual / spare,
        residual[1:] @ residual[:-1] / (residual @ residual),
    )
    is_large = excess ** (1 / 3) > 1 + SIGNIFICANT * np.sqrt(
        2 / 9 / spare
    )  # Wilson and Hilferty's approximation
    is_alike = likeness > SIGNIFICANT / np.sqrt(len(residual)) and excess > 0.25
    return float((excess if is_large else 1) * (_correlation_time(residual) if is_alike else 1))


def _correlation_time(series: np.ndarray) -> float:
    """How many neighbours count as one: the autocorrelation summed up to its first zero."""
    correlation = np.correlate(series, series, "full")[len(series) - 1 :] / (series @ series)
    return float(2 * correlation[: np.argmax(np.append(correlation, 0) <= 0)].sum() - 1)
