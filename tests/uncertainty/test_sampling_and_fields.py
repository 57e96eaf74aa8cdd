"""Adapted chaos, Monte Carlo and random fields, on problems."""

import adjointfem as af
from adjointfem import uncertainty as uq
from mpi4py import MPI
import cases
import numpy as np
import pytest
import ufl
from chaos_cases import Square
from dolfinx import fem
from scipy import optimize, special

pytestmark = pytest.mark.parallel


def closed_form(square):
    """q by the rows of inputs: T is proportional to the source over the scale."""
    square.problem.solve()
    factor = af.integrate(square.q) / (2.04 / 1.1) ** 2
    return lambda points: factor * ((2 + points[:, 1] ** 2) / points[:, 0]) ** 2


def test_an_adapted_chaos_meets_the_exact_mean_and_keeps_its_solves():
    square = Square()
    factor = closed_form(square)(np.array([[2.0, 0.0]]))[0]
    chaos = uq.PolynomialChaos(square.q, square.problem, square.inputs, tolerance=1e-3)
    assert chaos.error < 1e-3
    assert (float(square.scale), float(square.wind)) == (1.1, 0.2)
    kept = chaos._ledger.latest
    chaos.solve()
    assert chaos._ledger.latest is kept
    second, fourth = 0.5**2 + 0.3**2, 0.5**4 + 6 * 0.5**2 * 0.3**2 + 3 * 0.3**4
    assert float(chaos.mean) == pytest.approx(factor * (4 + 4 * second + fourth) / 1.5, rel=1e-5)
    square.power.value = 2.5
    J = af.ReducedFunctional(chaos.mean, chaos, square.power)
    assert J.derivative() == pytest.approx(factor * (5 + 2 * second) / 1.5, rel=1e-5)


def test_a_missed_tolerance_is_announced(caplog):
    square = Square()
    chaos = uq.PolynomialChaos(
        square.q, square.problem, square.inputs, tolerance=1e-9, max_solves=9
    )
    assert chaos.solves <= 9
    assert chaos.error > 1e-4
    assert ("misses its tolerance" in caplog.text) == (MPI.COMM_WORLD.rank == 0)


@pytest.mark.parametrize("quasi", [False, True])
def test_monte_carlo_gives_the_statistics_of_its_own_points(quasi):
    square = Square()
    exact = closed_form(square)
    inputs = {square.scale: uq.Discrete([1, 1.5, 3]), square.wind: uq.Gamma(2, 0.3)}
    sampled = uq.MonteCarlo(square.q, square.problem, inputs, samples=8, quasi=quasi)
    tail = sampled.failure_probability(above=0.3, smoothing=0.1)
    q = exact(sampled.points)
    assert set(sampled.points[:, 0]) <= {1, 1.5, 3}
    np.testing.assert_allclose(sampled.values(), q, rtol=1e-10)
    found = [*map(float, (sampled.mean, sampled.variance, tail)), sampled.standard_error()]
    expected = q.mean(), q.var(ddof=1), special.ndtr((q - 0.3) / 0.1).mean(), q.std(ddof=1) / 8**0.5
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_monte_carlo_has_exact_derivatives():
    square = Square()
    sampled = uq.MonteCarlo(square.q, square.problem, square.inputs, samples=3)
    tail = sampled.failure_probability(below=0.5, smoothing=0.2)
    J = af.ReducedFunctional(sampled.mean + 2 * sampled.deviation + tail, sampled, square.k)
    cases.assert_exact_derivative(J)


@pytest.mark.parametrize(
    "distribution",
    [uq.Gamma(2.5, 2), uq.Discrete([4, 1, 10], [0.5, 0.3, 0.2])],
)
def test_a_large_sample_has_the_distributions_moments(distribution):
    square = Square()
    sampled = uq.MonteCarlo(square.q, square.problem, {square.wind: distribution}, samples=40_000)
    mean, variance = (5, 10) if isinstance(distribution, uq.Gamma) else (4.3, 28.3 - 4.3**2)
    assert sampled.points.mean() == pytest.approx(mean, rel=0.01)
    assert sampled.points.var() == pytest.approx(variance, rel=0.03)


def test_the_exponential_covariance_has_its_known_eigenvalues():
    """On [0, 1], 2 l / (1 + (l w)^2), where w + 2 atan(l w) is a multiple of pi."""
    V = fem.functionspace(cases.interval(400), ("Lagrange", 1))
    field = uq.RandomField(V, 0.3, 5, deviation=2, smoothness=0.5)
    roots = np.array(
        [
            optimize.brentq(lambda w, n=n: w + 2 * np.arctan(0.3 * w) - n * np.pi, 0, 20)
            for n in range(1, 6)
        ]
    )
    exact = 0.6 / (1 + (0.3 * roots) ** 2)
    np.testing.assert_allclose(field.eigenvalues, 4 * exact, rtol=5e-3)
    assert field.captured == pytest.approx(exact.sum(), rel=2e-3)


def test_a_random_field_is_the_same_on_any_ranks_and_has_its_covariance():
    def sampled(comm):
        V = fem.functionspace(cases.square(8, comm), ("Lagrange", 1))
        field = uq.RandomField(V, 0.6, 15, deviation=0.5)
        sensors, rows = af.Sensors(field, [(0.25, 0.25), (0.75, 0.5)]), []
        for unit in np.eye(15):
            field.coefficients.value = unit
            field.update()
            rows.append(sensors.read().ravel())
        return np.array(rows)

    modes = sampled(MPI.COMM_WORLD)
    np.testing.assert_allclose(modes, sampled(MPI.COMM_SELF), atol=1e-6)
    between = np.exp(-(0.5**2 + 0.25**2) / (2 * 0.6**2))
    np.testing.assert_allclose(
        modes.T @ modes, 0.25 * np.array([[1, between], [between, 1]]), rtol=1e-3
    )


def test_a_rod_of_lognormal_conductivity_has_the_exact_mean_resistance():
    """With a unit flux, the end's temperature is the integral of exp(-field)."""
    mesh = cases.interval(16)
    V, Q = (fem.functionspace(mesh, element) for element in (("Lagrange", 1), ("DG", 0)))
    field, median = uq.RandomField(Q, 0.5, 6, deviation=0.2), fem.Constant(mesh, 1.0)
    T, v = af.State(V), ufl.TestFunction(V)
    R = median * ufl.exp(field) * T.dx(0) * v.dx(0) * ufl.dx - v * ufl.ds
    problem = af.SteadyProblem(R, T, [af.DirichletBC(V, 0, cases.side(mesh))])
    chaos = uq.PolynomialChaos(T * ufl.ds, problem, field.inputs, tolerance=1e-2)
    J = af.ReducedFunctional(chaos.mean, chaos, median)
    assert J(2.0) == pytest.approx(np.exp(0.02) / 2, rel=1e-4)
    assert J.derivative() == pytest.approx(-np.exp(0.02) / 4, rel=1e-4)
    assert chaos.sobol().total.argmax() == 0


def test_bad_input_is_refused():
    s = Square()
    study = s.q, s.problem, s.inputs
    for make, text in [
        (lambda: uq.Gamma(0), "shape"),
        (lambda: uq.Discrete([1, 1, 2]), "all differ"),
        (lambda: uq.Discrete([1, 2], [0.5, 0.6]), "sum must be 1"),
        (lambda: uq.Discrete("12"), "list of numbers"),
        (lambda: uq.PolynomialChaos(*study), "either order= or tolerance="),
        (lambda: uq.PolynomialChaos(*study, tolerance=0), "tolerance"),
        (lambda: uq.PolynomialChaos(*study, tolerance=0.1, max_solves=4), "least grid"),
        (lambda: uq.MonteCarlo(*study, samples=1), "2 or more"),
        (lambda: uq.MonteCarlo(*study, samples=6, quasi=True), "power of 2"),
        (lambda: uq.MonteCarlo(*study, samples=4, seed=None), "seed"),
        (lambda: uq.RandomField(s.V, -1, 3), "length"),
        (lambda: uq.RandomField(s.V, 1, 17), "hold all"),
    ]:
        with pytest.raises((TypeError, ValueError), match=text):
            make()
