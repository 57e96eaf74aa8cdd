"""The forward sweep."""

from collections.abc import Iterator

from ..forms.symbolic import Array
from ..schemes.timeline import Step
from .recurrence import Carry, StepVectors
from .system import System


def march(system: System, guess: Array) -> Iterator[tuple[Step, list[Array]]]:
    """Solve step after step, and yield the jets at each one's points. Collective.

    ``guess`` is where a problem with no initial data starts from.
    """
    system.set_time(system.steps[0].times[0])
    jets = system.layout.zeros(system.recurrence.shape[0])
    jets[0] = guess
    for k, data in enumerate(system.initial):
        jets[k] = data.evaluate()
    carry = system.recurrence.split(jets)
    points = [jets]
    for step in system.steps:
        points, carry = advance(system, step, carry, points[-1])
        yield step, points


def advance(system: System, step: Step, carry: Carry, before: Array) -> tuple[list[Array], Carry]:
    """One step: the jets at its points, and what it hands on. Collective.

    ``before`` are the jets of the old level, from which a nonlinear solve makes its guess.
    """
    w, solver = StepVectors(system.recurrence, step, carry), system.solver_of(step)
    for point, k in system.recurrence.samples(step):
        system.set_time(step.times[point])
        with system.locating("forward", step, point):
            w.set_sample((point, k), system.boundary.values(k))

    points: list[Array] = []
    for point, time in enumerate(step.times):
        jets = w.jets(point)
        if point < step.stages:
            system.set_time(time)
            slopes = step.slopes(point)
            with system.locating("forward", step, point):
                unknown = solver.solve(jets, slopes, points[-1] if points else before)
            w.set_unknown(point, unknown)
            jets += solver.equation.spread(slopes) * unknown
        points.append(jets)
    return points, w.carry()
