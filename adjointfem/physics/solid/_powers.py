"""Sums of powers of a matrix's eigenvalues, as smooth functions of its invariants.

With the characteristic polynomial chi, ``sum_i f(x_i)`` is minus the integral of ``f' ln chi``
around the eigenvalues, over 2 pi i. That has every derivative, also where they coincide.
"""

from math import ceil, factorial

import numpy as np

from ..._arrays import Array
from ...symbolic.analytic import IS_COMPLEX
from ...symbolic.calls import Law, Request, call
from ...variables.expressions import Expr

_DIGITS, _MOST_POINTS, _AT_ONCE = 36.0, 2000, 4096


def power_sum(first: Expr, second: Expr, exponent: Expr) -> Expr:
    """``tr C^exponent``, from the first two invariants of a positive C whose determinant is 1."""
    if IS_COMPLEX:
        raise ValueError("Ogden's material needs the real build of DOLFINx.")
    return call(_POWER_SUM, 0, [first, second, exponent], [])


class _PowerSum(Law):
    name, width, identity = "Ogden", 1, b"power sum"

    def evaluate(self, request: Request) -> Array:
        counts = [list(request.partials).count(column) for column in range(3)]
        chunks = np.array_split(request.inputs, 1 + len(request.inputs) // _AT_ONCE)
        with np.errstate(all="ignore"):  # an inverted cell gives NaN, which the solver reports
            return np.concatenate([_derivative(chunk, *counts) for chunk in chunks])[:, None]

    def transpose(self, request: Request, parameter: int, weights: Array) -> Array:
        raise TypeError("It has no parameters.")


_POWER_SUM = _PowerSum()


def _derivative(inputs: Array, by_first: int, by_second: int, by_exponent: int) -> Array:
    first, second, a = inputs.T[..., None]
    low, high = np.log(_extreme_roots(first, second))
    # An ellipse in ln z, with its foci at those. It is low, so that z^a stays of their size.
    half, height = np.maximum((high - low) / 2, 1e-3), np.minimum(2, 3 / np.abs(a))
    radii = np.arcsinh(height / half)
    count = min(ceil(_DIGITS / 2 / np.nanmin(radii, initial=1.0)) + 6, _MOST_POINTS)
    angles = np.pi * (np.arange(count) + 0.5) / count - 1j * radii
    w, dw = (low + high) / 2 + half * np.cos(angles), -half * np.sin(angles)
    z, order = np.exp(w), by_first + by_second
    chi = ((z - first) * z + second) * z - 1
    values = np.exp(a * w)
    if order:
        slope = a * w**by_exponent + by_exponent * w ** max(by_exponent - 1, 0)
        values *= slope * factorial(order - 1) * (z**2 / chi) ** by_first * (-z / chi) ** by_second
    else:
        values *= w**by_exponent * z * ((3 * z - 2 * first) * z + second) / chi
    sums: Array = (values * dw).imag.mean(axis=1)
    return sums


def _extreme_roots(first: Array, second: Array) -> Array:
    """The least and the greatest eigenvalue. The former is one over the inverse's greatest."""

    def greatest(i1: Array, i2: Array) -> Array:
        spread = np.sqrt(np.maximum(i1**2 - 3 * i2, 1e-30))
        cosine = np.clip((2 * i1**3 - 9 * i1 * i2 + 27) / (2 * spread**3), -1, 1)
        root: Array = (i1 + 2 * spread * np.cos(np.arccos(cosine) / 3)) / 3
        return root

    return np.array([1 / greatest(second, first), greatest(first, second)])
