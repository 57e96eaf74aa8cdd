"""A time step as data: rows of numbers that act on the vectors which the step knows.

A step carries in the vectors z, and each stage adds one unknown vector y. With w = (z, y), the
state and its time derivatives at a point of the step (its *jets*) are ``jets[point] @ w``, and
the next step starts from ``carry @ w``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

type Rows = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Table:
    """One step of a scheme, for fields of one order in time.

    The first ``stages`` points each solve R = 0 for their unknown. The last point is the new time
    level, whether or not it is a stage. The carry holds the jets of recent levels, newest first.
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

    def __post_init__(self) -> None:
        if self.fractions[-1] != 1:
            raise ValueError("A table's last point must be the end of the step.")
        for stage in range(self.stages):
            if (
                not self.shifts(stage).any()
                or self.jets[stage, :, self.carried + stage + 1 :].any()
            ):
                raise ValueError(f"Stage {stage} must use its own unknown, and no later one.")
        for rows in (self.fractions, self.jets, self.carry, self.weights, self.past_weights):
            rows.flags.writeable = False

    @property
    def order(self) -> int:
        """The highest time derivative."""
        return int(self.jets.shape[1]) - 1

    @property
    def carried(self) -> int:
        """The number of vectors carried in."""
        return int(self.jets.shape[2]) - self.stages

    @property
    def is_implicit(self) -> bool:
        """Whether every stage's unknown moves the state itself, and not just its rates."""
        return all(self.shifts(stage)[0] != 0 for stage in range(self.stages))

    def shifts(self, stage: int) -> Rows:
        """The derivatives of a stage's jets by its own unknown."""
        return self.jets[stage, :, self.carried + stage]

    def substitute(self, stage: int, derivative: int, target: Rows) -> "Table":
        """The same step with a new unknown for one stage, so that a jet equals ``target @ w``."""
        column = self.carried + stage
        offset = self.jets[stage, derivative].copy()
        slope, offset[column] = offset[column], 0
        change = np.eye(len(offset))
        change[column] = (target - offset) / slope
        jets = self.jets @ change
        jets[stage, derivative] = target
        return replace(self, jets=jets, carry=self.carry @ change)

    def in_increments(self) -> "Table":
        """The same step, with each unknown the change in the lowest jet that it moves.

        Zero is then a good first guess, small steps lose no digits, and the stage matrix of a
        symmetric implicit problem is symmetric, whatever orders its fields have.
        """
        table, columns = self, np.eye(self.jets.shape[2])
        for stage in range(self.stages):
            lowest = int(np.flatnonzero(table.shifts(stage))[0])
            before = table.jets[stage - 1, lowest] if stage else columns[lowest]
            table = table.substitute(stage, lowest, before + columns[self.carried + stage])
        return table

    def in_states(self) -> "Table":
        """The same implicit step, with each unknown the stage's state itself."""
        table, columns = self, np.eye(self.jets.shape[2])
        for stage in range(self.stages):
            table = table.substitute(stage, 0, columns[self.carried + stage])
        return table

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
        )


def starting_table(order: int, solved: bool, is_given: bool = False) -> Table:
    """The first time level. If solved, R = 0 gives its highest jet; a steady solve is order 0.

    If the level ``is_given``, it is a point of its own, where fields of order 0 keep their data.
    """
    w = Columns(order, stages=int(solved))
    stage = Point(1.0, [*w.past[0, :-1], w.unknowns[0]] if solved else w.past[0])
    return w.table([stage, stage if order else Point(1.0, w.past[0])] if is_given else [stage])
