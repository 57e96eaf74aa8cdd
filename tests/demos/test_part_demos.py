"""The demos that end in a part or a material, run as a user runs them."""

import pytest
from launch import summary_of

pytestmark = pytest.mark.thorough


def test_the_best_hole_is_cherepanovs_ellipse(tmp_path):
    pytest.importorskip("mmgpy")
    summary = summary_of("hole_shape", tmp_path)
    assert summary["axis_ratio"] == pytest.approx(3, rel=0.03)
    assert summary["least_angle"] > 15
    assert summary["meshes"] > 1


def test_the_microstructure_nears_the_bound_from_below(tmp_path):
    assert 0.95 * 5 / 27 < summary_of("microstructure", tmp_path)["bulk_modulus"] <= 5 / 27
