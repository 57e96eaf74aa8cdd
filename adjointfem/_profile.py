"""Where a run's time goes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, wraps
from time import perf_counter
from typing import ClassVar, Self

from petsc4py import PETSc

from ._repr import described

_SWEEPS = ("forward", "tangent", "backward")
_TASKS = ("compilation", "assembly", "factorisation", "solves", "products", "other")


@dataclass
class Cost:
    """What one task took in one kind of sweep."""

    seconds: float = 0.0
    count: int = 0
    iterations: int = 0
    """Those of Krylov methods; a direct solve takes none."""


class Profile:
    """Times all that runs in its ``with`` block, on this rank. It does not communicate.

    ``profile[sweep, task]`` is one cost. The sweeps are "forward", "tangent" and "backward". The
    tasks are "compilation", "assembly", "factorisation" (or a preconditioner's set-up), "solves",
    "products" and "other". No second is counted twice. It prints as a table.

    Example:
        >>> with af.Profile() as profile:
        ...     problem.solve()
        >>> profile["forward", "solves"].count
        1
    """

    _active: ClassVar[list["Profile"]] = []

    def __init__(self) -> None:
        self._costs = {(sweep, task): Cost() for sweep in _SWEEPS for task in _TASKS}

    def __enter__(self) -> Self:
        _stopwatch.charge()
        self._active.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        _stopwatch.charge()
        self._active.remove(self)

    def __getitem__(self, key: tuple[str, str]) -> Cost:
        """``profile[sweep, task]`` has that task's ``seconds``, ``count`` and ``iterations``."""
        if key not in self._costs:
            raise KeyError(f"A profile takes a sweep of {_SWEEPS} and a task of {_TASKS}: {key!r}")
        return self._costs[key]

    def seconds(self, sweep: str) -> float:
        """All the time spent in one kind of sweep."""
        return sum(self[sweep, task].seconds for task in _TASKS)

    def __repr__(self) -> str:
        spent = (f"{sweep} {self.seconds(sweep):.3g} s" for sweep in _SWEEPS)
        return described(self, *spent)

    def __str__(self) -> str:
        sweeps = [sweep for sweep in _SWEEPS if self[sweep, "other"].count]

        def row(label: str, cells: Sequence[tuple[str, object]]) -> str:
            return (f"{label:18}" + "".join(f"{a:>13}{b:>8}" for a, b in cells)).rstrip()

        rows = [row("", [(f"{sweep}, s", "count") for sweep in sweeps])]
        for task in _TASKS:
            costs = [self[sweep, task] for sweep in sweeps]
            counts = ["" if task == "other" else cost.count for cost in costs]
            times = [f"{cost.seconds:.3f}" for cost in costs]
            rows.append(row(task, list(zip(times, counts, strict=True))))
        rows.append(row("total", [(f"{self.seconds(sweep):.3f}", "") for sweep in sweeps]))
        iterations = [("", self[sweep, "solves"].iterations) for sweep in sweeps]
        return "\n".join([*rows, row("Krylov iterations", iterations)])


class _Stopwatch:
    """Charges the time since its last reading to the innermost task."""

    def __init__(self) -> None:
        self.stack: list[tuple[str, str]] = []
        self._read_at, self._logs = 0.0, False

    def charge(self) -> None:
        now = perf_counter()
        for profile in Profile._active if self.stack else ():
            profile._costs[self.stack[-1]].seconds += now - self._read_at
        self._read_at = now

    def begin(self, sweep: str, task: str) -> None:
        if self.stack:
            sweep = self.stack[-1][0]
        else:
            self._logs = bool(_events() and PETSc.Log.isActive())
        if Profile._active:
            self.charge()
            for profile in Profile._active:
                profile._costs[sweep, task].count += 1
        self.stack.append((sweep, task))
        if self._logs:
            _events()[sweep, task].begin()

    def end(self) -> None:
        if Profile._active:
            self.charge()
        key = self.stack.pop()
        if self._logs:
            _events()[key].end()


_stopwatch = _Stopwatch()


class _Block:
    """A context or a decorator. Each step enters several, and contextlib's cost double."""

    def __init__(self, sweep: str, task: str) -> None:
        self._sweep, self._task = sweep, task

    def __call__[**P, T](self, function: Callable[P, T]) -> Callable[P, T]:
        sweep, task = self._sweep, self._task

        @wraps(function)
        def inside(*arguments: P.args, **keywords: P.kwargs) -> T:
            _stopwatch.begin(sweep, task)
            try:
                return function(*arguments, **keywords)
            finally:
                _stopwatch.end()

        return inside

    def __enter__(self) -> None:
        _stopwatch.begin(self._sweep, self._task)

    def __exit__(self, *_: object) -> None:
        _stopwatch.end()


def sweeping(sweep: str) -> _Block:
    """Mark a block as part of a sweep. Inside another, it counts as part of that."""
    return _Block(sweep, "other")


def timed(task: str) -> _Block:
    """Mark a block as one task of the present sweep."""
    return _Block("forward", task)


def count_iterations(iterations: int) -> None:
    """Add to those of the present task."""
    for profile in Profile._active if _stopwatch.stack else ():
        profile._costs[_stopwatch.stack[-1]].iterations += iterations


@cache
def _events() -> dict[tuple[str, str], PETSc.LogEvent]:
    """All at once, since PETSc's log needs them in the same order on every rank."""
    return {
        (sweep, task): PETSc.Log.Event(
            f"af{sweep.title()}{'' if task == 'other' else task.title()}"
        )
        for sweep in _SWEEPS
        for task in _TASKS
    }
