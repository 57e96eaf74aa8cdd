"""Solves on a tape of AdjFloats, with no dolfinx-adjoint."""

import adjointfem as af
from adjointfem.pyadjoint import record
import pyadjoint
import pytest
import ufl
from cases import interval
from dolfinx import fem
from pyadjoint import AdjFloat, Control
from ufl import dx


@pytest.fixture(autouse=True)
def _annotating(monkeypatch):
    monkeypatch.setattr(pyadjoint.tape, "_working_tape", pyadjoint.Tape())
    monkeypatch.setattr(pyadjoint.tape, "_annotation_enabled", True)


class Root:
    """``u^2 = a + b``, whose root has the sign of the guess."""

    def __init__(self):
        domain = interval()
        self.a, self.b = fem.Constant(domain, 7.0), fem.Constant(domain, 0.0)
        self.u = u = af.State(fem.functionspace(domain, ("DG", 0)))
        v = ufl.TestFunction(u.function_space)
        self.problem = af.SteadyProblem((u**2 - self.a - self.b) * v * dx, u)

    def __call__(self, a, guess):
        self.u.x.array[:] = guess
        return record(self.problem, self.u * dx, inputs={self.a: a})


def test_each_block_keeps_its_own_data_and_guess():
    root, m = Root(), AdjFloat(1.0)
    first = root(m * m, guess=1)
    root.b.value = 5.0
    total = first * root(m, guess=-2)
    root.b.value = 100.0
    Jhat = pyadjoint.ReducedFunctional(total, Control(m))

    # J = -m sqrt(m + 5)
    assert Jhat(4.0) == pytest.approx(-12, rel=1e-9)
    assert Jhat.derivative() == pytest.approx(-3 - 4 / 6, rel=1e-9)
    assert Jhat.tlm(AdjFloat(2)) == pytest.approx(-6 - 8 / 6, rel=1e-9)
    assert Jhat.hessian(AdjFloat(1)) == pytest.approx(-1 / 3 + 1 / 27, rel=1e-9)
    assert (root.a.value, root.b.value) == (7, 100)
    assert root.u.x.array == pytest.approx(-(6**0.5))


def test_derivatives_pass_from_one_recorded_problem_to_the_next():
    root, m = Root(), AdjFloat(1.0)
    root.u.x.array[:] = 1
    w = af.State(root.u.function_space)
    cube = af.SteadyProblem((w - root.u**3) * ufl.TestFunction(w.function_space) * dx, w)
    total = record([root.problem, cube], w * dx, inputs={root.a: m})
    Jhat = pyadjoint.ReducedFunctional(total, Control(m))

    # J = m^(3/2)
    assert Jhat(4.0) == pytest.approx(8, rel=1e-9)
    assert Jhat.derivative() == pytest.approx(3, rel=1e-9)
    assert Jhat.tlm(AdjFloat(2)) == pytest.approx(6, rel=1e-9)
    assert Jhat.hessian(AdjFloat(1)) == pytest.approx(3 / 8, rel=1e-9)


def test_without_annotation_it_only_solves():
    root = Root()
    with pyadjoint.stop_annotating():
        assert root(AdjFloat(4.0), guess=1) == pytest.approx(2)
    assert root.u.x.array == pytest.approx(2)
    assert len(pyadjoint.get_working_tape().get_blocks()) == 0


def test_a_hessian_refuses_the_adjoint_of_another_point():
    m = AdjFloat(1.0)
    Jhat = pyadjoint.ReducedFunctional(Root()(m, guess=1), Control(m))
    with pytest.raises(RuntimeError, match=r"Call derivative\(\)"):
        Jhat.hessian(AdjFloat(1))
    Jhat.derivative()
    Jhat(2.0)
    with pytest.raises(RuntimeError, match=r"Call derivative\(\)"):
        Jhat.hessian(AdjFloat(1))


def test_a_failed_solve_leaves_no_trace():
    root = Root()
    with pytest.raises(af.SolverError):
        root(AdjFloat(-1.0), guess=0)
    assert root.a.value == 7
    assert len(pyadjoint.get_working_tape().get_blocks()) == 0


def test_bad_input():
    root, one = Root(), AdjFloat(1.0)
    domain, mean = root.u.function_space.mesh, root.u * dx
    for error, message, outputs, inputs in [
        (RuntimeError, "Import dolfinx_adjoint", None, None),
        (ValueError, "at least one output", [], None),
        (TypeError, "inputs is a dict", mean, [one]),
        (TypeError, "that is an AdjFloat", mean, {root.a: 1.0}),
        (TypeError, "does not vary in time", mean, {af.Time(domain): one}),
        (ValueError, "do not read", mean, {fem.Constant(domain, 1.0): one}),
        (ValueError, "compute themselves", mean, {root.u: one}),
    ]:
        with pytest.raises(error, match=message):
            record(root.problem, outputs, inputs=inputs)
    with pytest.raises(TypeError, match="record takes a SteadyProblem"):
        record(mean)
