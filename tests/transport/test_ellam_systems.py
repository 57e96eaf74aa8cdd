"""ELLAM's kinetics, second order, membranes, interfaces and fluxes, against closed forms."""

import adjointfem as af
from adjointfem import transport
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian, by_position, interval, side, square
from dolfinx import fem, mesh
from scipy import integrate

pytestmark = pytest.mark.parallel


def state(domain, element=("P", 1)):
    return af.State(fem.functionspace(domain, element))


def distance(u, exact):
    return np.sqrt(af.integrate((u - exact) ** 2 * ufl.dx(degree=8)))


def uneven(steps, end):
    times = np.append(0, np.cumsum(1 + 0.3 * np.cos(2.0 * np.arange(steps))))
    return end * times / times[-1]


@pytest.mark.parametrize("order", [1, 2])
def test_a_pulse_that_spreads_and_reacts_converges_at_its_order(order):
    u, t = state(rod := interval(200, 2), ("P", 2)), af.Time(rod)
    x, width = ufl.SpatialCoordinate(rod)[0], 0.01 + 4 * 0.005 * t
    exact = ufl.sqrt(0.01 / width) * ufl.exp(-((x - 0.6 - t) ** 2) / width - 0.5 * t)
    data = {"velocity": 1, "diffusivity": 0.005, "reaction": 0.5 + u, "source": exact**2}
    errors = []
    for steps in (10, 20):
        transport.ELLAM(u, times=uneven(steps, 0.6), initial=exact, order=order, **data).solve()
        errors.append(distance(u, exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@pytest.mark.thorough
@pytest.mark.parametrize("order", [1, 2])
def test_a_solute_is_consumed_by_a_sorbent_that_stays(order):
    """With a' + a_x = -k a b and b' = -k a b, the breakthrough is Bohart and Adams's."""
    a, b, k = state(rod := interval(100)), state(rod), fem.Constant(rod, 2.0)
    x, t = ufl.SpatialCoordinate(rod)[0], af.Time(rod)
    grown, ahead = ufl.exp(2 * (t + 1 - x)), ufl.exp(2 * x)
    exact = {a: grown / (grown + ahead - 1), b: ahead / (grown + ahead - 1)}

    def made(steps):
        return transport.ELLAM(
            [a, b],
            {a: [transport.Dirichlet(1, side(rod))]},
            velocity={a: 1},
            source={a: -k * a * b, b: -k * a * b},
            times=np.linspace(0, 0.5, steps + 1),
            initial=[exact[a], exact[b]],
            order=order,
        )

    made(40).solve()
    assert max(distance(u, exact[u]) for u in (a, b)) < (5e-3, 1e-3)[order - 1]
    problem = made(4)
    J = af.ReducedFunctional(af.AtEnd(a * b * ufl.dx), problem, k)
    assert_exact_derivative(J)
    assert_exact_hessian(J)
    if order == 1:
        solute, sorbent = (problem.ledger(of=u) for u in (a, b))
        assert np.abs([solute.imbalance, sorbent.imbalance]).max() < 1e-10
        np.testing.assert_allclose(solute.reaction, -np.diff(sorbent.stored), rtol=1e-9)


@pytest.mark.thorough
def test_the_second_order_conserves_mass_and_has_exact_derivatives_by_the_flow():
    u, speed = state(domain := square(6)), fem.Constant(domain, 1.0)
    x, y = ufl.SpatialCoordinate(domain)
    swirl = speed * ufl.perp(ufl.grad(x * (1 - x) * y * (1 - y)))
    wall = transport.TotalFlux(0, mesh.locate_entities_boundary(domain, 1, lambda p: p[0] < 2))
    options = {"diffusivity": 0.02 * (1 + u**2), "times": uneven(4, 2), "order": 2, "pieces": 2}
    problem = transport.ELLAM(u, [wall], velocity=swirl, initial=x, **options)
    problem.solve()
    assert af.integrate(u * ufl.dx) == pytest.approx(0.5, rel=1e-11)
    assert_exact_derivative(af.ReducedFunctional(af.AtEnd(u * y * ufl.dx), problem, speed), 1e-5)
    with pytest.raises(ValueError, match="keeps no account"):
        problem.ledger()


@pytest.mark.thorough
def test_a_membrane_lets_out_what_the_steady_solution_says():
    """With V = D = 1, u = 1 + c (exp(x) - 1), and at x = 1, u' = -2 u."""
    c = -2 / (3 * np.e - 2)
    u, x = state(rod := interval(40), ("P", 2)), ufl.SpatialCoordinate(rod)[0]
    ends = [transport.Dirichlet(1, side(rod)), transport.Robin(0, side(rod, at=1), coefficient=2)]
    exact = 1 + c * (ufl.exp(x) - 1)
    transport.ELLAM(
        u, ends, velocity=1, diffusivity=1, times=np.linspace(0, 1, 201), initial=exact
    ).solve()
    assert distance(u, exact) < 2e-3

    nodal = state(rod := interval(3))
    ends = [transport.Dirichlet(1, side(rod)), transport.Robin(0, side(rod, at=1), coefficient=2)]
    transport.LocalizedAdjoint(nodal, ends, velocity=1, diffusivity=1).solve()
    np.testing.assert_allclose(
        by_position(nodal), 1 + c * np.expm1(np.linspace(0, 1, 4)), rtol=1e-12
    )

    q, p = state(plane := square(8), ("RT", 2)), state(plane, ("DG", 1))
    ends = [
        transport.Dirichlet(1, side(plane)),
        transport.Robin(0, side(plane, at=1), coefficient=2),
    ]
    transport.MixedTransport(q, p, ends, velocity=(1, 0), diffusivity=1).solve()
    assert af.integrate(q[0] * ufl.dx) == pytest.approx(1 - c, rel=1e-3)


@pytest.mark.thorough
@pytest.mark.parametrize(("dim", "order"), [(1, 1), (2, 1), (1, 2)])
def test_prescribed_jumps_hold_across_an_interface(dim, order):
    """In the steady flow of 1, u is 1 and then 3, as the flux rises by 2. Across it, V = 0."""
    domain = af.Domain(
        interval(8) if dim == 1 else square(8),
        regions={"right": lambda x: x[0] > 0.5},
        boundaries={"joint": lambda x: np.isclose(x[0], 0.5), "inlet": lambda x: x[0] < 1e-9},
    )
    u, rise = state(domain.mesh, ("DG", 1)), fem.Constant(domain.mesh, 2.0)
    jump = transport.Jump(
        domain.facets("joint"),
        value=rise,
        flux=rise,
        into=domain.cells("right") if dim > 1 else None,
    )
    options = {"velocity": [1, 0][:dim], "diffusivity": 0.05, "jumps": [jump], "order": order}
    problem = transport.ELLAM(
        u, [transport.Dirichlet(1, domain.facets("inlet"))], times=np.linspace(0, 3, 13), **options
    )
    problem.solve()
    exact = ufl.conditional(ufl.SpatialCoordinate(domain.mesh)[0] > 0.5, 3, 1)
    assert distance(u, exact) < 0.03
    if order == 1:
        assert np.abs(problem.ledger().imbalance).max() < 1e-11
    assert_exact_derivative(af.ReducedFunctional(af.AtEnd(u**2 * ufl.dx), problem, rise))


@pytest.mark.thorough
def test_a_jump_in_value_alone_leaves_the_slopes_of_pure_diffusion_equal():
    u, x = state(rod := interval(4), ("DG", 1)), ufl.SpatialCoordinate(rod)[0]
    jump = transport.Jump(mesh.locate_entities(rod, 0, lambda p: np.isclose(p[0], 0.5)), value=2)
    ends = [transport.Dirichlet(0, side(rod, at=at)) for at in (0, 1)]
    transport.ELLAM(u, ends, velocity=0, diffusivity=1, jumps=jump, times=[0, 1e5, 2e5]).solve()
    assert distance(u, ufl.conditional(x > 0.5, 2, 0) - 2 * x) < 1e-10
    with pytest.raises(ValueError, match="if, and only if"):
        transport.ELLAM(state(rod), velocity=0, jumps=jump, times=[0, 1])


def test_an_outlets_flux_is_the_decayed_inflow_of_a_transit_before():
    u, t, R = state(rod := interval(50)), af.Time(rod), fem.Constant(rod, 0.7)
    inlet, times = transport.TotalFlux(ufl.sin(t) ** 2, side(rod)), np.linspace(0, 2, 9)
    problem = transport.ELLAM(u, [inlet], velocity=1, reaction=R, times=times)
    passed = [af.TimeIntegral(problem.flux(bc)) for bc in (inlet, None)]
    J = af.ReducedFunctional(passed, problem, R)
    entered, left = (integrate.quad(lambda s: np.sin(s) ** 2, 0, end)[0] for end in (2, 1))
    assert J(0.9) == pytest.approx([-entered, left * np.exp(-0.9)], rel=2e-3)
    assert np.ravel(J.derivative()) == pytest.approx([0, -left * np.exp(-0.9)], rel=3e-3, abs=1e-12)


@pytest.mark.thorough
@pytest.mark.parametrize("reaction", [0, 0.5])
def test_the_boundaries_fluxes_add_up_to_the_ledger_and_have_exact_derivatives(reaction):
    u, level, slant = (
        state(domain := square(5)),
        fem.Constant(domain, 1.0),
        fem.Constant(domain, 0.4),
    )
    bcs = [
        transport.Dirichlet(level, side(domain)),
        transport.Robin(0.2, side(domain, 1), coefficient=level),
        transport.Neumann(0.1, side(domain, 1, 1)),
    ]
    options = {"diffusivity": 0.02, "reaction": reaction, "times": [0, 0.4, 0.9, 1.5], "pieces": 2}
    problem = transport.ELLAM(u, bcs, velocity=(1, slant), **options)
    fluxes, ledger = [problem.flux(bc) for bc in (*bcs, None)], problem.ledger()
    totals = af.ReducedFunctional([*map(af.TimeIntegral, fluxes)], problem, level)()
    assert totals.sum() == pytest.approx((ledger.outflow - ledger.inflow).sum(), rel=1e-10)
    assert np.sign(totals).tolist() == [-1, -1, 1, 1]
    measured = af.TimeSeries(domain, [0.9, 1.5], [[0.1], [0.3]])
    miss = af.Misfit(fluxes[3], measured) + af.TimeIntegral(fluxes[0]) * af.AtEnd(fluxes[1])
    assert_exact_derivative(af.ReducedFunctional(miss, problem, level))
    # The velocity moves particles from one outlet to the next, so only their sum is smooth in it.
    passed = [*map(af.TimeIntegral, fluxes)]
    smooth = (passed[2] + passed[3]) ** 2 + passed[0] * af.AtEnd(fluxes[1])
    assert_exact_derivative(af.ReducedFunctional(smooth, problem, [level, slant]), 1e-5, 1e-4)
    assert_exact_hessian(af.ReducedFunctional(miss, problem, level))
