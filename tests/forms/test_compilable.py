"""Valid UFL that the form compiler does not take as it is: choices, sizes of cells, long sums."""

from itertools import combinations

import adjointfem as af
from adjointfem._arrays import SCALAR
from adjointfem.assembly.kernel import compile_expression, compile_form
from mpi4py import MPI
import basix.ufl
import cases
import dolfinx.mesh
import numpy as np
import pytest
import ufl
from dolfinx import fem


def constant(mesh, value):
    return fem.Constant(mesh, np.asarray(value, dtype=SCALAR))


@pytest.mark.parallel
@pytest.mark.thorough
def test_choices_between_the_parts_of_a_control_have_exact_derivatives():
    """The control is in the residual, the data, an internal variable, a sensor and an integral."""
    mesh = cases.interval(4)
    V, x = fem.functionspace(mesh, ("Lagrange", 1)), ufl.SpatialCoordinate(mesh)[0]
    c = constant(mesh, [1.0, 2.0, 3.0])
    k = ufl.conditional(x < 0.4, c[0], ufl.conditional(x < 0.8, c[1], ufl.max_value(c[2], c[0])))
    u, v = af.State(V), ufl.TestFunction(V)
    q = af.InternalVariable(mesh, degree=2)
    q.set_equation(q - af.Previous(q) - ufl.conditional(x < 0.4, c[1], c[2]) * u)
    R = af.Dt(u) * v + k * u.dx(0) * v.dx(0) + 0.1 * q * ufl.conditional(x < 0.4, v, v.dx(0))
    held = af.DirichletBC(V, k, cases.side(mesh))
    dx = ufl.dx(degree=2)
    problem = af.TransientProblem(
        R * dx, [u, q], [held], scheme=af.BDF(1), times=[0, 0.1, 0.2], initial=[k, 0]
    )
    functional = af.AtEnd(ufl.conditional(x < 0.4, c[0], u) * u * dx)
    functional += af.AtEnd(af.Sensors(ufl.conditional(x < 0.4, c[2], c[1]) * u, [(0.3,)]))
    J = af.ReducedFunctional(functional, problem, c)
    cases.assert_exact_derivative(J)
    cases.assert_exact_hessian(J)


@pytest.mark.parallel
def test_two_layers_are_controls():
    mesh = cases.interval(4)
    V, x = fem.functionspace(mesh, ("Lagrange", 1)), ufl.SpatialCoordinate(mesh)[0]
    u, v, k = af.State(V), ufl.TestFunction(V), constant(mesh, [4.0, 2.0])
    R = ufl.conditional(x < 0.25, k[0], k[1]) * u.dx(0) * v.dx(0) * ufl.dx - v * ufl.ds
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, cases.side(mesh))])
    J = af.ReducedFunctional(u * ufl.ds, problem, k)
    assert J.derivative() == pytest.approx([-0.25 / 4**2, -0.75 / 2**2], rel=1e-12)


def test_a_choice_between_tensors_of_test_functions_is_one_of_their_multiples():
    mesh = cases.square(2, MPI.COMM_SELF)
    V, x = fem.functionspace(mesh, ("Lagrange", 1, (2,))), ufl.SpatialCoordinate(mesh)
    v, left = ufl.TestFunction(V), x[0] < 0.5
    branches = ufl.outer(x, ufl.as_vector([v[0], 0])), ufl.as_matrix([[v[1].dx(0), 0], [0, v[1]]])
    chosen, on_left = ufl.conditional(left, *branches), ufl.conditional(left, 1.0, 0.0)
    found, expected = (
        fem.assemble_vector(*compile_form(ufl.tr(tensor) * ufl.dx(degree=2)).parts).array
        for tensor in (chosen, on_left * branches[0] + (1 - on_left) * branches[1])
    )
    assert found == pytest.approx(expected, abs=1e-15)


@pytest.mark.parallel
def test_a_choice_between_integers_is_not_rounded():
    mesh = cases.interval(4)
    left = ufl.SpatialCoordinate(mesh)[0] < 0.5
    n = ufl.conditional(left, 2, 3)
    found = af.integrate((ufl.sqrt(n) + n / 4 + 1 / ufl.max_value(n, 1)) * ufl.dx)
    assert found == pytest.approx(np.mean([n**0.5 + n / 4 + 1 / n for n in (2, 3)]), rel=1e-14)


@pytest.mark.parallel
def test_a_constant_on_interior_facets_is_a_control():
    mesh = cases.interval(4)
    c, x = constant(mesh, 3.0), ufl.SpatialCoordinate(mesh)[0]
    J = af.ReducedFunctional((c**2 + ufl.avg(c * x)) * ufl.dS, [], c)
    assert J.derivative() == pytest.approx(3 * 2 * 3.0 + 0.25 + 0.5 + 0.75, rel=1e-14)


def two_cells(cell, degree):
    """The reference cell and its mirror image, which share a facet."""
    kind = basix.CellType[cell]
    element = basix.ufl.element("Lagrange", cell, degree, shape=(len(basix.topology(kind)) - 1,))
    nodes = element.basix_element.points
    both = np.vstack([nodes, nodes * [-1, 1, 1][: nodes.shape[1]]]).round(12) + 0.0
    points, cells = np.unique(both, axis=0, return_inverse=True)
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells.reshape(2, -1), ufl.Mesh(element), points)


def lengths(mesh, dim, entity, edges_only=True):
    """The distances between an entity's vertices, by DOLFINx's topology."""
    topology = mesh.topology
    for pair in ((dim, 0), (dim, 1), (1, 0), (0, topology.dim)):
        topology.create_connectivity(*pair)
    pairs = combinations(topology.connectivity(dim, 0).links(entity), 2)
    if edges_only:
        pairs = map(topology.connectivity(1, 0).links, topology.connectivity(dim, 1).links(entity))
    nodes = [dolfinx.mesh.entities_to_geometry(mesh, 0, np.array(pair))[:, 0] for pair in pairs]
    return [np.linalg.norm(np.subtract(*mesh.geometry.x[pair])) for pair in nodes]


def shake(mesh, seed):
    dim = mesh.geometry.dim
    mesh.geometry.x[:, :dim] += np.random.default_rng(seed).uniform(
        -0.05, 0.05, (len(mesh.geometry.x), dim)
    )


def integrals_of(mesh, sizes, measure):
    """A compiled form for the integrals of some sizes."""
    real = basix.ufl.real_element(mesh.basix_cell(), (len(sizes),))
    test = ufl.TestFunction(fem.functionspace(mesh, real))
    return compile_form(sum(size * test[i] for i, size in enumerate(sizes)) * measure).parts[0]


@pytest.mark.parametrize("cell", ["interval", "triangle", "hexahedron"])
def test_a_curved_cells_lengths_follow_its_vertices(cell):
    mesh = two_cells(cell, 2)
    dim = mesh.topology.dim
    sizes = [ufl.CellDiameter(mesh), ufl.MinCellEdgeLength(mesh), ufl.MaxCellEdgeLength(mesh)]
    compiled = compile_expression(ufl.as_vector(sizes), np.full((1, dim), 0.2), mesh)
    for seed in range(2):
        shake(mesh, seed)
        found = compiled.eval(mesh, np.arange(2, dtype=np.int32)).reshape(2, 3)
        for i in range(2):
            edges = lengths(mesh, dim, i)
            expected = [max(lengths(mesh, dim, i, edges_only=False)), min(edges), max(edges)]
            assert found[i] == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("cell", "degree"),
    [("tetrahedron", 2), pytest.param("hexahedron", 1, marks=pytest.mark.thorough)],
)
def test_a_facets_lengths_are_those_of_its_own_edges(cell, degree):
    mesh = two_cells(cell, degree)
    shake(mesh, 0)
    mesh.topology.create_connectivity(2, 3)
    shortest, longest = ufl.MinFacetEdgeLength(mesh), ufl.MaxFacetEdgeLength(mesh)
    sizes = [1, shortest, longest]
    outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    [inner] = set(range(len(outer) + 1)) - set(outer)
    for facet in (outer[2], outer[-1], inner):
        tags = dolfinx.mesh.meshtags(mesh, 2, np.array([facet], np.int32), 1)
        measure = (ufl.dS if facet == inner else ufl.ds)(
            1, domain=mesh, subdomain_data=tags, degree=2
        )
        sizes[2] = longest("-") if facet == inner else longest
        area, *found = fem.assemble_vector(integrals_of(mesh, sizes, measure)).array
        edges = lengths(mesh, 2, facet)
        assert found / area == pytest.approx([min(edges), max(edges)], rel=1e-13)


@pytest.mark.parametrize(
    ("cell", "facets"),
    [("quadrilateral", 6), pytest.param("hexahedron", 10, marks=pytest.mark.thorough)],
)
def test_each_cell_and_facet_integrates_to_its_size(cell, facets):
    mesh = two_cells(cell, 1)
    volume, area = ufl.CellVolume(mesh), ufl.FacetArea(mesh)
    terms = [(1 / volume, ufl.dx, 2), (1 / area, ufl.ds, facets), (1 / area, ufl.dS, 1)]
    forms = [compile_form(term * measure(degree=9)).parts[0] for term, measure, _ in terms]
    for seed in range(2):
        shake(mesh, seed)
        counts = [fem.assemble_scalar(form) for form in forms]
        assert counts == pytest.approx([count for *_, count in terms], rel=1e-10)


@pytest.mark.parametrize(
    ("size", "measure", "message"),
    [
        (ufl.Circumradius, ufl.dx, r"Circumradius.*straight.*CellDiameter\(mesh\) / 2"),
        (ufl.CellVolume, ufl.dx, r"CellVolume.*curved.*CellDiameter\(mesh\) \*\* 2"),
        (ufl.FacetArea, ufl.ds, r"FacetArea.*curved.*CellDiameter"),
        (ufl.FacetArea, ufl.dx, "FacetArea has a value only on a facet"),
        (ufl.MinFacetEdgeLength, ufl.ds, "only in three dimensions"),
    ],
)
def test_a_size_with_no_value_says_what_to_write(size, measure, message):
    with pytest.raises(ValueError, match=message):
        af.integrate(size(two_cells("triangle", 2)) * measure)


@pytest.mark.parallel
def test_the_compilers_refusal_reaches_every_rank_with_its_cause():
    u = cases.field(cases.interval(4), ("Lagrange", 1), lambda x: x[0])
    with pytest.raises(ValueError, match=r"FFCx.*must be restricted"):
        af.integrate(u.dx(0) * ufl.dS)
    with pytest.raises(ValueError, match=r"FFCx.*ArityMismatch"):
        compile_form((u + ufl.TestFunction(u.function_space)) * ufl.dx)


@pytest.mark.parametrize("of_forms", [False, True])
def test_a_long_sum_needs_no_deep_recursion(of_forms):
    mesh = cases.interval(1, comm=MPI.COMM_SELF)
    V, c, count = fem.functionspace(mesh, ("DG", 0)), constant(mesh, 2.0), 300
    u, v = af.State(V), ufl.TestFunction(V)
    terms = [(c * u - k) * v for k in range(count)]
    R = sum(term * ufl.dx for term in terms) if of_forms else sum(terms) * ufl.dx
    J = af.ReducedFunctional(u * ufl.dx, af.SteadyProblem(R, u), c)
    assert J() == pytest.approx((count - 1) / 4, rel=1e-13)
    assert J.derivative() == pytest.approx(-(count - 1) / 8, rel=1e-13)
