"""One problem with the functionals that are measured on it: its sweeps and their results."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from .._parallel import fail_together, on_any_rank
from ..forms.symbolic import Array, Terminal, terminals
from ..forms.variables import Gradient
from ..forms.watch import current_values, fingerprint
from ..schemes.timeline import Step
from ..solvers.errors import not_finite
from ..sweeps.adjoint import sweep_back
from ..sweeps.forward import march
from ..sweeps.system import Probe, Trajectory
from .callbacks import Callback, Snapshot
from .guards import require_finite, restored
from .model import Model


class Run:
    """A model's latest solution, kept while its inputs stay as they are. Methods are collective."""

    def __init__(self, model: Model, probes: Sequence[Probe] = ()) -> None:
        self._model, self._probes, self._layout = model, probes, model.layout
        used = terminals(*model.terminals(), *(probe.integrand.form for probe in probes))
        model.require_whole_states(used)
        initial_solve = any(
            weights[0][0] and model.structure.needs_solve(integrand.form)
            for integrand, weights in probes
        )
        self._system = model.system(used, initial_solve)
        self.inputs = [terminal for terminal in used if not model.writes(terminal)]
        self.values = np.zeros(len(probes))
        self._trajectory: Trajectory = []
        self._solved_at: bytes | None = None

    @property
    def outputs(self) -> list[Terminal]:
        """All that a solve sets."""
        return [*self._layout.all_functions(), *self._system.clocks]

    def solve(self, callback: Callback | None = None) -> None:
        """Leave the last level in the states, and the probes' values in ``values``."""
        now = self._fingerprint()
        if callback or on_any_rank(self._layout.comm, now != self._solved_at):
            self._solved_at, self._trajectory = None, []
            with restored(self.outputs, only_on_failure=True):
                self._march(callback, now)
            self._solved_at = now
        self._load_level(self._system.steps[-1], self._trajectory[-1])

    def differentiate(self, gradient: Gradient, callback: Callback | None = None) -> None:
        """Add the derivative of the probes' sum at the latest solution."""
        assert self._solved_at is not None
        with restored(self.outputs):
            self._refresh()
            for step, multipliers in sweep_back(
                self._system, self._trajectory, self._probes, gradient
            ):
                if callback and (step.size or len(self._system.steps) == 1):
                    self._load_level(step, self._trajectory[step.number])
                    self._layout.write(multipliers / (step.size or 1), self._layout.multipliers)
                    self._call(callback, step, self._solved_at, self._layout.multipliers)

    def _march(self, callback: Callback | None, inputs: bytes) -> None:
        require_finite(self.inputs, self._layout.comm)
        self._layout.collect_garbage()
        guess = self._guess()
        self._refresh()
        self.values = np.zeros(len(self._probes), dtype=guess.dtype)
        for step, points in march(self._system, guess):
            self._measure(step, points)
            # With nothing to differentiate, only the last level is worth its memory.
            self._trajectory = self._trajectory if self._probes else []
            self._trajectory.append(points)
            if callback:
                self._load_level(step, points)
                self._call(callback, step, inputs)

    def _guess(self) -> Array:
        """A nonlinear steady solve starts from its states. Any other result is free of them."""
        slopes = np.ones((1, 1))
        if self._model.timeline or self._model.solver.equation.is_linear(slopes):
            return self._layout.zeros()
        require_finite(self._layout.states, self._layout.comm)
        return self._layout.read(self._layout.states)

    def _refresh(self) -> None:
        self._system.refresh()
        for probe in self._probes:
            probe.integrand.refresh()

    def _measure(self, step: Step, points: list[Array]) -> None:
        for point, jets in enumerate(points):
            weights = [probe.weights[step.number][point] for probe in self._probes]
            if any(weights):
                self._system.load(step, point, jets)
            for i in np.flatnonzero(weights).tolist():
                self.values[i] += weights[i] * self._probes[i].integrand.value(jets)
                if not np.isfinite(self.values[i]):
                    with self._system.locating("forward", step, point):
                        raise not_finite("the functional")

    def _load_level(self, step: Step, points: list[Array]) -> None:
        self._system.load(step, -1, points[-1])

    def _call(
        self,
        callback: Callback,
        step: Step,
        inputs: bytes,
        adjoint: list[fem.Function] | None = None,
    ) -> None:
        def shaped(functions: list[fem.Function]) -> fem.Function | list[fem.Function]:
            return list(functions) if self._model.is_list else functions[0]

        time = float(step.times[-1])
        with fail_together(self._layout.comm):
            callback(
                Snapshot(
                    step.number, time, shaped(self._layout.states), adjoint and shaped(adjoint)
                )
            )
        if on_any_rank(self._layout.comm, self._fingerprint() != inputs):
            raise ValueError(
                f"The callback changed the problem's data in step {step.number}, which derivatives "
                "could not follow. Write data that varies as UFL in adjointfem.Time."
            )

    def _fingerprint(self) -> bytes:
        arrays = current_values(self.inputs, self._layout.mesh)
        return fingerprint([*arrays, *self._model.boundary.fixed_arrays()])
