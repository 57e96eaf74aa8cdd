"""Nodal values in 1-D for coefficients that vary in a cell, against manufactured solutions."""

import adjointfem as af
from adjointfem import transport
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, by_position, field, interval, side, thorough_cases
from dolfinx import fem

pytestmark = pytest.mark.parallel

X = np.linspace(0, 1, 5)


@pytest.mark.parametrize("diffusion", [1, 1e-2, *thorough_cases(1e-3, 1e-4, 1e-5)])
def test_a_layer_in_a_varying_flow_is_exact_at_the_nodes(diffusion):
    """With V = 1 + x, the flux of exp((x + x^2 / 2) / D) is zero, and that of cos x is given."""
    u = af.State(fem.functionspace(rod := interval(4), ("P", 1)))
    x, D, V = (
        ufl.SpatialCoordinate(rod)[0],
        fem.Constant(rod, float(diffusion)),
        field(rod, ("P", 1), lambda x: 1 + x[0]),
    )
    source = (V * ufl.cos(x) + D * ufl.sin(x)).dx(0)
    exact = np.cos(X) + np.exp((X + X**2 / 2 - 1.5) / diffusion)
    ends = [transport.Dirichlet(exact[-i], side(rod, at=i)) for i in (0, 1)]
    problem = transport.LocalizedAdjoint(u, ends, velocity=V, diffusivity=D, source=source)
    problem.solve()
    np.testing.assert_allclose(by_position(u), exact, rtol=1e-9)
    [flux] = af.Sensors(problem.flux, [1.0]).read()
    assert flux == pytest.approx(2 * np.cos(1) + diffusion * np.sin(1), rel=1e-7)


@pytest.mark.thorough
def test_all_may_vary_under_a_robin_condition_and_derivatives_are_exact():
    u = af.State(fem.functionspace(rod := interval(4), ("P", 1)))
    x, D = ufl.SpatialCoordinate(rod)[0], field(rod, ("DG", 2), lambda x: 0.1 + x[0] ** 2)
    V, R, exact, given = ufl.sin(4 * x), ufl.exp(x), ufl.exp(2 * x), 0.1 + x**2
    source = (V * exact - given * exact.dx(0)).dx(0) + R * exact
    ends = [
        transport.Dirichlet(1, side(rod)),
        transport.Robin(exact * (1 + 2.2 / 3), side(rod, at=1), coefficient=3),
    ]
    problem = transport.LocalizedAdjoint(
        u, ends, velocity=V, diffusivity=D, reaction=R, source=source
    )
    problem.solve()
    np.testing.assert_allclose(by_position(u), np.exp(2 * X), rtol=1e-9)
    assert_exact_derivative(af.ReducedFunctional(u**2 * ufl.dx, problem, D), 1e-6, 1e-4)


def test_a_layer_that_it_would_not_resolve_is_refused():
    u, x = af.State(fem.functionspace(rod := interval(4), ("P", 1))), ufl.SpatialCoordinate(rod)[0]
    D, shift = fem.Constant(rod, 1e-8), fem.Constant(rod, 1.0)
    problem = transport.LocalizedAdjoint(u, velocity=x + shift, diffusivity=D, source=1)
    with pytest.raises(af.SolverError, match="a layer is too thin"):
        problem.solve()
    D.value, shift.value = 1e-4, -0.4
    with pytest.raises(af.SolverError, match="where the flow turns"):
        problem.solve()
