"""The residual as the solvers and sweeps see it: vectors, matrices and transposed products."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from .assembly import MatrixForm
from .layout import Layout
from .symbolic import SCALAR, Array, differentiate, substitute, total
from .weak_form import WeakForm


class Equation(WeakForm):
    """R(x_0, x_1, x_2, t), where x_k is the k-th time derivative of the states.

    A stage moves the jets along ``slopes``, indexed by a field's order and by k, so its matrix is
    ``sum_k dR/dx_k diag(slopes[order of each entry, k])``. Every method is collective.
    """

    def __init__(self, form: ufl.Form, layout: Layout, orders: list[int]) -> None:
        super().__init__(form, layout, max(orders))
        self._orders = orders
        self.dof_orders: Array = np.array(orders, dtype=np.int8)[layout.dof_fields]
        self._slopes = fem.Constant(layout.mesh, np.zeros((self.order + 1,) * 2, dtype=SCALAR))
        self._linear_part: tuple[Hashable, PETSc.Mat] | None = None

    @property
    def assembles_jets(self) -> bool:
        """Whether the residual needs its jets loaded, and not just as arrays."""
        return bool(self._nonlinear_in)

    def spread(self, slopes: Array) -> Array:
        """The slopes as an array that broadcasts against jets."""
        uniform = len(set(self._orders)) == 1
        return slopes[-1][:, None] if uniform else slopes.T[:, self.dof_orders]

    def is_linear(self, slopes: Array) -> bool:
        """Whether a stage's matrix is free of the states and of time."""
        return not slopes[:, self._nonlinear_in].any()

    def versions(self, slopes: Array) -> Hashable:
        """Changes whenever the fixed matrices that a stage uses do."""
        return tuple(part.version for k, part in self.matrices.items() if slopes[:, k].any())

    def create_matrix(self) -> PETSc.Mat:
        """A matrix of zeros with room for any stage matrix."""
        return self._pattern.duplicate()

    def assemble_matrix(self, matrix: PETSc.Mat, slopes: Array) -> None:
        """Overwrite a matrix with the stage matrix at the loaded jets."""
        if self.is_linear(slopes):
            self._combine(matrix, slopes)
            return
        key = (slopes.tobytes(), self.versions(slopes))
        if self._linear_part is None or self._linear_part[0] != key:
            linear = self.create_matrix() if self._linear_part is None else self._linear_part[1]
            self._combine(linear, slopes)
            self._linear_part = (key, linear)
        self._linear_part[1].copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._slopes.value = slopes
        self._varying_matrix.add_to(matrix)

    def _combine(self, matrix: PETSc.Mat, slopes: Array) -> None:
        matrix.zeroEntries()
        for k, part in self.matrices.items():
            if slopes[:, k].any():
                scales, term = part.value.createVecRight(), part.value.copy()
                scales.array_w[:] = self.spread(slopes)[k]
                term.diagonalScale(R=scales)
                matrix.axpy(1, term, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
                term.destroy()
                scales.destroy()

    @cached_property
    def _varying_matrix(self) -> MatrixForm:
        def column(row: ufl.Form, block: int, trial: ufl.Argument) -> ufl.Form:
            terms = []
            for k in self._nonlinear_in:
                by_order = [self._slopes[order, k] for order in range(self.order + 1)]
                scaled = self.layout.scaled(block, trial, [by_order[o] for o in self._orders])
                term = differentiate(row, [self._jets[k][block]], [trial])
                terms.append(substitute(term, {trial: scaled}))
            return total(terms)

        return MatrixForm(self._varying, column, self.layout)

    @cached_property
    def _pattern(self) -> PETSc.Mat:
        """The union of all terms' entries with the diagonal, which Dirichlet rows need."""
        pattern = self._varying_matrix.create()
        local_to_global = pattern.getLGMap()
        size = self.layout.size
        diagonal = PETSc.Mat().createAIJ(
            ((size, None), (size, None)), pattern.getBlockSizes(), nnz=(1, 0), comm=self.layout.comm
        )
        diagonal.assemble()
        diagonal.shift(1)
        for term in (diagonal, *(form.matrix for form in self._matrix_forms)):
            pattern.axpy(1, term, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        diagonal.destroy()
        pattern.setLGMap(*local_to_global)
        return pattern
