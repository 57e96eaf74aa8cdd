"""Design fields that are a formula, or the solution of an equation."""

import ufl
from dolfinx import fem

from .._frozen import Frozen
from ..assembly.interpolation import Interpolation
from ..engine.derived import Derived
from ..engine.discretise import discretise
from ..engine.links import Link
from ..engine.mapped import INSTEAD, Mapped, checked_sources
from ..engine.run_link import RunLink
from ..terms.data import Data, as_expression
from ..variables.expressions import Expr, terminals
from ..variables.state import State


class Field(Mapped):
    """A UFL expression of functions, constants and position, interpolated into a space. Collective.

    It is a DOLFINx ``Function``. Problems and reduced functionals keep it up to date, and
    differentiate through it. An entry that several cells share takes their mean.

    Args:
        V: The field's space, a whole one.
        expression: Of V's shape. It cannot depend on time.
        name: The field's name, for messages.

    Example:
        >>> thickness = design.Field(V, 1 + k * x[0])
        >>> af.integrate(thickness * dx)
        1.5
    """

    def __init__(self, V: fem.FunctionSpace, expression: Expr, *, name: str = "field") -> None:
        if not isinstance(V, fem.FunctionSpace) or len(V.component()) > 0:
            raise TypeError("A design field needs a whole DOLFINx function space first.")
        super().__init__(V, name=name)
        formula = as_expression(expression, V, f"The design field {name!r}")
        self._define(Data(formula, Interpolation(V, V)), terminals(formula))


class Solved(Derived, State, Frozen):
    """A design field that solves a linear equation."""

    _live = ("name",)
    _instead = INSTEAD

    def _define(self, residual: ufl.Form) -> None:
        """Call this last in a constructor, with a form in the field itself. Collective."""
        self._run = RunLink(discretise(residual, self), keep=True)
        self._sources = checked_sources([f for f in terminals(residual) if f is not self])
        self.update()

    def _compute(self) -> None:
        self._run.solve()

    def _link(self) -> Link:
        return self._run
