"""The nonlinear system of one stage."""

import numpy as np

from .._arrays import Array
from .._errors import SolverError
from .._parallel import on_any_rank
from ..linalg.checks import field_norms
from ..linalg.linear import LinearSolver
from ..terms.equation import Equation


class NonlinearStage:
    """``R(jets + shifts * unknown) = 0``, at the present time. Its methods are collective."""

    def __init__(
        self, equation: Equation, linear: LinearSolver, jets: Array, shifts: Array
    ) -> None:
        self._equation, self.layout, self.linear = equation, equation.layout, linear
        self._jets, self._shifts, self._spread = jets, shifts, equation.spread(shifts)
        self.second_guess: Array | None = None
        """The one that ``first_guess`` did not choose, if it had a choice."""

    def moved(self, unknown: Array) -> Array:
        """The jets for a value of the unknown."""
        jets: Array = self._jets + self._spread * unknown
        return jets

    def lowest(self, jets: Array) -> Array:
        """The jet of which the unknown is an increment."""
        row: Array = jets[np.flatnonzero(self._shifts[-1])[0]]
        return row

    def residual(self, jets: Array) -> Array:
        """The part of R that the unknown answers for."""
        return self.linear.subspace.restrict(self._equation.at(jets))

    def round_off(self, jets: Array) -> Array:
        """How much of that its own sums decide."""
        return self.linear.subspace.restrict(self._equation.round_off(jets))

    def linearise(self, jets: Array, frozen: bool = False) -> LinearSolver:
        """A solver for the tangent at some jets, or for Picard's matrix."""
        self._equation.move_to(jets)
        self._equation.assemble_matrix(self.linear.matrix, self._shifts, frozen)
        self.linear.update()
        return self.linear

    def first_guess(self, before: Array, frozen: bool) -> tuple[Array, Array]:
        """A start, and the fields' residuals that the relative tolerance refers to.

        Smooth motion keeps its highest rate, and a stiff or jolted one its state. The better guess
        matters twice: a needlessly large first residual would loosen the tolerance.
        """
        layout, zero, held = self.layout, self.layout.zeros(), self.linear.subspace.held
        jump = zero.copy()
        if self._shifts[-1, 0]:
            jump[held] = (self._jets[0] - before[0])[held]
        residual = self.residual(self.moved(-jump))
        norms = field_norms(layout, residual)
        if len(self._shifts) > 1:
            highest = self._equation.dof_orders, np.arange(layout.size)
            coasting = (before - self._jets)[highest] / np.diag(self._shifts)[highest[0]]
            coasting[held] = 0
            coasting_norms = field_norms(layout, self.residual(self.moved(coasting)))
            if coasting_norms.max() < norms.max():
                self.second_guess = zero
                return coasting, coasting_norms
            self.second_guess = coasting if coasting_norms.max() != norms.max() else None
        if not on_any_rank(layout.comm, jump.any()):
            return zero, norms

        # Moving the boundary alone would crush the cells next to it, so a linear step follows it.
        self._equation.move_to(self.moved(-jump))
        self._equation.assemble_matrix(self.linear.matrix, self._shifts, frozen)
        residual += self.linear.subspace.restrict(layout.multiply(self.linear.matrix, jump))
        try:
            self.linear.update()
            return self.linear.solve(-residual), field_norms(layout, residual)
        except SolverError:
            return zero, field_norms(layout, self.residual(self._jets))
