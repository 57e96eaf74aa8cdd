"""ELLAM against exact solutions, and its mass ledger."""

import adjointfem as af
from adjointfem import transport
from mpi4py import MPI
import basix.ufl
import cases
import dolfinx.mesh
import numpy as np
import pytest
import scipy.special
import ufl
from dolfinx import fem
from hypothesis import given, settings
from hypothesis import strategies as st
from launch import ROOT

pytestmark = pytest.mark.parallel
thorough = pytest.mark.thorough

KINDS = [transport.Dirichlet, transport.Neumann, transport.TotalFlux]


def unit_mesh(dim, n, shaken=False):
    if dim == 3:
        mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, n, n, n)
    else:
        mesh = cases.interval(n) if dim == 1 else cases.square(n)
    x = mesh.geometry.x[:, :dim]
    if shaken:
        x += 0.2 / n * np.sin(97 * x[:, ::-1] + 31 * x) * ((x > 1e-9) & (x < 1 - 1e-9))
    return mesh


def state(mesh, degree=1):
    return af.State(fem.functionspace(mesh, ("Lagrange", degree)))


def everywhere(mesh):
    return dolfinx.mesh.locate_entities_boundary(mesh, mesh.topology.dim - 1, lambda x: x[0] > -9)


def distance(u, exact):
    dx = ufl.dx(degree=8)
    return np.sqrt(cases.integral((u - exact) ** 2 * dx) / cases.integral(exact**2 * dx))


def assert_closed(ledger):
    scale = max(np.abs(row).max() for row in (ledger.stored, ledger.inflow, ledger.outflow))
    assert np.abs(ledger.imbalance).max() < 1e-12 * scale


def busy_case(dim, degree, inlet, outlet, courant, **options):
    """Every term at once."""
    n = {1: 24, 2: 6, 3: 3}[dim]
    mesh = unit_mesh(dim, n, shaken=True)
    u, x, t = state(mesh, degree), ufl.SpatialCoordinate(mesh), af.Time(mesh)
    bcs = [
        inlet(1 + ufl.sin(3 * t), cases.side(mesh)),
        outlet(-0.1 * t, cases.side(mesh, at=1)),
    ]
    data = {
        "velocity": [1 - x[0] / 4, 0.3 * x[0], -0.2][:dim],
        "diffusivity": 0.01,
        "reaction": 1 + x[0],
        "source": x[0] * t,
    }
    times = courant / n * np.arange(4)
    return u, transport.ELLAM(u, bcs, times=times, initial=1 + x[0], **data | options)


@pytest.mark.parametrize("courant", [0.5, 20])
def test_the_ledger_closes_with_every_term(courant):
    ledger = busy_case(2, 1, transport.Dirichlet, transport.Neumann, courant)[1].ledger()
    assert_closed(ledger)
    assert min(ledger.inflow.min(), ledger.outflow.min(), ledger.reaction.min()) > 0
    assert ledger.source == pytest.approx(np.diff(ledger.times**2) / 4, rel=1e-12)


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("dim", "degree"), [(1, 1), (2, 1), *cases.thorough_cases((1, 2), (2, 2), (3, 1), (3, 2))]
)
@pytest.mark.parametrize("outlet", KINDS)
@pytest.mark.parametrize("inlet", KINDS)
def test_the_ledger_closes_for_every_condition_and_courant_number(dim, degree, inlet, outlet):
    for courant in (0.5, 1, 3.7, 20):
        assert_closed(busy_case(dim, degree, inlet, outlet, courant)[1].ledger())


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(-8, 8), min_size=6, max_size=6))
def test_a_closed_box_keeps_its_mass_in_any_linear_flow(numbers):
    mesh = cases.square(3)
    u, x, A = (
        state(mesh),
        ufl.SpatialCoordinate(mesh),
        fem.Constant(mesh, np.reshape(numbers, (2, 3))),
    )
    wall = transport.TotalFlux(0, everywhere(mesh))
    velocity = A * ufl.as_vector([*x, 1])
    transport.ELLAM(u, [wall], velocity=velocity, times=[0, 0.5, 1], initial=2).solve()
    assert cases.integral(u * ufl.dx) == pytest.approx(2, rel=1e-12)


def column_error(degree, D, cells, steps):
    """The largest at a node, against Ogata and Banks's front, at a speed of 1 and the time 1/2."""
    mesh = cases.interval(cells)
    u, inlet = state(mesh, degree), transport.Dirichlet(1, cases.side(mesh))
    times = np.linspace(0, 0.5, steps + 1)
    transport.ELLAM(u, [inlet], velocity=1, diffusivity=D, times=times).solve()
    x, width = u.function_space.tabulate_dof_coordinates()[:, 0], 2 * np.sqrt(D * 0.5)
    behind, ahead = (x - 0.5) / width, (x + 0.5) / width
    exact = (scipy.special.erfc(behind) + np.exp(-(behind**2)) * scipy.special.erfcx(ahead)) / 2
    return mesh.comm.allreduce(np.abs(u.x.array - exact).max(), op=MPI.MAX)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_front_enters_a_column_as_ogata_and_banks_say(degree):
    assert column_error(degree, 1e-3, cells=400, steps=40) < 0.01  # at a Courant number of 5


@thorough
@pytest.mark.parametrize("degree", [1, 2])
def test_the_front_converges_once_a_step_is_under_d_over_v_squared(degree):
    coarse, fine = (column_error(degree, 1e-2, 2 * steps, steps) for steps in (320, 1280))
    assert fine < 0.001
    assert coarse > 3 * fine


@pytest.mark.parametrize(
    ("dim", "n", "tolerance"), [(1, 20, 1e-2), (2, 8, 1e-2), *cases.thorough_cases((3, 4, 2e-2))]
)
@pytest.mark.parametrize("courant", [0.5, 5, 20])
def test_a_uniform_state_passes_through_oblique_boundaries(dim, n, tolerance, courant):
    mesh = unit_mesh(dim, n, shaken=True)
    u, bc = state(mesh), transport.Dirichlet(3, everywhere(mesh))
    times, velocity = courant / n * np.arange(4), [1, 0.5, 0.25][:dim]
    ledger = transport.ELLAM(u, [bc], velocity=velocity, times=times, initial=3).ledger()
    assert np.sqrt(cases.integral((u / 3 - 1) ** 2 * ufl.dx)) < tolerance
    assert ledger.inflow == pytest.approx(3 * sum(velocity) * times[1], rel=1e-12)


@pytest.mark.sampled(9)
@pytest.mark.parametrize("outlet", KINDS)
@pytest.mark.parametrize("inlet", KINDS)
def test_each_condition_converges_to_a_manufactured_solution(inlet, outlet):
    errors = []
    for n, steps in ((8, 20), (16, 80)):
        mesh = unit_mesh(2, n, shaken=True)
        u, (x, y), t = state(mesh, 2), ufl.SpatialCoordinate(mesh), af.Time(mesh)
        exact, normal = 2 + ufl.sin(2 * x + y - 3 * t), ufl.FacetNormal(mesh)
        V, R = ufl.as_vector([1 + x * y / 2, 0.5 - x / 4]), 1 + y
        D = ufl.as_matrix([[0.1, 0.02], [0.02, 0.05 + x / 20]])
        flux = D * ufl.grad(exact)
        values = [exact, ufl.dot(flux, normal), ufl.dot(flux - V * exact, normal)]
        bcs = [
            kind(values[KINDS.index(kind)], cases.side(mesh, axis, at))
            for kind, at in ((inlet, 0), (outlet, 1))
            for axis in (0, 1)
        ]
        f = af.Dt(exact) + ufl.div(V * exact - flux) + R * exact
        data = {"velocity": V, "diffusivity": D, "reaction": R, "source": f}
        transport.ELLAM(u, bcs, times=np.linspace(0, 0.5, steps + 1), initial=exact, **data).solve()
        errors.append(distance(u, exact))
    assert errors[1] < 0.01
    assert errors[0] > 2 * errors[1]


@thorough
def test_a_flow_that_varies_in_time_takes_a_pulse_out_and_back_in_uneven_steps():
    mesh = unit_mesh(2, 32, shaken=True)
    u, (x, y), t = state(mesh, 2), ufl.SpatialCoordinate(mesh), af.Time(mesh)
    stream = ufl.sin(np.pi * x) ** 2 * ufl.sin(np.pi * y) ** 2 * ufl.cos(np.pi * t) / np.pi
    pulse, seen = ufl.exp(-40 * ((x - 0.5) ** 2 + (y - 0.7) ** 2)), []
    times = [0, 0.2, 0.5, 0.75, 1]
    problem = transport.ELLAM(
        u, velocity=(stream.dx(1), -stream.dx(0)), reaction=2 * t, times=times, initial=pulse
    )
    assert_closed(problem.ledger(callback=lambda _: seen.append(distance(u, pulse))))
    assert seen[2] > 0.9
    assert distance(u, pulse / np.e) < 0.01


@thorough
def test_a_pulse_turns_in_a_cube():
    mesh = unit_mesh(3, 10)
    u, x = state(mesh, 2), ufl.SpatialCoordinate(mesh) - ufl.as_vector([0.5] * 3)
    axis = ufl.as_vector([1, 1, 1]) / np.sqrt(3)  # a third of a turn takes x to y
    start, end = (ufl.exp(-25 * (x - 0.1 * e) ** 2) for e in ufl.unit_vectors(3)[:2])
    times = np.linspace(0, 2 * np.pi / 3, 3)
    transport.ELLAM(u, velocity=ufl.cross(axis, x), times=times, initial=start).solve()
    assert distance(u, end) < 0.03


def test_a_pulse_turns_on_curved_cells():
    flat = cases.square(16)
    nodes = fem.functionspace(flat, ("Lagrange", 2))
    count, owned = nodes.dofmap.index_map.size_local, flat.topology.index_map(2).size_local
    points = nodes.tabulate_dof_coordinates()[:count, :2]
    points = points + 0.04 * np.sin(2 * np.pi * points[:, ::-1])
    cells = nodes.dofmap.index_map.local_to_global(nodes.dofmap.list[:owned].ravel())
    kind = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)))
    mesh = dolfinx.mesh.create_mesh(flat.comm, cells.reshape(-1, 6), kind, points)
    u, (x, y) = state(mesh, 2), ufl.SpatialCoordinate(mesh) - ufl.as_vector([0.5, 0.5])
    start, end = (ufl.exp(-60 * ((x - a) ** 2 + (y - b) ** 2)) for a, b in ((0.1, 0), (0, 0.1)))
    times = np.linspace(0, np.pi / 2, 3)
    assert_closed(transport.ELLAM(u, velocity=(-y, x), times=times, initial=start).ledger())
    assert distance(u, end) < 0.01


def test_a_source_leaves_an_unbroken_plume_at_a_courant_number_of_20():
    mesh = cases.interval(100)
    u, (x,) = state(mesh), ufl.SpatialCoordinate(mesh)
    well = ufl.conditional(abs(x - 0.1) < 0.02, 25.0, 0.0)
    transport.ELLAM(u, velocity=1, reaction=2, source=well, times=0.2 * np.arange(7)).solve()
    places = np.linspace(0.2, 1, 17)
    expected = np.exp(-2 * (places - 0.1)) * np.sinh(0.04) / 0.04
    np.testing.assert_allclose(af.Sensors(u, places).read(), expected, rtol=5e-3)


def potential_flow(mesh, inlet, outlet):
    """One that has no divergence, and jumps between cells."""
    spaces = [fem.functionspace(mesh, element) for element in (("RT", 1), ("DG", 0))]
    (flux, p), (w, q) = map(af.State, spaces), map(ufl.TestFunction, spaces)
    tags = dolfinx.mesh.meshtags(mesh, 1, np.sort(inlet), 1)
    R = (ufl.dot(flux, w) - p * ufl.div(w) - q * ufl.div(flux)) * ufl.dx
    R += ufl.dot(w, ufl.FacetNormal(mesh)) * ufl.ds(1, subdomain_data=tags)
    walls = np.setdiff1d(everywhere(mesh), np.union1d(inlet, outlet))
    af.SteadyProblem(R, [flux, p], [af.DirichletBC(spaces[0], 0, walls)]).solve()
    return flux


@pytest.mark.parametrize("shape", [pytest.param("holes", marks=thorough), "corner"])
def test_a_front_fills_a_domain_with_holes_or_a_reentrant_corner(shape):
    if shape == "holes":
        domain = af.read_mesh(ROOT / "meshes" / "plate_with_holes.msh")
        mesh, inlet, outlet = domain.mesh, domain.facets("left"), domain.facets("right")
    else:
        whole = cases.square(16)
        kept = dolfinx.mesh.locate_entities(whole, 2, lambda x: np.minimum(x[0], x[1]) < 0.501)
        mesh = dolfinx.mesh.create_submesh(whole, 2, kept)[0]
        inlet, outlet = cases.side(mesh, 1, 1), cases.side(mesh, 0, 1)
    flux, u = potential_flow(mesh, inlet, outlet), state(mesh)
    volume, normal = cases.integral(1 * ufl.dx(mesh)), ufl.FacetNormal(mesh)
    rate = cases.integral(abs(ufl.dot(flux, normal)) * ufl.ds) / 2
    times = volume / rate * np.linspace(0, 8, 33)
    ledger = transport.ELLAM(
        u, [transport.Dirichlet(1, inlet)], velocity=flux, times=times
    ).ledger()
    assert_closed(ledger)
    assert ledger.inflow == pytest.approx(volume / 4, rel=1e-9)
    assert ledger.outflow[0] < 1e-9 * volume
    assert np.sqrt(cases.integral((u - 1) ** 2 * ufl.dx) / volume) < 0.05


def test_a_steady_flow_is_tracked_and_factorised_once(monkeypatch):
    tracked, track = [], transport._tracker.Tracker._track
    monkeypatch.setattr(
        transport._tracker.Tracker, "_track", lambda *given: tracked.append(1) or track(*given)
    )
    mesh = cases.square(3)
    u, speed, start = state(mesh), fem.Constant(mesh, (1.0, 0.5)), fem.Constant(mesh, 1.0)
    problem = transport.ELLAM(u, velocity=speed, times=np.linspace(0, 1, 11), initial=start)
    J = af.ReducedFunctional(af.TimeIntegral(u**2 * ufl.dx), problem, start)
    with af.Profile() as profile:
        first = J()
        assert J(2.0) == pytest.approx(4 * first, rel=1e-12)
        J.derivative()
    assert len(tracked) == 1 == profile["forward", "factorisation"].count
    speed.value[0] = 2
    assert J() < 3 * first
    assert len(tracked) == 2


def test_bad_input_is_refused():
    mesh = cases.square(2)
    u, left = state(mesh), cases.side(mesh)
    quads = dolfinx.mesh.create_unit_square(mesh.comm, 2, 2, dolfinx.mesh.CellType.quadrilateral)
    middle = dolfinx.mesh.locate_entities(mesh, 1, lambda x: np.isclose(x[0], 0.5))

    def make(unknown=u, bcs=(), **changes):
        return transport.ELLAM(unknown, bcs, **{"velocity": (1, 0), "times": [0, 1]} | changes)

    for call, error, message in [
        (lambda: make(state(mesh, 3)), ValueError, "Lagrange"),
        (lambda: make(state(quads)), ValueError, "triangles"),
        (lambda: make(velocity=1), ValueError, r"velocity must be of shape \(2,\)"),
        (lambda: make(diffusivity=-1), ValueError, "zero or positive"),
        (lambda: make(velocity=(u, 0)), ValueError, "cannot hold its own state"),
        (lambda: make(order=3), ValueError, "order is 1 or 2"),
        (lambda: make(source=state(cases.square(3))), ValueError, "another mesh"),
        (lambda: make(pieces=0), ValueError, "pieces"),
        (lambda: make(times=[1, 0]), ValueError, "must increase"),
        (lambda: make(times=af.AdaptiveTimes(0, 1)), TypeError, "as an array"),
        (lambda: make(bcs=[af.DirichletBC(u.function_space, 0, left)]), TypeError, "TotalFlux"),
        (lambda: make(bcs=[transport.Neumann(0, middle)]), ValueError, "inside the mesh"),
        (lambda: make(bcs=[transport.Neumann(0, left[:0])]), ValueError, "no facets"),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_a_velocity_that_is_not_finite_on_one_rank_fails_on_all():
    mesh = cases.interval(6)
    velocity = ufl.sqrt(0.9 - ufl.SpatialCoordinate(mesh)[0])
    with pytest.raises(af.SolverError, match=r"step 1 .*velocity"):
        transport.ELLAM(state(mesh), velocity=velocity, times=[0, 1]).solve()
