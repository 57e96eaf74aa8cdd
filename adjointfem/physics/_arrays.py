"""Tensors of numbers and of UFL as NumPy arrays, so that one piece of algebra serves both."""

from numbers import Real

import numpy as np
import ufl

from .._arrays import Array
from ..variables.expressions import Expr
from ._parameters import Parameter

type Tensor = Array | Expr
"""A NumPy array if it is made of numbers alone, and otherwise UFL."""


def entries(tensor: Parameter, name: str) -> Array:
    """An array of floats or, if there is any UFL in the tensor, of scalar expressions."""
    if isinstance(tensor, Real):
        return np.array(tensor, dtype=float)
    if isinstance(tensor, ufl.core.expr.Expr):
        expression: Expr = tensor
        array = np.empty(expression.ufl_shape, dtype=object)
        for index in np.ndindex(array.shape):
            array[index] = expression[index] if index else expression
        return array
    if isinstance(tensor, np.ndarray):
        return entries(tensor.tolist(), name)
    if not isinstance(tensor, list | tuple):
        raise TypeError(
            f"{name} must be made of numbers, Constants, Functions or UFL expressions, not "
            f"{tensor!r}."
        )
    rows = [entries(row, name) for row in tensor]
    if len({row.shape for row in rows}) != 1:
        raise ValueError(f"{name} must have rows, all of one length.")
    return np.stack(rows)


def joined(array: Array) -> Tensor:
    """The inverse of ``entries``."""
    return ufl.as_tensor(array.tolist()) if array.dtype == object else array
