"""Write a nonlinear form as K(x) x, whose K is the matrix of a fixed-point iteration.

Each product stays linear in one factor, and the others are frozen. That factor is the one with the
highest derivative, so k(T) grad T keeps grad T, and (grad u) u is convected by the frozen u.
"""

from collections.abc import Mapping
from typing import NamedTuple

import ufl
from ufl import classes

from ..variables.expressions import Expr, fold, rebuilt
from .linearity import LINEAR_IN_FIRST_OPERAND, with_terms


class _Factor(NamedTuple):
    """How well an expression serves as the linear factor; the larger tuple serves better."""

    is_plain: bool
    """It was not split off a power."""
    derivatives: int
    is_homogeneous: bool
    """It has no term that is free of the jets."""
    frozen: int
    """Minus the number of factors that it freezes."""


class _Secant(NamedTuple):
    merit: _Factor
    linear: Expr


def secant(form: ufl.Form, stand_ins: Mapping[Expr, tuple[Expr, int]]) -> ufl.Form:
    """``K(x) y``, given for each jet in x its stand-in in y, and its order in time.

    Terms without such a factor, like ``exp(T) v``, are left out: they lag whole.
    """

    def rule(node: Expr, *operands: _Secant | None) -> _Secant | None:
        if isinstance(node, classes.Coefficient) and node in stand_ins:
            stand_in, order = stand_ins[node]
            return _Secant(_Factor(True, order, True, 0), stand_in)
        if isinstance(node, classes.Sum | classes.ListTensor):
            return _of_terms(node, dict(enumerate(operands)))
        if isinstance(node, classes.Conditional):
            return _of_terms(node, {1: operands[1], 2: operands[2]})
        if isinstance(node, classes.Product):
            return _of_product(node, operands)
        if not operands or operands[0] is None:
            return None
        (merit, linear), (first, *others) = operands[0], node.ufl_operands
        if isinstance(node, classes.Grad):
            return _Secant(merit._replace(derivatives=merit.derivatives + 1), ufl.grad(linear))
        if isinstance(node, (*LINEAR_IN_FIRST_OPERAND, classes.Division)):
            return _Secant(merit, with_terms(node, {0: linear}))
        if isinstance(node, classes.Power) and _is_at_least_two(others[0]):
            return _Secant(merit._replace(is_plain=False), first ** (others[0] - 1) * linear)
        return None

    found = [(integral, fold(rule, integral.integrand())) for integral in form.integrals()]
    return ufl.Form([integral.reconstruct(part.linear) for integral, part in found if part])


def _of_terms(node: Expr, terms: dict[int, _Secant | None]) -> _Secant | None:
    merits = [term.merit for term in terms.values() if term]
    if not merits:
        return None
    constant = any(
        term is None and not isinstance(node.ufl_operands[i], classes.Zero)
        for i, term in terms.items()
    )
    merit = max(merits)._replace(
        is_homogeneous=not constant and all(merit.is_homogeneous for merit in merits)
    )
    return _Secant(merit, with_terms(node, {i: term and term.linear for i, term in terms.items()}))


def _of_product(node: Expr, factors: tuple[_Secant | None, ...]) -> _Secant | None:
    candidates = {i: factor for i, factor in enumerate(factors) if factor}
    if not candidates:
        return None
    chosen = max(candidates, key=lambda i: candidates[i].merit)
    merit, operands = candidates[chosen].merit, list(node.ufl_operands)
    operands[chosen] = candidates[chosen].linear
    frozen = merit.frozen + 1 - len(candidates)
    return _Secant(merit._replace(frozen=frozen), rebuilt(node, *operands))


def _is_at_least_two(exponent: Expr) -> bool:
    return isinstance(exponent, classes.RealValue) and float(exponent) >= 2
