"""Fields whose coefficients are their values at nodes."""

from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from .._arrays import Array
from .._parallel import comm_of
from ..variables.spaces import cell_dofs, owned_cells, owned_size
from .locating import locate


class Samples(NamedTuple):
    """A field at some points: the sum over their cells' nodes of ``weights`` times the entries."""

    cells: Array
    """A number for each point's cell, the same on all ranks; -1 if it has none."""
    numbers: Array
    """The entries' global ones, by point, node and component."""
    weights: Array


class NodalField:
    """A space, or a part of one that is not mixed, of Lagrange's kind."""

    def __init__(self, space: fem.FunctionSpace, role: str) -> None:
        element = space.ufl_element()
        self.element = element.sub_elements[0] if element.sub_elements else element
        """That of one component."""
        is_nodal = not (element.is_mixed or element.is_real or self.element.reference_value_shape)
        if not (is_nodal and space.element.interpolation_ident):
            raise ValueError(f"{role} takes Lagrange elements, not {element.family_name}.")
        self.space, self.mesh, self.width = space, space.mesh, int(element.block_size)
        self.points: Array = space.element.interpolation_points

    def entries(self, cells: Array) -> Array:
        """Those in the whole function's array, by cell, node and component."""
        return cell_dofs(self.space, cells).reshape(len(cells), len(self.points), self.width)

    def owned_nodes(self) -> tuple[Array, Array]:
        """The entries of each node that this rank owns, and its position."""
        cells = owned_cells(self.mesh)
        entries = self.entries(cells).reshape(-1, self.width)
        _, firsts = np.unique(entries[:, 0], return_index=True)
        firsts = firsts[entries[firsts, 0] < owned_size(self.space)]
        cell, node = np.divmod(firsts, len(self.points))
        return entries[firsts], pushed_forward(self.mesh, cell, self.points[node, None])[0][:, 0]

    def basis(self, reference: Array) -> Array:
        """Each node's function, along a last axis, at some points of the reference cell."""
        return tabulated(self.element, 0, reference)[0]

    def sample(self, points: Array, reach: float, among: Array | None = None) -> Samples:
        """At this rank's points, wherever they are; the rest is as in ``locate``. Collective."""
        places, comm = locate(self.mesh, points, reach, among), comm_of(self.mesh)
        table = global_numbers(self.space, self.entries(owned_cells(self.mesh)))
        cells = np.where(places.found, places.cells.astype(int) * comm.size + places.ranks, -1)
        weights = self.basis(places.reference) * places.found[:, None]
        return Samples(cells, places.fetch(table, comm), weights)


def global_numbers(space: fem.FunctionSpace, entries: Array) -> Array:
    """Those of some entries of a function's array, among the entries of all ranks."""
    size, index_map = space.dofmap.index_map_bs, space.dofmap.index_map
    blocks = np.append(np.arange(*index_map.local_range), index_map.ghosts)
    numbers: Array = size * blocks[entries // size] + entries % size
    return numbers


def pushed_forward(mesh: Mesh, cells: Array, reference: Array, order: int = 1) -> list[Array]:
    """The positions of a row of reference points for each cell, and their derivatives.

    Those are the Jacobians, and for the ``order`` 2 the second derivatives as Basix lists them.
    """
    element, dim = mesh.ufl_domain().ufl_coordinate_element().sub_elements[0], mesh.topology.dim
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], : mesh.geometry.dim]
    jets = np.moveaxis(tabulated(element, order, reference) @ nodes, 0, -1)
    return [jets[..., 0], *np.split(jets[..., 1:], [dim], axis=-1)[:order]]


def place_of(point: Array) -> str:
    """For messages."""
    return f"({', '.join(f'{x:.6g}' for x in point.round(12) + 0.0)})"


def tabulated(element: Any, order: int, reference: Array) -> Array:
    """Its basis and their derivatives, along the last and the first axis, at any points or none."""
    flat = np.vstack([reference.reshape(-1, reference.shape[-1]), np.zeros(reference.shape[-1])])
    table: Array = element.tabulate(order, flat)[:, :-1]
    return table.reshape(len(table), *reference.shape[:-1], table.shape[-1])
