"""A step of a problem: its times, its tables and its solves."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .differences import Differences
from .held import HeldTable, sampled
from .scheme import Kind
from .solve import Rows, Solve
from .table import Table, starting_table


@dataclass(frozen=True, eq=False)
class Step:
    """Everything that the sweeps need to know of one step. Step 0 makes the first level."""

    number: int
    size: float
    times: Rows
    """The time of each point."""
    free: Mapping[Kind, Table]
    held: Mapping[Kind, HeldTable]
    solves: Sequence[Solve]
    is_differenced: bool = False
    """Whether the problem has storage terms."""
    differences: Differences | None = None
    """For them, in all steps but the first."""
    level_times: Sequence[float] = ()
    """Those of the levels that are carried in, newest first."""

    def earlier_time(self, point: int, earlier: int) -> float:
        """That of one of the earlier points in ``differences``."""
        first = self.differences.stages.start if self.differences else 0
        times = [*self.level_times, *self.times[first:point]]
        return float(times[earlier if earlier < len(times) else 0] if times else self.times[0])

    def earlier_row(self, table: Table | HeldTable, point: int, earlier: int) -> Rows:
        """The row that gives a field's value there. The first earlier point is the last level."""
        if self.differences:
            return self.differences.row(table, point, earlier)
        return np.eye(1, table.jets.shape[2])[0]

    def shifts(self, solve: Solve) -> Rows:
        """``shifts[order, k]`` is the derivative of a field's k-th jet by a stage's unknown.

        Coupled stages have two more axes in front: the stage of the jet, and that of the unknown.
        """
        count, rows = len(solve.points), max(self.free).order + 1
        shifts = np.zeros((count, count, rows, rows))
        for (order, _), table in self.free.items():
            if solve.points[0] in table.columns:
                shifts[..., order, : order + 1] = table.shifts(solve.points)
        return shifts[0, 0] if count == 1 else shifts


def starting_step(
    kinds: Collection[Kind], time: float, solved: bool, is_given: bool = False
) -> Step:
    """The step that makes the first level."""
    free = {kind: starting_table(kind.order, solved, is_given).in_increments() for kind in kinds}
    held = {kind: sampled(free[kind], max(kind.order + solved, 1)) for kind in kinds}
    return Step(0, 0.0, np.full(1 + is_given, time), free, held, free[max(kinds)].solves)


def steady_step(time: float = 0.0) -> Step:
    """The only one of a steady problem."""
    return starting_step([Kind(0)], time, solved=True)
