"""Smoothing."""

import ufl
from dolfinx import fem

from ..forms.symbolic import Expr
from ._links import Solved


class HelmholtzFilter(Solved):
    """The continuous linear field f with ``f - radius^2 div grad f = source``. Collective."""

    def __init__(self, source: fem.Function, radius: Expr, *, name: str = "filtered") -> None:
        V = fem.functionspace(source.function_space.mesh, ("Lagrange", 1, source.ufl_shape))
        super().__init__(V, name=name)
        v = ufl.TestFunction(V)
        smoothing = radius**2 * ufl.inner(ufl.grad(self), ufl.grad(v))
        self._define((ufl.inner(self - source, v) + smoothing) * ufl.dx)
