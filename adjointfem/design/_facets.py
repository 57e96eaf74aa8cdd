"""Which parts of a boundary move, slide and stay."""

import numpy as np
from dolfinx import fem
from dolfinx.mesh import entities_to_geometry, exterior_facet_indices
from numpy.typing import ArrayLike

from .._arrays import Array
from .._parallel import comm_of, fail_together, on_any_rank
from ..assembly.entities import checked_entities
from ._nodes import named_by_any_rank

_FLAT = 1e-8
"""How far a sliding facet may be from its plane, as a part of its size."""


class MovingBoundary:
    """The boundary's parts, as entries of a displacement in V. Collective.

    Attributes:
        facets: This rank's own facets that move.
        held: Marks its own entries that stay zero.
        driven: Marks those on the moving facets that are not held.
    """

    def __init__(self, V: fem.FunctionSpace, facets: ArrayLike, sliding: ArrayLike | None) -> None:
        self._V, self._dim, comm = V, V.mesh.topology.dim - 1, comm_of(V.mesh)
        V.mesh.topology.create_connectivity(self._dim, self._dim + 1)
        self._boundary = exterior_facet_indices(V.mesh.topology)
        with fail_together(comm):
            self.facets = self._own(facets, "A MeshMotion's facets")
            slides = self._own([] if sliding is None else sliding, "The sliding facets")
            if np.intersect1d(self.facets, slides).size:
                raise ValueError("A facet cannot both move and slide. Leave it out of one list.")
            is_normal = self._normal_axes(slides)
        if sliding is not None and not on_any_rank(comm, len(slides)):
            raise ValueError("There are no sliding facets. Check their marker, or leave them out.")

        stays = self._nodes_on(np.setdiff1d(self._boundary, np.union1d(self.facets, slides)))
        held = np.column_stack([stays | self._nodes_on(slides[axis]) for axis in is_normal.T])
        self.held: Array = held.ravel()
        self.driven: Array = (self._nodes_on(self.facets)[:, None] & ~held).ravel()
        if not on_any_rank(comm, self.driven.any()):
            raise ValueError(
                "This MeshMotion moves nothing: it has no facets, or each of their nodes is also "
                "on a facet that stays. Give more facets, or let their neighbours slide."
            )

    def _own(self, facets: ArrayLike, role: str) -> Array:
        indices = checked_entities(facets, self._V.mesh, self._dim, "A MeshMotion")
        own: Array = indices[indices < self._V.mesh.topology.index_map(self._dim).size_local]
        if not np.isin(own, self._boundary).all():
            raise ValueError(
                f"{role} must be on the boundary, but some are inside the mesh. Find them with "
                "dolfinx.mesh.locate_entities_boundary."
            )
        return own

    def _normal_axes(self, facets: Array) -> Array:
        """Marks the axis that each facet is normal to."""
        mesh = self._V.mesh
        if len(facets) == 0:
            return np.zeros((0, mesh.geometry.dim), dtype=bool)
        nodes = mesh.geometry.x[entities_to_geometry(mesh, self._dim, facets), : mesh.geometry.dim]
        extents = np.ptp(nodes, axis=1)
        is_normal: Array = extents <= _FLAT * extents.max(axis=1, keepdims=True)
        if (slanted := np.flatnonzero(~is_normal.any(axis=1))).size:
            where = ", ".join(f"{x:.6g}" for x in nodes[slanted[0]].mean(axis=0))
            raise ValueError(
                f"The sliding facet near ({where}) is not in a plane of constant x, y or z. Let it "
                "stay or move instead."
            )
        return is_normal

    def _nodes_on(self, facets: Array) -> Array:
        nodes = fem.locate_dofs_topological(self._V, self._dim, facets.astype(np.int32))
        return named_by_any_rank(self._V, nodes)
