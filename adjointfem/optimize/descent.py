"""Notice an objective that falls without bound."""

from contextlib import suppress

import numpy as np

from .._arrays import Array
from .._errors import SolverError
from .optimality import optimality_of
from .program import Point, Program

_FAR, _ABSURD = 1e12, 1e60
"""Falls, in units of what the start suggests. The second is well short of overflow."""
_STEEP, _STRIDE, _MOST_STRIDES, _MOST_CORRECTIONS, _ROUND_OFF = 0.1, 100.0, 10, 3, 1e-12


class Descent:
    """The lowest points that a method has tried since a start. Methods are collective."""

    def __init__(self, program: Program, start: Point, length: float, tolerance: float) -> None:
        self._program, self._length, self._tolerance = program, length, tolerance
        self._start = self._lowest = self._lowest_feasible = start
        self._slope = program.product.dual_norm(start.slopes[0])
        self._unit = max(abs(start.rows[0]), self._slope * length)

    def note(self, point: Point) -> None:
        if not len(point.slopes):
            return
        if point.rows[0] < self._lowest.rows[0]:
            self._lowest = point
        if point.rows[0] < self._lowest_feasible.rows[0] and not self._violated(point).any():
            self._lowest_feasible = point

    def is_absurd(self, point: Point) -> bool:
        """Whether the next steps would overflow, and a method must be stopped."""
        return point is self._lowest and self._fall(point) > _ABSURD * self._unit

    @property
    def is_unbounded(self) -> bool:
        """Whether the points so far show it."""
        point = self._lowest_feasible
        return self._fall(point) > _FAR * self._unit and self._is_steep(point)

    def look_ahead(self) -> None:
        """Go on while the objective falls steeply, for line searches give up early. It solves."""
        program, start, x = self._program, self._start, self._lowest.x
        if self._lowest is start and self._slope:
            x = program.clip(
                x - self._length / self._slope * program.product.solve(start.slopes[0])
            )
        elif self.is_unbounded or not self._is_steep(self._lowest):
            return
        last = start
        with suppress(SolverError):
            for _ in range(_MOST_STRIDES):
                point = self._feasible_near(x)
                if point is None or not point.rows[0] < last.rows[0]:
                    return
                self.note(last := point)
                if self.is_unbounded or not self._is_steep(point):
                    return
                x = program.clip(start.x + _STRIDE * (point.x - start.x))

    def __str__(self) -> str:
        return (
            f"the objective fell from {self._start.rows[0]:.6g} to "
            f"{self._lowest_feasible.rows[0]:.6g} at a point that was tried, and still falls "
            "there. Check its sign, or add bounds, a constraint or a regularisation."
        )

    def _fall(self, point: Point) -> float:
        return float(self._start.rows[0] - point.rows[0])

    def _is_steep(self, point: Point) -> bool:
        """Towards a minimum, however far, the slope would have levelled off."""
        distance = self._program.product.norm(point.x - self._start.x)
        with np.errstate(all="ignore"):
            slope = optimality_of(self._program, point, distance or 1).residual
        return not slope * distance <= _STEEP * self._fall(point)  # it may have overflowed

    def _violated(self, point: Point) -> Array:
        """Which constraints are, by more than the round-off of large controls."""
        program, rows = self._program, point.rows[1:]
        slack = _ROUND_OFF * program.flat.total(np.abs(point.slopes[1:]) @ np.abs(point.x))
        excess = np.where(program.form.is_equality, np.abs(rows), rows)
        violated: Array = excess > self._tolerance + slack
        return violated

    def _feasible_near(self, x: Array) -> Point | None:
        """By Newton's method on the constraints, which some methods meet only in the end."""
        program = self._program
        for _ in range(_MOST_CORRECTIONS + 1):
            point = program.at(x)
            if not (violated := self._violated(point)).any():
                return point
            violated |= program.form.is_equality
            slopes, rows = point.slopes[1:][violated], point.rows[1:][violated]
            gradients = np.array([*map(program.product.solve, slopes)])
            if not np.isfinite(gram := program.flat.total(slopes @ gradients.T)).all():
                break
            x = program.clip(x - np.linalg.lstsq(gram, rows)[0] @ gradients)
        return None
