"""Optimality criteria, on a rod whose best sections are known."""

import adjointfem as af
from adjointfem import design
import numpy as np
import pytest
import ufl
from cases import interval

pytestmark = pytest.mark.parallel


def rod():
    """The least integral of x^2 / a for a volume of 1 is 1/4, at a = 2 x."""
    a = design.densities(mesh := interval(10), 2.0)
    x = design.Field(a.function_space, ufl.SpatialCoordinate(mesh)[0])
    return a, x, x**2 / a * ufl.dx, a * ufl.dx


def solve(objective, a, constraints, **options):
    J, method = af.ReducedFunctional(objective, [], a), af.OptimalityCriteria()
    return af.minimize(
        J,
        **{"method": method, "bounds": (0.01, 4), "progress": False} | options,
        constraints=constraints,
    )


@pytest.mark.parametrize("kind", ["upper", "equal", "reversed", "negated"])
def test_it_finds_the_fully_stressed_rod(kind):
    a, x, compliance, volume = rod()
    objective, limit, multiplier = {
        "upper": (compliance, af.Constraint(volume, upper=1), 0.25),
        "equal": (compliance, af.Constraint(volume, equal=1), 0.25),
        "reversed": (volume, af.Constraint(compliance, upper=0.25), 4),
        "negated": (compliance, af.Constraint(-volume, equal=-1), -0.25),
    }[kind]
    result = solve(objective, a, limit)
    assert result.reason == "converged"
    assert result.kkt_residual <= 1e-6
    np.testing.assert_allclose(a.x.array, 2 * x.x.array, rtol=1e-4)
    assert result.multipliers == pytest.approx([multiplier], rel=1e-4)


def test_a_slack_limit_leaves_the_controls_on_their_bound():
    a, _, compliance, volume = rod()
    assert solve(compliance, a, af.Constraint(volume, upper=9)).converged
    np.testing.assert_array_equal(a.x.array, 4)


def test_a_run_cut_short_reports_its_residual_and_goes_on_as_if_it_had_not_been(shared_path):
    a, _, compliance, volume = rod()
    limit = af.Constraint(volume, upper=1)
    short = solve(compliance, a, limit, max_iterations=1, restart=shared_path)
    assert short.kkt_residual >= short.history.violation[-1] > 0.1
    assert f"{short.kkt_residual:.1e}" in str(short)
    resumed = solve(compliance, a, limit, restart=shared_path)
    a.x.array[:] = 2
    np.testing.assert_array_equal(resumed.history.value, solve(compliance, a, limit).history.value)


def test_what_it_cannot_solve_is_refused():
    a, _, compliance, volume = rod()
    with pytest.raises(ValueError, match="just one limit"):
        solve(compliance, a, af.Constraint(volume, lower=1, upper=2))
    with pytest.raises(ValueError, match="finite lower and upper"):
        solve(compliance, a, af.Constraint(volume, upper=2), bounds=(0, None))
    with pytest.raises(ValueError, match="damping"):
        af.OptimalityCriteria(damping=2)
