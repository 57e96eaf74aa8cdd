"""Each way of checking a derivative, tried on derivatives that are wrong or mean nothing."""

from types import SimpleNamespace

import adjointfem as af
from adjointfem._arrays import SCALAR
from adjointfem.symbolic.analytic import IS_COMPLEX
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian, interval
from dolfinx import fem

pytestmark = pytest.mark.parallel
dx = ufl.dx


@pytest.fixture(scope="module")
def shared():
    """F is the control k, by way of a solve."""
    domain = interval(3)
    V, k = fem.functionspace(domain, ("P", 1)), fem.Constant(domain, SCALAR(1))
    u, v = af.State(V), ufl.TestFunction(V)
    problem = af.SteadyProblem((u - k) * v * dx, u)
    return SimpleNamespace(mesh=domain, V=V, k=k, u=u, v=v, problem=problem, F=af.AtEnd(u * dx))


@pytest.fixture
def case(shared):
    shared.k.value = 1.0
    shared.of = lambda functional: af.ReducedFunctional(functional, shared.problem, shared.k)
    return shared


def spoiled(J, factor, method="derivative"):
    right = getattr(J, method)
    setattr(J, method, lambda *arguments: np.array(np.multiply(factor, right(*arguments))))
    return J


def noisy(J, size):
    """As from an iterative solver that starts from its last solution."""
    exact, random = J._values, np.random.default_rng(1)
    J._values = lambda *arguments: exact(*arguments) + size * random.normal()
    return J


def assert_all_fail(J):
    assert af.taylor_test(J) < 1.5
    assert af.finite_differences(J).best_error > 1e-3
    if IS_COMPLEX:
        assert af.complex_step(J).best_error > 1e-3
    with pytest.raises(AssertionError):
        assert_exact_derivative(J)


@pytest.mark.parametrize("factor", [0, 1.01, -1, np.nan])
@pytest.mark.parametrize("scale", [1e-14, 1, 1e14])
@pytest.mark.parametrize("power", [1, 2])
def test_a_wrong_derivative_fails_at_any_scale(case, factor, scale, power):
    assert af.taylor_test(case.of(scale * case.F**power)) > 1.9
    assert_all_fail(spoiled(case.of(scale * case.F**power), factor))


@pytest.mark.parametrize("offset", [1e9, 1e11, 1e12])
@pytest.mark.parametrize("factor", [0, 0.99])
def test_round_off_hides_no_error(case, offset, factor):
    assert af.taylor_test(spoiled(case.of(offset + case.F), factor)) < 1.5
    assert af.taylor_test(case.of(1e9 + case.F)) == np.inf


@pytest.mark.parametrize("size", [1e-10, 1e-6])
@pytest.mark.parametrize("power", [1, 2])
def test_noise_fails_no_right_derivative_and_hides_no_wrong_one(case, size, power):
    assert af.taylor_test(noisy(case.of(case.F**power), size)) > 1.9
    assert af.taylor_test(noisy(spoiled(case.of(case.F**power), 1.05), size)) < 1.6


def test_too_much_noise_or_too_small_a_direction_shows_nothing(case):
    assert "would hide" in str(af.taylor_test(noisy(case.of(case.F), 1e-4)))
    assert af.taylor_test(spoiled(case.of(case.F), 0), 1e-15) == 0


@pytest.mark.parametrize("distance", [1e-13, 4e-4, 1.5e-3, 0.05, 100.0])
def test_a_switch_fails_wherever_it_is(case, distance):
    at = fem.Constant(case.mesh, SCALAR(1 + distance))
    u = af.State(case.V)
    problem = af.SteadyProblem((u - ufl.conditional(case.k > at, 2.0, 1.0)) * case.v * dx, u)
    J = af.ReducedFunctional(u * dx, problem, case.k)
    assert af.taylor_test(J, 1.0) < 0.5
    assert af.finite_differences(J).best_error > 1e-3


@pytest.mark.parametrize("distance", [1e-13, 1.5e-3])
def test_a_jump_on_a_slope_fails(case, distance):
    jump = af.compose(lambda q: q + ufl.conditional(q > 1 + distance, 0.01, 0.0), case.F)
    assert af.taylor_test(case.of(jump), 1.0) < 0.5


def test_a_chain_that_is_cut_by_hand_fails(case):
    copy, w, c = fem.Function(case.V), af.State(case.V), fem.Constant(case.mesh, SCALAR(2))
    case.problem.solve()
    copy.x.array[:] = case.u.x.array
    problems = [case.problem, af.SteadyProblem((w - c * copy) * case.v * dx, w)]
    cut = af.AtEnd(w * dx) ** 2
    for functionals, controls in [(cut, case.k), (cut, [c, case.k]), ([case.F**2, cut], case.k)]:
        J = af.ReducedFunctional(functionals, problems, controls)
        assert af.taylor_test(J) == 0
        assert "copied by hand" in str(af.taylor_test(noisy(J, 1e-12)))
        assert af.finite_differences(J).best_error == np.inf
    J = af.ReducedFunctional(cut, problems, [c, case.k])
    assert af.taylor_test(J, [1.0, 0.0]) == pytest.approx(2, abs=0.01)
    J = af.ReducedFunctional([cut, case.F**2], problems, [c, case.k])
    assert af.taylor_test(J, [0.0, 1.0]) == pytest.approx(2, abs=0.01)
    table = af.finite_differences(J, [0.0, 1.0])
    assert table.best_error < 1e-9
    assert not table.estimates["central"][:, 0].any()
    assert_all_fail(af.ReducedFunctional(cut, problems, case.k))


@pytest.mark.parametrize("order", [2, 3])
def test_linear_and_constant_functionals_pass(case, order):
    u, x = af.State(case.V), ufl.SpatialCoordinate(case.mesh)[0]
    R = (u - x) * case.v * dx + case.k * u.dx(0) * case.v.dx(0) * dx
    conserved = af.ReducedFunctional(u * dx, af.SteadyProblem(R, u), case.k)
    volume = 1 * dx(case.mesh)
    for J in (case.of(case.F), case.of([case.F, volume]), case.of(volume), conserved):
        assert af.taylor_test(J, order=order) == np.inf
    assert af.finite_differences(case.of([case.F, volume])).best_error < 1e-12


def test_a_stationary_point_passes(case):
    J = case.of(1 + (case.k - 1) ** 2)
    assert af.taylor_test(J) == pytest.approx(2, abs=0.01)
    assert af.finite_differences(J).best_error < 1e-6


@pytest.mark.parametrize("factors", [(1, 1.01), (1.01, 1), (1, np.nan)])
def test_one_wrong_derivative_fails_a_list(case, factors):
    J = spoiled(case.of([case.F**2, 1e-9 * case.F]), np.array(factors))
    assert af.taylor_test(J) < 1.5
    assert af.finite_differences(J).best_error > 1e-3


@pytest.mark.parametrize("factor", [0, 1.05, np.nan])
@pytest.mark.parametrize(("offset", "power"), [(0, 2), (0, 3), (1e9, 2)])
def test_a_wrong_hessian_fails(case, factor, offset, power):
    J = case.of(offset + case.F**power)
    assert af.taylor_test(J, order=3) > 2.9
    assert af.taylor_test(spoiled(J, factor, "hessian"), order=3) < 2.5
    with pytest.raises((AssertionError, ValueError)):
        assert_exact_hessian(J)
