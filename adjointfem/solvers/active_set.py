"""Solve under bounds, by Newton's method on ``median(u - upper, R / D, u - lower) = 0``.

D is the Jacobian's diagonal. On a linear equation that is the primal-dual active set method.
"""

from dataclasses import dataclass, fields

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from ..assembly.layout import Layout
from ..linalg.inverse import Inverse, MatrixSolver
from ..linalg.subspace import Subspace, with_diagonal
from ..symbolic.round_off import ROUND_OFF
from ..terms.bounds import TOUCHING, Limits
from .newton import Newton
from .system import StageSystem


class ActiveRows:
    """Solves with a matrix whose rows are diagonal where it has ``pivots``. Collective.

    Those are eliminated, so that the ``inner`` solver's matrix is as symmetric as the whole was.
    """

    def __init__(self, inner: MatrixSolver) -> None:
        self._inner, self._layout = inner, inner.subspace.layout
        self.matrix, self.columns = inner.matrix.duplicate(), 1
        self.pivots = self._layout.zeros()

    @property
    def subspace(self) -> Subspace:
        return self._inner.subspace

    def update(self) -> None:
        self._active = np.flatnonzero(self.pivots)
        self.matrix.copy(self._inner.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        with_diagonal(self._inner.matrix, self._active)
        self._inner.columns = self.columns
        self._inner.update()

    def solve(self, right: Array, transpose: bool = False) -> Array:
        rights, active = np.atleast_2d(right), self._active
        free, held = rights.copy(), np.zeros_like(rights)
        if not transpose:
            held[:, active] = rights[:, active] / self.pivots[active]
            free -= [self._layout.multiply(self.matrix, row) for row in held]
        free[:, active] = 0
        solutions = self._inner.solve(free, transpose)
        solutions[:, active] = 0
        if transpose:
            left = rights - [self._layout.multiply(self.matrix, row, True) for row in solutions]
            held[:, active] = left[:, active] / self.pivots[active]
        whole: Array = (solutions + held).reshape(right.shape)
        return whole

    def precondition(
        self, right: Array, transpose: bool = False, rtol: float | None = None
    ) -> Array:
        return self.solve(right, transpose)

    def effort(self) -> float:
        return self._inner.effort()


@dataclass(kw_only=True)
class _Complementary(StageSystem):
    bounds: Array
    scales: Array
    """D, by the state."""
    linear: ActiveRows

    def at(self, jets: Array) -> Array:
        residual = super().at(jets)
        gaps = jets[0] - self.targets(jets, residual)
        return np.where(np.isnan(gaps), residual, self.scales * gaps)

    def assemble(self, matrix: PETSc.Mat, jets: Array | None = None, frozen: bool = False) -> None:
        jets = self.jets if jets is None else jets
        is_active = ~np.isnan(self.targets(jets, super().at(jets)))
        self.linear.pivots = is_active * self.scales * self.equation.spread(self.shifts)[0]
        super().assemble(matrix, jets, frozen)

    def targets(self, jets: Array, residual: Array) -> Array:
        """The bound that each entry is pushed past, or NaN."""
        trial, (lower, upper) = jets[0] - residual / self.scales, self.bounds
        return np.select([trial < lower, trial > upper], [lower, upper], np.nan)


class ActiveSet:
    """The solver of a system whose unknowns are some ``entries`` of the bounds' layout."""

    def __init__(self, limits: Limits, entries: Array, newton: Newton) -> None:
        assert isinstance(newton.linear, ActiveRows)
        self._limits, self._entries = limits, entries
        self._newton, self._linear = newton, newton.linear
        self._is_bounded = np.isin(limits.layout.dof_fields[entries], list(limits.fields))

    def refresh(self) -> None:
        """It keeps nothing."""

    def root(self, system: StageSystem) -> Array:
        bounds = (values := self._limits.values(system.place[0] == 0))[:, self._entries]
        bounds[:, system.subspace.held] = [[-np.inf], [np.inf]]
        system.assemble(self._linear.matrix, system.jets)
        scales = self._scales(system)
        given = {field.name: getattr(system, field.name) for field in fields(system)}
        bounded = _Complementary(**given, bounds=bounds, scales=scales, linear=self._linear)
        y = self._newton.root(bounded)

        # Derivatives know the active set by the gaps alone, so those must be closed to the end.
        residual, shifts = system.at(jets := system.moved(y)), self._shifts(system)
        targets = bounded.targets(jets, residual)
        moves = targets - system.jets[0]
        moves -= ROUND_OFF * np.abs(moves) * (shifts != 1) * np.sign(residual / scales)
        np.divide(moves, shifts, out=y, where=~np.isnan(targets))
        system.equation.move_to(system.moved(y))
        self._limits.require_kept(values)
        return y

    def linearise(self, system: StageSystem) -> Inverse:
        limits, linear = self._limits, self._linear
        is_active = limits.touched(system.place[0] == 0)[self._entries] >= 0
        is_active[system.subspace.held] = False
        system.assemble(linear.matrix)
        linear.pivots, linear.columns = is_active * self._shifts(system), system.columns
        moves = np.abs(system.at(system.jets) / self._scales(system))
        size = limits.size_of(np.append(moves[is_active], system.jets[0, self._is_bounded]))
        is_weak = np.zeros(limits.layout.size, dtype=bool)
        is_weak[self._entries] = is_active & (moves <= TOUCHING * size)
        limits.note_one_sided(is_weak)
        linear.update()
        return linear

    def _shifts(self, system: StageSystem) -> Array:
        return np.broadcast_to(system.equation.spread(system.shifts)[0], len(self._entries))

    def _scales(self, system: StageSystem) -> Array:
        """From the matrix. Where its diagonal has not its field's sign, the field's mean serves."""
        layout, vector = system.subspace.layout, self._linear.matrix.getDiagonal()
        shifts = self._shifts(system)
        diagonal = np.nan_to_num(vector.array_r / np.where(shifts, shifts, 1), posinf=0, neginf=0)
        vector.destroy()
        means = _field_means(layout, diagonal)[layout.dof_fields]
        return np.where(diagonal * means > 0, diagonal, np.where(means, means, 1))


def _field_means(layout: Layout, vector: Array) -> Array:
    sums = np.array(
        [np.bincount(layout.dof_fields, x, layout.field_count) for x in (vector, None)], float
    )
    layout.comm.Allreduce(MPI.IN_PLACE, sums)
    means: Array = sums[0] / np.maximum(sums[1], 1)
    return means
