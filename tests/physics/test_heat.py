"""The heat terms, against exact solutions."""

import adjointfem as af
from adjointfem.physics import heat
from adjointfem.symbolic.linearity import degrees
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, field, integral, interval, move, side, square
from dolfinx import fem, mesh
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from ufl.algorithms import expand_derivatives


def temperature(domain, degree):
    V = fem.functionspace(domain, ("Lagrange", degree))
    return V, af.State(V), ufl.TestFunction(V)


def test_all_terms_together_reproduce_a_manufactured_solution():
    """It is quadratic in space and linear in time, so only quadrature leaves an error."""
    domain = square(3)
    V, T, v = temperature(domain, 2)
    x, n, t = ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain), af.Time(domain)
    angle = field(domain, ("Lagrange", 1), lambda x: 0.3 + x[0] - 0.5 * x[1])
    start, rate = 2 + x[0] * x[1] - x[1] ** 2 / 2, 1 + x[0] ** 2
    exact, fibre = start + t * rate, ufl.as_vector([ufl.cos(angle), ufl.sin(angle)])
    q = -(ufl.grad(exact) + (1 + exact) * ufl.dot(fibre, ufl.grad(exact)) * fibre)
    gain = (3 + exact**2) * rate + ufl.div(q)
    entering = -ufl.dot(q, n) + 5 * (exact - 1.5) + 0.8 * 0.1 * (exact**4 - 16)

    k = heat.orthotropic([2 + T, 1], angle)
    inside = heat.storage(T, v, 3 + T**2) + heat.conduction(T, v, k) + heat.source(v, gain)
    outside = heat.convection(T, v, 5, 1.5) + heat.radiation(T, v, 0.8, 2, 0.1)
    R = inside * ufl.dx(degree=10) + (outside + heat.influx(v, entering)) * ufl.ds(degree=10)
    af.TransientProblem(R, T, scheme=af.Theta(1), times=[0, 0.2, 0.5], initial=start).solve()
    X, Y, _ = V.tabulate_dof_coordinates().T
    np.testing.assert_allclose(T.x.array, 2 + X * Y - Y**2 / 2 + 0.5 * (1 + X**2), rtol=1e-9)


def test_a_radiating_bar_with_k_of_T_has_the_exact_temperature_and_derivatives():
    """With k = 20 + b T, the integral of k dT is linear along the bar, and exact at the nodes."""
    domain = interval(5, 0.1)
    V, T, v = temperature(domain, 1)
    b, emissivity = fem.Constant(domain, 0.03), fem.Constant(domain, 0.7)
    R = heat.conduction(T, v, 20 + b * T) * ufl.dx + heat.radiation(T, v, emissivity, 300) * ufl.ds
    T.x.array[:] = 1000
    problem = af.SteadyProblem(R, T, [af.DirichletBC(V, 1000, side(domain))])
    J = af.ReducedFunctional(af.AtEnd(af.Sensors(T, [[0.1]])), problem, [b, emissivity])
    move(J)

    def imbalance(end, b=b.value, emissivity=emissivity.value):
        conducted = (20 * (1000 - end) + b * (1000**2 - end**2) / 2) / 0.1
        return conducted - emissivity * 5.670374419e-8 * (end**4 - 300**4)

    end, h = brentq(imbalance, 300, 1000), 1e-30j
    slopes = [imbalance(end, b=b.value + h), imbalance(end, emissivity=emissivity.value + h)]
    assert J() == pytest.approx(end, rel=1e-10)
    np.testing.assert_allclose(J.derivative(), -np.imag(slopes) / imbalance(end + h).imag, 1e-8)


@pytest.mark.parallel
def test_a_heat_sinks_compliance_and_its_derivative_by_the_angle():
    domain = square(4)
    V, T, v = temperature(domain, 1)
    angle = field(domain, ("DG", 0), lambda x: 0.4 + x[0] * x[1])
    k = heat.orthotropic([1, 4], angle)
    R = (heat.conduction(T, v, k) + heat.source(v, 3)) * ufl.dx
    problem = af.SteadyProblem(R, T, [af.DirichletBC(V, 0, side(domain))])
    J = af.ReducedFunctional(heat.compliance(T, k) * ufl.dx, problem, angle)
    assert_exact_derivative(J)
    assert J() == pytest.approx(integral(3 * T / 2 * ufl.dx), rel=1e-12)


CUBE = mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 1, mesh.CellType.hexahedron)
PRINCIPAL, AXIS = fem.Constant(CUBE, np.ones(3)), fem.Constant(CUBE, np.ones(3))
ANGLE, SLOPE = fem.Constant(CUBE, 0.0), np.array([1.0, -2.0, 0.5])


@pytest.fixture(scope="module")
def flux_in_a_cube():
    T = field(CUBE, ("Lagrange", 1), lambda x: SLOPE @ x)
    return af.Sensors(heat.flux(T, heat.orthotropic(PRINCIPAL, ANGLE, AXIS)), [[0.2, 0.5, 0.7]])


triples = st.tuples(*3 * [st.floats(0.1, 10)]).map(np.array)


@given(principal=triples, axis=triples, angle=st.floats(-7, 7))
def test_the_flux_in_3d_follows_the_turned_axes(flux_in_a_cube, principal, axis, angle):
    PRINCIPAL.value, AXIS.value, ANGLE.value = principal, axis, angle
    turn = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis))
    expected = -turn.apply(principal * turn.apply(SLOPE, inverse=True))
    np.testing.assert_allclose(flux_in_a_cube.read()[0], expected, atol=1e-12)


def test_a_heated_and_cooled_block_in_3d_has_the_exact_parabola():
    """A quarter turn about x brings the conductivity 2 onto z. The top sheds all 3 + 4 units."""
    V, T, v = temperature(mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 2), 2)
    up, k = ufl.FacetNormal(V.mesh)[2], heat.orthotropic([7, 2, 9], np.pi / 2, axis=[1, 0, 0])
    ends = heat.influx(v, 3 * ufl.max_value(-up, 0))
    ends += heat.convection(T, v, 5 * ufl.max_value(up, 0), 20)
    R = (heat.conduction(T, v, k) + heat.source(v, 4)) * ufl.dx + ends * ufl.ds
    af.SteadyProblem(R, T).solve()
    z = V.tabulate_dof_coordinates()[:, 2]
    np.testing.assert_allclose(T.x.array, 20 + 7 / 5 + 1.5 * (1 - z) + 1 - z**2, rtol=1e-11)


def test_terms_of_a_mixed_states_part_stay_linear():
    domain = square(1)
    W = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    w, k = af.State(W), heat.orthotropic(np.array([1, 2]), field(domain, ("DG", 0), lambda x: x[0]))
    T, v = ufl.split(w)[1], ufl.TestFunctions(W)[1]
    terms = heat.storage(T, v, 2) + heat.conduction(T, v, k) + heat.convection(T, v, 3, 20)
    assert degrees(expand_derivatives(terms * ufl.dx), [w, af.Dt(w)]) == {0, 1}


@pytest.mark.parametrize(
    ("term", "error", "message"),
    [
        (lambda T, v: heat.conduction(T, v, -1), ValueError, "conductivity must be positive"),
        (lambda T, v: heat.conduction(T, v, np.eye(3)), ValueError, r"shape \(2, 2\)"),
        (lambda T, v: heat.conduction(T, v, [1, 2]), ValueError, r"not of shape \(2,\)"),
        (lambda T, v: heat.conduction(2.0, T, v), TypeError, "Parameters come last"),
        (lambda T, v: heat.conduction(ufl.grad(T), v, 1), ValueError, "ufl.split"),
        (lambda T, v: heat.storage(T, v, -1), ValueError, "capacity must be zero or positive"),
        (lambda T, v: heat.source(v, "hot"), TypeError, "must be a number"),
        (lambda T, v: heat.convection(T, v, -5, 20), ValueError, "zero or positive"),
        (lambda T, v: heat.radiation(T, v, 300, 0.9), ValueError, "from 0 to 1"),
        (lambda T, v: heat.radiation(T, v, 0.9, -20), ValueError, "absolute"),
        (lambda T, v: heat.orthotropic([1, -2], 0), ValueError, "must be positive"),
        (lambda T, v: heat.orthotropic(1, 0), ValueError, r"shape \(2,\)"),
    ],
)
def test_bad_input_is_named(term, error, message):
    _, T, v = temperature(square(1), 1)
    with pytest.raises(error, match=message):
        term(T, v)
