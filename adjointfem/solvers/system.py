"""The equations of one solve, and what finds their root. Every method is collective."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from ..linalg.inverse import Inverse, MatrixSolver
from ..linalg.subspace import Subspace
from ..terms.equation import Equation


@dataclass(slots=True)
class StageSystem:
    """``P^T (R(jets + shifts * y) + known) = 0``, for y in a subspace, at the clocks' time."""

    equation: Equation
    subspace: Subspace
    jets: Array
    shifts: Array
    known: Array | None = None
    """The terms that y does not change."""
    before: Callable[[], Array] | None = None
    """Gives the jets at the point before, for a first guess."""
    place: tuple[int, int] = (0, 0)
    """The step's number, and the stage's in it."""
    columns: int = 1
    """How many adjoints will solve with its matrix at once."""
    visit: Callable[[int], None] = lambda _: None
    """Sets the clocks to one of its stages."""

    @property
    def count(self) -> int:
        """That of its stages."""
        return len(self.shifts) if self.shifts.ndim > 2 else 1

    @property
    def own_shifts(self) -> Array:
        """Those of a stage by its own unknown."""
        shifts: Array = self.shifts[0, 0] if self.shifts.ndim > 2 else self.shifts
        return shifts

    def moved(self, y: Array) -> Array:
        """The jets for a value of the unknown."""
        jets: Array = self.jets + self.equation.spread(self.shifts) * y
        return jets

    def at(self, jets: Array) -> Array:
        """The residual in all rows."""
        residual = self.equation.at(jets)
        return residual if self.known is None else residual + self.known

    def assemble(self, matrix: PETSc.Mat, jets: Array | None = None, frozen: bool = False) -> None:
        """The Jacobian, or Picard's matrix, at some jets; by default its own, which are loaded."""
        if jets is not None:
            self.equation.move_to(jets)
        self.equation.assemble_matrix(matrix, self.shifts, frozen)

    def round_off(self, jets: Array) -> Array:
        """How much of the residual its own sums decide."""
        return self.subspace.restrict(self.equation.round_off(jets))

    def residual(self, jets: Array) -> Array:
        """The part that the unknown answers for."""
        return self.subspace.restrict(self.at(jets))

    def lowest(self, jets: Array) -> Array:
        """The jet of which the unknown is an increment."""
        row: Array = jets[self.own_shifts[::-1].nonzero()[1][0]]
        return row

    def linearised(self, solver: MatrixSolver, jets: Array | None, frozen: bool = False) -> Inverse:
        """The solver, updated with what ``assemble`` gives."""
        self.assemble(solver.matrix, jets, frozen)
        solver.update()
        return solver

    def require_solvable(self) -> None:
        """Let the subspace judge the Dirichlet data."""

        def residual(factors: Array | float) -> Array:
            data, held = np.zeros_like(self.jets), self.subspace.held
            data[:, held] = (factors * self.jets)[:, held]
            return self.at(data)

        self.subspace.require_solvable(residual)


class CoupledSystem(StageSystem):
    """That of several stages, whose vectors stand end to end, and whose matrix is a nest."""

    def moved(self, y: Array) -> Array:
        jets, orders = self.jets.copy(), self.equation.dof_orders
        y = y.reshape(self.count, len(orders))
        for order in (present := set(self.equation.orders)):
            own = y if len(present) == 1 else y * (orders == order)
            jets += (self.shifts[:, :, order].transpose(2, 0, 1) @ own).reshape(jets.shape)
        return jets

    def at(self, jets: Array) -> Array:
        residual = np.concatenate([self.equation.at(own) for own in self._each(jets)])
        return residual if self.known is None else residual + self.known

    def assemble(self, matrix: PETSc.Mat, jets: Array | None = None, frozen: bool = False) -> None:
        for i, own in enumerate(self._each(self.jets if jets is None else jets)):
            self.equation.move_to(own)
            for j, shifts in enumerate(self.shifts[i]):
                self.equation.assemble_matrix(matrix.getNestSubMatrix(i, j), shifts, frozen)
        matrix.assemble()

    def round_off(self, jets: Array) -> Array:
        parts = [self.equation.round_off(own) for own in self._each(jets)]
        return self.subspace.restrict(np.concatenate(parts))

    def _each(self, jets: Array) -> Iterator[Array]:
        """Each stage's jets, with the clocks at its time."""
        for stage, own in enumerate(np.split(jets, self.count, axis=1)):
            self.visit(stage)
            yield own


class Solver(Protocol):
    """Finding a root is apart from differentiating it, which needs only the true Jacobian."""

    def refresh(self) -> None:
        """Begin a sweep, whose result must be free of earlier ones."""

    def root(self, system: StageSystem) -> Array:
        """The unknown. Raises ``SolverError`` if it finds none."""

    def linearise(self, system: StageSystem) -> Inverse:
        """That of the Jacobian, at a system's jets. They are the root's, and are loaded."""
