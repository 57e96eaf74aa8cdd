"""The bracket demo, run as a user runs it."""

import pytest
from launch import summary_of


@pytest.mark.thorough
def test_the_bracket_sheds_material_until_its_true_peak_stress_is_at_the_limit(tmp_path):
    summary = summary_of("bracket", tmp_path)
    # Beam theory gives the upright arm 0.8 / (0.4^2 / 6) + 1 / 0.4, and the corner adds to it.
    assert 32.5 < summary["solid_peak_stress"] < 60
    assert summary["peak_stress"] == pytest.approx(60, rel=0.05)
    assert summary["volume"] < 0.55
    assert summary["local_peak_stress"] < 60 * 1.05
    assert summary["local_volume"] < 0.55
    assert (tmp_path / "bracket.pvd").exists()


@pytest.mark.thorough
@pytest.mark.launches
def test_two_ranks_take_the_same_first_stage(tmp_path):
    """The later stages amplify round-off, to a per cent or two of the volume."""
    one, two = (summary_of("bracket", tmp_path / str(n), ranks=n) for n in (1, 2))
    for name in ("solid_peak_stress", "first_stage_volume"):
        assert two[name] == pytest.approx(one[name], rel=1e-7)
