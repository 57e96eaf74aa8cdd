"""The arithmetic of reduced functionals, against closed forms."""

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import assert_exact_hessian, interval
from dolfinx import fem
from ufl import dx

pytestmark = pytest.mark.parallel


def terms():
    """``a / b`` and ``a^2 b``, by problems that share a state, each with one of the controls."""
    rod = interval(3)
    V = fem.functionspace(rod, ("Lagrange", 1))
    u, v, a, b = af.State(V), ufl.TestFunction(V), fem.Constant(rod, 1.0), fem.Constant(rod, 1.0)
    steady = af.SteadyProblem((b * u - a) * v * dx, u)
    ramp = af.TransientProblem(
        (af.Dt(u) - a**2 * b) * v * dx, u, scheme=af.BDF(1), times=[0, 0.5, 1]
    )
    return af.ReducedFunctional(u * dx, steady, a), af.ReducedFunctional(af.AtEnd(u * dx), ramp, b)


def test_terms_keep_their_problems_and_share_their_controls():
    first, second = terms()
    J = np.float64(2) * first + second - 1 + first * second
    assert [*map(id, J.controls)] == [id(first.controls), id(second.controls)]
    assert J([2.0, 4.0]) == pytest.approx(1 + 16 - 1 + 8)
    assert J.derivative() == pytest.approx([0.5 + 16 + 12, -0.25 + 4])
    assert J.hessian([1.0, 0.0]) == pytest.approx([8 + 12, -1 / 8 + 4])
    assert_exact_hessian(J)


def test_a_sum_is_minimised():
    first, second = terms()
    J = sum([1 / first, second, (first.controls - 1) ** 2 * dx])
    result = af.minimize(J, bounds=[(0.1, 9), (1, 9)], progress=False)
    a = float(first.controls.value)
    assert -1 / a**2 + 2 * a + 2 * (a - 1) == pytest.approx(0, abs=1e-4)
    assert result.value == pytest.approx(1 / a + a**2 + (a - 1) ** 2)
