"""Functions of forms, time by time."""

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import assert_exact_hessian, interval, side
from dolfinx import fem
from ufl import dx

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("steps", [3, 20])
def test_a_function_of_a_reaction_is_integrated_in_time(steps):
    """The support's flux is ``-k t``."""
    rod, times = interval(4), np.linspace(0, 1, steps + 1)
    V = fem.functionspace(rod, ("Lagrange", 1))
    u, v, k, t = af.State(V), ufl.TestFunction(V), fem.Constant(rod, 1.0), af.Time(rod)
    held = af.DirichletBC(V, 0, side(rod))
    problem = af.TransientProblem(
        (u.dx(0) * v.dx(0) - k * t * v) * dx, u, [held], scheme=af.BDF(1), times=times
    )
    cost = af.compose(ufl.exp, problem.reaction(held)) * (1 + u * ufl.ds)
    J = af.ReducedFunctional(af.TimeIntegral(cost, rule="right"), problem, k)

    def exact(k):
        return np.mean(np.exp(-k * times[1:]) * (1 + k * times[1:] / 2))

    assert J(2.0) == pytest.approx(exact(2.0), rel=1e-12)
    assert J.derivative() == pytest.approx(exact(2 + 1e-30j).imag / 1e-30, rel=1e-11)
    assert_exact_hessian(J)
    with pytest.raises(TypeError, match="its own times"):
        af.TimeIntegral(af.AtEnd(u * dx) ** 2)
