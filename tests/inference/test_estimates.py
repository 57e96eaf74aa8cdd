"""Error bars of a few parameters, against SciPy's on the same discrete model."""

import adjointfem as af
from adjointfem import inference
import numpy as np
import pytest
import ufl
from cases import interval
from dolfinx import fem
from scipy import optimize, stats

pytestmark = pytest.mark.parallel

TIMES = np.linspace(0, 2, 11)


def decay(t, rate, start):
    return start * (1 + 0.2 * rate) ** (-t / 0.2)


DATA = decay(TIMES, 1.5, 3) + 0.03 * np.random.default_rng(1).normal(size=len(TIMES))


def fit(count):
    """The rate is the product of the first constant's entries."""
    V = fem.functionspace(mesh := interval(4), ("P", 1))
    u, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(mesh)[0]
    factors, start = fem.Constant(mesh, np.ones(count)), fem.Constant(mesh, 1.0)
    R = (af.Dt(u) + np.prod(list(factors)) * u) * v * ufl.dx
    problem = af.TransientProblem(R, u, scheme=af.BDF(1), times=TIMES, initial=start * 2 * x)
    measured = af.TimeSeries(mesh, TIMES, DATA[:, None])
    J = af.ReducedFunctional(af.Misfit(af.Sensors(u, [0.5]), measured), problem, [factors, start])
    af.minimize(J, bounds=(0.1, 9), rtol=1e-9, progress=False)
    return J, problem, u


def test_the_covariance_and_the_intervals_are_those_of_curve_fit():
    J, problem, u = fit(1)
    values, covariance = optimize.curve_fit(decay, TIMES, DATA)
    estimate = inference.Estimate(J, noise=None, names=["rate", "start"])
    np.testing.assert_allclose(estimate.values, values, rtol=1e-6)
    np.testing.assert_allclose(estimate.covariance, covariance, rtol=1e-4)
    np.testing.assert_allclose(np.append(*estimate.variance()), np.diag(covariance), rtol=1e-4)
    reach = stats.t.ppf(0.95, 9) * np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(estimate.intervals(0.9).T, [values - reach, values + reach], 1e-5)
    assert estimate.collinearity == pytest.approx((1 - abs(estimate.correlation[0, 1])) ** -0.5)
    assert str(estimate).splitlines()[1].startswith("rate")

    known = inference.Estimate(J, noise=0.03)
    sigma = np.full(len(TIMES), 0.03)
    covariance = optimize.curve_fit(decay, TIMES, DATA, sigma=sigma, absolute_sigma=True)[1]
    np.testing.assert_allclose(known.covariance, covariance, rtol=1e-4)
    # The same sensor again halves both variances, and one at x = 1 reads twice as much.
    again = known.next_sensors(af.Sensors(u, [0, 0.5, 1]), problem, noise=0.03, times=TIMES)
    np.testing.assert_allclose(again.scores, np.log([1, 2, 5]), atol=1e-7)


def test_two_factors_of_one_rate_cannot_be_told_apart():
    J, _, _ = fit(2)
    estimate, (factors, _) = inference.Estimate(J, noise=None), J.controls
    deviations = np.sqrt(np.diag(optimize.curve_fit(decay, TIMES, DATA)[1]))
    assert estimate.deviations == pytest.approx([np.inf, np.inf, deviations[1]], rel=1e-4)
    [change] = estimate.unidentifiable
    assert change / change[0] == pytest.approx(
        [1, -factors.value[1] / factors.value[0], 0], abs=1e-6
    )
    assert str(estimate).count("not determined") == 2
    rate = af.ReducedFunctional(factors[0] * factors[1] + 0 * J.controls[1], [], J.controls)
    assert estimate.predict(rate).deviation == pytest.approx(deviations[0], rel=1e-4)


def test_the_noise_is_not_guessed_from_what_has_no_readings():
    J, _, _ = fit(1)
    with pytest.raises(ValueError, match="Give it as a number"):
        inference.Estimate(J + J.controls[1] ** 2 * ufl.dx, noise=None)
