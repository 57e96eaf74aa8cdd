"""Values at quadrature points, as their mean over each cell."""

import numpy as np
import ufl
from dolfinx import fem

from ..forms.history import is_at_points, require_at_points
from ..forms.hosting import compile_expression
from ..forms.symbolic import Expr, components, lowered, terminals


def held_at_points(field: object) -> list[fem.Function]:
    """The functions of quadrature spaces in a UFL expression; none in anything else."""
    is_ufl = isinstance(field, ufl.core.expr.Expr)
    return [f for f in terminals(field) if is_at_points(f)] if is_ufl else []


class CellMeans(fem.Function):
    """The piecewise constant with an expression's integral on each cell. Collective.

    The rule is that of the quadrature functions in the expression.
    """

    def __init__(self, expression: Expr) -> None:
        space = held_at_points(expression)[0].function_space
        mesh, (points, self._weights) = space.mesh, space.ufl_element().custom_quadrature()
        parts = components(expression)
        require_at_points(lowered(sum(parts) * ufl.dx(mesh)))
        super().__init__(fem.functionspace(mesh, ("DG", 0, expression.ufl_shape)))
        self._sources = [f for f in terminals(expression) if isinstance(f, fem.Function)]
        volume = abs(ufl.JacobianDeterminant(mesh))
        self._sampled = compile_expression(ufl.as_vector([*parts, volume]), points, mesh)

    def update(self) -> None:
        """Take up the expression's present values, on this rank's own cells."""
        space = self.function_space
        for source in self._sources:
            source.x.scatter_forward()
        cells = np.arange(space.dofmap.index_map.size_local, dtype=np.int32)
        values = self._sampled.eval(space.mesh, cells)
        volumes = (self._weights * values[:, :, -1])[:, :, None]
        means = (volumes * values[:, :, :-1]).sum(axis=1) / volumes.sum(axis=1)
        self.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[cells, 0]] = means
