"""Our block among dolfinx-adjoint's. test_bridge_processes.py runs these in their own processes."""

import re
from collections import Counter

import adjointfem as af
from adjointfem.design import Field, HelmholtzFilter
from adjointfem.engine.chain import Chain
from adjointfem.pyadjoint import record
import dolfinx_adjoint as dxa
import numpy as np
import pyadjoint
import pytest
import ufl
from cases import interval, owned, relative_error, side, square
from dolfinx import fem
from launch import ROOT
from pyadjoint import AdjFloat, Control
from ufl import grad, inner

# The same rule on both sides, and in all of dolfinx-adjoint's derivatives.
dx = ufl.dx(degree=4)
TIMES = np.linspace(0, 0.3, 4)
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
NEWTON = LU | {"snes_rtol": 1e-13, "snes_atol": 1e-14, "snes_error_if_not_converged": True}


@pytest.fixture(autouse=True)
def tape():
    with pyadjoint.set_working_tape() as new:
        yield new


def taped(V, formula):
    function = dxa.Function(V)
    function.interpolate(formula)
    return function


def heat(u, rate, k, source):
    v = ufl.TestFunction(u.function_space)
    return (rate * v + (1 + k + u**2) * inner(grad(u), grad(v)) - source * v) * dx


def march_by_us(V, k, a):
    u, power = af.State(V), fem.Constant(V.mesh, 0.0)
    R = heat(u, af.Dt(u), k, power)
    problem = af.TransientProblem(R, u, scheme=af.BDF(1), times=TIMES, initial=k)
    history = af.TimeIntegral(u**2 * dx, "right")
    return *record(problem, [u, history], inputs={power: 2 * a}), problem


def march_by_them(V, k, a):
    u, old, step = dxa.Function(V), dxa.Function(V), TIMES[1]
    dxa.assign(k, old)
    # Linear in k and a: else their Hessian counts shared entries again on each rank.
    R = heat(u, (u - old) / step, k, 2 * a)
    options = {"adjoint_petsc_options": LU, "tlm_petsc_options": LU}
    problem = dxa.NonlinearProblem(R, u, petsc_options=NEWTON, **options)
    history = 0.0
    for _ in TIMES[1:]:
        problem.solve()
        history += step * dxa.assemble_scalar(u**2 * dx)
        dxa.assign(u, old)
    return u, history, problem


class Sandwich:
    """A march, with dolfinx-adjoint's operations before it and after it, on a tape of its own.

    The field k is both the initial data and a part of the conductivity. A number drives the source.
    """

    def __init__(self, V, march, number):
        def values(scale):
            return [taped(V, lambda x: x[0] * (scale + np.sin(scale * x[1]))), number(scale)]

        (m, a), self.point, self.direction = values(1.0), values(1.3), values(0.6)
        with pyadjoint.set_working_tape():
            k, doubled = dxa.Function(V), dxa.Function(V)
            dxa.assign(0.5 * m, k)
            last, history, self._problem = march(V, k, a)
            dxa.assign(2 * last, doubled)
            total = dxa.assemble_scalar(doubled**2 * dx) * history + history**2
            self.Jhat = pyadjoint.ReducedFunctional(total, [Control(m), Control(a)])

    def results(self):
        Jhat = self.Jhat
        found = with_ghosts([Jhat.functional, *Jhat.derivative()])
        found += with_ghosts([Jhat(self.point), Jhat.tlm(self.direction), *Jhat.derivative()])
        return found + with_ghosts(Jhat.hessian(self.direction))


def with_ghosts(parts):
    return [np.array([part]) if isinstance(part, float) else part.x.array.copy() for part in parts]


@pytest.mark.parallel
def test_all_sweeps_agree_with_dolfinx_adjoints_own_solver():
    V = fem.functionspace(square(3), ("Lagrange", 1))
    by_us = Sandwich(V, march_by_us, AdjFloat)
    by_them = Sandwich(V, march_by_them, lambda number: dxa.Constant(V.mesh, number))
    for ours, theirs in zip(by_us.results(), by_them.results(), strict=True):
        assert relative_error(ours, theirs) < 1e-8


def test_taylor_orders_with_each_sweep_done_once(monkeypatch):
    V = fem.functionspace(square(3), ("Lagrange", 1))
    sandwich, calls = Sandwich(V, march_by_us, AdjFloat), Counter()

    def count(name):
        method = getattr(Chain, name)
        monkeypatch.setattr(
            Chain, name, lambda *args, **more: calls.update([name]) or method(*args, **more)
        )

    for name in ("tangent", "adjoint", "second_adjoint"):
        count(name)
    assert_orders(sandwich.Jhat, sandwich.point, sandwich.direction)
    assert calls == {"tangent": 1, "adjoint": 1, "second_adjoint": 1}


def assert_orders(Jhat, point, direction):
    rates = pyadjoint.taylor_to_dict(Jhat, point, direction)
    assert rates["R1"]["Rate"] == pytest.approx([2] * 3, abs=0.1)
    assert rates["R2"]["Rate"] == pytest.approx([3] * 3, abs=0.1)


def test_one_problem_recorded_twice_equals_one_long_run():
    V = fem.functionspace(square(3), ("Lagrange", 1))
    u, start, first = af.State(V), fem.Function(V), taped(V, lambda x: x[0])
    k, source = taped(V, lambda x: x[1]), dxa.Constant(V.mesh, 2.0)
    R = heat(u, af.Dt(u), k, source)

    def march(times):
        return af.TransientProblem(R, u, scheme=af.BDF(1), times=times, initial=start)

    short, unused = march([0, 0.1]), af.TimeIntegral(u**2 * dx, "right")
    middle, _ = record(short, [u, unused], inputs={start: first})
    _, last = record(short, [unused, u], inputs={start: middle})
    controls, before = [k, source], k.x.array.copy()
    Jhat = pyadjoint.ReducedFunctional(dxa.assemble_scalar(last**2 * dx), [*map(Control, controls)])
    point = [taped(V, lambda x: 0.3 + x[0]), dxa.Constant(V.mesh, 3.0)]
    direction = [first, dxa.Constant(V.mesh, -1.0)]
    found = [Jhat(point), *Jhat.derivative(), *Jhat.hessian(direction)]
    np.testing.assert_array_equal(k.x.array, before)
    assert not start.x.array.any()

    start.x.array[:] = first.x.array
    J = af.ReducedFunctional(af.AtEnd(u**2 * dx), march([0, 0.1, 0.2]), controls)
    expected = [J(point), *J.derivative()]
    expected += J.hessian(direction)
    for ours, whole in zip(with_ghosts(found), with_ghosts(expected), strict=True):
        assert relative_error(ours, whole) < 1e-8


@pytest.mark.parallel
def test_what_would_hide_a_dependency_is_refused(tape):
    domain = interval()
    V, W = (fem.functionspace(domain, ("Lagrange", 1, shape)) for shape in ((), (2,)))
    u, w, v, f = af.State(V), af.State(V, name="w"), ufl.TestFunction(V), dxa.Function(V)
    dofs = fem.locate_dofs_topological(V, 0, side(domain))
    first, second = af.SteadyProblem((u - f) * v * dx, u), af.SteadyProblem((w - u) * v * dx, w)
    with pyadjoint.stop_annotating():
        theirs = dxa.dirichletbc(f, dofs)
    for bc in (fem.dirichletbc(f, dofs), theirs):
        with pytest.raises(ValueError, match=r"Use adjointfem\.DirichletBC"):
            record(af.SteadyProblem((u - 1) * v * dx, u, [bc]))
    with pytest.raises(ValueError, match=r"ufl\.split"):
        record(af.SteadyProblem((u - dxa.Function(W).sub(0)) * v * dx, u))
    shape = af.Shape(domain)
    with pytest.raises(ValueError, match="cannot move its mesh"):
        record(first, inputs={shape: dxa.Function(shape.function_space)})
    with pytest.raises(ValueError, match="do not solve for the State 'w'"):
        record(first, w)
    for wrong in (fem.Function(V), dxa.Function(W)):
        with pytest.raises(TypeError, match="in its space"):
            record(second, inputs={u: wrong})
    assert len(tape.get_blocks()) == 0

    solution = record(first)
    with pytest.raises(ValueError, match="an earlier record solved for"):
        record(second)
    record(second, inputs={u: solution})
    assert tape.get_blocks()[-1].get_dependencies() == [solution.block_variable]
    if domain.comm.rank == 0:
        owned(f)[0] = 1
    with pytest.raises(ValueError, match="The tape holds other values"):
        record(first)
    with pyadjoint.stop_annotating(modifies=f):
        f.x.array[:] = 1
    assert record(first).x.array == pytest.approx(1)


def test_the_manuals_code_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    (code,) = re.findall(r"```py\n(.*?)```", (ROOT / "docs/pyadjoint.md").read_text(), re.DOTALL)
    exec(code, {})


@pytest.mark.thorough
def test_a_chain_with_design_fields_boundary_data_rates_and_a_maximum_before_their_solver():
    V = fem.functionspace(square(3), ("Lagrange", 1))
    density, load = taped(V, lambda x: 1 + x[0] * x[1]), dxa.Constant(V.mesh, [1.0, 0.5])
    smooth = HelmholtzFilter(density, 0.2)
    k = Field(V, smooth**2)
    rest, u, v = af.State(V), af.State(V), ufl.TestFunction(V)
    held = [af.DirichletBC(V, load[0] ** 2, side(V.mesh))]
    before = af.SteadyProblem(heat(rest, 0, k, load[1]), rest, held)
    R = heat(u, af.Dt(u, 2), k, 0)
    after = af.TransientProblem(R, u, held, scheme=af.Newmark(), times=TIMES, initial=rest)
    peak = af.KS(u, dx, rho=5.0)
    speed, filtered, top = record([before, after], [af.Dt(u), smooth, peak])

    z = dxa.Function(V)
    options = {f"{sweep}petsc_options": LU for sweep in ("", "adjoint_", "tlm_")}
    mass = filtered * ufl.TrialFunction(V) * v * dx
    theirs = dxa.LinearProblem(mass, speed * v * dx, u=z, **options)
    theirs.solve()
    controls = [Control(density), Control(load)]
    Jhat = pyadjoint.ReducedFunctional(dxa.assemble_scalar(z**2 * dx) * top, controls)
    point = [taped(V, lambda x: 1.2 + x[0]), dxa.Constant(V.mesh, [0.8, 2.0])]
    assert_orders(Jhat, point, [taped(V, lambda x: 1 - x[1]), dxa.Constant(V.mesh, [1.0, 2.0])])


@pytest.mark.thorough
def test_two_blocks_that_adapt_one_problems_times():
    domain = interval()
    V, rate, m = fem.functionspace(domain, ("DG", 0)), fem.Constant(domain, 0.0), AdjFloat(1.0)
    u, v = af.State(V), ufl.TestFunction(V)
    R, times = (af.Dt(u) + rate * u) * v * dx, af.AdaptiveTimes(0, 1, rtol=1e-7)
    problem = af.TransientProblem(R, u, scheme=af.DIRK(4), times=times, initial=1)
    slow, fast = (record(problem, af.AtEnd(u * dx), inputs={rate: r}) for r in (m, 3 * m))
    Jhat = pyadjoint.ReducedFunctional(slow * fast, Control(m))
    found = [Jhat(0.5), Jhat.derivative(), Jhat.hessian(AdjFloat(1.0))]
    assert found == pytest.approx(np.exp(-2) * np.array([1, -4, 16]), rel=1e-4)
