"""A layout's vectors and matrices in a program, where each group of entries stands apart."""

from collections.abc import Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from .._arrays import Array
from ..assembly.entries import rows_of
from ..assembly.ghosts import Ghosts
from ..assembly.layout import DIAGONAL, Layout
from ..fusion.instructions import Row
from ..fusion.program import Program, Vector, combined, summed
from ..fusion.sliced import Sliced
from ..variables.watch import Watched
from .recurrence import Group

type Parts = list[Vector]
"""A vector, by group."""


class GroupedProgram(Program):
    """A program on the vectors of one layout. All ranks must write the same formulas."""

    def __init__(self, layout: Layout, groups: Sequence[Group]) -> None:
        super().__init__()
        self.layout, self.groups = layout, groups

    def zero(self) -> Parts:
        return [Vector.zero(len(group.entries)) for group in self.groups]

    def mixed(self, weighted: Sequence[tuple[float, Parts]]) -> Parts:
        """A linear combination."""
        weights, vectors = zip((0, self.zero()), *weighted, strict=True)
        return [combined(weights, parts) for parts in zip(*vectors, strict=True)]

    def split(self, row: Row) -> Parts:
        return [self.read(row, group.entries) for group in self.groups]

    def join(self, row: Row, parts: Parts) -> Parts:
        """Write in a row of zeros."""
        pairs = zip(parts, self.groups, strict=True)
        return [self.write(row, x, group.entries) if x.terms else x for x, group in pairs]

    def scaled(self, diagonal: Array, parts: Parts) -> Parts:
        """Entry by entry."""
        rows = [self.constant(diagonal[group.entries])[0] for group in self.groups]
        return [self.times(self.read(row), x) for row, x in zip(rows, parts, strict=True)]

    def spread(self, matrix: sparse.csr_array) -> Parts:
        """The product of a matrix, with a row for each entry, and the next argument."""
        [row] = self.argument(matrix.shape[1])
        return [self.product(Sliced(matrix[group.entries]), row) for group in self.groups]


class Operand:
    """A vector that matrices multiply. It is written out when the first needs it whole."""

    def __init__(self, program: GroupedProgram, parts: Parts) -> None:
        self._program, self._parts = program, parts

    def times(self, matrix: Watched[PETSc.Mat], transpose: bool = False) -> Parts:
        """Collective, as running the program then is."""
        program = self._program
        if not any(part.terms for part in self._parts):
            return program.zero()
        if (diagonal := matrix.value.getAttr(DIAGONAL)) is not None:
            return program.scaled(diagonal, self._parts)
        rows, (array, whole) = _prepared(matrix, transpose, program), self.stored
        if program.layout.comm.size == 1:
            return [program.product(own, whole) for own in rows.own]
        ghosts, [beyond] = program.own(len(rows.ghosts.values))
        program.then(lambda: np.copyto(ghosts, rows.ghosts.fetch(array)))
        return [
            summed(program.product(own, whole), program.product(others, beyond))
            for own, others in zip(rows.own, rows.others, strict=True)
        ]

    @cached_property
    def stored(self) -> tuple[Array, Row]:
        array, [row] = self._program.own(self._program.layout.size)
        self._parts = self._program.join(row, self._parts)
        return array, row


class _Rows:
    """Each group's, in the columns that this rank owns and in the others. Collective."""

    def __init__(self, matrix: PETSc.Mat, layout: Layout, groups: Sequence[Group]) -> None:
        rows = rows_of(matrix)
        rows.eliminate_zeros()
        parts = [rows[group.entries] for group in groups]
        if layout.comm.size > 1:
            own = slice(layout.first, layout.first + layout.size)
            columns = rows.indices
            ghosts = np.unique(columns[(columns < own.start) | (columns >= own.stop)])
            self.others = [Sliced(part[:, ghosts]) for part in parts]
            parts = [part[:, own] for part in parts]
            self.ghosts = Ghosts(layout.create_vector(), ghosts)
        self.own = [Sliced(part) for part in parts]


_KNOWN: WeakKeyDictionary[Watched[PETSc.Mat], tuple[int, dict[bool, _Rows]]] = WeakKeyDictionary()
"""Those of a matrix's latest version, and of its transpose."""


def _prepared(matrix: Watched[PETSc.Mat], transpose: bool, program: GroupedProgram) -> _Rows:
    if matrix not in _KNOWN or _KNOWN[matrix][0] != matrix.version:
        _KNOWN[matrix] = matrix.version, {}
    if transpose not in (known := _KNOWN[matrix][1]):
        transposed = matrix.value.transpose(PETSc.Mat()) if transpose else None
        if transposed and transposed.equal(matrix.value):
            known[transpose] = _prepared(matrix, False, program)
        else:
            known[transpose] = _Rows(transposed or matrix.value, program.layout, program.groups)
        if transposed:
            transposed.destroy()
    return known[transpose]
