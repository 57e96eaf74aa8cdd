"""A program in variables and units that are of order 1, as TAO's rules of thumb expect."""

import numpy as np

from .._arrays import Array
from .program import Point
from .progress import Progress


class Scaled:
    """Least f over ``y = (scales * x, slacks)`` in a box, with ``c + slack = 0``. Collective.

    In the inner product, the first step and the rows' first gradients have a length of about 1. The
    scales are powers of two, so bounds stay exact. Rank 0 holds the slacks, and the constraints.
    """

    def __init__(self, progress: Progress) -> None:
        self._progress, self._program = progress, progress.program
        program, start = self._program, progress.point
        self._reach = program.reach(start)
        weights = np.sqrt(np.where(program.diagonal > 0, program.diagonal, 1)) / self._reach
        self._scales = np.exp2(np.round(np.log2(weights)))
        norms = np.array([program.product.dual_norm(slope) for slope in start.slopes])
        self._units = np.where(norms > 0, norms * self._reach, 1)
        self._count = len(start.x)
        self.constraints = len(start.rows) - 1 if program.comm.rank == 0 else 0
        self._slacked = np.flatnonzero(~program.form.is_equality[: self.constraints])
        # As the estimated multipliers are in f, a method's own may start from zero.
        self._shifts = progress.optimality.multipliers * self._units[1:] / self._units[0]
        slacks = np.maximum(-start.rows[1:] / self._units[1:], 0)[self._slacked]
        self.start = np.append(start.x * self._scales, slacks)
        self.lower = np.append(program.lower * self._scales, 0 * slacks)
        self.upper = np.append(program.upper * self._scales, np.full(len(slacks), np.inf))
        self._offset, self._accepted = start.rows[0], self.start
        self._last = start

    def accept(self, y: Array) -> None:
        self._progress.accept(self._controls(y))
        self._accepted = y.copy()

    def objective(self, y: Array) -> tuple[float, Array]:
        """Its value and derivative."""
        point = self._point(y)
        shift = self._program.flat.dot(self._shifts[: self.constraints], self.residuals(y))
        value = (point.rows[0] - self._offset) / self._units[0] + shift
        own = np.append(point.slopes[0] / (self._units[0] * self._scales), 0 * y[self._count :])
        return value, own + self._shifts @ self.jacobian(y)

    def residuals(self, y: Array) -> Array:
        point = self._point(y)
        residuals: Array = (point.rows / self._units)[1 : 1 + self.constraints]
        residuals[self._slacked] += (self._accepted if point.has_failed else y)[self._count :]
        return residuals

    def jacobian(self, y: Array) -> Array:
        """This rank's columns of the residuals' derivative."""
        point = self._point(y)
        by_slacks = np.eye(len(point.rows) - 1)[:, self._slacked] * (not point.has_failed)
        return np.hstack([point.slopes[1:] / np.outer(self._units[1:], self._scales), by_slacks])

    def curvature(self, y: Array, direction: Array, exact: bool) -> Array:
        """The objective's Hessian product, where there are no constraints."""
        product = self._program.curvatures(self._controls(y), direction / self._scales, exact)[0]
        scaled: Array = product / (self._units[0] * self._scales)
        return scaled

    def riesz(self, derivative: Array) -> Array:
        """Its gradient."""
        own = self._scales * self._program.product.solve(self._scales * derivative[: self._count])
        return np.append(self._reach**2 * own, derivative[self._count :])

    def gram(self, change: Array) -> Array:
        """The inverse of ``riesz``."""
        own = self._program.product.multiply(change[: self._count] / self._scales) / self._scales
        return np.append(own / self._reach**2, change[self._count :])

    def _controls(self, y: Array) -> Array:
        return self._program.clip(y[: self._count] / self._scales)

    def _point(self, y: Array) -> Point:
        if not self._program.is_at(self._last, x := self._controls(y)):
            self._last = self._progress.trial(x)
        return self._last
