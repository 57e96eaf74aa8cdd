"""Take up each iterate: judge it, record it, show it and save it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NoReturn

import numpy as np

from .._arrays import Array
from .._errors import SolverError
from .._machine import notify
from .._parallel import fail_together, on_any_rank
from ..variables.expressions import values_of
from .descent import Descent
from .optimality import Optimality, optimality_of
from .program import Point, Program
from .result import Reason, heading, history_of, line
from .rounds import Rounds
from .saving import Archive, Saved, refusal

type Watcher = Callable[[np.record], object]

_MOST_FAILURES, _MOST_ATTEMPTS = 20, 100
"""From one iterate to the next."""
_MOST_STALLS = 30
"""In a stage, while a local constraint is broken."""
_MANY = 20
"""Iterations, after which the optimality should have fallen."""
_NO_STEP, _SAME_DATA = 1e-13, 1e-10
_SAME_PROBLEM = 1e-6
"""How closely a resumed iterate's functionals must agree with the saved ones."""


class Stop(Exception):  # noqa: N818
    """Ends a stage. It is raised on every rank, through whatever library is iterating."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class DataChanged(Exception):  # noqa: N818
    """The callback or new multipliers have changed the problem: go on afresh from the iterate."""


@dataclass(frozen=True)
class Tolerances:
    rtol: float
    atol: float
    violation: float
    target: float


class Progress:
    """The iterates so far. Every method is collective."""

    point: Point
    """The last one."""
    optimality: Optimality

    def __init__(
        self,
        program: Program,
        tolerances: Tolerances,
        watcher: Watcher | None,
        archive: Archive | None,
        shown_every: int,
        round_length: int,
    ) -> None:
        self.program, self._tolerances, self._watcher = program, tolerances, watcher
        self._archive, self._shown_every = archive, shown_every
        self.history = history_of([], program.form.weights.shape[1] - 1)
        self.memory: Mapping[str, Array] = {}
        """What the method gave with the last iterate."""
        self.controls = self._copied_controls()
        """Their arrays at the last iterate, which can be put back with no collective call."""
        self._rounds = Rounds(program, round_length, tolerances.violation)
        self._failures: list[str] = []
        self._notices: set[str] = set()
        self._attempts, self._started_at = 0, perf_counter()

    def show(self, text: str) -> None:
        if self._shown_every and self.program.comm.rank == 0:
            print(text, flush=True)

    def notify_once(self, message: str) -> None:
        if message not in self._notices:
            self._notices.add(message)
            notify(self.program.comm, message)

    def begin(self, x: Array, stage: int, iterations: int) -> None:
        """Start a stage of at most so many iterations."""
        self._stage, self._iterations, self.memory = stage, iterations, {}
        self._stalls = 0
        self.program.forget()
        self._rounds.begin_stage(x)
        point = self.program.at(x)
        self._length = self.program.reach(point)
        self._descend_from(point)
        self.show(heading(self._is_limited))
        self._record(point, self.history.iteration[-1] if len(self.history) else 0, None)

    def resume(self, saved: Saved, iterations: int) -> None:
        """Go on with the stage of a saved iterate."""
        assert self._archive is not None
        program, last = self.program, saved.history[-1]
        self._stage, self._iterations, self._length = last.stage, iterations, saved.length
        for output, values in zip(program.outputs(), saved.states, strict=True):
            values_of(output)[...] = values
        if on_any_rank(program.comm, not self._rounds.resume(saved.memory)):
            raise refusal(self._archive.folder, "it had other local constraints")
        point, self._stalls = program.at(program.clip(saved.x)), 0
        before = np.column_stack([saved.history.value, saved.history.constraints])
        # Solver noise in a small value is a part of the large ones before it.
        slack = _SAME_PROBLEM * (np.abs(before[-1]) + _SAME_PROBLEM * np.abs(before).max(axis=0))
        slack[1:] += self._tolerances.violation / np.abs(program.form.weights).max(axis=0)[1:]
        if (np.abs(point.functionals - before[-1]) > slack).any():
            raise refusal(
                self._archive.folder,
                f"the functionals at its last iterate were {before[-1]}, and are now "
                f"{point.functionals}",
            )
        notify(program.comm, f"going on from iteration {last.iteration} in {self._archive.folder}.")
        self.history, self.memory, program.evaluations = (
            saved.history,
            saved.memory,
            last.evaluations,
        )
        self._started_at -= last.seconds
        self._take(point)
        self._descend_from(point)
        self.show(f"{heading(self._is_limited)}\n{line(last)}")
        self._conclude(False)

    def trial(self, x: Array, slopes: bool = True) -> Point:
        """A point that a method tries, or a stand-in if a solve fails there."""
        self._idle()
        try:
            self._descent.note(point := self.program.at(x, slopes))
            if self._descent.is_absurd(point):
                if stop := self._unbounded():
                    raise stop
                return self.program.at(x, slopes)
            return point
        except SolverError as error:
            self._failures.append(str(error))
        if len(self._failures) >= _MOST_FAILURES:
            raise self.stalled(f"the solve failed at {_MOST_FAILURES} ever shorter steps")
        return self.point.rebuff(x, self.program.flat)

    def accept(self, x: Array, memory: Mapping[str, Array] | None = None) -> None:
        """Take a method's next iterate. It raises ``Stop`` if that is to be the last."""
        if self.program.is_at(self.point, x):
            self._idle()
            return
        if (point := self.trial(x)).has_failed:
            raise self.stalled("the method took a step at which the solve fails")
        self.memory, step = memory or {}, self.program.product.norm(x - self.point.x)
        self._record(point, self.history.iteration[-1] + 1, step)

    @property
    def is_feasible(self) -> bool:
        return self.program.violation(self.point) <= self._tolerances.violation

    @property
    def kkt_residual(self) -> float:
        relative = self.optimality.residual / (self._reference() or 1)
        return max(relative, self.program.violation(self.point))

    def stalled(self, why: str) -> Stop:
        """The end of a stage whose method can do no more, unless new multipliers may help."""
        if stop := self._unbounded():
            return stop
        if self.point.local_violation > self._tolerances.violation and self._stalls < _MOST_STALLS:
            self._stalls, self.memory = self._stalls + 1, {}
            self._next_round(0)
        if self._failures:
            return Stop("failed solves", f"{why}. The last failure: {self._failures[-1]}")
        if not self.is_feasible:
            advice = "The constraints may conflict, with each other or with the bounds."
            return Stop("infeasible", f"{why}; {self._standing()}. {advice}")
        advice = "J may be as low as its round-off and the solvers' tolerances allow."
        return Stop("stalled", f"{why}; {self._standing()}. {advice}")

    def _descend_from(self, point: Point) -> None:
        self._descent = Descent(self.program, point, self._length, self._tolerances.violation)

    def _unbounded(self) -> Stop | None:
        self._descent.look_ahead()
        return Stop("unbounded", str(self._descent)) if self._descent.is_unbounded else None

    def _idle(self) -> None:
        """Libraries may go round for ever on steps that round-off swallows."""
        self._attempts += 1
        if self._attempts > _MOST_ATTEMPTS:
            raise self.stalled(f"{_MOST_ATTEMPTS} attempts gave no better point")

    def _copied_controls(self) -> list[Array]:
        return [values_of(control).copy() for control in self.program.flat.controls.terminals]

    def _take(self, point: Point) -> None:
        self.controls, self._failures, self._attempts = self._copied_controls(), [], 0
        self._size = self.program.product.norm(point.x)
        length = max(self._length, self._size)
        self.point, self.optimality = point, optimality_of(self.program, point, length)

    def _record(self, point: Point, iteration: int, step: float | None) -> None:
        """A stage's first point has no step."""
        program = self.program
        self._take(point)
        if step is None:
            self._rounds.restart(iteration, self.optimality.residual)
        measures = self.optimality.residual, program.violation(point), step or 0.0
        seconds = program.comm.bcast(perf_counter() - self._started_at)
        value, *constraints = point.functionals
        row: Any = (
            iteration,
            self._stage,
            program.evaluations,
            value,
            *measures,
            seconds,
            constraints,
        )
        self.history = np.append(self.history, history_of([row], len(constraints))).view(
            np.recarray
        )
        if self._archive:
            states = [values_of(output) for output in program.outputs()]
            memory = {**self.memory, **self._rounds.memory()}
            self._archive.write(Saved(point.x, self.history, self._length, states, memory))
        if iteration % (self._shown_every or 1) == 0:
            self.show(line(self.history[-1]))
        self._conclude(self._watcher is not None and self._watch(self._watcher))

    def _watch(self, watcher: Watcher) -> bool:
        """Whether the callback has changed the problem."""
        program, point = self.program, self.point
        with (
            fail_together(program.peers),
            program.same_limits("The callback"),
            fail_together(program.comm),
        ):
            answer = watcher(self.history[-1:].copy()[0])
        is_enough = on_any_rank(program.comm, isinstance(answer, bool | np.bool_) and answer)
        if on_any_rank(program.peers, is_enough):
            raise Stop("callback", "it returned True.")
        return not np.allclose(program.solve(point.x).functionals, point.functionals, _SAME_DATA, 0)

    def _conclude(self, has_changed: bool) -> None:
        """Stop at the last iterate, or go on, with the same problem or a changed one."""
        if has_changed:
            self._evaluate_again()
        self._judge()
        if self._rounds.is_over(self.history.iteration[-1], self.optimality.residual):
            self._next_round(self.optimality.residual)
        if has_changed:
            raise DataChanged

    def _next_round(self, optimality: float) -> NoReturn:
        self._rounds.update(self.point, optimality)
        self._evaluate_again()
        self._rounds.restart(self.history.iteration[-1], self.optimality.residual)
        raise DataChanged

    def _evaluate_again(self) -> None:
        self.program.forget()
        self._take(self.program.at(self.point.x))
        self._descend_from(self.point)

    def _judge(self) -> None:
        if self.is_feasible and self.optimality.residual <= self._wanted():
            raise Stop("converged", f"{self._standing()}.")
        if self.is_feasible and (value := self.point.functionals[0]) <= self._tolerances.target:
            raise Stop(
                "target reached",
                f"the value is {value:.6g} (wanted: {self._tolerances.target:.6g}).",
            )
        taken = self.history.iteration[-1] - self._first().iteration
        if taken >= 5 and max(self.history.step[-5:]) < _NO_STEP * self._size:
            raise self.stalled("the last steps changed the controls by round-off alone")
        if taken >= self._iterations:
            is_adrift = taken >= _MANY and self.optimality.residual > self._first().optimality / 2
            is_adrift = is_adrift and not self.program.is_boxed()
            if (is_adrift or self._descent.is_unbounded) and (stop := self._unbounded()):
                raise stop
            raise Stop("iteration limit", f"{self._standing()}.")

    def _first(self) -> np.record:
        """The row that began this stage."""
        first: np.record = self.history[np.argmax(self.history.stage == self._stage)]
        return first

    def _reference(self) -> float:
        first = self._rounds.slope or self._first().optimality
        return float(max(first, self.optimality.reaction))

    @property
    def _is_limited(self) -> bool:
        return bool(self.history.constraints.shape[1])

    def _wanted(self) -> float:
        return max(self._tolerances.atol, self._tolerances.rtol * self._reference())

    def _standing(self) -> str:
        text = f"the optimality is {self.optimality.residual:.2e} (wanted: {self._wanted():.2e})"
        if self._is_limited:
            violation = self.program.violation(self.point)
            text += f" and the violation {violation:.2e} (wanted: {self._tolerances.violation:.2e})"
        return text
