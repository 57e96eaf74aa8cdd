"""What a solver keeps of its earlier solves. Every method is collective."""

from collections import deque

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from .._parallel import on_any_rank
from ..assembly.layout import Layout

_KEPT = 2
"""A state and its adjoint."""
_DEPENDENT, _ROUND_OFF = 1e-20, 2e-14
_ALIKE = 1.5
"""The most by which the diagonal's growth may differ, while coarse matrices are only scaled."""
_SLOWER, _SLACK = 1.5, 5


class LastSolve:
    """A symmetric matrix's. The adjoint of a compliance has a multiple of the same load."""

    def __init__(self, layout: Layout) -> None:
        self._comm, self._right, self._solution = layout.comm, np.zeros(0), np.zeros(0)
        self._square = 0.0

    def keep(self, right: Array, solution: Array) -> None:
        if right.ndim == 1:
            self._right, self._solution = right.copy(), solution.copy()
            self._square = self._comm.allreduce(right @ right)

    def multiple_for(self, rights: Array) -> Array | None:
        """The solutions, if each right-hand side is such a multiple, to round-off in each entry."""
        if not 0 < self._square < np.inf:
            return None
        factors = np.asarray(self._comm.allreduce(rights @ self._right) / self._square)[..., None]
        is_near = np.abs(rights - factors * self._right) <= _ROUND_OFF * np.abs(rights)
        return None if on_any_rank(self._comm, not is_near.all()) else factors * self._solution


class History:
    """Its last solutions, and how well the coarse spaces of an earlier matrix still serve."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._solutions = layout, deque[Array](maxlen=_KEPT)
        self.begin()

    def begin(self) -> None:
        """Note that the preconditioner starts afresh."""
        self.matrices, self._first_iterations, self.has_slowed = 0, 0, False
        self._diagonal: Array | None = None

    def growth(self, matrix: PETSc.Mat, fixed: Array) -> float | None:
        """By how much the coarse matrices must grow, if a new one is nearly a multiple of theirs.

        If not, they are taken to be made anew.
        """
        vector = matrix.getDiagonal()
        diagonal = np.delete(vector.array_r.real, fixed)
        vector.destroy()
        if self._diagonal is not None:
            with np.errstate(all="ignore"):
                ratios = np.nan_to_num(diagonal / self._diagonal)
            bounds = np.array([-ratios.min(initial=np.inf), ratios.max(initial=0)])
            self._layout.comm.Allreduce(MPI.IN_PLACE, bounds, MPI.MAX)
            if 0 < bounds[1] <= _ALIKE * -bounds[0]:
                self._diagonal *= (mean := float(np.sqrt(-bounds.prod())))
                return mean
        self._diagonal = diagonal
        return None

    def guess(self, matrix: PETSc.Mat, right: Array) -> Array | None:
        """Their best combination in a symmetric matrix's energy."""
        guess, residual, directions = self._layout.zeros(), right, list[tuple[Array, Array]]()
        for solution in reversed(self._solutions):
            x, product = solution, self._layout.multiply(matrix, solution)
            energy = self._dot(x, product)
            for other, its_product in directions:
                share = self._dot(other, product)
                x, product = x - share * other, product - share * its_product
            if (left := self._dot(x, product)) > _DEPENDENT * abs(energy):
                directions.append((x := x / left**0.5, product := product / left**0.5))
                amount = self._dot(x, residual)
                guess, residual = guess + amount * x, residual - amount * product
        return guess if directions else None

    def add(self, iterations: int, solution: Array | None) -> None:
        """Take up a solve, with any solution to start later ones from."""
        if iterations and solution is not None:
            self._solutions.append(solution.copy())
        if self.matrices == 1:
            self._first_iterations = max(self._first_iterations, iterations)
        self.has_slowed |= iterations > _SLOWER * self._first_iterations + _SLACK

    def _dot(self, a: Array, b: Array) -> float:
        return float(self._layout.comm.allreduce(a @ b))
