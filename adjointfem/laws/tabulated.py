"""A property that is interpolated from rows of data."""

from typing import Literal

import numpy as np
import ufl
from dolfinx import fem
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike
from scipy import sparse

from .._arrays import SCALAR, Array
from .._frozen import Frozen, read_only
from .._repr import counted, described
from ..symbolic.calls import Law, Request, call
from ..variables.expressions import Expr
from ..variables.watch import fingerprint

# The powers' coefficients in the weights of an interval's two values, and of its two slopes.
_LINES = np.array([[1.0, -1, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]).T
_CUBICS = np.array([[1.0, 0, -3, 2], [0, 0, 3, -2], [0, 1, -2, 1], [0, 0, -1, 1]]).T


class Tabulated(Frozen):
    """The function y(x) through some rows, at a cost that hardly grows with their number.

    Call it on a UFL scalar, and use the result in any form, condition or sensor.

    Args:
        x: The rows' arguments, in rising order.
        y: Their values. Plain numbers are copied. A ``Constant`` stays live, and may be a control.
        interpolation: ``"linear"``, or ``"monotone"`` for Fritsch and Butland's cubic, as in
            SciPy's PCHIP. That has a continuous slope, and no extremum between two rows.
        outside: ``"constant"`` keeps the end values beyond the rows, and ``"linear"`` the slopes.

    Example:
        >>> conductivity = af.Tabulated([0, 0.5, 1], [1, 3, 3])
        >>> af.integrate(conductivity(x[0]) * dx)
        2.5
    """

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike | fem.Constant,
        *,
        interpolation: Literal["linear", "monotone"] = "linear",
        outside: Literal["constant", "linear"] = "constant",
    ) -> None:
        if interpolation not in ("linear", "monotone") or outside not in ("constant", "linear"):
            raise ValueError(
                'A Tabulated\'s interpolation is "linear" or "monotone", and its outside '
                '"constant" or "linear".'
            )
        self._parameters = [y] if isinstance(y, fem.Constant) else []
        knots, values = read_only(x, float), read_only(getattr(y, "value", y), SCALAR)
        if knots.ndim != 1 or knots.shape != values.shape or len(knots) < 2:
            raise ValueError(
                f"A Tabulated needs two or more rows, and a y for each x; x has the shape "
                f"{knots.shape}, and y {values.shape}."
            )
        is_bad = ~(np.isfinite(values) & np.isfinite(knots) & (np.diff(knots, prepend=-np.inf) > 0))
        if is_bad.any():
            row = int(is_bad.argmax())
            raise ValueError(
                f"A Tabulated's x must rise and its numbers be finite, but row {row} is "
                f"({knots[row]:g}, {values[row].real:g}). Sort the rows, and drop repeats and gaps."
            )
        is_cubic = interpolation == "monotone" and len(knots) > 2
        self._table = _Table(
            knots, None if self._parameters else values, is_cubic, outside == "linear"
        )
        self._description = counted(len(knots), "row"), interpolation

    def __call__(self, argument: Expr) -> Expr:
        """y there."""
        argument = ufl.as_ufl(argument)
        if (
            argument.ufl_shape
            or argument.ufl_free_indices
            or ufl.algorithms.extract_arguments(argument)
        ):
            raise ValueError("A Tabulated takes a scalar with no test function.")
        return call(self._table, 0, [argument], self._parameters)

    def __repr__(self) -> str:
        return described(self, *self._description)


class _Table(Law):
    """Hermite's interpolant of the values y and their slopes m(y)."""

    name, width = "Tabulated", 1

    def __init__(self, knots: Array, values: Array | None, is_cubic: bool, extends: bool) -> None:
        self._knots, self._values, self._gaps = knots, values, np.diff(knots)
        self._is_cubic, self._extends = is_cubic, extends
        data = [knots, np.array([is_cubic, extends]), *([] if values is None else [values.real])]
        self.identity = fingerprint(data)
        scales, shape = 1 / self._gaps, (len(knots) - 1, len(knots))
        self._secants = sparse.diags_array([-scales, scales], offsets=[0, 1], shape=shape).tocsr()

    def evaluate(self, request: Request) -> Array:
        y, changes = self._of(request)
        if len(changes) > 1:
            raise ValueError(
                "A Tabulated has no second derivative along two changes in its values."
            )
        given = changes[0] if changes else y
        found: Array = self._weights(request) @ np.append(given, self._slopes(y)[0] @ given)
        return found[:, None]

    def transpose(self, request: Request, parameter: int, weights: Array) -> Array:
        y, changes = self._of(request)
        by_values, by_slopes = np.split(self._weights(request).T @ weights[:, 0], 2)
        first, bends, sizes = self._slopes(y)
        found: Array = by_values + first.T @ by_slopes
        if changes:
            [change] = changes
            found = bends.T @ (sizes * by_slopes[1:-1] * (bends @ change))
        return found

    def _of(self, request: Request) -> tuple[Array, list[Array]]:
        y = request.parameters[0] if self._values is None else self._values
        return y, [change for _, change in request.changes]

    def _weights(self, request: Request) -> sparse.csr_array:
        """Those of y and of m, in each point's derivative by x."""
        knots, x, order = self._knots, request.inputs[:, 0], len(request.partials)
        first = np.clip(np.searchsorted(knots, x.real, "right") - 1, 0, len(knots) - 2)
        gaps, ends = self._gaps[first], np.clip(x.real, knots[0], knots[-1])
        is_inside = ~(np.abs(ends - x.real) > 0)  # a NaN stays one
        s = (np.where(is_inside, x, ends) - knots[first]) / gaps

        def basis(order: int) -> Array:
            powers = polynomial.polyder(_CUBICS if self._is_cubic else _LINES, order)
            values: Array = polynomial.polyval(s, powers) / gaps**order
            values[2:] *= gaps
            return values

        beyond = [basis(0) + self._extends * (x - ends) * basis(1), self._extends * basis(1), 0]
        values = np.where(is_inside, basis(order), beyond[min(order, 2)]).T
        columns = first[:, None] + [0, 1, len(knots), len(knots) + 1]
        rows = values.ravel(), columns.ravel(), 4 * np.arange(len(x) + 1)
        return sparse.csr_array(rows, (len(x), 2 * len(knots)))

    def _slopes(self, y: Array) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
        """m's Jacobian, whose product with y is m itself. An inner row's Hessian is ``size b b^T``.

        There m is a harmonic mean of the secants a and b on either side, if they have one sign.
        """
        count, h, secants = len(y), self._gaps, self._secants @ y
        if not self._is_cubic:
            return sparse.csr_array((count, count)), sparse.csr_array((count - 2, count)), 0 * y[2:]
        a, b, left, right = secants[:-1], secants[1:], 2 * h[1:] + h[:-1], h[1:] + 2 * h[:-1]
        is_monotone = np.sign(a.real) * np.sign(b.real) > 0
        mean = np.where(is_monotone, left * b + right * a, 1)
        scale, a, b = is_monotone * (left + right), a / mean, b / mean

        def inner(of_a: Array, of_b: Array) -> sparse.csr_array:
            return (
                sparse.diags_array(of_a) @ self._secants[:-1]
                + sparse.diags_array(of_b) @ self._secants[1:]
            )

        ends = [self._end(secants, pair) for pair in ([0, 1], [-1, -2])]
        first = sparse.vstack([ends[0], inner(scale * left * b**2, scale * right * a**2), ends[1]])
        return first.tocsr(), inner(b, -a), -2 * scale * left * right / mean

    def _end(self, secants: Array, pair: list[int]) -> sparse.csr_array:
        """The slope of the parabola through three rows, limited so that it does not overshoot."""
        (near, far), (own, other) = self._gaps[pair], secants[pair].real
        weights = np.array([2 * near + far, -near]) / (near + far)
        slope = weights @ [own, other]
        if np.sign(slope) != np.sign(own):
            weights[:] = 0
        elif np.sign(own) != np.sign(other) and abs(slope) > 3 * abs(own):
            weights[:] = 3, 0
        return sparse.csr_array(weights[None]) @ self._secants[pair]
