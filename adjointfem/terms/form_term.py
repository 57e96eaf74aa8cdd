"""A vector of the jets, split so that its linear terms become sparse products."""

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import iadd

import ufl
from petsc4py import PETSc

from .._arrays import Array
from ..assembly.forms import ONE, MatrixForm, VectorForm
from ..assembly.layout import Layout
from ..assembly.taped import TapedForm
from ..symbolic.linearity import Kind, split_terms
from ..variables.expressions import Terminal, among, is_zero, terminals, total, uses
from ..variables.gradient import Direction, Gradient
from ..variables.watch import Watched
from .loads import SeparableLoads
from .stage_sum import StagePartials, StageSum
from .term import Accumulator, Instant, Term, Visit


class FormTerm(Term):
    """The vector ``b + sum_k K_k x_k + sum_i f_i(t) g_i + r(x, t)`` of a form in the multipliers.

    b, the K_k and the g_i are assembled when their inputs change, and r each time. Without
    ``reuse``, all of the form counts as r. Every method is collective.
    """

    def __init__(self, form: ufl.Form, layout: Layout, order: int, reuse: bool = True) -> None:
        self.form, self.layout, self.order = form, layout, order
        self.expressions = [form]
        self._jets = [layout.functions(k) for k in range(order + 1)]
        self.parts = dict.fromkeys(Kind, ufl.Form([])) | {Kind.VARYING: form}
        self.separable, self._rest = None, form
        if reuse and not (layout.has_history or _is_quicker_whole(form, layout, order)):
            self.parts = split_terms(form, layout.functions_up_to(order))
            self.separable, self._rest = SeparableLoads.split_off(self.parts[Kind.VARYING], layout)
        fixed, linear, self.varying = (
            VectorForm(part, layout.multipliers, layout)
            for part in (self.parts[Kind.FIXED], self.parts[Kind.LINEAR], self._rest)
        )
        self.partials = StagePartials(form, self.parts, layout, order)
        self._nonlinear_in = [
            k for k, functions in enumerate(self._jets) if uses(self.parts[Kind.VARYING], functions)
        ]
        self.has_load = not fixed.is_zero
        self.load = Watched(fixed.assemble, terminals(*fixed.blocks), *layout.meshes)
        self.matrices: dict[int, Watched[PETSc.Mat]] = {}
        self._matrix_forms: dict[int, MatrixForm] = {}
        for k, functions in enumerate(self._jets):
            matrix = _derivative(linear, functions, layout)
            if not matrix.is_zero:
                inputs = self._inputs([block for row in matrix.blocks for block in row])
                self.matrices[k] = Watched(matrix.assemble, inputs, *layout.meshes)
                self._matrix_forms[k] = matrix

    @property
    def is_affine(self) -> bool:
        """Whether r is free of the jets."""
        return not self._nonlinear_in

    def refresh(self) -> None:
        """Assemble again those of b, the K_k and the g_i whose inputs have changed."""
        for part in (self.load, *self.matrices.values()):
            part.refresh()
        if self.separable:
            self.separable.shapes.refresh()

    def value(self, at: Instant) -> Array:
        return self.add_loads(self.multiply(at.jets))

    def tangent(self, direction: Direction) -> Term:
        return FormTangent(self, direction)

    def adjoint(self, gradient: Gradient, count: int) -> Accumulator:
        return FormSum(self, [StageSum(self.partials, gradient, count)])

    def add_loads(self, vector: Array) -> Array:
        """Add all but the products, in place."""
        if self.has_load:
            vector += self.load.value
        if self.separable:
            vector += self.separable.value()
        if not self.varying.is_zero:
            vector += self.varying.assemble()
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
        return _linear_partials(self.parts[Kind.LINEAR], self.layout, self.order)

    @cached_property
    def _varying_transposes(self) -> dict[int, VectorForm]:
        varying = self.parts[Kind.VARYING]
        return {k: VectorForm(varying, self._jets[k], self.layout) for k in self._nonlinear_in}

    def _inputs(self, forms: list[ufl.Form]) -> list[Terminal]:
        own = [*self.layout.all_functions(), *self.layout.multipliers]
        return [terminal for terminal in terminals(*forms) if not among(terminal, own)]


class FormTangent(Term):
    """``sum_k K_k tangent_k``, by the term's own matrices, and the rest of its change."""

    def __init__(self, term: FormTerm, direction: Direction) -> None:
        layout, order = term.layout, term.order
        varying = layout.along_tangents(term.parts[Kind.VARYING], order)
        rest = total([direction.differentiate(term.form, layout.mesh), varying])
        self._term, self.rest = term, FormTerm(rest, layout, order)
        linear = layout.along_tangents(term.parts[Kind.LINEAR], order)
        self._partials = self.rest.partials, _linear_partials(linear, layout, order)

    def refresh(self) -> None:
        self.rest.refresh()

    def value(self, at: Instant) -> Array:
        change: Array = self._term.multiply(at.tangents) + self.rest.value(at)
        return change

    def tangent(self, direction: Direction) -> Term:
        raise TypeError("A tangent has no tangent.")

    def adjoint(self, gradient: Gradient, count: int) -> "FormSum":
        return FormSum(self.rest, [StageSum(p, gradient, count) for p in self._partials])


class FormSum:
    """The ``Accumulator`` of a form."""

    def __init__(self, term: FormTerm, sums: Sequence[StageSum]) -> None:
        self._term, self._sums = term, sums
        self._needs_forms = not term.is_affine or any(each.needs_forms for each in sums)

    def add(self, at: Instant, weight: Array) -> Array:
        self.add_partials(at, weight)
        return self._term.transposed(weight)

    def add_partials(self, at: Visit, weight: Array) -> None:
        """The derivative by the variables alone."""
        if self._needs_forms:
            at = at.loaded()
            self._term.layout.write(weight, self._term.layout.multipliers)
        for stage_sum in self._sums:
            stage_sum.add(weight, at, self._needs_forms)

    def flush(self) -> None:
        for stage_sum in self._sums:
            stage_sum.flush()


def _is_quicker_whole(form: ufl.Form, layout: Layout, order: int) -> bool:
    """A tape that must run anyway takes the linear terms in less time than a product does."""
    if (taped := TapedForm.of(form)) is None or not is_zero(taped.rest):
        return False
    return taped.has_varying_slope(layout.functions(order), layout.functions_up_to(order))


def _linear_partials(linear: ufl.Form, layout: Layout, order: int) -> StagePartials:
    parts = dict.fromkeys(Kind, ufl.Form([])) | {Kind.LINEAR: linear}
    return StagePartials(linear, parts, layout, order)


def _derivative(vector: VectorForm, functions: list[Terminal], layout: Layout) -> MatrixForm:
    return MatrixForm(vector, [[(f, [ONE] * layout.field_count)] for f in functions], layout)
