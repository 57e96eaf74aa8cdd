"""Periodic conditions and ties, against exact solutions."""

import adjointfem as af
from adjointfem.assembly.coordinates import eliminated
from adjointfem.physics import flow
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
from scipy import sparse
from ufl import dx, grad, inner

pytestmark = pytest.mark.parallel


def back(axis, length=1.0):
    return lambda x: x - length * np.eye(3)[axis, :, None]


def distance(u, exact):
    return abs(af.integrate(inner(u - exact, u - exact) * dx(u.function_space.mesh))) ** 0.5


def skewed(domain):
    """No two opposite faces match, and all stay flat."""
    x, dim = domain.geometry.x, domain.geometry.dim
    x[:, :dim] += 0.3 * x[:, :dim] * (1 - x[:, :dim]) * np.roll(x[:, :dim], 1, axis=1)
    return domain


def corner(domain):
    return mesh.locate_entities_boundary(domain, 0, lambda x: np.abs(x).sum(axis=0) < 1e-9)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_the_coordinates_span_just_what_the_rows_allow(seed):
    random = np.random.default_rng(seed)
    rows = random.integers(-1, 2, (random.integers(1, 9), 8)) * (random.random(8) < 0.7) * 1.0
    is_held, count = random.random(8) < 0.25, len(rows)
    T, B, pivots = eliminated(
        sparse.csr_array(rows), random.integers(0, 8, count), np.full(count, 1e-9), is_held
    )
    is_free = ~is_held & ~np.isin(np.arange(8), pivots)
    np.testing.assert_allclose((T @ B).toarray(), np.eye(8), atol=1e-11)
    assert np.abs(np.vstack([rows, np.eye(8)[is_held]]) @ T.toarray() * is_free).max() < 1e-11
    assert is_free.sum() == 8 - np.linalg.matrix_rank(np.vstack([rows, np.eye(8)[is_held]]))


def test_a_ring_has_the_modes_of_its_difference_equation():
    ring, n = interval(8), 8
    V = fem.functionspace(ring, ("Lagrange", 1))
    u, v = af.State(V), ufl.TestFunction(V)
    R = (af.Dt(u, 2) * v + inner(grad(u), grad(v))) * dx
    modal = af.ModalProblem(R, u, [af.PeriodicBC(V, side(ring, at=1), back(0))], modes=3)
    modal.solve()
    c = np.cos(2 * np.pi / n * np.array([0, 1, 1]))
    np.testing.assert_allclose(modal.eigenvalues.value, 6 * n**2 * (1 - c) / (2 + c), atol=1e-9)
    for mode in modal.modes:
        assert np.ptp(af.Sensors(mode, [0, 1]).read()) < 1e-12


def cell_problem(domain, degree, slopes, conductivity=1):
    V = fem.functionspace(domain, ("Lagrange", degree))
    u, v = af.State(V), ufl.TestFunction(V)
    bcs = [af.PeriodicBC(V, side(domain, i, 1), back(i), offset=s) for i, s in enumerate(slopes)]
    bcs.append(af.DirichletBC(V, 0, corner(domain), dim=0))
    return af.SteadyProblem(conductivity * inner(grad(u), grad(v)) * dx, u, bcs), u


def cube(kind, n=3):
    return mesh.create_unit_cube(MPI.COMM_WORLD, n, n, n, mesh.CellType[kind])


@pytest.mark.parametrize(
    ("make", "degree", "tolerance"),
    [
        *thorough_cases(
            (lambda: skewed(square(5)), 2, 1e-9),
            (lambda: cube("tetrahedron"), 2, 1e-12),
            (lambda: cube("hexahedron"), 1, 1e-12),
            (lambda: skewed(cube("hexahedron")), 1, 2e-4),
            (lambda: skewed(cube("tetrahedron")), 1, 2e-3),
        ),
        (square, 1, 1e-12),
        (lambda: skewed(square(5)), 1, 1e-9),
    ],
)
def test_a_uniform_gradient_crosses_faces_and_corners(make, degree, tolerance):
    """On surfaces that do not match, the kinks are integrated only roughly."""
    domain = make()
    slopes = [1.0, -2.0, 0.5][: domain.geometry.dim]
    problem, u = cell_problem(domain, degree, slopes)
    problem.solve()
    assert distance(u, inner(ufl.as_vector(slopes), ufl.SpatialCoordinate(domain))) < tolerance


def test_a_laminate_has_the_harmonic_mean_with_exact_derivatives():
    domain = square()
    k, g = field(domain, ("DG", 0), lambda x: 1 + 2.0 * (x[0] > 0.5)), fem.Constant(domain, 1.0)
    problem, u = cell_problem(domain, 1, [g, 0], k)
    J = af.ReducedFunctional(k * inner(grad(u), grad(u)) * dx + u * dx, problem, [k, g])
    assert J() == pytest.approx(1.5 + 0.625, rel=1e-12)
    assert_exact_derivative(J)
    assert_exact_hessian(J)


@pytest.mark.parametrize(
    "scheme",
    [*thorough_cases(af.BDF(2), af.Radau(3), af.Theta(0.5), af.GeneralizedAlpha(0.7)), af.DIRK(2)],
    ids=repr,
)
@pytest.mark.parametrize("steps", [*thorough_cases(20), 3])
def test_moving_offsets_and_held_leaders_carry_their_rates(scheme, steps):
    """``u = a t x + t`` solves it exactly."""
    domain = square(3)
    V, x, t = (
        fem.functionspace(domain, ("Lagrange", 1)),
        ufl.SpatialCoordinate(domain),
        af.Time(domain),
    )
    u, v, a = af.State(V), ufl.TestFunction(V), fem.Constant(domain, 0.7)
    offset = af.TimeSeries(domain, [0, 1], [0.0, 0.7])
    R = ((af.Dt(u) - a * x[0] - 1) * v + inner(grad(u), grad(v))) * dx
    bcs = [
        af.PeriodicBC(V, side(domain, at=1), back(0), offset=offset),
        af.DirichletBC(V, t, corner(domain), dim=0),
    ]
    problem = af.TransientProblem(R, u, bcs, scheme=scheme, times=np.linspace(0, 1, steps + 1))
    problem.solve()
    assert distance(u, a * x[0] + 1) < 1e-11
    cost = af.TimeIntegral(u**2 * dx) + af.TimeIntegral(af.Sensors(u, [(0.9, 0.4)]))
    J = af.ReducedFunctional(cost**2, problem, [a, offset])
    assert_exact_derivative(J)
    assert_exact_hessian(J)


def sector(angle, n=6):
    domain = mesh.create_unit_square(MPI.COMM_WORLD, n, n, mesh.CellType.quadrilateral)
    faces = {"inner": side(domain), "first": side(domain, 1), "last": side(domain, 1, 1)}
    r, phi = 1 + domain.geometry.x[:, 0], angle * domain.geometry.x[:, 1]
    domain.geometry.x[:, :2] = np.transpose([r * np.cos(phi), r * np.sin(phi)])
    return domain, faces


def turning(angle):
    c, s = np.cos(angle), np.sin(angle)
    return lambda x: np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]]) @ x


@pytest.mark.thorough
def test_a_sector_deforms_as_the_whole_ring_does():
    """``u = (1 + r^2 / 4) (x + perp x) / r^2`` is harmonic, and turns with the ring."""
    domain, faces = sector(0.6)
    V = fem.functionspace(domain, ("Lagrange", 2, (2,)))
    u, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    exact = (1 / inner(x, x) + 1 / 4) * (x + ufl.perp(x))  # with no radial slope at r = 2
    seam = af.PeriodicBC(V, faces["last"], turning(-0.6), rotation=-0.6)
    af.SteadyProblem(
        inner(grad(u), grad(v)) * dx, u, [af.DirichletBC(V, exact, faces["inner"]), seam]
    ).solve()
    assert distance(u, exact) < 1e-3
    with pytest.raises(ValueError, match="check its sign"):
        af.PeriodicBC(V, faces["last"], turning(-0.6), rotation=0.6)


def test_a_forgotten_rotation_is_noticed(caplog):
    domain, faces = sector(0.6, 2)
    af.PeriodicBC(fem.functionspace(domain, ("Lagrange", 1, (2,))), faces["last"], turning(-0.6))
    assert ("give it the rotation" in caplog.text) == (domain.comm.rank == 0)


def two_blocks():
    meshes = square(4), mesh.create_rectangle(MPI.COMM_WORLD, [[1, 0], [2, 1]], [2, 3])
    spaces = [fem.functionspace(each, ("Lagrange", 1)) for each in meshes]
    tie = af.Tie(spaces[0], side(meshes[0], at=1), side(meshes[1], at=1), other_space=spaces[1])
    return meshes, spaces, [*map(af.State, spaces)], [*map(ufl.TestFunction, spaces)], tie


@pytest.mark.three_ranks
def test_two_meshes_conduct_as_one_and_pass_on_their_reaction():
    (left, right), (V, W), (u, w), (v, z), tie = two_blocks()
    k = fem.Constant(left, 3.0)
    R = [k * inner(grad(u), grad(v)) * dx(left), inner(grad(w), grad(z)) * dx(right)]
    hot = af.DirichletBC(W, 4, side(right, at=2))
    problem = af.SteadyProblem(R, [u, w], [af.DirichletBC(V, 0, side(left)), hot, tie])
    J = af.ReducedFunctional(problem.reaction(hot), problem, k)
    assert J(2.0) == pytest.approx(4 * 2 / 3, rel=1e-9)
    assert J.derivative() == pytest.approx(4 / 9, rel=1e-9)
    assert J.hessian(1.0) == pytest.approx(-8 / 27, rel=1e-9)
    changes = J.state_tangent(1.0)
    assert af.Sensors(changes[0], [(1, 0.4)]).read() == pytest.approx(-4 / 9, rel=1e-9)


@pytest.mark.thorough
def test_previous_of_one_tied_state_is_its_own_last_value():
    """Backward Euler by hand on one side, and by the scheme on the other."""
    (left, right), _, (u, w), (v, z), tie = two_blocks()
    k, times, found = fem.Constant(left, 0.3), np.linspace(0, 0.3, 4), []
    for rate in (af.Dt(u), af.Dt(u) + 2 * (u - af.Previous(u) - 0.1 * af.Dt(u))):
        R = [(rate * v + k * inner(grad(u), grad(v))) * dx(left)]
        R.append((af.Dt(w) * z + inner(grad(w), grad(z)) - z) * dx(right))
        problem = af.TransientProblem(R, [u, w], [tie], scheme=af.BDF(1), times=times, initial=1)
        J = af.ReducedFunctional(af.AtEnd(u**2 * dx(left)), problem, k)
        found.append([J(), J.derivative(), J.hessian(1.0)])
    np.testing.assert_allclose(*found, rtol=1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["modes", "response"])
def test_vibrations_have_exact_derivatives(kind):
    (left, right), (V, _), (u, w), (v, z), tie = two_blocks()
    k = field(left, ("DG", 0), lambda x: 1 + x[0] + x[1])
    R = [
        (af.Dt(u, 2) * v + k * inner(grad(u), grad(v))) * dx(left),
        (af.Dt(w, 2) * z + inner(grad(w), grad(z))) * dx(right),
    ]
    bcs = [tie, af.DirichletBC(V, 0, side(left))]
    if kind == "modes":
        problem = af.ModalProblem(R, [u, w], bcs, modes=2)
        cost = (problem.eigenvalues[1] + problem.modes[0][0] ** 2) * dx(left)
    else:
        problem = af.FrequencyResponse(
            R, [u, w], bcs, load=z * dx(right), frequencies=[0.1], loss_factor=0.1
        )
        cost = (problem.real[0] ** 2 + problem.imag[0]) * dx(left)
    J = af.ReducedFunctional(cost, problem, [k, af.Shape(right)])
    assert_exact_derivative(J, 1e-7)
    assert_exact_hessian(J)


@pytest.mark.thorough
def test_multigrid_solves_a_periodic_solid_by_conjugate_gradients():
    domain, strain = cube("hexahedron", 8), np.array([[1, 0.3, 0], [0.3, -0.5, 0], [0, 0, 0.2]])
    V = fem.functionspace(domain, ("Lagrange", 1, (3,)))
    u, v = af.State(V), ufl.TestFunction(V)
    bcs = [af.PeriodicBC(V, side(domain, i, 1), back(i), offset=strain[i]) for i in range(3)]
    bcs.append(af.DirichletBC(V, 0, corner(domain), dim=0))
    R = (inner(ufl.sym(grad(u)), grad(v)) + ufl.div(u) * ufl.div(v)) * dx
    problem = af.SteadyProblem(
        R, u, bcs, linear_solver=af.Multigrid(), petsc_options={"ksp_type": "cg"}
    )
    with af.Profile() as profile:
        problem.solve()
    assert 1 < profile["forward", "solves"].iterations < 80
    assert distance(u, ufl.as_matrix(strain.tolist()) * ufl.SpatialCoordinate(domain)) < 1e-8


@pytest.mark.thorough
def test_a_periodic_channel_has_poiseuilles_flow_and_a_pressure_of_zero_mean():
    domain = square(3)
    W = flow.taylor_hood_space(domain)
    state, (v, q), y = af.State(W), ufl.TestFunctions(W), ufl.SpatialCoordinate(domain)[1]
    u, p = ufl.split(state)
    R = (inner(grad(u), grad(v)) - p * ufl.div(v) - q * ufl.div(u) - 2 * v[0] + v[1]) * dx
    walls = [af.DirichletBC(W.sub(0), 0, side(domain, 1, at)) for at in (0, 1)]
    af.SteadyProblem(
        R, state, [*walls, af.PeriodicBC(W, side(domain, at=1), back(0))], zero_mean=p
    ).solve()
    assert distance(state, ufl.as_vector([y * (1 - y), 0, 0.5 - y])) < 1e-11
    dropping = af.PeriodicBC(W.sub(1), side(domain, at=1), back(0), offset=-2)
    with pytest.raises(ValueError, match="offset"):
        af.SteadyProblem(R, state, [*walls, dropping], zero_mean=p).solve()


def test_conditions_that_conflict_say_where():
    domain = square()
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    R, wrapped = inner(grad(u), grad(v)) * dx, af.PeriodicBC(V, side(domain, at=1), back(0))
    problem = af.SteadyProblem(R, u, [wrapped, af.DirichletBC(V, x[0], side(domain, 1))])
    with pytest.raises(ValueError, match=r"conflict at \(1, 0\): .* PeriodicBC violated by 1 "):
        problem.solve()
    shifted = af.PeriodicBC(V, side(domain), back(0, -1), offset=0.5)
    with pytest.raises(ValueError, match=r"conflict at .* 4 more entries"):
        af.SteadyProblem(R + u * v * dx, u, [wrapped, shifted]).solve()


def test_bad_input_is_refused():
    domain = square()
    V, right = fem.functionspace(domain, ("Lagrange", 1)), side(domain, at=1)
    for make, message in [
        (lambda: af.PeriodicBC(V, right, back(0, 2)), r"takes \(1, .*\) to \(-1, "),
        (lambda: af.PeriodicBC(V, right, back(0, 0.5)), "not on the mesh's boundary"),
        (lambda: af.PeriodicBC(V, right, lambda x: x), "where they are"),
        (lambda: af.PeriodicBC(V, right, lambda x: x[0] - 1), r"shape \(3, n\)"),
        (lambda: af.PeriodicBC(V, right[:0], back(0)), "no facets"),
        (
            lambda: af.PeriodicBC(fem.functionspace(domain, ("DG", 1)), right, back(0)),
            "discontinuous",
        ),
        (lambda: af.PeriodicBC(fem.functionspace(domain, ("RT", 1)), right, back(0)), "Lagrange"),
        (lambda: af.Tie(V, right, side(domain)), "do not reach"),
        (lambda: af.Tie(V, right, right), "share a cell"),
    ]:
        with pytest.raises(ValueError, match=message):
            make()
