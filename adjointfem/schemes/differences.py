"""How a step takes the rate of a function of the state, g(u), so that it conserves g.

A stage's rate is a combination of its own value, of earlier values and, in some schemes, of earlier
levels' rates. The same combination of g's values and rates is the scheme applied to g itself.
"""

from dataclasses import dataclass

import numpy as np

from .held import HeldTable
from .solve import Rows
from .table import Table

_ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False)
class Differences:
    """``g' = sum_j values[j] (g_j - g) + rates[j] g'_j`` at each point of a step.

    The earlier points j are the ``levels`` that are carried in, newest first, and then the stages.
    """

    levels: int
    values: Rows
    """Indexed by point and earlier point."""
    rates: Rows
    stages: range

    @classmethod
    def of(cls, table: Table) -> "Differences | None":
        """Those of a table of order 1 whose stages find the state in turn, up to the level."""
        stages = range(len(table.fractions) - table.stages, len(table.fractions))
        is_in_turn = [solve.points for solve in table.solves] == [range(p, p + 1) for p in stages]
        if not (table.is_implicit and is_in_turn) or table.carried % 2:
            return None
        table, carried = table.in_states(), table.carried
        handed_on = np.vstack([table.jets[-1], np.eye(table.jets.shape[2])])[: len(table.carry)]
        if not np.allclose(table.carry, handed_on, _ROUND_OFF, _ROUND_OFF):
            return None
        rows = table.jets[:, 1]
        by_stages = np.tril(rows[:, carried:], -1 - stages.start)[:, :-1]
        values = np.hstack([rows[:, :carried:2], by_stages])
        rates = np.hstack([rows[:, 1:carried:2], 0 * by_stages])
        return cls(carried // 2, values, rates, stages)

    @property
    def rated_levels(self) -> int:
        """How many levels back a rate is needed."""
        return int(np.flatnonzero(self.rates.any(axis=0)).max(initial=-1)) + 1

    def row(self, table: Table | HeldTable, point: int, earlier: int) -> Rows:
        """The row of any field's table that gives its value at an earlier point.

        One that does not count at this point stands for the last level.
        """
        columns, stage = np.eye(table.jets.shape[2]), earlier - self.levels
        if stage < 0:
            unit: Rows = columns[earlier * table.jets.shape[1]]
            return unit
        stage += self.stages.start
        row: Rows = table.jets[stage, 0] if stage < point else columns[0]
        return row
