"""Solve the stages of an equation that has internal variables, or previous values."""

from collections.abc import Callable, Sequence

from .._arrays import Array
from .._errors import SolverError
from ..linalg.subspace import Subspace
from ..terms.condensed import CondensedEquation, Part
from ..terms.equation import Equation
from .lagging import Place
from .newton import Newton
from .stage import Linearised, StageSolver


class CondensingSolver:
    """Takes the whole equation's vectors, and lets ``inner`` solve for the global states alone.

    Every method is collective.
    """

    def __init__(
        self,
        equation: Equation,
        subspace: Subspace,
        part: Part,
        solver_for: Callable[[Equation], StageSolver],
    ) -> None:
        self.equation, self.subspace, self._entries = equation, subspace, part.entries
        self._condensed = CondensedEquation(equation, part)
        self._inner, self._rows = solver_for(self._condensed), slice(self._condensed.order + 1)
        self.columns = 1

    @property
    def newton(self) -> Newton:
        return self._inner.newton

    def refresh(self) -> None:
        self.equation.refresh()
        self._inner.refresh()

    def solve(self, jets: Array, shifts: Array, before: Callable[[], Array], place: Place) -> Array:
        condensed, rows, entries = self._condensed, self._rows, self._entries
        start, own_shifts = jets[rows, entries], shifts[rows, rows]
        unknown = self.equation.layout.zeros()
        condensed.begin(jets, shifts)
        try:
            y = self._inner.solve(start, own_shifts, lambda: before()[rows, entries], place)
            unknown[entries] = y
            solved = start + condensed.spread(own_shifts) * y
            unknown[condensed.internal.entries] = condensed.internal_unknown(solved)
        except SolverError as error:
            self._require_solved_points()
            if condensed.points is None:
                raise
            raise SolverError(
                f"{error} If the material is plastic, the load may be past what the body can "
                "carry: prescribe a displacement, or let the material harden."
            ) from error
        self._require_solved_points()
        return unknown

    def linearised(self, shifts: Array, place: Place = (0, 0)) -> Linearised:
        self._condensed.begin(None, shifts)
        self._inner.columns, own_shifts = self.columns, shifts[self._rows, self._rows]
        if self._condensed.is_linear(own_shifts):  # or else its matrix is assembled, with this
            self._condensed.linearise()
        return _Eliminated(
            self._condensed, self._inner.linearised(own_shifts, place), self._entries
        )

    def _require_solved_points(self) -> None:
        points, layout = self._condensed.points, self._condensed.internal
        if points and (faults := list(filter(None, layout.comm.allgather(points.fault)))):
            names = " and ".join(repr(state.name) for state in layout.states)
            raise SolverError(
                f"the equation of {names} has no solution at some point: {faults[0]}. Check that "
                "equation, or take shorter steps; the load may be past what the body can carry."
            )


class _Eliminated:
    """Block elimination around a solver for the consistent tangent."""

    def __init__(self, equation: CondensedEquation, tangent: Linearised, entries: Array) -> None:
        self._equation, self._tangent = equation, tangent
        self._global, self._internal = entries, equation.internal.entries

    def solve(self, right: Array) -> Array:
        solution = self._tangent.solve(self._reduced(right, transpose=False))
        return self._whole(right, solution, transpose=False)

    def solve_transposed(self, rights: Sequence[Array]) -> list[Array]:
        solutions = self._tangent.solve_transposed([self._reduced(r, True) for r in rights])
        return [self._whole(*pair, transpose=True) for pair in zip(rights, solutions, strict=True)]

    def _reduced(self, right: Array, transpose: bool) -> Array:
        reduced: Array = right[self._global] + self._equation.reduce(
            right[self._internal], transpose
        )
        return reduced

    def _whole(self, right: Array, solution: Array, transpose: bool) -> Array:
        whole = 0 * right
        whole[self._global] = solution
        whole[self._internal] = self._equation.recover(right[self._internal], solution, transpose)
        return whole
