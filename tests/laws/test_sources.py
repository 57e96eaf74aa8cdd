"""Loads at points, against Green's functions and sensors."""

import adjointfem as af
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
from ufl import dx, grad, inner

pytestmark = pytest.mark.parallel


@pytest.mark.three_ranks
def test_a_plucked_string_has_greens_function_and_its_derivatives():
    """The middle is at ``a p / 2``, for p under 1/2."""
    rod = interval(4)
    V = fem.functionspace(rod, ("Lagrange", 1))
    u, v, a, p = af.State(V), ufl.TestFunction(V), fem.Constant(rod, 1.0), fem.Constant(rod, [0.1])
    ends = [af.DirichletBC(V, 0, side(rod, at=at)) for at in (0, 1)]
    problem = af.SteadyProblem(inner(grad(u), grad(v)) * dx - af.PointSource(v, p, a), u, ends)
    J = af.ReducedFunctional(af.PointSource(u, 0.5), problem, [a, p])
    assert J() == pytest.approx(0.05)
    assert J([3.0, 0.4]) == pytest.approx(0.6)
    assert np.hstack(J.derivative()) == pytest.approx([0.2, 1.5])
    assert np.hstack(J.hessian([1.0, 2.0])) == pytest.approx([1, 0.5])
    with pytest.raises(af.SolverError, match=r"\(1.5\) is outside"):
        J([1.0, 1.5])


@pytest.mark.parametrize("cell", [*thorough_cases("tetrahedron", "hexahedron"), "quadrilateral"])
def test_it_reads_what_sensors_do_on_distorted_cells(cell):
    kind, dim = mesh.CellType[cell], 2 if cell == "quadrilateral" else 3
    domain = (mesh.create_unit_square if dim == 2 else mesh.create_unit_cube)(
        MPI.COMM_WORLD, *[2] * dim, kind
    )
    domain.geometry.x[:, 0] *= 1 + 0.4 * domain.geometry.x[:, 1]
    w = field(domain, ("Lagrange", 2, (2,)), lambda x: np.sin(3 * x[:2] + x[1:]))
    points = np.array([[0.3, 0.2, 0.1], [0.31, 0.22, 0.13], [0.8, 0.7, 0.6]])[:, :dim].copy()
    places, forces = (
        fem.Constant(domain, points),
        fem.Constant(domain, [[1.0, 2], [3, -1], [0.5, 4]]),
    )
    J = af.ReducedFunctional(af.PointSource(w, places, forces), [], [places, forces, w])
    expected = np.sum(af.Sensors(w, points).read() * forces.value)
    assert J() == pytest.approx(expected, rel=1e-12)
    assert af.integrate(af.PointSource(w, points, forces.value)) == pytest.approx(
        expected, rel=1e-12
    )
    assert_exact_derivative(J)
    assert_exact_hessian(J)


@pytest.mark.thorough
def test_a_moving_source_puts_in_its_heat_and_follows_its_path():
    domain = square(3)
    V = fem.functionspace(domain, ("Lagrange", 2))
    u, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    path, power = (
        af.TimeSeries(domain, [0, 1], [[0.1, 0.21], [0.7, 0.43]]),
        af.TimeSeries(domain, [0, 1], [2.0, 2.0]),
    )
    R = (af.Dt(u) * v + 0.1 * inner(grad(u), grad(v))) * dx - af.PointSource(v, path, power)
    R -= af.PointSource(v, [(0.5, 0.5), (1, 1)], [af.Time(domain), -af.Time(domain)])
    problem = af.TransientProblem(R, u, scheme=af.DIRK(2), times=np.linspace(0, 1, 5))
    assert af.ReducedFunctional(af.AtEnd(u * dx), problem, power)() == pytest.approx(2, rel=1e-12)
    J = af.ReducedFunctional(
        af.TimeIntegral(u**2 * x[0] * dx), problem, [path, power, af.Shape(domain)]
    )
    assert_exact_derivative(J, 1e-7)
    assert_exact_hessian(J, 2e-4)
