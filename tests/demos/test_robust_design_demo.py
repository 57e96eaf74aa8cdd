"""The robust design demo, run as a user runs it."""

import pytest
from launch import summary_of


@pytest.mark.thorough
def test_the_robust_design_gives_up_some_stiffness_for_a_smaller_spread(tmp_path):
    summary = summary_of("robust_design", tmp_path)
    assert summary["solves"] == 9
    assert summary["robust_upright"] > summary["nominal_upright"]
    assert summary["robust_mean"] < summary["nominal_mean"]
    assert summary["robust_deviation"] < summary["nominal_deviation"] / 2
    assert summary["robust_volume"] == pytest.approx(0.2, abs=1e-3)
    assert (tmp_path / "robust.pvd").exists()


@pytest.mark.thorough
@pytest.mark.launches
@pytest.mark.parametrize("groups", [1, 2])
def test_two_ranks_find_the_same_design_as_one(tmp_path, groups):
    one = summary_of("robust_design", tmp_path / "one")
    two = summary_of("robust_design", tmp_path / "two", "--groups", groups, ranks=2)
    for name in ("robust_mean", "robust_deviation", "robust_failure"):
        assert two[name] == pytest.approx(one[name], rel=1e-5)
