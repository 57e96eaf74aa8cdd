"""One large or long run, in a process of its own; see scale.py."""

import argparse
import json
import resource
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import adjointfem as af
from adjointfem.physics import heat, plate, solid
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem, mesh

from definitions import CHANGED_SCALE, FIRST_SCALE
from timing import COMM, clocked, peak_mib
from workloads import set_control, sum_of_entries

COLLECTIVES = ("allreduce", "allgather", "bcast", "barrier", "norm")


class Equation(NamedTuple):
    residual: ufl.Form
    state: af.State
    control: fem.Function
    bcs: list[af.DirichletBC]
    scheme: object


def fields(V: fem.FunctionSpace) -> tuple[af.State, ufl.Argument, fem.Function, np.ndarray]:
    """The state, its test function, a control in each cell, and the facets on x = 0."""
    left = mesh.locate_entities_boundary(V.mesh, V.mesh.topology.dim - 1, lambda x: x[0] < 1e-9)
    control = fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
    return af.State(V), ufl.TestFunction(V), control, left


def heated_square(n: int, nonlinear: bool = False) -> Equation:
    V = fem.functionspace(mesh.create_unit_square(COMM, n, n), ("Lagrange", 1))
    T, v, m, left = fields(V)
    k = 0.1 * m * (1 + T**2 if nonlinear else 1)
    R = heat.storage(T, v, 1) + heat.conduction(T, v, k) + heat.source(v, 1)
    return Equation(R * ufl.dx, T, m, [af.DirichletBC(V, 0, left)], af.BDF(1))


def vibrating_plate(n: int) -> Equation:
    """A square steel cantilever, 10 mm thick times the control, under a sudden pressure."""
    V = plate.function_space(mesh.create_unit_square(COMM, n, n), order=1)
    u, v, m, left = fields(V)
    sheet = plate.ReissnerMindlin(2e11, 0.3, 0.01 * m)
    R = sheet.inertia(u, v, 7850) + sheet.internal_work(u, v) + plate.load(v, 1e4)
    return Equation(R * ufl.dx, u, m, plate.clamped(V, left), af.BDF(2))


def vibrating_cube(n: int) -> Equation:
    cube = mesh.create_unit_cube(COMM, n, n, n, mesh.CellType.hexahedron)
    V = fem.functionspace(cube, ("Lagrange", 1, (3,)))
    u, v, m, left = fields(V)
    R = solid.inertia(u, v, 1) + solid.Isotropic(100 * m, 0.3).internal_work(u, v)
    R += solid.body_force(v, [0, 0, -1])
    return Equation(R * ufl.dx(degree=3), u, m, [af.DirichletBC(V, 0, left)], af.Bossak())


EQUATIONS = {
    "heat": heated_square,
    "nlheat": partial(heated_square, nonlinear=True),
    "plate": vibrating_plate,
    "solid": vibrating_cube,
}


def reduced(equation: Equation, steps: int, snapshots: int | None) -> af.ReducedFunctional:
    R, u, control, bcs, scheme = equation
    storage = af.Binomial(snapshots=snapshots) if snapshots else None
    times = np.linspace(0, 1, steps + 1)
    problem = af.TransientProblem(R, u, bcs, scheme=scheme, times=times, storage=storage)
    set_control(control, FIRST_SCALE)
    cost = af.TimeIntegral(ufl.inner(u, u) * ufl.dx, "right")
    return af.ReducedFunctional(cost, problem, control)


def collectives_in(work: Callable[[], object]) -> int:
    """The global ones that we call. PETSc's solves and MUMPS make more of their own."""
    calls: list[str] = []
    monitoring, tool = sys.monitoring, sys.monitoring.PROFILER_ID
    monitoring.use_tool_id(tool, "collectives")
    monitoring.register_callback(
        tool, monitoring.events.CALL, lambda *call: calls.append(getattr(call[2], "__name__", ""))
    )
    monitoring.set_events(tool, monitoring.events.CALL)
    work()
    monitoring.set_events(tool, 0)
    return sum(str(name).lower() in COLLECTIVES for name in calls)


def resident_mib() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return COMM.allreduce(pages) * resource.getpagesize() / 2**20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result", type=Path)
    parser.add_argument("equation", choices=EQUATIONS)
    for name in ("cells", "steps", "snapshots", "evaluations"):
        parser.add_argument(name, type=int)
    parser.add_argument("--count", action="store_true", help="also count the collectives")
    args = parser.parse_args()
    make = EQUATIONS[args.equation]
    reduced(make(2), min(args.steps, 100), None).derivative()  # compiles every form

    equation = make(args.cells)
    J = reduced(equation, args.steps, args.snapshots)
    first_seconds, resident = clocked(J)[1], []
    for evaluation in range(args.evaluations):
        set_control(J.controls, CHANGED_SCALE + evaluation / 100)
        with af.Profile() as profile:
            (value, forward), (derivative, backward) = clocked(J), clocked(J.derivative)
        resident.append(resident_mib())
    dofmap = equation.state.function_space.dofmap
    figures = {
        "unknowns": dofmap.index_map.size_global * dofmap.index_map_bs,
        "first_seconds": first_seconds,
        "seconds": forward + backward,
        "answer": [value, sum_of_entries(derivative)],
        "resident_mib": resident,
        "peak_mib": peak_mib(),
        "largest_peak_mib": COMM.allreduce(
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, MPI.MAX
        )
        / 2**10,
        "profile": str(profile),
    }
    if args.count:
        set_control(J.controls, FIRST_SCALE)
        figures["collectives"] = collectives_in(J.derivative)
    if COMM.rank == 0:
        args.result.write_text(json.dumps(figures))


if __name__ == "__main__":
    main()
