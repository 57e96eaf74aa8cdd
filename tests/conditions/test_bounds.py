"""Obstacles and irreversible growth, against exact solutions."""

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    field,
    interval,
    side,
    square,
    thorough_cases,
)
from dolfinx import fem
from ufl import dx, grad, inner

pytestmark = pytest.mark.parallel


def string(cells=40):
    rod = interval(cells)
    V = fem.functionspace(rod, ("Lagrange", 1))
    u, v = af.State(V), ufl.TestFunction(V)
    load, depth = fem.Constant(rod, 8.0), fem.Constant(rod, 0.25)
    R = (inner(grad(u), grad(v)) + load * v) * dx
    return V, u, v, load, depth, R, [af.DirichletBC(V, 0, side(rod, at=at)) for at in (0, 1)]


@pytest.mark.three_ranks
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_string_lands_on_a_table_where_its_slope_is_zero(sign):
    """That is at ``sqrt(2 depth / load)``. A residual of either sign will do."""
    V, u, _, _, depth, R, ends = string()
    af.SteadyProblem(sign * R, u, [*ends, af.Bounds(V, -depth)]).solve()
    x = np.linspace(0, 1, 41)
    exact = 4 * np.maximum(np.abs(x - 0.5) - 0.25, 0) ** 2 - 0.25
    np.testing.assert_allclose(af.Sensors(u, x).read(), exact, atol=1e-13)


def test_derivatives_by_the_load_and_by_the_obstacle_are_exact(caplog):
    V, u, v, load, depth, R, ends = string(10)
    bump = field(V.mesh, ("Lagrange", 1), lambda x: 0.1 * x[0])
    bounds = af.Bounds(V, lower=bump - depth**2, upper=1)
    problem = af.SteadyProblem(R + u**3 * v * dx, u, [*ends, bounds])
    depth.value = 0.45
    J = af.ReducedFunctional(ufl.exp(u) * dx, problem, [load, depth, bump])
    assert_exact_derivative(J)
    assert_exact_hessian(J)
    assert af.Sensors(u - bump + depth**2, [0.5]).read() == pytest.approx(0, abs=1e-14)
    assert not caplog.text


def test_touching_with_no_force_is_one_sided(caplog):
    V, u, _, load, depth, R, ends = string(10)
    problem = af.SteadyProblem(R, u, [*ends, af.Bounds(V, -depth)])
    af.ReducedFunctional(u * dx, problem, load)(2.0)
    assert not caplog.text
    af.ReducedFunctional(u * dx, problem, load).derivative()
    assert ("one-sided: at (0.5)" in caplog.text) == (V.mesh.comm.rank == 0)


@pytest.mark.parametrize(
    "scheme", [*thorough_cases(af.DIRK(2), af.BDF(2), af.Theta(0.6)), af.BDF(1)], ids=repr
)
def test_a_rising_state_stops_at_a_moving_ceiling(scheme):
    V, u, v, load, depth, _, _ = string(4)
    t, x = af.Time(V.mesh), ufl.SpatialCoordinate(V.mesh)[0]
    R = (af.Dt(u) * v + 0.01 * inner(grad(u), grad(v)) - load * x * v) * dx
    ceiling = af.Bounds(V, upper=5 * depth * (1 + t))
    problem = af.TransientProblem(R, u, [ceiling], scheme=scheme, times=np.linspace(0, 1, 6))
    J = af.ReducedFunctional(af.TimeIntegral(u**3 * dx), problem, [load, depth])
    J()
    low, high = af.Sensors(u, [0, 1]).read()
    assert low < 1
    assert high == pytest.approx(2.5, rel=1e-13)
    assert_exact_derivative(J, step=1e-4)  # a longer one changes the nodes that touch
    assert_exact_hessian(J, step=1e-4)


def test_damage_keeps_the_most_that_it_has_reached():
    rod = interval(4)
    V = fem.functionspace(rod, ("Lagrange", 1))
    d, v, c = af.State(V), ufl.TestFunction(V), fem.Constant(rod, 2.0)
    drive = af.TimeSeries(rod, range(5), [0.5, 3, 1, 2, 0.2])
    R = ((c * d - drive**2 * (1 - d)) * v + inner(grad(d), grad(v))) * dx
    growing = af.Bounds(V, af.Previous(d), 1)
    problem = af.TransientProblem(R, d, [growing], scheme=af.BDF(1), times=range(5))
    J = af.ReducedFunctional(af.AtEnd(d * dx), problem, [c, drive])
    assert J([1.0, drive.values]) == pytest.approx(9 / 10, rel=1e-12)
    by_c, by_drive = J.derivative()
    assert by_c == pytest.approx(-9 / 100, rel=1e-10)
    np.testing.assert_allclose(by_drive.values.ravel(), [0, 6 / 100, 0, 0, 0], atol=1e-12)
    assert_exact_hessian(J)


@pytest.mark.thorough
def test_a_membrane_under_multigrid_is_that_of_a_direct_solver():
    domain, found = square(24), []
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v, f = af.State(V), ufl.TestFunction(V), fem.Constant(domain, 9.0)
    wrapped = af.PeriodicBC(V, side(domain, at=1), lambda x: x - [[1], [0], [0]])
    floor = 0.1 * ufl.cos(2 * np.pi * ufl.SpatialCoordinate(domain)[0]) - 0.5
    bcs = [af.DirichletBC(V, 0, side(domain, 1)), wrapped, af.Bounds(V, floor)]
    for solver in (None, af.Multigrid()):
        u.x.array[:] = 0
        problem = af.SteadyProblem(
            (inner(grad(u), grad(v)) + f * v) * dx, u, bcs, linear_solver=solver
        )
        J = af.ReducedFunctional(u**2 * dx, problem, [f, af.Shape(domain)])
        found.append([J(), J.derivative()[0]])
    np.testing.assert_allclose(*found, rtol=1e-7)
    assert af.Sensors(u, [(0, 1), (1, 1)]).read() == pytest.approx([-0.4, -0.4], rel=1e-12)


@pytest.mark.thorough
def test_modes_hold_what_touches():
    V, u, v, load, depth, R, ends = string(40)
    bcs, mass = [*ends, af.Bounds(V, -depth)], fem.Constant(V.mesh, 1.0)
    modal = af.ModalProblem(mass * af.Dt(u, 2) * v * dx + R, u, bcs, modes=2)
    J = af.ReducedFunctional(
        sum(modal.eigenvalues) / 2 * dx(V.mesh), [af.SteadyProblem(R, u, bcs), modal], [load, mass]
    )
    for weight, free in [(8.0, 10), (32.0, 5)]:
        c = np.cos(np.pi / free)
        assert J([weight, 2.0]) == pytest.approx(3 * 40**2 * (1 - c) / (2 + c), rel=1e-9)
        assert J.derivative()[1] == pytest.approx(-J() / 2, rel=1e-9)


def test_bad_input_is_refused():
    V, u, v, _, _, R, ends = string(4)
    heat, floor = af.Dt(u) * v * dx + R, af.Bounds(V, 0)
    for make, message in [
        (lambda: af.Bounds(V), "lower or an upper"),
        (lambda: af.SteadyProblem(R, u, [*ends, af.Bounds(V, u)]), "only under Previous"),
        (lambda: af.SteadyProblem(R, u, [*ends, af.Bounds(V, 1, 0)]).solve(), "lower is above"),
        (lambda: af.SteadyProblem(R, u, [*ends, af.Bounds(V, 1)]).solve(), r"conflict at \(0\)"),
        (
            lambda: af.TransientProblem(heat, u, [floor], scheme=af.Theta(0), times=[0, 1]),
            "not keep",
        ),
        (
            lambda: af.TransientProblem(heat, u, [floor], scheme=af.Radau(3), times=[0, 1]),
            "not keep",
        ),
        (lambda: af.FrequencyResponse(heat, u, [floor], load=v * dx, frequencies=1), "no Bounds"),
    ]:
        with pytest.raises(ValueError, match=message):
            make()
