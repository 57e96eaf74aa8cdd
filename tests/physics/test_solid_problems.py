"""Solids solved against exact solutions, and their derivatives against differences."""

import adjointfem as af
from adjointfem.physics import solid, tensors
from adjointfem.symbolic.linearity import Kind, split_terms
from adjointfem.variables.expressions import lowered
from mpi4py import MPI
import basix.ufl
import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from homogeneous import fields
from ufl import ds, dx, grad, inner

BLOCK = {
    "E1": 9,
    "E2": 2,
    "E3": 1.5,
    "nu12": 0.3,
    "nu13": 0.25,
    "nu23": 0.4,
    "G12": 0.8,
    "G13": 0.7,
    "G23": 0.6,
}


def rollers(V):
    """Each component held on its own coordinate plane, which lets the body strain freely."""
    axes = range(V.mesh.topology.dim)
    return [af.DirichletBC(V.sub(axis), 0, cases.side(V.mesh, axis)) for axis in axes]


def nodal_error(function, H):
    """How far a displacement is from H x."""
    x = function.function_space.tabulate_dof_coordinates()[:, : len(H)]
    return np.abs(function.x.array - (x @ np.transpose(H)).ravel()).max(initial=0)


@pytest.mark.parametrize("plane", [solid.PLANE_STRESS, solid.PLANE_STRAIN])
def test_linear_terms_are_assembled_once(plane):
    u, _, T = fields(2)
    v, s = ufl.TestFunction(u.function_space), ufl.TestFunction(T.function_space)
    m = fem.Function(T.function_space)
    options = {"plane": plane, "thermal": solid.ThermalExpansion([m, 1, 2], T - 300)}
    for material in (
        solid.Isotropic(m, m / 4, **options),
        solid.Anisotropic(solid.orthotropic(**BLOCK | {"E1": m}), angle=m, **options),
    ):
        for term in (
            material.internal_work(u, v) + solid.inertia(u, v, m) + solid.body_force(v, [0, m]),
            material.rayleigh_damping(u, v, m, alpha=m, beta=m),
            material.thermoelastic_heating(u, s, 300),
        ):
            kinds = split_terms(lowered(term * dx), [u, af.Dt(u), af.Dt(u, 2), T, af.Dt(T)])
            assert kinds[Kind.VARYING].empty()
            assert not kinds[Kind.LINEAR].empty()


@pytest.mark.parallel
def test_a_struck_bar_rings_down_at_rayleighs_rate():
    domain = cases.interval(8)
    V = fem.functionspace(domain, ("Lagrange", 3))
    u, v, beta = af.State(V), ufl.TestFunction(V), fem.Constant(domain, 0.05)
    bar = solid.Isotropic(8, 0.3)
    damping = bar.rayleigh_damping(u, v, 2, alpha=0.3, beta=beta)
    problem = af.TransientProblem(
        (solid.inertia(u, v, 2) + damping + bar.internal_work(u, v)) * dx,
        u,
        [af.DirichletBC(V, 0, cases.side(domain))],
        scheme=af.DIRK(4),
        times=np.linspace(0, 1.4, 41),
        initial_rate=cases.field(domain, ("Lagrange", 3), lambda x: np.sin(np.pi * x[0] / 2)),
    )
    J = af.ReducedFunctional(af.AtEnd(u * ds), problem, beta)

    def tip(beta):
        decay = (0.3 + beta * np.pi**2) / 2
        frequency = np.sqrt(np.pi**2 - decay**2)
        return np.exp(-1.4 * decay) * np.sin(1.4 * frequency) / frequency

    J()
    assert J(0.08) == pytest.approx(tip(0.08), rel=1e-6)
    assert J.derivative() == pytest.approx(tip(0.08 + 1e-20j).imag * 1e20, rel=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("unit", [1e-3, 1e9])
def test_maxima_have_exact_hessians_in_a_run_that_starts_free_of_stress(unit):
    domain = cases.interval(4)
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v, m = af.State(V), ufl.TestFunction(V), fem.Constant(domain, 1.0)
    offset = fem.Constant(domain, 0.0)
    scale = fem.Constant(domain, unit)  # so that both units share their compiled forms
    bar = solid.Isotropic(scale * m, 0.3)
    load = scale * (m - offset)
    R = solid.inertia(u, v, scale) + bar.internal_work(u, v) + solid.body_force(v, load)
    problem = af.TransientProblem(
        R * dx,
        u,
        [af.DirichletBC(V, 0, cases.side(domain))],
        scheme=af.DIRK(1),
        times=np.linspace(0, 1, 4),
    )
    failure = solid.drucker_prager(bar.stress(u), tensile_strength=1, compressive_strength=3)
    maxima = [
        af.KS(solid.von_mises(bar.stress(u)), dx, rho=fem.Constant(domain, 5 / unit)),
        af.PNorm(failure, dx, p=3),
        af.PNorm(solid.displacement_magnitude(u), dx, p=8),
    ]
    J = af.ReducedFunctional(maxima, problem, m)
    cases.move(J)
    cases.assert_exact_hessian(J)

    # On the kink itself: there is no stress at any time, but any change in m brings some.
    offset.value = m.value
    assert np.abs(J()).max() < 1e-29
    assert np.isfinite([J.derivative(), J.hessian(1.0)]).all()


@pytest.mark.thorough
def test_fibres_shear_a_block_that_is_heated_and_then_squeezed():
    domain = cases.square(3)
    Q, V = (fem.functionspace(domain, ("Lagrange", 1, shape)) for shape in [(), (2,)])
    T, s, u, v = af.State(Q), ufl.TestFunction(Q), af.State(V), ufl.TestFunction(V)
    angle = cases.field(domain, ("DG", 0), lambda x: 0.5 + 0 * x[0])
    source, alpha = fem.Constant(domain, 0.0), np.diag([0.01, 0.04, 0.03])
    warm = af.DirichletBC(Q, 2, cases.side(domain))
    heat = af.SteadyProblem((inner(grad(T), grad(s)) - source * s) * dx, T, [warm])

    C, thermal = solid.orthotropic(**BLOCK), solid.ThermalExpansion(alpha, T)
    block = solid.Anisotropic(C, angle=angle, plane=solid.PLANE_STRESS, thermal=thermal)
    corner = mesh.locate_entities_boundary(domain, 0, lambda x: np.isclose(x[0] + x[1], 0))
    supports = [rollers(V)[0], af.DirichletBC(V, 0, corner, dim=0)]
    R = block.internal_work(u, v) * dx + solid.pressure(v, 0.1) * ds
    peak = af.KS(solid.von_mises(block.stress(u)), dx, rho=20)
    J = af.ReducedFunctional(peak, [heat, af.SteadyProblem(R, u, supports)], [source, angle])

    # The stress is -0.1 in every direction of the plane, so the strain has the fibres' axes.
    assert J() == pytest.approx(0.1, rel=1e-11)
    turn = tensors.rotation(0.5)
    e = turn @ (2 * alpha[:2, :2] - 0.1 * np.diag([0.7 / 9, 1 / 2 - 0.3 / 9])) @ turn.T
    assert nodal_error(u, [[e[0, 0], 0], [2 * e[0, 1], e[1, 1]]]) < 1e-13

    source.value = 3.0
    angle.interpolate(lambda x: x[0] - x[1] ** 2)
    assert cases.difference_error(J, step=1e-4) < 1e-9


def test_an_insulated_sheet_warms_as_it_is_squeezed():
    domain = cases.square(2)
    parts = [basix.ufl.element("Lagrange", "triangle", 1, shape=shape) for shape in [(2,), ()]]
    W = fem.functionspace(domain, basix.ufl.mixed_element(parts))
    w, alpha = af.State(W), fem.Constant(domain, 0.01)
    (u, T), (v, s) = ufl.split(w), ufl.TestFunctions(W)
    sheet = solid.Isotropic(
        2, 0.3, plane=solid.PLANE_STRESS, thermal=solid.ThermalExpansion(alpha, T)
    )
    heat = 5 * af.Dt(T) * s + inner(grad(T), grad(s)) + sheet.thermoelastic_heating(u, s, 300)
    R = (sheet.internal_work(u, v) + heat) * dx + solid.pressure(v, af.Time(domain)) * ds
    bcs = [af.DirichletBC(W.sub(0).sub(i), 0, cases.side(domain, i)) for i in (0, 1)]
    problem = af.TransientProblem(R, w, bcs, scheme=af.DIRK(2), times=[0, 0.5, 1])
    J = af.ReducedFunctional(af.AtEnd(T * dx), problem, alpha)

    def kelvin(alpha):
        """-T alpha tr(stress), over the heat capacity at constant stress."""
        return 300 * alpha * 2 / (5 + 300 * alpha**2 * 3 * 2 / (1 - 2 * 0.3))

    J()
    assert J(0.02) == pytest.approx(kelvin(0.02), rel=1e-11)
    assert J.derivative() == pytest.approx(kelvin(0.02 + 1e-20j).imag * 1e20, rel=1e-10)


def test_a_follower_pressure_is_the_cauchy_stress_of_a_squeezed_cube():
    domain = mesh.create_unit_cube(MPI.COMM_WORLD, 2, 1, 1)
    V = fem.functionspace(domain, ("Lagrange", 1, (3,)))
    u, v, p = af.State(V), ufl.TestFunction(V), fem.Constant(domain, 0.1)
    rubber = solid.NeoHookean.from_lame(1.5, 1)
    R = rubber.internal_work(u, v) * dx(degree=1) + solid.follower_pressure(u, v, p) * ds(degree=1)
    J = af.ReducedFunctional(u[0].dx(0) * dx, af.SteadyProblem(R, u, rollers(V)), p)

    def pressure(stretch):
        return (1 - stretch**2 - 1.5 * np.log(stretch**3)) / stretch**3

    J()
    assert J(pressure(0.9)) == pytest.approx(-0.1, rel=1e-9)
    assert nodal_error(u, -0.1 * np.eye(3)) < 1e-10
    assert J.derivative() == pytest.approx(1e-20 / pressure(0.9 + 1e-20j).imag, rel=1e-9)


@pytest.mark.parallel
def test_both_compliances_of_a_hanging_bar_and_its_mass():
    domain = cases.interval(5)
    V = fem.functionspace(domain, ("Lagrange", 2, (1,)))
    u, v = af.State(V), ufl.TestFunction(V)
    area = cases.field(domain, ("DG", 0), lambda x: 1 + x[0])
    bar, weight = solid.Isotropic(4 * area, 0.3), 3 * area
    R = (bar.internal_work(u, v) + solid.body_force(v, weight)) * dx
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, cases.side(domain))])
    external, internal = solid.external_compliance(u, weight), solid.internal_compliance(u, bar)
    J = af.ReducedFunctional([external * dx, internal * dx, solid.mass(weight) * dx], problem, area)
    J()
    assert J(2.0) == pytest.approx([6**2 / (3 * 8), 6**2 / (3 * 8), 6], rel=1e-12)

    # By the area at x, it is 2 (3 u) - 4 u'^2, with u = 3 (x - x^2 / 2) / 4; here cell by cell.
    ends = np.linspace(0, 1, 6)
    expected = 9 / 4 * np.diff(ends**2 - ends**3 / 3 + (1 - ends) ** 3 / 3)
    external, internal, mass = map(cases.flat, J.derivative())
    np.testing.assert_allclose([external, internal], [expected, expected], rtol=1e-10)
    np.testing.assert_allclose(mass, 3 / 5, rtol=1e-12)
