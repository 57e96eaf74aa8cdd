"""Lists of states."""

import adjointfem as af
import numpy as np
import pytest
import ufl
from basix.ufl import element, mixed_element, real_element
from cases import assert_exact_derivative, field, flat, integral, relative_error, side, square
from dolfinx import fem
from ufl import div, dx, grad, inner

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("style", ["parts", "list", "sum"])
def test_a_real_multiplier_fixes_the_mean(style):
    domain = square()
    V, L = (
        fem.functionspace(domain, ("P", 2)),
        fem.functionspace(domain, real_element("triangle", ())),
    )
    u, shift, x = af.State(V), af.State(L), ufl.SpatialCoordinate(domain)[0]
    v, c = ufl.TestFunctions(ufl.MixedFunctionSpace(V, L))
    if style != "parts":
        v, c = ufl.TestFunction(V), ufl.TestFunction(L)
    k = field(domain, ("DG", 0), lambda x: 1 + 0 * x[0])
    flux = 2 * x * ufl.FacetNormal(domain)[0]
    rows = [
        (k * inner(grad(u), grad(v)) + shift * v) * dx - flux * v * ufl.ds,
        (u - 1 / 3) * c * dx,
    ]
    problem = af.SteadyProblem(rows if style == "list" else rows[0] + rows[1], [u, shift])
    problem.solve()
    assert integral(((u - x**2) ** 2 + (shift - 2) ** 2) * dx) < 1e-22
    assert_exact_derivative(af.ReducedFunctional(u**2 * shift * dx, problem, k))


@pytest.mark.sampled(5)
@pytest.mark.parametrize("nonlinear", [0, 1])
@pytest.mark.parametrize("scheme", [af.Newmark(), af.GeneralizedAlpha(0.6), af.BDF(2)], ids=repr)
def test_a_list_of_states_equals_the_mixed_space(scheme, nonlinear):
    domain = square(3)
    parts = [element("P", "triangle", 1, shape=(2,)), element("P", "triangle", 1)]
    k, t = field(domain, ("DG", 0), lambda x: 1 + x[0]), af.Time(domain)
    results = []
    for mixed in (True, False):
        if mixed:
            W = fem.functionspace(domain, mixed_element(parts))
            states, spaces = af.State(W), [W.sub(0), W.sub(1)]
            (u, T), (v, s) = ufl.split(states), ufl.TestFunctions(W)
        else:
            spaces = [fem.functionspace(domain, part) for part in parts]
            u, T = states = [af.State(space) for space in spaces]
            v, s = ufl.TestFunctions(ufl.MixedFunctionSpace(*spaces))
        R = (inner(af.Dt(u, 2), v) + k * inner(grad(u), grad(v)) - T * div(v)) * dx(degree=3)
        capacity = 1 + nonlinear * T**2
        R += ((capacity * af.Dt(T) + af.Dt(div(u))) * s + k * inner(grad(T), grad(s))) * dx(
            degree=3
        )
        conditions = [
            af.DirichletBC(spaces[0], 0, side(domain)),
            af.DirichletBC(spaces[1], 0.5 + t, side(domain, 1)),
        ]
        times = np.linspace(0, 0.4, 5 if nonlinear else 25)
        problem = af.TransientProblem(
            R, states, conditions, scheme=scheme, times=times, initial=[0, 0.5]
        )
        J = af.ReducedFunctional(af.TimeIntegral((inner(u, u) + T * af.Dt(u)[0]) * dx), problem, k)
        results.append([J(), *flat(J.derivative())])
    assert relative_error(*results) < 1e-9
    if domain.comm.size == 1:
        assert_exact_derivative(J)


def test_two_states_in_one_space_need_their_rows_told_apart():
    V = fem.functionspace(square(), ("P", 1))
    a, b, v = af.State(V), af.State(V), ufl.TestFunction(V)
    rows = [(a + b - 3) * v * dx, (a - b - 1) * v * dx]
    af.SteadyProblem(rows, [a, b]).solve()
    assert (integral(a * dx), integral(b * dx)) == pytest.approx((2, 1))
    with pytest.raises(ValueError, match="one form for each state"):
        af.SteadyProblem(rows[0] + rows[1], [a, b])
    with pytest.raises(ValueError, match=r"V\.clone"):
        af.SteadyProblem(rows, [a, b], [af.DirichletBC(V, 0, side(V.mesh))])
