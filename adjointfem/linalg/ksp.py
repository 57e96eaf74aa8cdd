"""One of PETSc's linear solvers, on NumPy's arrays. Every method is collective."""

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from .._errors import SolverError, not_finite, reason_name, singular
from .._profile import count_iterations
from .checks import largest, leaves_residual, refined
from .failures import failed_reason
from .history import History
from .inverse import LinearSettings
from .options import LINEAR_PREFIX, Options, in_database
from .presets import Multigrid, Preset
from .shells import own_errors
from .subspace import Subspace

_TIGHT = 1e-8
"""A Krylov tolerance under which the true residual should be small too."""
_MET_RTOL = PETSc.KSP.ConvergedReason.CONVERGED_RTOL


class Ksp:
    """It keeps what it can from one matrix to the next, while its options stay the same."""

    def __init__(self, subspace: Subspace, settings: LinearSettings) -> None:
        self._layout, self._fixed, self._user = subspace.layout, subspace.fixed, settings.options
        self.petsc = PETSc.KSP().create(self._layout.comm)
        self._right, self._solution = self._layout.create_vector(), self._layout.create_vector()
        self.options: Options = {}
        self.history = History(self._layout)
        self.remembers = False
        """Whether multigrid starts from the last solutions, and may keep its coarse matrices."""

    @property
    def is_direct(self) -> bool:
        return bool(self.petsc.getType() == "preonly")

    @property
    def name(self) -> str:
        return f"the linear solver ({self.petsc.getType()} with {self.petsc.getPC().getType()})"

    def set_up(
        self, matrix: PETSc.Mat, symmetric: bool, options: Options, preset: Preset | None
    ) -> int:
        """Take up a matrix. Returns PETSc's reason if that fails, or zero."""
        self._matrix, self._symmetric = matrix, symmetric
        # Multigrid keeps its coarse spaces while they serve.
        if options != self.options or (isinstance(preset, Multigrid) and self.history.has_slowed):
            self._configure(options)
        pc = self.petsc.getPC()
        growth = self.history.growth(matrix, self._fixed) if self.remembers else None
        pc.setReusePreconditioner(growth is not None)
        with in_database(LINEAR_PREFIX, options, self._user):
            self.petsc.setOperators(matrix)
            if growth:
                _scale_coarse_levels(pc, growth)
            elif preset:
                self._layout.collect_garbage()  # the last preconditioner's parts
                preset._prepare(pc, matrix, self._layout)
            self.petsc.setUp()
            pc.setUpOnBlocks()
        self.history.matrices += 1
        return failed_reason(pc, self._layout.comm)

    def reset(self) -> None:
        """Free its factors, and start afresh with the next matrix."""
        # That is collective, so it must not wait for a rank's last reference to go.
        self.petsc.getPC().reset()
        self.petsc.setPC(PETSc.PC().create(self._layout.comm))
        self.options = {}

    def factor_entries(self) -> float | None:
        """On all ranks, if it has factors."""
        if self.options.get("pc_type") not in ("lu", "cholesky"):
            return None
        factors = self.petsc.getPC().getFactorMatrix().getInfo(PETSc.Mat.InfoType.LOCAL)
        # MUMPS gives every rank the whole count.
        return float(self._layout.comm.allreduce(factors["nz_used"], MPI.MAX))

    def solve(self, right: Array, transpose: bool = False, guess: Array | None = None) -> Array:
        """For one vector, on PETSc's word."""
        ksp, user = self.petsc, self._user
        if self.remembers:
            ksp.setInitialGuessNonzero(guess is not None)
            self._solution.array_w[:] = 0 if guess is None else guess
        self._right.array_w[:] = right
        self._right.array[self._fixed] = 0
        transposed = transpose and not self._symmetric
        with in_database(LINEAR_PREFIX, user, user) if user else own_errors():
            (ksp.solveTranspose if transposed else ksp.solve)(self._right, self._solution)
        reason = ksp.getConvergedReason()
        if not np.isfinite(self._solution.norm(PETSc.NormType.NORM_1)):
            if not np.isfinite(self._right.norm(PETSc.NormType.NORM_1)):
                raise not_finite("the right-hand side")
            if reason > 0:
                raise not_finite("the solution")
        if reason < 0:
            raise SolverError(
                f"{self.name} diverged after {ksp.getIterationNumber()} iterations "
                f"({reason_name(PETSc.KSP.ConvergedReason, reason)}). Allow more iterations or "
                "choose another preconditioner in petsc_options, or leave that and linear_solver "
                "out for a direct solve."
            )
        solution: Array = self._solution.array_r.copy()
        solution[self._fixed] = 0
        return solution

    def solve_checked(self, right: Array, transpose: bool, rtol: float | None = None) -> Array:
        """A solver may report a success that its true residual denies."""
        ksp, layout = self.petsc, self._layout
        ksp.setTolerances(rtol=rtol or self._rtol)
        guess = self.history.guess(self._matrix, right) if self.remembers else None
        solution = self.solve(right, transpose, guess)
        if not self.is_direct:
            count_iterations(ksp.getIterationNumber())
            self.history.add(ksp.getIterationNumber(), solution if self.remembers else None)
            # On a singular matrix, the preconditioned residual may fall while the true one stays.
            if ksp.rtol <= _TIGHT and ksp.getConvergedReason() == _MET_RTOL:
                product = layout.multiply(self._matrix, solution, transpose)
                if leaves_residual(layout, right, product):
                    raise singular()
        if self._user and largest(layout, right)[0]:  # nested solvers have now run
            self._user.report(layout.comm)
        # An inexact Newton method judges its steps itself.
        return solution if rtol else self.refined(solution, right, transpose)

    def require_regular(self, probe: Array) -> None:
        """An iteration solves a singular system whose load is in balance. A random one is not."""
        solution = self.solve(probe)
        self.history.add(self.petsc.getIterationNumber(), None)
        self.refined(solution, probe, transpose=False)

    def refined(self, solution: Array, right: Array, transpose: bool) -> Array:
        """A solution whose true residual bears out the tolerance."""
        return refined(
            self._layout,
            lambda x: self._layout.multiply(self._matrix, x, transpose),
            lambda b: self.solve(b, transpose),
            solution,
            right,
            0 if self.is_direct else self._rtol,
            self.name,
        )

    def solve_together(self, rights: Array, transpose: bool) -> Array:
        """For each row of an array, by factors that take them all at once."""
        layout, solutions = self._layout, np.zeros_like(rights)
        sizes = ((layout.size, None), (None, len(rights)))
        blocks = [
            PETSc.Mat().createDense(sizes, array=array.T, comm=layout.comm)
            for array in (rights, solutions)
        ]
        with in_database(LINEAR_PREFIX, self._user, self._user):
            transposed = transpose and not self._symmetric
            (self.petsc.matSolveTranspose if transposed else self.petsc.matSolve)(*blocks)
        for block in blocks:
            block.destroy()
        if largest(layout, ~np.isfinite(solutions))[0]:
            raise not_finite("the right-hand side")
        return solutions

    def _configure(self, options: Options) -> None:
        self.reset()
        self.history.begin()
        self.petsc.setInitialGuessNonzero(False)
        self.petsc.setType("gmres")
        self.petsc.setOptionsPrefix(LINEAR_PREFIX)
        self.petsc.setOperators(self._matrix)
        with in_database(LINEAR_PREFIX, options, self._user):
            self.petsc.setFromOptions()
        self.options, self._rtol = options, self.petsc.rtol


def _scale_coarse_levels(pc: PETSc.PC, growth: float) -> None:
    """And let each level's smoother take up its matrix, the finest's too."""
    *coarse, _ = smoothers = [pc.getMGSmoother(level) for level in range(pc.getMGLevels())]
    for smoother in coarse:
        smoother.getOperators()[1].scale(growth)
    for smoother in smoothers:
        smoother.getPC().setReusePreconditioner(False)  # PETSc has handed the flag down
        smoother.getPC().setUp()
        smoother.setUp()
