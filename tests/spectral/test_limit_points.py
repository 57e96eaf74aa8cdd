"""Paths that turn back, on fields that are uniform, so that the path is a cubic."""

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian, field, interval, side
from dolfinx import fem
from ufl import dx

pytestmark = pytest.mark.parallel


def arch():
    """``load = k (u^3 - 6 u^2 + 9 u)``, which turns at 4 k and at 0."""
    rod = interval(6)
    V = fem.functionspace(rod, ("Lagrange", 1))
    u, v, load = af.State(V), ufl.TestFunction(V), fem.Constant(rod, 20.0)
    k = field(rod, ("DG", 0), lambda x: 1 + 0 * x[0])
    return rod, u, v, load, k, (k * u * (u - 3) ** 2 * v + 50 * u.dx(0) * v.dx(0)) * dx


def test_a_path_passes_both_limits_and_ends_at_the_load():
    _, u, v, load, k, R = arch()
    seen = []
    path = af.ArcLength(load, callback=lambda now: seen.append((now.time, af.integrate(u * dx))))
    J = af.ReducedFunctional(u * dx, af.SteadyProblem(R - load * v * dx, u, load_stepping=path), k)
    assert J() == pytest.approx(5, rel=1e-10)
    loads, sags = np.transpose(seen)
    assert (np.diff(sags) > 0).all()
    assert np.sum((sags > 1) & (sags < 3)) > 3
    assert loads == pytest.approx(sags * (sags - 3) ** 2, abs=1e-6)
    assert_exact_derivative(J)


def test_a_load_just_under_the_limit_is_met_before_it():
    _, u, v, load, _, R = arch()
    load.value = 0.99 * (0.99 - 3) ** 2
    af.SteadyProblem(R - load * v * dx, u, load_stepping=af.ArcLength(load, first_step=1)).solve()
    assert af.integrate(u * dx) == pytest.approx(0.99, rel=1e-6)


@pytest.mark.thorough
def test_a_support_that_drives_it_snaps_back():
    rod, u, v, load, _, R = arch()
    W = fem.functionspace(rod, ("Lagrange", 1, (1,)))
    w, z, ends = af.State(W), ufl.TestFunction(W), []
    path = af.ArcLength(load, callback=lambda now: ends.append(now.time))
    spring = ((u - w[0]) * (v - z[0]) + 1e9 * w[0].dx(0) * z[0].dx(0)) * dx
    load.value = 25
    af.SteadyProblem(
        R + spring, [u, w], [af.DirichletBC(W, [load], side(rod))], load_stepping=path
    ).solve()
    assert af.integrate(u * dx) == pytest.approx(5, rel=1e-6)
    assert (np.diff(ends) < 0).any()


def test_limit_loads_are_functionals():
    _, u, v, load, k, R = arch()
    path, R = af.ArcLength(load), R - (load - 1) * v * dx
    limits = [af.LimitProblem(R, u, path=path, index=i) for i in range(2)]
    J = af.ReducedFunctional([limit.load for limit in limits], limits, k)
    assert J(2.0) == pytest.approx([9, 1], rel=1e-10)
    assert af.integrate(limits[1].state * dx) == pytest.approx(3)
    assert (load.value, np.abs(u.x.array).max()) == (20, 0)
    k.interpolate(lambda x: 1 + x[0])
    J = af.ReducedFunctional(limits[0].load ** 3, limits[0], k)
    assert_exact_derivative(J)
    assert_exact_hessian(J, 1e-2)


@pytest.mark.thorough
def test_bratus_limit_between_conditions():
    rod = interval(40)
    V = fem.functionspace(rod, ("Lagrange", 2))
    u, v, load = af.State(V), ufl.TestFunction(V), fem.Constant(rod, 1.0)
    R = (u.dx(0) * v.dx(0) - load * ufl.exp(u) * v) * dx
    bcs = [
        af.DirichletBC(V, 0, side(rod)),
        af.PeriodicBC(V, side(rod, at=1), lambda x: x - [[1], [0], [0]]),
    ]
    limit = af.LimitProblem(R, u, bcs, path=af.ArcLength(load))
    J = af.ReducedFunctional(limit.load, limit, af.Shape(rod))
    assert J() == pytest.approx(3.513830719, rel=1e-6)
    shape = field(rod, ("Lagrange", 1, (1,)), lambda x: x[:1])
    assert J.tlm(shape) == pytest.approx(-2 * J(), rel=1e-9)
    load.value = 4
    with pytest.raises(af.SolverError, match="has not found 4"):
        af.SteadyProblem(R, u, bcs, load_stepping=af.ArcLength(load, max_steps=30)).solve()
