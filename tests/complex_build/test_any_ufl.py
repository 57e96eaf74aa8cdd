"""What is rewritten before compilation, on the complex build."""

import adjointfem as af
import meshio
import numpy as np
import ufl
from cases import field, interval
from dolfinx import fem
from forms.test_compilable import *  # noqa: F403
from forms.test_finite import *  # noqa: F403


def test_a_complex_step_passes_through_functions_that_c_has_only_for_real_numbers():
    u = field(interval(3), ("Lagrange", 1), lambda x: 0.5 + x[0])
    functional = (ufl.erf(u) + ufl.atan2(u, 1 + u**2) + ufl.bessel_J(1, u)) * ufl.dx(degree=2)
    table = af.complex_step(af.ReducedFunctional(functional, [], u), steps=[1e-30])
    assert table.errors["complex"].max() < 1e-13


def test_real_functions_are_written_for_paraview(tmp_path):
    u = fem.Function(fem.functionspace(interval(3), ("Lagrange", 1)), dtype=np.float64)
    u.interpolate(lambda x: x[0])
    af.write_fields(tmp_path / "a.vtu", {"twice": 2 * u, "one": ufl.as_ufl(1)})
    grid = meshio.read(tmp_path / "a.vtu")
    assert np.allclose(grid.point_data["twice"], 2 * grid.points[:, 0])
    assert np.allclose(grid.cell_data["one"], 1)
