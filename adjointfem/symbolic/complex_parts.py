"""The real and imaginary parts of UFL whose functions are real, but whose numbers need not be."""

from collections.abc import Callable

import ufl
from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals

from ..variables.expressions import Expr, fold, is_zero, lowered, rebuilt
from .linearity import LINEAR_IN_FIRST_OPERAND

type _Pair = tuple[Expr, Expr | None]
"""None stands for an imaginary part of zero."""


def is_complex(form: ufl.Form) -> bool:
    """Whether it holds a complex number."""
    leaves = (t for i in form.integrals() for t in traverse_unique_terminals(i.integrand()))
    return any(isinstance(leaf, classes.ComplexValue) for leaf in leaves)


def complex_parts(form: ufl.Form) -> tuple[ufl.Form, ufl.Form]:
    """Two real forms."""
    if not is_complex(form):
        return form, ufl.Form([])
    pairs = [
        (integral, fold(_parts, integral.integrand())) for integral in lowered(form).integrals()
    ]
    real, imaginary = (
        ufl.Form(
            [i.reconstruct(x) for i, pair in pairs if (x := pair[k]) is not None and not is_zero(x)]
        )
        for k in (0, 1)
    )
    return real, imaginary


def _parts(node: Expr, *operands: _Pair) -> _Pair:
    if isinstance(node, classes.ComplexValue):
        return ufl.as_ufl(node.value().real), ufl.as_ufl(node.value().imag)
    if all(imaginary is None for _, imaginary in operands):
        return rebuilt(node, *(real for real, _ in operands)), None
    if rule := _RULES.get(type(node)):
        return rule(*(x for pair in operands for x in _whole(pair)))
    if isinstance(node, (classes.Sum, classes.ListTensor)):
        real, imaginary = zip(*map(_whole, operands), strict=True)
        return rebuilt(node, *real), rebuilt(node, *imaginary)
    if isinstance(node, classes.Conditional):
        (condition, _), *branches = operands
        real, imaginary = zip(*map(_whole, branches), strict=True)
        return rebuilt(node, condition, *real), rebuilt(node, condition, *imaginary)
    if isinstance(node, classes.Variable):
        return operands[0]
    if isinstance(node, LINEAR_IN_FIRST_OPERAND):
        others = node.ufl_operands[1:]
        return rebuilt(node, operands[0][0], *others), rebuilt(node, operands[0][1], *others)
    raise ValueError(
        f"{type(node).__name__} cannot take a complex number here. Write its real and imaginary "
        "parts yourself, as a + 1j * b."
    )


def _whole(pair: _Pair) -> tuple[Expr, Expr]:
    real, imaginary = pair
    zero = classes.Zero(real.ufl_shape, real.ufl_free_indices, real.ufl_index_dimensions)
    return real, zero if imaginary is None else imaginary


def _times(a: Expr, b: Expr, c: Expr, d: Expr) -> _Pair:
    """UFL's own ``*`` would sum over an index that two factors share."""
    ac, bd, ad, bc = (classes.Product(*pair) for pair in ((a, c), (b, d), (a, d), (b, c)))
    return ac - bd, ad + bc


def _over(a: Expr, b: Expr, c: Expr, d: Expr) -> _Pair:
    if is_zero(d):
        return a / c, b / c
    return _times(a, b, c / (c**2 + d**2), -d / (c**2 + d**2))


def _exp(a: Expr, b: Expr) -> tuple[Expr, Expr]:
    return ufl.exp(a) * ufl.cos(b), ufl.exp(a) * ufl.sin(b)


def _ln(a: Expr, b: Expr) -> tuple[Expr, Expr]:
    return ufl.ln(a**2 + b**2) / 2, ufl.atan2(b, a)


def _power(a: Expr, b: Expr, c: Expr, d: Expr) -> _Pair:
    if isinstance(c, classes.RealValue) and is_zero(d) and float(c) in range(1, 9):
        return (
            (a, b)
            if float(c) == 1
            else _times(a, b, *_whole(_power(a, b, ufl.as_ufl(int(c) - 1), d)))
        )
    return _exp(*_whole(_times(*_ln(a, b), c, d)))


_RULES: dict[type, Callable[..., _Pair]] = {
    classes.Product: _times,
    classes.Division: _over,
    classes.Power: _power,
    classes.Sqrt: lambda a, b: _power(a, b, ufl.as_ufl(0.5), ufl.zero()),
    classes.Exp: _exp,
    classes.Ln: _ln,
    classes.Sin: lambda a, b: (ufl.sin(a) * ufl.cosh(b), ufl.cos(a) * ufl.sinh(b)),
    classes.Cos: lambda a, b: (ufl.cos(a) * ufl.cosh(b), -ufl.sin(a) * ufl.sinh(b)),
    classes.Abs: lambda a, b: (ufl.sqrt(a**2 + b**2), None),
    classes.Conj: lambda a, b: (a, -b),
    classes.Real: lambda a, b: (a, None),
    classes.Imag: lambda a, b: (b, None),
}
