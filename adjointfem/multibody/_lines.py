"""Meshes of lines in space, and their vertices."""

from mpi4py import MPI
import basix.ufl
import numpy as np
import ufl
from dolfinx.mesh import Mesh, create_mesh, entities_to_geometry
from numpy.typing import ArrayLike

from .._arguments import require_count
from .._arrays import Array
from .._parallel import comm_of, fail_together

_NEAR = 1e-6
"""How far a point may lie from its vertex, as a part of the mesh's extent."""


def line_mesh(*paths: ArrayLike, cells: int, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Mesh:
    """A mesh for a ``Beam``. Collective.

    Args:
        *paths: Each is two or more points in 3-D. Its pieces are welded at its corners; paths are
            separate.
        cells: How many there are on each straight piece.
        comm: The ranks that share the mesh.

    Example:
        >>> elbow = multibody.line_mesh([(0, 0, 0), (1, 0, 0), (1, 1, 0)], cells=4)
        >>> elbow.topology.index_map(1).size_global
        8
    """
    require_count(cells, "cells")
    nodes, pairs = np.zeros((0, 3)), np.zeros((0, 2), dtype=np.int64)
    with fail_together(comm):
        for corners in map(_checked_path, paths or [()]):
            places = np.linspace(0, len(corners) - 1, cells * (len(corners) - 1) + 1)
            along = [np.interp(places, np.arange(len(corners)), x) for x in corners.T]
            firsts = len(nodes) + np.arange(len(places) - 1)
            nodes = np.vstack([nodes, np.transpose(along)])
            pairs = np.vstack([pairs, np.transpose([firsts, firsts + 1])])
    own = slice(None if comm.rank == 0 else 0)
    return create_mesh(comm, pairs[own], straight_cells(), nodes[own])


def straight_cells() -> ufl.Mesh:
    """The kind of a mesh of straight lines in space."""
    return ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(3,)))


def vertex_at(mesh: Mesh, point: Array) -> tuple[Array, Array]:
    """The one vertex at a point, if this rank owns it, and where exactly it is. Collective."""
    mesh.topology.create_connectivity(0, 1)
    owned = np.arange(mesh.topology.index_map(0).size_local, dtype=np.int32)
    places = mesh.geometry.x[entities_to_geometry(mesh, 0, owned)[:, 0]]
    everywhere = np.vstack(comm_of(mesh).allgather(places))
    reach = _NEAR * np.linalg.norm(np.ptp(everywhere, axis=0))
    distances = np.linalg.norm(everywhere - point, axis=1)
    nearest, count = everywhere[distances.argmin()], np.count_nonzero(distances <= reach)
    if count != 1:
        fault = (
            "Several pieces of the beam end there, so make each a Beam of its own"
            if count
            else f"The nearest is at {tuple(nearest.tolist())}"
        )
        raise ValueError(f"A beam's frame needs one vertex at {tuple(point.tolist())}. {fault}.")
    return owned[np.linalg.norm(places - point, axis=1) <= reach], nearest


def _checked_path(path: ArrayLike) -> Array:
    try:
        corners = np.array(path, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        corners = np.zeros((0, 0))
    if corners.shape[1:] != (3,) or len(corners) < 2 or not np.isfinite(corners).all():
        raise ValueError("A path is two or more finite points, as in [(0, 0, 0), (1, 0, 0)].")
    if not np.diff(corners, axis=0).any(axis=1).all():
        raise ValueError("A path holds the same point twice in a row.")
    return corners
