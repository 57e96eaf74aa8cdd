"""The reaction-diffusion demo, run as a user runs it."""

import pytest
from launch import summary_of


@pytest.mark.thorough
@pytest.mark.launches
def test_the_front_has_its_exact_speed_on_one_rank_and_two(tmp_path):
    one, two = (summary_of("reaction_diffusion", tmp_path / str(n), ranks=n) for n in (1, 2))
    assert one["lie_orders"] == pytest.approx([1], rel=0.1)
    assert one["strang_orders"] == pytest.approx([2], rel=0.1)
    assert one["position"] == pytest.approx(0.6, rel=1e-3)
    assert one["derivative"] == pytest.approx(5e-4, rel=1e-2)
    for name in ("position", "derivative"):
        assert two[name] == pytest.approx(one[name], rel=1e-8)
