"""Remember in UFL what ``Dt`` was taken of.

``Dt(g)`` is the chain rule's result, in a conditional that always picks it over g. That is valid
UFL anywhere, and whatever a user does to the rate, such as a gradient or a replacement, g follows.
"""

from collections.abc import Callable

import ufl
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.map_integrands import map_integrands

from ..variables.expressions import Expr, Symbolic, fold, rebuilt

_ALWAYS = ufl.ne(ufl.as_ufl(0.5772156649), 0.25)


def marked(rate: Expr, g: Expr) -> Expr:
    return ufl.conditional(_ALWAYS, rate, g)


def marks_in(symbolic: Symbolic) -> list[tuple[Expr, Expr]]:
    """Each one's rate and g, in an order that all ranks share."""
    found: list[tuple[Expr, Expr]] = []

    def note(rate: Expr, g: Expr) -> Expr:
        found.append((rate, g))
        return rate

    with_marks(symbolic, note)
    return found


def with_marks(symbolic: Symbolic, rule: Callable[[Expr, Expr], Expr]) -> Symbolic:
    """With ``rule(rate, g)`` in the place of each."""
    return _at_conditionals(symbolic, _ALWAYS, rule)


def by_chain_rule(symbolic: Symbolic) -> Symbolic:
    """With no marks."""
    return branch(symbolic, _ALWAYS, True)


def branch(symbolic: Symbolic, condition: Expr, holds: bool) -> Symbolic:
    """With one condition decided."""
    return _at_conditionals(symbolic, condition, lambda true, false: true if holds else false)


def _at_conditionals(
    symbolic: Symbolic, condition: Expr, rule: Callable[[Expr, Expr], Expr]
) -> Symbolic:
    def replaced(node: Expr, *operands: Expr) -> Expr:
        if isinstance(node, ufl.classes.Conditional) and operands[0] == condition:
            return rule(*operands[1:])
        return rebuilt(node, *operands)

    if condition not in extract_type(symbolic, type(condition)):
        return symbolic
    return map_integrands(lambda expression: fold(replaced, expression), symbolic)
