"""The NAFEMS demo, run as a user runs it."""

import pytest
from launch import summary_of


@pytest.mark.thorough
def test_nafems_meets_the_published_values(tmp_path):
    summary = summary_of("nafems", tmp_path)
    found = [summary[name] for name in ("t2", "t3", "t4")]
    assert found == pytest.approx([927, 36.60, 18.25], rel=1e-3)
    assert found == pytest.approx([927.0076, 36.6031, 18.2538], rel=1e-4)  # the closed forms
    assert summary["le1_mpa"] == pytest.approx(92.7, rel=5e-3)
    assert summary["taylor_order"] == pytest.approx(2, abs=0.05)
    assert summary["relative_error"] < 1e-7
    assert all((tmp_path / name).exists() for name in ("t4.pvd", "le1.pvd", "le1.png"))
