"""The backward sweep, for any number of adjoints that share each solve's factors."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from .._arrays import SCALAR
from ..linalg.inverse import Inverse
from ..storage.trajectories import StepResult
from ..terms.support import by_support
from ..terms.term import Visit
from .adjoint import Adjoint
from .curvature import Curvature
from .fused import FusedAdjoint
from .lookout import Lookout
from .recurrence import StepCotangents
from .retracing import Stop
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
    both, lookout = (*adjoints.first, *adjoints.second), Lookout.of(system, "adjoint")
    for result in steps:
        step = result.step
        for adjoint in both:
            adjoint.enter(step)
        for block in _blocks(system, result, adjoints):
            with system.locating("adjoint", step, block.points[-1]):
                block.cross()
        lookout.after(system, step)
        for adjoint in both:
            adjoint.leave()
        for curvature in adjoints.curvatures:
            curvature.leave(step)
        yield result
    for each in adjoints:
        each.finish()


class _Block:
    """Some points of a step, which the adjoints cross together."""

    def __init__(self, system: System, result: StepResult, adjoints: Adjoints, points: range):
        self._system, self._result, self._adjoints, self.points = system, result, adjoints, points
        self._only = Stop(system, result, points[0]) if len(points) == 1 else None

    def cross(self) -> None:
        if self._adjoints.first:
            self._pass(self._adjoints.first)
        for point, at in self._visits() if self._adjoints.curvatures else ():
            for curvature in self._adjoints.curvatures:
                curvature.visit(self._result.step, point, at.loaded())
        if self._adjoints.second:
            self._pass(self._adjoints.second)
        self._settle()

    def _pass(self, adjoints: Sequence[Adjoint]) -> None:
        for point, at in self._visits():
            for adjoint in adjoints:
                adjoint.add_samples(point, at)
                adjoint.add_terms(point, at)  # those that later solves hold
        if active := [adjoint for adjoint in adjoints if adjoint.is_active]:
            self._solve(active)

    def _solve(self, adjoints: Sequence[Adjoint]) -> None:
        """Find the multipliers, and add their terms. A point that is no stage has none."""

    def _visits(self) -> Iterable[tuple[int, Visit]]:
        return [(self.points[0], self._only)] if self._only else self._stops()

    def _stops(self) -> Iterator[tuple[int, Visit]]:
        for point in self.points:
            yield point, Stop(self._system, self._result, point)
            self._settle()

    def _settle(self) -> None:
        for each in self._adjoints:
            each.gradient.settle()


class _OneSolve(_Block):
    def __init__(self, system: System, result: StepResult, adjoints: Adjoints, solve: BoundSolve):
        super().__init__(system, result, adjoints, solve.points)
        self._own = solve

    def _solve(self, adjoints: Sequence[Adjoint]) -> None:
        rights = np.array([adjoint.cotangents().unknowns(self.points) for adjoint in adjoints])
        solutions = self._inverse.solve(-rights, transpose=True)
        for adjoint, multipliers in zip(adjoints, solutions, strict=True):
            adjoint.weigh(self._own, np.split(multipliers, len(self.points)))
        for point, at in self._visits():
            for adjoint in adjoints:  # a curvature reads the first adjoint's cotangents too
                adjoint.add_terms(point, at, adjoint.goes_on or bool(self._adjoints.curvatures))

    @cached_property
    def _inverse(self) -> Inverse:
        if self._only:
            self._only.loaded()
        return self._own.solver.linearise(self._system.equations(self._result, self._own))


class _FusedStep(_Block):
    def _solve(self, adjoints: Sequence[Adjoint]) -> None:
        system, step = self._system, self._result.step
        programs, given = [], []
        for adjoint in adjoints:
            places, seeds = [], []
            for point, slope in adjoint.slopes:
                for support, seed in by_support(slope).items():
                    places.append((point, support))
                    seeds.append(np.ascontiguousarray(seed, SCALAR))
            make = partial(FusedAdjoint, system, step, places)
            programs.append(system.kept((id(adjoint), id(step.free), *places), make))
            given.append((adjoint.carry, seeds))
        found = FusedAdjoint.take(system, programs, given)
        for adjoint, program, w in zip(adjoints, programs, found, strict=True):
            adjoint.w, adjoint.slopes = StepCotangents(system.recurrence, step, w), []
            for solve, multipliers in program.multipliers:
                adjoint.weigh(solve, multipliers)
        for point, at in self._visits():
            for adjoint in adjoints:
                adjoint.add_terms(point, at, by_jets=False)


def _blocks(system: System, result: StepResult, adjoints: Adjoints) -> Iterator[_Block]:
    """Those of a step, from its end."""
    stop = len(result.points)
    if system.fuses(result.step):
        yield _FusedStep(system, result, adjoints, range(stop))
        return
    solves = {solve.points.stop: solve for solve in system.solves(result.step)}
    while stop:
        if stop in solves:
            yield (block := _OneSolve(system, result, adjoints, solves[stop]))
            stop = block.points.start
        else:
            yield _Block(system, result, adjoints, range(stop - 1, stop))
            stop -= 1
