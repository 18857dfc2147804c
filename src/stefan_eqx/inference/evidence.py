"""This module fits a linear model under a normal prior, and tunes both by the evidence.

The evidence is the marginal likelihood of the observations (MacKay 1992, "Bayesian
interpolation"), and the deviance is -2 times its logarithm. The hyperparameters, `hyper`, are the
prior's own, followed by the log noise of each group of observations.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np
from jaxtyping import Float
from scipy.linalg import cho_solve, cholesky, lapack
from scipy.optimize import minimize, nnls
from scipy.special import softmax

Vector = Float[np.ndarray, " size"]
Matrix = Float[np.ndarray, "size size"]


@dataclass(frozen=True)
class EvidenceThresholds:
    """These are the tuning numbers of the linear model, and of the tests of its residuals."""

    rounding: float = 1e-12
    """The level at which rounding blurs the conditions. No prior may be narrower."""
    nudge: float = 1e-6
    """The relative step of finite differences, in a parameter or a hyperparameter."""
    first_noise: float = 0.03
    """The scaled noise from which tuning starts."""
    decisive: float = 10.0
    """The fall in deviance for which one model is preferred to another: odds of 150 to 1."""
    significant: float = 3.3
    """The standard deviations by which a statistic must be off before chance is ruled out."""
    fewest_spare: int = 5
    """The degrees of freedom below which residuals tell nothing."""
    curvature_step: float = 0.1
    """The step in a hyperparameter over which the evidence's curvature is taken."""
    hermite_nodes: int = 4
    """The nodes along each hyperparameter over which a posterior is averaged."""


EVIDENCE = EvidenceThresholds()


@dataclass(frozen=True)
class Prior:
    """This is a prior of normal variables about 0.

    Their log standard deviations are `log_deviation(hyper)`. Each hyperparameter is normal too,
    with the mean `centre` and the standard deviation `width`, and is at most `highest`.

    The first few variables may be correlated. `whitening` is then the lower triangular W for which
    W'W is the inverse of their correlation matrix.
    """

    log_deviation: Callable[[np.ndarray], Vector]
    centre: np.ndarray = field(default_factory=lambda: np.zeros(0))
    width: np.ndarray = field(default_factory=lambda: np.zeros(0))
    highest: np.ndarray = field(default_factory=lambda: np.zeros(0))
    whitening: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    @staticmethod
    def fixed(deviation: Vector, whitening: np.ndarray | None = None) -> "Prior":
        """Return the prior with these standard deviations, and no hyperparameters."""
        independent = Prior(lambda hyper: np.log(deviation))
        return independent if whitening is None else replace(independent, whitening=whitening)

    def whitened(self, values: np.ndarray, deviation: Vector) -> np.ndarray:
        """Return values of the variables, along a last axis, as independent ones of variance 1."""
        scaled, count = values / deviation, len(self.whitening)
        scaled[..., :count] = scaled[..., :count] @ self.whitening.T
        return scaled

    @staticmethod
    def joint(*priors: "Prior") -> "Prior":
        """Return the prior of all these priors' variables and hyperparameters, in their order.

        Only the first may have correlated variables.
        """
        ends = np.cumsum([len(prior.centre) for prior in priors])

        def log_deviation(hyper: np.ndarray) -> Vector:
            pairs = zip(priors, np.split(hyper, ends), strict=False)
            return np.concatenate([prior.log_deviation(own) for prior, own in pairs])

        return Prior(
            log_deviation,
            centre=np.concatenate([prior.centre for prior in priors]),
            width=np.concatenate([prior.width for prior in priors]),
            highest=np.concatenate([prior.highest for prior in priors]),
            whitening=priors[0].whitening,
        )


@dataclass(frozen=True, kw_only=True)
class NoiseGroup:
    """These are scaled observations that share one noise, which lies within the bounds `noise`."""

    residual: Float[np.ndarray, " n"]
    jacobian: Float[np.ndarray, "n size"]
    noise: tuple[float, float]
    is_stated: bool = False
    """Whether the lower bound is a stated noise. That counts as a further residual of 0, so that
    the noise stays there unless the residuals say otherwise."""

    def residual_after(self, step: Vector) -> Float[np.ndarray, " n"]:
        """Return the residuals that the linear model predicts after this step."""
        return self.residual + self.jacobian @ step


@dataclass(frozen=True, kw_only=True)
class Conditional:
    """This is the posterior for given hyperparameters, with the terms of its evidence."""

    step: Vector
    """The step to the posterior's mean."""
    triangle: Matrix
    """The upper triangular R for which R'R is the posterior's precision."""
    log_volume: float
    """Half the log determinant of the posterior's precision, over the prior's."""
    prior_squares: Vector
    """Each value's square, over its prior variance."""
    prior_leverage: Vector
    """The share of each value's prior variance that the observations took away."""
    squares: Float[np.ndarray, " groups"]
    """Each group's sum of squared residuals, over the variance of its noise."""
    leverage: Float[np.ndarray, " groups"]
    """The effective number of parameters that each group determines."""

    @cached_property
    def factor(self) -> Matrix:
        """The matrix F for which F F' is the posterior's covariance."""
        return _inverse(self.triangle)


@dataclass(frozen=True, kw_only=True)
class LinearFit:
    """This is a linear model's posterior at some hyperparameters, and their evidence."""

    conditional: Conditional
    prior_hyper: np.ndarray
    """The prior's hyperparameters."""
    noise: Float[np.ndarray, " groups"]
    """The standard deviation of each group's noise."""
    deviance: float
    """-2 log evidence, with the hyperparameters' own prior."""
    gradient: np.ndarray
    """The derivatives of the deviance by `hyper`."""

    @property
    def hyper(self) -> np.ndarray:
        """The prior's hyperparameters, followed by each group's log noise."""
        return np.append(self.prior_hyper, np.log(self.noise))

    @property
    def step(self) -> Vector:
        """The step to the posterior's mean."""
        return self.conditional.step

    @property
    def degrees_of_freedom(self) -> float:
        """The effective number of parameters that the observations determine."""
        return float(self.conditional.leverage.sum())

    @property
    def factor(self) -> Matrix:
        """The matrix F for which F F' is the posterior's covariance."""
        return self.conditional.factor


class LinearModel(ABC):
    """This is a prior with `groups` of observations, whose residuals are linear in a step.

    A subclass says how the step enters the prior, and solves for it in `conditional`. The two rows
    of `log_bounds` are the lowest and the highest log noise of each group.
    """

    def __init__(self, prior: Prior, groups: Sequence[NoiseGroup]) -> None:
        self.prior, self.groups = prior, groups
        self.log_bounds = np.log([group.noise for group in groups]).reshape(-1, 2).T

    @abstractmethod
    def conditional(self, deviation: Vector, noise: Float[np.ndarray, " groups"]) -> Conditional:
        """Return the posterior for these standard deviations of the prior and of the noise."""

    def start(self) -> np.ndarray:
        """Return the hyperparameters from which tuning starts when no better ones are known."""
        return np.append(self.prior.centre, np.clip(np.log(EVIDENCE.first_noise), *self.log_bounds))

    def deviation(self, prior_hyper: np.ndarray) -> Vector:
        """Return the prior's standard deviations at these hyperparameters of its own."""
        return np.exp(self.prior.log_deviation(prior_hyper)) + EVIDENCE.rounding

    def fit_at(self, hyper: np.ndarray) -> LinearFit:
        """Return the posterior at these hyperparameters, with the deviance and its gradient."""
        prior_hyper, log_noise = np.split(hyper, [len(self.prior.centre)])
        deviation = self.deviation(prior_hyper)
        found = self.conditional(deviation, np.exp(log_noise))
        counts = np.array([len(group.residual) + group.is_stated for group in self.groups])
        offset = (prior_hyper - self.prior.centre) / self.prior.width
        squares = found.prior_squares.sum() + found.squares.sum() + offset @ offset
        by_log_deviation = 2 * (found.prior_leverage - found.prior_squares)
        by_prior_hyper = [
            by_log_deviation @ np.log(self.deviation(nudged) / deviation) / EVIDENCE.nudge
            for nudged in prior_hyper + EVIDENCE.nudge * np.eye(len(prior_hyper))
        ]
        return LinearFit(
            conditional=found,
            prior_hyper=prior_hyper,
            noise=np.exp(log_noise),
            deviance=float(squares + 2 * found.log_volume + 2 * counts @ log_noise),
            gradient=np.append(
                by_prior_hyper + 2 * offset / self.prior.width,
                2 * (counts - found.squares - found.leverage),
            ),
        )

    def tuned(self, hyper: np.ndarray, evaluations: int = 40) -> LinearFit:
        """Return the posterior at the most probable hyperparameters near `hyper`.

        L-BFGS-B seeks them, with about so many `evaluations` of the evidence at most.
        """
        lowest = np.append(self.prior.centre - 12 * self.prior.width, self.log_bounds[0])
        highest = np.append(self.prior.highest, self.log_bounds[1])
        hyper = np.clip(hyper, lowest, highest)
        first = best = self.fit_at(hyper)

        def objective(trial: np.ndarray, linear_range: float = 100) -> tuple[float, np.ndarray]:
            """Return the change in deviance, compressed beyond `linear_range`, and its gradient.

            With tiny noise the deviance spans more orders of magnitude than a line search can.
            """
            nonlocal best
            latest = first if np.array_equal(trial, hyper) else self.fit_at(trial.copy())
            best = latest if latest.deviance < best.deviance else best
            change = (latest.deviance - first.deviance) / linear_range
            return np.arcsinh(change) * linear_range, latest.gradient / np.hypot(1, change)

        if len(hyper):
            minimize(
                objective,
                hyper,
                jac=True,
                method="L-BFGS-B",
                bounds=np.c_[lowest, highest],
                options={"maxfun": evaluations, "gtol": 0.03, "ftol": 1e-4},
            )
        return best


def averaged_factor(model: LinearModel, best: LinearFit, uncertain: np.ndarray) -> Matrix:
    """Return the factor of the posterior averaged over the hyperparameters with these indices.

    At their best values alone it is too narrow, as a normal distribution is beside Student's. The
    average is by Gauss-Hermite quadrature under the evidence's curvature, and is of the second
    moments about the `best` fit's mean.
    """
    units, highest = np.eye(len(best.hyper))[uncertain], model.prior.highest[uncertain]
    nudged = (model.fit_at(best.hyper + EVIDENCE.curvature_step * unit) for unit in units)
    hessian = np.array([(fit.gradient - best.gradient)[uncertain] for fit in nudged])
    precisions, axes = np.linalg.eigh((hessian + hessian.T) / (4 * EVIDENCE.curvature_step))
    # The evidence may be flat, but the hyperparameters' own prior is not.
    axes = axes / np.sqrt(np.maximum(precisions, model.prior.width[uncertain].max() ** -2))
    rule = zip(*np.polynomial.hermite_e.hermegauss(EVIDENCE.hermite_nodes), strict=True)
    fits, log_weights = [], []
    for point in product(rule, repeat=len(uncertain)):
        nodes, weights = np.array(point).T
        shift = np.minimum(axes @ nodes, highest - best.hyper[uncertain])
        fits.append(fit := model.fit_at(best.hyper + shift @ units))
        log_weights.append(np.log(weights).sum() + (nodes @ nodes - fit.deviance) / 2)
    moments = sum(
        weight * (fit.factor @ fit.factor.T + np.outer(fit.step - best.step, fit.step - best.step))
        for weight, fit in zip(softmax(log_weights), fits, strict=True)
    )
    return cholesky(moments * (1 + EVIDENCE.rounding * np.eye(len(best.step))), lower=True)


class Regression(LinearModel):
    """This is the linear model in which `base + step` has the prior.

    It is solved by the normal equations, whose cost does not grow with the observations.
    """

    def __init__(self, prior: Prior, base: Vector, groups: Sequence[NoiseGroup]) -> None:
        super().__init__(prior, groups)
        self.base, shape = base, (len(groups), len(base))
        self.grams = np.reshape([g.jacobian.T @ g.jacobian for g in groups], (*shape, len(base)))
        self.gradients = np.reshape([g.jacobian.T @ g.residual for g in groups], shape)

    def conditional(self, deviation: Vector, noise: Float[np.ndarray, " groups"]) -> Conditional:
        """Return the posterior for these standard deviations, by a Cholesky factorisation."""
        weights = noise**-2.0
        precision = np.tensordot(weights, self.grams, 1)
        gradient = weights @ self.gradients + self.base / deviation**2
        whitening, own = self.prior.whitening, slice(len(self.prior.whitening))
        coupling = whitening.T @ whitening - np.eye(len(whitening))
        coupling /= np.outer(deviation[own], deviation[own])
        precision[own, own] += coupling
        gradient[own] += coupling @ self.base[own]
        # The last factor outweighs rounding, which could make a singular Gram matrix indefinite.
        np.fill_diagonal(precision, (precision.diagonal() + deviation**-2.0) * (1 + 1e-13))
        triangle = cholesky(precision, check_finite=False)
        step = -cho_solve((triangle, False), gradient, check_finite=False)
        factor = _inverse(triangle)
        covariance = factor @ factor.T
        return Conditional(
            step=step,
            triangle=triangle,
            log_volume=float(np.log(triangle.diagonal() * deviation).sum()),
            prior_squares=self.prior.whitened(self.base + step, deviation) ** 2,
            prior_leverage=1 - covariance.diagonal() / deviation**2,
            squares=weights * [np.sum(group.residual_after(step) ** 2) for group in self.groups],
            leverage=weights * np.tensordot(self.grams, covariance, 2),
        )


def _inverse(triangle: Matrix) -> Matrix:
    """Return the inverse of an upper triangular matrix, which may be empty."""
    return lapack.dtrtri(triangle)[0] if len(triangle) else triangle


def nearest_within(
    factor: Matrix, slopes: Float[np.ndarray, "n size"], room: Float[np.ndarray, " n"]
) -> Vector:
    """Return the shortest w with `slopes @ factor @ w <= room`, or 0 if there is none.

    With F F' a covariance, F w is the correction, and |w| its length in standard deviations. This
    is least distance programming (Lawson and Hanson 1974, chapter 23).
    """
    zero = np.zeros(len(factor))
    if not len(room) or room.min() >= 0:
        return zero
    rows = slopes @ factor
    lengths = np.linalg.norm(rows, axis=1) + 1e-300
    distances = room / lengths
    scale = -distances.min()
    system = -np.vstack([(rows / lengths[:, None]).T, distances / scale])
    target = np.append(zero, 1)
    residual = system @ nnls(system, target, maxiter=30 * len(room))[0] - target
    return -scale * residual[:-1] / residual[-1] if abs(residual[-1]) > EVIDENCE.rounding else zero


def variance_inflation(residual: Float[np.ndarray, " n"], spare: float) -> float:
    """Return the factor by which these residuals inflate an estimate's variance over white noise.

    They are in order, are divided by their noise, and have `spare` degrees of freedom. The factor
    is their reduced chi-square times their autocorrelation time, each only if it is significant.
    The correlation of residuals that are under half of their noise does not count.
    """
    if spare < EVIDENCE.fewest_spare or not residual.any():
        return 1.0
    chi_square = residual @ residual / spare
    # The cube root of a chi-square is nearly normal (Wilson and Hilferty).
    is_large = chi_square ** (1 / 3) > 1 + EVIDENCE.significant * np.sqrt(2 / 9 / spare)
    correlation = residual[1:] @ residual[:-1] / (residual @ residual)
    is_correlated = correlation > EVIDENCE.significant / np.sqrt(len(residual))
    time = _correlation_time(residual) if is_correlated and chi_square > 0.25 else 1
    return float((chi_square if is_large else 1) * time)


def _correlation_time(series: np.ndarray) -> float:
    """Return how many neighbours count as one: the autocorrelation summed up to its first zero."""
    correlation = np.correlate(series, series, "full")[len(series) - 1 :] / (series @ series)
    return float(2 * correlation[: np.argmax(np.append(correlation, 0) <= 0)].sum() - 1)
