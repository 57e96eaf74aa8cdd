"""Run some work on all ranks, so that a failure is told once and none of them is left waiting."""

import os
import sys
import time
import traceback
import warnings
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from math import inf
from typing import TYPE_CHECKING

from .errors import CommandError, error_line
from .launch import Launch, muted, own_mpirun

if TYPE_CHECKING:
    from mpi4py import MPI

_SEE_DOCTOR = "`adjointfem doctor` checks the installation."


@dataclass(frozen=True)
class _Outcome:
    status: int = 0
    message: str = ""
    error: BaseException | None = None
    """Keeps the work's objects alive, as freeing them may wait for the other ranks."""

    @property
    def patience(self) -> float:
        """The seconds to wait for the other ranks, before taking them for stuck."""
        if self.status == 0:
            return inf
        # A rank that leaves without a word counts on the first, which may still be drawing.
        return 5 if self.message else 60


def run_on_all_ranks(work: Callable[[], object]) -> int:
    """Load MPI and adjointfem, do the work, and return the exit status."""
    # Ranks fill the cores. OpenBLAS and MKL obey this, unless their own variables are set.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    comm = _world().Dup()  # of its own, so that it meets no call that the work has left open
    with muted(comm.rank != 0):
        outcome = _attempt(work)
    speaker = _first_with_a_message(comm, outcome)
    if speaker in (None, comm.rank):
        where = f" (on rank {comm.rank})" if comm.rank else ""
        message = outcome.message or f"error: stopped alone, with the status {outcome.status}."
        sys.stdout.flush()
        print(message + where, file=sys.__stderr__, flush=True)
    if speaker is None:
        time.sleep(0.5)  # for the launcher to pass that on
        comm.Abort(outcome.status)
    comm.barrier()
    return outcome.status


def _world() -> "MPI.Intracomm":
    warnings.filterwarnings("ignore", "suspicious MPI")  # mpi4py's guess, which is checked below
    _load("mpi4py.MPI")
    from mpi4py import MPI

    launch = Launch.of_this_process()
    if launch.size > 1 and MPI.COMM_WORLD.size == 1:
        raise CommandError(
            f"{launch.launcher} started {launch.size} processes, but each is alone: it does not "
            f"match this Python's MPI library, {MPI.get_vendor()[0]}. {_way_to_launch(launch)}"
        )
    return MPI.COMM_WORLD


def _way_to_launch(launch: Launch) -> str:
    if launch.launcher == "srun":
        return "Give srun --mpi=pmi2 for MPICH, or --mpi=pmix for Open MPI."
    if mpirun := own_mpirun():
        return f"Use {mpirun}."
    return "`adjointfem doctor` looks for one that does."


def _load(module: str) -> None:
    try:
        import_module(module)
    except Exception as error:  # A broken build may raise anything.
        cause = str(error.__cause__ or error).strip().partition("\n")[0].rstrip(".")
        raise CommandError(f"{module} does not load: {cause}. {_SEE_DOCTOR}") from error


def _attempt(work: Callable[[], object]) -> _Outcome:
    try:
        _load("adjointfem")
        work()
    except SystemExit as error:
        if error.code is None or isinstance(error.code, int):
            return _Outcome(error.code or 0, "", error)
        return _Outcome(1, str(error.code), error)
    except KeyboardInterrupt as error:
        return _Outcome(130, "Interrupted.", error)
    except (CommandError, OSError, ValueError) as error:
        return _Outcome(getattr(error, "status", 1), error_line(error), error)
    except Exception as error:
        return _Outcome(1, traceback.format_exc() + _SEE_DOCTOR, error)
    return _Outcome()


def _first_with_a_message(comm: "MPI.Intracomm", outcome: _Outcome) -> int | None:
    """That rank, or the size if there is none. ``None`` if some rank does not come."""
    from mpi4py import MPI

    first = array("i", [comm.rank if outcome.message else comm.size])
    request = comm.Iallreduce(MPI.IN_PLACE, first, op=MPI.MIN)
    deadline = time.monotonic() + outcome.patience
    while not request.Test():
        if time.monotonic() > deadline:
            return None
        time.sleep(0.01)
    return first[0]
