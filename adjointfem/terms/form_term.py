"""A vector of the jets, split so that its linear terms become sparse products."""

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import iadd

import ufl
from petsc4py import PETSc

from .._arrays import Array
from ..assembly.forms import MatrixForm, VectorForm
from ..assembly.layout import Layout
from ..symbolic.linearity import Kind, split_terms
from ..variables.expressions import Terminal, among, differentiate, terminals, total, uses
from ..variables.gradient import Direction, Gradient
from ..variables.watch import Watched
from .stage_sum import StagePartials, StageSum
from .term import Accumulator, Instant, Term


class FormTerm(Term):
    """The vector ``b + sum_k K_k x_k + r(x, t)`` of a form that is linear in the multipliers.

    b and the K_k are assembled when their inputs change, and r each time. Without ``reuse``, all
    of the form counts as r. Every method is collective.
    """

    def __init__(self, form: ufl.Form, layout: Layout, order: int, reuse: bool = True) -> None:
        self.form, self.layout, self.order = form, layout, order
        self.expressions = [form]
        self._jets = [layout.functions(k) for k in range(order + 1)]
        self.parts = dict.fromkeys(Kind, ufl.Form([])) | {Kind.VARYING: form}
        if reuse and not layout.has_history:
            self.parts = split_terms(form, layout.functions_up_to(order))
        fixed, linear, self._varying = (
            VectorForm(self.parts[kind], layout.multipliers, layout) for kind in Kind
        )
        self.partials = StagePartials(form, self.parts, layout)
        self._nonlinear_in = [
            k for k, functions in enumerate(self._jets) if uses(self.parts[Kind.VARYING], functions)
        ]
        self.has_load = not fixed.is_zero
        self.load = Watched(fixed.assemble, terminals(*fixed.blocks), *layout.meshes)
        self.matrices: dict[int, Watched[PETSc.Mat]] = {}
        self._matrix_forms: list[MatrixForm] = []
        for k, functions in enumerate(self._jets):
            matrix = _derivative(linear, functions, layout)
            if not matrix.is_zero:
                inputs = self._inputs([block for row in matrix.blocks for block in row])
                self.matrices[k] = Watched(matrix.assemble, inputs, *layout.meshes)
                self._matrix_forms.append(matrix)

    @property
    def is_affine(self) -> bool:
        """Whether r is free of the jets."""
        return not self._nonlinear_in

    def refresh(self) -> None:
        """Assemble again those of b and the K_k whose inputs have changed."""
        for part in (self.load, *self.matrices.values()):
            part.refresh()

    def value(self, at: Instant) -> Array:
        return self.add_loads(self.multiply(at.jets))

    def tangent(self, direction: Direction) -> Term:
        return _FormTangent(self, direction)

    def adjoint(self, gradient: Gradient, count: int) -> Accumulator:
        return _FormSum(self, [StageSum(self.partials, gradient, count)])

    def add_loads(self, vector: Array) -> Array:
        """Add b and r, in place."""
        if self.has_load:
            vector += self.load.value
        if not self._varying.is_zero:
            vector += self._varying.assemble()
        return vector

    def multiply(self, jets: Array) -> Array:
        """``sum_k K_k jets[k]``."""
        products = [self.layout.multiply(K.value, jets[k]) for k, K in self.matrices.items()]
        return reduce(iadd, products) if products else self.layout.zeros()

    def transposed(self, multiplier: Array) -> Array:
        """The transposed product for each jet. The jets and the multiplier must be loaded."""
        cotangent = self.layout.zeros(self.order + 1)
        for k, matrix in self.matrices.items():
            cotangent[k] = self.layout.multiply(matrix.value, multiplier, transpose=True)
        for k, form in self._varying_transposes.items():
            cotangent[k] += form.assemble()
        return cotangent

    @cached_property
    def linear_partials(self) -> StagePartials:
        """Those of the K_k alone."""
        return _linear_partials(self.parts[Kind.LINEAR], self.layout)

    @cached_property
    def _varying_transposes(self) -> dict[int, VectorForm]:
        varying = self.parts[Kind.VARYING]
        return {k: VectorForm(varying, self._jets[k], self.layout) for k in self._nonlinear_in}

    def _inputs(self, forms: list[ufl.Form]) -> list[Terminal]:
        own = [*self.layout.all_functions(), *self.layout.multipliers]
        return [terminal for terminal in terminals(*forms) if not among(terminal, own)]


class _FormTangent(Term):
    """``sum_k K_k tangent_k``, by the term's own matrices, and the rest of its change."""

    def __init__(self, term: FormTerm, direction: Direction) -> None:
        layout, order = term.layout, term.order
        varying = layout.along_tangents(term.parts[Kind.VARYING], order)
        rest = total([direction.differentiate(term.form, layout.mesh), varying])
        self._term, self._rest = term, FormTerm(rest, layout, order)
        linear = layout.along_tangents(term.parts[Kind.LINEAR], order)
        self._partials = self._rest.partials, _linear_partials(linear, layout)

    def refresh(self) -> None:
        self._rest.refresh()

    def value(self, at: Instant) -> Array:
        change: Array = self._term.multiply(at.tangents) + self._rest.value(at)
        return change

    def tangent(self, direction: Direction) -> Term:
        raise TypeError("A tangent has no tangent.")

    def adjoint(self, gradient: Gradient, count: int) -> Accumulator:
        return _FormSum(self._rest, [StageSum(p, gradient, count) for p in self._partials])


class _FormSum:
    def __init__(self, term: FormTerm, sums: Sequence[StageSum]) -> None:
        self._term, self._sums = term, sums

    def add(self, at: Instant, weight: Array) -> Array:
        self._term.layout.write(weight, self._term.layout.multipliers)
        for stage_sum in self._sums:
            stage_sum.add(weight)
        return self._term.transposed(weight)

    def flush(self) -> None:
        for stage_sum in self._sums:
            stage_sum.flush()


def _linear_partials(linear: ufl.Form, layout: Layout) -> StagePartials:
    return StagePartials(linear, dict.fromkeys(Kind, ufl.Form([])) | {Kind.LINEAR: linear}, layout)


def _derivative(vector: VectorForm, functions: list[Terminal], layout: Layout) -> MatrixForm:
    return MatrixForm(
        vector, lambda row, block, trial: differentiate(row, [functions[block]], [trial]), layout
    )
