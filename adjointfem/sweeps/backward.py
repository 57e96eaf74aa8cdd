"""The backward sweep, for any number of adjoints that share each stage's factors."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from .._arrays import Array
from ..schemes.timeline import Step
from ..solvers.stage import Linearised
from ..storage.trajectories import StepResult
from .adjoint import Adjoint
from .curvature import Curvature
from .system import System


@dataclass
class Adjoints:
    """What a backward sweep takes along. At each point they act in this order."""

    first: list[Adjoint] = field(default_factory=list)
    curvatures: list[Curvature] = field(default_factory=list)
    second: list[Adjoint] = field(default_factory=list)


def sweep_back(
    system: System, steps: Iterable[StepResult], adjoints_: Adjoints
) -> Iterator[StepResult]:
    """Yield each of the steps, last to first, once its multipliers are known. Collective."""
    adjoints = [*adjoints_.first, *adjoints_.second]
    everyone: list[Adjoint | Curvature] = [*adjoints, *adjoints_.curvatures]
    for taken in steps:
        step = taken.step
        for adjoint in adjoints:
            adjoint.enter(step)
        for point, jets in reversed(list(enumerate(taken.points))):
            system.load_point(taken, point)
            with system.locating("adjoint", step, point):
                linear = _pass(system, step, point, jets, adjoints_.first, None)
                for curvature in adjoints_.curvatures:
                    curvature.visit(step, point, jets)
                _pass(system, step, point, jets, adjoints_.second, linear)
            for rider in everyone:
                rider.gradient.settle()
        for adjoint in adjoints:
            adjoint.leave()
        for curvature in adjoints_.curvatures:
            curvature.leave(step)
        yield taken
    for rider in everyone:
        rider.finish()


def _pass(
    system: System,
    step: Step,
    point: int,
    jets: Array,
    adjoints: Sequence[Adjoint],
    linear: Linearised | None,
) -> Linearised | None:
    """Take some adjoints past a point. Returns its solver, if one is at hand by then."""
    for adjoint in adjoints:
        adjoint.seed(point, jets)
    rights = {a: -a.w.unknown(point) for a in adjoints if a.w and point < step.stages}
    if rights:
        solver = system.solver_of(step)
        linear = linear or solver.linearised(step.shifts(point), (step.number, point))
        multipliers = linear.solve_transposed(list(rights.values()))
        for adjoint, multiplier in zip(rights, multipliers, strict=True):
            adjoint.absorb(point, jets, multiplier)
    return linear
