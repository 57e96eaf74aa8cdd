"""Where the parts of an expression are flat: equal to a known number, as a branch is not taken.

There a factor of zero is no accident of the values, and makes a product zero whatever the other
factor holds. In ``u * u**-0.5`` at u = 0 it is an accident, which nothing here conceals.
"""

from functools import reduce
from itertools import product

import ufl
from ufl import classes

from ..variables.expressions import Expr, rebuilt
from .analytic import is_complex_zero, real_part

type Case = frozenset[int]
"""Conditions that all hold, by their numbers; a negative number stands for the opposite."""
type Known = dict[Case, float]

ALWAYS: Case = frozenset()
_MOST_CASES = 6
_RESHAPING = (classes.ComponentTensor, classes.Indexed, classes.IndexSum, classes.Variable)
_ARITHMETIC = (classes.Sum, classes.Division, classes.Abs, classes.Conj, classes.MathFunction)


class Flats:
    """The cases in which each node of an expression is a number. Add operands before their node."""

    def __init__(self) -> None:
        self._known: dict[Expr, Known] = {}
        self._conditions: list[Expr] = []
        self._numbers: dict[Expr, int] = {}

    def add(self, node: Expr, operands: list[Expr], vanishes_if: Expr | None = None) -> None:
        """Note a node, given its operands as rewritten, and any further case of zero."""
        known = self._derived(node, operands, [self._known[o] for o in node.ufl_operands])
        if vanishes_if is not None:
            known = known | {frozenset([self._number(vanishes_if)]): 0.0}
        self._known[node] = _fewest(known) if len(known) > 1 else known

    def is_zero(self, node: Expr) -> bool:
        """Whether it is zero in every case."""
        return self._known[node].get(ALWAYS) == 0

    def where_zero(self, node: Expr) -> Expr | None:
        """A condition under which it is flat and zero, if there is one."""
        cases = [
            reduce(ufl.And, map(self._condition, sorted(case)))
            for case in _zeros(self._known[node])
            if case
        ]
        return reduce(ufl.Or, cases) if cases else None

    def _derived(self, node: Expr, operands: list[Expr], known: list[Known]) -> Known:
        if isinstance(node, classes.Zero) or is_complex_zero(node):
            return {ALWAYS: 0.0}
        if isinstance(node, classes.RealValue):
            return {ALWAYS: float(node)}
        if not any(known):
            return {}
        match node:
            case classes.Conditional():
                # An equality holds at a point, as in the derivative of abs, and not around it.
                true = {} if isinstance(operands[0], classes.EQ) else known[1]
                false = {} if isinstance(operands[0], classes.NE) else known[2]
                return self._either(operands[0], true, false)
            case classes.MaxValue() | classes.MinValue():
                compare = ufl.gt if isinstance(node, classes.MaxValue) else ufl.lt
                return self._either(compare(*map(real_part, operands)), *known)
            case classes.Product():
                return _folded(node, known) | _zeros(known[0]) | _zeros(known[1])
            case classes.Power() if ALWAYS not in known[1]:
                positive = ufl.gt(real_part(operands[1]), 0)
                ones = {case: value for case, value in known[0].items() if value == 1}
                return self._either(positive, _zeros(known[0]), {}) | ones
            case classes.Division():
                return _folded(node, known) | _zeros(known[0])
            case classes.ListTensor():
                return reduce(_both_zero, known)
            case classes.Restricted():
                return {self._on_side(case, node.side()): x for case, x in known[0].items()}
        if isinstance(node, _RESHAPING):
            return known[0]
        return _folded(node, known) if isinstance(node, (*_ARITHMETIC, classes.Power)) else {}

    def _either(self, condition: Expr, true: Known, false: Known) -> Known:
        number = self._number(condition)
        return {
            case | {sign * number}: value
            for sign, branch in ((1, true), (-1, false))
            for case, value in branch.items()
            if -sign * number not in case
        }

    def _number(self, condition: Expr) -> int:
        # Numbers, and not the conditions, fill the sets: their order is the same in every process.
        if condition not in self._numbers:
            self._conditions.append(condition)
            self._numbers[condition] = len(self._conditions)
        return self._numbers[condition]

    def _condition(self, number: int) -> Expr:
        condition = self._conditions[abs(number) - 1]
        return condition if number > 0 else ufl.Not(condition)

    def _on_side(self, case: Case, side: str) -> Case:
        return frozenset(
            number // abs(number) * self._number(_restricted(self._condition(abs(number)), side))
            for number in sorted(case)
        )


def _restricted(node: Expr, side: str) -> Expr:
    if not isinstance(node, classes.Condition):
        return node(side)
    return rebuilt(node, *(_restricted(operand, side) for operand in node.ufl_operands))


def _zeros(known: Known) -> Known:
    return {case: value for case, value in known.items() if value == 0}


def _both_zero(first: Known, second: Known) -> Known:
    return _fewest({a | b: 0.0 for a in _zeros(first) for b in _zeros(second)})


def _folded(node: Expr, known: list[Known]) -> Known:
    """The cases in which all operands are numbers, and UFL's value for those."""
    result: Known = {}
    for choice in product(*(operand.items() for operand in known)):
        try:
            value = rebuilt(node, *(ufl.as_ufl(number) for _, number in choice))
        except (ArithmeticError, ValueError):
            continue
        if isinstance(value, classes.RealValue | classes.Zero):
            result[ALWAYS.union(*(case for case, _ in choice))] = float(value)
    return result


def _fewest(known: Known) -> Known:
    """The widest cases that can occur, and zeros before other numbers."""
    kept: Known = {}
    for case in sorted(known, key=lambda case: (len(case), known[case] != 0)):
        is_possible = not any(-number in case for number in case)
        if is_possible and len(kept) < _MOST_CASES and not any(wide <= case for wide in kept):
            kept[case] = known[case]
    return kept
