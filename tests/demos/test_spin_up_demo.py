"""The spin-up demo, run as a user runs it."""

import pytest
from launch import summary_of


@pytest.mark.thorough
def test_the_arm_lags_and_stretches_as_published(tmp_path):
    summary = summary_of("spin_up", tmp_path)
    assert summary["peak_deflection_m"] == pytest.approx(0.574, rel=0.01)
    assert summary["peak_time_s"] == pytest.approx(6.8, abs=0.1)
    assert summary["steady_extension_m"] == pytest.approx(5.14e-4, rel=0.01)
    assert summary["joint_violation"] < 1e-9
    assert (tmp_path / "spin_up.pvd").read_text().count("<DataSet") == 201
