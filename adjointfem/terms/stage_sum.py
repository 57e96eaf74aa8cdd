"""The residual's part in a derivative: the sum over the stages of ``multiplier . dR/dm``."""

import ufl

from .._arrays import Array
from ..assembly.kernel import compile_by_ffcx
from ..assembly.layout import Layout
from ..assembly.outer_products import BilinearTerm, OuterProducts
from ..assembly.partials import Partials
from ..symbolic.calls import calls_in
from ..symbolic.linearity import Kind
from ..variables.expressions import among, uses
from ..variables.gradient import Gradient, Variable
from .lumped import LumpedTerm, NodalProducts, lumped_terms
from .support import Support
from .term import Visit


class StagePartials:
    """The compiled partial derivatives of a weak form, whole and by kind of term."""

    def __init__(
        self, form: ufl.Form, parts: dict[Kind, ufl.Form], layout: Layout, order: int
    ) -> None:
        self.layout, self.order = layout, order
        self.whole, self.has_calls = Partials(form, layout.mesh), calls_in(parts[Kind.LINEAR])
        self.parts = {kind: Partials(part, layout.mesh) for kind, part in parts.items()}
        self._terms: dict[Variable, tuple[list[LumpedTerm], list[BilinearTerm]]] = {}

    def linear_terms(self, variable: Variable) -> tuple[list[LumpedTerm], list[BilinearTerm]]:
        """The derivative of the linear terms. Collective; it may overwrite what is loaded."""
        if variable not in self._terms:
            layout = self.layout
            lumped, rest = lumped_terms(self.parts[Kind.LINEAR].by(variable), layout, self.order)
            jets = [f for f in (*layout.all_functions(), *layout.all_tangents()) if uses(rest, [f])]
            forms = compile_by_ffcx(rest).parts
            self._terms[variable] = (
                lumped,
                [BilinearTerm(f, layout.multipliers, jets) for f in forms],
            )
        return self._terms[variable]


class StageSum:
    """One sweep's sum. Over many stages, only the varying terms are assembled at each one.

    Making or flushing one may overwrite what is loaded. Every method is collective.
    """

    def __init__(self, partials: StagePartials, gradient: Gradient, stages: int) -> None:
        layout = self._layout = partials.layout
        elements = [space.element for space in layout.spaces]
        plain = not any(element.needs_dof_transformations for element in elements)
        plain &= len(layout.meshes) == 1 and not partials.has_calls
        defers = plain and stages > 2 * sum(element.space_dimension for element in elements)
        self._gradient, self._fixed = gradient, partials.parts[Kind.FIXED]
        self._at_once = partials.parts[Kind.VARYING] if defers else partials.whole
        self._multipliers = layout.zeros() if defers and self._fixed.depends_on(gradient) else None
        self._by_node: list[tuple[Variable, NodalProducts]] = []
        self._by_cell: list[tuple[Variable, OuterProducts]] = []
        for variable in gradient if defers else ():
            lumped, others = partials.linear_terms(variable)
            self._by_node += [(variable, NodalProducts(term, layout)) for term in lumped]
            self._by_cell += [(variable, OuterProducts(term)) for term in others]
        held = [f for _, by_cell in self._by_cell for f in by_cell.right]
        self._jets = [
            k for k in range(partials.order + 1) if any(among(f, held) for f in layout.functions(k))
        ]
        """Those that the sums by cell read."""
        has_tangents = any(among(f, held) for f in layout.all_tangents())
        self.needs_forms = has_tangents or self._at_once.depends_on(gradient)
        """Whether a stage's time, its jets and the multiplier must be loaded."""

    def add(self, multiplier: Array, at: Visit, is_loaded: bool = True) -> None:
        """Add a stage. Unless it and the multiplier are loaded, it writes what it needs."""
        if self.needs_forms:
            self._at_once.add_to(self._gradient)
        if self._by_cell and not is_loaded:
            self._layout.write(multiplier, self._layout.multipliers)
            for k in self._jets:
                self._layout.write(at.take(Support.whole(k)), self._layout.functions(k))
        if self._multipliers is not None:
            self._multipliers += multiplier
        for _, by_node in self._by_node:
            by_node.add(multiplier, at)
        for _, by_cell in self._by_cell:
            by_cell.add()

    def flush(self) -> None:
        """Move the sum so far into the gradient."""
        for variable, by_node in self._by_node:
            by_node.assemble(self._gradient[variable])
        for variable, by_cell in self._by_cell:
            by_cell.assemble(self._gradient[variable])
        if self._multipliers is not None:
            self._layout.write(self._multipliers, self._layout.multipliers)
            self._fixed.add_to(self._gradient)
            self._multipliers[:] = 0
