"""Iteration counts that do not grow with the mesh."""

import pytest
from launch import summary_of


@pytest.mark.thorough
@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.launches)])
def test_poisson_control_takes_as_many_iterations_on_a_finer_mesh(ranks, tmp_path):
    summary = summary_of("poisson_control", tmp_path, ranks=ranks)
    coarse, fine = counts = summary["iterations"]
    assert max(counts) < 57
    assert fine == pytest.approx(coarse, rel=0.2)
    assert max(summary["newton_iterations"]) <= 3
    assert min(summary["l2_iterations"]) > max(counts)
    assert summary["control_errors"][1] < min(0.04, summary["control_errors"][0] / 2)
