"""Solve stages whose matrix changes, with old factors for as long as they pay.

Each solve meets the true equation to its tolerance: the factors only precondition.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from .._errors import SolverError
from .._native import CompilerError
from ..assembly.entries import is_open, stored_count
from ..assembly.layout import TRANSPOSED
from ..assembly.transposed import TransposedProduct
from ..linalg.anderson import accelerate, last_digits, solve_iteratively
from ..linalg.checks import field_norms
from ..linalg.inverse import Inverse, MatrixSolver
from .extrapolation import Extrapolation
from .guess import first_guess
from .system import Solver, StageSystem

_MOST_ATTEMPTS = 3
_LEAST_PATIENCE = 12
_ALIKE = 0.5
"""The relative change in the shifts under which factors still serve."""
_LARGE = 50_000
"""In entries of a matrix."""
_TOO_MANY_TO_LAG = 8
"""So many adjoints are quicker through new factors, together."""


class AgeingFactors:
    """Factors, and when to renew them. Every method is collective.

    That is once a stage costs more than the mean since they were made, their own cost included.
    Costs are counted in iterations, not in seconds, so that a run repeats exactly.
    """

    def __init__(self, solver: MatrixSolver) -> None:
        self.solver, self.layout = solver, solver.subspace.layout
        self.forget()

    def forget(self) -> None:
        """Begin a sweep, whose result is then free of earlier ones."""
        self.guesses: dict[Hashable, Extrapolation] = defaultdict(
            partial(Extrapolation, self.layout.comm)
        )
        self.expire()

    def expire(self) -> None:
        self._shifts: Array | None = None

    def renewed(self, shifts: Array) -> None:
        """Note that the solver has just been updated."""
        self._shifts, self._spent, self._stages = shifts, 0, 0

    def serve(self, shifts: Array) -> bool:
        """Whether they are worth trying."""
        if (own := self._shifts) is None:
            return False
        return shifts is own or bool((np.abs(shifts - own) <= _ALIKE * np.abs(own)).all())

    def charge(self, iterations: int, effort: float) -> None:
        """Count what a stage has cost, where ``effort`` iterations would buy new factors."""
        self._spent, self._stages = self._spent + iterations, self._stages + 1
        if iterations * self._stages > self._spent + effort:
            self.expire()


class Chord:
    """Iterates on old factors, from extrapolated guesses. Every method is collective.

    A field has converged when its residual is ``rtol`` of what the whole unknown does to it, or is
    under ``atol``, or is round-off. Where that fails, it falls back on another solver.
    """

    def __init__(
        self, linear: MatrixSolver, fallback: Callable[[], Solver], rtol: float, atol: float
    ) -> None:
        self._factors, self._fallback = AgeingFactors(linear), fallback
        self._rtol, self._atol = rtol, atol
        self.refresh()

    def refresh(self) -> None:
        self._factors.forget()
        self._rest, self._next_rest = 0, 1

    def root(self, system: StageSystem) -> Array:
        (number, stage), unknown = system.place, None
        guesses = self._factors.guesses[stage]
        guess = guesses.guess(number)
        if self._rest:
            self._rest -= 1
        elif (unknown := self._iterate(system, guess)) is None:
            # Where it fails once it is likely to again, so it rests for longer each time.
            self._rest, self._next_rest = self._next_rest - 1, 2 * self._next_rest
            self._factors.expire()
        else:
            self._next_rest = 1
        unknown = self._fallback().root(system) if unknown is None else unknown
        guesses.add(number, unknown)
        return unknown

    def linearise(self, system: StageSystem) -> Inverse:
        if system.columns >= _TOO_MANY_TO_LAG:
            return self._fallback().linearise(system)
        system.assemble(self._jacobian)
        return _LaggedInverse(self._jacobian, self._factors, system)

    @cached_property
    def _jacobian(self) -> PETSc.Mat:
        matrix = self._factors.solver.matrix.duplicate()
        if is_open(matrix) and stored_count(matrix) >= _LARGE:
            with suppress(CompilerError):
                matrix.setAttr(TRANSPOSED, TransposedProduct(matrix))
        return matrix

    def _iterate(self, system: StageSystem, y: Array | None) -> Array | None:
        factors, linear, layout = self._factors, self._factors.solver, self._factors.layout

        def residual(unknown: Array) -> Array:
            return system.residual(system.moved(unknown))

        def effect(unknown: Array) -> Array:
            product = layout.multiply(linear.matrix, unknown)
            return field_norms(layout, system.subspace.restrict(product))

        def tolerances(unknown: Array) -> Array:
            noise = effect(last_digits(layout.size) * system.lowest(system.moved(unknown)))
            limits: Array = np.maximum(self._rtol * effect(unknown), np.maximum(noise, self._atol))
            return limits

        try:
            y = first_guess(system, linear).unknown if y is None else y
            for _ in range(_MOST_ATTEMPTS):
                if not factors.serve(system.shifts):
                    system.linearised(linear, system.moved(y))
                    factors.renewed(system.shifts)
                effort = linear.effort() / 2  # an iteration also assembles
                y, iterations, converged = accelerate(
                    layout,
                    residual,
                    linear.precondition,
                    y,
                    tolerances,
                    max(effort, _LEAST_PATIENCE),
                )
                if converged:
                    factors.charge(iterations, effort)
                    return y
                factors.expire()
        except SolverError:
            pass  # Newton's method starts from a safer guess, and reports a true failure
        return None


class _LaggedInverse:
    """That of one system's true matrix, for tangents and adjoints. Collective."""

    def __init__(self, matrix: PETSc.Mat, factors: AgeingFactors, system: StageSystem) -> None:
        self._matrix, self._factors = matrix, factors
        self._shifts, self._place = system.shifts, system.place
        self._count, self._is_factorised = 0, False

    def solve(self, right: Array, transpose: bool = False) -> Array:
        factors, linear, (number, stage) = self._factors, self._factors.solver, self._place
        solutions, spent = [], 0
        for row in np.atleast_2d(right):
            self._count += 1
            guesses = factors.guesses[stage, transpose, self._count]
            guess, converged = guesses.guess(number), False
            if factors.serve(self._shifts) and not self._is_factorised:
                patience = max(linear.effort(), _LEAST_PATIENCE)
                solution, iterations, converged = solve_iteratively(
                    self._matrix, linear, row, guess, patience, transpose
                )
                spent += iterations
            if not converged:
                solution, spent = self._exact().solve(row, transpose), 0
            guesses.add(number, solution)
            solutions.append(solution)
        factors.charge(spent, linear.effort())
        return np.reshape(solutions, right.shape)

    def _exact(self) -> Inverse:
        solver = self._factors.solver
        if not self._is_factorised:
            self._factors.expire()  # in case the update fails
            self._matrix.copy(solver.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            solver.update()
            self._factors.renewed(self._shifts)
            self._is_factorised = True
        return solver
