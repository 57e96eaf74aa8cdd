"""Data that is given at knots in time."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from .._parallel import comm_of, fail_together
from ..schemes.grid import checked_times
from .symbolic import SCALAR, Array, Clock, Expr, Knotted


class TimeSeries(Clock, Knotted):
    """Fields or numbers on their own knots in time, and linear between them. Collective.

    ``TimeSeries(V, times, values)`` is a function in the space V, and ``TimeSeries(mesh, times,
    values)`` a constant. Either stands in any form, boundary condition or initial data, and can be
    a control. ``values`` has an entry for each knot: a number, an array or a ``Function``. A single
    number fills all knots. ``series.values[i]`` is knot i's array, and may be changed in place.

    Attributes:
        times: The knots, in rising order.
    """

    ufl_shape: tuple[int, ...]

    def __new__(cls, where: fem.FunctionSpace | Mesh, *_: object, **__: object) -> Self:
        if not isinstance(where, fem.FunctionSpace | Mesh):
            raise TypeError("A TimeSeries needs a function space, or a mesh for numbers, first.")
        kind = _FieldSeries if isinstance(where, fem.FunctionSpace) else _NumberSeries
        series: Self = object.__new__(kind)
        return series

    def __init__(
        self, where: fem.FunctionSpace | Mesh, times: ArrayLike, values: object = 0.0
    ) -> None:
        self._where = where
        is_field = isinstance(where, fem.FunctionSpace)
        if is_field:
            fem.Function.__init__(self, where, name="series")
        with fail_together(comm_of(where.mesh if is_field else where)):
            self.times = checked_times(times)
            self._values = _knot_values(values, len(self.times), self if is_field else None)
        if not is_field:
            fem.Constant.__init__(self, where, self._values[0])
        self._derivative = 0
        self._rate: TimeSeries | None = None
        self.set_time(self.times[0])

    def set_time(self, time: float) -> None:
        """Take the value at a time, as a problem does by itself. Collective."""
        # At a knot, the interval before it gives the slope that an implicit step has just seen.
        gaps = np.diff(self.times)
        first = min(int(np.searchsorted(self.times[1:] + 1e-9 * gaps, time)), len(gaps) - 1)
        part = (time - self.times[first]) / gaps[first]
        self._knots = slice(first, first + 2)
        slope = np.array([-1, 1]) / gaps[first]
        self._weights = slope if self._derivative else np.array([1 - part, part])
        now = np.tensordot(self._weights, self._values[self._knots], axes=1)
        if isinstance(self, fem.Function):
            self.x.array[:] = now
            self.x.scatter_forward()
        else:
            self.value = now
        self._time = time
        if self._rate is not None:
            self._rate.set_time(time)

    def _slope(self) -> Expr:
        """The slope, as a series that shares these knots. Collective."""
        if self._derivative:
            return ufl.zero(self.ufl_shape)
        if self._rate is None:
            self._rate = self.like(self._values)
            self._rate._values, self._rate._derivative = self._values, 1
            self._rate.set_time(self._time)
        return self._rate

    def like(self, values: object) -> "TimeSeries":
        """A new series on the same knots. Collective."""
        return TimeSeries(self._where, self.times, values)

    def _require_covers(self, times: Array) -> None:
        """Refuse times that the knots do not span."""
        slack = 1e-9 * (self.times[-1] - self.times[0])
        if times[0] < self.times[0] - slack or times[-1] > self.times[-1] + slack:
            raise ValueError(
                f"A TimeSeries has knots from {self.times[0]:g} to {self.times[-1]:g}, but is "
                f"needed from {times[0]:g} to {times[-1]:g}. Add knots that cover those times."
            )

    def _spread(self, share: Array, knots: Array) -> None:
        """The transpose of ``set_time``: add a derivative by the present value to the knots'."""
        knots[self._knots] += np.multiply.outer(self._weights, share.reshape(knots.shape[1:]))


# The form compiler finds a terminal's kind by following first base classes.
class _FieldSeries(fem.Function, TimeSeries):
    __init__ = TimeSeries.__init__


class _NumberSeries(fem.Constant, TimeSeries):
    __init__ = TimeSeries.__init__


def _knot_values(values: object, count: int, field: fem.Function | None) -> Array:
    def knot(value: object) -> Array:
        if isinstance(value, fem.Function):
            if field is None or value.function_space != field.function_space:
                raise ValueError("functions need their own space as the first argument")
            value = value.x.array
        array = np.array(value, dtype=SCALAR)
        return array if field is None else np.broadcast_to(array, field.x.array.shape)

    is_listed = isinstance(values, Sequence) or getattr(values, "ndim", 0) > 0
    listed: Any = values if is_listed else [values] * count
    try:
        knots = np.array([knot(value) for value in listed])
    except (TypeError, ValueError) as error:
        raise ValueError(f"A TimeSeries needs values of one shape at all knots: {error}") from None
    if len(knots) != count:
        raise ValueError(f"A TimeSeries has {count} times but {len(knots)} values.")
    return knots
