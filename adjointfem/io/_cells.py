"""Cell types, and the way from a file's nodes to those of a DOLFINx cell."""

from dataclasses import dataclass

import basix
import basix.ufl
import numpy as np
from dolfinx.io.utils import cell_perm_vtk
from dolfinx.mesh import to_type
from numpy.typing import NDArray


@dataclass(frozen=True)
class CellKind:
    """A Lagrange cell with evenly spaced nodes."""

    shape: str
    degree: int

    def element(self, value_shape: tuple[int, ...] | None = None) -> basix.ufl._ElementBase:
        return basix.ufl.element(
            "Lagrange", self.shape, self.degree, basix.LagrangeVariant.equispaced, shape=value_shape
        )

    @property
    def reference_nodes(self) -> NDArray[np.float64]:
        return self.element().basix_element.points

    @property
    def vtk_positions(self) -> NDArray[np.int64]:
        """Where each node of the DOLFINx cell is in VTK's order."""
        return np.array(cell_perm_vtk(to_type(self.shape), self.element().dim), dtype=np.int64)

    @property
    def topology(self) -> list[list[list[int]]]:
        """The vertices of each entity of the cell, by dimension."""
        return basix.topology(basix.CellType[self.shape])


CELL_KINDS = {
    "line": CellKind("interval", 1),
    "line3": CellKind("interval", 2),
    "triangle": CellKind("triangle", 1),
    "triangle6": CellKind("triangle", 2),
    "quad": CellKind("quadrilateral", 1),
    "quad8": CellKind("quadrilateral", 2),
    "quad9": CellKind("quadrilateral", 2),
    "tetra": CellKind("tetrahedron", 1),
    "tetra10": CellKind("tetrahedron", 2),
    "hexahedron": CellKind("hexahedron", 1),
    "hexahedron20": CellKind("hexahedron", 2),
    "hexahedron27": CellKind("hexahedron", 2),
}


def label_vertex_sets(rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """Labels 0, 1, ... that are equal where two rows hold the same vertices, in any order."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)  # several times faster than np.unique(axis=0)
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(axis=1))
    return labels


def from_vtk_order(
    kind: CellKind, points: NDArray[np.float64], cells: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Points and cells as DOLFINx orders them. Serendipity cells gain their missing nodes."""
    positions = kind.vtk_positions
    missing = len(positions) - cells.shape[1]
    cells = np.pad(cells, ((0, 0), (0, missing)))[:, positions]
    if missing:
        points = _add_centre_nodes(kind, points, cells)
    return points, cells


def _add_centre_nodes(
    kind: CellKind, points: NDArray[np.float64], cells: NDArray[np.int64]
) -> NDArray[np.float64]:
    """Fill in the face and body nodes where the serendipity map puts them, so the shape is kept."""
    element = kind.element()
    for dim in range(2, len(kind.topology)):
        closures = np.array(element.entity_closure_dofs[dim])
        corner_count, edge_count = 2**dim, dim * 2 ** (dim - 1)
        nodes = cells[:, closures[:, : corner_count + edge_count]]
        nodes = nodes.reshape(-1, corner_count + edge_count)
        weights = np.repeat([-1 / 4, 1 / 2 if dim == 2 else 1 / 4], [corner_count, edge_count])
        labels = label_vertex_sets(nodes[:, :corner_count])  # Neighbours share a face's node.
        _, first = np.unique(labels, return_index=True)
        cells[:, closures[:, -1]] = len(points) + labels.reshape(len(cells), -1)
        points = np.vstack([points, weights @ points[nodes[first]]])
    return points
