"""The 1-D localized adjoint method against exact solutions."""

import adjointfem as af
from adjointfem.transport import Dirichlet, Jump, LocalizedAdjoint, Neumann, TotalFlux
from mpi4py import MPI
import basix.ufl
import numpy as np
import pytest
import ufl
from cases import (
    assert_exact_hessian,
    by_position,
    difference_error,
    direction_for,
    field,
    interval,
    move,
    side,
    square,
)
from dolfinx import fem, mesh
from exact_line import exact_line
from hypothesis import given, settings
from hypothesis import strategies as st

pytestmark = pytest.mark.parallel
thorough = pytest.mark.thorough

NODES = np.array([0, 0.07, 0.2, 0.26, 0.45, 0.5, 0.71, 0.9, 1])
PECLET = [0, 1e-12, 1e-6, 1e-2, 1, 10, 30, 1e2, 1e3, 1e4, 1e6, 1e8, 1e10]
KINDS = {"Dirichlet": Dirichlet, "Neumann": Neumann, "TotalFlux": TotalFlux}
CUBIC = [1, -2, 3, 1.5]


def uneven(nodes=NODES):
    """A mesh in which every third cell points backwards."""
    comm, count = MPI.COMM_WORLD, len(nodes) - 1
    cells = np.array([(i, i + 1) if i % 3 else (i + 1, i) for i in range(count)])
    some = slice(None if comm.rank == 0 else 0)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
    partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)
    return mesh.create_mesh(comm, cells[some], element, nodes[some, None], partitioner)


def node(domain, at):
    return mesh.locate_entities(domain, 0, lambda x: np.isclose(x[0], at))


class Line:
    """One problem, whose data changes from solve to solve."""

    def __init__(self, kinds=("Dirichlet", "Dirichlet"), family="DG", nodes=NODES):
        self.kinds, self.nodes, domain = kinds, nodes, uneven(nodes)
        cells, points = (fem.functionspace(domain, e) for e in (("DG", 0), ("Lagrange", 1)))
        self.V, self.D, self.R = (fem.Function(cells) for _ in range(3))
        self.powers = [fem.Function(cells) for _ in CUBIC]
        self.rises, self.gains = fem.Function(points), fem.Function(points)
        self.ends = [fem.Constant(domain, 0.0) for _ in range(2)]
        self.u = af.State(fem.functionspace(domain, (family, 1)))
        x = ufl.SpatialCoordinate(domain)[0]
        inner = mesh.locate_entities(domain, 0, lambda x: (x[0] > 1e-9) & (x[0] < 1 - 1e-9))
        self.problem = LocalizedAdjoint(
            self.u,
            [KINDS[k](self.ends[at], side(domain, at=at)) for at, k in enumerate(kinds) if k],
            velocity=self.V,
            diffusivity=self.D,
            reaction=self.R,
            source=sum(c * x**k for k, c in enumerate(self.powers)),
            jumps=[Jump(inner, flux=self.gains), Jump(inner, value=(family == "DG") * self.rises)],
        )

    def errors(self, V, D, R=0, f=CUBIC, ends=(1, -0.5), rises=0, gains=0):
        """Those of u and of u', as parts of their largest exact values.

        A layer at an end would hide all other errors of u', so the ends count apart. Under the
        data's size, 1, they are absolute: a strong reaction makes u' a small rest of f - R u.
        """
        nodes, count = self.nodes, len(self.nodes) - 1
        by_power = np.broadcast_to(f, (count, len(CUBIC))).T
        functions = [self.V, self.D, self.R, *self.powers]
        for function, values in zip(functions, [V, D, R, *by_power], strict=True):
            spread = np.broadcast_to(values, count)
            function.interpolate(lambda x, a=spread: a[np.searchsorted(nodes, x[0]) - 1])
        for function, values in ((self.rises, rises), (self.gains, gains)):
            spread = np.pad(np.broadcast_to(values, count - 1), 1)
            function.interpolate(lambda x, a=spread: a[np.searchsorted(nodes, x[0] - 1e-9)])
        self.ends[0].value, self.ends[1].value = ends
        self.problem.solve()
        conditions = [(k, value if k else 0) for k, value in zip(self.kinds, ends, strict=True)]
        u, du = (a.ravel() for a in exact_line(nodes, V, D, R, f, *conditions, rises, gains))
        missed = np.abs(by_end(self.problem.derivative) - du)
        scale = np.maximum(np.abs(du), max(1, np.abs(du[1:-1]).max()))
        return np.abs(by_end(self.u) - u).max() / np.abs(u).max(), (missed / scale).max()


def by_end(function):
    """The values at both ends of each cell, from left to right, on every rank."""
    space = function.function_space
    dofs = space.dofmap.list[: space.mesh.topology.index_map(1).size_local]
    x, values = (
        np.vstack(space.mesh.comm.allgather(a[dofs]))
        for a in (space.tabulate_dof_coordinates()[:, 0], function.x.array)
    )
    return np.take_along_axis(values, x.argsort(axis=1), axis=1)[x.sum(axis=1).argsort()].ravel()


def test_the_boundary_layer_is_exact_at_the_nodes():
    domain, x = uneven(), NODES.repeat(2)[1:-1]
    u, V = af.State(fem.functionspace(domain, ("Lagrange", 1))), fem.Constant(domain, 1.0)
    bcs = [Dirichlet(0, side(domain)), Dirichlet(0, side(domain, at=1))]
    problem = LocalizedAdjoint(u, bcs, velocity=V, diffusivity=1, source=V)
    for peclet in (1, 20, 1e3, 1e8):
        V.value = peclet
        problem.solve()
        layer = np.exp(peclet * (x - 1)) / -np.expm1(-peclet)
        assert np.abs(by_end(u) - (x + layer * np.expm1(-peclet * x))).max() < 1e-12
        np.testing.assert_allclose(by_end(problem.derivative), 1 - peclet * layer, rtol=1e-12)
        flux = peclet * (x + layer[0]) - 1
        np.testing.assert_allclose(by_end(problem.flux), flux, rtol=1e-12)


@pytest.mark.sampled(22)
@pytest.mark.parametrize("family", ["Lagrange", "DG"])
@pytest.mark.parametrize("outlet", ["Dirichlet", "Neumann", None])
@pytest.mark.parametrize("inlet", ["Dirichlet", "TotalFlux", None])
@pytest.mark.slow_on_ranks
def test_values_and_derivatives_are_exact_at_any_peclet_number(inlet, outlet, family):
    for sign in (1, -1):
        line = Line((inlet, outlet)[::sign], family)
        for peclet in PECLET:
            for R in (0, 1e-9, 2, 1e4):
                if "Dirichlet" not in (inlet, outlet) and max(peclet, R) < 1:
                    continue  # nothing fixes the level of u
                V, D = (peclet, 1) if peclet < 1 else (1, 1 / peclet)
                errors = line.errors(sign * V, D, R)
                assert max(errors) < 1e-12, (sign, peclet, R, errors)


@pytest.mark.parametrize("kinds", [("Neumann", "Dirichlet"), ("Dirichlet", "TotalFlux")])
@pytest.mark.slow_on_ranks
def test_conditions_against_the_flow_are_exact_too(kinds):
    line = Line(kinds)
    for peclet in PECLET:
        V, D = (peclet, 1) if peclet < 1 else (1, 1 / peclet)
        assert max(line.errors(V, D, R=2)) < 1e-12, peclet
    # With no reaction u grows as exp(Pe), and so does the effect of round-off.
    for peclet in (0, 1e-6, 1, 5):
        assert max(line.errors(peclet, 1)) < 1e-12, peclet
    assert max(line.errors(20, 1)) < 1e-15 * np.exp(20)
    for peclet in (50, 1e3, 1e8):
        with pytest.raises(af.SolverError, match="singular"):
            line.errors(peclet, 1)


@thorough
def test_layered_data_with_jumps_is_exact():
    lines = [Line(k) for k in [("Dirichlet",) * 2, ("TotalFlux", "Neumann"), (None, "Dirichlet")]]

    @settings(max_examples=300)
    @given(st.integers(0, 2**32), st.sampled_from(lines), st.sampled_from(PECLET[:-1]))
    def check(seed, line, peclet):
        random, count = np.random.default_rng(seed), len(NODES) - 1
        V = peclet * random.uniform(0.2, 2, count)
        D = 10 ** random.uniform(-1, 1, count)
        R = (1 + peclet) * 10 ** random.uniform(-1, 3, count)
        if seed % 2:
            V *= random.choice([-1, 0, 1], count)
        else:
            R[1:] *= random.choice([0, 1], count - 1)
        f, (rises, gains) = random.normal(size=(count, 4)), random.normal(size=(2, count - 1))
        size = 1 + peclet
        errors = line.errors(V, D, R, size * f, random.normal(size=2), rises, size * gains)
        assert max(errors) < 1e-12

    check()


@pytest.mark.slow_on_ranks
def test_the_branches_meet():
    """Cells on both sides of each switch from a series to a closed form."""
    line = Line(nodes=np.linspace(0, 1, 5))
    for p in (0, 0.5, 1, 1.5, 1.99, 3, 10):
        for r in (1 - p * p, 9 - 6 * p, 9 + 6 * p, -0.999 * (1 + p)):
            for nudge in (-1e-13, 0, 1e-13):
                if r > -(1 + p):
                    assert max(line.errors(8 * p, 1, 16 * (r + nudge))) < 1e-12, (p, r)


@pytest.mark.slow_on_ranks
def test_a_negative_reaction_oscillates_exactly_or_is_refused():
    line = Line(nodes=np.linspace(0, 1, 17))
    assert max(line.errors(0, 1, -121, f=[0, 0, 0, 0], ends=(0, np.sin(11)))) < 1e-12
    np.testing.assert_allclose(by_end(line.u)[1::2], np.sin(11 * line.nodes[1:]), atol=1e-12)
    assert max(line.errors(1, 1e-8, -3)) < 1e-12
    with pytest.raises(af.SolverError, match=r"in 16 of the cells, the reaction .* Refine"):
        line.errors(0, 1, -300)
    with pytest.raises(af.SolverError, match="in 1 of the cells, the diffusivity is not positive"):
        line.errors(1, [0] + [1] * 15)


@thorough
def test_a_fine_mesh_is_exact_too():
    domain = interval(1000)
    u, D = af.State(fem.functionspace(domain, ("Lagrange", 1))), fem.Constant(domain, 1.0)
    bcs = [Dirichlet(0, side(domain)), Dirichlet(0, side(domain, at=1))]
    problem = LocalizedAdjoint(u, bcs, velocity=1, diffusivity=D, source=1)
    x = by_position(field(domain, ("Lagrange", 1), lambda x: x[0])).round(3)
    for peclet in (1, 1e3, 1e8):
        D.value = 1 / peclet
        problem.solve()
        exact = x - np.exp(peclet * (x - 1)) * np.expm1(-peclet * x) / np.expm1(-peclet)
        assert np.abs(by_position(u) - exact).max() < 1e-12


def controlled(speed, rate, kinds=(TotalFlux, Dirichlet)):
    domain = uneven()
    V = field(domain, ("DG", 0), lambda x: speed * (1 + x[0]))
    D = field(domain, ("DG", 0), lambda x: 2 - x[0])
    f = field(domain, ("Lagrange", 2), lambda x: (1 + speed) * (1 + np.sin(3 * x[0])))
    inlet = 1.0 if kinds[0] is Dirichlet else 1.0 + speed  # so that u is about 1
    R, a, b, rise, gain = (fem.Constant(domain, c) for c in (rate, inlet, 0.5, 0.3, 0.8))
    u, du = (af.State(fem.functionspace(domain, ("DG", 1))) for _ in range(2))
    problem = LocalizedAdjoint(
        u,
        [kinds[0](a, side(domain)), kinds[1](b, side(domain, at=1))],
        velocity=V,
        diffusivity=D,
        reaction=R,
        source=f,
        jumps=[Jump(node(domain, 0.45), value=rise, flux=gain)],
        derivative=du,
    )
    functional = (u**3 + (du / (1 + speed)) ** 2) * ufl.dx
    return functional, problem, [V, D, R, f, a, b, rise, gain]


@pytest.mark.thorough
@pytest.mark.sampled(8)
@pytest.mark.parametrize("kinds", [(TotalFlux, Dirichlet), (Dirichlet, Neumann)])
@pytest.mark.parametrize(("speed", "rate"), [(0.0, 0.0), (1.0, 2.0), (30.0, 0.0), (30.0, 400.0)])
@pytest.mark.slow_on_ranks
def test_each_control_has_taylor_order_two(speed, rate, kinds):
    functional, problem, controls = controlled(speed, rate, kinds)
    J = af.ReducedFunctional(functional, problem, controls)
    move(J)
    for only in range(len(controls)):
        assert abs(af.taylor_test(J, direction_for(J, only=only)) - 2) < 0.1, only
    assert difference_error(J) < 1e-8


@thorough
@pytest.mark.parametrize(("speed", "rate"), [(0.0, 0.0), (30.0, 400.0)])
def test_hessians_are_exact(speed, rate):
    functional, problem, controls = controlled(speed, rate)
    assert_exact_hessian(af.ReducedFunctional(functional, problem, controls[:3]))


@thorough
def test_derivatives_at_a_peclet_number_of_1e8():
    functional, problem, controls = controlled(1e8, 1e8)
    J = af.ReducedFunctional(functional, problem, controls[:3])
    move(J)
    for only, size in enumerate([1e8, 1, 1e8]):
        direction = [size * part for part in direction_for(J, only=only)]
        assert abs(af.taylor_test(J, direction) - 2) < 0.1
        assert abs(af.taylor_test(J, direction, order=3) - 3) < 0.1


@thorough
def test_the_nodes_may_move():
    functional, problem, controls = controlled(10.0, 2.0)
    J = af.ReducedFunctional(functional, problem, af.Shape(controls[0].function_space.mesh))
    J(0.1 * direction_for(J)[0])
    assert abs(af.taylor_test(J, direction_for(J, phase=1.0)[0]) - 2) < 0.1
    assert difference_error(J) < 1e-8


def test_bad_input_is_refused():
    domain = interval(4)
    x, space = ufl.SpatialCoordinate(domain)[0], fem.functionspace(domain, ("Lagrange", 1))
    u, middle = af.State(space), node(domain, 0.5)
    for keywords, error, words in [
        ({"u": fem.Function(space)}, TypeError, "adjointfem.State"),
        ({"u": af.State(fem.functionspace(domain, ("Lagrange", 2)))}, ValueError, "u must be"),
        ({"u": af.State(fem.functionspace(square(2), ("Lagrange", 1)))}, ValueError, "1-D mesh"),
        ({"derivative": af.State(space)}, ValueError, "derivative must be"),
        ({"diffusivity": 0}, ValueError, "must be positive"),
        ({"velocity": np.nan}, ValueError, "must be finite"),
        ({"velocity": [1, 0]}, ValueError, "must be a scalar"),
        ({"reaction": ufl.conditional(x < 0.3, 1, 2)}, ValueError, "smooth in each cell"),
        ({"source": abs(x - 0.3)}, ValueError, "smooth in each cell"),
        ({"source": u}, ValueError, "linear equations only"),
        ({"jumps": [Jump(middle, value=1)]}, ValueError, "continuous u cannot jump"),
        ({"jumps": [Jump(side(domain), flux=1)]}, ValueError, "end of the interval"),
        ({"jumps": [Jump(node(domain, 0.3), flux=1)]}, ValueError, "needs a node"),
        ({"jumps": [Dirichlet(1, middle)]}, TypeError, "transport.Jump"),
    ]:
        with pytest.raises(error, match=words):
            LocalizedAdjoint(**{"u": u, "velocity": 1, "diffusivity": 1} | keywords)
