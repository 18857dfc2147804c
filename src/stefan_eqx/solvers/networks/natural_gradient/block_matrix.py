"""A Jacobian whose rows each depend on few of the networks is kept as its dense blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas


class Block(NamedTuple):
    """These are some consecutive `rows`, which are 0 but in some ranges of columns.

    `parts` has each such range with its entries, from left to right.
    """

    rows: slice
    parts: Sequence[tuple[slice, np.ndarray]]


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """This matrix offers what least squares needs of an array, at the cost of its blocks alone."""

    shape: tuple[int, int]
    blocks: Sequence[Block]
    is_transposed: bool = False

    __array_ufunc__ = None  # NumPy's arrays then leave their operators to this class.

    @property
    def T(self) -> "BlockMatrix":
        """The transpose, which serves only for products with a vector."""
        return replace(self, is_transposed=not self.is_transposed)

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        product = np.zeros(self.shape[self.is_transposed])
        for rows, parts in self.blocks:
            for columns, entries in parts:
                if self.is_transposed:
                    product[columns] += vector[rows] @ entries
                else:
                    product[rows] += entries @ vector[columns]
        return product

    def __rmul__(self, column: np.ndarray) -> "BlockMatrix":
        """Return the matrix with each row times its entry in a `column`."""
        blocks = [
            Block(rows, [(columns, column[rows] * entries) for columns, entries in parts])
            if np.any(column[rows] != 1)
            else Block(rows, parts)
            for rows, parts in self.blocks
        ]
        return replace(self, blocks=blocks)

    def __getitem__(self, rows: np.ndarray | slice) -> np.ndarray:
        """Return these rows as an array."""
        dense = np.zeros(self.shape)
        for own, parts in self.blocks:
            for columns, entries in parts:
                dense[own, columns] = entries
        return dense[rows]

    def gram(self) -> np.ndarray:
        """Return the lower triangle of J'J, in Fortran's order."""
        gram = np.zeros((self.shape[1], self.shape[1]), order="F")
        for _, parts in self.blocks:
            for index, (columns, entries) in enumerate(parts):
                gram[columns, columns] += blas.dsyrk(1.0, entries.T, lower=True)
                for earlier, others in parts[:index]:
                    gram[columns, earlier] += (others.T @ entries).T
        return gram
