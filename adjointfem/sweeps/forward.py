"""The forward sweep, for the states and for their tangents."""

from collections.abc import Callable, Iterator

from ..forms.symbolic import Array
from ..schemes.timeline import Step
from .recurrence import Carry, StepVectors
from .system import System

type SolveStage = Callable[[Step, int, Array, Array], Array]
"""A stage's unknown, from its step, its index, its jets without it, and the jets before them."""


def solve_states(system: System, guess: Array) -> Iterator[tuple[Step, list[Array]]]:
    """Solve step after step, and yield the jets at each one's points. Collective.

    ``guess`` is where a problem with no initial data starts from.
    """

    def solve(step: Step, stage: int, jets: Array, before: Array) -> Array:
        return system.solver_of(step).solve(jets, step.slopes(stage), before, (step.number, stage))

    return march(system, solve, guess, "forward")


def march(
    system: System, solve: SolveStage, guess: Array, name: str
) -> Iterator[tuple[Step, list[Array]]]:
    """Run the schemes' recurrence on a system's data. Collective."""
    system.set_time(system.steps[0].times[0])
    jets = system.layout.zeros(system.recurrence.shape[0])
    jets[0] = guess
    for k, data in enumerate(system.initial):
        jets[k] = data.evaluate()
    system.solver.subspace.centre(jets)
    carry, points = system.recurrence.split(jets), [jets]
    for step in system.steps:
        points, carry = _advance(system, step, carry, points[-1], solve, name)
        yield step, points


def _advance(
    system: System, step: Step, carry: Carry, old_level: Array, solve: SolveStage, name: str
) -> tuple[list[Array], Carry]:
    """One step: the jets at its points, and what it hands on."""
    w = StepVectors(system.recurrence, step, carry)
    for point, k in system.recurrence.samples(step):
        system.set_time(step.times[point])
        w.set_sample((point, k), system.boundary.values(k))

    points: list[Array] = []
    for point, time in enumerate(step.times):
        jets = w.jets(point)
        if point < step.stages:
            system.set_time(time)
            with system.locating(name, step, point):
                unknown = solve(step, point, jets, points[-1] if points else old_level)
            w.set_unknown(point, unknown)
            jets += system.solver_of(step).equation.spread(step.slopes(point)) * unknown
        points.append(jets)
    return points, w.carry()
