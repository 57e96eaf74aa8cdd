"""Rewrite valid UFL that the form compiler would refuse, or compile to a wrong number or NaN.

This is the last step before compilation, so no restart folder's name rests on it. What needs none
of it is returned as it came.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal

from ..variables.expressions import Expr, Symbolic, balanced, fold, is_zero, lowered, rebuilt
from .analytic import REAL_ONLY, along_the_step, compared
from .finite import kept_finite
from .sizes import OF_FACETS, SIZES, with_sizes

_LONGEST_SUM = 64
"""UFL takes four frames of Python's thousand for each term in a chain."""

_CHOICES = (classes.Conditional, classes.MaxValue, classes.MinValue)
_STEEP = (classes.Cosh, classes.Exp, classes.Sinh, classes.Tanh)


def compilable(symbolic: Symbolic) -> Symbolic:
    """A form or expression of the same value that FFCx gets right."""
    if not isinstance(symbolic, ufl.Form):
        return _rewritten(symbolic, "cell")
    integrals = symbolic.integrals()
    if len(integrals) > _LONGEST_SUM:  # UFL would chain those of one measure.
        integrals = merged(integrals)
    integrands = [_rewritten(i.integrand(), i.integral_type()) for i in integrals]
    if integrands == [integral.integrand() for integral in symbolic.integrals()]:
        return symbolic
    pairs = zip(integrals, integrands, strict=True)
    return ufl.Form([integral.reconstruct(new) for integral, new in pairs if not is_zero(new)])


def merged(integrals: Sequence[ufl.Integral]) -> list[ufl.Integral]:
    """One for each measure."""
    groups: dict[object, list[ufl.Integral]] = {}
    for i in integrals:
        rule = repr(sorted((key, np.asarray(x).tolist()) for key, x in i.metadata().items()))
        key = (i.ufl_domain(), i.integral_type(), i.subdomain_id(), id(i.subdomain_data()), rule)
        groups.setdefault(key, []).append(i)
    return [
        group[0].reconstruct(_in_pairs([integral.integrand() for integral in group]))
        for group in groups.values()
    ]


def _in_pairs(terms: Sequence[Expr]) -> Expr:
    half = len(terms) // 2
    return _in_pairs(terms[:half]) + _in_pairs(terms[half:]) if half else terms[0]


def _rewritten(expression: Expr, integral_type: str) -> Expr:
    nodes = list(unique_post_traversal(expression))
    if _longest_sum(nodes) > _LONGEST_SUM:
        expression = balanced(expression)
    if integral_type == "interior_facet" and any(map(_has_no_side, nodes)):
        expression = fold(_on_a_side, lowered(expression))
    if not any(map(_is_delicate, nodes)):
        return expression
    if not all(map(_is_lowered, nodes)):
        expression = lowered(expression)
    if any(isinstance(node, SIZES) for node in nodes):
        sized = with_sizes(expression, integral_type)
        expression = expression if sized == expression else lowered(sized)
    expression = kept_finite(list(unique_post_traversal(expression)))
    return fold(_mended, expression)[0]


def _longest_sum(nodes: Sequence[Expr]) -> int:
    lengths: dict[Expr, int] = {}
    for node in nodes:
        if isinstance(node, classes.Sum):
            lengths[node] = 1 + max(lengths.get(operand, 0) for operand in node.ufl_operands)
    return max(lengths.values(), default=0)


def _has_no_side(node: Expr) -> bool:
    """Whether it is the same from both cells of a facet, but is computed from one of them.

    A constant's variation is an argument of a real space, and a facet's size rests on vertices.
    """
    if isinstance(node, classes.Argument):
        return bool(node.ufl_element().is_real)
    return isinstance(node, OF_FACETS)


def _on_a_side(node: Expr, *operands: Expr) -> Expr:
    if isinstance(node, classes.Restricted):
        return node
    return node("+") if _has_no_side(node) else rebuilt(node, *operands)


def _is_delicate(node: Expr) -> bool:
    if isinstance(node, classes.Power):
        return not isinstance(node.ufl_operands[1], classes.ScalarValue)
    return isinstance(node, (*_CHOICES, *_STEEP, *REAL_ONLY, *SIZES))


def _is_lowered(node: Expr) -> bool:
    if isinstance(node, classes.Grad | classes.ReferenceGrad):
        return isinstance(node.ufl_operands[0], classes.Terminal | type(node))
    return not isinstance(node, classes.Derivative | classes.CompoundTensorOperator)


def _mended(node: Expr, *results: tuple[Expr, bool]) -> tuple[Expr, bool]:
    """A node as FFCx can take it, and whether it holds an argument."""
    operands, holding = [x for x, _ in results], [holds for _, holds in results]
    if isinstance(node, _CHOICES):
        # FFCx makes a choice between integers an integer, and so too its root or its half.
        operands[-2:] = map(_as_float, operands[-2:])
    if isinstance(node, classes.Conditional) and all(holding[1:]):
        # For an argument's component in one branch alone, FFCx needs a zero in the expression.
        condition, true, false = operands
        zero = classes.Zero(node.ufl_shape, node.ufl_free_indices, node.ufl_index_dimensions)
        return _choice(condition, true, zero) + _choice(condition, zero, false), True
    if isinstance(node, classes.Conditional):
        return _choice(*operands), any(holding)
    holds_an_argument = any(holding) or isinstance(node, classes.Argument)
    return along_the_step(compared(node, *operands)), holds_an_argument


def _choice(condition: Expr, *branches: Expr) -> Expr:
    """FFCx takes no zero with free indices, so the choice is then made between whole tensors."""
    like = branches[0]
    if not (like.ufl_free_indices and any(map(is_zero, branches))):
        return ufl.conditional(condition, *branches)
    free, own = tuple(map(ufl.Index, like.ufl_free_indices)), ufl.indices(len(like.ufl_shape))
    tensors = [
        ufl.zero(*x.ufl_index_dimensions, *x.ufl_shape)
        if is_zero(x)
        else ufl.as_tensor(x[own] if own else x, free + own)
        for x in branches
    ]
    entry = ufl.conditional(condition, *tensors)[free + own]
    return ufl.as_tensor(entry, own) if own else entry


def _as_float(x: Expr) -> Expr:
    return classes.FloatValue(float(x)) if isinstance(x, classes.IntValue) else x
