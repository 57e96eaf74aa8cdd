"""Laminates, against rotated tensors, closed forms and a solid's stresses."""

import adjointfem as af
from adjointfem.physics import laminate, shell, solid, tensors
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian
from dolfinx import fem
from hypothesis import given
from hypothesis import strategies as st
from shells import cylinder, edge, model, read, rectangle
from ufl import dx

pytestmark = pytest.mark.parallel

STRENGTHS = laminate.Strengths(Xt=15, Xc=12, Yt=0.5, Yc=2.5, S=0.7)
CARBON = laminate.Lamina(
    140, 10, 0.3, 5, G23=3, density=2, expansion=(0.001, 0.03), strengths=STRENGTHS
)
ALONG_X = {"direction": (1, 0, 0)}


@given(
    st.lists(st.tuples(st.floats(0.1, 1), st.floats(-3, 3)), min_size=1, max_size=5), st.booleans()
)
def test_the_matrices_are_the_sums_of_the_turned_stiffnesses(plies, symmetric):
    stack = laminate.Laminate([laminate.Ply(CARBON, *ply) for ply in plies], symmetric)
    thicknesses, angles = np.transpose(plies + plies[::-1] * symmetric)
    z = np.cumsum([0, *thicknesses]) - thicknesses.sum() / 2
    Q = tensors.convert_stiffness(
        solid.orthotropic(E1=140, E2=10, nu12=0.3, G12=5), tensors.FULL, tensors.VOIGT
    )
    turned = [tensors.rotate_stiffness(Q, tensors.rotation(a, 2), tensors.VOIGT) for a in angles]
    in_plane, coupling, bending = stack.lamination_parameters
    smeared = laminate.LaminationParameters(
        CARBON, thicknesses.sum(), in_plane, bending, coupling=coupling
    )
    for power, name in enumerate("ABD", 1):
        expected = np.tensordot(np.diff(z**power) / power, turned, 1)
        for section in (stack, smeared):
            np.testing.assert_allclose(getattr(section, name), expected, atol=1e-9)


def test_the_shear_stiffness_is_five_sixths_or_a_sandwichs_cores():
    assert (
        pytest.approx(np.diag([25, 15]))
        == laminate.Laminate([laminate.Ply(CARBON, t) for t in (1, 2, 3)]).S
    )
    face, core = laminate.Lamina(1e5, 1e5, 0, 5e4), laminate.Lamina(1e-3, 1e-3, 0, 2)
    sandwich = laminate.Laminate(
        [laminate.Ply(face, 0.05), laminate.Ply(core, 0.5)], symmetric=True
    )
    assert sandwich.S[0, 0] == pytest.approx(2 * (1.05 + 0.05**2 / 3.15) ** 2, rel=1e-4)


def free_plate(plies, **options):
    m = model(
        (rectangle(1, 1), (2, 2)), section=lambda _: laminate.Laminate(plies), **ALONG_X, **options
    )
    corner = af.Domain(m.mesh, points={"it": lambda x: np.hypot(x[0], x[1]) < 1e-9}).vertices("it")
    return m, [af.DirichletBC(m.V, 0, corner)]


def test_a_ply_that_is_pulled_off_its_axis_shears_and_fails_as_it_should():
    m, bcs = free_plate([laminate.Ply(CARBON, 0.1, np.pi / 6)])
    pull = fem.Constant(m.mesh, 0.1)
    R = m.R + shell.load(m.v, (pull * ufl.FacetNormal(m.mesh)[0], 0, 0)) * ufl.ds
    af.SteadyProblem(R, m.u, bcs).solve()
    stresses = np.array([0.75, 0.25, -(3**0.5) / 4])
    assert [af.integrate(s * dx) for s in m.shell.ply_stress(0, 1)] == pytest.approx(stresses)
    assert af.integrate(m.shell.stress(-1)[0, 0] * dx) == pytest.approx(1)
    x, y, s = stresses / af.integrate(laminate.tsai_wu(m.shell)[0] * dx)
    surface = (
        x / 15 - x / 12 + y / 0.5 - y / 2.5 + x**2 / 180 + y**2 / 1.25 + (s / 0.7) ** 2 - x * y / 15
    )
    assert surface == pytest.approx(1)
    worst = af.ReducedFunctional(
        af.KS(laminate.largest_strain(m.shell), dx, rho=1e4), af.SteadyProblem(R, m.u, bcs), pull
    )
    assert [worst(), worst.derivative()] == pytest.approx(
        [-stresses[2] / 0.7, -stresses[2] / 0.07], rel=1e-3
    )


@pytest.mark.thorough
def test_a_cross_ply_warps_into_a_saddle_as_it_cools():
    plies = [laminate.Ply(CARBON, 0.01, angle) for angle in (0, np.pi / 2)]
    m, bcs = free_plate(plies, temperature_change=-1)
    af.SteadyProblem(m.R, m.u, bcs).solve()
    stack, Q = m.shell.section, laminate.Laminate(plies[:1]).A / 0.01
    along_, across = -0.01 * (Q @ [0.001, 0.03, 0])[:2]
    moment = 0.005 * (across - along_)
    forces = [along_ + across, along_ + across, 0, moment, -moment, 0]
    curvatures = np.linalg.solve(np.block([[stack.A, stack.B], [stack.B, stack.D]]), forces)[3:]
    assert [read(m, point)[2] for point in np.eye(3)[:2]] == pytest.approx(
        -curvatures[:2] / 2, rel=1e-6
    )


@pytest.mark.thorough
def test_failure_has_exact_derivatives_by_angles_thickness_and_material():
    def section(surface):
        angles, t, E2 = (fem.Constant(surface, x) for x in ([0.3, -0.9], 0.05, 10.0))
        controls.extend([angles, t, E2])
        lamina = laminate.Lamina(140, E2, 0.3, 5, strengths=STRENGTHS)
        return laminate.Laminate(
            [laminate.Ply(lamina, t, angles[0]), laminate.Ply(lamina, 0.08, angles[1])]
        )

    controls = []
    m = model((cylinder(1, 1, 1), (2, 2)), section=section, direction=(0, 1, 0))
    problem = af.SteadyProblem(
        m.R + m.shell.pressure(m.v, 0.01) * dx, m.u, shell.clamped(m.V, edge(m, 1))
    )
    J = af.ReducedFunctional(af.KS(laminate.tsai_wu(m.shell), dx, rho=10), problem, controls)
    assert_exact_derivative(J, 1e-7, step=1e-4)
    assert_exact_hessian(J, 2e-4)


def test_bad_input_is_refused():
    m = model((rectangle(1, 1), (2, 2)))
    stack = laminate.Laminate([laminate.Ply(CARBON, 1)], symmetric=True)
    for make, message in [
        (lambda: laminate.Lamina(1, 10, 0.4, 1), "unstable"),
        (lambda: laminate.Laminate([]), "one or more"),
        (lambda: laminate.Strengths(1, -1, 1, 1, 1), "Xc must be positive"),
        (lambda: shell.Shell(m.u, stack), "needs the shell's direction"),
        (lambda: shell.Shell(m.u, stack, **ALONG_X).stress(), "which ply"),
        (lambda: laminate.tsai_wu(m.shell), "No ply"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            make()
