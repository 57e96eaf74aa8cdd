"""The test function of the 1-D method, in UFL that neither overflows nor cancels.

Along a cell, t runs from 0 to 1, and w solves the adjoint equation ``w'' + 2 p w' - r w = 0`` with
w(0) = 1 and w(1) = 0, where p = V h / 2D and r = R h² / D. With s² = p² + r::

    w = exp(-p t) sinh(s (1 - t)) / sinh(s)

All is exact to round-off for ``r >= -(1 + |p|)``. Each branch gets harmless arguments where it is
not taken, so that it and its derivatives are finite everywhere.
"""

from math import factorial

import numpy as np
import ufl

from ..variables.expressions import Expr
from ._steady import step

HIGHEST_MOMENT = 3

# The rule integrates a cubic times exp(z t) to round-off for |z| <= 3. Closed forms cancel there.
_ABSCISSAE, _WEIGHTS = np.polynomial.legendre.leggauss(9)
_RULE = [(float(x + 1) / 2, float(w) / 2) for x, w in zip(_ABSCISSAE, _WEIGHTS, strict=True)]
_SERIES_TERMS = 9


def slopes_and_moments(p: Expr, r: Expr, degree: int) -> list[Expr]:
    """-w'(0), -w'(1), and then the integrals of ``t^k w`` for k from 0 to the degree."""
    square = p * p + r
    is_mild = step(ufl.lt(square, 1))
    is_steep = 1 - is_mild
    mild = _mild(is_mild * p, is_mild * r, degree)
    steep = _steep(p, r, ufl.sqrt(is_steep * square + is_mild), degree)
    return [is_mild * a + is_steep * b for a, b in zip(mild, steep, strict=True)]


def _mild(p: Expr, r: Expr, degree: int) -> list[Expr]:
    """For s² < 1, by series in s², which has no root to differentiate and may be negative."""
    square = p * p + r

    def sinh_over_s(t: float) -> Expr:
        total = 0.0
        for k in reversed(range(_SERIES_TERMS)):
            total = total * square + t ** (2 * k + 1) / factorial(2 * k + 1)
        return total

    moments = _by_rule([ufl.exp(-t * p) * sinh_over_s(1 - t) for t, _ in _RULE], degree)
    whole = sinh_over_s(1)
    far, *moments = (value / whole for value in (ufl.exp(-p), *moments))
    return [far + 2 * p + r * moments[0], far, *moments]  # the equation's integral gives w'(0)


def _steep(p: Expr, r: Expr, s: Expr, degree: int) -> list[Expr]:
    """For s >= 1: w is ``exp(-a t) - exp(-a) exp(-b (1 - t))``, scaled, with a, b = s ± p."""
    forward = step(ufl.gt(p, 0))
    backward = 1 - forward
    fast = s + (forward - backward) * p
    slow = r / fast  # s - |p| would cancel
    a, b = forward * fast + backward * slow, forward * slow + backward * fast
    near, far = _exponential_moments(a, degree, False), _exponential_moments(b, degree, True)
    decay, echo = ufl.exp(-a), ufl.exp(-2 * s)
    moments = [first - decay * second for first, second in zip(near, far, strict=True)]
    return [value / (1 - echo) for value in (a + b * echo, 2 * s * decay, *moments)]


def _exponential_moments(z: Expr, degree: int, from_far_end: bool) -> list[Expr]:
    """The integrals of ``t^k exp(-z t)``, or of ``t^k exp(-z (1 - t))``, for z > -3."""
    is_small = step(ufl.lt(z, 3))
    is_large = 1 - is_small
    small, large = is_small * z, is_large * z + is_small
    samples = [ufl.exp(-(1 - t if from_far_end else t) * small) for t, _ in _RULE]
    decay = ufl.exp(-large)
    by_parts = [(1 - decay) / large]
    for k in range(1, degree + 1):
        by_parts.append(
            (1 - k * by_parts[-1] if from_far_end else k * by_parts[-1] - decay) / large
        )
    pairs = zip(_by_rule(samples, degree), by_parts, strict=True)
    return [is_small * a + is_large * b for a, b in pairs]


def _by_rule(samples: list[Expr], degree: int) -> list[Expr]:
    return [
        sum(weight * t**k * sample for (t, weight), sample in zip(_RULE, samples, strict=True))
        for k in range(degree + 1)
    ]
