"""The forward sweep, step by step."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import numpy as np

from .._arrays import SCALAR, Array
from ..schemes.step import Step
from ..storage.shelves import Shelf
from ..storage.strategies import Sizes
from ..storage.trajectories import StepResult, retraced
from ..terms.form_term import FormTerm
from ..terms.term import NOWHERE, Term
from .fused import FusedStep
from .recurrence import Carry, StepVectors
from .retracing import Span
from .system import BoundSolve, Summand, System

type Values = dict[tuple[Term, int], Array]
"""Those of some terms at some points of a step."""


@dataclass
class StateStepper:
    """Solves for the states. Every method is collective."""

    system: System
    known: dict[int, list[Array]] = field(default_factory=dict)
    """The records of steps that have just been solved. Each serves once."""
    pause: Callable[[], None] = lambda: None
    """Called before each step that is solved."""
    sweep: ClassVar[str] = "forward"

    def __post_init__(self) -> None:
        self.steps = self.system.steps

    def step(self, step: Step, carry: Carry, record: list[Array] | None = None) -> StepResult:
        """Solve a step, or rebuild it from its record."""
        system, record = self.system, record or self.known.pop(step.number, None)
        if record is None:
            self.pause()
        if system.fuses(step):
            return self._fused_step(step, carry, record)
        w = (
            self._sampled(step, carry)
            if record is None
            else StepVectors(system.recurrence, step, carry, record)
        )
        points = list[Array]()
        if record is None:
            values: Values = {}
            for solve in system.solves(step):
                points += map(w.jets, range(len(points), solve.points.start))
                so_far = StepResult(step, [*points, *map(w.jets, solve.points)], carry)
                with system.locating(self.sweep, step, solve.points[-1]):
                    w.set_unknowns(solve.points, self._unknowns(so_far, solve, values))
        points += map(w.jets, range(len(points), len(step.times)))
        return StepResult(step, points, w.carry(), record or w.record())

    def retrace(self, numbers: range, carry: Carry, records: Shelf) -> list[StepResult]:
        """The jets of those after the last that is not fused are left until they are needed."""
        steps = self.steps[numbers.start : numbers.stop]
        count = max(
            (i + 1 for i, step in enumerate(steps) if not self.system.fuses(step)), default=0
        )
        results, carry = retraced(self, steps[:count], carry, records)
        span = Span(self.system, steps[count:], carry, [records[n] for n in numbers[count:]])
        return results + [StepResult(step, span.points(i)) for i, step in enumerate(steps[count:])]

    def _sampled(self, step: Step, carry: Carry) -> StepVectors:
        """With its Dirichlet data."""
        system, w = self.system, StepVectors(self.system.recurrence, step, carry)
        for point, k in system.recurrence.samples(step):
            if system.boundary.moves:
                system.set_point(step, point)
            w.set_sample((point, k), system.boundary.values(k))
        return w

    def _fused_step(self, step: Step, carry: Carry, record: list[Array] | None) -> StepResult:
        system, after = self.system, None
        if record is None:
            with system.locating(self.sweep, step, -1):
                program = system.kept(id(step.free), lambda: FusedStep(system, step, self.sweep))
                record, after = program.take(
                    system,
                    carry,
                    lambda: self._sampled(step, carry).record(),
                    partial(self._forcing, step),
                )
            program.lookout.after(system, step)
        span = Span(system, [step], carry, [record])
        return StepResult(step, span.points(0), after or span.carry(), record)

    def _forcing(self, step: Step, term: FormTerm, point: int) -> list[Array]:
        """What a fused step needs of a term's loads."""
        self.system.set_point(step, point)
        amplitudes = [term.separable.amplitudes().copy()] if term.separable else []
        return amplitudes if term.varying.is_zero else [*amplitudes, term.varying.assemble()]

    def _unknowns(self, so_far: StepResult, solve: BoundSolve, values: Values) -> Array:
        """Those of a solve. Its own points are the last so far, and lack them."""
        system, first = self.system, solve.points[0]

        def before() -> Array:
            jets = so_far.points[first - 1] if first else system.recurrence.level(so_far.carry)
            return np.tile(jets, len(solve.points))

        equations = system.equations(so_far, solve)
        equations.before = before
        if solve.known:
            equations.known = self._sum(solve.known, len(solve.points), so_far, values)
        equations.visit(0)
        unknowns = solve.solver.root(equations)
        equations.require_solvable()
        return unknowns

    def _sum(
        self, summands: Sequence[Summand], stages: int, result: StepResult, values: Values
    ) -> Array:
        """For each stage, end to end. Later solves find the terms' values in ``values``."""
        system = self.system
        sums = system.layout.zeros(stages)
        for term, point, stage, weight in summands:
            if (term, point) not in values:
                values[term, point] = system.changes.get(term, term).value(
                    system.load(result, point)
                )
            sums[stage] += weight * values[term, point]
        return sums.ravel()


def first_carry(system: System, guess: Array | float = 0) -> Carry:
    """The initial data; ``guess`` is where a problem that has none starts from. Collective."""
    system.set_point(system.steps[0], 0)
    jets = system.layout.zeros(system.recurrence.shape[0])
    jets[0] = guess
    for k, data in enumerate(system.initial):
        jets[k] = data.value(NOWHERE)
    return system.recurrence.split(system.constraints.expand(jets))


def sizes_of(system: System, copies: int = 1) -> Sizes:
    """The bytes of a sweep that carries the states, and ``copies - 1`` tangents. Collective."""
    groups, comm = system.recurrence.groups, system.layout.comm
    widths = np.dtype(SCALAR).itemsize * comm.allreduce(np.array([len(g.entries) for g in groups]))
    alike = {id(step.free): step for step in system.steps}
    counts = [*Counter(id(step.free) for step in system.steps).values()]
    tables = [[group.table(step) for group in groups] for step in alike.values()]
    carried = np.array([[len(table.carry) for table in row] for row in tables])
    new = np.array([[table.jets.shape[2] - table.carried for table in row] for row in tables])
    jets = max(len(step.times) for step in alike.values()) * system.recurrence.shape[0]
    anchor, records = int((carried @ widths).max()), int(counts @ new @ widths)
    return Sizes(comm, copies * anchor, records, copies * jets * int(widths.sum()))
