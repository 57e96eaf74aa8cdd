"""Bounded heaters steer a nonlinear slab to a steady profile."""

import pytest
from launch import summary_of


@pytest.mark.thorough
@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.launches)])
def test_heat_control_saturates_and_then_holds_the_target(ranks, tmp_path):
    summary = summary_of("heat_control", tmp_path, ranks=ranks)
    assert summary["control_range"] == pytest.approx([-1, 2], abs=1e-12)
    assert 4 <= summary["at_upper_bound"] < summary["controls"] / 2
    assert summary["holding_fluxes"] == pytest.approx([-7 / 8, 7 / 8], rel=0.05)
    assert summary["target_error"] < 1e-2
    assert summary["energy_error"] < 1e-2
