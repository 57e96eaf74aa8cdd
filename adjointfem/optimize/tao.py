"""PETSc's TAO: limited-memory BFGS, Newton-Krylov and the augmented Lagrangian."""

import re
import weakref
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from .._arguments import require_count
from .._arrays import Array
from .._errors import reason_name
from ..linalg.options import Options, in_database
from ..linalg.shells import Operator, PetscError, Rows, own_errors, precondition
from .leading import led
from .method import Method, refuse_constraints
from .program import Program
from .progress import DataChanged, Progress, Stop
from .scaling import Scaled

_PREFIX = "adjointfem_optimize_"
_NEVER = 2**30
_OWN_TEST: Options = {"tao_gatol": 0, "tao_grtol": 0, "tao_gttol": 0, "tao_max_it": _NEVER}
_LINE_SEARCH_ALONE: Options = {
    "tao_bnk_init_type": "constant",
    "tao_trust0": 1e10,
    "tao_bnk_as_type": "none",
}
_SHARED = ("accept", "objective", "residuals", "jacobian", "curvature")
"""What all groups of ranks must do together."""
_BREAKDOWN = re.compile(r"\(in (Tao_mcstep|TaoLineSearchApply_\w+)\)|(?i:inf\w* or nan)")
"""PETSc's words for arithmetic that has broken down, whatever the options."""


class _BrokeDown(Exception):  # noqa: N818
    """TAO's error for what is only a failed step."""


@dataclass(frozen=True)
class _Tao(Method):
    _: KW_ONLY
    petsc_options: Options | None = None
    _overruled: ClassVar[tuple[str, ...]] = ()
    """The options that the method sets itself."""

    def _check(self, program: Program) -> None:
        refuse_constraints(program, type(self).__name__)

    def _iterate(self, progress: Progress) -> str:
        """When TAO gives up, it starts afresh for as long as that gains an iterate."""
        while True:
            count, reason = len(progress.history), self._solve(progress)
            if len(progress.history) <= count + 1:
                return f"TAO found no better point ({reason})"

    def _solve(self, progress: Progress) -> str:
        """One run, and why it ended."""
        user, tao = self._user_options(), PETSc.TAO().create(progress.program.comm)

        def explain(message: str) -> Exception:
            if _BREAKDOWN.search(message):
                return _BrokeDown(message)
            if not user:
                return PetscError(f"TAO failed: {message}")
            return ValueError(
                f"PETSc cannot run with the options {user}. Correct the petsc_options of "
                f"{type(self).__name__}, or leave them out. PETSc says: {message}"
            )

        def run(scaled: Scaled) -> str:
            try:
                with own_errors(explain):
                    # PETSc frees callbacks late or never, and loses what they alone hold.
                    self._run(tao, weakref.proxy(scaled), weakref.proxy(progress.program))
            except _BrokeDown as error:
                return f"its step broke down: {error}"
            return reason_name(PETSc.TAO.Reason, tao.getConvergedReason())

        # TAO reads its Krylov solver's options again at each step, which would undo ours.
        taken = {name: value for name, value in user.items() if name not in self._overruled}
        try:
            with in_database(_PREFIX, {**self._options(), **taken}):
                try:
                    reason = led(run, Scaled(progress), _SHARED, progress.program.peers)
                except (Stop, DataChanged):
                    self._report_unused(progress)
                    raise
                self._report_unused(progress)
        finally:
            tao.destroy()
        return reason

    def _user_options(self) -> Options:
        if not isinstance(self.petsc_options, Mapping | None):
            raise TypeError(
                'petsc_options must be a dictionary, such as {"tao_ls_type": "armijo"}.'
            )
        return {str(name).lstrip("-"): value for name, value in (self.petsc_options or {}).items()}

    def _report_unused(self, progress: Progress) -> None:
        is_used = PETSc.Options().used  # which ignores a database's own prefix
        unused = [
            n for n in self._user_options() if n in self._overruled or not is_used(_PREFIX + n)
        ]
        if unused and not progress.program.peers.rank:
            progress.notify_once(
                f"{type(self).__name__} never used the petsc_options {', '.join(unused)}. Check "
                "their spelling, and that they belong to this method."
            )

    def _run(self, tao: PETSc.TAO, scaled: Scaled, program: Program) -> None:
        def vector(values: Array) -> PETSc.Vec:
            return PETSc.Vec().createWithArray(values.copy(), comm=program.comm)

        def objective(_: PETSc.TAO, y: PETSc.Vec, gradient: PETSc.Vec) -> float:
            value, gradient.array_w[:] = scaled.objective(y.array_r)
            return value

        tao.setOptionsPrefix(_PREFIX)
        tao.setSolution(vector(scaled.start))
        tao.setObjectiveGradient(objective, vector(scaled.start))
        limits = np.clip([scaled.lower, scaled.upper], PETSc.NINFINITY, PETSc.INFINITY)
        tao.setVariableBounds(tuple(map(vector, limits)))
        self._prepare(tao, scaled, program)
        tao.solve()

    @abstractmethod
    def _options(self) -> Options: ...

    @abstractmethod
    def _prepare(self, tao: PETSc.TAO, scaled: Scaled, program: Program) -> None: ...


@dataclass(frozen=True)
class LBFGS(_Tao):
    """TAO's limited-memory BFGS with bounds, started from the inner product in each step.

    Args:
        petsc_options: Options for TAO.
        memory: How many pairs of vectors it keeps.

    Example:
        >>> result = af.minimize(misfit, method=af.LBFGS(memory=10), progress=False)
        >>> float(k)
        2.0
    """

    _: KW_ONLY
    memory: int = 50

    def __post_init__(self) -> None:
        require_count(self.memory, "The memory")

    def _options(self) -> Options:
        return {**_OWN_TEST, **_bfgs_options("", self.memory)}

    def _prepare(self, tao: PETSc.TAO, scaled: Scaled, program: Program) -> None:
        tao.setFromOptions()
        tao.setUp()
        _start_from_riesz(tao, scaled, program)


@dataclass(frozen=True)
class AugmentedLagrangian(LBFGS):
    """TAO's augmented Lagrangian, for any constraints. Its subproblems are solved as in ``LBFGS``.

    Each of their steps counts as an iteration.

    Args:
        petsc_options: Options for TAO.
        memory: How many pairs of vectors the subproblems' BFGS keeps.

    Example:
        >>> method, level = af.AugmentedLagrangian(), af.Constraint(u * dx, equal=0.4)
        >>> result = af.minimize(misfit, method=method, constraints=level, progress=False)
        >>> float(k)
        1.25
    """

    def _check(self, program: Program) -> None:
        if not program.is_constrained:
            raise ValueError(
                "AugmentedLagrangian needs a constraint on a functional. Without one, use LBFGS()."
            )

    def _options(self) -> Options:
        inner = "tao_almm_subsolver_"
        return {
            "tao_type": "almm",
            "tao_almm_type": "classic",
            "tao_catol": 1e-14,
            "tao_gatol": 1e-14,
            "tao_max_it": 40,
            f"{inner}tao_max_it": 100,
            **_bfgs_options(inner, self.memory),
        }

    def _prepare(self, tao: PETSc.TAO, scaled: Scaled, program: Program) -> None:
        def residuals(_: PETSc.TAO, y: PETSc.Vec, values: PETSc.Vec) -> None:
            values.array_w[:] = scaled.residuals(y.array_r)

        def jacobian(_: PETSc.TAO, y: PETSc.Vec, *__: PETSc.Mat) -> None:
            rows.columns = scaled.jacobian(y.array_r)

        rows, sizes = Rows(program.comm), ((scaled.constraints, None), (len(scaled.start), None))
        matrix = PETSc.Mat().createPython(sizes, rows, program.comm)
        matrix.setUp()
        tao.setEqualityConstraints(residuals, matrix.createVecLeft())
        tao.setJacobianEquality(jacobian, matrix)
        tao.setFromOptions()
        tao.setUp()
        _start_from_riesz(tao.getALMMSubsolver(), scaled, program)


@dataclass(frozen=True)
class NewtonKrylov(_Tao):
    """TAO's Newton method with bounds and a line search, on the exact Hessian's products.

    Conjugate gradients, preconditioned by the inner product, find each step ever more exactly, and
    stop at negative curvature.

    Args:
        petsc_options: Options for TAO.
        gauss_newton: Whether the products are ``J.gauss_newton``'s instead.

    Example:
        >>> result = af.minimize(misfit, method=af.NewtonKrylov(), progress=False)
        >>> float(k)
        2.0
    """

    _: KW_ONLY
    gauss_newton: bool = False
    _overruled = ("tao_bnk_pc_type", "tao_bnk_ksp_rtol", "tao_bnk_ksp_atol")

    def _options(self) -> Options:
        return {
            "tao_type": "bnls",
            **_OWN_TEST,
            **_LINE_SEARCH_ALONE,
            "tao_bnk_ksp_max_it": 200,
            "tao_bnk_ksp_norm_type": "natural",
            "tao_bnk_ksp_cg_dtype": "preconditioned",
        }

    def _prepare(self, tao: PETSc.TAO, scaled: Scaled, program: Program) -> None:
        at, norms, truncation = scaled.start.copy(), [], _Truncation()

        def monitor(tao: PETSc.TAO) -> None:
            at[:] = tao.getSolution().array_r
            scaled.accept(at)
            truncation.note(tao.getObjectiveValue())
            gradient = tao.getGradient()[0].array_r
            norms.append(np.sqrt(program.flat.dot(gradient, scaled.riesz(gradient))))
            forcing = min(1e-2, np.sqrt(norms[-1] / (norms[0] or 1)))
            tao.getKSP().setTolerances(rtol=forcing, atol=0)

        riesz = partial(Scaled.riesz, scaled)  # a bound method would hold it strongly
        hessian = Operator(lambda d: scaled.curvature(at, d, not self.gauss_newton), riesz)
        tao.setHessian(
            lambda *_: setattr(hessian, "added", 0.0), hessian.matrix(len(at), program.comm)
        )
        tao.setMonitor(monitor)
        tao.setFromOptions()
        precondition(tao.getKSP())
        tao.getKSP().setMonitor(truncation.keep)
        tao.getKSP().setPostSolve(truncation.shorten)


class _Truncation:
    """Along negative curvature, TAO's CG goes to the trust radius, which a line search leaves huge.

    That last leg is cut back to promise as much as the rest of the step, or as the last step gave.
    """

    def __init__(self) -> None:
        self._value: float | None = None
        self._gain, self._convex = 1.0, np.zeros(0)

    def note(self, value: float) -> None:
        """Take an iterate's objective."""
        if self._value is not None and value < self._value:
            self._gain = self._value - value
        self._value = value

    def keep(self, ksp: PETSc.KSP, *_: float) -> None:
        self._convex = ksp.getSolution().array_r.copy()

    def shorten(self, ksp: PETSc.KSP, gradient: PETSc.Vec, step: PETSc.Vec) -> None:
        if ksp.getConvergedReason() != PETSc.KSP.ConvergedReason.CONVERGED_NEG_CURVE:
            return
        leg = step.array_r - self._convex
        shares = np.array([self._convex, leg]) @ gradient.array_r
        so_far, promised = np.sum(ksp.comm.tompi4py().allgather(shares), axis=0)
        if promised > (wanted := max(so_far, self._gain)):
            step.array_w[:] = self._convex + wanted / promised * leg


def _bfgs_options(prefix: str, memory: int) -> Options:
    """The step solves with the matrix's free part; that of its inverse takes far more steps."""
    options = {
        "tao_type": "bqnkls",
        "tao_bqnk_mat_type": "lmvmbfgs",
        "tao_bqnk_mat_lmvm_hist_size": memory,
        "tao_bqnk_mat_lmvm_eps": 1e-150,
        "tao_bnk_ksp_rtol": 1e-3,
        **_LINE_SEARCH_ALONE,
    }
    return {prefix + name: value for name, value in options.items()}


def _start_from_riesz(tao: PETSc.TAO, scaled: Scaled, program: Program) -> None:
    """Let BFGS update the inner product, scaled by ``|change in gradient| / |step|``."""
    curvature = 1.0
    before: list[Array] = []

    def monitor(tao: PETSc.TAO) -> None:
        nonlocal curvature
        y, gradient = tao.getSolution().array_r.copy(), tao.getGradient()[0].array_r.copy()
        scaled.accept(y)
        if before and tao.getIterationNumber():
            step, is_free, dot = y - before[0], gradient * before[1] != 0, program.flat.dot
            change = np.where(is_free, gradient - before[1], 0)
            if dot(change, step) > 0:
                curvature = np.sqrt(
                    dot(change, scaled.riesz(change)) / dot(step, scaled.gram(step))
                )
                matrix.stateIncrease()
        before[:] = y, gradient

    first = Operator(lambda d: curvature * scaled.gram(d), lambda g: scaled.riesz(g) / curvature)
    matrix, approximation = first.matrix(len(scaled.start), program.comm), tao.getLMVMMat()
    approximation.setLMVMJ0(matrix)
    precondition(approximation.getLMVMJ0KSP(), only=True)
    tao.setMonitor(monitor)
