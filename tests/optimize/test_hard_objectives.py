"""Objectives that are not convex or have no minimum, and inputs that change or are never used."""

from functools import cache

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import interval
from dolfinx import fem
from programs import CONSTRAINED, UNCONSTRAINED, each, solve

pytestmark = pytest.mark.parallel


@cache
def quartic():
    """``a c^4 + b c^2 + d c``, summed over four numbers."""
    c = fem.Constant(interval(2), np.zeros(4))
    a, b, d = (fem.Constant(c.ufl_domain(), np.zeros(4)) for _ in range(3))
    terms = sum(a[i] * c[i] ** 4 + b[i] * c[i] ** 2 + d[i] * c[i] for i in range(4))
    return af.ReducedFunctional(terms, [], c), c, a, b, d


def polynomial(start, *coefficients):
    J, *constants = quartic()
    for constant, value in zip(constants, (start, *coefficients), strict=True):
        constant.value = value
    return J, constants[0]


def wells(start=(0.1, -0.2, 0.05, 1.5)):
    """Its minima are at +-1, and its Hessian is indefinite at the start."""
    return polynomial(start, [1, 2, 3, 4], [-2, -4, -6, -8], 0)


@pytest.mark.parametrize("kind", [None, "nash"])
@pytest.mark.parametrize("bound", [None, 0.8])
def test_newton_krylov_converges_from_an_indefinite_hessian(kind, bound):
    J, c = wells()
    method = af.NewtonKrylov(petsc_options=kind and {"tao_bnk_ksp_type": kind})
    result = solve(J, method=method, bounds=(None, bound), rtol=1e-7)
    assert result.converged
    assert c.value == pytest.approx(np.where(c.value > 0, bound or 1, -1), abs=1e-6)
    assert kind or result.evaluations < 25


@pytest.mark.parametrize("riesz", ["L2", "H1", "l2"])
def test_newton_krylov_leaves_a_hilltop_in_any_inner_product(riesz):
    m = fem.Function(fem.functionspace(interval(6), ("P", 1)))
    m.interpolate(lambda x: 0.01 + 0.1 * x[0])
    J = af.ReducedFunctional((0.1 * m.dx(0) ** 2 + (m**2 - 1) ** 2) * ufl.dx, [], m)
    result = solve(J, method=af.NewtonKrylov(), riesz=riesz)
    assert result.converged
    assert result.evaluations < 30
    assert m.x.array == pytest.approx(1, abs=1e-5)


FALLING = {"linear": (0, 0, [-1, -2, 0, 0]), "saddle": (0, [1, -1, 1, 0], 0)}


@pytest.mark.parametrize("shape", FALLING)
@pytest.mark.parametrize(**each(UNCONSTRAINED))
def test_an_unbounded_objective_is_called_so(method, shape):
    J, _ = polynomial([1, 2, 3, 4], *FALLING[shape])
    result = solve(J, method=method, max_iterations=30)
    assert (result.reason, result.converged) == ("unbounded", False)
    assert J() == result.value


@pytest.mark.parametrize(**each(CONSTRAINED, "augmented", "SLSQP", "trust-constr"))
def test_constraints_that_can_be_met_are_not_blamed_for_it(method):
    J, c = polynomial([1, 2, 3, 4], *FALLING["saddle"])
    assert solve(J, method=method, constraints=af.Constraint(c[3], equal=1)).reason == "unbounded"


@pytest.mark.parametrize(**each(UNCONSTRAINED, "lbfgs", "newton", "L-BFGS-B"))
def test_a_minimum_far_from_the_start_is_not_unbounded(method):
    J, _ = wells(start=1e-8)
    result = solve(J, method=method, rtol=0)
    assert result.reason != "unbounded"
    assert result.value == pytest.approx(-10)


def test_options_that_tao_never_used_are_named_once(caplog):
    J, _ = wells()
    solve(J, method=af.LBFGS(petsc_options={"tao_ls_ftol": 1e-3}))
    assert not caplog.messages
    options = {"tao_ls_ftol": 1e-3, "-tao_ls_typo": 1, "tao_bnk_pc_type": "none", "tao_max_it": 2}
    solve(wells()[0], method=af.NewtonKrylov(petsc_options=options))
    if J._controls.comm.rank == 0:
        [message] = caplog.messages
        assert "petsc_options tao_ls_typo, tao_bnk_pc_type." in message


def test_only_the_users_options_are_blamed(monkeypatch):
    with pytest.raises(ValueError, match=r"options \{'tao_ls_type': 'nonesuch'\}\. Correct"):
        solve(wells()[0], method=af.LBFGS(petsc_options={"tao_ls_type": "nonesuch"}))
    monkeypatch.setattr(af.LBFGS, "_options", lambda _: {"tao_type": "nonesuch"})
    with pytest.raises(af.SolverError, match=r"^TAO failed: .*nonesuch"):
        solve(wells()[0])


def test_limits_that_change_during_a_run_are_refused():
    J, c = wells()
    upper, limits = np.full(4, 2.0), []
    with pytest.raises(ValueError, match="callback changed the bounds"):
        solve(J, bounds=(None, upper), callback=lambda _: upper.fill(0.5))
    with pytest.raises(ValueError, match="list of constraints"):
        solve(J, constraints=limits, callback=lambda _: limits.append(af.Constraint(c[0], upper=0)))
    k, cap = (fem.Constant(c.ufl_domain(), 1.0) for _ in range(2))
    with pytest.raises(ValueError, match="continuation changed the bounds"):
        solve(
            af.ReducedFunctional((k - 5) ** 2, [], k),
            bounds=(0, cap),
            continuation=af.Continuation({cap: [1, 2]}),
        )


def test_a_continuation_follows_its_list():
    J, c = wells()
    unused, values = fem.Constant(c.ufl_domain(), 0.0), [1.0]
    stages = af.Continuation({unused: values})
    values += [2.0, 3.0]
    stages.iterations = 1
    history = solve(J, continuation=stages).history
    assert unused.value == 3
    assert history.stage[:5].tolist() == [0, 0, 1, 1, 2]
    with pytest.raises(AttributeError, match="did you mean 'iterations'"):
        stages.iteration = 2
