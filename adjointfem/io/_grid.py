"""Gather fields of different spaces onto one grid."""

from collections.abc import Mapping

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ..forms.symbolic import Expr
from ._cells import CellKind
from ._fields import Sampler, as_functions, degree_of, owned_cells, positions
from ._vtk_xml import Grid


class GridGatherer:
    """Samples fields on cells of the highest degree among them and the geometry. Collective.

    Piecewise constants become cell data, and the rest point data. Cells share their nodes, unless
    some point data may jump between cells.
    """

    def __init__(self, fields: Mapping[str, Expr]) -> None:
        fields = as_functions(fields)
        mesh = _common_mesh(fields)
        self.comm = mesh.comm
        self._mesh, self._cells = mesh, owned_cells(mesh)

        geometry_degree = mesh.ufl_domain().ufl_coordinate_element().embedded_superdegree
        degree = max(geometry_degree, *map(degree_of, fields.values()))
        self._kind = CellKind(mesh.topology.cell_name(), degree)
        self._nodes = self._kind.reference_nodes
        centre = self._nodes.mean(axis=0, keepdims=True)
        varying = {name: field for name, field in fields.items() if degree_of(field) > 0}
        self._at_nodes = {name: Sampler(field, self._nodes) for name, field in varying.items()}
        self._at_centre = {
            name: Sampler(field, centre) for name, field in fields.items() if name not in varying
        }

        continuous = all(field.ufl_element() in ufl.H1 for field in varying.values())
        node_ids = self._global_node_ids(shared=continuous)
        # Each rank sends a node once; rank 0 then drops those that several ranks sent.
        sent_ids, self._sent = np.unique(node_ids, return_index=True)
        all_ids, self._kept = np.unique(self._gather(sent_ids), return_index=True)
        self._connectivity = np.searchsorted(all_ids, self._gather(node_ids))

    def gather(self) -> Grid:
        """The present values and coordinates: the whole grid on rank 0, an empty one elsewhere."""
        cells = self._cells
        return Grid(
            self._kind,
            self._gather_nodal(positions(self._mesh, self._nodes, cells)),
            self._connectivity,
            {name: self._gather_nodal(sample(cells)) for name, sample in self._at_nodes.items()},
            {name: self._gather(sample(cells)[:, 0]) for name, sample in self._at_centre.items()},
        )

    def _global_node_ids(self, *, shared: bool) -> NDArray[np.int64]:
        if not shared:
            first, _ = self._mesh.topology.index_map(self._mesh.topology.dim).local_range
            cells = first + self._cells.astype(np.int64)
            return cells[:, None] * len(self._nodes) + np.arange(len(self._nodes))
        # Nodes are numbered alike wherever they sit in the cell, so the default element serves.
        dofmap = fem.functionspace(self._mesh, ("Lagrange", self._kind.degree)).dofmap
        local = dofmap.list[self._cells]
        return dofmap.index_map.local_to_global(local.ravel()).reshape(local.shape)

    def _gather_nodal(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._gather(values.reshape(-1, *values.shape[2:])[self._sent])[self._kept]

    def _gather[T: np.generic](self, rows: NDArray[T]) -> NDArray[T]:
        return np.concatenate(self.comm.gather(rows) or [rows[:0]])


def _common_mesh(fields: Mapping[str, fem.Function]) -> Mesh:
    (first, mesh), *others = ((name, f.function_space.mesh) for name, f in fields.items())
    for name, other in others:
        if other.ufl_domain() is not mesh.ufl_domain():
            raise ValueError(
                f"Fields {first!r} and {name!r} are on different meshes. Write one file for each."
            )
    return mesh
