"""An approximate inverse of a flow's Schur complement, from its matrix alone."""

import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from ..assembly.layout import Layout


class SchurInverse:
    """A PETSc preconditioner for ``S = C - B A^-1 G``, of the matrix ``[[A, G], [B, C]]``.

    After Cahouet and Chabard, it sums the inverses in two limits. Under viscosity alone, S is like
    its diagonal with A's diagonal for A. Under inertia or friction alone, A is like a diagonal too,
    and S is a Laplacian, which gets a multigrid cycle. Collective.
    """

    def __init__(self, matrix: PETSc.Mat, layout: Layout, pressure: int, prefix: str) -> None:
        first, is_pressure = matrix.getOwnershipRange()[0], layout.dof_fields == pressure
        sets = [
            PETSc.IS().createGeneral(entries.astype(PETSc.IntType), comm=layout.comm)
            for entries in (first + np.flatnonzero(mask) for mask in (~is_pressure, is_pressure))
        ]
        A, G, B, C = (matrix.createSubMatrix(rows, columns) for rows in sets for columns in sets)

        def complement(diagonal: Array) -> PETSc.Mat:
            scaled, scales = G.copy(), G.createVecLeft()
            scales.array_w[:] = -1 / diagonal
            scaled.diagonalScale(L=scales)
            result = B.matMult(scaled)
            result.axpy(1, C, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            return result

        diagonal = A.getDiagonal().array.copy()
        self._viscous = 1 / complement(diagonal).getDiagonal().array
        # The slowest mode of viscosity alone is about as stiff as this much friction.
        least = C.getSize()[0] ** (-2 / layout.mesh.topology.dim) * np.abs(diagonal)
        self._laplacian = PETSc.PC().create(layout.comm)
        self._laplacian.setOptionsPrefix(f"{prefix}laplacian_")
        self._laplacian.setOperators(complement(np.sign(diagonal) * (_friction(A) + least)))
        self._laplacian.setFromOptions()
        self._laplacian.setUp()

    def apply(self, _: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._laplacian.apply(right, solution)
        solution.array[:] += self._viscous * right.array_r

    def applyTranspose(self, _: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._laplacian.applyTranspose(right, solution)
        solution.array[:] += self._viscous * right.array_r

    def destroy(self, _: PETSc.PC) -> None:
        """PETSc would lose an object that is merely dropped while it frees another."""
        self._laplacian.destroy()


def _friction(A: PETSc.Mat) -> Array:
    """The lumped part of A that a uniform flow feels.

    Row sums vanish at the vertices of quadratic elements, so they are averaged over neighbours.
    """
    starts, columns, values = A.getValuesCSR()
    weights = PETSc.Mat().createAIJ(A.getSizes(), csr=(starts, columns, abs(values)), comm=A.comm)
    sums, averages = A.getRowSum(), A.createVecLeft()
    sums.abs()
    weights.mult(sums, averages)
    friction: Array = averages.array / weights.getRowSum().array
    return friction
