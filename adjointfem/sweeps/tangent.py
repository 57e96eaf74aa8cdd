"""The tangent sweep: the forward one, differentiated along a direction."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from ..forms.observable import Observable
from ..forms.stage_sum import StagePartials
from ..forms.symbolic import Array, Clock, total
from ..forms.terms import Kind
from ..forms.variables import Direction
from ..forms.weak_form import WeakForm
from ..schemes.timeline import Step
from ..solvers.stage import StageSolver
from .forward import march
from .probe import Probe
from .system import System, Trajectory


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
        )
        """The same steps and solvers, with the change in the data as data."""
        self.rest: dict[StageSolver, WeakForm] = {}
        self.linear: dict[StageSolver, StagePartials] = {}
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

    def march(self, trajectory: Trajectory) -> Iterator[tuple[Step, list[Array]]]:
        """Yield the change in the jets at each step's points."""
        system, layout = self.system, self.system.layout

        def solve(step: Step, stage: int, tangents: Array, _: Array) -> Array:
            solver, jets = system.solver_of(step), trajectory[step.number][stage]
            layout.load(jets)
            layout.load_tangents(tangents)
            change = solver.equation.multiply(tangents) + self.rest[solver].evaluate(jets)
            return solver.linearised(step.slopes(stage), (step.number, stage)).solve(-change)

        return march(system, solve, layout.zeros(), "tangent")
