"""The adjoint of one functional: the forward sweep, transposed.

With ``L = sum_i seed_i . F_i + sum_i multiplier_i . R_i``, each solve's multipliers make L
stationary in that solve's unknowns. What is left of dL is the derivative by the data.
"""

from collections import defaultdict
from collections.abc import Sequence

from .._arrays import Array
from ..schemes.step import Step
from ..terms.form_term import FormSum
from ..terms.support import Slope, dense
from ..terms.term import Term, Visit
from ..variables.charts import Chart
from ..variables.gradient import Gradient
from .observation import SeededSum, Seeds
from .recurrence import Carry, StepCotangents
from .system import BoundSolve, System


class Adjoint:
    """One right-hand side of a backward sweep. Every method is collective.

    It adds to ``gradient`` the derivative of the seeded samples, and of ``final . last jets``. It
    solves nothing until it meets a seed that depends on the state.
    """

    def __init__(
        self, system: System, seeds: Seeds, gradient: Gradient, final: Array | None = None
    ) -> None:
        self._system, self.seeds, self.gradient, self.final = system, seeds, gradient, final
        self._samples = SeededSum(seeds, gradient)
        self._sums = {term: term.adjoint(gradient, count) for term, count in system.counts.items()}
        self._moves_boundary = system.boundary.depends_on(gradient)
        points = sum(len(step.times) for step in system.steps[:2])
        self.goes_on = bool(points > 1 or system.initial or self._moves_boundary)
        """Whether it reads its own cotangents behind a solve, as a steady one seldom does."""
        self.carry: Carry | None = None
        self.w: StepCotangents | None = None

    def enter(self, step: Step) -> None:
        """Begin a step at its end."""
        self._step = step
        self.multipliers: list[Array] = []
        """Those of its stages so far."""
        self.weights: dict[int, list[tuple[Term, Array]]] = defaultdict(list)
        """At each point, the terms that have been added to the Lagrangian, with their weights."""
        self._pending: dict[int, dict[Term, Array]] = defaultdict(dict)
        self.w = None
        self.slopes: list[tuple[int, Slope]] = []
        """The derivatives by some points' jets that ``w`` has yet to take up."""
        if self.carry is None and self.final is not None:
            self.add(len(step.times) - 1, self.final)

    @property
    def is_active(self) -> bool:
        """Whether it has met a seed that depends on the state."""
        return bool(self.carry or self.w or self.slopes)

    def add(self, point: int, slope: Slope) -> None:
        """Add to the derivative by a point's jets."""
        self.slopes.append((point, slope))

    def cotangents(self) -> StepCotangents:
        """Those of the step's vectors, so far."""
        recurrence = self._system.recurrence
        self.w = self.w or StepCotangents.of_carry(recurrence, self._step, self.carry)
        for point, slope in self.slopes:
            self.w.add_jets(point, dense(slope, recurrence.shape))
        self.slopes.clear()
        return self.w

    def add_samples(self, point: int, at: Visit) -> None:
        """Take up those at a point."""
        for slope in self._samples.add((self._step.number, point), at):
            self.add(point, slope)

    def weigh(self, solve: BoundSolve, multipliers: Sequence[Array]) -> None:
        """Hand a solve's multipliers, one for each stage, to its terms, by their weights."""
        self.multipliers += multipliers
        for term, point, stage, weight in solve.summands:
            pending = self._pending[point]
            share = multipliers[stage] if weight == 1 else weight * multipliers[stage]
            pending[term] = pending[term] + share if term in pending else share

    def add_terms(self, point: int, at: Visit, by_jets: bool = True) -> None:
        """Add to the Lagrangian those at a point that have been given weights.

        Their derivatives ``by_jets`` are left out if a fused step has taken them, or none is read.
        """
        for term, weight in self._pending.pop(point, {}).items():
            self.weights[point].append((term, weight))
            if isinstance(total := self._sums[term], FormSum) and not by_jets:
                total.add_partials(at, weight)
            elif (cotangent := total.add(at.loaded(), weight)) is not None:
                self.add(point, cotangent)

    def leave(self) -> None:
        """End a step at its start."""
        if self.is_active:
            self.carry = (w := self.cotangents()).carried()
            if self._moves_boundary:
                add_boundary_adjoint(self._system, self._step, w, self.gradient)

    def finish(self) -> None:
        """Complete the gradient, after the first step."""
        if self.carry is not None:
            self._flush()
            add_initial_adjoint(self._system, self.carry, self.gradient)

    def saved(self) -> list[Array]:
        """All that it holds between two steps."""
        self._flush()
        return [*self.gradient.arrays(), *(self.carry or [])]

    def charts(self) -> list[Chart]:
        """Those of that."""
        carried = [chart.dual for chart in self._system.charts]
        return [*self.gradient.charts(self._system.layout.comm.rank), *carried]

    def restore(self, saved: list[Array]) -> None:
        """Go on from what an adjoint like it has saved."""
        shares = self.gradient.arrays()
        for share, values in zip(shares, saved, strict=False):
            share[...] = values
        self.carry = saved[len(shares) :] or None

    def _flush(self) -> None:
        for total in self._sums.values():
            total.flush()


def add_boundary_adjoint(system: System, step: Step, w: StepCotangents, gradient: Gradient) -> None:
    """Add the derivative through a step's Dirichlet data. Collective."""
    for point, k in system.recurrence.samples(step):
        system.set_point(step, point)
        system.boundary.add_adjoint(k, w.sample((point, k)), gradient)
        gradient.settle()


def add_initial_adjoint(system: System, carry: Carry, gradient: Gradient) -> None:
    """Add the derivative through the initial data. Collective."""
    system.set_point(system.steps[0], 0)
    cotangents = system.constraints.restrict(system.recurrence.join(carry))
    for data, cotangent in zip(system.initial, cotangents, strict=False):
        data.add_adjoint(cotangent, gradient)
    gradient.settle()
