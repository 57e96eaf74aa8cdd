"""What is rewritten before compilation, on the complex build."""

import adjointfem as af
import ufl
from cases import field, interval
from forms.test_compilable import *  # noqa: F403
from forms.test_finite import *  # noqa: F403


def test_a_complex_step_passes_through_functions_that_c_has_only_for_real_numbers():
    u = field(interval(3), ("Lagrange", 1), lambda x: 0.5 + x[0])
    functional = (ufl.erf(u) + ufl.atan2(u, 1 + u**2) + ufl.bessel_J(1, u)) * ufl.dx(degree=2)
    table = af.complex_step(af.ReducedFunctional(functional, [], u), steps=[1e-30])
    assert table.errors["complex"].max() < 1e-13
