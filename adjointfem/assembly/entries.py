"""The numbers in one of PETSc's sparse matrices, where they are. petsc4py only copies them."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc
from scipy import sparse

from .._arrays import SCALAR, Array


def matrix_of(
    rows: sparse.csr_array, comm: MPI.Intracomm, own_columns: int, block_size: int = 1
) -> PETSc.Mat:
    """From each rank's rows. Collective."""
    rows.sum_duplicates()
    indices = (x.astype(PETSc.IntType, copy=False) for x in (rows.indptr, rows.indices))
    sizes, csr = (
        ((rows.shape[0], None), (own_columns, None)),
        (*indices, rows.data.astype(SCALAR, copy=False)),
    )
    return PETSc.Mat().createAIJ(sizes, (block_size,) * 2, csr=csr, comm=comm)


def is_open(matrix: PETSc.Mat) -> bool:
    """Whether it is assembled, and has all its entries in one array that we can reach."""
    return bool(matrix.getType() == "seqaij" and matrix.isAssembled() and _library())


@contextmanager
def values_of(matrix: PETSc.Mat, access: str = "") -> Iterator[Array]:
    """Those of one that is open, by rows. Unless the access is "Read", it counts as changed."""
    with _values(ctypes.c_void_p(matrix.handle), stored_count(matrix), access) as values:
        yield values


class Insertion:
    """Adds compressed rows, in a distributed matrix's local numbering, to any of its pattern.

    PETSc would search for each entry's place each time. Nothing communicates.
    """

    def __init__(self, matrix: PETSc.Mat, starts: Array, columns: Array) -> None:
        (first, stop), size = matrix.getOwnershipRange(), matrix.getSize()[1]
        numbering = matrix.getLGMap()
        numbers = numbering[1].indices.astype(np.int64)
        for each in numbering:
            each.destroy()
        stored, own = rows_of(matrix).tocoo(), min(stop - first, len(starts) - 1)
        rows, self._end = np.repeat(np.arange(own), np.diff(starts[: own + 1])), starts[own]
        keys = size * stored.row.astype(np.int64) + stored.col
        sources = np.full(stored.nnz, len(columns))
        sources[np.searchsorted(keys, size * rows + numbers[columns[: self._end]])] = np.arange(
            self._end
        )
        is_own = (stored.col >= first) & (stored.col < stop)
        self._sources = sources[is_own], sources[~is_own]
        ghosts = np.arange(own, len(starts) - 1, dtype=PETSc.IntType)
        self._ghosts = starts[own:] - self._end, columns[self._end :], ghosts

    @staticmethod
    def suits(matrix: PETSc.Mat) -> bool:
        return bool(matrix.getType() == "mpiaij" and matrix.isAssembled() and _library())

    def add(self, matrix: PETSc.Mat, values: Array) -> None:
        """The values end in one more zero. Then the matrix must be assembled."""
        parts = ctypes.c_void_p(), ctypes.c_void_p()
        _call("MatMPIAIJGetSeqAIJ", ctypes.c_void_p(matrix.handle), *map(ctypes.byref, parts), None)
        for part, sources in zip(parts, self._sources, strict=True):
            with _values(part, len(sources), "") as stored:
                stored[:] += values.take(sources)
        starts, columns, rows = self._ghosts
        matrix.setValuesLocalIJV(starts, columns, values[self._end : -1], True, rows)


def stored_count(matrix: PETSc.Mat) -> int:
    """That of this rank's entries."""
    return int(matrix.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"])


def nonzero_count(matrix: PETSc.Mat) -> int:
    """That of those that are not zero."""
    if not is_open(matrix):
        return int(np.count_nonzero(matrix.getValuesCSR()[2]))
    with values_of(matrix, "Read") as values:
        return int(np.count_nonzero(values))


def rows_of(matrix: PETSc.Mat) -> sparse.csr_array:
    """A copy of this rank's, in all the columns."""
    (own, _), (_, size) = matrix.getSizes()
    if not is_open(matrix):
        return sparse.csr_array(matrix.getValuesCSR()[::-1], (own, size))
    with values_of(matrix, "Read") as values:
        return sparse.csr_array((values.copy(), *matrix.getRowIJ()[::-1]), (own, size))


def petsc_function(name: str) -> int | None:
    """Its address, for C code to call it, if we can reach it."""
    library = _library()
    return ctypes.cast(library[name], ctypes.c_void_p).value if library else None


@contextmanager
def _values(matrix: ctypes.c_void_p, count: int, access: str) -> Iterator[Array]:
    _call(f"MatSeqAIJGetArray{access}", matrix, ctypes.byref(start := ctypes.c_void_p()))
    try:
        memory = ctypes.c_char * (count * np.dtype(SCALAR).itemsize)
        yield np.frombuffer(memory.from_address(start.value or 0), SCALAR) if count else np.zeros(0)
    finally:
        _call(f"MatSeqAIJRestoreArray{access}", matrix, ctypes.byref(start))


def _call(name: str, *arguments: object) -> None:
    if code := getattr(_library(), name)(*arguments):
        raise PETSc.Error(code)


@cache
def _library() -> ctypes.CDLL | None:
    """PETSc's functions, through the module that is linked to them."""
    library = ctypes.CDLL(PETSc.__file__)
    return library if hasattr(library, "MatSeqAIJGetArrayRead") else None
