"""The one entry to all optimisation methods."""

from contextlib import nullcontext, suppress
from dataclasses import astuple
from itertools import count

import numpy as np

from .._arguments import require_count, require_finite_number, require_not_negative
from .._arrays import SCALAR
from .._progress import show_progress
from ..engine.guards import require_same_on_all_ranks
from ..sensitivity.reduced import ReducedFunctional
from ..sensitivity.riesz import Riesz
from ..storage.strategies import Folder, as_path
from ..variables.expressions import among
from .bounds import Bounds
from .constraints import Constraint, listed
from .continuation import Continuation
from .local import LocalConstraint
from .method import Method
from .mma import MMA
from .program import Constraints, Program
from .progress import DataChanged, Progress, Stop, Tolerances, Watcher
from .result import OptimizationResult
from .saving import Archive, refusal
from .tao import LBFGS, AugmentedLagrangian


def minimize(
    J: ReducedFunctional,
    *,
    method: Method | None = None,
    bounds: Bounds = None,
    constraints: Constraints = (),
    riesz: Riesz = "L2",
    rtol: float = 1e-6,
    atol: float = 0.0,
    constraint_tolerance: float = 1e-6,
    target: float | None = None,
    max_iterations: int = 200,
    continuation: Continuation | None = None,
    callback: Watcher | None = None,
    restart: Folder | None = None,
    progress: bool | int = True,
) -> OptimizationResult:
    """Find a local minimum of J from the controls' present values, and leave it in them.

    It has converged when no constraint is violated by more than ``constraint_tolerance`` of its
    scale, and the Lagrangian's projected gradient is under ``atol``, or ``rtol`` times its first
    value. A step at which a solve fails is shortened. Collective.

    Args:
        J: The objective, as a ``ReducedFunctional``.
        method: By default ``LBFGS()``; with constraints it is ``MMA()`` where that applies, and
            else ``AugmentedLagrangian()``.
        bounds: ``(lower, upper)`` for all controls, or a list with a pair or None for each. A bound
            is None or a value for the control.
        constraints: A ``Constraint`` or a ``LocalConstraint``, or a list of them.
        riesz: The inner product in which steps and gradients are measured, as in ``J.gradient``.
        rtol: The tolerance on the gradient, as a part of its first norm.
        atol: That on its norm itself.
        constraint_tolerance: That on each violation, as a part of the constraint's scale.
        target: It also stops at a feasible value of this or less, such as the misfit that noise
            explains.
        max_iterations: The most that it takes; with a continuation, in the last stage.
        continuation: A ``Continuation`` of constants that are not controls.
        callback: Gets each row of the history, with the controls and states at that iterate, and
            may return True to stop.
        restart: A folder in which each iterate is saved. The same script goes on from there.
        progress: Whether to print each row, or a number to print every so many.

    Returns:
        An ``OptimizationResult``.

    Example:
        >>> result = af.minimize(misfit, bounds=(0.5, 4), progress=False)
        >>> float(k)
        2.0
    """
    _check(J, constraints, continuation)
    tolerances = Tolerances(rtol, atol, constraint_tolerance, -np.inf if target is None else target)
    require_not_negative(rtol, "rtol")
    require_not_negative(atol, "atol")
    require_not_negative(constraint_tolerance, "constraint_tolerance")
    if target is not None:
        require_finite_number(target, "target")
    require_count(max_iterations, "max_iterations")
    if not isinstance(progress, bool):
        require_count(progress, "progress")
    if not (callback is None or callable(callback)):
        raise TypeError("minimize's callback must be a function of one row of the history.")

    program = Program(J, constraints, bounds, riesz)
    limits = [*program.form.offsets, *astuple(tolerances), max_iterations]
    require_same_on_all_ranks(np.array(limits), "the limits or tolerances", program.comm)
    method = _method_for(program) if method is None else method
    if not isinstance(method, Method):
        raise TypeError(
            "method must be adjointfem.LBFGS(), NewtonKrylov(), AugmentedLagrangian(), MMA(), "
            f"OptimalityCriteria() or SciPy(name), not {method!r}."
        )
    method._check(program)
    archive = None if restart is None else Archive(as_path(restart), program)
    shown_every = 0 if program.peers.rank else int(progress)
    iterates = Progress(program, tolerances, callback, archive, shown_every, method._round_length)
    try:
        with nullcontext() if progress else show_progress(False):
            stop = _run_stages(method, iterates, archive, continuation, max_iterations)
    except BaseException:
        J._controls.assign(iterates.controls)
        raise
    program.solve(iterates.point.x)
    multipliers = iterates.optimality.multipliers @ program.form.weights[1:, 1:]
    for i, penalty in program.penalties.items():
        multipliers[i - 1] = penalty.total_multiplier()
    result = OptimizationResult(
        stop.reason, str(stop), multipliers, iterates.history, iterates.kkt_residual
    )
    iterates.show(str(result))
    return result


def _run_stages(
    method: Method,
    iterates: Progress,
    archive: Archive | None,
    continuation: Continuation | None,
    max_iterations: int,
) -> Stop:
    def stages() -> int:
        return len(continuation) if continuation else 1

    program = iterates.program
    x, saved = program.clip(program.flat.read()), archive.read() if archive else None
    first = saved.history.stage[-1] if saved else 0
    if archive and first >= stages():
        raise refusal(archive.folder, f"it is in stage {first + 1} of a continuation")
    for stage in count(first):
        iterations = max_iterations
        if continuation:
            with program.same_limits("The continuation"):
                iterates.show(continuation._enter(stage))
            iterations = continuation.iterations if stage + 1 < stages() else max_iterations
        try:
            with suppress(DataChanged):
                if saved and stage == first:
                    iterates.resume(saved, iterations)
                else:
                    iterates.begin(x, stage, iterations)
            while True:
                with suppress(DataChanged):
                    raise iterates.stalled(method._iterate(iterates))
        except Stop as raised:
            stop = raised.with_traceback(None)
        x = iterates.point.x
        if stop.reason in ("callback", "unbounded") or stage + 1 >= stages():
            break
    return stop


def _check(J: object, constraints: object, continuation: object) -> None:
    if not isinstance(J, ReducedFunctional):
        raise TypeError(f"minimize takes a ReducedFunctional, not a {type(J).__name__}.")
    if np.iscomplexobj(SCALAR()):
        raise ValueError("minimize needs the real build of DOLFINx.")
    if not all(isinstance(c, Constraint | LocalConstraint) for c in listed(constraints)):
        raise TypeError(
            "Each constraint must be an adjointfem.Constraint(functional, upper=...), or a "
            "LocalConstraint."
        )
    if not isinstance(continuation, Continuation | None):
        raise TypeError("continuation must be an adjointfem.Continuation({constant: values}).")
    if continuation and any(among(c, J._controls.terminals) for c in continuation._values):
        raise ValueError("A constant cannot be both a control and a part of the continuation.")


def _method_for(program: Program) -> Method:
    is_separable = all(block.is_local for block in program.product.blocks)
    if (program.is_constrained or program.penalties) and is_separable and program.is_boxed():
        return MMA()
    return AugmentedLagrangian() if program.is_constrained else LBFGS()
