"""Bodies of revolution, against the laws in 3-D and exact solutions."""

import adjointfem as af
from adjointfem.physics import axisymmetric, flow, heat, plate, solid, tensors
from adjointfem.physics.solid import AXISYMMETRIC
from adjointfem.symbolic.linearity import Kind, split_terms
from adjointfem.variables.expressions import lowered
from mpi4py import MPI
import cases
import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from homogeneous import fields, value_of
from scipy.integrate import solve_bvp
from scipy.special import jn_zeros

E, NU = 7.0, 0.3
STEEL = solid.Isotropic(E, NU, plane=AXISYMMETRIC)
MODULI = {"E1": 9, "E2": 2, "E3": 1.5, "G12": 0.8, "G13": 0.7, "G23": 0.6}
BLOCK = solid.orthotropic(**MODULI, nu12=0.3, nu13=0.25, nu23=0.4)


def section(inner=0.0, cells=(4, 2), height=0.5, comm=MPI.COMM_WORLD):
    """That of a tube with a wall of one, or of a cylinder."""

    def at(axis, value):
        return lambda x: np.isclose(x[axis], value)

    sides = {"inner": at(0, inner), "outer": at(0, inner + 1), "middle": at(0, inner + 0.5)}
    sides |= {"bottom": at(1, 0), "top": at(1, height)}
    rectangle = mesh.create_rectangle(comm, [[inner, 0], [inner + 1, height]], cells)
    points = {"corner": lambda x: sides["top"](x) & sides["outer"](x)}
    return af.Domain(rectangle, boundaries=sides, points=points)


def tube(*args, **options):
    return axisymmetric.revolve(section(*args, **options))


def unknown(body, degree, shape=()):
    V = fem.functionspace(body.mesh, ("Lagrange", degree, shape))
    return V, af.State(V), ufl.TestFunction(V)


def held(V, body, **components):
    """With one component at zero on each of some sides."""
    return [af.DirichletBC(V.sub(i), 0, body.facets(side)) for side, i in components.items()]


PLANE = section(cells=(2, 1), comm=MPI.COMM_SELF)
BODY = axisymmetric.revolve(PLANE)
(W, w, z), (_, T, s) = unknown(BODY, 1, (2,)), unknown(BODY, 1)
WARM = solid.ThermalExpansion([0.01, 0.02, 0.04], 3)
MATERIALS = {
    "isotropic": lambda **plane: solid.Isotropic(E, NU, thermal=WARM, **plane),
    "anisotropic": lambda **plane: solid.Anisotropic(BLOCK, angle=0.4, thermal=WARM, **plane),
    "kirchhoff": lambda **plane: solid.StVenantKirchhoff(E, NU, **plane),
    "neo-hookean": lambda **plane: solid.NeoHookean(E, NU, **plane),
    "own": lambda **plane: solid.Hyperelastic(lambda F: F[2, 2] ** 3 * F[0, 1] ** 2, **plane),
}


@pytest.mark.parametrize(
    "name", ["isotropic", "anisotropic", "kirchhoff", "own", *cases.thorough_cases("neo-hookean")]
)
def test_a_material_follows_its_law_in_3d(name):
    """At r = 1, where u_r / r is the sum of the first row of the gradient."""
    slopes = np.array([[[2, 1], [-3, 1]], [[1, -4], [2, 5]], [[3, 2], [1, -1]]]) / 20

    def quantities(material, u, v, gradients):
        found = [material.strain(u), material.stress(u), material.strain_energy(u)]
        found += [material.internal_work(u, v), material.rayleigh_damping(u, v, 0, beta=1)]
        given = dict(zip([u, v, af.Dt(u)], gradients, strict=True))
        return np.concatenate([value_of(x, given).ravel() for x in found])

    in_3d = [np.pad(H, (0, 1)) + np.diag([0, 0, H[0].sum()]) for H in slopes]
    found = quantities(MATERIALS[name](plane=AXISYMMETRIC), w, af.State(W), slopes)
    expected = quantities(MATERIALS[name](), *fields(3)[:2], in_3d)
    np.testing.assert_allclose(found, expected, atol=1e-13)


def test_linear_terms_are_assembled_once():
    warm = solid.Isotropic(E, NU, plane=AXISYMMETRIC, thermal=solid.ThermalExpansion(1, T))
    for term in (
        warm.internal_work(w, z) + solid.inertia(w, z, 2),
        heat.conduction(T, s, 1) + warm.thermoelastic_heating(w, s, 300),
    ):
        kinds = split_terms(lowered(term * BODY.dx), [w, af.Dt(w), af.Dt(w, 2), T, af.Dt(T)])
        assert [kind for kind, form in kinds.items() if not form.empty()] == [Kind.LINEAR]


@pytest.mark.parallel
def test_the_measures_are_those_of_the_whole_body():
    plane = section(1)
    body = axisymmetric.revolve(axisymmetric.revolve(plane))
    assert af.integrate(1 * body.dx) == pytest.approx(np.pi * (4 - 1) * 0.5)
    assert af.integrate(1 * body.ds(("inner", "top"))) == pytest.approx(np.pi + 3 * np.pi)
    assert af.integrate(1 * body.dS("middle")) == pytest.approx(2 * np.pi * 1.5 * 0.5)
    assert af.integrate(1 * body.dP("corner")) == pytest.approx(1)
    assert af.integrate(1 * plane.dx) == pytest.approx(0.5)


@pytest.mark.parallel
def test_a_pipe_wall_has_the_logarithmic_temperature():
    body = tube(1, (8, 1), height=0.125)
    V, T, v = unknown(body, 2)
    R = heat.conduction(T, v, 3) * body.dx + heat.convection(T, v, 5, 20) * body.ds("outer")
    hot = af.DirichletBC(V, 100, body.facets("inner"))
    problem = af.SteadyProblem(R, T, [hot])
    problem.solve()
    slope = 80 / (np.log(2) + 3 / (5 * 2))
    r = V.tabulate_dof_coordinates()[:, 0]
    np.testing.assert_allclose(T.x.array, 100 - slope * np.log(r), rtol=2e-5)
    assert af.integrate(problem.reaction(hot)) == pytest.approx(2 * np.pi * 3 * slope / 8, 1e-6)


def long_cylinder(inner, spin, pressure):
    """With its ends held, for a density times a squared angular speed, and a pressure inside."""
    body = tube(inner, (8, 1), height=0.125)
    V, u, v = unknown(body, 3, (2,))
    spin, pressure = fem.Constant(body.mesh, spin), fem.Constant(body.mesh, pressure)
    outward = [spin * ufl.SpatialCoordinate(body.mesh)[0], 0]
    R = (STEEL.internal_work(u, v) + solid.body_force(v, outward)) * body.dx
    R += solid.pressure(v, pressure) * body.ds("inner")
    axis = {} if inner else {"inner": 0}
    af.SteadyProblem(R, u, held(V, body, bottom=1, top=1, **axis)).solve()
    return u


def test_a_thick_cylinder_has_lames_stresses():
    r = np.array([1, 1.3, 2])
    stress = af.Sensors(STEEL.stress(long_cylinder(1, 0.0, 3.0)), np.c_[r, 0.05 + 0 * r]).read()
    expected = [np.diag([1 - 4 / x**2, 2 * NU, 1 + 4 / x**2]) for x in r]
    np.testing.assert_allclose(stress.reshape(3, 3, 3), expected, atol=2e-3)


def spinning_stresses(r):
    """Radial, axial and hoop, for a spin of 8 (1 - nu)."""
    radial, hoop = (3 - 2 * NU) * (1 - r**2), 3 - 2 * NU - (1 + 2 * NU) * r**2
    return np.transpose([radial, NU * (radial + hoop), hoop])


@pytest.mark.parallel
def test_a_spinning_cylinder_has_the_exact_stresses_on_its_axis_too():
    """The displacement is cubic, as the elements are."""
    r = np.array([0, 1e-17, 1e-9, 1e-4, 0.3, 1])
    stress = STEEL.stress(long_cylinder(0, 8 * (1 - NU), 0.0))
    found = af.Sensors(stress, np.c_[r, 0.05 + 0 * r]).read().reshape(-1, 3, 3)
    np.testing.assert_allclose(found, [*map(np.diag, spinning_stresses(r))], atol=1e-10)


@pytest.mark.thorough
def test_fields_are_written_with_their_limits_on_the_axis(tmp_path):
    stress = STEEL.stress(long_cylinder(0, 8 * (1 - NU), 0.0))
    af.write_fields(tmp_path / "a.vtu", {"hoop": stress[2, 2], "mises": solid.von_mises(stress)})
    grid = meshio.read(tmp_path / "a.vtu")
    exact = spinning_stresses(grid.points[:, 0])
    mises = np.sqrt(((exact - np.roll(exact, 1, axis=1)) ** 2).sum(axis=1) / 2)
    assert grid.points[:, 0].min() < 1e-15
    np.testing.assert_allclose(grid.point_data["hoop"].ravel(), exact[:, 2], rtol=1e-9)
    np.testing.assert_allclose(grid.point_data["mises"].ravel(), mises, rtol=1e-9)


@pytest.mark.thorough
def test_a_thick_sphere_has_lames_displacement_and_energy():
    """Its pole is on the axis only to round-off. The straight facets limit the accuracy."""
    plane = section(1, (16, 96), height=np.pi / 2)
    radius, latitude, _ = plane.mesh.geometry.x.T.copy()
    plane.mesh.geometry.x[:, :2] = (radius * [np.cos(latitude), np.sin(latitude)]).T
    body = axisymmetric.revolve(plane)
    V, u, v = unknown(body, 2, (2,))
    R = STEEL.internal_work(u, v) * body.dx + solid.pressure(v, 7) * body.ds("inner")
    af.SteadyProblem(R, u, held(V, body, bottom=1, top=0)).solve()

    def outward(radius):
        return ((1 - 2 * NU) * radius + (1 + NU) * 4 / radius**2) / E

    x = V.tabulate_dof_coordinates()[:, :2]
    radius = np.linalg.norm(x, axis=1, keepdims=True)
    assert cases.relative_error(u.x.array, (outward(radius) * x / radius).ravel()) < 1e-3
    energy = af.integrate(STEEL.strain_energy(u) * body.dx)
    assert energy == pytest.approx(7 * 2 * np.pi * outward(1) / 2, rel=1e-3)
    pole = af.Sensors(STEEL.stress(u)[2, 2], [[0, 1.5]]).read()
    assert pole == pytest.approx(1 + 4 / 1.5**3, rel=1e-2)


@pytest.mark.thorough
def test_a_cylinder_cools_and_rings_in_bessels_modes():
    body = tube(0, (8, 1), height=0.125)
    Q, T, s = unknown(body, 3)
    R = (heat.storage(T, s, 2) + heat.conduction(T, s, 3)) * body.dx
    cooling = af.ModalProblem(R, T, [af.DirichletBC(Q, 0, body.facets("outer"))], modes=2)
    cooling.solve()
    np.testing.assert_allclose(cooling.eigenvalues.value, 1.5 * jn_zeros(0, 2) ** 2, rtol=1e-6)

    V, u, v = unknown(body, 3, (2,))
    R = (solid.inertia(u, v, 2) + STEEL.internal_work(u, v)) * body.dx
    ringing = af.ModalProblem(R, u, held(V, body, inner=0, outer=0, bottom=1, top=1), modes=1)
    ringing.solve()
    modulus = E * (1 - NU) / ((1 + NU) * (1 - 2 * NU))
    np.testing.assert_allclose(ringing.eigenvalues.value, modulus / 2 * jn_zeros(1, 1) ** 2, 1e-6)


@pytest.mark.thorough
def test_a_rubber_tube_inflates_as_its_radial_equation_says():
    body = tube(1, (8, 1), height=0.125)
    V, u, v = unknown(body, 2, (2,))
    rubber = solid.NeoHookean.from_lame(1.5, 1, plane=AXISYMMETRIC)
    R = rubber.internal_work(u, v) * body.dx(degree=5)
    R += solid.follower_pressure(u, v, 0.3) * body.ds("inner", degree=5)
    af.SteadyProblem(R, u, held(V, body, bottom=1, top=1)).solve()

    def piola(stretch, other):
        return stretch + (1.5 * np.log(stretch * other) - 1) / stretch

    def slopes(r, y):
        """Of the hoop stretch b and the radial one a, from (r P_rr)' = P_hoop."""
        b, a = y
        db, by_a = (a - b) / r, 1 + (2.5 - 1.5 * np.log(a * b)) / a**2
        return np.array([db, ((piola(b, a) - piola(a, b)) / r - 1.5 / (a * b) * db) / by_a])

    def ends(inner, outer):
        return np.array([piola(*inner[::-1]) + 0.3 * inner[0], piola(*outer[::-1])])

    exact = solve_bvp(slopes, ends, np.linspace(1, 2, 20), np.ones((2, 20)), tol=1e-8).sol
    r = V.tabulate_dof_coordinates()[:, 0]
    assert exact(1)[0] > 1.3
    np.testing.assert_allclose(u.x.array[::2], r * (exact(r)[0] - 1), rtol=1e-4)


@pytest.mark.thorough
def test_a_plastic_tube_reaches_its_limit_pressure():
    body = tube(1, (8, 1), height=0.125)
    V, u, v = unknown(body, 2, (2,))
    strength = fem.Constant(body.mesh, 0.007)
    steel = solid.J2Plasticity(u, STEEL, strength)
    bore = af.DirichletBC(V.sub(0), 0.03 * af.Time(body.mesh), body.facets("inner"))
    problem = af.TransientProblem(
        steel.internal_work(v) * body.dx,
        [u, steel.history],
        [*held(V, body, bottom=1, top=1), bore],
        scheme=af.BDF(1),
        times=np.linspace(0, 1, 16),
    )
    pressure = af.AtEnd(problem.reaction(bore)) / (1 * body.ds("inner"))
    J, limit = af.ReducedFunctional(pressure, problem, strength), 2 / np.sqrt(3) * np.log(2)
    assert J() == pytest.approx(0.007 * limit, rel=1e-3)
    assert J.derivative() == pytest.approx(limit, rel=1e-3)


def controls_on(body):
    """A number, a field and a shape."""
    shape = af.Shape(body.mesh)
    shape.interpolate(lambda x: 0.05 * np.array([x[0] * x[1], np.sin(3 * x[0])]))
    field = cases.field(body.mesh, ("Lagrange", 1), lambda x: 2 + x[0] - x[1])
    return [fem.Constant(body.mesh, 0.4), field, shape]


def heated_cylinder():
    """The body, its temperature, the problem of that, and the controls."""
    body = tube()
    (_, T, v), (h, k, shape) = unknown(body, 1), controls_on(body)
    R = (heat.conduction(T, v, k) + heat.source(v, 3)) * body.dx
    R += heat.convection(T, v, h, 0) * body.ds("outer")
    return body, T, af.SteadyProblem(R, T), [h, k, shape]


@pytest.mark.parallel
def test_the_derivative_of_a_cylinders_heat():
    body, T, problem, controls = heated_cylinder()
    cases.assert_exact_derivative(af.ReducedFunctional(T * body.dx, problem, controls))


@pytest.mark.thorough
@pytest.mark.parallel
def test_all_derivatives_of_a_heated_cylinders_stress():
    body, T, warming, (h, k, shape) = heated_cylinder()
    V, u, v = unknown(body, 1, (2,))
    steel = solid.Isotropic(k, NU, plane=AXISYMMETRIC, thermal=solid.ThermalExpansion(0.1, T))
    R = steel.internal_work(u, v) * body.dx + solid.pressure(v, h) * body.ds("top")
    problems = [warming, af.SteadyProblem(R, u, held(V, body, inner=0, bottom=1))]
    peak = af.PNorm(solid.von_mises(steel.stress(u)), body.dx(degree=3), p=4)
    J = af.ReducedFunctional(peak, problems, [h, k, shape])
    cases.assert_exact_derivative(J)
    cases.assert_exact_hessian(J)


@pytest.mark.thorough
@pytest.mark.parallel
def test_all_derivatives_of_an_inflated_tubes_hoop_strain():
    body = tube(1)
    (V, u, v), (p, modulus, shape) = unknown(body, 1, (2,)), controls_on(body)
    rubber = solid.NeoHookean(modulus, NU, plane=AXISYMMETRIC)
    R = rubber.internal_work(u, v) * body.dx(degree=2)
    R += solid.follower_pressure(u, v, p / 2) * body.ds("inner", degree=2)
    hoop = af.AtEnd(af.Sensors(rubber.strain(u)[2, 2], [[1.1, 0.2]]))
    problem = af.SteadyProblem(R, u, held(V, body, bottom=1))
    J = af.ReducedFunctional(hoop, problem, [p, modulus, shape])
    cases.assert_exact_derivative(J)
    cases.assert_exact_hessian(J)


@pytest.mark.parallel
def test_a_mesh_across_the_axis_is_refused():
    with pytest.raises(ValueError, match=r"reaches r = -0\.01, across the axis"):
        tube(-0.01)


@pytest.mark.parallel
def test_a_shape_across_the_axis_gives_no_solution():
    body, T, problem, (*_, shape) = heated_cylinder()
    J = af.ReducedFunctional(T * body.dx, problem, shape)
    shape.x.array[::2] = -0.1
    with pytest.raises(af.SolverError):
        J()


TERMS = {
    "storage": lambda: heat.storage(T, s, 1),
    "conduction": lambda: heat.conduction(T, s, 1),
    "source": lambda: heat.source(s, 1),
    "influx": lambda: heat.influx(s, 1),
    "convection": lambda: heat.convection(T, s, 1, 0),
    "radiation": lambda: heat.radiation(T, s, 1, 0),
    "work": lambda: STEEL.internal_work(w, z),
    "plastic": lambda: solid.J2Plasticity(w, STEEL, 1).internal_work(z),
    "damping": lambda: STEEL.rayleigh_damping(w, z, 1, alpha=1),
    "heating": lambda: MATERIALS["isotropic"](plane=AXISYMMETRIC).thermoelastic_heating(w, s, 1),
    "inertia": lambda: solid.inertia(w, z, 1),
    "body_force": lambda: solid.body_force(z, [0, 1]),
    "traction": lambda: solid.traction(z, [0, 1]),
    "pressure": lambda: solid.pressure(z, 1),
    "follower_pressure": lambda: solid.follower_pressure(w, z, 1),
}


@pytest.mark.parametrize("name", TERMS)
def test_no_term_can_be_integrated_without_the_weight(name):
    term = (1 + T) * TERMS[name]()
    assert (term * BODY.ds).constants() == []
    for measure in (ufl.dx, PLANE.ds, af.Domain(BODY.mesh).dx):
        with pytest.raises(ValueError, match="needs the weight 2 pi r"):
            term * measure


def material(C, **options):
    return solid.Anisotropic(C, plane=AXISYMMETRIC, **options).stress(w)


def turned(angle):
    return tensors.rotate_stiffness(BLOCK, tensors.rotation(angle, 3, axis=[1, 0, 0]))


def test_a_stiffness_that_cannot_twist_is_taken():
    ratios = {"nu12": 0.3, "nu13": 0.25, "nu23": 0.4}
    varying = material(solid.orthotropic(**MODULI | {"E1": T}, **ratios))
    H = {w: np.eye(2)}
    np.testing.assert_allclose(value_of(varying, H, {T: 9}), value_of(material(BLOCK), H), 0, 1e-13)
    swapped = value_of(material(turned(np.pi / 2)), H).diagonal()[[0, 2, 1]]
    np.testing.assert_allclose(swapped, value_of(material(BLOCK), H).diagonal())


SKEW = solid.ThermalExpansion([[1, 0, 0], [0, 1, 1], [0, 1, 1]], 1)
BAD_INPUT = {
    "takes a Domain, not a Mesh": lambda: axisymmetric.revolve(PLANE.mesh),
    "needs a 2-D mesh": lambda: axisymmetric.revolve(af.Domain(cases.interval())),
    "needs a revolved 2-D mesh": lambda: STEEL.stress(fields(2)[0]),
    "AXISYMMETRIC, not None": lambda: solid.Isotropic(E, NU).stress(w),
    "not PLANE_STRAIN": lambda: solid.NeoHookean(E, NU, plane=solid.PLANE_STRAIN).stress(w),
    "from before revolve": lambda: heat.source(unknown(PLANE, 1)[2], 1) * BODY.dx,
    "of another mesh": lambda: 1 * BODY.dx(domain=PLANE.mesh),
    "stiffness may twist": lambda: material(turned(0.3)),
    "plain zeros": lambda: material(turned(T)),
    "expansion may twist": lambda: material(BLOCK, thermal=SKEW),
    "axisymmetry and 3-D need": lambda: material(np.eye(3), notation=tensors.VOIGT),
    "flow have no axisymmetric": lambda: flow.traction(z, [0, 1]),
    "plates have no axisymmetric": lambda: plate.load(unknown(BODY, 1, (3,))[2], 1),
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input_names_its_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        BAD_INPUT[message]()
