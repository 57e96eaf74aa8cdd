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


@pytest.mark.launches
def test_the_cantilevers_part_is_as_stiff_as_its_density(tmp_path):
    pytest.importorskip("mmgpy")
    summary = summary_of("cantilever_3d", tmp_path, ranks=2)
    assert summary["greyness"] < 0.05
    assert summary["refit_error"] < 0.1
    assert summary["compliance"] < summary["eroded_compliance"]
    assert summary["part_volume"] == pytest.approx(2 * summary["volume_fraction"])
    assert (tmp_path / "cantilever_3d.stl").stat().st_size == 84 + 50 * summary["triangles"]
