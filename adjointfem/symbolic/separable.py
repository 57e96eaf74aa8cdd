"""Find the loads of a form that are a number in time, times a fixed form: f(t) g(x)."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import ufl
from ufl import classes

from ..variables.expressions import Expr, Terminal, Timed, among, fold, from_components
from .calls import Call
from .linearity import LINEAR_IN_FIRST_OPERAND, with_terms

_ONE, _OTHER = ufl.as_ufl(1), None
_UNIFORM = (ufl.Constant, classes.ConstantValue, classes.MultiIndex, classes.Label)
_ON_CELLS = (classes.Restricted, classes.CellAvg, classes.FacetAvg, classes.Grad, Call)

type _Terms = dict[Expr, Expr]
"""Fixed factors, by their amplitudes; and under ``_OTHER``, the terms that are no such product."""


class _Parts(NamedTuple):
    terms: _Terms
    is_uniform: bool
    """Whether the expression is the same everywhere in space."""

    @property
    def is_fixed(self) -> bool:
        return self.terms.keys() <= {_ONE}


def separated(
    form: ufl.Form, states: Collection[Terminal]
) -> tuple[dict[Expr, ufl.Form], ufl.Form]:
    """Each amplitude f, which holds constants and clocks alone, with its g; and the rest."""

    def rule(node: Expr, *operands: _Parts) -> _Parts:
        if not operands:
            is_uniform = isinstance(node, _UNIFORM)
            varies = isinstance(node, Timed) or among(node, states)
        else:
            is_uniform = all(x.is_uniform for x in operands) and not isinstance(node, _ON_CELLS)
            varies = not all(operand.is_fixed for operand in operands)
        if not varies:
            return _Parts({} if isinstance(node, classes.Zero) else {_ONE: node}, is_uniform)
        if is_uniform and not isinstance(node, classes.Condition) and not node.ufl_free_indices:
            return _Parts(_by_component(node), is_uniform)
        terms = _terms_of(node, operands)
        return _Parts({_OTHER: node} if terms.keys() <= {_OTHER} else terms, is_uniform)

    found = defaultdict[Expr | None, list[ufl.Integral]](list)
    for integral in form.integrals():
        for amplitude, factor in fold(rule, integral.integrand()).terms.items():
            found[amplitude].append(integral.reconstruct(factor))
    rest = ufl.Form(found.pop(_OTHER, []))
    return {amplitude: ufl.Form(integrals) for amplitude, integrals in found.items()}, rest


def _by_component(node: Expr) -> _Terms:
    shape = node.ufl_shape
    units = np.eye(int(np.prod(shape)), dtype=int).tolist()
    pairs = zip(np.ndindex(shape), units, strict=True)
    return _summed((node[index], from_components(unit, shape)) for index, unit in pairs)


def _terms_of(node: Expr, operands: tuple[_Parts, ...]) -> _Terms:
    """Nothing, unless the node keeps its operands' terms apart."""
    terms = [operand.terms for operand in operands]
    if isinstance(node, LINEAR_IN_FIRST_OPERAND):
        return _each(node, terms, [0])
    if isinstance(node, classes.Sum | classes.ListTensor):
        return _each(node, terms, range(len(terms)))
    if isinstance(node, classes.Product | classes.Division) and operands[1].is_fixed:
        return _each(node, terms, [0])
    if isinstance(node, classes.Product) and operands[0].is_fixed:
        return _each(node, terms, [1])
    if isinstance(node, classes.Conditional) and operands[0].is_fixed:
        return _each(node, terms, [1, 2])
    if isinstance(node, classes.Conditional) and operands[0].is_uniform:
        if _OTHER not in terms[1] | terms[2]:
            condition = node.ufl_operands[0]
            chosen = [(ufl.conditional(condition, f, 0), g) for f, g in terms[1].items()]
            return _summed(
                chosen + [(ufl.conditional(condition, 0, f), g) for f, g in terms[2].items()]
            )
    elif isinstance(node, classes.Product | classes.Division) and _OTHER not in terms[0] | terms[1]:
        is_product = isinstance(node, classes.Product)
        return _summed(
            (a * b if is_product else a / b, with_terms(node, {0: g, 1: h}))
            for a, g in terms[0].items()
            for b, h in terms[1].items()
            if is_product or len(terms[1]) == 1
        )
    return {}


def _each(node: Expr, terms: list[_Terms], linear: Iterable[int]) -> _Terms:
    """For a node that is jointly linear in some operands."""
    own = {i: terms[i] for i in linear}
    amplitudes = dict.fromkeys(amplitude for each in own.values() for amplitude in each)
    return {f: with_terms(node, {i: each.get(f) for i, each in own.items()}) for f in amplitudes}


def _summed(pairs: Iterable[tuple[Expr, Expr]]) -> _Terms:
    terms: _Terms = {}
    for amplitude, factor in pairs:
        if not isinstance(amplitude, classes.Zero):
            terms[amplitude] = terms[amplitude] + factor if amplitude in terms else factor
    return terms
