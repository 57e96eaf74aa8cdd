"""Solve an equation's stages, and keep the factors that will serve again."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from .._machine import total_memory
from ..forms.equation import Equation
from ..forms.symbolic import SCALAR, Array
from .lagging import AgeingFactors, Chord, LaggedTangent, Place
from .linear import LinearSolver
from .newton import RTOL, Newton
from .nonlinear import NonlinearStage
from .options import LARGE, is_direct
from .settings import Settings
from .subspace import Subspace

_SHARE_OF_MEMORY = 0.25
# Each MUMPS factorisation takes several of the few thousand communicators that MPI has.
_MOST_FACTORS_IN_PARALLEL = 128
_MOST_FACTORS = 512
_SOLVES_OF_A_LAGGED_STAGE = 8
_MOST_LAGGED_SOLVES = 300
_TOO_MANY_TO_LAG = 8
"""So many adjoints are quicker through new factors, together."""

type Linearised = LinearSolver | LaggedTangent


class StageSolver:
    """The forward and transposed solves of one equation. Every method is collective.

    A stage whose matrix is constant costs one solve, with factors that all such stages and the
    adjoint share. ``stages`` are the slopes of all stages to come.
    """

    def __init__(
        self, equation: Equation, subspace: Subspace, settings: Settings, stages: Iterable[Array]
    ) -> None:
        self.equation, self.subspace, self._settings = equation, subspace, settings
        self._uses = Counter(map(_key, stages))
        self._kept: dict[Hashable, tuple[Hashable, LinearSolver]] = {}
        """By slopes, the least recently used first."""
        self._capacity: int | None = None
        self.columns = 1
        """How many adjoints the run at hand takes back together."""

    def refresh(self) -> None:
        """Begin a sweep: bring all that is assembled once up to date, and drop lagged factors."""
        self.equation.refresh()
        if "_ageing" in vars(self):
            self._chord.forget()

    def solve(self, jets: Array, slopes: Array, before: Callable[[], Array], place: Place) -> Array:
        """The unknown that makes R zero at ``jets + slopes * unknown``, at the present time.

        ``before`` gives the jets at the point before.
        """

        def newton() -> Array:
            stage = NonlinearStage(self.equation, self._changing, jets, slopes)
            return self.newton.solve(stage, before())

        if self.equation.is_linear(slopes):
            unknown = self._constant(slopes).solve(-self.equation.at(jets))
        elif self._lags:
            unknown = self._chord.solve(jets, slopes, before, place, newton)
        else:
            unknown = newton()
        self.subspace.require_balance(self.equation.at, jets)
        return unknown

    def linearised(self, slopes: Array, place: Place = (0, 0)) -> Linearised:
        """A solver for the true stage matrix at the loaded jets."""
        if self.equation.is_linear(slopes):
            return self._constant(slopes)
        if not self._lags or self.columns >= _TOO_MANY_TO_LAG:
            return self._updated(self._changing, slopes)
        self.equation.assemble_matrix(self._tangent, slopes)
        return LaggedTangent(self._tangent, self._ageing, slopes, place)

    def _constant(self, slopes: Array) -> LinearSolver:
        key = _key(slopes)
        seen, solver = self._kept.pop(key) if key in self._kept else (None, self._spare(key))
        if seen != (versions := self.equation.versions(slopes)):
            self._updated(solver, slopes)
        self._kept[key] = (versions, solver)
        if self._capacity is None:
            self._capacity = self._room_for(solver)
        return solver

    def _updated(self, solver: LinearSolver, slopes: Array) -> LinearSolver:
        self.equation.assemble_matrix(solver.matrix, slopes)
        solver.columns = self.columns
        solver.update()
        return solver

    def _spare(self, key: Hashable) -> LinearSolver:
        if self._capacity is None or len(self._kept) < self._capacity:
            return self._create(2 * max(self._uses[key], 1))
        return self._kept.pop(next(iter(self._kept)))[1]

    def _create(self, solves: int | None) -> LinearSolver:
        matrix = self.equation.create_matrix()
        options, preset = self._settings.linear_options, self._settings.preset
        return LinearSolver(matrix, self.subspace, options, preset, solves)

    def _room_for(self, solver: LinearSolver) -> int:
        """How many solvers like this one may be kept."""
        comm = self.equation.layout.comm
        most = _MOST_FACTORS if comm.size == 1 else _MOST_FACTORS_IN_PARALLEL
        return int(
            np.clip(_SHARE_OF_MEMORY * total_memory(comm) / max(solver.memory(), 1), 2, most)
        )

    @cached_property
    def _lags(self) -> bool:
        """Whether old factors pay, and the user has left the method to us.

        A complex step needs Newton's last, quadratic step for its imaginary part.
        """
        settings = self._settings
        pays = self._uses.total() > 2 and self.equation.layout.global_size >= LARGE
        is_chosen = settings.preset or settings.picard or not is_direct(settings.linear_options)
        is_tuned = settings.newton_options.keys() - {"snes_rtol", "snes_atol"}
        return pays and not (is_chosen or is_tuned or np.iscomplexobj(SCALAR()))

    @cached_property
    def _ageing(self) -> AgeingFactors:
        solves = min(_SOLVES_OF_A_LAGGED_STAGE * self._uses.total(), _MOST_LAGGED_SOLVES)
        return AgeingFactors(self._create(solves))

    @cached_property
    def _chord(self) -> Chord:
        options = {"snes_rtol": RTOL, "snes_atol": 0, **self._settings.newton_options}
        rtol, atol = (float(str(options[name])) for name in ("snes_rtol", "snes_atol"))
        return Chord(self.equation, self._ageing, rtol, atol)

    @cached_property
    def _tangent(self) -> PETSc.Mat:
        return self.equation.create_matrix()

    @cached_property
    def _changing(self) -> LinearSolver:
        return self._create(solves=None)

    @cached_property
    def newton(self) -> Newton:
        """The solver of the nonlinear stages."""
        return Newton(self._changing, self._settings.newton_options, self._settings.picard)


def _key(slopes: Array) -> Hashable:
    """The same for slopes that differ by round-off."""
    return tuple(f"{slope:.13e}" for slope in slopes.flat)
