"""Choose a solver from the forms."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from .._arrays import Array
from ..linalg.cache import Inverses, key_of
from ..linalg.inverse import Inverse, MatrixSolver
from ..linalg.kronecker import CoupledSolver, Decoupling, Kronecker
from ..linalg.linear import LinearSolver
from ..linalg.subspace import Stacked, Subspace
from ..symbolic.analytic import IS_COMPLEX
from ..terms.bounds import Limits
from ..terms.condensed import Part
from ..terms.equation import Equation
from .active_set import ActiveRows, ActiveSet
from .lagging import Chord
from .newton import RTOL, Newton, attempts_for
from .settings import Settings
from .system import Solver, StageSystem

_LEAST_TO_LAG = 500
"""In unknowns. Smaller problems take new factors, which cost them little."""
_SOLVES_OF_A_LAGGED_STAGE = 8
_MOST_LAGGED_SOLVES = 300


class Linear:
    """One solve, with factors that all such stages and the adjoint share. Collective."""

    def __init__(self, inverses: Inverses, decoupling: Decoupling | None) -> None:
        self.inverses, self._decoupling = inverses, decoupling

    def refresh(self) -> None:
        """The factors follow the equation's matrices."""

    def root(self, system: StageSystem) -> Array:
        return self.linearise(system).solve(-system.at(system.jets))

    def linearise(self, system: StageSystem) -> Inverse:
        return self.inverse(system.shifts, system.columns)

    def inverse(self, shifts: Array, columns: int) -> Inverse:
        """It is the same at any jets."""
        inverses = [self.inverses.of(each, columns) for each in _members(shifts, self._decoupling)]
        return Kronecker(self._decoupling, inverses) if self._decoupling else inverses[0]


class Solvers:
    """Those of one equation in one subspace, each made when first needed. Collective.

    ``expected`` are the shifts of all solves in a sweep. Coupled stages have a ``decoupling``.
    """

    def __init__(
        self,
        equation: Equation,
        subspace: Subspace,
        settings: Settings,
        expected: Sequence[Array] = (),
        decoupling: Decoupling | None = None,
        limits: Limits | None = None,
    ) -> None:
        self._equation, self._settings, self._decoupling = equation, settings, decoupling
        self._count = len(expected)
        uses = Counter(key_of(m) for shifts in expected for m in _members(shifts, decoupling))
        inverses = Inverses(
            equation, subspace, settings.linear, lambda m: 2 * (uses[key_of(m)] or 1)
        )
        self._linear = Linear(inverses, decoupling)
        self._chord: Chord | None = None
        self.subspace = Stacked(subspace, len(decoupling.basis)) if decoupling else subspace
        self._create = partial(_matrix_solver, equation, self.subspace, settings, decoupling)
        self.newton: Callable[[], Newton] = cache(
            partial(_newton, self._create, equation, settings, limits is not None)
        )
        self._limits = limits

    def suited_to(self, shifts: Array) -> Solver:
        """The quickest that is sound."""
        settings, decoupling = self._settings, self._decoupling
        if settings.solver:
            return settings.solver
        if limits := self._limits:
            layout = self._equation.layout
            entries = layout.entries if isinstance(layout, Part) else np.arange(layout.size)
            return ActiveSet(limits, entries, self.newton())
        decouples = not decoupling or (settings.linear.is_direct and decoupling.separates(shifts))
        if decouples and self._equation.is_linear(shifts):
            return self._linear
        if not self._lags():
            return self.newton()
        if self._chord is None:
            options = {"snes_rtol": RTOL, "snes_atol": 0, **settings.newton_options}
            rtol, atol = (float(str(options[name])) for name in ("snes_rtol", "snes_atol"))
            settings.newton_options.unread.clear()
            solves = min(_SOLVES_OF_A_LAGGED_STAGE * self._count, _MOST_LAGGED_SOLVES)
            self._chord = Chord(self._create(solves), self.newton, rtol, atol)
        return self._chord

    def _lags(self) -> bool:
        """Whether old factors pay, and the user has left the method to us.

        A complex step needs Newton's last, quadratic step for its imaginary part.
        """
        settings = self._settings
        pays = self._count > 2 and self._equation.layout.global_size >= _LEAST_TO_LAG
        is_chosen = settings.picard or not settings.linear.is_direct
        is_tuned = settings.newton_options.keys() - {"snes_rtol", "snes_atol"}
        pays &= not self._equation.has_kinks
        return pays and not (is_chosen or is_tuned or IS_COMPLEX)


def _members(shifts: Array, decoupling: Decoupling | None) -> list[Array]:
    """The shifts of the systems that a solve falls into."""
    return [np.tensordot(w, shifts) for w in decoupling.weights] if decoupling else [shifts]


def _matrix_solver(
    equation: Equation,
    subspace: Subspace,
    settings: Settings,
    decoupling: Decoupling | None,
    solves: int | None,
) -> MatrixSolver:
    if decoupling and isinstance(subspace, Stacked):
        return CoupledSolver(equation, subspace, decoupling, settings.linear, solves)
    return LinearSolver(equation.create_matrix(), subspace, settings.linear, solves)


def _newton(
    create: Callable[[None], MatrixSolver], equation: Equation, settings: Settings, has_bounds: bool
) -> Newton:
    linear = ActiveRows(create(None)) if has_bounds else create(None)
    attempts = attempts_for(equation.has_storage, has_bounds)
    return Newton(linear, settings.newton_options, settings.picard, attempts)
