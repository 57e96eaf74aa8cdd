"""The vectors and matrices of a form's derivatives by the states, compiled when first needed."""

from collections.abc import Callable, Sequence
from functools import cached_property

from mpi4py import MPI
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from .._arrays import Array
from .._parallel import on_any_rank
from .._profile import timed
from ..variables.expressions import Terminal, differentiate, is_zero, substitute, total
from .entries import matrix_of, nonzero_count, rows_of, stored_count
from .kernel import FfcxKernel, Kernel, compile_forms
from .layout import DIAGONAL, Layout
from .taped import Moves, TapedForm, TapedMatrix
from .vectorised import VectorisedKernel

ONE = ufl.as_ufl(1)
"""The factor of a plain derivative."""


class VectorForm:
    """The derivative of a scalar form by one function for each state."""

    def __init__(self, form: ufl.Form, by: Sequence[Terminal], layout: Layout) -> None:
        self._form, self._by, self._layout = form, by, layout
        taped = TapedForm.of(form)
        self.taped = taped.vector(by) if taped else None
        self.untaped = self._blocks_of(taped.rest) if taped else self.blocks

    @cached_property
    def blocks(self) -> list[ufl.Form]:
        """All of it, as a linear form for each state."""
        return self._blocks_of(self._form)

    @cached_property
    def is_zero(self) -> bool:
        return all(map(is_zero, self.untaped)) and (not self.taped or self.taped.is_zero)

    def assemble(self) -> Array:
        """The vector, at the loaded values. Collective."""
        return self._layout.assemble(self._compiled, self.taped)

    @cached_property
    def _compiled(self) -> dict[int, Kernel]:
        filled = {i: block for i, block in enumerate(self.untaped) if not is_zero(block)}
        return dict(zip(filled, compile_forms([*filled.values()]), strict=True))

    def _blocks_of(self, form: ufl.Form) -> list[ufl.Form]:
        return [
            differentiate(form, [function], [ufl.TestFunction(space)])
            for function, space in zip(self._by, self._layout.spaces, strict=True)
        ]


class MatrixForm:
    """The derivative of a vector, as each state's trial function makes its ``moves``.

    A move has a factor for each field. ``more(row, block, trial)`` may add to a block.
    """

    def __init__(
        self,
        vector: VectorForm,
        moves: Sequence[Moves],
        layout: Layout,
        more: Callable[[ufl.Form, int, ufl.Argument], ufl.Form] | None = None,
    ) -> None:
        self._vector, self._moves, self._more = vector, moves, more
        self._layout, self._comm = layout, layout.comm
        self._thinned: PETSc.Mat | None = None
        self._product: PETSc.Mat | None = None
        self._taped = None
        if vector.taped and not more:
            pairs = zip(moves, layout.component_fields, strict=True)
            self._taped = TapedMatrix(
                vector.taped,
                [[(f, [by[i] for i in fields]) for f, by in own] for own, fields in pairs],
            )
        self._untaped = self._blocks_of(vector.untaped) if self._taped else self.blocks

    @cached_property
    def blocks(self) -> list[list[ufl.Form]]:
        """All of it, as a bilinear form for each pair of states."""
        return self._blocks_of(self._vector.blocks)

    @property
    def is_zero(self) -> bool:
        is_blank = not self._taped or self._taped.is_zero
        return is_blank and all(is_zero(block) for row in self._untaped for block in row)

    def _blocks_of(self, rows: Sequence[ufl.Form]) -> list[list[ufl.Form]]:
        return [[self._column(row, block) for block in range(len(rows))] for row in rows]

    def _column(self, row: ufl.Form, block: int) -> ufl.Form:
        terms, trial = [], ufl.TrialFunction(self._layout.spaces[block])
        for function, factors in self._moves[block]:
            term = differentiate(row, [function], [trial])
            if not is_zero(term) and any(factor is not ONE for factor in factors):
                term = substitute(term, {trial: self._layout.scaled(block, trial, factors)})
            terms.append(term)
        return total([*terms, self._more(row, block, trial)] if self._more else terms)

    @cached_property
    def _compiled(self) -> list[tuple[int, int, Kernel]]:
        filled = {
            (i, j): block
            for i, row in enumerate(self._untaped)
            for j, block in enumerate(row)
            if not is_zero(block)
        }
        kernels = compile_forms([*filled.values()])
        return [(*place, kernel) for place, kernel in zip(filled, kernels, strict=True)]

    @cached_property
    def _local_entries(self) -> list[PETSc.IS]:
        """Each state's, ghosts included, in a matrix's local numbering."""
        sets, first = [], 0
        for state in self._layout.states:
            sets.append(PETSc.IS().createStride(state.x.array.size, first, 1, PETSc.COMM_SELF))
            sets[-1].setBlockSize(state.function_space.dofmap.bs)
            first += state.x.array.size
        return sets

    @property
    def _plain(self) -> fem.Form | None:
        """Its one form on the mesh of one state, whose matrix DOLFINx can make, if it is that."""
        match self._compiled:
            case [(_, _, FfcxKernel(parts=[form]) | VectorisedKernel(parts=[form]))]:
                is_alone = len(self._untaped) == len(self._layout.meshes) == 1
                return form if is_alone and not self._taped else None
        return None

    @cached_property
    def matrix(self) -> PETSc.Mat:
        """The form's own matrix, with every entry that it can fill."""
        return self.create()

    def create(self) -> PETSc.Mat:
        """A new matrix at the loaded values, on the layout's communicator. Collective."""
        if not self._layout.ties:
            return self._create_untied()
        matrix = _like(self._untied, rows_of(self._tied()), self._comm)
        matrix.setLGMap(*self._untied.getLGMap())
        return matrix

    @timed("assembly")
    def add_to(self, matrix: PETSc.Mat) -> None:
        """Add the form, at the loaded values, to a matrix that has room for it. Collective."""
        if self._layout.ties:
            matrix.axpy(1, self._tied(), PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        else:
            self._add_untied(matrix)

    def _tied(self) -> PETSc.Mat:
        """``T^T A T``."""
        self._untied.zeroEntries()
        self._add_untied(self._untied)
        self._product = self._untied.ptap(self._layout.expansion, self._product)
        return self._product

    @cached_property
    def _untied(self) -> PETSc.Mat:
        return self._create_untied()

    def _create_untied(self) -> PETSc.Mat:
        if form := self._plain:
            original = dolfinx.fem.petsc.create_matrix(form)
            native, unused = original.getLGMap()
            numbering = PETSc.LGMap().create(native.block_indices, native.block_size, self._comm)
            native.destroy()
            unused.destroy()
        else:
            original = self._unallocated()
            numbering = original.getLGMap()[0]
        with timed("assembly"):
            self._add_untied(original)
        matrix = _like(original, rows_of(original), self._comm)
        matrix.setLGMap(numbering, numbering)
        original.destroy()
        return matrix

    def _add_untied(self, matrix: PETSc.Mat) -> None:
        if self._taped:
            self._taped.add_to(matrix)
        for i, j, kernel in self._compiled:
            if len(self._untaped) == 1:
                kernel.add_to(matrix)
                continue
            rows, columns = self._local_entries[i], self._local_entries[j]
            block = matrix.getLocalSubMatrix(rows, columns)
            kernel.add_to(block)
            matrix.restoreLocalSubMatrix(rows, columns, block)
        matrix.assemble()

    def _unallocated(self) -> PETSc.Mat:
        """An empty matrix that finds its pattern as it is first filled."""
        layout, size = self._layout, self._layout.block_size
        entries = np.concatenate(layout.global_entries())[::size] // size
        numbering = PETSc.LGMap().create(entries, size, self._comm)
        matrix = PETSc.Mat().create(self._comm)
        matrix.setSizes(((layout.size, None),) * 2, size)
        matrix.setType("aij")
        matrix.setLGMap(numbering, numbering)
        return matrix.setUp()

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
    if comm.allreduce(nonzero_count(matrix)) > 0.8 * comm.allreduce(stored_count(matrix)):
        return None
    rows = rows_of(matrix)
    rows.eliminate_zeros()
    thinned = _like(matrix, rows, comm)
    diagonal = thinned.getDiagonal().array_r.copy()
    if not on_any_rank(comm, np.count_nonzero(diagonal) < rows.nnz):
        thinned.setAttr(DIAGONAL, diagonal)
    return thinned


def _like(matrix: PETSc.Mat, rows: sparse.csr_array, comm: MPI.Intracomm) -> PETSc.Mat:
    return matrix_of(rows, comm, matrix.getLocalSize()[1], matrix.getBlockSize())
