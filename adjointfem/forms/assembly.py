"""The vectors and matrices of a form's derivatives by the states, compiled when first needed."""

from collections.abc import Callable, Sequence
from functools import cached_property

from mpi4py import MPI
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from .._profile import timed
from .analytic import sesquilinear
from .layout import Layout
from .symbolic import Array, Terminal, differentiate, is_zero


@timed("compilation")
def compile_form(form: ufl.Form) -> fem.Form | None:
    """The compiled form, or None for a zero. Collective."""
    return None if is_zero(form) else fem.form(sesquilinear(form))


class VectorForm:
    """The derivative of a scalar form by one function for each state."""

    def __init__(self, form: ufl.Form, by: Sequence[Terminal], layout: Layout) -> None:
        self._layout = layout
        self.blocks = [
            differentiate(form, [function], [ufl.TestFunction(space)])
            for function, space in zip(by, layout.spaces, strict=True)
        ]

    @property
    def is_zero(self) -> bool:
        return all(map(is_zero, self.blocks))

    @cached_property
    def _compiled(self) -> list[fem.Form | None]:
        return [compile_form(block) for block in self.blocks]

    def assemble(self) -> Array:
        """The vector, at the loaded values. Collective."""
        return self._layout.assemble(self._compiled)


class MatrixForm:
    """The derivative of a vector; ``column(row, block, trial)`` differentiates one of its rows."""

    def __init__(
        self,
        vector: VectorForm,
        column: Callable[[ufl.Form, int, ufl.Argument], ufl.Form],
        layout: Layout,
    ) -> None:
        self._spaces, self._comm = layout.spaces, layout.comm
        self._thinned: PETSc.Mat | None = None
        self.blocks = [
            [
                column(row, block, ufl.TrialFunction(space))
                for block, space in enumerate(self._spaces)
            ]
            for row in vector.blocks
        ]

    @property
    def is_zero(self) -> bool:
        return all(is_zero(block) for row in self.blocks for block in row)

    @cached_property
    @timed("compilation")
    def _compiled(self) -> fem.Form | list[list[fem.Form]]:
        # An explicit zero tells DOLFINx the size of a block that has no terms.
        blocks = [
            [
                fem.form(
                    ufl.ZeroBaseForm((ufl.TestFunction(rows), ufl.TrialFunction(columns)))
                    if is_zero(block)
                    else sesquilinear(block)
                )
                for block, columns in zip(row, self._spaces, strict=True)
            ]
            for row, rows in zip(self.blocks, self._spaces, strict=True)
        ]
        return blocks[0][0] if len(blocks) == 1 else blocks

    @cached_property
    def matrix(self) -> PETSc.Mat:
        """The form's own matrix, with every entry that it can fill."""
        return self.create()

    def create(self) -> PETSc.Mat:
        """A new matrix at the loaded values, on the layout's communicator. Collective."""
        original = dolfinx.fem.petsc.create_matrix(self._compiled)
        self.add_to(original)
        matrix = _like(original, original.getValuesCSR(), self._comm)
        for_rows, for_columns = original.getLGMap()
        numbering = PETSc.LGMap().create(for_rows.block_indices, for_rows.block_size, self._comm)
        matrix.setLGMap(numbering, numbering)
        for spent in (for_rows, for_columns, original):
            spent.destroy()
        return matrix

    @timed("assembly")
    def add_to(self, matrix: PETSc.Mat) -> None:
        """Add the form, at the loaded values, to a matrix that has room for it. Collective."""
        dolfinx.fem.petsc.assemble_matrix(matrix, self._compiled)
        matrix.assemble()

    def assemble(self) -> PETSc.Mat:
        """A matrix for products at the loaded values, valid until the next call. Collective."""
        self.matrix.zeroEntries()
        self.add_to(self.matrix)
        if self._thinned:
            self._thinned.destroy()
        self._thinned = _without_zeros(self.matrix, self._comm)
        return self._thinned or self.matrix


def _without_zeros(matrix: PETSc.Mat, comm: MPI.Intracomm) -> PETSc.Mat | None:
    """A thinner copy, if many stored entries are zero, as in a vector field's mass matrix."""
    starts, columns, values = matrix.getValuesCSR()
    kept = values != 0
    if comm.allreduce(np.count_nonzero(kept)) > 0.6 * comm.allreduce(len(values)):
        return None
    starts = np.append(0, kept.cumsum())[starts].astype(PETSc.IntType)
    return _like(matrix, (starts, columns[kept], values[kept]), comm)


def _like(matrix: PETSc.Mat, rows: tuple[Array, Array, Array], comm: MPI.Intracomm) -> PETSc.Mat:
    return PETSc.Mat().createAIJ(matrix.getSizes(), matrix.getBlockSizes(), csr=rows, comm=comm)
