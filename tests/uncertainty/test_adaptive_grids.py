"""Grids that grow along the inputs that matter, with no finite elements."""

from adjointfem import uncertainty as uq
from adjointfem.uncertainty._adaptive import Refinement
import numpy as np
import pytest


def adapted(distributions, function, tolerance, max_solves=2000):
    """The mean, the variance, the measured error, and the number of solves."""

    def solve(germs):
        return function(
            np.transpose([d._from_germ(x) for d, x in zip(distributions, germs.T, strict=True)])
        )

    refinement = Refinement([d._germ for d in distributions], solve)
    grid, values = refinement.grow(tolerance, max_solves)
    c = grid.project(values)
    return c[0], np.sum(c[1:] ** 2), refinement.error, len(values)


def test_a_hundred_inputs_of_falling_weight_fit_the_default_limit():
    """Order 2 alone would take 20,001."""
    a = 0.5 / np.arange(1, 101) ** 2
    mean, variance, error, solves = adapted(
        [uq.Normal(0, 1)] * 100, lambda x: np.exp(x @ a), tolerance=1e-3
    )
    assert error < 1e-3
    assert solves <= 2000
    assert mean == pytest.approx(np.exp(a @ a / 2), rel=1e-5)
    assert variance == pytest.approx(np.exp(a @ a) * np.expm1(a @ a), rel=1e-4)


def test_a_sum_of_a_hundred_like_terms_is_not_searched_pair_by_pair():
    mean, variance, error, solves = adapted(
        [uq.Uniform(-1, 1)] * 100, lambda x: np.exp(x).sum(axis=1), tolerance=1e-3
    )
    assert error < 1e-3
    assert solves < 1000
    assert mean == pytest.approx(100 * np.sinh(1), rel=1e-7)
    assert variance == pytest.approx(100 * (np.sinh(2) / 2 - np.sinh(1) ** 2), rel=1e-5)


def test_a_product_that_vanishes_on_the_axes_is_found():
    inputs = [uq.Normal(0, 1)] * 6
    _, variance, error, _ = adapted(inputs, lambda x: x[:, 0] + x[:, 3] * x[:, 5], 1e-8)
    assert error < 1e-8
    assert variance == pytest.approx(2)


def test_mixed_inputs_with_rules_that_are_not_nested():
    inputs = [uq.Gamma(4, 0.02), uq.Beta(2, 3), uq.Discrete([1, 2, 5], [0.5, 0.3, 0.2])]
    mean, _, error, _ = adapted(inputs, lambda x: np.exp(x[:, 0]) * x[:, 1] ** 3 / x[:, 2], 1e-7)
    assert error < 1e-7
    assert mean == pytest.approx(0.98**-4 * (2 * 3 * 4) / (5 * 6 * 7) * 0.69, rel=1e-8)


def test_a_rough_function_ends_at_the_limit_with_its_true_error():
    *_, error, solves = adapted(
        [uq.Uniform(-1, 1)] * 3, lambda x: np.sign(x.sum(1) - 0.1), 1e-3, 200
    )
    assert solves <= 200
    assert error > 0.1


def test_a_constant_needs_only_the_least_grid():
    assert adapted([uq.Normal(0, 1)] * 3, lambda x: 0 * x[:, 0], 1e-6) == (0, 0, 0, 7)
