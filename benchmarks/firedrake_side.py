"""The transient workloads in Firedrake, tuned.

A linear problem keeps its factors throughout, and a nonlinear one for each step. Each workload has
the fastest of PETSc's own factors, CHOLMOD, UMFPACK and MUMPS.
"""

import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

# PyOP2 optimises fully only for a compiler that it knows, which conda's is not.
os.environ.setdefault("OMPI_CC", shutil.which("gcc") or "cc")
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
os.environ["PETSC_OPTIONS"] = "-options_left 0"  # it takes our arguments for its own

import firedrake as fd
import firedrake.adjoint
import numpy as np
import pyadjoint
import ufl
from checkpoint_schedules import SingleMemoryStorageSchedule

import timing
from definitions import END_TIME, Acoustics, Size, first_control
from equations import BEAM, Equation, equation_of

FACTORS = {
    "heat": {
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "petsc",
        "pc_factor_mat_ordering_type": "nd",
    },
    "wave": {"pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"},
    "nlheat": {
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "petsc",
        "pc_factor_mat_ordering_type": "nd",
    },
    "flow": {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
}
DIRECT = {"mat_type": "aij", "ksp_type": "preonly"}
DIAGONAL = {"mat_type": "matfree", "ksp_type": "preonly", "pc_type": "jacobi"}
NEWTON = {
    "snes_max_it": 100,
    "snes_linesearch_type": "basic",
    "snes_rtol": 1e-10,
    "snes_atol": 1e-14,
    "snes_stol": 0,
}

type Options = dict[str, object]
type Steps = Iterator[ufl.Form]
"""It takes the steps, and yields each one's part of J. Nothing before the first is taped."""


class FiredrakeSide(timing.Side):
    packages = ("firedrake", "pyadjoint-ad", "petsc4py")

    def __init__(self, name: str, size: Size) -> None:
        if name == "fwi":
            m, steps = _acoustics(Acoustics.of(size))
        else:
            # The coarse workloads' steps are too long for a chord iteration.
            lag = {"snes_lag_jacobian": 1 if size is Size.QUICK else 100}
            m, steps = _implicit(equation_of(name, size), DIRECT | FACTORS[name], lag)
        self._first, self._control = m.dat.data_ro.copy(), fd.Function(m.function_space())
        pyadjoint.continue_annotation()
        total = 0.0
        for cost in steps:
            total += fd.assemble(cost)
        self._reduced = pyadjoint.ReducedFunctional(total, pyadjoint.Control(m))
        pyadjoint.pause_annotation()

    def set_control(self, scale: float) -> None:
        self._control.dat.data[:] = scale * self._first

    def value(self) -> float:
        return float(self._reduced(self._control))

    def derivative_sum(self) -> float:
        return float(self._reduced.derivative().dat.data_ro.sum())


def _implicit(equation: Equation, options: Options, lag: Options) -> tuple[fd.Function, Steps]:
    if len(equation.cells) == 3:
        grid = fd.BoxMesh(*equation.cells, *BEAM, hexahedral=True)
        V = fd.VectorFunctionSpace(grid, "Q", 1)
    else:
        grid = fd.UnitSquareMesh(*equation.cells, diagonal="right")
        V = fd.FunctionSpace(grid, "CG", 1)
    if equation.has_pressure:
        V = fd.VectorFunctionSpace(grid, "CG", 2) * V
    held = (
        fd.DirichletBC(V.sub(0), 0, (1, 3, 4)) if equation.has_pressure else fd.DirichletBC(V, 0, 1)
    )
    x, v, h = fd.SpatialCoordinate(grid), fd.TestFunction(V), END_TIME / equation.steps
    dx = fd.dx(domain=grid, degree=equation.quadrature_degree)
    m = fd.Function(fd.FunctionSpace(grid, "DG", 0)).interpolate(first_control(x))
    u, old, older = (fd.Function(V) for _ in range(3))
    new = fd.TrialFunction(V) if equation.linear else u
    # Newmark's two-step form, whose first step from rest has the same matrix and half the load.
    relief = fd.Function(fd.FunctionSpace(grid, "R", 0), val=0.5)
    if equation.time_order == 2:
        mean, acceleration = (new + 2 * old + older) / 4, (new - 2 * old + older) / h**2
        residual = (equation.integrand(mean, acceleration, v, m, x) - relief * v[2]) * dx
    else:
        residual = equation.integrand(new, (new - old) / h, v, m, x) * dx

    def steps() -> Steps:
        if equation.linear:
            solver = _linear_solver(residual, u, held, options)
        else:
            problem = fd.NonlinearVariationalProblem(residual, u, held)
            solver = fd.NonlinearVariationalSolver(
                problem, solver_parameters=options | NEWTON | lag
            )
        for step in range(equation.steps):
            solver.solve()
            if equation.time_order == 2:
                older.assign(old)
                if step == 0:
                    relief.assign(0.0)
            old.assign(u)
            yield h * equation.cost(u) * dx

    return m, steps()


def _acoustics(case: Acoustics) -> tuple[fd.Function, Steps]:
    grid, strip = fd.UnitSquareMesh(case.cells, case.cells, diagonal="right"), 5
    marks = fd.Function(fd.FunctionSpace(grid, "DG", 0))
    marks.dat.data[:] = case.in_strip(_nodes(marks))
    grid = fd.RelabeledMesh(grid, [marks], [strip])
    V, dx = fd.FunctionSpace(grid, "CG", 1), fd.dx(domain=grid, scheme="KMV", degree=1)
    u, old, older, m, g = (fd.Function(V) for _ in range(5))
    m.dat.data[:], g.dat.data[:] = first_control(_nodes(m)), case.source(_nodes(g))
    new, v, f = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(fd.FunctionSpace(grid, "R", 0))
    inertia = m * (new - 2 * old + older) / case.step**2
    residual = ((inertia - f * g) * v + ufl.inner(ufl.grad(old), ufl.grad(v))) * dx

    def steps() -> Steps:
        tape, amplitudes = pyadjoint.get_working_tape(), case.amplitudes()
        tape.enable_checkpointing(SingleMemoryStorageSchedule())  # it keeps only what is read again
        solver = _linear_solver(residual, u, fd.DirichletBC(V, 0, "on_boundary"), DIAGONAL)
        for step in tape.timestepper(iter(range(case.steps))):
            f.assign(float(amplitudes[step]))
            solver.solve()
            older.assign(old)
            old.assign(u)
            yield case.step * u**2 * dx(strip)

    return m, steps()


def _linear_solver(
    residual: ufl.Form, u: fd.Function, held: fd.DirichletBC, options: Options
) -> fd.LinearVariationalSolver:
    problem = fd.LinearVariationalProblem(*ufl.system(residual), u, held, constant_jacobian=True)
    return fd.LinearVariationalSolver(problem, solver_parameters=options)


def _nodes(function: fd.Function) -> np.ndarray:
    grid = function.function_space().mesh()
    positions = fd.Function(fd.VectorFunctionSpace(grid, function.ufl_element()))
    return positions.interpolate(fd.SpatialCoordinate(grid)).dat.data_ro.T


if __name__ == "__main__":
    timing.main(FiredrakeSide)
