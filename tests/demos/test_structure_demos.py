"""The demos of shells, limit points and contact, run as a user runs them."""

import pytest
from launch import summary_of

pytestmark = pytest.mark.thorough


def test_the_shells_near_their_published_deflections(tmp_path):
    summary = summary_of("shells", tmp_path)
    assert summary["scordelis_lo"] == pytest.approx(0.3020, rel=0.01)
    assert summary["pinched_cylinder"] == pytest.approx(1.82488e-5, rel=0.05)
    assert summary["roll_up_error"] < 0.002


def test_the_roof_has_both_limit_loads(tmp_path):
    highest, lowest = summary_of("snap_through", tmp_path)["limit_loads"]
    assert highest == pytest.approx(0.7421, rel=0.02)
    assert lowest == pytest.approx(0.1729, rel=0.05)


def test_the_ball_has_hertzs_pressure(tmp_path):
    assert summary_of("hertz", tmp_path)["peak_pressure_error"] < 0.03


def test_the_wing_box_ends_on_its_limits(tmp_path):
    summary = summary_of("wing_box", tmp_path)
    assert summary["worst_violation"] < 1e-3
    assert summary["constraints"]["buckling in the pull-up"] > 0.99
