"""Levenberg-Marquardt for least squares with weight decay, whose steps follow curved valleys."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float
from scipy.linalg import LinAlgError, blas, cho_solve, cholesky, lapack, solve_triangular

from stefan_eqx.solvers.networks.natural_gradient.block_matrix import BlockMatrix
from stefan_eqx.solvers.networks.natural_gradient.method import TUNING

Vector = Float[np.ndarray, " weights"]
Column = Float[np.ndarray, " rows"]
Matrix = Float[np.ndarray, "rows weights"]


class Normal:
    """The normal equations of a Jacobian J, solved through the smaller of J'J and JJ'.

    Call `factorise` before any other method. A J that is not finite raises a FloatingPointError.
    """

    def __init__(self, jacobian: Matrix | BlockMatrix) -> None:
        self.jacobian = jacobian
        if isinstance(jacobian, BlockMatrix):
            self.is_wide, self.gram = False, jacobian.gram()
        else:
            self.is_wide = jacobian.shape[0] < jacobian.shape[1]
            self.gram = blas.dsyrk(1.0, jacobian.T, trans=self.is_wide, lower=True)
        self.least_shift = TUNING.rounding * float(np.trace(self.gram))
        if not np.isfinite(self.least_shift):
            raise FloatingPointError("the Jacobian has an entry that is not finite")

    def factorise(self, shift: float) -> None:
        """Find the Cholesky factor with which to solve for J'J + shift I.

        A shift that rounding swallows is raised, and `self.shift` is the one that was used.
        """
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
        """Return -(J'J + shift I)^-1 (J' residual + pull), where `pull` is the decay's gradient."""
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

    def inverse_factor(self) -> Float[np.ndarray, "weights weights"]:
        """Return an F for which F F' is (J'J + shift I)^-1."""
        if not self.is_wide:
            return lapack.dtrtri(self.factor, lower=True)[0].T
        _, singular, rows = np.linalg.svd(self.jacobian[:])
        return rows.T / np.sqrt(np.pad(singular**2, (0, len(rows) - len(singular))) + self.shift)

    def _whitened(self, gradients: Float[np.ndarray, "n weights"]) -> Matrix:
        """Return L^-1 G' for the Cholesky factor L.

        If J is wide, return L^-1 J G', which Woodbury's identity needs.
        """
        columns = self.jacobian @ gradients.T if self.is_wide else gradients.T
        return solve_triangular(self.factor, columns, lower=True, check_finite=False)


@dataclass(frozen=True, kw_only=True)
class WeightIterate:
    """A vector of weights with its residuals, and the damping for the next step from it."""

    vector: Vector
    residual: Column
    damping: float


@dataclass(frozen=True, kw_only=True)
class Objective:
    """The sum of the squared `residuals`, and `decay` times the squared distance from `centre`."""

    residuals: Callable[[Vector], Column]
    jacobian: Callable[[Vector], Matrix | BlockMatrix]
    centre: Vector
    decay: float

    def iterate_at(self, vector: Vector, damping: float) -> WeightIterate:
        """Return the iterate at this vector, with its residuals evaluated."""
        return WeightIterate(vector=vector, residual=self.residuals(vector), damping=damping)

    def loss(self, iterate: WeightIterate) -> float:
        """Return the objective's value at the iterate."""
        return float(
            iterate.residual @ iterate.residual
            + self.decay * np.sum((iterate.vector - self.centre) ** 2)
        )

    def descend(self, iterate: WeightIterate) -> WeightIterate:
        """Return the iterate after one step downhill, or the same one if there is no such step."""
        normal, damping = Normal(self.jacobian(iterate.vector)), iterate.damping
        for _ in range(TUNING.trials):
            normal.factorise(damping + self.decay)
            damping = max(damping, normal.shift - self.decay)
            moved, gain = self._corrected_step(iterate, normal)
            if gain > 0:
                return replace(
                    moved,
                    damping=damping / TUNING.damping_factor if gain > TUNING.good_gain else damping,
                )
            # A damping far below the decay would not change the step.
            damping = max(damping * TUNING.damping_factor, self.decay / 10)
        return iterate

    def _corrected_step(self, start: WeightIterate, normal: Normal) -> tuple[WeightIterate, float]:
        """Return the best point that was tried, and its share of the predicted decrease.

        A straight step d leaves a curved valley by N(d) = r(w + d) - r(w) - J d. So the step is
        solved for again with r(w) + N(d) in place of r(w), which costs neither a Jacobian nor a
        factorisation. Doing so once is geodesic acceleration (Transtrum and Sethna). Here it is
        iterated, with Anderson's mixing.
        """
        jacobian, pull = normal.jacobian, self.decay * (start.vector - self.centre)
        step = normal.step(start.residual, pull)
        linear = replace(
            start, vector=start.vector + step, residual=start.residual + jacobian @ step
        )
        predicted = max(self.loss(start) - self.loss(linear), np.finfo(float).tiny)
        best, gain, failures = start, -np.inf, 0
        steps, changes = [], []
        for _ in range(TUNING.trials):
            trial = self.iterate_at(start.vector + step, start.damping)
            found = (self.loss(start) - self.loss(trial)) / predicted
            best, gain, failures = (trial, found, 0) if found > gain else (best, gain, failures + 1)
            if gain > TUNING.full_gain or failures > TUNING.patience or not np.isfinite(found):
                break
            steps.append(normal.step(trial.residual - jacobian @ step, pull))
            change = steps[-1] - step
            changes.append(np.concatenate([jacobian @ change, normal.shift**0.5 * change]))
            mixture = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1])[0]
            step = steps[-1] - mixture @ np.diff(steps, axis=0)
        return best, gain
