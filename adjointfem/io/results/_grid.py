"""Gather fields of different spaces onto one grid."""

from collections.abc import Mapping

from mpi4py import MPI
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..._arrays import Array
from ..._parallel import comm_of
from ...variables.component_names import component_names
from ...variables.expressions import Expr
from ...variables.spaces import owned_cells, same_mesh
from .._cells import CellKind
from .._vtk import Cells, Grid
from ._fields import Field, as_fields, positions, refresh


class GridGatherer:
    """Samples fields on cells of the highest degree among them and the geometry. Collective.

    Piecewise constants become cell data, and the rest point data. Cells share their nodes, unless
    some point data may jump between cells. An ``earlier`` gatherer lends its nodes, if they fit.
    ``in_pieces``, each rank keeps its own cells.
    """

    def __init__(
        self,
        expressions: Mapping[str, Expr],
        earlier: "GridGatherer | None" = None,
        in_pieces: bool = False,
    ) -> None:
        self.fields = fields = as_fields(expressions)
        mesh = _common_mesh(fields)
        self.comm = comm_of(mesh)
        varying = {name: field for name, field in fields.items() if field.smoothness.degree}
        geometry_degree = mesh.ufl_domain().ufl_coordinate_element().embedded_superdegree
        degree = max(geometry_degree, *(field.smoothness.degree for field in fields.values()))
        is_continuous = all(field.smoothness.is_continuous for field in varying.values())

        self._layout: tuple[object, ...] = mesh.ufl_domain(), degree, is_continuous
        if earlier is not None and earlier._layout == self._layout:
            self._nodes: _Nodes = earlier._nodes
        else:
            self._nodes = _Nodes(mesh, degree, are_shared=is_continuous, in_pieces=in_pieces)
        points = self._nodes.kind.reference_nodes
        centre = points.mean(axis=0, keepdims=True)
        self._at_nodes = {name: field.sampler(points) for name, field in varying.items()}
        self._at_centre = {
            name: field.sampler(centre) for name, field in fields.items() if name not in varying
        }

    def has(self, expressions: Mapping[str, Expr]) -> bool:
        """Whether these are the very objects that it samples."""
        return expressions.keys() == self.fields.keys() and all(
            expressions[name] is field.expression for name, field in self.fields.items()
        )

    def gather(self) -> Grid:
        """The present values and coordinates: this rank's piece, or else all of it on rank 0."""
        refresh(self.fields.values())
        nodes, cells = self._nodes, self._nodes.cells
        return Grid(
            nodes.by_node(positions(nodes.mesh, nodes.kind.reference_nodes, cells)),
            [Cells(nodes.kind.shape, nodes.kind.degree, nodes.connectivity)],
            {name: nodes.by_node(sample(cells)) for name, sample in self._at_nodes.items()},
            {name: nodes.by_cell(sample(cells)[:, 0]) for name, sample in self._at_centre.items()},
            component_names={n: component_names(f.expression) for n, f in self.fields.items()},
        )


class _Nodes:
    """Those of Lagrange cells of one degree, as their writer numbers them. Collective."""

    def __init__(self, mesh: Mesh, degree: int, *, are_shared: bool, in_pieces: bool) -> None:
        self._comm = MPI.COMM_SELF if in_pieces else comm_of(mesh)
        self.mesh, self.cells = mesh, owned_cells(mesh)
        self.kind = CellKind(mesh.topology.cell_name(), degree)
        ids = self._shared_ids() if are_shared else self._separate_ids()
        # Each rank sends a node once; rank 0 then drops those that several ranks sent.
        sent_ids, self._sent = np.unique(ids, return_index=True)
        all_ids, self._kept = np.unique(self.by_cell(sent_ids), return_index=True)
        in_vtk_order = self.by_cell(ids)[:, np.argsort(self.kind.vtk_positions)]
        self.connectivity = np.searchsorted(all_ids, in_vtk_order)

    def by_node(self, values: Array) -> Array:
        """A row for each node, from values of shape (cells, nodes of a cell, ...)."""
        return self.by_cell(values.reshape(-1, *values.shape[2:])[self._sent])[self._kept]

    def by_cell(self, rows: Array) -> Array:
        """Those of all ranks that share a grid."""
        return np.concatenate(self._comm.gather(rows) or [rows[:0]])

    def _shared_ids(self) -> Array:
        # Nodes are numbered alike wherever they sit in the cell, so the default element serves.
        dofmap = fem.functionspace(self.mesh, ("Lagrange", self.kind.degree)).dofmap
        local = dofmap.list[self.cells]
        return dofmap.index_map.local_to_global(local.ravel()).reshape(local.shape)

    def _separate_ids(self) -> Array:
        first, _ = self.mesh.topology.index_map(self.mesh.topology.dim).local_range
        count = len(self.kind.reference_nodes)
        return (first + self.cells.astype(np.int64))[:, None] * count + np.arange(count)


def _common_mesh(fields: Mapping[str, Field]) -> Mesh:
    (first, mesh), *others = ((name, field.mesh) for name, field in fields.items())
    for name, other in others:
        if not same_mesh(mesh, other):
            raise ValueError(
                f"Fields {first!r} and {name!r} are on different meshes. Write one file for each."
            )
    return mesh
