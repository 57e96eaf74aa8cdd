"""A solver of the user's choice gives the right answer or an error, whatever it reports."""

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import flat, relative_error, side, square
from dolfinx import fem
from ufl import dot, dx, grad, inner

pytestmark = pytest.mark.parallel


def drifting(options, scale=1.0, cells=8):
    """Two functionals of an unsymmetric problem, and its conductivity."""
    domain = square(cells)
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v, f = af.State(V), ufl.TestFunction(V), fem.Function(V)
    k, wind, size = (fem.Constant(domain, value) for value in (1.0, (8.0, 3.0), scale))
    f.x.array[:] = 1
    R = (k * inner(grad(u), grad(v)) + dot(wind, grad(u)) * v - f * v) * dx
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, side(domain))], petsc_options=options)
    return af.ReducedFunctional([size * u**2 * dx, size * u * dx], problem, f), k


def history(J, k):
    """Plain and transposed solves in turn, before and after the matrix changes."""
    found = []
    for k.value in (1.0, 2.0):
        found += [*map(flat, J.derivative()), J(2.0), flat(J.derivative()[0]), J.tlm(1.0)]
    return found


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "lu", "pc_factor_mat_solver_type": "superlu_dist"},
        {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
        {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_use_explicittranspose": True},
        {"ksp_type": "gmres", "pc_type": "sor", "pc_sor_local_forward": True},
        {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_atol": 1e-6},
        {"ksp_type": "gmres", "ksp_convergence_test": "skip", "ksp_max_it": 12},
    ],
    ids=["superlu_dist", "mumps", "explicit", "no transpose", "atol", "no test"],
)
def test_values_and_derivatives_are_those_of_the_default_solver(options, caplog):
    found, expected = (history(*drifting(given, scale=1e-9)) for given in (options, None))
    assert max(map(relative_error, found, expected)) < 1e-8
    assert not caplog.text


def test_a_solver_that_stops_short_and_says_nothing_is_an_error():
    options = {"ksp_type": "richardson", "pc_type": "jacobi", "ksp_max_it": 1}
    with pytest.raises(af.SolverError, match="reports success, but its true residual"):
        drifting(options | {"ksp_convergence_test": "skip"})[0]()


def test_options_that_were_never_used_are_named_once(caplog):
    J, k = drifting({"ksp_type": "gmres", "pc_tpye": "jacobi", "snes_max_it": 3})
    history(J, k)
    if J.controls.function_space.mesh.comm.rank == 0:
        assert [record.getMessage().split()[3] for record in caplog.records] == [
            "pc_tpye,",
            "snes_max_it,",
        ]


def test_a_failed_factorisation_names_its_cause(shared_path):
    options = {"mat_mumps_icntl_22": 1, "mat_mumps_ooc_tmpdir": shared_path / "missing"}
    with pytest.raises(af.SolverError, match=r"INFOG\(1\) = -90.*files on disk"):
        drifting({"pc_factor_mat_solver_type": "mumps", **options})[0]()


def test_a_loose_tolerance_is_the_users_to_choose():
    found = drifting({"ksp_type": "gmres", "pc_type": "jacobi", "ksp_rtol": 1e-3})[0]()
    assert 1e-9 < np.abs(found / drifting(None)[0]() - 1).max() < 0.05
