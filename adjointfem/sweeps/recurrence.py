"""The linear algebra of one step, forward and transposed."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs

from .._arrays import SCALAR, Array
from ..schemes.held import HeldTable
from ..schemes.scheme import Kind
from ..schemes.step import Step
from ..schemes.table import Table

type Carry = list[Array]
"""For each group, the vectors z that one step hands to the next."""


_axpy = get_blas_funcs("axpy", dtype=SCALAR)


def _add_product(target: Array, weights: Array, rows: Array) -> None:
    """``target += weights @ rows``, in place and without the many zeros of a table."""
    if target.size:
        for i, j in zip(*weights.nonzero(), strict=True):
            _axpy(rows[j], target[i], a=weights[i, j])


class Recall(NamedTuple):
    """Entries whose values at an earlier point the forms hold."""

    earlier: int
    places: Array
    """Among their group's."""
    holders: Array
    """The entries that hold these values."""


class Group(NamedTuple):
    """The entries that one table serves: the free, or the held, entries of one kind of field."""

    kind: Kind
    is_held: bool
    entries: Array
    recalls: list[Recall]

    def table(self, step: Step) -> Table | HeldTable:
        return step.held[self.kind] if self.is_held else step.free[self.kind]


class Recurrence:
    """The groups of a problem. All ranks have the same ones, though some may be empty.

    ``kinds`` are the fields'. ``recalling`` gives, for each earlier point and entry, the entry that
    holds its value there, or -1. Such a holder is in no group: a step copies its value in.
    """

    def __init__(
        self, kinds: Sequence[Kind], dof_fields: Array, is_held: Array, recalling: Array
    ) -> None:
        self.shape = (max(kinds).order + 1, len(dof_fields))
        is_carried = np.ones(len(dof_fields), dtype=bool)
        is_carried[recalling[recalling >= 0]] = False
        self.groups: list[Group] = []
        for kind, held in product(sorted(set(kinds)), (False, True)):
            is_own = np.array([own == kind for own in kinds])[dof_fields]
            entries = np.flatnonzero(is_carried & is_own & (is_held == held))
            recalls = [
                Recall(earlier, places, holders[places])
                for earlier, holders in enumerate(recalling[:, entries])
                if (places := np.flatnonzero(holders >= 0)).size
            ]
            self.groups.append(Group(kind, held, entries, recalls))

    def split(self, jets: Array) -> Carry:
        """Each group's part of some jets."""
        return [jets[: group.kind.order + 1].take(group.entries, axis=1) for group in self.groups]

    def join(self, parts: Sequence[Array]) -> Array:
        """The jets that the groups' parts make up; the transpose of ``split``."""
        jets = np.zeros(self.shape, dtype=SCALAR)
        for group, part in zip(self.groups, parts, strict=True):
            for row, values in zip(jets, part, strict=False):
                row[group.entries] = values
        return jets

    def level(self, carry: Carry) -> Array:
        """The jets of the newest level in a carry."""
        return self.join(
            [z[: group.kind.order + 1] for group, z in zip(self.groups, carry, strict=True)]
        )

    def samples(self, step: Step) -> list[tuple[int, int]]:
        """The points and time derivatives at which a step needs its Dirichlet data."""
        return sorted({sample for table in step.held.values() for sample in table.samples})


class _Vectors:
    """Each group's w for one step, or its cotangent."""

    def __init__(self, recurrence: Recurrence, step: Step, w: list[Array]) -> None:
        self._recurrence, self._step, self._w = recurrence, step, w
        self._tables = [group.table(step) for group in recurrence.groups]

    def _recalls(self, point: int) -> Iterator[tuple[Recall, Array, Array]]:
        """Each, with its row of the table and its group's w."""
        for group, table, w in zip(self._recurrence.groups, self._tables, self._w, strict=True):
            for recall in group.recalls:
                yield recall, self._step.earlier_row(table, point, recall.earlier), w

    def _unknown_rows(self, point: int) -> Iterator[tuple[Array, Array]]:
        for group, table, w in zip(self._recurrence.groups, self._tables, self._w, strict=True):
            if isinstance(table, Table) and point in table.columns:
                yield group.entries, w[table.columns[point]]

    def _sample_rows(self, sample: tuple[int, int]) -> Iterator[tuple[Array, Array]]:
        for group, table, w in zip(self._recurrence.groups, self._tables, self._w, strict=True):
            if isinstance(table, HeldTable) and sample in table.samples:
                yield group.entries, w[table.carried + table.samples.index(sample)]


class StepVectors(_Vectors):
    """w = (z, y), filled in as a step goes. What is not yet set counts as zero."""

    def __init__(
        self, recurrence: Recurrence, step: Step, carry: Carry, record: list[Array] | None = None
    ) -> None:
        """With a record, the step is complete at once."""
        super().__init__(recurrence, step, [])
        for i, (table, z) in enumerate(zip(self._tables, carry, strict=True)):
            w = np.empty((table.jets.shape[2], z.shape[1]), dtype=SCALAR)
            w[: table.carried], w[table.carried :] = z, 0 if record is None else record[i]
            self._w.append(w)

    def record(self) -> list[Array]:
        """Each group's y."""
        return [w[table.carried :].copy() for table, w in zip(self._tables, self._w, strict=True)]

    def set_sample(self, sample: tuple[int, int], data: Array) -> None:
        for entries, row in self._sample_rows(sample):
            row[:] = data[entries]

    def set_unknowns(self, points: range, unknowns: Array) -> None:
        """Those of a solve, end to end."""
        for point, unknown in zip(
            points, unknowns.reshape(len(points), self._recurrence.shape[1]), strict=True
        ):
            for entries, row in self._unknown_rows(point):
                row[:] = unknown[entries]

    def jets(self, point: int) -> Array:
        parts = [table.jets[point] @ w for table, w in zip(self._tables, self._w, strict=True)]
        jets = self._recurrence.join(parts)
        for recall, row, w in self._recalls(point):
            jets[0, recall.holders] = (row @ w)[recall.places]
        return jets

    def carry(self) -> Carry:
        return [table.carry @ w for table, w in zip(self._tables, self._w, strict=True)]


class StepCotangents(_Vectors):
    """The cotangent of w. Each method is the transpose of one of ``StepVectors``."""

    def __init__(self, recurrence: Recurrence, step: Step, carry: Carry | None) -> None:
        super().__init__(recurrence, step, [])
        for i, (group, table) in enumerate(zip(recurrence.groups, self._tables, strict=True)):
            self._w.append(np.zeros((table.carry.shape[1], len(group.entries)), SCALAR))
            if carry is not None:
                _add_product(self._w[-1], table.carry.T, carry[i])

    def add_jets(self, point: int, cotangent: Array) -> None:
        parts = self._recurrence.split(cotangent)
        for table, w, part in zip(self._tables, self._w, parts, strict=True):
            _add_product(w, table.jets[point].T, part)
        for recall, row, w in self._recalls(point):
            for column in np.flatnonzero(row):
                w[column, recall.places] += row[column] * cotangent[0, recall.holders]

    def unknowns(self, points: range) -> Array:
        return np.concatenate([self._vector(self._unknown_rows(point)) for point in points])

    def sample(self, sample: tuple[int, int]) -> Array:
        return self._vector(self._sample_rows(sample))

    def carried(self) -> Carry:
        return [w[: table.carried] for table, w in zip(self._tables, self._w, strict=True)]

    def _vector(self, rows: Iterator[tuple[Array, Array]]) -> Array:
        vector = np.zeros(self._recurrence.shape[1], dtype=SCALAR)
        for entries, row in rows:
            vector[entries] = row
        return vector
