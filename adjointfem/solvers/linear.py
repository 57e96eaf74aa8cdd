"""A stage matrix with its solver, forward and transposed."""

from collections.abc import Sequence

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from ..forms.layout import Layout
from ..forms.symbolic import Array
from .errors import SolverError, not_finite, reason_name
from .factors import Factors
from .options import BLOCK_FACTORS, LINEAR_PREFIX, Options, Traits, in_database, linear_options

_EPSILON = np.finfo(float).eps
_SYMMETRIC = 1e-12
_STABLE = 1e-11
"""The backward error of a sound factorisation."""
_SINGULAR = 0.02
"""The part of a solution that round-off may decide."""
_MUMPS_EXTRA_MEMORY = (50, 400, 3200)
"""Percentages over its own estimate, which the pivoting in a saddle point can far exceed."""


class LinearSolver:
    """Solves with a matrix whose held rows and columns are those of the identity.

    Fill ``matrix``, then call ``update``; some ``solves`` are expected after each. Every
    method is collective.
    """

    def __init__(
        self, matrix: PETSc.Mat, layout: Layout, held: Array, options: Options, solves: int
    ) -> None:
        self.matrix = matrix
        self._layout, self._held, self.user, self._solves = layout, held, options, solves
        self.ksp = PETSc.KSP().create(layout.comm)
        self.ksp.setOptionsPrefix(LINEAR_PREFIX)
        self._right, self._solution = layout.create_vector(), layout.create_vector()
        self.options: Options = {}
        self.columns = 1
        """How many transposed solves are expected at once."""
        self._symmetric, self._pivots, self._memory = True, False, 0

    def update(self) -> None:
        """Take up the matrix's new values: choose the solver, factorise, and check the factors."""
        first = self.matrix.getOwnershipRange()[0]
        self.matrix.zeroRowsColumns((first + self._held).astype(PETSc.IntType), 1.0)
        self.matrix.getDiagonal(self._right)
        diagonal = self._right.array_r.copy()
        probes = np.random.default_rng(first).uniform(-1, 1, (2, self._layout.size))
        probes[:, self._held] = 0
        self._inspect(diagonal, probes)
        try:
            while not self._factorise(np.abs(diagonal), probes[0]):
                pass
        except Exception:
            self.options = {}  # so that the next update starts afresh
            raise

    def solve(self, right: Array, transpose: bool = False) -> Array:
        """The solution for a right-hand side, whose held entries count as zero."""
        self._right.array_w[:] = right
        self._right.array[self._held] = 0
        transposed = transpose and not self._symmetric
        with in_database(LINEAR_PREFIX, self.user):
            # Newton's method may have loosened them.
            self.ksp.setTolerances(*self._tolerances)
            (self.ksp.solveTranspose if transposed else self.ksp.solve)(self._right, self._solution)
        if not np.isfinite(self._solution.norm(PETSc.NormType.NORM_1)):
            if not np.isfinite(self._right.norm(PETSc.NormType.NORM_1)):
                raise not_finite("the right-hand side")
            if self.ksp.getConvergedReason() > 0:
                raise not_finite("the solution")
        if self.ksp.getConvergedReason() < 0:
            raise self.failure()
        solution: Array = self._solution.array_r.copy()
        solution[self._held] = 0
        return solution

    def solve_transposed(self, rights: Sequence[Array]) -> list[Array]:
        """The transposed system's solution for each right-hand side."""
        by_mumps = self.options.get("pc_factor_mat_solver_type") == "mumps"
        together = self.options is BLOCK_FACTORS or (by_mumps and self.ksp.getType() == "preonly")
        if len(rights) == 1 or not together:
            return [self.solve(right, transpose=True) for right in rights]
        columns = np.array(rights)
        columns[:, self._held] = 0
        if by_mumps:
            solutions = self._solve_by_mumps(columns)
        else:
            solutions = self._factors.solve(columns, transpose=True)
        if self._largest(~np.isfinite(solutions))[0]:
            raise not_finite("the right-hand side")
        return list(solutions)

    def make_harmless(self) -> None:
        """Let solves do nothing until the next update, for a caller that cannot be stopped."""
        self.ksp.setType("preonly")
        self.ksp.getPC().setType("none")
        self.options = {}

    def failure(self) -> SolverError:
        """The error for the last solve, which did not converge."""
        reason = reason_name(PETSc.KSP.ConvergedReason, self.ksp.getConvergedReason())
        return SolverError(
            f"the linear solver ({self.ksp.getType()} with {self.ksp.getPC().getType()}) diverged "
            f"after {self.ksp.getIterationNumber()} iterations ({reason}). Allow more iterations "
            "or choose another preconditioner in petsc_options, or leave it out for a direct solve."
        )

    def memory(self) -> float:
        """The bytes that the matrix and its factors take on all ranks, roughly."""
        entries = self.matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
        if self.options is BLOCK_FACTORS:
            return 12.0 * float(entries) + self._factors.bytes
        if self.options.get("pc_type") in ("lu", "cholesky"):
            factors = self.ksp.getPC().getFactorMatrix().getInfo(PETSc.Mat.InfoType.LOCAL)
            return 12.0 * float(entries + self._layout.comm.allreduce(factors["nz_used"]))
        return 12.0 * 3 * float(entries)

    def _solve_by_mumps(self, columns: Array) -> Array:
        layout, solutions = self._layout, np.zeros_like(columns)
        sizes = ((layout.size, None), (None, len(columns)))
        blocks = [
            PETSc.Mat().createDense(sizes, array=array.T, comm=layout.comm)
            for array in (columns, solutions)
        ]
        with in_database(LINEAR_PREFIX, self.user):
            (self.ksp.matSolve if self._symmetric else self.ksp.matSolveTranspose)(*blocks)
        for block in blocks:
            block.destroy()
        return solutions

    def _inspect(self, diagonal: Array, probes: Array) -> None:
        """Note, for good, a matrix that is not symmetric or that needs pivoting."""
        first, second = (self._layout.multiply(self.matrix, probe) for probe in probes)
        transposed = self._layout.multiply(self.matrix, probes[0], transpose=True)
        with np.errstate(invalid="ignore", over="ignore"):
            scale = np.abs(diagonal) + np.abs(first) + np.abs(second)
            skew = np.abs(first - transposed) > _SYMMETRIC * scale
        broken, unsymmetric, indefinite = self._largest(
            ~np.isfinite(scale), skew, diagonal.real <= 0
        )
        if broken:
            raise not_finite("the Jacobian")
        self._symmetric &= not unsymmetric
        self._pivots |= bool(indefinite)
        if unsymmetric and self.user.get("pc_type") == "cholesky":
            raise SolverError(
                "petsc_options asks for a Cholesky factorisation, but the matrix is not "
                'symmetric. Use "lu", or leave pc_type out.'
            )

    def _factorise(self, diagonal: Array, probe: Array) -> bool:
        """One attempt. It returns False after switching to a safer factorisation."""
        self._configure()
        pc = self.ksp.getPC()
        if self.options is BLOCK_FACTORS:
            try:
                self._factors = Factors(self.matrix, self._symmetric)
            except (ZeroDivisionError, MemoryError):
                self._pivots = True
                return False
            pc.setPythonContext(self._factors)
        with in_database(LINEAR_PREFIX, self.options):
            self.ksp.setOperators(self.matrix)
            self.ksp.setUp()
        failed = self._layout.comm.allreduce(abs(pc.getFailedReason()), op=MPI.MAX)
        if self.ksp.getType() != "preonly" and not failed:
            return True
        backward, forward = (np.inf, np.inf) if failed else self._errors(diagonal, probe)
        package = self.options.get("pc_factor_mat_solver_type")
        own = package == "petsc" or self.options is BLOCK_FACTORS
        if own and not backward <= _STABLE and not self._pivots:
            self._pivots = True
            return False
        if failed == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
            if self._memory + 1 == len(_MUMPS_EXTRA_MEMORY):
                raise SolverError(
                    "the factors do not fit in memory. Use more nodes, or choose an iterative "
                    "solver in petsc_options."
                )
            self._memory += 1
            return False
        if pc.getType() not in ("lu", "cholesky") and not backward <= _STABLE:
            raise SolverError(
                f"the preconditioner {pc.getType()} fails or is not an exact solve. Choose "
                'another, or a ksp_type such as "gmres", in petsc_options.'
            )
        if not forward <= _SINGULAR:
            raise SolverError(
                "the matrix is singular to working precision. Look for a missing Dirichlet "
                "condition, a free rigid motion, a pressure or potential that is known only up "
                "to a constant, or a coefficient that is zero."
            )
        return True

    def _configure(self) -> None:
        layout = self._layout
        traits = Traits(
            symmetric=self._symmetric,
            needs_pivoting=self._pivots,
            dimension=layout.mesh.topology.dim,
            size=layout.global_size,
            ranks=layout.comm.size,
            solves=self._solves + 2,  # two check the factors
            columns=self.columns,
        )
        options = linear_options(traits, self.user)
        if options.get("pc_factor_mat_solver_type") == "mumps":
            options = {"mat_mumps_icntl_14": _MUMPS_EXTRA_MEMORY[self._memory], **options}
        if options != self.options:
            self.ksp.setPC(PETSc.PC().create(layout.comm))
            self.ksp.setType("gmres")
            self.ksp.setOptionsPrefix(LINEAR_PREFIX)
            self.ksp.setOperators(self.matrix)
            with in_database(LINEAR_PREFIX, options):
                self.ksp.setFromOptions()
            self.options, self._tolerances = options, self.ksp.getTolerances()

    def _errors(self, diagonal: Array, probe: Array) -> tuple[float, float]:
        """The backward error of one solve, and how far round-off in the matrix moves its solution.

        A singular matrix seldom gives an exact zero pivot, but a step of iterative refinement
        changes its "solution" completely, whatever the scaling of its rows and columns.
        """
        try:
            solution = self.solve(probe)
            residual = probe - self._layout.multiply(self.matrix, solution)
            change = self.solve(residual + _EPSILON * diagonal * solution)
        except SolverError:
            return np.inf, np.inf
        scale = np.abs(probe) + diagonal * np.abs(solution)
        error, size, moved, length = self._largest(residual, scale, change, solution)
        return (error / size, moved / length) if length else (0, 0)

    def _largest(self, *vectors: Array) -> Array:
        largest = np.array([np.abs(vector).max(initial=0) for vector in vectors], dtype=float)
        self._layout.comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
        return largest
