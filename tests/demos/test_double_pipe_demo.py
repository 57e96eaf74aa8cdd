"""The double pipe demo, run as a user runs it."""

import pytest
from launch import summary_of


def check_both_topologies(summary: dict[str, float]) -> None:
    assert (summary["channels"], summary["merged_channels"]) == (2, 1)
    for case in ("", "merged_"):
        assert summary[f"{case}fluid_fraction"] == pytest.approx(1 / 3, rel=1e-3)
        assert summary[f"{case}grey_fraction"] < 0.01


@pytest.mark.thorough
def test_a_square_box_gets_two_pipes_and_a_long_one_merges_them(tmp_path):
    summary = summary_of("double_pipe", tmp_path)
    check_both_topologies(summary)
    # Poiseuille's flow between tight walls costs 32. Even this mesh catches most of the slip.
    assert 25.7 < summary["dissipation"] < (25.7 + 32) / 2
    for name in ("straight.pvd", "merged.pvd", "straight_history.png", "merged_history.png"):
        assert (tmp_path / name).exists()


@pytest.mark.thorough
@pytest.mark.launches
def test_two_ranks_reach_the_published_dissipation(tmp_path):
    summary = summary_of("double_pipe", tmp_path, "--cells", 24, ranks=2)
    check_both_topologies(summary)
    assert summary["dissipation"] == pytest.approx(25.7, rel=0.05)
    # Two straight pipes would lose in proportion to their length.
    assert summary["merged_dissipation"] < 1.5 * summary["dissipation"]
