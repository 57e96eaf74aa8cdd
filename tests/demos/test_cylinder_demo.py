"""The cylinder demo, run as a user runs it."""

import numpy as np
import pytest
from launch import summary_of


@pytest.mark.thorough
def test_cylinder_meets_the_steady_benchmark_sheds_and_checks_its_derivatives(tmp_path):
    summary = summary_of("cylinder", tmp_path)
    assert summary["drag"] == pytest.approx(5.57953523, rel=5e-4)
    assert summary["lift"] == pytest.approx(0.010618948, rel=1e-2)
    # The long steps cost a few per cent; the full run is held to 1.5 %.
    assert summary["max_drag"] == pytest.approx(3.2274, rel=0.02)
    assert summary["strouhal"] == pytest.approx(0.30184, rel=0.05)
    assert summary["mean_drag"] == pytest.approx(summary["max_drag"], rel=0.02)
    assert summary["by_thickness"] > 0
    assert max(summary["by_spin_error"], summary["by_thickness_error"]) < 1e-6
    forces = np.genfromtxt(tmp_path / "forces.csv", delimiter=",", names=True)
    assert len(forces["lift"]) == summary["steps"]
    assert (tmp_path / "shedding.pvd").read_text().count("<DataSet") == 8
