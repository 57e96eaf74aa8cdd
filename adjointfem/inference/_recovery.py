"""What a Lagrange field's elements miss of the smooth function that it samples."""

from collections.abc import Callable
from itertools import product

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import exterior_facet_indices
from scipy.special import comb

from .._arrays import Array
from ..assembly.kernel import compile_expression
from ..variables.expressions import Expr
from ..variables.spaces import cell_dofs, owned_cells

_DAMPING = 1e-9
"""Of the highest terms, which a row of single cells does not determine."""


class Recovery:
    """For a part of a space. Every method is collective.

    Each cell fits a polynomial of one degree more to the nodes of all cells that touch it. Their
    normal equations are summed at the vertices, so no rank needs another's cells.

    Attributes:
        space: The elements of one degree more.
    """

    def __init__(self, part: fem.FunctionSpace) -> None:
        self._mesh = mesh = part.mesh
        element, self._cells, dim = part.ufl_element(), owned_cells(mesh), mesh.topology.dim
        scalar = (element.sub_elements or [element])[0].basix_element
        options = {"shape": tuple(part.value_shape), "discontinuous": element.discontinuous}
        richer = basix.ufl.element("P", mesh.basix_cell(), scalar.degree + 1, **options)
        self.space = fem.functionspace(mesh, richer)
        self._width = self.space.dofmap.bs
        self._entries = cell_dofs(part, self._cells).reshape(-1, scalar.dim, self._width)
        self._points = self.space.element.interpolation_points
        self._prolongation = scalar.tabulate(0, self._points)[0, :, :, 0]
        self._vertices = fem.functionspace(mesh, ("Lagrange", 1)).dofmap
        self._corners = self._vertices.list[self._cells]
        degrees = range(scalar.degree + 2)
        self._powers = np.array([p for p in product(degrees, repeat=dim) if sum(p) in degrees])

        x = ufl.SpatialCoordinate(mesh)
        nodes, new, corners = (
            self.evaluator(x, points)()
            for points in (scalar.points, self._points, basix.geometry(mesh.basix_cell()))
        )
        centres = corners.mean(axis=1, keepdims=True)
        sizes = np.ptp(corners, axis=1, keepdims=True).max(axis=2, keepdims=True)
        counts = self._around(np.ones((*self._corners.shape, 1)))
        reaches = self._around(np.broadcast_to(sizes, counts.shape)) / counts
        self._about_vertices = self._monomials(
            (nodes[:, None] - corners[:, :, None]) / reaches[..., None]
        )
        self._shifts = self._shifted((corners - centres) / sizes, reaches / sizes)
        moments = self._around(self._about_vertices.swapaxes(2, 3) @ self._about_vertices)
        normal = (self._shifts @ moments @ self._shifts.swapaxes(2, 3)).sum(axis=1)
        highest = np.flatnonzero(self._powers.sum(axis=1) > scalar.degree)
        normal[:, highest, highest] += _DAMPING * normal[:, highest, highest] + 1e-30
        at_nodes, at_new = (self._monomials((y - centres) / sizes) for y in (nodes, new))
        missed = at_new - self._prolongation @ at_nodes
        self._fit = np.linalg.solve(normal, missed.swapaxes(1, 2)).swapaxes(1, 2)
        self._shares = self._summed(np.ones((*missed.shape[:2], self._width)))

    def evaluator(self, expression: Expr, points: Array | None = None) -> Callable[[], Array]:
        """What gives its values by cell, point and component; by default at the new nodes."""
        points = self._points if points is None else points
        compiled = compile_expression(expression, points, self._mesh)
        shape = (len(self._cells), len(points), int(np.prod(expression.ufl_shape)))
        return lambda: compiled.eval(self._mesh, self._cells).real.reshape(shape)

    def prolonged(self, array: Array) -> Array:
        """A whole function's array, by cell, new node and component."""
        values: Array = self._prolongation @ array[self._entries]
        return values

    def missed(self, array: Array) -> Array:
        """From a whole function's array, an array of ``space`` that is zero at the old nodes."""
        sums = self._around(self._about_vertices.swapaxes(2, 3) @ array[self._entries][:, None])
        return self.mean(self._fit @ (self._shifts @ sums).sum(axis=1))

    def mean(self, by_cell: Array) -> Array:
        """An array of ``space``, from values by cell, new node and component."""
        means: Array = self._summed(by_cell) / self._shares
        return means

    def within(self, is_held: Array) -> Array:
        """Marks the entries of ``space`` that lie on outer facets whose entries are all held."""
        topology = self._mesh.topology
        topology.create_connectivity(topology.dim - 1, topology.dim)
        outer = fem.locate_dofs_topological(
            self.space, topology.dim - 1, exterior_facet_indices(topology)
        )
        is_outer = np.zeros((len(self._shares) // self._width, self._width))
        is_outer[outer] = 1
        freedom = np.abs(self._prolongation) @ (1.0 - is_held[self._entries])
        counts = self._summed(is_outer[self.space.dofmap.list[self._cells]])
        marks: Array = (self._summed(freedom) < 1e-9) & (counts > 0)
        return marks

    def _summed(self, by_cell: Array) -> Array:
        return _scattered(self.space.dofmap, self.space.dofmap.list[self._cells], by_cell).ravel()

    def _around(self, by_corner: Array) -> Array:
        """For each cell's corners, the sum over all cells that meet there."""
        sums: Array = _scattered(self._vertices, self._corners, by_corner)[self._corners]
        return sums.reshape(by_corner.shape)

    def _monomials(self, x: Array) -> Array:
        values: Array = (x[..., None, :] ** self._powers).prod(axis=-1)
        return values

    def _shifted(self, offsets: Array, scales: Array) -> Array:
        """The monomials of ``offset + scale y``, in those of y."""
        upper, lower = self._powers[:, None], self._powers[None]
        matrices = comb(upper, lower).prod(axis=2) * scales[..., None] ** lower.sum(axis=2)
        for axis, gaps in enumerate(np.maximum(upper - lower, 0).transpose(2, 0, 1)):
            matrices *= offsets[..., axis, None, None] ** gaps
        shifts: Array = matrices
        return shifts


def _scattered(dofmap: fem.DofMap, nodes: Array, values: Array) -> Array:
    """The sums at the nodes, ghosts too."""
    width = int(np.prod(values.shape[2:]))
    vector = la.vector(dofmap.index_map, width)
    np.add.at(vector.array.reshape(-1, width), nodes.ravel(), values.reshape(-1, width))
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    sums: Array = vector.array.reshape(-1, width).copy()
    return sums
