"""One problem's latest solution."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from .._arrays import Array
from .._machine import notify
from .._parallel import fail_together, on_any_rank
from .._profile import sweeping
from .._progress import counting
from ..schemes.step import Step
from ..storage.inputs import Inputs
from ..storage.restart import SEARCH, Journal
from ..storage.shelves import Notes, reusing_slabs
from ..storage.strategies import Automatic
from ..storage.trajectories import Pieces, StepResult, Stretch, Trajectory
from ..sweeps.forward import StateStepper, first_carry, sizes_of
from ..sweeps.growth import Growth
from ..sweeps.observation import Observation, inputs_of
from ..sweeps.retracing import Stop
from ..sweeps.system import System
from ..variables.charts import Spread
from ..variables.expressions import Clock, Terminal, Timed, terminals
from ..variables.watch import current_values, fingerprint
from .adaptive import Records
from .axis import TimeAxis
from .callbacks import Callback, Snapshot
from .facts import facts_of_run
from .guards import require_finite, require_whole_states, restored
from .identity import structure_of, values_of_run
from .model import Model
from .recorder import Recorder, Samples
from .resuming import Progress, SavedRun


class Run:
    """A model's solution, kept while its inputs stay as they are. Every method is collective.

    ``time`` is when a steady problem in a chain takes place. ``place_observations`` moves them to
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
        observed = inputs_of(observations)
        require_whole_states(self.layout, observed)
        self._used = terminals(*model.terminals, *observed)
        self._timeline, self.system = model.timeline, self._new_system()
        self.inputs: Sequence[Terminal] = self._read(model.terminals)
        self.observed: Sequence[Terminal] = self._read(observed)
        self.solved_at: bytes | None = None
        self._steps: Pieces | None = None
        self._saved: SavedRun | None = None

    @property
    def outputs(self) -> Sequence[Terminal]:
        """All that a solve sets, apart from series."""
        return [*self.layout.all_functions(), *filter(self.system.sets, self.system.clocks)]

    @property
    def steps(self) -> Pieces:
        """Those of the solution."""
        assert self._steps is not None
        return self._steps

    def solve(self, callback: Callback | None = None, samples: bool = False) -> Samples | None:
        """Leave the last level in the states.

        Returns None if that took no solve, and else the ``samples``, if they are asked for.
        """
        with sweeping("forward"):
            now, found, axis = self._fingerprint(), None, self.model.axis
            is_stale = now != self.solved_at or (axis and not axis.suits(self._timeline, now))
            if callback or on_any_rank(self.layout.comm, is_stale):
                with reusing_slabs(), restored(self.outputs, only_on_failure=True):
                    self.solved_at, self._steps, self.system.notes = None, None, Notes()
                    found = self._march(callback, now, self.observations if samples else [])
                self.solved_at = now
            self.load_results()
        return found

    def load_results(self) -> None:
        """Put the last level back in the states, after a sweep has used them."""
        self.system.load(self.steps.last, -1)

    @sweeping("forward")
    def sample(self, observations: Sequence[Observation]) -> Samples:
        """Some observations' samples."""
        recorder = Recorder(observations)
        for result in self._retraced(observations):
            self._record(recorder, self.system, result)
        return recorder.samples()

    def visit(self, observation: Observation) -> Iterator[object]:
        """Load each of an observation's points in turn."""
        for result in self._retraced([observation]):
            for point in range(len(result.points)):
                if (result.step.number, point) in observation.rows:
                    yield self.system.load(result, point)

    def _retraced(self, observations: Sequence[Observation]) -> Iterator[StepResult]:
        """The steps that some observations look at. Then the last level is loaded again."""
        numbers = [number for observation in observations for number, _ in observation.rows]
        try:
            if numbers and min(numbers) < self.steps.last.step.number:
                self.system.refresh()
            yield from self.steps.forward(
                range(min(numbers, default=0), max(numbers, default=-1) + 1)
            )
        finally:
            self.load_results()

    def _new_system(self) -> System:
        initial_solve = any(
            ((0, 0) in observation.rows or (0, 1) in observation.rows)
            and any(map(self.model.structure.needs_solve, observation.term.expressions))
            for observation in self.observations
        )
        return self.model.system(self._used, initial_solve, self._time)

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
        for check in self.model.checks:
            start = first_carry(self.system, 0 if guess is None else guess)
            self.layout.load(self.system.recurrence.level(start))
            check()
        known = self._settle_times(inputs)
        recorder = Recorder(observations)
        progress = Progress(recorder.rows)
        steps = self._begin(guess, known, observations, progress)
        evolves, has_solved = self.model.evolving_entries(), False
        growth = Growth([evolves[group.entries] for group in self.system.recurrence.groups])
        with closing(steps), counting("forward step", len(self.system.steps) - 1) as count:
            for result in steps:
                self._record(recorder, self.system, result)
                growth.add(result.step.times[-1], result.carry)
                count(result.step.number)
                if callback:
                    self.system.load(result, -1)
                    self._call(callback, result.step, inputs)
                progress.last, has_solved = result, True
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
        return recorder.samples()

    def _settle_times(self, inputs: bytes) -> Records:
        """Take up the levels that suit the inputs, and return the steps that this has solved."""
        model = self.model
        known: Records = {}
        if model.axis:
            model.axis.settle_first_level(self.system)
            if model.axis.is_due(inputs):
                known = self._adapt(model.axis, inputs)
        if model.timeline is not self._timeline:
            self._place_observations()
            self._timeline = model.timeline
            self.system = replace(self._new_system(), columns=self.system.columns)
        return known

    def _adapt(self, axis: TimeAxis, inputs: bytes) -> Records:
        plain = self.model.system(self.model.terminals, False, None)  # no functional has a say
        plain, saved = replace(plain, columns=self.system.columns), None
        if axis.journal and axis.adaptation:
            nominal = replace(plain, steps=axis.nominal_steps())
            saved = self._open(axis.journal, nominal, [], self.inputs, axis.adaptation.numbers())
        return axis.adapt(plain, inputs, saved)

    def _begin(
        self,
        guess: Array | None,
        known: Records,
        observations: Sequence[Observation],
        progress: Progress,
    ) -> Generator[StepResult, None, None]:
        """The steps that are still to be solved."""
        model, system = self.model, self.system
        journal = model.axis.journal if model.axis else None
        if guess is not None and model.load_path:
            show = partial(Snapshot, state=model.shaped(self.layout.states))
            guess, known[0] = model.load_path.follow(system, guess, show)
        system.refresh()
        stepper = StateStepper(system, known, journal.poll if journal else lambda: None)
        whole = Stretch.of_all(stepper, first_carry(system, 0 if guess is None else guess))
        keep = self._kept_with_notes if self._keep else Trajectory
        if journal is None:
            progress.pieces.append(keep(whole))
            return progress.pieces[0].record()
        read = [*self.inputs, *(self.observed if observations else [])]
        self._saved = self._open(journal, system, observations, read)
        return self._saved.forward(whole, keep, progress, observations)

    def _open(
        self,
        journal: Journal,
        system: System,
        observations: Sequence[Observation],
        read: Sequence[Terminal],
        search: Array | None = None,
    ) -> SavedRun:
        """The checkpoints of a run, or of the ``search`` for its levels with some tolerances."""
        structure, values = structure_of(self.model, observations), values_of_run(system, read)
        facts = [*facts_of_run(self.model, system, observations, read)]
        if search is not None:
            structure[SEARCH] = search.tobytes()
            facts.append((SEARCH, Spread(search)))
        home = journal.open(structure, values, Inputs(facts, self.layout.comm))
        return SavedRun(journal, home, system)

    def _kept(self, stretch: Stretch, copies: int = 1) -> Trajectory:
        storage = self.model.axis.storage if self.model.axis else Automatic()
        return storage._trajectory(stretch, sizes_of(self.system, copies))

    def _kept_with_notes(self, stretch: Stretch) -> Trajectory:
        trajectory = self._kept(stretch)
        self.system.notes = Notes(trajectory.room_for_notes, len(stretch.numbers))
        return trajectory

    def _guess(self) -> Array | None:
        """A nonlinear steady solve starts from its states. Any other result is free of them."""
        solves = [] if self.model.axis else self.system.solves(self.system.steps[0])
        is_bounded = bool(solves and self.model.limits)
        if not is_bounded and all(solve.equation.is_linear(solve.shifts) for solve in solves):
            return None
        require_finite(self.layout.states, self.layout.comm)
        return self.layout.read(self.layout.states)

    @staticmethod
    def _record(recorder: Recorder, system: System, result: StepResult) -> None:
        for point in range(len(result.points)):
            if recorder.wants(place := (result.step.number, point)):
                with system.locating("forward", result.step, point):
                    recorder.add(place, Stop(system, result, point))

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
