"""Where a result goes, and how it gets there whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from mpi4py import MPI


def with_suffix(path: str | os.PathLike[str], suffixes: tuple[str, ...]) -> Path:
    """The path, with the first of the suffixes if it has none."""
    path = Path(path)
    if path.suffix and path.suffix.lower() not in suffixes:
        raise ValueError(f"Cannot use {path}. End its name with {' or '.join(suffixes)}.")
    return path if path.suffix else path.with_suffix(suffixes[0])


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the path in one move, so that a kill leaves the old one or the new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # Groups of ranks that run one script may each write the same path.
    draft = path.with_name(f"{path.name}.{MPI.COMM_WORLD.rank}.part")
    try:
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
