"""Old factors in a run of nonlinear stages, against Newton's method with new ones."""

import adjointfem as af
from adjointfem.solvers import choice
import numpy as np
import pytest
import ufl
from cases import SCHEMES, assert_exact_hessian, flat, relative_error, side, square
from cavity import cavity
from dolfinx import fem
from heating import advection, cubic, heat
from ufl import grad, inner

pytestmark = pytest.mark.parallel
NEWTON = {"snes_type": "newtonls"}


@pytest.fixture
def even_when_small(monkeypatch):
    monkeypatch.setattr(choice, "_LEAST_TO_LAG", 0)


def nonlinear(case):
    return advection(case) + cubic(case)


def outcome(J):
    with af.Profile() as profile:
        numbers = J(), flat(J.derivative())
    return *numbers, sum(profile[s, "factorisation"].count for s in ("forward", "backward"))


def assert_like_newton(make, share_of_factorisations=1.0, tolerance=1e-10):
    (value, derivative, count), newton = outcome(make(None)), outcome(make(NEWTON))
    assert value == pytest.approx(newton[0], rel=tolerance)
    assert relative_error(derivative, newton[1]) < tolerance
    assert count < share_of_factorisations * newton[2]


@pytest.mark.three_ranks
def test_a_large_problem_keeps_its_factors_by_itself():
    assert_like_newton(lambda options: heat(square(32), nonlinear, petsc_options=options).J, 0.3)


@pytest.mark.parametrize("name", ["dirk3", "bdf3", "generalized-alpha", "crank-nicolson"])
def test_uneven_steps_of_any_scheme(name, even_when_small):
    options = {"scheme": SCHEMES[name][0], "times": np.linspace(0, 1, 9) ** 1.5}
    assert_like_newton(lambda o: heat(extra=nonlinear, petsc_options=o, **options).J)


def test_all_four_sweeps_agree_and_repeat_exactly(even_when_small):
    case = heat(extra=nonlinear, steps=8, scheme=af.DIRK(2))
    J = af.ReducedFunctional(
        [case.functional, af.AtTime(case.u * case.dx, 0.5)], case.problem, case.k
    )
    start, first = case.k.x.array.copy(), (J(), flat(J.derivative()))
    J(3 * start)
    assert_exact_hessian(J)
    np.testing.assert_array_equal(J(start), first[0])
    np.testing.assert_array_equal(flat(J.derivative()), first[1])


@pytest.mark.thorough
def test_an_enclosed_flow_in_awkward_units(even_when_small):
    def make(options):
        case = cavity(blocks=True)
        (u, p), v, q = case.state, case.v, case.q
        momentum = inner(af.Dt(u) + grad(u) * u, v) + case.nu * inner(grad(u), grad(v))
        R = (momentum - 1e-7 * p * ufl.div(v) - 1e-9 * q * ufl.div(u)) * case.dx
        options = {"scheme": af.BDF(2), "times": np.arange(9) / 8, "petsc_options": options}
        problem = af.TransientProblem(R, case.state, case.walls, zero_mean=p, **options)
        cost = af.TimeIntegral((u[0] ** 2 + 1e-7 * p * case.x) * case.dx)
        return af.ReducedFunctional(cost, problem, [case.nu, case.lid])

    assert_like_newton(make)


def test_a_jolt_that_old_factors_cannot_follow(even_when_small):
    def jolt(case):
        return ufl.conditional(case.t > 0.5, 1e5, 0) * (case.u**3 - 8) * case.v * case.dx

    assert_like_newton(lambda options: heat(extra=jolt, petsc_options=options).J, tolerance=1e-9)


def test_a_state_at_rest_and_a_true_failure(even_when_small):
    V = fem.functionspace(square(), ("P", 1))
    u, v, source = af.State(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
    R = ((af.Dt(u) - source * ufl.exp(u)) * v + inner(grad(u), grad(v))) * ufl.dx(degree=4)
    held = af.DirichletBC(V, 0, side(V.mesh))
    problem = af.TransientProblem(R, u, held, scheme=af.BDF(1), times=np.linspace(0, 1, 9))
    J = af.ReducedFunctional(af.TimeIntegral(u**2 * ufl.dx), problem, source)
    assert (J(), J.derivative()) == (0, 0)
    with pytest.raises(af.SolverError, match="forward solve failed in step"):
        J(3.0)


def test_factors_that_have_become_far_too_stiff_do_not_loosen_the_tolerance(even_when_small):
    V = fem.functionspace(square(), ("P", 1))
    u, v, t = af.State(V), ufl.TestFunction(V), af.Time(V.mesh)
    scale, load = (ufl.conditional(t > 0.7, after, 1) for after in (1e-12, 1.01))
    R = scale * (af.Dt(u) - load) * v * ufl.dx
    af.TransientProblem(R, u, scheme=af.BDF(1), times=np.linspace(0, 1, 9)).solve()
    np.testing.assert_allclose(u.x.array, 1 + 0.01 * 3 / 8, rtol=1e-12)
