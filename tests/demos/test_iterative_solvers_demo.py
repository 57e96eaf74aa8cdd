"""The demo of the iterative presets."""

import pytest
from launch import summary_of


@pytest.mark.thorough
def test_the_iterations_grow_slowly_and_the_adjoints_keep_pace(tmp_path):
    summary = summary_of("iterative_solvers", tmp_path)
    assert list(summary) == ["heat", "solid", "flow"]
    for result in summary.values():
        assert result["gradient_error"] < 1e-6
        # With no multigrid they would double when the cells are halved.
        assert result["forward"][2] < 1.5 * result["forward"][1]
        assert result["backward"] == pytest.approx(result["forward"], rel=0.25)
