"""Show how far a long sweep has come: a bar on a terminal, and plain lines in a log."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cache
from math import inf
from pathlib import Path
from time import monotonic

from mpi4py import MPI

from ._arguments import require_not_negative

_BAR_AFTER, _BAR_EVERY, _BAR_WIDTH = 1.0, 0.1, 20
_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun", "srun")


@dataclass(frozen=True)
class _Settings:
    shown: bool = True
    bar: bool | None = None
    seconds: float = 30.0


@dataclass
class _Count:
    """How much of a task is done."""

    task: str
    total: float
    done: float = 0
    began_at: float = field(default_factory=monotonic)
    first: tuple[float, float] | None = None
    """When it was first counted, and how much was done by then."""

    def __str__(self) -> str:
        if isinstance(self.total, int):
            return f"{self.task} {self.done}/{self.total}"
        return f"{self.task} {self.done / self.total:.0%}"

    def clock(self, now: float) -> str:
        """The time so far, and that left at the pace since the first count, which compiles."""
        text = _duration(now - self.began_at)
        if self.first and self.first[1] < self.done < self.total:
            pace = (now - self.first[0]) / (self.done - self.first[1])
            text += f", {_duration(pace * (self.total - self.done))} left"
        return text


class _Display:
    """The counts under way, from the outermost, on standard error."""

    def __init__(self, settings: _Settings) -> None:
        self.counts: list[_Count] = []
        self._is_bar = _is_on_terminal() if settings.bar is None else settings.bar
        self._interval = _BAR_EVERY if self._is_bar else settings.seconds
        self._due = monotonic() + min(settings.seconds, _BAR_AFTER if self._is_bar else inf)
        self._drawn = 0

    def update(self) -> None:
        if (now := monotonic()) < self._due:
            return
        self._due, outer = now + self._interval, self.counts[0]
        text = f"{', '.join(map(str, self.counts))} ({outer.clock(now)})"
        if self._is_bar:
            filled = "#" * int(_BAR_WIDTH * outer.done / outer.total)
            self._draw(f"[{filled:<{_BAR_WIDTH}}] {text}"[: _columns() - 1])
        else:
            _write(f"adjointfem: {text}\n")

    def clear(self) -> None:
        if self._drawn:
            self._draw("")

    def _draw(self, line: str) -> None:
        # The cursor stays at the line's start, so that what others print replaces the bar.
        _write(f"{line:<{self._drawn}}\r")
        self._drawn = len(line)


_settings = ContextVar("settings", default=_Settings())  # noqa: B039
_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def show_progress(
    shown: bool = True, *, bar: bool | None = None, seconds: float | None = None
) -> Iterator[None]:
    """Set how the sweeps in a ``with`` block show their progress. It does not communicate.

    By default rank 0 writes to standard error: a bar once a sweep has taken a second, if that goes
    to a terminal, and else a plain line every 30 seconds.

    Args:
        shown: Whether they show it at all.
        bar: True for a bar and False for plain lines, wherever they go.
        seconds: The time between two lines.

    Example:
        >>> with af.show_progress(bar=False, seconds=600):
        ...     transient.solve()
    """
    settings = replace(_settings.get(), shown=bool(shown))
    if bar is not None:
        settings = replace(settings, bar=bool(bar))
    if seconds is not None:
        require_not_negative(seconds, "seconds")
        settings = replace(settings, seconds=seconds)
    token = _settings.set(settings)
    try:
        yield
    finally:
        _settings.reset(token)


@contextmanager
def counting(task: str, total: float) -> Iterator[Callable[[float], None]]:
    """A function to call with how much of a task is done. A float total shows as a percentage."""
    if not _settings.get().shown or MPI.COMM_WORLD.rank or (isinstance(total, int) and total < 2):
        yield lambda _: None
        return
    display, count = _display.get() or _Display(_settings.get()), _Count(task, total)

    def advance(done: float) -> None:
        count.done, count.first = done, count.first or (monotonic(), done)
        display.update()

    token = _display.set(display)
    display.counts.append(count)
    try:
        yield advance
    finally:
        display.counts.pop()
        _display.reset(token)
        if not display.counts:
            display.clear()


def _write(text: str) -> None:
    # A closed or full log must not stop one rank alone.
    with suppress(OSError, ValueError, AttributeError):
        sys.stderr.write(text)
        sys.stderr.flush()


def _duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def _columns() -> int:
    with suppress(OSError, ValueError, AttributeError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    return 80


def _is_on_terminal() -> bool:
    with suppress(OSError, ValueError, AttributeError):
        return sys.stderr.isatty() or (sys.stderr is sys.__stderr__ and _launcher_is_on_terminal())
    return False


@cache
def _launcher_is_on_terminal() -> bool:
    """A rank writes to a pipe, so ask Linux where the launcher among its ancestors writes."""
    process = Path("/proc", str(os.getppid()))
    with suppress(OSError):
        while not (process / "comm").read_text().startswith(_LAUNCHERS):
            parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
            process = process.with_name(parent)
        # A shell between the two may have sent this rank's errors to a file.
        is_piped = str(Path("/proc/self/fd/2").readlink()).startswith(("pipe:", "socket:"))
        return is_piped and str((process / "fd/2").readlink()).startswith(("/dev/pts/", "/dev/tty"))
    return False
