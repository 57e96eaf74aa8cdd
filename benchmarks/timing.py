"""The measurement itself, the same for both sides. It runs in the side's own process."""

import argparse
import gc
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Protocol

from mpi4py import MPI
import dolfinx
from dolfinx import fem
from petsc4py import PETSc

from measurement import Measurement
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


def measure(side: Side, repeats: int) -> Measurement:
    """Time a value and a derivative at the changed control, each time coming from the first."""
    seconds, answers = [], []
    for repeat in range(repeats):
        set_control(side.control, FIRST_SCALE)
        side.value()
        if repeat == 0:
            side.derivative()  # compiles the adjoint's forms
        set_control(side.control, CHANGED_SCALE)
        gc.collect()  # the untimed work's garbage is not to be collected on the clock

        COMM.barrier()
        start = time.perf_counter()
        value, derivative = side.value(), side.derivative()
        seconds.append(COMM.allreduce(time.perf_counter() - start, op=MPI.MAX))
        answers.append(Answer(value, _sum_of_entries(derivative)))
    return Measurement(seconds, answers, COMM.size, _versions(side.packages))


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


def _sum_of_entries(function: fem.Function) -> float:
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
