"""Groups of edges in 3-D: read, made, written, held and loaded."""

import adjointfem as af
import mesh_facts as facts
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from edge_cases import ARCH, LINES, arched, comm, cube, deck, held, hinge, nodes, rim
from msh_files import LINE, TETRAHEDRON, Entity, msh, save

pytestmark = pytest.mark.parallel
SHAPES = ["tetrahedron", "hexahedron"]


def lengths(domain):
    return {name: facts.size(domain.mesh, 1, domain.edges(name)) for name in domain.edge_names}


@pytest.mark.three_ranks
@pytest.mark.parametrize("shape", SHAPES)
def test_a_condition_holds_every_node_of_the_edges_and_no_shortcut(shape):
    domain = af.Domain(cube(shape), edges=LINES)
    assert lengths(domain) == pytest.approx({"hinge": 1, "rim": 4, "axis": 1})
    for degree in (1, 2, 3):
        V = fem.functionspace(domain.mesh, ("Lagrange", degree))
        for name, locator in LINES.items():
            assert held(V, domain.edges(name)) == nodes(V, locator)
    assert ["rim", "-", "8", "4"] in map(str.split, domain.describe().splitlines())


@pytest.mark.parametrize("shape", SHAPES)
def test_a_line_load_has_the_force_and_moments_of_its_density(shape):
    """Each edge counts once. The load does the work of any cubic, which the space holds."""
    domain = af.Domain(cube(shape), edges=LINES)
    V = fem.functionspace(domain.mesh, ("Lagrange", 3))
    x, w = ufl.SpatialCoordinate(domain.mesh), fem.Function(V)
    load = fem.assemble_vector(fem.form((1 + x[0]) * ufl.TestFunction(V) * domain.dr(tuple(LINES))))
    assert comm.allreduce(load.array.sum()) == pytest.approx(1.5 + 6 + 1.5)
    w.interpolate(lambda x: x[0] ** 3 + x[2] ** 2)
    work = 9 / 20 + (2 * 9 / 20 + 2 + 6) + 1.5 * (1 / 8 + 1 / 3)
    assert comm.allreduce(load.array @ w.x.array) == pytest.approx(work)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_curved_edge_has_its_own_length(shape):
    domain = arched(shape)
    assert af.integrate(1 * domain.dr("hinge", degree=14)) == pytest.approx(ARCH, rel=1e-9)


@pytest.mark.parametrize("suffix", [".xdmf", ".msh", ".vtu"])
@pytest.mark.parametrize("shape", SHAPES)
def test_edges_survive_writing_twice(shared_path, shape, suffix):
    domain = arched(shape)
    given = {name: domain.edges(name) for name in LINES} | {7: domain.edges(("rim", "hinge"))}
    domain = af.Domain(domain.mesh, edges=given)
    expected = {"hinge": ARCH, "rim": 2 + 2 * ARCH, "axis": 1, "7": 2 + 3 * ARCH}
    for name in ("first", "second"):
        af.write_mesh(path := shared_path / (name + suffix), domain)
        domain = af.read_mesh(path)
        assert lengths(domain) == pytest.approx(expected)
        assert set(domain.point_names) == set(expected)


@pytest.mark.parametrize("order", [1, 2])
def test_a_node_set_along_lines_is_a_group_of_edges(shared_path, order):
    def corners(x):
        return hinge(x) & (x[0] % 0.5 == 0)

    sets = LINES | {"face": lambda x: x[0] == 0, "pin": lambda x: ~x.any(axis=0), "ends": corners}
    domain = af.read_mesh(facts.put(shared_path / "cube.inp", deck(order, sets)))
    expected = {"hinge": 1, "rim": 4, "axis": 1} | ({"ends": 1} if order == 1 else {})
    assert lengths(domain) == pytest.approx(expected)
    assert domain.point_names == tuple(sets)


def test_a_beam_that_leaves_the_mesh_is_no_group_of_edges(shared_path, caplog):
    points = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (2, 0, 0)]
    entities = [
        Entity(3, TETRAHEDRON, [range(4)]),
        Entity(1, LINE, [(0, 1)], (1, 2)),
        Entity(1, LINE, [(1, 4)], (2,)),
    ]
    domain = af.read_mesh(save(shared_path, msh(points, entities, {(1, 2): "beam"})))
    assert lengths(domain) == pytest.approx({"1": 1})
    assert domain.point_names == ("edges_1", "beam")
    assert "no edge of a cell: 'beam'" in facts.notices(caplog)[0]


def test_edges_that_are_not_there_are_refused():
    domain = af.Domain(cube(), edges={"rim": rim})
    with pytest.raises(ValueError, match=r"no group of edges 'hinge'.*'rim'"):
        domain.dr("hinge")
    with pytest.raises(ValueError, match="holds nothing"):
        af.Domain(domain.mesh, edges={"point": lambda x: ~x.any(axis=0)})
    square = mesh.create_unit_square(comm, 2, 2)
    with pytest.raises(ValueError, match=r"Only a 3-D mesh.*boundaries="):
        af.Domain(square, edges={"hinge": hinge})
    for ask in (af.Domain(square).edges, af.Domain(square).dr):
        with pytest.raises(ValueError, match=r"Only a 3-D mesh.*facets and ds"):
            ask("hinge")


def test_a_domain_and_a_series_refuse_assignments(shared_path):
    domain, series = af.Domain(cube()), af.FieldSeries(shared_path / "series.pvd")
    with pytest.raises(AttributeError, match=r"Domain\.mesh would have no effect"):
        domain.mesh = cube()
    with pytest.raises(AttributeError, match=r"FieldSeries\.fields would have no effect"):
        series.fields = {}


def test_points_taken_from_a_group_of_edges_bring_the_edges(shared_path):
    domain = af.read_mesh(facts.put(shared_path / "cube.inp", deck(1, LINES)))
    both = np.union1d(domain.vertices("hinge"), domain.vertices("rim"))
    assert lengths(af.Domain(domain.mesh, points={"both": both})) == pytest.approx({"both": 5})
