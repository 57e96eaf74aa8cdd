"""Every method finds known minima, under bounds and constraints, whatever fails on the way."""

import adjointfem as af
from adjointfem.engine.run import Run
import numpy as np
import pytest
import scipy.optimize
import ufl
from cases import by_position, field, flat, integral, interval, relative_error
from hypothesis import given, settings
from hypothesis import strategies as st
from programs import CONSTRAINED, UNCONSTRAINED, each, heated, hs71, numbers, solve

pytestmark = pytest.mark.parallel

HS71 = [1, 4.7429996, 3.8211500, 1.3794083]


@pytest.mark.parametrize(**each(CONSTRAINED))
def test_a_published_program_with_both_kinds_of_constraint(method):
    n, limits = hs71()
    result = solve(n.hs71, method=method, constraint_tolerance=1e-8, **limits)
    assert result.reason == "converged"
    assert result.value == pytest.approx(17.0140173, abs=1e-6)
    assert n.c.value == pytest.approx(HS71, abs=1e-4)
    assert result.constraints == pytest.approx([25, 40], rel=1e-7)
    # The three entries that are off their bounds feel no force.
    forces = n.hs71.derivative() + result.multipliers @ [n.product.derivative(), 2 * n.c.value]
    assert forces[1:] == pytest.approx(0, abs=1e-4)
    assert forces[0] > 1


@pytest.mark.parametrize(**each(CONSTRAINED, "augmented", "SLSQP", "mma"))
def test_a_constraint_with_slack_has_no_multiplier(method):
    n, limits = hs71()
    limits["constraints"] = [af.Constraint(n.squares, lower=2, upper=90)]
    result = solve(n.hs71, method=method, **limits)
    assert result.converged
    assert n.c.value == pytest.approx(1)
    assert result.multipliers == pytest.approx([0], abs=1e-12)


@pytest.mark.parametrize(**each(CONSTRAINED, "augmented", "mma"))
def test_constraints_that_cannot_hold_are_reported(method):
    n, _ = hs71()
    result = solve(
        n.hs71, method=method, bounds=(1, 5), constraints=af.Constraint(n.squares, equal=140)
    )
    assert (result.reason, result.converged) == ("infeasible", False)
    assert result.constraints == pytest.approx([100])


@pytest.mark.parametrize(**each(UNCONSTRAINED, "Newton-CG", "BFGS", "L-BFGS-B", "newton", "lbfgs"))
def test_a_failed_solve_shortens_the_step(method):
    """The minimum is close to where the logarithm fails."""
    n = numbers()
    n.c.value = [1, 2, 1, 1]
    result = solve(n.barrier, method=method)
    assert result.converged
    assert n.c.value == pytest.approx(1 / n.weights, rel=1e-4)
    assert result.evaluations > result.iterations + 5
    assert (np.diff(result.history.value) <= 0).all()


@pytest.mark.parametrize(**each(CONSTRAINED, "SLSQP", "conservative", "augmented"))
def test_a_failed_solve_shortens_the_step_under_constraints(method):
    n = numbers()
    n.c.value, n.scale.value = [1, 2, 1, 1], 30
    limit = af.Constraint(n.squares, upper=0.05)
    try:
        result = solve(n.barrier, method=method, bounds=(-5, 5), constraints=limit)
    finally:
        n.scale.value = 1
    assert result.converged
    balance = n.weights - 30 / n.c.value + 2 * result.multipliers[0] * n.c.value
    assert balance == pytest.approx(0, abs=1e-2)
    assert n.c.value @ n.c.value == pytest.approx(0.05)


def test_solves_that_fail_all_around_end_it_at_the_last_iterate(monkeypatch):
    n = numbers()
    n.c.value = [1, 2, 1, 1]
    call, kept = af.ReducedFunctional.__call__, []

    def failing(J):
        if len(kept) > 2 and not np.array_equal(n.c.value, kept[-1]):
            raise af.SolverError("Newton's method diverged")
        return call(J)

    monkeypatch.setattr(af.ReducedFunctional, "__call__", failing)
    result = solve(n.barrier, callback=lambda _: kept.append(n.c.value.copy()))
    assert (result.reason, result.iterations) == ("failed solves", 2)
    assert "Newton's method diverged" in result.message
    assert np.array_equal(n.c.value, kept[-1])


@pytest.mark.sampled(10)
@pytest.mark.parametrize(**each(UNCONSTRAINED))
def test_mixed_controls_reach_a_stationary_point(method):
    case = heated()
    first = np.abs(flat(case.J.derivative()[0])).max()
    assert solve(case.J, method=method, rtol=1e-7).converged
    by_source, by_edge, by_k = case.J.derivative()
    assert np.abs([*flat(by_source), *by_edge.values, by_k]).max() < 1e-4 * first


@pytest.mark.thorough
def test_methods_agree_on_mixed_controls_with_bounds():
    found = []
    for method in (af.LBFGS(), af.NewtonKrylov(), af.SciPy(), af.MMA(conservative=True)):
        case = heated()
        bounds = [(0.0, 1.2), (0.05, 1.0), (0.5, 3.0)]
        result = solve(case.J, method=method, bounds=bounds, rtol=1e-6, max_iterations=400)
        assert result.converged
        found.append(np.array([*by_position(case.source), *case.edge.values, case.k.value]))
    assert found[0][:16].max() == 1.2
    assert found[0][16:19].min() == 0.05
    for other in found[1:]:
        assert other == pytest.approx(found[0], abs=2e-3)


def test_constraints_on_the_state_share_the_objectives_solves(monkeypatch):
    values, solves, march = [], [], Run._march
    monkeypatch.setattr(Run, "_march", lambda *given: solves.append(0) or march(*given))
    for method in (af.SciPy("SLSQP"), af.AugmentedLagrangian()):
        case = heated()
        warmth = af.Constraint(af.AtEnd(case.T * case.dx), equal=0.2)
        power = af.Constraint(case.source * case.dx, lower=0.9)
        solves.clear()
        result = solve(case.J, method=method, constraints=[warmth, power])
        assert result.converged
        assert [integral(f * case.dx) for f in (case.T, case.source)] == pytest.approx(
            [0.2, 0.9], rel=2e-6
        )
        assert len(solves) == result.evaluations
        values.append([result.value, *result.multipliers])
    assert values[0] == pytest.approx(values[1], rel=1e-3)
    assert values[0][2] < 0


def test_plain_mma_turns_down_a_step_over_a_cliff():
    n = numbers()
    n.c.value = 1
    cliff = af.Constraint(af.compose(lambda s: (s / 5) ** 60, ufl.dot(n.c, n.c)), upper=1)
    result = solve(af.ReducedFunctional(-n.c[0], [], n.c), bounds=(0, 9), constraints=cliff)
    assert result.converged
    assert n.c.value[0] == pytest.approx(np.sqrt(5))
    assert result.history.violation.max() < 1e3


def test_gauss_newton_steps_converge():
    case = heated()
    assert solve(case.J, method=af.NewtonKrylov(gauss_newton=True)).iterations < 12


def test_mma_shares_out_material_as_the_closed_form_does():
    """The least integral of w / x at a given volume has x proportional to sqrt(w), up to a cap."""
    domain = interval(40)
    x, w = (field(domain, ("DG", 0), f) for f in (lambda x: 0.5 + 0 * x[0], lambda x: x[0] ** 2))
    J, volume = af.ReducedFunctional(w / x * ufl.dx, [], x), af.Constraint(x * ufl.dx, upper=0.5)
    result = solve(J, bounds=(0.1, 0.8), constraints=volume)

    def shared(factor):
        return np.clip(factor * np.sqrt(by_position(w)), 0.1, 0.8)

    factor = scipy.optimize.brentq(lambda factor: shared(factor).mean() - 0.5, 0, 9, xtol=1e-14)
    assert result.converged
    assert result.iterations < 30
    assert relative_error(by_position(x), shared(factor)) < 1e-4
    assert result.multipliers == pytest.approx([factor**-2], rel=1e-5)

    J(0.5)
    coarse = solve(J, method=af.MMA(change=0.01), bounds=(0.1, 0.8), constraints=volume)
    assert (coarse.reason, coarse.converged) == ("small steps", True)
    assert coarse.iterations < result.iterations


@settings(max_examples=6)
@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4), st.floats(0.1, 2))
def test_the_nearest_point_of_a_box_is_found_by_clipping(corner, width):
    n, lower = numbers(), np.array(corner)
    for method in (af.LBFGS(), af.MMA(conservative=True)):
        n.c.value = 9
        assert solve(n.squares, method=method, bounds=(lower, lower + width), atol=1e-7).converged
        assert n.c.value == pytest.approx(np.clip(0, lower, lower + width), abs=1e-4)
        assert ((lower <= n.c.value) & (n.c.value <= lower + width)).all()
