"""ParaView's .pvd file, which lists a data file for each time."""

import math
import os
from pathlib import Path
from xml.etree.ElementTree import ParseError, parse
from xml.sax.saxutils import quoteattr

from .._files import replacing

_HEAD = b'<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>\n'
_FOOT = b"</Collection>\n</VTKFile>\n"


class Collection:
    """It is in order of time and whole after each ``add``, at a cost that does not grow.

    Blanks are kept before and after the entries. A new first or last one is written over them.
    """

    _start: int
    _end: int
    _limit: int
    _first: float
    _last: float
    _mark: tuple[int, ...]

    def __init__(self, path: Path, files: dict[float, str]) -> None:
        """``files`` are relative to the folder of ``path``."""
        self._path, self.files = path, files
        self._rewrite(with_room=False)

    def add(self, time: float, file: str) -> None:
        if time in self.files:
            return
        self.files[time], entry = file, _entry(time, file)
        place: int | None
        if time > self._last and self._end + len(entry) <= self._limit:
            place, self._end, self._last = self._end, self._end + len(entry), time
        elif time < self._first and self._start - len(entry) >= len(_HEAD):
            place = self._start = self._start - len(entry)
            self._first = time
        else:
            place = None
        if place is None or not self._overwrite(place, entry):
            self._rewrite()

    def _overwrite(self, place: int, entry: bytes) -> bool:
        """Unless someone else has changed the file."""
        try:
            with self._path.open("r+b", buffering=0) as file:
                if _mark(file.fileno()) != self._mark:
                    return False
                os.pwrite(file.fileno(), entry, place)
                self._mark = _mark(file.fileno())
        except FileNotFoundError:
            return False
        return True

    def _rewrite(self, with_room: bool = True) -> None:
        body = b"".join(_entry(*pair) for pair in sorted(self.files.items()))
        room = b" " * len(body) * with_room
        with replacing(self._path) as file:
            file.write(_HEAD + room + body + room + _FOOT)
            file.flush()
            self._mark = _mark(file.fileno())
        self._start = len(_HEAD) + len(room)
        self._end = self._start + len(body)
        self._limit = self._end + len(room)
        self._first, self._last = (
            min(self.files, default=-math.inf),
            max(self.files, default=math.inf),
        )


def read_collection(path: Path) -> dict[float, str] | None:
    """Its files by time, or None if it is no such file."""
    try:
        (collection,) = parse(path).findall("Collection")
        return {float(entry.attrib["timestep"]): entry.attrib["file"] for entry in collection}
    except (ParseError, KeyError, ValueError):
        return None


def _entry(time: float, file: str) -> bytes:
    return f'<DataSet timestep="{time!r}" file={quoteattr(file)}/>\n'.encode()


def _mark(descriptor: int) -> tuple[int, ...]:
    status = os.fstat(descriptor)
    return status.st_ino, status.st_size, status.st_mtime_ns
