"""A program as plain numbers, to be cut and extended without a solver."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from clearing.arrays import Floats, Ints

Term = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Entries of a block of rows: row within the block, column, weight. The three broadcast."""


@dataclass(frozen=True, eq=False)
class Arrays:
    """`row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats

    def only_rows(self, rows: ArrayLike) -> "Arrays":
        kept = np.asarray(rows)
        return replace(
            self, matrix=self.matrix[kept], row_lower=self.row_lower[kept], row_upper=self.row_upper[kept]
        )

    def only_columns(self, columns: ArrayLike) -> "Arrays":
        kept = np.asarray(columns)
        cost, lower, upper = self.cost[kept], self.lower[kept], self.upper[kept]
        return replace(self, cost=cost, lower=lower, upper=upper, matrix=self.matrix[:, kept])

    def with_rows(self, matrix: sparse.csr_array, lower: ArrayLike, upper: ArrayLike) -> "Arrays":
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.append(self.row_lower, filled(lower, matrix.shape[0])),
            row_upper=np.append(self.row_upper, filled(upper, matrix.shape[0])),
        )

    def with_columns(
        self, matrix: sparse.csr_array, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0
    ) -> "Arrays":
        count = matrix.shape[1]
        return replace(
            self,
            cost=np.append(self.cost, filled(cost, count)),
            lower=np.append(self.lower, filled(lower, count)),
            upper=np.append(self.upper, filled(upper, count)),
            matrix=sparse.hstack([self.matrix, matrix], format="csr"),
        )

    def fixing(self, columns: Ints, values: ArrayLike) -> "Arrays":
        """The same program with `columns` held at `values`, which go by those columns."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)


def matrix_of(terms: Sequence[Term], shape: tuple[int, int]) -> sparse.csr_array:
    """The sum of the terms, without zeros."""
    if not terms:
        return sparse.csr_array(shape)
    parts = [[array.ravel() for array in np.broadcast_arrays(*term)] for term in terms]
    row, column, weight = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    matrix = sparse.csr_array((weight.astype(float), (row, column)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def filled(values: ArrayLike, size: int) -> Floats:
    return np.ascontiguousarray(np.broadcast_to(np.asarray(values, dtype=np.float64), size))
