"""Surfaces and curves in space are read."""

from itertools import combinations, product

import adjointfem as af
import mesh_facts as facts
import numpy as np
import pytest
from embedded_files import AROUND, helix, tube, write
from mesh_facts import comm, put
from msh_files import FORMATS, LINE, POINT, QUAD, TETRAHEDRON, TRIANGLE, Entity, msh, save, strip

pytestmark = pytest.mark.parallel

ABAQUS = {
    "line": "B31 T3D2 B33 PIPE31",
    "line3": "B32 T3D3",
    "triangle": "S3 STRI3 M3D3",
    "triangle6": "STRI65 M3D6",
    "quad": "S4 S4R M3D4R",
    "quad8": "S8R M3D8",
    "quad9": "S9R5 M3D9R",
}
NASTRAN = {
    "line": "CBAR CBEAM CROD",
    "line3": "CBEAM3",
    "triangle": "CTRIA3",
    "triangle6": "CTRIA6",
    "quad": "CQUAD4",
    "quad8": "CQUAD8",
}
CASES = [
    *product(ABAQUS, [*FORMATS, "xdmf", "vtu"]),
    *((kind, f"inp {name}") for kind, names in ABAQUS.items() for name in names.split()),
    *((kind, f"bdf {name}") for kind, names in NASTRAN.items() for name in names.split()),
    ("line", "xml"),
    ("triangle", "xml"),
]
SIMPLEX = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
SKIN = [(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)]


def read(folder, points, *entities, **options):
    return af.read_mesh(save(folder, msh(points, entities)), **options)


def dimensions(domain):
    return domain.mesh.topology.dim, domain.mesh.geometry.dim


def senses(domain):
    """Whether each cell faces away from the z axis, or runs anticlockwise about it."""
    mesh = domain.mesh
    x = mesh.geometry.x[
        mesh.geometry.dofmaps[0][: mesh.topology.index_map(mesh.topology.dim).size_local]
    ]
    up = x[:, 2] - x[:, 0] if mesh.topology.dim == 2 else (0, 0, 1)
    outward = (np.cross(x[:, 1] - x[:, 0], up) * x[:, 0])[:, :2].sum(axis=1)
    return np.concatenate(comm.allgather(outward > 0))


@pytest.mark.sampled(3)
@pytest.mark.parametrize(("kind", "form"), CASES)
def test_every_format_gives_the_cells_and_groups(shared_path, caplog, kind, form):
    model = helix(kind) if "line" in kind else tube(kind)
    domain = af.read_mesh(write(shared_path, model, form), gdim=3)

    assert dimensions(domain) == (model.dim, 3)
    assert facts.regions(domain) == pytest.approx({"1": model.size / 2, "2": model.size / 2})
    assert facts.facet_groups(domain)["3"] == pytest.approx(model.rim_size)
    assert "3" in domain.boundary_names
    assert facts.surface(domain) == pytest.approx(2 * model.rim_size)
    assert facts.point_groups(domain)["4"] == [(1, 0, 0)]
    assert senses(domain).all()
    assert facts.notices(caplog) == []


@pytest.mark.parametrize(("kind", "form"), [("line", "inp B21"), ("line3", "inp T2D3")])
def test_a_plane_curve_is_in_two_dimensions(shared_path, caplog, kind, form):
    model = helix(kind, pitch=0)
    domain = af.read_mesh(write(shared_path, model, form))
    assert dimensions(domain) == (1, 2)
    assert facts.volume(domain) == pytest.approx(model.size)
    (notice,) = facts.notices(caplog)
    assert "a curve in 2-D, which gdim=2 would confirm" in notice


@pytest.mark.parametrize(
    ("end", "gdim", "expected"),
    [
        ((4, 7, 6), None, [(5,), (7,)]),
        ((4, 7, 6), 2, [(4, 5), (4, 7)]),
        ((4, 7, 6), 3, [(4, 5, 6), (4, 7, 6)]),
        ((5, 5, 8), None, [(4, 6), (5, 8)]),
    ],
)
def test_gdim_says_which_coordinates_stay(shared_path, end, gdim, expected):
    domain = read(shared_path, [(4, 5, 6), end], Entity(1, LINE, [(0, 1)], (1,)), gdim=gdim)
    assert facts.positions(domain, domain.cells(1)) == expected


def test_a_flat_mesh_as_a_shell(shared_path):
    flat = af.read_mesh(save(shared_path, strip()))
    af.write_mesh(shared_path / "xy.xdmf", flat)  # with two coordinates
    shell = af.read_mesh(shared_path / "xy.xdmf", gdim=3)
    assert dimensions(shell) == (2, 3)
    assert shell.describe().split("\n")[3:] == flat.describe().split("\n")[3:]
    assert "[0, 3] x [0, 1] x [0, 0]" in shell.describe()


@pytest.mark.parametrize(
    ("gdim", "cause"),
    [(1, "need 3 coordinates"), (2, "move them into"), (4, "1, 2 or 3"), ("3", "'3'")],
)
def test_a_gdim_that_does_not_fit(shared_path, gdim, cause):
    with pytest.raises(ValueError, match=cause):
        read(shared_path, SIMPLEX, Entity(2, TRIANGLE, SKIN), gdim=gdim)


def test_the_skin_of_a_solid_that_was_not_saved(shared_path, caplog):
    entities = Entity(2, TRIANGLE, SKIN, (1,)), Entity(3, TETRAHEDRON, [])
    with pytest.raises(ValueError, match=r"has a solid with no cells.*physical group.*gdim=3"):
        read(shared_path, SIMPLEX, *entities)
    domain = read(shared_path, SIMPLEX, *entities, gdim=3)
    assert (facts.volume(domain), facts.surface(domain)) == pytest.approx((1.5 + 0.75**0.5, 0))
    af.read_mesh(save(shared_path, msh(SIMPLEX, entities, form="2.2 text")))  # which hides it
    shown, hidden = facts.notices(caplog)
    assert "has a solid with no cells" in shown
    assert "If that is only the boundary" in hidden


@pytest.mark.parametrize("model", [tube("triangle6"), tube("quad"), helix("line3")], ids="tqh")
def test_a_reversed_cell_stays_so_with_a_notice(shared_path, caplog, model):
    mirror = {"triangle6": [0, 2, 1, 5, 4, 3], "quad": [0, 3, 2, 1], "line3": [1, 0, 2]}
    cells = model.cells.copy()
    cells[5] = cells[5, mirror[model.kind]]
    domain = af.read_mesh(write(shared_path, model._replace(cells=cells), "vtu"), gdim=3)
    assert np.count_nonzero(~senses(domain)) == 1
    (notice,) = facts.notices(caplog)
    assert "oriented against a neighbour" in notice


def test_a_mixed_shell_is_split_and_faces_as_it_did(shared_path):
    quads, triangles = tube("quad8"), tube("triangle6")
    lower = Entity(2, 16, quads.cells[:AROUND].tolist(), (1,))
    upper = Entity(2, 9, triangles.cells[2 * AROUND :].tolist(), (2,))
    domain = read(shared_path, quads.points.tolist(), lower, upper)
    assert facts.regions(domain) == pytest.approx({"1": quads.size / 2, "2": quads.size / 2})
    assert senses(domain).tolist() == [True] * 4 * AROUND


def test_a_dart_in_space_is_split_along_its_inner_diagonal(shared_path):
    dart = [(0, 0, 0), (1, 2, 2), (2, 0, 0), (1, 4, 4), (1, 4, 9)]
    entities = Entity(2, QUAD, [range(4)], (1,)), Entity(2, TRIANGLE, [(3, 2, 4)])
    assert facts.regions(read(shared_path, dart, *entities)) == pytest.approx({"1": 8**0.5})


@pytest.mark.three_ranks
def test_sheets_that_branch_or_only_touch(shared_path, caplog):
    """Three strips on one line, and a ring of closed skins, each with a vertex of the next."""
    arms = [(0, 0), (1, 0), (-1, 0), (0, 1)]
    points = [(x, y, z) for x, y in arms for z in range(7)]
    quads = [(z, z + 1, 7 * arm + z + 1, 7 * arm + z) for arm in (1, 2, 3) for z in range(6)]
    seam = Entity(1, LINE, [(z, z + 1) for z in range(6)], (1,))
    domain = read(shared_path, points, Entity(2, QUAD, quads), seam, gdim=3)
    assert domain.mesh.topology.index_map(0).size_global == 28
    assert (facts.volume(domain), facts.surface(domain)) == pytest.approx((18, 24))
    assert facts.facet_groups(domain) == pytest.approx({"1": 6})
    assert "Junctions:    6 facets" in domain.describe()
    (notice,) = facts.notices(caplog)
    assert "meet at 6 of its edges" in notice
    with pytest.raises(ValueError, match="'1' holds junctions"):
        domain.dS(1)

    points = [(k + x, y, z) for k in range(7) for x, y, z in (SIMPLEX[0], *SIMPLEX[2:])]
    skins = [np.array([0, 3, 1, 2])[list(face)] + 3 * k for k in range(6) for face in SKIN]
    chain = read(shared_path, points, Entity(2, TRIANGLE, np.array(skins).tolist()))
    assert chain.mesh.topology.index_map(0).size_global == 19


def test_a_truss(shared_path, caplog):
    points = [*product(range(3), repeat=3), (-1, 0, 0)]
    pairs = combinations(enumerate(np.array(points)), 2)
    bars = [(i, j) for (i, a), (j, b) in pairs if abs(a - b).sum() == 1]
    joints = [Entity(0, POINT, [(13,)], (1,)), Entity(0, POINT, [(27,)], (2,))]
    domain = read(shared_path, points, Entity(1, LINE, bars), *joints, gdim=3)
    assert domain.mesh.topology.index_map(0).size_global == 28
    assert (facts.volume(domain), facts.surface(domain)) == pytest.approx((55, 1))
    assert facts.point_groups(domain) == {"1": [(1, 1, 1)], "2": [(-1, 0, 0)]}
    assert domain.boundary_names == ("2",)
    (notice,) = facts.notices(caplog)
    assert "meet at 27 of its vertices" in notice


def test_an_arc_may_leave_a_line_along_its_tangent(shared_path):
    points = [(0, 0), (2, 0), (1, 0), (2, 0.04), (1, 0.01)]
    assert facts.cell_count(read(shared_path, points, Entity(1, 8, [(0, 1, 2), (0, 3, 4)]))) == 2


TILTED = [(x, y, 0.3 * x + 0.7 * y) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (2, 2)]]
FAULTS = [
    ("collapsed", Entity(2, TRIANGLE, [(0, 1, 2), (0, 2, 5)])),
    ("tangled", Entity(2, QUAD, [(0, 1, 3, 2)])),
    ("tangled", Entity(1, 8, [(0, 2, 5)])),
    ("folded over", Entity(2, TRIANGLE, [(0, 1, 2), (1, 0, 3)])),
    ("overlap", Entity(2, TRIANGLE, [(0, 2, 1), (0, 2, 3), (0, 2, 4)])),
    ("overlap", Entity(1, LINE, [(0, 2), (0, 1), (0, 3), (5, 0)])),
    ("join the same two nodes", Entity(1, 8, [(0, 2, 1), (2, 0, 3)])),
]


@pytest.mark.parametrize(("cause", "entity"), FAULTS)
def test_bad_cells_in_space(shared_path, cause, entity):
    with pytest.raises(ValueError, match=cause):
        read(shared_path, TILTED, entity)


def test_abaqus_surfaces_of_a_shell(shared_path):
    model = tube("quad")
    path = write(shared_path, model, "inp S4R")
    lower = "*Elset, elset=Lower, generate\n1, 12\n"
    sides = {"Outer": "SPOS", "Both": "", "Seam": "E3", "Free": "EDGE"}
    surfaces = "".join(f"*Surface, name={name}\nLower, {side}\n" for name, side in sides.items())
    domain = af.read_mesh(put(path, path.read_text() + lower + surfaces))
    regions, edges = facts.regions(domain), facts.facet_groups(domain)
    assert [regions["Outer"], regions["Both"]] == pytest.approx([model.size / 2] * 2)
    assert [edges["Seam"], edges["Free"]] == pytest.approx([model.rim_size] * 2)
    assert domain.interface_names == ("Seam",)


def test_beams_with_a_node_that_turns_their_section(shared_path):
    nodes = "*Node\n1, 0, 0, 0\n2, 3, 4, 0\n3, 3, 4, 2\n4, 9, 9, 9\n"
    deck = nodes + "*Element, type=B31\n1, 1, 2, 4\n2, 2, 3\n"
    assert facts.volume(af.read_mesh(put(shared_path / "frame.inp", deck))) == pytest.approx(7)


def test_rods_without_a_property(shared_path):
    grids = "GRID,1\nGRID,2,,3.,4.\nGRID,3,,3.,4.,2.\n"
    deck = grids + "CBAR,1,7,1,2,0.,0.,1.\nCONROD,2,2,3,1,0.5\nENDDATA\n"
    domain = af.read_mesh(put(shared_path / "frame.bdf", deck))
    assert facts.volume(domain) == pytest.approx(7)
    assert facts.regions(domain) == pytest.approx({"7": 5})


@pytest.mark.parametrize("suffix", [".xdmf", ".msh", ".vtu"])
@pytest.mark.parametrize("model", [tube("quad9"), helix("line3", 0)], ids=["tube", "ring"])
def test_they_are_written_and_come_back(shared_path, model, suffix):
    domain = af.read_mesh(write(shared_path, model, "4.1 text"))
    af.write_mesh(shared_path / f"copy{suffix}", domain)
    copy = af.read_mesh(shared_path / f"copy{suffix}")
    assert copy.describe() == domain.describe()
    assert senses(copy).all()
