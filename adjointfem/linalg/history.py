"""What an iterative solver keeps from one matrix to the next. Every method is collective."""

from collections import deque

from petsc4py import PETSc

from .._arrays import Array
from ..assembly.layout import Layout

_KEPT = 2
"""A state and its adjoint."""
_DEPENDENT = 1e-20
_SLOWER, _SLACK = 1.5, 5


class History:
    """Its last solutions, and how well the coarse spaces of an earlier matrix still serve."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._solutions = layout, deque[Array](maxlen=_KEPT)
        self.begin()

    def begin(self) -> None:
        """Note that the preconditioner starts afresh."""
        self.matrices, self._first_iterations, self.has_slowed = 0, 0, False

    def guess(self, matrix: PETSc.Mat, right: Array) -> Array | None:
        """Their best combination in a symmetric matrix's energy.

        So a load that was just solved for, as a compliance's adjoint's, takes no iteration.
        """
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
