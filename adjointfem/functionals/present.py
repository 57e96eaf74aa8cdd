"""The value of a form as things stand, with no solve."""

from typing import Any

import ufl

from .._arrays import SCALAR
from .._parallel import comm_of
from ..assembly.kernel import compile_form, share_of
from ..engine.derived import update_derived
from ..symbolic.quadrature import with_fixed_quadrature
from ..symbolic.residual import arguments_of
from ..variables.expressions import terminals
from ..variables.spaces import mesh_of_domain
from ..variables.watch import checked_nodes


def integrate(form: ufl.Form) -> Any:
    """The integral over all ranks, at the present values of its functions. Collective.

    It solves no problem, but brings design fields up to date.

    Args:
        form: One with no test function.

    Example:
        >>> af.integrate(x[0] * x[1] * dx)
        0.25
    """
    if not isinstance(form, ufl.Form) or arguments_of(form):
        raise TypeError(
            "integrate takes a UFL form with no test function, such as u**2 * dx, not a "
            f"{'form with one' if isinstance(form, ufl.Form) else type(form).__name__}."
        )
    update_derived(terminals(form))
    integrals, shares = with_fixed_quadrature(form).integrals(), []
    for domain in dict.fromkeys(integral.ufl_domain() for integral in integrals):
        checked_nodes(mesh := mesh_of_domain(domain))
        kernel = compile_form(ufl.Form([i for i in integrals if i.ufl_domain() == domain]))
        shares.append(comm_of(mesh).allreduce(share_of(kernel)))
    return SCALAR(sum(shares)).item()
