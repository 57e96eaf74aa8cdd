"""Interpolation into a function space as a sparse matrix, so that it has a transpose."""

from functools import cached_property
from math import prod

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem, la
from ufl import pullback

from .._arrays import Array
from ..variables.expressions import Expr, components, from_components
from ..variables.spaces import cell_dofs, leaves, owned_size


class Interpolation:
    """The linear map from values at the cells' interpolation points to a function's entries.

    An entry that several cells share takes their mean, so discontinuous data gives the same result
    on any number of ranks. ``space`` is ``whole`` or a part of it, and ``wanted`` marks the entries
    to compute, ghosts included. Every method is collective.
    """

    def __init__(
        self, space: fem.FunctionSpace, whole: fem.FunctionSpace, wanted: Array | None = None
    ) -> None:
        self.space, self.whole, self.mesh, self.size = space, whole, space.mesh, owned_size(whole)
        self._leaves = list(leaves(space))
        self._scratch = fem.create_vector(whole)
        self._wanted = np.ones(self._scratch.array.size, dtype=bool) if wanted is None else wanted
        topology = space.mesh.topology
        dofs = cell_dofs(space, slice(topology.index_map(topology.dim).size_local))
        self.cells = np.flatnonzero(self._wanted[dofs].any(axis=1)).astype(np.int32)
        self.points = np.vstack([leaf.element.interpolation_points for leaf in self._leaves])
        counts = np.bincount(dofs[self.cells].ravel(), minlength=self._scratch.array.size)
        self._counts = np.maximum(self._summed(counts).real, 1)

    def copies(self, expression: Expr) -> bool:
        """Whether the expression is a function whose entries are the result."""
        is_function = isinstance(expression, fem.Function)
        return bool(is_function and expression.function_space == self.space == self.whole)

    def pulled_back(self, expression: Expr) -> Expr:
        """The flat vector on the reference cell whose point values ``apply`` takes."""
        scalars, result = components(expression), []
        for leaf in self._leaves:
            count = prod(leaf.value_shape)
            result += _reference_components(
                from_components(scalars[:count], leaf.value_shape), leaf
            )
            scalars = scalars[count:]
        return ufl.as_vector(result)

    def apply(self, values: Array) -> Array:
        """The owned entries, from values indexed by cell, point and component."""
        entries: Array = self._summed(self._matrix @ values.ravel()) / self._counts
        return entries

    def transpose(self, entries: Array) -> Array:
        """The transpose of ``apply``."""
        self._scratch.array[: len(entries)] = entries / self._counts
        self._scratch.scatter_forward()
        values: Array = self._matrix.T @ self._scratch.array
        return values.reshape(self.shape)

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """That of the point values."""
        return len(self.cells), len(self.points), sum(map(_reference_size, self._leaves))

    def _summed(self, shares: Array) -> Array:
        self._scratch.array[:] = shares
        self._scratch.scatter_reverse(la.InsertMode.add)
        entries: Array = self._scratch.array[: self.size].copy()
        return entries

    @cached_property
    def _matrix(self) -> scipy.sparse.csr_array:
        matrix = scipy.sparse.csr_array((self._scratch.array.size, prod(self.shape)))
        first_point = first_component = 0
        for leaf in self._leaves:
            cell, dof, column, weight = _cell_weights(leaf, self.cells)
            point_count = len(leaf.element.interpolation_points)
            component, point = np.divmod(column, point_count)
            rows = cell_dofs(leaf, self.cells)[cell, dof]
            columns = (cell * self.shape[1] + first_point + point) * self.shape[2]
            columns += first_component + component
            kept = self._wanted[rows]
            matrix += scipy.sparse.csr_array(
                (weight[kept], (rows[kept], columns[kept])), matrix.shape
            )
            first_point += point_count
            first_component += _reference_size(leaf)
        return matrix


def _reference_size(leaf: fem.FunctionSpace) -> int:
    element = leaf.ufl_element()
    return int(element.block_size if element.block_size > 1 else element.reference_value_size)


def _cell_weights(leaf: fem.FunctionSpace, cells: Array) -> tuple[Array, Array, Array, Array]:
    """The cell, row, column and value of each weight; columns run over points, then components."""
    element, size = leaf.element, leaf.ufl_element().block_size
    points = len(element.interpolation_points)
    scalar = (
        np.eye(points)
        if element.interpolation_ident
        else element.basix_element.interpolation_matrix
    )
    local = np.einsum("ip,bc->ibcp", scalar, np.eye(size)).reshape(len(scalar) * size, -1)
    if element.needs_dof_transformations:
        leaf.mesh.topology.create_entity_permutations()
        orientations = leaf.mesh.topology.get_cell_permutation_info()[cells]
        weights = np.tile(local, (len(cells), 1, 1))
        if len(cells):
            element.Tt_inv_apply(weights.reshape(-1), orientations, local.shape[1])
        cell, row, column = np.nonzero(weights)
        return cell, row, column, weights[cell, row, column]
    row, column = (np.tile(indices, len(cells)) for indices in np.nonzero(local))
    return np.arange(len(cells)).repeat(np.count_nonzero(local)), row, column, local[row, column]


def _reference_components(value: Expr, leaf: fem.FunctionSpace) -> list[Expr]:
    """Undo the element's map from the reference cell."""
    element, domain = leaf.ufl_element(), leaf.ufl_domain()
    if element.block_size > 1 and element.is_symmetric:
        return [value[i, j] for i in range(value.ufl_shape[0]) for j in range(i + 1)]
    J, K, det = ufl.Jacobian(domain), ufl.JacobianInverse(domain), ufl.JacobianDeterminant(domain)
    match element.pullback:
        case pullback.CovariantPiola():
            value = J.T * value
        case pullback.ContravariantPiola():
            value = det * K * value
        case pullback.L2Piola():
            value = det * value
        case pullback.DoubleCovariantPiola():
            value = J.T * value * J
        case pullback.DoubleContravariantPiola():
            value = det**2 * K * value * K.T
        case pullback.CovariantContravariantPiola():
            value = det * J.T * value * K.T
    return components(value)
