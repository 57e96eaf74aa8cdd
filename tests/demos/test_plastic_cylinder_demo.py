"""The plastic cylinder demo, run as a user runs it."""

import meshio
import pytest
from launch import summary_of


@pytest.mark.thorough
def test_the_cylinder_flows_at_its_limit_pressure(tmp_path):
    summary = summary_of("plastic_cylinder", tmp_path)
    assert summary["limit_pressure_mpa"] == pytest.approx(192.09, rel=0.01)
    assert summary["outer_displacement_at_100_mpa_mm"] == pytest.approx(0.05778, rel=0.001)
    assert summary["limit_derivative_by_yield_stress"] == pytest.approx(192.09 / 240, rel=0.01)
    last = meshio.read(max((tmp_path / "plastic_cylinder_steps").iterdir()))
    assert last.cell_data["von Mises stress in MPa"][0] == pytest.approx(240, rel=1e-9)
