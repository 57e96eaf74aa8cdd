"""Functions that a form determines at each point in time, by being stationary in them."""

from collections.abc import Callable
from typing import Protocol

import ufl
from dolfinx import fem

from .._arrays import Array
from ..assembly.forms import VectorForm
from ..assembly.layout import Layout
from ..variables.expressions import Timed, substitute


class MassSolver(Protocol):
    """Inverts the matrix of a form's quadratic term."""

    def refresh(self) -> None: ...

    def solve(self, right: Array) -> Array: ...


class Implied(fem.Function, Timed):
    """The maximiser mu of ``l(mu) - (mu, mu) / 2``, in one state's space. Methods are collective.

    The form is stationary in it, so first derivatives may hold it fixed.
    """

    def __init__(self, layout: Layout, block: int, solver: MassSolver) -> None:
        super().__init__(layout.spaces[block], name="implied")
        self.layout, self._block, self.solver = layout, block, solver
        self._parent: Implied | None = None

    def define(self, form: ufl.Form) -> None:
        """Name the form. A stand-in takes its place there, as a cycle would never be freed."""
        self._stand_in = fem.Function(self.function_space)
        self.form = substitute(form, {self: self._stand_in})
        self._right = self._slope(self.form, self._stand_in)

    def tangent(self, linearised: Callable[[ufl.Form], ufl.Form], at_zero: bool) -> "Implied":
        """Its first-order change; ``at_zero`` drops the terms that it weights itself."""
        change = Implied(self.layout, self._block, self.solver)
        at = self._stand_in if at_zero else self
        change._right = self._slope(linearised(substitute(self.form, {self._stand_in: at})), at)
        change.form, change._parent = self.form, self
        return change

    def update(self) -> None:
        """Solve for it at the loaded jets."""
        if self._parent is not None:
            self._parent.update()
        values = self.layout.split(self.solver.solve(self._right.assemble()))[self._block]
        self.x.array[: len(values)] = values
        self.x.scatter_forward()

    def _slope(self, form: ufl.Form, by: fem.Function) -> VectorForm:
        functions = list(self.layout.multipliers)
        functions[self._block] = by
        return VectorForm(form, functions, self.layout)
