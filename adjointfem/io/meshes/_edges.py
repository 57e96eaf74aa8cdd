"""Lines of edges in a 3-D mesh, where only their vertices are given."""

import numpy as np
from dolfinx.mesh import Mesh, entities_to_geometry

from ..._parallel import comm_of, on_any_rank
from ._exchange import Meeting, look_up
from ._raw_mesh import Integers


def without_shortcuts(mesh: Mesh, edges: Integers) -> tuple[Integers, bool]:
    """This rank's part of the edges that any rank names, and whether they are lines. Collective.

    They are no lines if they surround facets that meet at an edge, and then all are kept. A line
    that turns a corner may surround a lone triangle, whose longest side is no part of it.
    """
    comm, topology = comm_of(mesh), mesh.topology
    topology.create_connectivity(2, 1)
    index_map = topology.index_map(1)
    count = index_map.size_local + index_map.num_ghosts
    numbers = index_map.local_to_global(np.arange(count, dtype=np.int32))[:, None]

    def everywhere(some: Integers) -> Integers:
        return look_up(comm, numbers[some], some, numbers)[0]

    edges, width = np.unique(everywhere(edges)), 3 if mesh.ufl_cell().is_simplex else 4
    sides = topology.connectivity(2, 1).array.reshape(-1, width)[: topology.index_map(2).size_local]
    sides = sides[np.isin(sides, edges).all(axis=1)]
    if on_any_rank(comm, not Meeting(comm, numbers[sides.ravel()]).is_first().all()):
        return edges, False
    if width == 3:
        topology.create_connectivity(1, 3)
        x = mesh.geometry.x[entities_to_geometry(mesh, 1, sides.ravel())]
        lengths = np.linalg.norm(x[:, 1] - x[:, 0], axis=1).reshape(-1, 3)
        longest = sides[np.arange(len(sides)), lengths.argmax(axis=1)].astype(np.int64)
        edges = np.setdiff1d(edges, everywhere(longest))
    return edges, True
