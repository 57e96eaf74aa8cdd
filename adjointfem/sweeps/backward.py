"""The backward sweep, for any number of adjoints that share each solve's factors."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..linalg.inverse import Inverse
from ..storage.trajectories import StepResult
from ..terms.term import Instant
from .adjoint import Adjoint
from .curvature import Curvature
from .system import BoundSolve, System


@dataclass
class Adjoints:
    """What a backward sweep takes along. At each solve they act in this order."""

    first: list[Adjoint] = field(default_factory=list)
    curvatures: list[Curvature] = field(default_factory=list)
    second: list[Adjoint] = field(default_factory=list)

    def __iter__(self) -> Iterator[Adjoint | Curvature]:
        return iter([*self.first, *self.second, *self.curvatures])


def sweep_back(
    system: System, steps: Iterable[StepResult], adjoints: Adjoints
) -> Iterator[StepResult]:
    """Yield each of the steps, last to first, once its multipliers are known. Collective."""
    for result in steps:
        step = result.step
        for adjoint in (*adjoints.first, *adjoints.second):
            adjoint.enter(step)
        solves = {solve.points.stop: solve for solve in system.solves(step)}
        stop = len(result.points)
        while stop:
            block = _Block(system, result, adjoints, solves.get(stop), stop)
            with system.locating("adjoint", step, stop - 1):
                block.cross()
            stop = block.points.start
        for adjoint in (*adjoints.first, *adjoints.second):
            adjoint.leave()
        for curvature in adjoints.curvatures:
            curvature.leave(step)
        yield result
    for each in adjoints:
        each.finish()


class _Block:
    """The points of a solve, or else one point that is no stage."""

    def __init__(
        self,
        system: System,
        result: StepResult,
        adjoints: Adjoints,
        solve: BoundSolve | None,
        stop: int,
    ) -> None:
        self._system, self._result, self._adjoints, self._solve = system, result, adjoints, solve
        self.points = solve.points if solve else range(stop - 1, stop)
        self._only = system.load(result, stop - 1) if len(self.points) == 1 else None

    def cross(self) -> None:
        self._pass(self._adjoints.first)
        for point, at in self._visits() if self._adjoints.curvatures else ():
            for curvature in self._adjoints.curvatures:
                curvature.visit(self._result.step, point, at)
        self._pass(self._adjoints.second)
        self._settle()

    def _pass(self, adjoints: Sequence[Adjoint]) -> None:
        for point, at in self._visits() if adjoints else ():
            for adjoint in adjoints:
                adjoint.add_samples(point, at)
                adjoint.add_terms(point, at)  # those that later solves hold
        if self._solve and (rights := {a: a.w.unknowns(self.points) for a in adjoints if a.w}):
            solutions = self._inverse.solve(-np.array([*rights.values()]), transpose=True)
            for adjoint, multipliers in zip(rights, solutions, strict=True):
                adjoint.weigh(
                    self._solve, multipliers.reshape(len(self.points), self._system.layout.size)
                )
            for point, at in self._visits():
                for adjoint in rights:
                    adjoint.add_terms(point, at)

    def _visits(self) -> Iterator[tuple[int, Instant]]:
        """Each point, loaded."""
        for point in self.points:
            yield point, self._only or self._system.load(self._result, point)
            if not self._only:
                self._settle()

    def _settle(self) -> None:
        for each in self._adjoints:
            each.gradient.settle()

    @cached_property
    def _inverse(self) -> Inverse:
        assert self._solve is not None
        return self._solve.solver.linearise(self._system.equations(self._result, self._solve))
