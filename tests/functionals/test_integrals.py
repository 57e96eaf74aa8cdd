import adjointfem as af
from adjointfem import design
import numpy as np
import pytest
import ufl
from basix.ufl import quadrature_element
from cases import assert_exact_derivative, field, integral, interval, side, square
from dolfinx import fem
from heating import heat
from ufl import dx, grad, inner

pytestmark = pytest.mark.parallel
TIMES = np.array([0, 0.1, 0.3, 0.4, 0.7, 1.0])


@pytest.fixture(scope="module")
def fall():
    """u = 1 + g t^3 / 6, which a fourth-order scheme gets exactly; and a way to evaluate."""
    domain = interval(3)
    V, t, g = fem.functionspace(domain, ("P", 1)), af.Time(domain), fem.Constant(domain, 6.0)
    u, v = af.State(V), ufl.TestFunction(V)
    R = (af.Dt(u, 2) - g * t) * v * dx
    problem = af.TransientProblem(R, u, scheme=af.DIRK(4), times=TIMES, initial=1)

    def evaluate(functional):
        J = af.ReducedFunctional(functional, problem, g)
        return J(), float(J.derivative())

    return u, t, evaluate


def test_the_three_rules(fall):
    u, _, evaluate = fall
    right, trapezoid = np.diff(TIMES) @ TIMES[1:] ** 3, np.trapezoid(TIMES**3, TIMES)
    assert evaluate(af.TimeIntegral(u * dx, "right")) == pytest.approx((1 + right, right / 6))
    assert evaluate(af.TimeIntegral(u * dx, "trapezoid")) == pytest.approx(
        (1 + trapezoid, trapezoid / 6)
    )
    assert evaluate(af.TimeIntegral(af.Dt(u) * dx)) == pytest.approx((1, 1 / 6))


@pytest.mark.parametrize("time", [0, 0.05, 0.1 + 0.2, 0.5, 0.95, 1])
def test_values_at_and_between_levels(fall, time):
    u, t, evaluate = fall
    form = (u + t * af.Dt(u) + af.Dt(u, 2)) * dx
    change = 4 * time**3 + 6 * time
    assert evaluate(af.AtTime(form, time)) == pytest.approx((1 + change, change / 6))
    assert evaluate(af.AtEnd(form)) == pytest.approx((11, 10 / 6))


def test_a_small_misfit_of_large_values_keeps_its_digits():
    case = heat(initial=0)
    R = af.Dt(case.u) * case.v * dx
    problem = af.TransientProblem(
        R, case.u, scheme=af.BDF(1), times=case.problem.times, initial=1e4
    )
    J = af.ReducedFunctional(af.TimeIntegral((case.u - (1e4 + 2**-10)) ** 2 * dx), problem, case.k)
    assert J() == pytest.approx(2**-20, rel=1e-7)


def test_a_quadratic_of_state_rate_and_control_matches_its_assembly():
    case, parts = heat(), []
    form = (case.k * (case.u - 1) ** 2 + case.u * af.Dt(case.u) + case.f) * case.dx
    J = af.ReducedFunctional(af.TimeIntegral(form), case.problem, [case.k, case.f])
    assert_exact_derivative(J)
    assert J(callback=lambda _: parts.append(integral(form))) == pytest.approx(
        np.mean(parts[1:]), rel=1e-12
    )


def test_estimated_quadrature_is_that_of_dolfinx_and_is_kept_in_derivatives():
    domain = square(2)
    V, k = fem.functionspace(domain, ("P", 1)), field(domain, ("P", 2), lambda x: 1 + 2 * x[0])
    u, v = af.State(V), ufl.TestFunction(V)
    R = ufl.exp(k * u) * inner(grad(u), grad(v)) * dx - ufl.sin(3 * k) * v * dx
    form = ufl.cos(5 * u * k) * dx + ufl.sqrt(k) * dx
    J = af.ReducedFunctional(form, af.SteadyProblem(R, u, [af.DirichletBC(V, 0, side(domain))]), k)
    assert J() == pytest.approx(integral(form), rel=1e-14)
    assert_exact_derivative(J)


def test_the_rule_of_a_quadrature_function_is_kept_in_terms_that_lack_it():
    domain = square(2)
    V, c = fem.functionspace(domain, ("P", 1)), fem.Constant(domain, 3.0)
    q = field(domain, quadrature_element("triangle", degree=1), lambda x: 1 + x[0])
    u, v = af.State(V), ufl.TestFunction(V)
    R = (q * u**3 + ufl.sin(c * u) - 2) * v * dx + inner(grad(u), grad(v)) * dx
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, side(domain))])
    assert_exact_derivative(af.ReducedFunctional((q * u + (c * u) ** 4) * dx, problem, [c, q]))


def test_functionals_without_a_meaning_are_refused():
    case = heat()
    u, steady = case.u, af.SteadyProblem(case.u * case.v * dx, case.u)
    for make, problem, error, message in [
        (lambda: u * dx, case.problem, ValueError, "TimeIntegral, AtTime or AtEnd"),
        (lambda: af.AtEnd(u), case.problem, TypeError, "Integrate"),
        (lambda: af.AtEnd(case.v * dx), case.problem, ValueError, "no test function"),
        (
            lambda: af.AtTime(u * dx, 1.5),
            case.problem,
            ValueError,
            "outside the problem's times, 0 to 1",
        ),
        (lambda: af.AtEnd(af.Dt(u, 2) * dx), case.problem, ValueError, "equation is of order 1"),
        (lambda: af.TimeIntegral(u * dx, "simpson"), case.problem, ValueError, "trapezoid"),
        (lambda: af.TimeIntegral(u * dx), steady, ValueError, "needs a TransientProblem"),
    ]:
        with pytest.raises(error, match=message):
            af.ReducedFunctional(make(), problem, case.k)


def test_integrate_sums_over_the_ranks_and_follows_design_fields():
    domain = interval(4)
    V, height = fem.functionspace(domain, ("P", 1)), fem.Constant(domain, 1.0)
    ramp = design.Field(V, height * ufl.SpatialCoordinate(domain)[0])
    height.value = 6.0
    assert af.integrate(ramp * dx) == pytest.approx(3, rel=1e-14)
    assert af.integrate(0 * ramp * dx(domain)) == 0
    with pytest.raises(TypeError, match="no test function"):
        af.integrate(ufl.TestFunction(V) * dx)
