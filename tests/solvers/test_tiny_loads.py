"""Newton's method converges where a law's own round-off is all that is left."""

import adjointfem as af
from adjointfem.solvers import convergence
import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem

pytestmark = pytest.mark.parallel


def bar(law, load):
    rod = cases.interval(10)
    V, force = fem.functionspace(rod, ("Lagrange", 1)), fem.Constant(rod, load)
    u, v = af.State(V), ufl.TestFunction(V)
    stress, *internal = law(u.dx(0), rod)
    R = (stress * v.dx(0) - force * v) * ufl.dx
    problem = af.SteadyProblem(R, [u, *internal], [af.DirichletBC(V, 0, cases.side(rod))])
    return af.ReducedFunctional(u * ufl.ds, problem, force)


def neo_hookean(strain, _):
    return [((1 + strain) - 1 / (1 + strain)) / 2]


def implicit(strain, rod):
    stress = af.InternalVariable(rod, degree=1)
    stress.set_equation(ufl.exp(stress) - 1 - strain)
    return stress, stress


@pytest.mark.sampled(3)
@pytest.mark.parametrize("law", [neo_hookean, implicit])
@pytest.mark.parametrize("load", [1e-8, 1e-10, 1e-12, 1e-20])
def test_a_tiny_load_gives_the_linear_answer(law, load):
    J = bar(law, load)
    assert J() == pytest.approx(load / 2, rel=1e-7, abs=1e-15)
    assert J.derivative() == pytest.approx(0.5, rel=1e-7)


def test_an_equation_with_no_root_is_not_taken_for_round_off():
    rod = cases.interval(3)
    u = af.State(fem.functionspace(rod, ("Lagrange", 1)))
    u.x.array[:] = 0.3
    R = ((1 + u) ** 2 - 2 * u - 1 + 1e-10) * ufl.TestFunction(u.function_space) * ufl.dx
    with pytest.raises(af.SolverError):
        af.SteadyProblem(R, u).solve()
    assert np.all(u.x.array == 0.3)


@pytest.mark.parametrize(("second", "is_met"), [(1e-29, True), (1e-15, False)])
def test_a_field_at_rest_may_hold_a_trace_of_anothers_round_off(monkeypatch, second, is_met):
    """As the equations across the plane of a plane mechanism do."""
    monkeypatch.setattr(convergence, "field_norms", lambda _, values: abs(values))
    residual, noise, ones = np.array([1e-6, second]), np.array([1e-5, 0]), np.ones(2)
    test = convergence.Convergence(None, lambda _: residual, lambda _: noise, 1e-12, 0, 0, residual)
    verdicts = [test.is_met(i, ones, residual, 1e-6 * ones, ones) for i in range(1, 6)]
    assert verdicts == [False] * 3 + [is_met] * 2
