"""Transposed products that read the columns of a node's rows once. PETSc does that only for A x."""

from pathlib import Path

import numpy as np
from petsc4py import PETSc

from .._arrays import SCALAR, Array
from .._native import kernel
from .entries import values_of

_MOST_IN_A_RUN = 3


class TransposedProduct:
    """That of any open matrix with the pattern of one."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        starts, columns = matrix.getRowIJ()
        widths = np.diff(starts)
        above = columns.take(np.arange(len(columns)) - np.repeat(widths, widths), mode="clip")
        changes = np.diff(np.append(0, np.cumsum(columns != above))[starts])
        is_new, rows = (changes > 0) | (np.diff(widths, prepend=-1) != 0), np.arange(len(widths))
        is_first = (rows - np.maximum.accumulate(rows * is_new)) % _MOST_IN_A_RUN == 0
        shapes = np.diff(rows[is_first], append=len(rows)), widths[is_first]
        tables = np.column_stack(shapes), columns[np.repeat(is_first, widths)]
        add = kernel(Path(__file__).with_suffix(".c"), "add_transposed")
        self._add = add.given(len(tables[0]), *(table.astype(np.int32) for table in tables))
        self._shape, self._count = matrix.getSize(), len(columns)

    def __call__(self, matrix: PETSc.Mat, vector: Array) -> Array:
        product = np.zeros(self._shape[1], SCALAR)
        with values_of(matrix, "Read") as values:
            assert (len(vector), len(values)) == (self._shape[0], self._count)
            self._add(values, np.ascontiguousarray(vector, SCALAR), product)
        return product
