"""Regions of integration that are listed entity by entity."""

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh

from .._arrays import Array
from .spaces import cell_labels


class Patch(list[tuple[int, Array]]):
    """A measure's ``subdomain_data``, with one region.

    ``entities`` has, for each of this rank's, a cell or else a cell and its facet on each side. A
    facet with one side may lie inside the mesh.
    """

    def __init__(self, mesh: Mesh, entities: Array) -> None:
        self.mesh, self.entities = mesh, np.ascontiguousarray(entities, np.int32)
        super().__init__([(1, self.entities.ravel())])
        self.twins: dict[int, tuple[fem.FunctionSpace, fem.FunctionSpace]] = {}
        """Submeshes' spaces by their identity, each with its extension to these cells."""

    def ufl_id(self) -> int:
        return id(self)

    @property
    def integral_type(self) -> str:
        if self.entities.ndim == 1:
            return "cell"
        return "exterior_facet" if self.entities.shape[1] == 1 else "interior_facet"

    def measure(self, **metadata: object) -> ufl.Measure:
        return ufl.Measure(self.integral_type, self.mesh, 1, metadata, self)


def marked_anywhere(mesh: Mesh, dim: int, indices: Array) -> Array:
    """Which of this rank's entities, ghosts included, some rank names. Collective."""
    marks = la.vector(mesh.topology.index_map(dim))
    marks.array[indices] = 1
    marks.scatter_reverse(la.InsertMode.add)
    marks.scatter_forward()
    is_marked: Array = marks.array > 0
    return is_marked


def sides_of(mesh: Mesh, facets: Array) -> Array:
    """Each facet's two cells, in the order of the mesh's input, each with its number there.

    A facet that has one cell on this rank gives it twice. Collective.
    """
    topology, dim = mesh.topology, mesh.topology.dim
    topology.create_connectivity(dim - 1, dim)
    topology.create_connectivity(dim, dim - 1)
    up, down = topology.connectivity(dim - 1, dim), topology.connectivity(dim, dim - 1)
    cells = up.array[np.column_stack([up.offsets[facets], up.offsets[facets + 1] - 1])]
    if len(labels := cell_labels(mesh)):
        cells = np.take_along_axis(cells, labels[cells].argsort(axis=1), axis=1)
    own = down.array.reshape(-1, mesh.ufl_cell().num_facets)[cells]
    return np.stack([cells, (own == facets[:, None, None]).argmax(axis=2)], axis=2)
