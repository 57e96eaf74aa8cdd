"""Cut a distributed matrix along a few unknowns, so that no rank's others touch another rank's."""

from typing import NamedTuple, Self

from mpi4py import MPI
import numpy as np
from scipy import sparse

from .._arrays import Array

_MOST_PER_RANK = 4
"""At most about so many rows reach another rank, for each unknown of the interface."""


class Interface(NamedTuple):
    """Those unknowns, and where each rank's part of the matrix comes from.

    A rank's own matrix has its ``interior``, and then the ``touched`` part of the interface. Its
    entries are taken from the rank's own and then from those of all the interface's rows.
    """

    size: int
    interior: Array
    own: Array
    """This rank's entries that are on the interface."""
    places: Array
    """Those, in the interface."""
    touched: Array
    sent: Array
    """The entries in the rows of ``own``."""
    local: sparse.csr_array
    """One more than the index of each entry."""
    block: sparse.coo_array
    """Likewise, the interface's own entries, among those that are sent."""

    @classmethod
    def of(cls, rows: sparse.csr_array, comm: MPI.Intracomm, most: int) -> Self | None:
        """That of each rank's rows, unless it has more than ``most`` unknowns. Collective."""
        count, first = rows.shape[0], comm.scan(rows.shape[0]) - rows.shape[0]
        owners = first + np.repeat(np.arange(count), np.diff(rows.indptr))
        crosses = (rows.indices < first) | (rows.indices >= first + count)
        if comm.allreduce(len(np.unique(owners[crosses]))) > _MOST_PER_RANK * most:
            return None
        edges = np.hstack(comm.allgather(np.array([owners[crosses], rows.indices[crosses]])))
        if len(cut := _cover(edges)) > most:
            return None
        places = np.flatnonzero((cut >= first) & (cut < first + count))
        own = cut[places] - first
        interior = np.setdiff1d(np.arange(count), own)

        numbered = _numbered(rows)
        sent = numbered[own]
        across = _numbered(sparse.vstack(comm.allgather(sent), format="csr"))
        inward, outward = across[:, first + interior], numbered[interior]
        inward.data += rows.nnz
        touched = np.union1d(inward.tocoo().row, outward[:, cut].indices).astype(int)
        lower = sparse.hstack([inward[touched], sparse.csr_array((len(touched),) * 2, dtype=int)])
        upper = outward[:, np.append(first + interior, cut[touched])]
        local = sparse.vstack([upper, lower], format="csr").sorted_indices()
        block = across[:, cut].tocoo()
        return cls(len(cut), interior, own, places, touched, sent.data - 1, local, block)

    def parts(self, values: Array, comm: MPI.Intracomm) -> tuple[sparse.csr_array, Array]:
        """From a rank's entries: its own matrix, and the interface's dense one. Collective."""
        across, local = np.concatenate(comm.allgather(values[self.sent])), self.local
        dense = np.zeros((self.size,) * 2, values.dtype)
        dense[self.block.coords] = across[self.block.data - 1]
        entries = np.append(values, across)[local.data - 1]
        return sparse.csr_array((entries, local.indices, local.indptr), local.shape), dense


def _numbered(rows: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((np.arange(1, rows.nnz + 1), rows.indices, rows.indptr), rows.shape)


def _cover(edges: Array) -> Array:
    """Few unknowns, of which each edge has one: in turn, that with the most edges left."""
    unknowns, ends = np.unique(edges, return_inverse=True)
    graph = sparse.csr_array(
        (np.ones(edges.shape[1], bool), tuple(ends.reshape(2, -1))), (len(unknowns),) * 2
    )
    graph = (graph + graph.T).tocsr()
    degrees, chosen = np.diff(graph.indptr), []
    while degrees.max(initial=0) > 0:
        chosen.append(best := degrees.argmax())
        degrees[graph.indices[graph.indptr[best] : graph.indptr[best + 1]]] -= 1
        degrees[best] = 0
    return np.sort(unknowns[chosen].astype(int))
