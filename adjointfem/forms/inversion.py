"""Find the cells that a motion of the nodes turns inside out."""

import basix
import numpy as np
from dolfinx.mesh import Mesh

from .symbolic import Array

_CELLS_AT_ONCE = 1 << 14


class Volumes:
    """The Jacobian determinants of this rank's own cells, on a lattice of points in each.

    The corners decide for straight simplices and quadrilaterals; other cells are sampled finely.
    """

    def __init__(self, mesh: Mesh) -> None:
        dim, cell, cell_map = mesh.topology.dim, mesh.basix_cell(), mesh.geometry.cmaps[0]
        self._nodes = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local]
        is_affine = cell_map.degree == 1 and mesh.ufl_cell().is_simplex
        divisions = 0 if is_affine else max(dim * cell_map.degree - 1, 1)
        points = basix.create_lattice(cell, divisions, basix.LatticeType.equispaced, True)
        element = mesh.ufl_domain().ufl_coordinate_element().basix_element
        self._slopes = element.tabulate(1, points)[1:, :, :, 0]

    def least_ratios(self, before: Array, after: Array) -> Array:
        """For each cell, the least part of its volume that is left anywhere in it."""
        ratios = [np.zeros(0)]
        for start in range(0, len(self._nodes), _CELLS_AT_ONCE):
            nodes = self._nodes[start : start + _CELLS_AT_ONCE]
            old, new = (
                np.linalg.det(np.einsum("jpn,cni->cpij", self._slopes, x[nodes], optimize=True))
                for x in (before, after)
            )
            ratios.append((new / old).min(axis=1))
        return np.concatenate(ratios)

    def centre(self, cell: int, coordinates: Array) -> Array:
        """The mean of a cell's nodes."""
        mean: Array = coordinates[self._nodes[cell]].mean(axis=0)
        return mean
