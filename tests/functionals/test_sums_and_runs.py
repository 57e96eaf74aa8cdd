"""Long sums, bare forms' arithmetic, functionals over several runs, and a misfit's arrays."""

from types import SimpleNamespace

import adjointfem as af
from adjointfem import uncertainty
from adjointfem.functionals import observing
import numpy as np
import pytest
import scipy.special
import ufl
from cases import interval
from dolfinx import fem

pytestmark = pytest.mark.parallel
TIMES = np.linspace(0, 1, 5)
dx = ufl.dx


@pytest.fixture(scope="module")
def line():
    domain = interval(3)
    V = fem.functionspace(domain, ("P", 1))
    return SimpleNamespace(mesh=domain, V=V, v=ufl.TestFunction(V), k=fem.Constant(domain, 1.0))


def run(line, rate, times=TIMES, **options):
    """u' = rate k, which every scheme solves exactly."""
    u, rate = af.State(line.V), fem.Constant(line.mesh, float(rate))
    R = (af.Dt(u) - rate * line.k) * line.v * dx
    return u, af.TransientProblem(R, u, scheme=af.BDF(1), times=times, **options)


def steady(line, value):
    u = af.State(line.V)
    return u, af.SteadyProblem((u - value) * line.v * dx, u)


def results(functional, problems, line, at=1.3):
    J = af.ReducedFunctional(functional, problems, line.k)
    J(1.0)
    return np.array([J(at), J.derivative(), J.tlm(1.0), J.hessian(1.0)])


def power_law(value, power, k=1.3):
    """The ``results`` of a multiple of a power of k."""
    return value * np.array([1, power / k, power / k, power * (power - 1) / k**2])


def test_thousands_of_terms_share_one_compiled_form(line, monkeypatch):
    (u, problem), times, made = run(line, 1), np.linspace(0.1, 1, 1500), []
    real = observing.term_of
    monkeypatch.setattr(observing, "term_of", lambda *a: made.append(a) or real(*a))
    total = sum((af.AtTime(u * dx, t) - t * t) ** 2 for t in times)
    gaps, slope = 1.3 * times - times**2, 2 * (1.3 * times - times**2) @ times
    expected = [gaps @ gaps, slope, slope, 2 * times @ times]
    assert results(total, problem, line) == pytest.approx(expected, rel=1e-11)
    assert len(made) == 1


def test_forms_that_differ_in_a_function_or_a_number_are_not_shared(line):
    (a, first), (b, second) = steady(line, line.k), steady(line, 2 * line.k)
    J = af.ReducedFunctional([a * dx, b * dx, 3 * b * dx, 4 * b * dx], [first, second], line.k)
    assert J(1.0) == pytest.approx([1, 2, 6, 8])


@pytest.mark.parametrize("kind", ["product", "quotient", "nested", "one function", "reused"])
def test_long_and_deep_formulas(line, kind):
    u, problem = steady(line, line.k)
    k, count = af.AtEnd(u * dx), 1200
    root, total, power = k ** (1 / count), k, 2
    if kind == "one function":
        total = af.compose(lambda *q: sum(x * x for x in q) / 300, *[k] * 300)
        with pytest.raises(ValueError, match="may be of any length"):
            af.compose(lambda *q: sum(x * x for x in q), *[k] * 5000)
    elif kind == "reused":
        for _ in range(100):
            total = (total + total) / 2
        power = 1
    else:
        for _ in range(count):
            if kind == "nested":
                total = af.compose(lambda a, b: ufl.sqrt(a * a) * b, total, root)
            else:
                total = total * root if kind == "product" else total / root**-1
    expected = power_law(1.3**power, power)
    assert results(total, problem, line) == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_the_smooth_maximum_of_thousands(line):
    (u, problem), c = steady(line, line.k), np.sin(np.arange(1, 1201))
    k = af.AtEnd(u * dx)
    shares = scipy.special.softmax(9 * 1.3 * c)
    mean = shares @ c
    expected = [scipy.special.logsumexp(9 * 1.3 * c) / 9, mean, mean, 9 * shares @ (c - mean) ** 2]
    found = results(af.smooth_maximum([x * k for x in c], rho=9), problem, line)
    assert found == pytest.approx(expected, rel=1e-9)


def test_a_branch_that_is_not_taken_may_be_undefined_in_a_long_formula(line):
    u, problem = steady(line, line.k)
    total = sum([af.AtEnd(u * dx)] * 500) / 500
    chosen = af.compose(lambda q: ufl.conditional(q > 0, q**3, ufl.sqrt(-q)), total)
    assert results(chosen, problem, line) == pytest.approx(power_law(1.3**3, 3))
    with pytest.raises(af.SolverError, match="undefined"):
        results(af.compose(ufl.sqrt, -total), problem, line)


def test_bare_forms_combine_like_numbers(line):
    def formulas(a, b, c):
        return [a / b, a**2, a * b, 1 / a, a + 1, 1 - a, 2**a, a**b, a / 4, a * 3, c - a, a * c]

    u, problem = steady(line, line.k)
    J = af.ReducedFunctional(formulas(u * dx, u * u * dx, line.k), problem, line.k)
    k = 1.3 + 1e-30j
    assert J(1.3) == pytest.approx(np.real(formulas(k, k * k, k)))
    assert J.derivative() == pytest.approx(np.imag(formulas(k, k * k, k)) / 1e-30, abs=1e-13)


def test_what_ufl_does_with_forms_is_left_alone(line):
    u = af.State(line.V)
    F, R = u * dx, u * line.v * dx
    for form in (F + F, F - F, 2 * F, line.k * F, 0 + F, F + 0, F / 2, F * line.k, R * u):
        assert type(form) is ufl.Form
    for refused in (lambda: R + 1, lambda: R / F, lambda: F * R, lambda: R**2, lambda: F / u):
        with pytest.raises(TypeError, match="unsupported operand"):
            refused()


@pytest.mark.parametrize("later", [TIMES, 1 + 2 * TIMES])
def test_a_sum_over_two_shots_follows_both(line, later):
    (a, first), (b, second) = run(line, 1), run(line, 2, later)
    exact = power_law(1.3 * (0.5 + np.ptp(later) ** 2), 1)
    for form in (a * dx + b * dx, 2 * (a + b) / 2 * dx):
        found = results(af.TimeIntegral(form, "trapezoid"), [first, second], line)
        assert found == pytest.approx(exact, abs=1e-12)


def test_one_time_of_two_shots(line):
    (a, first), (b, second) = run(line, 1), run(line, 2)
    for functional, value in [
        (af.AtTime(a * a * dx + b * b * dx, 0.5), 1.25),
        (af.AtTime(a * b * dx, 1), 2),
        (af.AtEnd(a * b * dx), 2),
    ]:
        found = results(functional, [first, second], line)
        assert found == pytest.approx(power_law(value * 1.3**2, 2))


def test_what_cannot_be_split_is_refused(line):
    (a, first), (b, second), (s, third) = run(line, 1), run(line, 2), steady(line, line.k)
    sensors, series = af.Sensors(a + b, [0.5]), af.TimeSeries(line.mesh, [0.5, 1], [1, 2])
    for functional in [
        af.TimeIntegral((a - b) ** 2 * dx),
        af.AtTime(a * b * dx, 0.5),
        af.TimeIntegral(sensors),
        af.Misfit(sensors, series),
        af.Misfit(a * dx + b * dx, series),
        af.KS(a + b, dx, rho=2),
        af.PNorm(b - s, dx, p=2),
        b * dx + s * dx,
    ]:
        with pytest.raises(ValueError, match=r"frozen at its last level.*for each problem"):
            af.ReducedFunctional(functional, [first, second, third], line.k)


def test_harmonic_problems_are_runs_too(line):
    (a, first), u, t = run(line, 1), af.State(line.V), af.Time(line.mesh)
    R = (af.Dt(u) + u - line.k - ufl.cos(2 * np.pi * t)) * line.v * dx
    problems = [first, af.PeriodicProblem(R, u, period=1, harmonics=1)]
    found = results(af.TimeIntegral(a * dx + u * dx, "trapezoid"), problems, line)
    assert found == pytest.approx(power_law(1.3 * 1.5, 1), abs=1e-12)
    with pytest.raises(ValueError, match="frozen"):
        af.ReducedFunctional(af.TimeIntegral(a * u * dx), problems, line.k)


def test_two_frequency_responses_are_followed_apart(line):
    u = af.State(line.V)
    R, load = (af.Dt(u, 2) + u) * line.v * dx, line.k * line.v * dx
    bands = np.array([[0.01, 0.05], [0.02, 0.1]])
    problems = [af.FrequencyResponse(R, u, load=load, frequencies=band) for band in bands]
    a, b = (problem.real for problem in problems)
    exact = np.diff(bands).ravel() @ (1 / (1 - (2 * np.pi * bands) ** 2)).mean(axis=1)
    J = af.ReducedFunctional(af.BandIntegral(a * dx + b * dx), problems, line.k)
    assert (J(1.3), J.derivative()) == pytest.approx((1.3 * exact, exact))
    with pytest.raises(ValueError, match="frozen"):
        af.ReducedFunctional(af.BandIntegral(a * b * dx), problems, line.k)


def test_a_last_level_that_is_meant_is_read(line, caplog):
    a, first = run(line, 1)
    (held, holding), (b, fed), (c, apart) = steady(line, a), run(line, 2, initial=a), run(line, 2)
    d, after = run(line, 2, 1 + TIMES)
    for form, problems, value in [
        (a * b * dx, [first, fed], 2),
        (held * c * dx, [first, holding, apart], 1),
        (a * d * dx, [first, after], 1),
    ]:
        found = results(af.TimeIntegral(form, "trapezoid"), problems, line)
        assert found == pytest.approx(power_law(value * 1.3**2, 2))
    assert af.ReducedFunctional(a * held * dx, [first, holding], line.k)(2.0) == pytest.approx(4)
    assert "last level" not in caplog.text
    J = af.ReducedFunctional(af.TimeIntegral(b * dx - a * dx, "trapezoid"), [first, fed], line.k)
    assert J(1.0) == pytest.approx(1)
    assert ("see the last level of problems[0]" in caplog.text) == (line.mesh.comm.rank == 0)


@pytest.mark.parametrize("dtype", [float, int])
def test_a_misfit_follows_its_arrays(line, dtype):
    (u, problem), data, weights = steady(line, line.k), np.zeros(2, dtype), np.ones(2, dtype)
    J = af.ReducedFunctional(af.Misfit(af.Sensors(u, [0.3, 0.6]), data, weights), problem, line.k)
    assert J(1.0) == pytest.approx(1)
    data[:], weights[:] = (3, 4), (2, 0)
    assert (J.derivative(), J(), J.hessian(1.0)) == pytest.approx((-4, 4, 2))
    weights[0] = -1 if line.mesh.comm.rank == 0 else 1
    with pytest.raises(ValueError, match="zero or more"):
        J()


def test_a_buffer_that_is_refilled_for_each_misfit_gives_each_its_own_data(line):
    (u, problem), buffer, misfits = steady(line, line.k), np.zeros(1), []
    for buffer[0] in (1, 2, 3):
        misfits.append(af.Misfit(u * dx, buffer))
    assert af.ReducedFunctional(misfits, problem, line.k)(0.0) == pytest.approx([0.5, 2, 4.5])


def test_a_chaos_follows_a_misfits_array(line):
    (u, problem), data = steady(line, line.k), np.zeros(1)
    misfit, inputs = af.Misfit(u * dx, data), {line.k: uncertainty.Normal(0, 1)}
    chaos = uncertainty.PolynomialChaos(misfit, problem, inputs, order=2)
    for data[0] in (0, 2):
        chaos.solve()
        assert chaos.mean.value == pytest.approx((1 + data[0] ** 2) / 2)
