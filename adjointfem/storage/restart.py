"""Save a run as it goes, so that it survives being killed."""

import hashlib
import json
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from pathlib import Path
from time import monotonic

from mpi4py import MPI
import numpy as np

from .._arguments import require_count
from .._machine import notify
from .checkpoints import FORMAT_VERSION, Checkpoints
from .shelves import writing
from .strategies import Folder, as_path

_ABOUT = "about.json"
_CORRECTED = {
    "storage terms": "did not conserve this problem's storage terms",
    "first level": "took one step too many with this problem's Previous values",
    "accelerations": "took the acceleration of this problem's TimeSeries as zero",
}
"""The aspects that a run has only if its results have been corrected, with what was wrong."""


@dataclass(frozen=True)
class Restart:
    """Write checkpoints as a run goes, so that it survives being killed.

    One is also written at a sweep's end, and on SIGTERM before the process exits. When the same
    script runs again, on as many ranks, its forward and backward sweeps go on from there.

    Args:
        folder: Where they go.
        seconds: The time from one to the next.
        steps: If given, one is written after so many steps, if that is sooner.

    Example:
        >>> R, restart = af.Dt(u) * v * dx + R, af.Restart("checkpoints", seconds=300)
        >>> problem = af.TransientProblem(R, u, scheme=af.BDF(2), times=times, restart=restart)
    """

    folder: Folder
    _: KW_ONLY
    seconds: float = 600.0
    steps: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "folder", as_path(self.folder))
        if not (isinstance(self.seconds, Real) and self.seconds > 0):
            raise ValueError(f"Restart's seconds must be a positive number, not {self.seconds!r}.")
        if self.steps is not None:
            require_count(self.steps, "Restart's steps")


class Journal:
    """One problem's use of a restart folder. Every method is collective.

    Each run that differs in anything has a folder of its own inside. One that this process has
    used is removed when the same run is repeated with other values. No other is ever removed.
    """

    def __init__(self, restart: Restart, comm: MPI.Intracomm) -> None:
        self._restart, self._comm, self._root = restart, comm, Path(restart.folder)
        self._in_use: dict[str, Path] = {}
        self._seen: set[tuple[Path, str]] = set()
        self._reported: set[Path] = set()
        self._save: Callable[[], None] | None = None

    def open(self, structure: Mapping[str, bytes], values: Mapping[str, bytes]) -> Path:
        """The folder of a run, from this rank's digests of its aspects, by their names."""
        lasting = {name: self.digest(digest) for name, digest in structure.items()}
        about = {"format": str(FORMAT_VERSION), "number of ranks": str(self._comm.size), **lasting}
        kind = _digest_of(about)
        about |= {name: self.digest(digest) for name, digest in values.items()}
        folder = self._root / _digest_of(about)
        with writing(self._root, self._comm):
            if self._comm.rank == 0 and not (folder / _ABOUT).exists():
                self._report_others(about)
                folder.mkdir(parents=True, exist_ok=True)
                (draft := folder / "about.draft").write_text(json.dumps(about, indent=2) + "\n")
                draft.replace(folder / _ABOUT)
        if self._in_use.get(kind, folder) != folder:
            self._remove(self._in_use[kind])
        self._in_use[kind] = folder
        return folder

    def digest(self, own: bytes) -> str:
        """One name for all ranks' digests."""
        return hashlib.sha256(b"".join(self._comm.allgather(own))).hexdigest()[:20]

    def checkpoints(self, folder: Path, sweep: str) -> tuple[Checkpoints, list[int]]:
        """A sweep's files, and the steps that an earlier process has left there."""
        files = Checkpoints(folder, sweep, folder.name, self._comm)
        is_new = (folder, sweep) not in self._seen
        self._seen.add((folder, sweep))
        return files, files.numbers() if is_new else []

    @contextmanager
    def saving(self, save: Callable[[], None]) -> Iterator[None]:
        """Call ``save`` from ``poll`` when it is due, and when this process is told to end."""
        self._save, self._saved_at, self._steps, self._is_ending = save, monotonic(), 0, False
        may_handle = threading.current_thread() is threading.main_thread()
        before = signal.signal(signal.SIGTERM, self._on_sigterm) if may_handle else None
        try:
            yield
            self.poll(is_last=True)
        finally:
            self._save = None
            if may_handle:
                signal.signal(signal.SIGTERM, signal.SIG_DFL if before is None else before)
        if self._is_ending:  # it came during the last checkpoint
            signal.raise_signal(signal.SIGTERM)

    def poll(self, steps: int = 0, is_last: bool = False) -> None:
        """Call this wherever the sweep could be saved, with the steps that it has gained."""
        if self._save is None:
            return
        self._steps += steps
        flags = np.array([self._is_ending, monotonic() - self._saved_at > self._restart.seconds])
        self._comm.Allreduce(MPI.IN_PLACE, flags, op=MPI.LOR)
        if is_last or flags.any() or self._steps >= (self._restart.steps or np.inf):
            self._save()
            self._saved_at, self._steps = monotonic(), 0
        if flags[0]:
            notify(self._comm, f"told to end. The run is saved in {self._root}.")
            self._comm.barrier()  # mpirun kills the others as soon as one has gone
            raise SystemExit(128 + signal.SIGTERM)

    def _on_sigterm(self, *_: object) -> None:
        self._is_ending = True

    def _report_others(self, about: Mapping[str, str]) -> None:
        for path in sorted(self._root.glob(f"*/{_ABOUT}")):
            if path.parent in self._reported or path.parent in self._in_use.values():
                continue
            self._reported.add(path.parent)
            try:
                other = dict(json.loads(path.read_text()))
                names = [name for name in about if other.get(name) != about[name]]
                # The digests of all the rest change with these.
                names = names[:1] if names[0] in ("format", "number of ranks") else names
                reason = f"they differ from this run in the {', the '.join(names)}"
                faults = [_CORRECTED[n] for n in names if n in _CORRECTED and n not in other]
                if faults and "problem" not in names:
                    reason = f"an earlier release wrote them, which {' and '.join(faults)}"
            except (OSError, ValueError, TypeError, IndexError):
                reason = f"their {_ABOUT} is damaged"
            notify(self._comm, f"the checkpoints in {path.parent} are not used: {reason}.")

    def _remove(self, folder: Path) -> None:
        self._seen = {seen for seen in self._seen if seen[0] != folder}
        with suppress(OSError):
            for path in folder.glob(f"*.rank{self._comm.rank}.*"):
                path.unlink()
        self._comm.barrier()
        if self._comm.rank == 0:
            with suppress(OSError):
                (folder / _ABOUT).unlink()
                folder.rmdir()


def _digest_of(about: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(about, sort_keys=True).encode()).hexdigest()[:20]
