"""Rebuild the jets of steps that have been solved, as far as anything asks for them.

Tables act entry by entry. So a few entries can be followed through many steps without the others,
and a jet without those that it does not rest on.
"""

from collections.abc import Hashable, Sequence
from itertools import chain

import numpy as np

from .._arrays import SCALAR, Array
from ..fusion.instructions import Row
from ..fusion.program import Program, combined
from ..schemes.step import Step
from ..storage.trajectories import StepResult
from ..terms.support import Support
from ..terms.term import Instant
from .recurrence import Carry, Group
from .system import System


class Span:
    """Consecutive steps with their records, and the ``carry`` into the first. Not collective."""

    def __init__(
        self, system: System, steps: Sequence[Step], carry: Carry, records: Sequence[list[Array]]
    ) -> None:
        self._system, self._steps = system, steps
        self._arrays = [*carry, *chain(*records)]
        self._found: dict[tuple[int, Support | None], Array] = {}

    def jets(self, point: int, support: Support | None) -> Array:
        """At that point of each step that has it: some entries of one, or else all."""
        if (found := self._found.get((point, support))) is None:
            recurrence, steps = self._system.recurrence, self._steps
            rows, size = recurrence.shape
            if support:
                rows, size = 1, size if support.entries is None else len(support.entries)
            shape = len(steps), rows, size
            found = self._found[point, support] = np.empty(shape, SCALAR)
            key = Span, point, support, *[id(step.free) for step in steps]
            program = self._system.lasting(
                key, lambda: _following(recurrence.groups, steps, point, support, shape)
            )
            program(*self._arrays, found)
        return found

    def carry(self) -> Carry:
        """What its one step hands on."""
        groups, [step] = self._system.recurrence.groups, self._steps
        carry = [np.empty(group.shapes(step).handed_on, SCALAR) for group in groups]
        program = self._system.lasting((Span, id(step.free)), lambda: _carrying(groups, step))
        program(*self._arrays, *carry)
        return carry

    def points(self, index: int) -> "Points":
        """Those of one of its steps."""
        return Points(self, index, len(self._steps[index].times))


class Points(Sequence[Array]):
    """The jets at each point of a step."""

    def __init__(self, span: Span, index: int, count: int) -> None:
        self._span, self._index, self._count = span, index, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, point: int) -> Array:  # type: ignore[override]
        jets: Array = self._span.jets(range(self._count)[point], None)[self._index]
        return jets

    def take(self, point: int, support: Support) -> Array:
        entries: Array = self._span.jets(range(self._count)[point], support)[self._index, 0]
        return entries


def _arguments(
    program: Program, groups: Sequence[Group], steps: Sequence[Step]
) -> list[list[list[Row]]]:
    """For each group, the rows of its z, and then those of each y."""
    shapes = [[group.shapes(steps[0]).carried for group in groups]]
    shapes += [[group.shapes(step).new for group in groups] for step in steps]
    rows = [[program.argument(*shape) for shape in each] for each in shapes]
    return [list(own) for own in zip(*rows, strict=True)]


def _following(
    groups: Sequence[Group],
    steps: Sequence[Step],
    point: int,
    support: Support | None,
    shape: tuple[int, int, int],
) -> Program:
    program = Program()
    given, results = _arguments(program, groups, steps), program.argument(*shape)
    jets = [support.jet] if support else range(shape[1])
    for group, (carry, *records) in zip(groups, given, strict=True):
        own, places = None, group.entries
        if support and support.entries is not None:
            _, own, places = np.intersect1d(group.entries, support.entries, True, True)
        z = [program.read(row, own) for row in carry]
        for index, (step, record) in enumerate(zip(steps, records, strict=True)):
            table, w = group.table(step), z + [program.read(row, own) for row in record]
            for i, k in enumerate(jets if point < len(step.times) else ()):
                weights = table.jets[point, k] if k <= group.kind.order else np.zeros(len(w))
                program.write(results[index * shape[1] + i], combined(weights, w), places)
            z = [program.evaluated(combined(weights, w)) for weights in table.carry]
    return program


def _carrying(groups: Sequence[Group], step: Step) -> Program:
    program = Program()
    for group, (z, y) in zip(groups, _arguments(program, groups, [step]), strict=True):
        table, w = group.table(step), [*map(program.read, z + y)]
        rows = program.argument(*group.shapes(step).handed_on)
        for weights, row in zip(table.carry, rows, strict=True):
            program.write(row, combined(weights, w))
    return program


class Stop:
    """A ``Visit`` to a point of a step. It serves until another point is loaded."""

    def __init__(self, system: System, result: StepResult, point: int) -> None:
        self._system, self._result, self._point = system, result, point
        self._at: Instant | None = None

    def take(self, support: Support) -> Array:
        if self._at is None and isinstance(points := self._result.points, Points):
            return points.take(self._point, support)
        return support.of(self._result.points[self._point])

    def loaded(self) -> Instant:
        self._at = self._at or self._system.load(self._result, self._point)
        return self._at

    def note(self, key: Hashable, arrays: list[Array], global_size: int) -> None:
        self._system.notes.add((key, self._point), self._result.step.number, arrays, global_size)

    def recall(self, key: Hashable) -> list[Array] | None:
        return self._system.notes.get((key, self._point), self._result.step.number)
