"""Eigenvalues and responses near round-off, masses that are not definite, and changed inputs."""

from functools import cache
from types import SimpleNamespace

import adjointfem as af
from adjointfem.spectral.search import Search
from mpi4py import MPI
import numpy as np
import pytest
import scipy.linalg
import ufl
from cases import interval, side
from dolfinx import fem, mesh
from ufl import grad, inner

pytestmark = pytest.mark.parallel
CLAMPED, FREE = 1.87510407**4, 4.73004074**4


def strip(thickness):
    """A beam with no Poisson effect, meshed as a solid. ``unit`` is EI / (rho A L^4)."""
    corners, cells = [[0, 0], [1, thickness]], mesh.CellType.quadrilateral
    domain = mesh.create_rectangle(MPI.COMM_WORLD, corners, [200, 2], cells)
    V, dx = fem.functionspace(domain, ("P", 2, (2,))), ufl.dx(domain, degree=4)
    u, v = af.State(V), ufl.TestFunction(V)
    R = (inner(af.Dt(u, 2), v) + inner(ufl.sym(grad(u)), ufl.sym(grad(v)))) * dx
    held = [af.DirichletBC(V, 0, side(domain))]
    return SimpleNamespace(R=R, u=u, held=held, load=v[1] * dx, unit=thickness**2 / 12)


@cache
def bar():
    """Its stiffness, its spring at each point, and its masses of u and of u' are constants."""
    domain = interval(400)
    V = fem.functionspace(domain, ("P", 1))
    u, v, dx = af.State(V), ufl.TestFunction(V), ufl.dx(domain)
    k, spring, mass, turning = constants = [fem.Constant(domain, 0.0) for _ in range(4)]
    rate = af.Dt(u, 2)
    R = ((k * u + turning * rate).dx(0) * v.dx(0) + (spring * u + mass * rate) * v) * dx
    return SimpleNamespace(R=R, u=u, v=v, dx=dx, constants=constants, mesh=domain)


def bar_with(k=1.0, spring=0.0, mass=1.0, turning=0.0):
    for constant, value in zip(bar().constants, (k, spring, mass, turning), strict=True):
        constant.value = value
    return bar()


def eigenvalues(case, bcs=(), modes=2):
    problem = af.ModalProblem(case.R, case.u, bcs, modes=modes)
    problem.solve()
    return problem.eigenvalues.value


def has_said(caplog, words):
    return MPI.COMM_WORLD.bcast(words in caplog.text)


def test_a_slender_strip_has_its_beams_eigenvalues(caplog):
    s = strip(1 / 1500)
    assert eigenvalues(s, s.held)[0] / s.unit == pytest.approx(CLAMPED, rel=1e-4)
    assert has_said(caplog, "its derivatives may be off")
    free = eigenvalues(s, modes=4) / s.unit
    assert free[:3].tolist() == [0, 0, 0]
    assert free[3] == pytest.approx(FREE, rel=1e-4)


def test_a_strip_that_round_off_decides_is_refused():
    s = strip(1 / 6000)
    for bcs in (s.held, []):
        with pytest.raises(af.SolverError, match="lost in round-off"):
            eigenvalues(s, bcs, modes=4)
    for modes in (None, 2):
        low = np.sqrt(s.unit) / 10
        response = af.FrequencyResponse(s.R, s.u, s.held, load=s.load, frequencies=low, modes=modes)
        with pytest.raises(af.SolverError, match="lost in round-off"):
            response.solve()


def test_a_soft_support_is_no_free_body(caplog):
    assert eigenvalues(bar_with())[0] == 0
    assert not has_said(caplog, "round-off")
    assert eigenvalues(bar_with(spring=1e-9))[0] / 1e-9 == pytest.approx(1, rel=1e-3)
    assert eigenvalues(bar_with(spring=2e-11))[0] == 0
    assert has_said(caplog, "lost in round-off, and are given as zero")


def test_a_free_bodys_modal_response_is_its_inertias_at_any_low_frequency():
    b, omega = bar_with(k=np.pi), 1e-7
    load, frequency = b.v * b.dx, omega / (2 * np.pi)
    response = af.FrequencyResponse(b.R, b.u, load=load, frequencies=frequency, modes=2)
    response.solve()
    assert response.real.x.array * omega**2 == pytest.approx(-1, rel=1e-9)


def test_an_indefinite_mass_is_refused_and_its_way_out_works():
    """Buckling, in which the geometric stiffness is a difference of ``u' v'`` and ``u v``."""
    held = [af.DirichletBC(bar().u.function_space, 0, side(bar().mesh))]
    with pytest.raises(af.SolverError, match="negative for some motions and positive for others"):
        eigenvalues(bar_with(mass=-50, turning=1), held)
    ones, h = np.ones(400), 1 / 400
    neighbours, own = np.eye(400, k=1) + np.eye(400, k=-1), np.diag([*ones[1:], 0.5])
    K, M = (2 * own - neighbours) / h, (4 * own + neighbours) * h / 6
    swapped = bar_with(k=0.01, spring=-1, mass=0, turning=1)
    assert eigenvalues(swapped, held) == pytest.approx(scipy.linalg.eigvalsh(0.01 * K - M, K)[:2])


def test_an_interrupt_inside_slepc_comes_out_as_itself(monkeypatch, capfd):
    product, calls = Search.product, iter(range(10))

    def interrupted(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return product(*arguments)

    monkeypatch.setattr(Search, "product", interrupted)
    with pytest.raises(KeyboardInterrupt):
        eigenvalues(bar_with())
    assert not capfd.readouterr().err


def test_vectors_that_are_no_modes_are_refused(monkeypatch):
    lanczos = Search._lanczos

    def spoiled(*arguments):
        found = lanczos(*arguments)
        return found + 1e-4 * np.random.default_rng(0).uniform(-1, 1, found.shape)

    monkeypatch.setattr(Search, "_lanczos", spoiled)
    with pytest.raises(af.SolverError, match="does not solve its equation"):
        eigenvalues(bar_with(spring=1))


def test_changed_inputs_are_refused(caplog):
    b, band = bar_with(spring=1), np.array([0.1, 0.2])
    response = af.FrequencyResponse(b.R, b.u, load=b.v * b.dx, frequencies=band)
    periodic = af.PeriodicProblem(b.R - b.v * b.dx, b.u, period=10, harmonics=1)
    modal = af.ModalProblem(b.R, b.u, modes=1)
    for problem, name in ((response, "frequencies"), (periodic, "period"), (modal, "modes")):
        with pytest.raises(AttributeError, match="no effect"):
            setattr(problem, name, 2)

    def stiffen(_):
        b.constants[0].value += 1

    for problem in (response, periodic):
        with pytest.raises(ValueError, match="callback changed the problem's data"):
            problem.solve(callback=stiffen)
        problem.solve(callback=lambda _: None)
    band *= 2
    response.solve()
    assert "have been changed" in MPI.COMM_WORLD.bcast(caplog.text)
