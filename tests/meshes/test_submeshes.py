"""States and controls on regions and boundaries, against exact solutions and whole-mesh twins."""

import adjointfem as af
from adjointfem import design
from mpi4py import MPI
import basix.ufl
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian, field, square, thorough_cases
from dolfinx import fem, mesh
from ufl import grad, inner

pytestmark = pytest.mark.parallel

CELLS = [*thorough_cases("quadrilateral", "tetrahedron", "hexahedron"), "triangle"]


def halves(cell="triangle"):
    kind, comm = mesh.CellType[cell], MPI.COMM_WORLD
    is_flat = cell in ("triangle", "quadrilateral")
    whole = (
        mesh.create_unit_square(comm, 4, 4, kind)
        if is_flat
        else mesh.create_unit_cube(comm, 2, 3, 2, kind)
    )
    planes = {"left": (0, 0), "joint": (0, 0.5), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}
    return af.Domain(
        whole,
        regions={"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5},
        boundaries={
            name: lambda x, i=i, at=at: np.isclose(x[i], at) for name, (i, at) in planes.items()
        },
        points={"origin": lambda x: np.abs(x).sum(axis=0) < 1e-9},
    )


def unknown(domain, element=("Lagrange", 1)):
    V = fem.functionspace(domain.mesh, element)
    return V, af.State(V), ufl.TestFunction(V)


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_a_submesh_has_the_names_that_touch_it(cell):
    domain = halves(cell)
    a, top = domain.submesh("a"), domain.submesh("top")
    assert (a.region_names, a.point_names) == (("a",), ("origin",))
    assert set(a.boundary_names) == {"left", "joint", "bottom", "top"}
    assert (top.region_names, set(top.boundary_names)) == (("top",), {"left", "right"})
    assert set(a.submesh("top").boundary_names) == {"left", "joint"}
    with pytest.raises(ValueError, match=r"no region 'c'.*no boundary 'c'"):
        domain.submesh("c")


@pytest.mark.parametrize("cell", CELLS)
def test_functions_mix_under_any_measure(cell):
    """Polynomials that the spaces hold, against the same integrals of their formulas."""
    domain = halves(cell)
    a, b, joint, rim = map(domain.submesh, ("a", "b", "joint", ("top", "right")))
    x, n = ufl.SpatialCoordinate(domain.mesh), ufl.FacetNormal(domain.mesh)
    dim, degree = len(x), 3 if cell in ("triangle", "tetrahedron") else 2

    def formula(x):
        return 1 + x[0] + 2 * x[1] ** 2 + x[1] * x[dim - 1] * (dim - 2)

    u, p, q, w = (field(each.mesh, ("Lagrange", degree), formula) for each in (domain, a, b, joint))
    r, f = field(rim.mesh, ("DG", 2), formula), formula(x)
    inside, outside = domain.dS("joint"), domain.ds(("top", "right"))
    along = grad(f) - n * inner(n, grad(f))
    outward = ufl.FacetNormal(b.mesh)
    pairs = [
        (u * p.dx(1) * a.dx + p * x[0] * domain.dx("a"), (f * f.dx(1) + f * x[0]) * domain.dx("a")),
        (
            p * q * w * u * joint.dx + w * inner(grad(q), outward) * b.ds("joint"),
            (f**4 - f)("+") * inside,
        ),
        ((p("-") * n("-")[0] + q.dx(1) * w) * inside, (f + f.dx(1) * f)("+") * inside),
        (
            r * inner(grad(u), n) * rim.dx + inner(grad(r), grad(u)) * outside,
            inner(f * n + along, grad(f)) * outside,
        ),
    ]
    for mixed, plain in pairs:
        assert af.integrate(mixed) == pytest.approx(af.integrate(plain), rel=1e-11)


def contact(domain, measure="joint.dx"):
    """Two layers, with a conductance h between them."""
    a, b, joint = map(domain.submesh, ("a", "b", "joint"))
    (V, u, v), (W, w, z) = unknown(a), unknown(b)
    k, h = (
        field(domain.mesh, ("DG", 0), lambda x: 2 + 0 * x[0]),
        field(joint.mesh, ("DG", 0), lambda x: 4 + 0 * x[0]),
    )
    between = {"joint.dx": joint.dx, "dS": domain.dS("joint"), "a.ds": a.ds("joint")}[measure]
    R = k * inner(grad(u), grad(v)) * a.dx + inner(grad(w), grad(z)) * domain.dx("b")
    R += h * (u - w) * (v - z) * between
    bcs = [af.DirichletBC(V, 0, a.facets("left")), af.DirichletBC(W, 1, b.facets("right"))]
    return R, (u, w), (v, z), bcs, (k, h), (a, b)


@pytest.mark.three_ranks
@pytest.mark.parametrize("measure", [*thorough_cases("dS", "a.ds"), "joint.dx"])
def test_a_contact_resistance_adds_to_the_layers(measure):
    R, (u, w), _, bcs, controls, (a, _) = contact(halves(), measure)
    problem = af.SteadyProblem(R, [u, w], bcs)
    J = af.ReducedFunctional(
        problem.reaction(bcs[1]) + (w - u) ** 2 * a.ds("joint"), problem, [*controls]
    )
    assert J() == pytest.approx(1 / (0.25 + 0.25 + 0.5) + 0.25**2, rel=1e-12)
    assert_exact_derivative(J)
    assert_exact_hessian(J)


@pytest.mark.thorough
@pytest.mark.parametrize("measure", ["joint.dx", "dS"])
@pytest.mark.parametrize("kind", ["steady", "transient", "modal"])
def test_every_kind_of_problem_follows_every_kind_of_control(kind, measure):
    domain = halves()
    R, (u, w), (v, z), bcs, controls, (a, b) = contact(domain, measure)
    c = fem.Constant(domain.mesh, 1.5)
    controls, mass = (
        [*controls, c, af.Shape(domain.mesh)],
        c * af.Dt(u) * v * a.dx + af.Dt(w) * z * b.dx,
    )
    if kind == "steady":
        problem, cost = (
            af.SteadyProblem(R + c * u**3 * v * a.dx, [u, w], bcs),
            u * w * a.ds("joint"),
        )
    elif kind == "transient":
        controls.append(load := af.TimeSeries(b.mesh, [0, 1], [1.0, 2.0]))
        times, x = np.linspace(0, 1, 19), ufl.SpatialCoordinate(domain.mesh)
        problem = af.TransientProblem(
            R + mass - load * z * b.dx,
            [u, w],
            bcs,
            scheme=af.BDF(2),
            times=times,
            initial=[controls[0] * x[0], 1],
        )
        cost = af.TimeIntegral(u**2 * a.dx) + af.TimeIntegral(
            af.Sensors(w * controls[0], [(0.7, 0.4)])
        )
    else:
        problem = af.ModalProblem(R + mass, [u, w], bcs, modes=1)
        cost = problem.eigenvalues[0] * problem.modes[0][0] ** 2 * a.dx
    J = af.ReducedFunctional(cost, problem, controls)
    assert_exact_derivative(J, 1e-7)
    assert_exact_hessian(J)


@pytest.mark.parametrize("cell", CELLS)
def test_a_multiplier_on_the_boundary_is_the_flux(cell):
    domain = halves(cell)
    ends = domain.submesh(("left", "right"))
    (_, u, v), (_, flux, test) = unknown(domain), unknown(ends)
    g = field(ends.mesh, ("Lagrange", 1), lambda x: 3 * x[0])
    R = inner(grad(u), grad(v)) * domain.dx + (test * (u - g) - flux * v) * ends.dx
    J = af.ReducedFunctional(flux**3 * g * ends.dx("right"), af.SteadyProblem(R, [u, flux]), g)
    assert J() == pytest.approx(81, rel=1e-11)
    assert_exact_derivative(J, step=0.1)  # the difference is exact for a quartic, but for round-off


def test_dirichlet_data_on_a_boundarys_submesh_is_that_of_the_whole_mesh():
    domain, found = halves(), []
    V, u, v = unknown(domain, ("Lagrange", 2))
    for home in (domain, domain.submesh("right")):
        shape = field(home.mesh, ("Lagrange", 1), lambda x: np.cos(3 * x[1]))
        series = af.TimeSeries(shape.function_space, [0, 1], [0, shape])
        held = af.DirichletBC(
            V, series + series**2 * ufl.SpatialCoordinate(home.mesh)[1], domain.facets("right")
        )
        R = (af.Dt(u) * v + inner(grad(u), grad(v))) * domain.dx
        problem = af.TransientProblem(R, u, [held], scheme=af.BDF(1), times=[0, 0.5, 1])
        J = af.ReducedFunctional(af.AtEnd(u**2 * domain.dx), problem, series)
        found.append([J(), J.tlm(series), J.curvature(series), J.tlm(J.derivative())])
    np.testing.assert_allclose(*found, rtol=1e-11)


@pytest.mark.thorough
def test_one_region_drives_the_next_through_a_chain():
    """A vector in a mixed space takes its values on the joint from the other side."""
    domain = halves()
    a, b = domain.submesh("a"), domain.submesh("b")
    parts = [
        basix.ufl.element("P", "triangle", 1),
        basix.ufl.element("P", "triangle", 2, shape=(2,)),
    ]
    (_, u, v), (W, w, z) = (
        unknown(a, basix.ufl.mixed_element(parts)),
        unknown(b, basix.ufl.mixed_element(parts)),
    )
    k, x = fem.Constant(domain.mesh, 2.0), ufl.SpatialCoordinate(domain.mesh)
    first = af.SteadyProblem(inner(u - k**2 * ufl.as_vector([1, x[1] ** 2, x[0]]), v) * a.dx, u)
    given = af.DirichletBC(W.sub(1), ufl.split(u)[1], b.facets("joint"))
    second = af.SteadyProblem(inner(w, z) * b.dx, w, [given])
    J = af.ReducedFunctional((w[1] + w[2]) * b.ds("joint"), [first, second], k)
    assert [J(3.0), J.derivative(), J.hessian(1.0)] == pytest.approx([9 * 5 / 6, 5, 5 / 3])


@pytest.mark.thorough
@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_a_conducting_skin_follows_the_shape(cell):
    """As the same skin does, if it is written on the whole mesh's facets."""
    domain, found = halves(cell), []
    skin, shape, n = domain.submesh("top"), af.Shape(domain.mesh), ufl.FacetNormal(domain.mesh)
    (V, u, v), (S, s, z) = unknown(domain), unknown(skin)
    bulk, held = (
        (inner(grad(u), grad(v)) - v) * domain.dx(degree=2),
        af.DirichletBC(V, 0, domain.facets("left")),
    )
    on_top, on_skin = domain.ds("top", degree=2), skin.dx(degree=2)
    plain = af.SteadyProblem(
        bulk + (inner(grad(u), grad(v)) - inner(grad(u), n) * inner(grad(v), n)) * on_top, u, [held]
    )
    _, m, y = unknown(skin)
    R = bulk + (inner(grad(s), grad(z)) + m * (v - z) + y * (u - s)) * on_skin
    ends = [
        af.DirichletBC(m.function_space, 0, skin.facets("left")),
        af.DirichletBC(S, 0, skin.facets("left")),
    ]
    shape.interpolate(lambda x: 0.1 * np.sin(2 * np.roll(x[: len(n)], 1, axis=0)))
    for problem in (plain, af.SteadyProblem(R, [u, s, m], [held, *ends])):
        J = af.ReducedFunctional(u**2 * domain.dx(degree=2), problem, shape)
        found.append([J(), *J.derivative().x.array, *J.hessian(shape).x.array])
    np.testing.assert_allclose(*found, atol=1e-11)
    assert_exact_hessian(J, step=3e-2)


def test_bad_input_is_refused():
    domain = halves()
    a, joint = domain.submesh("a"), domain.submesh("joint")
    (V, u, _), (_, p, _), (_, w, _) = unknown(domain), unknown(a), unknown(joint)
    stranger = fem.Function(fem.functionspace(square(), ("DG", 0)))
    for make, message in [
        (lambda: af.integrate(p * domain.dx), "does not reach"),
        (lambda: af.integrate(p * domain.ds("right")), "does not reach"),
        (lambda: af.integrate(w * domain.dx("a")), "does not reach"),
        (lambda: af.integrate(u.dx(0) * joint.dx), "two values"),
        (lambda: af.integrate(stranger * domain.dx), "Transfer"),
        (lambda: af.DirichletBC(V, stranger, domain.facets("left")), "Transfer"),
        (lambda: design.Field(V, p), "zero_outside"),
        (lambda: af.Shape(a.mesh), "whole mesh's"),
        (lambda: joint.submesh("top"), "cells or facets"),
    ]:
        with pytest.raises(ValueError, match=message):
            make()


def test_a_submesh_follows_its_root_and_never_strays():
    domain = halves()
    a = domain.submesh("a")
    domain.mesh.geometry.x[:] *= 2
    assert af.integrate(1 * a.dx) == pytest.approx(2)
    a.mesh.geometry.x[:] *= 2
    with pytest.raises(ValueError, match="Move the whole mesh's"):
        af.integrate(1 * a.dx)
