"""The factors of matrices that will be needed again, for all problems of a process."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from weakref import WeakKeyDictionary, WeakSet, WeakValueDictionary

from .._arrays import Array
from .._machine import total_memory
from .._parallel import on_any_rank
from .inverse import Inverse, LinearSettings, Pencil
from .linear import LinearSolver
from .real_form import ComplexInverse, RealForm
from .subspace import Stacked, Subspace

_SHARE_OF_MEMORY = 0.25
_MOST_FACTORS = 512
# Each MUMPS factorisation takes several of the few thousand communicators that MPI has.
_MOST_WITH_COMMUNICATORS = 200


@dataclass(eq=False)
class Lease:
    """Keeps some factors alive and unchanged."""

    solver: LinearSolver
    versions: Hashable = None


@dataclass
class _Entry:
    key: Hashable
    bytes: float
    """On each rank."""
    takes_communicators: bool
    leases: WeakSet[Lease] = field(default_factory=WeakSet)


class FactorCache:
    """Equal matrices share their factors, whichever forms and problems they come from.

    It holds nothing alive. Python may free a lease sooner on one rank than on another, so the ranks
    agree on each answer. Every method is collective.
    """

    def __init__(self) -> None:
        self._solvers: WeakValueDictionary[Hashable, LinearSolver] = WeakValueDictionary()
        self._entries: WeakKeyDictionary[LinearSolver, _Entry] = WeakKeyDictionary()

    def lease(self, solver: LinearSolver) -> Lease:
        """On factors of a solver's new matrix: another's if there are any, and else its own."""
        comm, checks = solver.layout.comm, solver.examine()
        # With all ranks' digests in it, a key that all ranks know is that of one solver.
        key = comm.py2f(), solver.choice, *comm.allgather((checks.digest(), solver.subspace.key))
        found = self._solvers.get(key)
        if on_any_rank(comm, found is None) or not (
            found and found.operator.equal(solver.operator)
        ):
            solver.factorise(checks)
            found = self._solvers[key] = solver
            takes_communicators = comm.size > 1 or solver.is_by_mumps
            self._entries[solver] = _Entry(key, solver.memory() / comm.size, takes_communicators)
        self._entries[found].leases.add(lease := Lease(found))
        return lease

    def release(self, lease: Lease) -> LinearSolver | None:
        """Its solver, to overwrite, unless others need it. It has its ordering still."""
        solver, entry = lease.solver, self._entries[lease.solver]
        entry.leases.discard(lease)
        if on_any_rank(solver.layout.comm, entry.leases):
            return None
        if self._solvers.get(entry.key) is solver:
            del self._solvers[entry.key]
        return solver

    def has_room_for(self, like: Lease) -> bool:
        """Whether one more solver like another fits."""
        comm, new = like.solver.layout.comm, self._entries[like.solver]
        entries = [*self._entries.values(), new]
        room = _SHARE_OF_MEMORY * total_memory(comm) / comm.size
        is_full = sum(entry.bytes for entry in entries) > room
        if new.takes_communicators:
            is_full |= sum(e.takes_communicators for e in entries) > _MOST_WITH_COMMUNICATORS
        return not on_any_rank(comm, is_full)


FACTORS = FactorCache()


class Inverses:
    """Those of a pencil's members, as many as the cache has room for. Methods are collective.

    ``solves`` tells how many are expected of a member, as ``LinearSolver`` takes it.
    """

    def __init__(
        self,
        pencil: Pencil,
        subspace: Subspace,
        settings: LinearSettings,
        solves: Callable[[Array], int | None] = lambda _: 2,
    ) -> None:
        self._pencil, self._subspace = pencil, subspace
        self._settings, self._solves = settings, solves
        self._leases: dict[Hashable, Lease] = {}
        """By shifts, the least recently used first."""
        self._made: WeakSet[LinearSolver] = WeakSet()
        """Only these have matrices that the pencil can fill."""
        self.is_keeping = True
        """If not, one solver serves all members in turn, and orders their unknowns only once."""

    def of(self, shifts: Array, columns: int = 1) -> Inverse:
        """That of one member, real or complex, which may be given so many ``columns`` at once."""
        if shifts.dtype.kind != "c":
            return self.solver(shifts, columns)
        self._complex.is_keeping = self.is_keeping
        return ComplexInverse(self._complex.solver(shifts, columns))

    def solver(self, shifts: Array, columns: int = 1) -> LinearSolver:
        """That of a real one."""
        key, versions = key_of(shifts), self._pencil.versions(shifts)
        lease = self._leases.pop(key, None)
        if lease is None or lease.versions != versions:
            if lease is None and not self._has_room():
                lease = self._leases.pop(next(iter(self._leases)))
            solver = FACTORS.release(lease) if lease else None
            if solver is None or solver not in self._made:
                matrix, solves = self._pencil.create_matrix(), self._solves(shifts)
                self._made.add(
                    solver := LinearSolver(matrix, self._subspace, self._settings, solves)
                )
            self._pencil.assemble_matrix(solver.matrix, shifts)
            solver.columns = columns
            lease = FACTORS.lease(solver)
            lease.versions = versions
        self._leases[key] = lease
        return lease.solver

    def _has_room(self) -> bool:
        if len(self._leases) < (2 if self.is_keeping else 1):
            return True
        may_keep = self.is_keeping and len(self._leases) < _MOST_FACTORS
        return may_keep and FACTORS.has_room_for(next(reversed(self._leases.values())))

    @cached_property
    def _complex(self) -> "Inverses":
        pencil, subspace = RealForm(self._pencil, self._subspace), Stacked(self._subspace, 2)
        return Inverses(pencil, subspace, self._settings, self._solves)


def key_of(shifts: Array) -> Hashable:
    """The same for shifts that differ by round-off."""
    return _rounded(*shifts.ravel().tolist())


@lru_cache(maxsize=_MOST_FACTORS)
def _rounded(*numbers: complex) -> Hashable:
    return tuple(f"{number + 0:.13e}" for number in numbers)
