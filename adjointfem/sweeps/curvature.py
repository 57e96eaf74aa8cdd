"""The second derivatives of the Lagrangian along a tangent.

They are the first derivatives of the tangent system's Lagrangian, at the first adjoint's seeds and
multipliers. As the right-hand side of a second adjoint they give a Hessian product; paired with the
tangent itself they give the quadratic form, with no further solve.
"""

from collections.abc import Callable

from .._arrays import Array
from ..schemes.step import Step
from ..terms.support import dense
from ..terms.term import Instant
from ..variables.gradient import Direction, Gradient
from .adjoint import Adjoint, add_boundary_adjoint, add_initial_adjoint
from .observation import SeededSum, Seeds
from .system import System


class Curvature:
    """Adds the terms in the variables to ``gradient``, and hands those in the jets to ``sink``.

    ``system`` is the tangent along ``direction``. With no ``first`` adjoint, the terms that
    multipliers weight are left out, as Gauss-Newton has it. Every method is collective.
    """

    def __init__(
        self,
        system: System,
        direction: Direction,
        first: Adjoint | None,
        seeds: Seeds,
        gradient: Gradient,
        sink: Callable[[int, Instant, Array], None],
    ) -> None:
        self._system, self._first, self.gradient, self._sink = system, first, gradient, sink
        self._samples = SeededSum(seeds, gradient, direction if first else direction.gauss_newton)
        counts = system.counts.items() if first else ()
        self._sums = {term: system.changes[term].adjoint(gradient, count) for term, count in counts}
        self._moves_boundary = system.boundary.depends_on(gradient)

    def visit(self, step: Step, point: int, at: Instant) -> None:
        """Take up a loaded point, once the first adjoint is past it."""
        for slope in self._samples.add((step.number, point), at):
            self._sink(point, at, dense(slope, at.jets.shape))
        for term, weight in self._first.weights[point] if self._first else ():
            if (by_jets := self._sums[term].add(at, weight)) is not None:
                self._sink(point, at, by_jets)

    def leave(self, step: Step) -> None:
        """Take up a step's Dirichlet data."""
        if self._first and self._first.w and self._moves_boundary:
            add_boundary_adjoint(self._system, step, self._first.w, self.gradient)

    def finish(self) -> None:
        """Complete the gradient, after the first step."""
        if self._first and self._first.carry is not None:
            for total in self._sums.values():
                total.flush()
            add_initial_adjoint(self._system, self._first.carry, self.gradient)
