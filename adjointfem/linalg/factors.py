"""The default direct solver: each rank factorises its interior, and all of them the interface.

A solve then takes one reduction, and several right-hand sides share each pass over the factors.
"""

import warnings
from itertools import count
from typing import ClassVar, Protocol
from weakref import WeakSet

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc
from scipy import linalg, sparse
from scipy.linalg import lapack

from .._arrays import Array
from .._parallel import fail_together, on_any_rank
from ..assembly.entries import rows_of
from .analysis import Analysis
from .interface import Interface
from .multifrontal import Triangles
from .real_form import is_real_form

_MOST_LANES = 16
_THIN = 0.6
"""Stored zeros are dropped if no more than this part of the entries is left."""
_STRONG = 1e-3
"""A coupling that is over this part of its row's largest."""
_FREE_INTERFACE, _INTERFACE_BY_CUT = 500, 4
"""An interface may have so many unknowns, and so many more for each on a cut through one rank."""
_MULTIPLICATIONS_BY_ENTRY = 12
"""A factorisation does about so many in the time that a solve takes for one entry."""
_LEAST_EFFORT = 20


class WideInterfaceError(Exception):
    """The ranks share too many unknowns for one dense matrix."""


class Structure:
    """What matrices with one pattern have in common. Collective."""

    _known: ClassVar[WeakSet["Structure"]] = WeakSet()
    _names = count()

    def __init__(self, rows: sparse.csr_array, waits: Array, comm: MPI.Intracomm, most: int):
        self._key = _key_of(rows, waits, comm)
        self.interface, entries = None, np.arange(rows.shape[0])
        if comm.size > 1:
            if (interface := Interface.of(rows, comm, most)) is None:
                raise WideInterfaceError
            self.interface, entries = interface, interface.interior
            rows = interface.parts(waits, comm)[0]
            waits = rows.data
        with fail_together(comm):
            self.analysis = Analysis(rows, len(entries), waits)
        self.entries = entries[self.analysis.order[: len(entries)]].astype(np.int32)
        """The rank's interior entries, in the order of elimination."""
        self._name = comm.bcast(next(self._names))
        self._known.add(self)

    @classmethod
    def of(
        cls, rows: sparse.csr_array, waits: Array, comm: MPI.Intracomm, most: int
    ) -> "Structure":
        """That of each rank's rows. It is an earlier matrix's, if all ranks still have that."""
        key = _key_of(rows, waits, comm)
        alike = {s._name: s for s in cls._known if all(map(np.array_equal, s._key, key))}
        shared = set.intersection(*comm.allgather(set(alike)))
        return alike[min(shared)] if shared else cls(rows, waits, comm, most)


def _key_of(rows: sparse.csr_array, waits: Array, comm: MPI.Intracomm) -> list[Array]:
    return [np.array([*rows.shape, comm.py2f()]), rows.indptr, rows.indices, np.packbits(waits)]


def _waits(rows: sparse.csr_array, diagonal: Array) -> Array:
    """Which entries are the large ones of rows with a zero on the diagonal."""
    if diagonal.all():
        return np.zeros(rows.nnz, dtype=bool)
    sizes = abs(rows)
    limits = np.where(diagonal == 0, _STRONG * sizes.max(axis=1).toarray().ravel(), np.inf)
    waits: Array = sizes.data > np.repeat(limits, np.diff(rows.indptr))
    return waits


def factorised(
    matrix: PETSc.Mat, comm: MPI.Intracomm, symmetric: bool, dimension: int
) -> "Factors":
    """The mesh's ``dimension`` decides which interface is too wide. Collective.

    A real form is factorised as the complex matrix that it stands for, in half the memory.
    """
    rows = _rows_of(matrix, comm)
    diagonal = rows.diagonal(comm.scan(rows.shape[0]) - rows.shape[0])
    return Factors(rows, diagonal, comm, symmetric, dimension)


class OwnFactors(Protocol):
    """They stand in for one of PETSc's solvers."""

    @property
    def structure(self) -> object:
        """What later factors may find, while it is kept alive."""

    bytes: int
    effort: float
    """About how many solves take as long as the factorisation."""

    def solve(self, rights: Array, transpose: bool = False) -> Array:
        """The solution for each row of ``rights``. Collective."""


class Diagonal:
    """The inverse of a diagonal matrix, such as a lumped mass. Its solves do not communicate."""

    structure, effort = None, float(_LEAST_EFFORT)

    def __init__(self, diagonal: Array, comm: MPI.Intracomm) -> None:
        with np.errstate(all="ignore"):
            self._inverse = 1 / diagonal
        self.bytes = comm.allreduce(diagonal.nbytes)

    def solve(self, rights: Array, transpose: bool = False) -> Array:
        """The solution for each row of ``rights``."""
        with np.errstate(all="ignore"):
            solutions: Array = self._inverse * rights
        return solutions


class Factors:
    """Those of each rank's rows, without pivoting inside a rank. Every method is collective."""

    def __init__(
        self,
        rows: sparse.csr_array,
        diagonal: Array,
        comm: MPI.Intracomm,
        symmetric: bool,
        dimension: int,
    ) -> None:
        self._comm, self._is_complex = comm, np.iscomplexobj(rows.data)
        cut = (rows.shape[1] / comm.size) ** (1 - 1 / dimension)
        widest = _FREE_INTERFACE + int(_INTERFACE_BY_CUT * cut)
        self.structure = Structure.of(rows, _waits(rows, diagonal), comm, widest)
        analysis, interface = self.structure.analysis, self.structure.interface
        if interface:
            rows, dense = interface.parts(rows.data, comm)
        with fail_together(comm):
            self._triangles = Triangles(analysis, rows.data, symmetric, self.structure.entries)
        self.bytes = comm.allreduce(self._triangles.bytes)
        operations, entries = analysis.operations * (2 - symmetric), 2 * analysis.entries + 1
        effort = _LEAST_EFFORT + operations / entries / _MULTIPLICATIONS_BY_ENTRY
        self.effort: float = comm.allreduce(effort, op=MPI.MAX)
        if interface and interface.size:
            shares = np.zeros_like(dense)
            shares[np.ix_(interface.touched, interface.touched)] = self._triangles.complement
            comm.Allreduce(MPI.IN_PLACE, shares)
            with warnings.catch_warnings(action="ignore"):  # the checks find a singular one
                self._dense = linalg.lu_factor(dense + shares, check_finite=False)
            self.bytes += comm.size * dense.nbytes
        del self._triangles.complement

    def solve(self, rights: Array, transpose: bool = False) -> Array:
        """The solution for each row of ``rights``."""
        if not self._is_complex:
            return self._solve(rights, transpose, _MOST_LANES)
        real, negative = np.split(rights, 2, axis=1)
        solutions = self._solve(real - 1j * negative, transpose, lanes=1)
        return np.hstack([solutions.real, solutions.imag])

    def _solve(self, rights: Array, transpose: bool, lanes: int) -> Array:
        if len(rights) > lanes:
            groups = np.split(rights, range(lanes, len(rights), lanes))
            return np.vstack([self._solve(group, transpose, lanes) for group in groups])
        interface, rights = self.structure.interface, np.ascontiguousarray(rights)
        solutions, touched = np.empty_like(rights), self._triangles.forward(rights, transpose)
        if interface and interface.size:
            loads = np.zeros((interface.size, len(rights)), rights.dtype)
            loads[interface.touched] = touched
            loads[interface.places] += rights.take(interface.own, axis=1).T
            self._comm.Allreduce(MPI.IN_PLACE, loads)
            shared = (lapack.zgetrs if self._is_complex else lapack.dgetrs)(
                *self._dense, loads, int(transpose)
            )[0]
            touched[:] = shared.take(interface.touched, axis=0)
            solutions.T[interface.own] = shared.take(interface.places, axis=0)
        self._triangles.backward(solutions, transpose)
        return solutions


def _rows_of(matrix: PETSc.Mat, comm: MPI.Intracomm) -> sparse.csr_array:
    """This rank's; of a real form, those of its complex matrix."""
    own, size = matrix.getSizes()[0]
    rows = rows_of(matrix)
    if is_real_form(matrix):
        halves = np.repeat(np.diff(matrix.getOwnershipRanges()) // 2, 2)
        is_real = np.repeat(np.tile([True, False], comm.size), halves)
        upper = rows[: own // 2].tocoo()
        columns = np.where(is_real, np.cumsum(is_real), np.cumsum(~is_real))[upper.col] - 1
        values = upper.data * np.where(is_real[upper.col], 1, -1j)
        rows = sparse.csr_array((values, (upper.row, columns)), (own // 2, size // 2))
    if not on_any_rank(comm, np.count_nonzero(rows.data) > _THIN * rows.nnz):
        rows.eliminate_zeros()
    return rows
