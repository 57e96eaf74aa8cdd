"""Tell the integrals whose rule lumps them, so that they couple no node to another."""

from collections.abc import Collection

import basix
import numpy as np
import ufl
from ufl import classes
from ufl.corealg.traversal import unique_pre_traversal

from ..variables.expressions import Terminal, uses

_NOT_AT_A_POINT = (classes.Grad, classes.ReferenceGrad, classes.CellAvg, classes.FacetAvg)


def is_lumped(integral: ufl.Integral, functions: Collection[Terminal]) -> bool:
    """Whether it takes only the values of some functions of one space, and only at their nodes."""
    element = next(iter(functions)).ufl_element()
    if element.is_mixed or element.is_real or element.is_symmetric:
        return False
    scalar = element.sub_elements[0] if element.sub_elements else element
    points = None if scalar.has_custom_quadrature else _points_of(integral, scalar.cell_type)
    if points is None or scalar.reference_value_shape or scalar.map_type != basix.MapType.identity:
        return False
    values = scalar.tabulate(0, points)[0]
    return bool(
        np.isin(values.round(12), (0, 1)).all() and np.allclose(values.sum(axis=1), 1)
    ) and not any(
        isinstance(node, _NOT_AT_A_POINT) and uses(node, functions)
        for node in unique_pre_traversal(integral.integrand())
    )


def _points_of(integral: ufl.Integral, cell: basix.CellType) -> np.ndarray | None:
    """Points of the reference cell that include all of its rule's, if they may be nodes."""
    metadata, kind = integral.metadata(), integral.integral_type()
    rule = metadata.get("quadrature_rule")
    if rule == "vertex" and kind in ("cell", "exterior_facet"):
        return np.asarray(basix.geometry(cell))
    if rule == "GLL" and kind == "cell":
        degree = metadata["quadrature_degree"]
        return np.asarray(basix.make_quadrature(cell, degree, basix.QuadratureType.gll)[0])
    return np.asarray(metadata["quadrature_points"]) if (rule, kind) == ("custom", "cell") else None
