"""Tables, against NumPy's and SciPy's interpolants and against the same law in UFL."""

import adjointfem as af
from adjointfem import design
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    field,
    interval,
    side,
    square,
    thorough_cases,
)
from dolfinx import fem, mesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator
from ufl import ds, dx, grad, inner

pytestmark = pytest.mark.parallel


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([2, 3, 7, 5000]))
def test_it_is_numpys_and_scipys_interpolant(seed, rows):
    random, rod = np.random.default_rng(seed), interval(2)
    knots, values = np.linspace(0.1, 0.9, rows) ** 2, random.integers(-3, 4, rows) * 1.0
    x, points = field(rod, ("Lagrange", 1), lambda x: x[0]), np.linspace(0, 1, 23)
    lines, cubic = (af.Tabulated(knots, values, interpolation=i)(x) for i in ("linear", "monotone"))
    tangent = af.Tabulated(knots, values, interpolation="monotone", outside="linear")(x)
    found = af.Sensors(ufl.as_vector([lines, cubic, cubic.dx(0), tangent]), points).read().T
    pchip, inside = PchipInterpolator(knots, values), np.clip(points, *knots[[0, -1]])
    expected = [
        np.interp(points, knots, values),
        pchip(inside),
        pchip(inside, 1) * (inside == points),
    ]
    expected.append(pchip(inside) + pchip(inside, 1) * (points - inside))
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("cell", [*thorough_cases("tetrahedron", "hexahedron"), "triangle"])
def test_it_is_taken_at_the_points_of_every_measure(cell):
    kind = mesh.CellType[cell]
    whole = (
        square(2) if cell == "triangle" else mesh.create_unit_cube(MPI.COMM_WORLD, 2, 1, 1, kind)
    )
    domain = af.Domain(
        whole, boundaries={"top": lambda x: x[1] > 0.99}, points={"ends": lambda x: x[0] > 0.99}
    )
    u = field(whole, ("Lagrange", 2), lambda x: x[0] ** 2 + 0.3 * x[1] + 0.1 * x[2])
    tent = af.Tabulated([-1, 0.6, 2.2], [1.6, 0, 1.6])
    for measure in (
        domain.dx(degree=3),
        domain.ds(degree=3),
        domain.ds("top", degree=2),
        domain.dP("ends"),
    ):
        exact = af.integrate(abs(u - 0.6) * u * measure)
        assert af.integrate(tent(u) * u * measure) == pytest.approx(exact, rel=1e-12)
    with pytest.raises(ValueError, match="interior facets"):
        af.integrate(tent(u)("+") * domain.dS)


@pytest.mark.parametrize("interpolation", [*thorough_cases("linear"), "monotone"])
def test_its_values_are_a_control(interpolation):
    rod = interval(6)
    V, y = fem.functionspace(rod, ("Lagrange", 1)), fem.Constant(rod, [1.0, 1.9, 3.5, 4.0, 6.0])
    u, v, k = (
        af.State(V),
        ufl.TestFunction(V),
        af.Tabulated([-1, 0.2, 0.5, 0.7, 3], y, interpolation=interpolation),
    )
    R = (k(u) * inner(grad(u), grad(v)) - 5 * v) * dx(degree=2) + k(u) * u * v * ds
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, side(rod))])
    J = af.ReducedFunctional(u * y[1] * k(u) * dx, problem, y)
    assert_exact_derivative(J)
    assert_exact_hessian(J)


@pytest.mark.thorough
@pytest.mark.parametrize("use", ["storage", "data", "internal", "modal"])
def test_it_serves_wherever_ufl_does(use):
    domain = square(3)
    V, x, t = (
        fem.functionspace(domain, ("Lagrange", 1)),
        ufl.SpatialCoordinate(domain),
        af.Time(domain),
    )
    u, v, y = af.State(V), ufl.TestFunction(V), fem.Constant(domain, [0.5, 1.9, 3.5, 7.0])
    law, c = af.Tabulated([-1, 0.3, 0.6, 9], y, interpolation="monotone"), fem.Constant(domain, 0.8)
    R, held = (inner(grad(u), grad(v)) - c * v) * dx, [af.DirichletBC(V, 0, side(domain))]
    times = {"scheme": af.BDF(2), "times": np.linspace(0, 1, 9)}
    if use == "storage":
        problem = af.TransientProblem(af.Dt(law(u)) * v * dx(degree=2) + R, u, **times)
        problem.solve()
        assert af.integrate(law(u) * dx(degree=2)) == pytest.approx(
            af.integrate(law(0) * dx(domain)) + 0.8
        )
        cost = af.AtEnd(u**2 * dx)
    elif use == "data":
        moving = [af.DirichletBC(V, law(c * t + 0.1 * x[1]), side(domain))]
        mass = design.Field(V, law(x[0])) * law(x[1]) * af.Dt(u) * v * dx
        problem = af.TransientProblem(mass + R, u, moving, initial=law(0.1 * x[1]), **times)
        cost = af.TimeIntegral(af.Sensors(law(u / 4), [(0.8, 0.5), (0.81, 0.5)]))
    elif use == "internal":
        q = af.InternalVariable(domain, degree=2)
        q.set_equation(law(q) + q - 2 - 3 * u)
        problem, cost = af.SteadyProblem(R + q * v * dx, [u, q], held), q**2 * dx
    else:
        problem = af.ModalProblem(law(x[0]) * af.Dt(u, 2) * v * dx + R, u, held, modes=1)
        cost = c * problem.eigenvalues[0] * dx(domain)
    J = af.ReducedFunctional(cost, problem, [y, c, af.Shape(domain)])
    assert_exact_derivative(J, 1e-6)
    assert_exact_hessian(J, 5e-4)


def test_bad_rows_are_named():
    for x, y, message in [
        ([0, 1, 1], [1, 2, 3], r"row 2 is \(1, 3\)"),
        ([0, 1, 2], [1, np.nan, 3], "row 1"),
        ([0, 1, 2], [1, 2], "a y for each x"),
    ]:
        with pytest.raises(ValueError, match=message):
            af.Tabulated(x, y)
