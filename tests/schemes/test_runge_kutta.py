"""What sets the fully implicit and the strong-stability-preserving methods apart."""

from math import comb, perm

import adjointfem as af
from adjointfem.solvers import choice
import numpy as np
import pytest
import ufl
from cases import assert_exact_hessian, by_position, flat, interval, move, relative_error, square
from cavity import cavity
from dolfinx import fem
from heating import advection, cubic, heat
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from splits import SCHEMES


def decay_factor(scheme, z):
    """That of one step of u' = -z u, with its derivative by z."""
    V = fem.functionspace(interval(3), ("P", 1))
    u, v, rate = af.State(V), ufl.TestFunction(V), fem.Constant(V.mesh, z)
    R = (af.Dt(u) + rate * u) * v * ufl.dx
    problem = af.TransientProblem(R, u, scheme=scheme, times=[0, 1], initial=1)
    J = af.ReducedFunctional(af.AtEnd(u * ufl.dx), problem, rate)
    return J(), J.derivative()


@pytest.mark.parallel
@pytest.mark.parametrize("order", range(1, 7))
def test_radau_and_gauss_are_pade_approximants(order):
    scheme = af.Radau(order) if order % 2 else af.Gauss(order)

    def polynomial(degree, z):
        return sum(comb(degree, j) / perm(order, j) * z**j for j in range(degree + 1))

    for z in (0.3, 40.0):
        exact = polynomial(order // 2, -z + 1e-30j) / polynomial((order + 1) // 2, z - 1e-30j)
        assert decay_factor(scheme, z) == pytest.approx(
            (exact.real, -exact.imag / 1e-30), rel=1e-10
        )


@settings(max_examples=40)
@given(st.integers(2, 4), st.data())
def test_any_tableau_has_its_stability_function(stages, data):
    entries = st.lists(
        st.sampled_from([0, 0, 0.1, 0.25, 0.5, -0.2]), min_size=stages**2, max_size=stages**2
    )
    A, b = np.reshape(data.draw(entries), (stages, stages)), np.full(stages, 1 / stages)
    assume(np.linalg.cond(np.eye(stages) + 0.7 * A) < 100)
    z = 0.7 + 1e-30j
    exact = 1 - z * b @ np.linalg.solve(np.eye(stages) + z * A, np.ones(stages))
    found = decay_factor(af.RungeKutta(A=A, b=b), z.real)
    assert found == pytest.approx((exact.real, exact.imag / 1e-30), rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("order", [2, 4, 6])
def test_gauss_keeps_a_waves_energy_at_long_steps(order):
    V = fem.functionspace(interval(8), ("P", 1))
    u, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)[0]
    R, energies = (af.Dt(u, 2) * v + u.dx(0) * v.dx(0)) * ufl.dx, []
    problem = af.TransientProblem(R, u, scheme=af.Gauss(order), times=np.arange(9.0), initial=x**2)
    problem.solve(
        callback=lambda _: energies.append(af.integrate((af.Dt(u) ** 2 + u.dx(0) ** 2) * ufl.dx))
    )
    assert energies == pytest.approx([energies[0]] * 9, rel=1e-11)


@pytest.mark.parametrize(("order", "courant"), [(1, 1), (2, 1), (3, 1), (4, 6)])
def test_ssp_keeps_an_upwinded_jump_monotone_up_to_its_courant_number(order, courant):
    V = fem.functionspace(interval(40), ("DG", 0))
    u, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)[0]
    out = ufl.max_value(ufl.FacetNormal(V.mesh)[0], 0)
    R = af.Dt(u) * v * ufl.dx + ufl.jump(out * u) * ufl.jump(v) * ufl.dS + out * u * v * ufl.ds

    def variation(steps):
        start = ufl.conditional(abs(x - 0.15) < 0.1, 1, 0)
        af.TransientProblem(
            R, u, scheme=af.SSPRK(order), times=[0, steps / 40], initial=start
        ).solve()
        return np.abs(np.diff([0, *by_position(u), 0])).sum()

    assert variation(courant) < 2 + 1e-12
    assert variation(1.5 * courant) > 2.01


def outcome(J):
    with af.Profile() as profile:
        numbers = [J(), *flat(J.derivative())]
    return numbers, sum(profile[s, "factorisation"].count for s in ("forward", "backward"))


@pytest.mark.parallel
@pytest.mark.parametrize(("order", "systems"), [(3, 1), (5, 2)])
def test_linear_coupled_stages_factorise_once_for_each_eigenvalue(order, systems):
    assert outcome(heat(extra=advection, scheme=af.Radau(order)).J)[1] == systems


def nonlinear(case):
    return advection(case) + cubic(case)


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["radau5", "defective"])
@pytest.mark.parametrize(
    "options",
    [
        {"linear_solver": af.Multigrid()},
        {"picard": af.Picard()},
        {"petsc_options": {"pc_type": "lu"}},
        {},
    ],
    ids=["multigrid", "picard", "options", "lagged"],
)
def test_every_solver_finds_the_same_coupled_stages(name, options, monkeypatch):
    def make(**options):
        return heat(square(8), nonlinear, 4, scheme=SCHEMES[name][0], **options).J

    expected, _ = outcome(make())
    monkeypatch.setattr(choice, "_LEAST_TO_LAG", 0)
    assert relative_error(outcome(make(**options))[0], expected) < 1e-8


def flow_under(scheme, steps, split=False):
    case = cavity(3, blocks=True)
    options = {"linear_solver": af.FieldSplit(case.p)} if split else {}
    u, v, t = case.u, case.v, af.Time(case.mesh)
    walls = af.DirichletBC(case.V, ufl.sin(2 * t) ** 2 * case.data, case.facets)
    R, times = ufl.dot(af.Dt(u), v) * case.dx + case.R, np.linspace(0, 0.5, steps + 1)
    problem = af.TransientProblem(
        R, case.state, [walls], scheme=scheme, times=times, zero_mean=case.p, **options
    )
    return af.ReducedFunctional(af.AtEnd(case.cost), problem, [case.nu, case.lid])


@pytest.mark.parallel
@pytest.mark.thorough
def test_radau_takes_an_enclosed_flow():
    J = flow_under(af.Radau(5), 4)
    assert J() == pytest.approx(flow_under(af.BDF(4), 200)(), rel=1e-3)
    move(J)
    assert_exact_hessian(J)


@pytest.mark.thorough
def test_a_field_split_preconditions_coupled_stages():
    direct, iterative = (outcome(flow_under(af.Radau(3), 2, split))[0] for split in (False, True))
    assert relative_error(iterative, direct) < 1e-8


@pytest.mark.parametrize("name", ["radau5", "imex3"])
def test_a_mass_may_vanish_in_a_region(name):
    V = fem.functionspace(interval(8), ("P", 1))
    u, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)[0]
    R = (ufl.conditional(x < 0.5, af.Dt(u), 0) * v + u.dx(0) * v.dx(0) - v) * ufl.dx
    af.TransientProblem(R, u, scheme=SCHEMES[name][0], times=[0, 0.4, 1]).solve()
    assert af.integrate(ufl.conditional(x < 0.5, u, 0) * ufl.dx) == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("order", [3, 5])
def test_coupled_stages_refuse_a_zero_mean_that_the_equation_does_not_have(order):
    V = fem.functionspace(interval(3), ("P", 1))
    u, v = af.State(V), ufl.TestFunction(V)
    R = (af.Dt(u) + u) * v * ufl.dx
    with pytest.raises(af.SolverError, match="not free of its constant"):
        af.TransientProblem(R, u, scheme=af.Radau(order), times=[0, 1], zero_mean=u).solve()


def test_gauss_and_ssp_refuse_a_constraint():
    for scheme in (af.Gauss(4), af.SSPRK(3)):
        with pytest.raises(ValueError, match=r"cannot take an equation with a constraint.*Radau"):
            flow_under(scheme, 2)


@pytest.mark.parametrize(
    ("family", "order"),
    [(af.Radau, 2), (af.Gauss, 3), (af.SSPRK, 5), (af.IMEX, 4), (af.Radau, 3.0)],
)
def test_an_order_that_a_family_lacks_is_refused(family, order):
    with pytest.raises(ValueError, match=f"{family.__name__} has the orders"):
        family(order)
