"""The factors of matrices that will be needed again."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Protocol
from weakref import WeakSet

from petsc4py import PETSc

from .._arrays import Array
from .._machine import total_memory
from .._parallel import on_any_rank
from ..solvers.settings import Settings
from .linear import LinearSolver
from .subspace import Subspace

_SHARE_OF_MEMORY = 0.25
_MOST_FACTORS = 512
# Each MUMPS factorisation takes several of the few thousand communicators that MPI has.
_MOST_WITH_COMMUNICATORS = 200
_WITH_COMMUNICATORS: WeakSet[LinearSolver] = WeakSet()
"""Those that all of this process's problems keep: in parallel, or by MUMPS on one rank."""


class Pencil(Protocol):
    """A family of matrices with one pattern, told apart by some numbers. It is collective."""

    def versions(self, shifts: Array) -> Hashable: ...

    def create_matrix(self) -> PETSc.Mat: ...

    def assemble_matrix(self, matrix: PETSc.Mat, shifts: Array) -> None: ...


class KeptSolvers:
    """Solvers for a pencil's members, as many as memory allows. Every method is collective.

    ``expected`` are the shifts of all solves to come in one sweep.
    """

    def __init__(
        self, pencil: Pencil, subspace: Subspace, settings: Settings, expected: Iterable[Array]
    ) -> None:
        self._pencil, self._subspace, self._settings = pencil, subspace, settings
        self.uses = Counter(map(_key, expected))
        self._kept: dict[Hashable, tuple[Hashable, LinearSolver]] = {}
        """By shifts, the least recently used first."""
        self._capacity: int | None = None
        self._comm = subspace.layout.comm
        self.is_keeping = True
        """If not, one solver serves all members in turn, and orders their unknowns only once."""

    def solver(self, shifts: Array, columns: int = 1) -> LinearSolver:
        """That of one member, which may be given so many ``columns`` at once."""
        key = _key(shifts)
        seen, solver = self._kept.pop(key) if key in self._kept else (None, self._spare(key))
        if seen != (versions := self._pencil.versions(shifts)):
            self.update(solver, shifts, columns)
            if self._comm.size > 1 or solver.is_by_mumps:
                _WITH_COMMUNICATORS.add(solver)
        self._kept[key] = (versions, solver)
        if self._capacity is None:
            self._capacity = self._room_for(solver)
        return solver

    def create(self, solves: int | None) -> LinearSolver:
        """A solver that is not kept."""
        options, preset = self._settings.linear_options, self._settings.preset
        return LinearSolver(self._pencil.create_matrix(), self._subspace, options, preset, solves)

    def update(self, solver: LinearSolver, shifts: Array, columns: int = 1) -> LinearSolver:
        """Give a solver a member's present values."""
        self._pencil.assemble_matrix(solver.matrix, shifts)
        solver.columns = columns
        solver.update()
        return solver

    def _spare(self, key: Hashable) -> LinearSolver:
        if not self._has_room():
            return self._kept.pop(next(iter(self._kept)))[1]
        return self.create(2 * max(self.uses[key], 1))

    def _has_room(self) -> bool:
        if len(self._kept) < (2 if self.is_keeping else 1):
            return True
        if not self.is_keeping or len(self._kept) >= (self._capacity or 0):
            return False
        takes_more = any(solver in _WITH_COMMUNICATORS for _, solver in self._kept.values())
        is_full = takes_more and len(_WITH_COMMUNICATORS) >= _MOST_WITH_COMMUNICATORS
        return not on_any_rank(self._comm, is_full)

    def _room_for(self, solver: LinearSolver) -> int:
        """How many solvers like this one fit in memory."""
        room = _SHARE_OF_MEMORY * total_memory(self._comm) / max(solver.memory(), 1)
        return int(min(room, _MOST_FACTORS))


def _key(shifts: Array) -> Hashable:
    """The same for shifts that differ by round-off."""
    return tuple(f"{slope:.13e}" for slope in shifts.flat)
