"""A solver that changes its kind of factors."""

import adjointfem as af
import cases
import pytest
import ufl
from dolfinx import fem


@pytest.mark.parallel
def test_the_ranks_free_old_factors_together_though_one_still_refers_to_them():
    mesh = cases.interval(8)
    V, drift = fem.functionspace(mesh, ("Lagrange", 1)), fem.Constant(mesh, 0.0)
    u, v = af.State(V), ufl.TestFunction(V)
    R = (u.dx(0) * v.dx(0) + (u + drift * u.dx(0) - 1) * v) * ufl.dx
    problem = af.SteadyProblem(R, u, petsc_options={"pc_factor_mat_solver_type": "mumps"})
    problem.solve()
    system = problem._model.system([], False, None)
    [solve] = system.solves(system.steps[0])
    solver = solve.solver.inverses.solver(solve.shifts)
    lingering = [solver.ksp.petsc.getPC()] if mesh.comm.rank == 0 else []
    drift.value = 1.0  # the matrix is no longer symmetric
    problem.solve()
    assert solver.ksp.options["pc_type"] == "lu"
    assert cases.integral(u * ufl.dx) == pytest.approx(1, rel=1e-12)
    assert all(pc.getType() == "cholesky" for pc in lingering)
    for pc in lingering:
        pc.destroy()  # or it would stay in PETSc's garbage on this rank alone
