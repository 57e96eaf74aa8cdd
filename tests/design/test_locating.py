"""Points of any rank, found in the cells of any other."""

from adjointfem.assembly.locating import _Cells, locate
from mpi4py import MPI
import basix.ufl
import numpy as np
import pytest
import ufl
from design_cases import read, unit
from dolfinx import mesh

pytestmark = pytest.mark.parallel


def warped(cell):
    domain = unit(cell, 3)
    x = domain.geometry.x[:, : domain.geometry.dim]
    x[:] = x**3 + 0.3 * x * np.roll(x, 1, axis=1)
    return domain


def positions(domain, places):
    """By DOLFINx's own map."""
    nodes = domain.geometry.x[domain.geometry.dofmaps[0], : domain.geometry.dim]
    pairs = zip(places.reference, places.fetch(nodes, domain.comm), strict=True)
    cell_map = domain.geometry.cmaps[0]
    return np.array([cell_map.push_forward(X[None], x.copy())[0] for X, x in pairs])


@pytest.mark.parametrize(
    "name", ["triangle", "quadrilateral", "tetrahedron", "hexahedron", "flag", "cylinder_coarse"]
)
def test_points_near_the_sides_of_cells_are_found_in_them(name):
    domain = read(name).mesh if name in ("flag", "cylinder_coarse") else warped(name)
    comm, dim, cell_map = domain.comm, domain.topology.dim, domain.geometry.cmaps[0]
    corners, count = basix.geometry(domain.basix_cell()), domain.topology.index_map(dim).size_local
    weights = np.random.default_rng(0).dirichlet(np.full(len(corners), 0.2), count)
    reference = 0.9999 * weights @ corners + 0.0001 * corners.mean(axis=0)
    nodes = domain.geometry.x[domain.geometry.dofmaps[0][:count], :dim]
    pairs = zip(reference, nodes, strict=True)
    points = np.array([cell_map.push_forward(X[None], x.copy())[0] for X, x in pairs])

    other = (comm.rank + 1) % comm.size
    points, reference = comm.allgather((points, reference))[other]
    places = locate(domain, points)
    assert (places.ranks == other).all()
    assert places.cells.tolist() == list(range(len(points)))
    np.testing.assert_allclose(places.reference, reference, atol=1e-10)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_a_point_outside_takes_the_nearest_place_within_reach(cell):
    domain = unit(cell, 2)
    x = domain.geometry.x[:, : domain.geometry.dim]
    x[:] = x**1.3
    points = np.random.default_rng(domain.comm.rank).uniform(-0.1, 1.1, (60, x.shape[1]))
    inside = (points == points.clip(0, 1)).all(axis=1)
    assert locate(domain, points).found.tolist() == inside.tolist()
    nearest = positions(domain, locate(domain, points, reach=0.5))
    np.testing.assert_allclose(nearest, points.clip(0, 1), atol=1e-7)
    assert not locate(domain, points + 2, reach=0.5).found.any()


def test_a_point_off_a_shell_needs_some_reach():
    first = MPI.COMM_WORLD.rank == 0
    x = np.array([[0.0, 0, 0], [1, 0, 1], [0, 1, 0]])[: 3 * first]
    element = ufl.Mesh(basix.ufl.element("P", "triangle", 1, shape=(3,)))
    shell = mesh.create_mesh(MPI.COMM_WORLD, np.array([[0, 1, 2]])[: int(first)], element, x)
    points = np.array([[0.25, 0.5, 0.25], [0.2, 0.5, 0.3]])
    assert locate(shell, points).found.tolist() == [True, False]
    np.testing.assert_allclose(locate(shell, points, 0.1).reference, [[0.25, 0.5]] * 2)


def test_a_search_among_one_cell_makes_no_tree_of_one_box():
    """DOLFINx takes such a box's cell for a child, which may be a segmentation fault."""
    rod = mesh.create_unit_interval(MPI.COMM_SELF, 10)
    assert [tree.num_bboxes for tree in _Cells(rod, np.array([7]))._trees(0)] == [3]
    inside = mesh.compute_midpoints(rod, 1, np.array([7], np.int32))[0, 0]
    places = locate(rod, np.array([[inside], [inside + 0.1]]), among=np.array([7]))
    assert (places.found.tolist(), places.cells[0]) == ([True, False], 7)
