"""The least-drag demo, run as a user runs it."""

import pytest
from launch import summary_of


def check_better_and_feasible(summary: dict[str, float]) -> None:
    assert summary["converged"]
    # Stokes flow between circles of radius 1 and 5: 4 pi / (ln 5 - 12 / 13).
    assert summary["initial_drag"] == pytest.approx(18.30869, rel=1e-3)
    assert summary["drag"] < 0.9 * summary["initial_drag"]
    assert summary["area_error"] < 2e-6
    assert summary["centre_error"] < 2e-6
    assert summary["worst_quality"] > 0.3


@pytest.mark.thorough
def test_the_disc_grows_pointed_tips_and_keeps_its_area(tmp_path):
    summary = summary_of("drag_shape", tmp_path)
    check_better_and_feasible(summary)
    # Symmetry puts a node on each tip, so the outline's chords lie within the wedge.
    assert 85 < summary["front_angle"] < 102.5
    assert 85 < summary["back_angle"] < 102.5
    assert summary["drag"] == pytest.approx(15.82, rel=1e-3)  # as on a mesh three times as fine
    assert (tmp_path / "drag_shape.pvd").exists()
    assert (tmp_path / "history.png").exists()


@pytest.mark.thorough
@pytest.mark.launches
def test_two_ranks_hold_a_centre_that_symmetry_does_not_give(tmp_path):
    check_better_and_feasible(summary_of("drag_shape", tmp_path, "--centre", 0.2, 0.1, ranks=2))
