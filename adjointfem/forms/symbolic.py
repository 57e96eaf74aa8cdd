"""Small operations on UFL forms and expressions."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_coefficients, extract_constants
from ufl.corealg.map_dag import map_expr_dag

SCALAR = default_scalar_type

type Array = NDArray[Any]
type Expr = Any
type Symbolic = Any
"""A UFL form or expression."""
type Terminal = fem.Function | fem.Constant


def terminals(*symbolics: Symbolic) -> list[Terminal]:
    """The functions and constants in use, in an order that all ranks share."""
    found: dict[int, Terminal] = {}
    for symbolic in symbolics:
        for terminal in (*extract_coefficients(symbolic), *extract_constants(symbolic)):
            found[id(terminal)] = terminal
    return list(found.values())


def among(terminal: object, candidates: Iterable[object]) -> bool:
    """Membership by identity, as UFL gives ``==`` another meaning."""
    return any(terminal is candidate for candidate in candidates)


def uses(symbolic: Symbolic, candidates: Collection[Terminal]) -> bool:
    """Whether any of the candidates appears."""
    return any(among(terminal, candidates) for terminal in terminals(symbolic))


def values_of(terminal: Terminal) -> Array:
    """The numbers behind a function or constant, as a writable view."""
    values: Array = terminal.x.array if isinstance(terminal, fem.Function) else terminal.value
    return values


def describe(terminal: Terminal) -> str:
    """A name for error messages."""
    if isinstance(terminal, fem.Function):
        return f"the {type(terminal).__name__} {terminal.name!r}"
    return f"a {type(terminal).__name__} of shape {terminal.ufl_shape}"


def is_zero(symbolic: Symbolic) -> bool:
    """Whether UFL has simplified it to nothing."""
    if isinstance(symbolic, ufl.Form):
        return bool(symbolic.empty())
    return isinstance(symbolic, ufl.classes.Zero)


def total(forms: Iterable[ufl.Form]) -> ufl.Form:
    """The sum of any number of forms."""
    return ufl.Form([integral for form in forms for integral in form.integrals()])


def substitute(symbolic: Symbolic, mapping: Mapping[Expr, Expr]) -> Symbolic:
    """Replace terminals by expressions, and carry gradients through to the new terminals."""
    return expand_derivatives(ufl.replace(symbolic, mapping)) if mapping else symbolic


def differentiate(symbolic: Symbolic, by: Sequence[Expr], directions: Sequence[Expr]) -> Symbolic:
    """The derivative by some functions, in the direction of as many functions or arguments."""
    return expand_derivatives(ufl.derivative(symbolic, list(by), list(directions)))


def fold[T](rule: Callable[..., T], expression: Expr) -> T:
    """Apply ``rule(node, *results of its operands)`` once to each node, from the leaves up."""
    result: T = map_expr_dag(rule, expression, compress=False)
    return result


def components(expression: Expr) -> list[Expr]:
    """The scalar components, in row-major order."""
    return [expression[index] for index in np.ndindex(expression.ufl_shape)]


def from_components(scalars: Sequence[Expr], shape: tuple[int, ...]) -> Expr:
    """The inverse of ``components``."""
    if not shape:
        return ufl.as_ufl(scalars[0])
    size = len(scalars) // shape[0]
    rows = [scalars[row * size : (row + 1) * size] for row in range(shape[0])]
    return ufl.as_tensor([from_components(row, shape[1:]) for row in rows])
