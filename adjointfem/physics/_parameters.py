"""Turn a user's parameter into UFL, and refuse one that cannot be meant."""

from collections.abc import Callable, Collection
from numbers import Real

import numpy as np
import ufl

from ..variables.expressions import Expr, components

type Parameter = object
"""A number, a UFL expression, or a nested list or array of them."""


def as_parameter(value: Parameter, name: str, shapes: Collection[tuple[int, ...]] = ((),)) -> Expr:
    """The value as UFL, if it has one of the shapes."""
    try:
        nested = value.tolist() if isinstance(value, np.ndarray) else value
        is_list = isinstance(nested, list | tuple)
        expression = ufl.as_tensor(nested) if is_list else ufl.as_ufl(nested)
    except (TypeError, ValueError):
        expression = None
    if not isinstance(expression, ufl.core.expr.Expr):
        raise TypeError(
            f"{name} must be a number, a Constant, a Function or a UFL expression, or a list of "
            f"them, not {value!r}."
        )
    if expression.ufl_shape not in shapes:
        wanted = " or ".join(f"of shape {shape}" if shape else "a scalar" for shape in shapes)
        raise ValueError(f"{name} must be {wanted}, not of shape {expression.ufl_shape}.")
    return expression


def as_scalar(value: Parameter, name: str, holds: Callable[[float], bool], wanted: str) -> Expr:
    """A scalar as UFL. A plain number must pass the test; a control's value may yet change."""
    if isinstance(value, Real) and not holds(float(value)):
        raise ValueError(f"{name} must be {wanted}, not {value}.")
    return as_parameter(value, name)


def as_positive(value: Parameter, name: str) -> Expr:
    """A scalar that, if it is a plain number, is positive."""
    return as_scalar(value, name, lambda number: number > 0, "positive")


def as_not_negative(value: Parameter, name: str) -> Expr:
    """A scalar that, if it is a plain number, is zero or positive."""
    return as_scalar(value, name, lambda number: number >= 0, "zero or positive")


def as_list(value: Parameter, name: str) -> list[Expr]:
    """The scalars of a list or of a vector, or one scalar alone."""
    if isinstance(value, list | tuple | np.ndarray):
        return [as_parameter(item, name) for item in value]
    return components(as_parameter(value, name, [getattr(value, "ufl_shape", ())[:1]]))
