"""The four sweeps of a problem in harmonics."""

from collections.abc import Iterator, Sequence

import numpy as np
from dolfinx.mesh import Mesh

from .._arrays import Array
from .._errors import located
from .._parallel import fail_together, on_any_rank
from .._profile import sweeping
from ..engine.callbacks import Callback, Snapshot
from ..engine.guards import require_finite, restored
from ..engine.links import Change, Cotangent, Link
from ..engine.recorder import Recorder, Samples
from ..sweeps.observation import Observation, SeededSum, Seeds, inputs_of
from ..terms.support import dense
from ..terms.term import Instant
from ..variables.expressions import Terminal, Timed, among
from ..variables.gradient import Direction, Gradient, Variable
from ..variables.series import TimeSeries
from ..variables.watch import current_values, fingerprint
from .harmonics import Harmonics


class HarmonicLink(Link):
    """Its results are the view's states at the last level. ``read`` is all that the forms hold."""

    def __init__(
        self, system: Harmonics, read: Sequence[Terminal], observations: Sequence[Observation]
    ) -> None:
        view = system.view
        self.mesh, self.observations, self._comm = view.layout.mesh, observations, view.layout.comm
        self.results = view.layout.functions_up_to(view.order)
        observed = inputs_of(observations)
        self._system = system = system.with_clocks_in([*read, *observed])
        self.inputs, self.observed = (
            [
                terminal
                for terminal in used
                if isinstance(terminal, TimeSeries)
                or not (isinstance(terminal, Timed) or among(terminal, view.layout.all_functions()))
            ]
            for used in (read, observed)
        )
        self._solved_at: bytes | None = None
        self._solution = np.zeros(0)

    @property
    def meshes(self) -> Sequence[Mesh]:
        return self._system.view.layout.meshes

    @property
    def outputs(self) -> Sequence[Terminal]:
        return [*self.results, *(c for c in self._system.clocks if not isinstance(c, TimeSeries))]

    def expect_adjoints(self, count: int) -> None:
        self._system.impedance.inverses.is_keeping = True

    def fixed_arrays(self) -> Sequence[Array]:
        return self._system.boundary.fixed_arrays() if self._system.boundary else []

    @sweeping("forward")
    def solve(self, callback: Callback | None, samples: bool) -> Samples | None:
        self._system.report_changes()
        now = self._fingerprint()
        with restored(self.outputs, only_on_failure=True):
            if is_stale := on_any_rank(self._comm, now != self._solved_at):
                self._solved_at = None
                require_finite(self.inputs, self._comm)
                self._system.refresh()
                self._solution, self._solved_at = self._forward(), now
            for level in range(len(self._system.levels) if callback else 0):
                assert callback is not None
                self._load(level)
                with fail_together(self._comm):
                    callback(Snapshot(level, self._system.levels[level].clock, self._system.shown))
                if on_any_rank(self._comm, self._fingerprint() != now):
                    raise ValueError(
                        f"The callback changed the problem's data at level {level}, but all levels "
                        "are solved for at once. Write data that varies as UFL in Frequency or "
                        "Time, or change it between two solves."
                    )
        self.load_results()
        return {} if is_stale else None

    def load_results(self) -> None:
        self._load(-1)

    @sweeping("forward")
    def sample(self, observations: Sequence[Observation]) -> Samples:
        with located("The evaluation failed"):
            return self._sample(observations)

    def visit(self, observation: Observation) -> Iterator[object]:
        return (self._load(level) for level, _ in observation.rows)

    @sweeping("tangent")
    def tangent(self, direction: Direction, keep: bool, callback: Callback | None) -> Change:
        changed, layout = direction.tangent_of(self._system), self._system.view.layout
        for system in (self._system, changed):
            system.refresh()
        tangent = self._tangent(changed)
        samples = self._sample(self.observations, Change(direction, kept=tangent))
        results = {
            Variable(function): entries
            for k, vector in enumerate(self._system.seen(-1, tangent))
            for function, entries in zip(layout.functions(k), layout.split(vector), strict=True)
        }
        return Change(direction, results, samples, tangent)

    def adjoint(self, firsts: Sequence[Cotangent], callback: Callback | None) -> None:
        self._adjoints([self._seeded(first) for first in firsts], [f.gradient for f in firsts])

    def second_adjoint(
        self, change: Change, firsts: Sequence[Cotangent], seconds: Sequence[Cotangent], exact: bool
    ) -> None:
        products = [second.gradient for second in seconds]
        weights = [self._seeded(second) for second in seconds]
        curvatures = self._curvatures(change, firsts, products, exact)
        self._adjoints([w + c for w, c in zip(weights, curvatures, strict=True)], products)

    def curvature(
        self, change: Change, firsts: Sequence[Cotangent], products: Sequence[Gradient]
    ) -> Array:
        curvatures = self._curvatures(change, firsts, products, True)
        return np.array([np.sum(curvature * change.kept) for curvature in curvatures])

    def _fingerprint(self) -> bytes:
        return fingerprint([*current_values(self.inputs, *self.meshes), *self.fixed_arrays()])

    def _forward(self) -> Array:
        system = self._system
        return system.completed(system.residuals(), system.held(), check=True)

    def _tangent(self, changed: Harmonics) -> Array:
        return changed.completed(changed.residuals(self._solution), changed.held())

    def _multipliers(self, weights: Sequence[Array]) -> list[Array]:
        return [-solution for solution in self._system.solve(weights, transpose=True)]

    def _adjoints(self, weights: Sequence[Array], gradients: Sequence[Gradient]) -> list[Array]:
        """Add the derivative of the weighted amplitudes. ``weights`` become the reactions."""
        system = self._system
        system.refresh()
        active = [i for i, weight in enumerate(weights) if on_any_rank(self._comm, weight.any())]
        multipliers = [system.zeros() for _ in weights]
        solved = self._multipliers([weights[i] for i in active]) if active else []
        for i, found in zip(active, solved, strict=True):
            multipliers[i] = found
            weights[i][...] += system.impedance.multiply(found, transpose=True)
            system.add_partials(self._solution, found, gradients[i])
            system.add_held(weights[i], gradients[i])
        return multipliers

    def _curvatures(
        self, change: Change, firsts: Sequence[Cotangent], products: Sequence[Gradient], exact: bool
    ) -> list[Array]:
        """The tangent Lagrangian's derivative by the amplitudes; ``products`` get the rest."""
        curvatures, changed = [], change.direction.tangent_of(self._system)
        for first, product in zip(firsts, products, strict=True):
            curvatures.append(self._weighted(first.seeds, product, change, exact))
            if exact:
                reactions = self._seeded(first)
                [multipliers] = self._adjoints([reactions], [first.gradient])
                changed.add_partials(self._solution, multipliers, product)
                curvatures[-1] += changed.transposed(multipliers)
                self._system.add_partials(change.kept, multipliers, product, with_loads=False)
                changed.add_held(reactions, product)
        return curvatures

    def _seeded(self, cotangent: Cotangent) -> Array:
        """A cotangent's weights on the amplitudes, through the samples and the results."""
        view, take = self._system.view, cotangent.gradient.take
        rows = (
            np.concatenate([*map(take, view.layout.functions(k))]) for k in range(view.order + 1)
        )
        final = np.concatenate([view.layout.expanded(row, transpose=True) for row in rows])
        weights = self._weighted(cotangent.seeds, cotangent.gradient)
        self._system.levels[-1].add_jets(final, weights)
        return weights

    def _weighted(
        self, seeds: Seeds, gradient: Gradient, along: Change | None = None, exact: bool = True
    ) -> Array:
        direction = (
            None if along is None else along.direction if exact else along.direction.gauss_newton
        )
        weights, samples = self._system.zeros(), SeededSum(self.own(seeds), gradient, direction)
        for level, phase in enumerate(self._system.levels):
            if samples.seeds_at(place := (level, 0)):
                for slope in samples.add(place, at := self._load(level, along)):
                    phase.add_jets(dense(slope, at.jets.shape), weights)
                gradient.settle()
        return weights

    def _sample(self, observations: Sequence[Observation], along: Change | None = None) -> Samples:
        recorder = Recorder(observations, along.direction if along else None)
        samples = recorder.record(lambda place: self._load(place[0], along))
        self.load_results()
        return samples

    def _load(self, level: int, along: Change | None = None) -> Instant:
        system = along.direction.tangent_of(self._system) if along else self._system
        system.set_clocks(system.levels[level])
        at = Instant(system.seen(level, self._solution))
        system.view.layout.load(at.jets)
        if along:
            at = at._replace(tangents=system.seen(level, along.kept))
            system.view.layout.load_tangents(at.tangents)
        return at
