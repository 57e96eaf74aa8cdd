"""Moving fluids, fluids with solids, melting, and expansion at finite strain, in closed form."""

import adjointfem as af
from adjointfem.physics import flow, fsi, heat, solid
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, interval, relative_error, side, square, thorough_cases
from dolfinx import fem, mesh
from launch import ROOT
from scipy import integrate, optimize, special

pytestmark = pytest.mark.parallel


@pytest.mark.thorough
def test_a_shear_flow_does_not_feel_the_mesh_move_through_it():
    W = flow.taylor_hood_space(domain := square(3))
    w, t, (x, y) = af.State(W), af.Time(domain), ufl.SpatialCoordinate(domain)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    motion = ufl.as_vector([0.2 * t * y**2, t * x * (0.3 - 0.1 * y)])
    exact = ufl.as_vector([y + motion[1], 0])
    R = flow.NavierStokes(0.1, transient=True).residual(u, p, v, q, motion=motion) * ufl.dx(
        degree=6
    )
    rim = af.DirichletBC(
        W.sub(0), exact, mesh.locate_entities_boundary(domain, 1, lambda x: x[0] < 2)
    )
    af.TransientProblem(
        R, w, [rim], scheme=af.BDF(1), times=[0, 0.5, 1], initial=(y, 0, 0), zero_mean=p
    ).solve()
    assert af.integrate((ufl.dot(u - exact, u - exact) + p**2) * ufl.dx) < 1e-18


def piston(transient):
    """An elastic plug fills 0 < x < 1, and a liquid the rest of a tube, whose end is pressed."""
    domain = af.Domain(
        mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (2, 0.5)], (4, 2)),
        regions={"solid": lambda x: x[0] < 1, "fluid": lambda x: x[0] > 1},
        boundaries={
            "clamp": lambda x: x[0] < 1e-9,
            "interface": lambda x: np.isclose(x[0], 1),
            "end": lambda x: x[0] > 2 - 1e-9,
            "tube": lambda x: np.isclose(abs(x[1] - 0.25), 0.25),
        },
    )
    E, liquid = (
        fem.Constant(domain.mesh, 10.0),
        flow.NavierStokes(0.1, density=2, transient=transient),
    )
    plug = solid.StVenantKirchhoff(E, 0, plane=solid.PLANE_STRAIN)
    pair = fsi.FluidStructure(domain, liquid, plug, density=1e-6, sliding="tube")
    along = af.DirichletBC(pair.velocity.function_space.sub(1), 0, domain.facets("tube"))
    guided = af.DirichletBC(
        pair.displacement.function_space.sub(1), 0, domain.submesh("solid").facets("tube")
    )
    R = pair.residual + flow.pressure(pair.test, 0.6) * domain.ds("end")
    return pair, R, [*pair.conditions, along, guided, *pair.clamp("clamp")], E


def plug_force(u, E=10):
    return E * (1 + u) * (u + u**2 / 2)


@pytest.mark.thorough
def test_a_plug_yields_to_the_pressure_of_a_liquid_at_rest():
    pair, R, bcs, E = piston(transient=False)
    face = af.AtEnd(af.Sensors(pair.displacement[0], [(1, 0.2)]))
    J = af.ReducedFunctional(face, af.SteadyProblem(R, pair.states, bcs), E)
    assert J() == pytest.approx(optimize.brentq(lambda u: plug_force(u) + 0.6, -0.3, 0), rel=1e-7)
    assert af.integrate(pair.force("interface", (1, 0))) == pytest.approx(-0.3)
    assert_exact_derivative(J, 1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize("scheme", [af.BDF(3), af.DIRK(2)], ids=repr)
def test_a_column_of_liquid_swings_on_the_plug(scheme):
    pair, R, bcs, E = piston(transient=True)
    times, face = np.linspace(0, 2, 81), af.Sensors(pair.displacement[0], [(1, 0.2)])
    problem, found = af.TransientProblem(R, pair.states, bcs, scheme=scheme, times=times), []
    problem.solve(callback=lambda _: found.append(face.read()[0]))

    def rates(_, y):
        return y[1], -(plug_force(y[0]) + 0.6) / (2 * (1 - y[0]))

    exact = integrate.solve_ivp(rates, (0, 2), [0, 0], t_eval=times, rtol=1e-10, atol=1e-12).y[0]
    assert relative_error(found, exact) < 1e-3
    short = af.TransientProblem(R, pair.states, bcs, scheme=scheme, times=times[:25:4])
    assert_exact_derivative(af.ReducedFunctional(af.TimeIntegral(face), short, E), 1e-6)


@pytest.mark.thorough
def test_a_flap_in_a_starting_flow_has_exact_derivatives_by_stiffness_and_shape():
    domain = af.read_mesh(ROOT / "meshes" / "flag_in_channel.msh")
    E, t, y = (
        fem.Constant(domain.mesh, 1.4e6),
        af.Time(domain.mesh),
        ufl.SpatialCoordinate(domain.mesh)[1],
    )
    flag = solid.StVenantKirchhoff(E, 0.4, plane=solid.PLANE_STRAIN)
    pair = fsi.FluidStructure(
        domain, flow.NavierStokes(1, density=1000, transient=True), flag, density=1000
    )
    bcs = [
        *pair.conditions,
        pair.wall("inlet", (t * y**2 * (0.41 - y) * 100, 0)),
        pair.wall(("walls", "cylinder")),
    ]
    problem = af.TransientProblem(
        pair.residual, pair.states, bcs + pair.clamp("clamp"), scheme=af.BDF(1), times=[0, 0.1, 0.2]
    )
    shape, lift = af.Shape(domain.mesh), pair.force(("cylinder", "interface"), (0, 1))
    J, bend = (
        af.ReducedFunctional(af.AtEnd(lift), problem, [E, shape]),
        fem.Function(shape.function_space),
    )
    bend.interpolate(lambda p: [0 * p[0], p[0] * np.exp(-p[0]) * p[1] * (0.41 - p[1])])
    J([1.2e6, 0.1 * bend.x.array])
    for direction in ([1e6, 0], [0, bend]):
        assert af.finite_differences(J, direction, steps=[1e-3]).errors["central"][0] < 1e-5


def test_a_melting_front_follows_neumanns_solution_of_stefans_problem():
    V = fem.functionspace(rod := interval(400, 4), ("P", 1))
    T, v, latent, dx = (
        af.State(V),
        ufl.TestFunction(V),
        fem.Constant(rod, 2.0),
        ufl.dx(rod, degree=6),
    )
    R = (
        heat.storage(T, v, 1) + heat.melting(T, v, latent, -0.02, 0.02) + heat.conduction(T, v, 1)
    ) * dx
    hot, times = af.DirichletBC(V, 1, side(rod)), 0.5 * np.linspace(0, 1, 61) ** 2
    problem = af.TransientProblem(R, T, [hot], scheme=af.BDF(2), times=times, initial=-0.5)
    J = af.ReducedFunctional(af.AtEnd(heat.liquid_fraction(T, -0.02, 0.02) * dx), problem, latent)

    def front(L):
        def imbalance(z):
            return np.exp(-(z**2)) * (1 / special.erf(z) - 0.5 / special.erfc(z)) - L * z * np.sqrt(
                np.pi
            )

        return 2 * optimize.brentq(imbalance, 0.01, 2) * np.sqrt(0.5)

    assert J(3.0) == pytest.approx(front(3), rel=0.02)
    assert J.derivative() == pytest.approx((front(3.01) - front(2.99)) / 0.02, rel=0.03)


MATERIALS = {
    "svk": lambda **options: solid.StVenantKirchhoff(5, 0.3, **options),
    "neo-hookean": lambda **options: solid.NeoHookean(5, 0.3, **options),
    "mooney": lambda **options: solid.MooneyRivlin(1, 0.2, bulk_modulus=9, **options),
}


@pytest.mark.parametrize("name", ["svk", *thorough_cases("neo-hookean", "mooney")])
def test_a_heated_body_has_the_stress_of_its_elastic_part(name):
    """With F = Fe theta, Cauchy's stress is the cold material's at Fe; none if Fe only turns."""
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, 1, 1, 1)
    x, I = ufl.SpatialCoordinate(cube), np.eye(3)
    free = np.array([1.3, 1.1, 1.2])
    hot = MATERIALS[name](thermal=solid.ThermalExpansion((free - 1) / 100, 100))
    turn = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])

    def measures(material, F):
        u = fem.Constant(cube, F - I) * x
        parts = material.stress(u)[0, 0], material.stress(u)[0, 1], material.strain_energy(u)
        return np.array([af.integrate(part * ufl.dx(degree=0)) for part in parts])

    elastic = turn + np.array([[0.1, 0.2, 0], [0, -0.1, 0], [0.1, 0, 0]])
    expected = measures(MATERIALS[name](), elastic) * [1, 1, free.prod()]
    np.testing.assert_allclose(measures(hot, elastic * free), expected)
    np.testing.assert_allclose(measures(hot, turn * free), 0, atol=1e-13)


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["sheet", "incompressible"])
def test_a_free_body_grows_by_its_thermal_stretch(kind):
    domain = square(2)
    heating = fem.Constant(domain, 20.0)
    thermal = solid.ThermalExpansion(0.01, heating)
    if kind == "sheet":
        V = W = fem.functionspace(domain, ("P", 1, (2,)))
        u = state = af.State(W)
        material = solid.StVenantKirchhoff(1, 0.3, plane=solid.PLANE_STRESS, thermal=thermal)
        terms = material.internal_work(u, ufl.TestFunction(W))
    else:
        state, V = af.State(W := solid.mixed_space(domain)), W.sub(0)
        (u, p), (v, q) = ufl.split(state), ufl.TestFunctions(W)
        material = solid.mixed(
            solid.MooneyRivlin(1, 0, plane=solid.PLANE_STRAIN, thermal=thermal), p
        )
        terms = material.internal_work(u, v) + material.volume_constraint(u, q)
    bcs = [af.DirichletBC(V.sub(i), 0, side(domain, i)) for i in (0, 1)]
    J = af.ReducedFunctional(
        u[0].dx(0) * ufl.dx, af.SteadyProblem(terms * ufl.dx(degree=4), state, bcs), heating
    )
    # In plane strain, all of the growth in volume goes into the plane.
    assert J() == pytest.approx(1.2 ** (1 if kind == "sheet" else 1.5) - 1)
    if kind == "sheet":
        assert af.integrate(material.deformation_gradient(u)[2, 2] * ufl.dx) == pytest.approx(1.2)
    power = 1 if kind == "sheet" else 1.5
    J(30.0)
    assert J.derivative() == pytest.approx(0.01 * power * 1.3 ** (power - 1), rel=1e-9)
