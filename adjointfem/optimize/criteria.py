"""The method of optimality criteria, for one constraint."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._arrays import Array
from .method import Method, require_parts, require_separable
from .move_limit import MoveLimit
from .program import Point, Program
from .progress import Progress

_LEAST_SHARE, _RANGE, _HALVINGS = 1e-3, 60.0, 60
_SHORTER, _LONGER = 0.5, 1.2


@dataclass(frozen=True)
class OptimalityCriteria(Method):
    """The classic update for a compliance under one limit on volume, or the other way round.

    Each entry's height over its lower bound is multiplied by ``(-df / (lambda dc))^damping``, for
    the lambda that meets the constraint c to first order. An entry that turns back has its move
    limit halved. Every control needs two finite bounds.

    Args:
        move: No entry moves by more than this part of its range in one step.
        damping: The exponent, up to 1.
        change: As for ``MMA``.

    Example:
        >>> heat = k * inner(grad(u), grad(u)) * dx
        >>> limit, J = af.Constraint(k * dx, upper=2), af.ReducedFunctional(heat, problem, k)
        >>> method = af.OptimalityCriteria()
        >>> af.minimize(J, method=method, bounds=(0, 4), constraints=limit, progress=False).value
        0.5
    """

    _: KW_ONLY
    move: float = 0.2
    damping: float = 0.5
    change: float | None = None
    _round_length = 10

    def __post_init__(self) -> None:
        require_parts(self, move=self.move, damping=self.damping, change=self.change)

    def _check(self, program: Program) -> None:
        require_separable(program, "OptimalityCriteria")
        if len(program.form.is_equality) != 1:
            raise ValueError(
                "OptimalityCriteria takes just one limit. For none or more, use MMA()."
            )

    def _iterate(self, progress: Progress) -> str:
        program = progress.program
        ranges = program.upper - program.lower
        moves = progress.memory.get("moves", np.full(len(ranges), self.move))
        last, limit = progress.memory.get("step"), MoveLimit(progress, self.move, self.change)
        while limit.goes_on(last):
            while progress.trial(x := self._updated(program, progress.point, moves)).has_failed:
                moves = moves / 3
            step = np.divide(x - progress.point.x, ranges, out=0 * x, where=ranges > 0)
            limit.learn(step)
            if last is not None:
                moves = np.minimum(
                    np.where(step * last < 0, _SHORTER, _LONGER) * moves, limit.value
                )
            progress.accept(x, {"moves": moves, "step": (last := step)} | limit.memory())
        return "the steps have shrunk to nothing"

    def _updated(self, program: Program, point: Point, moves: Array) -> Array:
        x, flat, ranges = point.x, program.flat, program.upper - program.lower
        sizes = flat.total(np.abs(point.slopes) @ ranges)
        slopes = point.slopes / np.where(sizes > 0, sizes, 1)[:, None]
        heights = np.maximum(x - program.lower, _LEAST_SHARE * ranges)

        def at(multiplier: float) -> Array:
            terms = slopes * [[1], [multiplier]]
            up, down = np.maximum(-terms, 0).sum(axis=0), np.maximum(terms, 0).sum(axis=0)
            ratios = np.divide(up, down, out=np.where(up > 0, 1e30, 1), where=down > 1e-30 * up)
            return program.clip(
                x + np.clip(heights * (ratios**self.damping - 1), -moves * ranges, moves * ranges)
            )

        def excess(multiplier: float) -> float:
            return float(point.rows[1] + flat.dot(point.slopes[1], at(multiplier) - x))

        is_slack = excess(0) <= 0
        if is_slack and not program.form.is_equality[0]:
            return at(0)
        sign, low, high = -1 if is_slack else 1, -_RANGE, _RANGE
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if sign * excess(sign * np.exp(middle)) > 0 else (low, middle)
            )
        return at(sign * np.exp(high))
