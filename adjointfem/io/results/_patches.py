"""Cut the visible part of a field into segments or triangles small enough for one colour each."""

import itertools
from dataclasses import dataclass

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh, exterior_facet_indices
from numpy.typing import NDArray

from ..._parallel import comm_of
from ...variables.spaces import owned_cells
from ._fields import Field, positions

_SMOOTH_CUTS = 200  # cuts across a picture at which single patches no longer show
_MOST_CUTS = 16  # along one cell's edge


@dataclass(frozen=True)
class Patches:
    corners: NDArray[np.float64]  # (patches, 2 or 3, geometric dimension)
    values: NDArray[np.float64]  # (patches, 2 or 3)
    is_magnitude: bool


def gather_patches(field: Field) -> Patches | None:
    """The cells in 1-D and 2-D, the boundary in 3-D. Collective; None except on rank 0."""
    mesh = field.mesh
    cells, face_of_cell, faces = _visible_faces(mesh)
    dim = min(mesh.topology.dim, 2)
    across = comm_of(mesh).allreduce(len(cells)) ** (1 / dim)
    cuts = int(np.clip(_SMOOTH_CUTS // across, max(field.smoothness.degree, 1), _MOST_CUTS))
    lattice, pieces = _subdivide(dim, is_square=faces.shape[1] == 4, cuts=cuts)
    # The reference cell's faces are affine, and spanned by the edges from their first vertex.
    points = faces[:, :1] + lattice @ (faces[:, 1 : dim + 1] - faces[:, :1])
    points = points.reshape(-1, mesh.topology.dim)

    values = field.sampler(points)(cells)
    values = values.reshape(len(cells), len(points), int(np.prod(field.expression.ufl_shape)))
    is_magnitude = values.shape[2] > 1
    values = np.linalg.norm(values, axis=2) if is_magnitude else values[:, :, 0]
    corners = positions(mesh, points, cells)[:, :, : mesh.geometry.dim]

    chosen = (
        np.arange(len(cells))[:, None, None],
        face_of_cell[:, None, None] * len(lattice) + pieces,
    )
    all_corners = comm_of(mesh).gather(corners[chosen].reshape(-1, dim + 1, mesh.geometry.dim))
    all_values = comm_of(mesh).gather(values[chosen].reshape(-1, dim + 1))
    if all_corners is None or all_values is None:
        return None
    return Patches(np.concatenate(all_corners), np.concatenate(all_values), is_magnitude)


def _visible_faces(mesh: Mesh) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float64]]:
    """Cells, which face of each shows, and the vertices of every face of the reference cell."""
    cell_type = mesh.basix_cell()
    vertices = basix.geometry(cell_type)
    if mesh.topology.dim < 3:
        cells = owned_cells(mesh)
        return cells, np.zeros_like(cells), vertices[None]
    mesh.topology.create_connectivity(2, 3)
    mesh.topology.create_connectivity(3, 2)
    pairs = fem.compute_integration_domains(
        fem.IntegralType.exterior_facet, mesh.topology, exterior_facet_indices(mesh.topology)
    )
    return pairs[::2].copy(), pairs[1::2], vertices[np.array(basix.topology(cell_type)[2])]


def _subdivide(
    dim: int, *, is_square: bool, cuts: int
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Lattice points on the unit interval, triangle or square, and the pieces between them."""
    lattice = itertools.product(range(cuts + 1), repeat=dim)
    index = {point: n for n, point in enumerate(p for p in lattice if is_square or sum(p) <= cuts)}
    steps = [[[0], [1]]] if dim == 1 else [[[0, 0], [1, 0], [0, 1]], [[1, 0], [1, 1], [0, 1]]]
    pieces = [
        [tuple(corner) for corner in np.add(point, step)] for point in index for step in steps
    ]
    inside = [[index[c] for c in piece] for piece in pieces if all(c in index for c in piece)]
    return np.array(list(index)) / cuts, np.array(inside)
