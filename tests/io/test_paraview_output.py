from adjointfem.io import FieldSeries, read_mesh, write_fields
import basix.ufl
import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem
from msh_files import Entity, msh, save
from sample_fields import field, steps, unit_mesh

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize(
    ("shape", "dim", "vtk_type"),
    [
        ("interval", 1, "line3"),
        ("triangle", 2, "triangle6"),
        ("quadrilateral", 2, "quad9"),
        ("tetrahedron", 3, "tetra10"),
        ("hexahedron", 3, "hexahedron27"),
    ],
)
def test_fields_of_different_spaces_side_by_side(shared_path, shape, dim, vtk_type):
    mesh = unit_mesh(shape)
    fields = {
        "linear": field(mesh, ("Lagrange", 1), lambda x: x[0] + 2 * x[1]),
        "vector": field(mesh, ("Lagrange", 2, (dim,)), lambda x: x[:dim] ** 2),
        "constant": field(mesh, ("DG", 0), lambda x: x[0] - x[2]),
    }
    write_fields(shared_path / "new" / "fields.vtu", fields)

    grid = meshio.read(shared_path / "new" / "fields.vtu")
    x, nodes = grid.points, grid.points[grid.cells_dict[vtk_type]]
    assert len(x) == 5**dim  # no seams between the ranks
    assert len(nodes) == mesh.topology.index_map(dim).size_global
    assert grid.point_data["linear"] == pytest.approx(x[:, 0] + 2 * x[:, 1])
    assert grid.point_data["vector"] == pytest.approx(x**2)
    assert grid.cell_data["constant"][0] == pytest.approx(nodes.mean(axis=1) @ [1, 0, -1])
    # In VTK's order the node after the corners halves the first edge.
    corners = mesh.ufl_cell().num_vertices
    assert nodes[:, corners] == pytest.approx(nodes[:, :2].mean(axis=1))


def test_a_cubic_field_is_kept_whole(shared_path):
    u = field(unit_mesh("triangle"), ("Lagrange", 3), lambda x: x[0] ** 2 * x[1])
    write_fields(shared_path / "u.vtu", {"u": u})
    grid = meshio.read(shared_path / "u.vtu")
    nodes = grid.points[grid.cells_dict["VTK_LAGRANGE_TRIANGLE"]]
    assert nodes[:, 3] == pytest.approx((2 * nodes[:, 0] + nodes[:, 1]) / 3)
    assert grid.point_data["u"] == pytest.approx(grid.points[:, 0] ** 2 * grid.points[:, 1])


def test_jumps_are_kept(shared_path):
    mesh = unit_mesh("interval", 4)
    u = field(mesh, ("DG", 1), field(mesh, ("DG", 0), lambda x: x[0]))
    write_fields(shared_path / "u.vtu", {"u": u})
    grid = meshio.read(shared_path / "u.vtu")
    cells = grid.cells_dict["line"]
    centres = grid.points[cells, 0].mean(axis=1)
    assert grid.point_data["u"][cells] == pytest.approx(np.column_stack([centres, centres]))


def test_a_curved_cell_stays_curved_and_ranks_may_be_empty(shared_path):
    points = [(0, 0), (1, 0), (0, 1), (0.5, 0), (0.7, 0.7), (0, 0.5)]
    mesh = read_mesh(save(shared_path, msh(points, [Entity(2, 9, [range(6)])]))).mesh
    u = fem.Function(fem.functionspace(mesh, ("Lagrange", 1, (2, 2))))
    u.x.array.reshape(-1, 4)[:] = [1, 2, 3, 4]
    write_fields(shared_path / "u", {"u": u})
    (grid,) = steps(shared_path / "u.pvd").values()
    assert grid.points[grid.cells_dict["triangle6"][0], :2] == pytest.approx(np.array(points))
    assert grid.point_data["u"][4] == pytest.approx([1, 2, 0, 3, 4, 0, 0, 0, 0])


def test_parts_of_a_mixed_field(shared_path):
    parts = [
        basix.ufl.element("P", "triangle", 2, shape=(2,)),
        basix.ufl.element("P", "triangle", 1),
    ]
    w = fem.Function(fem.functionspace(unit_mesh("triangle"), basix.ufl.mixed_element(parts)))
    w.sub(0).interpolate(lambda x: x[:2] ** 2)
    w.sub(1).interpolate(lambda x: -x[1])
    write_fields(shared_path / "w.vtu", {"u": w.sub(0), "p": w.sub(1)})
    grid = meshio.read(shared_path / "w.vtu")
    assert grid.point_data["u"] == pytest.approx(grid.points**2)
    assert grid.point_data["p"] == pytest.approx(-grid.points[:, 1])
    with pytest.raises(ValueError, match=r"w\.sub\(i\)"):
        write_fields(shared_path / "w.vtu", {"w": w})


def test_names_stay_text(shared_path):
    name = "∂J/∂k \"/><b a='1'> &amp;"
    u = field(unit_mesh("triangle"), ("Lagrange", 1), lambda x: x[0])
    write_fields(shared_path / "a&b.pvd", {name: u})
    assert list(steps(shared_path / "a&b.pvd")[0].point_data) == [name]
    assert u.name != name


def test_a_series_is_readable_after_every_step(shared_path):
    path, mesh = shared_path / "run.pvd", unit_mesh("triangle")
    u = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    owned, expected = u.function_space.dofmap.index_map.size_local, {}
    with FieldSeries(path, {"u": u}) as series:
        for value, time in enumerate([np.float64(1 / 3), 0, 1e-9, 0], 1):
            u.x.array[:owned] = expected[time] = value  # The ghosts are left stale.
            series.write(time)
            written = {t: set(grid.point_data["u"].round(9)) for t, grid in steps(path).items()}
            assert written == {t: {v} for t, v in expected.items()}
            mesh.comm.barrier()
        with pytest.raises(ValueError, match="finite time"):
            series.write(np.nan)
    with pytest.raises(ValueError, match="closed"):
        series.write(2)


@pytest.mark.parametrize("write", [write_fields, FieldSeries])
def test_bad_input(shared_path, write):
    mesh, path = unit_mesh("triangle"), shared_path / "u.pvd"
    V = fem.functionspace(mesh, ("Lagrange", 1))
    u = fem.Function(V)
    Q = fem.functionspace(mesh, basix.ufl.quadrature_element("triangle", degree=2))
    elsewhere = fem.Function(fem.functionspace(unit_mesh("triangle"), ("Lagrange", 1)))
    for fields, error, cause in [
        ([u], TypeError, "by name"),
        ({}, ValueError, "no fields"),
        ({"a\0": u}, ValueError, "printable"),
        ({"u": u * ufl.dx}, TypeError, "no measure"),
        ({"u": 2.0}, TypeError, "fem.Constant"),
        ({"u": 0 * u}, ValueError, "on no mesh"),
        ({"u": u * ufl.TestFunction(V)}, ValueError, "test or trial"),
        ({"u": u * ufl.FacetNormal(mesh)}, ValueError, "facets alone"),
        ({"u": ufl.jump(u)}, ValueError, "facets alone"),
        ({"u": u.dx(ufl.Index())}, ValueError, "free index"),
        ({"u": u > 0}, ValueError, "ufl.conditional"),
        ({"u": u * elsewhere}, ValueError, "mixes different meshes"),
        ({"q": fem.Function(Q).dx(0)}, ValueError, "no gradient"),
        ({"z": fem.Function(V, dtype=np.complex128)}, ValueError, "complex"),
        ({"u": u, "v": elsewhere}, ValueError, "different meshes"),
    ]:
        with pytest.raises(error, match=cause):
            write(path, fields)
    with pytest.raises(ValueError, match=r"End its name with \.pvd"):
        write(shared_path / "u.xdmf", {"u": u})
    with pytest.raises(NotADirectoryError):
        write(save(shared_path, b"") / "below" / "u.pvd", {"u": u})
