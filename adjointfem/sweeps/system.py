"""What a problem hands to the sweeps."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from .._arrays import Array
from .._errors import located
from ..assembly.layout import Layout
from ..linalg.subspace import Held, Stacked, Subspace
from ..schemes.solve import Solve
from ..schemes.step import Step
from ..solvers.choice import Linear
from ..solvers.system import CoupledSystem, Solver, StageSystem
from ..storage.shelves import Notes
from ..storage.trajectories import StepResult
from ..terms.boundary import Boundary
from ..terms.equation import Equation
from ..terms.form_term import FormTerm
from ..terms.term import Instant, Term
from ..variables.charts import Chart
from ..variables.expressions import Clock, Knotted, among
from ..variables.gradient import Direction
from .recurrence import Recurrence

LEAST_TO_FUSE = 16
_MOST_LASTING = 200


class Summand(NamedTuple):
    """``weight * term(point)``, in the equations of one of a solve's stages."""

    term: Term
    point: int
    stage: int
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class BoundSolve:
    """A scheme's solve, with a problem's terms: the ``equation`` at each point, and others."""

    points: range
    shifts: Array
    equation: Equation
    known: Sequence[Summand]
    """Those that its unknowns do not change."""
    subspace: Subspace
    solver: Solver

    @cached_property
    def summands(self) -> list[Summand]:
        own = [Summand(self.equation, point, stage) for stage, point in enumerate(self.points)]
        return [*own, *self.known]

    @property
    def is_linear(self) -> bool:
        """Whether constant matrices and loads are all there is to it."""
        subspace = self.subspace.inner if isinstance(self.subspace, Stacked) else self.subspace
        terms = [summand.term for summand in self.summands]
        is_affine = all(isinstance(term, FormTerm) and term.is_affine for term in terms)
        return is_affine and isinstance(self.solver, Linear) and isinstance(subspace, Held)


@dataclass(eq=False)
class System:
    """A discrete problem. A steady one has a single step, with a single solve."""

    layout: Layout
    recurrence: Recurrence
    boundary: Boundary
    initial: Sequence[Term]
    """The data for the state and for its rate, as far as the equation needs them."""
    constraints: Subspace
    """That which the initial data is projected onto."""
    steps: Sequence[Step]
    bind: Callable[[Step, Solve], BoundSolve]
    clocks: Sequence[Clock]
    columns: int = 1
    """How many adjoints will go back together."""
    changes: Mapping[Term, Term] = field(default_factory=dict)
    """In a tangent, that of each term."""
    notes: Notes = field(default_factory=Notes, init=False)
    """Those of terms on its latest solution."""
    _kept: dict[Hashable, Any] = field(default_factory=dict, init=False)
    _lasting: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def solves(self, step: Step) -> list[BoundSolve]:
        return [self.bind(step, solve) for solve in step.solves]

    def fuses(self, step: Step) -> bool:
        """Whether a step is linear, and is taken often enough to repay a program. Collective."""
        return id(step.free) in self._fused

    def kept[T](self, key: Hashable, make: Callable[[], T]) -> T:
        """Something that is made once in a sweep."""
        if key not in self._kept:
            self._kept[key] = make()
        found: T = self._kept[key]
        return found

    def lasting[T](self, key: Hashable, make: Callable[[], T]) -> T:
        """Something that rests on the steps alone, and so serves later sweeps too."""
        if (found := self._lasting.get(key)) is None:
            if len(self._lasting) >= _MOST_LASTING:  # a functional's support may change each time
                self._lasting.clear()
            found = self._lasting[key] = make()
        return cast(T, found)

    @cached_property
    def counts(self) -> Counter[Term]:
        """At how many points a sweep takes each term. Collective."""
        return Counter(
            term
            for step in self.steps
            for term, _ in dict.fromkeys(
                s[:2] for solve in self.solves(step) for s in solve.summands
            )
        )

    @cached_property
    def charts(self) -> list[Chart]:
        """Those of a carry's groups. Collective."""
        return [self.layout.chart.part(group.entries) for group in self.recurrence.groups]

    def tangent(self, direction: Direction) -> "System":
        """The same steps and solvers, with the change in the data as data. Collective."""
        series = [change for change in direction.changes.values() if isinstance(change, Clock)]
        return replace(
            self,
            boundary=direction.tangent_of(self.boundary),
            initial=[direction.tangent_of(data) for data in self.initial],
            clocks=[*self.clocks, *series],
            changes={term: direction.tangent_of(term) for term in self.counts},
        )

    def refresh(self) -> None:
        """Begin a sweep: bring all that is assembled once up to date. Collective."""
        self._kept.clear()
        self.boundary.refresh()
        for term in (*self.counts, *self.changes.values()):
            term.refresh()
        for solver in self._solvers:
            solver.refresh()

    def sets(self, terminal: object) -> bool:
        """Whether this is a clock that the sweeps set. A series' knots remain the user's."""
        return not isinstance(terminal, Knotted) and among(terminal, self.clocks)

    def set_point(self, step: Step, point: int) -> None:
        """Set the clocks to a point of a step."""
        for clock in self.clocks:
            clock._visit(step, point)

    def load(self, result: StepResult, point: int) -> Instant:
        """Let the forms see a point of a step, with its tangents if it has any. Collective."""
        self.set_point(result.step, point)
        at = Instant(result.points[point], step=result.step, clocks=self.clocks)
        self.layout.load(at.jets)
        if result.tangents:
            at = at._replace(tangents=result.tangents[point])
            self.layout.load_tangents(at.tangents)
        return at

    def equations(self, result: StepResult, solve: BoundSolve) -> StageSystem:
        """Those of a solve, about a step's points."""
        step, first, count = result.step, solve.points[0], len(solve.points)
        kind, jets = StageSystem, result.points[first]
        if count > 1:
            kind, jets = CoupledSystem, np.hstack(result.points[first : first + count])
        return kind(
            solve.equation,
            solve.subspace,
            jets,
            solve.shifts,
            place=(step.number, first),
            columns=self.columns,
            visit=lambda stage: self.set_point(step, first + stage),
        )

    def locating(self, sweep: str, step: Step, point: int) -> AbstractContextManager[None]:
        """Add the place to the message of a failure."""
        return located(lambda: self._place(sweep, step, point))

    def _place(self, sweep: str, step: Step, point: int) -> str:
        if len(self.steps) == 1:
            return f"The steady {sweep} solve failed"
        where = f"step {step.number} of {len(self.steps) - 1}, at time {step.times[point]:.10g}"
        if step.number == 0 and self.recurrence.shape[0] > 1:
            where += (
                " (it finds the initial rates from the mass matrix; BDF and DIRK(order) need "
                "them only for a functional of them at that time)"
            )
        return f"The {sweep} solve failed in {where}"

    @cached_property
    def _fused(self) -> set[int]:
        counts = Counter(id(step.free) for step in self.steps)
        often = {id(s.free): s for s in self.steps if counts[id(s.free)] >= LEAST_TO_FUSE}
        if self.layout.has_history:
            return set()
        return {key for key, step in often.items() if all(s.is_linear for s in self.solves(step))}

    @cached_property
    def _solvers(self) -> list[Solver]:
        return list(dict.fromkeys(s.solver for step in self.steps for s in self.solves(step)))
