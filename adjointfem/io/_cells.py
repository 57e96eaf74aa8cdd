"""Lagrange cells as DOLFINx and VTK order their nodes."""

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


def label_vertex_sets(rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """Labels 0, 1, ... that are equal where two rows hold the same vertices, in any order."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)  # several times faster than np.unique(axis=0)
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(axis=1))
    return labels
