"""Solve an equation's stages, and keep the factors that will serve again."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from .._arrays import SCALAR, Array
from ..linalg.cache import KeptSolvers
from ..linalg.linear import LinearSolver
from ..linalg.options import is_direct
from ..linalg.subspace import Subspace
from ..terms.equation import Equation
from .lagging import AgeingFactors, Chord, LaggedTangent, Place
from .newton import RTOL, Newton
from .nonlinear import NonlinearStage
from .settings import Settings

_LEAST_TO_LAG = 500
"""In unknowns. Smaller problems take new factors, which cost them little."""
_SOLVES_OF_A_LAGGED_STAGE = 8
_MOST_LAGGED_SOLVES = 300
_TOO_MANY_TO_LAG = 8
"""So many adjoints are quicker through new factors, together."""


class Linearised(Protocol):
    """Solves with a stage's true matrix."""

    def solve(self, right: Array) -> Array: ...

    def solve_transposed(self, rights: Sequence[Array]) -> list[Array]: ...


class Stages(Protocol):
    """What the sweeps need of a solver; ``StageSolver`` says what each means."""

    equation: Equation
    subspace: Subspace
    columns: int

    @property
    def newton(self) -> Newton: ...

    def refresh(self) -> None: ...

    def solve(
        self, jets: Array, shifts: Array, before: Callable[[], Array], place: Place
    ) -> Array: ...

    def linearised(self, shifts: Array, place: Place = (0, 0)) -> Linearised: ...


class StageSolver:
    """The forward and transposed solves of one equation. Every method is collective.

    A stage whose matrix is constant costs one solve, with factors that all such stages and the
    adjoint share. ``stages`` are the shifts of all stages to come.
    """

    def __init__(
        self, equation: Equation, subspace: Subspace, settings: Settings, stages: Iterable[Array]
    ) -> None:
        self.equation, self.subspace, self._settings = equation, subspace, settings
        self.kept = KeptSolvers(equation, subspace, settings, stages)
        self.columns = 1
        """How many adjoints the run at hand takes back together."""

    def refresh(self) -> None:
        """Begin a sweep: bring all that is assembled once up to date, and drop lagged factors."""
        self.equation.refresh()
        if "_ageing" in vars(self):
            self._chord.forget()

    def solve(self, jets: Array, shifts: Array, before: Callable[[], Array], place: Place) -> Array:
        """The unknown that makes R zero at ``jets + shifts * unknown``, at the present time.

        ``before`` gives the jets at the point before.
        """

        def newton() -> Array:
            stage = NonlinearStage(self.equation, self._changing, jets, shifts)
            return self.newton.solve(stage, before())

        if self.equation.is_linear(shifts):
            unknown = self.kept.solver(shifts, self.columns).solve(-self.equation.at(jets))
        elif self._lags:
            unknown = self._chord.solve(jets, shifts, before, place, newton)
        else:
            unknown = newton()
        self.subspace.require_balance(self.equation.at, jets)
        return unknown

    def linearised(self, shifts: Array, place: Place = (0, 0)) -> Linearised:
        """A solver for the true stage matrix at the loaded jets."""
        if self.equation.is_linear(shifts):
            return self.kept.solver(shifts, self.columns)
        if not self._lags or self.columns >= _TOO_MANY_TO_LAG:
            return self.kept.update(self._changing, shifts, self.columns)
        self.equation.assemble_matrix(self._tangent, shifts)
        return LaggedTangent(self._tangent, self._ageing, shifts, place)

    @cached_property
    def _lags(self) -> bool:
        """Whether old factors pay, and the user has left the method to us.

        A complex step needs Newton's last, quadratic step for its imaginary part.
        """
        settings = self._settings
        pays = self.kept.uses.total() > 2 and self.equation.layout.global_size >= _LEAST_TO_LAG
        is_chosen = settings.preset or settings.picard or not is_direct(settings.linear_options)
        is_tuned = settings.newton_options.keys() - {"snes_rtol", "snes_atol"}
        pays &= not self.equation.has_kinks
        return pays and not (is_chosen or is_tuned or np.iscomplexobj(SCALAR()))

    @cached_property
    def _ageing(self) -> AgeingFactors:
        solves = min(_SOLVES_OF_A_LAGGED_STAGE * self.kept.uses.total(), _MOST_LAGGED_SOLVES)
        return AgeingFactors(self.kept.create(solves))

    @cached_property
    def _chord(self) -> Chord:
        options = {"snes_rtol": RTOL, "snes_atol": 0, **self._settings.newton_options}
        rtol, atol = (float(str(options[name])) for name in ("snes_rtol", "snes_atol"))
        self._settings.newton_options.unread.clear()
        return Chord(self.equation, self._ageing, rtol, atol)

    @cached_property
    def _tangent(self) -> PETSc.Mat:
        return self.equation.create_matrix()

    @cached_property
    def _changing(self) -> LinearSolver:
        return self.kept.create(solves=None)

    @cached_property
    def newton(self) -> Newton:
        """The solver of the nonlinear stages."""
        options, picard = self._settings.newton_options, self._settings.picard
        return Newton(self._changing, options, picard, self.equation.has_storage)
