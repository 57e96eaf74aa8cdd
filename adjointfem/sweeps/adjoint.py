"""The adjoint of one functional: the forward sweep, transposed.

With ``L = sum_i seed_i . F_i + sum_i multiplier_i . R_i``, each stage's multiplier makes L
stationary in that stage's unknown. What is left of dL is the derivative by the data.
"""

from .._arrays import Array
from ..schemes.timeline import Step
from ..terms.stage_sum import StageSum
from ..variables.gradient import Gradient
from .observation import Seeds, seeds_at
from .recurrence import Carry, StepCotangents
from .system import System


class Adjoint:
    """One right-hand side of a backward sweep. Every method is collective.

    It adds to ``gradient`` the derivative of the seeded samples, and of ``final . last jets``. It
    solves nothing until it meets a seed that depends on the state.
    """

    def __init__(
        self, system: System, seeds: Seeds, gradient: Gradient, final: Array | None = None
    ) -> None:
        self._system, self.seeds, self.gradient, self.final = system, seeds, gradient, final
        self._sums = {
            solver: StageSum(solver.equation.partials, gradient, stages)
            for solver, stages in system.stage_counts().items()
        }
        self._carried = system.carried.sum(system, gradient) if system.carried else None
        self._moves_boundary = system.boundary.depends_on(gradient)
        self.carry: Carry | None = None
        self.w: StepCotangents | None = None
        self.multipliers: dict[int, Array] = {}
        """Those of the present step, by stage."""

    def enter(self, step: Step) -> None:
        """Begin a step at its end."""
        self._step, self.multipliers = step, {}
        if self.carry is not None:
            self.w = StepCotangents(self._system.recurrence, step, self.carry)
        elif self.final is not None:
            self.add(len(step.times) - 1, self.final)

    def add(self, point: int, cotangent: Array) -> None:
        """Add to the derivative by a point's jets."""
        self.w = self.w or StepCotangents(self._system.recurrence, self._step, None)
        self.w.add_jets(point, cotangent)

    def seed(self, point: int, jets: Array) -> None:
        """Take up the samples at the loaded point."""
        for observation, seed in seeds_at(self.seeds, self._step.number, point):
            if (
                cotangent := observation.observable.add_adjoint(jets, seed, self.gradient)
            ) is not None:
                self.add(point, cotangent)

    def absorb(self, stage: int, jets: Array, multiplier: Array) -> None:
        """Add the loaded stage's ``multiplier . R`` to the Lagrangian."""
        solver, layout = self._system.solver_of(self._step), self._system.layout
        self.multipliers[stage] = multiplier
        layout.write(multiplier, layout.multipliers)
        self.add(stage, solver.equation.transposed(multiplier))
        self._sums[solver].add(multiplier)
        if self._carried and self._step.number:
            self.add(stage, self._carried.add(self._step, jets, multiplier))

    def leave(self) -> None:
        """End a step at its start."""
        if self.w is not None:
            self.carry = self.w.carried()
            if self._moves_boundary:
                add_boundary_adjoint(self._system, self._step, self.w, self.gradient)

    def finish(self) -> None:
        """Complete the gradient, after the first step."""
        if self.carry is not None:
            self._flush()
            add_initial_adjoint(self._system, self.carry, self.gradient)

    def saved(self) -> list[Array]:
        """All that it holds between two steps."""
        self._flush()
        return [*self.gradient.arrays(), *(self.carry or [])]

    def restore(self, saved: list[Array]) -> None:
        """Go on from what an adjoint like it has saved."""
        shares = self.gradient.arrays()
        for share, values in zip(shares, saved, strict=False):
            share[...] = values
        self.carry = saved[len(shares) :] or None

    def _flush(self) -> None:
        for stage_sum in self._sums.values():
            stage_sum.flush()
        if self._carried:
            self._carried.flush()


def add_boundary_adjoint(system: System, step: Step, w: StepCotangents, gradient: Gradient) -> None:
    """Add the derivative through a step's Dirichlet data. Collective."""
    for point, k in system.recurrence.samples(step):
        system.set_point(step, point)
        system.boundary.add_adjoint(k, w.sample((point, k)), gradient)
        gradient.settle()


def add_initial_adjoint(system: System, carry: Carry, gradient: Gradient) -> None:
    """Add the derivative through the initial data. Collective."""
    system.set_point(system.steps[0], 0)
    cotangents = system.solver.subspace.balance(system.recurrence.join(carry))
    for data, cotangent in zip(system.initial, cotangents, strict=False):
        data.add_adjoint(cotangent, gradient)
    gradient.settle()
