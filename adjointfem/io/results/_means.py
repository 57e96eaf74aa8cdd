"""Values at quadrature points, as their mean over each cell."""

import numpy as np
import ufl
from dolfinx.mesh import Mesh

from ..._arrays import Array
from ...assembly.kernel import compile_expression
from ...symbolic.history import is_at_points, require_at_points
from ...variables.expressions import Expr, components, lowered, terminals


class CellMeans:
    """An expression's means, by the rule of the quadrature functions in it. Collective."""

    def __init__(self, expression: Expr, mesh: Mesh) -> None:
        parts = components(expression)
        require_at_points(lowered(sum(parts) * ufl.dx(mesh)))
        element = next(filter(is_at_points, terminals(expression))).ufl_element()
        points, self._weights = element.custom_quadrature()
        volume = abs(ufl.JacobianDeterminant(mesh))
        self._mesh, self._shape = mesh, expression.ufl_shape
        self._sampled = compile_expression(ufl.as_vector([*parts, volume]), points, mesh)

    def __call__(self, cells: Array) -> Array:
        """The present means, of shape (cells, *value shape)."""
        values = self._sampled.eval(self._mesh, cells)
        volumes = (self._weights * values[:, :, -1])[:, :, None]
        means = (volumes * values[:, :, :-1]).sum(axis=1) / volumes.sum(axis=1)
        return np.reshape(means, (len(cells), *self._shape))
