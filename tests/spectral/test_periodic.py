"""Periodic steady states."""

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian, by_position, interval, side
from dolfinx import fem
from hypothesis import given, settings
from hypothesis import strategies as st
from vibrating import membrane

pytestmark = pytest.mark.parallel


def rod(cells=12, degree=3):
    domain = interval(cells)
    V = fem.functionspace(domain, ("P", degree))
    u, v = af.State(V), ufl.TestFunction(V)
    return domain, V, u, v, (af.Dt(u) * v + u.dx(0) * v.dx(0)) * ufl.dx


def test_a_thermal_wave_against_its_closed_form():
    domain, V, u, _, R = rod()
    t, omega = af.Time(domain), 2 * np.pi / 0.8
    warm = [af.DirichletBC(V, 2 + ufl.sin(omega * t), side(domain))]
    problem = af.PeriodicProblem(R, u, warm, period=0.8, harmonics=2)
    sensors, found = af.Sensors(ufl.as_vector([u, af.Dt(u)]), [0.5]), []
    problem.solve(callback=lambda _: found.append(sensors.read()[0]))
    k = np.sqrt(1j * omega)
    wave = np.exp(1j * omega * problem.times) * np.cosh(k / 2) / np.cosh(k)
    assert np.array(found) == pytest.approx(
        np.transpose([2 + wave.imag, omega * wave.real]), abs=1e-6
    )
    at = af.ReducedFunctional(
        af.AtTime(af.Sensors(u, [0.5]), 0.31), problem, fem.Constant(domain, 0.0)
    )
    assert at() == pytest.approx(
        2 + (np.exp(0.31j * omega) * np.cosh(k / 2) / np.cosh(k)).imag, abs=1e-6
    )


def driven(m):
    t = af.Time(m.mesh)
    m.series = af.TimeSeries(m.mesh, [0, 0.5, 1.2, 2], [1, 3, 0.5, 1])
    load = m.h * ufl.exp(m.c * ufl.sin(np.pi * t)) + m.series * m.x[1] + m.c
    edge = m.c**2 * m.x[1] * ufl.cos(np.pi * t) + m.series / 9
    R = m.R + m.damping + af.Dt(m.u) * m.v * m.dx - load * m.v * m.dx
    return R, m.u, [af.DirichletBC(m.V, edge, side(m.mesh))]


def test_any_functional_over_a_period_has_exact_derivatives():
    m = membrane(3)
    problem = af.PeriodicProblem(*driven(m), period=2, harmonics=4, samples=16)
    w = af.State(m.V)
    later = af.SteadyProblem((w - m.u**2) * m.v * m.dx, w)
    functional = af.TimeIntegral((m.series * m.u**3 + af.Dt(m.u) ** 2) * m.dx) + w**2 * m.dx
    J = af.ReducedFunctional(functional, [problem, later], [m.h, m.c, m.series, af.Shape(m.mesh)])
    assert_exact_derivative(J)
    assert_exact_hessian(J)


def test_a_long_transient_run_settles_on_it():
    domain, V, u, v, R = rod(6, 1)
    t = af.Time(domain)
    R += (3 * u - ufl.exp(ufl.cos(2 * np.pi * t)) * ufl.SpatialCoordinate(domain)[0]) * v * ufl.dx
    cold = [af.DirichletBC(V, 0, side(domain))]
    af.PeriodicProblem(R, u, cold, period=1, harmonics=10).solve()
    periodic = by_position(u)
    af.TransientProblem(R, u, cold, scheme=af.DIRK(4), times=np.linspace(0, 4, 321)).solve()
    assert by_position(u) == pytest.approx(periodic, abs=1e-7)


@settings(max_examples=5)
@given(st.lists(st.floats(-5, 5), min_size=5, max_size=5))
def test_the_mean_of_the_solution_answers_the_mean_of_sampled_loads(values):
    domain, _, u, v, R = rod(2, 1)
    load = af.TimeSeries(domain, np.linspace(0, 3, 5), values)
    problem = af.PeriodicProblem(R + (2 * u - load) * v * ufl.dx, u, period=3, harmonics=3)
    J = af.ReducedFunctional(af.TimeIntegral(u * ufl.dx), problem, load)
    assert J() == pytest.approx(np.trapezoid(values, load.times) / 2, abs=1e-12)


def test_too_few_harmonics_are_noticed(caplog):
    domain, _, u, v, R = rod(2, 1)
    R += (u - ufl.sin(6 * np.pi * af.Time(domain))) * v * ufl.dx
    af.PeriodicProblem(R, u, period=1, harmonics=3).solve()
    assert not caplog.text
    af.PeriodicProblem(R, u, period=1, harmonics=2).solve()
    assert domain.comm.rank or "leave out 100%" in caplog.text


def test_what_has_no_periodic_solution_is_refused():
    domain, _, u, v, R = rod(2, 1)
    t, short = af.Time(domain), af.TimeSeries(domain, [0, 0.5])
    faults = [
        (R + u**2 * v * ufl.dx, {}, "must be linear"),
        (R + t * u * v * ufl.dx, {}, "must be linear"),
        (R - v * ufl.dx, {}, "insulated all round"),
        (R + (u - short) * v * ufl.dx, {}, "Add knots"),
        (R, {"samples": 4}, "more than 4 samples"),
        (R, {"period": 0}, "positive number"),
    ]
    for residual, options, message in faults:
        with pytest.raises((ValueError, af.SolverError), match=message):
            af.PeriodicProblem(residual, u, **{"period": 1, "harmonics": 2, **options}).solve()
