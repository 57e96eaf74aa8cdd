"""The wheel demo, run as a user runs it."""

import pytest
from launch import summary_of


@pytest.mark.thorough
def test_the_wheel_is_stiff_crisp_and_symmetric_and_keeps_its_rim(tmp_path):
    summary = summary_of("wheel", tmp_path)
    assert summary["asymmetry"] < 1e-9
    assert summary["least_rim_density"] == 1
    assert summary["volume"] == pytest.approx(0.35, rel=1e-3)
    assert summary["greyness"] < 0.05
    assert summary["compliance"] < summary["initial_compliance"] / 4
    assert (tmp_path / "wheel.pvd").exists()


@pytest.mark.thorough
@pytest.mark.launches
def test_two_ranks_find_the_same_design(tmp_path):
    one, two = (summary_of("wheel", tmp_path / str(n), ranks=n) for n in (1, 2))
    for name in ("initial_compliance", "compliance", "greyness", "least_rim_density"):
        assert two[name] == pytest.approx(one[name], rel=1e-4)
