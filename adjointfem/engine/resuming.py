"""What a run's sweeps write into their checkpoints, and how they go on from them."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array
from .._machine import notify
from ..storage.checkpoints import Checkpoints, Parts
from ..storage.restart import Journal
from ..storage.trajectories import StepResult, Stretch, Trajectory
from ..sweeps.adjoint import Adjoint

_MOST_PIECES = 32
_KEPT_BACKWARD = 2


@dataclass
class Progress:
    """How far a forward sweep has come."""

    samples: list[list[Any]]
    """Each observation's, so far."""
    pieces: list[Trajectory] = field(default_factory=list)
    last: StepResult | None = None


class SavedRun:
    """The checkpoints of a run at one set of values. Every method is collective."""

    def __init__(self, journal: Journal, folder: Path) -> None:
        self._journal, self._folder = journal, folder

    def forward(
        self, whole: Stretch, keep: Callable[[Stretch], Trajectory], progress: Progress
    ) -> Generator[StepResult]:
        """Bring ``progress`` up to the last checkpoint, and yield the steps that remain."""
        files, numbers = self._journal.checkpoints(self._folder, "forward")
        if found := self._latest(files, numbers, "forward"):
            number, (carry, points, samples) = found
            progress.last = StepResult(whole.stepper.steps[number], points, carry)
            for rows, saved_rows in zip(progress.samples, samples, strict=True):
                rows.extend(saved_rows)
            earlier = [n for n in numbers if n < number]
            for end in [*earlier[:: -(len(earlier) // _MOST_PIECES + 1)][::-1], number]:
                progress.pieces.append(keep(whole.through(end)))
                whole = whole.after(end, partial(_carry_from, files, end, progress.pieces[-1]))
            whole = whole.after(number, lambda: carry)
        saved = progress.last

        def save() -> None:
            nonlocal saved
            if (last := progress.last) is not saved and last is not None:
                samples = [np.array(rows) for rows in progress.samples]
                files.write(last.step.number, [last.carry, list(last.points), samples])
                saved = last

        if whole.numbers:
            progress.pieces.append(keep(whole))
            with self._journal.saving(save):
                for result in progress.pieces[-1].record():
                    yield result
                    self._journal.poll(steps=1)

    def backward(
        self,
        name: bytes,
        adjoints: Sequence[Adjoint],
        steps_before: Callable[[int], Iterator[StepResult]],
        count: int,
    ) -> Generator[StepResult, None, None]:
        """Bring the adjoints up to the last checkpoint, and yield the steps that remain."""
        sweep = f"backward-{self._journal.digest(name)}"
        files, numbers = self._journal.checkpoints(self._folder, sweep)
        written: list[int] = []
        stop = count
        if found := self._latest(files, numbers[::-1], "backward"):
            stop, parts = found
            written = [number for number in reversed(numbers) if number >= stop]
            for adjoint, part in zip(adjoints, parts, strict=True):
                adjoint.restore(part)

        def save() -> None:
            if stop < min(written, default=count):
                files.write(stop, [adjoint.saved() for adjoint in adjoints])
                written.append(stop)
                while len(written) > _KEPT_BACKWARD:
                    files.remove(written.pop(0))

        with self._journal.saving(save):
            for result in steps_before(stop):
                yield result
                stop = result.step.number
                self._journal.poll(steps=1)

    def _latest(
        self, files: Checkpoints, numbers: list[int], sweep: str
    ) -> tuple[int, Parts] | None:
        for number in reversed(numbers):
            if (parts := files.read(number)) is not None:
                where = f"step {number}, saved in {self._folder}"
                notify(files.comm, f"the {sweep} sweep goes on from {where}.")
                return number, parts
        return None


def _carry_from(files: Checkpoints, number: int, before: Trajectory) -> list[Array]:
    """What a step hands on: from its checkpoint, or else from the steps before."""
    if (parts := files.read(number)) is not None:
        return parts[0]
    (result,) = before.forward(range(number, number + 1))
    return result.carry
