"""Shells at large rotations, against closed forms and Sze, Liu and Lo's tables."""

import adjointfem as af
from adjointfem.physics import shell
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian
from dolfinx import fem
from scipy.spatial.transform import Rotation
from shells import CELLS, along, cylinder, edge, mirrors, model, read, rectangle, vector
from ufl import dx

pytestmark = [pytest.mark.parallel, pytest.mark.thorough]


@pytest.mark.parametrize("cell", CELLS)
def test_a_strip_rolls_up_into_a_ring(cell):
    m = model((rectangle(12, 1), (24, 1)), cell=cell, E=1.2e6, t=0.1, large_rotations=True)
    load = fem.Constant(m.mesh, 0.0)
    R = m.R + m.shell.moment(m.v, load * vector(m, 0, -50 * np.pi / 3, 0)) * along(m, 0, 12)
    problem = af.SteadyProblem(
        R, m.u, shell.clamped(m.V, edge(m, 0)), load_stepping=af.LoadStepping(load)
    )
    for load.value, tip in [(0.25, (-4.361, 7.639)), (1, (-12, 0))]:
        problem.solve()
        assert read(m, (12, 0.5, 0))[[0, 2]] == pytest.approx(tip, abs=0.02)


def test_the_slit_annular_plate():
    def annulus(s, t):
        angle = (2 * np.pi - 1e-6) * t
        return (6 + 4 * s) * np.cos(angle), (6 + 4 * s) * np.sin(angle), 0

    m = model((annulus, (4, 32)), E=21e6, t=0.03, large_rotations=True)
    ends = {
        "held": lambda x: (x[0] > 0) & (x[1] == 0),
        "lifted": lambda x: (x[0] > 0) & (x[1] < 0) & (x[1] > -1e-4),
    }
    domain, load = af.Domain(m.mesh, boundaries=ends), fem.Constant(m.mesh, 0.8)
    R = m.R + shell.load(m.v, (0, 0, load)) * domain.ds("lifted")
    stepping = af.LoadStepping(load, first_step=0.01)
    af.SteadyProblem(
        R, m.u, shell.clamped(m.V, domain.facets("held")), load_stepping=stepping
    ).solve()
    assert [read(m, annulus(s, 1))[2] for s in (0, 1)] == pytest.approx([13.891, 17.528], rel=0.015)


def test_the_thin_hinged_roof_snaps_back():
    """Both the load and the deflection under it turn twice."""
    m = model((cylinder(2540, 0.1, 254), (6, 6)), E=3102.75, nu=0.3, t=6.35, large_rotations=True)
    load, crown, path = fem.Constant(m.mesh, 0.3), (0, 0, 2540), []
    bcs = mirrors(m, "xy") + shell.simply_supported(m.V, edge(m, 0, 2540 * np.sin(0.1)))
    sag = af.Sensors(-m.u[2], [crown])
    arc = af.ArcLength(load, callback=lambda now: path.append((now.time, sag.read()[0])))
    R = m.R + af.PointSource(m.v[2], crown, 750 * load)
    af.SteadyProblem(R, m.u, bcs, load_stepping=arc).solve()
    loads, sags = (x[1:-1][np.diff(np.sign(np.diff(x))) != 0] for x in np.transpose(path))
    assert loads == pytest.approx([0.1953, -0.1288], rel=0.02)
    assert sags == pytest.approx([17.01, 14.45], rel=0.02)


def test_a_rigid_rotation_strains_nothing():
    m = model((cylinder(1, 1, 1), (2, 2)), large_rotations=True)
    turn, V = np.array([1.0, -2, 0.5]), fem.functionspace(m.mesh, ("Lagrange", 2, (3,)))
    moved = fem.Function(V)
    moved.interpolate(lambda x: Rotation.from_rotvec(turn).apply(x.T.copy()).T - x)
    m.u.sub(0).interpolate(moved)
    m.u.sub(1).interpolate(lambda x: turn[:, None] + 0 * x)
    assert abs(af.integrate(m.shell.strain_energy * dx)) < 1e-25


def test_a_pressure_that_follows_has_exact_derivatives():
    m = model((cylinder(1, 1, 1), (2, 2)), nu=0.3, t=0.1, large_rotations=True)
    R = m.R + m.shell.pressure(m.v, 2e-4, follows=True) * dx
    problem = af.SteadyProblem(R, m.u, shell.clamped(m.V, edge(m, 0)))
    J = af.ReducedFunctional(m.u[2] * m.u[4] * dx, problem, [m.t, m.nu])
    assert_exact_derivative(J, 1e-7, step=1e-4)
    assert_exact_hessian(J, 2e-4)


def test_an_offset_plate_that_tumbles_turns_about_its_centre_of_mass():
    m = model((rectangle(1, 1), (1, 1)), E=100, t=0.1, large_rotations=True, offset=0.3)
    spin, centre = ufl.as_vector([2.0, 0, 0]), ufl.as_vector([0.5, 0.5, 0.3])
    rate = ufl.as_vector([*ufl.cross(spin, m.x - centre), *spin])
    R, times = m.R + m.shell.inertia(m.v) * dx, np.linspace(0, np.pi / 2, 41)
    af.TransientProblem(
        R, m.u, scheme=af.GeneralizedAlpha(0.8), times=times, initial_rate=rate
    ).solve()
    assert read(m, (0.5, 0.5, 0)) == pytest.approx([0, 0, 0.6, np.pi, 0, 0], abs=0.03)
