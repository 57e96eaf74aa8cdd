"""Forms over several meshes, and over several quadrature rules."""

import adjointfem as af
import basix.ufl
import cases
import dolfinx.mesh
import numpy as np
import pytest
import ufl
from dolfinx import fem

pytestmark = pytest.mark.parallel


def test_a_one_point_rule_does_not_leak_into_another():
    mesh = cases.square(2)
    x = cases.field(mesh, ("Lagrange", 1), lambda x: x[0])
    u = af.State(x.function_space)
    problem = af.SteadyProblem((u - x) * ufl.TestFunction(x.function_space) * ufl.dx, u)
    coarse, exact = (x * u * ufl.dx(degree=degree) for degree in (1, 2))
    J = af.ReducedFunctional(coarse + exact, problem, x)
    assert J() == pytest.approx(cases.integral(coarse) + 1 / 3, rel=1e-13)


def joined_bodies(k):
    """A plate that is heated and a rod that is cooled, whose ends meet in one temperature."""
    plate, rod = cases.square(3), cases.interval(4, length=2.0)
    V, W = (fem.functionspace(mesh, ("Lagrange", 2)) for mesh in (plate, rod))
    Q = fem.functionspace(rod, basix.ufl.real_element(rod.basix_cell(), ()))
    u, w, joint = af.State(V), af.State(W), af.State(Q)
    v, z, m = map(ufl.TestFunction, (V, W, Q))
    source = fem.Constant(rod, 3.0)
    R = (k(plate, u) * ufl.dot(ufl.grad(u), ufl.grad(v)) - source * v) * ufl.dx(plate)
    R += w.dx(0) * z.dx(0) * ufl.dx(rod)
    for mesh, field, test in ((plate, u, v), (rod, w, z)):
        tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim - 1, cases.side(mesh), 1)
        R += (field - joint) * (test - m) * ufl.ds(1, domain=mesh, subdomain_data=tags)
    return R, [u, w, joint], [af.DirichletBC(W, 0, cases.side(rod, at=2))], source


def test_states_on_two_meshes_meet_in_a_real_one():
    R, states, bcs, _ = joined_bodies(lambda *_: 1)
    af.SteadyProblem(R, states, bcs).solve()
    assert states[2].x.array[0] == pytest.approx(3 * (2 + 1), rel=1e-12)
    mean = cases.integral(states[0] * ufl.dx)
    assert mean == pytest.approx(9 + 3 + 1, rel=1e-12)


@pytest.mark.thorough
def test_derivatives_over_two_meshes_are_exact():
    R, states, bcs, source = joined_bodies(lambda _, u: 1 + u**2 / 50)
    u, w, joint = states
    plate, rod = u.function_space.mesh, w.function_space.mesh
    R += af.Dt(w) * ufl.TestFunction(w.function_space) * ufl.dx(rod)
    times = np.linspace(0, 1, 5)
    problem = af.TransientProblem(R, states, bcs, scheme=af.BDF(2), times=times)
    functional = af.TimeIntegral(u * joint * ufl.dx(plate) + source * w**2 * ufl.dx(rod))
    functional += af.AtEnd(af.Sensors(u * joint, [(0.3, 0.4)]))
    J = af.ReducedFunctional(functional, problem, [source, af.Shape(plate), af.Shape(rod)])
    cases.assert_exact_derivative(J)
    cases.assert_exact_hessian(J)
