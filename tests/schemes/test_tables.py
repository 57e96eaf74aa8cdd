"""The tables on their own, in NumPy."""

import adjointfem as af
from adjointfem.schemes.grid import checked_times, step_sizes
from adjointfem.schemes.outline import Outline
from adjointfem.schemes.timeline import Timeline
import numpy as np
import pytest
from cases import SCHEMES
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

sizes = st.lists(st.floats(0.2, 1.0), min_size=6, max_size=9)
coefficients = st.lists(st.floats(-1, 1), min_size=6, max_size=6)


@given(st.sampled_from([af.BDF, af.AdamsMoulton]), st.integers(1, 4), sizes, coefficients)
def test_multistep_tables_are_exact_for_polynomials_on_any_steps(family, order, steps, numbers):
    scheme, u = family(order), Polynomial(numbers[: order + 1])
    recent = steps[: scheme.depth]
    table = scheme.table(2, recent)
    past = [u.deriv(k)(t) for t in -np.cumsum(recent) for k in range(3)]
    jets = table.jets[-1] @ [*past, u.deriv(2)(0)]
    assert jets == pytest.approx([u.deriv(k)(0) for k in range(3)], abs=1e-9)


@given(st.sampled_from(sorted(SCHEMES)), sizes, coefficients)
def test_the_default_rule_integrates_polynomials_below_the_order(name, steps, numbers):
    scheme, order = SCHEMES[name]
    # A fourth-order step starts BDF(5).
    f, times = Polynomial(numbers[: min(order, 4)]), np.cumsum([0, *steps])
    timeline = Timeline(scheme, times, Outline({0: 1}))
    pairs = zip(timeline.scheme_weights(), timeline.steps(), strict=True)
    total = sum(weights @ f(step.times) for weights, step in pairs)
    assert total == pytest.approx(f.integ()(times[-1]), abs=1e-8)


@given(st.sampled_from(sorted(SCHEMES)), st.integers(0, 2), sizes, st.integers(0, 99))
def test_increments_are_only_a_change_of_unknowns(name, order, steps, seed):
    scheme = SCHEMES[name][0]
    table = scheme.table(order, steps[: scheme.depth])
    other = table.in_increments()
    w = np.random.default_rng(seed).normal(size=table.jets.shape[2])
    changed = w.copy()
    for stage in range(table.stages):
        [[shifts]] = other.shifts(range(stage, stage + 1))
        k = np.flatnonzero(shifts)[0]
        assert shifts[k] == 1
        changed[table.carried + stage] += table.jets[stage, k] @ w - other.jets[stage, k] @ changed
    assert other.jets @ changed == pytest.approx(table.jets @ w, abs=1e-7)
    assert other.carry @ changed == pytest.approx(table.carry @ w, abs=1e-7)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("rho", [0.0, 0.3, 0.9])
def test_generalized_alpha_damps_as_asked(order, rho):
    radius = af.GeneralizedAlpha(rho).table(order, [0.1]).stiff_radius()
    assert radius == pytest.approx(rho, abs=1e-4)


@pytest.mark.parametrize("index_three", [False, True])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_default_tableaux_are_l_stable(order, index_three):
    scheme = af.DIRK(order).for_index_three() if index_three else af.DIRK(order)
    table = scheme.table(1, [1.0])
    assert scheme.accuracy == order
    for z in (*1j * np.logspace(-2, 3, 50), -1e7):
        w = np.zeros(table.jets.shape[2], dtype=complex)
        w[:2] = 1, z
        for stage in range(table.stages):
            row = table.jets[stage, 1] - z * table.jets[stage, 0]
            w[table.carried + stage] = -(row @ w) / row[table.carried + stage]
        assert abs(table.carry[0] @ w) <= (1e-5 if z.real else 1 + 1e-12)


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.integers(2, 300))
def test_steps_that_differ_by_round_off_are_equal(start, length, count):
    assert len(set(step_sizes(np.linspace(start, start + length, count)))) == 1
    assert len(set(step_sizes(np.cumsum([start] + [length / count] * count)))) == 1


def test_steps_that_really_differ_stay_apart():
    for times in (np.logspace(-14, 6, 50), np.cumsum([0, 1, 1 + 1e-9, 1 + 2e-9])):
        assert np.array_equal(step_sizes(checked_times(times)), np.diff(times))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: af.Theta(1.5), "theta must be a number from 0 to 1"),
        (lambda: af.Theta(float("nan")), "theta must be"),
        (lambda: af.Newmark(beta=-1), "beta must be"),
        (lambda: af.Bossak(0.3), "alpha must be"),
        (lambda: af.GeneralizedAlpha("half"), "rho_inf must be"),
        (lambda: af.BDF(6), "BDF has the orders 1 to 5"),
        (lambda: af.BDF(2.5), "BDF has the orders"),
        (lambda: af.AdamsMoulton(0), "AdamsMoulton has the orders 1 to 4"),
        (lambda: af.DIRK(5), "DIRK has the orders 1 to 4"),
        (af.DIRK, "either an order or a tableau"),
        (lambda: af.DIRK(2, A=[[1]], b=[1]), "either an order or a tableau"),
        (lambda: af.DIRK(A=[[1, 1], [0, 1]], b=[0.5, 0.5]), "lower triangular"),
        (lambda: af.DIRK(A=[[1], [0, 1]], b=[0.5, 0.5]), "fill A's rows"),
        (lambda: af.DIRK(A=[[1]], b=[0.5, 0.5]), "square A"),
        (lambda: af.DIRK(A=[[1]], b=[0.9]), "must sum to 1"),
        (lambda: af.DIRK(A=[[np.inf]], b=[1]), "finite"),
    ],
)
def test_bad_parameters_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
