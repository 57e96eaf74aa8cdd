"""Steps that are chosen by their errors."""

from types import SimpleNamespace

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import SCHEMES, assert_exact_derivative, flat, integral, interval, relative_error
from dolfinx import fem
from heating import cubic, heat


def ode(equation, scheme, times, **options):
    """The same equation at every point."""
    V = fem.functionspace(interval(3), ("DG", 0))
    u, t, dx = af.State(V), af.Time(V.mesh), ufl.dx(V.mesh, degree=0)
    R = equation(u, t) * ufl.TestFunction(V) * dx
    problem, history = af.TransientProblem(R, u, scheme=scheme, times=times, **options), []
    problem.solve(callback=lambda level: history.append(integral(u * dx)))
    return SimpleNamespace(times=problem.times, values=np.array(history))


def front(t):
    return ufl.tanh(30 * (t - 1))


@pytest.mark.sampled(2)
@pytest.mark.parametrize("name", ["crank-nicolson", "bdf2", "bdf4", "dirk3", "generalized-alpha"])
def test_the_error_follows_the_tolerance_and_the_steps_the_front(name):
    scheme, order = SCHEMES[name]
    errors, counts = [], []
    for rtol in (1e-3, 1e-5):
        times = af.AdaptiveTimes(0, 2, rtol=rtol)
        run = ode(lambda u, t: af.Dt(u - front(t)) + u - front(t), scheme, times, initial=-1)
        errors.append(abs(run.values - np.tanh(30 * (run.times - 1))).max())
        counts.append(len(run.times))
        sizes = np.diff(run.times)
        assert (run.times[0], run.times[-1]) == (0, 2)
        assert abs(run.times[sizes.argmin()] - 1) < 0.1
        assert sizes.max() >= 8 * sizes.min()
        assert errors[-1] < 50 * rtol
    assert errors[1] < errors[0] / 8
    assert counts[1] < 1.5 * counts[0] * 100 ** (1 / (order + 1))


def test_an_oscillator_from_rest():
    run = ode(lambda u, t: af.Dt(u, 2) + u - 1, af.Newmark(), af.AdaptiveTimes(0, 6, rtol=1e-5))
    assert abs(run.values - (1 - np.cos(run.times))).max() < 1e-3
    assert len(run.times) < 700


@pytest.mark.parallel
def test_a_step_that_newton_cannot_solve_is_taken_again():
    def blow_up(u, t):
        return af.Dt(u) - u**2

    with pytest.raises(af.SolverError):
        ode(blow_up, af.BDF(1), np.linspace(0, 0.7, 9), initial=1)
    # With no error control, only the failures shorten the steps.
    times = af.AdaptiveTimes(0, 0.7, atol=1e9, max_step=0.1)
    run = ode(blow_up, af.BDF(1), times, initial=1)
    sizes = np.diff(run.times)
    assert sizes.min() < sizes[0] / 2
    np.testing.assert_allclose(np.diff(run.values) / sizes, run.values[1:] ** 2, rtol=1e-8)


def test_no_solution_and_too_many_steps_are_errors():
    with pytest.raises(af.SolverError, match=r"at time 0\.(5|49+).*least adaptive step.*NaN"):
        ode(lambda u, t: af.Dt(u) - ufl.sqrt(0.5 - t), af.BDF(2), af.AdaptiveTimes(0, 1))
    with pytest.raises(af.SolverError, match="20 adaptive steps have reached only"):
        ode(lambda u, t: af.Dt(u) + u, af.BDF(1), af.AdaptiveTimes(0, 1, max_steps=20), initial=1)


def test_a_jump_is_passed_with_a_notice(caplog):
    def kicked(u, t):
        return af.Dt(u) - ufl.conditional(abs(t - 0.5) < 1e-12, 2**32, 0)

    run = ode(kicked, af.BDF(1), af.AdaptiveTimes(0, 1), initial=1)
    assert run.values[-1] == 2
    assert len(run.times) < 300
    assert "first at time 0.5" in caplog.text


def with_costs(times, **options):
    case = heat(extra=cubic, scheme=af.BDF(2), times=times, **options)
    sensors = af.Sensors(case.u, [[0.6, 0.3]])
    misfit = af.Misfit(sensors, af.TimeSeries(case.mesh, [0.13, 0.7], [0.1, 0.2]))
    case.J = af.ReducedFunctional(case.functional + misfit, case.problem, [case.k, case.f])
    return case


@pytest.mark.parallel
@pytest.mark.parametrize("storage", [None, af.Binomial(snapshots=9)], ids=["memory", "binomial"])
def test_derivatives_are_those_of_the_accepted_steps(storage):
    case, seen = with_costs(af.AdaptiveTimes(0, 1, rtol=1e-2), storage=storage), []
    for conductivity in (1.0, 6.0):
        found = case.J([conductivity, 2.0])
        fixed = with_costs(case.problem.times).J
        assert found == pytest.approx(fixed([conductivity, 2.0]), rel=1e-12)
        assert relative_error(flat(case.J.derivative()), flat(fixed.derivative())) < 1e-11
        assert relative_error(flat(case.J.hessian([1, 1])), flat(fixed.hessian([1, 1]))) < 1e-11
        seen.append(case.problem.times)
    assert not np.array_equal(*seen)


def test_frozen_times_stay_and_accepted_steps_are_solved_once():
    case = heat(scheme=af.Theta(0.5), times=af.AdaptiveTimes(0, 1, rtol=1e-2))
    for too_soon in (case.problem.freeze_times, lambda: case.problem.times):
        with pytest.raises(ValueError, match="Solve first"):
            too_soon()
    with af.Profile() as profile:
        case.J()
    times = case.problem.times
    assert profile["forward", "solves"].count < 1.7 * len(times)
    case.problem.freeze_times()
    case.J(5.0)
    assert_exact_derivative(case.J)
    assert case.problem.times is times
    case.problem.unfreeze_times()
    case.J()
    assert not np.array_equal(case.problem.times, times)


@pytest.mark.parametrize(
    "options",
    [{"end": 0}, {"start": np.nan}, {"rtol": -1}, {"max_step": 0}, {"max_steps": 0.5}],
)
def test_bad_settings_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        af.AdaptiveTimes(**{"start": 0, "end": 1} | options)
