"""Tensor products of bases in one parameter each, as operators on their coefficients.

A factor has a row for each of this rank's points, and a column for each basis function.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.sparse import csr_array

from .._arrays import SCALAR, Array
from ..assembly.entries import matrix_of, rows_of
from ..solvers.gram import Gram


class SparseProduct:
    """For bases of local support. Each row of a factor stores equally many entries."""

    def __init__(self, factors: Sequence[csr_array], width: int) -> None:
        self._matrix, self._width = reduce(_rowwise_kron, factors), width
        self.size: int = self._matrix.shape[0] * width

    def apply(self, values: Array) -> Array:
        entries: Array = self._matrix @ values.reshape(-1, self._width)
        return entries.ravel()

    def transpose(self, cotangent: Array) -> Array:
        share: Array = self._matrix.T @ cotangent.reshape(-1, self._width)
        return share

    def products(self, gram: Gram) -> csr_array:
        """``B^T gram B``, for a scalar. Collective."""
        comm, count = gram.layout.comm, self._matrix.shape[1]
        basis = matrix_of(self._matrix, comm, count * (comm.rank == 0))
        return csr_array(rows_of(gram.matrix.ptap(basis)).real)


class DenseProduct:
    """For bases of global support, whose matrix would be full. Only the factors are kept."""

    def __init__(self, factors: Sequence[Array], width: int) -> None:
        self._width, self.size = width, len(factors[0]) * width
        # As einsum's subscripts, 0 is the point, 1 the component, and the rest are the parameters.
        self._axes = list(range(2, len(factors) + 2))
        self._shape = (*(factor.shape[1] for factor in factors), width)
        self._operands = [
            item for axis, factor in enumerate(factors, 2) for item in (factor, [0, axis])
        ]

    def apply(self, values: Array) -> Array:
        return self._contract(values.reshape(self._shape), [*self._axes, 1], [0, 1]).ravel()

    def transpose(self, cotangent: Array) -> Array:
        return self._contract(cotangent.reshape(-1, self._width), [0, 1], [*self._axes, 1])

    def products(self, gram: Gram) -> csr_array:
        """``B^T gram B``, for a scalar. Collective."""
        units = np.eye(np.prod(self._shape), dtype=SCALAR)
        rows = [self.transpose(gram.multiply(self.apply(unit))).real.ravel() for unit in units]
        return csr_array(gram.layout.comm.allreduce(np.array(rows)))

    def _contract(self, array: Array, given: list[int], wanted: list[int]) -> Array:
        result: Array = np.einsum(*self._operands, array, given, wanted, optimize=True)
        return result


def _rowwise_kron(left: csr_array, right: csr_array) -> csr_array:
    count = left.shape[0]
    shape = (count, left.shape[1] * right.shape[1])
    if count == 0:
        return csr_array(shape)
    values = left.data.reshape(count, -1, 1) * right.data.reshape(count, 1, -1)
    columns = left.indices.reshape(count, -1, 1) * right.shape[1]
    columns = columns + right.indices.reshape(count, 1, -1)
    return csr_array(
        (values.ravel(), columns.ravel(), np.arange(count + 1) * values[0].size), shape
    )
