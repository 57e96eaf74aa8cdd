"""The linear algebra of one step, forward and transposed."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from .._arrays import SCALAR, Array, selection
from ..schemes.held import HeldTable
from ..schemes.scheme import Kind
from ..schemes.step import Step
from ..schemes.table import Table
from .mixing import add_mixed, mixed, put_mixed

type Carry = list[Array]
"""For each group, the vectors z that one step hands to the next."""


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
    selection: Array
    """The entries again, as NumPy is quickest with them."""

    def table(self, step: Step) -> Table | HeldTable:
        return step.held[self.kind] if self.is_held else step.free[self.kind]

    def shapes(self, step: Step) -> "Shapes":
        table, size = self.table(step), len(self.entries)
        counts = table.carried, table.jets.shape[2] - table.carried, len(table.carry)
        return Shapes(*((count, size) for count in counts))


class Shapes(NamedTuple):
    """Those of a group's vectors in a step."""

    carried: tuple[int, int]
    new: tuple[int, int]
    handed_on: tuple[int, int]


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
            self.groups.append(
                Group(kind, held, entries, recalls, selection(entries, len(dof_fields)))
            )
        filled = sum(len(group.entries) * (group.kind.order + 1) for group in self.groups)
        self._blank = np.empty if filled == np.prod(self.shape) else np.zeros

    def blank(self) -> Array:
        """Jets that are zero wherever no group has a say."""
        return self._blank(self.shape, SCALAR)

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
    """Each group's w = (z, y) for one step, or its cotangent."""

    _y: list[Array]

    def __init__(self, recurrence: Recurrence, step: Step) -> None:
        self._recurrence, self._step, self._groups = recurrence, step, recurrence.groups
        self._tables = [group.table(step) for group in self._groups]

    def _recalls(self, point: int) -> Iterator[tuple[Recall, Array, int]]:
        """Each, with its row of the table and its group's number."""
        for i, group in enumerate(self._groups):
            for recall in group.recalls:
                yield recall, self._step.earlier_row(self._tables[i], point, recall.earlier), i

    def _unknown_rows(self, point: int) -> Iterator[tuple[Group, Array]]:
        for group, table, y in zip(self._groups, self._tables, self._y, strict=True):
            if isinstance(table, Table) and point in table.columns:
                yield group, y[table.columns[point] - table.carried]

    def _sample_rows(self, sample: tuple[int, int]) -> Iterator[tuple[Group, Array]]:
        for group, table, y in zip(self._groups, self._tables, self._y, strict=True):
            if isinstance(table, HeldTable) and sample in table.samples:
                yield group, y[table.samples.index(sample)]


class StepVectors(_Vectors):
    """w, filled in as a step goes. What is not yet set counts as zero."""

    def __init__(
        self, recurrence: Recurrence, step: Step, carry: Carry, record: list[Array] | None = None
    ) -> None:
        """With a record, the step is complete at once."""
        super().__init__(recurrence, step)
        self._z = carry
        self._y = record or [
            np.zeros((table.jets.shape[2] - table.carried, z.shape[1]), SCALAR)
            for table, z in zip(self._tables, carry, strict=True)
        ]

    def record(self) -> list[Array]:
        """Each group's y."""
        return self._y

    def set_sample(self, sample: tuple[int, int], data: Array) -> None:
        for group, row in self._sample_rows(sample):
            row[:] = data[group.entries]

    def set_unknowns(self, points: range, unknowns: Array) -> None:
        """Those of a solve, end to end."""
        for point, unknown in zip(
            points, unknowns.reshape(len(points), self._recurrence.shape[1]), strict=True
        ):
            for group, row in self._unknown_rows(point):
                row[:] = unknown[group.selection]

    def jets(self, point: int) -> Array:
        jets = self._recurrence.blank()
        for group, table, z, y in zip(self._groups, self._tables, self._z, self._y, strict=True):
            put_mixed(jets, group.entries, table.jets[point], z, y)
        for recall, row, i in self._recalls(point):
            jets[0, recall.holders] = mixed(row[None], self._z[i], self._y[i])[0, recall.places]
        return jets

    def carry(self) -> Carry:
        parts = zip(self._tables, self._z, self._y, strict=True)
        return [mixed(table.carry, z, y) for table, z, y in parts]


class StepCotangents(_Vectors):
    """The cotangent of w. Each method is the transpose of one of ``StepVectors``."""

    def __init__(self, recurrence: Recurrence, step: Step, w: list[Array]) -> None:
        super().__init__(recurrence, step)
        self._w = w

    @cached_property
    def _y(self) -> list[Array]:  # type: ignore[override]
        return [own[table.carried :] for table, own in zip(self._tables, self._w, strict=True)]

    @classmethod
    def of_carry(cls, recurrence: Recurrence, step: Step, carry: Carry | None) -> Self:
        """Through what the step hands on, if anything rests on that."""
        tables = [(group.table(step).carry.T, len(group.entries)) for group in recurrence.groups]
        w = [
            np.zeros((len(weights), size), SCALAR) if carry is None else mixed(weights, carry[i])
            for i, (weights, size) in enumerate(tables)
        ]
        return cls(recurrence, step, w)

    def add_jets(self, point: int, cotangent: Array) -> None:
        for group, table, w in zip(self._groups, self._tables, self._w, strict=True):
            add_mixed(w, table.jets[point].T, cotangent, group.entries)
        for recall, row, i in self._recalls(point):
            for column in np.flatnonzero(row):
                self._w[i][column, recall.places] += row[column] * cotangent[0, recall.holders]

    def unknowns(self, points: range) -> Array:
        vectors = [self._vector(self._unknown_rows(point)) for point in points]
        return np.concatenate(vectors) if len(vectors) > 1 else vectors[0]

    def sample(self, sample: tuple[int, int]) -> Array:
        return self._vector(self._sample_rows(sample))

    def carried(self) -> Carry:
        return [w[: table.carried] for table, w in zip(self._tables, self._w, strict=True)]

    def _vector(self, rows: Iterator[tuple[Group, Array]]) -> Array:
        vector = np.zeros(self._recurrence.shape[1], dtype=SCALAR)
        for group, row in rows:
            vector[group.selection] = row
        return vector
