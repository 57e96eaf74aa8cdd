"""A solve that cannot be trusted says so, and one that can does not."""

import adjointfem as af
from adjointfem.sweeps.growth import Growth
from adjointfem.variables.inversion import require_untangled
from mpi4py import MPI
import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

pytestmark = pytest.mark.parallel


def notices(caplog):
    return MPI.COMM_WORLD.bcast(caplog.text)


@pytest.mark.parametrize(
    ("scheme", "order", "steps", "is_stable"),
    [
        (af.Theta(0), 1, 20, False),
        (af.Theta(0), 1, 300, True),
        (af.AdamsMoulton(3), 1, 30, False),
        (af.Theta(0.5), 1, 20, True),
        (af.Newmark(beta=0), 2, 6, False),
        (af.Newmark(beta=0), 2, 20, True),
    ],
    ids=repr,
)
def test_a_scheme_past_its_stable_step_is_announced(scheme, order, steps, is_stable, caplog):
    rod = cases.interval(6)
    V = fem.functionspace(rod, ("Lagrange", 1))
    u, v = af.State(V), ufl.TestFunction(V)
    R = ((af.Dt(u, order) - 1) * v + u.dx(0) * v.dx(0)) * ufl.dx
    held = af.DirichletBC(V, 0, cases.side(rod))
    af.TransientProblem(R, u, [held], scheme=scheme, times=np.linspace(0, 1.2, steps + 1)).solve()
    assert ("blown up" not in notices(caplog)) == is_stable


N = np.arange(400.0)


@pytest.mark.parametrize(
    ("history", "blows_up"),
    [
        (N**6, False),
        (N * np.sin(N), False),
        (np.exp(0.1 * N), False),
        (np.exp(-(((N - 200) / 8) ** 2)), False),
        ((1 - 2 * (r := ((N - 60) / 6) ** 2)) * np.exp(-r), False),
        (1e-9 * N + (N > 99) * (1 + (-0.9) ** (N - 99).clip(0)), False),
        (np.random.default_rng(0).normal(size=400), False),
        (1 + 1e-16 * (-1.1) ** N, True),
        (1.02**N * np.cos(N), True),
        (3 ** N[:30], True),
    ],
    ids=[
        "ramp",
        "resonance",
        "growth",
        "pulse",
        "ricker",
        "switch",
        "noise",
        "late",
        "slow",
        "steady",
    ],
)
def test_growth_is_told_from_loads(history, blows_up):
    growth = Growth([np.ones(1)])
    for time, value in enumerate(history):
        growth.add(time, [np.array([[value]], dtype=float)])
    assert bool(growth.blow_up(MPI.COMM_SELF)) == blows_up


@pytest.mark.parametrize(("softening", "load"), [(3, 5), (3, 40), (1.7, 5), (0, 500), (3, 0.05)])
def test_a_snap_through_is_announced(softening, load, caplog):
    """``u - s u^2 + u^3`` has a limit load for s^2 > 3; at s = 3 it is 0.0887."""
    rod = cases.interval(3)
    V = fem.functionspace(rod, ("Lagrange", 1))
    u, v = af.State(V), ufl.TestFunction(V)
    s, p = fem.Constant(rod, float(softening)), fem.Constant(rod, float(load))
    R = ((u - s * u**2 + u**3 - p) * v + u.dx(0) * v.dx(0)) * ufl.dx
    af.SteadyProblem(R, u, load_stepping=af.LoadStepping(p)).solve()
    assert abs(af.integrate((u - s * u**2 + u**3 - p) * ufl.dx)) < 1e-8 * load
    assert ("snap-through" in notices(caplog)) == (softening == 3 and load > 0.0887)


def plate(cell):
    square = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4, cell)
    u, k = af.State(fem.functionspace(square, ("Lagrange", 1))), fem.Constant(square, 1.0)
    problem = af.SteadyProblem((u - k) * ufl.TestFunction(u.function_space) * ufl.dx, u)
    is_centre = np.abs(square.geometry.x[:, :2] - 0.5).sum(axis=1) < 1e-9
    return square.geometry.x, is_centre, af.ReducedFunctional(u * ufl.dx, problem, k)


@pytest.mark.parametrize("is_solved_before", [False, True])
@pytest.mark.parametrize("cell", [mesh.CellType.triangle, mesh.CellType.quadrilateral])
def test_nodes_that_invert_a_cell_are_refused_until_they_are_moved_back(cell, is_solved_before):
    x, is_centre, J = plate(cell)
    if is_solved_before:
        J()
    x[is_centre, 0] += 0.6
    with pytest.raises(af.SolverError, match=r"of the mesh's cells, one of them near .* inverted"):
        J()
    x[is_centre, 0] -= 0.55
    assert J() == pytest.approx(1)
    x[:, 0] *= -2  # a mirror image is as good a mesh
    assert J() == pytest.approx(2)


@pytest.mark.parametrize("cell", [mesh.CellType.tetrahedron, mesh.CellType.hexahedron])
def test_an_inverted_cell_is_found_in_three_dimensions(cell):
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, 3, 3, 3, cell)
    cube.geometry.x[:, 2] += 0.3 * np.sin(5 * cube.geometry.x[:, 0])
    require_untangled(cube)
    cube.geometry.x[np.isclose(cube.geometry.x[:, 1], 1 / 3), 1] = 0.8
    with pytest.raises(af.SolverError, match="inverted"):
        require_untangled(cube)


def test_a_coarsely_resolved_wavelet_is_no_blow_up(caplog):
    domain = cases.square(32)
    V, x = fem.functionspace(domain, ("Lagrange", 1)), ufl.SpatialCoordinate(domain)
    u, v, phase = af.State(V), ufl.TestFunction(V), (10 * np.pi * (af.Time(domain) - 0.15)) ** 2
    source = (1 - 2 * phase) * ufl.exp(-phase - ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2) / 2e-4)
    R = ((af.Dt(u, 2) - source) * v + ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx(degree=2)
    af.TransientProblem(R, u, scheme=af.Newmark(), times=0.008 * np.arange(100)).solve()
    assert "blown up" not in caplog.text
