"""Nearly incompressible, viscoelastic and plastic materials, on uniform states and a tube."""

import adjointfem as af
from adjointfem.physics import axisymmetric, solid
from adjointfem.physics.solid._powers import _derivative
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    interval,
    side,
    square,
    thorough_cases,
)
from dolfinx import fem, mesh
from hypothesis import given
from hypothesis import strategies as st
from ufl import dx

pytestmark = pytest.mark.parallel
STRAIN = {"plane": solid.PLANE_STRAIN}


@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(-6, 6).filter(lambda a: abs(a) > 0.1))
def test_a_power_sum_and_its_slopes_are_those_of_the_eigenvalues(first, second, a):
    x = np.exp([first, second, -first - second])
    inputs, sizes = np.array([[x.sum(), (1 / x).sum(), a]]), np.sum(x**a)
    assert _derivative(inputs, 0, 0, 0) == pytest.approx(sizes, rel=1e-10)
    assert _derivative(inputs, 0, 0, 1) == pytest.approx(np.log(x) @ x**a, abs=1e-9 * sizes)
    change = _derivative(inputs, 1, 0, 0) * (x[0] - x[2]) - _derivative(inputs, 0, 1, 0) * (
        1 / x[0] - 1 / x[2]
    )
    assert change == pytest.approx(a * (x[0] ** a - x[2] ** a), abs=1e-9 * sizes)


def pulled(domain, V, stretch):
    """A square on rollers, whose right side is moved."""
    held = [af.DirichletBC(V.sub(i), 0, side(domain, i)) for i in range(2)]
    return [*held, af.DirichletBC(V.sub(0), stretch - 1, side(domain, at=1))]


@pytest.mark.parametrize(
    ("make", "force"),
    [
        (lambda c: solid.Isotropic(3 * c, 0.5, **STRAIN), lambda s: 4 * (s - 1)),
        *thorough_cases(
            (lambda c: solid.NeoHookean(3 * c, 0.5, **STRAIN), lambda s: s - s**-3),
            (lambda c: solid.MooneyRivlin(0.3 * c, 0.2, **STRAIN), lambda s: s - s**-3),
            (
                lambda c: solid.Ogden([1, -0.1], [1.3 * c, -2], **STRAIN),
                lambda s: s**0.3 - s**-2.3 + 0.1 * (s - s**-3),
            ),
        ),
    ],
    ids=["linear", "neo-hookean", "mooney-rivlin", "ogden"],
)
def test_an_incompressible_block_has_the_force_of_pure_shear(make, force):
    domain = square(2)
    M, c = solid.mixed_space(domain), fem.Constant(domain, 1.0)
    state, (v, q) = af.State(M), ufl.TestFunctions(M)
    u, p = ufl.split(state)
    rubber, bcs = solid.mixed(make(c), p), pulled(domain, M.sub(0), 1.5)
    R = (rubber.internal_work(u, v) + rubber.volume_constraint(u, q)) * dx(degree=4)
    J = af.ReducedFunctional(
        rubber.first_piola_stress(u)[0, 0] ** 2 * dx(degree=4), af.SteadyProblem(R, state, bcs), c
    )
    assert J() == pytest.approx(force(1.5) ** 2, rel=1e-9)
    assert_exact_derivative(J)


@pytest.mark.thorough
def test_ogdens_two_squares_are_mooney_and_rivlins_to_the_hessian():
    domain, found = square(2), []
    V = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    u, v, c = af.State(V), ufl.TestFunction(V), fem.Constant(domain, 0.3)
    options = {"bulk_modulus": 5, **STRAIN}
    for rubber in (
        solid.MooneyRivlin(c, 0.1, **options),
        solid.Ogden([2 * c, -0.2], [2, -2], **options),
    ):
        R = (rubber.internal_work(u, v) + solid.body_force(v, (0.1, -0.1))) * dx(degree=1)
        u.x.array[:] = 0
        J = af.ReducedFunctional(
            u[1] * dx, af.SteadyProblem(R, u, [af.DirichletBC(V, 0, side(domain))]), c
        )
        found.append(np.array([J(), J.derivative(), J.hessian(1.0)]))
    assert found[1] == pytest.approx(found[0], rel=1e-8)


@pytest.mark.thorough
def test_a_thick_tube_does_not_lock_in_the_mixed_form():
    wall = mesh.create_rectangle(MPI.COMM_WORLD, [[1, 0], [2, 0.2]], [8, 1])
    domain = axisymmetric.revolve(
        af.Domain(
            wall,
            boundaries={"bore": lambda x: x[0] < 1.001, "ends": lambda x: abs(x[1] - 0.1) > 0.09},
        )
    )
    M, nu = solid.mixed_space(domain.mesh), 0.49999
    state, (v, q) = af.State(M), ufl.TestFunctions(M)
    u, p = ufl.split(state)
    steel = solid.mixed(solid.Isotropic(1, nu, plane=solid.AXISYMMETRIC), p)
    R = (steel.internal_work(u, v) + steel.volume_constraint(u, q)) * domain.dx + solid.pressure(
        v, 1
    ) * domain.ds("bore")
    af.SteadyProblem(R, state, [af.DirichletBC(M.sub(0).sub(1), 0, domain.facets("ends"))]).solve()
    assert af.Sensors(u[0], [(1, 0.1)]).read() == pytest.approx(
        (1 + nu) * (5 - 2 * nu) / 3, rel=1e-3
    )


def standard_solid():
    rod = interval(3)
    V = fem.functionspace(rod, ("Lagrange", 1))
    u, v, times = af.State(V), ufl.TestFunction(V), fem.Constant(rod, [0.5, 2.0])
    polymer = solid.Viscoelastic(u, solid.Isotropic(10, 0.3), solid.Prony([0.3, 0.4], times))
    return rod, V, u, v, times, polymer


def test_a_bar_that_is_stretched_steadily_relaxes_by_its_series():
    rod, V, u, v, times, polymer = standard_solid()
    bcs = [af.DirichletBC(V, 0, side(rod)), af.DirichletBC(V, af.Time(rod), side(rod, at=1))]
    R, states = polymer.internal_work(v) * dx, [u, polymer.history]
    problem = af.TransientProblem(R, states, bcs, scheme=af.DIRK(3), times=np.linspace(0, 1, 21))
    J = af.ReducedFunctional(af.AtEnd(polymer.stress[0, 0] * dx), problem, times)
    assert J() == pytest.approx(
        10 * (0.3 + [0.3, 0.4] @ (times.value * -np.expm1(-1 / times.value))), rel=1e-5
    )
    assert_exact_derivative(J)


def test_a_bar_that_is_shaken_has_the_complex_modulus():
    rod, V, u, v, times, polymer = standard_solid()
    band = np.array([0.05, 0.3])
    R, held = polymer.harmonic_work(v) * dx, [af.DirichletBC(V, 0, side(rod))]
    response = af.FrequencyResponse(R, u, held, load=v * ufl.ds, frequencies=band)
    parts = [
        af.AtFrequency(part * ufl.ds, f) for f in band for part in (response.real, response.imag)
    ]
    moduli = 10 * (1 - (1 / (1 + 2j * np.pi * np.outer(band, times.value))) @ [0.3, 0.4])
    assert af.ReducedFunctional(parts, response, times)() == pytest.approx(
        (1 / moduli).view(float), rel=1e-10
    )
    J = af.ReducedFunctional(af.BandIntegral(response.imag**2 * dx), response, times)
    assert_exact_derivative(J)
    assert_exact_hessian(J)


@pytest.mark.thorough
def test_shear_alone_relaxes_in_a_confined_block():
    domain = square(1)
    V = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    u, v = af.State(V), ufl.TestFunction(V)
    polymer = solid.Viscoelastic(
        u, solid.Isotropic.from_lame(2, 3, **STRAIN), shear=solid.Prony(1, 0.01)
    )
    bcs = [af.DirichletBC(V.sub(1), 0, side(domain, 1, y)) for y in (0, 1)] + [
        af.DirichletBC(V, 0, side(domain))
    ]
    R = polymer.internal_work(v) * dx - ufl.div(v) * dx
    af.TransientProblem(R, [u, polymer.history], bcs, scheme=af.BDF(1), times=range(6)).solve()
    assert af.integrate(ufl.div(u) * dx) == pytest.approx(1 / 4, rel=1e-6)


@pytest.mark.parametrize("dim", [1, *thorough_cases(2)])
def test_a_bar_and_a_sheet_yield_early_when_the_load_turns(dim):
    """Bauschinger's effect: E = 100, the yield stress is 1, and both moduli of hardening are 10."""
    domain = interval(3) if dim == 1 else square(2)
    V = fem.functionspace(domain, ("Lagrange", 1, (dim,)))
    u, v, H = af.State(V), ufl.TestFunction(V), fem.Constant(domain, 10.0)
    options = {"hardening": solid.LinearHardening(10), "kinematic_modulus": H}
    sheet = solid.Isotropic(100, 0.3, plane=solid.PLANE_STRESS)
    steel = (
        solid.UniaxialPlasticity(u, 100, 1, **options)
        if dim == 1
        else solid.J2Plasticity(u, sheet, 1, **options)
    )
    pull = af.TimeSeries(domain, [0, 1, 2], [0, 2, -2])
    R = steel.internal_work(v) * dx - pull * v[0].dx(0) * dx
    bcs = [af.DirichletBC(V.sub(i) if dim > 1 else V, 0, side(domain, i)) for i in range(dim)]
    problem = af.TransientProblem(
        R, [u, steel.history], bcs, scheme=af.BDF(1), times=[0, 0.7, 1, 1.2, 1.6, 2]
    )
    J = af.ReducedFunctional(af.AtEnd(u[0].dx(0) * dx), problem, H)
    assert J() == pytest.approx(-2 / 100 + 1 / 20 - 1 / 20, rel=1e-9)
    assert af.integrate(steel.equivalent_plastic_strain * dx) == pytest.approx(0.1)
    assert_exact_derivative(J)
    assert_exact_hessian(J, 0.05)


@pytest.mark.thorough
def test_a_rod_that_doubles_its_length_follows_its_true_stress_curve():
    domain = axisymmetric.revolve(af.Domain(square(1)))
    V, rod = fem.functionspace(domain.mesh, ("Lagrange", 1, (2,))), domain.mesh
    u, v, H = af.State(V), ufl.TestFunction(V), fem.Constant(rod, 2.0)
    elastic = solid.Isotropic(1000, 0.3, plane=solid.AXISYMMETRIC)
    steel = solid.FiniteJ2Plasticity(u, elastic, 1, hardening=solid.LinearHardening(H))
    bcs = [af.DirichletBC(V.sub(i), 0, side(rod, i)) for i in range(2)]
    bcs.append(af.DirichletBC(V.sub(1), 2 ** af.Time(rod) - 1, side(rod, 1, 1)))
    R = steel.internal_work(v) * domain.dx
    problem = af.TransientProblem(
        R, [u, steel.history], bcs, scheme=af.BDF(1), times=np.linspace(0, 1, 51) ** 1.5
    )
    J = af.ReducedFunctional(af.AtEnd(steel.stress[1, 1] / np.pi * domain.dx), problem, H)
    assert J() == pytest.approx(1 + 2 * np.log(2), rel=0.01)
    assert af.Sensors(u[0], [(1, 1)]).read() == pytest.approx(0.5**0.5 - 1, rel=0.002)
    assert_exact_derivative(J, 1e-6)
