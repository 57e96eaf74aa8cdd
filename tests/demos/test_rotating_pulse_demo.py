"""The rotating pulse demo, run as a user runs it."""

import pytest
from launch import summary_of


@pytest.mark.thorough
@pytest.mark.launches
def test_the_pulse_keeps_its_peak_in_long_steps_on_one_rank_and_two(tmp_path):
    one, two = (summary_of("rotating_pulse", tmp_path / str(n), ranks=n) for n in (1, 2))
    for summary in (one, two):
        assert summary["courant"] >= 5
        assert summary["peak"] == pytest.approx(0.86424, rel=0.01)
        assert summary["l2_error"] < 0.01
        assert summary["imbalance"] < 1e-12
    for name in ("peak", "l2_error"):
        assert two[name] == pytest.approx(one[name], rel=1e-8)
    assert (tmp_path / "2/rotating_pulse.pvd").read_text().count("<DataSet") == two["steps"] + 1
