"""The numbers in one of PETSc's sparse matrices, where they are. petsc4py only copies them."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from .._arrays import SCALAR, Array


def is_open(matrix: PETSc.Mat) -> bool:
    """Whether it is assembled, and has all its entries in one array that we can reach."""
    return bool(matrix.getType() == "seqaij" and matrix.isAssembled() and _library())


@contextmanager
def values_of(matrix: PETSc.Mat, access: str = "") -> Iterator[Array]:
    """Those of one that is open, by rows. Unless the access is "Read", it counts as changed."""
    library, handle, start = _library(), ctypes.c_void_p(matrix.handle), ctypes.c_void_p()
    assert library
    if library[f"MatSeqAIJGetArray{access}"](handle, ctypes.byref(start)):
        raise RuntimeError("PETSc does not give the entries of a matrix.")
    try:
        memory = ctypes.c_char * (stored_count(matrix) * np.dtype(SCALAR).itemsize)
        yield np.frombuffer(memory.from_address(start.value or 0), SCALAR)
    finally:
        library[f"MatSeqAIJRestoreArray{access}"](handle, ctypes.byref(start))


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


@cache
def _library() -> ctypes.CDLL | None:
    """PETSc's functions, through the module that is linked to them."""
    library = ctypes.CDLL(PETSc.__file__)
    return library if hasattr(library, "MatSeqAIJGetArrayRead") else None
