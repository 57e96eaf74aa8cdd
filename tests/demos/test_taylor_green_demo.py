"""The Taylor-Green demo, run as a user runs it."""

import numpy as np
import pytest
from launch import summary_of


@pytest.mark.thorough
@pytest.mark.launches
def test_both_methods_have_order_two_and_the_exact_decay_on_one_rank_and_two(tmp_path):
    one, two = (summary_of("taylor_green", tmp_path / str(n), ranks=n) for n in (1, 2))
    for method in ("imex", "split"):
        assert one[f"{method}_orders"] == pytest.approx([2], rel=0.05)
        assert one[f"{method}_energy"] == pytest.approx(0.625 + np.exp(-0.4) / 4, rel=1e-4)
        assert one[f"{method}_derivative"] == pytest.approx(-np.exp(-0.4), rel=1e-4)
        for name in ("energy", "derivative"):
            assert two[f"{method}_{name}"] == pytest.approx(one[f"{method}_{name}"], rel=1e-8)
    assert one["imex_factorisations"] == two["imex_factorisations"] == 1
