"""Evaluate what is finite without passing through infinity, as UFL's derivatives often do.

A derivative may be part of a form before we see it, so it is the result that is rewritten:

- A factor that is switched off masks the other factor, which may be infinite there.
- A quotient of exponentials is formed from mantissas and exponents, which cancel before they
  overflow. The exponents are zero in the usual range, where the arithmetic is as it was written.
- The base of a power that is differentiated by its exponent is, where it is zero, a number far
  below the range of floats, and its logarithm one just above it. So a**p ln(a) has its limit.

What is truly infinite stays infinite or NaN.
"""

from collections.abc import Callable, Sequence
from enum import IntFlag, auto
from functools import reduce
from operator import or_
from typing import NamedTuple

import ufl
from ufl import classes

from ..variables.expressions import Expr, rebuilt, terminals, uses
from .analytic import IS_COMPLEX, is_complex_zero, real_part
from .flat import Flats

_FAR = 20.0
"""Beyond this, cosh and sinh are half an exponential, to rounding."""
_POLE = -1e30
"""An argument of exp below this has come from a division by zero or an overflow."""
_EXPONENT_OF_ZERO, _EXPONENT_OF_ITS_LOGARITHM = -(2.0**30), 2.0**10

_EXPONENTIALS = (classes.Exp, classes.Cosh, classes.Sinh)
_ROOTS = (classes.Sqrt, classes.Power)
_UNBOUNDED = (*_EXPONENTIALS, classes.Sqrt, classes.Ln, classes.Acos, classes.Asin)
_RESHAPING = (classes.ComponentTensor, classes.Indexed, classes.IndexSum)
_ALGEBRAIC = (
    *_RESHAPING,
    classes.Conj,
    classes.Division,
    classes.Product,
    classes.Restricted,
    classes.Sum,
    classes.Variable,
)


class _Holds(IntFlag):
    """What a node has at or below it."""

    SINGULARITY = auto()
    LOGARITHM = auto()
    # These are seen through algebra alone.
    ROOT = auto()
    EXPONENTIAL = auto()
    ZERO_BASE = auto()
    RECIPROCAL = auto()
    """Of one of the last two, which may cancel another."""


_NOTHING = _Holds(0)
_ANYWHERE = _Holds.SINGULARITY | _Holds.LOGARITHM
_SCALED = _Holds.EXPONENTIAL | _Holds.ZERO_BASE

type _Exponent = dict[Expr, float]
"""A sum of scalars, with their weights, in which equal terms cancel exactly."""


class _Scaled(NamedTuple):
    """``mantissa * exp(exponent)``. Only the mantissa has a shape, indices or arguments."""

    mantissa: Expr
    exponent: _Exponent

    def value(self) -> Expr:
        return self.mantissa * ufl.exp(_sum(self.exponent))


def kept_finite(nodes: Sequence[Expr]) -> Expr:
    """A lowered expression rewritten, given its distinct nodes, each after its operands."""
    rewriting = _Rewriting(nodes)
    for node in nodes:
        rewriting.add(node)
    return rewriting.values[nodes[-1]]


class _Rewriting:
    def __init__(self, nodes: Sequence[Expr]) -> None:
        self.values: dict[Expr, Expr] = {}
        self._holds: dict[Expr, _Holds] = {}
        self._scaled: dict[Expr, _Scaled] = {}
        self._flats = Flats()
        powers = [n.ufl_operands for n in nodes if isinstance(n, classes.Power)]
        powers = [(base, exponent) for base, exponent in powers if not _is_number(exponent)]
        logarithms = {n.ufl_operands[0] for n in nodes if isinstance(n, classes.Ln)}
        self._bases = {base for base, _ in powers} & logarithms
        # The p of p a**(p - 1), which is zero for all a if p is.
        self._brought_down = {
            exponent.ufl_operands[1]
            for base, exponent in powers
            if _is_one_less(exponent) and not _share_a_terminal(base, exponent)
        }

    def add(self, node: Expr) -> None:
        operands = [self.values[operand] for operand in node.ufl_operands]
        holds = [self._holds[operand] for operand in node.ufl_operands]
        self._holds[node] = self._held(node, holds)
        self.values[node] = self._value(node, operands, holds)
        vanishes_if = None
        if node in self._brought_down:
            vanishes_if = ufl.eq(self.values[node], 0)
        elif isinstance(node, classes.Exp) and _has_pole(holds[0]):
            vanishes_if = ufl.lt(real_part(operands[0]), _POLE)
        self._flats.add(node, operands, vanishes_if)

    def _held(self, node: Expr, holds: list[_Holds]) -> _Holds:
        if isinstance(node, classes.Condition):
            return _NOTHING
        below = reduce(or_, holds, _NOTHING)
        held = below if isinstance(node, _ALGEBRAIC) else below & _ANYWHERE
        if isinstance(node, _ROOTS):
            held |= holds[0]
        if isinstance(node, (*_UNBOUNDED, classes.BesselFunction)):
            held |= _Holds.SINGULARITY
        match node:
            case classes.Exp() | classes.Cosh() | classes.Sinh():
                held |= _Holds.EXPONENTIAL
            case classes.Ln():
                held |= _Holds.LOGARITHM
                if node.ufl_operands[0] in self._bases:
                    held |= _Holds.ZERO_BASE | _Holds.RECIPROCAL
            case classes.Sqrt():
                held |= _Holds.ROOT
            case classes.Division() if not _is_number(node.ufl_operands[1]):
                held |= _Holds.SINGULARITY | (_Holds.RECIPROCAL if holds[1] & _SCALED else _NOTHING)
            case classes.Power():
                exponent = node.ufl_operands[1]
                power = float(exponent) if isinstance(exponent, classes.RealValue) else -0.5
                if power < 0 or not power.is_integer():
                    held |= _Holds.SINGULARITY | _Holds.ROOT
                if power < 0 and holds[0] & _SCALED:
                    held |= _Holds.RECIPROCAL
        return held | _Holds.ZERO_BASE if node in self._bases else held

    def _value(self, node: Expr, operands: list[Expr], holds: list[_Holds]) -> Expr:
        match node:
            case classes.Product() | classes.Division():
                cancels = isinstance(node, classes.Division) or (
                    (holds[0] | holds[1]) & _Holds.RECIPROCAL
                )
                if cancels and holds[0] & _SCALED and holds[1] & _SCALED:
                    return self._split(node).value()
                masks = self._masks(node)
                operands = [mask(x) for mask, x in zip(masks, operands, strict=True)]
            case classes.Ln() if holds[0] & _SCALED == _Holds.EXPONENTIAL:
                return _logarithm(self._scale(node.ufl_operands[0]))
            case classes.Power() if IS_COMPLEX and _is_one_less(operands[1]):
                # In C, the complex 0**0 is NaN.
                return ufl.conditional(ufl.eq(operands[1], 0), 1.0, rebuilt(node, *operands))
        return rebuilt(node, *operands)

    def _masks(self, node: Expr) -> list[Callable[[Expr], Expr]]:
        """For each operand of a product or quotient, what disarms it where the other is off."""
        first, second = node.ufl_operands
        if isinstance(node, classes.Division):
            # A root's derivative is such a quotient. Another 0 / 0 is the user's, and an error.
            off = self._flats.where_zero(first) if self._holds[second] & _Holds.ROOT else None
            return [_mask(None), _mask(off, 1.0)]
        return [
            _mask(self._flats.where_zero(other) if self._holds[own] & _Holds.SINGULARITY else None)
            for own, other in ((first, second), (second, first))
        ]

    def _scale(self, node: Expr) -> _Scaled:
        if node not in self._scaled:
            if node in self._bases:
                is_zero, (mantissa, exponent) = self._base(node)
                tiny = {ufl.conditional(is_zero, _EXPONENT_OF_ZERO, 0): 1.0}
                scaled = _Scaled(ufl.conditional(is_zero, 1.0, mantissa), _added(exponent, tiny))
            elif self._holds[node] & _SCALED:
                scaled = self._split(node)
            else:
                scaled = _Scaled(self.values[node], {})
            self._scaled[node] = scaled
        return self._scaled[node]

    def _base(self, node: Expr) -> tuple[Expr, _Scaled]:
        """The condition that a base is zero, and the base elsewhere."""
        inside = reduce(or_, (self._holds[operand] for operand in node.ufl_operands), _NOTHING)
        may_overflow = self._holds[node] & _Holds.EXPONENTIAL and not inside & _Holds.ZERO_BASE
        scaled = self._split(node) if may_overflow else _Scaled(self.values[node], {})
        return ufl.eq(scaled.mantissa, 0), scaled

    def _split(self, node: Expr) -> _Scaled:
        first, *others = node.ufl_operands
        match node:
            case classes.Exp() | classes.Cosh() | classes.Sinh():
                return _exponential(node, self.values[first], self._holds[first])
            case classes.Ln():
                is_zero, base = self._base(first)
                huge = {ufl.conditional(is_zero, _EXPONENT_OF_ITS_LOGARITHM, 0): 1.0}
                return _Scaled(ufl.conditional(is_zero, -1.0, _logarithm(base)), huge)
            case classes.Sum():
                terms = [term for term in node.ufl_operands if not self._flats.is_zero(term)]
                return reduce(_plus, map(self._scale, terms or [first]))
            case classes.Product() | classes.Division():
                a, b = map(_masked, map(self._scale, node.ufl_operands), self._masks(node))
                sign = 1 if isinstance(node, classes.Product) else -1
                return _Scaled(
                    rebuilt(node, a.mantissa, b.mantissa), _added(a.exponent, b.exponent, sign)
                )
        mantissa, exponent = self._scale(first)
        match node:
            case classes.Sqrt():
                return _Scaled(ufl.sqrt(mantissa), _added({}, exponent, 0.5))
            case classes.Power() if isinstance(others[0], classes.RealValue):
                return _Scaled(mantissa ** others[0], _added({}, exponent, float(others[0])))
            case classes.Power():
                power = self.values[others[0]]
                if IS_COMPLEX:  # The compiler picks the real power for a real base.
                    mantissa += power - power
                return _Scaled(mantissa**power, {power * term: w for term, w in exponent.items()})
            case classes.Restricted() | classes.Conj():
                exponent = {rebuilt(node, term): weight for term, weight in exponent.items()}
            case classes.Variable():
                return _Scaled(mantissa, exponent)
        return _Scaled(rebuilt(node, mantissa, *others), exponent)


def _exponential(node: Expr, x: Expr, holds: _Holds) -> _Scaled:
    is_negative = ufl.lt(real_part(x), 0)
    is_far = ufl.gt(abs(real_part(x)), _FAR)
    if isinstance(node, classes.Exp):
        factor, exponent = 1.0, x
        if _has_pole(holds):  # Two infinite exponents would have no difference.
            exponent = ufl.conditional(ufl.lt(real_part(x), _POLE), _POLE, x)
        elif holds & _Holds.LOGARITHM:  # A power of zero, which must not outweigh all others.
            is_far = ufl.And(is_far, ufl.gt(real_part(x), _POLE))
    else:
        factor = 0.5 if isinstance(node, classes.Cosh) else ufl.conditional(is_negative, -0.5, 0.5)
        exponent = ufl.conditional(is_negative, -x, x)
    mantissa = ufl.conditional(is_far, factor, rebuilt(node, x))
    return _Scaled(mantissa, {ufl.conditional(is_far, exponent, 0): 1.0})


def _plus(a: _Scaled, b: _Scaled) -> _Scaled:
    """The sum, with the larger of the two exponents."""
    common = {term: weight for term, weight in a.exponent.items() if b.exponent.get(term) == weight}
    first, second = (_added(x.exponent, common, -1) for x in (a, b))
    if not first and not second:
        return _Scaled(a.mantissa + b.mantissa, common)
    gap = _sum(_added(first, second, -1))
    leads = ufl.gt(real_part(gap), 0)
    ratio = ufl.exp(ufl.conditional(leads, -gap, gap))
    mantissa = a.mantissa * ufl.conditional(leads, 1.0, ratio)
    mantissa += b.mantissa * ufl.conditional(leads, ratio, 1.0)
    larger = ufl.conditional(leads, _sum(first), _sum(second))
    return _Scaled(mantissa, _added(common, {larger: 1.0}))


def _logarithm(x: _Scaled) -> Expr:
    return ufl.ln(x.mantissa) + _sum(x.exponent)


def _added(first: _Exponent, second: _Exponent, factor: float = 1) -> _Exponent:
    weights = {term: first.get(term, 0) + factor * second.get(term, 0) for term in first | second}
    return {term: weight for term, weight in weights.items() if weight}


def _sum(exponent: _Exponent) -> Expr:
    return sum((weight * term for term, weight in exponent.items()), ufl.zero())


def _mask(is_off: Expr | None, instead: float = 0) -> Callable[[Expr], Expr]:
    if is_off is None:
        return lambda x: x
    return lambda x: ufl.conditional(is_off, instead or 0 * x, x)


def _masked(x: _Scaled, mask: Callable[[Expr], Expr]) -> _Scaled:
    if (mantissa := mask(x.mantissa)) is x.mantissa:
        return x
    return _Scaled(mantissa, {mask(_sum(x.exponent)): 1.0} if x.exponent else {})


def _has_pole(holds: _Holds) -> bool:
    """Whether exp of it is flat at minus infinity, which exp(ln(u) / 2) is not."""
    return holds & _ANYWHERE == _Holds.SINGULARITY


def _share_a_terminal(base: Expr, exponent: Expr) -> bool:
    terms = base.ufl_operands if isinstance(base, classes.Sum) else [base]
    return uses(exponent, terminals(*(term for term in terms if not is_complex_zero(term))))


def _is_number(node: Expr) -> bool:
    return isinstance(node, classes.ScalarValue)


def _is_one_less(node: Expr) -> bool:
    first = node.ufl_operands[0] if isinstance(node, classes.Sum) else None
    return isinstance(first, classes.RealValue) and float(first) == -1
