"""The iterative solvers, forward and transposed."""

import adjointfem as af
from adjointfem.linalg.presets import Multigrid
import pytest
import ufl
from cases import flat, relative_error, side, square
from cavity import cavity
from dolfinx import fem
from heating import advection, cubic, heat
from ufl import grad, inner, sym

pytestmark = pytest.mark.parallel


def outcome(J):
    """The value with the derivative, and the iterations of a forward and of a backward solve."""
    with af.Profile() as profile:
        numbers = [J(), *flat(J.derivative())]
    solves = [profile[sweep, "solves"] for sweep in ("forward", "backward")]
    return numbers, [cost.iterations / cost.count for cost in solves]


def assert_like_direct(make, preset, most_iterations):
    (expected, none), (found, counts) = (outcome(make(solver)) for solver in (None, preset))
    assert none == [0, 0]
    assert relative_error(found, expected) < 1e-9
    assert all(1 < count < most_iterations for count in counts), counts


@pytest.mark.parametrize("extra", [None, advection, cubic])
def test_multigrid_solves_heat(extra):
    def make(solver):
        return heat(square(24), extra, steps=2, linear_solver=solver).J

    assert_like_direct(make, af.Multigrid(), 20)


def beam(solver, held=True):
    domain = square(32)
    domain.geometry.x[:] = domain.geometry.x * [3, 1, 1] + 1e4
    V, E = fem.functionspace(domain, ("P", 1, (2,))), fem.Constant(domain, 2e11)
    u, v = af.State(V), ufl.TestFunction(V)
    R = (E * inner(sym(grad(u)), grad(v)) - 1e9 * v[1]) * ufl.dx
    bcs = [af.DirichletBC(V, 0, side(domain, at=1e4))] if held else []
    problem = af.SteadyProblem(R, u, bcs, linear_solver=solver)
    return af.ReducedFunctional(u[1] ** 2 * ufl.dx, problem, E)


def test_multigrid_solves_a_solid_and_gains_from_the_rotations(monkeypatch):
    assert_like_direct(beam, af.Multigrid(), 40)
    with_modes = outcome(beam(af.Multigrid()))[1]
    monkeypatch.setattr(Multigrid, "_prepare", lambda *_: None)
    assert max(with_modes) < 0.75 * min(outcome(beam(af.Multigrid()))[1])


def test_a_free_body_is_an_error():
    with pytest.raises(af.SolverError, match=r"singular|diverged"):
        beam(af.Multigrid(), held=False)()


@pytest.mark.three_ranks
@pytest.mark.parametrize(("blocks", "transient"), [(False, False), (True, True)])
def test_field_split_solves_an_enclosed_flow(blocks, transient):
    def make(is_split):
        case = cavity(10, blocks)
        options = {"zero_mean": case.p, "linear_solver": is_split and af.FieldSplit(case.p)}
        if transient:
            R = case.R + inner(af.Dt(case.u), case.v) * case.dx
            options |= {"scheme": af.BDF(1), "times": [0, 0.01, 0.02]}
            problem = af.TransientProblem(R, case.state, case.walls, **options)
        else:
            problem = af.SteadyProblem(case.R, case.state, case.walls, **options)
        return af.ReducedFunctional(af.AtEnd(case.cost), problem, [case.nu, case.lid])

    assert_like_direct(make, True, 65)


def test_options_override_a_preset():
    with pytest.raises(af.SolverError, match=r"cg with gamg.*after 2 iterations"):
        heat(square(24), linear_solver=af.Multigrid(), petsc_options={"ksp_max_it": 2}).J()


def test_a_preset_that_does_not_suit_is_refused():
    case = cavity()
    for solver, message in [
        (af.Multigrid(), "For a flow use FieldSplit"),
        (af.FieldSplit(case.u), "must be a scalar"),
        (af.FieldSplit(case.q), "must be one of the problem's states"),
    ]:
        with pytest.raises(ValueError, match=message):
            af.SteadyProblem(case.R, case.state, case.walls, linear_solver=solver)
    with pytest.raises(TypeError, match="linear_solver must be"):
        heat(linear_solver="multigrid")
