"""Find the terms of a form that are linear in some functions, or free of them.

Everything here takes expressions in index notation, with derivatives applied.
"""

from collections.abc import Collection
from enum import Enum, auto
from math import inf

import ufl
from ufl import classes

from ..variables.expressions import Expr, Terminal, Timed, among, fold, rebuilt, uses

LINEAR_IN_FIRST_OPERAND = (
    classes.CellAvg,
    classes.ComponentTensor,
    classes.Conj,
    classes.FacetAvg,
    classes.Grad,
    classes.Indexed,
    classes.IndexSum,
    classes.Restricted,
    classes.Variable,
)


def degrees(form: ufl.Form, functions: Collection[Terminal]) -> set[float]:
    """The polynomial degrees of a form's terms in the functions; ``inf`` where it is none."""

    def rule(node: Expr, *operands: set[float]) -> set[float]:
        if isinstance(node, classes.Zero):
            return set()
        if not operands:
            return {int(among(node, functions))}
        if isinstance(node, LINEAR_IN_FIRST_OPERAND):
            return operands[0]
        if isinstance(node, classes.Sum | classes.ListTensor):
            return set().union(*operands)
        if isinstance(node, classes.Product):
            return {a + b for a in operands[0] for b in operands[1]}
        if isinstance(node, classes.Division) and operands[1] == {0}:
            return operands[0]
        if isinstance(node, classes.Conditional) and operands[0] == {0}:
            return operands[1] | operands[2]
        if isinstance(node, classes.Power) and _is_two(node.ufl_operands[1]):
            return {a + b for a in operands[0] for b in operands[0]}
        return {0} if set().union(*operands) <= {0} else {inf}

    return set().union(*(fold(rule, integral.integrand()) for integral in form.integrals()))


def _is_two(exponent: Expr) -> bool:
    return isinstance(exponent, classes.RealValue) and float(exponent) == 2


class Kind(Enum):
    """How a term changes from one stage to the next."""

    FIXED = auto()
    """Free of the states and of time: one vector."""
    LINEAR = auto()
    """Linear in the states and free of time: one matrix for each time derivative."""
    VARYING = auto()
    """Anything else, which is assembled each time."""


type _Terms = dict[Kind, Expr]


def split_terms(form: ufl.Form, states: Collection[Terminal]) -> dict[Kind, ufl.Form]:
    """One form of each kind; they sum to the given one.

    Only fixed factors are multiplied out, so a nonlinear term keeps the shape that its author
    gave it, and with that its cost and its round-off.
    """
    parts: dict[Kind, list[ufl.Integral]] = {kind: [] for kind in Kind}
    for integral in form.integrals():
        for kind, integrand in _terms_of(integral.integrand(), states).items():
            parts[kind].append(integral.reconstruct(integrand))
    return {kind: ufl.Form(integrals) for kind, integrals in parts.items()}


def is_nonlinear(expression: Expr, states: Collection[Terminal]) -> bool:
    """Whether its slope by some states changes, with them or with time."""
    varying = _terms_of(expression, states).get(Kind.VARYING)
    return varying is not None and uses(varying, states)


def linear_and_other_terms(expression: Expr, functions: Collection[Terminal]) -> list[Expr | None]:
    """Those that are linear in some functions, whatever else they hold, and the rest."""
    terms = _terms_of(expression, functions, varying=())
    linear, others = terms.pop(Kind.LINEAR, None), list(terms.values())
    return [linear, sum(others[1:], others[0]) if others else None]


def _terms_of(
    expression: Expr, states: Collection[Terminal], varying: tuple[type, ...] = (Timed,)
) -> _Terms:
    def rule(node: Expr, *operands: _Terms) -> _Terms:
        if isinstance(node, classes.Zero):
            return {}
        if not operands:
            if among(node, states):
                return {Kind.LINEAR: node}
            return {Kind.VARYING if isinstance(node, varying) else Kind.FIXED: node}
        if all(terms.keys() <= {Kind.FIXED} for terms in operands):
            return {Kind.FIXED: node}
        linear = _linear_operands(node, operands)
        if not linear:
            return {Kind.VARYING: node}
        kinds = [kind for kind in Kind if any(kind in operands[i] for i in linear)]
        if len(kinds) == 1:
            return {kinds[0]: node}
        return {
            kind: with_terms(node, {i: operands[i].get(kind) for i in linear}) for kind in kinds
        }

    return fold(rule, expression)


def _linear_operands(node: Expr, operands: tuple[_Terms, ...]) -> list[int]:
    """The operands in which a node is jointly linear while all its others are fixed."""
    fixed = [terms.keys() <= {Kind.FIXED} for terms in operands]
    if isinstance(node, LINEAR_IN_FIRST_OPERAND):
        return [0]
    if isinstance(node, classes.Sum | classes.ListTensor):
        return list(range(len(operands)))
    if isinstance(node, classes.Product | classes.Division) and fixed[1]:
        return [0]
    if isinstance(node, classes.Product) and fixed[0]:
        return [1]
    if isinstance(node, classes.Conditional) and fixed[0]:
        return [1, 2]
    return []


def with_terms(node: Expr, terms: dict[int, Expr | None]) -> Expr:
    """The node with some operands replaced by one of their terms, or by zero."""
    if isinstance(node, classes.Variable):
        return terms[0]
    operands = list(node.ufl_operands)
    for i, term in terms.items():
        old = operands[i]
        zero = classes.Zero(old.ufl_shape, old.ufl_free_indices, old.ufl_index_dimensions)
        operands[i] = zero if term is None else term
    return rebuilt(node, *operands)
