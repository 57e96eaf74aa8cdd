"""Tables for the degrees of freedom that Dirichlet data holds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .solve import Rows
from .table import Table


@dataclass(frozen=True, eq=False)
class HeldTable:
    """A step whose new vectors are samples of the data g, in place of unknowns."""

    jets: Rows
    carry: Rows
    samples: tuple[tuple[int, int], ...]
    """For each new vector, the point where g is taken and how often it is differentiated."""

    @cached_property
    def carried(self) -> int:
        """The number of vectors carried in."""
        return int(self.jets.shape[2]) - len(self.samples)


def sampled(table: Table, derivatives: int, with_history: bool = False) -> HeldTable:
    """Take g and its exact time derivatives, ``derivatives`` in all, at every point.

    Nothing is divided by an entry of the table, so this suits explicit and undamped schemes, and
    it keeps the order of the rates. It needs no earlier levels, but can hand them on.
    """
    points, carried = len(table.fractions), table.carried if with_history else table.order + 1
    samples = tuple((point, k) for point in range(points) for k in range(derivatives))
    jets = np.zeros((points, table.order + 1, carried + len(samples)))
    for column, sample in enumerate(samples, start=carried):
        jets[*sample, column] = 1
    history = np.eye(jets.shape[2])[: len(table.carry) - len(jets[-1]) if with_history else 0]
    return HeldTable(jets, np.vstack([jets[-1], history]), samples)


def differenced(table: Table) -> HeldTable:
    """Take g alone at every stage, and leave its rates to the scheme's own differences."""
    table = table.in_states()
    return HeldTable(table.jets, table.carry, tuple((stage, 0) for stage in table.columns))
