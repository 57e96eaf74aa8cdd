"""The public constructor, groups of points, and the description."""

import pickle

import adjointfem as af
from adjointfem import transport
import mesh_facts as facts
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mesh_facts import comm, put
from msh_files import LINE, TRIANGLE, Entity, integrate, msh, strip
from ufl import grad, inner

pytestmark = pytest.mark.parallel


@pytest.fixture
def square():
    return mesh.create_unit_square(comm, 4, 4)


def at(*point):
    return lambda x: np.isclose(x[: len(point)].T, point).all(axis=1)


def test_locators(square):
    domain = af.Domain(
        square,
        regions={"left": lambda x: x[0] < 0.5, "right": lambda x: x[0] > 0.5},
        boundaries={"low": lambda x: x[1] < 0.3, "middle": at(0.5)},
        points={"centre": at(0.5, 0.5)},
    )
    assert facts.regions(domain) == pytest.approx({"left": 0.5, "right": 0.5})
    assert facts.facet_groups(domain) == pytest.approx({"low": 1.5, "middle": 1})
    assert (domain.boundary_names, domain.interface_names) == (("low",), ("middle",))
    assert facts.point_groups(domain) == {"centre": [(0.5, 0.5)]}


def test_indices_reach_the_ranks_that_share_them(square):
    vertices = square.topology.index_map(0)
    named = np.arange(vertices.size_local + vertices.num_ghosts) if comm.rank == 0 else []
    numbers = vertices.local_to_global(
        np.arange(vertices.size_local + vertices.num_ghosts, dtype="i")
    )
    expected = np.flatnonzero(np.isin(numbers, comm.bcast(numbers)))
    assert (
        af.Domain(square, points={"first": named}).vertices("first").tolist() == expected.tolist()
    )


def test_meshtags(square):
    cells = mesh.locate_entities(square, 2, lambda x: x[0] < 0.3)
    tags = mesh.meshtags(square, 2, cells, 3)
    assert facts.regions(af.Domain(square, regions=tags)) == pytest.approx({"3": 0.25})
    with pytest.raises(ValueError, match="of dimension 1"):
        af.Domain(square, boundaries=tags)
    with pytest.raises(ValueError, match="of this mesh"):
        af.Domain(mesh.create_unit_square(comm, 4, 4), regions=tags)


def test_bad_groups_raise_on_all_ranks(square):
    for groups, error, message in [
        ({"a": at(7)}, ValueError, r"points\['a'\] holds nothing"),
        ({"a": lambda x: x[0]}, TypeError, "True or False"),
        ({"a": [10**6 * (comm.rank == 0)]}, ValueError, "names .* 1000000"),
        ({"a": [0.5]}, TypeError, "array of indices"),
        ({1.5: [0]}, TypeError, "names or whole numbers"),
        ([0, 1], TypeError, "dict by name"),
    ]:
        with pytest.raises(error, match=message):
            af.Domain(square, points=groups)
    with pytest.raises(TypeError, match="use read_mesh"):
        af.Domain("plate.msh")
    if comm.size > 1:
        with pytest.raises(ValueError, match="same names on all ranks"):
            af.Domain(square, points={f"rank {comm.rank}": [0]})


def test_vertices_are_never_taken_as_facets(square):
    domain = af.Domain(square, boundaries={"b": at(0)}, points={"A": at(1, 1), "B": at(0.5, 0.25)})
    V, A, B = fem.functionspace(square, ("Lagrange", 2)), domain.vertices("A"), domain.vertices("B")
    both = [domain.vertices(("A", "B")), np.concatenate([A, B]), np.union1d(A, B), np.append(A, B)]
    for vertices in [*both, both[0][::-1].copy(), pickle.loads(pickle.dumps(both[0]))]:
        held = V.tabulate_dof_coordinates()[af.DirichletBC(V, 0, vertices)._dofs, :2].round(9)
        assert set(map(tuple, np.vstack(comm.allgather(held)))) == {(1, 1), (0.5, 0.25)}
    with pytest.raises(ValueError, match="dimension 1, but these are of dimension 0"):
        af.DirichletBC(V, 0, A, dim=1)
    with pytest.raises(ValueError, match="dimension 1, but these are of dimension 0"):
        af.Domain(square, boundaries={"b": A})
    with pytest.raises(ValueError, match="cannot be mixed"):
        np.concatenate([A, domain.facets("b")])
    assert type(A > 0) is np.ndarray
    assert isinstance(A.sum(), np.integer)


def test_a_point_load_and_a_point_value():
    """-u'' = P at 1/2 with both ends held, so u(1/4) = P/8. Every vertex may be a shared one."""
    points = {"ends": lambda x: x[0] % 1 == 0, "load": at(0.5), "probe": at(0.25)}
    domain = af.Domain(mesh.create_unit_interval(comm, 4), points=points)
    V, P = fem.functionspace(domain.mesh, ("Lagrange", 1)), fem.Constant(domain.mesh, 3.0)
    u, v = af.State(V), ufl.TestFunction(V)
    R = inner(grad(u), grad(v)) * domain.dx - P * v * domain.dP("load")
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, domain.vertices("ends"))])
    J = af.ReducedFunctional(u**2 * domain.dP(("probe", "load")), problem, P)
    assert J() == pytest.approx(9 / 64 + 9 / 16)
    assert J.derivative() == pytest.approx(6 / 64 + 6 / 16)


@pytest.mark.thorough
def test_derivatives_through_point_loads_in_time(square):
    domain = af.Domain(
        square, boundaries={"left": at(0)}, points={"line": at(0.5), "tip": at(1, 1)}
    )
    V, dx, dP = fem.functionspace(square, ("Lagrange", 2)), domain.dx, domain.dP
    u, v, load, shape = af.State(V), ufl.TestFunction(V), fem.Function(V), af.Shape(square)
    load.x.array[:] = 1
    x = ufl.SpatialCoordinate(square)
    assert integrate(x[1] * dP("line") + 100 * dP) == pytest.approx(2.5 + 2500)
    R = (af.Dt(u) * v + inner(grad(u), grad(v))) * dx + (u**3 - load * x[1]) * v * dP("line")
    held = [af.DirichletBC(V, 0, domain.facets("left"))]
    problem = af.TransientProblem(R, u, held, scheme=af.BDF(2), times=np.linspace(0, 1, 4))
    for control in (load, shape):
        J = af.ReducedFunctional(af.TimeIntegral(x[0] * u**2 * dP("tip")), problem, control)
        assert af.taylor_test(J, order=3) > 2.9


def test_the_description(shared_path):
    assert af.read_mesh(put(shared_path / "strip.msh", strip())).describe() == (
        """\
Cells:        6 (triangle, order 1, in 2-D)
Vertices:     8
Bounding box: [0, 3] x [0, 1]
Area:         3
Boundary:     8 facets, length 8

Region  number  cells  area
left         1      4     2
stål         2      4     2
5            5      2     1

Boundary   number  facets  length
left            1       1       1
right           2       1       1
both ends       3       2       2
7               7       3       3
8               8       3       3

Interface  number  facets  length
seams           4       2       2
7               7       1       1"""
    )


@pytest.mark.thorough
@pytest.mark.parametrize("cell_type", [mesh.CellType.tetrahedron, mesh.CellType.hexahedron])
def test_the_described_sizes_are_those_that_forms_see(cell_type):
    cube = mesh.create_unit_cube(comm, 2, 2, 2, cell_type)
    cube.geometry.x[:] += 0.1 * np.sin(3 * np.roll(cube.geometry.x, 1, axis=1) * cube.geometry.x)
    domain = af.Domain(cube)
    assert facts.volume(domain) == pytest.approx(integrate(1 * domain.dx(degree=8)))
    assert facts.surface(domain) == pytest.approx(integrate(1 * domain.ds(degree=8)))


@pytest.mark.thorough
def test_the_turning_of_a_files_cells_changes_no_result(shared_path):
    points = [(x / 4, y / 4) for x in range(5) for y in range(5)]
    corners = [5 * x + y for x in range(4) for y in range(4)]
    cells = [cell for a in corners for cell in ((a, a + 5, a + 6), (a, a + 6, a + 1))]
    inlet = Entity(1, LINE, [(y, y + 1) for y in range(4)], (1,))

    def results(flips):
        # From the same first vertex, since that places ELLAM's particles.
        turned = [(a, *rest[::flip]) for (a, *rest), flip in zip(cells, flips, strict=True)]
        content = msh(points, [inlet, Entity(2, TRIANGLE, turned)])
        domain = af.read_mesh(put(shared_path / "mesh.msh", content))
        V, dx = fem.functionspace(domain.mesh, ("Lagrange", 1)), domain.dx
        u, v, shape = af.State(V), ufl.TestFunction(V), af.Shape(domain.mesh)
        x, n = ufl.SpatialCoordinate(domain.mesh), ufl.FacetNormal(domain.mesh)
        assert integrate(inner(x, n) * domain.ds) == pytest.approx(2)
        R = (inner(grad(u), grad(v)) + u * v) * dx + n[0] * v * domain.ds(1)
        J = af.ReducedFunctional(u**2 * dx, af.SteadyProblem(R, u), shape)
        assert af.taylor_test(J) > 1.9
        c, bcs = af.State(V), [transport.Dirichlet(1.0, domain.facets(1))]
        flow = {"velocity": ufl.as_vector([1.0, 0.0]), "diffusivity": 0.01}
        ledger = transport.ELLAM(c, bcs, times=[0, 0.2, 0.4], **flow).ledger()
        return J(), integrate(inner(J.derivative(), x) * dx), ledger.stored[-1]

    expected = results([1] * 32)
    assert results([-1] * 32) == pytest.approx(expected)
    assert results(np.random.default_rng(0).choice([1, -1], 32)) == pytest.approx(expected)
