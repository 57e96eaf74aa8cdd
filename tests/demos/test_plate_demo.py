"""The plate demo, run as a user runs it."""

import pytest
from launch import summary_of


def test_the_disc_is_as_accurate_when_thin_as_when_thick(tmp_path):
    summary = summary_of("plate", tmp_path)
    # p a^4 / 64 D (1 + 16 t^2 / (5 (1 - nu) a^2)), with t = 0.2 and 0.002.
    for name, deflection in {"thick": 1.201339e-8, "thin": 1.015644e-2}.items():
        assert summary[f"{name}_deflection"] == pytest.approx(deflection, rel=5e-3)
        assert abs(summary[f"{name}_derivative_error"]) < 1e-2
        assert summary[f"{name}_taylor_order"] == pytest.approx(2, abs=0.05)
        assert summary[f"{name}_difference_error"] < 1e-7
    assert (tmp_path / "plate.pvd").exists()
