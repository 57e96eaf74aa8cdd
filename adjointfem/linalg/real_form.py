"""Complex members of a pencil, in real arithmetic.

A complex vector is its real part and then its imaginary part. To those, Z's transpose is ``Z^H``.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from .inverse import Inverse, Pencil
from .shells import own_errors
from .subspace import Subspace, with_diagonal


class RealForm:
    """``[[Re Z, -Im Z], [-Im Z, -Re Z]]``, which is symmetric if Z is. Methods are collective."""

    def __init__(self, pencil: Pencil, subspace: Subspace) -> None:
        self._pencil, self._subspace = pencil, subspace
        self._parts = pencil.create_matrix(), pencil.create_matrix()

    def versions(self, shifts: Array) -> Hashable:
        return self._pencil.versions(shifts)

    @own_errors()
    def create_matrix(self) -> PETSc.Mat:
        real, coupling = map(self._subspace.reduce, self._parts)
        negative = real.copy()
        negative.scale(-1)
        matrix = joined([[real, coupling], [coupling, negative]], self._subspace)
        negative.destroy()
        matrix.setAttr("is_real_form", True)
        return matrix

    @own_errors()
    def assemble_matrix(self, matrix: PETSc.Mat, shifts: Array) -> None:
        for part, weights in zip(self._parts, (shifts.real, -shifts.imag), strict=True):
            self._pencil.assemble_matrix(part, weights)
        self._subspace.require_suited(self._parts[0])
        fresh = self.create_matrix()
        fresh.copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        fresh.destroy()


class ComplexInverse(NamedTuple):
    """Z's, from that of its real form."""

    real_form: Inverse

    def solve(self, right: Array, transpose: bool = False) -> Array:
        if transpose:
            return _conjugate(self.real_form.solve(right, transpose))
        return self.real_form.solve(_conjugate(right.copy()))


def is_real_form(matrix: PETSc.Mat) -> bool:
    return bool(matrix.getAttr("is_real_form"))


def joined(blocks: Sequence[Sequence[PETSc.Mat]], subspace: Subspace) -> PETSc.Mat:
    """One matrix from reduced blocks. Those off the diagonal lose their identity. Collective."""
    for i, j in np.argwhere(~np.eye(len(blocks), dtype=bool)):
        with_diagonal(blocks[i][j], subspace.fixed, 0.0)
    nest = PETSc.Mat().createNest(blocks, comm=subspace.layout.comm)
    matrix = nest.convert("aij", PETSc.Mat())
    nest.destroy()
    return matrix


def _conjugate(vector: Array) -> Array:
    vector[..., vector.shape[-1] // 2 :] *= -1
    return vector
