"""Algebraic fields, constraints, and fields of different order in time."""

import re
from types import SimpleNamespace

import adjointfem as af
from mpi4py import MPI
import numpy as np
import pytest
import scipy.linalg
import ufl
from basix.ufl import element, mixed_element, real_element
from cases import (
    SCHEMES,
    assert_exact_derivative,
    assert_exact_hessian,
    field,
    flat,
    interval,
    relative_error,
    side,
    square,
)
from dolfinx import fem
from scipy.integrate import solve_ivp
from ufl import div, dot, grad, inner

SUIT_A_CONSTRAINT = [
    *("theta", "backward-euler", "newmark-damped", "bossak", "generalized-alpha", "adams1"),
    "tr-bdf2",
    *(f"dirk{order}" for order in (1, 2, 3, 4)),
    *(f"bdf{order}" for order in (1, 2, 3, 4, 5)),
]
EXPLICIT = ["forward-euler", "newmark-explicit", "crouzeix", "rk4"]
TIMES = np.cumsum([0, 0.05, 0.06, 0.04, 0.05, 0.07, 0.05])


def flow(comm=MPI.COMM_WORLD):
    """Navier-Stokes with a mass that depends on the velocity: a constraint of index 2."""
    domain = square(2, comm)
    parts = [element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)]
    W, dx = fem.functionspace(domain, mixed_element(parts)), ufl.dx(domain, degree=4)
    w, t, x = af.State(W), af.Time(domain), ufl.SpatialCoordinate(domain)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    drag, speed = field(domain, ("DG", 0), lambda x: 1 + x[0]), fem.Constant(domain, 2.0)
    force = ufl.as_vector([0.5 - x[1], x[0] - 0.5]) * ufl.cos(t)
    momentum = (1 + 0.3 * dot(u, u)) * af.Dt(u) + grad(u) * u + drag * u - force
    R = (dot(momentum, v) + 0.1 * inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    inflow = af.DirichletBC(W.sub(0), [speed * ufl.sin(t) * x[1] * (1 - x[1]), 0], side(domain))

    def problem(scheme):
        return af.TransientProblem(R, w, [inflow], scheme=scheme, times=TIMES)

    return SimpleNamespace(problem=problem, form=(dot(u, u) + p**2) * dx, controls=[drag, speed])


def pendulum():
    """A unit pendulum in Cartesian coordinates, in real spaces: a constraint of index 3."""
    domain = interval(3)
    Q, L = (fem.functionspace(domain, real_element("interval", shape)) for shape in ((2,), ()))
    q, tension = af.State(Q, "q"), af.State(L, "tension")
    dq, dl = ufl.TestFunctions(ufl.MixedFunctionSpace(Q, L))
    gravity, angle, dx = fem.Constant(domain, 2.0), fem.Constant(domain, 0.8), ufl.dx(domain)
    R = (dot(af.Dt(q, 2) + tension * q, dq) + gravity * dq[1] + (dot(q, q) - 1) / 2 * dl) * dx
    outward = ufl.as_vector([ufl.sin(angle), -ufl.cos(angle)])

    def problem(scheme, times=TIMES):
        return af.TransientProblem(
            R,
            [q, tension],
            scheme=scheme,
            times=times,
            initial=[outward, None],
            initial_rate=[0.5 * ufl.perp(outward), None],
        )

    form = (q[0] ** 2 + tension) * dx
    return SimpleNamespace(
        problem=problem, form=form, controls=[gravity, angle], q=q, tension=tension, dx=dx
    )


@pytest.mark.sampled(6)
@pytest.mark.parametrize("make", [flow, pendulum])
@pytest.mark.parametrize("name", SUIT_A_CONSTRAINT)
def test_a_constrained_problem_has_an_exact_derivative(name, make):
    case = make()
    functional = af.TimeIntegral(case.form, "trapezoid")
    assert_exact_derivative(
        af.ReducedFunctional(functional, case.problem(SCHEMES[name][0]), case.controls)
    )


@pytest.mark.parametrize("make", [flow, pendulum])
def test_the_other_schemes_refuse_a_constraint_by_name(make):
    case = make()
    others = [scheme for name, (scheme, _) in SCHEMES.items() if name not in SUIT_A_CONSTRAINT]
    for scheme in (*others, af.GeneralizedAlpha(1)):
        with pytest.raises(ValueError, match=re.escape(repr(scheme)) + ".*a constraint.*Use BDF"):
            case.problem(scheme)


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["generalized-alpha", "bdf2"])
@pytest.mark.three_ranks
def test_a_constrained_problem_is_the_same_on_any_ranks(name):
    results = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        case = flow(comm)
        functional = af.TimeIntegral(case.form, "trapezoid")
        J = af.ReducedFunctional(functional, case.problem(SCHEMES[name][0]), case.controls)
        results.append([J(), *flat(J.derivative())])
    assert relative_error(*results) < 1e-10


@pytest.mark.thorough
@pytest.mark.parallel
@pytest.mark.parametrize("make", [flow, pendulum])
def test_a_constrained_problem_has_an_exact_hessian(make):
    case = make()
    functional = af.TimeIntegral(case.form, "trapezoid")
    assert_exact_hessian(af.ReducedFunctional(functional, case.problem(af.Bossak()), case.controls))


@pytest.mark.parallel
def test_the_first_multiplier_is_consistent():
    case = pendulum()
    J = af.ReducedFunctional(
        af.AtTime(case.tension * case.dx, 0), case.problem(af.BDF(2)), case.controls
    )
    assert J() == pytest.approx(2 * np.cos(0.8) + 0.25, rel=1e-12)
    assert np.array(J.derivative()) == pytest.approx([np.cos(0.8), -2 * np.sin(0.8)], rel=1e-12)


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("name", "position_order", "force_order"),
    [
        *((name, 2, 2) for name in ("bossak", "generalized-alpha", "bdf2")),
        *((name, 2, 1) for name in ("dirk2", "dirk3", "dirk4")),
        ("bdf3", 3, 3),
    ],
)
def test_the_pendulum_swings_as_its_angle_equation_says(name, position_order, force_order):
    swing = solve_ivp(
        lambda _, y: [y[1], -2 * np.sin(y[0])], (0, 1), [0.8, 0.5], rtol=1e-12, atol=1e-12
    )
    (angle, speed), case, errors = swing.y[:, -1], pendulum(), []
    for steps in (60, 120):
        case.problem(SCHEMES[name][0], np.linspace(0, 1, steps + 1)).solve()
        found = np.array([case.q.x.array[0], case.tension.x.array[0]])
        errors.append(abs(found - [np.sin(angle), 2 * np.cos(angle) + speed**2]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx([position_order, force_order], abs=0.2)


def test_stages_of_first_order_refuse_a_position_constraint():
    g = 1 - np.sqrt(0.5)
    scheme = af.DIRK(A=[[g, 0], [1 - g, g]], b=[1 - g, g])
    flow().problem(scheme).solve()
    with pytest.raises(ValueError, match=r"DIRK.*force would not converge"):
        pendulum().problem(scheme)


def three_orders():
    """An oscillator that heats up, with an algebraic force, as one vector of three fields."""
    domain = interval(3)
    V = fem.functionspace(domain, ("DG", 0, (3,)))
    w, v, dx, c = af.State(V), ufl.TestFunction(V), ufl.dx(domain), fem.Constant(domain, 0.5)
    (x, heat, force), rates = w, 2 * af.Dt(w)
    rows = [
        af.Dt(x, 2) + force,
        rates[1] / 2 + heat - c * rates[0] / 2,
        force - 4 * x - heat,
    ]

    def problem(scheme, times):
        R = dot(ufl.as_vector(rows), v) * dx
        return af.TransientProblem(
            R, w, scheme=scheme, times=times, initial=[1, 2, 0], initial_rate=0.3
        )

    return SimpleNamespace(problem=problem, w=w, dx=dx, c=c)


@pytest.mark.sampled(2)
@pytest.mark.parametrize("name", [name for name in SCHEMES if name not in EXPLICIT])
def test_fields_of_orders_two_one_and_zero_are_coupled(name):
    (scheme, order), case, errors = SCHEMES[name], three_orders(), []
    x, _, heat = scipy.linalg.expm(np.array([[0, 1, 0], [-4, 0, -1], [0, 0.5, -1]])) @ [1, 0.3, 2]
    for steps in (60, 120):
        case.problem(scheme, np.linspace(0, 1, steps + 1)).solve()
        errors.append(np.linalg.norm(case.w.x.array[:3] - [x, heat, 4 * x + heat]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)
    functional = af.TimeIntegral(dot(case.w, case.w) * case.dx)
    assert_exact_derivative(af.ReducedFunctional(functional, case.problem(scheme, TIMES), case.c))


@pytest.mark.parametrize("name", EXPLICIT)
def test_explicit_stages_refuse_an_algebraic_field(name):
    with pytest.raises(ValueError, match="cannot take an equation with an algebraic field"):
        three_orders().problem(SCHEMES[name][0], TIMES)


@pytest.mark.parametrize("name", SCHEMES)
def test_an_equation_of_order_zero_is_solved_at_every_level(name):
    domain = interval(3)
    V, t, dx = fem.functionspace(domain, ("P", 1)), af.Time(domain), ufl.dx(domain)
    u, v, c = af.State(V), ufl.TestFunction(V), fem.Constant(domain, 2.0)
    R = (u + u**3 - c * (1 + t) - (c * (1 + t)) ** 3) * v * dx
    problem = af.TransientProblem(R, u, scheme=SCHEMES[name][0], times=TIMES)
    J = af.ReducedFunctional(af.TimeIntegral(u * dx, "trapezoid"), problem, c)
    area = TIMES[-1] + TIMES[-1] ** 2 / 2
    assert (J(), J.derivative()) == pytest.approx((2 * area, area), rel=1e-9)


@pytest.mark.parallel
def test_a_mass_that_vanishes_in_a_region_needs_a_self_starting_scheme():
    domain = interval(8)
    V, x = fem.functionspace(domain, ("P", 1)), ufl.SpatialCoordinate(domain)[0]
    u, v, k, dx = af.State(V), ufl.TestFunction(V), fem.Constant(domain, 1.0), ufl.dx(domain)
    R = (ufl.conditional(x < 0.5, af.Dt(u), 0) * v + k * u.dx(0) * v.dx(0) - v) * dx
    with pytest.raises(af.SolverError, match=r"step 0 .*BDF and DIRK.*singular"):
        af.TransientProblem(R, u, scheme=af.Theta(0.5), times=TIMES).solve()
    problem = af.TransientProblem(R, u, scheme=af.BDF(2), times=TIMES)
    assert_exact_derivative(af.ReducedFunctional(af.AtEnd(u**2 * dx), problem, k))
