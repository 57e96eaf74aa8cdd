"""Data that is given at knots in time."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from .._arrays import SCALAR, Array
from .._frozen import Frozen
from .._machine import notify
from .._parallel import comm_of, fail_together
from .._repr import BriefFunction, counted
from ..schemes.grid import checked_times
from ..schemes.step import Step
from .expressions import Clock, Expr, Knotted, Terminal
from .knots import Cubic, Integrals, Linear


class TimeSeries(Clock, Knotted, Frozen):
    """Fields or numbers on their own knots in time, and interpolated between them. Collective.

    It stands in any form, boundary condition or initial data, and can be a control.
    ``series.values[i]`` is knot i's array, and may be changed in place.

    Args:
        where: A function space, for a function in it, or a mesh, for a constant.
        times: The knots, in rising order.
        values: An entry for each knot: a number, an array or a ``Function``. A single number fills
            all knots.
        interpolation: ``"linear"``, or ``"cubic"`` for the not-a-knot spline, which has a
            continuous slope and acceleration. A linear series accelerates only at its knots; those
            impulses are spread over two time steps, with a notice.

    Attributes:
        times: The knots, in rising order.
        interpolation: As it was given.

    Example:
        >>> load = af.TimeSeries(V, [0, 1, 2], [0, 10, 0])
        >>> load.set_time(0.25)
        >>> af.integrate(load * dx)
        2.5
    """

    _instead = "Change its numbers in place, as in series.values[i] = 2."
    ufl_shape: tuple[int, ...]
    _knots: slice
    _weights: Array
    _origin: "TimeSeries | None" = None

    def __new__(cls, where: fem.FunctionSpace | Mesh, *_: object, **__: object) -> Self:
        if not isinstance(where, fem.FunctionSpace | Mesh):
            raise TypeError("A TimeSeries needs a function space, or a mesh for numbers, first.")
        kind = _FieldSeries if isinstance(where, fem.FunctionSpace) else _NumberSeries
        series: Self = object.__new__(kind)
        return series

    def __init__(
        self,
        where: fem.FunctionSpace | Mesh,
        times: ArrayLike,
        values: object = 0.0,
        *,
        interpolation: Literal["linear", "cubic"] = "linear",
    ) -> None:
        if interpolation not in ("linear", "cubic"):
            raise ValueError(
                f'A TimeSeries\' interpolation is "linear" or "cubic", not {interpolation!r}.'
            )
        self._where, self.interpolation = where, interpolation
        is_field = isinstance(where, fem.FunctionSpace)
        self._comm = comm_of(where.mesh if is_field else where)
        if is_field:
            fem.Function.__init__(self, where, name="series")
        with fail_together(self._comm):
            self.times = checked_times(times)
            self._values = _knot_values(values, len(self.times), self if is_field else None)
        if not is_field:
            fem.Constant.__init__(self, where, self._values[0])
        self._basis = (Cubic if interpolation == "cubic" else Linear)(self.times)
        # Forms see its rates, and its values at earlier points, through views that share its knots.
        self._derivative = 0
        self._earlier: int | None = None
        self._rate: TimeSeries | None = None
        self._earlier_views: dict[int, TimeSeries] = {}
        self._integrals: list[TimeSeries] = []
        self._step: float | None = None
        self._take(self.times[0])

    def __repr__(self) -> str:
        knots = f"{counted(len(self.times), 'knot')} from {self.times[0]:g} to {self.times[-1]:g}"
        return f"TimeSeries({knots}, {self.interpolation})"

    def set_time(self, time: float) -> None:
        """Take the value at a time, as a problem does by itself. Collective."""
        if self._earlier is None:
            self._take(time)
            if self._rate is not None:
                self._rate.set_time(time)

    def like(self, values: object) -> "TimeSeries":
        """A new series on the same knots, with the same interpolation. Collective."""
        return TimeSeries(self._where, self.times, values, interpolation=self.interpolation)

    def integral(self, order: int = 1) -> Expr:
        """Its exact integral in time from the first knot, once or twice. Collective.

        It follows the series' values, and has the series as a rate. So a support with a record of
        acceleration has the value ``record.integral(2)``.

        Example:
            >>> record = af.TimeSeries(mesh, [0, 1], [0, 6])
            >>> moved = record.integral(2)
            >>> moved.set_time(1)
            >>> af.integrate(moved * dx)
            1.0
        """
        if order not in (1, 2) or self._origin is not None:
            raise ValueError("A TimeSeries itself is integrated once or twice, with order=1 or 2.")
        while len(self._integrals) < order:
            view = self._view(-1 - len(self._integrals), None)
            view._rate = (self._integrals or [self])[-1]
            self._integrals.append(view)
        return self._integrals[order - 1]

    @cached_property
    def _antiderivatives(self) -> Integrals:
        return Integrals(self._basis)

    def _visit(self, step: Step, point: int) -> None:
        self._step = step.size
        if self._earlier is None:
            self._take(step.times[point])
            if self._rate is not None:
                self._rate._visit(step, point)
        elif step.is_differenced:
            self._take(step.earlier_time(point, self._earlier))

    def _take(self, time: float) -> None:
        self._knots, self._weights = (
            origin_of(self)._antiderivatives.stencil(time, -self._derivative)
            if self._derivative < 0
            else self._basis.stencil(time, self._derivative, self._step)
        )
        now = (self._values[self._knots].T @ self._weights).T
        if isinstance(self, fem.Function):
            self.x.array[:] = now
            self.x.scatter_forward()
        else:
            self.value = now
        self._time = time

    @property
    def _has_impulses(self) -> bool:
        return self.interpolation == "linear" and self._derivative == 2

    def _slope(self) -> Expr:
        """The time derivative, as a view. Collective."""
        if self._has_impulses:
            self._announce("has no third time derivative, which is taken as zero")
        if self._derivative == self._basis.highest or self._earlier is not None:
            return ufl.zero(*self.ufl_shape)
        if self._rate is None:
            self._rate = self._view(self._derivative + 1, None)
            if self._rate._has_impulses:
                self._announce(
                    "accelerates only at its knots: each jump in its slope acts as an impulse "
                    "over two time steps, and its acceleration is zero elsewhere"
                )
        return self._rate

    def _announce(self, fact: str) -> None:
        notify(
            self._comm,
            f'a linear TimeSeries {fact}. For a smooth motion, give it interpolation="cubic".',
        )

    def _at_earlier(self, earlier: int) -> "TimeSeries":
        """The view that has its value at an earlier point of a step. Collective."""
        if earlier not in self._earlier_views:
            self._earlier_views[earlier] = self._view(self._derivative, earlier)
        return self._earlier_views[earlier]

    def _view(self, derivative: int, earlier: int | None) -> "TimeSeries":
        view = self.like(self._values)
        view._values, view._basis, view._step = self._values, self._basis, self._step
        view._derivative, view._earlier, view._origin = derivative, earlier, origin_of(self)
        view._take(self._time)
        return view

    def _views(self) -> list["TimeSeries"]:
        """Itself, and all its views that forms may hold. Collective."""
        if self._derivative == 0 or self.interpolation == "cubic":
            self._slope()
        rates = [] if self._rate is None else self._rate._views()
        integrals = [x for view in self._integrals for x in (view, *view._earlier_views.values())]
        return [self, *rates, *self._earlier_views.values(), *integrals]

    def _twin(self, values: object) -> "TimeSeries":
        """Another, with the same views. Collective."""
        twin = self.like(values)
        twin._copy_views(self)
        return twin

    def _copy_views(self, original: "TimeSeries") -> None:
        for earlier in original._earlier_views:
            self._at_earlier(earlier)
        for order, view in enumerate(original._integrals, 1):
            twin = self.integral(order)
            for earlier in view._earlier_views:
                twin._at_earlier(earlier)
        if original._rate is not None:
            self._rate = self._view(self._derivative + 1, None)
            self._rate._copy_views(original._rate)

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
class _FieldSeries(BriefFunction, TimeSeries):
    __init__ = TimeSeries.__init__
    __repr__ = TimeSeries.__repr__


class _NumberSeries(fem.Constant, TimeSeries):
    """It keeps UFL's repr, on which a form's signature rests."""

    __init__ = TimeSeries.__init__


def origin_of(terminal: Terminal) -> Terminal:
    """The series that a rate or an earlier value is a view of; anything else as it is."""
    is_view = isinstance(terminal, TimeSeries) and terminal._origin is not None
    return terminal._origin if is_view else terminal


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
