"""The equation of small motions about a state at rest."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from .._arrays import Array
from .._parallel import on_any_rank
from ..assembly.layout import Layout
from ..engine.discretise import Condition, Residual, States, discretise
from ..engine.model import Model
from ..linalg.subspace import Held
from ..symbolic.analytic import IS_COMPLEX
from ..symbolic.residual import weighted_residual
from ..symbolic.structure import Structure
from ..terms.equation import Equation
from ..variables.expressions import Terminal, among, differentiate, is_timed, substitute, terminals
from ..variables.state import Frequency, State


class Linearisation:
    """``K w + C w' + M w''``, the change in a residual as its states move by w. Collective.

    The states themselves are data, with rates of zero, and w is zero on the held entries.
    """

    def __init__(self, R: Residual, u: States, bcs: Sequence[Condition], owner: str) -> None:
        require_real_build(owner)
        self.model = model = discretise(R, u, bcs)
        model.require_plain(owner, takes_bounds=owner == "ModalProblem")
        self.layout = model.layout.of_copies(
            [State(f.function_space, f.name) for f in model.layout.states]
        )
        form = self._retested(self._linearised(model, self.layout))
        self.dial: fem.Constant | None = None
        """It stands for the ``Frequency`` in the matrices, if they hold one."""
        tuned = [x for x in terminals(form) if isinstance(x, Frequency)]
        if tuned and owner == "FrequencyResponse":
            self.dial = fem.Constant(self.layout.mesh, 0.0)
            form = substitute(form, dict.fromkeys(tuned, self.dial))
        if is_timed(form):
            raise ValueError(
                f"A {owner} needs stiffness, damping and mass that do not vary with time. Use "
                "fem.Constants in those terms. Only a FrequencyResponse takes a Frequency there."
            )
        self.order = max(Structure(form, self.layout).orders)
        if self.order == 0:
            raise ValueError(
                f"A {owner} finds its mass in the residual's time derivatives, and there are none. "
                "Give the residual of the transient problem."
            )
        self.equation = Equation(form, self.layout, [self.order] * self.layout.field_count)
        self.subspace = Held(self.layout, model.boundary.is_held)

    def _linearised(self, model: Model, layout: Layout) -> ufl.Form:
        jets, changes = (each.functions_up_to(model.order) for each in (model.layout, layout))
        at_rest = {rate: ufl.zero(rate.ufl_shape) for rate in jets[len(model.layout.states) :]}
        return substitute(differentiate(model.form, jets, changes), at_rest)

    def hold_contacts(self) -> bool:
        """Hold the entries that now touch a bound too. Returns whether they have changed."""
        if (limits := self.model.limits) is None:
            return False
        held, is_held = self.subspace.held, self.model.boundary.is_held | (limits.touched() >= 0)
        self.subspace = Held(self.layout, is_held)
        return on_any_rank(self.layout.comm, not np.array_equal(held, self.subspace.held))

    def load(self, form: Residual) -> ufl.Form:
        """A user's linear form as a term of this equation."""
        weighted = weighted_residual(form, self.model.layout, is_whole=False)
        return self._retested(-weighted)

    def inputs(self, *loads: ufl.Form) -> list[Terminal]:
        """The data in the equation and in some loads."""
        own = [*self.layout.all_functions(), *self.layout.multipliers, self.dial]
        gaps = self.model.limits.expressions if self.model.limits else []
        return [t for t in terminals(self.equation.form, *loads, *gaps) if not among(t, own)]

    def new_functions(self, prefix: str) -> list[fem.Function]:
        """One for each state."""
        return [State(f.function_space, f"{prefix} of {f.name}") for f in self.layout.states]

    def _retested(self, form: ufl.Form) -> ufl.Form:
        tests = zip(self.model.layout.multipliers, self.layout.multipliers, strict=True)
        return substitute(form, dict(tests))


def shifts_of(weights: Array) -> Array:
    """Those of the stage matrix ``sum_k weights[k] K_k``, for fields of any order."""
    return np.tile(weights, (len(weights), 1))


def require_real_build(owner: str) -> None:
    if IS_COMPLEX:
        raise ValueError(f"A {owner} needs the real build of DOLFINx.")
