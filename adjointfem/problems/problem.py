"""Steady and transient problems."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from ..forms.symbolic import Array
from ..schemes import Scheme
from ..solvers.options import Options
from .callbacks import Callback
from .model import Condition, Model, Residual, States
from .run import Run


class Problem:
    """What steady and transient problems share."""

    def __init__(
        self, R: Residual, u: States, bcs: Sequence[Condition], petsc_options: Options | None
    ) -> None:
        self._model = Model(R, u, bcs, petsc_options)

    def solve(self, *, callback: Callback | None = None) -> None:
        """Leave the solution, or its last time level, in the states. Collective.

        ``callback`` gets a ``Snapshot`` of each time level. If the solve fails, it raises
        ``SolverError`` on every rank and leaves the states as they were.
        """
        Run(self._model).solve(callback)


class SteadyProblem(Problem):
    """Find u such that ``R(u, m; v) = 0`` for all v, with u = g on the held entries. Collective.

    ``u`` is a ``State`` or a list of them. For a list, ``R`` is one form in all test functions, or
    a list with a form for each state. A nonlinear solve starts from the states' present values.
    ``petsc_options`` override the default solver, forward and backward.
    """

    def __init__(
        self,
        R: Residual,
        u: States,
        bcs: Sequence[Condition] = (),
        *,
        petsc_options: Options | None = None,
    ) -> None:
        super().__init__(R, u, bcs, petsc_options)
        if self._model.order > 0:
            raise ValueError(
                "A SteadyProblem's residual holds a time derivative. Leave that term out, or make "
                "it a TransientProblem."
            )


class TransientProblem(Problem):
    """March ``R(u, u', u'', m, t; v) = 0`` through ``times``, which may be uneven. Collective.

    ``R``, ``u``, ``bcs`` and ``petsc_options`` are as in ``SteadyProblem``. Each field's order in
    time is read from R. ``initial`` and, for second-order fields, ``initial_rate`` are None for
    zero, a number, a ``Function`` or UFL, and may depend on controls; a list of states takes a
    list. Dirichlet data overrules them on the held entries. Higher rates follow from R.
    """

    def __init__(
        self,
        R: Residual,
        u: States,
        bcs: Sequence[Condition] = (),
        *,
        scheme: Scheme,
        times: ArrayLike,
        initial: object = None,
        initial_rate: object = None,
        petsc_options: Options | None = None,
    ) -> None:
        super().__init__(R, u, bcs, petsc_options)
        self._model.evolve(scheme, times, initial, initial_rate)

    @property
    def times(self) -> Array:
        """The time levels, read-only."""
        assert self._model.timeline is not None
        return self._model.timeline.times
