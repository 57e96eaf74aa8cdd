"""A mass that is lumped onto the nodes."""

from math import prod
from typing import Any

import basix
import numpy as np
import ufl

from ..variables.expressions import components, from_components, is_zero, substitute
from ..variables.spaces import leaves
from .residual import arguments_of


def lumped(form: ufl.Form) -> ufl.Form:
    """A term of a residual, integrated at its test function's nodes, so that its mass is diagonal.

    The weights are the mass matrix's row sums, or where some of those are not positive, as on
    quadratic simplices, its diagonal, scaled to the same total (Hinton, Rock and Zienkiewicz).

    Args:
        form: Integrals over cells, or for linear elements over boundary facets too, of a test
            function of Lagrange elements.

    Example:
        >>> mass = af.lumped(af.Dt(u, 2) * v * dx)
        >>> af.TransientProblem(mass - v * dx, u, scheme=af.Newmark(beta=0), times=times).solve()
        >>> af.integrate(u * dx)
        0.5
    """
    if not (isinstance(form, ufl.Form) and arguments_of(form)):
        raise TypeError("lumped takes a form with a test function, such as Dt(u) * v * dx.")
    parts = []
    for integral in form.integrals():
        whole = ufl.Form([integral])
        [test] = set(arguments_of(whole))
        scalars, first = components(test), 0
        for leaf in leaves(test.ufl_function_space()):
            own = range(first, first := first + prod(leaf.value_shape))
            kept = [x if i in own else 0 for i, x in enumerate(scalars)]
            part = (
                whole
                if len(own) == len(scalars)
                else substitute(whole, {test: from_components(kept, test.ufl_shape)})
            )
            if not is_zero(part):
                [term] = part.integrals()
                rule = nodal_rule(leaf.ufl_element(), integral.integral_type())
                parts.append(term.reconstruct(metadata=integral.metadata() | rule))
    return ufl.Form(parts)


def nodal_rule(element: Any, kind: str = "cell") -> dict[str, object]:
    """A measure's metadata, with positive weights at the element's nodes."""
    scalar = element.sub_elements[0] if element.sub_elements else element
    is_nodal = scalar.element_family == basix.ElementFamily.P and not scalar.has_custom_quadrature
    if not (is_nodal and scalar.basix_element.interpolation_is_identity):
        raise ValueError(f"lumped takes Lagrange elements, not {element.family_name}.")
    if kind == "exterior_facet" and scalar.degree == 1:
        return {"quadrature_rule": "vertex", "quadrature_degree": 1}
    if kind != "cell":
        raise ValueError("lumped takes dx integrals, and ds integrals of linear elements.")
    points, weights = map(np.asarray, basix.make_quadrature(scalar.cell_type, 2 * scalar.degree))
    basis = scalar.tabulate(0, points)[0]
    sums = weights @ basis
    if sums.min() < 1e-10:
        sums = weights @ basis**2
    return {
        "quadrature_rule": "custom",
        "quadrature_points": scalar.basix_element.points,
        "quadrature_weights": sums * weights.sum() / sums.sum(),
    }
