"""Levenberg-Marquardt with geodesic acceleration (Transtrum and Sethna), for least squares with weight decay."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular
from scipy.linalg.blas import dsyrk

from stefan_eqx.solvers.networks.ansatz import Vector
from stefan_eqx.solvers.networks.collocation import Column
from stefan_eqx.solvers.networks.residuals import Matrix

PROBE = 0.1  # The share of a step at which the residuals' curvature along it is taken.
BEND = 0.75  # A step whose acceleration is longer than this, against its velocity, has left the quadratic model.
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
        return -free - jacobian.T @ cho_solve(factor, residual - jacobian @ free, check_finite=False)

    def variances(self, gradients: Float[np.ndarray, "n weights"]) -> Float[np.ndarray, " n"]:
        """g'(J'J + shift I)^-1 g for each row g."""
        columns = self.jacobian @ gradients.T if self.is_wide else gradients.T
        squares = (solve_triangular(self.factor, columns, lower=True, check_finite=False) ** 2).sum(axis=0)
        return np.maximum((gradients**2).sum(axis=1) - squares, 0) / self.shift if self.is_wide else squares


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
        return float(iterate.residual @ iterate.residual + self.decay * np.sum((iterate.vector - self.centre) ** 2))

    def descend(self, iterate: Iterate) -> Iterate | None:
        """One step down, or None if there is none."""
        vector, residual, damping = iterate.vector, iterate.residual, iterate.damping
        normal = Normal(self.jacobian(vector))
        for _ in range(TRIES):
            normal.factorise(damping + self.decay)
            damping = max(damping, normal.shift - self.decay)
            velocity = normal.step(residual, self.decay * (vector - self.centre))
            change = (self.residuals(vector + PROBE * velocity) - residual) / PROBE
            acceleration = normal.step(2 / PROBE * (change - normal.jacobian @ velocity), 0 * velocity)
            if np.linalg.norm(acceleration) <= BEND * np.linalg.norm(velocity):
                moved = vector + velocity + acceleration / 2
                trial = Iterate(vector=moved, residual=self.residuals(moved), damping=damping / DAMPING_FACTOR)
                if self.loss(trial) < self.loss(iterate):
                    return trial
            damping = max(damping * DAMPING_FACTOR, self.decay / 10)  # Less would not change the step.
        return None
