"""Refuse fields that are not a velocity and a pressure."""

import ufl

from ...variables.expressions import Expr
from .._section import require_unrevolved

_WAY_OUT = "Take a mixed state's parts with ufl.split(w), and its tests with ufl.TestFunctions(W)."


def mesh_of(velocity: Expr, name: str) -> ufl.Mesh:
    """The mesh of a velocity or its test function, which has one component for each axis."""
    is_field = isinstance(velocity, ufl.core.expr.Expr)
    mesh = ufl.domain.extract_unique_domain(velocity) if is_field else None
    if mesh is None:
        raise TypeError(f"{name} must be a field on a mesh, not {velocity!r}. {_WAY_OUT}")
    _require_shape(velocity, name, (mesh.geometric_dimension,))
    require_unrevolved(velocity, "flow")
    return mesh


def require_pair(velocity: Expr, pressure: Expr, names: str = "up") -> None:
    """A velocity and a pressure, or their test functions, in that order."""
    mesh_of(velocity, names[0])
    _require_shape(pressure, names[1], ())


def _require_shape(field: Expr, name: str, shape: tuple[int, ...]) -> None:
    if (found := ufl.as_ufl(field).ufl_shape) != shape:
        wanted = f"a vector of length {shape[0]}" if shape else "a scalar"
        raise ValueError(f"{name} must be {wanted}, not of shape {found}. {_WAY_OUT}")
