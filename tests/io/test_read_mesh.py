import math
from pathlib import Path

from adjointfem.io import read_mesh
from mpi4py import MPI
import pytest
import ufl
from msh_files import FORMATS, LINE, POINT, TRIANGLE, Entity, integrate, msh, save, strip

pytestmark = pytest.mark.parallel

# Gmsh's node order, from its manual: corners, then each further node as the mean of some corners.
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
CUBE = [(x, y, z) for z in (0, 1) for x, y in SQUARE]
SIMPLEX = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
CUBE_EDGES = "01 03 04 12 15 23 26 37 45 47 56 67"
CELLS = {
    "line": (1, 1, SIMPLEX[:2], ""),
    "line3": (1, 8, SIMPLEX[:2], "01"),
    "triangle": (2, 2, SIMPLEX[:3], ""),
    "triangle6": (2, 9, SIMPLEX[:3], "01 12 20"),
    "quad": (2, 3, SQUARE, ""),
    "quad8": (2, 16, SQUARE, "01 12 23 30"),
    "quad9": (2, 10, SQUARE, "01 12 23 30 0123"),
    "tetrahedron": (3, 4, SIMPLEX, ""),
    "tetrahedron10": (3, 11, SIMPLEX, "01 12 20 30 32 31"),
    "hexahedron": (3, 5, CUBE, ""),
    "hexahedron20": (3, 17, CUBE, CUBE_EDGES),
    "hexahedron27": (3, 12, CUBE, CUBE_EDGES + " 0123 0154 0374 1265 2376 4567 01234567"),
}


def reference_nodes(corners, further):
    means = [
        tuple(sum(xs) / len(word) for xs in zip(*(corners[int(c)] for c in word), strict=True))
        for word in further.split()
    ]
    return [*corners, *means]


@pytest.mark.parametrize("cell", CELLS)
def test_every_node_of_a_cell_lands_in_its_place(shared_path, cell):
    """One cell, so that in parallel some ranks have none."""
    dim, gmsh_type, corners, further = CELLS[cell]

    def warp(x):  # in every cell's space, serendipity too
        return [2 * x[i] + (0.3 * x[i - 1] ** 2 if further else x[i - 1] / 2) for i in range(dim)]

    points = [warp(node[:dim]) for node in reference_nodes(corners, further)]
    content = msh(points, [Entity(dim, gmsh_type, [range(len(points))])])
    mesh = read_mesh(save(shared_path, content)).mesh

    assert (mesh.topology.dim, mesh.geometry.dim) == (dim, dim)
    assert mesh.topology.index_map(dim).size_global == 1
    reference = mesh.ufl_domain().ufl_coordinate_element().basix_element.points
    for nodes in mesh.geometry.dofmaps[0]:
        for node, point in zip(nodes, reference, strict=True):
            assert mesh.geometry.x[node, :dim] == pytest.approx(warp(point))


def test_serendipity_neighbours_share_the_node_added_on_their_face(shared_path):
    lower = reference_nodes(CUBE, CUBE_EDGES)
    upper = [(x, y, z + 1) for x, y, z in lower]
    points = sorted({*lower, *upper})
    cells = [[points.index(node) for node in cell] for cell in (lower, upper)]
    top = [points.index((x, y, 2)) for x, y in reference_nodes(SQUARE, "01 12 23 30")]
    content = msh(points, [Entity(3, 17, cells), Entity(2, 16, [top], (1,))])
    domain = read_mesh(save(shared_path, content))

    assert domain.mesh.geometry.index_map().size_global == 3 * 3 * 5
    assert integrate(ufl.SpatialCoordinate(domain.mesh)[2] * domain.ds(1)) == pytest.approx(2)


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_gives_the_same_mesh_and_groups(shared_path, form):
    domain = read_mesh(save(shared_path, strip(form)))
    x = ufl.SpatialCoordinate(domain.mesh)[0]

    assert domain.mesh.geometry.dim == 2
    assert domain.mesh.geometry.index_map().size_global == 8
    assert domain.mesh.topology.index_map(2).size_global == 6
    assert domain.region_names == ("left", "stål", "5")
    assert domain.boundary_names == ("left", "right", "both ends", "7", "8")
    assert domain.interface_names == ("seams", "7")
    regions = [integrate(x * domain.dx(name)) for name in domain.region_names]
    assert regions == pytest.approx([2, 4, 2.5])
    boundaries = [integrate((1 + x) * domain.ds(name)) for name in domain.boundary_names]
    assert boundaries == pytest.approx([1, 4, 5, 7.5, 7.5])


@pytest.mark.parametrize("form", FORMATS)
def test_a_mesh_needs_no_groups(shared_path, form):
    content = msh(SQUARE, [Entity(2, TRIANGLE, [(0, 1, 2), (0, 2, 3)])], form=form)
    domain = read_mesh(save(shared_path, content))

    assert domain.region_names == domain.boundary_names == ()
    assert integrate(1 * domain.dx + 10 * domain.ds) == pytest.approx(41)
    with pytest.raises(ValueError, match="define physical groups"):
        domain.ds("left")


def test_the_boundaries_of_a_line_are_points(shared_path):
    entities = [Entity(1, LINE, [(0, 1), (2, 1)]), Entity(0, POINT, [(2,)], (1,))]
    domain = read_mesh(save(shared_path, msh([(0,), (1,), (5,)], entities, {(0, 1): "tip"})))
    assert integrate(ufl.SpatialCoordinate(domain.mesh)[0] * domain.ds("tip")) == pytest.approx(5)


def test_windows_line_ends_and_code_page(shared_path):
    content = strip().decode().replace("\n", "\r\n").encode("cp1252")
    assert "stål" in read_mesh(save(shared_path, content)).region_names


def test_the_plate_with_holes():
    path = Path(__file__).parents[2] / "meshes" / "plate_with_holes.msh"
    domain = read_mesh(path)
    radii = [0.2, 0.15, 0.1]
    lengths = {"left": 1, "right": 1, "top": 2, "bottom": 2, "holes": 2 * math.pi * sum(radii)}

    measured = {name: integrate(1 * domain.ds(name)) for name in domain.boundary_names}
    assert measured == pytest.approx(lengths, rel=2e-3)
    area = 2 - math.pi * sum(r**2 for r in radii)
    assert integrate(1 * domain.dx("plate")) == pytest.approx(area, rel=1e-3)
    assert domain.mesh.topology.index_map(2).size_local > 3000 / MPI.COMM_WORLD.size
    assert read_mesh(path, MPI.COMM_SELF).mesh.topology.index_map(2).size_local > 4000
