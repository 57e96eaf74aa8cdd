"""Hard steady problems, reached along a path."""

from types import SimpleNamespace

import adjointfem as af
from adjointfem.engine.load_stepping import LoadPath
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, integral, interval, side
from cavity import cavity
from dolfinx import fem
from scipy.optimize import brentq
from scipy.special import ellipk, ellipkinc

pytestmark = pytest.mark.parallel


def rod(term, value, ends, **options):
    """u'' + load term(u) = 0, held at zero at some ends."""
    domain = interval(30)
    V, load = fem.functionspace(domain, ("P", 2)), fem.Constant(domain, value)
    u, v, dx = af.State(V), ufl.TestFunction(V), ufl.dx(degree=6)
    R = (u.dx(0) * v.dx(0) - load * term(u) * v) * dx
    bcs = [af.DirichletBC(V, 0.0, side(domain, at=end)) for end in ends]
    problem = af.SteadyProblem(R, u, bcs, load_stepping=af.LoadStepping(load, **options))
    return SimpleNamespace(**locals())


def elastica(**options):
    """The angle of a cantilever under a transverse end force."""
    return rod(ufl.cos, 20.0, [0.0], **options)


def test_it_stays_on_the_loading_branch_of_an_elastica():
    def load_at(angle):
        m = (1 + np.sin(angle)) / 2
        return (ellipk(m) - ellipkinc(np.arcsin((2 * m) ** -0.5), m)) ** 2

    exact, case = brentq(lambda angle: load_at(angle) - 20, 0.1, 1.57), elastica()
    tip = af.Sensors(case.u, [[1.0]])
    case.problem.solve()
    assert tip.read()[0] == pytest.approx(exact, rel=1e-6)
    assert case.load.value == 20
    assert_exact_derivative(af.ReducedFunctional(case.u * case.dx, case.problem, case.load))


def test_the_tangent_predicts_to_second_order(monkeypatch):
    attempt, gaps = LoadPath._attempt, []

    def watched(self, system, value, guess):
        taken = attempt(self, system, value, guess)
        gaps.append(system.layout.comm.allreduce(abs(taken.points[0][0] - guess).sum()))
        return taken

    monkeypatch.setattr(LoadPath, "_attempt", watched)
    firsts = []
    for step in (0.02, 0.01):
        gaps.clear()
        rod(ufl.exp, 3.0, [0.0, 1.0], first_step=step).problem.solve()
        firsts.append(gaps[0])
        assert len(gaps) < 9  # the steps grow
    assert firsts[0] / firsts[1] == pytest.approx(4, rel=0.02)


def test_it_finds_bratus_limit_load_and_restores_all():
    case = rod(ufl.exp, 5.0, [0.0, 1.0])
    case.u.x.array[:] = 0.25
    with pytest.raises(af.SolverError, match=r"reached 3\.513\d* on the way to 5,.*limit load"):
        case.problem.solve()
    assert case.load.value == 5
    assert (case.u.x.array == 0.25).all()


def test_a_warm_start_skips_the_path():
    counts = []
    for warm_start in (False, True):
        case = elastica(warm_start=warm_start)
        J = af.ReducedFunctional(case.u * case.dx, case.problem, case.load)
        J()
        with af.Profile() as profile:
            counts.append((J(21.0), profile["forward", "solves"].count))
    assert counts[1][0] == pytest.approx(counts[0][0], rel=1e-10)
    assert counts[1][1] < counts[0][1] / 2


def test_dirichlet_data_and_viscosity_lead_to_the_same_flow():
    case, costs = cavity(12, viscosity=1 / 1500), []
    for stepping in (af.LoadStepping(case.lid), af.LoadStepping(case.nu, start=0.01)):
        case.state.x.array[:] = 0
        options = {"zero_mean": case.p, "load_stepping": stepping}
        af.SteadyProblem(case.R, case.state, case.walls, **options).solve()
        costs.append(integral(case.cost))
    assert costs[0] == pytest.approx(costs[1], rel=1e-9)


def test_bad_input_is_named():
    case = elastica()
    for wrong in (1.0, case.u, af.Time(case.domain), fem.Constant(case.domain, [1.0, 2.0])):
        with pytest.raises(TypeError, match=r"scalar fem\.Constant"):
            af.LoadStepping(wrong)
    for options in ({"start": np.nan}, {"first_step": 2}, {"min_step": 0}):
        with pytest.raises(ValueError, match=next(iter(options))):
            af.LoadStepping(case.load, **options)
    stranger = af.LoadStepping(fem.Constant(case.domain, 1.0))
    with pytest.raises(ValueError, match="in neither the residual nor"):
        af.SteadyProblem(case.R, case.u, case.bcs, load_stepping=stranger)
    with pytest.raises(TypeError, match=r"adjointfem\.LoadStepping"):
        af.SteadyProblem(case.R, case.u, case.bcs, load_stepping=case.load)
