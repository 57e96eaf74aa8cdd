"""The fields that a user names by an expression, such as the pressure from ``ufl.split``."""

import ufl

from ..variables.expressions import Expr, among, components, lowered
from .incidence import incidence
from .unknowns import Unknowns


def fields_named_by(part: object, unknowns: Unknowns, role: str) -> dict[int, Expr]:
    """The fields of a state, or of a part of one, each with its scalar expression."""
    is_ufl = isinstance(part, ufl.core.expr.Expr)
    scalars = [lowered(scalar) for scalar in components(part)] if is_ufl else []
    if not scalars or not all(_is_component(scalar, unknowns) for scalar in scalars):
        raise ValueError(
            f"{role} must be one of the problem's states, or a part of one from ufl.split."
        )
    return {field: scalar for scalar in scalars for _, (field, _) in incidence(scalar, unknowns)}


def _is_component(scalar: Expr, unknowns: Unknowns) -> bool:
    whole = scalar.ufl_operands[0] if isinstance(scalar, ufl.classes.Indexed) else scalar
    return among(whole, unknowns.states)
