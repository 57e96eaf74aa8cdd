"""The projection from nodes to coefficients, with no finite elements."""

import time

from adjointfem import uncertainty as uq
from adjointfem.uncertainty._grid import Basis, of_order
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

SHAPES = st.floats(0.1, 50)
DISTRIBUTIONS = (
    st.just(uq.Normal(0, 1))
    | st.just(uq.Uniform(0, 1))
    | st.builds(uq.Beta, SHAPES, SHAPES)
    | st.builds(uq.Discrete, st.builds(range, st.integers(6, 40)))
)


def grid_of(distributions, order, limit=10_000):
    return of_order([d._germ for d in distributions], order, limit)


@settings(max_examples=25)
@given(st.lists(DISTRIBUTIONS, min_size=1, max_size=4), st.integers(1, 5))
def test_the_whole_basis_is_reproduced_and_the_transpose_is_one(distributions, order):
    grid, random = grid_of(distributions, order), np.random.default_rng(0)
    low = [term for term in grid.terms if sum(degree for _, degree in term) <= order]
    assert len(low) == special.comb(len(distributions) + order, order, exact=True)
    c, q = random.normal(size=len(grid.terms)), random.normal(size=len(grid.nodes))
    np.testing.assert_allclose(grid.project(Basis(grid, grid.nodes.T).expand(c)), c, atol=1e-10)
    assert grid.project_transposed(c) @ q == pytest.approx(c @ grid.project(q), abs=1e-11)


@pytest.mark.parametrize(
    "distribution",
    [
        *(uq.Normal(0, 1), uq.Uniform(0, 1), uq.Beta(0.5, 1.5), uq.Gamma(0.7), uq.Gamma(400)),
        uq.Discrete([3, -1, 8, 0.5], [0.1, 0.2, 0.3, 0.4]),
    ],
)
def test_every_rule_is_exact_for_its_polynomials(distribution):
    germ = distribution._germ
    for rule in germ.rules:
        gram = rule.projection @ germ.polynomials(rule.points, rule.degree).T
        np.testing.assert_allclose(gram, np.eye(rule.degree + 1), atol=1e-12)


def beta_moment(alpha, beta):
    return lambda n: special.hyp1f1(alpha, alpha + beta, n)


@pytest.mark.parametrize(
    ("distribution", "function", "moment"),
    [
        (uq.Normal(1, 0.5), np.exp, lambda n: np.exp(n + n**2 / 8)),
        (uq.Uniform(1, 3), np.exp, lambda n: (np.exp(3 * n) - np.exp(n)) / (2 * n)),
        (uq.LogNormal(1, 0.5), np.reciprocal, stats.lognorm(0.5, scale=1 / np.e).moment),
        (uq.Beta(2, 5), np.exp, beta_moment(2, 5)),
        (uq.Gamma(3, 0.05), np.exp, lambda n: (1 - 0.05 * n) ** -3),
        (uq.Discrete(np.arange(7) / 6), np.exp, lambda n: np.exp(n * np.arange(7) / 6).mean()),
        (uq.Beta(0.5, 1.5), np.exp, beta_moment(0.5, 1.5)),
        (uq.Beta(0.3, 0.3, 1, 2), np.exp, lambda n: np.exp(n) * beta_moment(0.3, 0.3)(n)),
    ],
)
def test_mean_and_variance_converge_to_closed_forms(distribution, function, moment):
    for order, tolerance in ((2, 5e-2), (5, 1e-6), (11, 1e-12)):
        grid = grid_of([distribution], order)
        c = grid.project(function(distribution._from_germ(grid.nodes[:, 0])))
        found, exact = [c[0], c[1:] @ c[1:]], [moment(1), moment(2) - moment(1) ** 2]
        np.testing.assert_allclose(found, exact, rtol=tolerance)


def test_a_refusal_has_the_true_count_and_is_quick():
    mixed = [uq.Normal(0, 1), uq.Uniform(0, 1)] * 2
    count = len(grid_of(mixed, 4).nodes)
    assert len(grid_of(mixed, 4, count).nodes) == count
    for limit in (1, count - 1):
        with pytest.raises(ValueError, match=f"{count} solves .* max_solves is {limit}"):
            grid_of(mixed, 4, limit)
    start = time.process_time()
    with pytest.raises(ValueError, match=r"Order 10 in 50 inputs would take up to [\d,]{15}"):
        grid_of(mixed[:2] * 25, 10)
    assert time.process_time() - start < 1


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (uq.Normal, (0, 0), "deviation must be a positive"),
        (uq.Normal, (np.nan, 1), "mean must be a finite"),
        (uq.LogNormal, (0, -1), "log_deviation must be a positive"),
        (uq.Uniform, (2, 1), "lower < upper"),
        (uq.Uniform, (0, np.inf), "upper bound must be a finite"),
        (uq.Beta, (1, "2"), "beta must be a positive"),
    ],
)
def test_bad_distributions_are_refused(kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        kind(*arguments)
