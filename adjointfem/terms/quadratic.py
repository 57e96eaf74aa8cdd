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
        entries = np.arange(layout.size)
        self._sizes = [len(_on(entries, support)) for support in self._supports.values()]
        self._global_size: int = layout.comm.allreduce(sum(self._sizes))
        self._sums = np.zeros((2, PARTIAL_SUMS), SCALAR)

    def value(self, at: Visit) -> Array:
        """And about the size of the terms that make it up."""
        x, products = self._multiplied(at)
        at.note(self, products, self._global_size)
        for k, load in self._loads.items():
            terms = x[k] * load
            self._sums[:, 0] += terms.sum(), abs(terms).sum()
        sums: Array = np.add.reduce(self._sums, axis=1)
        if self._layout.comm.size > 1:
            self._layout.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums

    def slope(self, at: Visit, weight: Array) -> dict[Support, Array]:
        """Times a weight."""
        products = zip(self._supports, at.recall(self) or self._multiplied(at)[1], strict=True)
        return {
            self._supports[k]: weight * (product + self._loads[k] if k in self._loads else product)
            for k, product in products
        }

    @timed("products")
    def _multiplied(self, at: Visit) -> tuple[dict[int, Array], list[Array]]:
        """x and A x. The sums get this rank's part of ``x . A x / 2``, and of its size."""
        x = {k: np.ascontiguousarray(at.take(s), SCALAR) for k, s in self._supports.items()}
        products = [np.empty(size, SCALAR) for size in self._sizes]
        self._sums.fill(0)
        self._program(*x.values(), *products)
        return x, products

    @cached_property
    def _program(self) -> Program:
        program = Program()
        given, results = (
            {k: program.argument(n)[0] for k, n in zip(self._supports, self._sizes, strict=True)}
            for _ in range(2)
        )
        value, size = program.constant(self._sums)
        for k, blocks in self._blocks.items():
            parts = [block.times(program, given[j]) for j, block in blocks.items()]
            product = program.write(results[k], summed(Vector.zero(given[k].size), *parts))
            program.add_dot(value, combined([0.5], [x := program.read(given[k])]), product)
            if k in blocks:
                weights = program.read(program.constant(np.abs(blocks[k].diagonal))[0])
                program.add_dot(size, program.times(weights, x), x)
        return program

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
        return program.times(program.read(program.constant(self.diagonal)[0]), program.read(row))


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
