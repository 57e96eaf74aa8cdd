"""The tangent sweep: the forward one, differentiated along a direction."""

from dataclasses import dataclass, replace
from functools import cache

from .._arrays import Array
from ..schemes.timeline import Step
from ..solvers.stage import Stages
from ..storage.trajectories import Pieces, StepResult
from ..symbolic.linearity import Kind
from ..terms.form_term import FormTerm
from ..terms.stage_sum import StagePartials
from ..terms.term import Observable
from ..variables.expressions import Clock, total
from ..variables.gradient import Direction
from .forward import advance, first_carry
from .observation import Observation
from .recurrence import Carry
from .system import System


class Variation:
    """The first-order change of a system along a direction. Every method is collective.

    The residual changes by ``sum_k K_k tangent_k``, with its own matrices, and by ``rest``.
    """

    def __init__(self, system: System, direction: Direction) -> None:
        series = [change for change in direction.changes.values() if isinstance(change, Clock)]
        self.system = replace(
            system,
            boundary=system.boundary.tangent(direction),
            initial=[data.tangent(direction) for data in system.initial],
            clocks=[*system.clocks, *series],
            carried=system.carried.tangent(direction) if system.carried else None,
        )
        """The same steps and solvers, with the change in the data as data."""
        self.rest: dict[Stages, FormTerm] = {}
        self.linear: dict[Stages, StagePartials] = {}
        layout = system.layout
        for solver in system.stage_counts():
            equation = solver.equation
            varying = layout.along_tangents(equation.parts[Kind.VARYING], equation.order)
            rest = total([direction.differentiate(equation.form, layout.mesh), varying])
            self.rest[solver] = FormTerm(rest, layout, equation.order)
            linear = layout.along_tangents(equation.parts[Kind.LINEAR], equation.order)
            parts = dict.fromkeys(Kind, total([])) | {Kind.LINEAR: linear}
            self.linear[solver] = StagePartials(linear, parts, layout)

        @cache
        def observable(observation: Observation, exact: bool) -> Observable:
            return observation.observable.tangent(direction, exact)

        self.observable = observable
        """The change in an observation's observable."""

    def refresh(self) -> None:
        """Bring all that is assembled once up to date with the direction's values."""
        self.system.refresh()
        for form in self.rest.values():
            form.refresh()

    def first_carry(self) -> Carry:
        """The change in the initial data."""
        return first_carry(self.system, self.system.layout.zeros())

    def take(
        self, states: StepResult, carry: Carry, record: list[Array] | None = None
    ) -> StepResult:
        """The change in a step that has been taken."""
        step, layout = states.step, self.system.layout
        solver = self.system.solver_of(step)

        def solve(stage: int, tangents: Array, _: list[Array]) -> Array:
            jets = states.points[stage]
            layout.load(jets)
            layout.load_tangents(tangents)
            change = solver.equation.multiply(tangents) + self.rest[solver].evaluate(jets)
            if (carried := self.system.carried_value(step, jets)) is not None:
                change += carried
            return solver.linearised(step.shifts(stage), (step.number, stage)).solve(-change)

        return advance(self.system, step, carry, record, solve, "tangent")


@dataclass
class TangentStepper:
    """Takes the states and their tangents side by side, and carries both. Collective."""

    states: Pieces
    variation: Variation

    def __post_init__(self) -> None:
        self.steps = self.variation.system.steps

    def first_carry(self) -> Carry:
        return [*self.states.start(), *self.variation.first_carry()]

    def take(self, step: Step, carry: Carry, record: list[Array] | None = None) -> StepResult:
        """Its record is the tangents' alone; the states have their own, or are solved again."""
        half = len(carry) // 2
        states = self.states.take(step.number, carry[:half])
        change = self.variation.take(states, carry[half:], record)
        both = [*states.carry, *change.carry]
        return StepResult(step, states.points, both, change.record, change.points)
