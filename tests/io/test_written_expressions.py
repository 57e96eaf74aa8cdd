"""UFL expressions in files and pictures."""

import adjointfem as af
from adjointfem import multibody
from adjointfem.io.results._fields import as_fields
import meshio
import numpy as np
import pytest
import ufl
from basix.ufl import element, mixed_element, real_element
from dolfinx import fem
from matplotlib.image import imread
from sample_fields import field, steps, unit_mesh
from ufl import grad

pytestmark = pytest.mark.parallel


def test_each_expression_gets_a_fitting_element():
    mesh, squares = unit_mesh("triangle"), unit_mesh("quadrilateral")
    parts = [element("RT", "triangle", 1), element("P", "triangle", 2, shape=(2,))]
    kinds = ("P", 1), ("P", 3), ("DG", 0), mixed_element([*parts, element("DG", "triangle", 0)])
    linear, cubic, k, w = (fem.Function(fem.functionspace(mesh, kind)) for kind in kinds)
    (flux, velocity, pressure), x = ufl.split(w), ufl.SpatialCoordinate(mesh)
    real = fem.Function(fem.functionspace(mesh, real_element("triangle", ())))
    for expression, degree, is_continuous in [
        (ufl.exp(linear) * fem.Constant(mesh, 2.0) + real, 1, True),
        (linear * cubic, 3, True),
        (k * linear, 1, False),
        (k * grad(linear), 0, False),
        (ufl.sqrt(grad(cubic) ** 2), 2, False),
        (ufl.div(grad(cubic)), 1, False),
        (grad(field(squares, ("P", 1), lambda x: x[0])), 1, False),
        (ufl.conditional(x[0] < 0.3, 1.0, 2.0), 1, True),
        (ufl.CellDiameter(mesh), 0, False),
        (flux, 1, False),
        (velocity, 2, True),
        (ufl.sym(grad(velocity)), 1, False),
        (2 * pressure, 0, False),
    ]:
        found = as_fields({"f": expression})["f"].smoothness
        assert (found.degree, found.is_continuous) == (degree, is_continuous), str(expression)


def test_expressions_are_evaluated_afresh_at_each_write(shared_path):
    mesh = unit_mesh("triangle")
    linear = field(mesh, ("P", 1), lambda x: np.abs(x[0] - 0.5))
    u = field(mesh, ("P", 2), lambda x: x[1] * np.abs(x[0] - 0.5))
    k = fem.Constant(unit_mesh("interval"), 1.0)  # of another mesh, as in a multibody system
    fields = {"slope": linear.dx(0), "flux": k * grad(u), "k": k}
    series = af.FieldSeries(shared_path / "a.pvd", fields)
    series.write(1)
    k.value = 3
    u.x.array[: u.x.index_map.size_local] *= 3  # The ghosts are left stale.
    series.write(3)
    for time, grid in steps(shared_path / "a.pvd").items():
        cells = grid.cells_dict["triangle"]
        x, y = grid.points[cells, 0], grid.points[cells, 1]
        side = np.sign(x.mean(axis=1) - 0.5)
        expected = time**2 * np.stack([y * side[:, None], np.abs(x - 0.5), 0 * x], axis=2)
        assert grid.point_data["flux"][cells] == pytest.approx(expected)
        assert grid.cell_data["slope"][0] == pytest.approx(side)
        assert grid.cell_data["k"][0] == pytest.approx(time)


@pytest.mark.thorough
def test_a_stress_and_the_parts_of_a_mixed_function(shared_path):
    mesh = unit_mesh("tetrahedron")
    parts = [element("P", "tetrahedron", 3, shape=(3,)), element("DG", "tetrahedron", 0)]
    w = fem.Function(fem.functionspace(mesh, mixed_element(parts)))
    w.sub(0).interpolate(lambda x: [x[1] ** 3, 0 * x[0], 0 * x[0]])
    w.sub(1).interpolate(lambda x: x[2])
    u, p = ufl.split(w)
    deviator = ufl.dev(2 * ufl.sym(grad(u)) - p * ufl.Identity(3))
    mises = ufl.sqrt(1.5 * ufl.inner(deviator, deviator))
    af.write_fields(
        shared_path / "w.vtu", {"u": u, "p": p, "mises": mises, "none": grad(p)[0], "zero": 0 * u}
    )
    grid = meshio.read(shared_path / "w.vtu")
    y, nodes = grid.points[:, 1], grid.points[grid.cells[0].data]
    assert grid.point_data["u"][:, 0] == pytest.approx(y**3)
    assert grid.point_data["mises"] == pytest.approx(3**0.5 * 3 * y**2, abs=1e-10)
    assert grid.cell_data["p"][0] == pytest.approx(nodes[:, :4, 2].mean(axis=1))
    assert grid.cell_data["none"][0] == pytest.approx(0)
    assert grid.cell_data["zero"][0] == pytest.approx(0)


@pytest.mark.thorough
def test_a_picture_of_an_expression_is_that_of_its_function(shared_path):
    mesh, name = unit_mesh("triangle"), r"$ \per kg, or $"  # which matplotlib cannot typeset
    u = field(mesh, ("P", 2), lambda x: x[0] ** 2 / 2 + x[0] * x[1])
    af.plot_fields(shared_path / "a.png", {name: u.dx(0) + 1}, title=name)
    slope = field(mesh, ("P", 1), lambda x: x[0] + x[1] + 1)
    af.plot_fields(shared_path / "b.png", {name: slope}, title=name)
    found, expected = (imread(shared_path / file) for file in ("a.png", "b.png"))
    np.testing.assert_allclose(found, expected, atol=0.02)


@pytest.mark.thorough
def test_a_beams_displacement_and_moment(shared_path):
    system, ends = multibody.System(gravity=(0, 0, -1e-4)), ((0, 0, 0), (1, 0, 0))
    section = multibody.Section(
        axial=1e6, shear=1e6, torsion=1, bending=1, mass=1, rotary_inertia=1
    )
    beam = multibody.Beam(system, multibody.line_mesh(ends, cells=8), section)
    multibody.Fixed(system.ground, beam.frame(ends[0]))
    system.steady().solve()
    fields = {"displacement": beam.displacement, "moment": beam.moments[1]}
    af.write_fields(shared_path / "beam.vtu", fields)
    grid = meshio.read(shared_path / "beam.vtu")
    x = grid.points[:, 0]
    sag = x**2 * (6 - 4 * x + x**2) / 24
    assert -1e4 * grid.point_data["displacement"][:, 2] == pytest.approx(sag, abs=1e-4)
    assert 1e4 * grid.point_data["moment"] == pytest.approx((1 - x) ** 2 / 2, abs=5e-3)
