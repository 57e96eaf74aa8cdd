"""The tangent sweep: the forward one, differentiated along a direction."""

from dataclasses import dataclass, replace
from functools import cache

from ..forms.observable import Observable
from ..forms.stage_sum import StagePartials
from ..forms.symbolic import Array, Clock, total
from ..forms.terms import Kind
from ..forms.variables import Direction
from ..forms.weak_form import WeakForm
from ..schemes.timeline import Step
from ..solvers.stage import Stages
from ..storage.trajectories import Pieces, Taken
from .forward import advance, first_carry
from .probe import Probe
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
            boundary=system.boundary.varied(direction),
            initial=[data.varied(direction) for data in system.initial],
            clocks=[*system.clocks, *series],
            carried=system.carried.varied(direction) if system.carried else None,
        )
        """The same steps and solvers, with the change in the data as data."""
        self.rest: dict[Stages, WeakForm] = {}
        self.linear: dict[Stages, StagePartials] = {}
        layout = system.layout
        for solver in system.stage_counts():
            equation = solver.equation
            varying = layout.vary(equation.parts[Kind.VARYING], equation.order)
            rest = total([direction.vary(equation.form, layout.mesh), varying])
            self.rest[solver] = WeakForm(rest, layout, equation.order)
            linear = layout.vary(equation.parts[Kind.LINEAR], equation.order)
            parts = dict.fromkeys(Kind, total([])) | {Kind.LINEAR: linear}
            self.linear[solver] = StagePartials(linear, parts, layout)

        @cache
        def observable(probe: Probe, exact: bool) -> Observable:
            return probe.observable.varied(direction, exact)

        self.observable = observable
        """The change in a probe's observable."""

    def refresh(self) -> None:
        """Bring all that is assembled once up to date with the direction's values."""
        self.system.refresh()
        for form in self.rest.values():
            form.refresh()

    def first_carry(self) -> Carry:
        """The change in the initial data."""
        return first_carry(self.system, self.system.layout.zeros())

    def take(self, states: Taken, carry: Carry, record: list[Array] | None = None) -> Taken:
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
            return solver.linearised(step.slopes(stage), (step.number, stage)).solve(-change)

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

    def take(self, step: Step, carry: Carry, record: list[Array] | None = None) -> Taken:
        """Its record is the tangents' alone; the states have their own, or are solved again."""
        half = len(carry) // 2
        states = self.states.take(step.number, carry[:half])
        change = self.variation.take(states, carry[half:], record)
        both = [*states.carry, *change.carry]
        return Taken(step, states.points, both, change.record, change.points)
