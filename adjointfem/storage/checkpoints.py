"""The files from which a killed run goes on.

A checkpoint is one NumPy ``.npz`` archive for each rank, without pickles. Its member ``header`` is
JSON; the member ``i_j`` is array j of part i. The archive has a CRC-32 for each member.
"""

import json
import os
import re
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI
import numpy as np

from .._arrays import Array
from .._machine import notify
from .shelves import writing

FORMAT_VERSION = 1

type Parts = Sequence[list[Array]]

_DAMAGE = (OSError, EOFError, KeyError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error)


class Checkpoints:
    """Those of one sweep, by a step's number. ``owner`` identifies what it solves. Collective."""

    def __init__(self, folder: Path, sweep: str, owner: str, comm: MPI.Intracomm) -> None:
        self.folder, self._sweep, self._owner, self.comm = folder, sweep, owner, comm

    def numbers(self) -> list[int]:
        """Those that any rank has a file of, in order."""
        pattern = re.compile(rf"{self._sweep}-(\d+)\.rank{self.comm.rank}\.npz")
        names = os.listdir(self.folder) if self.folder.is_dir() else []  # noqa: PTH208
        own = [int(found[1]) for name in names if (found := pattern.fullmatch(name))]
        return sorted(set().union(*self.comm.allgather(own)))

    def write(self, number: int, parts: Parts) -> None:
        """A file appears whole or not at all."""
        members: dict[str, Any] = {
            f"{i}_{j}": a for i, part in enumerate(parts) for j, a in enumerate(part)
        }
        header = json.dumps({**self._header(number), "counts": list(map(len, parts))})
        path = self._path(number)
        draft = path.with_suffix(".draft")
        with writing(self.folder, self.comm):
            self.folder.mkdir(parents=True, exist_ok=True)
            try:
                with draft.open("wb") as file:
                    np.savez(file, header=np.array(header), **members)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def read(self, number: int) -> Parts | None:
        """The parts, or None after a notice if any rank's file is missing, damaged or foreign."""
        parts, fault = None, None
        try:
            parts = self._read(number)
        except _DAMAGE as error:
            is_cut = isinstance(error, zipfile.BadZipFile | EOFError)
            fault = f"{self._path(number)}: {'it is cut short or damaged' if is_cut else error}"
        faults = [fault for fault in self.comm.allgather(fault) if fault]
        if faults:
            notify(self.comm, f"a checkpoint cannot be used, and is passed over. {faults[0]}")
        return None if faults else parts

    def remove(self, number: int) -> None:
        with suppress(OSError):
            self._path(number).unlink()

    def _read(self, number: int) -> Parts:
        with zipfile.ZipFile(self._path(number)) as whole:
            if whole.testzip():
                raise ValueError("its checksum is wrong")
        with np.load(self._path(number), allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            if header["version"] != FORMAT_VERSION:
                raise ValueError(f"its format, {header['version']}, is another release's")
            if not self._header(number).items() <= header.items():
                raise ValueError("it belongs to another run, step or rank")
            return [[archive[f"{i}_{j}"] for j in range(n)] for i, n in enumerate(header["counts"])]

    def _header(self, number: int) -> dict[str, object]:
        place = {"sweep": self._sweep, "step": number, "rank": self.comm.rank}
        return {"version": FORMAT_VERSION, "owner": self._owner, **place}

    def _path(self, number: int) -> Path:
        return self.folder / f"{self._sweep}-{number:07}.rank{self.comm.rank}.npz"
