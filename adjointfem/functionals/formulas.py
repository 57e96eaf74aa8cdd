"""Cut an expression of any size into small formulas, which UFL can differentiate and evaluate."""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.utils.stacks import StackDict

from ..symbolic.analytic import IS_COMPLEX, analytic
from ..variables.expressions import Expr, derivative_by, lowered, rebuilt
from .algebra import Symbol

_SMALL = 400
"""Up to so many nodes stay one formula, counted as a tree, for that is how UFL evaluates them."""


class Formula:
    """A scalar function of numbered arguments. Where it is undefined, it gives NaN."""

    def __init__(self, expression: Expr) -> None:
        self._derivatives: dict[tuple[int, ...], Expr] = {(): analytic(lowered(expression))}

    def __call__(self, values: Sequence[Any], *by: int) -> Any:
        """The value, or the derivative ``by`` some of the arguments."""
        numbers = {_argument(i): value for i, value in enumerate(values)}
        try:
            result = self._derivative(by).evaluate((0.0,), numbers, (), StackDict())
        except (ArithmeticError, ValueError):
            return np.nan
        return np.nan if isinstance(result, complex) and not IS_COMPLEX else result

    def _derivative(self, by: tuple[int, ...]) -> Expr:
        if by not in self._derivatives:
            lower = self._derivative(by[:-1])
            self._derivatives[by] = derivative_by(lower, _argument(by[-1]), ufl.as_ufl(1))
        return self._derivatives[by]


def formulas_of(expression: Expr) -> Iterator[tuple[Expr, Formula | None, list[Expr]]]:
    """Nodes, each after its arguments, with its formula in them. An input has none."""
    is_small = _has_at_most(_SMALL, expression)
    found: dict[int, tuple[Formula | None, list[Expr]]] = {}
    waiting = [(expression, False)]
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready:
            yield node, *found[id(node)]
        elif id(node) not in found:
            found[id(node)] = _cut(node, is_small)
            waiting += [(node, True), *((argument, False) for argument in found[id(node)][1])]


def _cut(top: Expr, is_small: bool) -> tuple[Formula | None, list[Expr]]:
    """A node as a function of the scalars next below it, or if it is small, of its symbols."""
    if isinstance(top, Symbol) and top.meaning is not None:
        return _formula(_argument(0)), [top.meaning]
    if isinstance(top, ufl.Constant | classes.ScalarValue):
        return None, []
    arguments: dict[int, tuple[int, Expr]] = {}

    def below(node: Expr, is_whole: bool) -> Expr:
        is_whole = is_whole or isinstance(node, classes.Derivative)
        # An exponent stays, as a power's derivatives rest on it. With other numbers as arguments,
        # the terms of a long sum share their formulas.
        takes_numbers = isinstance(node, classes.Sum | classes.Product | classes.Division)
        operands = []
        for operand in node.ufl_operands:
            is_number = takes_numbers and isinstance(operand, classes.ScalarValue)
            if isinstance(operand, ufl.Constant) or (
                not is_whole and (is_number or _is_scalar_operation(operand))
            ):
                place, _ = arguments.setdefault(id(operand), (len(arguments), operand))
                operands.append(_argument(place))
            else:
                operands.append(below(operand, is_whole))
        return rebuilt(node, *operands)

    formula = _formula(below(top, is_small))
    return formula, [node for _, node in arguments.values()]


def _is_scalar_operation(node: Expr) -> bool:
    if not node.ufl_operands or isinstance(node, classes.Condition):
        return False
    return not (node.ufl_shape or node.ufl_free_indices)


def _has_at_most(count: int, expression: Expr) -> bool:
    """Whether the tree is so small, with all that its symbols stand for."""
    waiting = [expression]
    while waiting and count:
        node, count = waiting.pop(), count - 1
        is_name = isinstance(node, Symbol) and node.meaning is not None
        waiting += [node.meaning] if is_name else node.ufl_operands
    return not waiting


@cache
def _argument(place: int) -> Expr:
    return Symbol()


_formula = lru_cache(maxsize=1024)(Formula)
