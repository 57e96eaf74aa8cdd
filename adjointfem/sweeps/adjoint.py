"""The adjoint of one functional: the forward sweep, transposed.

With ``L = sum_i seed_i . F_i + sum_i multiplier_i . R_i``, each solve's multipliers make L
stationary in that solve's unknowns. What is left of dL is the derivative by the data.
"""

from collections import defaultdict

from .._arrays import Array
from ..schemes.step import Step
from ..terms.term import Instant, Term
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
        if self.carry is not None:
            self.w = StepCotangents(self._system.recurrence, step, self.carry)
        elif self.final is not None:
            self.add(len(step.times) - 1, self.final)

    def add(self, point: int, cotangent: Array) -> None:
        """Add to the derivative by a point's jets."""
        self.w = self.w or StepCotangents(self._system.recurrence, self._step, None)
        self.w.add_jets(point, cotangent)

    def add_samples(self, point: int, at: Instant) -> None:
        """Take up those at a loaded point."""
        for cotangent in self._samples.add((self._step.number, point), at):
            self.add(point, cotangent)

    def weigh(self, solve: BoundSolve, multipliers: Array) -> None:
        """Hand a solve's multipliers, a row for each stage, to its terms, by their weights."""
        self.multipliers += list(multipliers)
        for term, point, stage, weight in solve.summands:
            pending, share = self._pending[point], weight * multipliers[stage]
            pending[term] = pending[term] + share if term in pending else share

    def add_terms(self, point: int, at: Instant) -> None:
        """Add to the Lagrangian those at a loaded point that have been given weights."""
        for term, weight in self._pending.pop(point, {}).items():
            self.weights[point].append((term, weight))
            if (cotangent := self._sums[term].add(at, weight)) is not None:
                self.add(point, cotangent)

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
