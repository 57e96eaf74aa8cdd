"""The global rows of an equation, with its internal variables eliminated."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from .._arrays import Array
from .._parallel import on_any_rank
from ..assembly.forms import MatrixForm, VectorForm
from ..assembly.layout import Layout
from ..assembly.pointwise import PointEquations
from ..symbolic.history import InternalVariable, is_global
from ..symbolic.linearity import Kind
from ..symbolic.quadrature import weighted_at_points
from ..variables.expressions import (
    Expr,
    Timed,
    among,
    differentiate,
    is_zero,
    substitute,
    total,
    uses,
)
from ..variables.state import State
from .data import as_expression
from .equation import Equation


class Part(Layout):
    """Some of a layout's states, with their ``entries`` and ``fields`` in the whole."""

    def __init__(self, whole: Layout, states: Sequence[State]) -> None:
        super().__init__(states, *(() if states else whole.meshes))
        blocks = [b for b, state in enumerate(whole.states) if among(state, states)]
        everything = np.arange(whole.size)
        self.entries = np.concatenate(
            [everything[:0], *(everything[whole.blocks[b]] for b in blocks)]
        )
        self.fields = sorted({field for b in blocks for field in whole.component_fields[b]})
        if whole.ties:
            self.tie(*whole.ties)
            self.offset_fields = {i for i, f in enumerate(self.fields) if f in whole.offset_fields}


class _View(fem.Function, Timed):
    """The numbers of a state that is eliminated, as data that changes from stage to stage."""

    def __init__(self, function: fem.Function) -> None:
        super().__init__(function.function_space, x=function.x, name=function.name)


class CondensedEquation(Equation):
    """``R(u, q(u))``, where q(u) solves the internal variables' equations ``g(q, u) = 0``.

    With the stage's derivatives ``A = R_u``, ``B = R_q``, ``C = g_u`` and ``D = g_q``, q responds
    by ``S = -D^-1 C``, and the consistent tangent is ``A + B S``. In the whole equation, g is
    weighted by each point's volume W. Shifts are the whole's. Every method is collective.
    """

    layout: Part

    def __init__(self, whole: Equation, layout: Part) -> None:
        self._whole, jets = whole, whole.layout.functions_up_to(whole.order)
        own = layout.functions_up_to(whole.order)
        self._views = {id(jet): _View(jet) for jet in jets if not among(jet, own)}
        tests = iter(layout.multipliers)
        mapping = {jet: self._views[id(jet)] for jet in jets if id(jet) in self._views}
        for state, test in zip(whole.layout.states, whole.layout.multipliers, strict=True):
            mapping[test] = next(tests) if is_global(state) else ufl.zero(test.ufl_shape)
        orders = [whole.orders[field] for field in layout.fields]
        super().__init__(substitute(whole.form, mapping), layout, orders)

        variables = [state for state in whole.layout.states if isinstance(state, InternalVariable)]
        self.internal = Part(whole.layout, variables)
        self.points: PointEquations | None = None
        self._stage: tuple[Array, Array] | None = None
        self._solved: list[tuple[Array, Array, str | None]] = []
        """The stage's last two global jets, the latest first, with their unknowns and faults."""
        self._whole_shifts = fem.Constant(layout.mesh, whole.zero_shifts())
        self.has_kinks = bool(variables)
        if variables:
            self.points = PointEquations(self.internal, layout, whole.order, self.order)
            if uses(self._coupling, self.internal.multipliers):
                driving = {driver.k for driver in self.points.drivers}
                self._nonlinear_in = sorted({*self._nonlinear_in, *driving})

    def refresh(self) -> None:
        super().refresh()
        if self.points:
            self.points.refresh()
            self._volumes = self._volume_form.assemble()

    def begin(self, jets: Array | None, shifts: Array) -> None:
        """Enter a stage, given its whole jets with no unknown; or None, if they are all loaded."""
        self._whole_shifts.value, self._solved = shifts, []
        self._stage = None if jets is None else (jets[:, self.internal.entries], shifts)
        if jets is not None:
            self._whole.layout.load(jets)

    def move_to(self, jets: Array) -> None:
        """Let the forms see some global jets, and the internal variables that go with them."""
        super().move_to(jets)
        if not (self.points and self._stage):
            return
        start, shifts = self._stage[0], self._by_field(self._stage[1], self.internal)
        # Newton comes back to an iterate after it has probed the round-off beside it.
        for age, (seen, unknown, fault) in enumerate(self._solved):
            if not on_any_rank(self.layout.comm, (seen != jets).any()):  # a ghost may have moved
                if age:
                    self.points.restore(start, shifts, unknown, fault)
                    self._solved.reverse()
                return
        unknown = self.points.solve(start, shifts)
        self._solved = [(jets.copy(), unknown, self.points.fault), *self._solved[:1]]

    def at(self, jets: Array) -> Array:
        self.move_to(jets)  # even if R is linear in them, it holds the internal variables
        return self.add_loads(self.multiply(jets))

    def internal_unknown(self, jets: Array) -> Array:
        """The stage's unknown in the internal variables, at some global jets."""
        self.move_to(jets)
        return self._solved[0][1]

    def assemble_matrix(self, matrix: PETSc.Mat, shifts: Array, frozen: bool = False) -> None:
        if not self.is_linear(shifts):
            self.linearise()
        super().assemble_matrix(matrix, shifts, frozen)

    def linearise(self) -> None:
        """Take up D and S at the loaded jets."""
        if self.points:
            shifts = self._whole_shifts.value
            self.points.linearise(
                *(self._by_field(shifts, p) for p in (self.internal, self.layout))
            )

    def reduce(self, right: Array, transpose: bool) -> Array:
        """What the internal rows of a right-hand side add to the global ones."""
        assert self.points
        right = right / self._volumes
        if transpose:
            return self._product(self._responding, self.internal, right)
        return -self._product(self._coupled, self.internal, self.points.divide(right))

    def recover(self, right: Array, solution: Array, transpose: bool) -> Array:
        """The internal part of a solution, from its rows' right-hand side and the global part."""
        assert self.points
        if transpose:
            right = right - self._product(self._coupled, self.layout, solution)
        weighted = self.points.divide(right, transpose)
        if not transpose:
            weighted += self._product(self._responding, self.layout, solution)
        recovered: Array = weighted / self._volumes
        return recovered

    def _by_field(self, shifts: Array, part: Part) -> Array:
        return shifts[[self._whole.orders[field] for field in part.fields]].T

    def _product(self, forms: dict[Layout, VectorForm], given: Layout, vector: Array) -> Array:
        given.write(vector, given.multipliers)
        return forms[given].assemble()

    def _bilinear(self, form: ufl.Form) -> dict[Layout, VectorForm]:
        """A form in both layouts' multipliers, as the vector that each of them gives."""
        pairs = (self.layout, self.internal), (self.internal, self.layout)
        return {given: VectorForm(form, other.multipliers, other) for given, other in pairs}

    @cached_property
    def _coupling(self) -> ufl.Form:
        """B."""
        return self._moved(self.parts[Kind.VARYING], self.internal.multipliers)

    @cached_property
    def _coupled(self) -> dict[Layout, VectorForm]:
        return self._bilinear(self._coupling)

    @cached_property
    def _responding(self) -> dict[Layout, VectorForm]:
        """W S."""
        assert self.points
        return self._bilinear(self._weighted(self.points.response_to(self.layout.multipliers)))

    @cached_property
    def _volume_form(self) -> VectorForm:
        ones = [as_expression(1, space, "one") for space in self.internal.spaces]
        return VectorForm(self._weighted(ones), self.internal.multipliers, self.internal)

    def _weighted(self, values: Sequence[Expr]) -> ufl.Form:
        return weighted_at_points(values, self.internal.multipliers)

    def _moved(self, form: ufl.Form, unknowns: Sequence[Expr]) -> ufl.Form:
        """The change in a form, as the internal variables' unknowns change."""
        internal, terms = self.internal, []
        for k in range(self._whole.order + 1):
            by_order = [self._whole_shifts[order, k] for order in range(self._whole.order + 1)]
            shifts = [by_order[self._whole.orders[field]] for field in internal.fields]
            for block, (jet, y) in enumerate(zip(internal.functions(k), unknowns, strict=True)):
                if not is_zero(y):
                    change = internal.scaled(block, y, shifts)
                    terms.append(differentiate(form, [self._views[id(jet)]], [change]))
        return total(terms)

    @cached_property
    def _varying_matrix(self) -> MatrixForm:
        def responding(row: ufl.Form, block: int, trial: ufl.Argument) -> ufl.Form:
            assert self.points is not None
            changes = [trial if b == block else None for b in range(len(self.layout.states))]
            return self._moved(row, self.points.response_to(changes))

        more = None if self.points is None else responding
        return MatrixForm(self.varying, self._moves(self._jets), self.layout, more)
