"""Newton's method for one stage, on PETSc's SNES."""

from functools import partial

import numpy as np
from petsc4py import PETSc

from .._parallel import on_any_rank
from ..forms.equation import Equation
from ..forms.symbolic import Array
from .convergence import Convergence, field_norms
from .errors import SolverError, not_finite, reason_name
from .linear import LinearSolver
from .options import LINEAR_PREFIX, NEWTON_PREFIX, Options, in_database

_Reason = PETSc.SNES.ConvergedReason
_DEFAULTS = {"snes_rtol": 1e-10, "snes_stol": 0, "snes_max_it": 50}


class Newton:
    """Takes full steps, and starts again with a line search if they fail. Collective.

    A line search from the start is safe but can crawl: the first step on a slender structure
    raises the residual by orders of magnitude, and is a good step all the same.
    """

    def __init__(
        self, equation: Equation, linear: LinearSolver, held: Array, options: Options
    ) -> None:
        self._equation, self._linear, self._held, self._user = equation, linear, held, options
        layout = equation.layout
        self._snes = PETSc.SNES().create(layout.comm)
        self._snes.setOptionsPrefix(NEWTON_PREFIX)
        self._unknown, self._residual = layout.create_vector(), layout.create_vector()
        chosen = (
            options.get("snes_type", "newtonls") != "newtonls" or "snes_linesearch_type" in options
        )
        self._attempts: list[Options] = (
            [{}] if chosen else [{"snes_linesearch_type": name} for name in ("basic", "bt")]
        )
        self._attempt: Options | None = None

    def solve(self, jets: Array, slopes: Array, before: Array) -> Array:
        """The unknown that makes R zero at ``jets + slopes * unknown``.

        ``before`` are the jets at the point before.
        """
        stage = _Stage(self._equation, self._linear, self._held, jets, slopes)
        guess, reference = stage.first_guess(before)
        for attempt in self._attempts:
            self._configure(attempt)
            rtol, atol, stol, _ = self._snes.getTolerances()
            stage.start(
                Convergence(self._equation.layout, stage.residual, rtol, atol, stol, reference)
            )
            self._unknown.array_w[:] = guess
            self._run(stage)
            if stage.converged:
                unknown: Array = self._unknown.array_r.copy()
                unknown[self._held] = 0
                return unknown
            if stage.error and not isinstance(stage.error, SolverError):
                break
        raise stage.error or self._failure()

    def _configure(self, attempt: Options) -> None:
        if attempt != self._attempt:
            # SNES would read options into the shared linear solver, so it meets that afterwards.
            self._snes.setKSP(PETSc.KSP().create(self._snes.comm))
            self._snes.cancelMonitor()
            with in_database(NEWTON_PREFIX, {**_DEFAULTS, **attempt, **self._user}):
                self._snes.setFromOptions()
            self._snes.setKSP(self._linear.ksp)
            self._attempt = attempt

    def _run(self, stage: "_Stage") -> None:
        self._snes.setFunction(stage.on_function, self._residual)
        self._snes.setJacobian(stage.on_jacobian, self._linear.matrix)
        self._snes.setConvergenceTest(stage.on_iterate)
        with in_database(LINEAR_PREFIX, self._linear.user), in_database(NEWTON_PREFIX, self._user):
            self._snes.solve(None, self._unknown)

    def _failure(self) -> SolverError:
        reason, count = self._snes.getConvergedReason(), self._snes.getIterationNumber()
        norm = self._residual.norm()
        if not np.isfinite(norm):
            return not_finite("the residual")
        if reason == _Reason.DIVERGED_LINEAR_SOLVE:
            return self._linear.failure()
        return SolverError(
            f"Newton's method diverged: it stopped after {count} iterations with a residual of "
            f"{norm:.3g} ({reason_name(_Reason, reason)}). Take shorter steps or start from a "
            "better guess; petsc_options sets snes_max_it, snes_rtol and snes_atol."
        )


def _free_residual(equation: Equation, held: Array, jets: Array) -> Array:
    equation.layout.load(jets)
    residual = equation.evaluate(jets)
    residual[held] = 0
    return residual


class _Stage:
    """One nonlinear system, with SNES's callbacks. They keep an error, as SNES cannot unwind."""

    def __init__(
        self, equation: Equation, linear: LinearSolver, held: Array, jets: Array, slopes: Array
    ) -> None:
        self._equation, self._layout, self._linear = equation, equation.layout, linear
        self._held, self._jets, self._slopes = held, jets, slopes
        self._spread = equation.spread(slopes)
        # Not a method: the convergence test holds it, and a cycle would keep the jets alive.
        self.residual = partial(_free_residual, equation, held)

    def start(self, convergence: Convergence) -> None:
        self._convergence, self.converged = convergence, False
        self.error: BaseException | None = None

    def moved(self, unknown: Array) -> Array:
        jets: Array = self._jets + self._spread * unknown
        return jets

    def first_guess(self, before: Array) -> tuple[Array, Array]:
        """A start, and the fields' residuals that the relative tolerance refers to.

        Smooth motion keeps its highest rate, and a stiff or jolted one its state. The better guess
        matters twice: a needlessly large first residual would loosen the tolerance.
        """
        layout, zero = self._layout, self._layout.zeros()
        jump = zero.copy()
        if self._slopes[-1, 0]:
            jump[self._held] = (self._jets[0] - before[0])[self._held]
        residual = self.residual(self.moved(-jump))
        norms = field_norms(layout, residual)
        if len(self._slopes) > 1:
            highest = self._equation.dof_orders, np.arange(layout.size)
            coasting = (before - self._jets)[highest] / np.diag(self._slopes)[highest[0]]
            coasting[self._held] = 0
            coasting_norms = field_norms(layout, self.residual(self.moved(coasting)))
            if coasting_norms.max() < norms.max():
                return coasting, coasting_norms
        if not on_any_rank(layout.comm, jump.any()):
            return zero, norms

        # Moving the boundary alone would crush the cells next to it, so a linear step follows it.
        layout.load(self.moved(-jump))
        self._equation.assemble_matrix(self._linear.matrix, self._slopes)
        residual += layout.multiply(self._linear.matrix, jump)
        residual[self._held] = 0
        try:
            self._linear.update()
            return self._linear.solve(-residual), field_norms(layout, residual)
        except SolverError:
            return zero, field_norms(layout, self.residual(self._jets))

    def on_function(self, _: PETSc.SNES, unknown: PETSc.Vec, residual: PETSc.Vec) -> None:
        failed = self.error is not None
        residual.array_w[:] = np.nan if failed else self.residual(self.moved(unknown.array_r))

    def on_jacobian(
        self, _: PETSc.SNES, unknown: PETSc.Vec, matrix: PETSc.Mat, __: PETSc.Mat
    ) -> None:
        try:
            self._layout.load(self.moved(unknown.array_r))
            self._equation.assemble_matrix(matrix, self._slopes)
            self._linear.update()
        except Exception as error:
            self.error = error
            self._linear.make_harmless()

    def on_iterate(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        if self.error or not np.isfinite(norms[2]):
            return int(_Reason.DIVERGED_FUNCTION_DOMAIN)
        jets = self.moved(snes.getSolution().array_r)
        lowest = jets[np.flatnonzero(self._slopes[-1])[0]]
        residual, step = snes.getFunction()[0].array_r, snes.getSolutionUpdate().array_r
        self.converged = self._convergence.is_met(iteration, jets, residual, step, lowest)
        return int(_Reason.CONVERGED_FNORM_RELATIVE if self.converged else _Reason.ITERATING)
