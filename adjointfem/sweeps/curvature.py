"""The second derivatives of the Lagrangian along a tangent.

They are the first derivatives of the varied system's Lagrangian, at the first adjoint's seeds and
multipliers. As the right-hand side of a second adjoint they give a Hessian product; paired with the
tangent itself they give the quadratic form, with no further solve.
"""

from collections.abc import Callable

from .._arrays import Array
from ..schemes.timeline import Step
from ..terms.stage_sum import StageSum
from ..variables.gradient import Gradient
from .adjoint import Adjoint, add_boundary_adjoint, add_initial_adjoint
from .observation import Seeds, seeds_at
from .tangent import Variation


class Curvature:
    """Adds the terms in the variables to ``gradient``, and hands those in the jets to ``sink``.

    With no ``first`` adjoint, the terms that multipliers weight are left out, as Gauss-Newton has
    it. Every method is collective.
    """

    def __init__(
        self,
        variation: Variation,
        first: Adjoint | None,
        seeds: Seeds,
        gradient: Gradient,
        sink: Callable[[int, Array], None],
    ) -> None:
        self._variation, self._system, self._first = variation, variation.system, first
        self._seeds, self.gradient, self._sink = seeds, gradient, sink
        self._observables = {
            observation: variation.observable(observation, bool(first)) for observation in seeds
        }
        for observable in self._observables.values():
            observable.refresh()
        self._sums = {
            solver: [
                StageSum(partials, gradient, stages)
                for partials in (variation.rest[solver].partials, variation.linear[solver])
            ]
            for solver, stages in self._system.stage_counts().items()
            if first
        }
        term = self._system.carried
        self._carried = term.sum(self._system, gradient) if term and first else None
        self._moves_boundary = self._system.boundary.depends_on(gradient)

    def visit(self, step: Step, point: int, jets: Array) -> None:
        """Take up a loaded point, once the first adjoint is past it."""
        for observation, seed in seeds_at(self._seeds, step.number, point):
            cotangent = self._observables[observation].add_adjoint(jets, seed, self.gradient)
            if cotangent is not None:
                self._sink(point, cotangent)
        if self._first and (multiplier := self._first.multipliers.get(point)) is not None:
            solver, layout = self._system.solver_of(step), self._system.layout
            layout.write(multiplier, layout.multipliers)
            self._sink(point, self._variation.rest[solver].transposed(multiplier))
            for stage_sum in self._sums[solver]:
                stage_sum.add(multiplier)
            if self._carried and step.number:
                self._sink(point, self._carried.add(step, jets, multiplier))

    def leave(self, step: Step) -> None:
        """Take up a step's Dirichlet data."""
        if self._first and self._first.w and self._moves_boundary:
            add_boundary_adjoint(self._system, step, self._first.w, self.gradient)

    def finish(self) -> None:
        """Complete the gradient, after the first step."""
        if self._first and self._first.carry is not None:
            for sums in self._sums.values():
                for stage_sum in sums:
                    stage_sum.flush()
            add_initial_adjoint(self._system, self._first.carry, self.gradient)
