"""A saved field is the same field on other ranks, and under any numbering of its mesh."""

from itertools import permutations

import adjointfem as af
from adjointfem import design
from mpi4py import MPI
import basix
import numpy as np
import pytest
import ufl
from basix.ufl import element, mixed_element, quadrature_element, real_element
from dolfinx import fem, geometry
from dolfinx import mesh as meshes
from launch import ROOT
from numpy.testing import assert_allclose, assert_array_equal
from sample_fields import field, unit_mesh

pytestmark = pytest.mark.parallel
WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF


def elements_on(shape):
    dim = len(basix.topology(basix.CellType[shape])) - 1
    cubic = element("P", shape, 3)
    yield element("P", shape, 4)
    yield element("P", shape, 3, shape=(dim,))
    yield element("P", shape, 2, shape=(2, 2), symmetry=True)
    yield element("DG", shape, 0)
    yield element("DG", shape, 2, shape=(2, 3))
    yield element("DG", shape, 2, basix.LagrangeVariant.legendre)
    yield mixed_element([element("P", shape, 3, shape=(2,)), element("DG", shape, 1), cubic])
    if dim > 1:
        yield from (element(name, shape, k) for name in ("RT", "N1curl") for k in (1, 3))
        yield mixed_element([cubic, mixed_element([element("N1curl", shape, 2), cubic])])
    if shape in ("triangle", "tetrahedron"):
        yield element("Regge", shape, 1)
        yield basix.ufl.enriched_element(
            [element("P", shape, 1), element("Bubble", shape, dim + 1)]
        )
    elif dim > 1:
        variants = basix.LagrangeVariant.legendre, basix.DPCVariant.legendre
        yield element("serendipity", shape, 4, *variants, shape=(2,))


def warped(mesh):
    """So that no two cells are alike, and quadrilaterals are no parallelograms."""
    x = mesh.geometry.x[:, : mesh.geometry.dim]
    x += 0.1 * np.sin(2 * x[:, ::-1] * x + 1)
    return mesh


def scrambled(mesh):
    """A copy of a serial mesh with its cells, its vertices and each cell's corners shuffled."""
    rng, reference = np.random.default_rng(1), basix.geometry(mesh.basix_cell())
    if len(reference) == reference.shape[1] + 1:
        orders = list(permutations(range(len(reference))))
    else:
        weights = 2 ** np.arange(reference.shape[1])
        images = (
            abs(reference[:, p] - v) for p in permutations(range(len(weights))) for v in reference
        )
        orders = [(image @ weights).astype(int) for image in images]
    numbers = rng.permutation(len(mesh.geometry.x))
    cells = [
        numbers[c[list(rng.choice(orders))]] for c in rng.permutation(mesh.geometry.dofmaps[0])
    ]
    x = mesh.geometry.x[np.argsort(numbers), : mesh.geometry.dim]
    return meshes.create_mesh(SELF, np.array(cells), mesh.ufl_domain().ufl_coordinate_element(), x)


def at_random(mesh, kind):
    function = fem.Function(fem.functionspace(mesh, kind))
    function.x.array[:] = np.random.default_rng(mesh.comm.rank).normal(size=len(function.x.array))
    function.x.scatter_forward()
    return function


def parts_of(function):
    """Down to a block's components, as ``eval`` misreads some blocks."""
    if function.function_space.num_sub_spaces:
        return [part for sub in function.split() for part in parts_of(sub)]
    return [function]


def assert_same_field(function, serial):
    """By DOLFINx's own evaluation, at points in each of the function's cells, ghosts too."""
    mesh, whole = function.function_space.mesh, serial.function_space.mesh
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    weights = np.random.default_rng(0).dirichlet([2] * corners.shape[1], size=4)
    points, cells = (weights @ corners).reshape(-1, 3), np.arange(len(corners)).repeat(4)
    centres = geometry.compute_collisions_points(
        geometry.bb_tree(whole, whole.topology.dim), corners.mean(axis=1)
    )
    partners = geometry.compute_colliding_cells(whole, centres, corners.mean(axis=1)).array
    for part, other in zip(parts_of(function), parts_of(serial), strict=True):
        found, expected = part.eval(points, cells), other.eval(points, partners.repeat(4))
        assert_allclose(found, expected, rtol=1e-7, atol=1e-7, err_msg=str(part.ufl_element()))


def save_from_rank_0(path, fields):
    if WORLD.rank == 0:
        af.save_fields(path, fields)
    WORLD.barrier()


def blank(fields, mesh):
    return {n: fem.Function(fem.functionspace(mesh, f.ufl_element())) for n, f in fields.items()}


@pytest.mark.parametrize("numbering", ["same", "scrambled"])
@pytest.mark.parametrize(
    "shape",
    [
        "interval",
        "triangle",
        *(
            pytest.param(shape, marks=pytest.mark.thorough)
            for shape in ("quadrilateral", "tetrahedron", "hexahedron")
        ),
    ],
)
def test_any_element_between_all_ranks_and_one(shared_path, shape, numbering):
    spread, whole = (warped(unit_mesh(shape, 3, comm)) for comm in (WORLD, SELF))
    whole = scrambled(whole) if numbering == "scrambled" else whole
    for source, target, save in (
        (spread, whole, af.save_fields),
        (whole, spread, save_from_rank_0),
    ):
        saved = {str(i): at_random(source, kind) for i, kind in enumerate(elements_on(shape))}
        loaded, path = blank(saved, target), shared_path / f"{source is spread}.npz"
        save(path, saved)
        af.load_fields(path, loaded)
        for pair in zip(saved.values(), loaded.values(), strict=True):
            assert_same_field(*(pair if source is spread else pair[::-1]))


@pytest.mark.parametrize("kind", [("P", 4), ("P", 3, (3,)), ("DG", 2), ("RT", 1), ("N1curl", 1)])
def test_no_bit_is_lost_on_a_trip_through_another_numbering(shared_path, kind):
    u = at_random(unit_mesh("tetrahedron"), kind)
    u.x.array[:3] = np.nan, np.inf, 5e-324
    u.x.scatter_forward()
    between = blank({"u": u}, scrambled(unit_mesh("tetrahedron", comm=SELF)))
    back = u.copy()
    back.x.array[:] = 0
    af.save_fields(shared_path / "there", {"u": u})
    af.load_fields(shared_path / "there", between)
    save_from_rank_0(shared_path / "back", between)
    af.load_fields(shared_path / "back", {"u": back})
    assert_array_equal(back.x.array, u.x.array)


def test_a_refined_mesh_and_a_submesh_whose_numbers_depend_on_the_ranks(shared_path):
    def made_on(comm):
        coarse = unit_mesh("triangle", 3, comm)
        coarse.topology.create_entities(1)
        left = meshes.locate_entities(coarse, 2, lambda x: x[0] < 0.4)
        return meshes.refine(coarse)[0], meshes.create_submesh(coarse, 2, left)[0]

    kinds = ("P", 3), ("RT", 2)
    saved = {
        kind[0]: at_random(mesh, kind) for mesh, kind in zip(made_on(WORLD), kinds, strict=True)
    }
    loaded = {
        kind[0]: at_random(mesh, kind) for mesh, kind in zip(made_on(SELF), kinds, strict=True)
    }
    af.save_fields(shared_path / "two", saved)
    af.load_fields(shared_path / "two", loaded)
    for name, function in saved.items():
        assert_same_field(function, loaded[name])


@pytest.mark.parametrize(("shape", "degree"), [("triangle", 2), ("hexahedron", 3)])
def test_values_at_quadrature_points_stay_at_their_places(shared_path, shape, degree):
    kind, values = (
        quadrature_element(shape, (2,), degree=degree),
        lambda x: np.exp(x[:2] * x[1::-1] + x[:2]),
    )
    af.save_fields(shared_path / "q", {"q": field(unit_mesh(shape), kind, values)})
    expected = field(scrambled(unit_mesh(shape, comm=SELF)), kind, values)
    found = fem.Function(expected.function_space)
    af.load_fields(shared_path / "q", {"q": found})
    assert_allclose(found.x.array, expected.x.array, rtol=1e-14)


def test_a_lopsided_rule_is_refused_only_where_corners_change_order(shared_path):
    kind = quadrature_element("triangle", points=np.array([[0.1, 0.3]]), weights=np.array([0.5]))
    af.save_fields(shared_path / "q", {"q": field(unit_mesh("triangle"), kind, lambda x: x[0])})
    mesh = unit_mesh("triangle", comm=SELF)
    q = at_random(mesh, kind)
    af.load_fields(shared_path / "q", {"q": q})
    assert_allclose(q.x.array, field(mesh, kind, lambda x: x[0]).x.array)
    with pytest.raises(ValueError, match="corners in another order"):
        af.load_fields(shared_path / "q", {"q": at_random(scrambled(mesh), kind)})


@pytest.mark.parametrize("cells", [1, 5])  # One leaves a rank empty.
def test_numbers_and_series(shared_path, cells):
    def controls(comm, scale):
        mesh, times = unit_mesh("interval", cells, comm), [0, 0.5, 2]
        V = fem.functionspace(mesh, ("P", 3))
        real = fem.Function(fem.functionspace(mesh, real_element("interval", (2,))))
        real.x.array[:] = scale * np.array([3, 4])
        x = V.tabulate_dof_coordinates()[:, 0].round(9)
        return {
            "real": real,
            "constant": fem.Constant(mesh, scale * np.array([[1 / 3, 2], [3, 4]])),
            "number": fem.Constant(mesh, scale * 0.1),
            "powers": af.TimeSeries(mesh, times, scale * np.arange(1, 7).reshape(3, 2)),
            "fluxes": af.TimeSeries(V, times, scale * np.outer([1, 2, 5], 1 + x)),
            "array": scale * np.arange(3.0),
        }

    saved = controls(WORLD, 1.0)
    saved["fluxes"].values[:, saved["fluxes"].x.index_map.size_local :] = np.nan  # stale ghosts
    af.save_fields(shared_path / "m", saved)
    for comm in (SELF, WORLD):
        found, expected = controls(comm, 0.0), controls(comm, 1.0)
        af.load_fields(shared_path / "m", found)
        for name, numbers in [
            ("real", lambda f: f.x.array),
            ("constant", lambda c: c.value),
            ("number", lambda c: c.value),
            ("powers", lambda s: s.values),
            ("powers", lambda s: s.value),
            ("fluxes", lambda s: s.values),
            ("fluxes", lambda s: s.x.array),
            ("array", lambda a: a),
        ]:
            assert_array_equal(numbers(found[name]), numbers(expected[name]))


def test_parts_of_a_mixed_function_load_alone(shared_path):
    mesh, P2 = unit_mesh("triangle"), element("P", "triangle", 2)
    w, other = (at_random(mesh, mixed_element([P2, P2, P2])) for _ in range(2))
    af.save_fields(shared_path / "w", {"a": w.sub(0), "b": w.sub(1).collapse()})
    af.load_fields(shared_path / "w", {"a": other.sub(1), "b": other.sub(0)})
    for old, new in enumerate([1, 0, 2]):
        assert_array_equal(other.sub(new).collapse().x.array, w.sub(old).collapse().x.array)


def test_a_shape_that_moved_its_mesh_loads_onto_the_unmoved_one(shared_path):
    def made_on(comm):
        mesh = af.read_mesh(ROOT / "meshes" / "plate_with_holes.msh", comm=comm).mesh
        return mesh, {"shape": af.Shape(mesh), "k": at_random(mesh, ("DG", 0))}

    (_, saved), (mesh, loaded) = made_on(WORLD), made_on(SELF)
    saved["shape"].interpolate(lambda x: 0.02 * np.sin(x[1::-1]))
    saved["shape"].move_mesh()
    af.save_fields(shared_path / "design", saved)
    start = mesh.geometry.x.copy()
    af.load_fields(shared_path / "design", loaded)
    assert_array_equal(mesh.geometry.x, start)
    loaded["shape"].move_mesh()
    assert mesh.geometry.x[:, :2] == pytest.approx(start[:, :2] + 0.02 * np.sin(start[:, 1::-1]))
    loaded["k"].x.array[:] = 0
    af.load_fields(shared_path / "design", {"k": loaded["k"]})  # now onto the moved one
    assert_same_field(saved["k"], loaded["k"])


def test_a_mesh_moved_by_hand_needs_the_users_word(shared_path):
    u = field(unit_mesh("triangle"), ("P", 1), lambda x: x[0] + 3 * x[1])
    u.x.array[:] = u.x.array.round(1)
    u.function_space.mesh.geometry.x[:, 0] *= 1.5
    af.save_fields(shared_path / "u", {"u": u})
    expected = field(unit_mesh("triangle", comm=SELF), ("P", 1), lambda x: x[0] + 3 * x[1])
    found = fem.Function(expected.function_space)
    with pytest.raises(ValueError, match=r"up to 0\.5 from these.* moved=True"):
        af.load_fields(shared_path / "u", {"u": found})
    af.load_fields(shared_path / "u", {"u": found}, moved=True)
    assert_array_equal(found.x.array, expected.x.array.round(1))


@pytest.mark.thorough
def test_a_design_gives_the_same_functional_on_other_ranks(shared_path):
    def made_on(comm):
        mesh = unit_mesh("triangle", 6, comm)
        load = fem.Function(design.displacement_space(mesh))
        top = meshes.locate_entities_boundary(mesh, 1, lambda x: x[1] > 0.99)
        motion, x = design.MeshMotion(top, traction=load), design.densities(mesh)
        spline = design.BSpline(fem.functionspace(mesh, ("P", 1)), 4)
        rho = design.HelmholtzFilter(x, radius=0.1)
        controls = {"load": load, "x": x, "spline": spline.coefficients}
        J = af.ReducedFunctional(rho**2 * spline * ufl.dx, [motion], list(controls.values()))
        return J, controls, rho

    (J, saved, rho), (other, loaded, other_rho) = made_on(WORLD), made_on(SELF)
    saved["load"].interpolate(lambda x: [0 * x[0], 0.1 * x[0]])
    saved["x"].interpolate(lambda x: x[0] * x[1])
    saved["spline"].value = np.arange(16.0).reshape(4, 4)
    value = J()
    af.save_fields(shared_path / "design", saved | {"rho": rho})
    af.load_fields(shared_path / "design", loaded)
    assert other() == pytest.approx(value, rel=1e-10)
    with pytest.raises(ValueError, match="design field"):
        af.load_fields(shared_path / "design", {"rho": other_rho})


def test_complex_values_need_a_complex_target(shared_path):
    real = at_random(unit_mesh("triangle"), ("N1curl", 2))
    z, back = (fem.Function(real.function_space, dtype=np.complex128) for _ in range(2))
    z.x.array[:] = (1 + 2j) * real.x.array
    af.save_fields(shared_path / "z", {"z": z})
    af.load_fields(shared_path / "z", {"z": back})
    assert_allclose(back.x.array, z.x.array, rtol=1e-13)
    with pytest.raises(ValueError, match="complex128, which does not fit in float64"):
        af.load_fields(shared_path / "z", {"z": real})
