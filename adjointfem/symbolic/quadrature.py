"""Pin down how a form is integrated, before anything is derived from it."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import estimate_total_polynomial_degree, extract_elements
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor

from ..variables.expressions import Expr, components, lowered
from ..variables.patches import Patch
from .labels import LABELS
from .meshes import on_one_mesh


def with_fixed_quadrature(form: ufl.Form) -> ufl.Form:
    """The form in index notation, with each integral's degree set to what DOLFINx would choose.

    UFL estimates another degree for each part and each derivative of a form, and a derivative
    under another rule is not that of the discrete value. Collective.
    """
    integrals = [part for each in _tagged(lowered(form).integrals()) for part in on_one_mesh(each)]

    # The compiler sums the integrals that share a measure before it estimates their degree.
    estimates: dict[str, int] = defaultdict(int)
    dictated: dict[str, dict[str, object]] = {}
    for integral in integrals:
        estimate = np.max(estimate_total_polynomial_degree(integral.integrand()))
        estimate += np.max(compute_integrand_scaling_factor(integral)[1])
        estimates[_measure(integral)] = max(estimates[_measure(integral)], int(estimate))
        # A quadrature-space function dictates the rule, but a derivative may no longer hold it.
        for element in extract_elements(integral):
            if element.has_custom_quadrature:
                points, weights = element.custom_quadrature()
                dictated[_measure(integral)] = {
                    "quadrature_rule": "custom",
                    "quadrature_points": points,
                    "quadrature_weights": weights,
                }

    fixed = []
    for integral in integrals:
        metadata = integral.metadata() | dictated.get(_measure(integral), {})
        if metadata.get("quadrature_degree", -1) < 0:
            metadata["quadrature_degree"] = estimates[_measure(integral)]
        fixed.append(integral.reconstruct(metadata=metadata))
    return ufl.Form(fixed)


def weighted_at_points(values: Sequence[Expr], tests: Sequence[fem.Function]) -> ufl.Form:
    """The integral of some expressions, each times a function at quadrature points."""
    pairs = zip(values, tests, strict=True)
    terms = [a * b for pair in pairs for a, b in zip(*map(components, pair), strict=True)]
    return with_fixed_quadrature(sum(terms) * ufl.dx(tests[0].function_space.mesh))


def _measure(integral: ufl.Integral) -> str:
    metadata = sorted(item for item in integral.metadata().items() if item[0] != LABELS)
    region = integral.subdomain_id(), id(integral.subdomain_data())
    return repr((integral.ufl_domain(), integral.integral_type(), region, metadata))


def _tagged(integrals: Sequence[ufl.Integral]) -> list[ufl.Integral]:
    """Each with the tags of its mesh and type, which every part of the form must carry."""
    tags: dict[object, object] = {}
    plain = [i for i in integrals if not isinstance(i.subdomain_data(), Patch)]
    for integral in plain:
        kind, data = integral.integral_type(), integral.subdomain_data()
        if data is not None and tags.setdefault((integral.ufl_domain(), kind), data) is not data:
            raise ValueError(
                f"A form's {kind} integrals use two different sets of tags. Make one measure "
                "that holds all the tags, and use it throughout."
            )
    for integral in plain:
        kind, number = integral.integral_type(), integral.subdomain_id()
        if number != "everywhere" and (integral.ufl_domain(), kind) not in tags:
            raise ValueError(
                f"The {kind} integral over subdomain {number} has no tags to look it up in. Use "
                "the measures of read_mesh's domain, or give the measure its subdomain_data."
            )
    return [
        i
        if isinstance(i.subdomain_data(), Patch)
        else i.reconstruct(subdomain_data=tags.get((i.ufl_domain(), i.integral_type())))
        for i in integrals
    ]
