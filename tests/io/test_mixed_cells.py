from itertools import product

import adjointfem as af
import mesh_facts as facts
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_facts import comm, put, reference_nodes
from msh_files import HEXAHEDRON, LINE, PRISM, QUAD, TETRAHEDRON, TRIANGLE, Entity, msh

pytestmark = pytest.mark.parallel

CUBE = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
FACES = ["0123", "4567", "0154", "1265", "2376", "3047"]
# Gmsh's types of first order, serendipity and full, with the further nodes from its manual.
TYPES = {
    4: ((4, 11, 11), "01 12 20 30 32 31", ""),
    5: ((7, 19, 14), "01 03 04 12 14 23 24 34", "0123"),
    6: ((6, 18, 13), "01 02 03 12 14 25 34 35 45", "0143 0253 1254"),
    8: (
        (5, 17, 12),
        "01 03 04 12 15 23 26 37 45 47 56 67",
        "0123 0154 0374 1265 2376 4567 01234567",
    ),
}
# Ways to fill a cube whose faces x = 0 and x = 1 stay whole. Corner 8 is its centre.
FILLINGS = [
    ["01234567"],
    ["012456", "023467"],
    [face + "8" for face in FACES],
    [face + "8" for face in FACES[1:]] + ["0128", "0238"],
]


def read(folder, points, entities, names=None):
    return af.read_mesh(put(folder / "mesh.msh", msh(points, entities, names)))


def row_of_cubes(fillings, order, warp, seed):
    """Cube i is region i + 1, and the face x = 0 is boundary 1. The nodes are shuffled."""
    cells = []
    for i, filling in enumerate(fillings):
        corners = [(x + i, y, z) for x, y, z in [*CUBE, (0.5, 0.5, 0.5)]]
        for word in filling:
            types, *further = TYPES[len(word)]
            nodes = reference_nodes([corners[int(c)] for c in word], " ".join(further[:order]))
            cells.append((3, types[order], nodes, i + 1))
    cells.append((2, QUAD, [CUBE[int(c)] for c in "3047"], 1))
    points = sorted({node for _, _, nodes, _ in cells for node in nodes})
    points = [points[i] for i in np.random.default_rng(seed).permutation(len(points))]
    entities = [Entity(d, t, [[points.index(n) for n in nodes]], (g,)) for d, t, nodes, g in cells]
    return [warp(*point) for point in points], entities


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from(FILLINGS), min_size=1, max_size=3), st.integers(0, 2), st.integers(0)
)
def test_splitting_keeps_volumes_and_faces(tmp_path_factory, fillings, order, seed):
    def warp(x, y, z):
        """A mirror, and if the cells can follow it, a bend that keeps volumes."""
        return -2 * x + 0.2 * y**2 * bool(order), y, 3 * z

    folder = comm.bcast(tmp_path_factory.getbasetemp())
    domain = read(folder, *row_of_cubes(fillings, order, warp, seed))
    end = 3 * (0.4 * np.hypot(1, 0.4) + np.arcsinh(0.4)) / 0.8 if order else 3
    assert facts.regions(domain) == pytest.approx({str(i + 1): 6 for i in range(len(fillings))})
    assert facts.facet_groups(domain) == pytest.approx({"1": end})
    assert facts.surface(domain) == pytest.approx(2 * end + 16 * len(fillings))


@pytest.mark.parametrize("seed", range(4))
def test_tetrahedra_straight_against_a_hexahedron_set_its_diagonals(shared_path, seed):
    """With all six diagonals set at random, there may be no corner to split it from."""
    rng, points, tetrahedra = np.random.default_rng(seed), list(CUBE), []
    for face in FACES:
        a, b, c, d = np.roll([int(corner) for corner in face], rng.integers(2)).tolist()
        points.append((2 * np.mean([CUBE[i] for i in (a, b, c, d)], axis=0) - 0.5).tolist())
        tetrahedra += [(a, b, c, len(points) - 1), (a, c, d, len(points) - 1)]
    entities = [Entity(3, HEXAHEDRON, [range(8)], (1,)), Entity(3, TETRAHEDRON, tetrahedra)]
    domain = read(shared_path, points, entities)
    assert facts.regions(domain) == pytest.approx({"1": 1})
    assert facts.surface(domain) == pytest.approx(6 * 2**0.5)


def test_prisms_alone_are_split_with_one_notice(shared_path, caplog):
    domain = read(shared_path, CUBE, [Entity(3, PRISM, [(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)])])
    assert (facts.volume(domain), facts.surface(domain)) == pytest.approx((1, 6))
    (notice,) = facts.notices(caplog)
    assert "2 prism cells were split into 6 tetrahedron cells" in notice


@pytest.mark.parametrize("turn", range(2))
def test_a_dart_is_split_along_its_inner_diagonal(shared_path, turn):
    points = [(0, 0), (4, 0.5), (3, 0), (4, -0.5), (0, 1)]
    dart = np.roll(range(4), turn).tolist()
    domain = read(shared_path, points, [Entity(2, QUAD, [dart]), Entity(2, TRIANGLE, [(0, 1, 4)])])
    assert facts.volume(domain) == pytest.approx(1.5 + 2)


def test_a_straight_cell_takes_its_curved_neighbours_edge(shared_path):
    points = reference_nodes([(0, 0), (1, 0), (1, 1), (0, 1)], "01 12 23 30")
    points[5], points[7] = (1.15, 0.5), (-0.3, 0.5)
    entities = [
        Entity(2, 16, [range(8)], (1,)),
        Entity(2, TRIANGLE, [(1, 8, 2)], (2,)),
        Entity(1, LINE, [(1, 8)], (3,)),
    ]
    domain = read(shared_path, [*points, (3, 0)], entities)
    assert facts.regions(domain) == pytest.approx({"1": 1 + 0.1 + 0.2, "2": 1 - 0.1})
    assert facts.facet_groups(domain) == pytest.approx({"3": 2})


def test_a_hexahedron_that_repeats_vertices_is_a_prism(shared_path):
    cells = [(0, 1, 2, 2, 4, 5, 6, 6), (0, 2, 3, 0, 4, 6, 7, 4)]
    entities = [Entity(3, HEXAHEDRON, cells), Entity(2, QUAD, [(0, 1, 2, 2)], (1,))]
    domain = read(shared_path, CUBE, entities)
    assert (facts.volume(domain), facts.surface(domain)) == pytest.approx((1, 6))
    assert facts.facet_groups(domain) == pytest.approx({"1": 0.5})


@pytest.mark.parametrize("flips", list(product([1, -1], repeat=2)))
def test_every_cell_ends_up_positive(shared_path, flips):
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (2, 1)]
    cells = [cell[::flip] for cell, flip in zip([(0, 1, 2, 3), (1, 4, 5, 2)], flips, strict=True)]
    geometry = read(shared_path, points, [Entity(2, QUAD, cells)]).mesh.geometry
    x = geometry.x[geometry.dofmaps[0], :2]
    assert np.linalg.det(x[:, 1:3] - x[:, :1]) == pytest.approx(np.ones(len(x)))


def test_a_mesh_in_the_x_z_plane(shared_path, caplog):
    points, entities = [(0, 7, 0), (2, 7, 0), (0, 7, 3)], [Entity(2, TRIANGLE, [(0, 1, 2)], (1,))]
    domain = read(shared_path, points, entities)
    assert facts.positions(domain, domain.cells(1)) == [(0, 0), (0, 3), (2, 0)]
    assert "(x, z), which the mesh has as (x, y)" in facts.notices(caplog)[0]


def test_edges_in_three_dimensions_are_groups_of_points(shared_path):
    entities = [
        Entity(3, HEXAHEDRON, [range(8)]),
        Entity(1, LINE, [(0, 1)], (1, 2)),
        Entity(0, 15, [(6,)], (1,)),
    ]
    domain = read(shared_path, CUBE, entities, {(1, 2): "hinge"})
    edge = [(0, 0, 0), (1, 0, 0)]
    assert facts.point_groups(domain) == {"1": [(1, 1, 1)], "edges_1": edge, "hinge": edge}
