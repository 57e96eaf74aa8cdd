"""The four sweeps of a problem in harmonics."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from .._arrays import Array
from .._errors import not_finite
from .._parallel import fail_together, on_any_rank
from .._profile import sweeping
from ..engine.callbacks import Callback, Snapshot
from ..engine.guards import require_finite, restored
from ..engine.links import Change, Cotangent, Link
from ..engine.recorder import Samples
from ..sweeps.observation import Observation, Seeds, seeds_at
from ..terms.term import Observable
from ..variables.expressions import Terminal, Timed, among, terminals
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
        observed = terminals(*(observation.observable.symbolic for observation in observations))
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
        self._direction, self._solution = Direction({}), np.zeros(0)
        self._observables: dict[tuple[Observation, bool], Observable] = {}

    @property
    def outputs(self) -> Sequence[Terminal]:
        return [*self.results, *(c for c in self._system.clocks if not isinstance(c, TimeSeries))]

    def expect_adjoints(self, count: int) -> None:
        self._system.impedance.is_keeping = True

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
        samples = self._sample(
            {observation: observation.observable for observation in observations}
        )
        if not all(np.isfinite(sample).all() for sample in samples.values()):
            raise not_finite("The functional")
        return samples

    def visit(self, observation: Observation) -> Iterator[object]:
        return (self._load(level) for level, _ in observation.rows)

    @sweeping("tangent")
    def tangent(self, direction: Direction, keep: bool, callback: Callback | None) -> Change:
        self._direction = direction
        for system in (self._system, self._changed_system):
            system.refresh()
        tangent, layout = self._tangent(), self._system.view.layout
        samples = self._sample(
            {observation: self._changed(observation, True) for observation in self.observations},
            tangent,
        )
        results = {
            Variable(function): vector[block]
            for k, vector in enumerate(self._system.seen(-1, tangent))
            for function, block in zip(layout.functions(k), layout.blocks, strict=True)
        }
        return Change(results, samples, tangent)

    def adjoint(self, firsts: Sequence[Cotangent], callback: Callback | None) -> None:
        self._adjoints([self._seeded(first) for first in firsts], [f.gradient for f in firsts])

    def second_adjoint(
        self, change: Change, firsts: Sequence[Cotangent], seconds: Sequence[Cotangent], exact: bool
    ) -> None:
        products = [second.gradient for second in seconds]
        weights = [self._seeded(second) for second in seconds]
        curvatures = self._curvatures(np.asarray(change.kept), firsts, products, exact)
        self._adjoints([w + c for w, c in zip(weights, curvatures, strict=True)], products)

    def curvature(
        self, change: Change, firsts: Sequence[Cotangent], products: Sequence[Gradient]
    ) -> Array:
        tangent = np.asarray(change.kept)
        return np.array(
            [np.sum(c * tangent) for c in self._curvatures(tangent, firsts, products, True)]
        )

    def _fingerprint(self) -> bytes:
        return fingerprint([*current_values(self.inputs, self.mesh), *self.fixed_arrays()])

    def _forward(self) -> Array:
        system = self._system
        return system.completed(system.residuals(), system.held(), check=True)

    def _tangent(self) -> Array:
        changed = self._changed_system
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
        self, tangent: Array, firsts: Sequence[Cotangent], products: Sequence[Gradient], exact: bool
    ) -> list[Array]:
        """The tangent Lagrangian's derivative by the amplitudes; ``products`` get the rest."""
        curvatures = []
        for first, product in zip(firsts, products, strict=True):
            changed = {
                observation: self._changed(observation, exact) for observation in self.observations
            }
            curvatures.append(self._weighted(changed, first.seeds, product, tangent))
            if exact:
                reactions = self._seeded(first)
                [multipliers] = self._adjoints([reactions], [first.gradient])
                self._changed_system.add_partials(self._solution, multipliers, product)
                curvatures[-1] += self._changed_system.transposed(multipliers)
                self._system.add_partials(tangent, multipliers, product, with_loads=False)
                self._changed_system.add_held(reactions, product)
        return curvatures

    def _seeded(self, cotangent: Cotangent) -> Array:
        """A cotangent's weights on the amplitudes, through the samples and the results."""
        final = np.concatenate([cotangent.gradient.take(result) for result in self.results])
        observables = {observation: observation.observable for observation in self.observations}
        weights = self._weighted(observables, cotangent.seeds, cotangent.gradient)
        self._system.levels[-1].add_jets(final, weights)
        return weights

    def _weighted(
        self,
        observables: Mapping[Observation, Observable],
        seeds: Seeds,
        gradient: Gradient,
        tangent: Array | None = None,
    ) -> Array:
        weights, own = self._system.zeros(), {p: seeds[p] for p in observables if p in seeds}
        for observation in own:
            observables[observation].refresh()
        for level, phase in enumerate(self._system.levels):
            for observation, seed in seeds_at(own, level, 0):
                jets = self._load(level, tangent)
                if (
                    cotangent := observables[observation].add_adjoint(jets, seed, gradient)
                ) is not None:
                    phase.add_jets(cotangent, weights)
                gradient.settle()
        return weights

    def _sample(
        self, observables: Mapping[Observation, Observable], tangent: Array | None = None
    ) -> Samples:
        samples = {}
        for observation, observable in observables.items():
            observable.refresh()
            values = [observable.value(self._load(level, tangent)) for level, _ in observation.rows]
            samples[observation] = np.array(values)
        self.load_results()
        return samples

    def _load(self, level: int, tangent: Array | None = None) -> Array:
        system = self._system if tangent is None else self._changed_system
        system.set_clocks(system.levels[level])
        system.view.layout.load(jets := system.seen(level, self._solution))
        if tangent is not None:
            system.view.layout.load_tangents(system.seen(level, tangent))
        return jets

    def _changed(self, observation: Observation, exact: bool) -> Observable:
        if (observation, exact) not in self._observables:
            self._observables[observation, exact] = observation.observable.tangent(
                self._direction, exact
            )
        return self._observables[observation, exact]

    @cached_property
    def _changed_system(self) -> Harmonics:
        return self._system.tangent(self._direction)
