"""A scheme written by hand with ``Previous`` takes the steps asked for, and no more."""

import adjointfem as af
import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem

pytestmark = pytest.mark.parallel

H, TIMES = 0.1, 0.1 * np.arange(5)


def levels(problem, expression):
    seen = []
    problem.solve(callback=lambda _: seen.append(af.integrate(expression * ufl.dx)))
    return seen


def states(count):
    V = fem.functionspace(cases.interval(3), ("Lagrange", 1))
    return [(u := af.State(V.clone()), ufl.TestFunction(u.function_space)) for _ in range(count)]


@pytest.mark.parametrize("scheme", [af.BDF(1), af.BDF(2), af.Theta(0.5), af.Newmark()], ids=repr)
def test_backward_euler_by_hand_from_rest(scheme):
    ((u, v),) = states(1)
    start = fem.Constant(u.function_space.mesh, 0.0)
    R = ((u - af.Previous(u)) / H + u) * v * ufl.dx
    problem = af.TransientProblem(R, u, scheme=scheme, times=TIMES, initial=start)
    J = af.ReducedFunctional([af.AtEnd(u * ufl.dx), af.AtTime(u * ufl.dx, 0)], problem, start)
    assert np.array(J.derivative()) == pytest.approx([1.1**-4, 1])
    start.value = 2
    assert levels(problem, u) == pytest.approx(2 * 1.1 ** -np.arange(5.0))


def test_a_field_stepped_by_hand_beside_one_that_needs_its_first_rate():
    (u, v), (w, z) = states(2)
    R = [((u - af.Previous(u)) / H + u) * v * ufl.dx, (af.Dt(w) - 3) * z * ufl.dx]
    problem = af.TransientProblem(R, [u, w], scheme=af.Theta(0.5), times=TIMES, initial=[1, 0])
    assert levels(problem, u + w) == pytest.approx(1.1 ** -np.arange(5.0) + 3 * TIMES)


@pytest.mark.parametrize("times", [TIMES, af.AdaptiveTimes(0, 0.4)], ids=["given", "adaptive"])
def test_a_sum_in_an_internal_variable_has_a_term_for_each_step(times):
    ((u, v),) = states(1)
    count = af.InternalVariable(u.function_space.mesh, degree=1)
    count.set_equation(count - af.Previous(count) - u)
    problem = af.TransientProblem((u - 2) * v * ufl.dx, [u, count], scheme=af.BDF(1), times=times)
    assert levels(problem, count) == pytest.approx(2 * np.arange(len(problem.times)))


def test_a_memory_is_in_equilibrium_at_the_first_level():
    ((peak, v),) = states(1)
    t = af.Time(peak.function_space.mesh)
    R = (peak - ufl.max_value(af.Previous(peak), 1 - t)) * v * ufl.dx
    problem = af.TransientProblem(R, peak, scheme=af.BDF(1), times=TIMES)
    assert levels(problem, peak) == pytest.approx(np.ones(5))
