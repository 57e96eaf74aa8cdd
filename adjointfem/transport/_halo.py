"""A rank's cells, with those of other ranks that its characteristics may reach."""

from collections.abc import Sequence

import basix
import numpy as np
from dolfinx.mesh import Mesh

from .._arrays import Array
from .._parallel import comm_of
from ..variables.spaces import owned_cells

OPEN, CLOSED, _BEYOND_HALO = -1, -2, -3
"""What lies past a side that has no neighbour, as the tracking kernel has it."""


def sides_of(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """A cell of each of this rank's facets, and the number of the vertex that it is opposite to."""
    dim, topology = mesh.topology.dim, mesh.topology
    topology.create_connectivity(dim, dim - 1)
    around = topology.connectivity(dim - 1, dim)
    cells = np.minimum(
        around.array[around.offsets[facets]], around.array[around.offsets[facets + 1] - 1]
    )
    local = (
        topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)[cells] == facets[:, None]
    ).argmax(axis=1)
    corners = basix.topology(mesh.basix_cell())[dim - 1]
    opposite = np.array([sum(range(dim + 1)) - sum(facet) for facet in corners], dtype=np.int32)
    return cells, opposite[local]


def boxes_of(mesh: Mesh) -> tuple[Array, Array]:
    """The lower and upper corner of each owned cell."""
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][owned_cells(mesh)]]
    return nodes.min(axis=1), nodes.max(axis=1)


class Halo:
    """The owned cells first, and then those within a ``reach`` of their box. All is collective.

    ``boundary`` has the kind of each side on the mesh's boundary, with its cell and number.
    """

    def __init__(
        self, mesh: Mesh, boundary: Sequence[tuple[int, Array, Array]], reach: float
    ) -> None:
        self._comm, self.reach, dim = comm_of(mesh), reach, mesh.topology.dim
        lower, upper = boxes_of(mesh)
        own = lower.min(axis=0, initial=np.inf) - reach, upper.max(axis=0, initial=-np.inf) + reach
        self._sent = [
            np.flatnonzero(
                ((upper >= low) & (lower <= high)).all(axis=1) & (rank != comm_of(mesh).rank)
            )
            for rank, (low, high) in enumerate(comm_of(mesh).allgather(own))
        ]
        self._bounds = np.cumsum([len(lower), *comm_of(mesh).alltoall(list(map(len, self._sent)))])
        self.size = int(self._bounds[-1])

        corners = mesh.topology.connectivity(dim, 0).array[: len(lower) * (dim + 1)]
        vertices = mesh.topology.index_map(0).local_to_global(corners).reshape(-1, dim + 1)
        beyond = np.full(vertices.shape, _BEYOND_HALO, dtype=np.int32)
        for kind, cells, sides in boundary:
            beyond[cells, sides] = kind
        self.neighbours = self.fetch(beyond)
        self.across = _connect(self.fetch(vertices), self.neighbours)

    def fetch(self, table: Array) -> Array:
        """A table with a row for each of its cells, from the ranks' tables for their own."""
        return np.concatenate([table, *self._comm.alltoall([table[cells] for cells in self._sent])])

    def give_back(self, table: Array) -> Array:
        """The transpose of ``fetch``."""
        own, *others = np.split(table, self._bounds[:-1])
        own = own.copy()
        for cells, rows in zip(self._sent, self._comm.alltoall(others), strict=True):
            own[cells] += rows
        return own


def _connect(vertices: Array, neighbours: Array) -> Array:
    """Fill in the neighbours, and return each vertex's number in the cell past each side."""
    count = vertices.shape[1]
    others = [np.delete(np.arange(count), side) for side in range(count)]
    facets = np.sort(vertices[:, others], axis=2).reshape(-1, count - 1)
    order = np.lexsort(facets.T)
    twins = np.flatnonzero((facets[order[1:]] == facets[order[:-1]]).all(axis=1))
    across = np.zeros((len(vertices), count, count), dtype=np.int8)
    for here, there in ((order[twins], order[twins + 1]), (order[twins + 1], order[twins])):
        (cells, sides), (beyond, opposite) = np.divmod(here, count), np.divmod(there, count)
        neighbours[cells, sides] = beyond
        across[cells, sides] = (vertices[cells, :, None] == vertices[beyond, None]).argmax(axis=2)
        across[cells, sides, sides] = opposite
    return across
