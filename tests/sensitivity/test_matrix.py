"""Tangents, adjoints and Hessians over schemes x controls x functionals."""

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import SCHEMES, assert_exact_hessian, direction_for, field, interval, move, pair, side
from dolfinx import fem
from hypothesis import given, settings
from hypothesis import strategies as st

TIMES = np.cumsum([0, 0.05, 0.06, 0.04, 0.05, 0.07, 0.05])


def everything(order, scheme):
    """A nonlinear bar with each kind of control, and each kind of functional."""
    domain = interval(4, 4.0)
    V, dx, ds = fem.functionspace(domain, ("P", 1)), ufl.dx(domain, degree=3), ufl.ds(domain)
    u, v, t, x = af.State(V), ufl.TestFunction(V), af.Time(domain), ufl.SpatialCoordinate(domain)[0]
    k = field(domain, ("DG", 0), lambda x: 0.3 + 0.05 * x[0])
    c = fem.Constant(domain, [[0.4, 0.7], [0.2, 0.5]])
    start = fem.Function(V)
    start.interpolate(lambda x: 0.5 + 0.2 * np.sin(x[0]))
    held = af.TimeSeries(domain, [0, 0.13, 0.4], [0.5, 0.7, 0.6])
    load = af.TimeSeries(V, [-0.1, 0.2, 0.35], [1.0, start, 2.0])
    measured = af.TimeSeries(domain, [0.03, 0.15, 0.29], [[0.3, 0.2], [0.1, 0.4], [0.2, 0.3]])

    rate, top = af.Dt(u), af.Dt(u, order)
    source = (1 + c[0, 0] * u**2) * top + c[0, 1] * u * u.dx(0) + c[1, 0] * rate - load**2
    R = source * v * dx + k**2 * u.dx(0) * v.dx(0) * dx
    bc = af.DirichletBC(V, held**2 + (x + c[1, 1]) * t**2, side(domain))
    problem = af.TransientProblem(
        R,
        u,
        [bc],
        scheme=scheme,
        times=TIMES,
        initial=start,
        initial_rate=x * start**2 / 4 if order == 2 else None,
    )
    sensors = af.Sensors(u**2 * k, [1.3, 3.9])
    energy, mass = af.TimeIntegral((k * u**2 + load * rate) * dx), k * dx
    at_left = ufl.conditional(x < 1, 1, 0)
    functionals = [
        energy**1.5 / mass + af.compose(ufl.sin, af.AtTime(top**2 * dx, 0.2)),
        af.Misfit(sensors, measured),
        af.AtEnd(problem.reaction(bc))
        + af.TimeIntegral(problem.reaction_misfit(bc, held * at_left, ds)),
        af.KS(k * u, dx, rho=5) + af.InducedExponential(u, dx, rho=3),
        af.PNorm(u, dx, p=6) * af.CVaR(u, dx, fraction=0.2, smoothing=0.1),
    ]
    controls = [k, c, start, held, load, measured, af.Shape(domain)]
    return af.ReducedFunctional(functionals, problem, controls)


def check(J, each_control=False):
    move(J)
    assert_exact_hessian(J)
    derivatives = J.derivative()
    for only in range(len(J.controls) * each_control):
        along = direction_for(J, only=only)
        adjoint = np.array([pair(derivative, along) for derivative in derivatives])
        assert adjoint.any()
        np.testing.assert_allclose(J.tlm(along), adjoint, rtol=1e-11, atol=0)
        coarse, fine = af.finite_differences(J, along, steps=[2e-4, 1e-4]).estimates["central"]
        np.testing.assert_allclose((4 * fine - coarse) / 3, adjoint, rtol=1e-5, atol=1e-10)


ONE_OF_EACH_KIND = ["bossak", "dirk3", "rk4", "adams3"]


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    "name",
    [n if n in ONE_OF_EACH_KIND else pytest.param(n, marks=pytest.mark.thorough) for n in SCHEMES],
)
def test_every_scheme(name):
    check(everything(2, SCHEMES[name][0]))


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "order"), [("crank-nicolson", 1), ("generalized-alpha", 2)])
def test_every_control_on_its_own(name, order):
    check(everything(order, SCHEMES[name][0]), each_control=True)


@pytest.mark.sampled(2)
@pytest.mark.parallel
@pytest.mark.parametrize("name", ["bossak", "bdf2"])
def test_on_any_number_of_ranks(name):
    check(everything(2, SCHEMES[name][0]))


@st.composite
def tableaux(draw):
    stages = draw(st.integers(1, 3))
    entry = st.sampled_from([0.0]) | st.floats(0.05, 0.6)
    A = np.tril(
        np.reshape(draw(st.lists(entry, min_size=stages**2, max_size=stages**2)), (stages, -1))
    )
    b = np.array(draw(st.lists(st.floats(0.1, 1), min_size=stages, max_size=stages)))
    if draw(st.booleans()):
        A[-1] = b / b.sum()
    return af.DIRK(A=A, b=b / b.sum())


@pytest.mark.thorough
@settings(max_examples=10)
@given(tableaux(), st.lists(st.floats(0.02, 0.1), min_size=1, max_size=4), st.integers(1, 2))
def test_random_tableaux_and_steps(scheme, steps, order):
    domain = interval(3, 3.0)
    V, dx, c = (
        fem.functionspace(domain, ("P", 1)),
        ufl.dx(domain, degree=4),
        fem.Constant(domain, [0.5, 0.8]),
    )
    u, v, t = af.State(V), ufl.TestFunction(V), af.Time(domain)
    R = ((1 + c[0] * u**2) * af.Dt(u, order) + u * u.dx(0) - t) * v * dx + u.dx(0) * v.dx(0) * dx
    bc = af.DirichletBC(V, ufl.cos(c[1] + t), side(domain))
    times = np.cumsum([0, *steps])
    problem = af.TransientProblem(R, u, [bc], scheme=scheme, times=times, initial=c[0] * c[1])
    J = af.ReducedFunctional(af.TimeIntegral((u**3 + af.Dt(u, order) ** 2) * dx), problem, c)
    move(J)
    assert_exact_hessian(J)
