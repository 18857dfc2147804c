"""Levenberg-Marquardt for least squares with weight decay, with steps that bend along the objective's valleys."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular
from scipy.linalg.blas import dsyrk

from stefan_eqx.solvers.networks.ansatz import Vector
from stefan_eqx.solvers.networks.collocation import Column
from stefan_eqx.solvers.networks.residuals import Matrix

CORRECTIONS, PATIENCE = (
    12,
    2,
)  # Most trials of one step, and how many in a row may fail to better it.
# Shares of the gain that the linear model promises: with the first a step needs no more corrections, and with the
# second the next one is damped less.
FULL_GAIN, GOOD_GAIN = 0.9, 0.5
TRIES = 12  # Failed steps in a row, each damped more, after which there is no way down.
DAMPING_FACTOR = 3  # by which a good step eases the damping, and a failed one raises it
ROUNDING = 1e-17  # of the Gram matrix's trace: a smaller damping is lost in it


class Normal:
    """The normal equations of a Jacobian J, through the smaller of J'J and JJ'."""

    def __init__(self, jacobian: Matrix) -> None:
        self.jacobian, self.is_wide = jacobian, jacobian.shape[0] < jacobian.shape[1]
        self.gram = dsyrk(1.0, jacobian.T, trans=self.is_wide, lower=True)
        self.least_shift = ROUNDING * float(np.trace(self.gram))
        if not np.isfinite(self.least_shift):
            raise FloatingPointError("the Jacobian has an entry that is not finite")

    def factorise(self, shift: float) -> None:
        """Prepare for J'J + shift I. A shift that rounding swallows is raised."""
        self.shift = max(shift, self.least_shift)
        while True:
            shifted = self.gram.copy(order="F")
            shifted[np.diag_indices_from(shifted)] += self.shift
            try:
                self.factor = cholesky(shifted, lower=True, overwrite_a=True, check_finite=False)
                return
            except LinAlgError:
                self.shift = max(4 * self.shift, np.finfo(float).tiny)

    def step(self, residual: Column, pull: Vector) -> Vector:
        """-(J'J + shift I)^-1 (J' residual + pull)."""
        jacobian, factor = self.jacobian, (self.factor, True)
        if not self.is_wide:
            return -cho_solve(factor, jacobian.T @ residual + pull, check_finite=False)
        free = pull / self.shift
        return -free - jacobian.T @ cho_solve(
            factor, residual - jacobian @ free, check_finite=False
        )

    def variances(self, gradients: Float[np.ndarray, "n weights"]) -> Float[np.ndarray, " n"]:
        """Return the diagonal of `covariance`, at less cost."""
        squares = (self._whitened(gradients) ** 2).sum(axis=0)
        if not self.is_wide:
            return squares
        return np.maximum((gradients**2).sum(axis=1) - squares, 0) / self.shift

    def covariance(self, gradients: Float[np.ndarray, "n weights"]) -> Float[np.ndarray, "n n"]:
        """Return G (J'J + shift I)^-1 G', where G has the `gradients` as its rows."""
        whitened = self._whitened(gradients)
        products = whitened.T @ whitened
        return (gradients @ gradients.T - products) / self.shift if self.is_wide else products

    def _whitened(self, gradients: Float[np.ndarray, "n weights"]) -> Matrix:
        """Return L^-1 G' for the Cholesky factor L, or L^-1 J G' for Woodbury's identity if J is wide."""
        columns = self.jacobian @ gradients.T if self.is_wide else gradients.T
        return solve_triangular(self.factor, columns, lower=True, check_finite=False)


@dataclass(frozen=True, kw_only=True)
class Iterate:
    vector: Vector
    residual: Column
    damping: float


@dataclass(frozen=True, kw_only=True)
class Objective:
    """The sum of the squared `residuals`, and `decay` times the squared distance from `centre`."""

    residuals: Callable[[Vector], Column]
    jacobian: Callable[[Vector], Matrix]
    centre: Vector
    decay: float

    def loss(self, iterate: Iterate) -> float:
        return float(
            iterate.residual @ iterate.residual
            + self.decay * np.sum((iterate.vector - self.centre) ** 2)
        )

    def descend(self, iterate: Iterate) -> Iterate | None:
        """One step down, or None if there is none."""
        normal, damping = Normal(self.jacobian(iterate.vector)), iterate.damping
        for _ in range(TRIES):
            normal.factorise(damping + self.decay)
            damping = max(damping, normal.shift - self.decay)
            moved, gain = self._corrected_step(iterate, normal)
            if gain > 0:
                return replace(
                    moved, damping=damping / DAMPING_FACTOR if gain > GOOD_GAIN else damping
                )
            damping = max(
                damping * DAMPING_FACTOR, self.decay / 10
            )  # Less would not change the step.
        return None

    def _corrected_step(self, start: Iterate, normal: Normal) -> tuple[Iterate, float]:
        """The best point that was tried, and the share of the promised gain that it makes.

        A straight step d leaves a curved valley by N(d) = r(w + d) - r(w) - J d. So the step is solved for again with
        r(w) + N(d) in place of r(w), which costs neither a Jacobian nor a factorisation. Doing so once is geodesic
        acceleration (Transtrum and Sethna). Here it is iterated, with Anderson's mixing.
        """
        jacobian, pull = normal.jacobian, self.decay * (start.vector - self.centre)
        step = normal.step(start.residual, pull)
        linear = replace(
            start, vector=start.vector + step, residual=start.residual + jacobian @ step
        )
        promise = max(self.loss(start) - self.loss(linear), np.finfo(float).tiny)
        best, gain, failures, steps, changes = start, -np.inf, 0, [], []
        for _ in range(CORRECTIONS):
            vector = start.vector + step
            trial = replace(start, vector=vector, residual=self.residuals(vector))
            found = (self.loss(start) - self.loss(trial)) / promise
            best, gain, failures = (trial, found, 0) if found > gain else (best, gain, failures + 1)
            if gain > FULL_GAIN or failures > PATIENCE or not np.isfinite(found):
                break
            steps.append(normal.step(trial.residual - jacobian @ step, pull))
            change = steps[-1] - step
            changes.append(np.concatenate([jacobian @ change, normal.shift**0.5 * change]))
            mixture = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1])[0]
            step = steps[-1] - mixture @ np.diff(steps, axis=0)
        return best, gain
