"""End the whole job when the program fails on some ranks, as the others would wait for ever.

An exception hook would not do: `SystemExit` passes it by, and a user may replace it. So we watch
for an exception that leaves the program's outermost frame. Until then nothing is communicated.
"""

import atexit
import gc
import io
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from types import CodeType

from mpi4py import MPI
from petsc4py import PETSc

_SECONDS_FOR_OTHER_RANKS = 5
_SECONDS_FOR_EXIT_HANDLERS = 10
_TOOLS = (4, 3)  # the numbers that sys.monitoring keeps for no debugger or profiler


def end_job_on_failure() -> None:
    """It does nothing on one rank."""
    if not _has_other_ranks():
        return
    frame = sys._current_frames().get(threading.main_thread().ident or 0)
    tool = next((tool for tool in _TOOLS if sys.monitoring.get_tool(tool) is None), None)
    if frame is None or tool is None:
        return
    while frame.f_back:
        frame = frame.f_back
    program, process = frame.f_code, os.getpid()

    def on_unwind(code: CodeType, offset: int, error: BaseException) -> None:
        if code is program and os.getpid() == process and _status(error):
            # The last handler runs first, once Python has printed the error. The error keeps the
            # program's objects alive, as freeing them may wait for the other ranks.
            atexit.register(_leave, error)

    sys.monitoring.use_tool_id(tool, "adjointfem")
    sys.monitoring.register_callback(tool, sys.monitoring.events.PY_UNWIND, on_unwind)
    sys.monitoring.set_events(tool, sys.monitoring.events.PY_UNWIND)


def _has_other_ranks() -> bool:
    return MPI.Is_initialized() and not MPI.Is_finalized() and MPI.COMM_WORLD.size > 1


def _status(error: BaseException) -> int:
    if isinstance(error, SystemExit) and isinstance(error.code, int | None):
        return int(error.code or 0)
    return 128 + signal.SIGINT if isinstance(error, KeyboardInterrupt) else 1


def _leave(error: BaseException) -> None:
    was_at_a_prompt = hasattr(sys, "ps1")  # so the session went on after the error
    if was_at_a_prompt or not _has_other_ranks() or _all_ranks_fail():
        return
    try:
        # A handler may be stuck in a collective call, where Python would handle no signal.
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(_SECONDS_FOR_EXIT_HANDLERS)
        sys.stderr.write(
            f"adjointfem: rank {MPI.COMM_WORLD.rank} has stopped with {type(error).__name__} and "
            "others have not, so the job is aborted.\n"
        )
        _flush_files()
        # Run the exit handlers here, but for PETSc's: its shutdown waits for the other ranks.
        for handler in (_leave, getattr(PETSc, "_pre_finalize", _leave)):
            atexit.unregister(handler)
        atexit._run_exitfuncs()
        _flush_files()
        time.sleep(0.5)  # for the launcher to pass the output on
    finally:
        MPI.COMM_WORLD.Abort(_status(error))


def _all_ranks_fail() -> bool:
    """Then they can end as usual. A barrier that does not block matches no call that does."""
    request, deadline = MPI.COMM_WORLD.Ibarrier(), time.monotonic() + _SECONDS_FOR_OTHER_RANKS
    with suppress(KeyboardInterrupt):
        while time.monotonic() < deadline:
            if request.Test():
                return True
            time.sleep(0.01)
    return False


def _flush_files() -> None:
    for file in gc.get_objects():
        if type(file) in (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom):
            with suppress(OSError, ValueError):
                file.flush()
