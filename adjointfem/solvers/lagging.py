"""Solve stages whose matrix changes, with old factors for as long as they pay.

Each solve meets the true equation to its tolerance: the factors only precondition.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from .._errors import SolverError
from ..linalg.anderson import Outcome, accelerate
from ..linalg.checks import field_norms
from ..linalg.linear import LinearSolver
from ..symbolic.round_off import ROUND_OFF
from ..terms.equation import Equation
from .extrapolation import Extrapolation
from .nonlinear import NonlinearStage

type Place = tuple[int, int]
"""A step's number, and a stage's in it."""

_LINEAR_RTOL = 1e-11
"""The last correction gains one or two digits more."""
_MOST_ATTEMPTS = 3
_LEAST_PATIENCE = 12
_ALIKE = 0.5
"""The relative change in the shifts under which factors still serve."""


class AgeingFactors:
    """Factors, and when to renew them. Every method is collective.

    That is once a stage costs more than the mean since they were made, their own cost included.
    Costs are counted in iterations, not in seconds, so that a run repeats exactly.
    """

    def __init__(self, solver: LinearSolver) -> None:
        self.solver, self.layout = solver, solver.layout
        self.noise = np.random.default_rng(0).uniform(-ROUND_OFF, ROUND_OFF, self.layout.size)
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
        return self._shifts is not None and np.allclose(shifts, self._shifts, _ALIKE, 0)

    def iterate(
        self,
        residual: Callable[[Array], Array],
        guess: Array,
        tolerances: Callable[[Array], Array],
        effort: float,
        transpose: bool = False,
    ) -> Outcome:
        """Solve a stage with them, where ``effort`` iterations would buy new ones."""
        correction = partial(self.solver.solve, transpose=transpose)
        patience = max(effort, _LEAST_PATIENCE)
        return accelerate(self.layout, residual, correction, guess, tolerances, patience)

    def charge(self, iterations: int, effort: float) -> None:
        """Count what a stage has cost."""
        self._spent, self._stages = self._spent + iterations, self._stages + 1
        if iterations * self._stages > self._spent + effort:
            self.expire()


class Chord:
    """The nonlinear stages, from extrapolated guesses. Every method is collective.

    A field has converged when its residual is ``rtol`` of what the whole unknown does to it, or is
    under ``atol``, or is round-off.
    """

    def __init__(
        self, equation: Equation, factors: AgeingFactors, rtol: float, atol: float
    ) -> None:
        self._equation, self._factors, self._rtol, self._atol = equation, factors, rtol, atol
        self.forget()

    def forget(self) -> None:
        self._factors.forget()
        self._rest, self._next_rest = 0, 1

    def solve(
        self,
        jets: Array,
        shifts: Array,
        before: Callable[[], Array],
        place: Place,
        newton: Callable[[], Array],
    ) -> Array:
        """A stage's unknown. ``newton`` finds it where this iteration does not."""
        guesses, unknown = self._factors.guesses[place[1]], None
        guess = guesses.guess(place[0])
        if self._rest:
            self._rest -= 1
        elif (unknown := self._iterate(jets, shifts, before, guess)) is None:
            # Where it fails once it is likely to again, so it rests for longer each time.
            self._rest, self._next_rest = self._next_rest - 1, 2 * self._next_rest
            self._factors.expire()
        else:
            self._next_rest = 1
        unknown = newton() if unknown is None else unknown
        guesses.add(place[0], unknown)
        return unknown

    def _iterate(
        self, jets: Array, shifts: Array, before: Callable[[], Array], y: Array | None
    ) -> Array | None:
        factors, layout = self._factors, self._factors.layout
        stage = NonlinearStage(self._equation, factors.solver, jets, shifts)

        def effect(unknown: Array) -> Array:
            product = layout.multiply(factors.solver.matrix, unknown)
            return field_norms(layout, factors.solver.subspace.restrict(product))

        def tolerances(unknown: Array) -> Array:
            noise = effect(factors.noise * stage.lowest(stage.moved(unknown)))
            limits: Array = np.maximum(self._rtol * effect(unknown), np.maximum(noise, self._atol))
            return limits

        try:
            y = stage.first_guess(before(), frozen=False)[0] if y is None else y
            for _ in range(_MOST_ATTEMPTS):
                if not factors.serve(shifts):
                    stage.linearise(stage.moved(y))
                    factors.renewed(shifts)
                effort = factors.solver.effort() / 2  # an iteration also assembles
                y, iterations, converged = factors.iterate(
                    lambda y: stage.residual(stage.moved(y)), y, tolerances, effort
                )
                if converged:
                    factors.charge(iterations, effort)
                    return y
                factors.expire()
        except SolverError:
            pass  # Newton's method starts from a safer guess, and reports a true failure
        return None


class LaggedTangent:
    """Solves with one stage's true matrix, for tangents and adjoints. Collective."""

    def __init__(
        self, matrix: PETSc.Mat, factors: AgeingFactors, shifts: Array, place: Place
    ) -> None:
        self._matrix, self._factors, self._shifts, self._place = matrix, factors, shifts, place
        self._count, self._is_factorised = 0, False

    def solve(self, right: Array) -> Array:
        """The solution in the subspace."""
        return self._solve_all([right], transpose=False)[0]

    def solve_transposed(self, rights: Sequence[Array]) -> list[Array]:
        """The transposed system's solution for each right-hand side."""
        return self._solve_all(rights, transpose=True)

    def _solve_all(self, rights: Sequence[Array], transpose: bool) -> list[Array]:
        factors, (number, stage) = self._factors, self._place
        solutions, spent = [], 0
        for right in rights:
            self._count += 1
            guesses = factors.guesses[stage, transpose, self._count]
            guess, converged = guesses.guess(number), False
            if factors.serve(self._shifts) and not self._is_factorised:
                solution, iterations, converged = self._iterate(right, guess, transpose)
                spent += iterations
            if not converged:
                solution, spent = self._exact().solve(right, transpose), 0
            guesses.add(number, solution)
            solutions.append(solution)
        factors.charge(spent, factors.solver.effort())
        return solutions

    def _iterate(self, right: Array, guess: Array | None, transpose: bool) -> Outcome:
        factors, layout = self._factors, self._factors.layout
        restrict = factors.solver.subspace.restrict
        right = restrict(right.copy())
        sizes = field_norms(layout, right)

        def product(x: Array) -> Array:
            return restrict(layout.multiply(self._matrix, x, transpose))

        def tolerances(x: Array) -> Array:
            noise = field_norms(layout, product(factors.noise * x))
            limits: Array = np.maximum(_LINEAR_RTOL * sizes, noise)
            return limits

        if guess is None or not sizes.any():
            guess = layout.zeros()
        effort = factors.solver.effort()
        return factors.iterate(lambda x: product(x) - right, guess, tolerances, effort, transpose)

    def _exact(self) -> LinearSolver:
        solver = self._factors.solver
        if not self._is_factorised:
            self._factors.expire()  # in case the update fails
            self._matrix.copy(solver.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            solver.update()
            self._factors.renewed(self._shifts)
            self._is_factorised = True
        return solver
