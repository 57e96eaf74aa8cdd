"""Posteriors against dense closed forms."""

from functools import cache
from types import SimpleNamespace

import adjointfem as af
from adjointfem import inference
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import by_position, interval, side, square
from dolfinx import fem

pytestmark = pytest.mark.parallel

CELLS, NOISE = 24, 0.01
X = np.linspace(0, 1, CELLS + 1)
SEEN, DATA = [4, 9, 12, 17, 22], np.array([0.3, 0.5, 0.55, 0.5, 0.45])


@cache
def rod(comm=None):
    """-u'' = m, with u(0) = 0 and u'(1) = q. So the nodal values are linear in m and q."""
    mesh = interval(CELLS, comm=MPI.COMM_WORLD if comm is None else comm())
    V = fem.functionspace(mesh, ("P", 1))
    u, v, m, q = af.State(V), ufl.TestFunction(V), fem.Function(V), fem.Constant(mesh, 0.0)
    R = (u.dx(0) * v.dx(0) - m * v) * ufl.dx - q * v * ufl.ds
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, side(mesh))])
    misfit = af.ReducedFunctional(
        af.Misfit(af.Sensors(u, X[SEEN]), DATA, NOISE**-2), problem, [m, q]
    )
    priors = [
        inference.NormalPrior(q, mean=0.1, deviation=0.5),
        inference.MaternPrior(m, length=0.3, deviation=2, mean=1),
    ]
    assert inference.most_likely(misfit, priors, progress=False, rtol=1e-10).converged
    return SimpleNamespace(u=u, m=m, q=q, problem=problem, misfit=misfit, priors=priors)


@cache
def dense():
    """The map G to all nodal values, from Green's function; the posterior's mean and covariance."""
    r, h = rod(), 1 / CELLS
    mass = h / 6 * (np.eye(len(X), k=1) + np.eye(len(X), k=-1) + 4 * np.eye(len(X)))
    mass[[0, -1], [0, -1]] /= 2
    G = np.column_stack([np.minimum.outer(X, X) @ mass, X])
    nodal = af.ReducedFunctional([af.AtEnd(af.Sensors(r.m, [x])) for x in X], [], r.m)
    C, mean = 0.25 * np.eye(len(X) + 1), np.append(np.ones(len(X)), 0.1)
    C[:-1, :-1] = r.priors[1].predict(nodal).covariance
    gain = C @ G[SEEN].T @ np.linalg.inv(G[SEEN] @ C @ G[SEEN].T + NOISE**2 * np.eye(len(SEEN)))
    return G, mean + gain @ (DATA - G[SEEN] @ mean), C - gain @ G[SEEN] @ C, C


def entries(values):
    return np.append(by_position(values[0]), values[1])


@pytest.mark.parametrize("gauss_newton", [True, False])
def test_a_linear_problem_has_the_closed_form(gauss_newton):
    r, (G, mean, covariance, C) = rod(), dense()
    posterior = inference.LaplacePosterior(r.misfit, r.priors, gauss_newton=gauss_newton)
    np.testing.assert_allclose(entries(posterior.mean()), mean, atol=1e-7)
    np.testing.assert_allclose(entries(posterior.variance()), np.diag(covariance), rtol=1e-7)
    exact = np.linalg.eigvalsh(G[SEEN] @ C @ G[SEEN].T / NOISE**2)[::-1]
    np.testing.assert_allclose(posterior.eigenvalues[:5], exact, rtol=1e-8)
    first = entries(posterior.direction(0))
    np.testing.assert_allclose(C @ G[SEEN].T @ G[SEEN] @ first / NOISE**2, exact[0] * first, 1e-6)

    ends = [af.AtEnd(af.Sensors(r.u, [x])) for x in X[[1, -1]]]
    prediction = posterior.predict(af.ReducedFunctional(ends, r.problem, [r.m, r.q]))
    np.testing.assert_allclose(prediction.mean, G[[1, -1]] @ mean, rtol=1e-7)
    np.testing.assert_allclose(prediction.covariance, G[[1, -1]] @ covariance @ G[[1, -1]].T, 1e-6)

    draws = np.array([entries(posterior.sample()) for _ in range(400)]) - mean
    white = np.linalg.solve(np.linalg.cholesky(covariance), draws.T)
    assert np.abs(white @ white.T / 400 - np.eye(len(mean))).max() < 0.25


@pytest.mark.parametrize("places", [X, X[::6]], ids=["many", "few"])
@pytest.mark.parametrize("has_target", [False, True])
def test_the_next_sensors_are_those_that_a_dense_update_finds(places, has_target):
    r, (G, _, covariance, _) = rod(), dense()
    rows, aim = G[np.isin(X, places)], G[2]
    target = af.ReducedFunctional(af.AtEnd(af.Sensors(r.u, [X[2]])), r.problem, [r.m, r.q])
    placement = inference.LaplacePosterior(r.misfit, r.priors).next_sensors(
        af.Sensors(r.u, places),
        r.problem,
        noise=0.002,
        count=3,
        target=target if has_target else None,
    )
    first = aim @ covariance @ aim
    for chosen, gain in zip(placement.chosen, placement.gains, strict=True):
        spreads = np.diag(rows @ covariance @ rows.T) + 0.002**2
        scores = np.log(spreads / 0.002**2) / 2
        scores = (rows @ covariance @ aim) ** 2 / spreads / first if has_target else scores
        assert (chosen, gain) == (scores.argmax(), pytest.approx(scores.max(), rel=1e-6))
        shared = covariance @ rows[chosen]
        covariance = covariance - np.outer(shared, shared) / spreads[chosen]


def test_groups_of_ranks_find_the_same_eigenvalues():
    groups = af.Groups(MPI.COMM_WORLD.size)
    ours, theirs = rod(lambda: groups.comm), rod()
    shared = inference.LaplacePosterior(ours.misfit, ours.priors, groups=groups)
    alone = inference.LaplacePosterior(theirs.misfit, theirs.priors)
    np.testing.assert_allclose(shared.eigenvalues[:5], alone.eigenvalues[:5], rtol=1e-8)


def test_the_chain_takes_every_proposal_of_a_linear_problem():
    r = rod()
    chain = inference.LaplacePosterior(r.misfit, r.priors).pcn(60, burn_in=5)
    assert (chain.acceptance, chain.step_size) == (1, 1)
    np.testing.assert_allclose(entries([r.m, r.q.value]), dense()[1], atol=1e-7)


@pytest.mark.thorough
def test_the_chain_finds_a_skewed_posterior_that_the_gaussian_misses():
    c = fem.Constant(interval(2), 0.0)
    misfit = af.ReducedFunctional((ufl.exp(c) - 1) ** 2 / (2 * 0.6**2), [], c)
    posterior = inference.LaplacePosterior(misfit, inference.NormalPrior(c, mean=0, deviation=0.6))
    chain = posterior.pcn(6000, record=af.ReducedFunctional(c**2, [], c))
    x = np.linspace(-5, 5, 2001)
    density = np.exp(-((np.exp(x) - 1) ** 2 + x**2) / (2 * 0.6**2))
    mean, square = (np.average(x**k, weights=density) for k in (1, 2))
    assert mean < -0.12
    assert chain.mean == pytest.approx(mean, abs=0.03)
    assert chain.values.mean() == pytest.approx(square, rel=0.15)
    assert chain.variance == pytest.approx(chain.values.mean() - chain.mean**2)
    assert 300 < chain.effective_size < 5000


def permeability(n):
    V = fem.functionspace(domain := square(n), ("P", 1))
    u, v, m = af.State(V), ufl.TestFunction(V), fem.Function(V)
    R = (ufl.exp(m) * ufl.dot(ufl.grad(u), ufl.grad(v)) - v) * ufl.dx
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, side(domain))])
    points = np.random.default_rng(0).uniform(0.1, 0.9, (30, 2))
    data = (points[:, 0] - points[:, 0] ** 2 / 2) * (1 + 0.2 * points[:, 1])
    misfit = af.ReducedFunctional(af.Misfit(af.Sensors(u, points), data, 1e4), problem, m)
    return misfit, inference.MaternPrior(m, length=0.3, deviation=1)


@pytest.mark.thorough
def test_neither_newtons_products_nor_the_rank_grow_with_the_mesh(monkeypatch):
    counts, product = [], af.ReducedFunctional.gauss_newton

    def counted(J, direction):
        counts[-1] += 1
        return product(J, direction)

    monkeypatch.setattr(af.ReducedFunctional, "gauss_newton", counted)
    for n in (16, 64):
        counts.append(0)
        pair = permeability(n)
        assert inference.most_likely(*pair, progress=False).converged
        counts.append(0)
        inference.LaplacePosterior(*pair)
    assert counts[2] < 1.25 * counts[0]
    assert counts[3] <= counts[1] + 8 < 60


def test_it_says_when_it_is_not_to_be_trusted(caplog):
    misfit, prior = permeability(4)
    inference.LaplacePosterior(misfit, prior, max_rank=3)
    assert not caplog.text or (
        "Raise max_rank" in caplog.text and "from the best fit" in caplog.text
    )
    assert caplog.text or MPI.COMM_WORLD.rank
    with pytest.raises(af.SolverError, match="curves downward"):
        inference.LaplacePosterior(-misfit, prior)
    with pytest.raises(ValueError, match="needs one prior"):
        inference.LaplacePosterior(misfit, rod().priors)
