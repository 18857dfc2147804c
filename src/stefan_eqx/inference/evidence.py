"""A linearised fit to observations under a Gaussian prior, whose shape and noise the evidence chooses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.optimize import minimize

GROWTH_SPREAD = 3.0
"""An unknown constant's guess is trusted to within a factor of exp(this), at one standard deviation."""
# Rounding blurs the conditions at about this level, so no coefficient can be asked to be smaller.
SMALLEST_SPREAD = 1e-12


@dataclass(frozen=True)
class Prior:
    """Independent normals about 0, with log deviations `log_spread(hyper)`. `hyper` is normal too, and bounded."""

    log_spread: Callable[[np.ndarray], np.ndarray]
    centre: np.ndarray
    width: np.ndarray
    highest: np.ndarray


@dataclass(frozen=True)
class Misfit:
    """Observations of one kind: their residuals in scale, and the derivatives of those. `noise` bounds its size."""

    residual: np.ndarray
    jacobian: np.ndarray
    noise: tuple[float, float]


@dataclass(frozen=True)
class Posterior:
    """`hyper` ends with the log noise of each kind. `surprise` is -2 log evidence; `freedom` what the data settled."""

    step: np.ndarray
    hyper: np.ndarray
    surprise: float
    gradient: np.ndarray
    triangle: np.ndarray
    freedom: float

    def factor(self) -> np.ndarray:
        """F, such that F F' is the covariance of `step`."""
        return solve_triangular(self.triangle, np.eye(len(self.triangle)), check_finite=False)


class Inference:
    """The values `base + free @ step` have the prior, and each misfit is `residual + jacobian @ step`.

    `free` spans what the physics allows. The evidence is that of the observations given the physics, which is why
    the prior's own volume within `free` is divided out.
    """

    def __init__(self, prior: Prior, base: np.ndarray, free: np.ndarray, misfits: Sequence[Misfit]) -> None:
        self.prior, self.misfits = prior, misfits
        self.values = np.column_stack([free, base])
        self.blocks = [_triangle(np.column_stack([misfit.jacobian, misfit.residual])) for misfit in misfits]

    def start(self) -> np.ndarray:
        return np.concatenate([self.prior.centre, [np.log(np.clip(0.03, *misfit.noise)) for misfit in self.misfits]])

    def tuned(self, hyper: np.ndarray, evaluations: int = 40) -> Posterior:
        """The posterior at the most probable hyper-parameters near `hyper`."""
        centre, width = self.prior.centre, self.prior.width
        bounds = np.array(
            [*zip(centre - 12 * width, self.prior.highest, strict=True), *np.log([m.noise for m in self.misfits])]
        )
        tried: list[Posterior] = []

        def objective(hyper: np.ndarray) -> tuple[float, np.ndarray]:
            tried[:] = sorted([*tried, latest := self.posterior(hyper.copy())], key=lambda p: p.surprise)[:1]
            # The surprise spans many orders of magnitude when the noise is tiny, and a line search cannot.
            offset = latest.surprise - first
            return np.arcsinh(offset / 100) * 100, latest.gradient / np.hypot(1, offset / 100)

        hyper = np.clip(hyper, *bounds.T)
        first = self.posterior(hyper).surprise
        minimize(
            objective,
            hyper,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxfun": evaluations, "gtol": 0.03, "ftol": 1e-4},
        )
        return tried[0]

    def log_spread(self, hyper: np.ndarray) -> np.ndarray:
        return np.logaddexp(self.prior.log_spread(hyper[: len(self.prior.centre)]), np.log(SMALLEST_SPREAD))

    def posterior(self, hyper: np.ndarray) -> Posterior:
        shape, log_noise = np.split(hyper, [len(self.prior.centre)])
        log_spread, size = self.log_spread(shape), self.values.shape[1] - 1
        weighted = self.values * np.exp(-log_spread)[:, None]
        data = [block * np.exp(-level) for block, level in zip(self.blocks, log_noise, strict=True)]
        before = _triangle(weighted)
        after = _triangle(np.vstack([before, *data]))
        triangle, before = after[:size, :size], before[:size, :size]
        step = -solve_triangular(triangle, after[:size, size], check_finite=False)

        def squares(rows: np.ndarray) -> np.ndarray:
            return (rows[:, :size] @ step + rows[:, size]) ** 2

        def leverage(rows: np.ndarray, triangle: np.ndarray) -> np.ndarray:
            return (solve_triangular(triangle, rows[:, :size].T, trans="T", check_finite=False) ** 2).sum(axis=0)

        counts = np.array([len(misfit.residual) for misfit in self.misfits])
        settled = np.array([leverage(rows, triangle).sum() for rows in data])
        misses = np.array([squares(rows).sum() for rows in data])
        offset = (shape - self.prior.centre) / self.prior.width
        volume = np.log(np.abs(np.diag(triangle) / np.diag(before))).sum()
        surprise = squares(weighted).sum() + misses.sum() + 2 * volume + 2 * counts @ log_noise + offset @ offset
        by_spread = 2 * (leverage(weighted, before) - leverage(weighted, triangle) - squares(weighted))
        by_shape = [
            by_spread @ (self.log_spread(shape + nudge) - log_spread) / 1e-6 for nudge in 1e-6 * np.eye(len(shape))
        ]
        gradient = np.concatenate([by_shape + 2 * offset / self.prior.width, 2 * (counts - misses - settled)])
        return Posterior(step, hyper, float(surprise), gradient, triangle, float(settled.sum()))


def _triangle(matrix: np.ndarray) -> np.ndarray:
    return qr(matrix, mode="r", check_finite=False)[0][: matrix.shape[1]] if len(matrix) else matrix
