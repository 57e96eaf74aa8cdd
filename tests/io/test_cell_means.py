"""Values at quadrature points, in files and pictures."""

from adjointfem.io import FieldSeries, plot_fields, write_fields
import basix.ufl
import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem
from matplotlib.image import imread
from sample_fields import field, unit_mesh

pytestmark = pytest.mark.parallel


def x_at_points(mesh, degree=3):
    element = basix.ufl.quadrature_element(mesh.basix_cell(), degree=degree)
    return field(mesh, element, lambda x: x[0])


def test_an_expression_is_written_as_its_present_mean_on_each_cell(shared_path):
    mesh = unit_mesh("quadrilateral")
    mesh.geometry.x[:, 1] *= 1 + 3 * mesh.geometry.x[:, 0]  # so a cell's points differ in volume
    q, scale = x_at_points(mesh), fem.Constant(mesh, 1.0)
    with FieldSeries(shared_path / "q.pvd", {"T": ufl.as_matrix([[q, scale], [0, 0]])}) as series:
        q.x.array[:] *= 2
        scale.value = 7
        series.write(0)
    grid = meshio.read(shared_path / "q_steps" / "000000.vtu")
    middle = grid.points[grid.cells_dict["quad"]][:, :, 0].mean(axis=1)
    centroid = middle + 3 * 0.5**2 / 12 / (1 + 3 * middle)
    assert grid.cell_data["T"][0][:, 0] == pytest.approx(2 * centroid)
    assert grid.cell_data["T"][0][:, 1] == pytest.approx(7)


@pytest.mark.thorough
def test_a_picture_is_that_of_the_means(shared_path):
    mesh = unit_mesh("triangle")
    plot_fields(shared_path / "points.png", {"x": x_at_points(mesh)})
    plot_fields(shared_path / "cells.png", {"x": field(mesh, ("DG", 0), lambda x: x[0])})
    found, expected = (imread(shared_path / name) for name in ("points.png", "cells.png"))
    np.testing.assert_allclose(found, expected, atol=0.02)


def test_two_rules_in_one_field_are_refused(shared_path):
    mesh = unit_mesh("triangle")
    with pytest.raises(ValueError, match="same degree"):
        write_fields(shared_path / "q.vtu", {"q": x_at_points(mesh, 1) + x_at_points(mesh, 2)})
