"""The backward sweep: the forward one, transposed.

With ``L = sum_i weight_i F_i + sum_i multiplier_i . R_i``, each stage's multiplier makes L
stationary in that stage's unknown. What is left of dL is the derivative by the data.
"""

from collections.abc import Iterator, Sequence

from ..forms.stage_sum import StageSum
from ..forms.symbolic import Array
from ..forms.variables import Gradient
from ..schemes.timeline import Step
from .recurrence import Carry, StepCotangents
from .system import Probe, System, Trajectory


def sweep_back(
    system: System, trajectory: Trajectory, probes: Sequence[Probe], gradient: Gradient
) -> Iterator[tuple[Step, Array]]:
    """Add the derivative of the probes' sum to ``gradient``. Collective.

    It yields each step, last to first, with the sum of its multipliers.
    """
    adjoint = _Adjoint(system, probes, gradient)
    for step in reversed(system.steps):
        yield step, adjoint.retreat(step, trajectory[step.number])
    adjoint.finish()


class _Adjoint:
    def __init__(self, system: System, probes: Sequence[Probe], gradient: Gradient) -> None:
        self._system, self._probes, self._gradient = system, probes, gradient
        self._sums = {
            solver: StageSum(solver.equation.partials, gradient, stages)
            for solver, stages in system.stage_counts().items()
        }
        self._moves_boundary = system.boundary.depends_on(gradient)
        self._carry: Carry | None = None
        """None until the sweep meets a probe of the state; before that nothing is solved."""

    def retreat(self, step: Step, points: list[Array]) -> Array:
        system = self._system
        w = None if self._carry is None else StepCotangents(system.recurrence, step, self._carry)
        multipliers = system.layout.zeros()
        for point, jets in reversed(list(enumerate(points))):
            system.load(step, point, jets)
            if (seed := self._seed(step, point, jets)) is not None:
                w = w or StepCotangents(system.recurrence, step, None)
                w.add_jets(point, seed)
            if w and point < step.stages:
                with system.locating("adjoint", step, point):
                    multipliers += self._solve(step, point, w)
        if w:
            self._leave(step, w)
        return multipliers

    def finish(self) -> None:
        if self._carry is None:
            return
        for stage_sum in self._sums.values():
            stage_sum.finish()
        system = self._system
        system.set_time(system.steps[0].times[0])
        for data, cotangent in zip(
            system.initial, system.recurrence.join(self._carry), strict=False
        ):
            data.pull_back(cotangent, self._gradient)

    def _seed(self, step: Step, point: int, jets: Array) -> Array | None:
        """The probes' derivative by the jets; their own derivative by the data goes straight in."""
        seeds = []
        for integrand, weights in self._probes:
            if weight := weights[step.number][point]:
                integrand.partials.add_to(self._gradient, weight)
                if integrand.uses_state:
                    seeds.append(weight * integrand.pull_back(jets))
        return sum(seeds[1:], seeds[0]) if seeds else None

    def _solve(self, step: Step, stage: int, w: StepCotangents) -> Array:
        solver, layout = self._system.solver_of(step), self._system.layout
        linear = solver.linearised(step.slopes(stage))
        multiplier = linear.solve(-w.unknown(stage), transpose=True)
        layout.write(multiplier, layout.multipliers)
        w.add_jets(stage, solver.equation.pull_back(multiplier))
        self._sums[solver].add(multiplier)
        return multiplier

    def _leave(self, step: Step, w: StepCotangents) -> None:
        system = self._system
        if self._moves_boundary:
            for point, k in system.recurrence.samples(step):
                system.set_time(step.times[point])
                system.boundary.pull_back(k, w.sample((point, k)), self._gradient)
        self._carry = w.carried()
