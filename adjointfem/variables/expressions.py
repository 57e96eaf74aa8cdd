"""Small operations on UFL forms and expressions."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import reduce
from operator import add
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_coefficients, extract_constants
from ufl.algorithms.map_integrands import map_integrands
from ufl.corealg.map_dag import map_expr_dag

from .._arrays import Array
from ..schemes.step import Step

type Expr = Any
type Symbolic = Any
"""A UFL form or expression."""
type Terminal = fem.Function | fem.Constant


class Timed:
    """Marks a function or constant whose value changes from one point in time to the next."""


class Clock(Timed):
    """One whose value follows from the time."""

    set_time: Callable[..., None]
    _slope: Callable[..., Expr]
    """Its time derivative."""

    def _visit(self, step: Step, point: int) -> None:
        """Take the value at a point of a step."""
        self.set_time(step.times[point])


class Knotted:
    """One whose present value is drawn from more numbers."""

    _values: Array

    @property
    def values(self) -> Array:
        """The numbers, with the knots along the first axis."""
        return self._values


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


def is_timed(symbolic: Symbolic) -> bool:
    """Whether it varies in time other than through the states."""
    return any(isinstance(terminal, Timed) for terminal in terminals(symbolic))


def present_values(terminal: Terminal) -> Array:
    """The numbers that forms see, as a writable view."""
    values: Array = terminal.x.array if isinstance(terminal, fem.Function) else terminal.value
    return values


def values_of(terminal: Terminal) -> Array:
    """All the numbers behind a function, constant or series, as a writable view."""
    return terminal.values if isinstance(terminal, Knotted) else present_values(terminal)


def describe(terminal: Terminal) -> str:
    """A name for error messages."""
    if isinstance(terminal, Knotted):
        return "a TimeSeries"
    if isinstance(terminal, fem.Function):
        return f"the {type(terminal).__name__} {terminal.name!r}"
    return f"a {type(terminal).__name__} of shape {terminal.ufl_shape}"


def is_zero(symbolic: Symbolic) -> bool:
    """Whether UFL has simplified it to nothing."""
    if isinstance(symbolic, ufl.Form):
        return bool(symbolic.empty())
    return isinstance(symbolic, ufl.classes.Zero)


def total(terms: Iterable[Symbolic], like: Symbolic = None) -> Symbolic:
    """The sum of any number of forms, or of expressions shaped ``like`` one."""
    if like is None or isinstance(like, ufl.Form):
        return ufl.Form([integral for form in terms for integral in form.integrals()])
    return sum(terms, 0 * like)


def lowered(symbolic: Symbolic) -> Symbolic:
    """In index notation, with derivatives applied, so that gradients act on terminals alone."""
    try:
        return expand_derivatives(symbolic)
    except RecursionError:  # Only then, as a restart folder's name rests on the order of the terms.
        return expand_derivatives(map_integrands(balanced, symbolic))


def balanced(expression: Expr) -> Expr:
    """With its sums as even trees. Python's ``sum`` makes a chain, which UFL walks by recursion."""

    def rule(node: Expr, *operands: _Partial) -> _Partial:
        if not isinstance(node, ufl.classes.Sum):
            return {0: rebuilt(node, *(_completed(operand) for operand in operands))}
        partial = dict(operands[0])
        for level, term in operands[1].items():
            _carry(partial, level, term)
        return partial

    return _completed(fold(rule, expression))


type _Partial = dict[int, Expr]
"""A sum, as trees of 2**level terms by their level."""


def _carry(partial: _Partial, level: int, term: Expr) -> None:
    while level in partial:
        term, level = partial.pop(level) + term, level + 1
    partial[level] = term


def _completed(partial: _Partial) -> Expr:
    return reduce(add, (partial[level] for level in sorted(partial)))


def substitute(symbolic: Symbolic, mapping: Mapping[Expr, Expr]) -> Symbolic:
    """Replace terminals by expressions, and carry gradients through to the new terminals."""
    return lowered(ufl.replace(symbolic, mapping)) if mapping else symbolic


def differentiate(symbolic: Symbolic, by: Sequence[Expr], directions: Sequence[Expr]) -> Symbolic:
    """The derivative by some functions, in the direction of as many functions or arguments."""
    if isinstance(symbolic, ufl.Form):
        symbolic = ufl.Form([i for i in symbolic.integrals() if _coefficients(i) & {*map(id, by)}])
    if not by or (isinstance(symbolic, ufl.Form) and symbolic.empty()):
        return total([], symbolic)
    return lowered(ufl.derivative(symbolic, list(by), list(directions)))


def _coefficients(integral: ufl.Integral) -> set[int]:
    return set(map(id, extract_coefficients(integral)))


def derivative_by(symbolic: Symbolic, terminal: Terminal, direction: Expr) -> Symbolic:
    """The derivative of something lowered by one function or constant."""
    if is_zero(direction):
        return total([], symbolic)
    if isinstance(terminal, ufl.Coefficient):
        return differentiate(symbolic, [terminal], [direction])
    # UFL differentiates by functions alone.
    domain = terminal.ufl_domain()
    element = basix.ufl.real_element(domain.ufl_cell().cellname, terminal.ufl_shape)
    value, change = (ufl.Coefficient(ufl.FunctionSpace(domain, element)) for _ in range(2))
    derivative = differentiate(ufl.replace(symbolic, {terminal: value}), [value], [change])
    return ufl.replace(derivative, {value: terminal, change: direction})


def rebuilt(node: Expr, *operands: Expr) -> Expr:
    """The same operation on other operands."""
    if all(new is old for new, old in zip(operands, node.ufl_operands, strict=True)):
        return node
    return node._ufl_expr_reconstruct_(*operands)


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
