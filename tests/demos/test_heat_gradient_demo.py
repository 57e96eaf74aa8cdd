"""The first demo, run as a user runs it."""

import pytest
from launch import run_python, summary_of

pytestmark = pytest.mark.launches


def test_heat_gradient_checks_its_derivative_on_one_rank_and_two(tmp_path):
    serial, parallel = (summary_of("heat_gradient", tmp_path / str(n), ranks=n) for n in (1, 2))
    assert parallel["taylor_order"] == pytest.approx(2, abs=0.05)
    assert parallel["relative_error"] < 1e-7
    for figure in ("value", "directional_derivative"):
        assert parallel[figure] == pytest.approx(serial[figure], rel=1e-10)
    assert (tmp_path / "2" / "temperature.pvd").read_text().count("<DataSet") == 21
    assert (tmp_path / "2" / "gradient.pvd").exists()


@pytest.mark.thorough
def test_heat_gradient_takes_a_mesh_with_no_names(tmp_path):
    import meshio

    points = [[x, y, 0.0] for y in range(5) for x in range(5)]
    cells = [[n, n + 1, n + 6, n + 5] for n in range(19) if n % 5 < 4]
    meshio.write_points_cells(tmp_path / "own.msh", points, [("quad", cells)], file_format="gmsh22")
    summary = summary_of("heat_gradient", tmp_path, "--mesh", tmp_path / "own.msh")
    assert summary["controls"] == 16
    assert summary["relative_error"] < 1e-6


def test_heat_gradient_lists_the_boundaries_after_a_wrong_name(tmp_path):
    process = run_python("demos/heat_gradient.py", "--heated", "lft", "--out", tmp_path, ranks=2)
    assert process.returncode != 0
    assert "'lft'" in process.stderr
    assert "'holes'" in process.stderr
    assert "Traceback" not in process.stderr
