"""Newton's method on PETSc's SNES."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from math import isclose, isfinite

import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from .._errors import SolverError, not_finite, reason_name
from ..linalg.checks import norm
from ..linalg.inverse import Inverse, MatrixSolver
from ..linalg.linear import LinearSolver
from ..linalg.options import MOST_FOR_DENSE, NEWTON_PREFIX, Options, UserOptions, in_database
from .convergence import Convergence
from .guess import first_guess
from .picard import Picard, iterate
from .system import StageSystem

_Reason = PETSc.SNES.ConvergedReason
RTOL = 1e-10
_DEFAULTS = {"snes_rtol": RTOL, "snes_stol": 0, "snes_max_it": 50}
_ATTEMPTS: list[Options] = [{"snes_linesearch_type": "basic"}, {"snes_linesearch_type": "bt"}]
# Full steps leap to and fro over a latent heat. A rising g makes the stage the least of a convex
# energy, and a search for the least along each step always gets there.
_LEAST_ENERGY = getattr(PETSc.SNESLineSearch.Type, "BISECTION", "cp")
_STORAGE_ATTEMPTS: list[Options] = [
    {"snes_linesearch_type": "basic", "snes_max_it": 10},
    {"snes_linesearch_type": _LEAST_ENERGY, "snes_max_it": 500},
    *_ATTEMPTS,
]
# The edge of an active set may move by only one cell in each iteration.
_BOUNDED_ATTEMPTS: list[Options] = [{**attempt, "snes_max_it": 500} for attempt in _ATTEMPTS]


def attempts_for(has_storage: bool, has_bounds: bool) -> list[Options]:
    """The line searches to try, in turn."""
    return _BOUNDED_ATTEMPTS if has_bounds else _STORAGE_ATTEMPTS if has_storage else _ATTEMPTS


class Newton:
    """Takes full steps, and starts again with a line search if they fail. Collective.

    A line search from the start is safe but can crawl: the first step on a slender structure
    raises the residual by orders of magnitude, and is a good step all the same.
    """

    def __init__(
        self,
        linear: MatrixSolver,
        options: UserOptions,
        picard: Picard | None,
        attempts: list[Options],
    ) -> None:
        self.linear, self._user, self._picard = linear, options, picard
        layout = linear.subspace.layout
        self._snes = PETSc.SNES().create(layout.comm)
        self._snes.setOptionsPrefix(NEWTON_PREFIX)
        self._unknown, self._residual = layout.create_vector(), layout.create_vector()
        chosen = (
            options.get("snes_type", "newtonls") != "newtonls" or "snes_linesearch_type" in options
        )
        self._attempts: list[Options] = [{}] if chosen else attempts
        self._attempt: Options | None = None
        self._is_small = isinstance(linear, LinearSolver) and layout.global_size <= MOST_FOR_DENSE
        """If so, and it is left as we set it, SNES would take longer than the algebra."""
        self._is_small &= not (options or PETSc.Options(NEWTON_PREFIX).getAll())
        self._callbacks = _Callbacks(inexact="snes_ksp_ew" in options)
        self._snes.setFunction(self._callbacks.on_function, self._residual)
        self._snes.setJacobian(self._callbacks.on_jacobian, linear.matrix)
        self._snes.getKSP().setType("preonly")
        self._snes.getKSP().getPC().setType("python")
        self._snes.getKSP().getPC().setPythonContext(self._callbacks)
        self.iterations = 0
        """Those of the last solve."""

    @contextmanager
    def hurried(self, most_iterations: int) -> Iterator[None]:
        """Give up early for a while, for a caller that can make the problem easier."""
        attempts = self._attempts
        self._attempts = [{**attempts[0], "snes_max_it": most_iterations}]
        try:
            yield
        finally:
            self._attempts = attempts

    def refresh(self) -> None:
        """It keeps nothing."""

    def linearise(self, system: StageSystem) -> Inverse:
        self.linear.columns = system.columns
        return system.linearised(self.linear, None)

    def root(self, system: StageSystem) -> Array:
        guess, reference, other = first_guess(system, self.linear, self._picard is not None)
        self._configure(self._attempts[0])
        rtol, atol, stol, _ = self._snes.getTolerances()
        test = Convergence(
            system.subspace.layout, system.residual, system.round_off, rtol, atol, stol, reference
        )
        if self._picard:
            rough = replace(test, rtol=max(rtol, self._picard.until), stalls_at=1.0)
            guess, self.iterations = iterate(self._picard, system, self.linear, guess, rough), 0
            if not self._picard.until:
                return guess
            test.reference = rough.reference

        if self._is_small and (found := self._full_steps(system, guess, replace(test))) is not None:
            return found
        tries = [(attempt, guess) for attempt in self._attempts]
        if other is not None and len(tries) > 1:
            # In a fast rotation the nearer guess may have the larger residual.
            tries.insert(1, (self._attempts[0], other))
        for attempt, start in tries:
            self._configure(attempt)
            self._unknown.array_w[:] = start
            serving = self._callbacks.serving(system, self.linear, replace(test))
            with serving, in_database(NEWTON_PREFIX, self._user, self._user):
                self._snes.solve(None, self._unknown)
            self.iterations = self._snes.getIterationNumber()
            if self._callbacks.converged:
                return system.subspace.expand(self._unknown.array_r.copy())
            if not isinstance(self._callbacks.error, SolverError | None):
                break
        error, self._callbacks.error = self._callbacks.error, None
        raise error or self._failure()

    def _full_steps(self, system: StageSystem, y: Array, test: Convergence) -> Array | None:
        """The first attempt, without SNES. If it fails, SNES takes it again and tells why."""
        linear, most = self.linear, int(str((_DEFAULTS | dict(self._attempts[0]))["snes_max_it"]))
        assert isinstance(linear, LinearSolver)
        step, norms = np.zeros_like(y), list[float]()
        with suppress(SolverError):
            for self.iterations in range(most + 1):
                residual = system.residual(jets := system.moved(y))
                norms.append(norm(system.subspace.layout, residual))
                if not isfinite(norms[-1]) or _goes_round(norms):
                    break
                if test.is_met(self.iterations, jets, residual, step, system.lowest(jets)):
                    return system.subspace.expand(y)
                system.assemble(linear.matrix, jets)
                y = y - (step := linear.step(residual))
        return None

    def _configure(self, attempt: Options) -> None:
        if attempt != self._attempt:
            self._snes.cancelMonitor()
            with in_database(NEWTON_PREFIX, {**_DEFAULTS, **attempt, **self._user}, self._user):
                self._snes.setFromOptions()
            self._snes.setConvergenceTest(self._callbacks.on_iterate)
            self._attempt = attempt

    def _failure(self) -> SolverError:
        reason, size = self._snes.getConvergedReason(), self._residual.norm()
        if not np.isfinite(size):
            return not_finite("the residual")
        return SolverError(
            f"Newton's method diverged: it stopped after {self.iterations} iterations with a "
            f"residual of {size:.3g} ({reason_name(_Reason, reason)}). Take shorter steps, start "
            "from a better guess, or give the problem load_stepping or picard; petsc_options sets "
            "snes_max_it, snes_rtol and snes_atol."
        )


def _goes_round(norms: list[float]) -> bool:
    """On a residual with kinks, full steps may do so in a circle."""
    repeats = [isclose(norms[-1], earlier, rel_tol=1e-9) for earlier in norms[:-2]]
    return any(repeats) and not isclose(norms[-1], norms[-2], rel_tol=1e-3)


class _Callbacks:
    """What SNES calls, its linear solve included. They keep an error, as SNES cannot unwind.

    They hold no PETSc object between solves: one that is dropped while PETSc frees SNES is lost.
    """

    def __init__(self, inexact: bool) -> None:
        self._inexact, self._rtol = inexact, None
        self.error: Exception | None = None

    @contextmanager
    def serving(
        self, system: StageSystem, linear: MatrixSolver, convergence: Convergence
    ) -> Iterator[None]:
        self._system, self._linear, self._convergence = system, linear, convergence
        self.converged, self.error = False, None
        self._norms: list[float] = []
        try:
            yield
        finally:
            del self._system, self._linear, self._convergence

    def on_function(self, _: PETSc.SNES, unknown: PETSc.Vec, residual: PETSc.Vec) -> None:
        system = self._system
        residual.array_w[:] = (
            np.nan if self.error else system.residual(system.moved(unknown.array_r))
        )

    def on_jacobian(self, _: PETSc.SNES, unknown: PETSc.Vec, *__: PETSc.Mat) -> None:
        with self._keeping_error():
            self._system.linearised(self._linear, self._system.moved(unknown.array_r))

    def preSolve(self, _: PETSc.PC, ksp: PETSc.KSP, *__: PETSc.Vec) -> None:
        self._rtol = ksp.rtol if self._inexact else None

    def apply(self, _: PETSc.PC, right: PETSc.Vec, step: PETSc.Vec) -> None:
        step.array_w[:] = 0
        if not self.error:
            with self._keeping_error():
                solve = (
                    partial(self._linear.precondition, rtol=self._rtol)
                    if self._rtol
                    else self._linear.solve
                )
                step.array_w[:] = solve(right.array_r)

    def on_iterate(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        if self.error or not np.isfinite(norms[2]):
            return int(_Reason.DIVERGED_FUNCTION_DOMAIN)
        jets = self._system.moved(snes.getSolution().array_r)
        residual, step = snes.getFunction()[0].array_r, snes.getSolutionUpdate().array_r
        lowest = self._system.lowest(jets)
        self._norms.append(norms[2])
        cycles = _goes_round(self._norms)
        self.converged = self._convergence.is_met(iteration, jets, residual, step, lowest, cycles)
        if self.converged:
            return int(_Reason.CONVERGED_FNORM_RELATIVE)
        return int(_Reason.DIVERGED_LOCAL_MIN if cycles else _Reason.ITERATING)

    @contextmanager
    def _keeping_error(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.error = error
