"""The flag demo, run as a user runs it."""

import pytest
from launch import summary_of


@pytest.mark.thorough
def test_the_flag_sags_and_swings_as_published(tmp_path):
    summary = summary_of("flag", tmp_path)
    assert summary["csm1_uy_mm"] == pytest.approx(-66.1023, rel=0.002)
    assert summary["csm3_uy_mean_mm"] == pytest.approx(-63.607, rel=0.025)
    assert summary["csm3_uy_amplitude_mm"] == pytest.approx(65.160, rel=0.025)
    assert summary["csm3_frequency_hz"] == pytest.approx(1.0995, rel=0.005)
    assert summary["taylor_order"] == pytest.approx(2, abs=0.05)
    assert (tmp_path / "swing.pvd").read_text().count("<DataSet") == 40
    assert (tmp_path / "flag.pvd").exists()
