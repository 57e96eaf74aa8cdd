"""The forward sweep, step by step."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._arrays import SCALAR, Array
from ..schemes.timeline import Step
from ..storage.strategies import Sizes
from ..storage.trajectories import StepResult
from .recurrence import Carry, StepVectors
from .system import System

type SolveStage = Callable[[int, Array, list[Array]], Array]
"""A stage's unknown, from its index, its jets without it, and the step's earlier points."""


@dataclass
class StateStepper:
    """Solves for the states. Collective."""

    system: System
    known: dict[int, list[Array]] = field(default_factory=dict)
    """The records of steps that have just been solved. Each serves once."""
    pause: Callable[[], None] = lambda: None
    """Called before each solve."""

    def __post_init__(self) -> None:
        self.steps = self.system.steps

    def take(self, step: Step, carry: Carry, record: list[Array] | None = None) -> StepResult:
        """Solve a step, or rebuild it from its record."""
        system, solver = self.system, self.system.solver_of(step)

        def solve(stage: int, jets: Array, points: list[Array]) -> Array:
            def before() -> Array:
                return points[-1] if points else system.recurrence.level(carry)

            solver.equation.extra = system.carried_value(step, jets)
            return solver.solve(jets, step.shifts(stage), before, (step.number, stage))

        record = record or self.known.pop(step.number, None)
        if record is None:
            self.pause()
        return advance(system, step, carry, record, solve, "forward")


def first_carry(system: System, guess: Array) -> Carry:
    """The initial data; ``guess`` is where a problem that has none starts from. Collective."""
    system.set_point(system.steps[0], 0)
    jets = system.layout.zeros(system.recurrence.shape[0])
    jets[0] = guess
    for k, data in enumerate(system.initial):
        jets[k] = data.evaluate()
    return system.recurrence.split(system.solver.subspace.centre(jets))


def advance(
    system: System,
    step: Step,
    carry: Carry,
    record: list[Array] | None,
    solve: SolveStage,
    sweep: str,
) -> StepResult:
    """Run one step of the schemes' recurrence on a system's data, or on a record. Collective."""
    w = StepVectors(system.recurrence, step, carry, record)
    for point, k in system.recurrence.samples(step) if record is None else ():
        system.set_point(step, point)
        w.set_sample((point, k), system.boundary.values(k))

    points: list[Array] = []
    for point in range(len(step.times)):
        if record is None and point < step.stages:
            system.set_point(step, point)
            with system.locating(sweep, step, point):
                w.set_unknown(point, solve(point, w.jets(point), points))
        points.append(w.jets(point))
    return StepResult(step, points, w.carry(), record or w.record())


def sizes_of(system: System, copies: int = 1) -> Sizes:
    """The bytes of a sweep that carries the states, and ``copies - 1`` tangents. Collective."""
    groups, comm = system.recurrence.groups, system.layout.comm
    widths = np.dtype(SCALAR).itemsize * comm.allreduce(np.array([len(g.entries) for g in groups]))
    tables = [[group.table(step) for group in groups] for step in system.steps]
    carried = np.array([[len(table.carry) for table in row] for row in tables])
    new = np.array([[table.jets.shape[2] - table.carried for table in row] for row in tables])
    jets = max(len(step.times) for step in system.steps) * system.recurrence.shape[0]
    anchor, records = int((carried @ widths).max()), int((new @ widths).sum())
    return Sizes(comm, copies * anchor, records, copies * jets * int(widths.sum()))
