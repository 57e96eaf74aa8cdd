"""One problem's latest solution, and the sweeps over it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from .._parallel import fail_together, on_any_rank
from .._profile import sweeping
from ..forms.symbolic import Array, Clock, Terminal, Timed, terminals
from ..forms.watch import current_values, fingerprint
from ..schemes.timeline import Step
from ..solvers.errors import not_finite
from ..sweeps.backward import Riders, sweep_back
from ..sweeps.forward import solve_states
from ..sweeps.probe import Probe
from ..sweeps.system import Trajectory
from ..sweeps.tangent import Variation
from .callbacks import Callback, Snapshot
from .guards import require_finite, restored
from .model import Model


class Run:
    """A model's solution, kept while its inputs stay as they are. Every method is collective.

    ``time`` is when a steady problem in a chain takes place. Without ``keep``, only the last
    level is kept, which serves no derivative.
    """

    def __init__(
        self,
        model: Model,
        probes: Sequence[Probe] = (),
        time: float | None = None,
        keep: bool = False,
    ) -> None:
        self.model, self.probes, self.layout = model, probes, model.layout
        observed = terminals(*(probe.observable.symbolic for probe in probes))
        model.require_whole_states(observed)
        initial_solve = any(
            (0, 0) in probe.rows and model.structure.needs_solve(probe.observable.symbolic)
            for probe in probes
        )
        self.system = model.system(terminals(*model.terminals(), *observed), initial_solve, time)
        self.inputs, self.observed = self._read(model.terminals()), self._read(observed)
        """The functions and constants that the solve reads, and those that the probes read."""
        self._keep = keep
        self.solved_at: bytes | None = None
        self._trajectory: Trajectory = []

    @property
    def outputs(self) -> list[Terminal]:
        """All that a solve sets, apart from series."""
        return [*self.layout.all_functions(), *filter(self.system.sets, self.system.clocks)]

    @sweeping("forward")
    def solve(self, callback: Callback | None = None) -> bool:
        """Leave the last level in the states. Returns whether that took a solve."""
        now = self._fingerprint()
        stale = bool(callback) or on_any_rank(self.layout.comm, now != self.solved_at)
        if stale:
            self.solved_at, self._trajectory = None, []
            with restored(self.outputs, only_on_failure=True):
                self._march(callback, now)
            self.solved_at = now
        self.load_last_level()
        return stale

    def load_last_level(self) -> None:
        """Put the result back in the states, after a sweep has used them."""
        self.system.load(self.system.steps[-1], -1, self._trajectory[-1][-1])

    def visit(self, probe: Probe) -> Iterator[tuple[Step, int, Array]]:
        """Load each of a probe's points in turn, and then the last level again."""
        try:
            for number, point in probe.rows:
                step, jets = self.system.steps[number], self._trajectory[number][point]
                self.system.load(step, point, jets)
                yield step, point, jets
        finally:
            self.load_last_level()

    @sweeping("forward")
    def sample(self, probe: Probe) -> Array:
        """A probe's samples."""
        probe.observable.refresh()
        samples = []
        for step, point, jets in self.visit(probe):
            samples.append(probe.observable.value(jets))
            if not np.isfinite(samples[-1]).all():
                with self.system.locating("forward", step, point):
                    raise not_finite("the functional")
        return np.array(samples)

    @sweeping("tangent")
    def vary(
        self, variation: Variation, callback: Callback | None = None
    ) -> tuple[Trajectory, dict[Probe, Array]]:
        """The tangents at all points, and the change in each probe's samples."""
        tangents: Trajectory = []
        samples: dict[Probe, list[Any]] = {probe: [] for probe in self.probes}
        changes = {probe: variation.observable(probe, True) for probe in self.probes}
        with restored(self.outputs):
            variation.refresh()
            for probe, change in changes.items():
                probe.observable.refresh()
                change.refresh()
            for step, points in variation.march(self._trajectory):
                tangents.append(points)
                for point, jets in enumerate(self._trajectory[step.number]):
                    variation.system.load(step, point, jets)
                    self.layout.load_tangents(points[point])
                    for probe, change in changes.items():
                        if (step.number, point) in probe.rows:
                            samples[probe].append(change.value(jets))
                if callback:
                    self._call(callback, step, tangent=self.shaped(self.layout.tangents(0)))
        return tangents, {probe: np.array(rows) for probe, rows in samples.items()}

    def prepare_backward(self) -> None:
        """Bring up to date what another functional's run may have left at other values."""
        self.system.refresh()
        for probe in self.probes:
            probe.observable.refresh()

    def sweep_back(
        self,
        riders: Riders,
        along: tuple[Variation, Trajectory] | None = None,
        callback: Callback | None = None,
    ) -> None:
        """Take adjoints, and curvatures ``along`` a tangent, back to the start."""
        system, tangents = (along[0].system, along[1]) if along else (self.system, None)
        for step in sweep_back(system, self._trajectory, riders, tangents):
            if callback and (step.size or len(system.steps) == 1):
                for functional, adjoint in enumerate(riders.first):
                    system.load(step, -1, self._trajectory[step.number][-1])
                    multipliers = sum(adjoint.multipliers.values(), self.layout.zeros())
                    self.layout.write(multipliers / (step.size or 1), self.layout.multipliers)
                    functions = self.shaped(self.layout.multipliers)
                    self._call(callback, step, adjoint=functions, functional=functional)

    def shaped(self, functions: Sequence[fem.Function]) -> fem.Function | list[fem.Function]:
        """One function for each state, in the structure that the user gave the states."""
        return list(functions) if self.model.is_list else functions[0]

    def _read(self, used: Sequence[Terminal]) -> list[Terminal]:
        """Those that a user or an earlier problem sets."""

        def is_ours(terminal: Terminal) -> bool:
            if isinstance(terminal, Clock):
                return self.system.sets(terminal)
            return isinstance(terminal, Timed) or self.model.is_unknown(terminal)

        return [terminal for terminal in used if not is_ours(terminal)]

    def _march(self, callback: Callback | None, inputs: bytes) -> None:
        require_finite(self.inputs, self.layout.comm)
        self.layout.collect_garbage()
        for step, points in self._solutions():
            self._trajectory = self._trajectory if self._keep else []
            self._trajectory.append(points)
            if callback:
                self.system.load(step, -1, points[-1])
                self._call(callback, step, inputs)

    def _solutions(self) -> Iterable[tuple[Step, list[Array]]]:
        """A nonlinear steady solve starts from its states. Any other result is free of them."""
        guess = self.layout.zeros()
        if not (self.model.timeline or self.model.solver.equation.is_linear(np.ones((1, 1)))):
            require_finite(self.layout.states, self.layout.comm)
            guess = self.layout.read(self.layout.states)
            if self.model.load_path:
                return [(self.system.steps[0], [self.model.load_path.follow(self.system, guess)])]
        self.system.refresh()
        return solve_states(self.system, guess)

    def _call(
        self, callback: Callback, step: Step, inputs: bytes | None = None, **more: Any
    ) -> None:
        state = self.shaped(self.layout.states)
        with fail_together(self.layout.comm):
            callback(Snapshot(step.number, float(step.times[-1]), state, **more))
        if on_any_rank(self.layout.comm, self._fingerprint() != (inputs or self.solved_at)):
            raise ValueError(
                f"The callback changed the problem's data in step {step.number}, which derivatives "
                "could not follow. Write data that varies as UFL in Time, or as a TimeSeries."
            )

    def _fingerprint(self) -> bytes:
        arrays = current_values(self.inputs, self.layout.mesh)
        return fingerprint([*arrays, *self.model.boundary.fixed_arrays()])
