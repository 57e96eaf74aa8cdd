"""The measurement itself, the same for all sides. It runs in the side's own process and Python."""

import argparse
import gc
import resource
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

from definitions import CHANGED_SCALE, FIRST_SCALE, Size
from measurement import Measurement, Repeat
from references import Answer

try:
    from mpi4py.MPI import COMM_WORLD as COMM
except ImportError:  # a serial peer's Python need not have it
    COMM = SimpleNamespace(rank=0, size=1, barrier=lambda: None, allgather=lambda own: [own])


class Side(ABC):
    """One tool's reduced functional of a workload."""

    packages: tuple[str, ...] = ()
    remembers = False
    """Whether an earlier repeat would help it. If so, it is made anew for each."""

    @abstractmethod
    def set_control(self, scale: float) -> None:
        """Take a multiple of the first control."""

    @abstractmethod
    def value(self) -> float:
        """J at the present control."""

    @abstractmethod
    def derivative_sum(self) -> float:
        """That of the derivatives of J by the control's coefficients."""

    def profile(self) -> AbstractContextManager[object]:
        """A context that gives a printable split of its block's time, or None."""
        return nullcontext()


def measure(build: Callable[[], Side], repeats: int) -> Measurement:
    """Time a value and a derivative at the changed control, each time coming from the first."""
    timed, side = [], None
    for _ in range(repeats):
        is_new = side is None or side.remembers
        if is_new:
            side = None
            gc.collect()
            side = build()
        side.set_control(FIRST_SCALE)
        side.value()
        if is_new:
            side.derivative_sum()  # compiles the adjoint's forms
        side.set_control(CHANGED_SCALE)
        timed.append(_time_once(side))
    return Measurement(timed, peak_mib(), COMM.size, _versions(side.packages))


def main(build: Callable[[str, Size], Side]) -> None:
    """Measure the workload named on the command line, and write the result for the driver."""
    parser = argparse.ArgumentParser(description="Time one side of one workload; see run.py.")
    parser.add_argument("workload")
    parser.add_argument("result", type=Path)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--size", type=Size, default=Size.FULL)
    args = parser.parse_args()

    measurement = measure(partial(build, args.workload, args.size), args.repeats)
    if COMM.rank == 0:
        measurement.write(args.result)


def _time_once(side: Side) -> Repeat:
    gc.collect()  # the untimed work's garbage is not to be collected on the clock
    with side.profile() as profile:
        value, value_seconds = clocked(side.value)
        derivative_sum, derivative_seconds = clocked(side.derivative_sum)
    answer = Answer(float(value), float(derivative_sum))
    table = None if profile is None else str(profile)
    return Repeat(value_seconds, derivative_seconds, answer, table)


def clocked[T](work: Callable[[], T]) -> tuple[T, float]:
    """The result, and the wall time of the slowest rank."""
    COMM.barrier()
    start = time.perf_counter()
    result = work()
    return result, max(COMM.allgather(time.perf_counter() - start))


def peak_mib() -> float:
    """Summed over the ranks. The C compiler is a child process, so it does not count."""
    unit = 1 if sys.platform == "darwin" else 2**10
    return sum(COMM.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)) * unit / 2**20


def _versions(packages: tuple[str, ...]) -> dict[str, str]:
    versions = {}
    for package in (*packages, "numpy", "scipy"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed as a package"
    return versions
