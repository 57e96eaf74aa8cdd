"""Serial sparse factors that are quick to apply, to one right-hand side or to many."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from .._arrays import Array
from .._native import kernel
from .real_form import is_real_form

_SOURCE = Path(__file__).with_name("substitution.c")
_LANES = 4
"""Right-hand sides are padded to a multiple of this, which fills a vector register."""
_MOST_LANES = 16


class Factors:
    """``A = L D U`` from SuperLU, without pivoting. It can serve as a PETSc preconditioner.

    SuperLU's and PETSc's own solves gain little or nothing from several right-hand sides. A real
    form is factorised as the complex matrix that it stands for, in half the memory. Raises
    ``ZeroDivisionError`` if the matrix is exactly singular.
    """

    def __init__(self, matrix: PETSc.Mat, symmetric: bool) -> None:
        whole, self._is_complex = (
            sparse.csr_array(matrix.getValuesCSR()[::-1]),
            is_real_form(matrix),
        )
        if self._is_complex:
            half = whole.shape[0] // 2
            real, coupling = whole[:half, :half], whole[:half, half:]
            rows = (real.indptr, real.indices, real.data)
            whole, matrix = (
                real - 1j * coupling,
                PETSc.Mat().createAIJ(real.shape, csr=rows, comm=PETSc.COMM_SELF),
            )
        ordering = matrix.getOrdering("nd")[0].getIndices()
        ordered = whole[ordering][:, ordering].tocsc()
        del whole
        try:
            lu = splu(ordered, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise ZeroDivisionError(str(error)) from error
        rows, columns = (ordering[np.argsort(order)] for order in (lu.perm_r, lu.perm_c))
        lower, upper = lu.L, lu.U
        del lu
        self._inverse_pivots = 1 / upper.diagonal()[:, None]
        self._lower = self._upper = _Triangle(lower, rows)
        if not (symmetric and np.array_equal(rows, columns)):
            self._upper = _Triangle(upper.multiply(self._inverse_pivots).T.tocsc(), columns)
        self.bytes = sum(triangle.bytes for triangle in {self._lower, self._upper})

    def solve(self, rights: Array, transpose: bool = False) -> Array:
        """The solution for each row of ``rights``."""
        if not self._is_complex:
            return self._solve(rights, transpose, _MOST_LANES)
        real, negative = np.split(rights, 2, axis=1)
        solutions = self._solve(real - 1j * negative, transpose, lanes=1)
        return np.hstack([solutions.real, solutions.imag])

    def _solve(self, rights: Array, transpose: bool, lanes: int) -> Array:
        first, second = (self._upper, self._lower) if transpose else (self._lower, self._upper)
        solutions = np.empty_like(rights)
        for start in range(0, len(rights), lanes):
            some = slice(start, start + lanes)
            x = first.forward(rights[some])
            x *= self._inverse_pivots
            solutions[some] = second.backward(x)[: len(rights) - start]
        return solutions

    def apply(self, _: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        solution.array_w[:] = self.solve(right.array_r[None])[0]

    def applyTranspose(self, _: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        solution.array_w[:] = self.solve(right.array_r[None], transpose=True)[0]


class _Triangle:
    """A unit lower triangle in panels, whose i-th row stands for the entry ``order[i]``."""

    def __init__(self, triangle: sparse.csc_array, order: Array) -> None:
        triangle.sort_indices()
        starts, rows = (np.asarray(a, dtype=np.int32) for a in (triangle.indptr, triangle.indices))
        joins, heights = np.zeros(len(order), dtype=bool), np.diff(starts)
        kernel(_SOURCE, "find_panels", LANES=1, COMPLEX=0)(len(order), starts, rows, joins)
        widths = np.diff(np.flatnonzero(~joins), append=len(order)).astype(np.int32)
        self._rows = rows[: starts[-1]][np.repeat(~joins, heights)]
        self._values = np.ascontiguousarray(triangle.data[: starts[-1]])
        self._panels = (len(widths), widths, heights[~joins], self._rows, self._values)
        self._order, self._places, self._height = order, np.argsort(order), heights.max()
        self.bytes: int = self._rows.nbytes + self._values.nbytes

    def forward(self, rights: Array) -> Array:
        """The solutions with the triangle, in its own order, as the columns of one array."""
        lanes = 1 if len(rights) == 1 else -(-len(rights) // _LANES) * _LANES
        x = np.zeros((len(self._order), lanes), dtype=self._values.dtype)
        x[:, : len(rights)] = rights.T
        x = x.take(self._order, axis=0)
        self._kernel("forward", lanes)(*self._panels, x, self._scratch(lanes))
        return x

    def backward(self, x: Array) -> Array:
        """The solutions with its transpose for such columns, as rows in the matrix's order."""
        lanes, sizes = x.shape[1], (len(self._rows), len(self._values))
        self._kernel("backward", lanes)(*self._panels, x, self._scratch(lanes), *sizes)
        return x.take(self._places, axis=0).T

    def _kernel(self, name: str, lanes: int) -> Callable[..., None]:
        return kernel(_SOURCE, name, LANES=lanes, COMPLEX=int(np.iscomplexobj(self._values)))

    def _scratch(self, lanes: int) -> Array:
        return np.empty((self._height, lanes), dtype=self._values.dtype)
