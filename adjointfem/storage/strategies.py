"""The ways to trade memory against disk and against solving steps again."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from math import inf, isqrt
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI
from checkpoint_schedules import (
    MultistageCheckpointSchedule,
    StorageType,
    TwoLevelCheckpointSchedule,
)

from .._arguments import require_count
from .._machine import free_memory, notify, total_memory
from .shelves import DiskShelf, MemoryShelf, spare_bytes
from .trajectories import Recorded, Scheduled, Stretch, Trajectory

type Folder = str | PathLike[str]

_SHARE_OF_TOTAL, _SHARE_OF_FREE = 0.25, 0.5
_MORE_FOR_SPEED, _SHARE_FOR_SPEED = 0.4, 1 / 16
"""The most that is kept for speed alone, as parts of the records and of the memory to spare."""
_SHORT_PERIOD, _CACHE = 8, 10_000_000


class Sizes(NamedTuple):
    """Bytes on all ranks together."""

    comm: MPI.Intracomm
    anchor: int
    """The most that a step carries."""
    records: int
    """Of all steps."""
    points: int
    """The most that a step's jets take."""


class Storage(ABC):
    """A strategy for the steps that derivatives need again. All give the same results."""

    @abstractmethod
    def _trajectory(self, stretch: Stretch, sizes: Sizes) -> Trajectory: ...


@dataclass(frozen=True)
class InMemory(Storage):
    """Keep each stage's unknown in memory; the states and their rates are rebuilt from those.

    Example:
        >>> R, storage = af.Dt(u) * v * dx + R, af.InMemory()
        >>> problem = af.TransientProblem(R, u, scheme=af.BDF(2), times=times, storage=storage)
    """

    def _trajectory(self, stretch: Stretch, sizes: Sizes) -> Trajectory:
        return _in_memory(stretch, sizes, extra=0)


@dataclass(frozen=True)
class OnDisk(Storage):
    """Keep what ``InMemory`` does on disk.

    Args:
        folder: Where; by default in the temporary one.

    Example:
        >>> R, storage = af.Dt(u) * v * dx + R, af.OnDisk("scratch")
        >>> problem = af.TransientProblem(R, u, scheme=af.BDF(2), times=times, storage=storage)
    """

    folder: Folder | None = None

    def __post_init__(self) -> None:
        _optional_path(self.folder)

    def _trajectory(self, stretch: Stretch, sizes: Sizes) -> Trajectory:
        records, anchors = (DiskShelf(_optional_path(self.folder), sizes.comm) for _ in range(2))
        return Recorded(stretch, records, anchors, _SHORT_PERIOD)


@dataclass(frozen=True, kw_only=True)
class _Budgeted(Storage):
    snapshots: int | None = None
    memory: float | None = None

    def __post_init__(self) -> None:
        name = type(self).__name__
        if (self.snapshots is None) == (self.memory is None):
            raise ValueError(f"{name} takes one budget: snapshots=30, say, or memory=4e9 bytes.")
        if self.snapshots is not None:
            require_count(self.snapshots, f"{name}'s snapshots")
        elif not (isinstance(self.memory, Real) and 0 < self.memory < inf):
            raise ValueError(f"{name}'s memory is a positive number of bytes, not {self.memory!r}.")

    def _count(self, sizes: Sizes) -> int:
        if self.memory is not None and self.memory < sizes.anchor:
            raise ValueError(
                f"{type(self).__name__}'s memory, {self.memory:.3g} bytes, holds no snapshot of "
                f"this problem, which takes {sizes.anchor:.3g} on all ranks together."
            )
        return int(self.snapshots or (self.memory or 0) // sizes.anchor)


@dataclass(frozen=True, kw_only=True)
class Binomial(_Budgeted):
    """Keep a few snapshots in memory, and solve the steps between them again, as seldom as can be.

    With s snapshots, ``binom(s + r, s)`` steps cost at most r more forward sweeps (Griewank and
    Walther).

    Args:
        snapshots: The budget, as a number of snapshots in memory.
        memory: Or the budget in bytes, on all ranks together.

    Example:
        >>> R, storage = af.Dt(u) * v * dx + R, af.Binomial(memory=4e9)
        >>> problem = af.TransientProblem(R, u, scheme=af.BDF(2), times=times, storage=storage)
    """

    def _trajectory(self, stretch: Stretch, sizes: Sizes) -> Trajectory:
        count = self._count(sizes)
        return Scheduled(stretch, lambda steps: MultistageCheckpointSchedule(steps, count, 0), {})


@dataclass(frozen=True)
class TwoLevel(_Budgeted):
    """Keep a snapshot on disk every ``period`` steps, and go between them as ``Binomial`` does.

    Args:
        period: The steps from one snapshot on disk to the next.
        snapshots: The budget, as a number of snapshots in memory.
        memory: Or the budget in bytes, on all ranks together.
        folder: Where those go; by default in the temporary one.

    Example:
        >>> R, storage = af.Dt(u) * v * dx + R, af.TwoLevel(1000, snapshots=30, folder="scratch")
        >>> problem = af.TransientProblem(R, u, scheme=af.BDF(2), times=times, storage=storage)
    """

    period: int
    _: KW_ONLY
    folder: Folder | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count(self.period, "TwoLevel's period")
        _optional_path(self.folder)

    def _trajectory(self, stretch: Stretch, sizes: Sizes) -> Trajectory:
        count = self._count(sizes)

        def schedule(_: int) -> TwoLevelCheckpointSchedule:
            return TwoLevelCheckpointSchedule(self.period, count, binomial_storage=StorageType.RAM)

        return Scheduled(stretch, schedule, DiskShelf(_optional_path(self.folder), sizes.comm))


class Automatic(Storage):
    """``InMemory``, with a little more for speed, if that fits; and else ``Binomial``."""

    _has_said = False

    def _trajectory(self, stretch: Stretch, sizes: Sizes) -> Trajectory:
        if len(stretch.numbers) <= 2:
            return InMemory()._trajectory(stretch, sizes)
        comm, room = sizes.comm, spare_memory(sizes.comm)
        needed = sizes.records + _leanest_period(stretch) * (sizes.anchor + sizes.points)
        if needed <= room:
            extra = min(_MORE_FOR_SPEED * sizes.records, _SHARE_FOR_SPEED * (room - needed))
            return _in_memory(stretch, sizes, extra)
        count = max(int(room // sizes.anchor), 2)
        if not self._has_said:
            self._has_said = True
            notify(
                comm,
                f"the steps would take {needed / 1e9:.3g} GB, and {room / 1e9:.3g} GB can be "
                f"spared. Switching to Binomial(snapshots={count}), which solves steps again. "
                "storage=OnDisk(folder) would not.",
            )
        return Binomial(snapshots=count)._trajectory(stretch, sizes)


def spare_memory(comm: MPI.Intracomm) -> float:
    """The bytes that one run's steps may take by default, on all ranks together. Collective."""
    free: float = free_memory(comm) + comm.allreduce(spare_bytes())
    return min(_SHARE_OF_TOTAL * total_memory(comm), _SHARE_OF_FREE * free)


def as_path(folder: object) -> Path:
    """Refuse anything but a folder's name."""
    if not isinstance(folder, str | PathLike) or folder == "":
        raise TypeError(f"A folder must be a path or its name, not {folder!r}.")
    return Path(folder).expanduser().absolute()


def _optional_path(folder: object) -> Path | None:
    return None if folder is None else as_path(folder)


def _in_memory(stretch: Stretch, sizes: Sizes, extra: float) -> Recorded:
    """``extra`` bytes go to more anchors, so that rebuilt steps stay in the cache, and to notes."""
    count, period = len(stretch.numbers), _leanest_period(stretch)
    quickest = max(_CACHE // max(sizes.points, 1), _SHORT_PERIOD)
    if 0 < (anchors := (count // quickest - count // period) * sizes.anchor) <= extra:
        period, extra = quickest, extra - anchors
    trajectory = Recorded(stretch, MemoryShelf(count), MemoryShelf(count // period), period)
    trajectory.room_for_notes = extra
    return trajectory


def _leanest_period(stretch: Stretch) -> int:
    """It makes the anchors, and the steps rebuilt between two of them, least together."""
    return isqrt(len(stretch.numbers) // 3) + 1  # a rebuilt step takes about three anchors' room
