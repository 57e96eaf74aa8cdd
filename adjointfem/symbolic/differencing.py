"""Storage terms: ``Dt(g(u))`` as the scheme's own difference of g.

The chain rule gives ``g'(u) u'``, which misses all that g does between two stages, such as a latent
heat. So the states' values at earlier points are recalled, and g is differenced in UFL.
"""

from collections.abc import Hashable, Sequence
from functools import partial

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from .._arrays import SCALAR, Array
from .._machine import notify
from .._parallel import comm_of
from ..schemes.step import Step
from ..variables.expressions import (
    Clock,
    Expr,
    Symbolic,
    among,
    is_zero,
    lowered,
    substitute,
    terminals,
)
from ..variables.series import TimeSeries
from ..variables.spaces import mesh_of_domain
from ..variables.state import Rate, State, Time
from .history import InternalVariable, recalled
from .linearity import is_nonlinear
from .marks import branch, marks_in, with_marks
from .rates import time_derivative


class Weights(fem.Constant, Clock):
    """Those of the earlier points' values and rates, at the present point."""

    def set_time(self, time: float) -> None:
        """They follow from the step, and not from the time."""

    def _visit(self, step: Step, point: int) -> None:
        if step.differences:
            rows = np.array([step.differences.values[point], step.differences.rates[point]])
            self.value[...] = 0
            self.value[:, : rows.shape[1]] = rows

    def _slope(self) -> Expr:
        return ufl.zero(*self.ufl_shape)


class _Begun(Time):
    """Zero at the first level, which has no earlier points."""

    def set_time(self, time: float) -> None:
        """It follows from the step."""

    def _visit(self, step: Step, point: int) -> None:
        if step.is_differenced:
            self.value = step.number > 0

    def _slope(self) -> Expr:
        return ufl.zero()


class _EarlierTime(Time):
    def __init__(self, mesh: Mesh, earlier: int) -> None:
        super().__init__(mesh)
        self._earlier = earlier

    def set_time(self, time: float) -> None:
        """It follows from the step."""

    def _visit(self, step: Step, point: int) -> None:
        if step.is_differenced:
            self.value = step.earlier_time(point, self._earlier)


class StoredRate(InternalVariable):
    """g' at an integral's quadrature points, for schemes that carry the rate from step to step."""

    def __init__(self, mesh: Mesh, shape: tuple[int, ...], integral: ufl.Integral) -> None:
        points, weights = _rule_of(integral)
        cell = mesh.basix_cell()
        element = basix.ufl.quadrature_element(cell, shape, points=points, weights=weights)
        State.__init__(self, fem.functionspace(mesh, element), "the storage term's rate")
        self._equation = None


def stored_in(symbolic: Symbolic, states: Sequence[State]) -> list[Expr]:
    """The g of each ``Dt(g)`` that is nonlinear in some states."""
    return [g for rate, g in marks_in(symbolic) if _is_stored(rate, g, states)]


def _is_stored(rate: Expr, g: Expr, states: Sequence[State]) -> bool:
    # A user may have replaced the rates, as for a steady version of a residual.
    has_rates = any(isinstance(terminal, Rate) for terminal in terminals(rate))
    return is_nonlinear(g, states) and (has_rates or is_zero(time_derivative(g)))


def can_carry_rates(form: ufl.Form, states: Sequence[State]) -> bool:
    """Whether all storage terms and internal variables can share one set of quadrature points."""
    integrals = [i for i in form.integrals() if stored_in(i.integrand(), states)]
    if any(i.integral_type() != "cell" for i in integrals):
        return False
    rules = {(i.ufl_domain(), _rule_of(i)[0].tobytes()) for i in integrals}
    rules |= {
        (q.function_space.ufl_domain(), q.ufl_element().custom_quadrature()[0].tobytes())
        for q in states
        if isinstance(q, InternalVariable)
    }
    return len(rules) == 1 and not any(g.ufl_free_indices for g in stored_in(form, states))


class Differencing:
    """The storage terms of a residual, over some ``earlier`` points. Collective.

    ``rated`` is how many levels' rates the scheme needs too.
    """

    def __init__(
        self, form: ufl.Form, states: Sequence[State], mesh: Mesh, earlier: int, rated: int
    ) -> None:
        self._all, self._mesh, self._earlier, self._rated = states, mesh, earlier, rated
        self._weights = Weights(mesh, np.zeros((2, earlier), dtype=SCALAR))
        self._has_begun = ufl.ne(_Begun(mesh), 0)
        self._times = [_EarlierTime(mesh, j) for j in range(earlier)]
        used = terminals(*stored_in(form, states))
        self._states = [state for state in states if among(state, used)]
        self._rates: dict[Hashable, StoredRate] = {}
        for integral in form.integrals() if rated else ():
            for g in stored_in(integral.integrand(), states):
                if (key := self._key(g)) not in self._rates:
                    host = mesh_of_domain(integral.ufl_domain())
                    self._rates[key] = variable = StoredRate(host, g.ufl_shape, integral)
                    variable.set_equation(variable - self._rate(time_derivative(g), g))
        self.variables = list(self._rates.values())
        self.recalled = [recalled(state, j) for state in self._states for j in range(earlier)]
        self.recalled += [recalled(rate, j) for rate in self.variables for j in range(rated)]

    def applied(self, symbolic: Symbolic) -> Symbolic:
        """With each ``Dt(g)`` differenced, except at the first level."""
        if not isinstance(symbolic, ufl.Form):
            return self._applied_in(symbolic, is_on_cells=False)
        return ufl.Form(
            [
                i.reconstruct(self._applied_in(i.integrand(), i.integral_type() == "cell"))
                for i in symbolic.integrals()
            ]
        )

    def at_first_level(self, form: ufl.Form) -> ufl.Form:
        return branch(form, self._has_begun, False)

    def in_steps(self, form: ufl.Form) -> ufl.Form:
        return branch(form, self._has_begun, True)

    def _applied_in(self, expression: Expr, is_on_cells: bool) -> Expr:
        if not marks_in(expression):
            return expression
        return with_marks(lowered(expression), partial(self._rate, is_on_cells=is_on_cells))

    def _rate(self, rate: Expr, g: Expr, is_on_cells: bool = True) -> Expr:
        if not _is_stored(rate, g, self._all):
            return rate
        own = [terminal for terminal in terminals(g) if among(terminal, self._all)]
        variable = self._rates.get(self._key(g)) if self._rated and is_on_cells else None
        is_recalled = all(among(state, self._states) for state in own)
        if not is_recalled or (self._rated and variable is None):
            notify(
                comm_of(self._mesh),
                "a functional holds Dt(g) of a nonlinear g where the scheme does not difference "
                "it. It is taken by the chain rule, so its sum over time is not g's change.",
            )
            return rate
        terms = [self._weights[0, j] * (self._at(g, j) - g) for j in range(self._earlier)]
        if variable is not None:
            terms += [self._weights[1, j] * recalled(variable, j) for j in range(self._rated)]
        return ufl.conditional(self._has_begun, sum(terms[1:], terms[0]), rate)

    def _at(self, g: Expr, j: int) -> Expr:
        """g at an earlier point."""
        mapping: dict[Expr, Expr] = {state: recalled(state, j) for state in self._states}
        for clock in terminals(g):
            if isinstance(clock, TimeSeries):
                mapping[clock] = clock._at_earlier(j)
            elif isinstance(clock, Time):
                mapping[clock] = self._times[j]
        return substitute(g, mapping)

    def _key(self, g: Expr) -> Hashable:
        """The same for expressions that differ only in the names of their indices."""
        if g.ufl_free_indices:
            return None
        form = lowered(ufl.inner(g, g)) * ufl.dx(self._mesh)
        return form.signature(), tuple(map(id, terminals(g)))


def _rule_of(integral: ufl.Integral) -> tuple[Array, Array]:
    """The points and weights that the form compiler takes for a cell integral."""
    metadata, cell = integral.metadata(), mesh_of_domain(integral.ufl_domain()).basix_cell()
    match metadata.get("quadrature_rule", "default"):
        case "custom":
            return metadata["quadrature_points"], metadata["quadrature_weights"]
        case "vertex":
            points = basix.geometry(cell)
            return points, np.full(len(points), basix.cell.volume(cell) / len(points))
        case name:
            kind = basix.quadrature.string_to_type(name)
            points, weights = basix.make_quadrature(cell, metadata["quadrature_degree"], kind)
            return points, weights
