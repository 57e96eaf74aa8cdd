"""The fields that a user names by an expression, such as the pressure from ``ufl.split``."""

import ufl

from .incidence import incidence
from .layout import Layout
from .symbolic import Expr, among, components, lowered


def fields_named_by(part: object, layout: Layout, role: str) -> dict[int, Expr]:
    """The fields of a state, or of a part of one, each with its scalar expression."""
    is_ufl = isinstance(part, ufl.core.expr.Expr)
    scalars = [lowered(scalar) for scalar in components(part)] if is_ufl else []
    if not scalars or not all(_is_component(scalar, layout) for scalar in scalars):
        raise ValueError(
            f"{role} must be one of the problem's states, or a part of one from ufl.split."
        )
    return {field: scalar for scalar in scalars for _, (field, _) in incidence(scalar, layout)}


def _is_component(scalar: Expr, layout: Layout) -> bool:
    whole = scalar.ufl_operands[0] if isinstance(scalar, ufl.classes.Indexed) else scalar
    return among(whole, layout.states)
