"""UFL whose derivatives stay finite where the plain formula's would not."""

from collections.abc import Callable

import ufl

from ..variables.expressions import Expr, components, from_components

TINY = 1e-100
"""Counts as zero. The negative powers of anything larger, in two derivatives, do not overflow."""


def componentwise(formula: Callable[[Expr], Expr], expression: Expr) -> Expr:
    """A scalar formula of each component."""
    return from_components([formula(x) for x in components(expression)], expression.ufl_shape)


def clamped(x: Expr, low: float, high: float, margin: float = 0.0) -> Expr:
    """The nearest value in a range. At its ends, and a ``margin`` past them, the slope is 1."""
    from_below = ufl.conditional(ufl.lt(x, low - margin), low, x)
    return ufl.conditional(ufl.gt(x, high + margin), high, from_below)


def root(square: Expr) -> Expr:
    """The root of a sum of squares, with derivatives of zero at the tip of its cone."""
    return ufl.conditional(ufl.gt(square, TINY), ufl.sqrt(square), 0.0)
