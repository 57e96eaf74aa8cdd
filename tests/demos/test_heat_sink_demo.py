"""The heat sink demo, run as a user runs it."""

import pytest
from launch import summary_of


@pytest.mark.thorough
def test_fibres_turn_along_the_flux_and_nearly_halve_the_compliance(tmp_path):
    summary = summary_of("heat_sink", tmp_path)
    for material in ("isotropic", "orthotropic"):
        assert 0.398 < summary[f"{material}_volume"] < 0.4004
        assert summary[f"{material}_compliance"] < summary[f"{material}_initial_compliance"] / 8
        assert (tmp_path / f"{material}.pvd").exists()
    assert summary["misalignment_degrees"] < 3
    assert summary["compliance_ratio"] == pytest.approx(0.5, rel=0.1)


@pytest.mark.thorough
def test_splines_design_both_fields_of_one_material(tmp_path):
    options = ["--basis", "spline", "--material", "orthotropic"]
    summary = summary_of("heat_sink", tmp_path, *options)
    assert "isotropic_compliance" not in summary
    assert 0.398 < summary["orthotropic_volume"] < 0.4004
    assert summary["orthotropic_compliance"] < summary["orthotropic_initial_compliance"] / 6
    assert summary["misalignment_degrees"] < 10


@pytest.mark.thorough
@pytest.mark.launches
def test_two_ranks_find_the_same_design(tmp_path):
    one, two = (summary_of("heat_sink", tmp_path / str(n), ranks=n) for n in (1, 2))
    for name in ("isotropic_compliance", "orthotropic_compliance", "misalignment_degrees"):
        assert two[name] == pytest.approx(one[name], rel=1e-4)
