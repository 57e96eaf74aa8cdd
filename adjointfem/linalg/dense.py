"""Factors, with pivoting, of a matrix so small that every rank takes all of it."""

from pathlib import Path

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from .._native import kernel
from .._parallel import fail_together

_CLEAR_PIVOT = 1e-11
"""In rows and columns whose largest entry is about 1. A singular matrix's least is round-off."""


class Dense:
    """Those of any matrix of one size and distribution. Every method is collective."""

    structure, effort = None, 20.0

    def __init__(self, matrix: PETSc.Mat, comm: MPI.Intracomm) -> None:
        self._comm, self._own = comm, slice(*matrix.getOwnershipRange())
        self._size = size = matrix.getSize()[0]
        lu, self._least_pivot = np.empty((size, size)), np.empty(1)
        room = size, lu, np.empty((size, 3), np.int32), np.empty(size, np.int32), np.empty(2 * size)
        with fail_together(comm):
            source = Path(__file__).with_suffix(".c")
            self._factorise = kernel(source, "factorise").given(*room, self._least_pivot)
            self._solves = [kernel(source, "solve").given(*room, transpose) for transpose in (0, 1)]
        self.bytes = comm.size * lu.nbytes
        self.factorise(matrix)

    def factorise(self, matrix: PETSc.Mat) -> bool:
        """Take those of a matrix. Returns whether it is plainly finite and regular."""
        starts, columns, values = matrix.getValuesCSR()
        if self._comm.size > 1:
            parts = self._comm.allgather((np.diff(starts), columns, values))
            lengths, columns, values = map(np.concatenate, zip(*parts, strict=True))
            starts = np.append(0, lengths.cumsum())
        self._factorise(np.asarray(starts, np.int32), np.asarray(columns, np.int32), values)
        return bool(self._least_pivot[0] > _CLEAR_PIVOT)

    def solve(self, rights: Array, transpose: bool = False) -> Array:
        """The solution for each row of ``rights``."""
        whole = np.zeros((len(rights), self._size))
        whole[:, self._own] = rights
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, whole)
        self._solves[transpose](len(whole), whole)
        return np.ascontiguousarray(whole[:, self._own])
