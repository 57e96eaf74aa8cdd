"""The weights of a series' knots in its value, or in a time derivative, at any time."""

from math import inf

import numpy as np
import scipy
from scipy import sparse

from .._arrays import Array

type Stencil = tuple[slice, Array]
"""Some consecutive knots, and their weights."""

_INTERVALS_AT_ONCE = 32
_REACH = 56
"""A knot's weight in a spline at least halves from one interval to the next, so it ends here."""


class Linear:
    """Straight lines between the knots."""

    def __init__(self, times: Array) -> None:
        self.times, self._gaps = times, np.diff(times)
        # At a knot, the interval before it gives the slope that an implicit step has just seen.
        self._ends = times[1:-1] + 1e-9 * self._gaps[:-1]
        self.highest = min(len(times) - 1, 2)
        """The last derivative that is not zero."""

    def stencil(self, time: float, derivative: int, step: float | None) -> Stencil:
        """``step`` is the time step, if there is one."""
        first = int(np.searchsorted(self._ends, time))
        gap = self._gaps[first]
        if derivative == 2:
            return self._impulses(time, gap if step is None else step)
        part = (time - self.times[first]) / gap
        weights = np.array([-1, 1]) / gap if derivative else np.array([1 - part, part])
        return slice(first, first + 2), weights

    def _impulses(self, time: float, step: float) -> Stencil:
        """The slope jumps at the knots, so its rate is their sum, each spread over two steps.

        That is the second difference, which is taken from inside at the series' ends.
        """
        times = self.times
        if step == 0:
            return slice(0), np.zeros(0)
        centre = min(max(time, times[0] + step), max(times[-1] - step, times[0] + step))
        first, stop = 1 + np.searchsorted(times[1:-1], [centre - step, centre + step])
        amounts = (1 - np.abs(times[first:stop] - centre) / step) / step
        by_slope = -np.diff(amounts, prepend=0, append=0) / self._gaps[first - 1 : stop]
        return slice(first - 1, stop + 1), -np.diff(by_slope, prepend=0, append=0)


class Cubic(Linear):
    """The not-a-knot cubic spline, whose first two derivatives are continuous."""

    def __init__(self, times: Array) -> None:
        super().__init__(times)
        self.highest = min(len(times) - 1, 3)
        self._block, self._knots = inf, slice(0)

    def stencil(self, time: float, derivative: int, step: float | None) -> Stencil:
        block = int(np.searchsorted(self._ends, time)) // _INTERVALS_AT_ONCE
        if block != self._block:
            first = block * _INTERVALS_AT_ONCE
            self._knots = slice(max(first - _REACH, 0), first + _INTERVALS_AT_ONCE + _REACH + 1)
            times = self.times[self._knots]
            self._cardinals = scipy.interpolate.CubicSpline(times, np.eye(len(times)))
            self._block = block
        return self._knots, self._cardinals(time, derivative)


class Integrals:
    """Those of an interpolant from its first knot, by Gauss's rule on each interval."""

    def __init__(self, basis: Linear) -> None:
        self._basis, times = basis, basis.times
        self._points, self._weights = _rule(times[:-1, None], times[1:, None])
        self._values = self._at(self._points)

    def stencil(self, time: float, order: int) -> Stencil:
        """That of the first or the second integral."""
        times = self._basis.times
        whole = max(int(np.searchsorted(times, time)) - 1, 0)
        points, weights = _rule(times[whole : whole + 1], np.array([time]))
        earlier = self._weights * (time - self._points) ** (order - 1)
        earlier[len(points) * whole :] = 0
        last = (weights * (time - points) ** (order - 1)) @ self._at(points)
        return slice(None), earlier @ self._values + last

    def _at(self, points: Array) -> sparse.csr_array:
        numbers = np.arange(len(self._basis.times))
        knots, weights = zip(*(self._basis.stencil(x, 0, None) for x in points), strict=True)
        columns, starts = (
            np.concatenate([numbers[k] for k in knots]),
            np.cumsum([0, *map(len, weights)]),
        )
        return sparse.csr_array(
            (np.concatenate(weights), columns, starts), (len(points), len(numbers))
        )


def _rule(starts: Array, ends: Array) -> tuple[Array, Array]:
    points, weights = np.polynomial.legendre.leggauss(3)
    halves = (ends - starts) / 2
    return (starts + halves * (1 + points)).ravel(), (halves * weights).ravel()
