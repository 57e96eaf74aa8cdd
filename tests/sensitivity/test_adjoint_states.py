"""Adjoint fields against continuous adjoints in closed form."""

import adjointfem as af
import numpy as np
import pytest
import splits
import ufl
from cases import SCHEMES, by_position, interval, side
from dolfinx import fem

pytestmark = pytest.mark.parallel

ALL = {name: scheme for name, (scheme, _) in (SCHEMES | splits.SCHEMES).items()}


def error_on(steps, scheme, order):
    """J = u(1) + the integral of u, for u' + u = 0 or u'' + 4 u = 0, on uneven steps."""
    V = fem.functionspace(mesh := interval(3), ("DG", 0))
    u, v, k = af.State(V), ufl.TestFunction(V), fem.Constant(mesh, order**2 / 2)
    R = (af.Dt(u, order) + k * u) * v * ufl.dx + af.explicit(
        af.labelled(k * u * v * ufl.dx, "reaction")
    )
    times = np.append(0, np.cumsum(1 + 0.15 * np.cos(2.0 * np.arange(steps))))
    problem = af.TransientProblem(
        R, u, scheme=scheme, times=(times := times / times[-1]), initial=1
    )
    z = af.ReducedFunctional(
        af.AtEnd(u * ufl.dx) + af.TimeIntegral(3 * u * ufl.dx), problem, k
    ).adjoint_state()
    left = 1 - times
    exact = (
        2 * np.exp(-left) - 3
        if order == 1
        else 0.75 * (np.cos(2 * left) - 1) - np.sin(2 * left) / 2
    )
    np.testing.assert_array_equal(z.times, times)
    return np.abs(z.values - exact[:, None]).max(initial=0)


@pytest.mark.sampled(6)
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", ALL)
def test_it_converges_at_every_level_under_every_scheme(name, order):
    coarse, fine = (error_on(steps, ALL[name], order) for steps in (20, 80))
    assert fine <= coarse / 2.5
    assert fine < 5 / 80


def test_each_problem_of_a_chain_has_its_own_even_if_no_control_moves_it():
    V = fem.functionspace(mesh := interval(4), ("P", 2))
    u, w, v, k = af.State(V), af.State(V), ufl.TestFunction(V), fem.Constant(mesh, 2.0)
    first = af.SteadyProblem(
        (u.dx(0) * v.dx(0) - v) * ufl.dx, u, [af.DirichletBC(V, 0, side(mesh))]
    )
    J = af.ReducedFunctional(w * ufl.dx, [first, af.SteadyProblem((k * w - u) * v * ufl.dx, w)], k)
    x, (of_u, of_w) = np.linspace(0, 1, 9), J.adjoint_state()
    np.testing.assert_allclose(by_position(of_w), -0.5)
    np.testing.assert_allclose(by_position(of_u), (x**2 / 2 - x) / 2, atol=1e-14)
