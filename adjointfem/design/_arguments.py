"""Turn a user's arguments into what a design field is built from, or refuse them."""

from collections.abc import Callable
from math import isfinite
from numbers import Real

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike
from ufl.algorithms.analysis import extract_arguments
from ufl.domain import extract_domains

from .._arrays import SCALAR, Array
from ..physics._parameters import as_parameter
from ..variables.expressions import Expr, terminals
from ..variables.spaces import mesh_of_domain

type Scalar = float | fem.Constant


def mesh_of(source: Expr) -> Mesh:
    """The one mesh that a function or an expression lives on."""
    is_ufl = isinstance(source, ufl.core.expr.Expr)
    if not is_ufl or extract_arguments(source) or len(extract_domains(source)) != 1:
        raise TypeError(
            "A design field follows from a Function, or from UFL on one mesh with no test "
            f"function, not from this {type(source).__name__}. For a uniform value, use "
            "design.densities(mesh, value)."
        )
    for terminal in terminals(source):
        if isinstance(terminal, fem.Function):
            return terminal.function_space.mesh
    return mesh_of_domain(*extract_domains(source))


def space_of(source: Expr) -> fem.FunctionSpace:
    """A function's own space, or DG0 for other UFL. Collective."""
    if isinstance(source, fem.Function):
        return source.function_space
    return fem.functionspace(mesh_of(source), ("DG", 0, source.ufl_shape))


def as_constant(
    mesh: Mesh,
    value: Scalar,
    name: str,
    holds: Callable[[float], bool] = isfinite,
    wanted: str = "finite",
) -> fem.Constant:
    """A number as a new constant, so that it can change. A constant is kept as it is."""
    constant = fem.Constant(mesh, SCALAR(value)) if isinstance(value, Real) else value
    if not isinstance(constant, fem.Constant):
        raise TypeError(
            f"{name} must be a number or a fem.Constant, not a {type(value).__name__}. For one "
            "that varies in space, write the formula in a design.Field."
        )
    number = float(as_parameter(constant, name).value.real)
    if not (isfinite(number) and holds(number)):
        raise ValueError(f"{name} must be {wanted}, not {number}.")
    return constant


def as_array(value: object, name: str) -> Array:
    """Finite numbers. A constant is refused, since a copy of it would have no derivative."""
    try:
        numbers = np.array(value)
    except (TypeError, ValueError):
        numbers = np.array(None)
    if numbers.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a plain number or an array of them, not {value!r}.")
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be finite, not {value}.")
    return numbers.astype(float)


def as_numbers(value: object, shape: tuple[int, ...], name: str) -> Array:
    """Finite numbers of a shape, from as many or from one."""
    numbers = as_array(value, name)
    if numbers.shape not in ((), shape):
        raise ValueError(f"{name} must have the shape {shape}, not {numbers.shape}.")
    return np.broadcast_to(numbers, shape).copy()


def as_direction(vector: ArrayLike, dim: int, name: str) -> Array:
    """A unit vector."""
    numbers = as_numbers(vector, (dim,), name)
    if not numbers.any() or (dim > 1 and np.ndim(vector) == 0):
        raise ValueError(f"{name} must be a direction, of {dim} numbers, not {vector!r}.")
    unit: Array = numbers / np.linalg.norm(numbers)
    return unit
