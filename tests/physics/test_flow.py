"""Flow against exact solutions."""

import adjointfem as af
from adjointfem.physics import flow
from adjointfem.symbolic.linearity import Kind, split_terms
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, field, integral, interval, side, square
from dolfinx import fem, mesh
from ufl import as_vector, cos, exp, inner, pi, sin


def boundary(domain):
    dim = domain.topology.dim - 1
    return mesh.locate_entities_boundary(domain, dim, lambda x: np.ones(x.shape[1], dtype=bool))


def measure_on(domain, facets):
    tags = mesh.meshtags(domain, domain.topology.dim - 1, np.sort(facets), 1)
    return ufl.Measure("ds", domain, subdomain_data=tags)(1)


def distance(found, exact):
    return np.sqrt(integral(inner(found - exact, found - exact) * ufl.dx(degree=6)))


def fields_of(w):
    return *ufl.split(w), *ufl.TestFunctions(w.function_space)


def kovasznay_errors(make_space, degree, stabilised, n, resistance):
    """Kovasznay's wake at Re = 20, with a body force that offsets the resistance."""
    domain, density, reynolds = square(n), 2.0, 20.0
    x, y = ufl.SpatialCoordinate(domain)
    k = reynolds / 2 - np.hypot(reynolds / 2, 2 * pi)
    velocity = as_vector(
        [1 - exp(k * x) * cos(2 * pi * y), k / (2 * pi) * exp(k * x) * sin(2 * pi * y)]
    )
    pressure = density / 2 * (np.expm1(2 * k) / (2 * k) - exp(2 * k * x))

    w, alpha = af.State(make_space(domain, degree)), fem.Constant(domain, resistance)
    u, p, v, q = fields_of(w)
    fluid = flow.NavierStokes(
        density / reynolds, density=density, resistance=alpha, body_force=alpha * velocity
    )
    terms = fluid.residual(u, p, v, q) + (fluid.vms(u, p, v, q) if stabilised else 0)
    walls = af.DirichletBC(w.function_space.sub(0), velocity, boundary(domain))
    af.SteadyProblem(terms * ufl.dx(degree=2 * degree), w, [walls], zero_mean=p).solve()
    return np.array([distance(u, velocity), distance(p, pressure)])


@pytest.mark.sampled(7)
@pytest.mark.parametrize(
    ("make_space", "degree", "stabilised", "resistance", "orders"),
    [
        (flow.taylor_hood_space, 2, False, 3.0, (3, 2)),
        (flow.equal_order_space, 1, True, 3.0, (2, 1)),
        (flow.equal_order_space, 1, True, 1e5, (2, 1)),  # Darcy's limit
        (flow.equal_order_space, 2, True, 3.0, (3, 2)),
    ],
)
def test_enclosed_flow_converges(make_space, degree, stabilised, resistance, orders):
    coarse, fine = (
        kovasznay_errors(make_space, degree, stabilised, n // degree, resistance) for n in (32, 64)
    )
    assert np.all(np.log2(coarse / fine) > np.subtract(orders, 0.1))


def error_upstream_of_a_thin_layer(W, stabilised):
    """Suction at a sliding wall makes a layer of 1/60 of the nodes' spacing."""
    w, viscosity = af.State(W), 1e-3
    u, p, v, q = fields_of(w)
    x, _ = ufl.SpatialCoordinate(W.mesh)
    exact, fluid = as_vector([1, exp((x - 1) / viscosity) / 10]), flow.NavierStokes(viscosity)
    terms = fluid.residual(u, p, v, q) + (fluid.vms(u, p, v, q) if stabilised else 0)
    walls = af.DirichletBC(W.sub(0), exact, boundary(W.mesh))
    w.sub(0).sub(0).interpolate(lambda points: np.ones(points.shape[1]))
    af.SteadyProblem(terms * ufl.dx(degree=4), w, [walls], zero_mean=p).solve()
    upstream = ufl.conditional(x < 0.75, 1, 0)
    return distance(upstream * u, upstream * exact)


@pytest.mark.thorough
def test_vms_damps_the_wiggles_upstream_of_an_unresolved_layer():
    W = flow.taylor_hood_space(square(8))
    plain, stabilised = (error_upstream_of_a_thin_layer(W, vms) for vms in (False, True))
    assert stabilised < plain / 10


def test_a_channel_under_a_pressure_drop_has_poiseuilles_forces_and_dissipation():
    """On two states. Only the gradient form lets the parabola pass the open ends."""
    domain = mesh.create_unit_square(MPI.COMM_WORLD, 3, 2, mesh.CellType.quadrilateral)
    V = fem.functionspace(domain, ("Lagrange", 2, (2,)))
    Q = fem.functionspace(domain, ("Lagrange", 1))
    u, p = af.State(V), af.State(Q)
    v, q = ufl.TestFunctions(ufl.MixedFunctionSpace(V, Q))
    x, y = ufl.SpatialCoordinate(domain)
    viscosity, drop, dx, ds = 0.5, 3.0, ufl.dx(domain), ufl.ds(domain)

    fluid = flow.Stokes(viscosity, symmetric_stress=False)
    inlet = measure_on(domain, side(domain))
    R = fluid.residual(u, p, v, q) * dx + flow.pressure(v, drop) * inlet
    floor, roof = (af.DirichletBC(V, 0, side(domain, 1, at)) for at in (0, 1))
    problem = af.SteadyProblem(R, [u, p], [floor, roof])
    problem.solve()

    exact = as_vector([drop / (2 * viscosity) * y * (1 - y), 0, drop * (1 - x)])
    assert distance(as_vector([*u, p]), exact) < 1e-12
    assert integral(fluid.dissipation(u) * dx) == pytest.approx(drop**2 / (12 * viscosity))
    for direction, force in [((1, 0), drop / 2), ((0, 1), -drop / 2)]:
        on_floor = ufl.conditional(y < 1e-9, 1, 0) * fem.Constant(domain, np.double(direction))
        assert integral(fluid.traction_force(u, p, on_floor) * ds) == pytest.approx(force)
        assert integral(flow.reaction_force(problem, floor, direction)) == pytest.approx(force)


def test_a_porous_layer_sheared_by_a_traction_has_brinkmans_profile_and_derivative():
    domain = square(8)
    w = af.State(flow.taylor_hood_space(domain, 3))
    u, p, v, q = fields_of(w)
    alpha, (_, y) = fem.Constant(domain, 8.0), ufl.SpatialCoordinate(domain)
    fluid = flow.Stokes(2.0, resistance=alpha)

    # With u = sinh(2 y), the symmetric stress shears the two ends as well as the top.
    n = ufl.FacetNormal(domain)
    traction = 4 * ufl.cosh(2 * y) * as_vector([n[1], n[0]])
    R = fluid.residual(u, p, v, q) * ufl.dx + flow.traction(v, traction) * ufl.ds
    floor = af.DirichletBC(w.function_space.sub(0), 0, side(domain, 1))
    J = af.ReducedFunctional(fluid.dissipation(u) * ufl.dx, af.SteadyProblem(R, w, [floor]), alpha)

    assert J() == pytest.approx(2 * np.sinh(4), rel=1e-7)  # the traction's power
    assert distance(w, as_vector([ufl.sinh(2 * y), 0, 0])) < 1e-4
    assert_exact_derivative(J)


def test_steady_stokes_brinkman_is_linear_and_symmetric():
    domain = square(2, MPI.COMM_SELF)
    w = af.State(flow.equal_order_space(domain))
    fluid = flow.Stokes(
        0.3, resistance=field(domain, ("DG", 0), lambda x: 1 + 50 * x[0]), body_force=(0, -1)
    )
    R = (fluid.residual(*fields_of(w)) + fluid.vms(*fields_of(w))) * ufl.dx(degree=2)
    assert split_terms(ufl.algorithms.expand_derivatives(R), [w])[Kind.VARYING].empty()
    matrix = fem.assemble_matrix(fem.form(ufl.derivative(R, w))).to_dense()
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-14)


@pytest.mark.thorough
def test_vms_keeps_an_unsteady_shear_thickening_flow_that_its_space_holds():
    """Every term of the strong residual is at work, so a missing one would spoil the solution."""
    domain = square(2)
    w, t = af.State(flow.equal_order_space(domain, 2)), af.Time(domain)
    u, p, v, q = fields_of(w)
    x, y = ufl.SpatialCoordinate(domain)
    a, density, resistance = 1 + t, 1.5, 0.7
    exact = as_vector([a * y**2, a * x**2, a * x * y])

    shear = 2 * a * (x + y)  # so the shear stress is (shear + shear^3) / 10
    force = (
        density * as_vector([y**2 + 2 * a**2 * x**2 * y, x**2 + 2 * a**2 * x * y**2])
        + resistance * a * as_vector([y**2, x**2])
        + a * as_vector([y, x])
        - 2 * a * (1 + 3 * shear**2) / 10 * as_vector([1, 1])
    )
    viscosity = (1 + (u[0].dx(1) + u[1].dx(0)) ** 2) / 10
    fluid = flow.NavierStokes(
        viscosity, density=density, resistance=resistance, body_force=force, transient=True
    )
    R = (fluid.residual(u, p, v, q) + fluid.vms(u, p, v, q)) * ufl.dx(degree=5)
    W = w.function_space
    bcs = [
        af.DirichletBC(W.sub(0), as_vector([exact[0], exact[1]]), boundary(domain)),
        af.DirichletBC(W.sub(1), 0, mesh.locate_entities(domain, 0, at_origin), dim=0),
    ]
    af.TransientProblem(R, w, bcs, scheme=af.Bossak(), times=[0, 0.1, 0.2], initial=exact).solve()
    assert distance(w, ufl.replace(exact, {t: 0.2})) < 1e-9


def at_origin(x):
    return np.linalg.norm(x, axis=0) < 1e-9


@pytest.mark.thorough
def test_in_three_dimensions_vms_keeps_a_rigid_rotation():
    """The body force supplies the centripetal acceleration, and gravity makes the pressure."""
    domain = mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2)
    w = af.State(flow.equal_order_space(domain))
    u, p, v, q = fields_of(w)
    x, spin = ufl.SpatialCoordinate(domain), as_vector([0.3, -0.5, 0.8])
    velocity, weight = ufl.cross(spin, x), as_vector([0, 0, -3])
    fluid = flow.NavierStokes(0.1, density=2, body_force=2 * ufl.cross(spin, velocity) + weight)
    R = (fluid.residual(u, p, v, q) + fluid.vms(u, p, v, q)) * ufl.dx(degree=2)
    # The top is open: a rotation has no viscous stress, and the pressure is zero there.
    facets = np.setdiff1d(boundary(domain), side(domain, 2, 1))
    af.SteadyProblem(R, w, [af.DirichletBC(w.function_space.sub(0), velocity, facets)]).solve()
    assert distance(w, as_vector([*velocity, 3 * (1 - x[2])])) < 1e-9


def test_in_one_dimension_a_porous_plug_starts_up_exponentially():
    domain = interval(3)
    w = af.State(flow.taylor_hood_space(domain))
    u, p, v, q = fields_of(w)
    (x,) = ufl.SpatialCoordinate(domain)
    fluid = flow.Stokes(1.0, density=2, resistance=3, transient=True)
    R = fluid.residual(u, p, v, q) * ufl.dx + flow.pressure(v, 6 * (1 - x)) * ufl.ds
    af.TransientProblem(R, w, scheme=af.DIRK(4), times=np.linspace(0, 1, 21)).solve()
    assert distance(w, as_vector([2 * (1 - np.exp(-1.5)), 6 * (1 - x)])) < 1e-7


@pytest.mark.parametrize(
    ("mistake", "error", "message"),
    [
        (lambda w, *_: flow.Stokes(0), ValueError, "viscosity must be positive"),
        (lambda w, *_: flow.Stokes("water"), TypeError, "viscosity must be a number"),
        (lambda w, *_: flow.Stokes(1, density=-1), ValueError, "density must be positive"),
        (lambda w, *_: flow.Stokes(1, resistance=-1), ValueError, "zero or positive"),
        (lambda w, *f: flow.Stokes(1, body_force=9.8).residual(*f), ValueError, r"shape \(2,\)"),
        (lambda w, u, p, v, q: flow.Stokes(1).residual(w, p, v, q), ValueError, "ufl.split"),
        (lambda w, u, p, v, q: flow.Stokes(1).residual(u, v, p, q), ValueError, "p must be a sc"),
        (lambda w, u, p, v, q: flow.Stokes(1).vms(v, q, u, p), ValueError, "u, p, v, q"),
        (lambda w, *f: flow.Stokes(1).vms(*f, time_step=0.1), ValueError, "transient=True"),
        (lambda w, *f: flow.Stokes(1, transient=True).vms(*f, time_step=0), ValueError, "positive"),
        (lambda w, *_: flow.Stokes(1).dissipation((1, 0)), TypeError, "field on a mesh"),
        (lambda w, u, p, v, q: flow.traction(v, 1), ValueError, "traction must be of shape"),
        (lambda w, u, p, v, q: flow.pressure(q, 1), ValueError, "v must be a vector"),
        (lambda w, *_: flow.taylor_hood_space(w.function_space.mesh, 1), ValueError, "equal_order"),
        (lambda w, *_: flow.equal_order_space(w.function_space.mesh, 0), ValueError, "from 1"),
        (lambda w, *_: flow.equal_order_space(w.function_space), TypeError, "domain.mesh"),
    ],
)
def test_a_mistake_is_named(mistake, error, message):
    w = af.State(flow.taylor_hood_space(square(1)))
    with pytest.raises(error, match=message):
        mistake(w, *fields_of(w))
