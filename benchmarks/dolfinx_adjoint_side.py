"""A workload in dolfinx-adjoint: a time loop, taped once and then replayed."""

from collections.abc import Iterator
from itertools import cycle, islice

# h5py bundles its own HDF5, which fails to load after DOLFINx's.
import h5py  # noqa: F401

# isort: split
from mpi4py import MPI  # noqa: F401
import dolfinx_adjoint as dxa
import pyadjoint
import ufl
from dolfinx import fem

import timing
from definitions import END_TIME, FIRST_SCALE, Size
from workloads import Workload, build_workload, set_control, sum_of_entries

CHOLESKY = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "ksp_error_if_not_converged": True,
}
LU = CHOLESKY | {"pc_type": "lu"}  # neither nonlinear workload has a symmetric Jacobian
NEWTON = LU | {
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",  # full steps converge, and cost the least
    "snes_rtol": 1e-10,
    "snes_error_if_not_converged": True,
}

type Problem = dxa.LinearProblem | dxa.NonlinearProblem
type Steps = Iterator[tuple[Problem, dxa.Function]]
"""The problem to solve at each step, and the function that it solves for."""


class DolfinxAdjointSide(timing.Side):
    packages = ("dolfinx-adjoint", "pyadjoint-ad")

    def __init__(self, name: str, size: Size) -> None:
        workload = build_workload(name, size)
        m = dxa.Function(workload.control_space())
        set_control(m, FIRST_SCALE)
        march = _backward_euler if workload.equation.time_order == 1 else _newmark
        # The tape refers to the problems weakly, and would rebuild them if they were dropped.
        self._problems: list[Problem] = []
        total = 0.0
        for problem, u in march(workload, m):
            problem.solve()
            total += END_TIME / workload.equation.steps * dxa.assemble_scalar(workload.cost(u))
            self._problems.append(problem)
        pyadjoint.pause_annotation()

        self._reduced = pyadjoint.ReducedFunctional(total, pyadjoint.Control(m))
        self.control = dxa.Function(m.function_space)

    def set_control(self, scale: float) -> None:
        set_control(self.control, scale)

    def value(self) -> float:
        return float(self._reduced(self.control))

    def derivative_sum(self) -> float:
        return sum_of_entries(self._reduced.derivative())


def _backward_euler(workload: Workload, m: dxa.Function) -> Steps:
    u = dxa.Function(workload.space)
    step = END_TIME / workload.equation.steps
    new = ufl.TrialFunction(workload.space) if workload.equation.linear else u
    old = dxa.Function(workload.space)
    build_problem = _linear_problem if workload.equation.linear else _nonlinear_problem
    problem = build_problem(workload, workload.residual(new, (new - old) / step, m), u)
    for _ in range(workload.equation.steps):
        yield problem, u
        dxa.assign(u, old)


def _newmark(workload: Workload, m: dxa.Function) -> Steps:
    """Newmark's two-step form, since `dxa.assign` cannot scale the vector fields of the usual one.

    For a linear equation, the residuals at three levels weighted 1/4, 1/2, 1/4 hold no rates. The
    first step, from rest, is the mean of two levels; so the initial acceleration is consistent.

    Three functions take turns as the new level. Copies would fill the tape with vectors, and in
    parallel those use up MPI's communicators.
    """
    step, new = END_TIME / workload.equation.steps, ufl.TrialFunction(workload.space)
    levels = [dxa.Function(workload.space) for _ in range(3)]
    first = workload.residual(new / 2, 2 * new / step**2, m)
    yield _linear_problem(workload, first, levels[0]), levels[0]
    turns = []
    for i, u in enumerate(levels):
        old, older = levels[i - 1], levels[i - 2]
        later = workload.residual((new + 2 * old + older) / 4, (new - 2 * old + older) / step**2, m)
        turns.append((_linear_problem(workload, later, u), u))
    yield from islice(cycle(turns), 1, workload.equation.steps)


def _linear_problem(workload: Workload, residual: ufl.Form, u: dxa.Function) -> dxa.LinearProblem:
    return dxa.LinearProblem(
        *ufl.system(residual),
        u=u,
        bcs=[_held(workload)],
        petsc_options=CHOLESKY,
        adjoint_petsc_options=CHOLESKY,
    )


def _nonlinear_problem(
    workload: Workload, residual: ufl.Form, u: dxa.Function
) -> dxa.NonlinearProblem:
    """On a replay, Newton starts each step from its solution at the control before."""
    return dxa.NonlinearProblem(
        residual, u, bcs=[_held(workload)], petsc_options=NEWTON, adjoint_petsc_options=LU
    )


def _held(workload: Workload) -> fem.DirichletBC:
    """A plain condition stays off the tape, which spares the peer its boundary reactions."""
    facet_dim = workload.space.mesh.topology.dim - 1
    dofs = fem.locate_dofs_topological(workload.held_space, facet_dim, workload.held_facets)
    return fem.dirichletbc(fem.Function(workload.space), dofs)


if __name__ == "__main__":
    timing.main(DolfinxAdjointSide)
