"""What many load cases cost beside one, and many sensors beside few, on one rank.

Each time is the median of five values and derivatives at changed controls. The exit status is 1 if
a target is missed.
"""

import sys
from statistics import median

import adjointfem as af
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem, mesh

from timing import clocked

REPEATS, CASES, MOST_FOR_CASES = 5, 10, 2
FEW, MANY = 100, 1000


def seconds_of(*functionals: af.ReducedFunctional) -> list[float]:
    """They take turns, as a machine's speed drifts. The first round compiles."""
    rounds = []
    for _ in range(1 + REPEATS):
        rounds.append([])
        for J in functionals:
            J.controls.x.array[:] *= 1.01
            rounds[-1].append(clocked(J)[1] + clocked(J.derivative)[1])
    return [median(times) for times in zip(*rounds[1:], strict=True)]


def load_cases(dimension: int) -> float:
    """A cantilever's compliance under tractions in ten directions, over that under one."""
    if dimension == 2:
        beam = mesh.create_rectangle(
            MPI.COMM_WORLD, [[0, 0], [2, 1]], [320, 160], mesh.CellType.quadrilateral
        )
    else:
        beam = mesh.create_box(
            MPI.COMM_WORLD, [[0, 0, 0], [2, 1, 1]], [32, 16, 16], mesh.CellType.hexahedron
        )
    V = fem.functionspace(beam, ("Lagrange", 1, (dimension,)))
    u, v, E = af.State(V), ufl.TestFunction(V), fem.Function(fem.functionspace(beam, ("DG", 0)))
    E.x.array[:], traction = 1, fem.Constant(beam, np.ones(dimension))
    strain = ufl.sym(ufl.grad(u))
    work = E * (ufl.inner(strain, ufl.grad(v)) + ufl.div(u) * ufl.div(v)) * ufl.dx(degree=2)
    load = ufl.SpatialCoordinate(beam)[0] * traction
    root = mesh.locate_entities_boundary(beam, dimension - 1, lambda x: np.isclose(x[0], 0))
    problem = af.SteadyProblem(work - ufl.dot(load, v) * ufl.ds, u, [af.DirichletBC(V, 0, root)])
    directions = np.random.default_rng(0).normal(size=(CASES, dimension))
    cases = af.Cases(compliance := ufl.dot(load, u) * ufl.ds, problem, {traction: directions})
    one, ten = seconds_of(
        af.ReducedFunctional(compliance, problem, E), af.ReducedFunctional(cases.total, cases, E)
    )
    return ten / one


def sensors(power: int) -> float:
    """A wave's misfit at many sensors of some power of u, over that at few."""
    square = mesh.create_unit_square(MPI.COMM_WORLD, 32, 32)
    V, times = fem.functionspace(square, ("Lagrange", 1)), np.linspace(0, 1, 101)
    u, v, m = af.State(V), ufl.TestFunction(V), fem.Function(V)
    m.x.array[:] = 1
    R = (m * af.Dt(u, 2) * v + ufl.dot(ufl.grad(u), ufl.grad(v)) - v) * ufl.dx
    problem = af.TransientProblem(R, u, scheme=af.Newmark(), times=times)

    def misfit(count: int) -> af.ReducedFunctional:
        readings = af.Sensors(u**power, np.random.default_rng(0).uniform(size=(count, 2)))
        measured = af.TimeSeries(square, times, np.zeros((len(times), count)))
        return af.ReducedFunctional(af.Misfit(readings, measured), problem, m)

    few, many = seconds_of(misfit(FEW), misfit(MANY))
    return many / few


def main() -> int:
    """Return the exit status."""
    rows = [(f"{CASES} load cases over 1, in {d}-D", load_cases(d), MOST_FOR_CASES) for d in (2, 3)]
    rows += [(f"{MANY} sensors of u^{p} over {FEW}", sensors(p), MANY / FEW) for p in (1, 2)]
    for meaning, ratio, most in rows:
        print(f"{meaning}: {ratio:.2f} (at most {most:g}){'   MISSED' * (ratio > most)}")
    return int(any(ratio > most for _, ratio, most in rows))


if __name__ == "__main__":
    sys.exit(main())
