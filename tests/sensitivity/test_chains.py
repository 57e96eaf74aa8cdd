from types import SimpleNamespace

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    by_position,
    field,
    flat,
    interval,
    relative_error,
    side,
    square,
)
from dolfinx import fem
from ufl import div, grad, inner

pytestmark = pytest.mark.parallel


def design():
    """A filter, a steady state as initial data, transient heat, then thermal stress."""
    domain = square(3)
    V, W = fem.functionspace(domain, ("P", 1)), fem.functionspace(domain, ("P", 1, (2,)))
    dx, t, left = ufl.dx(domain, degree=2), af.Time(domain), side(domain)
    density, power = (
        field(domain, ("DG", 0), lambda x: 0.5 + x[0] * x[1]),
        fem.Constant(domain, 2.0),
    )
    smooth, start, T, u = (
        af.State(S, name) for S, name in ((V, "smooth"), (V, "start"), (V, "T"), (W, "u"))
    )
    v, w = ufl.TestFunction(V), ufl.TestFunction(W)
    warm = [af.DirichletBC(V, 1 + power * t, left)]

    def conduction(T):
        return (smooth**2 * inner(grad(T), grad(v)) - power * v) * dx

    stress = smooth * inner(grad(u), grad(w)) * dx - T**2 * div(w) * dx
    problems = [
        af.SteadyProblem(
            (0.01 * inner(grad(smooth), grad(v)) + (smooth - density) * v) * dx, smooth
        ),
        af.SteadyProblem(conduction(start), start, warm),
        af.TransientProblem(
            af.Dt(T) * v * dx + conduction(T),
            T,
            warm,
            scheme=af.BDF(2),
            times=np.linspace(0, 1, 9),
            initial=start,
        ),
        af.SteadyProblem(stress, u, [af.DirichletBC(W, 0, left)]),
    ]
    functional = inner(u, u) * smooth * dx + af.TimeIntegral(T**2 * start * dx) / (smooth * dx)
    return SimpleNamespace(
        problems=problems, functional=functional, controls=[density, power], dx=dx, T=T, u=u
    )


def test_a_chain_has_exact_first_and_second_derivatives():
    case = design()
    J = af.ReducedFunctional(case.functional, case.problems, case.controls)
    assert_exact_derivative(J)
    assert_exact_hessian(J)


def test_a_chain_equals_its_problems_solved_in_turn_however_often_it_runs():
    by_hand, case = design(), design()
    for problem in by_hand.problems:
        problem.solve()
    J = af.ReducedFunctional(case.functional, case.problems, case.controls)
    for power in (3.0, 2.0):
        J([case.controls[0], power])
        J.derivative()
    assert relative_error(by_position(case.u), by_position(by_hand.u)) < 1e-13


def test_each_states_tangent_matches_a_difference():
    case, h = design(), 1e-5
    J = af.ReducedFunctional(case.functional, case.problems, case.controls[1])
    tangents, states = J.state_tangent(1.0), []
    for power in (2 + h, 2 - h):
        J(power)
        states.append(flat([case.T, case.u]))
    assert relative_error(flat(tangents[2:]), (states[0] - states[1]) / (2 * h)) < 1e-8


def test_a_run_that_goes_on_from_another_equals_one_long_run():
    domain = interval(4, 4.0)
    V, c = fem.functionspace(domain, ("P", 1)), fem.Constant(domain, 2.0)
    v, times, results = ufl.TestFunction(V), np.linspace(0, 1, 7), []

    def problem(u, times, **initial):
        R = (af.Dt(u, 2) + c * u**3 - 1) * v * ufl.dx + u.dx(0) * v.dx(0) * ufl.dx
        return af.TransientProblem(
            R, u, [af.DirichletBC(V, 0, side(domain))], scheme=af.DIRK(2), times=times, **initial
        )

    a, b = af.State(V), af.State(V)
    halves = [problem(a, times[:4]), problem(b, times[3:], initial=a, initial_rate=af.Dt(a))]
    for problems in (halves, problem(b, times)):
        J = af.ReducedFunctional(af.AtEnd(b**2 * ufl.dx), problems, c)
        results.append([J(), J.derivative(), J.hessian(1.0), J.curvature(1.0)])
    assert np.array(results[0]) == pytest.approx(np.array(results[1]), rel=1e-9)


def test_problems_on_two_meshes_share_a_constant():
    meshes = square(2), square(3)
    c, problems, product = fem.Constant(meshes[0], 2.0), [], 1
    for domain in meshes:
        V = fem.functionspace(domain, ("P", 1))
        u, dx = af.State(V), ufl.dx(domain)
        problems.append(af.SteadyProblem((u - c) * ufl.TestFunction(V) * dx, u))
        product *= af.AtEnd(u * dx)
    J = af.ReducedFunctional(product, problems, c)
    assert (J(), J.derivative(), J.hessian(1.0)) == pytest.approx((4, 4, 2))


def test_a_list_in_the_wrong_order_says_so():
    case = design()
    smoothing, start, heating, stress = case.problems
    for problems, functional, message in [
        (
            [smoothing, start, stress, heating],
            case.functional,
            r"wrong order: problems\[2\] reads.*'T'.*problems\[3\]",
        ),
        ([smoothing, heating, start, stress], case.functional, "wrong order.*'start'"),
        ([stress, stress], case.u[0] * case.dx, "both solve for"),
        (case.problems, af.TimeIntegral(case.T * case.u[0] * case.dx), "only later"),
    ]:
        with pytest.raises(ValueError, match=message):
            af.ReducedFunctional(functional, problems, case.controls)
    with pytest.raises(ValueError, match="is a state"):
        af.ReducedFunctional(case.functional, case.problems, case.T)


def test_a_problem_that_no_control_moves_has_no_adjoint_solve():
    domain = interval()
    V, c = fem.functionspace(domain, ("Lagrange", 1)), fem.Constant(domain, 2.0)
    a, b, v = af.State(V), af.State(V), ufl.TestFunction(V)
    chain = [
        af.SteadyProblem((a - 3) * v * ufl.dx, a),
        af.SteadyProblem((b - c * a) * v * ufl.dx, b),
    ]
    J = af.ReducedFunctional(b**2 * ufl.dx, chain, c)
    J()
    with af.Profile() as profile:
        assert J.derivative() == pytest.approx(36)
    assert profile["backward", "solves"].count == 1
