"""The scalar form of a functional, with its derivatives."""

from functools import cached_property

import numpy as np
import ufl

from .._arrays import Array
from ..assembly.kernel import Kernel, compile_form, share_of
from ..assembly.layout import Layout
from ..assembly.partials import Partials
from ..symbolic.linearity import degrees
from ..variables.expressions import differentiate, is_timed, is_zero, substitute, terminals, total
from ..variables.gradient import Direction, Gradient
from .form_term import FormTerm
from .implied import Implied
from .quadratic import Quadratic, versions_of
from .support import Slope, Support
from .term import NOWHERE, DirectTerm, Instant, SparseTerm, Term, Visit

# A quadratic's terms may cancel this far before it is assembled directly, which does not square
# the round-off in a small misfit.
_CANCELLATION = 1e3


class Integrand(SparseTerm):
    """The number F(x_0, x_1, x_2, m, t) of a form.

    If it is ``repeated`` often and is quadratic in the jets, it is evaluated by sparse products.
    """

    def __init__(self, form: ufl.Form, layout: Layout, order: int, repeated: bool) -> None:
        self.form, self.layout, self._order, self._repeated = form, layout, order, repeated
        self._partials = Partials(form, layout.mesh)
        self._implied = [f for f in terminals(form) if isinstance(f, Implied)]
        self.expressions = [total([form, *(function.form for function in self._implied)], form)]
        is_quadratic = degrees(form, layout.all_functions()) <= {0, 1, 2}
        self._by_products = repeated and is_quadratic and not (is_timed(form) or layout.has_history)
        self._quadratic: Quadratic | None = None

    def refresh(self) -> None:
        for function in self._implied:
            function.solver.refresh()
        if not self._by_products:
            return
        self.layout.load(self.layout.zeros(self._order + 1))
        self._at_zero = self._assemble()
        for slope in self.slopes.values():
            slope.refresh()
        if self._quadratic is None or self._quadratic.versions != versions_of(self.slopes):
            self._quadratic = Quadratic(self.slopes, self.layout)

    def sample(self, at: Visit) -> Array:
        if self._quadratic:
            change, magnitude = self._quadratic.value(at)
            value: Array = self._at_zero + change
            if abs(self._at_zero) + abs(magnitude) <= _CANCELLATION * abs(value):
                return value
        at.loaded()
        return self._assemble()

    def add_seeded(self, weight: Array, gradient: Gradient, at: Visit) -> Slope | None:
        if not self._quadratic or self._partials.depends_on(gradient):
            at = at.loaded()
            self._update()
            self._partials.add_to(gradient, weight)
        if not self.slopes:
            return None
        if self._quadratic:
            return self._quadratic.slope(at, weight)
        return {Support.whole(k): weight * s.value(at.loaded()) for k, s in self.slopes.items()}

    def tangent(self, direction: Direction) -> Term:
        layout = self.layout

        def linearised(form: ufl.Form) -> ufl.Form:
            return total(
                [
                    layout.along_tangents(form, self._order),
                    direction.differentiate(form, layout.mesh),
                ],
                form,
            )

        if self._by_products:
            by_variables = direction.differentiate(self.form, layout.mesh)
            rest = Integrand(by_variables, layout, self._order, self._repeated)
            return _QuadraticChange(self, layout.along_tangents(self.form, self._order), rest)
        form = linearised(self.form)
        for function in self._implied:
            change = function.tangent(linearised, at_zero=not direction.is_exact)
            form = total([form, differentiate(self.form, [function], [change])], form)
        if not direction.is_exact:
            form = substitute(form, {f: ufl.zero(f.ufl_shape) for f in self._implied})
        return Integrand(form, layout, self._order, repeated=False)

    @cached_property
    def slopes(self) -> dict[int, FormTerm]:
        """The derivative by each jet that the form holds."""
        layout, slopes = self.layout, {}
        for k in range(self._order + 1):
            form = differentiate(self.form, layout.functions(k), layout.multipliers)
            if not is_zero(form):
                slopes[k] = FormTerm(form, layout, self._order, reuse=self._by_products)
                slopes[k].refresh()
        return slopes

    def _update(self) -> None:
        for function in self._implied:
            function.update()

    def _assemble(self) -> Array:
        self._update()
        value: Array = self.layout.comm.allreduce(share_of(self._compiled))
        return value

    @cached_property
    def _compiled(self) -> Kernel:
        return compile_form(self.form)


class _QuadraticChange(DirectTerm):
    """The change in a quadratic: along the tangents by its own matrices, and the ``rest``."""

    def __init__(self, quadratic: Integrand, along_tangents: ufl.Form, rest: Integrand) -> None:
        self._slopes, self._layout, self._rest = quadratic.slopes, quadratic.layout, rest
        self._partials = Partials(along_tangents, self._layout.mesh)
        self.expressions = [along_tangents, *rest.expressions]

    def refresh(self) -> None:
        self._rest.refresh()

    def value(self, at: Instant) -> Array:
        share = sum(at.tangents[k] @ slope.value(at) for k, slope in self._slopes.items())
        value: Array = self._layout.comm.allreduce(share) + self._rest.value(at)
        return value

    def add_adjoint(self, weight: Array, gradient: Gradient, at: Instant = NOWHERE) -> Array | None:
        self._partials.add_to(gradient, weight)
        rest = self._rest.add_adjoint(weight, gradient, at)
        cotangent = np.zeros_like(at.jets) if rest is None else rest
        for k, slope in self._slopes.items():
            cotangent[k] += weight * slope.multiply(at.tangents)
        return cotangent

    def tangent(self, direction: Direction) -> Term:
        raise TypeError("A tangent has no tangent.")
