"""What a problem hands to the sweeps."""

from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

from .._arrays import Array
from .._errors import located
from ..assembly.layout import Layout
from ..schemes.timeline import Step
from ..solvers.stage import Stages
from ..storage.trajectories import StepResult
from ..terms.boundary import Boundary
from ..terms.initial import InitialData
from ..variables.expressions import Clock, Expr, Knotted, among
from ..variables.gradient import Direction, Gradient
from .recurrence import Recurrence


class CarriedSum(Protocol):
    """One sweep's sum of ``multiplier . term``, differentiated. Every method is collective."""

    def add(self, step: Step, jets: Array, multiplier: Array) -> Array:
        """Add a loaded stage's derivative by the variables, and return that by its jets."""

    def flush(self) -> None:
        """Move the sum so far into the gradient."""


class CarriedTerm(Protocol):
    """A term of the residual that is no form, and that a stage's unknown does not change.

    It rests on what a step carries in, and on data at any time in the step. Methods are collective.
    """

    @property
    def expressions(self) -> list[Expr]:
        """All the UFL that it rests on."""

    places: Sequence[Array]
    """What else it rests on."""

    def refresh(self) -> None: ...

    def value(self, system: "System", step: Step, jets: Array) -> Array: ...

    def tangent(self, direction: Direction) -> "CarriedTerm":
        """Its first-order change, along a direction and the loaded tangents."""

    def sum(self, system: "System", gradient: Gradient) -> CarriedSum: ...


@dataclass(frozen=True)
class System:
    """A discrete problem. A steady one has a single step, with a single stage."""

    layout: Layout
    recurrence: Recurrence
    boundary: Boundary
    initial: Sequence[InitialData]
    """The data for the state and for its rate, as far as the equation needs them."""
    steps: Sequence[Step]
    first_solver: Stages
    solver: Stages
    clocks: Sequence[Clock]
    carried: CarriedTerm | None = None
    """Part of the residual in every step but the first, which only makes the first level."""

    def solver_of(self, step: Step) -> Stages:
        return self.solver if step.number else self.first_solver

    def stage_counts(self) -> Counter[Stages]:
        """How many stages each solver has."""
        return Counter(self.solver_of(step) for step in self.steps for _ in range(step.stages))

    def refresh(self) -> None:
        """Bring all that is assembled once up to date. Collective."""
        self.boundary.refresh()
        if self.carried:
            self.carried.refresh()
        for solver in self.stage_counts():
            solver.refresh()

    def carried_value(self, step: Step, jets: Array) -> Array | None:
        """That of the carried term, if the step has one. Collective."""
        return self.carried.value(self, step, jets) if self.carried and step.number else None

    def sets(self, terminal: object) -> bool:
        """Whether this is a clock that the sweeps set. A series' knots remain the user's."""
        return not isinstance(terminal, Knotted) and among(terminal, self.clocks)

    def set_time(self, time: float) -> None:
        for clock in self.clocks:
            clock.set_time(time)

    def set_point(self, step: Step, point: int) -> None:
        """Set the clocks to a point of a step."""
        for clock in self.clocks:
            clock._visit(step, point)

    def load_point(self, taken: StepResult, point: int) -> None:
        """Let the forms see a point of a step, with its tangents if it has any. Collective."""
        self.set_point(taken.step, point)
        self.layout.load(taken.points[point])
        if taken.tangents:
            self.layout.load_tangents(taken.tangents[point])

    def locating(self, sweep: str, step: Step, point: int) -> AbstractContextManager[None]:
        """Add the place to the message of a failure."""
        if len(self.steps) == 1:
            return located(f"The steady {sweep} solve failed")
        where = f"step {step.number} of {len(self.steps) - 1}, at time {step.times[point]:.10g}"
        if step.number == 0 and self.recurrence.shape[0] > 1:
            where += (
                " (it finds the initial rates from the mass matrix; BDF and DIRK(order) need "
                "them only for a functional of them at that time)"
            )
        return located(f"The {sweep} solve failed in {where}")
