"""A matrix with the solver that suits it, and with another if that one fails."""

from collections import deque
from collections.abc import Hashable
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from .._arrays import SCALAR, Array
from .._errors import SolverError, not_finite, singular
from .._machine import notify, total_memory
from .._native import CompilerError
from .._parallel import on_any_rank
from .._profile import timed
from ..symbolic.analytic import IS_COMPLEX
from .checks import Checks, Verdict, largest
from .dense import Dense
from .factors import Diagonal, OwnFactors, WideInterfaceError, factorised
from .failures import failure
from .history import LastSolve
from .inverse import LinearSettings
from .ksp import Ksp
from .options import (
    DENSE_FACTORS,
    DIVISION,
    EXPLICIT_TRANSPOSE,
    OWN_FACTORS,
    Options,
    Traits,
    linear_options,
)
from .presets import Multigrid, is_one_nodal_field
from .subspace import Subspace

_STEADY_SOLVES = 2
"""A state and its adjoint."""
_PATIENCE = 300
"""The iterations after which a direct solver takes over from our own choice."""
_EFFORT_OF_PETSC_FACTORS = 80.0
_EFFORT_BY_CUT = 0.04
"""MUMPS's, for each unknown on a cut through the mesh."""
_MUMPS_EXTRA_MEMORY = (50, 400, 3200)
"""Percentages over its own estimate, which the pivoting in a saddle point can far exceed."""


class LinearSolver:
    """Solves with a matrix on a subspace. Every method is collective.

    Fill ``matrix``, then call ``update``. Some ``solves`` are expected after each, or None if the
    matrix changes from stage to stage.
    """

    def __init__(
        self, matrix: PETSc.Mat, subspace: Subspace, settings: LinearSettings, solves: int | None
    ) -> None:
        layout = subspace.layout
        self.matrix, self.subspace, self.layout = matrix, subspace, layout
        self.operator = matrix
        """The matrix as the subspace has reduced it."""
        self._settings, self._solves = settings, solves
        self._user, self._preset = settings.options, settings.preset
        is_free = settings.may_iterate and not (self._preset or self._user)
        self._may_choose = is_free and is_one_nodal_field(layout)
        """Whether multigrid may be our own choice."""
        self.ksp = Ksp(subspace, settings)
        self._transposes = EXPLICIT_TRANSPOSE not in self._user
        """Whether its transposed solves are still trusted. If not, a twin has the transpose."""
        self._twin: LinearSolver | None = None
        self._twin_is_current = False
        self._factors: OwnFactors | None = None
        """Our own, which stand in for PETSc's solver."""
        self._refinements = 0
        self._structures = deque[object](maxlen=3)
        """Kept alive for later factors to find. A state at rest may have a pattern of its own."""
        self.columns, self._last, self._is_diagonal = 1, LastSolve(layout), True
        self._symmetric, self._pivots, self._own_fail, self._memory = True, False, False, 0

    @property
    def _is_chosen(self) -> bool:
        return bool(self._preset or self._user.keys() - set(self._user.optional))

    @property
    def _is_self_adjoint(self) -> bool:
        """Whether it serves a steady, symmetric problem, as we see fit."""
        return self._solves == _STEADY_SOLVES and self._symmetric and not (IS_COMPLEX or self._user)

    def update(self) -> None:
        self.factorise(self.examine())

    def step(self, residual: Array) -> Array:
        """Update, and solve for an iteration that will judge the result by its next residual.

        The checks would take several times as long as dense factors, whose pivots tell enough.
        """
        if isinstance(self._factors, Dense):
            self._reduce()
        else:
            self.update()
        if isinstance(self._factors, Dense):
            with timed("factorisation"):
                is_clear = self._factors.factorise(self.operator)
            if is_clear:
                return self.precondition(residual)
            self.factorise(self._checks())
        return self.solve(residual)

    def examine(self) -> Checks:
        """The first half of an update: reduce the matrix, and learn what it is like."""
        self._reduce()
        return self._checks()

    def _reduce(self) -> None:
        self.subspace.require_suited(self.matrix)
        self.operator, self._twin_is_current = self.subspace.reduce(self.matrix), False
        self._last = LastSolve(self.layout)

    @property
    def choice(self) -> Hashable:
        """Equal for solvers that would treat the matrix alike, once it is examined."""
        return str(self._chosen_options()), str(self._user), self._preset

    @timed("factorisation")
    def factorise(self, checks: Checks) -> None:
        """The second half: choose the solver, factorise, and check the factors."""
        try:
            while not self._try_to_factorise(checks):
                pass
        except Exception as error:
            self.ksp.options = {}  # so that the next update starts afresh
            if not (isinstance(error, SolverError) and self._gives_way(error)):
                raise

    @timed("solves")
    def solve(self, right: Array, transpose: bool = False, rtol: float | None = None) -> Array:
        """``rtol`` overrides that of an iterative method."""
        right = self._restricted(right)
        if transpose and (known := self._last.multiple_for(right)) is not None:
            return known
        while True:
            try:
                solution = self.subspace.expand(self._solve_refined(right, transpose, rtol))
                if self._is_self_adjoint and not (transpose or rtol):
                    self._last.keep(right, solution)
                return solution
            except SolverError as error:
                is_given = self._preset and largest(self.layout, ~np.isfinite(right))[0]
                if is_given or not self._gives_way(error):
                    raise

    def precondition(
        self, right: Array, transpose: bool = False, rtol: float | None = None
    ) -> Array:
        if not self._factors:
            return self.solve(right, transpose, rtol)
        with timed("solves"):  # its caller finds what is not finite, which saves a reduction
            solution = self._factors.solve(np.atleast_2d(self._restricted(right)), transpose)
            return self.subspace.expand(solution.reshape(right.shape))

    def _restricted(self, right: Array) -> Array:
        right = self.subspace.restrict(right.copy())
        if len(self.subspace.fixed):
            right[..., self.subspace.fixed] = 0
        return right

    def diagonal(self) -> Array | None:
        """That of the inverse, if it has no other entries."""
        if not isinstance(self._factors, Diagonal):
            return None
        return self.solve(np.ones(self.layout.size, SCALAR))

    @property
    def iterates(self) -> bool:
        """Whether a preset serves the present matrix."""
        return self._preset is not None

    @property
    def is_by_mumps(self) -> bool:
        return self.ksp.options.get("pc_factor_mat_solver_type") == "mumps"

    def effort(self) -> float:
        if self._factors:
            return self._factors.effort
        if not self.is_by_mumps:
            return _EFFORT_OF_PETSC_FACTORS
        cut = self.layout.global_size ** (1 - 1 / self.layout.mesh.topology.dim)
        return float(3 + _EFFORT_BY_CUT * cut)

    def memory(self) -> float:
        """The bytes that the matrix and its factors take on all ranks, roughly."""
        entries = float(self.operator.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"])
        if self._factors:
            return 12 * entries + float(self._factors.bytes)
        return 12 * (entries + (self.ksp.factor_entries() or 2 * entries))

    def _checks(self) -> Checks:
        checks = Checks(self.operator, self.layout, self._probes)
        if not checks.is_symmetric and self._user.get("pc_type") == "cholesky":
            raise SolverError(
                "petsc_options asks for a Cholesky factorisation, but the matrix is not "
                'symmetric. Use "lu", or leave pc_type out.'
            )
        # These are noted for good, so that the solver does not change to and fro.
        self._symmetric &= checks.is_symmetric
        self._pivots |= checks.needs_pivoting
        self._is_diagonal &= checks.is_diagonal
        return checks

    def _gives_way(self, error: SolverError) -> bool:
        """Whether multigrid gets another try: set up anew, or left for good if we chose it."""
        is_fresh = self.ksp.history.matrices <= 1
        if not isinstance(self._preset, Multigrid) or (is_fresh and not self._may_choose):
            return False
        if is_fresh:
            self._may_choose, self._preset = False, None
            notify(
                self.layout.comm,
                f"multigrid does not suit this matrix of {self.layout.global_size:,} unknowns, so "
                "a direct solver takes over, which needs more memory. To start with that, give "
                f'petsc_options={{"pc_type": "lu"}}. The cause: {str(error).partition(". ")[0]}.',
            )
        self.ksp.reset()
        self.factorise(self._checks())
        return True

    def _solve_refined(self, right: Array, transpose: bool, rtol: float | None) -> Array:
        solution = self._solve_all(right, transpose, rtol)
        for _ in range(self._refinements):
            rows = [
                self.layout.multiply(self.operator, x, transpose) for x in np.atleast_2d(solution)
            ]
            solution += self._solve_all(right - np.reshape(rows, right.shape), transpose, rtol)
        return solution

    def _solve_all(self, right: Array, transpose: bool, rtol: float | None) -> Array:
        if self._factors:
            return self._solve_by_own(right, transpose)
        if right.ndim == 1:
            return self._solve_one(right, transpose, rtol)
        if len(right) == 1 or not (self.is_by_mumps and self.ksp.is_direct and self._transposes):
            return np.array([self._solve_one(row, transpose, rtol) for row in right])
        solutions = self.ksp.solve_together(right, transpose)
        for solution, row in zip(solutions, right, strict=True) if self._is_chosen else ():
            solution[:] = self.ksp.refined(solution, row, transpose)
        return solutions

    def _solve_by_own(self, right: Array, transpose: bool = False) -> Array:
        assert self._factors
        solution = self._factors.solve(np.atleast_2d(right), transpose).reshape(right.shape)
        if on_any_rank(self.layout.comm, not np.isfinite(solution).all()):
            is_given = on_any_rank(self.layout.comm, not np.isfinite(right).all())
            raise not_finite("the right-hand side" if is_given else "the solution")
        return solution

    def _solve_one(self, right: Array, transpose: bool, rtol: float | None) -> Array:
        if not self._is_chosen:
            return self.ksp.solve(right, transpose)
        if transpose and not self._symmetric:
            return self._solve_transposed_checked(right)
        return self.ksp.solve_checked(right, transpose, rtol)

    def _solve_transposed_checked(self, right: Array) -> Array:
        """Some solvers have no transposed solve, and some solve the plain system in its place."""
        if self._transposes:
            try:
                return self.ksp.solve_checked(right, transpose=True)
            except (SolverError, ValueError):
                if largest(self.layout, ~np.isfinite(right))[0]:
                    raise
                # PETSc leaves a solver that has raised with its vectors locked.
                self._transposes, self.ksp = False, Ksp(self.subspace, self._settings)
                self.factorise(self._checks())
        if self._twin is None:
            matrix = self.operator.transpose(PETSc.Mat())
            self._twin = LinearSolver(matrix, self.subspace, self._settings, self._solves)
        if not self._twin_is_current:
            self.operator.transpose(self._twin.matrix)
            self._twin.factorise(self._twin._checks())
            self._twin_is_current = True
        return self._twin._solve_all(right, transpose=False, rtol=None)

    def _try_to_factorise(self, checks: Checks) -> bool:
        """One attempt. It returns False after switching to a safer factorisation."""
        ksp, options, self._factors, self._refinements = self.ksp, self._chosen_options(), None, 0
        if any(options is kind for kind in (OWN_FACTORS, DENSE_FACTORS, DIVISION)):
            if ksp.options:
                ksp.reset()
            self._own_fail = not self._try_own_factors(checks, options)
            return not self._own_fail
        ksp.remembers = self._is_self_adjoint and isinstance(self._preset, Multigrid)
        failed = ksp.set_up(self.operator, self._symmetric, options, self._preset)
        if not (ksp.is_direct or failed):
            if self._may_choose and ksp.history.matrices == 1:
                ksp.require_regular(checks.probe)
            return True
        verdict = Verdict() if failed else checks.judge(ksp.solve)
        package, pc = options.get("pc_factor_mat_solver_type"), ksp.petsc.getPC()
        self._refinements = verdict.refinements
        if package == "petsc" and not verdict.is_sound and not self._own_fail:
            self._own_fail = True
            return False
        is_short_of_room = self.is_by_mumps and failed == PETSc.PC.FailedReason.FACTOR_OUTMEMORY
        may_grow = "mat_mumps_icntl_14" not in self._user
        if is_short_of_room and may_grow and self._memory + 1 < len(_MUMPS_EXTRA_MEMORY):
            self._memory += 1
            return False
        if failed:
            raise failure(pc, failed, self.is_by_mumps)
        if pc.getType() not in ("lu", "cholesky") and not verdict.is_stable:
            raise SolverError(
                f"the preconditioner {pc.getType()} fails or is not an exact solve. Choose "
                'another, or a ksp_type such as "gmres", in petsc_options.'
            )
        if not (verdict.is_regular or verdict.is_stable) and self._is_chosen:
            raise SolverError(
                f"the factors of {ksp.name} do not solve the system: the matrix is singular, "
                "or they are inexact under these petsc_options. Leave those out to tell which."
            )
        if not verdict.is_regular:
            raise singular()
        return True

    def _try_own_factors(self, checks: Checks, kind: Options) -> bool:
        """Whether they are sound. If not, a solver that pivots has the last word."""
        comm, dimension = self.layout.comm, self.layout.mesh.topology.dim
        try:
            if kind is DIVISION:
                self._factors = Diagonal(checks.diagonal, comm)
            elif kind is DENSE_FACTORS:
                self._factors = Dense(self.operator, comm)
            else:
                self._factors = factorised(self.operator, comm, self._symmetric, dimension)
        except (WideInterfaceError, MemoryError, CompilerError):
            return False
        if self._factors.structure not in self._structures:
            self._structures.append(self._factors.structure)
        verdict = checks.judge(self._solve_by_own)
        self._refinements = verdict.refinements
        return verdict.is_sound and verdict.is_regular

    def _chosen_options(self) -> Options:
        layout = self.layout
        traits = Traits(
            symmetric=self._symmetric,
            needs_pivoting=self._pivots,
            dimension=layout.mesh.topology.dim,
            size=layout.global_size,
            ranks=layout.comm.size,
            solves=(self._solves or 1) + 2,  # two check the factors
            columns=self.columns,
            is_constant=self._solves is not None,
            own_factors_fail=self._own_fail,
            is_diagonal=self._is_diagonal,
        )
        if self._may_choose:
            favours = traits.favours_multigrid(lambda: self._total_memory)
            self._preset = Multigrid() if favours else None
        preset = self._preset._options(traits, layout) if self._preset else {}
        if preset and self._may_choose:
            preset = {**preset, "ksp_max_it": _PATIENCE}
        options = linear_options(traits, {**preset, **self._user})
        if options.get("pc_factor_mat_solver_type") == "mumps":
            options = {"mat_mumps_icntl_14": _MUMPS_EXTRA_MEMORY[self._memory], **options}
        return options

    @cached_property
    def _probes(self) -> Array:
        probes = np.random.default_rng(self.layout.first).uniform(-1, 1, (2, self.layout.size))
        probes[:, self.subspace.fixed] = 0
        return probes

    @cached_property
    def _total_memory(self) -> float:
        return total_memory(self.layout.comm)
