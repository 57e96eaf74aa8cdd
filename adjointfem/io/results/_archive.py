"""The file of saved fields: a NumPy archive, without pickles, under a header in JSON.

The format is in docs/results.md. Every later release must read each version that was ever written.
"""

import hashlib
import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Array
from .._files import replacing

FORMAT, VERSION = "adjointfem fields", 1

type Record = dict[str, Any]
"""What JSON can hold, and arrays."""

_DAMAGE = (EOFError, LookupError, OSError, RuntimeError, TypeError, ValueError)
_DAMAGE_OF_ZIP = (zipfile.BadZipFile, zlib.error)


class MismatchError(Exception):
    """Why a sound file does not fit. ``reading`` adds the file's name."""


def write_archive(path: Path, content: Record) -> None:
    """Each array becomes a member, once however often it occurs, and leaves its name behind."""
    members: dict[str, Any] = {}
    names: dict[tuple[object, ...], str] = {}

    def stored(array: Array) -> Record:
        key = array.dtype, array.shape, hashlib.sha256(array.tobytes()).digest()
        name = names.setdefault(key, f"array{len(names)}")
        members[name] = array
        return {"array": name}

    header = json.dumps({"format": FORMAT, "version": VERSION, **content}, default=stored)
    with replacing(path) as file:
        np.savez(file, header=np.array(header), allow_pickle=False, **members)
        file.flush()
        os.fsync(file.fileno())  # so that it outlasts a crash of the machine too


@contextmanager
def reading(path: Path) -> Iterator[Record]:
    """The content. Whatever in it trips up the block is reported as damage."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file at {path.absolute()}. Check the path.")
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                yield _content(archive)
        except MismatchError as error:
            raise ValueError(f"Cannot load {path}: {error} Nothing was changed.") from None
        except (*_DAMAGE, *_DAMAGE_OF_ZIP) as error:
            raise ValueError(
                f"Cannot load {path}: it is damaged, or save_fields did not write it ({error}). "
                "Copy or save it again. Nothing was changed."
            ) from error


def _content(archive: zipfile.ZipFile) -> Record:
    def member(name: str) -> Array:
        # Read to its end, where the checksum is compared, before NumPy believes any of it.
        data = io.BytesIO(archive.read(f"{name}.npy"))
        return np.lib.format.read_array(data, allow_pickle=False)

    text = str(member("header"))
    header = json.loads(text)
    if header["format"] != FORMAT or header["version"] < 1:
        raise ValueError("its header is of another format")
    if header["version"] > VERSION:
        raise MismatchError(
            f"its format is version {header['version']}, and this release reads up to version "
            f"{VERSION}. Upgrade adjointfem."
        )
    load = cache(member)
    content: Record = json.loads(
        text, object_hook=lambda item: load(item["array"]) if item.keys() == {"array"} else item
    )
    return content
