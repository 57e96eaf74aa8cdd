"""The tangent sweep: the forward one, differentiated along a direction."""

from dataclasses import dataclass

from .._arrays import Array
from ..schemes.step import Step
from ..storage.shelves import Shelf
from ..storage.trajectories import Pieces, StepResult, retraced
from ..terms.form_term import FormTangent, FormTerm
from .forward import StateStepper, Values, first_carry
from .recurrence import Carry
from .system import BoundSolve, System


class ChangeStepper(StateStepper):
    """Solves for the change in a step that has been solved, on a system's tangent. Collective."""

    sweep = "tangent"

    def __init__(self, system: System, states: StepResult) -> None:
        super().__init__(system)
        self._states = states

    def _unknowns(self, so_far: StepResult, solve: BoundSolve, values: Values) -> Array:
        both = self._states._replace(tangents=so_far.points)
        # In reverse, so that the solve's own point is the one that stays loaded.
        change = self._sum(solve.summands[::-1], len(solve.points), both, values)
        return solve.solver.linearise(self.system.equations(both, solve)).solve(-change)

    def _forcing(self, step: Step, term: FormTerm, point: int) -> list[Array]:
        change = self.system.changes[term]
        assert isinstance(change, FormTangent)
        return [change.rest.value(self.system.load(self._states, point))]


@dataclass
class TangentStepper:
    """Takes the states and their tangents side by side, and carries both. Collective."""

    states: Pieces
    system: System

    def __post_init__(self) -> None:
        self.steps = self.system.steps

    def first_carry(self) -> Carry:
        return [*self.states.start(), *first_carry(self.system)]

    def step(self, step: Step, carry: Carry, record: list[Array] | None = None) -> StepResult:
        """Its record is the tangents' alone; the states have their own, or are solved again."""
        half = len(carry) // 2
        states = self.states.advance(step.number, carry[:half])
        change = ChangeStepper(self.system, states).step(step, carry[half:], record)
        both = [*states.carry, *change.carry]
        return StepResult(step, states.points, both, change.record, change.points)

    def retrace(self, numbers: range, carry: Carry, records: Shelf) -> list[StepResult]:
        return retraced(self, self.steps[numbers.start : numbers.stop], carry, records)[0]
