"""A quadratic in the jets, by sparse products on the entries that it reads."""

from collections.abc import Mapping
from typing import Any

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from .._arrays import SCALAR, Array
from ..assembly.entries import rows_of
from ..assembly.layout import DIAGONAL, Layout, Multiplier
from .form_term import FormTerm
from .support import Support
from .term import Visit

_FEW = 0.5
"""The part of all entries under which a copy of their rows and columns repays."""


class Quadratic:
    """``b . x + x . A x / 2``, given its ``slopes`` by each jet, as they are now. Collective."""

    def __init__(self, slopes: Mapping[int, FormTerm], layout: Layout) -> None:
        self._layout, self.versions = layout, versions_of(slopes)
        self._supports = {k: _support_of(slope, k, layout) for k, slope in slopes.items()}
        self._loads = {
            k: _on(slope.load.value, self._supports[k])
            for k, slope in slopes.items()
            if slope.has_load
        }
        self._blocks: dict[int, dict[int, tuple[Multiplier, PETSc.Mat]]] = {}
        self._diagonals: dict[int, Array] = {}
        for k, slope in slopes.items():
            matrices = {j: self._block(part.value, k, j) for j, part in slope.matrices.items()}
            self._blocks[k] = {j: (Multiplier(*A.createVecs()), A) for j, A in matrices.items()}
            if k in matrices:
                diagonal = matrices[k].getDiagonal()
                self._diagonals[k] = np.abs(diagonal.array_r)
                diagonal.destroy()

    def value(self, at: Visit) -> tuple[Any, Any]:
        """And about the size of the terms that make it up."""
        x, twice, size = self._taken(at), 0.0, 0.0
        for k, slope in self._slopes(x).items():
            twice += x[k] @ slope
            if k in self._diagonals:
                size += np.vdot(x[k], self._diagonals[k] * x[k])
            if k in self._loads:
                twice, size = twice + x[k] @ self._loads[k], size + abs(x[k] * self._loads[k]).sum()
        if self._layout.comm.size > 1:
            self._layout.comm.Allreduce(MPI.IN_PLACE, sums := np.array([twice, size], SCALAR))
            twice, size = sums
        return twice / 2, size

    def slope(self, at: Visit, weight: Array) -> dict[Support, Array]:
        """Times a weight."""
        return {self._supports[k]: weight * s for k, s in self._slopes(self._taken(at)).items()}

    def _taken(self, at: Visit) -> dict[int, Array]:
        return {k: at.take(support) for k, support in self._supports.items()}

    def _slopes(self, x: Mapping[int, Array]) -> dict[int, Array]:
        slopes = {}
        for k, blocks in self._blocks.items():
            parts = [multiply(A, x[j]) for j, (multiply, A) in blocks.items()]
            first, *others = [*parts, self._loads[k]] if k in self._loads else parts
            slopes[k] = sum(others, first)
        return slopes

    def _block(self, matrix: PETSc.Mat, k: int, j: int) -> PETSc.Mat:
        rows, columns = self._supports[k], self._supports[j]
        if rows.entries is None and columns.entries is None:
            return matrix
        numbers = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)
        comm = self._layout.comm
        sets = [PETSc.IS().createGeneral(_on(numbers, s), comm) for s in (rows, columns)]
        block = matrix.createSubMatrix(*sets)
        if k == j and (diagonal := matrix.getAttr(DIAGONAL)) is not None:
            block.setAttr(DIAGONAL, _on(diagonal, rows))
        return block


def versions_of(slopes: Mapping[int, FormTerm]) -> list[int]:
    """They change whenever b or A does."""
    return [part.version for s in slopes.values() for part in (s.load, *s.matrices.values())]


def _support_of(slope: FormTerm, k: int, layout: Layout) -> Support:
    """A is symmetric, so its rows tell which entries are read."""
    is_read = slope.load.value != 0
    for part in slope.matrices.values():
        rows = rows_of(part.value)
        rows.eliminate_zeros()
        is_read |= np.diff(rows.indptr) > 0
    if layout.comm.allreduce(np.count_nonzero(is_read)) >= _FEW * layout.global_size:
        return Support.whole(k)
    return Support(k, np.flatnonzero(is_read))


def _on(vector: Array, support: Support) -> Array:
    return vector if support.entries is None else vector[support.entries]
