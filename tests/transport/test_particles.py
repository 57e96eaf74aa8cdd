"""The rules that place ELLAM's particles."""

from math import factorial, prod

from adjointfem import transport
from mpi4py import MPI
import cases
import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st
from test_ellam import assert_closed, busy_case, distance, state, unit_mesh
from test_ellam_derivatives import assert_each_is_exact, controlled

thorough = pytest.mark.thorough


@settings(max_examples=40)
@given(
    st.sampled_from([transport.GaussPoints, transport.Lattice]),
    st.integers(1, 8),
    st.lists(st.integers(0, 2), min_size=1, max_size=3).filter(lambda powers: sum(powers) <= 4),
)
def test_even_the_coarsest_rule_is_exact_for_the_mass_matrix(kind, size, powers):
    dim = len(powers)
    points, weights = kind(size)._rule(dim, 4)
    exact = prod(map(factorial, powers)) / factorial(sum(powers) + dim)
    assert weights @ np.prod(points**powers, axis=1) == pytest.approx(exact, rel=1e-11)
    assert min(points.min(), 1 - points.sum(axis=1).max()) > 0


def test_a_lattice_integrates_kinks_better_than_as_many_gauss_points():
    rng = np.random.default_rng(0)
    angles, places = rng.uniform(0, 2 * np.pi, 400), rng.dirichlet([1, 1, 1], 400)[:, :2]
    normals = np.column_stack([np.cos(angles), np.sin(angles)])

    def integrals(particles):
        points, weights = particles._rule(2, 2)
        return len(points), weights @ np.abs(points @ normals.T - (places * normals).sum(axis=1))

    _, exact = integrals(transport.GaussPoints(200))
    (few, even), (many, gauss) = map(integrals, [transport.Lattice(10), transport.GaussPoints(16)])
    assert few <= many
    assert np.linalg.norm(even - exact) < 0.7 * np.linalg.norm(gauss - exact)


def test_bad_particles_are_refused():
    u = state(cases.square(2))
    for particles, error, message in [
        (lambda: transport.Lattice(0), ValueError, "per_edge"),
        (lambda: transport.GaussPoints(2.5), (TypeError, ValueError), "degree"),
        (lambda: transport.Lattice(100), ValueError, "Take fewer"),
        (lambda: 16, TypeError, "GaussPoints or a Lattice"),
    ]:
        with pytest.raises(error, match=message):
            transport.ELLAM(u, velocity=(1, 0), times=[0, 1], particles=particles())


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "degree"), [(1, 1), (2, 1), *cases.thorough_cases((2, 2), (3, 1))])
def test_the_ledger_closes_on_a_lattice(dim, degree):
    conditions = transport.Dirichlet, transport.Neumann
    for courant in (0.5, 20):
        _, problem = busy_case(dim, degree, *conditions, courant, particles=transport.Lattice(7))
        assert_closed(problem.ledger())


@pytest.mark.parallel
@pytest.mark.slow_on_ranks
def test_each_control_on_a_lattice():
    assert_each_is_exact(*controlled(2, particles=transport.Lattice(7)))


@thorough
@pytest.mark.parallel
def test_a_pulse_turns_with_less_noise_on_a_lattice_than_on_as_many_gauss_points():
    mesh = unit_mesh(2, 16, shaken=True)
    u, (x, y) = state(mesh, 2), ufl.SpatialCoordinate(mesh) - ufl.as_vector([0.5, 0.5])
    start, end = (ufl.exp(-60 * ((x - a) ** 2 + (y - b) ** 2)) for a, b in ((0.1, 0), (0, 0.1)))
    times, errors = np.linspace(0, np.pi / 2, 4), []
    for rule in (transport.Lattice(10), transport.GaussPoints(16)):  # 55 particles a cell
        transport.ELLAM(u, velocity=(-y, x), times=times, initial=start, particles=rule).solve()
        errors.append(distance(u, end))
    assert errors[0] < min(0.01, 0.6 * errors[1])


@pytest.mark.parallel
@pytest.mark.parametrize("courant", [0.7, 2.3, 5, 13])
def test_a_steady_inflow_leaves_no_ripple_behind_the_inlet(courant):
    mesh = unit_mesh(2, 32)
    u, inlet = state(mesh), transport.Dirichlet(1, cases.side(mesh))
    times = courant / 32 * np.arange(3)
    transport.ELLAM(u, [inlet], velocity=(1, 0), times=times, initial=1).solve()
    upstream = u.function_space.tabulate_dof_coordinates()[:, 0] < 0.7
    ripple = mesh.comm.allreduce(np.abs(u.x.array[upstream] - 1).max(initial=0), op=MPI.MAX)
    assert ripple < 0.004
