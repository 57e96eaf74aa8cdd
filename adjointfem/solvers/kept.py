"""The factors of matrices that will be needed again."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from .._machine import total_memory
from ..forms.symbolic import Array
from .linear import LinearSolver
from .settings import Settings
from .subspace import Subspace

_SHARE_OF_MEMORY = 0.25
# Each MUMPS factorisation takes several of the few thousand communicators that MPI has.
_MOST_FACTORS_IN_PARALLEL = 128
_MOST_FACTORS = 512


class Pencil(Protocol):
    """A family of matrices with one pattern, told apart by some numbers. It is collective."""

    def versions(self, slopes: Array) -> Hashable: ...

    def create_matrix(self) -> PETSc.Mat: ...

    def assemble_matrix(self, matrix: PETSc.Mat, slopes: Array) -> None: ...


class KeptSolvers:
    """Solvers for a pencil's members, as many as memory allows. Every method is collective.

    ``expected`` are the slopes of all solves to come in one sweep.
    """

    def __init__(
        self, pencil: Pencil, subspace: Subspace, settings: Settings, expected: Iterable[Array]
    ) -> None:
        self._pencil, self._subspace, self._settings = pencil, subspace, settings
        self.uses = Counter(map(_key, expected))
        self._kept: dict[Hashable, tuple[Hashable, LinearSolver]] = {}
        """By slopes, the least recently used first."""
        self._capacity: int | None = None

    def solver(self, slopes: Array, columns: int = 1) -> LinearSolver:
        """That of one member, which may be given so many ``columns`` at once."""
        key = _key(slopes)
        seen, solver = self._kept.pop(key) if key in self._kept else (None, self._spare(key))
        if seen != (versions := self._pencil.versions(slopes)):
            self.update(solver, slopes, columns)
        self._kept[key] = (versions, solver)
        if self._capacity is None:
            self._capacity = self._room_for(solver)
        return solver

    def create(self, solves: int | None) -> LinearSolver:
        """A solver that is not kept."""
        options, preset = self._settings.linear_options, self._settings.preset
        return LinearSolver(self._pencil.create_matrix(), self._subspace, options, preset, solves)

    def update(self, solver: LinearSolver, slopes: Array, columns: int = 1) -> LinearSolver:
        """Give a solver a member's present values."""
        self._pencil.assemble_matrix(solver.matrix, slopes)
        solver.columns = columns
        solver.update()
        return solver

    def _spare(self, key: Hashable) -> LinearSolver:
        if self._capacity is None or len(self._kept) < self._capacity:
            return self.create(2 * max(self.uses[key], 1))
        return self._kept.pop(next(iter(self._kept)))[1]

    def _room_for(self, solver: LinearSolver) -> int:
        """How many solvers like this one may be kept."""
        comm = self._subspace.layout.comm
        most = _MOST_FACTORS if comm.size == 1 else _MOST_FACTORS_IN_PARALLEL
        room = _SHARE_OF_MEMORY * total_memory(comm) / max(solver.memory(), 1)
        return int(np.clip(room, 2, most))


def _key(slopes: Array) -> Hashable:
    """The same for slopes that differ by round-off."""
    return tuple(f"{slope:.13e}" for slope in slopes.flat)
