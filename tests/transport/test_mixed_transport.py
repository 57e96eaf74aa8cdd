"""The mixed form against closed forms: orders, conservation, stability and derivatives."""

from contextlib import nullcontext

import adjointfem as af
from adjointfem.transport import Dirichlet, MixedTransport, Neumann, TotalFlux
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    by_position,
    direction_for,
    field,
    integral,
    interval,
    move,
    owned,
    side,
    square,
    thorough_cases,
)
from dolfinx import fem, la, mesh
from ufl import div, dot, grad

pytestmark = pytest.mark.parallel
thorough = pytest.mark.thorough

BOXES = {
    "triangle": square,
    "quadrilateral": lambda n: mesh.create_unit_square(
        MPI.COMM_WORLD, n, n, mesh.CellType.quadrilateral
    ),
    "tetrahedron": lambda n: mesh.create_unit_cube(MPI.COMM_WORLD, n, n, n),
    "hexahedron": lambda n: mesh.create_unit_cube(
        MPI.COMM_WORLD, n, n, n, mesh.CellType.hexahedron
    ),
}


def pair_on(domain, degree=1):
    return [af.State(fem.functionspace(domain, e)) for e in (("RT", degree), ("DG", degree - 1))]


def norm(error):
    return np.sqrt(integral(ufl.inner(error, error) * ufl.dx(degree=6)))


def largest(values):
    return MPI.COMM_WORLD.allreduce(np.abs(values).max(initial=0), MPI.MAX)


def imbalance(flux, gain):
    """The most by which the flux through a cell's facets misses what the cell gains."""
    domain = flux.function_space.mesh
    cells = fem.functionspace(domain, ("DG", 0))
    w, n = ufl.TestFunction(cells), ufl.FacetNormal(domain)
    leaving = 2 * ufl.avg(dot(flux, n) * w) * ufl.dS + dot(flux, n) * w * ufl.ds
    vector = fem.assemble_vector(fem.form(leaving - gain * w * ufl.dx))
    vector.scatter_reverse(la.InsertMode.add)
    return largest(vector.array[: cells.dofmap.index_map.size_local])


def manufactured(domain, degree, size, flows=True):
    """The errors of u and the flux, with a full tensor and each kind of condition."""
    dim, x, n = domain.geometry.dim, ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
    matrix = np.array([[1, 0.3, 0.1], [0.3, 0.7, 0], [0.1, 0, 1.2]])[:dim, :dim]
    D = fem.Constant(domain, size * matrix)
    V = flows * ufl.as_vector([1 + x[1] / 2, 0.5 + x[0] / 3, 0.25][:dim])
    exact = ufl.sin(1 + 2 * x[0] - x[1] + x[dim - 1] / 2)
    total = V * exact - D * grad(exact)
    bcs = [
        Dirichlet(exact, mesh.locate_entities_boundary(domain, dim - 1, lambda x: x[0] > -1)),
        TotalFlux(-dot(total, n), side(domain)),
        Neumann(dot(D * grad(exact), n), side(domain, at=1)),
    ]
    flux, u = pair_on(domain, degree)
    source = div(total) + exact / 2
    MixedTransport(flux, u, bcs, diffusivity=D, velocity=V, reaction=0.5, source=source).solve()
    return np.array([norm(u - exact), norm(flux - total)])


@pytest.mark.sampled(2)
@pytest.mark.parametrize("size", [1, 1e-8])
@pytest.mark.parametrize(
    ("cell", "degree", "n"),
    [
        ("triangle", 1, 16),
        *thorough_cases(
            ("triangle", 2, 8),
            ("quadrilateral", 1, 16),
            ("tetrahedron", 1, 4),
            ("tetrahedron", 2, 3),
            ("hexahedron", 1, 10),
        ),
    ],
)
def test_both_fields_converge_at_the_order_of_the_space(cell, degree, n, size):
    coarse, fine = (manufactured(BOXES[cell](m), degree, size) for m in (n, 2 * n))
    assert (np.log2(coarse / fine) > degree - 0.1).all()


@pytest.mark.parametrize(
    ("cell", "degree"), [("triangle", 1), *thorough_cases(("quadrilateral", 2))]
)
def test_darcy_flow_converges_at_the_order_of_the_space(cell, degree):
    coarse, fine = (manufactured(BOXES[cell](m), degree, 1, flows=False) for m in (8, 16))
    assert (np.log2(coarse / fine) > degree - 0.1).all()


def test_layers_in_series_give_darcys_velocity_exactly():
    domain = square(4)
    K = field(domain, ("DG", 0), lambda x: np.where(x[0] < 0.5, 1.0, 1e-3))
    flux, p = pair_on(domain)
    bcs = [Dirichlet(3, side(domain)), Dirichlet(1, side(domain, at=1))]
    problem = MixedTransport(flux, p, bcs, diffusivity=K)
    problem.solve()
    expected = fem.Function(flux.function_space)
    expected.interpolate(lambda x: np.outer([2 / (0.5 / 1 + 0.5 / 1e-3), 0], np.ones(x.shape[1])))
    assert largest(owned(flux) - owned(expected)) < 1e-11 * largest(owned(expected))

    K.x.array[:] -= 0.5
    with pytest.raises(af.SolverError, match="in 16 of the cells, the diffusivity is not positive"):
        problem.solve()


@pytest.mark.parametrize("degree", [1, *thorough_cases(2)])
@pytest.mark.parametrize("cell", ["triangle", *thorough_cases("tetrahedron")])
def test_each_cell_conserves_mass(cell, degree):
    domain = BOXES[cell](3)
    dim, x, n = domain.geometry.dim, ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
    V, D = ufl.as_vector([1 + x[1], x[0] - 0.4, 0.3][:dim]), fem.Constant(domain, 1.0)
    flux, u = pair_on(domain, degree)
    bcs = [TotalFlux(2, side(domain)), Neumann(0, side(domain, at=1))]
    problem = MixedTransport(flux, u, bcs, diffusivity=D, velocity=V, reaction=x[0], source=x[1])
    inlet = ufl.conditional(ufl.lt(x[0], 1e-9), dot(flux, n), 0) * ufl.ds
    for D.value in (1, 1e-3, 1e-8):
        problem.solve()
        assert imbalance(flux, x[1] - x[0] * u) < 1e-14
        assert integral(inlet) == pytest.approx(-2, abs=1e-13)


@pytest.mark.parametrize(("degree", "overshoot"), [(1, 0.02), *thorough_cases((2, 0.1))])
def test_layers_stay_bounded_at_any_peclet_number(degree, overshoot):
    """A step is carried across the mesh, into a wall that is held at zero."""
    domain = square(16)
    D, (flux, u) = fem.Constant(domain, 1.0), pair_on(domain, degree)
    rim = mesh.locate_entities_boundary(domain, 1, lambda x: x[0] > -1)
    bcs = [Dirichlet(0, rim), Dirichlet(1, side(domain))]
    problem = MixedTransport(flux, u, bcs, diffusivity=D, velocity=[1, 0.6])
    for D.value in 10.0 ** -np.arange(9):
        problem.solve()
        means = by_position(field(domain, ("DG", 0), u))
        assert -overshoot < means.min() < means.max() < 1 + overshoot
    # Without diffusion u is 1 above the line y = 0.6 x, and 0 below.
    assert integral(u * ufl.dx) == pytest.approx(0.7, abs=0.01)


def test_an_unnamed_boundary_lets_out_what_the_flow_brings_and_nothing_in():
    """Danckwerts' reactor: u - D u' = 0 at the inlet, u' = 0 at the outlet."""
    errors = []
    for n in (8, 16):
        domain = square(n)
        x, (flux, u) = ufl.SpatialCoordinate(domain), pair_on(domain, 2)
        MixedTransport(flux, u, diffusivity=0.5, velocity=[1, 0], source=1).solve()
        errors.append(norm(u - (x[0] + 0.5 - 0.5 * ufl.exp(2 * (x[0] - 1)))))
    assert errors[1] < min(errors[0] / 3.7, 1e-3)


def test_an_enclosed_darcy_flow_has_a_pressure_of_zero_mean():
    domain = square(8)
    x, (flux, p) = ufl.SpatialCoordinate(domain), pair_on(domain, 2)
    K = fem.Constant(domain, 2.0)
    bcs = [TotalFlux(1, side(domain)), Neumann(-1, side(domain, at=1))]
    problem = MixedTransport(flux, p, bcs, diffusivity=K, zero_mean=p)
    J = af.ReducedFunctional(p**2 * ufl.dx, problem, K)
    problem.solve()
    assert norm(p - (0.5 - x[0]) / 2) < 1e-13
    assert J.derivative() == pytest.approx(-2 / (12 * 2**3), rel=1e-11)
    with pytest.raises(af.SolverError, match="singular"):
        MixedTransport(flux, p, bcs, diffusivity=K).solve()


@pytest.mark.parametrize("degree", [1, *thorough_cases(2)])
def test_derivatives_by_each_control(degree):
    domain = square(3)
    D = field(domain, ("DG", 0), lambda x: 0.1 + 0.1 * x[0])
    V = field(domain, ("Lagrange", 1, (2,)), lambda x: np.array([1 + x[1] / 3, 0.3 + x[0] / 5]))
    f = field(domain, ("Lagrange", 1), lambda x: 1 + x[0] * x[1])
    R, held, entering, diffusing = (fem.Constant(domain, c) for c in (0.7, 1.0, 0.5, 0.2))
    flux, u = pair_on(domain, degree)
    bcs = [
        Dirichlet(held, side(domain)),
        TotalFlux(entering, side(domain, 1)),
        Neumann(diffusing, side(domain, at=1)),
    ]
    problem = MixedTransport(flux, u, bcs, diffusivity=D, velocity=V, reaction=R, source=f)
    functional = (u**3 + dot(flux, flux)) * ufl.dx
    controls = [D, V, R, f, held, entering, diffusing, af.Shape(domain)]
    J = af.ReducedFunctional(functional, problem, controls)
    move(J)
    for only in range(len(controls)):
        assert abs(af.taylor_test(J, direction_for(J, only=only)) - 2) < 0.1
    assert_exact_hessian(af.ReducedFunctional(functional, problem, [D, V, R, held]))


@thorough
def test_at_rest_the_derivative_by_the_velocity_is_the_central_one():
    """Every facet is at its kink, and neither of its cells may be favoured."""
    domain = square(3)
    V, (flux, u) = fem.Constant(domain, np.zeros(2)), pair_on(domain)
    bcs = [Dirichlet(1, side(domain))]
    problem = MixedTransport(flux, u, bcs, diffusivity=1, velocity=V, source=1)
    J = af.ReducedFunctional(u**2 * ufl.dx, problem, V)
    slope, change = J.derivative(), 1e-7 * np.array([1, 0.4])
    assert (J(change) - J(-change)) / 2 == pytest.approx(slope @ change, rel=1e-6)


def test_a_darcy_velocity_carries_a_solute_in_a_chain():
    domain = square(4)
    x = ufl.SpatialCoordinate(domain)
    K = field(domain, ("DG", 0), lambda x: 1 + np.sin(5 * x[0] + 3 * x[1]) / 4)
    (velocity, p), (flux, u) = pair_on(domain), pair_on(domain)
    rim = mesh.locate_entities_boundary(domain, 1, lambda x: x[0] > -1)
    darcy = MixedTransport(velocity, p, [Dirichlet(-x[0] - 0.4 * x[1], rim)], diffusivity=K)
    R = fem.Constant(domain, 0.0)
    solute = MixedTransport(
        flux, u, [Dirichlet(1, rim)], diffusivity=1e-2, velocity=velocity, reaction=R
    )
    J = af.ReducedFunctional(u**2 * ufl.dx, [darcy, solute], K)
    assert J() == pytest.approx(1, abs=1e-12)  # the velocity has no divergence in any cell
    R.value = 2
    assert_exact_derivative(J)
    assert_exact_hessian(J)


def test_bad_input_is_refused():
    domain = square(2)
    flux, u = pair_on(domain)
    for states, keywords, error, words in [
        ((u, flux), {}, ValueError, "flux comes first"),
        ((flux, pair_on(domain, 2)[1]), {}, ValueError, r'u must be in \("DG", 0\)'),
        ((flux, pair_on(square(2))[1]), {}, ValueError, "one mesh"),
        ((flux, fem.Function(u.function_space)), {}, TypeError, "adjointfem.State"),
        ([af.State(fem.functionspace(interval(), ("DG", 0)))] * 2, {}, ValueError, "interval"),
        ((flux, u), {"diffusivity": 0}, ValueError, "must be positive"),
        ((flux, u), {"diffusivity": [1, 2]}, ValueError, r"of shape \(2, 2\)"),
        ((flux, u), {"diffusivity": [[1, 2], [2, 1]]}, ValueError, "positive definite"),
        ((flux, u), {"velocity": 1}, ValueError, r"of shape \(2,\)"),
        (pair_on(BOXES["quadrilateral"](2), 2), {"velocity": [1, 0]}, ValueError, "triangles"),
    ]:
        with pytest.raises(error, match=words):
            MixedTransport(*states, **{"diffusivity": 1} | keywords)


def test_an_indefinite_diffusivity_is_refused():
    domain = square(2)
    bcs, D = [Dirichlet(1, side(domain))], fem.Constant(domain, np.array([[1.0, 2], [2, 1]]))
    with pytest.raises(af.SolverError, match="not positive definite"):
        MixedTransport(*pair_on(domain), bcs, diffusivity=D).solve()


def test_a_mesh_without_ghost_cells_is_refused_on_several_ranks():
    domain = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4, ghost_mode=mesh.GhostMode.none)
    expected = pytest.raises(ValueError, match="shared_facet")
    with expected if domain.comm.size > 1 else nullcontext():
        MixedTransport(*pair_on(domain), diffusivity=1, velocity=[1, 0])
