"""Tangents, Hessians and Gauss-Newton products against what is known of them."""

import adjointfem as af
from adjointfem.linalg.linear import LinearSolver
import numpy as np
import pytest
import ufl
from cases import (
    assert_exact_hessian,
    by_position,
    direction_for,
    flat,
    integral,
    interval,
    move,
    pair,
    relative_error,
    side,
)
from dolfinx import fem
from heating import advection, cubic, heat

pytestmark = pytest.mark.parallel


@pytest.fixture
def solves(monkeypatch):
    """How many right-hand sides the backward sweeps solve for, and how often they factorise."""
    counts = {"adjoint": 0, "update": 0}
    solve, update = LinearSolver.solve, LinearSolver.factorise

    def counted_solve(self, right, transpose=False):
        counts["adjoint"] += transpose * len(np.atleast_2d(right))
        return solve(self, right, transpose)

    def counted_update(self, checks):
        counts["update"] += 1
        update(self, checks)

    monkeypatch.setattr(LinearSolver, "solve", counted_solve)
    monkeypatch.setattr(LinearSolver, "factorise", counted_update)
    return counts


def test_decay_has_the_derivatives_of_its_closed_form():
    domain = interval(3)
    V, c = fem.functionspace(domain, ("P", 1)), fem.Constant(domain, 1.0)
    u, v = af.State(V), ufl.TestFunction(V)
    R, times = (af.Dt(u) + c * u) * v * ufl.dx, np.linspace(0, 1, 21)
    problem = af.TransientProblem(R, u, scheme=af.BDF(1), times=times, initial=1)
    J, seen = af.ReducedFunctional(af.AtEnd(u * ufl.dx), problem, c), []
    J(4.0)
    assert J.hessian(1.0) == pytest.approx(21 / 20 * 1.2**-22, rel=1e-12)
    assert J.curvature(2.0) == pytest.approx(4 * 21 / 20 * 1.2**-22, rel=1e-12)
    assert by_position(J.state_tangent(1.0)) == pytest.approx(-(1.2**-21), rel=1e-12)
    slope = J.tlm(1.0, callback=lambda level: seen.append(by_position(level.tangent)[0]))
    assert slope == pytest.approx(-(1.2**-21), rel=1e-12)
    assert seen == pytest.approx(-times * 1.2 ** -(20 * times + 1), rel=1e-12)
    assert by_position(u) == pytest.approx(1.2**-20, rel=1e-12)


@pytest.mark.sampled(2)
@pytest.mark.three_ranks
@pytest.mark.parametrize("scheme", [af.BDF(2), af.Theta(0.5)], ids=repr)
def test_the_tuned_path_has_an_exact_hessian(scheme):
    case = heat(extra=lambda c: c.k**2 * (af.Dt(c.u) - c.f**2) * c.v * c.dx, scheme=scheme)
    form = (case.k * (case.u - case.f) ** 2 + case.u * af.Dt(case.u)) * case.dx
    J = af.ReducedFunctional(
        af.TimeIntegral(form), case.problem, [case.k, case.f, af.Shape(case.mesh)]
    )
    move(J)
    assert_exact_hessian(J)


@pytest.mark.parametrize("first", ["hessian", "gauss_newton", "tlm", "curvature"])
def test_any_call_may_come_first_and_after_a_change(first):
    results = []
    for fresh in (True, False):
        case = heat(extra=cubic, steps=3)
        if not fresh:
            case.J.hessian(2.0)
            case.J.gradient()
        case.k.x.array[:] *= 1.3
        result = getattr(case.J, first)(1.0)
        results.append(flat(result) if isinstance(result, fem.Function) else result)
    assert relative_error(*results) < 1e-12


def test_gauss_newton_is_the_product_of_the_readings_jacobians():
    case = heat(extra=cubic, steps=4)
    points, times = [[0.3, 0.4], [0.9, 0.1]], [0.5, 1.0]
    misfit = af.Misfit(
        af.Sensors(case.u**2, points), af.TimeSeries(case.mesh, times, [[1, 2], [3, 4]])
    )
    readings = [
        af.AtTime(af.Sensors(case.u**2, [point]), time) for time in times for point in points
    ]
    J, r = (af.ReducedFunctional(f, case.problem, [case.k, case.f]) for f in (misfit, readings))
    along = direction_for(J)
    expected = r.tlm(along) @ np.array([flat(row) for row in r.derivative()])
    assert relative_error(flat(J.gauss_newton(along)), expected) < 1e-11
    assert relative_error(flat(J.hessian(along)), expected) > 0.1


def test_gauss_newton_of_a_reaction_misfit_is_the_hessian_at_a_perfect_fit():
    domain = interval(4)
    V, c = fem.functionspace(domain, ("P", 1)), fem.Constant(domain, 2.0)
    u, v, bc = af.State(V), ufl.TestFunction(V), af.DirichletBC(V, 0, side(domain))
    problem = af.SteadyProblem((u.dx(0) * v.dx(0) - c**2 * v) * ufl.dx, u, [bc])
    J = af.ReducedFunctional(problem.reaction_misfit(bc, -9, ufl.ds(domain)), problem, c)
    assert (J(), J.gauss_newton(1.0), J.hessian(1.0)) == pytest.approx((12.5, 16, 16 - 10))
    assert (J(3.0), J.gauss_newton(1.0), J.hessian(1.0)) == pytest.approx((0, 36, 36))


def test_many_functionals_share_each_factorisation_and_mass_costs_no_solve(solves):
    case = heat(extra=cubic, steps=4)
    u, dx = case.u, case.dx
    functionals = [
        case.functional,
        af.AtTime(u**3 * dx, 0.5),
        case.k**2 * dx,
        af.TimeIntegral(case.k * dx),
    ]
    J = af.ReducedFunctional(functionals, case.problem, case.k)
    values = J()
    solves.update(adjoint=0, update=0)
    derivatives = J.derivative()
    assert solves == {"adjoint": 4 + 2, "update": 4}
    for functional, value, derivative in zip(functionals, values, derivatives, strict=True):
        single = af.ReducedFunctional(functional, case.problem, case.k)
        assert single() == pytest.approx(value, rel=1e-13)
        assert relative_error(flat(single.derivative()), flat(derivative)) < 1e-12


@pytest.mark.parametrize("extra", [None, advection])
def test_adjoints_that_go_through_mumps_together_equal_single_ones(extra):
    case = heat(extra=extra, steps=3, petsc_options={"pc_factor_mat_solver_type": "mumps"})
    functionals = [case.functional, af.AtEnd(case.u * case.dx)]
    together = af.ReducedFunctional(functionals, case.problem, case.k).derivative()
    singly = [af.ReducedFunctional(f, case.problem, case.k).derivative() for f in functionals]
    assert relative_error(flat(together), flat(singly)) < 1e-12


def test_the_quadratic_form_and_gauss_newton_take_one_adjoint_and_the_tangent_none(solves):
    J = heat(steps=4).J
    for method, expected in ((J.tlm, 0), (J.curvature, 4), (J.gauss_newton, 4), (J.hessian, 8)):
        solves["adjoint"] = 0
        method(1.0)
        assert solves["adjoint"] == expected


@pytest.mark.parametrize("riesz", ["l2", "L2", "H1"])
def test_a_gradient_represents_the_derivative_in_its_inner_product(riesz):
    def source(case):
        case.m = fem.Function(case.V)
        return -case.m * case.v * case.dx

    case = heat(extra=source, steps=2)
    J = af.ReducedFunctional(case.functional, case.problem, [case.m, case.f])
    (gradient, by_constant), derivative = J.gradient(riesz), J.derivative()
    d = fem.Function(case.V)
    d.interpolate(lambda x: np.sin(3 * x[0]) + x[1])
    product = (
        gradient * d + (riesz == "H1") * ufl.inner(ufl.grad(gradient), ufl.grad(d))
    ) * case.dx
    found = pair(gradient, [d.x.array]) if riesz == "l2" else integral(product)
    assert found == pytest.approx(pair(derivative[0], [d.x.array]), rel=1e-11)
    assert by_constant == derivative[1]


def test_the_gradient_by_a_series_is_the_function_of_time_that_it_approximates():
    case = heat(steps=10, scheme=af.DIRK(3))
    series = af.TimeSeries(case.mesh, [0, 0.1, 0.6, 1])
    J = af.ReducedFunctional(af.TimeIntegral((1 + case.t) * series * case.dx), case.problem, series)
    assert J.gradient().values == pytest.approx(1 + series.times)
    with pytest.raises(ValueError, match='"l2", "L2" or "H1"'):
        J.gradient("H2")


@pytest.mark.parametrize(
    ("scheme", "order"), [(af.BDF(1), 1), (af.DIRK(2), 2)], ids=["bdf1", "dirk2"]
)
def test_the_discrete_adjoint_of_linear_heat_converges_to_the_continuous_one(scheme, order):
    # For J = the integral of u sin(pi x): -a' - a'' = -sin(pi x), with a = 0 at the end.
    errors = []
    for n in (16, 32):
        domain = interval(n)
        V, mode = (
            fem.functionspace(domain, ("P", 2)),
            ufl.sin(np.pi * ufl.SpatialCoordinate(domain)[0]),
        )
        u, v, f, size = (
            af.State(V),
            ufl.TestFunction(V),
            fem.Constant(domain, 1.0),
            fem.Constant(domain, 0.0),
        )
        R = (af.Dt(u) * v + u.dx(0) * v.dx(0) - f * v) * ufl.dx
        ends = [af.DirichletBC(V, 0, side(domain, 0, at)) for at in (0, 1)]
        problem = af.TransientProblem(R, u, ends, scheme=scheme, times=np.linspace(0, 0.2, n + 1))
        squares = []

        def compare(level, n=n, size=size, mode=mode, squares=squares):
            size.value = np.expm1(np.pi**2 * (level.time - 0.1 / n - 0.2)) / np.pi**2
            if level.step % (n // 4) == 0:
                squares.append(integral((level.adjoint - size * mode) ** 2 * ufl.dx))

        af.ReducedFunctional(af.TimeIntegral(u * mode * ufl.dx), problem, f).derivative(
            callback=compare
        )
        errors.append(np.sqrt(np.mean(squares)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)
