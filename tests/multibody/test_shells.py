"""Plates as bodies, against a pendulum and a cantilever."""

import adjointfem as af
from adjointfem import multibody
from adjointfem.physics import shell
import numpy as np
import pytest
from cases import assert_exact_derivative
from dolfinx import fem
from scipy.special import ellipk

pytestmark = [pytest.mark.parallel, pytest.mark.thorough]


def strip(gravity, E, cells, **options):
    system = multibody.System(gravity=gravity)
    surface = shell.surface_mesh((lambda s, t: (s, 0.2 * t - 0.1, 0), (cells, 1)))
    root = af.Domain(surface, boundaries={"root": lambda x: x[0] < 1e-9}).ds("root")
    t = fem.Constant(surface, 0.01)
    body = multibody.Shell(
        system, surface, shell.Isotropic(fem.Constant(surface, E), 0, t, density=1), **options
    )
    return system, body, body.frame(root), t


def test_a_clamped_plate_sags_as_a_cantilever():
    system, body, root, t = strip((0, 0, -10), 1e9, 4)
    multibody.Fixed(system.ground, root)
    J = af.ReducedFunctional(body.displacement[2] * 5 * body.dx, system.steady(), t)
    assert J() == pytest.approx(-10 * 12 / (20 * 1e9 * 0.01**2), rel=0.01)
    assert_exact_derivative(J, 1e-6, step=1e-5)


def test_a_hinged_plate_swings_down_in_a_pendulums_time_and_keeps_its_energy():
    system, body, root, _ = strip((0, 0, -10), 1e9, 2)
    multibody.Revolute(system.ground, root, (0, 0, 0), axis=(0, 1, 0))
    times = np.linspace(0, ellipk(0.5) / 15**0.5, 31)
    system.transient(scheme=af.GeneralizedAlpha(0.6), times=times).solve()
    assert af.Sensors(body.position, [(1, 0, 0)]).read()[0] == pytest.approx([0, 0, -1], abs=0.01)
    energies = [
        system.evaluate(form) for form in (system.kinetic_energy(), system.potential_energy())
    ]
    assert energies == pytest.approx([0.01, -0.01], rel=0.01)
