"""Keep the ranks together when one of them fails."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI


def comm_of(mesh: Any) -> MPI.Intracomm:
    """A communicator of a mesh's ranks that outlives it, if there is one.

    PETSc keeps dropped objects with their communicator. On a mesh's own they would be lost with the
    mesh, along with their memory and some of the few thousand communicators that MPI has. And
    mpi4py hangs if one that it has sent objects over is freed while an exception is on its way.
    """
    for candidate in (MPI.COMM_SELF, MPI.COMM_WORLD):
        if MPI.Comm.Compare(mesh.comm, candidate) in (MPI.IDENT, MPI.CONGRUENT):
            return candidate
    own: MPI.Intracomm = mesh.comm
    return own


def on_any_rank(comm: MPI.Intracomm, condition: object) -> bool:
    """Whether the condition is true on at least one rank. Collective."""
    if comm.size == 1:
        return bool(condition)
    comm.Allreduce(MPI.IN_PLACE, flag := bytearray([bool(condition)]), op=MPI.BOR)
    return bool(flag[0])


@contextmanager
def fail_together(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. Collective.

    A rank that failed raises its own exception. The others raise one of the same type, where it
    can be rebuilt from a message, which names the first rank that failed.
    """
    try:
        yield
    except BaseException as error:
        _first_failure(comm, error)
        raise
    if failure := _first_failure(comm, None):
        raise failure


def root_first[T](comm: MPI.Intracomm, work: Callable[[], T]) -> T:
    """Do some work on rank 0, which fills a cache, and then on all ranks. Collective."""
    with fail_together(comm):
        if comm.rank == 0:
            work()
    with fail_together(comm):
        return work()


def led_by_root[T](
    comm: MPI.Intracomm, lead: Callable[[Callable[..., Any]], T], work: Callable[..., Any]
) -> T:
    """Run ``lead(call)`` on rank 0 alone, and return its result on all ranks. Collective.

    Each ``call(*arguments)`` runs ``work(*arguments)`` on all ranks, where it must fail together.
    So only rank 0 takes decisions, and round-off cannot send the ranks different ways.
    """
    is_working = False

    def call(*arguments: object) -> Any:
        nonlocal is_working
        is_working = True
        result = work(*comm.bcast(arguments))
        is_working = False
        return result

    outcome: Any = None
    if comm.rank == 0:
        try:
            outcome = lead(call)
        except BaseException as error:
            if not is_working:
                comm.bcast(None)
                _first_failure(comm, error)
            raise
        comm.bcast(None)
    else:
        while (arguments := comm.bcast(None)) is not None:
            work(*arguments)
    if failure := _first_failure(comm, None):
        raise failure
    shared: T = comm.bcast(outcome)
    return shared


def _first_failure(comm: MPI.Intracomm, error: BaseException | None) -> BaseException | None:
    rank = comm.allreduce(comm.size if error is None else comm.rank, op=MPI.MIN)
    if rank == comm.size:
        return None
    portable = _portable(error, rank) if error is not None and rank == comm.rank else None
    failure: BaseException = comm.bcast(portable, root=rank)
    return failure


def _portable(error: BaseException, rank: int) -> BaseException:
    """A copy that survives the trip to another rank, whatever the original holds."""
    try:
        copy: BaseException = MPI.pickle.loads(
            MPI.pickle.dumps(type(error)(f"{error} (on rank {rank})"))
        )
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error} (on rank {rank})")
    return copy
