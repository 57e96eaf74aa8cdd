"""Our ways to run FFCx's kernels, against DOLFINx's assembly of the same code."""

import adjointfem as af
from adjointfem.assembly import kernel, vectorised
from adjointfem.assembly.integrals import UnsuitedError
from adjointfem.assembly.kernel import FfcxKernel, compile_by_ffcx, compile_form
from adjointfem.assembly.vectorised import VectorisedKernel
from mpi4py import MPI
import dolfinx.fem.petsc
import numpy as np
import pytest
import ufl
from basix.ufl import element, mixed_element, quadrature_element
from cases import square
from dolfinx import fem, mesh
from heating import cubic, heat
from petsc4py import PETSc
from ufl import avg, dS, ds, dx, grad, inner, jump

pytestmark = pytest.mark.parallel

CELLS = ["interval", "quadrilateral", "tetrahedron", "hexahedron", "triangle"]
ELEMENTS = {
    "P1": lambda cell, _: element("P", cell, 1),
    "vector P2": lambda cell, dim: element("P", cell, 2, shape=(dim,)),
    "P3": lambda cell, _: element("P", cell, 3),
    "DG0": lambda cell, _: element("DG", cell, 0),
    "symmetric DG1": lambda cell, _: element("DG", cell, 1, shape=(2, 2), symmetry=True),
    "mixed": lambda cell, dim: mixed_element(
        [element("P", cell, 1, shape=(dim,)), element("DG", cell, 0)]
    ),
}


def warped(cell):
    """A mesh with no two cells alike, and a count of them that fills no vector."""
    comm, kind = MPI.COMM_WORLD, mesh.CellType[cell]
    domain = {
        1: lambda: mesh.create_unit_interval(comm, 19),
        2: lambda: mesh.create_unit_square(comm, 5, 3, kind),
        3: lambda: mesh.create_unit_cube(comm, 3, 3, 1, kind),
    }[dolfinx.cpp.mesh.cell_dim(kind)]()
    x = domain.geometry.x[:, : domain.geometry.dim]
    x += 0.05 * np.sin(3 * x[:, ::-1] + x)
    return domain


def random_function(space):
    function = fem.Function(space)
    function.x.array[:] = np.random.default_rng(0).uniform(0.1, 0.9, function.x.array.size)
    function.x.scatter_forward()
    return function


def assembled(compiled):
    form = compiled.parts[0]
    if form.rank == 2:
        matrix = dolfinx.fem.petsc.create_matrix(form)
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)  # for other parts
        compiled.add_to(matrix)
        matrix.assemble()
        return matrix.getValuesCSR()[2]
    spaces = form.function_spaces
    sizes = [(V.dofmap.index_map, V.dofmap.index_map_bs) for V in spaces]
    out = np.zeros([size * (m.size_local + m.num_ghosts) for m, size in sizes] or 1)
    compiled.add_to(out)
    return out


def assert_like_ffcx(form):
    reference = compile_by_ffcx(form)
    found, expected = assembled(VectorisedKernel(reference.parts)), assembled(reference)
    size = MPI.COMM_WORLD.allreduce(np.abs(expected).max(initial=0), op=MPI.MAX)
    assert 0 < size < np.inf
    assert found == pytest.approx(expected, rel=0, abs=1e-14 * size)
    reference._calls = kernel.OFTEN - 1
    assert assembled(reference) == pytest.approx(expected, rel=0, abs=1e-14 * size)
    assert reference._direct is not None


@pytest.mark.sampled(22)
@pytest.mark.parametrize("family", ELEMENTS)
@pytest.mark.parametrize("cell", CELLS)
def test_numbers_vectors_and_matrices_over_cells_and_facets(cell, family):
    domain = warped(cell)
    u = random_function(fem.functionspace(domain, ELEMENTS[family](cell, domain.geometry.dim)))
    k, n = fem.Constant(domain, (0.5, 2.0)), ufl.FacetNormal(domain)
    energy = ((k[1] + inner(u, u)) ** 2 + k[0] * inner(grad(u), grad(u))) * dx(degree=2)
    energy += inner(u, u) * n[0] * ds(degree=2)
    if u.function_space.element.space_dimension < 64:
        energy += (inner(jump(u), avg(u)) * n[0]("+") + inner(u("+"), u("-"))) * dS(degree=2)
    for _ in range(3):
        assert_like_ffcx(energy)
        energy = ufl.derivative(energy, u)


def test_every_function_and_condition():
    domain = warped("triangle")
    V = fem.functionspace(domain, ("P", 1))
    u, v, k = random_function(V), ufl.TestFunction(V), fem.Constant(domain, 0.4)
    m, x = random_function(fem.functionspace(domain, ("DG", 0))), ufl.SpatialCoordinate(domain)
    names = "sqrt exp ln sin cos tan sinh cosh tanh asin acos atan erf sign"
    terms = [getattr(ufl, name)(f) for name in names.split() for f in (u, m, k)]
    terms += [abs(u - m), u**m, k**u, u**2.5, ufl.atan2(u, k), ufl.bessel_J(1, u)]
    terms += [ufl.max_value(u, k), ufl.min_value(0.5, m), ufl.CellDiameter(domain)]
    tests = [ufl.And(u < k, x[0] > m), ufl.Or(ufl.Not(u <= m), ufl.eq(k, 1)), ufl.ne(m, k), k > 0]
    terms += [ufl.conditional(test, a, b) for test in tests for a, b in [(u, 2), (k, m), (1, 0)]]
    terms.append(ufl.conditional(u > 0.5, ufl.sqrt(u - 0.5), 0))
    assert_like_ffcx(sum((1 + i) * term for i, term in enumerate(terms)) * v * dx(degree=2))


def test_regions_rules_and_rectangular_matrices():
    domain = warped("triangle")
    V, W = (fem.functionspace(domain, ("P", p, shape)) for p, shape in [(2, (2,)), (1, (3,))])
    u, v = ufl.TrialFunction(V), ufl.TestFunction(W)
    at_points = random_function(fem.functionspace(domain, quadrature_element("triangle", degree=3)))
    cells = mesh.locate_entities(domain, 2, lambda x: x[0] < 0.35)
    region = ufl.dx(domain, subdomain_data=mesh.meshtags(domain, 2, cells, 4))
    form = at_points * u[0] * v[2] * region(4, degree=3) + ufl.div(u) * v[0] * region(degree=1)
    assert_like_ffcx(
        form + u[1] * v[1] * region(5) + u[0] * v[1] * region(scheme="vertex", degree=1)
    )


def test_values_and_coordinates_stay_live():
    domain = warped("triangle")
    u, k = random_function(fem.functionspace(domain, ("P", 1))), fem.Constant(domain, 1.0)
    compiled = VectorisedKernel(compile_by_ffcx(k * u * dx).parts)
    before = assembled(compiled)
    k.value, u.x.array[:], domain.geometry.x[:] = 3, 5 * u.x.array, 2 * domain.geometry.x
    assert assembled(compiled) == pytest.approx(60 * before)


@pytest.mark.parametrize("width", [2, 4, 8])
def test_each_width_gives_the_same_bits(width, monkeypatch):
    if width > vectorised.vector_width():
        pytest.skip("This processor's vectors are narrower.")
    monkeypatch.setattr(vectorised, "vector_width", lambda: width)
    u = random_function(fem.functionspace(warped("quadrilateral"), ("P", 2)))
    reference = compile_by_ffcx(ufl.derivative(ufl.exp(u) * inner(grad(u), grad(u)) * dx, u))
    found = assembled(VectorisedKernel(reference.parts))
    assert found == pytest.approx(assembled(reference), rel=1e-13)
    monkeypatch.setattr(vectorised, "vector_width", lambda: 2)
    assert np.array_equal(found, assembled(VectorisedKernel(reference.parts)))


@pytest.mark.parametrize("case", ["edge element", "vertices", "compiler"])
def test_what_does_not_fit_is_left_to_dolfinx(case, monkeypatch):
    monkeypatch.setattr(vectorised, "LEAST_TO_VECTORISE", 0)
    domain = warped("triangle")
    space = fem.functionspace(domain, ("N1curl" if case == "edge element" else "P", 1))
    density = inner(u := random_function(space), u)
    form = density * dx + density * (ufl.dP if case == "vertices" else ds)
    if case == "compiler":
        monkeypatch.setattr(vectorised, "_FLAGS", ["--no-such-flag"])
    assert isinstance(compile_form(form), FfcxKernel)
    with pytest.raises(UnsuitedError):
        VectorisedKernel(compile_by_ffcx(form).parts)


def test_a_large_mesh_takes_them_and_a_small_one_does_not():
    kinds = [type(compile_form(1 * dx(square(cells)))) for cells in (4, 24)]
    assert kinds == [FfcxKernel, VectorisedKernel]


@pytest.mark.thorough
def test_a_run_and_its_derivatives_do_not_change(monkeypatch):
    def results(least):
        monkeypatch.setattr(vectorised, "LEAST_TO_VECTORISE", least)
        case = heat(square(3), cubic)
        problem = af.TransientProblem(case.R, case.u, scheme=af.BDF(1), times=[0, 0.1, 0.2])
        J = af.ReducedFunctional(case.functional, problem, [case.k, af.Shape(case.V.mesh)])
        return [J(), *(d.x.array.copy() for d in J.derivative())]

    for found, expected in zip(results(0), results(np.inf), strict=True):
        assert found == pytest.approx(expected, rel=1e-10, abs=1e-14)


def test_a_matrix_that_is_filled_often_gets_the_same_entries():
    domain = warped("triangle")
    u = random_function(fem.functionspace(domain, ("P", 1, (2,))))
    inside = ufl.derivative(ufl.derivative(inner(u, u) ** 2 * dx(degree=2), u), u)
    across = inner(jump(ufl.TrialFunction(u.function_space)), jump(inside.arguments()[0])) * dS
    reference = compile_by_ffcx(inside)
    compiled, found = VectorisedKernel(reference.parts), []
    matrix = dolfinx.fem.petsc.assemble_matrix(fem.form(inside + across))  # a wider pattern
    matrix.assemble()
    for each in [*[compiled] * (vectorised._OFTEN + 1), reference]:
        matrix.zeroEntries()
        each.add_to(matrix)
        matrix.assemble()
        found.append(matrix.getValuesCSR()[2])
    np.testing.assert_allclose(found[:-1], [found[-1]] * (len(found) - 1), atol=1e-15)


def test_marked_vertices():
    domain = warped("triangle")
    u = random_function(fem.functionspace(domain, ("P", 2)))
    domain.topology.create_connectivity(0, 2)
    vertices = np.arange(domain.topology.index_map(0).size_local, dtype=np.int32)
    dP = ufl.dP(domain, subdomain_data=mesh.meshtags(domain, 0, vertices, vertices % 3))
    assert_like_ffcx(ufl.derivative(u**2 * dP(2) + u**3 * dP(0) + u * dx, u))


def test_sums_over_the_stages_are_assembled_from_packed_cells(monkeypatch):
    def derivative(least):
        monkeypatch.setattr(vectorised, "LEAST_TO_VECTORISE", least)
        case = heat(domain := square(5), steps=20)
        top = mesh.meshtags(domain, 2, mesh.locate_entities(domain, 2, lambda x: x[1] > 0.5), 1)
        dx = ufl.dx(domain, subdomain_data=top, degree=2)
        R = (af.Dt(case.u) - 1) * case.v * dx + case.k**2 * af.Dt(case.u) * case.v * dx(1)
        R += case.k * inner(grad(case.u), grad(case.v)) * dx
        problem = af.TransientProblem(R, case.u, case.bcs, scheme=af.BDF(1), times=np.arange(20.0))
        return af.ReducedFunctional(case.functional, problem, case.k).derivative().x.array

    calls, add_to = [], vectorised.PackedKernel.add_to
    monkeypatch.setattr(vectorised.PackedKernel, "add_to", lambda *a: calls.append(add_to(*a)))
    np.testing.assert_allclose(derivative(0), derivative(np.inf), rtol=1e-12)
    assert len(calls) == 3
