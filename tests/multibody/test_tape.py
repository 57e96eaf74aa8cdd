"""Forms that are differentiated on a tape, against UFL's derivatives and FFCx's kernels."""

import math

import adjointfem as af
from adjointfem import multibody as mb
from adjointfem.assembly import kernel
from adjointfem.assembly.forms import MatrixForm, VectorForm
from adjointfem.assembly.layout import Layout
from adjointfem.assembly.partials import Partials
from adjointfem.assembly.taped import TapedForm
from adjointfem.symbolic.quadrature import with_fixed_quadrature
from adjointfem.variables.gradient import Gradient
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import relative_error
from dolfinx import fem, mesh
from hypothesis import given, settings
from hypothesis import strategies as st

pytestmark = pytest.mark.parallel

# Each is finite and tame for operands of any size that the others give.
OPERATIONS = [
    (np.add, lambda a, b: a + b),
    (np.subtract, lambda a, b: a - b),
    (np.multiply, lambda a, b: a * b),
    (lambda a, b: -a / (2 + b * b), lambda a, b: -a / (2 + b**2)),
    (lambda a, b: np.sqrt(1 + a * a) * np.cos(-b), lambda a, b: ufl.sqrt(1 + a**2) * ufl.cos(-b)),
    (lambda a, b: (2 + np.sin(a)) ** -1.5 - b, lambda a, b: (2 + ufl.sin(a)) ** -1.5 - b),
]
OF_TWO = {
    ufl.atan2: np.arctan2,
    ufl.max_value: max,
    ufl.min_value: min,
    lambda a, b: abs(a) ** b: lambda a, b: abs(a) ** b,
    lambda a, b: ufl.conditional(ufl.And(a < b, ufl.ne(a, 0)), a, -b): lambda a, b: (
        a if a < b else -b
    ),
    lambda a, b: ufl.conditional(ufl.Or(a >= b, ufl.eq(a, 9)), a, -b): lambda a, b: (
        a if a >= b else -b
    ),
    lambda a, b: ufl.conditional(ufl.Not(a > b), a, -b): lambda a, b: a if a <= b else -b,
}
OF_ONE = {"exp": "exp", "tan": "tan", "cosh": "cosh", "sinh": "sinh", "tanh": "tanh"}
OF_ONE |= {"acos": "arccos", "asin": "arcsin", "atan": "arctan"}


def formula(steps, leaves, column):
    values = list(leaves)
    for operation, first, second in steps:
        values.append(
            OPERATIONS[operation][column](*(values[-1 - i % len(values)] for i in (first, second)))
        )
    return values[-1] + values[-2]


@pytest.fixture(scope="module")
def point():
    system = mb.System()
    state = mb.RigidBody(system, mass=1, inertia=1)._state
    return system, state, Layout([state])


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 3), st.integers(0, 20)), max_size=14),
    st.integers(0, 99),
)
def test_any_formula_has_the_gradient_of_a_complex_step(point, steps, seed):
    system, u, layout = point
    u.x.array[:] = x = np.random.default_rng(seed).uniform(-1, 1, 7)
    form = with_fixed_quadrature((formula(steps, u, 1) + u[0] ** 3) * system.dx)
    steps_off = x + 1e-30j * np.eye(7)
    expected = [(formula(steps, z, 0) + z[0] ** 3).imag / 1e-30 for z in steps_off]
    assert TapedForm.of(form).rest.empty()
    found = np.concatenate(MPI.COMM_WORLD.allgather(VectorForm(form, [u], layout).assemble()))
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("values", [(-0.3, 0.8), (0.6, -0.2)])
def test_every_function_has_its_value(point, values):
    system = point[0]
    a, b = (fem.Constant(system.mesh, value) for value in values)
    ours = [f(a, b) for f in OF_TWO] + [getattr(ufl, name)(a) for name in OF_ONE]
    expected = [f(*values) for f in OF_TWO.values()]
    expected += [getattr(np, name)(values[0]) for name in OF_ONE.values()]
    ours += [ufl.ln(2 - a), ufl.erf(b)]
    expected += [np.log(2 - values[0]), math.erf(values[1])]
    np.testing.assert_allclose(system.evaluate(ufl.as_vector(ours)), expected, rtol=1e-14)


def bent_rod(extra):
    """A form of a body and a field on a line, over every kind of measure that a tape takes."""
    system = mb.System()
    line = mb.line_mesh([(0, 0, 0), (1, 0.5, 0), (1, 1, 2)], cells=3)
    u, p = af.State(fem.functionspace(line, ("P", 2, (2,)))), system._unknowns(3, "p")
    k, c = fem.Function(fem.functionspace(line, ("DG", 0))), fem.Constant(system.mesh, [0.7, -0.4])
    layout, x, t = Layout([u, p]), ufl.SpatialCoordinate(line), system.time
    v, q = layout.multipliers
    for i, f in enumerate([u, v]):
        f.interpolate(lambda x, i=i: np.array([np.sin(x[0] + i), x[1] * x[2] - i]))
    k.interpolate(lambda x: 1 + x[1])
    p.x.array[:], q.x.array[:] = [0.2, -0.5, 0.9], [1.0, 2.0, -3.0]
    line.topology.create_connectivity(0, 1)
    cells, ends = (mesh.locate_entities(line, dim, lambda x: x[1] > 0.4) for dim in (1, 0))
    dx = ufl.dx(line, subdomain_data=mesh.meshtags(line, 1, cells, 4), degree=3)
    dP = ufl.dP(line, subdomain_data=mesh.meshtags(line, 0, ends, 2), degree=1)
    form = k * ufl.sqrt(1 + u**2) * ufl.inner(ufl.grad(u), ufl.grad(v)) * p[1] * dx
    form += (ufl.sin(u[0] * p[0]) * x[1] * q[2] + c[1] * u[1] ** 3 * v[0]) * dx(4, scheme="GLL")
    form += u[1] * p[2] / (3 + c[0] * u[0]) * (q[0] + v[1]) * dP(2)
    # Its slope is infinite in the branch that is not taken.
    form += ufl.conditional(t > 1, ufl.sqrt(p[0] - 0.2), p[1] ** 2 * c[0]) * q[1] * system.dx
    return with_fixed_quadrature(form + extra(u, v, p, c) * dx), layout, [k, c]


def derivatives(form, layout, controls):
    vector, factors = VectorForm(form, layout.multipliers, layout), [2, 0, -1, 3, 0.5]
    matrix = MatrixForm(vector, [[(state, factors)] for state in layout.states], layout).assemble()
    along = np.sin(layout.first + np.arange(layout.size))
    Partials(form, layout.mesh).add_to(gradient := Gradient(controls))
    products = [layout.multiply(matrix, along, transpose) for transpose in (False, True)]
    by_states = VectorForm(form, layout.states, layout).assemble()
    return [vector.assemble(), *products, by_states, *map(gradient.take, controls)]


@pytest.mark.parametrize(
    ("extra", "left"),
    [
        (lambda u, v, p, c: ufl.max_value(u[0] - 0.5, 0) ** 1.5 * v[0], 1),
        pytest.param(lambda u, v, p, c: ufl.exp(c[0]) * u[0] * v[1], 0, marks=pytest.mark.thorough),
    ],
    ids=["a kink in a state", "an exponential of a control"],
)
def test_vectors_matrices_and_partials_are_those_of_ffcx(extra, left, monkeypatch):
    form, layout, controls = bent_rod(extra)
    assert len(TapedForm.of(form).rest.integrals()) == left
    found = derivatives(form, layout, controls)
    monkeypatch.setattr(TapedForm, "of", lambda _: None)
    for pair in zip(found, derivatives(form, layout, controls), strict=True):
        ours, theirs = (np.concatenate(MPI.COMM_WORLD.allgather(x)) for x in pair)
        assert relative_error(ours, theirs) < 1e-13


def test_a_system_of_beams_and_bodies_compiles_no_form(monkeypatch):
    monkeypatch.setattr(kernel, "compiling", None)
    system = mb.System(gravity=(0, 0, -10))
    E = fem.Constant(system.mesh, 1e9)
    section = mb.circular_section(0.05, E=E, nu=0.3, density=1000)
    beam = mb.Beam(system, mb.line_mesh([(0, 0, 0), (1, 0, 0)], cells=2), section)
    mb.Fixed(system.ground, beam.frame((0, 0, 0)))
    weld = mb.Fixed(
        beam.frame((1, 0, 0)), mb.RigidBody(system, mass=2, inertia=1, centre=(1, 0, 0))
    )
    system.transient(scheme=af.BDF(1), times=np.linspace(0, 100, 9)).solve()
    assert system.evaluate(weld.force[2]) == pytest.approx(20, rel=1e-6)


def test_a_force_from_a_table_is_left_to_ffcx():
    system = mb.System()
    body, weight = mb.RigidBody(system, mass=1, inertia=1), fem.Constant(system.mesh, 2.0)
    slide = mb.Prismatic(system.ground, body, axis=(1, 0, 0), stiffness=1)
    slide.apply_effort(weight - af.Tabulated([-9, 9], [-27, 27])(slide.travel))
    J = af.ReducedFunctional(slide.travel * system.dx, system.steady(), weight)
    np.testing.assert_allclose([J(3.0), J.derivative()], [3 / 4, 1 / 4], rtol=1e-10)
