"""A layout's vectors and matrices in a program, where each group of entries stands apart."""

from collections.abc import Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from .._arrays import Array
from ..assembly.layout import DIAGONAL, Layout
from ..assembly.sliced import SlicedRows
from ..fusion.instructions import Row
from ..fusion.program import Program, Vector, combined
from ..fusion.sliced import Sliced
from ..linalg.checks import is_symmetric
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
        # Often only the Dirichlet data is left of a jet, and it needs few of the columns.
        pairs = zip(program.groups, self._parts, strict=True)
        is_thin = all(group.is_held for group, part in pairs if part.terms)
        return _prepared(matrix, transpose, is_thin, program).times(program, self.stored[1])

    @cached_property
    def stored(self) -> tuple[Array, Row]:
        array, [row] = self._program.own(self._program.layout.size)
        self._parts = self._program.join(row, self._parts)
        return array, row


type _Variants = dict[tuple[bool, bool], SlicedRows]
_KNOWN: WeakKeyDictionary[Watched[PETSc.Mat], tuple[int, _Variants]] = WeakKeyDictionary()
"""Those of a matrix's latest version."""


def _prepared(
    matrix: Watched[PETSc.Mat], transpose: bool, is_thin: bool, program: GroupedProgram
) -> SlicedRows:
    if matrix not in _KNOWN or _KNOWN[matrix][0] != matrix.version:
        _KNOWN[matrix] = matrix.version, {}
    if (key := (transpose, is_thin)) in (known := _KNOWN[matrix][1]):
        return known[key]
    if transpose and is_symmetric(matrix.value, program.layout):
        return known.setdefault(key, _prepared(matrix, False, is_thin, program))
    is_held = np.zeros(program.layout.size, dtype=bool)
    for group in program.groups:
        is_held[group.entries] = group.is_held
    own = matrix.value.transpose(PETSc.Mat()) if transpose else matrix.value
    parts = [group.entries for group in program.groups]
    known[key] = SlicedRows(own, parts, is_held if is_thin else None)
    if transpose:
        own.destroy()
    return known[key]
