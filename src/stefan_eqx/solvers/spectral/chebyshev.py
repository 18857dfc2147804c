"""This module has Chebyshev polynomials on [-1, 1], and the nodes at which they are collocated."""

from functools import cache

import numpy as np
from jaxtyping import Float
from numpy.polynomial import chebyshev, legendre

MANY_POINTS = 200
"""For more points than this, the recurrence is quicker than cosines."""


def polynomials(
    z: Float[np.ndarray, " n"], size: int, derivatives: int = 0
) -> Float[np.ndarray, "order n size"]:
    """Return the first `size` polynomials at `z`, and up to two of their `derivatives`."""
    z = np.minimum(np.maximum(z, -1), 1)
    values = (
        chebyshev.chebvander(z, size - 1)
        if len(z) > MANY_POINTS
        else np.cos(np.arccos(z)[:, None] * np.arange(size))
    )
    return values @ _derivatives(size)[: derivatives + 1]


@cache
def _derivatives(size: int) -> np.ndarray:
    """Return the matrices that differentiate a series of `size` terms 0, 1 and 2 times."""
    first = np.zeros((size, size))
    first[: size - 1] = chebyshev.chebder(np.eye(size))[: size - 1]
    return np.array([np.eye(size), first, first @ first])


@cache
def lobatto(count: int) -> np.ndarray:
    """Return the Gauss-Lobatto-Legendre nodes, which include both ends.

    Collocation at them is Galerkin's method, and so conserves heat well.
    """
    if count == 1:
        return np.zeros(1)
    return np.concatenate([[-1.0], legendre.Legendre.basis(count - 1).deriv().roots().real, [1.0]])


@cache
def radau(count: int) -> np.ndarray:
    """Return the Gauss-Radau nodes, which include the right end alone.

    Collocation at them damps whatever is too fast to resolve.
    """
    nodes = (legendre.Legendre.basis(count) - legendre.Legendre.basis(count - 1)).roots().real
    return np.append(nodes[:-1], 1.0)


def lobatto_values(count: int) -> np.ndarray:
    """Return the matrix that takes a series of `count` terms to its values at `lobatto(count)`."""
    return polynomials(lobatto(count), count)[0]


def interpolant(values: np.ndarray) -> np.ndarray:
    """Return the series in three variables that takes `values` on the Lobatto grid."""
    inverses = [np.linalg.inv(lobatto_values(count)) for count in values.shape]
    return np.einsum("ia,jb,kc,abc->ijk", *inverses, values, optimize=True)
