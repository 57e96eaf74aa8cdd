"""Fields that are known only up to a constant."""

import adjointfem as af
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    difference_error,
    integral,
    interval,
    move,
    side,
)
from cavity import cavity
from dolfinx import fem, mesh
from dolfinx.mesh import exterior_facet_indices
from ufl import div, grad, inner

pytestmark = pytest.mark.parallel


def neumann(source, **options):
    domain = interval(40)
    domain.geometry.x[:] **= 1.5  # so that the mean is not that of the entries
    V, (x,) = fem.functionspace(domain, ("P", 2)), ufl.SpatialCoordinate(domain)
    u, v = af.State(V), ufl.TestFunction(V)
    offset = fem.Constant(domain, source)
    R = (u.dx(0) * v.dx(0) - (np.pi**2 * ufl.cos(np.pi * x) + offset) * v) * ufl.dx(degree=6)
    af.SteadyProblem(R, u, zero_mean=u, **options).solve()
    return integral((u - ufl.cos(np.pi * x)) ** 2 * ufl.dx(degree=6)) ** 0.5


@pytest.mark.parametrize("solver", [None, af.Multigrid()])
def test_a_pure_neumann_problem_has_the_exact_solution_of_zero_mean(solver):
    assert neumann(0.0, linear_solver=solver) < 1e-5


def test_sources_that_do_not_balance_are_an_error():
    with pytest.raises(af.SolverError, match=r"no solution.*does not balance"):
        neumann(1.0)


@pytest.mark.thorough
@pytest.mark.three_ranks
def test_an_enclosed_flow_has_exact_derivatives_of_its_pressure():
    case = cavity()
    case.state.x.array[:] = 3.0  # a guess whose mean is not zero
    problem = af.SteadyProblem(case.R, case.state, case.walls, zero_mean=case.p)
    J = af.ReducedFunctional(case.cost, problem, [case.nu, case.lid])
    assert_exact_derivative(J)
    assert_exact_hessian(J)
    assert abs(integral(case.p * case.dx)) < 1e-13


def test_it_equals_a_pinned_pressure_less_its_mean():
    case = cavity(blocks=True)
    af.SteadyProblem(case.R, case.state, case.walls, zero_mean=case.p).solve()
    found = case.p.x.array.copy()
    corner = mesh.locate_entities_boundary(case.mesh, 0, lambda x: x[0] + x[1] < 1e-9)
    pin = af.DirichletBC(case.Q, 7.0, corner, dim=0)
    af.SteadyProblem(case.R, case.state, [case.walls, pin]).solve()
    np.testing.assert_allclose(found, case.p.x.array - integral(case.p * case.dx), atol=1e-10)
    with pytest.raises(ValueError, match="Dirichlet condition fixes the state 'pressure'"):
        af.SteadyProblem(case.R, case.state, [case.walls, pin], zero_mean=case.p)


@pytest.mark.parametrize("scheme", [af.BDF(2), af.GeneralizedAlpha(0.5), af.DIRK(2)])
def test_a_transient_enclosed_flow_has_an_exact_derivative(scheme):
    case = cavity(3)
    t, start = af.Time(case.mesh), fem.Constant(case.mesh, 2.0)
    walls = af.DirichletBC(case.V, t * case.data, exterior_facet_indices(case.mesh.topology))
    problem = af.TransientProblem(
        case.R + inner(af.Dt(case.u), case.v) * case.dx,
        case.state,
        walls,
        scheme=scheme,
        times=[0, 0.2, 0.4, 0.6],
        initial=ufl.as_vector([0, 0, start * case.x]),
        zero_mean=case.p,
    )
    cost = af.TimeIntegral(case.cost, "trapezoid")  # it needs the first pressure too
    J = af.ReducedFunctional(cost, problem, [case.nu, case.lid, start])
    assert_exact_derivative(J)
    assert abs(integral(case.p * case.dx)) < 1e-13


def test_the_shape_derivative_holds_though_the_walls_leak_a_little():
    case = cavity(3, convects=False)
    shape = af.Shape(case.mesh)
    case.leak.value = 1e-3
    problem = af.SteadyProblem(case.R, case.state, case.walls, zero_mean=case.p)
    J = af.ReducedFunctional(case.cost, problem, shape)
    shape.interpolate(lambda x: 0.001 * np.array([x[0] * x[1], x[0] ** 2]))
    move(J)
    assert difference_error(J, step=1e-4) < 1e-7


def test_a_net_inflow_is_an_error():
    case = cavity(blocks=True)
    case.leak.value = 0.3
    with pytest.raises(af.SolverError, match="What flows into an enclosed domain"):
        af.SteadyProblem(case.R, case.state, case.walls, zero_mean=case.p).solve()


def test_a_lid_whose_flux_is_all_round_off_is_no_error():
    domain = mesh.create_unit_square(MPI.COMM_WORLD, 3, 3, mesh.CellType.quadrilateral)
    V, Q = fem.functionspace(domain, ("Q", 2, (2,))), fem.functionspace(domain, ("Q", 1))
    u, p = af.State(V), af.State(Q)
    v, q = ufl.TestFunctions(ufl.MixedFunctionSpace(V, Q))
    walls = np.concatenate([side(domain, 0), side(domain, 0, 1), side(domain, 1)])
    bcs = [af.DirichletBC(V, 0, walls), af.DirichletBC(V, [0.3, 0], side(domain, 1, 1))]
    R = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * ufl.dx
    af.SteadyProblem(R, [u, p], bcs, zero_mean=p).solve()
    assert domain.comm.allreduce(abs(p.x.array).max(initial=0)) > 0.1


def test_an_open_flow_refuses_it_and_an_enclosed_one_asks_for_it():
    case = cavity(blocks=True)
    lid = af.DirichletBC(case.V, case.data, side(case.mesh, 1, 1))
    with pytest.raises(af.SolverError, match="not free of its constant"):
        af.SteadyProblem(case.R, case.state, lid, zero_mean=case.p).solve()
    with pytest.raises(af.SolverError, match=r"singular.*zero_mean"):
        af.SteadyProblem(case.R, case.state, case.walls).solve()


def test_it_must_name_a_part_of_a_state():
    case = cavity()
    for wrong in (2 * case.p, case.q, case.Q, case.state.sub(1), True):
        with pytest.raises(ValueError, match="zero_mean must be one of the problem's states"):
            af.SteadyProblem(case.R, case.state, case.walls, zero_mean=wrong)
