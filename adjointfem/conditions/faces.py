"""The nodes and the geometry of some facets."""

from typing import NamedTuple

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike
from scipy import sparse

from .._arrays import Array
from .._machine import notify
from .._parallel import comm_of, fail_together, on_any_rank
from ..assembly.entities import checked_entities
from ..assembly.nodal import NodalField, global_numbers, pushed_forward
from ..terms.ties import Relation
from ..variables.patches import marked_anywhere, sides_of
from ..variables.spaces import owned_cells
from ..variables.watch import checked_nodes


class Geometry(NamedTuple):
    """At some points of each facet."""

    x: Array
    normals: Array
    """Outward, and as long as the facet is stretched from the reference one."""

    @property
    def stretches(self) -> Array:
        sizes: Array = np.linalg.norm(self.normals, axis=-1)
        return sizes


class Face:
    """Some facets, each with the rank that owns its cell. Collective."""

    def __init__(self, mesh: Mesh, facets: ArrayLike, role: str) -> None:
        self.mesh, self.comm, self.dim = mesh, comm_of(mesh), mesh.topology.dim - 1
        checked_nodes(mesh)
        mesh.topology.create_entities(self.dim)
        with fail_together(self.comm):
            named = checked_entities(facets, mesh, self.dim, role)
        sides = sides_of(mesh, np.flatnonzero(marked_anywhere(mesh, self.dim, named)))[:, 0]
        self.cells, self.sides = sides[sides[:, 0] < len(owned_cells(mesh))].T
        if not on_any_rank(self.comm, len(self.cells)):
            raise ValueError(f"{role} holds nothing: it has no facets.")
        cell = mesh.basix_cell()
        self.kind = basix.cell.subentity_types(cell)[self.dim][0]
        corners = basix.geometry(cell)[basix.topology(cell)[self.dim]]
        self._origins, self._axes = corners[:, 0], corners[:, 1 : self.dim + 1] - corners[:, :1]
        self._outward = basix.cell.facet_outward_normals(cell)

    def rule(self, degree: int) -> tuple[Array, Array]:
        """The points and weights of a quadrature on the reference facet."""
        if self.dim == 0:
            return np.zeros((1, 0)), np.ones(1)
        points, weights = basix.make_quadrature(self.kind, degree)
        return np.asarray(points), np.asarray(weights)

    def in_cells(self, points: Array, which: Array | slice = slice(None)) -> Array:
        """Points of the reference facet, or a row of them for each facet, in the reference cell."""
        sides = self.sides[which]
        reference: Array = self._origins[sides, None] + points @ self._axes[sides]
        return reference

    def geometry(self, reference: Array, which: Array | slice = slice(None)) -> Geometry:
        x, J = pushed_forward(self.mesh, self.cells[which], reference)
        sides, transposed = self.sides[which], J.swapaxes(-1, -2)
        normals = J @ np.linalg.solve(transposed @ J, self._outward[sides, None, :, None])
        tangents = self._axes[sides, None] @ transposed
        stretches = np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(-1, -2)))
        normals = (
            normals[..., 0] * (stretches / np.linalg.norm(normals[..., 0], axis=-1))[..., None]
        )
        return Geometry(x, normals)


class Trace:
    """A field's nodes on a face. Collective."""

    def __init__(self, space: fem.FunctionSpace, face: Face, role: str) -> None:
        self.field, self.face = NodalField(space, role), face
        self._nodes = np.array(self.field.element.entity_closure_dofs[face.dim], int)[face.sides]
        if not self._nodes.shape[1]:
            raise ValueError(
                f"{role} holds nothing: its space has no degrees of freedom on facets. Impose it "
                "on a discontinuous field in the residual, or give it the other parts alone."
            )
        cells = np.arange(len(face.cells))[:, None]
        self.entries = self.field.entries(face.cells)[cells, self._nodes]
        """This rank's, by facet, node and component."""
        self.reference = self.field.points[self._nodes]
        own = global_numbers(space, self.entries), face.geometry(self.reference).x
        numbers, x = (gathered(face, part.reshape(-1, part.shape[-1])) for part in own)
        _, firsts = np.unique(numbers[:, 0], return_index=True)
        # By position, so that nothing rests on how the mesh is spread over the ranks.
        order = firsts[np.lexsort((x[firsts] / (np.abs(x).max() or 1)).round(10).T)]
        self.numbers, self.x = numbers[order], x[order]
        """Those of the nodes of all ranks, each once, and their positions."""
        by_number = np.argsort(self.numbers[:, 0])
        self.nodes = by_number[np.searchsorted(self.numbers[by_number, 0], own[0][..., 0])]
        """The place among them of each node of this rank's facets."""

    def basis(self, reference: Array, which: Array | slice = slice(None)) -> Array:
        """That of each facet's nodes, by facet, point and node."""
        return np.take_along_axis(self.field.basis(reference), self._nodes[which, None], axis=2)

    def summed(self, shares: Array) -> Array:
        """For each node, from all ranks' shares by facet and node."""
        sums = np.zeros((len(self.x), *shares.shape[2:]))
        np.add.at(sums, self.nodes, shares)
        return np.array(self.face.comm.bcast(self.face.comm.reduce(sums)))


def gathered(face: Face, rows: Array) -> Array:
    """Those of all ranks."""
    return np.concatenate(face.comm.allgather(rows))


def on_entries(matrix: object, numbers: Array, space: fem.FunctionSpace) -> sparse.coo_array:
    """A matrix whose columns stand for some global entries of a space, with a column for each."""
    rows, dofmap = sparse.coo_array(matrix), space.dofmap
    shape = rows.shape[0], dofmap.index_map.size_global * dofmap.index_map_bs
    return sparse.coo_array((rows.data, (rows.row, numbers.ravel()[rows.col])), shape)


class OfVectors(Relation):
    """A relation whose rows rest on where a face of a vector field is."""

    def _take_face(self, space: fem.FunctionSpace, facets: ArrayLike) -> Trace:
        role = f"A {type(self).__name__}"
        is_space = isinstance(space, fem.FunctionSpace)
        if not is_space or tuple(space.value_shape) != (space.mesh.geometry.dim,):
            raise ValueError(
                f"{role} takes the space of a vector with a component for each axis, such as "
                "W.sub(0) of a mixed one."
            )
        self.space, self._trace = space, Trace(space, Face(space.mesh, facets, role), role)
        self._dofs, self._made_at, self._has_spoken = (
            self._trace.entries.ravel(),
            self._now(),
            False,
        )
        return self._trace

    def _now(self) -> Array:
        return self._trace.face.geometry(self._trace.reference).x

    def _require_still(self, is_moving: bool = False) -> None:
        comm = self._trace.face.comm
        if not self._has_spoken and on_any_rank(
            comm, is_moving or (self._now() != self._made_at).any()
        ):
            self._has_spoken = True
            notify(
                comm,
                f"a {type(self).__name__} keeps the normals and lever arms that its facets had "
                "when it was made, in values and in derivatives. Let a Shape leave those facets "
                "as they are, or make the condition anew after they have moved.",
            )
