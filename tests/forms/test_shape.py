import adjointfem as af
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from basix.ufl import element, mixed_element
from cases import assert_exact_derivative, assert_exact_hessian, field, pair, side, square
from dolfinx import fem, mesh
from ufl import div, dot, grad, inner, jump

pytestmark = pytest.mark.parallel


def distorted(domain):
    shape = af.Shape(domain)
    shape.interpolate(lambda x: 0.05 * np.sin(3 * x[::-1][-domain.geometry.dim :] + x[0]))
    return shape


def test_stretching_a_bar_changes_its_sag_as_the_closed_form_says():
    # -u'' = 1 with u = x at the held end x = a: the integral of u is a L + L^3 / 3 on a unit width.
    domain = square(2)
    V, shape = fem.functionspace(domain, ("P", 2)), af.Shape(domain)
    u, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    problem = af.SteadyProblem(
        (inner(grad(u), grad(v)) - v) * ufl.dx, u, [af.DirichletBC(V, x[0], side(domain))]
    )
    J = af.ReducedFunctional(u * ufl.dx, problem, shape)
    stretch, shift = (
        field(domain, ("P", 1, (2,)), f).x.array
        for f in (lambda x: [x[0], 0 * x[0]], lambda x: [1 + 0 * x[0], 0 * x[0]])
    )
    assert J(stretch + 3 * shift) == pytest.approx(3 * 2 + 8 / 3)
    assert (J.tlm(stretch), J.tlm(shift), J.curvature(stretch)) == pytest.approx((3 + 4, 2, 4))
    assert pair(J.hessian(stretch), [shift]) == pytest.approx(1)
    moved = domain.geometry.x.copy()
    af.taylor_test(J)
    assert np.array_equal(domain.geometry.x, moved)
    domain.geometry.x[:, 1] *= 2
    assert J() == pytest.approx(2 * (3 * 2 + 8 / 3))


def test_normals_facets_cell_sizes_and_data_in_position_all_move():
    domain = square(2)
    V, shape = fem.functionspace(domain, ("P", 2)), distorted(domain)
    u, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    n, h, dx, ds, dS = (
        ufl.FacetNormal(domain),
        ufl.CellDiameter(domain),
        *(m(domain, degree=2) for m in (ufl.dx, ufl.ds, ufl.dS)),
    )
    R = (inner(grad(u), grad(v)) + h * u * v - x[1] * v) * dx + dot(x, n) ** 2 * u * v * ds
    R += ufl.avg(ufl.CellVolume(domain)) * jump(grad(u), n) * jump(grad(v), n) * dS
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, ufl.sin(x[0] + 2 * x[1]), side(domain))])
    sensor = af.AtEnd(af.Sensors(u.dx(0) * x[1], [[0.7, 0.6]]))
    assert_exact_derivative(
        af.ReducedFunctional(div(grad(u)) ** 2 * dx + u * n[0] * ds + sensor, problem, shape)
    )


@pytest.mark.thorough
def test_piola_maps_move_in_forms_and_in_boundary_data():
    domain = square(2)
    W = fem.functionspace(
        domain, mixed_element([element("RT", "triangle", 1), element("DG", "triangle", 0)])
    )
    w, (tau, q), x, dx = (
        af.State(W),
        ufl.TestFunctions(W),
        ufl.SpatialCoordinate(domain),
        ufl.dx(domain, degree=2),
    )
    (flux, p), wind = (
        ufl.split(w),
        field(domain, ("N1curl", 1), lambda x: np.array([x[1], 1 - x[0]])),
    )
    R = (dot(flux - wind, tau) - p * div(tau) - (div(flux) - 1) * q) * dx
    problem = af.SteadyProblem(R, w, [af.DirichletBC(W.sub(0), [1 + x[1], x[0]], side(domain))])
    J = af.ReducedFunctional((dot(flux, flux) + p**2) * dx, problem, distorted(domain))
    assert_exact_derivative(J)
    assert_exact_hessian(J, step=2e-2)  # shorter ones leave a remainder of round-off


@pytest.mark.thorough
@pytest.mark.parametrize("cell", [mesh.CellType.quadrilateral, mesh.CellType.tetrahedron])
def test_other_cells_in_a_transient_problem(cell):
    make = mesh.create_unit_square if cell == mesh.CellType.quadrilateral else mesh.create_unit_cube
    domain = make(MPI.COMM_WORLD, *[2] * mesh.cell_dim(cell), cell)
    V, x, dx = (
        fem.functionspace(domain, ("P", 1)),
        ufl.SpatialCoordinate(domain),
        ufl.dx(domain, degree=2),
    )
    u, v = af.State(V), ufl.TestFunction(V)
    R = (af.Dt(u) * v + inner(grad(u), grad(v))) * dx + u * v * ufl.ds(degree=2)
    problem = af.TransientProblem(
        R, u, scheme=af.BDF(1), times=np.linspace(0, 0.2, 11), initial=x[0] * x[1]
    )
    assert_exact_derivative(af.ReducedFunctional(af.AtEnd(u**2 * dx), problem, distorted(domain)))
    if cell == mesh.CellType.quadrilateral:
        J = af.ReducedFunctional(ufl.CellDiameter(domain) * dx, problem, af.Shape(domain))
        with pytest.raises(ValueError, match="only on straight simplices"):
            J.derivative()


def test_the_gradient_of_a_cells_size_moves_too():
    domain = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2, mesh.CellType.quadrilateral)
    V, shape = fem.functionspace(domain, ("Q", 1)), distorted(domain)
    u, v, dx = af.State(V), ufl.TestFunction(V), ufl.dx(degree=2)
    area = ufl.JacobianDeterminant(domain)
    problem = af.SteadyProblem((u - 1 - area.dx(0) / area) * v * dx, u)
    assert_exact_derivative(af.ReducedFunctional(u**2 * dx, problem, shape))
