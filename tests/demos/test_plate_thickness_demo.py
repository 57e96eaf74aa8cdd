"""The plate sizing demo, run as a user runs it."""

import pytest
from launch import summary_of


@pytest.mark.thorough
def test_the_plate_sheds_a_third_of_its_mass_within_the_stress_limit(tmp_path):
    summary = summary_of("plate_thickness", tmp_path)
    volume = 1.2 * 0.8 * summary["uniform_thickness"] / 1000
    assert summary["uniform_mass"] == pytest.approx(7850 * volume)
    assert summary["uniform_ks"] == pytest.approx(1, abs=1e-5)
    assert 0.99 < summary["ks"] < 1 + 1e-6
    assert 200 < summary["uniform_peak_stress"] < 250
    assert 200 < summary["peak_stress"] < 250
    assert min(summary["saving"], summary["saving_at_equal_peak"]) > 1 / 3
    assert (tmp_path / "plate_thickness.pvd").exists()
    assert (tmp_path / "history.png").exists()


@pytest.mark.thorough
@pytest.mark.launches
def test_two_ranks_find_the_same_plate_as_one(tmp_path):
    one, two = (summary_of("plate_thickness", tmp_path / str(n), ranks=n) for n in (1, 2))
    for name in ("mass", "ks", "peak_stress", "uniform_mass"):
        assert two[name] == pytest.approx(one[name], rel=1e-5)
