"""Solve coupled stages through the eigenvectors of their tableau.

Their matrix is ``sum_k B^k (x) K_k``, with B a multiple of the tableau's inverse. In B's
eigenvectors that falls into one system of a single stage's size for each real eigenvalue, and a
complex one for each pair. Where each stage has K_k of its own, they precondition an iteration.
"""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy.linalg import schur

from .._arrays import Array
from .._errors import SolverError
from ..symbolic.analytic import IS_COMPLEX
from .anderson import solve_iteratively
from .cache import Inverses
from .inverse import Inverse, LinearSettings, Pencil
from .linear import LinearSolver
from .real_form import ComplexInverse, joined
from .subspace import Stacked

_WORST_CONDITION = 1e3
"""Of eigenvectors, which cost that many times round-off."""
_ROUND_OFF = 1e-11
_PATIENCE = 200
_INNER_RTOL = 1e-3


class Decoupling:
    """A real basis in which B has blocks of one row, or of two that act as a complex number.

    If B's eigenvectors are too few, that is Schur's basis, with entries above the blocks too.
    """

    def __init__(self, B: Array) -> None:
        values, vectors = np.linalg.eig(B)
        pairs = zip(values, vectors.T, strict=True)
        parts = [[v.real, -v.imag][: 1 + bool(z.imag)] for z, v in pairs if z.imag >= 0]
        self.basis = np.array([column for part in parts for column in part]).T
        is_second = np.array([i for part in parts for i in range(len(part))], dtype=bool)
        if not np.linalg.cond(self.basis) < _WORST_CONDITION:
            T, self.basis = schur(B)
            is_second = np.append(False, np.abs(T.diagonal(-1)) > 0)
            for i in np.flatnonzero(is_second):
                self.basis[:, i] *= np.sign(T[i, i - 1]) * np.sqrt(-T[i, i - 1] / T[i - 1, i])
        self.inverse = np.linalg.inv(self.basis)
        self.rows = np.split(np.arange(len(B)), np.flatnonzero(~is_second)[1:])
        self.weights = [self._weights_of(*rows) for rows in self.rows]
        """Each system's matrix is ``sum_ij weights[i, j] A_ij``, over the stages' blocks."""

    def separates(self, shifts: Array) -> bool:
        """Whether its systems are all that there is to some coupled stages."""
        S = np.moveaxis(shifts, (0, 1), (-2, -1))
        rest = self.inverse @ S @ self.basis
        for rows, weights in zip(self.rows, self.weights, strict=True):
            z, (i, j) = np.tensordot(S, weights), rows[[0, -1]]
            rest[..., rows, rows] -= z.real[..., None]
            rest[..., j, i] -= z.imag
            rest[..., i, j] += z.imag
        return bool((np.abs(rest).max((-2, -1)) <= _ROUND_OFF * np.abs(S).max((-2, -1))).all())

    def _weights_of(self, first: int, second: int | None = None) -> Array:
        def entry(i: int, j: int) -> Array:
            return np.outer(self.inverse[i], self.basis[:, j])

        if second is None:
            return entry(first, first)
        real = entry(first, first) + entry(second, second)
        weights: Array = (real + 1j * (entry(second, first) - entry(first, second))) / 2
        return weights


_DECOUPLINGS: dict[bytes, Decoupling] = {}


def decoupling_of(shifts: Array) -> Decoupling:
    """That of some coupled stages. It is one object for all sizes of step."""
    unit = np.eye(len(shifts))
    by_jet = (B / np.abs(B).max() for B in shifts.T.reshape(-1, *unit.shape).mT if B.any())
    B = next((B for B in by_jet if not np.allclose(B, unit)), unit)
    if (key := (B.round(12) + 0.0).tobytes()) not in _DECOUPLINGS:
        _DECOUPLINGS[key] = Decoupling(B)
    return _DECOUPLINGS[key]


class Kronecker(NamedTuple):
    """The inverse, from those of a decoupling's systems. Collective."""

    decoupling: Decoupling
    inverses: Sequence[Inverse]

    def solve(self, right: Array, transpose: bool = False) -> Array:
        into, back = self.decoupling.inverse, self.decoupling.basis
        into, back = (back.T, into.T) if transpose else (into, back)
        count, size = len(into), right.shape[-1] // len(into)
        parts = into @ right.reshape(*right.shape[:-1], count, size)
        for rows, inverse in zip(self.decoupling.rows, self.inverses, strict=True):
            own = parts[..., rows[0] : rows[-1] + 1, :]
            solution = inverse.solve(own.reshape(*right.shape[:-1], len(rows) * size), transpose)
            own[...] = solution.reshape(own.shape)
        solutions: Array = (back @ parts).reshape(right.shape)
        return solutions


class CoupledSolver:
    """Solves with the stages' blocks A_ij, whatever they are. Every method is collective.

    ``matrix`` is a nest of them. A direct solver that makes no headway factorises all of it.
    """

    def __init__(
        self,
        pencil: Pencil,
        subspace: Stacked,
        decoupling: Decoupling,
        settings: LinearSettings,
        solves: int | None,
    ) -> None:
        self.subspace, self.columns = subspace, 1
        self._decoupling, self._settings = decoupling, settings
        self._blocks = _Blocks(pencil, len(decoupling.basis))
        self.matrix = PETSc.Mat().createNest(self._blocks.rows, comm=subspace.layout.comm)
        self._inverses = Inverses(self._blocks, subspace.inner, settings, lambda _: solves)
        self._whole: LinearSolver | None = None
        self._imaginary: dict[bytes, PETSc.Mat] = {}

    def update(self) -> None:
        self._blocks.version, self._whole = self._blocks.version + 1, None
        self._kronecker = Kronecker(
            self._decoupling, [*map(self._inverse, self._decoupling.weights)]
        )

    def precondition(
        self, right: Array, transpose: bool = False, rtol: float | None = None
    ) -> Array:
        return self.solve(right, transpose) if rtol else self._kronecker.solve(right, transpose)

    def effort(self) -> float:
        first = self._kronecker.inverses[0]
        solver = first.real_form if isinstance(first, ComplexInverse) else first
        assert isinstance(solver, LinearSolver), "only direct solvers age"
        return solver.effort()

    def solve(self, right: Array, transpose: bool = False) -> Array:
        if right.ndim > 1:
            return np.array([self.solve(row, transpose) for row in right])
        # A complex step's imaginary part is far too small for an iteration to see.
        if self._whole is None and not IS_COMPLEX:
            is_rough = not self._settings.is_direct
            found = solve_iteratively(
                self.matrix, self, right, None, _PATIENCE, transpose, is_rough
            )
            if found.converged:
                return found.solution
        self._whole = self._whole or self._factorised()
        return self._whole.solve(right, transpose)

    def _inverse(self, weights: Array) -> Inverse:
        if self._settings.is_direct:
            return self._inverses.of(weights)
        if not np.iscomplexobj(weights):
            return _Roughly(self._inverses.solver(weights))
        if (key := weights.tobytes()) not in self._imaginary:
            self._imaginary[key] = self._blocks.create_matrix()
        self._blocks.assemble_matrix(self._imaginary[key], weights.imag)
        return _Roughly(self._inverses.solver(weights.real + weights.imag), self._imaginary[key])

    def _factorised(self) -> LinearSolver:
        if not self._settings.is_direct:
            raise SolverError(
                "the iteration over the coupled stages does not converge. Take shorter steps or a "
                "DIRK scheme, or leave linear_solver and petsc_options out for a direct solve."
            )
        inner = self.subspace.inner
        blocks = [[inner.reduce(block.copy()) for block in row] for row in self._blocks.rows]
        solver = LinearSolver(joined(blocks, inner), self.subspace, self._settings, None)
        solver.update()
        return solver


class _Blocks:
    """The pencil ``sum_ij weights[i, j] A_ij``."""

    def __init__(self, pencil: Pencil, count: int) -> None:
        self.rows = [[pencil.create_matrix() for _ in range(count)] for _ in range(count)]
        self.create_matrix, self.version = pencil.create_matrix, 0

    def versions(self, shifts: Array) -> Hashable:
        return self.version

    def assemble_matrix(self, matrix: PETSc.Mat, shifts: Array) -> None:
        matrix.zeroEntries()
        for (i, j), weight in np.ndenumerate(shifts):
            matrix.axpy(weight, self.rows[i][j], PETSc.Mat.Structure.SAME_NONZERO_PATTERN)


class _Roughly(NamedTuple):
    """A few digits of the solution with A, or with ``A + i B``, by a solver for ``A + B``.

    The real form is indefinite, which multigrid cannot take. In its place stands Axelsson's
    ``[[A, -B], [B, A + 2 B]]``, which leaves eigenvalues from 1/2 to 1 if A and B are definite.
    """

    solver: LinearSolver
    B: PETSc.Mat | None = None

    def solve(self, right: Array, transpose: bool = False) -> Array:
        solve = partial(self.solver.solve, transpose=transpose, rtol=_INNER_RTOL)
        if self.B is None:
            return solve(right)
        (f, g), sign = np.split(right, 2), -1 if transpose else 1
        both = solve(f + sign * g)
        x = solve(f + self.solver.layout.multiply(self.B, both, transpose))
        return np.append(x, sign * (both - x))
