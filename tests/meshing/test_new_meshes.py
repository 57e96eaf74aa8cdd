"""Remeshing, meshes that fit a design, and STL files."""

import adjointfem as af
from adjointfem import design, meshing
from mpi4py import MPI
import basix.ufl
import numpy as np
import pytest
import ufl
from bodies import block, read_stl
from cases import assert_exact_derivative, thorough_cases
from dolfinx import fem, mesh

pytest.importorskip("mmgpy")
pytestmark = pytest.mark.parallel


def count_of(domain):
    topology = domain.mesh.topology
    return topology.index_map(topology.dim).size_global


@pytest.mark.parametrize(
    "cell", ["triangle", "hexahedron", *thorough_cases("quadrilateral", "tetrahedron")]
)
def test_a_new_mesh_has_every_group_where_it_was(cell):
    new = meshing.remesh(block(cell), 0.15)
    x = ufl.SpatialCoordinate(new.mesh)[0]
    measures = [new.dx, new.dx("near"), new.dx("low"), new.ds("left"), new.ds("patch")]
    measures += [new.dS("crack"), new.dP("mark")]
    found = [af.integrate((1 + x) * measure) for measure in measures]
    np.testing.assert_allclose(found, [1.5, 0.625, 0.375, 1, 0.46875, 0.875, 1.25], rtol=1e-12)
    if new.mesh.topology.dim == 3:
        assert af.integrate((1 + x) * new.dr("rim")) == pytest.approx(1)
    regular = {2: 0.433 * 0.15**2, 3: 0.118 * 0.15**3}[new.mesh.topology.dim]
    assert 0.5 < count_of(new) * regular < 2


def test_a_sheared_mesh_is_mended_at_its_own_size_and_alike_on_any_ranks():
    made = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        domain = block("triangle", 12, comm)
        x = domain.mesh.geometry.x
        x[:, 0] += 0.9 * np.sin(np.pi * x[:, 1]) * x[:, 0] * (1 - x[:, 0])
        assert meshing.least_angle(domain.mesh) < 12
        made.append(meshing.remesh(af.Domain(domain.mesh)))
    assert meshing.least_angle(made[0].mesh) > 20
    assert 0.6 < count_of(made[0]) / 288 < 1.5
    assert count_of(made[0]) == count_of(made[1])


def test_a_ball_of_whole_cells_becomes_round_and_keeps_its_volume(shared_path):
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, 16, 16, 16, mesh.CellType.hexahedron)
    rho = design.densities(cube)
    rho.interpolate(lambda x: np.linalg.norm(x - 0.5, axis=0) < 0.35)
    volume = af.integrate(rho * ufl.dx)
    part = meshing.fit(rho)
    meshing.write_stl(shared_path / "ball.stl", part)
    enclosed, corners = read_stl(shared_path / "ball.stl")
    assert enclosed == pytest.approx(volume, rel=1e-6)
    radius = (volume * 3 / (4 * np.pi)) ** (1 / 3)
    # The cells' own corners are up to 0.8 of a cell off, and their surface is half as large again.
    gaps = 16 * (np.linalg.norm(corners - 0.5, axis=2) - radius)
    assert np.abs(gaps).max() < 0.4
    assert gaps.std() < 0.1
    assert af.integrate(1 * part.ds("surface")) == pytest.approx(4 * np.pi * radius**2, rel=0.015)
    assert meshing.least_angle(part.mesh) > 5


def test_a_ring_from_a_level_set_has_the_exact_conductance_and_extrudes(shared_path):
    square = mesh.create_unit_square(MPI.COMM_WORLD, 40, 40, mesh.CellType.quadrilateral)
    sides = {"hot": lambda x: np.isclose(x[0], 0), "cold": lambda x: np.isclose(x[1], 0)}
    ring = design.difference(design.ball(square, (0, 0), 0.8), design.ball(square, (0, 0), 0.4))
    part = meshing.fit(ring, af.Domain(square, boundaries=sides), level=0, smoothing=0)
    V = fem.functionspace(part.mesh, ("Lagrange", 1))
    T, v = af.State(V), ufl.TestFunction(V)
    bcs = [af.DirichletBC(V, value, part.facets(name)) for value, name in enumerate(sides)]
    af.SteadyProblem(ufl.inner(ufl.grad(T), ufl.grad(v)) * part.dx, T, bcs).solve()
    conductance = af.integrate(ufl.inner(ufl.grad(T), ufl.grad(T)) * part.dx)
    assert conductance == pytest.approx(np.log(2) / (np.pi / 2), rel=3e-3)
    meshing.write_stl(shared_path / "ring", part, thickness=2)
    assert read_stl(shared_path / "ring.stl")[0] == pytest.approx(2 * np.pi * 0.12, rel=2e-3)


def test_crumbs_and_lost_groups_are_announced(caplog):
    domain = block("triangle", 40)
    rho = design.densities(domain.mesh)
    rho.interpolate(lambda x: (x[0] < 0.6) | (np.hypot(x[0] - 0.85, x[1] - 0.4) < 0.04))
    part = meshing.fit(rho, domain, smoothing=0)
    assert af.integrate(1 * part.dx) == pytest.approx(af.integrate(rho * domain.dx), rel=1e-10)
    assert part.boundary_names == ("left", "surface")
    if MPI.COMM_WORLD.rank == 0:
        assert "leaves out 1 loose" in caplog.text
        assert "nothing left of the group 'patch'" in caplog.text


@pytest.mark.parametrize(
    ("cell", "quality", "angle"),
    [
        ("triangle", 3**0.5 / 2, 45),
        ("quadrilateral", 1, 90),
        *thorough_cases(("hexahedron", 1, 90)),
    ],
)
def test_the_quality_of_regular_grids(cell, quality, angle):
    grid = block(cell).mesh
    assert af.integrate(meshing.cell_quality(grid) * ufl.dx(grid)) == pytest.approx(quality)
    assert meshing.least_angle(grid) == pytest.approx(angle)


def test_a_regular_tetrahedron_has_the_quality_1():
    corners = np.array([[1.0, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    element = basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,))
    one = mesh.create_mesh(MPI.COMM_SELF, np.arange(4)[None], ufl.Mesh(element), corners)
    assert af.integrate(meshing.cell_quality(one) * ufl.dx(one)) == pytest.approx(8 / 3)
    assert meshing.least_angle(one) == pytest.approx(np.degrees(np.arccos(1 / 3)))


@pytest.mark.parametrize("cell", ["triangle", *thorough_cases("quadrilateral")])
def test_the_least_quality_is_a_lower_bound_with_exact_derivatives(cell):
    grid = block(cell).mesh
    shape = af.Shape(grid)
    J = af.ReducedFunctional(meshing.least_quality(grid, 8), [], shape)
    shape.interpolate(lambda x: np.array([x[0], 0 * x[0]]))
    exact, terms = {"triangle": (3**0.5 * 2 / 5, 32), "quadrilateral": (0.8, 64)}[cell]
    assert J() == pytest.approx(exact * terms ** (-1 / 8))
    shape.interpolate(lambda x: 0.1 * np.sin(3 * x[1::-1] + x[:2]))
    assert_exact_derivative(J, step=1e-4)


def test_a_shape_that_would_crush_a_cell_leaves_the_mesh():
    grid = block("triangle").mesh
    shape, before = af.Shape(grid), grid.geometry.x.copy()
    shape.least_angle = 30
    shape.interpolate(lambda x: np.array([x[0], 0 * x[0]]))
    with pytest.raises(af.SolverError, match=r"26\.6 degrees"):
        shape.move_mesh()
    np.testing.assert_array_equal(grid.geometry.x, before)


def test_bad_input_is_refused_on_every_rank(shared_path):
    domain = block("triangle")
    x = ufl.SpatialCoordinate(domain.mesh)[0]
    for call, text in [
        (lambda: meshing.remesh(domain.mesh), "takes a Domain"),
        (lambda: meshing.remesh(domain, x - 0.5), "positive everywhere"),
        (lambda: meshing.remesh(domain, 1e-6), "Check its units"),
        (lambda: meshing.fit(design.densities(domain.mesh)), "no surface"),
        (lambda: meshing.fit(x - 0.5), "give level=0"),
        (lambda: meshing.fit(x, level=2), "no surface"),
        (lambda: meshing.fit(x, block("triangle")), "own mesh"),
        (lambda: meshing.fit(x, domain, surface="left"), "does not have"),
        (lambda: meshing.write_stl(shared_path / "a.stl", domain), "needs a thickness"),
        (lambda: meshing.write_stl(shared_path / "a.obj", domain, thickness=1), r"\.stl"),
    ]:
        with pytest.raises((TypeError, ValueError), match=text):
            call()
