"""The calibration demo, run as a user runs it."""

import pytest
from launch import ROOT, output_of, summary_of


@pytest.mark.thorough
def test_the_four_parameters_are_found(tmp_path):
    summary = summary_of("calibrate_plasticity", tmp_path)
    assert summary["youngs_modulus_mpa"] == pytest.approx(200e3, rel=0.01)
    assert summary["yield_stress_mpa"] == pytest.approx(250, rel=0.01)
    assert summary["saturation_stress_mpa"] == pytest.approx(450, rel=0.01)
    assert summary["hardening_rate"] == pytest.approx(40, rel=0.01)
    assert summary["rms_misfit_n"] < 20
    assert (tmp_path / "calibrate_plasticity.pvd").exists()


@pytest.mark.thorough
def test_the_record_is_what_its_script_makes(tmp_path):
    output_of("demos/data/make_tensile_test.py", "--out", tmp_path)
    name = "tensile_test.csv"
    assert (tmp_path / name).read_text() == (ROOT / "demos" / "data" / name).read_text()
