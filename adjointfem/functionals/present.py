"""The value of a form as things stand, with no solve."""

from typing import Any

import ufl
from dolfinx import fem

from .._parallel import comm_of
from ..forms.hosting import compile_form
from ..forms.inversion import require_untangled
from ..forms.quadrature import with_fixed_quadrature
from ..forms.residual import arguments_of
from ..forms.spaces import mesh_of_domain
from ..forms.symbolic import SCALAR, terminals
from ..problems.derived import update_derived


def integrate(form: ufl.Form) -> Any:
    """The integral over all ranks, at the present values of its functions. Collective.

    It solves no problem, but brings design fields up to date.
    """
    if not isinstance(form, ufl.Form) or arguments_of(form):
        raise TypeError(
            "integrate takes a UFL form with no test function, such as u**2 * dx, not a "
            f"{'form with one' if isinstance(form, ufl.Form) else type(form).__name__}."
        )
    update_derived(terminals(form))
    for domain in dict.fromkeys(integral.ufl_domain() for integral in form.integrals()):
        require_untangled(mesh_of_domain(domain))
    parts = compile_form(with_fixed_quadrature(form))
    shares = (comm_of(part.mesh).allreduce(fem.assemble_scalar(part)) for part in parts)
    return SCALAR(sum(shares)).item()
