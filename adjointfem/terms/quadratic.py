"""A quadratic in the jets, by sparse products on the entries that it reads."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from .._arrays import SCALAR, Array
from .._profile import timed
from ..assembly.entries import rows_of
from ..assembly.layout import DIAGONAL, Layout
from ..assembly.sliced import SlicedRows
from ..fusion.instructions import Row
from ..fusion.program import PARTIAL_SUMS, Program, Vector, combined, summed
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
        self._blocks = {
            k: {j: self._block(part.value, k, j) for j, part in slope.matrices.items()}
            for k, slope in slopes.items()
        }
        self._sums = np.zeros((2, PARTIAL_SUMS), SCALAR)

    @timed("products")
    def value(self, at: Visit) -> Array:
        """And about the size of the terms that make it up."""
        x, self._sums[:] = self._taken(at), 0
        self._valuing(*x.values())
        for k, load in self._loads.items():
            terms = x[k] * load
            self._sums[:, 0] += terms.sum(), abs(terms).sum()
        sums: Array = self._sums.sum(axis=1)
        if self._layout.comm.size > 1:
            self._layout.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums

    @timed("products")
    def slope(self, at: Visit, weight: Array) -> dict[Support, Array]:
        """Times a weight."""
        x = self._taken(at).values()
        slopes = {
            s: np.empty_like(like) for s, like in zip(self._supports.values(), x, strict=True)
        }
        self._sloping(*x, *slopes.values())
        for k, load in self._loads.items():
            slopes[self._supports[k]] += load
        for slope in slopes.values():
            np.multiply(slope, weight, out=slope)
        return slopes

    def _taken(self, at: Visit) -> dict[int, Array]:
        return {k: np.ascontiguousarray(at.take(s), SCALAR) for k, s in self._supports.items()}

    @cached_property
    def _valuing(self) -> Program:
        x, products = self._products(program := Program())
        value, size = program.constant(self._sums)
        for k, product in products.items():
            program.add_dot(value, combined([0.5], [x[k]]), product)
            if block := self._blocks[k].get(k):
                weights = program.read(*program.constant(np.abs(block.diagonal)))
                program.add_dot(size, program.times(weights, x[k]), x[k])
        return program

    @cached_property
    def _sloping(self) -> Program:
        for product in self._products(program := Program())[1].values():
            program.write(*program.argument(product.size), product)
        return program

    def _products(self, program: Program) -> tuple[dict[int, Vector], dict[int, Vector]]:
        """x, as a program's next arguments, and A x."""
        entries = np.arange(self._layout.size)
        rows = {k: program.argument(len(_on(entries, s)))[0] for k, s in self._supports.items()}
        x, products = {k: program.read(row) for k, row in rows.items()}, {}
        for k, blocks in self._blocks.items():
            parts = [block.times(program, rows[j]) for j, block in blocks.items()]
            products[k] = summed(Vector.zero(rows[k].size), *parts)
        return x, products

    def _block(self, matrix: PETSc.Mat, k: int, j: int) -> "_Block":
        rows, columns = self._supports[k], self._supports[j]
        diagonal = _on(matrix.getDiagonal().array_r.copy(), rows)
        if k == j and matrix.getAttr(DIAGONAL) is not None:
            return _Block(diagonal, None)
        if rows.entries is not None or columns.entries is not None:
            numbers = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)
            comm = self._layout.comm
            sets = [PETSc.IS().createGeneral(_on(numbers, s), comm) for s in (rows, columns)]
            matrix = matrix.createSubMatrix(*sets)
        return _Block(diagonal, SlicedRows(matrix))


class _Block(NamedTuple):
    """The part of A that couples two jets."""

    diagonal: Array
    rows: SlicedRows | None
    """None if it has no other entries."""

    def times(self, program: Program, row: Row) -> Vector:
        if self.rows:
            return self.rows.times(program, row)[0]
        return program.times(program.read(*program.constant(self.diagonal)), program.read(row))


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
