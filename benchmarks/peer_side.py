"""A workload in dolfinx-adjoint: a time loop, taped once and then replayed."""

from contextlib import nullcontext

# h5py bundles its own HDF5, which fails to load after DOLFINx's.
import h5py  # noqa: F401

# isort: split
from mpi4py import MPI  # noqa: F401
import dolfinx_adjoint as dxa
import pyadjoint
import ufl
from dolfinx import fem

import timing
from workloads import END_TIME, FIRST_SCALE, Scheme, Workload, set_control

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


class PeerSide:
    """The reduced functional of a workload."""

    packages: tuple[str, ...] = ("dolfinx-adjoint", "pyadjoint-ad")

    def __init__(self, workload: Workload) -> None:
        m = dxa.Function(workload.control_space())
        set_control(m, FIRST_SCALE)
        u = dxa.Function(workload.space)
        build_steps = {Scheme.BACKWARD_EULER: _backward_euler, Scheme.NEWMARK: _newmark}
        # The tape refers to the problems weakly, and would rebuild them if they were dropped.
        self._problems, history = build_steps[workload.scheme](workload, u, m)

        step, cost = END_TIME / workload.steps, workload.cost(u)
        total = 0.0
        for problem in self._problems:
            problem.solve()
            total += step * dxa.assemble_scalar(cost)
            for older, newer in zip(history, [*history[1:], u], strict=True):
                dxa.assign(newer, older)
        pyadjoint.pause_annotation()

        self._reduced = pyadjoint.ReducedFunctional(total, pyadjoint.Control(m))
        self.control = dxa.Function(m.function_space)

    def value(self) -> float:
        """J at the present control."""
        return float(self._reduced(self.control))

    def derivative(self) -> fem.Function:
        """The derivative of J by the control's coefficients."""
        return self._reduced.derivative()

    def profile(self) -> nullcontext[None]:
        """The peer has none."""
        return nullcontext()


# The problem to solve at each step, and the earlier states that they read, oldest first.
type Steps = tuple[list[dxa.LinearProblem | dxa.NonlinearProblem], list[dxa.Function]]


def _backward_euler(workload: Workload, u: dxa.Function, m: dxa.Function) -> Steps:
    step = END_TIME / workload.steps
    new = ufl.TrialFunction(workload.space) if workload.linear else u
    old = dxa.Function(workload.space)
    build_problem = _linear_problem if workload.linear else _nonlinear_problem
    problem = build_problem(workload, workload.residual(new, (new - old) / step, m), u)
    return [problem] * workload.steps, [old]


def _newmark(workload: Workload, u: dxa.Function, m: dxa.Function) -> Steps:
    """Newmark's two-step form, since `dxa.assign` cannot scale the vector fields of the usual one.

    For a linear equation, the residuals at three levels weighted 1/4, 1/2, 1/4 hold no rates. The
    first step, from rest, is the mean of two levels; so the initial acceleration is consistent.
    """
    step = END_TIME / workload.steps
    new = ufl.TrialFunction(workload.space)
    old, older = dxa.Function(workload.space), dxa.Function(workload.space)
    first = workload.residual(new / 2, 2 * new / step**2, m)
    later = workload.residual((new + 2 * old + older) / 4, (new - 2 * old + older) / step**2, m)
    start, problem = (_linear_problem(workload, residual, u) for residual in (first, later))
    return [start] + [problem] * (workload.steps - 1), [older, old]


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
    timing.main(PeerSide)
