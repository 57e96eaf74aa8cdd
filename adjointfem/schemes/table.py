"""A time step as data: rows of numbers that act on the vectors which the step knows.

A step carries in the vectors z, and each stage adds one unknown vector y. With w = (z, y), the
state and its time derivatives at a point of the step (its *jets*) are ``jets[point] @ w``, and
the next step starts from ``carry @ w``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .solve import Rows, Solve

_SINGULAR = 1e6
"""The condition number from which a change of unknowns would cost too many digits."""


@dataclass(frozen=True, eq=False)
class Table:
    """One step of a scheme, for fields of one order in time.

    A *stage* is a point that has an unknown, which one of the ``solves`` finds. The last point is
    the new time level, whether or not it is a stage. The carry holds the jets of recent levels,
    newest first.
    """

    fractions: Rows
    """Where each point lies in the step: 0 is its start and 1 its end."""
    jets: Rows
    """Indexed by point, time derivative and column of w."""
    carry: Rows
    stages: int
    weights: Rows
    """Each point's quadrature weight, as a fraction of the step."""
    past_weights: Rows
    """The same for earlier levels, newest first."""
    solves: Sequence[Solve] = ()
    """In order. By default the first points are the stages, each solved alone."""

    def __post_init__(self) -> None:
        if self.fractions[-1] != 1:
            raise ValueError("A table's last point must be the end of the step.")
        if not self.solves:
            each = [Solve(range(stage, stage + 1)) for stage in range(self.stages)]
            object.__setattr__(self, "solves", each)
        if len(self.columns) != self.stages:
            raise ValueError("A table's solves must have one point for each unknown.")
        for points in (solve.points for solve in self.solves):
            is_early = self.jets[: points.start, :, self.columns[points[0]] :].any()
            if is_early or not self.shifts(points).any(axis=(1, 2)).all():
                raise ValueError(f"Stage {points[0]} must use its own unknown, and no later one.")
        for rows in (self.fractions, self.jets, self.carry, self.weights, self.past_weights):
            rows.flags.writeable = False

    @property
    def order(self) -> int:
        """The highest time derivative."""
        return int(self.jets.shape[1]) - 1

    @cached_property
    def carried(self) -> int:
        """The number of vectors carried in."""
        return int(self.jets.shape[2]) - self.stages

    @cached_property
    def columns(self) -> dict[int, int]:
        """For each stage, the place of its unknown in w."""
        stages = [point for solve in self.solves for point in solve.points]
        return {point: column for column, point in enumerate(stages, self.carried)}

    @property
    def is_implicit(self) -> bool:
        """Whether every stage's unknown moves the state itself, and not just its rates."""
        return all(self._lowest(solve.points) == 0 for solve in self.solves)

    def shifts(self, points: range) -> Rows:
        """``shifts[i, j, k]`` is the derivative of stage i's k-th jet by stage j's unknown."""
        return self.jets[points][..., self._columns_of(points)].swapaxes(1, 2)

    def substitute(self, points: range, derivative: int, targets: Rows) -> "Table":
        """The same step with new unknowns for a solve, so that a jet equals ``targets @ w``."""
        own, offsets = self._columns_of(points), self.jets[points, derivative]
        shifts, offsets[:, own] = offsets[:, own], 0
        change, gaps = np.eye(self.jets.shape[2]), targets - offsets
        # A plain division where it serves, as a restart folder's name rests on the last bit.
        change[own] = gaps / shifts if len(own) == 1 else np.linalg.solve(shifts, gaps)
        jets = self.jets @ change
        jets[points, derivative] = targets
        return replace(self, jets=jets, carry=self.carry @ change)

    def in_increments(self) -> "Table":
        """The same step, with each unknown the change in the lowest jet that it moves.

        Zero is then a good first guess, small steps lose no digits, and the stage matrix of a
        symmetric implicit problem is symmetric, whatever orders its fields have.
        """
        table, unit = self, np.eye(self.jets.shape[2])
        for points in (solve.points for solve in self.solves):
            lowest = table._lowest(points)
            before = table.jets[points[0] - 1, lowest] if points[0] else unit[lowest]
            table = table.substitute(points, lowest, before + unit[self._columns_of(points)])
        return table

    def in_states(self) -> "Table":
        """The same implicit step, with each unknown the stage's state itself."""
        table, unit = self, np.eye(self.jets.shape[2])
        for points in (solve.points for solve in self.solves):
            table = table.substitute(points, 0, unit[self._columns_of(points)])
        return table

    def _lowest(self, points: range) -> int:
        """The lowest jet whose values at some stages determine their unknowns."""
        by_jet = self.shifts(points).transpose(2, 0, 1)
        if len(points) == 1:
            return int(by_jet.ravel().astype(bool).argmax())
        return int((np.linalg.cond(by_jet) < _SINGULAR).argmax())

    def _columns_of(self, points: range) -> list[int]:
        return [self.columns[point] for point in points]

    def stiff_radius(self) -> float:
        """The factor by which repeated steps amplify an infinitely stiff mode."""
        if not self.is_implicit:
            return np.inf
        carry = self.in_states().carry
        return float(np.abs(np.linalg.eigvals(carry[:, : self.carried])).max())


class Point(NamedTuple):
    """A point of a step, as a scheme states it."""

    fraction: float
    jets: Sequence[Rows] | Rows
    weight: float = 0.0


class Columns:
    """Unit rows that stand for the vectors of a step, so that a scheme reads like its formulas.

    ``past[j, k]`` is the k-th time derivative j levels back, and ``unknowns[i]`` belongs to stage
    i. The step carries in ``levels`` levels and some ``extras``, and hands on at most ``depth``
    levels.
    """

    def __init__(
        self, order: int, stages: int, levels: int = 1, depth: int = 1, extras: int = 0
    ) -> None:
        carried = levels * (order + 1) + extras
        identity = np.eye(carried + stages)
        self.order = order
        self.past = identity[: carried - extras].reshape(levels, order + 1, -1)
        self.extras = identity[carried - extras : carried]
        self.unknowns = identity[carried:]
        self._depth = depth

    def integrate(self, highest: Rows, rule: Callable[[int, Rows], Rows]) -> list[Rows]:
        """All jets from the highest, where ``rule(k, rate)`` gives the k-th from the next."""
        jets = [highest]
        for k in reversed(range(self.order)):
            jets.insert(0, rule(k, jets[0]))
        return jets

    def table(
        self,
        points: Sequence[Point],
        past_weights: Sequence[float] | Rows = (),
        level: Sequence[Rows] | None = None,
        solves: Sequence[Solve] = (),
    ) -> Table:
        """The finished step. It hands on the last point's jets, unless ``level`` is given."""
        jets = np.array([point.jets for point in points])
        newest = jets[-1] if level is None else np.array(level)
        return Table(
            fractions=np.array([point.fraction for point in points], dtype=float),
            jets=jets,
            carry=np.concatenate([newest, *self.past[: self._depth - 1]]),
            stages=len(self.unknowns),
            weights=np.array([point.weight for point in points], dtype=float),
            past_weights=np.array(past_weights, dtype=float),
            solves=solves,
        )


def starting_table(order: int, solved: bool, is_given: bool = False) -> Table:
    """The first time level. If solved, R = 0 gives its highest jet; a steady solve is order 0.

    If the level ``is_given``, it is a point of its own, where fields of order 0 keep their data.
    """
    w = Columns(order, stages=int(solved))
    stage = Point(1.0, [*w.past[0, :-1], w.unknowns[0]] if solved else w.past[0])
    return w.table([stage, stage if order else Point(1.0, w.past[0])] if is_given else [stage])
