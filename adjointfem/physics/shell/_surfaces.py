"""Curved meshes of mapped patches."""

from collections.abc import Callable, Sequence

from mpi4py import MPI
import basix
import basix.ufl
import numpy as np
import scipy
import ufl
from dolfinx.mesh import GhostMode, Mesh, create_cell_partitioner, create_mesh
from numpy.typing import ArrayLike
from scipy import sparse

from ..._arguments import require_count
from ..._arrays import Array
from ..._parallel import fail_together

type Patch = tuple[Callable[[Array, Array], Sequence[ArrayLike]], tuple[int, int]]

_PIECES = {
    "quadrilateral": [[(0, 0), (1, 0), (0, 1)]],
    "triangle": [[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]],
}
"""The origin of each cell of a square, and the ends of its two axes."""


def surface_mesh(
    *patches: Patch, cell: str = "quadrilateral", comm: MPI.Intracomm = MPI.COMM_WORLD
) -> Mesh:
    """Quadratic cells on some mapped squares, joined wherever their nodes meet. Collective.

    Args:
        *patches: Each is a function from arrays s and t in [0, 1] to x, y and z, and the numbers of
            cells along s and t. The normal is the product of those two directions.
        cell: ``"quadrilateral"`` or ``"triangle"``.
        comm: The ranks to spread it over.

    Example:
        >>> arc = shell.surface_mesh((lambda s, t: (np.cos(s), np.sin(s), 2 * t), (4, 1)))
        >>> af.integrate(1 * ufl.dx(arc))
        2.0
    """
    if cell not in _PIECES or not patches:
        raise ValueError('surface_mesh takes patches, and the cell "quadrilateral" or "triangle".')
    element = basix.ufl.element("Lagrange", cell, 2, shape=(3,))
    with fail_together(comm):
        x = np.concatenate([_nodes_of(patch, element, _PIECES[cell]) for patch in patches])
        points, cells = (
            _merged(x) if comm.rank == 0 else (np.zeros((0, 3)), np.zeros((0, x.shape[1]), int))
        )
    # With no limit on a facet's cells, as stiffeners branch off.
    partitioner = create_cell_partitioner(GhostMode.shared_facet, None)
    return create_mesh(comm, cells, ufl.Mesh(element), points, partitioner, None)


def _nodes_of(
    patch: Patch, element: basix.ufl._ElementBase, pieces: list[list[tuple[int, int]]]
) -> Array:
    """By cell, node and axis."""
    if not (isinstance(patch, tuple | list) and len(patch) == 2 and callable(patch[0])):
        raise TypeError("A patch is a pair: a function of s and t, and its numbers of cells.")
    mapping, counts = patch
    for count in counts:
        require_count(count, "A patch's number of cells")
    corners = np.array(pieces)
    local = corners[:, :1] + element.sub_elements[0].basix_element.points @ (
        corners[:, 1:] - corners[:, :1]
    )
    s, t = np.moveaxis((np.indices(counts).reshape(2, -1).T[:, None, None] + local) / counts, -1, 0)
    x = np.stack(np.broadcast_arrays(*mapping(s, t), s)[:-1], axis=-1).astype(float)
    if x.shape[-1] != 3 or not np.isfinite(x).all():
        raise ValueError("A patch's function must give three finite coordinates.")
    return x.reshape(-1, *x.shape[2:])


def _merged(x: Array) -> tuple[Array, Array]:
    points = x.reshape(-1, 3)
    reach = 1e-9 * np.ptp(points, axis=0).max()
    pairs = scipy.spatial.KDTree(points).query_pairs(reach, output_type="ndarray")
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(points),) * 2)
    numbers = sparse.csgraph.connected_components(graph, directed=False)[1].astype(np.int64)
    cells = numbers.reshape(len(x), -1)
    if (np.diff(np.sort(cells), axis=1) == 0).any():
        raise ValueError(
            "A patch has a cell with two nodes in one place, as at a pole. Split it into "
            "patches with four sides."
        )
    return points[np.unique(numbers, return_index=True)[1]], cells
