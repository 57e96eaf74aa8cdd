"""Make UFL analytic on the complex build, so that a complex step gives the real derivative.

There ``inner`` conjugates, ``abs`` drops the imaginary part, comparisons are refused, and C's power
function loses a tiny imaginary part of a negative base. On the real build nothing here acts.
"""

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.map_integrands import map_integrands

from .._arrays import SCALAR
from ..variables.expressions import (
    Expr,
    Symbolic,
    components,
    fold,
    from_components,
    lowered,
    rebuilt,
    substitute,
)

IS_COMPLEX = bool(np.issubdtype(SCALAR, np.complexfloating))
REAL_ONLY = (classes.Atan2, classes.BesselFunction, classes.Erf)


def analytic(symbolic: Symbolic) -> Symbolic:
    """The continuation of a real form or expression in index notation."""
    return map_integrands(lambda e: fold(_continued, e), symbolic) if IS_COMPLEX else symbolic


def sesquilinear(form: ufl.Form) -> ufl.Form:
    """Conjugate the test function, as the compiler demands; its basis is real."""
    if not IS_COMPLEX or not form.arguments():
        return form
    test = form.arguments()[0]
    return substitute(form, {test: ufl.conj(test)})


def real_part(scalar: Expr) -> Expr:
    """What a comparison looks at."""
    return ufl.real(scalar) if IS_COMPLEX and not isinstance(scalar, classes.Real) else scalar


def compared(node: Expr, *operands: Expr) -> Expr:
    """An operation on other operands; if it orders them, it does so by their real parts."""
    match node:
        case classes.MaxValue() | classes.MinValue() if IS_COMPLEX:
            compare = ufl.gt if isinstance(node, classes.MaxValue) else ufl.lt
            return ufl.conditional(compare(*map(ufl.real, operands)), *operands)
        case classes.LT() | classes.GT() | classes.LE() | classes.GE() if IS_COMPLEX:
            return rebuilt(node, *map(ufl.real, operands))
    return rebuilt(node, *operands)


def along_the_step(node: Expr) -> Expr:
    """To first order in the imaginary parts, for a function that C has only for real numbers."""
    if not IS_COMPLEX or not isinstance(node, REAL_ONLY):
        return node
    operands = node.ufl_operands
    at = [
        x if isinstance(x, classes.ConstantValue) else ufl.variable(ufl.real(x)) for x in operands
    ]
    value = rebuilt(node, *at)
    steps = [ufl.diff(value, a) * (x - a) for x, a in zip(operands, at, strict=True) if x is not a]
    return lowered(sum(steps, value))


def is_complex_zero(node: Expr) -> bool:
    """Whether it is the p - p that makes a power's base complex, or a derivative of that."""
    if not IS_COMPLEX or not isinstance(node, classes.Sum):
        return False
    return any(
        isinstance(second, classes.Product) and second.ufl_operands == (ufl.as_ufl(-1), first)
        for first, second in (node.ufl_operands, node.ufl_operands[::-1])
    )


def _continued(node: Expr, *operands: Expr) -> Expr:
    match node:
        case classes.Conj():
            return operands[0]
        case classes.Abs():
            scalars = components(operands[0]) if node.ufl_shape else operands
            return from_components([_magnitude(scalar) for scalar in scalars], node.ufl_shape)
        case classes.Power() if _is_whole(operands[1]):
            power = _repeated_product(operands[0], abs(int(float(operands[1]))))
            return power if float(operands[1]) > 0 else 1 / power
        case classes.Power() if not isinstance(operands[1], classes.ScalarValue):
            # The exponent is known only at run time. If the base is negative, it must be whole.
            base, exponent = operands
            sign = ufl.conditional(ufl.lt(ufl.real(base), 0), ufl.cos(ufl.pi * exponent), 1)
            # The compiler picks the real power for a real base, so add a complex zero to it.
            return sign * (_magnitude(base) + (exponent - exponent)) ** exponent
    return compared(node, *operands)


def _magnitude(scalar: Expr) -> Expr:
    # Floats, or the form compiler may truncate a function of the result to an integer.
    return ufl.conditional(ufl.lt(ufl.real(scalar), 0), -1.0, 1.0) * scalar


def _repeated_product(base: Expr, count: int) -> Expr:
    """By squaring, so that a high power does not make a tree too deep to walk."""
    if count == 1:
        return base
    half = _repeated_product(base, count // 2)
    return half * half * base if count % 2 else half * half


def _is_whole(exponent: Expr) -> bool:
    return isinstance(exponent, classes.RealValue) and float(exponent).is_integer()
