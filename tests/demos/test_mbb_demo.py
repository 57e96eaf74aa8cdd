"""The MBB demo, run as a user runs it."""

import pytest
from launch import summary_of


@pytest.mark.thorough
def test_the_beam_has_the_published_compliances(tmp_path):
    summary = summary_of("mbb", tmp_path)
    assert summary["initial_compliance"] == pytest.approx(1007.02, abs=0.005)
    assert summary["compliance"] == pytest.approx(237.60, rel=0.02)
    assert summary["volume"] == pytest.approx(0.5, rel=1e-4)
    assert (tmp_path / "mbb.pvd").exists()
    assert (tmp_path / "history.png").exists()


@pytest.mark.thorough
@pytest.mark.launches
def test_two_ranks_find_the_same_design(tmp_path):
    one, two = (summary_of("mbb", tmp_path / str(n), ranks=n) for n in (1, 2))
    for name in ("initial_compliance", "compliance", "volume"):
        assert two[name] == pytest.approx(one[name], rel=1e-4)
