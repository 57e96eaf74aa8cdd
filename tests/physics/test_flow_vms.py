"""The VMS terms against their definition, and their derivatives."""

from functools import cache
from itertools import permutations

import adjointfem as af
from adjointfem.physics import flow
from adjointfem.physics.flow._metric import cell_metric, nodal_metric
from mpi4py import MPI
import basix.ufl
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, field, flat, relative_error, side, square
from dolfinx import fem, mesh
from hypothesis import given, settings
from hypothesis import strategies as st

REGULAR = {
    "interval": [[0], [1]],
    "triangle": [[0, 0], [1, 0], [0.5, 0.75**0.5]],
    "tetrahedron": np.array([[0, 0, 0], [1, 1, 0], [1, 0, 1], [0, 1, 1]]) / 2**0.5,
    "quadrilateral": [[0, 0], [0.6, 0.8], [-0.8, 0.6], [-0.2, 1.4]],
}
"""Cells whose edges have length 1."""


def one_cell(name):
    vertices = np.array(REGULAR[name], dtype=float)
    element = basix.ufl.element("Lagrange", name, 1, shape=vertices.shape[1:])
    return mesh.create_mesh(MPI.COMM_SELF, [range(len(vertices))], ufl.Mesh(element), vertices)


def place(domain, vertices):
    domain.geometry.x[domain.geometry.dofmaps[0][0], : domain.geometry.dim] = vertices


def value_in(domain, expression):
    point = np.full((1, domain.topology.dim), 0.2)
    return fem.Expression(expression, point, MPI.COMM_SELF).eval(domain, np.int32([0]))[0, 0]


@pytest.mark.parametrize("name", REGULAR)
def test_the_metric_of_a_regular_cell_gives_the_spacing_of_its_nodes(name):
    domain = one_cell(name)
    place(domain, 0.3 * np.array(REGULAR[name]))
    v, _ = ufl.TestFunctions(flow.taylor_hood_space(domain, 3))
    G = value_in(domain, nodal_metric(domain.ufl_domain(), v))
    np.testing.assert_allclose(G, (2 / 0.1) ** 2 * np.eye(len(v)), atol=1e-10)


def test_the_metric_is_free_of_the_vertices_order():
    domain, vertices = one_cell("tetrahedron"), np.random.default_rng(0).normal(size=(4, 3))
    metrics = []
    for renumbered in permutations(vertices):
        place(domain, renumbered)
        metrics.append(value_in(domain, cell_metric(domain.ufl_domain())))
    assert relative_error(metrics, metrics[0]) < 1e-12


@cache
def compiled_terms():
    """The VMS vector on one triangle by the centroid rule, as a function of all its inputs."""
    domain = one_cell("triangle")
    W = flow.equal_order_space(domain)
    w, c = af.State(W), fem.Constant(domain, np.ones(6))
    fluid = flow.NavierStokes(
        c[0], density=c[1], resistance=c[2], body_force=[c[4], c[5]], transient=True
    )
    terms = fluid.vms(*ufl.split(w), *ufl.TestFunctions(W), time_step=c[3])
    form = fem.form(terms * ufl.dx(degree=1))
    parts = W.sub(0).sub(0), W.sub(0).sub(1), W.sub(1)
    entries = np.column_stack([part.dofmap.cell_dofs(0) for part in parts])

    def vector(vertices, state, rate, parameters):
        place(domain, vertices)
        w.x.array[entries], af.Dt(w).x.array[entries], c.value = state, rate, parameters
        return fem.assemble_vector(form).array[entries]

    return vector


def textbook_terms(vertices, state, rate, parameters):
    """A row for each vertex, with two columns of momentum and one of mass."""
    mu, rho, alpha, h, *force = parameters
    corners = np.column_stack([np.ones(3), vertices])
    slopes, area = np.linalg.inv(corners)[1:].T, abs(np.linalg.det(corners)) / 2
    u, L, grad_p = state[:, :2].mean(0), state[:, :2].T @ slopes, state[:, 2] @ slopes
    r = rho * (rate[:, :2].mean(0) + L @ u) + alpha * u + grad_p - force

    G = 2 * slopes.T @ slopes
    tau = (rho**2 * (4 / h**2 + u @ G @ u) + 36 * mu**2 * np.sum(G**2) + 4 * alpha**2) ** -0.5
    supg = rho * tau * np.outer(slopes @ u, r)
    grad_div = np.trace(L) / (tau * np.trace(G)) * slopes
    cross_and_brinkman = -tau * (rho * L @ r + alpha * r) / 3
    reynolds = -rho * tau**2 * np.outer(slopes @ r, r)
    pspg = -tau * slopes @ r
    return area * np.column_stack([supg + grad_div + cross_and_brinkman + reynolds, pspg])


def random_cell(seed):
    random = np.random.default_rng(seed)
    vertices = REGULAR["triangle"] + random.uniform(-0.2, 0.2, (3, 2))
    parameters = 10 ** random.uniform([-3, -1, -2, -1, -1, -1], 1)
    return vertices, *random.normal(size=(2, 3, 3)), parameters


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_the_terms_are_the_textbooks(seed):
    inputs = random_cell(seed)
    assert relative_error(compiled_terms()(*inputs), textbook_terms(*inputs)) < 1e-12


@settings(max_examples=30)
@given(st.integers(0, 2**32), *[st.floats(0.01, 100)] * 3)
def test_the_terms_hold_in_any_units(seed, m, s, kg):
    vertices, state, rate, parameters = inputs = random_cell(seed)
    of_state = np.array([m / s, m / s, kg / m / s**2])
    of_parameters = [kg / m / s, kg / m**3, kg / m**3 / s, s, *[kg / m**2 / s**2] * 2]
    scaled = compiled_terms()(
        m * vertices, of_state * state, of_state / s * rate, of_parameters * parameters
    )
    of_result = [kg / s**2, kg / s**2, m**2 / s]
    assert relative_error(scaled / of_result, compiled_terms()(*inputs)) < 1e-11


def mean_drag(scheme, comm):
    """On the floor of a porous channel whose fluid starts at rest, where tau must be smooth."""
    domain = square(3, comm)
    W = flow.equal_order_space(domain)
    w, t = af.State(W), af.Time(domain)
    fields = *ufl.split(w), *ufl.TestFunctions(W)
    reynolds, speed = fem.Constant(domain, 50.0), fem.Constant(domain, 1.0)
    resistance = field(domain, ("Lagrange", 1), lambda x: 1 + x[0] * x[1])
    _, y = ufl.SpatialCoordinate(domain)

    fluid = flow.NavierStokes(1 / reynolds, density=1.2, resistance=resistance, transient=True)
    R = (fluid.residual(*fields) + fluid.vms(*fields, time_step=0.2)) * ufl.dx(degree=2)
    inlet = af.DirichletBC(W.sub(0), [speed * t * y, 0], side(domain))
    floor = af.DirichletBC(W.sub(0), 0, side(domain, 1))
    problem = af.TransientProblem(R, w, [inlet, floor], scheme=scheme, times=np.linspace(0, 0.8, 5))
    drag = af.TimeIntegral(flow.reaction_force(problem, floor, (1, 0)))
    return af.ReducedFunctional(drag, problem, [reynolds, speed, resistance, af.Shape(domain)])


@pytest.mark.thorough
@pytest.mark.sampled(2)
@pytest.mark.parallel
@pytest.mark.parametrize("scheme", [af.Bossak(), af.GeneralizedAlpha(0.5)], ids=repr)
def test_the_derivative_is_exact_and_free_of_the_ranks(scheme):
    J = mean_drag(scheme, MPI.COMM_WORLD)
    if MPI.COMM_WORLD.size > 1:
        alone = mean_drag(scheme, MPI.COMM_SELF)
        assert relative_error(flat(J.derivative()), flat(alone.derivative())) < 1e-9
    assert_exact_derivative(J)
