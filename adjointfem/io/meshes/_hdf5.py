"""Rows of HDF5 datasets, through the HDF5 library that DOLFINx has loaded.

h5py brings a second copy of the library, which clashes with the first. DOLFINx's own reader takes
only its own layout, and works collectively, so a fault on one rank can hang the others. Here each
rank opens the file by itself, and a fault is an exception.
"""

import ctypes
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
from numpy.typing import NDArray

from ._files import SAVE_AGAIN
from ._limits import check_growth, check_size
from ._raw_mesh import MeshError

_Id = ctypes.c_int64
_DEFAULT = _ALL = _Id(0)
_READ_ONLY, _TRUNCATE, _SELECT_SET, _INTEGER_CLASS, _NOT_ALLOCATED = 0, 2, 0, 0, 0
_GZIP, _SHUFFLE, _CHECKSUM = 1, 2, 3


class Dataset:
    """An open array of numbers."""

    def __init__(self, calls: "_Calls", dataset: _Id, file_size: int) -> None:
        self._calls, self._id, self._file_size = calls, dataset, file_size
        self._space = calls.open("H5Dget_space", "H5Sclose", dataset)
        rank = calls.call("H5Sget_simple_extent_ndims", self._space)
        sizes = _sizes(*[0] * rank)
        calls.call("H5Sget_simple_extent_dims", self._space, sizes, None)
        self.shape: tuple[int, ...] = tuple(sizes)
        stored_type = calls.open("H5Dget_type", "H5Tclose", dataset)
        self.holds_integers = calls.call("H5Tget_class", stored_type) == _INTEGER_CLASS
        self._stored_type = stored_type
        self._layout = calls.open("H5Dget_create_plist", "H5Pclose", dataset)
        check_growth(file_size, prod(self.shape) * calls.call("H5Tget_size", stored_type))
        status = ctypes.c_int()
        calls.call("H5Dget_space_status", dataset, ctypes.byref(status))
        self.was_written = status.value != _NOT_ALLOCATED or 0 in self.shape

    def rows(self, start: int, stop: int) -> NDArray[Any]:
        shape = (stop - start, *self.shape[1:])
        check_size(8 * prod(shape))
        values = np.empty(shape, np.int64 if self.holds_integers else np.float64)
        if _GZIP in self._filters():
            self._unpack_into(values, start)
        elif values.size:
            calls, corner = self._calls, _sizes(start, *[0] * (len(shape) - 1))
            selection = (_SELECT_SET, corner, None, _sizes(*shape), None)
            calls.call("H5Sselect_hyperslab", self._space, *selection)
            spaces = (calls.space(shape), self._space)
            calls.call("H5Dread", self._id, _type(values), *spaces, _DEFAULT, _address(values))
        return values

    def _filters(self) -> list[int]:
        count, unwanted = self._calls.call("H5Pget_nfilters", self._layout), (None,) * 3
        no_name = (ctypes.c_size_t(0), None, None)
        return [
            self._calls.call("H5Pget_filter2", self._layout, i, *unwanted, *no_name)
            for i in range(count)
        ]

    def _unpack_into(self, values: NDArray[Any], start: int) -> None:
        """meshio compresses by default, and some builds of HDF5 lack gzip. So it is undone here."""
        sizes = _sizes(*self.shape)
        self._calls.call("H5Pget_chunk", self._layout, len(sizes), sizes)
        first = [start, *[0] * (len(sizes) - 1)]
        spans = list(zip(first, values.shape, sizes, strict=True))
        for corner in product(*(range(a - a % size, a + n, size) for a, n, size in spans)):
            offsets = [at - a for at, a in zip(corner, first, strict=True)]
            chunk = self._chunk(corner, tuple(sizes))[max(-offsets[0], 0) :]
            target = values[
                tuple(slice(max(o, 0), o + n) for o, n in zip(offsets, sizes, strict=True))
            ]
            target[...] = chunk[tuple(map(slice, target.shape))]

    def _chunk(self, corner: tuple[int, ...], shape: tuple[int, ...]) -> NDArray[Any]:
        calls, dtype = self._calls, self._dtype()
        length, skipped, size = ctypes.c_uint64(), ctypes.c_uint32(), prod(shape) * dtype.itemsize
        calls.call("H5Dget_chunk_storage_size", self._id, _sizes(*corner), ctypes.byref(length))
        check_growth(self._file_size, max(size, length.value))
        buffer = ctypes.create_string_buffer(length.value)
        read = "H5Dread_chunk1" if hasattr(_library(), "H5Dread_chunk1") else "H5Dread_chunk"
        calls.call(read, self._id, _DEFAULT, _sizes(*corner), ctypes.byref(skipped), buffer)
        data = buffer.raw
        for place, step in reversed(list(enumerate(self._filters()))):
            if skipped.value >> place & 1:
                continue
            if step == _GZIP:
                unpacker = zlib.decompressobj()
                data = unpacker.decompress(data, size + 8)
                if not unpacker.eof:
                    raise calls.failure
            elif step == _SHUFFLE:
                data = np.frombuffer(data, np.uint8).reshape(dtype.itemsize, -1).T.tobytes()
            elif step == _CHECKSUM:
                data = data[:-4]  # gzip has one of its own.
            else:
                raise calls.failure
        chunk = np.frombuffer(data, dtype).reshape(shape)
        # As HDF5 converts: what is too large becomes the largest.
        return np.minimum(chunk, np.uint64(2**63 - 1)) if dtype.str[1:] == "u8" else chunk

    def _dtype(self) -> np.dtype[Any]:
        def ask(what: str) -> int:
            return self._calls.call(f"H5Tget_{what}", self._stored_type)

        kind = "ui"[ask("sign")] if self.holds_integers else "f"
        return np.dtype(f"{'<>'[ask('order')]}{kind}{ask('size')}")


@contextmanager
def open_dataset(path: Path, name: str) -> Iterator[Dataset]:
    with _Calls() as calls:
        calls.failure = MeshError(
            f"its data file {path} is cut short, is not HDF5, or is being written. {SAVE_AGAIN}"
        )
        file = calls.open("H5Fopen", "H5Fclose", os.fsencode(path), _READ_ONLY, _DEFAULT)
        calls.failure = MeshError(
            f"its data file {path} has no sound dataset {name}. It is damaged, belongs to another "
            "mesh, or is compressed by a filter other than gzip. Save the mesh again."
        )
        handle = calls.open("H5Dopen2", "H5Dclose", file, name.encode(), _DEFAULT)
        dataset = Dataset(calls, handle, path.stat().st_size)
        if not dataset.was_written:
            raise calls.failure
        yield dataset


def write_datasets(path: Path, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Made in memory: HDF5 cannot close a file on a full disk, and then crashes at exit."""
    with _Calls() as calls:
        calls.failure = OSError(f"Cannot write {path}: there is not enough memory.")
        kind = _Id.in_dll(_library(), "H5P_CLS_FILE_ACCESS_ID_g")
        access = calls.open("H5Pcreate", "H5Pclose", kind)
        room = 2**16 + sum(array.nbytes for array in arrays.values())
        calls.call("H5Pset_fapl_core", access, ctypes.c_size_t(room), ctypes.c_bool(False))
        file = calls.open("H5Fcreate", "H5Fclose", os.fsencode(path), _TRUNCATE, _DEFAULT, access)
        for name, array in arrays.items():
            values = np.ascontiguousarray(array)
            layout = (_type(values), calls.space(values.shape), _DEFAULT, _DEFAULT, _DEFAULT)
            dataset = calls.open("H5Dcreate2", "H5Dclose", file, name.encode(), *layout)
            calls.call("H5Dwrite", dataset, _type(values), _ALL, _ALL, _DEFAULT, _address(values))
        calls.call("H5Fflush", file, 0)
        size = calls.call("H5Fget_file_image", file, None, ctypes.c_size_t(0), returns=_Id)
        image = np.empty(size, np.uint8)
        calls.call("H5Fget_file_image", file, _address(image), ctypes.c_size_t(size), returns=_Id)
    path.write_bytes(image.data)


class _Calls(ExitStack):
    """Calls that raise `failure` where HDF5 would print, and whose handles are closed on exit."""

    failure: Exception

    def __init__(self) -> None:
        super().__init__()
        library, printer, stream = _library(), ctypes.c_void_p(), ctypes.c_void_p()
        library.H5Eget_auto2(_DEFAULT, ctypes.byref(printer), ctypes.byref(stream))
        library.H5Eset_auto2(_DEFAULT, None, None)
        self.callback(library.H5Eset_auto2, _DEFAULT, printer, stream)

    def call(self, name: str, *arguments: object, returns: type = ctypes.c_int) -> int:
        function = _library()[name]
        function.restype = returns
        if (result := function(*arguments)) < 0:
            raise self.failure
        return int(result)

    def open(self, name: str, closer: str, *arguments: object) -> _Id:
        handle = _Id(self.call(name, *arguments, returns=_Id))
        self.callback(_library()[closer], handle)
        return handle

    def space(self, shape: tuple[int, ...]) -> _Id:
        return self.open("H5Screate_simple", "H5Sclose", len(shape), _sizes(*shape), None)


@cache
def _library() -> ctypes.CDLL:
    library = ctypes.CDLL(dolfinx.cpp.__file__)  # A symbol is sought in what it links to, too.
    if not hasattr(library, "H5open"):
        raise OSError(
            "This build of DOLFINx does not expose its HDF5 library. Use another mesh format, or "
            "read the mesh with dolfinx.io.XDMFFile and give it to Domain."
        )
    library.H5open()
    return library


def _type(values: NDArray[Any]) -> _Id:
    name = {"int32": "INT32", "int64": "INT64", "float64": "DOUBLE"}[values.dtype.name]
    return _Id.in_dll(_library(), f"H5T_NATIVE_{name}_g")


def _sizes(*sizes: int) -> "ctypes.Array[ctypes.c_uint64]":
    return (ctypes.c_uint64 * len(sizes))(*sizes)


def _address(values: NDArray[Any]) -> ctypes.c_void_p:
    return values.ctypes.data_as(ctypes.c_void_p)
