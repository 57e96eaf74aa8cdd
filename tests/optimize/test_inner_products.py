"""The optimiser's steps follow the inner product, and so do not feel the mesh."""

from functools import cache

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import by_position, field, flat, integral, interval, pair, relative_error, side, square
from dolfinx import fem, mesh
from programs import CONSTRAINED, UNCONSTRAINED, each, heated, numbers, solve
from ufl import grad, inner

pytestmark = pytest.mark.parallel


def as_vector(controls):
    source, edge, k = controls
    return np.array([*flat(source), *edge.values, float(getattr(k, "value", k))])


def weighted_h1(space):
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    return (3 * u * v + 0.1 * inner(grad(u), grad(v))) * ufl.dx


@pytest.mark.parametrize("riesz", ["l2", "L2", "H1", "own"])
@pytest.mark.parametrize(**each(UNCONSTRAINED, "L-BFGS-B", "lbfgs"))
def test_the_first_step_is_along_the_gradient(method, riesz):
    case = heated()
    riesz = [weighted_h1(case.source.function_space), "L2", 5.0] if riesz == "own" else riesz
    start, gradient = as_vector(case.J.controls), case.J.gradient(riesz)
    arrays = [gradient[0].x.array, gradient[1].values, gradient[2]]
    norm = np.sqrt(pair(case.J.derivative(), arrays))
    result = solve(case.J, method=method, riesz=riesz, max_iterations=1)
    step = as_vector(case.J.controls) - start
    assert result.history.optimality[0] == pytest.approx(norm, rel=1e-10)
    assert relative_error(step, -result.history.step[1] * as_vector(gradient) / norm) < 1e-8


def graded(cells):
    """A tracking problem on cells whose sizes grow as the cube of their number."""
    domain = interval(cells)
    domain.geometry.x[:, 0] **= 3
    V, dx = fem.functionspace(domain, ("P", 1)), ufl.dx(domain, degree=2)
    u, v, f = af.State(V), ufl.TestFunction(V), field(domain, ("DG", 0), lambda x: x[0])
    problem = af.SteadyProblem((inner(grad(u), grad(v)) + (u - f) * v) * dx, u)
    misfit = (u - ufl.SpatialCoordinate(domain)[0] ** 2) ** 2 + 1e-4 * f**2
    return af.ReducedFunctional(misfit * dx, problem, f), af.Constraint(f * dx, upper=0.2)


@pytest.mark.parametrize(
    **each(UNCONSTRAINED | CONSTRAINED, "augmented", "L-BFGS-B", "newton", "lbfgs")
)
def test_iteration_counts_do_not_grow_on_graded_meshes(method):
    counts = []
    for cells in (32, 256):
        J, limit = graded(cells)
        limits = [limit] if isinstance(method, af.AugmentedLagrangian) else []
        result = solve(J, method=method, constraints=limits, rtol=1e-5)
        assert result.converged
        counts.append(result.iterations)
    assert counts[1] <= 1.2 * counts[0] + 1


def test_the_dot_product_does_feel_a_graded_mesh():
    counts = [solve(graded(256)[0], riesz=riesz).iterations for riesz in ("L2", "l2")]
    assert counts[1] > 2 * counts[0]


def test_a_series_of_fields_is_weighted_by_its_knots():
    """The functional is the squared distance in the inner product, so one step solves it."""
    domain = interval(5)
    domain.geometry.x[:, 0] **= 2
    V, knots = fem.functionspace(domain, ("P", 1)), [0, 0.01, 0.3, 1]
    series, u, v = af.TimeSeries(V, knots, 3.0), af.State(V), ufl.TestFunction(V)
    problem = af.TransientProblem(af.Dt(u) * v * ufl.dx, u, scheme=af.DIRK(4), times=knots)
    target = af.Time(domain) * ufl.SpatialCoordinate(domain)[0]
    J = af.ReducedFunctional(af.TimeIntegral((series - target) ** 2 * ufl.dx), problem, series)
    for method in (af.LBFGS(), af.SciPy()):
        J(3.0)
        assert solve(J, method=method, rtol=1e-10).iterations <= 2
        exact = np.outer(knots, V.tabulate_dof_coordinates()[:, 0])
        assert series.values == pytest.approx(exact, abs=1e-9)


@cache
def on_the_edge():
    domain = square(3)
    q = field(domain, ("P", 1), lambda x: 1 + x[0])
    tags = mesh.meshtags(domain, 1, side(domain), 1)
    ds, V = ufl.ds(1, domain=domain, subdomain_data=tags), q.function_space
    J = af.ReducedFunctional((q - ufl.SpatialCoordinate(domain)[1]) ** 2 * ds, [], q)
    return J, q, ufl.TrialFunction(V), ufl.TestFunction(V), ds


@pytest.mark.three_ranks
@pytest.mark.parametrize(**each(UNCONSTRAINED, "L-BFGS-B", "newton", "lbfgs"))
def test_a_form_on_a_boundary_leaves_the_other_entries_alone(method):
    J, q, u, v, ds = on_the_edge()
    q.interpolate(lambda x: 1 + x[0])
    assert solve(J, method=method, riesz=u * v * ds, rtol=1e-10).iterations <= 2
    mesh_of_q = q.function_space.mesh
    expected = field(mesh_of_q, ("P", 1), lambda x: np.where(x[0] < 1e-9, x[1], 1 + x[0]))
    assert by_position(q) == pytest.approx(by_position(expected), abs=1e-9)


def test_a_gradient_represents_the_derivative_in_a_users_form():
    case = heated()
    V = case.source.function_space
    form, d = weighted_h1(V), field(V.mesh, ("P", 1), lambda x: x[0] - x[1] ** 2)
    gradient, derivative = case.J.gradient(form), case.J.derivative()
    product = integral(ufl.action(ufl.action(form, gradient[0]), d))
    assert product == pytest.approx(pair(derivative[0], [d.x.array]), rel=1e-11)
    assert case.J.gradient([form, "l2", 4])[2] == pytest.approx(derivative[2] / 4)


def test_a_sobolev_gradient_represents_the_derivative_in_space_and_time():
    case = heated()
    gradient, derivative = (
        case.J.gradient(af.Sobolev(length=0.3, duration=0.7)),
        case.J.derivative(),
    )
    g, d = gradient[0], field(case.T.function_space.mesh, ("P", 1), lambda x: x[0] - x[1] ** 2)
    product = integral((g * d + 0.09 * inner(grad(g), grad(d))) * case.dx)
    assert product == pytest.approx(pair(derivative[0], [d.x.array]), rel=1e-11)
    knots, along, t = case.edge.times, np.array([1, -2, 0.5]), np.linspace(0, 1, 100_001)
    a, b = (np.interp(t, knots, values) for values in (gradient[1].values, along))
    product = np.trapezoid(a * b, t) + 0.49 * np.diff(a) @ np.diff(b) / t[1]
    assert product == pytest.approx(derivative[1].values @ along, rel=1e-8)


def test_what_is_no_inner_product_is_refused():
    J, q, u, v, ds = on_the_edge()
    q.interpolate(lambda x: 1 + x[0])
    faults = [
        (u.dx(0) * v * ufl.dx, "symmetric and positive"),
        (-u * v * ds, "symmetric and positive"),
        (inner(grad(u), grad(v)) * ufl.dx, "singular"),
        (q * v * ds, "must be bilinear"),
        (["L2", "L2"], "one entry for each"),
        (-1.0, "a positive number"),
    ]
    for riesz, message in faults:
        with pytest.raises(ValueError, match=message):
            J.gradient(riesz)
    with pytest.raises(ValueError, match="does not reach"):
        af.ReducedFunctional(q * ufl.dx, [], q).gradient(u * v * ds)
    with pytest.raises(ValueError, match="treats each entry on its own"):
        solve(J, method=af.MMA(), bounds=(0, 1), riesz="H1")
    with pytest.raises(ValueError, match="keep bounds only"):
        solve(J, method=af.SciPy(), bounds=(0, 1), riesz="H1")


@pytest.mark.parametrize("unit", [1e-9, 1e12])
@pytest.mark.parametrize(**each(CONSTRAINED, "SLSQP", "mma", "augmented"))
def test_units_do_not_matter(method, unit):
    n = numbers()
    n.c.value = np.array([1, 4, 3, 2]) * unit
    limit = af.Constraint(n.product, lower=16 * unit**4)
    result = solve(n.squares, method=method, bounds=(unit, 5 * unit), constraints=limit)
    assert result.converged
    assert result.iterations < 60
    assert n.c.value / unit == pytest.approx(2, rel=1e-4)


def test_a_gradient_along_a_curved_boundary_reaches_no_inner_entry():
    """Its terms cancel there to round-off of either sign."""
    ring = square(12)
    radii, angles = 1 + ring.geometry.x[:, 0], 1.5 * ring.geometry.x[:, 1]
    ring.geometry.x[:, :2] = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    f = fem.Function(V := fem.functionspace(ring, ("Lagrange", 1)))
    pair_of = ufl.TrialFunction(V), ufl.TestFunction(V)
    a, b = (ufl.dot(grad(g), ufl.perp(ufl.FacetNormal(ring))) for g in pair_of)
    riesz = (pair_of[0] * pair_of[1] + a * b) * ufl.ds
    J = af.ReducedFunctional((f - 1) ** 2 * ufl.ds, [], f)
    assert af.minimize(J, riesz=riesz, progress=False).iterations <= 3
    values = by_position(f)
    assert (np.isclose(values, 1).sum(), (values == 0).sum()) == (48, 121)
