"""The residual as the solvers and sweeps see it: vectors, matrices and transposed products."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from .._arrays import SCALAR, Array
from .._parallel import on_any_rank
from ..assembly.forms import MatrixForm, VectorForm
from ..assembly.layout import Layout
from ..assembly.taped import Moves
from ..symbolic.differencing import Weights
from ..symbolic.linearity import Kind
from ..symbolic.round_off import NUDGE, ROUND_OFF, jittered, nudges_on
from ..symbolic.secant import secant
from ..variables.expressions import (
    Terminal,
    derivative_by,
    differentiate,
    lowered,
    substitute,
    terminals,
    total,
)
from ..variables.spaces import mesh_of_domain
from .form_term import FormTerm


class Equation(FormTerm):
    """The term that has a Jacobian: R(x_0, x_1, x_2, t), where x_k is the k-th jet.

    A stage moves the jets along ``shifts``, indexed by a field's order and by k, so its matrix is
    ``sum_k dR/dx_k diag(shifts[order of each entry, k])``. Every method is collective.
    """

    has_kinks = False
    """Whether its matrix may jump from one iterate to the next, so old factors seldom serve."""

    def __init__(
        self, form: ufl.Form, layout: Layout, orders: list[int], moved: Array | None = None
    ) -> None:
        """``moved`` marks the shifts that may not be zero, if those are known to be few."""
        super().__init__(form, layout, max(orders))
        self.orders, self._moved_jets = orders, np.tri(self.order + 1) if moved is None else moved
        self.dof_orders: Array = np.array(orders, dtype=np.int8)[layout.dof_fields]
        self._shifts = fem.Constant(layout.mesh, self.zero_shifts())
        self._linear_part: tuple[Hashable, PETSc.Mat] | None = None
        self._spread: tuple[bytes, Array] = b"", np.zeros(0)

    def zero_shifts(self) -> Array:
        """An array of the shifts' shape."""
        return np.zeros((self.order + 1,) * 2, dtype=SCALAR)

    def move_to(self, jets: Array) -> None:
        """Let the forms see these jets."""
        self.layout.load(jets)

    def at(self, jets: Array) -> Array:
        """The residual at jets that need not be loaded."""
        if self._nonlinear_in:
            self.move_to(jets)
        elif not (self.order or on_any_rank(self.layout.comm, jets.any())):  # as in most load cases
            return self.add_loads(self.layout.zeros())
        return self.add_loads(self.multiply(jets))

    def round_off(self, jets: Array) -> Array:
        """About how much of the residual the form's own sums decide."""
        self.move_to(jets)
        noise: Array = ROUND_OFF / NUDGE * (self._jittered.assemble() - self.varying.assemble())
        return noise

    @property
    def has_storage(self) -> bool:
        """Whether it has a differenced storage term, which may be all but a jump."""
        return bool(self._storage_weights)

    def spread(self, shifts: Array) -> Array:
        """The shifts as an array that broadcasts against jets."""
        if len(set(self.orders)) == 1:
            return shifts[-1][:, None]
        if self._spread[0] != (key := shifts.tobytes()):
            self._spread = key, shifts.T.take(self.dof_orders, axis=1)
        return self._spread[1]

    def is_linear(self, shifts: Array) -> bool:
        """Whether a stage's matrix is free of the states and of time."""
        return not shifts[..., self._nonlinear_in].any()

    def versions(self, shifts: Array) -> Hashable:
        """Changes whenever the fixed matrices that a stage uses do."""
        return tuple(part.version for k, part in self.matrices.items() if shifts[:, k].any())

    def create_matrix(self) -> PETSc.Mat:
        """A matrix of zeros with room for any stage matrix."""
        return self._pattern.duplicate()

    def assemble_matrix(self, matrix: PETSc.Mat, shifts: Array, frozen: bool = False) -> None:
        """Overwrite a matrix with the stage matrix at the loaded jets; if frozen, Picard's."""
        if self.is_linear(shifts):
            self._combine(matrix, shifts)
            return
        key = (shifts.tobytes(), self.versions(shifts))
        if self._linear_part is None or self._linear_part[0] != key:
            linear = self.create_matrix() if self._linear_part is None else self._linear_part[1]
            self._combine(linear, shifts)
            self._linear_part = (key, linear)
        self._linear_part[1].copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._shifts.value = shifts
        form = self._frozen_matrix if frozen else self._varying_matrix
        if not (frozen and form.is_zero):
            form.add_to(matrix)

    def _combine(self, matrix: PETSc.Mat, shifts: Array) -> None:
        matrix.zeroEntries()
        for k, part in self.matrices.items():
            if not shifts[:, k].any():
                continue
            term, structure = part.value, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
            if k in self._filling:  # PETSc then adds whole arrays, and not entry by entry
                term, structure = (
                    self._matrix_forms[k].matrix,
                    PETSc.Mat.Structure.SAME_NONZERO_PATTERN,
                )
            if len(set(self.orders)) == 1:
                matrix.axpy(shifts[-1, k], term, structure)
                continue
            scales, term = term.createVecRight(), term.copy()
            scales.array_w[:] = self.spread(shifts)[k]
            term.diagonalScale(R=scales)
            matrix.axpy(1, term, structure)
            term.destroy()
            scales.destroy()

    @cached_property
    def _filling(self) -> set[int]:
        """The jets whose matrices have the whole pattern."""
        count = _count_of(self._pattern)
        return {k for k, form in self._matrix_forms.items() if _count_of(form.matrix) == count}

    @cached_property
    def _storage_weights(self) -> list[Weights]:
        return [terminal for terminal in terminals(self.form) if isinstance(terminal, Weights)]

    @cached_property
    def _jittered(self) -> VectorForm:
        integrals = self._rest.integrals()
        domains = dict.fromkeys(integral.ufl_domain() for integral in integrals)
        nudges = {domain: nudges_on(mesh_of_domain(domain)) for domain in domains}
        form = [i.reconstruct(jittered(i.integrand(), nudges[i.ufl_domain()])) for i in integrals]
        return VectorForm(ufl.Form(form), self.layout.multipliers, self.layout)

    @cached_property
    def _varying_matrix(self) -> MatrixForm:
        return self._stage_matrix(self.varying, self._jets)

    @cached_property
    def _frozen_matrix(self) -> MatrixForm:
        stand_ins = [self.layout.tangents(k) for k in range(self.order + 1)]
        pairs = {
            jet: (stand_in, k)
            for k, jets in enumerate(self._jets)
            for jet, stand_in in zip(jets, stand_ins[k], strict=True)
        }
        # Storage terms take their true slope, as in Celia's method, or they would hardly converge.
        varying, weights = self.parts[Kind.VARYING], self._storage_weights
        stored = total(derivative_by(varying, w, w) for w in weights)
        others = substitute(varying, {w: ufl.zero(*w.ufl_shape) for w in weights})
        shifts = differentiate(stored, self._jets[0], stand_ins[0])
        form = total([lowered(secant(others, pairs)), shifts])
        return self._stage_matrix(VectorForm(form, self.layout.multipliers, self.layout), stand_ins)

    def _stage_matrix(self, vector: VectorForm, jets: Sequence[Sequence[Terminal]]) -> MatrixForm:
        return MatrixForm(vector, self._moves(jets), self.layout)

    def _moves(self, jets: Sequence[Sequence[Terminal]]) -> list[Moves]:
        """How each state's unknown changes its jets."""
        moves = list[Moves]()
        for block, fields in enumerate(self.layout.component_fields):
            orders = {self.orders[field] for field in fields}
            shifts = {
                k: {order: self._shifts[order, k] for order in orders if self._moved_jets[order, k]}
                for k in self._nonlinear_in
            }
            factors = {
                k: [by.get(order, 0) for order in self.orders] for k, by in shifts.items() if by
            }
            moves.append([(jets[k][block], own) for k, own in factors.items()])
        return moves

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
        for term in (diagonal, *(form.matrix for form in self._matrix_forms.values())):
            pattern.axpy(1, term, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        diagonal.destroy()
        for form in self._matrix_forms.values():
            if _count_of(form.matrix) == _count_of(pattern):
                pattern.destroy()
                return form.matrix
        pattern.setLGMap(*local_to_global)
        return pattern


def _count_of(matrix: PETSc.Mat) -> float:
    """That of its stored entries, on all ranks. Collective."""
    return float(matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"])
