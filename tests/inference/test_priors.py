"""Priors against Matern's formula, and as inner products."""

import adjointfem as af
from adjointfem import inference
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import by_position, interval, pair, square, thorough_cases, values_of
from dolfinx import fem, mesh
from scipy import special

pytestmark = pytest.mark.parallel


def matern(r, nu):
    z = np.sqrt(2 * nu) * np.asarray(r)
    return 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z)


def covariance_at(prior, points):
    readings = [af.AtEnd(af.Sensors(prior.control, [point])) for point in points]
    return prior.predict(af.ReducedFunctional(readings, [], prior.control)).covariance


def function(domain, degree=1, shape=()):
    return fem.Function(fem.functionspace(domain, ("P", degree, shape)))


@pytest.mark.parametrize("nu", [None, 0.5, *thorough_cases(0.8, 2.5)])
def test_a_line_has_materns_covariance_even_unscaled(nu):
    m = function(interval(400, 10))
    prior = inference.MaternPrior(m, length=1, deviation=3, smoothness=nu, normalized=False)
    found = covariance_at(prior, [5, 5.5, 6, 7, 0])
    np.testing.assert_allclose(found[0, :4] / 9, [1, *matern([0.5, 1, 2], nu or 1.5)], atol=0.025)
    assert found[4, 4] == pytest.approx(9, rel=0.03)


@pytest.mark.parametrize(("nu", "degree"), [(1, 1), *thorough_cases((1, 2), (1.5, 1))])
def test_a_plane_has_it_along_turned_axes_with_one_variance_up_to_the_corners(nu, degree):
    m, axes = function(square(50 // degree), degree), np.array([[0.12, -0.08], [0.12, 0.08]])
    prior = inference.MaternPrior(m, length=axes, deviation=2, smoothness=nu)
    found = covariance_at(prior, [(0.5, 0.5), *(0.5 + axes.T), (0, 0), (1, 0), (0.5, 0)])
    np.testing.assert_allclose(np.diag(found), 4, rtol=1e-9)
    np.testing.assert_allclose(found[0, 1:3] / 4, matern(1, nu), atol=0.03)


@pytest.mark.thorough
def test_a_large_cube_has_one_variance_too():
    m = function(mesh.create_unit_cube(MPI.COMM_WORLD, 18, 18, 18))
    points = [(0.5, 0.5, 0.5), (0, 0.5, 0.5), (0, 0, 0.5), (0, 0, 0), (1, 0, 0)]
    found = covariance_at(inference.MaternPrior(m, length=0.3, deviation=1), points)
    np.testing.assert_allclose(np.diag(found), 1, rtol=0.06)


def test_the_bi_laplacians_cost_is_that_of_its_operator_in_the_interior():
    """For a bump that vanishes at the ends, it is half the integral of (delta m - gamma m'')^2."""
    m = function(rod := interval(400, 16))
    prior = inference.BiLaplacianPrior(m, gamma=0.3, delta=2, mean=1)
    bump = ufl.exp(-((ufl.SpatialCoordinate(rod)[0] - 8) ** 2))
    m.interpolate(lambda x: 1 + np.exp(-((x[0] - 8) ** 2)))
    exact = af.integrate((2 * bump - 0.3 * bump.dx(0).dx(0)) ** 2 / 2 * ufl.dx(degree=6))
    assert af.ReducedFunctional(prior.cost, [], m)() == pytest.approx(exact, rel=5e-3)


def priors(domain):
    series = af.TimeSeries(domain, [0, 0.5, 2], np.zeros((3, 2)))
    pair = fem.Constant(domain, np.zeros(2))
    return [
        inference.MaternPrior(function(domain, 1, (2,)), length=0.5, deviation=2, mean=1),
        inference.MaternPrior(series, length=1, deviation=2, smoothness=0.5, mean=1),
        inference.NormalPrior(pair, mean=1, covariance=[[4, 3], [3, 4]]),
    ]


def test_draws_have_the_mean_the_variance_and_the_cost_that_they_should():
    for prior in priors(square(2)):
        J, draws = (
            af.ReducedFunctional(prior.cost, [], prior.control),
            [prior.sample() for _ in range(300)],
        )
        is_field = isinstance(prior.control, fem.Function)
        values = np.array([by_position(d) if is_field else np.ravel(values_of(d)) for d in draws])
        assert values.mean() == pytest.approx(1, abs=0.3)
        assert values.var(axis=0).mean() == pytest.approx(4, rel=0.15)
        assert np.mean([*map(J, draws[:100])]) == pytest.approx(values.shape[1] / 2, rel=0.25)


def test_the_cost_is_a_quadratic_whose_gradient_in_the_prior_is_the_offset():
    for prior in priors(square(2)):
        J, draw = af.ReducedFunctional(prior.cost, [], prior.control), prior.sample(7)
        cost, offset = J(draw), values_of(draw) - 1
        np.testing.assert_allclose(values_of(J.gradient(prior)), offset, atol=1e-9)
        for product in (J.derivative(), J.hessian(offset), J.gauss_newton(offset)):
            assert pair(product, [offset]) == pytest.approx(2 * cost)


def test_a_draw_does_not_rest_on_the_ranks():
    draws = [
        inference.MaternPrior(function(square(5, comm), 2), length=0.3, deviation=1).sample(3)
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    ]
    np.testing.assert_allclose(*map(by_position, draws), atol=1e-9)


def test_variances_from_too_few_probes_are_within_their_standard_error():
    prior = inference.MaternPrior(function(square(40)), length=0.2, deviation=1)
    errors = by_position(prior.variance(probes=600)) - 1
    assert 1e-3 < errors.std() < 0.02


def test_an_operator_serves_as_an_inner_product():
    c = fem.Constant(interval(2), np.array([1.0, 2.0]))
    J, M = af.ReducedFunctional(ufl.dot(c, c), [], c), np.array([[2.0, 1], [1, 3]])
    product = af.RieszMap(lambda a: M @ a, lambda a: np.linalg.solve(M, a))
    np.testing.assert_allclose(M @ J.gradient(product), [2, 4])
    assert af.minimize(J, riesz=product, progress=False).converged
    for wrong in [(np.negative, np.negative), (product._actions[0],) * 2, (np.cumsum,) * 2]:
        with pytest.raises(ValueError, match="no inner product"):
            J.gradient(af.RieszMap(*wrong))
    with pytest.raises(ValueError, match="lacks"):
        af.minimize(J, riesz=product, method=af.SciPy())


def test_what_is_no_prior_is_refused():
    m, c = function(domain := square(2)), fem.Constant(domain, np.zeros(2))
    by_cell = fem.Function(fem.functionspace(domain, ("DG", 0)))
    for make, message in [
        (lambda: inference.MaternPrior(by_cell, length=1, deviation=1), "CellMeans"),
        (lambda: inference.MaternPrior(c, length=1, deviation=1), "NormalPrior"),
        (lambda: inference.MaternPrior(m, length=(1, -1), deviation=1), "length must"),
        (lambda: inference.MaternPrior(m, length=1, deviation=1, smoothness=9), "smoothness"),
        (
            lambda: inference.BiLaplacianPrior(m, gamma=1, delta=1, anisotropy=-np.eye(2)),
            "definite",
        ),
        (lambda: inference.NormalPrior(m, mean=0, deviation=1), "MaternPrior"),
        (lambda: inference.NormalPrior(c, mean=0), "either"),
        (lambda: inference.NormalPrior(c, mean=0, deviation=[1, -1]), "definite"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            make()
