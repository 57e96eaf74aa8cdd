"""Orders of convergence in time, against exact solutions that the elements hold exactly."""

from types import SimpleNamespace

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import SCHEMES, integral, interval, side
from dolfinx import fem
from scipy.integrate import quad

LENGTH = 12.0


def manufactured(order):
    """Load and Dirichlet data vary in time, and neither is zero at the start."""
    domain = interval(3, LENGTH)
    V, dx = fem.functionspace(domain, ("P", 1)), ufl.dx(domain, degree=4)
    u, v, t = af.State(V), ufl.TestFunction(V), af.Time(domain)
    x = ufl.SpatialCoordinate(domain)[0] / LENGTH
    exact = (1 - x) * ufl.exp(1.5 * t) + x * ufl.cosh(2 * t + 0.5)

    def operator(w):
        inertia = (1 + 0.1 * w) * af.Dt(w, order) + 0.3 * (order - 1) * af.Dt(w)
        return (inertia + w) * v * dx + w.dx(0) * v.dx(0) * dx

    def problem(scheme, times):
        return af.TransientProblem(
            operator(u) - operator(exact),
            u,
            [af.DirichletBC(V, exact, side(domain))],
            scheme=scheme,
            times=times,
            initial=exact,
            initial_rate=af.Dt(exact) if order == 2 else None,
        )

    return SimpleNamespace(
        problem=problem, u=u, exact=exact, dx=dx, unused=fem.Constant(domain, 0.0)
    )


def grid(steps, graded):
    even = np.linspace(0, 1, steps + 1)
    return (2 * even + even**2) / 3 if graded else even


def observed(errors):
    return np.log2(errors[0] / errors[1])


@pytest.mark.sampled(19)
@pytest.mark.parametrize("graded", [False, True], ids=["even", "graded"])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", SCHEMES)
def test_state_rates_and_integral_converge_at_the_schemes_order(name, order, graded):
    (scheme, expected), case = SCHEMES[name], manufactured(order)

    def cost(t):
        a, b = np.exp(1.5 * t), np.cosh(2 * t + 0.5)
        return LENGTH * (a * a + a * b + b * b) / 3

    errors = []
    for steps in (60, 120):
        problem = case.problem(scheme, grid(steps, graded))
        J = af.ReducedFunctional(af.TimeIntegral(case.u**2 * case.dx), problem, case.unused)
        errors.append([abs(J() - quad(cost, 0, 1, epsabs=1e-14)[0])])
        for k in range(order + 1):
            errors[-1].append(np.sqrt(integral(af.Dt(case.u - case.exact, k) ** 2 * case.dx)))
    orders = observed(np.array(errors))
    assert scheme.accuracy == expected
    assert orders == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("name", ["crank-nicolson", "newmark", "dirk3", "bdf2", "bdf4", "adams3"])
def test_steps_that_jump_keep_the_order(name):
    (scheme, expected), case = SCHEMES[name], manufactured(2)
    errors = []
    for pairs in (24, 48):
        case.problem(scheme, np.cumsum([0, *[0.4, 0.6] * pairs]) / pairs).solve()
        errors.append(np.sqrt(integral((case.u - case.exact) ** 2 * case.dx)))
    assert observed(errors) == pytest.approx(expected, abs=0.2)
