"""The slider-crank demo, run as a user runs it."""

import pytest
from launch import summary_of

# At the outer dead centre the steel rod's mean tension is 391.56 N, and l / EA is 5.0525e-8 m/N.
STRETCH = 1.9784e-5


@pytest.mark.thorough
def test_a_stiffening_rod_tends_to_the_rigid_mechanism(tmp_path):
    summary = summary_of("slider_crank", tmp_path)
    assert summary["stiffness_factors"] == [1, 16, 64]
    steel, *stiffer = summary["travel_gaps_m"]
    assert steel > 1.5 * STRETCH  # It bows as well.
    assert stiffer == pytest.approx([STRETCH / 16, STRETCH / 64], rel=0.01)
    assert summary["gap_orders"][-1] == pytest.approx(1, abs=0.01)
    assert summary["torque_gaps"][-1] < 0.01
    assert summary["joint_violation"] < 1e-9
    assert (tmp_path / "rod_1.pvd").read_text().count("<DataSet") == 76
