"""The measurement itself, the same for both sides. It runs in the side's own process."""

import argparse
import gc
import resource
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib import metadata
from pathlib import Path
from typing import Protocol

from mpi4py import MPI
import dolfinx
from dolfinx import fem
from petsc4py import PETSc

from measurement import Measurement, Repeat
from references import Answer
from workloads import CHANGED_SCALE, FIRST_SCALE, Workload, build_workload, set_control

COMM = MPI.COMM_WORLD


class Side(Protocol):
    """One tool's reduced functional of a workload."""

    packages: tuple[str, ...]
    control: fem.Function

    def value(self) -> float:
        """J at the present control."""

    def derivative(self) -> fem.Function:
        """The derivative of J by the control's coefficients."""

    def profile(self) -> AbstractContextManager[object]:
        """A context that gives a printable split of its block's time, or None."""


def measure(side: Side, repeats: int) -> Measurement:
    """Time a value and a derivative at the changed control, each time coming from the first."""
    timed = []
    for repeat in range(repeats):
        set_control(side.control, FIRST_SCALE)
        side.value()
        if repeat == 0:
            side.derivative()  # compiles the adjoint's forms
        set_control(side.control, CHANGED_SCALE)
        timed.append(_time_once(side))
    return Measurement(timed, peak_mib(), COMM.size, _versions(side.packages))


def main(build_side: Callable[[Workload], Side]) -> None:
    """Measure the workload named on the command line, and write the result for the driver."""
    parser = argparse.ArgumentParser(description="Time one side of one workload; see run.py.")
    parser.add_argument("workload")
    parser.add_argument("result", type=Path)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()

    side = build_side(build_workload(args.workload, quick=args.quick))
    measurement = measure(side, args.repeats)
    if COMM.rank == 0:
        measurement.write(args.result)


def _time_once(side: Side) -> Repeat:
    gc.collect()  # the untimed work's garbage is not to be collected on the clock
    with side.profile() as profile:
        value, value_seconds = clocked(side.value)
        derivative, derivative_seconds = clocked(side.derivative)
    answer = Answer(value, sum_of_entries(derivative))
    table = None if profile is None else str(profile)
    return Repeat(value_seconds, derivative_seconds, answer, table)


def clocked[T](work: Callable[[], T]) -> tuple[T, float]:
    """The result, and the wall time of the slowest rank."""
    COMM.barrier()
    start = time.perf_counter()
    result = work()
    return result, COMM.allreduce(time.perf_counter() - start, op=MPI.MAX)


def peak_mib() -> float:
    """Summed over the ranks. The C compiler is a child process, so it does not count."""
    unit = 1 if sys.platform == "darwin" else 2**10
    return COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) * unit / 2**20


def sum_of_entries(function: fem.Function) -> float:
    dofmap = function.function_space.dofmap
    owned = dofmap.index_map.size_local * dofmap.index_map_bs
    return float(COMM.allreduce(function.x.array[:owned].sum()))


def _versions(packages: tuple[str, ...]) -> dict[str, str]:
    versions = {
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()),
    }
    for package in (*packages, "fenics-ffcx", "fenics-ufl", "numpy", "scipy"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed as a package"
    return versions
