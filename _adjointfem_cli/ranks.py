"""Run some work on all ranks, so that a failure is told once and none of them is left waiting."""

import sys
import time
import traceback
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING

from .errors import CommandError, error_line
from .launch import muted
from .startup import SEE_DOCTOR, load, start_mpi

if TYPE_CHECKING:
    from mpi4py import MPI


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
    comm = start_mpi().Dup()  # of its own, so that it meets no call that the work has left open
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
    # The same on all ranks, or adjointfem would take one that fails alone as a reason to abort.
    status: int = max(comm.allgather(outcome.status), key=abs)
    return status


def _attempt(work: Callable[[], object]) -> _Outcome:
    try:
        load("adjointfem")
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
        return _Outcome(1, traceback.format_exc() + SEE_DOCTOR, error)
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
