"""Steady and transient problems."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import ufl
from numpy.typing import ArrayLike

from .._arrays import Array
from .._frozen import Frozen
from .._repr import counted, described
from ..engine.adaptive import Adaptation, AdaptiveTimes
from ..engine.arc_length import ArcLength
from ..engine.axis import Evolution
from ..engine.binder import Constraint
from ..engine.callbacks import Callback
from ..engine.declared import AnyProblem
from ..engine.discretise import Condition, Residual, States, discretise
from ..engine.guards import restored
from ..engine.links import Link
from ..engine.load_stepping import LoadStepping
from ..engine.model import Model
from ..engine.reactions import reaction_misfit, reaction_moment, total_reaction
from ..engine.run_link import RunLink
from ..engine.stable_step import stable_step
from ..linalg.options import Options
from ..linalg.presets import Preset
from ..linalg.zero_mean import ZeroMean
from ..schemes import Scheme
from ..solvers.picard import Picard
from ..solvers.settings import Settings
from ..storage.restart import Restart
from ..storage.strategies import Folder, Storage
from ..sweeps.observation import Observation
from ..terms.boundary import DirichletBC
from ..variables.expressions import Expr, Terminal
from ..variables.state import Time


class Problem(AnyProblem, Frozen):
    """What steady and transient problems share."""

    def __init__(self, model: Model) -> None:
        self._require_suited(model)
        self._model = model

    def __repr__(self) -> str:
        model = self._model
        parts = [self._states, counted(model.layout.global_size, "dof")]
        if model.axis:
            adaptive, steps = model.axis.adaptation, len(model.axis.timeline.times) - 1
            parts += [
                model.statement.scheme,
                "adaptive steps" if adaptive else counted(steps, "step"),
            ]
        return described(self, *parts)

    @classmethod
    def _of(cls, model: Model) -> Self:
        """For a library that has discretised it."""
        problem = cls.__new__(cls)
        Problem.__init__(problem, model)
        problem._is_built = True
        return problem

    def _require_suited(self, model: Model) -> None:
        """Refuse a model that is of another kind."""

    def solve(self, *, callback: Callback | None = None) -> None:
        """Leave the solution, or its last time level, in the states. Collective.

        ``callback`` gets a ``Snapshot`` of each time level. If the solve fails, it raises
        ``SolverError`` on every rank and leaves the states as they were.
        """
        self._solve_alone(RunLink(self._model), callback)

    def reaction(self, bc: DirichletBC, direction: object = None) -> ufl.Form:
        """The total flux or force that a Dirichlet condition supplies, as a form. Collective.

        It is the residual, tested with 1, or with ``direction`` for a vector field, on the entries
        that the condition holds: the heat that flows in, or the support's force on the body. That
        balances the loads exactly, and converges faster than a gradient on the boundary. The
        direction may be UFL in position and controls.
        """
        return total_reaction(self._model, bc, direction)

    def reaction_moment(
        self, bc: DirichletBC, axis: object = None, about: object = None
    ) -> ufl.Form:
        """That of a support's forces, about an axis through a point, as a form. Collective.

        The lever arms are those of the undeformed body.

        Args:
            bc: A condition on a displacement or a velocity.
            axis: Its direction, in 3-D.
            about: The point; by default the origin.
        """
        return reaction_moment(self._model, bc, axis, about)

    def reaction_misfit(self, bc: DirichletBC, target: object, measure: ufl.Measure) -> ufl.Form:
        """``integral |q - target|^2 / 2`` over a condition's boundary, as a form. Collective.

        q is the distributed reaction: the function on the held entries whose integral against each
        test function equals the residual. ``target``, which is like Dirichlet data, is projected
        onto the same entries. ``measure`` covers the condition's facets.
        """
        return reaction_misfit(self._model, bc, target, measure)

    @property
    def _site(self) -> Model:
        return self._model

    @property
    def _states(self) -> Any:
        return self._model.shaped(self._model.layout.states)

    def _results(self) -> Sequence[Terminal]:
        return self._model.layout.all_functions()

    def _new_link(
        self, observations: Sequence[Observation], time: float | None, place: Callable[[], None]
    ) -> Link:
        return RunLink(self._model, observations, time, True, place)


class SteadyProblem(Problem):
    """Find u such that ``R(u, m; v) = 0`` for all v, with u = g on the held entries. Collective.

    The states may be of several submeshes of one domain. Those of unrelated meshes are coupled by a
    ``Tie``, or through states of real spaces. A nonlinear solve starts from their present values.

    Args:
        R: The residual. For a list of states it is one form in all test functions, or a list with a
            form for each state that is no ``InternalVariable``.
        u: A ``State``, or a list of them.
        bcs: The Dirichlet conditions, and others such as a ``PeriodicBC`` or ``Bounds``.
        zero_mean: A state, or a part from ``ufl.split``, that is known only up to a constant, as
            the pressure of an enclosed flow is. Its mean over the mesh, as that stands now, is made
            zero.
        load_stepping: A ``LoadStepping``, to help Newton's method on a hard problem, or an
            ``ArcLength``, to pass limit points too.
        picard: A ``Picard``, likewise.
        linear_solver: ``Multigrid`` or ``FieldSplit``, in place of the default.
        petsc_options: PETSc's own, by name. They override either solver, forward and backward.

    Example:
        >>> af.SteadyProblem(R, u, bcs).solve()
        >>> af.integrate(u * dx)
        0.5
    """

    def __init__(
        self,
        R: Residual,
        u: States,
        bcs: Sequence[Condition] = (),
        *,
        zero_mean: Expr = None,
        load_stepping: LoadStepping | ArcLength | None = None,
        picard: Picard | None = None,
        linear_solver: Preset | None = None,
        petsc_options: Options | None = None,
    ) -> None:
        settings, constraints = (
            Settings.of(petsc_options, linear_solver, picard),
            constraints_of(zero_mean),
        )
        super().__init__(
            discretise(R, u, bcs, settings, constraints=constraints, load_stepping=load_stepping)
        )

    def _require_suited(self, model: Model) -> None:
        if model.order > 0:
            raise ValueError(
                "A SteadyProblem's residual holds a time derivative. Leave that term out, or make "
                "it a TransientProblem."
            )
        if model.statement.previous:
            raise ValueError(
                "A SteadyProblem has no Previous level. Make it a TransientProblem, whose times "
                "are the load steps."
            )


class TransientProblem(Problem):
    """March ``R(u, u', u'', m, t; v) = 0`` through some time levels. Collective.

    Each field's order in time is read from R. Dirichlet data overrules the initial data on the held
    entries, and higher rates follow from R.

    Args:
        R: The residual, as in ``SteadyProblem``, with ``Dt``, ``Previous`` and ``Time``.
        u: A ``State``, or a list of them.
        bcs: The conditions, as in ``SteadyProblem``.
        scheme: One such as ``BDF(2)``.
        times: The levels, which may be uneven, or ``AdaptiveTimes``.
        initial: None for zero, a number, a ``Function`` or UFL, which may depend on controls. A
            list of states takes a list.
        initial_rate: Likewise, for second-order fields.
        storage: How the steps are kept for derivatives: by default in memory if they fit, and else
            as ``Binomial`` checkpoints.
        restart: A folder, or a ``Restart``, from which a killed run goes on.
        zero_mean: As in ``SteadyProblem``.
        picard: As in ``SteadyProblem``.
        linear_solver: As in ``SteadyProblem``.
        petsc_options: As in ``SteadyProblem``.

    Example:
        >>> decay = (af.Dt(u) + u) * v * dx
        >>> af.TransientProblem(decay, u, scheme=af.Radau(5), times=times, initial=1).solve()
        >>> af.integrate(u * dx)  # exp(-1)
        0.36788
    """

    def __init__(
        self,
        R: Residual,
        u: States,
        bcs: Sequence[Condition] = (),
        *,
        scheme: Scheme,
        times: ArrayLike | AdaptiveTimes,
        initial: object = None,
        initial_rate: object = None,
        storage: Storage | None = None,
        restart: Restart | Folder | None = None,
        zero_mean: Expr = None,
        picard: Picard | None = None,
        linear_solver: Preset | None = None,
        petsc_options: Options | None = None,
    ) -> None:
        settings, constraints = (
            Settings.of(petsc_options, linear_solver, picard),
            constraints_of(zero_mean),
        )
        evolution = Evolution(scheme, times, initial, initial_rate, storage, restart)
        super().__init__(discretise(R, u, bcs, settings, evolution, constraints=constraints))

    def stable_step(self) -> float:
        """The longest step at which the scheme keeps the fastest modes from growing. Collective.

        The residual is linearised about the initial data, at the controls' present values, so leave
        a margin for a problem that stiffens. It is infinite for a scheme that is always stable, and
        zero for one that never is. Where advection outweighs diffusion, slower modes may need a
        shorter step.
        """
        model = self._model
        with restored(
            [*model.layout.all_functions(), *(t for t in model.terminals if isinstance(t, Time))]
        ):
            return stable_step(model)

    def freeze_times(self) -> None:
        """Keep the levels that ``AdaptiveTimes`` chose in the last solve, whatever changes.

        A functional is then a smooth function of the controls, as an optimiser needs.
        """
        adaptation = self._adaptation
        if adaptation and adaptation.suits is None:
            raise ValueError("No time levels have been chosen yet. Solve first, then freeze them.")
        if adaptation:
            adaptation.is_frozen = True

    def unfreeze_times(self) -> None:
        """Let the next solve choose its time levels again."""
        if self._adaptation:
            self._adaptation.is_frozen = False

    @property
    def times(self) -> Array:
        """The time levels, read-only; under ``AdaptiveTimes``, those of the last solve."""
        if self._adaptation and self._adaptation.suits is None:
            raise ValueError("No time levels have been chosen yet. Solve first.")
        assert self._model.timeline is not None
        return self._model.timeline.times

    @property
    def _adaptation(self) -> Adaptation | None:
        return self._model.axis.adaptation if self._model.axis else None


def constraints_of(zero_mean: Expr) -> list[Constraint]:
    return [] if zero_mean is None else [partial(ZeroMean, zero_mean)]
