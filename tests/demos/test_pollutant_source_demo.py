"""The pollutant source demo, run as a user runs it."""

import pytest
from launch import summary_of


@pytest.mark.thorough
@pytest.mark.launches
def test_the_leak_is_found_on_one_rank_and_two(tmp_path):
    one, two = (summary_of("pollutant_source", tmp_path / str(n), ranks=n) for n in (1, 2))
    for summary in (one, two):
        assert summary["mean_courant"] > 2
        assert summary["centre_m"] == pytest.approx([46, 58], abs=0.5)
        assert summary["history_error"] < 0.05
        assert summary["mass_error"] < 0.02
        assert summary["rms_misfit"] == pytest.approx(summary["noise"], rel=0.1)
        assert summary["imbalance"] < 1e-12
    for name in ("centre_m", "history_error", "mass_g_per_m", "rms_misfit"):
        assert two[name] == pytest.approx(one[name], rel=1e-4)
    assert (tmp_path / "2/pollutant_source.pvd").read_text().count("<DataSet") == two["steps"] + 1
