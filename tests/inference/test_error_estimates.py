"""Estimated errors against true ones, for manufactured solutions."""

import adjointfem as af
from adjointfem import inference, meshing
from mpi4py import MPI
import basix.ufl
import numpy as np
import pytest
import ufl
from cases import SCHEMES, interval, side, square, thorough_cases
from dolfinx import fem, mesh
from ufl import div, dot, dx, grad, inner

pytestmark = pytest.mark.parallel


def everywhere(domain):
    return mesh.locate_entities_boundary(domain, domain.topology.dim - 1, lambda x: x[0] < 9)


def effectivity(J, exact):
    estimate = inference.ErrorEstimate(J)
    assert J() == estimate.value
    return estimate.error / (exact - estimate.value)


def diffusion(cell, degree, n):
    is_solid = cell in ("tetrahedron", "hexahedron")
    create = mesh.create_unit_cube if is_solid else mesh.create_unit_square
    domain = create(MPI.COMM_WORLD, *[n] * (2 + is_solid), getattr(mesh.CellType, cell))
    V, x, k = (
        fem.functionspace(domain, ("P", degree)),
        ufl.SpatialCoordinate(domain),
        fem.Constant(domain, 1.0),
    )
    u, v, exact = af.State(V), ufl.TestFunction(V), ufl.exp(x[0]) * ufl.sin(1 + 2 * x[1])
    flux = (k + exact**2) * grad(exact)
    R = ((k + u**2) * dot(grad(u), grad(v)) + div(flux) * v) * dx(degree=2 * degree + 4)
    R -= dot(flux, ufl.FacetNormal(domain)) * v * ufl.ds(degree=2 * degree + 4)
    bcs = [af.DirichletBC(V, exact, side(domain, at=at)) for at in (0, 1)]
    return af.SteadyProblem(R, u, bcs), u, k, exact, bcs


@pytest.mark.parametrize(
    ("cell", "degree", "n"),
    [
        ("triangle", 1, 24),
        *thorough_cases(
            ("triangle", 2, 16),
            ("quadrilateral", 1, 16),
            ("quadrilateral", 2, 12),
            ("tetrahedron", 1, 10),
            ("hexahedron", 1, 10),
        ),
    ],
)
def test_nonlinear_diffusion_with_curved_boundary_data(cell, degree, n):
    problem, u, k, exact, _ = diffusion(cell, degree, n)
    weight = ufl.exp(2 * ufl.SpatialCoordinate(u.function_space.mesh)[1])
    J = af.ReducedFunctional(weight * u * dx(degree=8), problem, k)
    assert effectivity(J, af.integrate(weight * exact * dx(degree=10))) == pytest.approx(1, abs=0.2)


@pytest.mark.thorough
def test_a_reactions_adjoint_is_lifted_off_its_support():
    V = fem.functionspace(domain := square(24), ("P", 1))
    u, v, k = af.State(V), ufl.TestFunction(V), fem.Constant(domain, 9.0)
    held = af.DirichletBC(V, 1, side(domain))
    problem = af.SteadyProblem((dot(grad(u), grad(v)) + k * u * v) * dx, u, [held])
    J = af.ReducedFunctional((2 * problem.reaction(held)) ** 2, problem, k)
    assert effectivity(J, (6 * np.tanh(3)) ** 2) == pytest.approx(1, abs=0.1)


@pytest.mark.thorough
def test_stokes_flow_in_a_mixed_space():
    domain = square(16)
    cell, (x, y) = domain.basix_cell(), ufl.SpatialCoordinate(domain)
    parts = [basix.ufl.element("P", cell, 2, shape=(2,)), basix.ufl.element("P", cell, 1)]
    W, k = fem.functionspace(domain, basix.ufl.mixed_element(parts)), fem.Constant(domain, 1.0)
    (u, p), (v, q) = ufl.split(w := af.State(W)), ufl.TestFunctions(W)
    exact = ufl.perp(grad((ufl.sin(np.pi * x) * ufl.sin(np.pi * y)) ** 2))
    force = -div(grad(exact)) + grad(ufl.sin(3 * x * y))
    R = (k * inner(grad(u), grad(v)) - p * div(v) - q * div(u) - dot(force, v)) * dx(degree=8)
    problem = af.SteadyProblem(R, w, [af.DirichletBC(W.sub(0), 0, everywhere(domain))], zero_mean=p)
    J = af.ReducedFunctional(dot(u, exact) * dx(degree=8), problem, k)
    assert effectivity(J, 3 * np.pi**2 / 8) == pytest.approx(1, abs=0.2)


def rod(domain, times, scheme, order, degree=1):
    """Its exact solution is sin(pi x) exp(sin(2 t))."""
    V, t, k = fem.functionspace(domain, ("P", degree)), af.Time(domain), fem.Constant(domain, 0.2)
    u, v, shape = (
        af.State(V),
        ufl.TestFunction(V),
        ufl.sin(np.pi * ufl.SpatialCoordinate(domain)[0]),
    )
    g = ufl.exp(ufl.sin(2 * t))
    rate = 2 * ufl.cos(2 * t) if order == 1 else 4 * (ufl.cos(2 * t) ** 2 - ufl.sin(2 * t))
    source = (rate + 0.2 * np.pi**2) * g * shape
    R = ((af.Dt(u, order) - source) * v + k * u.dx(0) * v.dx(0)) * dx(degree=2 * degree + 4)
    start = {"initial": shape} | ({"initial_rate": 2 * shape} if order == 2 else {})
    bcs = [af.DirichletBC(V, 0, everywhere(domain))]
    problem = af.TransientProblem(R, u, bcs, scheme=scheme, times=times, **start)
    mean = u * shape * dx(degree=2 * degree + 4)
    return af.ReducedFunctional(af.AtEnd(mean) + af.TimeIntegral(mean), problem, k)


_T, _W = np.polynomial.legendre.leggauss(20)
EXACT = (np.exp(np.sin(2)) + _W @ np.exp(np.sin(_T + 1)) / 2) / 2


@pytest.mark.sampled(5)
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "name",
    ["backward-euler", "crank-nicolson", "generalized-alpha", "dirk2", "dirk3", "bdf2", "bdf3"],
)
def test_the_errors_in_space_and_in_time_are_told_apart(name, order):
    times, scheme = np.linspace(0, 1, 61), SCHEMES[name][0]
    estimate = inference.ErrorEstimate(rod(interval(20), times, scheme, order))
    in_space = EXACT - rod(interval(20), times, af.Radau(5), order)()
    assert estimate.space == pytest.approx(in_space, rel=0.1)
    assert estimate.time == pytest.approx(EXACT - estimate.value - in_space, rel=0.15)
    assert estimate.by_step.sum() == pytest.approx(estimate.time)


def test_refining_in_space_and_time_meets_a_tolerance():
    def build(domain, times):
        return rod(domain.mesh, times, af.DIRK(2), 1)

    start = af.Domain(interval(4))
    _, times, estimates = inference.refine_until(build, start, 2e-3, times=np.linspace(0, 1, 4))
    assert abs(EXACT - estimates[-1].value) < 2.2e-3 < abs(EXACT - estimates[0].value) / 10
    assert len(times) > 4
    with pytest.raises(af.SolverError, match="After 1 rounds"):
        inference.refine_until(build, start, 1e-9, times=times, max_rounds=1)


@pytest.mark.thorough
def test_refinement_finds_a_reentrant_corner():
    """The torsion function of three unit squares has the integral 0.2140758."""

    def build(domain):
        V, k = fem.functionspace(domain.mesh, ("P", 2)), fem.Constant(domain.mesh, 1.0)
        u, v = af.State(V), ufl.TestFunction(V)
        R = (k * dot(grad(u), grad(v)) - v) * dx
        return af.ReducedFunctional(
            u * dx, af.SteadyProblem(R, u, [af.DirichletBC(V, 0, domain.facets("rim"))]), k
        )

    whole = af.Domain(
        mesh.create_rectangle(MPI.COMM_WORLD, [(-1, -1), (1, 1)], (4, 4)),
        regions={"L": lambda x: x[:2].min(axis=0) < 0},
    )
    uniform = start = af.Domain(whole.submesh("L").mesh, boundaries={"rim": lambda x: x[0] < 9})
    fine, _, estimates = inference.refine_until(build, start, 1e-5)
    for _ in range(4):
        uniform = meshing.refine(uniform)
    sizes = [domain.mesh.topology.index_map(2).size_global for domain in (fine, uniform)]
    assert abs(estimates[-1].value - 0.2140758) < 2e-5 < abs(build(uniform)() - 0.2140758) / 2
    assert sizes[0] < sizes[1] / 3


def test_what_it_cannot_weigh_is_refused():
    V = fem.functionspace(domain := interval(4), ("P", 1))
    u, v, k = af.State(V), ufl.TestFunction(V), fem.Constant(domain, 1.0)
    problem = af.SteadyProblem((u - k) * v * dx, u, [af.Bounds(V, lower=0)])
    with pytest.raises(ValueError, match="Bounds"):
        inference.ErrorEstimate(af.ReducedFunctional(u * dx, problem, k))
