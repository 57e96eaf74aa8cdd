"""The inner product of a field's coefficients: that of the field which they span."""

from collections.abc import Callable

from dolfinx import fem
from scipy import sparse
from scipy.sparse.linalg import splu

from .._arrays import Array
from .._parallel import comm_of, on_any_rank
from ..variables.watch import fingerprint

type Products = Callable[[float], sparse.csr_array]
"""Gives rank 0 the integrals of ``B_i B_j + length^2 grad B_i . grad B_j``. Collective."""

_DEPENDENT, _SHIFT, _TEMPER = 1e-12, 1e-6, 1e-2


def span(coefficients: fem.Constant, products: Products) -> None:
    """Say what a constant's entries are the coefficients of."""
    vars(coefficients)["_products"] = products


def is_spanning(control: object) -> bool:
    return hasattr(control, "_products")


class SpannedGram:
    """As ``Gram``, on rank 0. Only ``refresh`` and ``temper`` are collective."""

    def __init__(self, coefficients: fem.Constant, length: float) -> None:
        self._products: Products = vars(coefficients)["_products"]
        self._mesh, self._length, self._nodes = coefficients.ufl_domain().ufl_cargo(), length, b""
        self.refresh()

    def refresh(self) -> None:
        nodes = fingerprint([self._mesh.geometry.x])
        if not on_any_rank(comm_of(self._mesh), nodes != self._nodes):
            return
        self._nodes, self.matrix = nodes, self._products(self._length)
        if size := self.matrix.shape[0]:
            # The mesh may not tell all basis functions apart, or not reach some.
            largest, identity = self.diagonal().max(), sparse.eye_array(size)
            self._factorise(self.matrix + 1e-3 * _DEPENDENT * largest * identity)
            is_singular = self._factors.U.diagonal().min() < _DEPENDENT * largest
            self.matrix += is_singular * _SHIFT * largest * identity
            self._factorise(self.matrix)

    def temper(self) -> None:
        """Bounds hold single coefficients, so a nearly dependent basis would stall a search."""
        if (masses := self._products(0).diagonal()).size:
            self.matrix += _TEMPER * sparse.diags_array(masses)
            self._factorise(self.matrix)

    def diagonal(self) -> Array:
        diagonal: Array = self.matrix.diagonal()
        return diagonal

    def multiply(self, vector: Array) -> Array:
        product: Array = self.matrix @ vector
        return product

    def solve(self, rows: Array) -> Array:
        solution: Array = self._factors.solve(rows.real.T).T if rows.size else rows
        return solution

    def _factorise(self, matrix: sparse.csr_array) -> None:
        self._factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
