"""Places for lists of arrays, by the number of their step."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile, gettempdir
from weakref import finalize

from mpi4py import MPI
import numpy as np

from .._arrays import SCALAR, Array
from .._parallel import fail_together

type Shelf = dict[int, list[Array]] | MemoryShelf | DiskShelf

_MOST_IN_A_SLAB = 1 << 25
"""In numbers."""


_SPARE_SLABS: list[list[Array]] = []
"""Those that have fallen free, in each of the blocks that reuse them."""


class MemoryShelf(dict[int, list[Array]]):
    """It keeps copies, for about ``count`` steps, in a few large slabs.

    The system maps those in huge pages, five times as fast as it would many small arrays.
    """

    def __init__(self, count: int) -> None:
        super().__init__()
        self.count, self._room = count, np.zeros(0, SCALAR)

    def __setitem__(self, number: int, arrays: list[Array]) -> None:
        if (size := sum(array.size for array in arrays)) > len(self._room):
            self._room = _slab(size * max(min(self.count - len(self), _MOST_IN_A_SLAB // size), 1))
        copies = []
        for array in arrays:
            copies.append(self._room[: array.size].reshape(array.shape))
            copies[-1][...], self._room = array, self._room[array.size :]
        super().__setitem__(number, copies)


class Notes:
    """A shelf for each key, of as many of ``count`` steps as fit in ``room`` bytes on all ranks."""

    def __init__(self, room: float = 0, count: int = 0) -> None:
        self._room, self._count = room, count
        self._shelves: dict[Hashable, MemoryShelf] = {}

    def add(self, key: Hashable, number: int, arrays: list[Array], global_size: int) -> None:
        if (shelf := self._shelves.get(key)) is None:
            size = max(global_size, 1) * np.dtype(SCALAR).itemsize
            shelf = self._shelves[key] = MemoryShelf(min(int(self._room // size), self._count))
            self._room -= shelf.count * size
        if len(shelf) < shelf.count and number not in shelf:
            shelf[number] = arrays

    def get(self, key: Hashable, number: int) -> list[Array] | None:
        return self._shelves[key].get(number) if key in self._shelves else None


@contextmanager
def reusing_slabs() -> Iterator[None]:
    """Within it, new shelves take over the memory of those that go, which is already mapped."""
    _SPARE_SLABS.append([])
    try:
        yield
    finally:
        _SPARE_SLABS.pop()


def spare_bytes() -> int:
    """Those that wait to be taken over, on this rank."""
    return sum(slab.nbytes for slabs in _SPARE_SLABS for slab in slabs)


def _slab(size: int) -> Array:
    spare = _SPARE_SLABS[-1] if _SPARE_SLABS else []
    sizes = [len(slab) for slab in spare]
    if size not in sizes:
        spare.clear()  # this run is of another shape
    memory = spare.pop(sizes.index(size)) if spare else np.empty(size, SCALAR)
    # Through a memoryview, so that every part that is handed out keeps this array alive.
    slab = np.frombuffer(memory.data, SCALAR)
    finalize(slab, _fall_free, memory).atexit = False
    return slab


def _fall_free(memory: Array) -> None:
    if _SPARE_SLABS:
        _SPARE_SLABS[-1].append(memory)


class DiskShelf:
    """Each rank's own file. It has no name, so it goes with the process, however that ends.

    Making it, writing and reading are collective.
    """

    def __init__(self, folder: Path | None, comm: MPI.Intracomm) -> None:
        self._folder, self._comm = folder or Path(gettempdir()), comm
        self._places: dict[int, tuple[int, list[tuple[int, ...]]]] = {}
        self._end = 0
        with writing(self._folder, comm):
            self._folder.mkdir(parents=True, exist_ok=True)
            # Unbuffered, so that a full disk shows at once. It stays open until the shelf goes.
            self._file = TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
            finalize(self, self._file.close)

    def __contains__(self, number: int) -> bool:
        return number in self._places

    def __setitem__(self, number: int, arrays: list[Array]) -> None:
        with writing(self._folder, self._comm):
            self._file.seek(self._end)
            for array in arrays:
                rest = _bytes_of(np.ascontiguousarray(array, dtype=SCALAR))
                while rest:
                    rest = rest[self._file.write(rest) :]
        self._places[number] = self._end, [array.shape for array in arrays]
        self._end = self._file.tell()

    def __getitem__(self, number: int) -> list[Array]:
        start, shapes = self._places[number]
        arrays = [np.empty(shape, dtype=SCALAR) for shape in shapes]
        with fail_together(self._comm):
            self._file.seek(start)
            for rest in map(_bytes_of, arrays):
                while rest:
                    if not (count := self._file.readinto(rest)):
                        raise OSError(f"A scratch file in {self._folder} has been cut short.")
                    rest = rest[count:]  # noqa: PLW2901
        return arrays


@contextmanager
def writing(folder: Path, comm: MPI.Intracomm) -> Iterator[None]:
    """Turn any rank's failure to write into one clear error on all. Collective."""
    with fail_together(comm):
        try:
            yield
        except OSError as error:
            raise OSError(
                f"Cannot write in {folder}: {error.strerror or error}. Free some space there, or "
                "name another folder. What was saved before is intact."
            ) from error


def _bytes_of(array: Array) -> memoryview:
    return array.reshape(-1).view(np.uint8).data
