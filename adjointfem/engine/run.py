"""One problem's latest solution, and the sweeps over it."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from .._arrays import Array
from .._machine import notify
from .._parallel import fail_together, on_any_rank
from .._profile import sweeping
from .._progress import counting
from ..schemes.timeline import Step
from ..storage.trajectories import Pieces, StepResult, Stretch, Trajectory
from ..sweeps.backward import Adjoints, sweep_back
from ..sweeps.forward import StateStepper, first_carry, sizes_of
from ..sweeps.growth import Growth
from ..sweeps.observation import Observation
from ..sweeps.tangent import TangentStepper, Variation
from ..variables.expressions import Clock, Terminal, Timed, terminals
from ..variables.watch import current_values, fingerprint
from .callbacks import Callback, Snapshot
from .guards import require_finite, restored
from .identity import digest_of_adjoints, structure_of, values_of_run
from .model import Model
from .recorder import Sampler, Samples
from .resuming import Progress, SavedRun


class Run:
    """A model's solution, kept while its inputs stay as they are. Every method is collective.

    ``time`` is when a steady problem in a chain takes place. ``place_probes`` moves the observations to
    new time levels. Without ``keep``, only the last level is kept, which serves no derivative.
    """

    def __init__(
        self,
        model: Model,
        observations: Sequence[Observation] = (),
        time: float | None = None,
        keep: bool = False,
        place_observations: Callable[[], None] = lambda: None,
    ) -> None:
        self.model, self.observations, self.layout = model, observations, model.layout
        self._time, self._keep, self._place_observations = time, keep, place_observations
        observed = terminals(*(observation.observable.symbolic for observation in observations))
        model.require_whole_states(observed)
        self._used = terminals(*model.terminals(), *observed)
        self._take_up_times()
        self.inputs, self.observed = self._read(model.terminals()), self._read(observed)
        """The functions and constants that the solve reads, and those that the observations read."""
        self.solved_at: bytes | None = None
        self._steps: Pieces | None = None
        self._saved: SavedRun | None = None

    @property
    def outputs(self) -> list[Terminal]:
        """All that a solve sets, apart from series."""
        return [*self.layout.all_functions(), *filter(self.system.sets, self.system.clocks)]

    @property
    def steps(self) -> Pieces:
        """Those of the solution."""
        assert self._steps is not None
        return self._steps

    @sweeping("forward")
    def solve(self, callback: Callback | None = None, samples: bool = False) -> Samples | None:
        """Leave the last level in the states.

        Returns None if that took no solve, and else the observations' ``samples`` if they are asked for.
        """
        now, found = self._fingerprint(), None
        is_stale = now != self.solved_at or not self.model.has_steps_for(self._timeline, now)
        if callback or on_any_rank(self.layout.comm, is_stale):
            self.solved_at, self._steps = None, None
            with restored(self.outputs, only_on_failure=True):
                found = self._march(callback, now, self.observations if samples else [])
            self.solved_at = now
        self.load_last_level()
        return found

    def load_last_level(self) -> None:
        """Put the result back in the states, after a sweep has used them."""
        self.system.load_point(self.steps.last, -1)

    def visit(self, observations: Sequence[Observation]) -> Iterator[StepResult]:
        """Take again the steps that some observations look at, and then load the last level again."""
        numbers = [number for observation in observations for number, _ in observation.rows]
        try:
            if numbers and min(numbers) < self.steps.last.step.number:
                self.system.refresh()
            yield from self.steps.forward(
                range(min(numbers, default=0), max(numbers, default=-1) + 1)
            )
        finally:
            self.load_last_level()

    @sweeping("forward")
    def sample(self, observations: Sequence[Observation]) -> Samples:
        """Some observations' samples."""
        sampler = Sampler(
            self.system, {observation: observation.observable for observation in observations}
        )
        for taken in self.visit(observations):
            sampler.add(taken)
        return sampler.samples()

    @sweeping("tangent")
    def sweep_tangent(
        self, variation: Variation, keep: bool, callback: Callback | None = None
    ) -> tuple[Pieces, Samples]:
        """The steps with their tangents, and the change in each observation's samples."""
        with restored(self.outputs), counting("tangent step", len(self.system.steps) - 1) as count:
            self.refresh()
            variation.refresh()
            changes = {
                observation: variation.observable(observation, True)
                for observation in self.observations
            }
            sampler = Sampler(variation.system, changes)
            stepper = TangentStepper(self.steps, variation)
            whole = Stretch.of_all(stepper, stepper.first_carry())
            trajectory = self._kept(whole, copies=2) if keep else Trajectory(whole)
            for taken in trajectory.record():
                sampler.add(taken)
                count(taken.step.number)
                if callback:
                    variation.system.load_point(taken, -1)
                    self._call(
                        callback, taken.step, tangent=self.model.shaped(self.layout.tangents(0))
                    )
        return Pieces([trajectory], taken), sampler.samples()

    def refresh(self) -> None:
        """Bring up to date what another functional's run may have left at other values."""
        self.system.refresh()
        for observation in self.observations:
            observation.observable.refresh()

    def sweep_back(
        self,
        adjoints_: Adjoints,
        along: tuple[Variation, Pieces] | None = None,
        callback: Callback | None = None,
    ) -> None:
        """Take adjoints, and curvatures ``along`` a tangent, back to the start."""
        system, steps = (along[0].system, along[1]) if along else (self.system, self.steps)
        levels = len(system.steps)
        remaining = steps.backward(levels)
        if self._saved and not along:
            name = digest_of_adjoints(
                self.model, system, self.observations, self.observed, adjoints_.first
            )
            remaining = self._saved.backward(name, adjoints_.first, steps.backward, levels)
        with closing(remaining), counting("backward step", levels - 1) as count:
            for taken in sweep_back(system, remaining, adjoints_):
                count(levels - max(taken.step.number, 1))
                if callback and (taken.step.size or len(system.steps) == 1):
                    self._show_adjoints(callback, taken, adjoints_)

    def _take_up_times(self) -> None:
        initial_solve = any(
            ((0, 0) in observation.rows or (0, 1) in observation.rows)
            and self.model.structure.needs_solve(observation.observable.symbolic)
            for observation in self.observations
        )
        self._timeline = self.model.timeline
        self.system = self.model.system(self._used, initial_solve, self._time)

    def _read(self, used: Sequence[Terminal]) -> list[Terminal]:
        """Those that a user or an earlier problem sets."""

        def is_ours(terminal: Terminal) -> bool:
            if isinstance(terminal, Clock):
                return self.system.sets(terminal)
            return isinstance(terminal, Timed) or self.model.is_unknown(terminal)

        return [terminal for terminal in used if not is_ours(terminal)]

    def _march(
        self, callback: Callback | None, inputs: bytes, observations: Sequence[Observation]
    ) -> Samples:
        require_finite([*self.inputs, *(self.observed if observations else [])], self.layout.comm)
        self.layout.collect_garbage()
        guess = self._guess()
        for check in self.model.initial_checks:
            start = first_carry(self.system, self.layout.zeros() if guess is None else guess)
            self.layout.load(self.system.recurrence.level(start))
            check()
        self.model.settle_first_level(self.system)
        known = self.model.choose_steps(inputs)
        if self.model.timeline is not self._timeline:
            self._place_observations()
            self._take_up_times()
        sampler = Sampler(
            self.system, {observation: observation.observable for observation in observations}
        )
        progress = Progress(sampler.rows)
        steps = self._solve_steps(guess, known, observations, progress)
        growth, has_solved = Growth(self.model.evolving_entries()), False
        with closing(steps), counting("forward step", len(self.system.steps) - 1) as count:
            for taken in steps:
                sampler.add(taken)
                growth.add(taken.step.times[-1], taken.points[-1][0])
                count(taken.step.number)
                if callback:
                    self.system.load_point(taken, -1)
                    self._call(callback, taken.step, inputs)
                progress.last, has_solved = taken, True
        if found := growth.blow_up(self.layout.comm):
            notify(
                self.layout.comm,
                f"the run has blown up by time {found[0]:.6g}: the state grows {found[1]:.3g}-fold "
                "in each step. Unless the equation itself does that, the scheme is unstable at "
                "this step. Take shorter steps, or an implicit scheme such as DIRK(2).",
            )
        if has_solved:  # a resumed run may have found all its steps saved
            self.model.settings.newton_options.report(self.layout.comm)
        assert progress.last is not None
        self._steps = Pieces(progress.pieces, progress.last)
        return sampler.samples()

    def _solve_steps(
        self,
        guess: Array | None,
        known: dict[int, list[Array]],
        observations: Sequence[Observation],
        progress: Progress,
    ) -> Generator[StepResult, None, None]:
        model, system, journal = self.model, self.system, self.model.journal
        if guess is not None and model.load_path:
            guess, known[0] = model.load_path.follow(system, guess)
        system.refresh()
        stepper = StateStepper(system, known, journal.poll if journal else lambda: None)
        start = first_carry(system, self.layout.zeros() if guess is None else guess)
        whole, keep = Stretch.of_all(stepper, start), self._kept if self._keep else Trajectory
        if journal is None:
            progress.pieces.append(keep(whole))
            yield from progress.pieces[0].record()
        else:
            values = values_of_run(system, [*self.inputs, *(self.observed if observations else [])])
            self._saved = SavedRun(
                journal, journal.open(structure_of(model, system, observations), values)
            )
            yield from self._saved.forward(whole, keep, progress)

    def _kept(self, stretch: Stretch, copies: int = 1) -> Trajectory:
        return self.model.storage._trajectory(stretch, sizes_of(self.system, copies))

    def _guess(self) -> Array | None:
        """A nonlinear steady solve starts from its states. Any other result is free of them."""
        if self.model.timeline or self.model.solver.equation.is_linear(np.ones((1, 1))):
            return None
        require_finite(self.layout.states, self.layout.comm)
        return self.layout.read(self.layout.states)

    def _show_adjoints(self, callback: Callback, taken: StepResult, adjoints_: Adjoints) -> None:
        step, layout = taken.step, self.layout
        for functional, adjoint in enumerate(adjoints_.first):
            self.system.load_point(taken, -1)
            multipliers = sum(adjoint.multipliers.values(), layout.zeros())
            layout.write(multipliers / (step.size or 1), layout.multipliers)
            functions = self.model.shaped(layout.multipliers)
            self._call(callback, step, adjoint=functions, functional=functional)

    def _call(
        self, callback: Callback, step: Step, inputs: bytes | None = None, **more: Any
    ) -> None:
        state = self.model.shaped(self.layout.states)
        with fail_together(self.layout.comm):
            callback(Snapshot(step.number, float(step.times[-1]), state, **more))
        has_changed = self._fingerprint() != (inputs or self.solved_at)
        if on_any_rank(self.layout.comm, has_changed):
            raise ValueError(
                f"The callback changed the problem's data in step {step.number}, which derivatives "
                "could not follow. Write data that varies as UFL in Time, or as a TimeSeries."
            )

    def _fingerprint(self) -> bytes:
        arrays = current_values(self.inputs, *self.layout.meshes)
        return fingerprint([*arrays, *self.model.boundary.fixed_arrays()])
