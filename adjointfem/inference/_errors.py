"""How far a functional is from its value for the exact solution."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import require_count, require_positive
from .._arrays import SCALAR, Array
from .._errors import SolverError
from .._frozen import Frozen, read_only
from .._repr import described
from ..engine.guards import restored
from ..engine.model import Model
from ..engine.run_link import RunLink
from ..io.meshes.domain import Domain
from ..meshing import refine
from ..sensitivity.derivatives import adjoint_states
from ..sensitivity.evaluation import Evaluation
from ..sensitivity.reduced import ReducedFunctional
from ..variables.spaces import leaves, owned_size, same_mesh
from ._in_space import SpaceError
from ._in_time import Curve, defects, on_curve

_BULK, _NEGLIGIBLE = 0.6, 0.25


class ErrorEstimate(Frozen):
    """A functional's exact value less its computed one, by the dual-weighted residual. Collective.

    It takes one adjoint solve, and no finer one. In space the residual is weighted by what the
    adjoint's elements miss of a local fit to it. In time the residual of a smooth curve through the
    levels is weighted by the adjoint. It is an estimate, and no bound.

    Args:
        J: One functional of one steady or transient problem, in Lagrange or DG elements.

    Attributes:
        value: J's, as computed.
        error: What should be added to it: the sum of the next two.
        space: The mesh's part, with that of the initial and Dirichlet data.
        time: The time steps' part.
        by_cell: A DG0 function of each cell's share in ``space``.
        by_step: Each step's share in ``time``.

    Example:
        >>> heated = af.SteadyProblem(R - v * dx, u, bcs)
        >>> estimate = inference.ErrorEstimate(af.ReducedFunctional(u * dx, heated, k))
        >>> round(estimate.value + estimate.error, 3)  # 5 / 6
        0.833
    """

    _instead = ""

    def __init__(self, J: ReducedFunctional) -> None:
        model, evaluation = _model_of(J), J._evaluation
        self.value = J()
        [run] = [x for x in evaluation.chain.links if isinstance(x, RunLink) and x.model is model]
        adjoint = adjoint_states(evaluation)[0][model]
        seeds = evaluation.seeds(0, evaluation.chain.gradient([]))
        self._times, by_step = model.timeline.times if model.timeline else None, np.zeros(0)
        with restored(run.outputs):
            in_space = SpaceError(model, seeds)
            if model.timeline:
                by_step = _over_time(evaluation, run, adjoint, in_space)
            else:
                in_space.add(adjoint[0])
        self.by_cell, self.by_step = in_space.by_cell(), read_only(by_step)
        self._comm, self._own = (
            run.layout.comm,
            self.by_cell.x.array[: owned_size(self.by_cell.function_space)],
        )
        self.space, self.time = float(self._comm.allreduce(self._own.sum())), float(by_step.sum())
        self.error = self.space + self.time

    def __repr__(self) -> str:
        return described(self, value=self.value, space=self.space, time=self.time)

    def refined(self, domain: Domain, bulk: float = _BULK) -> Domain:
        """A finer mesh, by ``meshing.refine``. Collective.

        Args:
            domain: That of the problem's mesh.
            bulk: The fewest cells that hold this part of the shares' sizes are refined.
        """
        if not (
            isinstance(domain, Domain) and same_mesh(domain.mesh, self.by_cell.function_space.mesh)
        ):
            raise ValueError("refined takes the Domain of the mesh that the estimate was made on.")
        least = _least_marked(np.concatenate(self._comm.allgather(self._own)), bulk)
        return refine(domain, np.flatnonzero(np.abs(self._own) >= least))

    def refined_times(self, bulk: float = _BULK) -> Array:
        """The levels with some steps halved, and others too where one would be over twice the next.

        Args:
            bulk: The fewest steps that hold this part of the shares' sizes are halved.
        """
        if (times := self._times) is None:
            raise ValueError("A steady problem has no time levels to refine.")
        is_halved = np.abs(self.by_step) >= _least_marked(self.by_step, bulk)
        while is_halved.any():
            times = np.sort(np.append(times, (times[:-1] + times[1:])[is_halved] / 2))
            sizes = np.pad(np.diff(times), 1, "edge")
            is_halved = sizes[1:-1] > 2.01 * np.minimum(sizes[:-2], sizes[2:])
        return times


def refine_until(
    build: Callable[..., ReducedFunctional],
    domain: Domain,
    tolerance: float,
    *,
    times: ArrayLike | None = None,
    max_rounds: int = 25,
) -> tuple[Domain, Array | None, list[ErrorEstimate]]:
    """Refine a mesh, and any time levels, until a functional is right to a tolerance. Collective.

    It ends when the errors in space and time add up to less in size, and the corrected value has
    changed by less since the last round. After ``max_rounds`` it raises ``SolverError``.

    Args:
        build: Makes the ``ReducedFunctional`` from a domain, and from the levels if there are any.
        domain: The first.
        tolerance: In the functional's units.
        times: The first levels of a transient problem.
        max_rounds: The most calls of ``build``.

    Returns:
        The last domain, the last levels, and each round's ``ErrorEstimate``.

    Example:
        >>> def build(part):
        ...     u = af.State(V := fem.functionspace(part.mesh, ("P", 1)))
        ...     problem = af.SteadyProblem((u - k) * ufl.TestFunction(V) * part.dx, u)
        ...     return af.ReducedFunctional(u * part.dx, problem, k)
        >>> fine, J, estimates = inference.refine_until(build, domain, 1e-3)
    """
    require_positive(tolerance, "tolerance")
    require_count(max_rounds, "max_rounds")
    levels, estimates = None if times is None else np.array(times, dtype=float), []
    while True:
        now = ErrorEstimate(build(domain) if levels is None else build(domain, levels))
        estimates.append(now)
        if levels is None and len(now.by_step):
            raise ValueError("For a transient problem give times=, and let build take them too.")
        corrected = [each.value + each.error for each in estimates[-2:]]
        size = abs(now.space) + abs(now.time)
        if len(estimates) > 1 and max(size, np.ptp(corrected)) <= tolerance:
            return domain, levels, estimates
        if len(estimates) == max_rounds:
            raise SolverError(
                f"After {max_rounds} rounds the value is {now.value:.8g}, with an error of about "
                f"{size:.2g}. Raise max_rounds or the tolerance, or the elements' or scheme's "
                "order."
            )
        if abs(now.space) >= _NEGLIGIBLE * size:
            domain = now.refined(domain)
        if levels is not None and abs(now.time) >= _NEGLIGIBLE * size:
            levels = now.refined_times()


def _over_time(evaluation: Evaluation, run: RunLink, adjoint: Array, in_space: SpaceError) -> Array:
    """Each step's share. It adds the mesh's on the way."""
    curve, [first] = Curve(run), run.steps.forward(range(1))
    start, sizes = np.array(first.points[-1]), np.diff(curve.times)
    curve.load(curve.times[0], start)
    depth = run.model.timeline.depth if run.model.timeline else 1
    n = min(depth + 1 if depth > 1 else 0, len(sizes) - 1)  # past a multistep scheme's rough start
    in_space.add_start(adjoint[0], (adjoint[n + 1] - adjoint[n]) / sizes[n])
    for n, size in enumerate(sizes):
        curve.load(curve.times[n] + size / 2)
        in_space.add(size * (adjoint[n] + adjoint[n + 1]) / 2, n + 1)
    [outer], shares = evaluation._outers, sizes ** (curve.accuracy + 1)
    values = evaluation._leaf_values(outer)
    terms = [evaluation.terms[leaf] for leaf in outer.leaves]
    exact = [
        on_curve(leaf, t, curve) if t.site is run.model else None
        for leaf, t in zip(outer.leaves, terms, strict=True)
    ]
    changes = [0 if new is None else new - old for old, new in zip(values, exact, strict=True)]
    found: Array = (
        defects(run, curve, adjoint, start)
        + outer.gradient(values) @ changes * shares / shares.sum()
    )
    return found


def _least_marked(shares: Array, bulk: float) -> float:
    """Dörfler's rule. Shares that symmetry makes equal are marked alike."""
    require_positive(bulk, "bulk", below=1 + 1e-12)
    sizes = np.sort(np.abs(shares))[::-1]
    return float(
        (1 - 1e-6) * sizes[min(np.searchsorted(sizes.cumsum(), bulk * sizes.sum()), len(sizes) - 1)]
    )


def _model_of(J: Any) -> Model:
    if not isinstance(J, ReducedFunctional) or J._many or np.iscomplexobj(SCALAR()):
        raise TypeError("ErrorEstimate takes a real ReducedFunctional of one functional.")
    models = [getattr(problem, "_site", None) for problem in J._problems]
    if len(models) != 1 or not isinstance(model := models[0], Model):
        raise ValueError(
            "ErrorEstimate takes a functional of just one steady or transient problem."
        )
    layout = model.layout
    parts = [part.ufl_element() for V in layout.spaces for part in leaves(V)]
    faults = {
        "internal variables, Previous or a nonlinear Dt(g)": layout.has_history,
        "Bounds": model.limits,
        "ties, couplings or periodic faces": layout.ties,
        "terms that are no forms": model.extras,
        "several meshes": len(layout.meshes) > 1,
        "a curve or a shell": layout.mesh.topology.dim < layout.mesh.geometry.dim,
        "elements other than Lagrange or DG": any(
            not e.is_real and (e.family_name != "P" or e.is_symmetric) for e in parts
        ),
    }
    for fault, is_there in faults.items():
        if is_there:
            raise ValueError(
                f"ErrorEstimate cannot weigh the residual of a problem with {fault}. Compare two "
                "meshes, and two step sizes."
            )
    return model
