"""A run of steps that can be walked again, in either direction.

What is not kept is found again from an *anchor*, the vectors that were carried into some step.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

from checkpoint_schedules import Copy, EndForward, EndReverse, Forward, Move, Reverse, StorageType

from .._arrays import Array
from ..schemes.step import Step
from .shelves import Shelf


class StepResult(NamedTuple):
    """One step's results."""

    step: Step
    points: Sequence[Array]
    """The jets at each point."""
    carry: list[Array] = []  # noqa: RUF012
    record: list[Array] = []  # noqa: RUF012
    """The step's new vectors. With those carried in, they give all the rest without a solve."""
    tangents: Sequence[Array] = ()
    """In a tangent sweep, the change in the points."""


class Stepper(Protocol):
    """Takes the steps of a sweep."""

    steps: Sequence[Step]

    def step(self, step: Step, carry: list[Array], record: list[Array] | None = None) -> StepResult:
        """Solve a step, or rebuild it from its record. Collective."""

    def retrace(self, numbers: range, carry: list[Array], records: Shelf) -> list[StepResult]:
        """Rebuild the points of some steps from their records. Collective."""


def retraced(
    stepper: Stepper, steps: Sequence[Step], carry: list[Array], records: Shelf
) -> tuple[list[StepResult], list[Array]]:
    """That, step by step, with what the last hands on."""
    results = []
    for step in steps:
        result = stepper.step(step, carry, records[step.number])
        results.append(StepResult(step, result.points, tangents=result.tangents))
        carry = result.carry
    return results, carry


@dataclass(frozen=True)
class Stretch:
    """Some consecutive steps, and the way to what is carried into the first."""

    stepper: Stepper
    numbers: range
    start: Callable[[], list[Array]]

    @classmethod
    def of_all(cls, stepper: Stepper, carry: list[Array]) -> "Stretch":
        return cls(stepper, range(len(stepper.steps)), lambda: carry)

    def through(self, number: int) -> "Stretch":
        """Its part up to a step."""
        return replace(self, numbers=range(self.numbers.start, number + 1))

    def after(self, number: int, start: Callable[[], list[Array]]) -> "Stretch":
        """The rest."""
        return Stretch(self.stepper, range(number + 1, self.numbers.stop), start)


class Trajectory:
    """A stretch of which nothing is kept. Every method is collective."""

    room_for_notes = 0.0
    """The bytes, on all ranks together, in which terms may keep what they would compute again."""

    def __init__(self, stretch: Stretch, shelves: Sequence[Shelf] = ()) -> None:
        self.stretch, self._shelves = stretch, shelves

    def record(self) -> Generator[StepResult]:
        """Take all steps for the first time."""
        return self.forward(self.stretch.numbers)

    def forward(self, numbers: range) -> Generator[StepResult]:
        """Take some of the steps again."""
        if not numbers:
            return
        first, carry = self._anchor_for(numbers[0])
        for number in range(first, numbers.stop):
            result = self.advance(number, carry)
            carry = result.carry
            if number in numbers:
                yield result

    def backward(self, numbers: range) -> Iterator[StepResult]:
        """Take the first steps, those given, from the last to the first."""
        raise TypeError("Steps that were not kept serve no derivative.")

    def advance(self, number: int, carry: list[Array]) -> StepResult:
        """One step, by the cheapest way."""
        stepper = self.stretch.stepper
        return stepper.step(stepper.steps[number], carry)

    def _anchor_for(self, wanted: int) -> tuple[int, list[Array]]:
        """The last one at or before a step."""
        for number in range(wanted, self.stretch.numbers[0], -1):
            for shelf in self._shelves:
                if number in shelf:
                    return number, shelf[number]
        return self.stretch.numbers[0], self.stretch.start()


class Recorded(Trajectory):
    """Keeps every step's record, and an anchor in each ``period``, so nothing is solved twice."""

    def __init__(self, stretch: Stretch, records: Shelf, anchors: Shelf, period: int) -> None:
        super().__init__(stretch, [anchors])
        self._records, self._anchors, self._period = records, anchors, period

    def backward(self, numbers: range) -> Iterator[StepResult]:
        for first in reversed(numbers[:: self._period]):
            block = range(first, min(first + self._period, numbers.stop))
            if not all(number in self._records for number in block):  # as in a resumed run
                deque(self.forward(block), maxlen=0)
            steps = self.stretch.stepper.retrace(block, self._anchor_for(first)[1], self._records)
            while steps:
                yield steps.pop()

    def advance(self, number: int, carry: list[Array]) -> StepResult:
        stepper = self.stretch.stepper
        if number in self._records:
            return stepper.step(stepper.steps[number], carry, self._records[number])
        if number in self.stretch.numbers[self._period :: self._period]:
            self._anchors[number] = carry
        result = super().advance(number, carry)
        self._records[number] = result.record
        return result


class Scheduled(Trajectory):
    """Follows a schedule of ``checkpoint_schedules``, made for a number of steps."""

    def __init__(self, stretch: Stretch, schedule: Callable[[int], Any], disk: Shelf) -> None:
        self._memory: dict[int, list[Array]] = {}
        super().__init__(stretch, [self._memory, disk])
        self._schedule_for, self._disk = schedule, disk
        self._paused: tuple[range, Any, Iterator[StepResult | None]] | None = None

    def record(self) -> Generator[StepResult]:
        return self._record(self.stretch.numbers)

    def backward(self, numbers: range) -> Iterator[StepResult]:
        if not numbers:
            return
        if self._paused is None or self._paused[0] != numbers:
            for _ in self._record(numbers):
                pass
        assert self._paused is not None
        (_, schedule, sweeps), self._paused = self._paused, None
        yield from iter(sweeps.__next__, None)
        self._paused = None if schedule.is_exhausted else (numbers, schedule, sweeps)

    def _record(self, numbers: range) -> Generator[StepResult]:
        self._paused, schedule = None, self._schedule_for(len(numbers))
        self._memory.clear()
        sweeps = _follow(schedule, replace(self.stretch, numbers=numbers), self._memory, self._disk)
        yield from iter(sweeps.__next__, None)
        self._paused = numbers, schedule, sweeps


def _follow(
    schedule: Any, stretch: Stretch, memory: dict[int, list[Array]], disk: Shelf
) -> Iterator[StepResult | None]:
    """The steps of the forward sweep and then of each backward one, with None after each.

    Not a method: its trajectory holds it, and a cycle would keep the snapshots alive.
    """
    stepper, numbers, carry = stretch.stepper, stretch.numbers, stretch.start()
    shelves, is_first_sweep = {StorageType.RAM: memory, StorageType.DISK: disk}, True
    for action in schedule:
        match action:
            case Forward(n0=start, n1=stop):
                if action.write_ics:
                    shelves[action.storage][numbers[start]] = carry
                for number in numbers[start:stop]:
                    result = stepper.step(stepper.steps[number], carry)
                    carry = result.carry
                    if is_first_sweep:
                        yield result
                if is_first_sweep and stop >= len(numbers):
                    schedule.finalize(len(numbers))
            case Copy(n=index):
                carry = shelves[action.from_storage][numbers[index]]
            case Move(n=index):
                carry = memory.pop(numbers[index])
            case Reverse():
                yield result
            case EndForward() | EndReverse():
                is_first_sweep = False
                yield None


class Pieces:
    """A run's trajectories, end to end. A resumed run has several. Collective."""

    def __init__(self, pieces: Sequence[Trajectory], last: StepResult) -> None:
        self._pieces, self.last = pieces, last

    def start(self) -> list[Array]:
        """What is carried into the first step."""
        return self._pieces[0].stretch.start()

    def forward(self, numbers: range) -> Iterator[StepResult]:
        """Take some steps again."""
        if numbers and numbers[0] == self.last.step.number:
            yield self.last
            return
        for piece in self._pieces:
            yield from piece.forward(_common(piece.stretch.numbers, numbers))

    def backward(self, stop: int) -> Generator[StepResult, None, None]:
        """Take the steps before ``stop``, from the last to the first."""
        for piece in reversed(self._pieces):
            yield from piece.backward(_common(piece.stretch.numbers, range(stop)))

    def advance(self, number: int, carry: list[Array]) -> StepResult:
        """One step, by the cheapest way."""
        piece = next(piece for piece in self._pieces if number in piece.stretch.numbers)
        return piece.advance(number, carry)


def _common(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))
