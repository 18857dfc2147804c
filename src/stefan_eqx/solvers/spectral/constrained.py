"""A linear model whose values must stay in a subspace: the null space of the linearised conditions."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy.linalg import qr, solve_triangular

from stefan_eqx.inference.evidence import Conditional, LinearModel, NoiseGroup, Prior, Vector


class Constrained(LinearModel):
    """`base + free @ step` has the prior. By QR factorisation, since clean readings are met to ten digits.

    The evidence is that of the observations given the physics, so the prior's own volume within `free` is divided out.
    """

    def __init__(
        self,
        prior: Prior,
        base: Vector,
        free: Float[np.ndarray, "size free"],
        blocks: Sequence[NoiseGroup],
    ) -> None:
        super().__init__(prior, blocks)
        self.values = np.column_stack([free, base])
        self.reduced = [
            _triangle(np.column_stack([block.jacobian, block.residual])) for block in blocks
        ]

    def conditional(self, deviation: Vector, noise: Float[np.ndarray, " blocks"]) -> Conditional:
        weighted, size = self.values / deviation[:, None], self.values.shape[1] - 1
        data = [rows / level for rows, level in zip(self.reduced, noise, strict=True)]
        before = _triangle(weighted)
        after = _triangle(np.vstack([before, *data]))
        triangle, before = after[:size, :size], before[:size, :size]
        step = -solve_triangular(triangle, after[:size, size], check_finite=False)

        def squares(rows: np.ndarray) -> np.ndarray:
            return (rows[:, :size] @ step + rows[:, size]) ** 2

        def leverage(rows: np.ndarray, triangle: np.ndarray) -> np.ndarray:
            return (
                solve_triangular(triangle, rows[:, :size].T, trans="T", check_finite=False) ** 2
            ).sum(axis=0)

        return Conditional(
            step=step,
            triangle=triangle,
            log_volume=float(np.log(np.abs(np.diag(triangle) / np.diag(before))).sum()),
            prior_squares=squares(weighted),
            prior_leverage=leverage(weighted, before) - leverage(weighted, triangle),
            squares=np.array([squares(rows).sum() for rows in data]),
            leverage=np.array([leverage(rows, triangle).sum() for rows in data]),
        )


def _triangle(matrix: np.ndarray) -> np.ndarray:
    return qr(matrix, mode="r", check_finite=False)[0][: matrix.shape[1]] if len(matrix) else matrix
