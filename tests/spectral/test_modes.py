"""Eigenpairs and their derivatives."""

import gc
from contextlib import suppress
from functools import cache

import adjointfem as af
from adjointfem import design
from adjointfem.spectral.search import Search
from mpi4py import MPI
import basix.ufl
import numpy as np
import pytest
import scipy.linalg
import ufl
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    by_position,
    direction_for,
    field,
    integral,
    interval,
    pair,
    side,
)
from dolfinx import fem, mesh
from petsc4py import PETSc
from ufl import grad, inner
from vibrating import dense_membrane, membrane

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("count", [30, 4])
def test_the_pairs_are_those_of_the_free_entries_matrices(count):
    """Thirty are all there are, so a false mode of a Dirichlet row would show."""
    m, (K, _, M, load) = membrane(), dense_membrane()
    problem = af.ModalProblem(m.R + m.damping - m.v * m.dx, m.u, m.bcs, modes=count)
    problem.solve()
    values, vectors = scipy.linalg.eigh(K, M)
    assert problem.eigenvalues.value == pytest.approx(values[:count], rel=1e-11)
    assert (2 * np.pi * problem.frequencies.value) ** 2 == pytest.approx(values[:count], rel=1e-11)
    moments = [abs(integral(m.x[1] * mode * m.dx)) for mode in problem.modes[:4]]
    assert moments == pytest.approx(np.abs(load @ vectors[:, :4]), rel=1e-9)
    assert problem.clusters == []


def test_eigenvalues_frequencies_and_modes_have_exact_derivatives():
    m = membrane()
    problem = af.ModalProblem(m.R, m.u, m.bcs, modes=3)
    first, _, third = problem.modes
    mixed = (m.h * m.x[1] * third + first**2 * third * problem.frequencies[1]) * m.dx
    controls = [m.h, m.c, af.Shape(m.mesh)]
    J = af.ReducedFunctional(mixed + problem.eigenvalues[0] / 10 * m.dx, problem, controls)
    assert_exact_derivative(J)
    assert_exact_hessian(J)


def test_a_dropped_problem_gives_its_communicators_back():
    def solve():
        m = membrane()
        problem = af.ModalProblem(m.R, m.u, m.bcs, modes=2)
        af.ReducedFunctional(m.x[0] * problem.modes[0] * m.dx, problem, m.h).derivative()

    def spare():
        for _ in range(2):
            gc.collect()
            PETSc.garbage_cleanup(PETSc.COMM_WORLD)
        taken = []
        with suppress(MPI.Exception):
            while len(taken) < 5000:
                taken.append(MPI.COMM_SELF.Dup())
        return len([comm.Free() for comm in taken])

    solve()
    before = spare()
    solve()
    assert spare() >= before


def test_a_mode_keeps_its_sign():
    m = membrane()
    problem = af.ModalProblem(m.R, m.u, m.bcs, modes=6)
    problem.solve()
    alone = membrane(comm=MPI.COMM_SELF)
    reference = af.ModalProblem(alone.R, alone.u, alone.bcs, modes=6)
    reference.solve()
    for mode, expected in zip(problem.modes, reference.modes, strict=True):
        assert by_position(mode) == pytest.approx(by_position(expected), abs=1e-9)

    problem.modes[1].x.array[:] *= -1
    before = [by_position(mode) for mode in problem.modes]
    m.h.x.array[:] **= 1.1
    problem.solve()
    assert all(by_position(mode) @ old > 0 for mode, old in zip(problem.modes, before, strict=True))


@cache
def drum(modes):
    """Its second and third eigenvalues are equal, and so are others higher up."""
    m = membrane(4, diagonal=mesh.DiagonalType.crossed)
    m.mesh.topology.create_connectivity(1, 2)
    rim = [af.DirichletBC(m.V, 0, mesh.exterior_facet_indices(m.mesh.topology))]
    m.problem = af.ModalProblem(m.R, m.u, rim, modes=modes)
    return m


def test_symmetric_functions_of_a_repeated_eigenvalue_have_exact_derivatives():
    m = drum(4)
    values, modes = m.problem.eigenvalues, m.problem.modes
    functionals = [
        (values[1] + values[2]) / 2,
        af.smooth_maximum(m.problem.frequencies, rho=3),
        af.smooth_minimum([values[1], values[2] * m.dx, values[3]], rho=0.1),
        m.x[0] ** 3 * (modes[1] ** 2 + modes[2] ** 2) * m.dx,
    ]
    for functional in functionals:
        J = af.ReducedFunctional(functional, m.problem, [m.h, m.c])
        J([1.0, 0.3])
        assert_exact_derivative(J)
        assert m.problem.clusters == [[1, 2]]
    along = direction_for(J)
    assert J.tlm(along) == pytest.approx(pair(J.derivative(), along), rel=1e-9)
    with pytest.raises(af.SolverError, match="need simple ones"):
        J.hessian(along)


def test_one_member_of_a_cluster_has_no_derivative():
    m = drum(4)
    for functional in (m.problem.eigenvalues[1], m.x[0] ** 3 * m.problem.modes[2] ** 2 * m.dx):
        J = af.ReducedFunctional(functional, m.problem, m.h)
        J(1.0)
        for ask in (J.derivative, lambda J=J: J.tlm(1.0)):
            with pytest.raises(af.SolverError, match="Modes 1, 2 share the repeated eigenvalue"):
                ask()
    cut = drum(2)
    J = af.ReducedFunctional(cut.problem.eigenvalues[1], cut.problem, cut.h)
    J(1.0)
    with pytest.raises(af.SolverError, match="ask for modes=3"):
        J.derivative()


def test_an_eigenvalue_that_lanczos_misses_is_found(monkeypatch):
    m, (K, _, M, _) = membrane(), dense_membrane()
    lanczos = Search._lanczos

    def careless(self, count, most, known):
        found = lanczos(self, count + 1, most, known)
        return found if len(known) else np.delete(found, 1, axis=0)

    monkeypatch.setattr(Search, "_lanczos", careless)
    problem = af.ModalProblem(m.R, m.u, m.bcs, modes=3)
    problem.solve()
    assert problem.eigenvalues.value == pytest.approx(scipy.linalg.eigvalsh(K, M)[:3], rel=1e-11)


@pytest.mark.parametrize("unit", [1.0, 2e11])
def test_a_free_body_has_rigid_modes_and_elastic_ones_with_derivatives(unit):
    domain = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, 0.3]], [6, 2])
    V, dx = fem.functionspace(domain, ("P", 1, (2,))), ufl.dx(domain, degree=2)
    u, v, E = af.State(V), ufl.TestFunction(V), field(domain, ("DG", 0), lambda x: 1 + x[0])
    strain = fem.Constant(domain, unit) * E * inner(ufl.sym(grad(u)), ufl.sym(grad(v)))
    problem = af.ModalProblem((inner(af.Dt(u, 2), v) + strain) * dx, u, modes=5)
    J = af.ReducedFunctional(problem.modes[3][1] ** 4 * problem.frequencies[4] * dx, problem, E)
    assert_exact_derivative(J)
    assert problem.eigenvalues.value[:3].tolist() == [0, 0, 0]
    assert problem.eigenvalues.value[3] > unit
    with pytest.raises(af.SolverError, match="rigid motion"):
        af.ReducedFunctional(problem.frequencies[0], problem, E).derivative()


def test_a_free_bar_and_a_cooling_rod_against_their_closed_forms():
    domain = interval(24, length=2.0)
    V = fem.functionspace(domain, ("P", 3))
    u, v = af.State(V), ufl.TestFunction(V)
    bar = af.ModalProblem((af.Dt(u, 2) * v + 9 * u.dx(0) * v.dx(0)) * ufl.dx, u, modes=4)
    bar.solve()
    assert bar.frequencies.value == pytest.approx(0.75 * np.arange(4), rel=1e-7)
    cold = [af.DirichletBC(V, 5, side(domain))]
    rod = af.ModalProblem((af.Dt(u) * v + 9 * u.dx(0) * v.dx(0)) * ufl.dx, u, cold, modes=2)
    rod.solve()
    assert rod.eigenvalues.value == pytest.approx(9 * (np.pi / 4 * np.array([1, 3])) ** 2, rel=1e-8)
    with pytest.raises(ValueError, match="rates of decay"):
        _ = rod.frequencies


@pytest.mark.thorough
def test_modes_follow_a_preload_that_an_earlier_problem_solves_for():
    """A uniform u with u^3 + a u = load stiffens each mode by 3 u^2 + a."""
    domain = interval(8)
    V, load, a = (
        fem.functionspace(domain, ("P", 2)),
        *(fem.Constant(domain, c) for c in (10.0, 1.0)),
    )
    u, v = af.State(V), ufl.TestFunction(V)
    static = (u.dx(0) * v.dx(0) + (u**3 + a * u - load) * v) * ufl.dx
    problem = af.ModalProblem(af.Dt(u, 2) * v * ufl.dx + static, u, modes=2)
    J = af.ReducedFunctional(problem.eigenvalues[0], [af.SteadyProblem(static, u), problem], load)
    assert J() == pytest.approx(13)
    assert J.derivative() == pytest.approx(12 / 13)
    assert J.hessian(1.0) == pytest.approx(6 / 13**2 - 12 * 12 / 13**3)

    u.x.array[:], a.value = 0, -1000
    problem.solve()
    assert problem.eigenvalues.value == pytest.approx([-1000, np.pi**2 - 1000], rel=1e-6)
    assert problem.frequencies.value[0] == pytest.approx(-np.sqrt(1000) / (2 * np.pi))


def test_a_multiplier_takes_a_mode_away_and_a_later_problem_reads_the_next():
    domain = interval(12)
    V = fem.functionspace(domain, ("P", 2))
    L = fem.functionspace(domain, basix.ufl.real_element("interval", ()))
    u, p, v, q = af.State(V), af.State(L), ufl.TestFunction(V), ufl.TestFunction(L)
    k, w = field(domain, ("DG", 0), lambda x: 1 + 0 * x[0]), af.State(V.clone())
    R = [(af.Dt(u, 2) * v + k * u.dx(0) * v.dx(0) + p * v) * ufl.dx, u * q * ufl.dx]
    problem = af.ModalProblem(R, [u, p], modes=2)
    test = ufl.TestFunction(w.function_space)
    later = af.SteadyProblem((w - problem.eigenvalues[1] * problem.modes[0][0]) * test * ufl.dx, w)
    J = af.ReducedFunctional(w**4 * ufl.dx, [problem, later], k)
    assert J() == pytest.approx(1.5 * (4 * np.pi**2) ** 4, rel=1e-3)
    assert_exact_derivative(J)


@pytest.mark.thorough
@pytest.mark.parametrize("is_incompressible", [False, True])
def test_a_free_cube_has_clusters_of_two_three_and_six(is_incompressible):
    domain = mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2, mesh.CellType.hexahedron)
    V, Q = fem.functionspace(domain, ("P", 2, (3,))), fem.functionspace(domain, ("P", 1))
    u, p, v, q = af.State(V), af.State(Q), ufl.TestFunction(V), ufl.TestFunction(Q)
    x, dx = design.densities(domain, 0.8), ufl.dx(domain, degree=4)
    shear = design.SIMP(x) * inner(ufl.sym(grad(u)), ufl.sym(grad(v)))
    softness = 0 if is_incompressible else 1
    R = x * inner(af.Dt(u, 2), v) + shear + p * ufl.div(v) + (ufl.div(u) - softness * p) * q
    problem = af.ModalProblem(R * dx, [u, p], modes=11)
    sizes = sum(inner(mode[0], mode[0]) for mode in problem.modes[6:8]) ** 2 * dx
    lowest = af.smooth_minimum([problem.eigenvalues[i] for i in range(6, 11)], rho=2)
    J = af.ReducedFunctional(lowest + sizes, problem, x)
    assert_exact_derivative(J)
    assert list(map(len, problem.clusters)) == [6, 2, 3]


def test_minimize_raises_the_lowest_frequency():
    m = membrane(4)
    problem = af.ModalProblem(m.R, m.u, m.bcs, modes=2)
    J = af.ReducedFunctional(-af.smooth_minimum(problem.frequencies, rho=50), problem, m.h)
    start, volume = J(1.0), af.Constraint(m.h * m.dx, upper=1)
    result = af.minimize(J, bounds=(0.5, 2), constraints=volume, rtol=1e-2, progress=False)
    assert result.converged
    assert result.value < 1.3 * start < 0


def test_what_has_no_modes_is_refused():
    m = membrane(2)
    inertia = af.Dt(m.u, 2) * m.v * m.dx
    faults = [
        (m.u * m.v * m.dx, 1, "finds its mass"),
        (m.R + af.Time(m.mesh) * m.u * m.v * m.dx, 1, "do not vary with time"),
        (m.R + m.u.dx(1) * m.v * m.dx, 1, "symmetric stiffness"),
        (m.R - 9 * inertia, 1, "mass is negative"),
        (m.R, 7, "only 6 modes"),
        (m.R, 0, "whole number"),
    ]
    for R, count, message in faults:
        with pytest.raises((ValueError, af.SolverError), match=message):
            af.ModalProblem(R, m.u, m.bcs, modes=count).solve()
    problem = af.ModalProblem(m.R, m.u, m.bcs, modes=1)
    with pytest.raises(ValueError, match="cannot be a control"):
        af.ReducedFunctional(problem.eigenvalues[0], problem, problem.eigenvalues)
