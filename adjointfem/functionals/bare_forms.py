"""The arithmetic of bare forms. This is the one place where a class of UFL's is changed.

UFL adds forms, and multiplies them by constants from the left. For ``form / form``, ``form ** 2``
or ``form + 1`` it raises an error. Those give a ``Functional`` here, and ``form * constant`` and
``form / constant`` a form, but only if no form has a test function. Whatever UFL answers itself is
left to it.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any

import ufl
from dolfinx import fem
from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals

from ..symbolic.residual import arguments_of
from .algebra import as_functional

_OPERATORS = ("add", "radd", "mul", "rmul", "truediv", "rtruediv", "pow", "rpow")
"""UFL subtracts by adding."""


def extend_forms() -> None:
    """Teach ``ufl.Form`` the operators."""
    for name in (f"__{name}__" for name in _OPERATORS):
        setattr(ufl.Form, name, _extended(name, getattr(ufl.Form, name, None)))


def _extended(name: str, own: Callable[[ufl.Form, Any], Any] | None) -> Callable[..., Any]:
    def operate(form: ufl.Form, other: Any) -> Any:
        if name in ("__mul__", "__truediv__") and _is_constant(other) and _is_number(form):
            return (other if name == "__mul__" else 1 / other) * form
        if own and (result := own(form, other)) is not NotImplemented:
            return result
        if _is_number(form) and (_is_number(other) or _is_constant(other)):
            return getattr(as_functional(form), name)(other)
        return NotImplemented

    return operate


def _is_number(value: object) -> bool:
    return isinstance(value, ufl.Form) and not arguments_of(value)


def _is_constant(value: object) -> bool:
    if not isinstance(value, classes.Expr):
        return isinstance(value, Real)
    kinds = fem.Constant | classes.ConstantValue | classes.MultiIndex
    leaves = traverse_unique_terminals(value)
    return not value.ufl_shape and all(isinstance(leaf, kinds) for leaf in leaves)
