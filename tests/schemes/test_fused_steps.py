"""Linear steps as programs, against the same steps point by point, and against exact values."""

import adjointfem as af
from adjointfem.sweeps import fused, system
from adjointfem.terms import loads
from mpi4py import MPI
import cases
import numpy as np
import pytest
import splits
import ufl
from cases import flat, relative_error, side, square
from dolfinx import fem, mesh
from heating import advection, heat
from ufl import grad, inner

pytestmark = pytest.mark.parallel

SCHEMES = {name: scheme for name, (scheme, _) in (splits.SCHEMES | cases.SCHEMES).items()}
del SCHEMES["defective"]  # its stages do not decouple, so it iterates and is never fused
VERTEX = {"quadrature_rule": "vertex", "quadrature_degree": 1}


@pytest.fixture(autouse=True)
def loads_are_separated(monkeypatch):
    monkeypatch.setattr(loads, "LEAST_CELLS", 0)


def everything(J):
    """Values, derivatives and Hessian products, away from the first controls."""
    cases.move(J)
    along = cases.direction_for(J)
    return [np.array(J()), *map(flat, J.derivative()), *map(flat, J.hessian(along))]


def assert_agree(make, monkeypatch):
    runs, run = [], fused._run
    monkeypatch.setattr(fused, "_run", lambda *a, **k: runs.append(run(*a, **k)))
    found, count = everything(make()), len(runs)
    monkeypatch.setattr(system, "LEAST_TO_FUSE", np.inf)
    monkeypatch.setattr(loads, "LEAST_CELLS", np.inf)
    expected = everything(make())
    assert len(runs) == count > 0
    for ours, plain in zip(found, expected, strict=True):
        assert relative_error(ours, plain) < 1e-10


@pytest.mark.sampled(6)
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", SCHEMES)
def test_every_scheme_gives_the_same_either_way(name, order, monkeypatch):
    def make():
        case = splits.reacting(order, power=1)
        problem = case.problem(SCHEMES[name], np.linspace(0, 0.5, 23))
        costs = [af.TimeIntegral(case.u**2 * case.dx), af.AtTime(case.u**3 * case.dx, 0.3)]
        return af.ReducedFunctional(costs, problem, [case.c, case.k])

    assert_agree(make, monkeypatch)


def lumped_wave(shape=(), steps=40, **options):
    """With an unsymmetric stiffness, a lumped absorbing side, and functionals of few entries."""
    domain = square(5)
    V = fem.functionspace(domain, ("Lagrange", 1, shape))
    u, v, t = af.State(V), ufl.TestFunction(V), af.Time(domain)
    m = cases.field(domain, ("Lagrange", 1), lambda x: 1 + x[0] * x[1])
    x, c = ufl.SpatialCoordinate(domain), fem.Constant(domain, 0.7)
    pulse = af.TimeSeries(domain, [0, 0.4, 1], [0.0, 1.0, 0.5])
    corner = mesh.meshtags(domain, 2, mesh.locate_entities(domain, 2, lambda x: x[1] > 0.75), 1)
    dx, ds = ufl.dx(domain, subdomain_data=corner, metadata=VERTEX), ufl.ds(metadata=VERTEX)
    along = ufl.as_vector([1, 2]) if shape else 1
    R = inner(m * af.Dt(u, 2) + 0.3 * u.dx(0), v) * dx + c * inner(af.Dt(u), v) * ds
    R += (inner(grad(u), grad(v)) - (pulse * x[0] + ufl.sin(c * t) * m) * inner(along, v)) * dx
    times = np.linspace(0, 1, steps + 1)
    held = [af.DirichletBC(V, 0.1 * c * along, side(domain))]
    problem = af.TransientProblem(R, u, held, scheme=af.Newmark(beta=0), times=times, **options)
    sensors = af.Sensors(m * inner(u + 0.1 * af.Dt(u), along) + x[0], [(0.33, 0.41), (0.9, 0.1)])
    misfit = af.Misfit(sensors, af.TimeSeries(domain, times, np.ones((len(times), 2))))
    costs = [af.TimeIntegral(inner(u - along, u - along) * dx(1)), misfit]
    return af.ReducedFunctional(costs, problem, [m, c, pulse])


@pytest.mark.parametrize("shape", [*cases.thorough_cases(((2,),)), ()])
def test_a_lumped_wave_gives_the_same_either_way(shape, monkeypatch):
    assert_agree(lambda: lumped_wave(shape), monkeypatch)


@pytest.mark.parametrize("shape", [*cases.thorough_cases(((2,),)), ()])
def test_its_derivatives_agree_with_differences(shape):
    J = lumped_wave(shape)
    cases.move(J)
    along, start = cases.direction_for(J), [cases.values_of(m).copy() for m in J.controls]
    slopes = [cases.pair(derivative, along) for derivative in J.derivative()]
    at = {
        h: J([m + h * 1e-3 * d for m, d in zip(start, along, strict=True)]) for h in (-2, -1, 1, 2)
    }
    differences = (8 * np.subtract(at[1], at[-1]) - at[2] + at[-2]) / 12e-3
    np.testing.assert_allclose(slopes, differences, rtol=1e-8)


@pytest.mark.parametrize("storage", [None, af.OnDisk(), af.Binomial(snapshots=3)])
def test_any_storage_gives_the_same_bits(storage):
    found, expected = (everything(lumped_wave(storage=s)) for s in (storage, af.InMemory()))
    assert all(map(np.array_equal, found, expected))


def test_an_explicit_step_assembles_and_solves_nothing():
    """A standing wave under central differences is ``cos(n theta)`` times its mode, exactly."""
    rod, h, steps = cases.interval(16), 0.05, 60
    V, dx = fem.functionspace(rod, ("Lagrange", 1)), ufl.dx(rod, metadata=VERTEX)
    u, v, m = af.State(V), ufl.TestFunction(V), fem.Constant(rod, 1.0)
    mode = ufl.sin(np.pi * ufl.SpatialCoordinate(rod)[0])
    R = (m * af.Dt(u, 2) * v + u.dx(0) * v.dx(0)) * dx
    ends = [af.DirichletBC(V, 0, side(rod, at=at)) for at in (0, 1)]
    times = h * np.arange(steps + 1)
    problem = af.TransientProblem(R, u, ends, scheme=af.Newmark(beta=0), times=times, initial=mode)
    J = af.ReducedFunctional(af.TimeIntegral(u**2 * dx, rule="right"), problem, m)

    def exact(mass):
        angle = 2 * np.arcsin(16 * h * np.sin(np.pi / 32) / np.sqrt(mass))
        return h * np.sum(np.cos(angle * np.arange(1, steps + 1)) ** 2) / 2

    J()
    with af.Profile() as profile:
        assert J(1.3) == pytest.approx(exact(1.3), rel=1e-12)
        assert J.derivative() == pytest.approx(exact(1.3 + 1e-30j).imag / 1e-30, rel=1e-11)
    for sweep in ("forward", "backward"):
        assert profile[sweep, "assembly"].count + profile[sweep, "solves"].count < 12


def test_an_overflow_names_its_step():
    rod = cases.interval(8, comm=MPI.COMM_WORLD)
    V = fem.functionspace(rod, ("Lagrange", 1))
    u, v = af.State(V), ufl.TestFunction(V)
    R = (af.Dt(u) - 1e10 * u) * v * ufl.dx(metadata=VERTEX)
    problem = af.TransientProblem(R, u, scheme=af.Theta(0), times=np.arange(50.0), initial=1)
    with pytest.raises(af.SolverError, match=r"step 3[01] of 49.*NaN or infinity"):
        problem.solve()


@pytest.mark.parametrize("steps", [41, 49, 60])
def test_an_overflow_on_one_rank_is_found_in_its_step_even_near_the_end(steps):
    V = fem.functionspace(rod := cases.interval(8), ("DG", 0))
    u, v, t = af.State(V), ufl.TestFunction(V), af.Time(rod)
    spike = ufl.conditional(ufl.SpatialCoordinate(rod)[0] > 0.9, 1 / (t - 41), 0)
    R = (af.Dt(u) - spike) * v * ufl.dx
    problem = af.TransientProblem(R, u, scheme=af.BDF(1), times=np.arange(steps + 1.0))
    with pytest.raises(af.SolverError, match=rf"forward solve failed in step 41 of {steps}.*NaN"):
        problem.solve()


def test_an_overflow_of_the_adjoint_alone_names_its_step():
    V = fem.functionspace(rod := cases.interval(8), ("DG", 0))
    u, v, f = af.State(V), ufl.TestFunction(V), fem.Constant(rod, 0.0)
    R = (af.Dt(u) - (1 - 1e-10) * u - f) * v * ufl.dx
    problem = af.TransientProblem(R, u, scheme=af.BDF(1), times=np.arange(41.0))
    J = af.ReducedFunctional(af.AtEnd(u * ufl.dx), problem, f)
    assert J() == 0
    with pytest.raises(af.SolverError, match=r"adjoint solve failed in step 10 of 40.*NaN"):
        J.derivative()


def test_a_slight_skew_is_transposed(monkeypatch):
    def make():
        case = heat(extra=lambda case: 1e-9 * advection(case), steps=20)
        return af.ReducedFunctional(case.functional, case.problem, case.k)

    found = flat(make().derivative())
    monkeypatch.setattr(system, "LEAST_TO_FUSE", np.inf)
    assert relative_error(found, flat(make().derivative())) < 1e-13
