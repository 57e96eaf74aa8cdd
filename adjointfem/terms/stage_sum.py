"""The residual's part in a derivative: the sum over the stages of ``multiplier . dR/dm``."""

import ufl

from .._arrays import Array
from ..assembly.kernel import compile_by_ffcx
from ..assembly.layout import Layout
from ..assembly.outer_products import BilinearTerm, OuterProducts
from ..assembly.partials import Partials
from ..symbolic.linearity import Kind
from ..variables.expressions import uses
from ..variables.gradient import Gradient, Variable


class StagePartials:
    """The compiled partial derivatives of a weak form, whole and by kind of term."""

    def __init__(self, form: ufl.Form, parts: dict[Kind, ufl.Form], layout: Layout) -> None:
        self.layout, self._linear = layout, parts[Kind.LINEAR]
        self.whole = Partials(form, layout.mesh)
        self.parts = {kind: Partials(part, layout.mesh) for kind, part in parts.items()}
        self._terms: dict[Variable, list[BilinearTerm]] = {}

    def linear_terms(self, variable: Variable) -> list[BilinearTerm]:
        """The derivative of the linear terms. Collective; it may overwrite what is loaded."""
        if variable not in self._terms:
            layout, integrals = self.layout, self._linear.integrals()
            using = ufl.Form([i for i in integrals if variable.affects(ufl.Form([i]), layout.mesh)])
            jets = [
                f for f in (*layout.all_functions(), *layout.all_tangents()) if uses(using, [f])
            ]
            self._terms[variable] = [
                BilinearTerm(form, layout.multipliers, jets)
                for form in compile_by_ffcx(self.parts[Kind.LINEAR].by(variable)).parts
            ]
        return self._terms[variable]


class StageSum:
    """One sweep's sum. Over many stages, only the varying terms are assembled at each one.

    Making one may overwrite what is loaded. Every method is collective.
    """

    def __init__(self, partials: StagePartials, gradient: Gradient, stages: int) -> None:
        self._partials, self._layout, self._gradient = partials, partials.layout, gradient
        elements = [space.element for space in self._layout.spaces]
        plain = not any(element.needs_dof_transformations for element in elements)
        plain &= len(self._layout.meshes) == 1
        self._defers = plain and stages > 2 * sum(element.space_dimension for element in elements)
        self._multipliers = self._layout.zeros()
        self._products = [
            (variable, OuterProducts(term))
            for variable in (gradient if self._defers else ())
            for term in partials.linear_terms(variable)
        ]

    def add(self, multiplier: Array) -> None:
        """Add a stage. Its time, its jets and the multiplier must be loaded."""
        if not self._defers:
            self._partials.whole.add_to(self._gradient)
            return
        self._partials.parts[Kind.VARYING].add_to(self._gradient)
        self._multipliers += multiplier
        for _, products in self._products:
            products.add()

    def flush(self) -> None:
        """Move the sum so far into the gradient."""
        if self._defers:
            for variable, products in self._products:
                products.assemble(self._gradient[variable])
            self._layout.write(self._multipliers, self._layout.multipliers)
            self._partials.parts[Kind.FIXED].add_to(self._gradient)
            self._multipliers[:] = 0
